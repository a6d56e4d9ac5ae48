"""`calibrate`, as an accessor method."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.variables import AccessorBase

if TYPE_CHECKING:
    from spectrax.pipeline.pipeline import Pipeline


class CalibrateMethod(AccessorBase):
    __slots__ = ()

    def calibrate(
        self,
        y: Any,
        recipes: str | Iterable[str | Pipeline | None] | Mapping[str, Any] = "auto",
        models: str | Iterable[str] = "auto",
        average: int = 5,
        seed: int = 0,
        *,
        cv: Any = "auto",
        groups: Any = None,
        preprocess: str | Pipeline | None = None,
        nested: bool = False,
        progress: bool | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Any:
        """Cross-validate many recipes and kinds of model, and give the mean of the best.

        All use the same spectra and folds. PLS tries every recipe, and the slower kinds try its
        eight best and a few standard ones. The winners are chosen by their cross-validated error,
        so that error is optimistic (Varma and Simon 2006): ask for `nested`, or use ``evaluate``.

        Parameters
        ----------
        y : str, DataArray or list of those
            Reference values as for `pls`, or classes as for `plsda`.
        recipes : "auto", list or dict
            As for `compare`. ``"auto"`` combines scatter corrections with filters whose widths
            suit the axis, and tries absorbance for spectra that are labelled as reflectance.
        models : "auto", str or list
            Any of ``"pls"``, ``"pcr"``, ``"mlr"``, ``"kernel_ridge"``, ``"local_pls"``, and for
            classes ``"plsda"`` and ``"lda"``. Naming one of those two makes whole numbers classes.
        average : int
            How many of the best to average. 1 gives the best single model, to interpret.
        seed : int
            Decides the default folds, and which spectra of over 1,000 the search uses.
        cv : "auto", or as for `pls`
            ``"auto"`` is ten random folds, each of which spans the range of `y`.
        groups : str or DataArray, optional
            Spectra that must stay in one fold, such as replicates or the pixels of one leaf.
        preprocess : str or Pipeline, optional
            Steps that go before every recipe, such as a ``crop``.
        nested : bool
            Repeat the whole search without each fifth of the spectra, and test it on that fifth.
            The model's ``nested`` then holds an honest error. It takes about five times as long.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or a notebook.
        dim, variable : optional
            The spectral dimension, and a Dataset's spectral variable, where they are not found.

        Returns
        -------
        EnsembleModel or EnsembleClassifier
            With ``average=1``, a model of the winner's own kind. Either has a ``leaderboard``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.calibrate("nitrogen")
        >>> list(model.leaderboard)
        ['recipe', 'model', 'settings', 'rmsecv', 'n_samples', 'used']
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        from spectrax.models.search.calibrating import calibrate

        return calibrate(
            *spectra_of(self._obj, variable, dim),
            y,
            recipes,
            models,
            average=average,
            seed=seed,
            cv=cv,
            groups=groups,
            preprocess=preprocess,
            nested=nested,
            progress=progress,
        )
