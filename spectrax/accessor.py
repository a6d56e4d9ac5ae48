"""The ``.nir`` accessor on DataArray and Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar, overload

import xarray as xr

from spectrax.base.errors import ArgumentError
from spectrax.diagnostics.diagnostic_methods import DiagnosticMethods
from spectrax.imaging.mixture_methods import MixtureMethods
from spectrax.imaging.object_methods import ObjectMethods
from spectrax.models.model_methods import ModelMethods
from spectrax.models.more_methods import MoreModelMethods
from spectrax.models.search.calibrate_method import CalibrateMethod
from spectrax.pipeline.bound_step import BoundStep
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.running import fit_and_run
from spectrax.pipeline.transfer_fitting import TransferMethods
from spectrax.sampling.sampling_methods import SamplingMethods
from spectrax.transforms.families import Transforms
from spectrax.transforms.step import BaseStep, Dim, Variables
from spectrax.transforms.vsn import VsnWeights
from spectrax.viewer.explore_method import ExploreMethod

if TYPE_CHECKING:
    from spectrax.plot.plot_methods import PlotMethods

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class NirAccessor(
    Transforms[Data],
    TransferMethods,
    VsnWeights,
    SamplingMethods,
    ModelMethods,
    MoreModelMethods,
    CalibrateMethod,
    DiagnosticMethods,
    ObjectMethods,
    MixtureMethods,
    ExploreMethod,
):
    """Pre-treatments, calibration sampling, models, diagnostics and plots for spectra."""

    __slots__ = ()
    _obj: Data

    def apply(
        self, recipe: str | Pipeline, *, y: Any = None, dim: Dim = None, variables: Variables = None
    ) -> Data:
        """Run a recipe or a pipeline, in one pass over memory.

        Steps that learn and are not fitted yet learn from these spectra, reading them once each.
        Fitted steps keep what they have learned.

        Parameters
        ----------
        recipe : str or Pipeline
            Steps joined by ``|``, such as ``"absorbance | savgol(11, deriv=1) | msc"``.
        y : str, DataArray, array or list of those, optional
            Reference values or classes, given as to ``pls``, for the steps that need them.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.
        variables : hashable or list, optional
            On a Dataset, the variables to treat, for the steps that name none of their own.

        Returns
        -------
        DataArray or Dataset
            The treated spectra, lazy if the input is.

        Examples
        --------
        >>> treated = sx.simulate.apple_leaf().nir.apply("absorbance | snv | savgol(11, deriv=1)")
        >>> treated.attrs["long_name"], treated.attrs["units"]
        ('first derivative of SNV of absorbance', 'nm-1')
        """
        steps = [s.scoped(None, s.variables or variables) for s in Pipeline(recipe)._steps]
        return fit_and_run(steps, self._obj, dim, y)

    @property
    def plot(self) -> PlotMethods:
        """Plots of spectra, cubes and results. They need the ``plot`` extra."""
        from spectrax.plot.plot_methods import PlotMethods

        return PlotMethods(self._obj)

    def _then(self, step: BaseStep, dim: Dim, variables: Variables, y: Any = None) -> Data:
        return fit_and_run([BoundStep(step).scoped(dim, variables)], self._obj, y=y)


xr.register_dataarray_accessor("nir")(NirAccessor)
xr.register_dataset_accessor("nir")(NirAccessor)


@overload
def nir(obj: xr.DataArray) -> NirAccessor[xr.DataArray]: ...
@overload
def nir(obj: xr.Dataset) -> NirAccessor[xr.Dataset]: ...
def nir(obj: xr.DataArray | xr.Dataset) -> NirAccessor[Any]:
    """Give ``obj.nir`` with its type, which editors and type checkers cannot see on the attribute.

    Parameters
    ----------
    obj : DataArray or Dataset
        The spectra.

    Returns
    -------
    NirAccessor
        The accessor.

    Examples
    --------
    >>> sx.nir(xr.DataArray([1.0, 2.0, 3.0], dims="wavelength")).snv().values
    array([-1.,  0.,  1.])
    """
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise ArgumentError(f"nir takes an xarray DataArray or Dataset, got {type(obj).__name__}.")
    return NirAccessor(obj)
