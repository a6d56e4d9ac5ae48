"""The mean of several models, each with its own pre-treatment."""

from typing import cast

import xarray as xr

from spectrax.labels.results import numbered
from spectrax.models.classifier import Classifier
from spectrax.models.model import Model
from spectrax.models.regressor import Regressor

_TITLE = "the mean of the best models of a search"


def _members(model: Model) -> tuple[Model, ...]:
    """The models whose predictions are averaged, best first. Each has its own `preprocess`."""
    return cast(tuple[Model, ...], model._parts.members)


def _member_lines(model: Model) -> dict[str, str]:
    search = model._parts.searched()
    used = [pair for pair in zip(search.trials, search.used, strict=True) if pair[1]]
    return {
        f"member {number}": f"{trial.model} ({trial.settings}) after {trial.recipe}"
        + f", {share:.0%}" * (search.shares is not None)
        for number, (trial, share) in enumerate(used, 1)
    }


class EnsembleModel(Regressor):
    """The weighted mean of several models of numbers, each with its own pre-treatment.

    Fit one with ``da.nir.calibrate``, or read a saved one with ``sx.load``. It has no components of
    its own, so look at the scores and loadings of one of its `members`.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.calibrate("nitrogen", ["raw", "snv", "msc"], "pls", 2)
    >>> [member.kind for member in model.members]
    ['pls', 'pls']
    """

    kind, title, _has_components = "ensemble", _TITLE, False
    members, _settings = property(_members), _member_lines

    @property
    def member_weights(self) -> xr.DataArray:
        """How much each of the `members` counts in a prediction. They sum to 1."""
        shares = self._parts.searched().used
        coords = {"member": numbered(len(self._parts.members), "member")}
        return xr.DataArray(shares[shares > 0], coords, ["member"], "member_weights")


class EnsembleClassifier(Classifier):
    """The mean of several models of classes, each with its own pre-treatment.

    Fit one with ``da.nir.calibrate``, or read a saved one with ``sx.load``. Each member predicts a
    0/1 indicator or a probability for each class, and the largest mean wins. It has no components
    of its own, so look at the scores and loadings of one of its `members`.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.calibrate("species", ["snv", "msc"], "plsda")
    >>> model.classes.values.tolist()
    ['clover', 'grass', 'lucerne']
    """

    kind, title, _has_components = "ensemble_classifier", _TITLE, False
    members, _settings = property(_members), _member_lines
