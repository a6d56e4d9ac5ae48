"""Pre-treatments side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import bands_last
from spectrax.models.kinds import predictor_for
from spectrax.models.new_spectra import as_pipeline, fit_and_treat
from spectrax.models.predictor import Predictor
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.completeness import warn_left_out
from spectrax.stats.components import Components, fit_components

_SHOWN_COMPONENTS = 3


def compare(
    spectra: xr.DataArray, axis: Axis, recipes: Any, y: Any, model: Any, **settings: Any
) -> xr.Dataset:
    """`settings` go to the calibrations."""
    pipelines = _named(recipes)
    models: list[Any] = [None] * len(pipelines)
    if y is not None:
        kind = predictor_for(model, spectra, axis.dim, y)
        models = kind._calibrate(spectra, axis, y, list(pipelines.values()), **settings)
    elif model is not None or settings["groups"] is not None:
        raise ArgumentError("model and groups describe a calibration, so they need y as well.")
    rows, counts = [], []
    for pipeline, fitted in zip(pipelines.values(), models, strict=True):
        _, treated, bands = fit_and_treat(pipeline, spectra, axis, y)
        components = fit_components(bands_last(treated, bands.dim))
        rows.append(xr.Dataset(_variance_shares(components) | _figures(fitted)))
        counts.append((components.count, components.non_empty))
    if y is None:  # else the calibrations have warned
        warn_left_out(*min(counts, key=lambda pair: pair[0] - pair[1]))
    return xr.concat(rows, "recipe", data_vars="all").assign_coords(recipe=list(pipelines))


def _named(recipes: Any) -> dict[str, Pipeline]:
    if recipes is None or isinstance(recipes, str | Pipeline):
        recipes = [recipes]
    if isinstance(recipes, Mapping):
        pairs = [(str(name), as_pipeline(recipe)) for name, recipe in recipes.items()]
    elif isinstance(recipes, Iterable):
        pairs = [(str(pipeline) or "raw", pipeline) for pipeline in map(as_pipeline, recipes)]
    else:
        pairs = []
    if not pairs:
        raise ArgumentError(f"recipes must be a list such as ['raw', 'snv'], got {shown(recipes)}.")
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ArgumentError(
            f"Two recipes are both called {repeated[0]!r}. Remove one, or name them in a dict."
        )
    return dict(pairs)


def _variance_shares(components: Components) -> dict[str, Any]:
    eigenvalues = components.eigenvalues
    shares = np.append(eigenvalues / eigenvalues.sum(), np.zeros(_SHOWN_COMPONENTS))
    return {
        f"pc{k}": ((), share, {"long_name": f"share of the variance on PC{k}"})
        for k, share in enumerate(shares[:_SHOWN_COMPONENTS], start=1)
    }


def _figures(model: Predictor | None) -> dict[str, Any]:
    if model is None:
        return {}
    held = [name for name in model._figures.values() if name in model._arrays]
    return {"n_components": model._chosen} | {name: model._chosen_figure(name) for name in held}
