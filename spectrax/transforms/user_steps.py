"""Steps that users write in NumPy, and how they become known: by a call or an entry point."""

from __future__ import annotations

import copy
import keyword
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectrax.axis.matching import match_bands, nearest, same_values
from spectrax.axis.spectral_axis import Axis, axis_of
from spectrax.base.checks import literal, shown, whole
from spectrax.base.errors import ArgumentError, DataError, RecipeError, warn
from spectrax.engine.tiles import Stage
from spectrax.labels.intake import taken_in
from spectrax.stats.subsets import subsample, subsample_with_y
from spectrax.transforms.bands import axis_of_kept
from spectrax.transforms.linear_stages import take_stage
from spectrax.transforms.resampling import Targets, onto_targets, targets_argument
from spectrax.transforms.spectrum_arguments import band_values, spectrum_argument
from spectrax.transforms.step import (
    RAW,
    STEPS,
    BaseStep,
    Given,
    Learned,
    Plan,
    method_owners,
    signature_of,
)

# Beside what a step learned, the bands that it learned it on.
_FITTED_BANDS = "_bands"
ENTRY_POINTS = "spectrax.steps"

Kind = TypeVar("Kind", bound="type[Step]")


class Step(BaseStep):
    """The base of a pre-treatment of your own, written in NumPy.

    Give a subclass a ``name`` and a `transform`, and pass it to `register_step`. It is then a
    method of ``da.nir`` and of `Pipeline` and a step in recipes. It runs lazily, is saved with a
    pipeline or model, and keeps the rules of every other transform, except that your own
    arithmetic has to skip the NaN of missing bands. Add `fit` if the step learns, and
    `output_bands` if it drops bands or makes new ones.

    The constructor's arguments are the step's: numbers, text, lists, dicts or arrays. A DataArray
    is matched to the bands by coordinate, and arrives as a NumPy array with the bands last.

    Attributes
    ----------
    name : str
        Its name in recipes and files. A prefix of your own keeps it clear of later built-in steps.
    units : str or None
        The units of the result. The default, None, leaves them as they are.
    long_name : str
        What the result is, with ``{}`` for what the input was. The default is "transformed {}".
    uses_axis : bool
        Whether the result depends on the band centres. If so, which is the default, a fitted step
        refuses spectra without a coordinate if the fit had one, and the other way round.
    needs_y : bool
        Whether `fit` needs reference values. Give them as ``y=`` to the step's method, to
        ``nir.apply`` or to `Pipeline.fit`. A model gives those of each training fold alone.
    neighbouring_pixels : int
        How many pixels the step looks to each side. Above 0, `transform` gets (y, x, bands) pieces
        of an image, with a rim of that width wherever the image goes on.
    keeps_learned : bool
        Whether, once fitted, it stays as it is when its pipeline is fitted again, as in a model.
        Set this for a step that is fitted on other data, such as standards.

    Examples
    --------
    >>> @sx.register_step
    ... class Pareto(sx.Step):
    ...     name = "my_scaling"
    ...
    ...     def fit(self, spectra, axis, y):
    ...         return {"sd": np.nanstd(spectra, axis=0)}
    ...
    ...     def transform(self, spectra, axis, sd):
    ...         return spectra / np.sqrt(sd)
    >>> xr.DataArray([[0.0, 1.0], [8.0, 3.0]], dims=("sample", "band")).nir.my_scaling().values
    array([[0., 1.],
           [4., 3.]])
    """

    units: str | None = None
    long_name = "transformed {}"

    _called: dict[str, Any]

    def fit(self, spectra: np.ndarray, axis: np.ndarray, y: Any) -> Mapping[str, ArrayLike]:
        """Learn from the data. Leave this out for a step that learns nothing.

        Parameters
        ----------
        spectra : ndarray
            A float64 (spectra, bands) table of at most 100,000 of the spectra, none of them empty.
        axis : ndarray
            The band centres.
        y : ndarray or None
            With ``needs_y``, a (spectra, responses) table without NaN. Classes are 0/1 columns.

        Returns
        -------
        dict
            Arrays of numbers by name. `transform` gets them as keyword arguments, always with the
            bands in the order of the fit.
        """
        raise NotImplementedError

    def transform(self, spectra: np.ndarray, axis: np.ndarray, **learned: Any) -> ArrayLike:
        """Treat a float64 (spectra, bands) table, whose band centres are `axis`.

        It is called on pieces of the data, from several threads, so it must treat each row by
        itself and change nothing in ``self``. Missing bands arrive as NaN and stay NaN.
        """
        raise NotImplementedError

    def output_bands(self, axis: np.ndarray, **learned: Any) -> ArrayLike:
        """The band centres of the result. Leave this out for a step that keeps its bands."""
        return axis

    @classmethod
    def _keeps_quantity(cls, recorded: str) -> bool:
        return cls.long_name is None

    @classmethod
    def _called_with(cls, positional: Sequence[Any], named: Mapping[str, Any]) -> Self:
        signature = signature_of(cls)
        arguments: dict[str, Any] = {}
        for name, value in signature.bind(*positional, **named).arguments.items():
            starred = signature.parameters[name].kind is signature.parameters[name].VAR_KEYWORD
            arguments |= value if starred else {name: value}
        arguments = {name: _storable(name, value) for name, value in arguments.items()}
        step = cls._built(arguments, None)
        vars(step).update(_called=arguments, _learns=cls.fit is not Step.fit)  # even if frozen
        return step

    @classmethod
    def _built(cls, arguments: Mapping[str, Any], axis: Axis | None) -> Self:
        """A new object for the user's code to run in, with labelled arguments on `axis`."""
        plain = {}
        for name, value in arguments.items():
            if isinstance(value, xr.DataArray):
                value = value.values if axis is None else band_values(value, axis, name)
            plain[name] = copy.deepcopy(value)
        return cls(**plain)

    @property
    def _arguments(self) -> dict[str, Any]:
        return self._called

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        if y is None:
            table = subsample(spectra, axis.dim)
        else:
            table, y = subsample_with_y(spectra, axis.dim, y)
        present = np.isfinite(table)
        kept, name = present.any(axis=1), type(self).name
        if spectra.size and not kept.any():
            needed = "spectrum" if y is None else "spectrum with a reference value"
            raise DataError(f"The step {name} has no {needed} to learn from. Check the input.")
        table = np.where(present, table, np.nan)[kept].astype(np.float64, copy=False)
        with np.errstate(all="ignore"):
            step = self._built(self._called, axis)
            found = step.fit(table, axis.values.copy(), None if y is None else y[kept])
        if not isinstance(found, Mapping):
            raise ArgumentError(
                f"The fit of {name} must return what it learned as a dict of arrays, such as "
                f"{{'mean': spectra.mean(axis=0)}}, got {shown(found)}."
            )
        learned = {key: _labelled(name, key, value, axis) for key, value in found.items()}
        return {**learned, _FITTED_BANDS: axis.label(np.arange(axis.size))}

    def _plan(self, given: Given) -> Plan:
        axis, name, learned = given.axis, type(self).name, dict(given.learned)
        before, after = [], []
        if self._learns:
            fitted = axis_of(learned.pop(_FITTED_BANDS))
            order = match_bands(fitted, axis, "the spectra", "the fitted data")
            if (order != np.arange(axis.size)).any():
                before, after = [take_stage(order)], [take_stage(np.argsort(order))]
                axis = axis.take(order)
        step = self._built(self._called, axis)
        arrays = {key: array.values for key, array in learned.items()}
        centres = step.output_bands(axis.values.copy(), **copy.deepcopy(arrays))
        result, kept = _bands_of(axis, np.asarray(targets_argument(np.ravel(centres))))
        title = f"The transform of {name}"
        reach = whole("neighbouring_pixels", step.neighbouring_pixels)
        arguments = (step.transform, axis.values, _read_only(arrays), kept, title, "output_bands")
        stage = Stage(call_function, result.size, arguments, slow=True, reach=reach)
        units = given.units if step.units is None else str(step.units)
        if result is axis:
            return Plan([*before, stage, *after], step.long_name, units)
        return Plan([*before, stage], step.long_name, units, result)


class Map(BaseStep):
    """Run your own NumPy function on the spectra, under the rules of every other transform.

    Parameters
    ----------
    func : callable
        ``func(spectra, axis)`` gets a float64 table of shape (spectra, bands) and the 1-D band
        centres, and returns a table of the same shape. It is called on tiles, from several
        threads, so it must treat each row by itself. Missing bands arrive as NaN and stay NaN;
        empty spectra never arrive.
    to : list, array or DataArray, optional
        The band centres of the result, if `func` returns other bands than it gets.
    units : str, optional
        The units of the result, if `func` changes them.
    **options
        Passed on to `func`.

    Notes
    -----
    A pipeline with this step cannot be saved, since saved files hold no code. A `Step` can.

    Examples
    --------
    >>> def minus_first_band(spectra, axis):
    ...     return spectra - spectra[:, [axis.argmin()]]
    >>> da = xr.DataArray([3.0, 5.0, 4.0], coords={"wavelength": [1000, 1100, 1200]})
    >>> da.nir.map(minus_first_band).values
    array([0., 2., 1.])
    """

    name = "map"
    _holds_code = True

    def __init__(
        self,
        func: Callable[..., Any],
        *,
        to: Targets | None = None,
        units: str | None = None,
        **options: Any,
    ) -> None:
        if not callable(func):
            raise ArgumentError(f"func must be a function of (spectra, axis), got {shown(func)}.")
        if units is not None and not isinstance(units, str):
            raise ArgumentError(f"units must be text, got {shown(units)}.")
        self.func, self.units = func, units
        self.options = {name: _private(value) for name, value in options.items()}
        self.to = None if to is None else targets_argument(to)
        self._may_rename_axis = to is not None

    def _plan(self, given: Given) -> Plan:
        axis = given.axis if self.to is None else onto_targets(given.axis, self.to)[1]
        kept = slice(None) if self.to is None else None
        arguments = (self.func, given.axis.values, self.options, kept, "func", "to=")
        stage = Stage(call_function, axis.size, arguments, slow=True)
        units = given.units if self.units is None else self.units
        return Plan([stage], "transformed {}", units, axis)


def call_function(
    x: np.ndarray,
    out: np.ndarray,
    func: Callable[..., Any],
    axis: np.ndarray,
    options: Mapping[str, Any],
    kept: slice | np.ndarray | None,
    title: str,
    way_to_new_bands: str,
) -> None:
    """Run a user's function on a table, or on a piece of an image. `kept` bands pass through."""
    present = np.isfinite(x)
    occupied = present.any(axis=-1)
    out[:] = np.nan
    if not occupied.any():
        return
    rows = occupied if x.ndim == 2 else slice(None)
    spectra = np.where(present, x, np.nan)[rows].astype(np.float64, copy=False)
    expected = (*spectra.shape[:-1], out.shape[-1])
    with np.errstate(all="ignore"):
        try:
            result = _as_returned(func(spectra, axis.copy(), **options))
        except Exception as error:
            error.add_note(
                f"{title} is called as (spectra, axis), here with spectra of shape "
                f"{spectra.shape} and the band centres. The bands are along axis=-1."
            )
            raise
        if result.shape != expected or result.dtype.kind not in "biuf":
            raise ArgumentError(
                f"{title} must return real numbers of shape {expected}, got {result.dtype} of "
                f"shape {result.shape}. If it makes other bands, give their centres as "
                f"{way_to_new_bands}."
            )
        out[rows] = result
    out[np.isinf(out) | ~(occupied[..., None] if kept is None else present[..., kept])] = np.nan


def _as_returned(result: Any) -> np.ndarray:
    """What a user's function gave as a plain array, with NaN for masked values."""
    return result if type(result) is np.ndarray else taken_in(result).values


def _read_only(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every tile gets the same arrays, so a step that changed one would spoil the next."""
    return {name: np.broadcast_to(array, array.shape) for name, array in arrays.items()}


def _private(option: Any) -> Any:
    """A copy, so that a later edit does not change a result that is yet to be computed."""
    try:
        return copy.deepcopy(option)
    except Exception:  # such as a lock or an open file
        return option


def _storable(name: str, value: Any) -> Any:
    """A private copy of an argument, in the form in which a saved file gives it back."""
    if isinstance(value, xr.DataArray) and not value.ndim:
        return literal(name, value.values)
    if isinstance(value, xr.DataArray | xr.Dataset) or hasattr(value, "iloc"):
        return spectrum_argument(name, value, most_dims=2)
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biuf":
        return taken_in(value).values
    return literal(name, value)


def _labelled(step: str, name: Any, value: Any, axis: Axis) -> xr.DataArray:
    """One of the arrays that a user's `fit` gave, on the bands if it has a value for each."""
    array = np.array(taken_in(value))
    if not (isinstance(name, str) and name.isidentifier() and name[0] != "_"):
        raise ArgumentError(f"The fit of {step} returned {shown(name)}, which is no argument name.")
    if array.dtype.kind not in "biuf":
        raise ArgumentError(
            f"The fit of {step} returned {shown(value)} as {name!r}, but only numbers can be "
            "saved. Return the arrays that it holds."
        )
    dims = [f"{name}_{number}" for number in range(array.ndim)]
    if array.shape[-1:] != (axis.size,):
        return xr.DataArray(array, dims=dims)
    return xr.DataArray(array, axis.label(axis.values).coords, (*dims[:-1], axis.dim))


def _bands_of(axis: Axis, centres: np.ndarray) -> tuple[Axis, slice | np.ndarray | None]:
    """The axis with these centres, and their positions in `axis` if they are all among its own."""
    if np.array_equal(centres, axis.values):
        return axis, slice(None)
    positions = nearest(axis.values, centres)
    if same_values(axis.values[positions], centres).all():
        return axis_of_kept(axis, positions), positions
    return onto_targets(axis, centres.tolist())[1], None


def register_step(step: Kind) -> Kind:
    """Make a `Step` known by its name: as a method, in recipes and in saved files.

    A package does the same without a call, with an entry point of the step's name in the group
    ``spectrax.steps``. On the command line, ``--steps FILE.py`` runs a file that registers some.
    In a package's ``pyproject.toml``, the entry point looks like this::

        [project.entry-points."spectrax.steps"]
        lab_pareto = "lab_steps:Pareto"

    Parameters
    ----------
    step : subclass of Step
        The class. Registering it again, as a notebook's cell does, replaces it.

    Returns
    -------
    type
        The class itself, so that this can be its decorator.

    Notes
    -----
    A saved file holds the step's name, the arguments that you gave and what it learned, but not its
    code. The step must therefore be known wherever the file is loaded. Loading never imports a
    module that the file names.

    Examples
    --------
    >>> @sx.register_step
    ... class Doubled(sx.Step):
    ...     name = "my_doubled"
    ...
    ...     def transform(self, spectra, axis):
    ...         return 2 * spectra
    >>> xr.DataArray([1.0, 2.0, 3.0], dims="wavelength").nir.apply("snv | my_doubled").values
    array([-2.,  0.,  2.])
    """
    _check_step_class(step)
    earlier = STEPS.get(step.name, step)
    if (earlier.__module__, earlier.__qualname__) != (step.__module__, step.__qualname__):
        warn(
            f"{step.__module__}.{step.__qualname__} replaces {earlier.__module__}."
            f"{earlier.__qualname__} as the step {step.name!r}. Rename one to keep both."
        )
    STEPS[step.name] = step
    return step


def find_step(name: str, rescan: bool = True) -> type[BaseStep] | None:
    """The step of this name. Only a package that itself advertises the name is ever imported."""
    if name not in STEPS:
        if rescan:
            _advertised.cache_clear()
        if name in _advertised():
            _install(name, _advertised()[name])
    return STEPS.get(name)


def step_names() -> list[str]:
    return sorted({*STEPS, *_advertised()})


@cache
def _advertised() -> dict[str, list[Any]]:
    """The entry points that installed packages offer, by the name of their step."""
    from importlib.metadata import entry_points

    points = entry_points(group=ENTRY_POINTS)
    return {name: list(points.select(name=name)) for name in points.names}


def _install(name: str, points: list[Any]) -> None:
    """Import and register the step behind an entry point."""
    origins = sorted({point.value for point in points})
    if len(origins) > 1:
        raise RecipeError(f"{' and '.join(origins)} both offer the step {name!r}. Uninstall one.")
    try:
        step = points[0].load()
        if getattr(step, "name", name) != name:
            raise ArgumentError(f"its class has the name {step.name!r}")
        register_step(step)
    except Exception as error:  # another's package may raise anything
        raise RecipeError(
            f"The step {name!r} is offered by {origins[0]}, which cannot be used: "
            f"{str(error).rstrip('.')}. Repair or reinstall that package."
        ) from error


def _check_step_class(step: Any) -> None:
    """Refuse a class that recipes, methods or saved files could not use."""
    if not (isinstance(step, type) and issubclass(step, Step)):
        raise ArgumentError(f"A step must be a subclass of sx.Step, got {shown(step)}.")
    name, title = vars(step).get("name"), f"The step {step.__name__}"
    if not (isinstance(name, str) and name.isidentifier() and name.isascii() and name[0] != "_"):
        raise ArgumentError(f'{title} needs a name for recipes, as in name = "my_step".')
    if keyword.iskeyword(name) or name == RAW or any(hasattr(o, name) for o in method_owners()):
        raise ArgumentError(f"{title} cannot be called {name!r}, which is taken. Try 'my_{name}'.")
    if step.transform is Step.transform:
        raise ArgumentError(f"{title} needs a method transform(self, spectra, axis).")
    if step.fit is Step.fit and (step.needs_y or step.keeps_learned):
        raise ArgumentError(
            f"{title} is declared to learn, so it needs fit(self, spectra, axis, y)."
        )
    whole("neighbouring_pixels", step.neighbouring_pixels)
    for p in signature_of(step).parameters.values():
        if p.name in ("dim", "variables") or p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL):
            raise ArgumentError(
                f"{title} cannot take {p.name!r} in that form. Each argument needs a name of its "
                "own, other than dim and variables."
            )
