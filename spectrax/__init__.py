"""Near-infrared spectra in xarray. Importing this package adds the ``.nir`` accessor."""

import importlib as _importlib
import typing as _typing

from spectrax import simulate
from spectrax._load import load
from spectrax._version import __version__
from spectrax.accessor import NirAccessor, nir
from spectrax.base.errors import (
    ArgumentError,
    BandError,
    DataError,
    FileError,
    MissingExtraError,
    MissingFileError,
    OutputExistsError,
    RecipeError,
    SpectraxError,
    SpectraxWarning,
)
from spectrax.io.open import open_spectra
from spectrax.io.save import save
from spectrax.pipeline.pipeline import Pipeline

if _typing.TYPE_CHECKING:
    from spectrax.models.model import Model
    from spectrax.models.pca import PCAModel
    from spectrax.models.plsda import PLSDAModel
    from spectrax.models.regression import MLRModel, PCRModel, PLSModel

# Imported on first use, to keep `import spectrax` quick.
_MODEL_MODULES = {
    "Model": "model",
    "PCAModel": "pca",
    "PLSDAModel": "plsda",
    "MLRModel": "regression",
    "PCRModel": "regression",
    "PLSModel": "regression",
}

__all__ = [
    "ArgumentError",
    "BandError",
    "DataError",
    "FileError",
    "MLRModel",
    "MissingExtraError",
    "MissingFileError",
    "Model",
    "NirAccessor",
    "OutputExistsError",
    "PCAModel",
    "PCRModel",
    "PLSDAModel",
    "PLSModel",
    "Pipeline",
    "RecipeError",
    "SpectraxError",
    "SpectraxWarning",
    "__version__",
    "load",
    "nir",
    "open_spectra",
    "save",
    "simulate",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODEL_MODULES:
        raise AttributeError(f"module 'spectrax' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"spectrax.models.{_MODEL_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
