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
from spectrax.io.opening import open_spectra
from spectrax.io.saving import save
from spectrax.pipeline.pipeline import Pipeline
from spectrax.transforms.user_steps import Step, register_step

if _typing.TYPE_CHECKING:
    from spectrax.io.tables.frame import from_pandas
    from spectrax.models.kinds.ensemble import EnsembleClassifier, EnsembleModel
    from spectrax.models.kinds.estimator import EstimatorModel
    from spectrax.models.kinds.gaussian_process import GaussianProcessModel
    from spectrax.models.kinds.kernel_ridge import KernelRidgeModel
    from spectrax.models.kinds.kmeans import KMeansModel
    from spectrax.models.kinds.lda import LDAModel
    from spectrax.models.kinds.linear import MLRModel, PCRModel, PLSDAModel, PLSModel
    from spectrax.models.kinds.local_pls import LocalPLSModel
    from spectrax.models.kinds.mnf import MNFModel
    from spectrax.models.kinds.pca import PCAModel
    from spectrax.models.kinds.simca import SIMCAModel
    from spectrax.models.model import Model

__all__ = [
    "ArgumentError",
    "BandError",
    "DataError",
    "EnsembleClassifier",
    "EnsembleModel",
    "EstimatorModel",
    "FileError",
    "GaussianProcessModel",
    "KMeansModel",
    "KernelRidgeModel",
    "LDAModel",
    "LocalPLSModel",
    "MLRModel",
    "MNFModel",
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
    "SIMCAModel",
    "SpectraxError",
    "SpectraxWarning",
    "Step",
    "__version__",
    "from_pandas",
    "load",
    "nir",
    "open_spectra",
    "register_step",
    "save",
    "simulate",
]


def __getattr__(name: str) -> _typing.Any:
    """Models and the table reader are imported on first use, to keep `import spectrax` quick."""
    if name not in __all__:
        raise AttributeError(f"module 'spectrax' has no attribute {name!r}")
    module = "io.tables.frame" if name == "from_pandas" else "models.kinds.table"
    return getattr(_importlib.import_module(f"spectrax.{module}"), name)


def __dir__() -> list[str]:
    return __all__
