"""Making users' own steps known: by a call, or by an installed package's entry point."""

import keyword
from functools import cache
from typing import Any, TypeVar

from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, RecipeError, warn
from spectrax.transforms.registry import RAW, STEPS, method_owners
from spectrax.transforms.step import BaseStep, signature_of
from spectrax.transforms.user_steps import Step

ENTRY_POINTS = "spectrax.steps"

Kind = TypeVar("Kind", bound=type[Step])


def register_step(step: Kind) -> Kind:
    """Make a `Step` known by its name: as a method, in recipes and in saved files.

    A package does the same without a call, with an entry point of the step's name in the group
    ``spectrax.steps``. On the command line, ``--steps FILE.py`` runs a file that registers some.

    Parameters
    ----------
    step : subclass of Step
        The class. Registering it again, as a notebook's cell does, replaces it.

    Returns
    -------
    type
        The class itself, so that this can be its decorator.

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
    _check(step)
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
    from importlib.metadata import entry_points

    points = entry_points(group=ENTRY_POINTS)
    return {name: list(points.select(name=name)) for name in points.names}


def _install(name: str, points: list[Any]) -> None:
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


def _check(step: Any) -> None:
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
