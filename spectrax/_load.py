"""Opening saved pipelines and models."""

from contextlib import nullcontext
from typing import Any

from spectrax.base.errors import FileError
from spectrax.io.paths import local_file
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import PIPELINE, damaged, read_record
from spectrax.storage.atomic import PathLike, as_place
from spectrax.storage.urls import Url


def load(path: PathLike) -> Any:
    """Open a saved pipeline or model. The file holds arrays and parameters, never code.

    Parameters
    ----------
    path : str or Path
        A file written by a ``save`` method, ``spectrax fit`` or ``spectrax calibrate``, with this
        release or an earlier one. It may be at a URL.

    Returns
    -------
    Pipeline or Model
        The object as it was saved.

    See Also
    --------
    Pipeline.save
    open_spectra : Open a file of spectra.

    Examples
    --------
    >>> sx.Pipeline("snv | detrend").save("steps.nc", overwrite=True)
    >>> str(sx.load("steps.nc"))
    'snv | detrend'
    """
    place = as_place(path)
    with local_file(place, "saved") if isinstance(place, Url) else nullcontext(path) as file:
        record = read_record(file)
    try:
        if record.kind == PIPELINE:
            return Pipeline._from_record(record)
        from spectrax.models.kinds.table import model_from_record

        return model_from_record(record)
    except FileError as error:
        raise FileError(f"Cannot load {path}: {str(error).rstrip('.')}.") from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
