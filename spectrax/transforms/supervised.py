"""What the built-in steps that learn from reference values share."""

from __future__ import annotations

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.stats.completeness import complete_spectra
from spectrax.stats.subsets import subsample_with_y
from spectrax.transforms.step import BaseStep, Learned

_FEWEST = 3


class Supervised(BaseStep):
    """A step gives `_learn_table`, and gets at most 100,000 of the spectra that have a y."""

    needs_y = _learns = True
    uses_axis = False

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        assert y is not None
        table, y = subsample_with_y(spectra, axis.dim, y)
        used, complete = complete_spectra(table)
        if complete.sum() < _FEWEST:
            raise DataError(
                f"The step {self.name} needs at least {_FEWEST} spectra with a reference value "
                f"and without missing bands, but there are {complete.sum()}."
            )
        y = y[complete]
        if not (varies := np.ptp(y, axis=0) > 0).any():
            raise DataError(
                f"y is the same for all {len(y)} spectra, so the step {self.name} has nothing to "
                "learn from."
            )
        # In the order of their centres, so that the direction of the axis changes no result.
        bands = np.flatnonzero(used)[np.argsort(axis.values[used], kind="stable")]
        x, y = table[np.ix_(complete, bands)].astype(np.float64), y[:, varies]
        if not np.ptp(x, axis=0).any():
            raise DataError(
                f"The step {self.name} cannot learn from spectra that are all the same."
            )
        learned = {}
        for name, (values, blank) in self._learn_table(x, (y - y.mean(0)) / y.std(0)).items():
            whole = np.full((*values.shape[:-1], axis.size), blank, values.dtype)
            whole[..., bands] = values
            dims = ("component", axis.dim)[-whole.ndim :]
            learned[name] = xr.DataArray(whole, axis.label(used).coords, dims)
        return learned

    def _learn_table(self, x: np.ndarray, y: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
        """From complete spectra and autoscaled y: arrays with the bands last, each with the value
        for bands that no spectrum has.
        """
        raise NotImplementedError
