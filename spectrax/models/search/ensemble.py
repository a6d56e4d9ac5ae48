"""The mean of several models, each with its own pre-treatment."""

from __future__ import annotations

import os
from collections.abc import Hashable
from copy import copy
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.labels.results import Variables
from spectrax.models.base_model import Arrays, Spectra
from spectrax.models.classifier import Classifier
from spectrax.models.cross_validation import Calibration, Validation
from spectrax.models.limits import probability
from spectrax.models.model import Model
from spectrax.models.new_spectra import check_treated, through
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.regressor import Regressor
from spectrax.models.search.trials import ENTRANTS
from spectrax.pipeline.saved_format import Record


class Ensemble(Predictor):
    """Its own pipeline is empty, unless it was transferred. The parameters hold its `members`."""

    _title = "the mean of the best models of a search"
    _candidate, _noun = "setting", "settings"

    @property
    def members(self) -> tuple[Model, ...]:
        """The models whose predictions are averaged, best first. Each has its own `preprocess`."""
        return tuple(self._parameters["members"])

    def outliers(
        self,
        spectra: Spectra | None = None,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """How unlike the calibration each spectrum is, by the T² and Q of the best member.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.calibrate("nitrogen", ["snv", "msc"], "pls")
        >>> bool(model.outliers(forage[0] + 0.1 * np.sin(forage.wavelength)).outlier)
        True
        """
        if spectra is None:
            return self.members[0].outliers(confidence=confidence)
        return super().outliers(spectra, confidence=confidence, dim=dim, variable=variable)

    def apply(
        self,
        spectra: Spectra,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The predictions, with the results of `outliers` beside them. Lazy for a lazy cube.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> list(forage.nir.calibrate("nitrogen", ["snv", "msc"], "pls").apply(forage))
        ['nitrogen_predicted', 't2', 'q', 'outlier', 't2_limit', 'q_limit']
        """
        confidence = probability("confidence", confidence)
        treated, axis = self._treat(spectra, dim, variable)
        return self._applied(treated, axis, *self._project(treated, axis, confidence))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model with all its members to a NetCDF file, which `load` reads.

        Examples
        --------
        >>> sx.simulate.forage().nir.calibrate("nitrogen", ["snv", "msc"], "pls").save("best.nc")
        >>> len(sx.load("best.nc").members)
        2
        """
        flat, entries = copy(self), []
        flat._arrays = dict(self._arrays)
        for number, member in enumerate(self.members):
            steps = member._pipeline._to_record()
            parameters = member._parameters | {"preprocess": steps.parameters}
            entries.append({"kind": member.kind, "parameters": parameters})
            for name, array in (member._arrays | steps.arrays).items():
                flat._arrays[f"member{number}_{name}"] = array
            flat._sources = [*flat._sources, *member._pipeline._sources]
        flat._parameters = self._parameters | {"members": entries}
        Model.save(flat, path, overwrite=overwrite)

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        def arrays_of(prefix: str) -> Arrays:
            held = record.arrays.items()
            return {k.removeprefix(prefix): v for k, v in held if k.startswith(prefix)}

        members = [
            ENTRANTS[entry["kind"]].kind._from_record(
                Record(entry["kind"], entry["parameters"], arrays_of(f"member{number}_"))
            )
            for number, entry in enumerate(record.parameters["members"])
        ]
        own = {k: v for k, v in record.arrays.items() if not k.startswith("member")}
        if {member._arrays["measured"].shape for member in members} != {own["measured"].shape}:
            raise ValueError("its members do not predict what it does")
        return super()._from_record(Record(cls.kind, record.parameters | {"members": members}, own))

    @classmethod
    def _fit(
        cls, data: Calibration, mean: xr.DataArray, members: list[Predictor], validation: Validation
    ) -> Fit:
        fitted = np.mean([member._arrays["fitted"].values for member in members], axis=0)
        return Fit({"members": members}, {}, fitted[:, None], validation, 1)

    @property
    def _chosen(self) -> int:
        return 1

    def _predicted(self, treated: xr.DataArray, axis: Axis) -> Any:
        members = self._parameters["members"]
        return sum(m._predicted(*_treated_by(m, treated, axis)) for m in members) / len(members)

    def _project(
        self, treated: xr.DataArray, axis: Axis, confidence: float
    ) -> tuple[Any, Variables]:
        best = self.members[0]
        return best._project(*_treated_by(best, treated, axis), confidence)

    def _with_pixel_limits(self, distances: dict[str, np.ndarray]) -> Self:
        result, (best, *others) = copy(self), self.members
        members = [best._with_pixel_limits(distances), *others]
        result._parameters = self._parameters | {"members": members}
        return result

    def _array(self, name: str) -> xr.DataArray:
        array = super()._array(name)
        return array.squeeze("setting", drop=True) if "setting" in array.dims else array

    def _chosen_figure(self, name: str) -> xr.DataArray:
        return self._by_column(name)

    def _summary(self) -> dict[str, str]:
        summary = super()._summary()
        first = {name: summary.pop(name) for name in ("spectra", "bands", "preprocess")}
        if not len(self._pipeline):
            del first["preprocess"]
        rows = self._parameters["search"]["trials"][: len(self.members)]
        for number, row in enumerate(rows, 1):
            first[f"member {number}"] = f"{row['model']} ({row['settings']}) after {row['recipe']}"
        return first | summary

    def _table(self) -> list[list[str]]:
        figure = "accuracy_cv" if "classes" in self._parameters else "rmsecv"
        rows = [["rank", "recipe", "model", "settings", figure]]
        for rank, row in enumerate(self._parameters["search"]["trials"], 1):
            values = ", ".join(f"{value:.4g}" for value in np.ravel(row[figure]))
            rows.append([f"{rank}", row["recipe"], row["model"], row["settings"], values])
        return rows


class EnsembleModel(Regressor, Ensemble):
    """The mean of several calibrations, as ``da.nir.calibrate`` gives it for numbers.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.calibrate("nitrogen", ["raw", "snv", "msc"], "pls", 2)
    >>> [member.kind for member in model.members]
    ['pls', 'pls']
    """

    kind = "ensemble"
    _table = Ensemble._table


class EnsembleClassifier(Classifier, Ensemble):
    """Several models of classes, as ``da.nir.calibrate`` gives them.

    Each member predicts a 0/1 indicator or a probability for each class. The largest mean wins.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.calibrate("species", ["snv", "msc"], "plsda")
    >>> model.classes.values.tolist()
    ['clover', 'grass', 'lucerne']
    """

    kind = "ensemble_classifier"
    _table = Ensemble._table


def _treated_by(member: Model, spectra: xr.DataArray, axis: Axis) -> tuple[xr.DataArray, Axis]:
    treated, bands = through(member._pipeline, spectra, axis)
    check_treated(treated, bands, member._arrays["mean"])
    return treated, bands
