"""k-means of a table, and Næs sampling: one spectrum from each cluster."""

import warnings

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, whole
from spectrax.base.errors import DataError
from spectrax.labels.results import COMPONENT, numbered
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import Points, band_points, first_largest, score_points
from spectrax.sampling.result import PICK, per_point, selection
from spectrax.stats.components import count_or_share

METHODS = ("nearest", "farthest", "random")
MOST_BYTES_FITTED = 128 * 2**20
MOST_SPECTRA_FITTED = 100_000
# k-means restarts up to ten times, as long as spectra × width × clusters × starts is under this.
_RESTART_BUDGET = 200_000_000


def naes(layout: Layout, n: int, pcs: float | None, method: str, seed: int) -> xr.Dataset:
    n, seed = whole("n", n, 1), whole("seed", seed, 0, 2**32 - 1)
    method = choice("method", method, METHODS)
    if pcs is None:
        points = band_points(layout.data)
    else:
        pcs = count_or_share("pcs", pcs)
        points = score_points(layout.data, pcs, whiten=True)
    points.require(n, f"Picking n={n}")
    most = min(MOST_SPECTRA_FITTED, MOST_BYTES_FITTED // (8 * points.width))
    centres = cluster_centres(points.sample(max(n, most)), n, seed)
    distances, nearest = points.nearest(centres)
    nearest = nearest.astype(np.intp)
    found, first, sizes = np.unique(nearest, return_index=True, return_counts=True)
    if len(found) < n:
        raise DataError(
            f"k-means filled only {len(found)} of n={n} clusters, because too few of the spectra "
            "differ. Lower n."
        )
    if method == "nearest":
        merit = -distances
    elif method == "farthest":
        merit = points.nearest(_mean(points)[None])[0]
    else:
        merit = np.random.default_rng(seed).random(len(points))

    # k-means numbers its clusters arbitrarily. Here the largest comes first.
    ranking = np.lexsort((first, -sizes))
    members = np.split(np.argsort(nearest, kind="stable"), np.cumsum(sizes)[:-1])
    picks = [members[c][first_largest(merit[members[c]])] for c in ranking]
    cluster = (np.argsort(ranking) + 1).astype(np.int32)[nearest]
    own = {
        "cluster": per_point(cluster, "k-means cluster, 0 if not valid"),
        PICK: numbered(n, PICK),
        **_labelled_centres(layout, points, centres[ranking]),
    }
    parameters = {"n": n, "pcs": pcs, "method": method, "seed": seed}
    return selection(layout, points, "naes", parameters, picks, own=own)


def _mean(points: Points) -> np.ndarray:
    if points.components is not None:
        return np.zeros(points.width)
    batches = points.batches(np.arange(len(points)))
    return np.sum([points.rows(batch).sum(axis=0) for batch in batches], axis=0) / len(points)


def _labelled_centres(layout: Layout, points: Points, centres: np.ndarray) -> dict:
    attrs = {"long_name": "centre of the cluster"}
    if points.components is not None:
        return {"centres": xr.Variable((PICK, COMPONENT), centres, attrs)}
    spectra = np.full((len(centres), layout.axis.size), np.nan)
    spectra[:, points.used] = centres
    return {"centres": xr.Variable((PICK, layout.axis.dim), spectra, attrs)}


def cluster_centres(table: np.ndarray, n: int, seed: int) -> np.ndarray:
    """In no particular order. `table` is centred in place and then restored, but for rounding."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    starts = int(np.clip(_RESTART_BUDGET // (table.size * n), 1, 10))
    with warnings.catch_warnings():
        # It warns of too few distinct points, which the callers turn into an error.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = KMeans(n, n_init=starts, random_state=seed, copy_x=False).fit(table)
    return np.ascontiguousarray(fitted.cluster_centers_)
