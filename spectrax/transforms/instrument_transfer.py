"""The step that makes one instrument's spectra look like another's, its methods and standards."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from spectrax.axis.matching import match_bands, nearest
from spectrax.axis.names import convert, is_percent
from spectrax.axis.spectral_axis import Axis, axis_of, band_runs
from spectrax.base.checks import choice, listed, whole
from spectrax.base.errors import ArgumentError, BandError, DataError, warn
from spectrax.engine.tiles import Stage, run_stages
from spectrax.labels.join import Join, Rows
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.quantity import Scale
from spectrax.labels.results import units_of, warn_if_undecoded
from spectrax.stats.moments import complete_spectra, warn_left_out
from spectrax.transforms.linear_stages import banded_stage, low_rank_stage, scale_stage, take_stage
from spectrax.transforms.resampling import Resample
from spectrax.transforms.spectrum_arguments import warn_of_other_scale
from spectrax.transforms.step import STEPS, BaseStep, Given, Learned, Plan

Method = Literal["auto", "offset", "slope_bias", "ds", "pds", "sst"]
METHODS = ("offset", "slope_bias", "ds", "pds", "sst")
# Two standards would fit any line, and leave nothing to check it with.
FEWEST = 3

_PDS_WINDOW = 11
_SST_COMPONENTS = 4
# A component under this share of the standards' size is the rounding of float32.
_NEGLIGIBLE = 2e-7
# How many band steps beyond the new instrument's ends its last band stands in for.
_OVERHANG = 2


@dataclass(frozen=True, eq=False)
class Standards:
    """Two float64 (standard, band) tables, row for row. A band is NaN in all rows or in none."""

    new: xr.DataArray
    new_axis: Axis
    to: xr.DataArray
    to_axis: Axis

    def __len__(self) -> int:
        return len(self.new)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, new=self.new[rows], to=self.to[rows])


def paired_standards(
    new: Any,
    to: Any,
    by: Hashable | None,
    dim: Hashable | None,
    variable: Hashable | None,
    usual_dim: Hashable | None = None,
) -> Standards:
    """`dim` and `variable` describe `new`, and also `to` if it has them."""
    ours, our_axis = _table("new", new, dim or _first_in(new, usual_dim), variable)
    its_variable = variable if variable in getattr(to, "data_vars", ()) else None
    theirs, their_axis = _table("to", to, _first_in(to, usual_dim, dim), its_variable)
    warn_of_other_scale("to", theirs.assign_attrs(units=_units(theirs)), _units(ours))
    sides = Rows.along("new", ours, ours.dims[0]), Rows.along("to", theirs, theirs.dims[0])
    advice = "Or name the coordinate that identifies the standards with by=."
    rows = Join(*sides, one_to_one=True, error=DataError, advice=advice).partners(by)
    found = Standards(ours, our_axis, theirs[rows], their_axis).take(rows >= 0)
    complete = complete_spectra(found.new.values)[1] & complete_spectra(found.to.values)[1]
    if complete.any():
        warn_left_out(int(complete.sum()), complete.size)
    return found.take(complete)


def _units(table: xr.DataArray) -> str | None:
    """Those that it states. Fractions often go without any."""
    scale = Scale.of(table.values)
    return table.attrs.get("units") or ("1" if scale and scale.is_of_fractions else None)


def _first_in(obj: Any, *names: Hashable | None) -> Hashable | None:
    """The first of the names that is a dimension or coordinate of `obj`."""
    known = [*getattr(obj, "dims", ()), *getattr(obj, "coords", ())]
    return next((name for name in names if name in known), None)


def _table(
    name: str, given: Any, dim: Hashable | None, variable: Hashable | None
) -> tuple[xr.DataArray, Axis]:
    """One instrument's standards as float64 rows in memory, and their axis."""
    spectra, axis = spectra_of(given, variable, dim)
    if spectra.ndim > 2:
        raise DataError(
            f"{name} must be a table with a spectrum for each standard, but has the dimensions "
            f"{listed(spectra.dims)}. Average the pixels of each standard first."
        )
    warn_if_undecoded(spectra)
    table = spectra.expand_dims("standard") if spectra.ndim == 1 else spectra
    table = table.transpose(..., axis.dim).compute()
    values = table.values.astype(np.float64)
    return table.copy(data=np.where(np.isfinite(values), values, np.nan)), axis


class Transfer(BaseStep):
    """Made only by ``transfer``, which fits it to standards; so it is no method of a pipeline."""

    name = "transfer"
    uses_axis = False
    keeps_learned = _learns = _prepares = _may_rename_axis = True
    _nan_where = "a spectrum misses a band that the standards had"

    def __init__(
        self, method: str, n_components: int | None = None, window: int | None = None
    ) -> None:
        self.method = choice("method", method, METHODS)
        if n_components is not None and method not in ("ds", "pds", "sst"):
            raise ArgumentError(f"{method!r} has no components. Leave n_components out.")
        if window is not None and method != "pds":
            raise ArgumentError(f"Only 'pds' has a window, not {method!r}. Leave it out.")
        if method == "pds":
            n_components = 1 if n_components is None else n_components
            window = whole("window", _PDS_WINDOW if window is None else window, 1)
            if window % 2 == 0:
                raise ArgumentError(f"window must be an odd number of bands, got {window}.")
        self.n_components, self.window = n_components, window
        if n_components is not None:
            self.n_components = whole("n_components", n_components, 1, window)

    @property
    def fewest(self) -> int:
        """The number of standards that it needs."""
        return 1 if self.method == "offset" else max(FEWEST, (self.n_components or 0) + 1)

    def learn_from(self, standards: Standards) -> Learned:
        """Every method maps the mean of the new standards onto that of the others."""
        source, target = standards.new_axis, standards.to_axis
        new, to = standards.new.values, standards.to.values
        if self.method != "ds":
            new = run_stages(_onto_bands(source, target), new)
            to = np.where(np.isnan(new), np.nan, to)
            new = np.where(np.isnan(to), np.nan, new)
        mean, base = new.mean(axis=0), to.mean(axis=0)
        floor = _NEGLIGIBLE * np.sqrt(np.nansum(new**2) / max(np.isfinite(mean).sum(), 1))
        new, to = np.nan_to_num(new - mean), np.nan_to_num(to - base)
        if self.method != "offset" and np.linalg.norm(new) <= floor * np.sqrt(mean.size):
            raise DataError(
                f"The {len(new)} standards have the same spectrum, so only 'offset' can be fitted."
            )
        if self.method in ("ds", "sst"):
            solve = _direct if self.method == "ds" else _spectral_space
            directions, loadings = solve(new, to, self.n_components, floor * np.sqrt(mean.size))
            arrays = {
                "mean": xr.DataArray(mean, dims="input_position"),
                "directions": xr.DataArray(directions, dims=("component", "input_position")),
                "loadings": xr.DataArray(loadings, dims=("component", target.dim)),
            }
        elif self.method == "offset":
            arrays, base = {}, base - mean
        else:
            bands, inside = _windows(target, self.window or 1, np.isfinite(mean))
            weights = _piecewise(new.T[bands] * inside[..., None], to.T, self.n_components, floor)
            weights *= inside
            arrays = {"weights": xr.DataArray(weights, dims=(target.dim, "place"))}
            base = base - (weights * np.nan_to_num(mean)[bands]).sum(axis=1)
        return arrays | {
            "offset": target.label(base).assign_attrs(units_of(standards.to.attrs)),
            "_bands": source.label(np.arange(source.size)).assign_attrs(
                units_of(standards.new.attrs)
            ),
        }

    def keeping_residuals(self, learned: Learned) -> Learned | None:
        """What would make "ds" also pass on the part of a spectrum that the standards do not span.

        That part is what shows a foreign spectrum. It needs bands that both instruments have.
        """
        source, target = axis_of(learned["_bands"]), axis_of(learned["offset"])
        directions, loadings = learned["directions"].values, learned["loadings"].values
        try:
            identity = np.diag(np.isfinite(learned["mean"].values) * 1.0)
            onto = np.nan_to_num(run_stages(_onto_bands(source, target), identity))
        except BandError:
            return None
        spanned = directions @ onto
        # The instruments may differ in scale, which the largest component shows.
        gain = np.linalg.norm(loadings[0]) / (np.linalg.norm(spanned[0]) or np.inf)
        whole = directions.T @ (loadings - gain * spanned) + gain * onto
        return {
            **learned,
            "directions": xr.DataArray(identity, dims=("component", "input_position")),
            "loadings": xr.DataArray(whole, dims=("component", target.dim)),
        }

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        raise ArgumentError(
            "A transfer learns from standards measured on both instruments, which recipe text "
            "cannot hold. Use the pipeline that new.nir.transfer(to) gives, or its saved file."
        )

    def _plan(self, given: Given) -> Plan:
        learned = given.learned
        source, target = axis_of(learned["_bands"]), axis_of(learned["offset"])
        if is_percent(units := learned["_bands"].attrs.get("units")) != is_percent(given.units):
            warn(
                f"The transfer's standards had the units {units!r}, and these spectra have "
                f"{given.units!r}. Put them on the standards' scale, and correct their 'units'."
            )
        order = match_bands(source, given.axis, "the spectra", "the transfer's standards")
        stages = [take_stage(order)] if (order != np.arange(order.size)).any() else []
        offset = learned["offset"].values.astype(np.float64)
        if self.method != "ds":
            stages += _onto_bands(source, target)
        if "loadings" in learned:
            mean, directions, loadings = (
                learned[name].values for name in ("mean", "directions", "loadings")
            )
            keep = self.method == "sst"
            size = target.size if keep else source.size
            stages.append(low_rank_stage(size, mean, directions, loadings, offset, keep))
        else:
            if "weights" in learned:
                starts = _windows(target, self.window or 1, np.isfinite(offset))[0]
                weights = learned["weights"].values.reshape(starts.shape)
                stages.append(banded_stage(starts[:, 0], weights, weights.sum(axis=1) + 0 * offset))
            stages.append(scale_stage(target.size, shift=-offset))
        axis = Axis(target.dim, target.name, target.size, target.coords, None)
        return Plan(stages, None, learned["offset"].attrs.get("units"), axis)


STEPS[Transfer.name] = Transfer


def _onto_bands(source: Axis, target: Axis) -> list[Stage]:
    """Stages that give the bands of `target`, with NaN at those that `source` does not reach."""
    try:
        return [take_stage(match_bands(target, source, "new", "to"))]
    except BandError as error:
        if source.name is None or target.name is None or source.size < 2:
            raise BandError(f"{error} Or use method='ds', which needs no band centres.") from None
    wanted, measured = convert(target.values, target.unit, source.unit), np.unique(source.values)
    ends = np.clip(wanted, measured[0], measured[-1])
    steps = np.gradient(measured)[nearest(measured, ends)]
    wanted = np.where(np.abs(wanted - ends) <= _OVERHANG * steps, ends, wanted)
    if not (wanted == ends).any():
        raise BandError(
            f"The bands of new ({source.describe()}) and of to ({target.describe()}) do not "
            "overlap. State the unit of both, or use method='ds'."
        )
    return [*Resample(wanted)._plan(Given(source, None, xr.DataArray(), (), {})).stages]


def _windows(axis: Axis, window: int, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Consecutive bands about each band, and which of those are present and in its window."""
    own, width = np.arange(axis.size)[:, None], min(window, axis.size)
    bands = np.clip(own - window // 2, 0, axis.size - width) + np.arange(width)
    run = np.searchsorted([stop for _, stop in band_runs(axis.values)], own[:, 0], side="right")
    return bands, (np.abs(bands - own) <= window // 2) & (run[bands] == run[own]) & present[bands]


def _piecewise(windows: np.ndarray, to: np.ndarray, count: int | None, floor: float) -> np.ndarray:
    """A principal component regression for each band, on (band, place, standard) `windows`."""
    left, sizes, right = np.linalg.svd(windows, full_matrices=False)
    kept = (sizes > floor) & (np.arange(sizes.shape[1]) < (count or 1))
    inverse = kept / np.where(kept, sizes, 1)
    return np.einsum("bpk,bk->bp", left, inverse * np.einsum("bks,bs->bk", right, to))


def _direct(
    new: np.ndarray, to: np.ndarray, count: int | None, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of pinv(new) @ to."""
    left, sizes, right = np.linalg.svd(new, full_matrices=False)
    count = _rank(sizes, count, len(new), floor)
    return right[:count], (left[:, :count] / sizes[:count]).T @ to


def _spectral_space(
    new: np.ndarray, to: np.ndarray, count: int | None, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """What gives the joint scores from `new` alone, and the difference of the two loadings."""
    _, sizes, right = np.linalg.svd(np.hstack([new, to]), full_matrices=False)
    ours, theirs = np.hsplit(right[: _rank(sizes, count, _SST_COMPONENTS, floor)], 2)
    return np.linalg.pinv(ours, _NEGLIGIBLE).T, theirs - ours


def _rank(sizes: np.ndarray, wanted: int | None, usual: int, floor: float) -> int:
    """How many components to use: those `wanted`, or up to the `usual` number."""
    rank = int((sizes > floor).sum())
    if wanted is not None and wanted > rank:
        raise DataError(
            f"n_components={wanted} is too many: the standards support at most {rank}. Ask for "
            "fewer, or measure more varied standards."
        )
    return wanted or min(usual, rank)
