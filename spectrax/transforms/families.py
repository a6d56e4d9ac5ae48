"""All transforms, as the methods that the accessors and `Pipeline` inherit."""

from spectrax.transforms.bands import Bands
from spectrax.transforms.baselines import Baselines
from spectrax.transforms.conversions import Conversions
from spectrax.transforms.custom import Custom
from spectrax.transforms.filters import Filters
from spectrax.transforms.flat_field import FlatField
from spectrax.transforms.msc import ReferenceCorrections
from spectrax.transforms.resampling import Resampling
from spectrax.transforms.scaling import Scaling
from spectrax.transforms.snv import Standardisation
from spectrax.transforms.step import R_co
from spectrax.transforms.vsn import Vsn


class Transforms(
    FlatField[R_co],
    Conversions[R_co],
    Standardisation[R_co],
    ReferenceCorrections[R_co],
    Vsn[R_co],
    Filters[R_co],
    Baselines[R_co],
    Bands[R_co],
    Resampling[R_co],
    Scaling[R_co],
    Custom[R_co],
):
    __slots__ = ()
