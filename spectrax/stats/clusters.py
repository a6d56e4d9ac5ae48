"""k-means of a table, by scikit-learn."""

import warnings

import numpy as np

MOST_SPECTRA_FITTED = 100_000
# k-means restarts up to ten times, as long as spectra × width × clusters × starts is under this.
_RESTART_BUDGET = 200_000_000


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
