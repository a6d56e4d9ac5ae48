"""All steps, as the methods that the accessors and `Pipeline` inherit."""

from typing import TYPE_CHECKING, Any

from spectrax.transforms.band_selection import BandSelection
from spectrax.transforms.bands import Bands
from spectrax.transforms.baselines import Baselines
from spectrax.transforms.clean_up import CleanUp
from spectrax.transforms.conversions import Conversions
from spectrax.transforms.filters import Filters
from spectrax.transforms.flat_field import References
from spectrax.transforms.msc import ReferenceCorrections
from spectrax.transforms.orthogonal import Projections
from spectrax.transforms.plugins import find_step
from spectrax.transforms.registry import STEPS, R_co, method_of
from spectrax.transforms.resampling import Resampling
from spectrax.transforms.scaling import Scaling
from spectrax.transforms.snv import Standardisation
from spectrax.transforms.user_steps import OwnSteps
from spectrax.transforms.vsn import VariableSorting


class Transforms(
    Conversions[R_co],
    References[R_co],
    CleanUp[R_co],
    Standardisation[R_co],
    ReferenceCorrections[R_co],
    VariableSorting[R_co],
    Filters[R_co],
    Baselines[R_co],
    Projections[R_co],
    Bands[R_co],
    BandSelection[R_co],
    Resampling[R_co],
    Scaling[R_co],
    OwnSteps[R_co],
):
    __slots__ = ()

    if not TYPE_CHECKING:  # or type checkers would accept any misspelt method

        def __getattr__(self, name: str) -> Any:
            """Users' own steps."""
            kind = None if name.startswith("_") else find_step(name, rescan=False)
            if kind is None:
                return object.__getattribute__(self, name)
            return method_of(kind).__get__(self)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *STEPS})
