"""The minimum noise fraction transform."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.matching import match_bands
from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import whole
from spectrax.base.errors import BandError, DataError
from spectrax.engine.bridge import transform_values
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, merge_tree
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.engine.tiles import TILE_VALUES, Stage, Workspace
from spectrax.labels.image_plane import image_dims
from spectrax.labels.results import COMPONENT, fresh_encoding, with_history, without_stale
from spectrax.labels.variables import one_spectral_variable
from spectrax.models.model import Model
from spectrax.models.parts.components import Components, eigenvalue_moments
from spectrax.models.parts.inputs import Inputs, Spectra, TreatmentFit
from spectrax.models.parts.stored import On
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.stats.components import TOO_LARGE, fixed_signs
from spectrax.stats.moments import (
    Summary,
    merge,
    summarise,
    summarise_tiles,
    too_few_spectra,
    warn_left_out,
)

_EPSILON = float(np.finfo(np.float64).eps)
# The share of the variance that may lie in directions without noise, and be taken for rounding.
_NEGLIGIBLE = 1e-6
_PARTS_PER_MERGE = 4


@dataclass(frozen=True, eq=False)
class Eigenvalues(Fitted):
    all_eigenvalues: Annotated[np.ndarray, On(COMPONENT, numbered=True)]


class MNFModel(Model):
    """A minimum noise fraction (MNF) transform: components in order of signal to noise.

    Fit one with ``da.nir.mnf``, or read a saved one with ``sx.load``. The noise in each component's
    scores has a variance of 1, and the largest element of each loading is positive. Unlike those of
    a PCA, the loadings are not orthogonal.

    Examples
    --------
    >>> model = sx.simulate.apple_leaf(60, 80, 32).nir.mnf(3)
    >>> model.eigenvalues.size, model.all_eigenvalues.size
    (3, 32)
    """

    kind, title, component_prefix = "mnf", "minimum noise fraction", "MNF"
    _state, _has_own_components = Eigenvalues, True

    @property
    def eigenvalues(self) -> xr.DataArray:
        """Each kept ``component``'s variance over that of its noise: 1 + signal to noise."""
        return self.all_eigenvalues[: self.n_components].rename("eigenvalues")

    @property
    def all_eigenvalues(self) -> xr.DataArray:
        """Each ``component``'s variance over that of its noise, also for those that were not kept.

        Noise alone gives about 1, so they show how many components hold signal.
        """
        return self._parts.labelled(self._parts.fitted, "all_eigenvalues")

    def denoise(
        self,
        spectra: Spectra,
        n_components: int | None = None,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """The pre-treated spectra rebuilt from their scores: mean + scores @ loadings.

        Parameters
        ----------
        spectra
            A cube, a table or a spectrum. The result keeps its dimensions and labels.
        n_components
            Use fewer components than the model has.

        Examples
        --------
        >>> clean, noisy = (sx.simulate.apple_leaf(120, 160, 64, noise=n) for n in (0, 0.01))
        >>> float((noisy.nir.mnf(4).denoise(noisy) - clean).std()) < 0.005
        True
        """
        from spectrax.kernels.scores import add_low_rank

        count = self.n_components
        count = count if n_components is None else whole("n_components", n_components, 1, count)
        found = self._parts.treat(spectra, dim, variable)
        (treated, axis), mean = found, np.ascontiguousarray(self.mean)
        rotations, loadings = (
            np.ascontiguousarray(self._parts.labelled(self._components(), name))
            for name in ("rotations", "loadings")
        )
        arguments = (mean, rotations[:count], loadings[:count], mean, False)
        values = transform_values(
            treated, axis.dim, [Stage(add_low_rank, axis.size, arguments)], []
        )
        found.warn_of_absent_bands(np.isfinite(mean), values)
        result = treated.copy(deep=False, data=values)
        line = f"denoised by an mnf model of {count} components"
        result.attrs = with_history(without_stale(treated.attrs), line)
        result.encoding = fresh_encoding(treated.encoding)
        return self._with_band_labels(result, axis, spectra, dim, variable)

    @classmethod
    def _fit(cls, spectra: xr.DataArray, axis: Axis, n_components: Any, preprocess: Any) -> Self:
        count = whole("n_components", n_components, 1)
        plane = image_dims(spectra, [d for d in spectra.dims if d != axis.dim])
        if plane is None or not spectra.size:
            raise DataError(
                "MNF estimates noise from neighbouring pixels, so it needs an image: two "
                "dimensions beside the bands, or 'y' and 'x' among more. The sizes are "
                f"{dict(spectra.sizes)}. Use pca for a table, and where(mask) for part of an image."
            )
        treated = (fit := TreatmentFit.of(preprocess, spectra, axis)).treated
        bands = treated.axis
        images = treated.spectra.variable.transpose(..., *plane, bands.dim)
        with one_blas_thread():
            pixels, differences = pixels_and_differences(bands_last(images, bands.dim))
            _check_counts(pixels, differences, images.size // bands.size)
            mean, squares = pixels.moments()[1:]
            signal = squares / (pixels.count - 1)
            noise = differences.moments().squares / (2 * (differences.count - 1))
            eigenvalues, rotations = _by_signal_to_noise(signal, noise)
            if count > len(eigenvalues):
                raise DataError(
                    f"n_components={count} is too many: these spectra of {mean.size} bands vary "
                    f"in only {len(eigenvalues)} directions. Ask for fewer."
                )
            loadings = rotations[:count] @ noise
            signs = fixed_signs(loadings)
            left = np.linalg.eigvalsh(signal - loadings.T * eigenvalues[:count] @ loadings)
        warn_left_out(pixels.count, pixels.non_empty)
        inputs = Inputs.of(fit, pixels.used, mean, pixels.count)
        components = Components.of(
            treated,
            inputs,
            rotations=signs * rotations[:count],
            loadings=signs * loadings,
            variances=eigenvalues[:count],
            total_variance=np.trace(signal),
            residual_moments=eigenvalue_moments(np.maximum(left, 0)),
            held_out=None,
        )
        return cls(Parts(inputs, Eigenvalues(eigenvalues), components))

    def _with_band_labels(
        self,
        result: xr.DataArray,
        axis: Axis,
        spectra: Spectra,
        dim: Hashable | None,
        variable: Hashable | None,
    ) -> xr.DataArray:
        """Where the bands are still those given, they get back their order and their widths."""
        own = self._parts.inputs.bands
        dim = own.dim if dim is None and own.dim in spectra.dims else dim
        given = one_spectral_variable(spectra, variable, dim)[1]
        if axis.unit != own.unit:  # as the pre-treatment was asked to
            return result
        try:
            positions = match_bands(given, axis, "the result")
        except BandError:
            return result
        if not np.array_equal(positions, np.arange(axis.size)):
            result = result.isel({axis.dim: positions})
        result = result.drop_vars(list(axis.coords))
        result = result if given.dim == axis.dim else result.rename({axis.dim: given.dim})
        return result.assign_coords(given.coords)

    def _settings(self) -> dict[str, str]:
        first = ", ".join(f"{value:.4g}" for value in self.eigenvalues.values[:5])
        more = ", …" if self.n_components > 5 else ""
        return super()._settings() | {"eigenvalues": first + more}

    def _table(self) -> list[list[str]]:
        rows = zip(self.eigenvalues.values, self.explained_variance_ratio.values, strict=True)
        return [["component", "eigenvalue", "variance"]] + [
            [f"{k}", f"{value:.4g}", f"{share:.2%}"] for k, (value, share) in enumerate(rows, 1)
        ]


def _check_counts(pixels: Summary, differences: Summary, total: int) -> None:
    """Refuse too few pixels, or too few pairs of neighbours to estimate the noise from."""
    if pixels.count < 2:
        raise too_few_spectra("MNF", 2, pixels.count, total)
    bands = int(pixels.used.sum())
    pairs = differences.count if np.array_equal(differences.used, pixels.used) else 0
    if pairs <= bands:
        raise DataError(
            f"The noise of {bands} bands cannot be estimated from the {pairs} valid pixels that "
            "have a valid lower right neighbour. Use a larger image or mask, or fewer bands."
        )


def _by_signal_to_noise(signal: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, largest first, and their directions as rows.

    Pre-treatments and constant bands leave directions in which nothing varies. Those are left out.
    """
    if not max(np.abs(signal).max(), np.abs(noise).max()) < 1e300 or np.isnan(noise).any():
        raise DataError(TOO_LARGE)
    spread = np.sqrt(np.diag(signal))
    if not spread.any():
        raise DataError("All valid pixels are the same. Check the data and its pre-treatment.")
    # On this scale, the units of a band do not decide what counts as rounding.
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    signal, noise = (scale[:, None] * matrix * scale for matrix in (signal, noise))
    variances, vectors = np.linalg.eigh(noise)
    noisy = variances > variances[-1] * len(variances) * _EPSILON
    if np.trace(vectors[:, ~noisy].T @ signal @ vectors[:, ~noisy]) > _NEGLIGIBLE * signal.trace():
        raise DataError(
            "Part of the signal has no noise, so its ratio to noise is infinite. Drop any band "
            "that was made up, such as a mask or a coordinate, or use pca."
        )
    whitening = vectors[:, noisy] / np.sqrt(variances[noisy])
    eigenvalues, turns = np.linalg.eigh(whitening.T @ signal @ whitening)
    return eigenvalues[::-1], (whitening @ turns).T[::-1] * scale


class _Piece(NamedTuple):
    """A rectangle of images. `edges` are its top, bottom, left and right, each one pixel thick."""

    pixels: Summary
    differences: Summary
    edges: tuple[np.ndarray, ...]


def pixels_and_differences(data: Any) -> tuple[Summary, Summary]:
    """The covariances of pixels, and of their differences from the lower right neighbour.

    `data` is (..., rows, columns, bands), with at least one pixel. Each block is read once, by
    itself. It hands on its edges, and the differences across a border are taken when the two
    sides merge: first along each row of blocks, and then down the image.
    """
    if not is_lazy(data):
        step = max(1, CHUNK_BYTES * data.shape[-3] // data.nbytes)
        strips = [data[..., i : i + step, :, :] for i in range(0, data.shape[-3], step)]
        return reduce(_above, thread_map(partial(_piece, np.asarray), strips))[:2]
    import dask

    # Copies of the edges let the block go.
    on_block = dask.delayed(partial(_piece, np.copy))
    # Slicing by a lazy mask, or concatenating, can leave empty chunks.
    filled = np.ix_(*(np.flatnonzero(sizes) for sizes in data.chunks))
    blocks = data.to_delayed()[filled]
    images = [
        _tree(_above, [_tree(_beside, [on_block(block) for block in row]) for row in grid])
        for grid in blocks.reshape(-1, *blocks.shape[-3:-1])
    ]
    return _tree(_apart, images).compute()[:2]


def _tree(join: Callable[[_Piece, _Piece], _Piece], parts: list[Any]) -> Any:
    """One dask task that joins all the parts in order."""
    return merge_tree(partial(reduce, join), parts, _PARTS_PER_MERGE)


def _piece(keep: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> _Piece:
    """A block's summaries, and its edges for the differences with the blocks around it."""
    edges = block[..., :1, :, :], block[..., -1:, :, :], block[..., :1, :], block[..., -1:, :]
    inside = _differences(block[..., :-1, :-1, :], block[..., 1:, 1:, :])
    return _Piece(summarise(block), inside, tuple(map(keep, edges)))


def _beside(a: _Piece, b: _Piece) -> _Piece:
    """Join two pieces that lie side by side."""
    across = _differences(a.edges[3][..., :-1, :, :], b.edges[2][..., 1:, :, :])
    top, bottom = (np.concatenate([a.edges[i], b.edges[i]], axis=-2) for i in (0, 1))
    return _joined(a, b, across, (top, bottom, a.edges[2], b.edges[3]))


def _above(a: _Piece, b: _Piece) -> _Piece:
    """Both are as wide as the image, so their sides are no longer needed."""
    across = _differences(a.edges[1][..., :-1, :], b.edges[0][..., 1:, :])
    return _joined(a, b, across, (a.edges[0], b.edges[1]))


def _apart(a: _Piece, b: _Piece) -> _Piece:
    """Join two pieces that do not touch."""
    return _Piece(merge(a.pixels, b.pixels), merge(a.differences, b.differences), ())


def _joined(a: _Piece, b: _Piece, across: Summary, edges: tuple[np.ndarray, ...]) -> _Piece:
    """Join two pieces, with the differences `across` their border."""
    both = _apart(a, b)
    return _Piece(both.pixels, merge(both.differences, across), edges)


def _differences(upper: np.ndarray, lower: np.ndarray) -> Summary:
    return summarise_tiles(_subtracted(upper, lower), upper.shape[-1])


def _subtracted(upper: np.ndarray, lower: np.ndarray) -> Iterator[np.ndarray]:
    """In float64, since unsigned counts would wrap around."""
    if not upper.size:
        return
    (rows, columns, bands), space = upper.shape[-3:], Workspace()
    step = max(1, TILE_VALUES // (2 * columns * bands))
    for image in np.ndindex(upper.shape[:-3]):
        for start in range(0, rows, step):
            a, b = (part[(*image, slice(start, start + step))] for part in (upper, lower))
            tile = space.table(len(a) * columns, bands, np.dtype(np.float64))
            with np.errstate(all="ignore"):
                np.subtract(a, b, out=tile.reshape(a.shape), dtype=np.float64)
            tile.setflags(write=False)
            yield tile
