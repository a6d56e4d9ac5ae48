"""What every model does, whatever it computes: treat new spectra, label results, save itself."""

from __future__ import annotations

import os
from collections.abc import Hashable
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis, axis_of
from spectrax.io.paths import source_files
from spectrax.labels.attrs import units_of
from spectrax.labels.results import Variables, on_bands, per_spectrum_dataset
from spectrax.models.input_checks import describe_input
from spectrax.models.new_spectra import check_treated, treat
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import Record, write_record
from spectrax.pipeline.saved_steps import PIPELINE

if TYPE_CHECKING:
    from spectrax.plot.model_plots import ModelPlots
    from spectrax.transforms.instrument_transfer import Method

Spectra = xr.DataArray | xr.Dataset
Arrays = dict[str, xr.DataArray]

_PIPELINE_ARRAYS = "step"


class BaseModel:
    """Its state is a fitted pipeline, and the parameters and arrays of the saved format."""

    kind: ClassVar[str]
    """The method that fitted it, such as ``"pls"``."""

    _title: ClassVar[str]
    _predicts_numbers: ClassVar[bool] = False

    def __init__(self, _pipeline: Pipeline, _parameters: dict[str, Any], _arrays: Arrays) -> None:
        self._pipeline, self._parameters, self._arrays = _pipeline, _parameters, _arrays
        self._sources: list[os.PathLike[str]] = []

    @property
    def preprocess(self) -> Pipeline:
        """The pre-treatment, fitted to the calibration spectra. It may have no steps."""
        return self._pipeline

    @property
    def n_samples(self) -> int:
        """The number of spectra that the model was fitted to."""
        return int(self._parameters["n_samples"])

    @property
    def mean(self) -> xr.DataArray:
        """The mean pre-treated spectrum. NaN at bands that no calibration spectrum had."""
        return self._array("mean")

    @property
    def plot(self) -> ModelPlots:
        """The model's plots, such as ``model.plot.scores()``."""
        from spectrax.plot.model_plots import ModelPlots

        return ModelPlots(self)

    def transfer(
        self,
        new: Spectra,
        to: Spectra,
        method: Method = "auto",
        *,
        n_components: int | None = None,
        window: int | None = None,
        by: Hashable | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Self:
        """This model for another instrument, from standards that were measured on both.

        Parameters
        ----------
        new, to
            The standards on the new instrument and on the model's own, paired by coordinate. They
            need no reference values, and their bands may differ.
        method, n_components, window, by
            As for ``da.nir.transfer``, with two differences for a model that predicts numbers.
            "slope_bias" removes the offset and then corrects the predictions by a straight line.
            "auto" keeps the offset unless another method gives significantly closer predictions
            for standards that were left out.

        Examples
        --------
        >>> old = sx.simulate.forage()
        >>> new = 1.05 * old + 0.02
        >>> model = old.nir.pls("nitrogen", 6)
        >>> moved = model.transfer(new[:10], old[:10])
        >>> bool(abs(moved.predict(new) - model.predict(old)).max() < 1e-3)
        True
        """
        from spectrax.models.transferred import transferred

        return transferred(self, new, to, method, (n_components, window), by, dim, variable)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model with its pre-treatment to a NetCDF file, which `load` reads.

        Even with `overwrite`, the files of its spectra and references are never replaced.

        Examples
        --------
        >>> sx.simulate.forage().nir.pca(3).save("forage_pca.nc")
        >>> sx.load("forage_pca.nc").n_components
        3
        """
        steps = self._pipeline._to_record()
        parameters = {**self._parameters, "preprocess": steps.parameters}
        record = Record(self.kind, parameters, self._arrays_to_save() | steps.arrays)
        write_record(record, path, overwrite, [*self._sources, *self._pipeline._sources])

    def __repr__(self) -> str:
        summary = self._summary()
        width = max(map(len, summary))
        lines = [f"  {label:<{width}}  {text}" for label, text in summary.items()]
        return "\n".join([f"<spectrax.{type(self).__name__}> {self._title}", *lines])

    def _repr_html_(self) -> str:
        """No colours are set, so that it suits light and dark notebooks."""
        facts = "".join(
            f"<tr>{_cells('th', [label], 'left')}{_cells('td', [text], 'left')}</tr>"
            for label, text in self._summary().items()
        )
        folded = ""
        if table := self._table():
            heading, *rows = table
            body = "".join(f"<tr>{_cells('td', row, 'right')}</tr>" for row in rows)
            folded = (
                f"<details><summary>By {escape(heading[0])}</summary>"
                f"<table><tr>{_cells('th', heading, 'right')}</tr>{body}</table></details>"
            )
        return (
            f"<div><p><strong>spectrax.{type(self).__name__}</strong>: {escape(self._title)}</p>"
            f"<table>{facts}</table>{folded}</div>"
        )

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        parameters = dict(record.parameters)
        steps = {k: v for k, v in record.arrays.items() if k.startswith(_PIPELINE_ARRAYS)}
        arrays = {k: v for k, v in record.arrays.items() if k not in steps}
        pipeline = Pipeline._from_record(Record(PIPELINE, parameters.pop("preprocess"), steps))
        model = cls(pipeline, parameters, arrays)
        # Fail now, not at first use. The kernels would read past the end of a short array.
        for name, shape in model._shapes().items():
            if arrays[name].shape != shape:
                raise ValueError(f"{name!r} has the shape {arrays[name].shape}, not {shape}")
        repr(model)  # reads most of the parameters
        return model

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """What the shapes of its arrays must be, for a loaded file to be sound."""
        return {"mean": (self._arrays["mean"].size,)}

    def _arrays_to_save(self) -> Arrays:
        return self._arrays

    def _fitted_to(self, spectra: xr.DataArray) -> Self:
        """Note the files behind the calibration spectra, which `save` must never replace."""
        self._sources = [*source_files(spectra)]
        return self

    def _summary(self) -> dict[str, str]:
        given, transfers = self._parameters["n_given"], self._parameters.get("transfers")
        return {
            "spectra": f"{self.n_samples}" + f" valid of {given}" * (given > self.n_samples),
            "bands": axis_of(self._arrays["input_bands"]).describe(),
            "preprocess": str(self._pipeline) or "none",
            **({"transferred": ", then ".join(map(_how, transfers))} if transfers else {}),
        }

    def _table(self) -> list[list[str]]:
        """A heading and some rows, which a notebook shows folded. It may be empty."""
        raise NotImplementedError

    def _history(self) -> str:
        return f"{self.kind} model"

    def _array(self, name: str) -> xr.DataArray:
        return self._arrays[name].copy().rename(name)

    def _treat(
        self, spectra: Spectra, dim: Hashable | None, variable: Hashable | None
    ) -> tuple[xr.DataArray, Axis]:
        bands = axis_of(self._arrays["input_bands"])
        treated, axis = treat(spectra, dim, variable, bands, self._pipeline, self._parameters)
        check_treated(treated, axis, self._arrays["mean"])
        return treated, axis

    def _label(
        self,
        treated: xr.DataArray,
        axis: Axis,
        variables: Variables,
        extra: xr.Variable | None = None,
    ) -> xr.Dataset:
        return per_spectrum_dataset(treated, axis.dim, variables, self._history(), extra)


def base_state(
    pipeline: Pipeline,
    given: tuple[xr.DataArray, Axis],
    treated: tuple[xr.DataArray, Axis],
    used: np.ndarray,
    mean: np.ndarray,
    count: int,
) -> tuple[dict[str, Any], Arrays]:
    """What every model holds of its `count` valid spectra, before and after pre-treatment."""
    spectra, axis = treated
    about = units_of(spectra.attrs)
    if "long_name" in spectra.attrs:
        about["long_name"] = str(spectra.attrs["long_name"])
    parameters = {"n_samples": int(count), "n_given": spectra.size // axis.size}
    return parameters | describe_input(*given, pipeline), {
        "input_bands": given[1].label(np.arange(given[1].size)),
        "mean": on_bands(mean, axis, used).assign_attrs(about),
    }


def _how(transfer: dict[str, Any]) -> str:
    labels = {"slope": "slope", "bias": "bias", "errors": "RMS difference of those left out"}
    figures = [
        f"{label} {', '.join(f'{value:.4g}' for value in transfer[key])}"
        for key, label in labels.items()
        if key in transfer
    ]
    count = transfer["standards"]
    start = f"by {transfer['method']} from {count} standard{'s' * (count > 1)}"
    return start + f" ({'; '.join(figures)})" * bool(figures)


def _cells(tag: str, texts: list[str], side: str) -> str:
    return "".join(f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>' for text in texts)
