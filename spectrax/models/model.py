"""The public Model: the base, with the components and outlier distances that a kind may hold."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.io.paths import source_files
from spectrax.labels.per_spectrum import spectra_of
from spectrax.labels.results import Variables, only_variable, per_spectrum_dataset
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models import limits, projection
from spectrax.models.base_model import BaseModel, Spectra
from spectrax.models.input_checks import are_objects
from spectrax.models.new_spectra import warn_of_absent_bands
from spectrax.stats.subsets import some_of
from spectrax.storage.atomic import atomic_output, check_output

_FEWEST_PIXELS, _MOST_PIXELS = 20, 20_000
_OF_OBJECTS = "The model was fitted to the spectra of whole objects"


class _NoComponentsError(DataError, AttributeError):
    """Also an AttributeError, so that hasattr tells which models have components."""


class Model(BaseModel):
    """A fitted model, as ``da.nir.pca``, ``pls``, ``pcr``, ``plsda``, ``mlr`` and `load` give it.

    A model keeps its fitted pre-treatment, so its methods take spectra as they were before that.
    They must have the calibration's bands, in any order and any convertible unit. Results are lazy
    where the spectra are, and NaN where a spectrum misses a band that the model needs.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3, preprocess="snv")
    >>> isinstance(model, sx.Model), model.kind, str(model.preprocess)
    (True, 'pca', 'snv')
    """

    # What plots call a component.
    _component_name: ClassVar[str] = "LV"

    @property
    def n_components(self) -> int:
        """The number of components, or of terms for MLR."""
        return self._of_components("loadings").sizes[COMPONENT]

    @property
    def loadings(self) -> xr.DataArray:
        """One per ``component``, such that pre-treated spectra ≈ mean + scores @ loadings."""
        return self._of_components("loadings")

    @property
    def explained_variance(self) -> xr.DataArray:
        """The variance (ddof 1) of each component's scores."""
        return self._of_components("explained_variance")

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each component's share of the pre-treated spectra's variance, as a fraction."""
        return self._of_components("explained_variance_ratio")

    @property
    def scores(self) -> xr.DataArray:
        """The calibration spectra's scores, with their coordinates. Lazy for a lazy PCA."""
        if self._has_components and "scores" not in self._arrays:
            raise DataError(
                "This model was saved without the scores of its calibration spectra, which were "
                "too many. Give the spectra to transform or outliers."
            )
        return self._of_components("scores")

    def transform(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The scores of spectra, with ``component`` as the last dimension.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.pca(3).transform(forage[:5]).sizes
        Frozen({'sample': 5, 'component': 3})
        """
        rotations = self._of_components("rotations").values
        treated, axis = self._treat(spectra, dim, variable)
        scores = self._along(rotations, treated, axis).astype(result_dtype(treated.dtype))
        variables = {"scores": (scores, {"long_name": "scores"})}
        return only_variable(self._label(treated, axis, variables, numbered(len(rotations))))

    def inverse_transform(self, scores: xr.DataArray) -> xr.DataArray:
        """The pre-treated spectra that scores stand for: mean + scores @ loadings.

        Give some of the components to rebuild the spectra from those alone.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(8)
        >>> float(abs(model.inverse_transform(model.scores) - forage).mean()) < 0.001
        True
        """
        if not isinstance(scores, xr.DataArray) or COMPONENT not in {*scores.dims, *scores.coords}:
            raise ArgumentError(
                f"scores must be a DataArray with a {COMPONENT!r} dimension, as transform gives."
            )
        return projection.rebuild(scores, self._arrays["mean"], self.loadings)

    def outliers(
        self,
        spectra: Spectra | None = None,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """How unlike the calibration each spectrum is, within the model and outside it.

        Parameters
        ----------
        spectra
            By default, the calibration spectra.
        confidence
            The share of spectra like the calibration's that each limit should let through.

        Returns
        -------
        xarray.Dataset
            ``t2``, Hotelling's T² = Σ score² / variance; ``q``, the sum of squares of the
            residual; ``t2_limit`` and ``q_limit``; and ``outlier``, true over either limit.

        Notes
        -----
        For new spectra, the Q limit is a quantile of the cross-validated residuals. With k
        components of n spectra, the T² limit is k(n² − 1) / (n(n − k)) · F(k, n − k), or the
        quantile of the cross-validated T² where clearly too many of those exceed that.

        For the calibration spectra, the T² limit is (n − 1)² / n · Beta(k / 2, (n − k − 1) / 2)
        (Tracy, Young and Mason 1992). The Q limit is θ₁ + (χ²(h) − h) θ₃ / θ₂, where θᵢ sums the
        i-th powers of the residual eigenvalues and h = θ₂³ / θ₃² (Pearson 1959).

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(4)
        >>> bool(model.outliers(forage[0] + 0.1 * np.sin(forage.wavelength)).outlier)
        True
        """
        confidence = limits.probability("confidence", confidence)
        if spectra is not None:
            treated, axis = self._treat(spectra, dim, variable)
            return self._label(treated, axis, self._project(treated, axis, confidence)[1])
        scores = self.scores
        variables = self._distances(scores.data, self._arrays["q"].data, scores, confidence, True)
        return per_spectrum_dataset(scores, COMPONENT, variables, self._history())

    def apply(
        self,
        spectra: Spectra,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The predictions (the scores for a PCA), with the results of `outliers` beside them.

        Saving a lazy result reads the spectra once. This is what ``spectrax apply`` runs.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> list(forage.nir.pls("nitrogen", 5).apply(forage))
        ['nitrogen_predicted', 't2', 'q', 'outlier', 't2_limit', 'q_limit']
        """
        confidence = limits.probability("confidence", confidence)
        treated, axis = self._treat(spectra, dim, variable)
        if not self._has_components:
            return self._applied(treated, axis, None, {})
        return self._applied(treated, axis, *self._project(treated, axis, confidence))

    def limits_from(
        self,
        pixels: Spectra | Sequence[Spectra],
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Self:
        """This model with limits of T² and Q for single pixels. Its predictions stay the same.

        A pixel is noisier than the mean of an object, so a model that was fitted to means takes
        nearly every pixel for an outlier. The new limits are quantiles of the T² and Q of these
        pixels. Tables from ``per_object`` are still judged by the limits of the calibration.

        Parameters
        ----------
        pixels
            A cube or a table of good pixels, or a list of those. Give NaN for all other pixels, as
            ``cube.where(labels > 0)`` does.

        Examples
        --------
        >>> leaf = sx.simulate.apple_leaf(60, 80, 31)
        >>> patches = (leaf.y // 6 * 100 + leaf.x // 6).where(leaf.leaf)
        >>> model = leaf.nir.per_object(patches).nir.pca(3).limits_from(leaf.where(leaf.leaf))
        >>> float(model.outliers(leaf).outlier.where(leaf.leaf).mean()) < 0.1
        True
        """
        found = []
        for one in pixels if isinstance(pixels, Sequence) else [pixels]:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _OF_OBJECTS)
                distances = self.outliers(one, dim=dim, variable=variable)[["t2", "q"]]
            pairs = distances.reset_coords(drop=True).to_dataarray().values.reshape(2, -1).T
            found.append(pairs[np.isfinite(pairs).all(axis=1)])
        pairs = np.concatenate([np.empty((0, 2)), *found])
        if len(pairs) < _FEWEST_PIXELS:
            raise DataError(
                f"Limits need at least {_FEWEST_PIXELS} pixels with all the model's bands, but "
                f"there are {len(pairs)}. Check the mask."
            )
        t2, q = np.sort(pairs[some_of(len(pairs), _MOST_PIXELS)], axis=0).T
        return self._with_pixel_limits({"pixel_t2": t2, "pixel_q": q})

    def report(
        self,
        path: str | os.PathLike[str],
        spectra: Spectra | None = None,
        y: Any = None,
        *,
        overwrite: bool = False,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> None:
        """Write a validation record: one HTML file that needs nothing else to be read.

        It holds the recipe, how the model was validated, its figures of merit and plots, suspect
        samples, each sample's result and the versions of the software. It needs the ``plot`` extra.

        Parameters
        ----------
        path
            The file, ending in ``.html``. It is written completely or not at all.
        spectra, y
            Test spectra and their reference values or classes, as for ``evaluate``. A PCA takes
            the spectra alone.
        overwrite
            Whether to replace an existing file.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> model.report("nitrogen.html", forage[90:])
        """
        from spectrax.plot.report import check_report

        check_report(path)
        sources = [*self._sources, *self._pipeline._sources]
        if spectra is not None:
            sources += source_files(spectra_of(spectra, variable, dim)[0])
        check_output(path, overwrite=overwrite, sources=sources)
        page = self._report({}, spectra, y, dim=dim, variable=variable)
        with atomic_output(path, overwrite=overwrite, sources=sources) as temporary:
            temporary.write_bytes(page)

    def _report(
        self, facts: dict[str, str], spectra: Spectra | None = None, y: Any = None, **where: Any
    ) -> bytes:
        from spectrax.models.residuals import regression_statistics
        from spectrax.plot.report import report_page

        own = {"fingerprint": f"{self._fingerprint()} (of the model's numbers; saving keeps it)"}
        return report_page(self, spectra, y, where, regression_statistics, facts | own).encoded()

    def _with_pixel_limits(self, distances: dict[str, np.ndarray]) -> Self:
        result = copy(self)
        ranked = {name: xr.DataArray(values, dims="rank") for name, values in distances.items()}
        result._arrays = self._arrays | ranked
        return result

    def _fingerprint(self) -> str:
        digest = hashlib.sha256(str(self._pipeline).encode())
        for name, array in sorted((self._arrays | self._pipeline._to_record().arrays).items()):
            if name not in ("scores", "q") and array.dtype.kind == "f":  # those two may be lazy
                digest.update(np.nan_to_num(array.values).astype("<f8").tobytes())
        for member in getattr(self, "members", ()):
            digest.update(member._fingerprint().encode())
        return digest.hexdigest()[:16]

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        raise NotImplementedError

    @property
    def _has_components(self) -> bool:
        return "loadings" in self._arrays

    def _of_components(self, name: str) -> xr.DataArray:
        if not self._has_components:
            raise _NoComponentsError(f"A {self.kind} model has no components. Fit a PCA for those.")
        return self._array(name)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        if not self._has_components:
            return super()._shapes()
        shape = (self._arrays["explained_variance"].size, self._arrays["mean"].size)
        return super()._shapes() | {"rotations": shape, "loadings": shape}

    def _summary(self) -> dict[str, str]:
        if not self._has_components:
            return super()._summary()
        share = float(self.explained_variance_ratio.sum())
        held = f"{self.n_components}, holding {share:.2%} of the spectral variance"
        summary = super()._summary() | {"components": held}
        if "pixel_q" in self._arrays:
            summary["pixel limits"] = f"from {self._arrays['pixel_q'].size:,} pixels"
        return summary

    def _history(self) -> str:
        size = f" of {self.n_components} components" if self._has_components else ""
        return super()._history() + size

    def _along(self, directions: np.ndarray, treated: xr.DataArray, axis: Axis) -> Any:
        return projection.along(directions, self._arrays["mean"].values, treated, axis)

    def _project(
        self, treated: xr.DataArray, axis: Axis, confidence: float
    ) -> tuple[Any, Variables]:
        """The scores, and the distances that go with them."""
        self._of_components("rotations")
        projected = projection.with_residual(self._arrays, treated, axis)
        warn_of_absent_bands(treated, axis, self._arrays["mean"].notnull().values, projected)
        scores = projected[..., :-1]
        return scores, self._distances(scores, projected[..., -1], treated, confidence)

    def _limits(self, confidence: float, own: bool, pixels: bool) -> tuple[float, float]:
        """Of T² and Q: for the calibration's `own` spectra, or for new ones, perhaps `pixels`."""
        t2_limit = limits.calibration_t2_limit if own else limits.t2_limit
        energy = float((self._arrays["mean"] ** 2).sum()) + self._parameters["total_variance"]
        t2 = t2_limit(self.n_components, self.n_samples, confidence)
        t2s, qs = ("pixel_t2", "pixel_q") if pixels else ("held_out_t2", "held_out_q")
        if own or qs not in self._arrays:
            return t2, limits.q_limit(self._parameters["residual_moments"], energy, confidence)
        return (
            limits.held_out_t2_limit(self._arrays[t2s].values, t2, confidence),
            limits.held_out_q_limit(self._arrays[qs].values, energy, confidence),
        )

    def _distances(
        self, scores: Any, q: Any, like: xr.DataArray, confidence: float, own: bool = False
    ) -> Variables:
        t2 = (scores**2 / self._arrays["explained_variance"].values).sum(axis=-1)
        has_pixels = "pixel_q" in self._arrays
        if like.ndim > 2 and self._parameters.get("of_objects") and not (own or has_pixels):
            warn(
                f"{_OF_OBJECTS}, and single pixels are noisier, so most of them may be flagged as "
                "outliers. The predictions are not affected. For limits that suit pixels, use "
                "model.limits_from(cube.where(mask)), or calibrate with --limits-from."
            )
        t2_limit, q_limit = self._limits(confidence, own, has_pixels and not are_objects(like))
        dtype = result_dtype(like.dtype)
        return {
            "t2": (t2.astype(dtype), {"long_name": "Hotelling's T²"}),
            "q": (q.astype(dtype), {"long_name": "Q residual"}),
            "outlier": ((t2 > t2_limit) | (q > q_limit), {"long_name": "over the T² or Q limit"}),
            "t2_limit": (t2_limit, {"long_name": "T² limit", "confidence": confidence}),
            "q_limit": (q_limit, {"long_name": "Q limit", "confidence": confidence}),
        }
