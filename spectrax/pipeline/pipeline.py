"""The Pipeline class."""

from __future__ import annotations

import html
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.checks import choice, names_its_variable_argument, shown, whole
from spectrax.base.errors import ArgumentError
from spectrax.pipeline.planning import BoundStep
from spectrax.pipeline.recipe import parse_recipe
from spectrax.pipeline.running import Data, fit_steps, run_steps
from spectrax.pipeline.saved_format import (
    Record,
    record_from_steps,
    steps_from_record,
    write_record,
)
from spectrax.pipeline.trees import Treatable, run_on_tree
from spectrax.storage.atomic import PathLike
from spectrax.transforms.step import BaseStep, Dim, Learned, Variables
from spectrax.transforms.transform_methods import Transforms


class Pipeline(Transforms["Pipeline"]):
    """Pre-treatments in sequence, to fit once and apply to any spectra.

    A pipeline has every transform of the ``.nir`` accessor as a method, which returns a new
    pipeline with that step added; no method changes a pipeline. ``str(pipeline)`` is its recipe.
    It takes each small tile of spectra through all its steps in float64, so it is faster and more
    accurate than separate calls.

    Parameters
    ----------
    recipe : str or Pipeline, optional
        The steps, such as ``"snv | savgol(11, deriv=1)"``. Left out, the pipeline is empty.

    Notes
    -----
    A recipe is text in which steps are joined by ``|``. Their arguments are written as Python
    literals, and ``range(1100, 2500, 10)`` may stand for a list. A step without arguments needs no
    brackets. ``"raw"`` stands for no step, wherever a recipe is taken. The text is parsed, and
    never run as code.

    In ``str(pipeline)``, an array or a function appears as ``<array>`` or ``<function name>``. Such
    a recipe cannot be run again, so keep the pipeline itself. A recipe also holds nothing that was
    learned: `msc` in it learns a new reference from whatever spectra it is given.

    A fitted pipeline accepts its bands reversed or in another unit. It works in the direction and
    unit of the fit, so limits, signs and derivatives keep their meaning. Bands that pass through
    keep your labels, while bands that a step makes, such as bins, are labelled as in the fit. Steps
    that use the axis refuse spectra without a coordinate if the fit had one, and the other way
    round.

    Examples
    --------
    >>> pipeline = sx.Pipeline().savgol(11, deriv=1).msc()
    >>> str(pipeline)
    'savgol(11, deriv=1) | msc'
    >>> spectra = sx.simulate.forage()
    >>> fitted = pipeline.fit(spectra[:100])
    >>> fitted.transform(spectra[100:]).shape
    (20, 690)
    """

    def __init__(self, recipe: str | Pipeline | None = None) -> None:
        self._steps: tuple[BoundStep, ...] = ()
        if isinstance(recipe, Pipeline):
            self._steps = recipe._steps
        elif isinstance(recipe, str):
            for kind, positional, named in parse_recipe(recipe):
                try:
                    self._steps = getattr(self, kind.name)(*positional, **named)._steps
                except ArgumentError as error:
                    raise ArgumentError(f"In the step {kind.name}: {error}") from None
        elif recipe is not None:
            raise ArgumentError(
                f'A recipe must be text such as "snv | detrend" or a Pipeline, got {shown(recipe)}.'
            )

    @property
    def steps(self) -> tuple[str, ...]:
        """Each step as recipe text."""
        return tuple(map(str, self._steps))

    @property
    def is_fitted(self) -> bool:
        """Whether no step is left that has to learn from data."""
        return all(bound.is_fitted for bound in self._steps)

    def apply(self, recipe: str | Pipeline) -> Pipeline:
        """Add the steps of a recipe or of another pipeline, with what they have learned.

        Parameters
        ----------
        recipe : str or Pipeline
            The steps to add.

        Returns
        -------
        Pipeline
            A new pipeline.

        Examples
        --------
        >>> str(sx.Pipeline().absorbance().apply("snv | detrend"))
        'absorbance | snv | detrend'
        """
        return self._of([*self._steps, *Pipeline(recipe)._steps])

    def fit(self, data: xr.DataArray | xr.Dataset, y: Any = None, *, dim: Dim = None) -> Pipeline:
        """Learn references, weights and scales from `data`, afresh.

        Each step that learns reads the data once, as the steps before it leave it. The fit also
        notes the unit and direction of the axis, so the same bands give the same values later,
        whichever way they run and whichever unit they are in. A fitted step that declares
        ``keeps_learned`` stays as it is.

        Parameters
        ----------
        data : DataArray or Dataset
            The training spectra, in memory or lazy. Each variable of a Dataset is fitted by itself.
        y : str, DataArray, array or list of those, optional
            Reference values or classes, given as to ``pls``, for the steps that need them.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.

        Returns
        -------
        Pipeline
            A new, fitted pipeline.

        Examples
        --------
        >>> pipeline = sx.Pipeline("msc")
        >>> pipeline.fit(sx.simulate.forage()).is_fitted, pipeline.is_fitted
        (True, False)
        """
        if isinstance(data, xr.DataTree):
            raise ArgumentError(
                "A pipeline learns from one set of spectra, not from a DataTree. Fit it to a node, "
                'as in fit(tree["train"].dataset); its transform then takes the whole tree.'
            )
        return self._of(fit_steps(self._steps, data, dim, y))  # type: ignore[type-var]

    def transform(self, data: Treatable, *, dim: Dim = None) -> Treatable:
        """Apply the steps, learning nothing. Steps that learn must have been fitted.

        Only `panel` reads any values at the call, to measure the reference panel in this scan.

        Parameters
        ----------
        data : DataArray, Dataset or DataTree
            One spectrum, a table or a cube, or a tree with such nodes.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.

        Returns
        -------
        DataArray, Dataset or DataTree
            The treated spectra, lazy if `data` is.

        Examples
        --------
        >>> sx.Pipeline("absorbance | snv").transform(sx.simulate.apple_leaf()).attrs["nir_recipe"]
        'absorbance | snv'
        """
        if isinstance(data, xr.DataTree):
            return run_on_tree(self._steps, data, dim, learn=False)
        return run_steps(self._steps, data, dim)

    def fit_transform(self, data: Data, y: Any = None, *, dim: Dim = None) -> Data:
        """Give ``fit(data, y).transform(data)``. What was learned is not kept.

        Parameters
        ----------
        data : DataArray or Dataset
            The spectra to learn from and to treat.
        y : str, DataArray, array or list of those, optional
            Reference values or classes, given as to ``pls``, for the steps that need them.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.

        Returns
        -------
        DataArray or Dataset
            The treated spectra, lazy if `data` is.

        Examples
        --------
        >>> sx.Pipeline("msc | center").fit_transform(sx.simulate.forage()).shape
        (120, 700)
        """
        return self.fit(data, y, dim=dim).transform(data, dim=dim)

    @names_its_variable_argument
    def learned(self, step: int | str, *, variable: str | None = None) -> xr.Dataset:
        """What a step learned, such as MSC's ``reference`` or VSN's ``weights``.

        Parameters
        ----------
        step : int or str
            The position of a step, from 0, or its name for the first of that name.
        variable : str, optional
            Which variable, if the pipeline was fitted on a Dataset with several.

        Returns
        -------
        Dataset
            A copy of the arrays, on the bands that the step got.

        Examples
        --------
        >>> list(sx.Pipeline("snv | autoscale").fit(sx.simulate.forage()).learned("autoscale"))
        ['mean', 'sd']
        """
        names = [own.name for own in self._steps]
        if isinstance(step, str):
            step = names.index(choice("step", step, names))
        found = self._steps[whole("step", step, -len(names), len(names) - 1)]
        if not found.learned:
            reason = "learns nothing" if found.is_fitted else "is not fitted. Call fit first"
            raise ArgumentError(f"The step {found} {reason}.")
        keys = list(found.learned)
        only = keys == [""] or (variable is None and len(keys) == 1)
        key = keys[0] if only else choice("variable", variable, keys)
        return xr.Dataset(_for_users(found.learned[key])).copy(deep=True)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the steps and what they learned to a NetCDF file, for `spectrax.load`.

        Parameters
        ----------
        path : str or Path
            The file. It appears complete or not at all.
        overwrite : bool
            Whether to replace an existing file. Those of the training data and the references are
            never replaced.

        Examples
        --------
        >>> sx.Pipeline("snv | msc").fit(sx.simulate.forage()).save("prep.nc", overwrite=True)
        >>> sx.load("prep.nc").is_fitted
        True
        """
        write_record(self._to_record(), path, overwrite, self._sources)

    def __len__(self) -> int:
        return len(self._steps)

    def __str__(self) -> str:
        return " | ".join(self.steps)

    def __repr__(self) -> str:
        rows = [f"\n  {n}. {text}{f'  [{note}]' if note else ''}" for n, text, note in self._rows()]
        return f"<{self._title()}>{''.join(rows)}"

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">'
        rows = "".join(
            f"<tr><td>{n}</td>{cell}<code>{html.escape(text)}</code></td>"
            f"{cell}{html.escape(note)}</td></tr>"
            for n, text, note in self._rows()
        )
        return f"<div><strong>{self._title()}</strong><table>{rows}</table></div>"

    def _title(self) -> str:
        state = ""
        if any(bound.step._learns for bound in self._steps):
            state = ", fitted" if self.is_fitted else ", not fitted"
        return f"spectrax.Pipeline: {len(self)} step{'' if len(self) == 1 else 's'}{state}"

    def _rows(self) -> list[tuple[int, str, str]]:
        """Each step's number, recipe text and state of fitting."""
        rows = []
        for number, (bound, text) in enumerate(zip(self._steps, self.steps, strict=True), 1):
            notes = [
                f"learned {' and '.join(_for_users(arrays))}{f' of {variable}' if variable else ''}"
                f" on {([*arrays.values()][-1].shape or (1,))[-1]} bands"
                for variable, arrays in bound.learned.items()
            ]
            note = "; ".join(notes) if bound.is_fitted else "learns from data"
            rows.append((number, text if len(text) <= 100 else f"{text[:96]}...)", note))
        return rows

    @property
    def _learns_in_fit(self) -> bool:
        """Whether `fit` takes values from the data, so that each fold needs its own."""
        return any(bound.step._learns and not bound.is_kept for bound in self._steps)

    @property
    def _sources(self) -> set[Path]:
        """The files that the steps were fitted on, which saving must not replace."""
        return {source for bound in self._steps for source in bound.sources}

    def _then(self, step: BaseStep, dim: Dim, variables: Variables, y: Any = None) -> Pipeline:
        if y is not None:
            raise ArgumentError(
                f"In a pipeline or recipe, {step.name} takes no y. Give it to fit, to nir.apply "
                "or to the model."
            )
        return self._of([*self._steps, BoundStep(step).scoped(dim, variables)])

    @classmethod
    def _of(cls, steps: Iterable[BoundStep]) -> Pipeline:
        pipeline = cls()
        pipeline._steps = tuple(steps)
        return pipeline

    def _to_record(self) -> Record:
        return record_from_steps(self._steps)

    @classmethod
    def _from_record(cls, record: Record) -> Pipeline:
        return cls._of(steps_from_record(record))


def _for_users(arrays: Learned) -> Learned:
    """What a step learned, without the arrays that it keeps for itself."""
    return {name: array for name, array in arrays.items() if not name.startswith("_")}
