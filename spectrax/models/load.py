"""Models as saved records."""

from spectrax.base.errors import FileError
from spectrax.models.model import Model
from spectrax.models.pca import PCAModel
from spectrax.models.plsda import PLSDAModel
from spectrax.models.regression import MLRModel, PCRModel, PLSModel
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import Record, write_record
from spectrax.storage.atomic import PathLike

_CLASSES = {model.kind: model for model in (PCAModel, PLSModel, PCRModel, MLRModel, PLSDAModel)}
_PIPELINE_ARRAYS = "step"
# The scores of a whole cube would make a PCA's file huge, and saving it slow.
_MOST_SAVED_SCORES = 100_000


def save_model(model: Model, path: PathLike, overwrite: bool) -> None:
    steps, arrays = model.preprocess._to_record(), dict(model._arrays)
    if model.kind == "pca" and "q" in arrays and arrays["q"].size > _MOST_SAVED_SCORES:
        del arrays["scores"], arrays["q"]
    parameters = {**model._parameters, "preprocess": steps.parameters}
    record = Record(model.kind, parameters, arrays | steps.arrays)
    references = [source for step in model.preprocess._steps for source in step.sources]
    write_record(record, path, overwrite, [*model._sources, *references])


def model_from_record(record: Record) -> Model:
    if record.kind not in _CLASSES:
        raise FileError(f"it holds a {record.kind!r}, which this release lacks. Upgrade spectrax")
    parameters = dict(record.parameters)
    steps = {k: v for k, v in record.arrays.items() if k.startswith(_PIPELINE_ARRAYS)}
    arrays = {k: v for k, v in record.arrays.items() if k not in steps}
    pipeline = Pipeline._from_record(Record("pipeline", parameters.pop("preprocess"), steps))
    model = _CLASSES[record.kind](pipeline, parameters, arrays)
    _check(model)
    return model


def _check(model: Model) -> None:
    """Fail now, not at first use. The kernels would read past the end of a short array."""
    arrays = model._arrays
    components, bands = arrays["explained_variance"].size, arrays["mean"].size
    shapes = {"mean": (bands,), "rotations": (components, bands), "loadings": (components, bands)}
    if model.kind != "pca":
        shapes["coefficients"] = (bands, arrays["y_mean"].size)
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name!r} has the shape {arrays[name].shape}, not {shape}")
    repr(model)  # reads most of the parameters
