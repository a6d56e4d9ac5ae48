"""All steps, as the methods that the accessors and `Pipeline` inherit."""

from typing import TYPE_CHECKING, Any

from spectrax.transforms.band_selection import SelectBands
from spectrax.transforms.bands import Bin, ConvertAxis, Crop, DropBands
from spectrax.transforms.baselines import (
    Continuum,
    RemoveBaseline,
    RemoveContinuum,
    SpliceCorrection,
)
from spectrax.transforms.conversions import Absorbance, KubelkaMunk, Reflectance
from spectrax.transforms.detector import Destripe, RepairPixels
from spectrax.transforms.filters import (
    Despike,
    Difference,
    GapDerivative,
    MedianFilter,
    MovingAverage,
    Savgol,
    Whittaker,
)
from spectrax.transforms.flat_field import FlatField, Panel
from spectrax.transforms.msc import Emsc, Msc, Pqn
from spectrax.transforms.orthogonal import Epo, Osc
from spectrax.transforms.resampling import Resample, ResampleFwhm
from spectrax.transforms.scaling import Autoscale, BlockNorm, BlockScale, Center, Scale
from spectrax.transforms.snv import Detrend, Normalize, Rnv, Snv, SnvDetrend
from spectrax.transforms.spatial import SpatialFilter
from spectrax.transforms.step import STEPS, R_co, StepTaker, as_method, method_of
from spectrax.transforms.user_steps import Map, find_step
from spectrax.transforms.vsn import Vsn


class Transforms(StepTaker[R_co]):
    """A line here makes a step a method, and makes it known to recipes and saved files."""

    __slots__ = ()

    flat_field = as_method(FlatField)
    panel = as_method(Panel)
    repair_pixels = as_method(RepairPixels)
    destripe = as_method(Destripe)
    absorbance = as_method(Absorbance)
    reflectance = as_method(Reflectance)
    kubelka_munk = as_method(KubelkaMunk)

    snv = as_method(Snv)
    detrend = as_method(Detrend)
    snv_detrend = as_method(SnvDetrend)
    rnv = as_method(Rnv)
    normalize = as_method(Normalize)
    msc = as_method(Msc)
    emsc = as_method(Emsc)
    pqn = as_method(Pqn)
    vsn = as_method(Vsn)

    moving_average = as_method(MovingAverage)
    savgol = as_method(Savgol)
    difference = as_method(Difference)
    gap_derivative = as_method(GapDerivative)
    median_filter = as_method(MedianFilter)
    whittaker = as_method(Whittaker)
    despike = as_method(Despike)
    spatial_filter = as_method(SpatialFilter)

    remove_continuum = as_method(RemoveContinuum)
    continuum = as_method(Continuum)
    remove_baseline = as_method(RemoveBaseline)
    splice_correction = as_method(SpliceCorrection)

    epo = as_method(Epo)
    osc = as_method(Osc)

    crop = as_method(Crop)
    drop_bands = as_method(DropBands)
    bin = as_method(Bin)
    convert_axis = as_method(ConvertAxis)
    select_bands = as_method(SelectBands)
    resample = as_method(Resample)
    resample_fwhm = as_method(ResampleFwhm)

    center = as_method(Center)
    scale = as_method(Scale)
    autoscale = as_method(Autoscale)
    block_scale = as_method(BlockScale)
    block_norm = as_method(BlockNorm)

    map = as_method(Map)

    if not TYPE_CHECKING:  # or type checkers would accept any misspelt method

        def __getattr__(self, name: str) -> Any:
            """Users' own steps."""
            kind = None if name.startswith("_") else find_step(name, rescan=False)
            if kind is None:
                return object.__getattribute__(self, name)
            return method_of(kind).__get__(self)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *STEPS})
