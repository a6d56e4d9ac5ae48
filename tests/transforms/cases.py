"""The simulated spectra and the calls that the contract suite runs. A new transform adds a row."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from spectrax.transforms.step import STEPS
from tests.transforms import own

W = np.arange(1000.0, 1400.0, 10.0)


def labelled(values, w=W, units="nm"):
    values = np.asarray(values)
    coords = {"wavelength": ("wavelength", np.asarray(w), {"units": units} if units else {})}
    return xr.DataArray(values, dims=("sample", "wavelength")[-values.ndim :], coords=coords)


def table(samples=12, w=W, seed=0):
    """Two bands on a slope, with a gain, an offset and noise, from about 0.2 to 0.9."""
    rng = np.random.default_rng(seed)
    t = (w - w.min()) / np.ptp(w)
    gain, offset, amount = rng.uniform([0.8, 0, 0], [1.2, 0.1, 0.2], (samples, 3)).T[..., None]
    shape = 0.3 + 0.1 * t + 0.25 * np.exp(-(((t - 0.3) / 0.12) ** 2))
    values = gain * (shape + amount * np.exp(-(((t - 0.75) / 0.06) ** 2))) + offset
    return labelled(values + rng.normal(0, 1e-3, values.shape), w)


def cube():
    """Twelve spectra as a 3 × 4 image, with every kind of label."""
    return xr.DataArray(
        table().values.reshape(3, 4, -1),
        dims=("y", "x", "wavelength"),
        coords={
            "y": ("y", [30.0, 20.0, 10.0], {"units": "m"}),
            "x": ["a", "b", "c", "d"],
            "wavelength": ("wavelength", W, {"units": "nm", "comment": "in air"}),
            "fwhm": ("wavelength", W / 100, {"units": "nm"}),
            "good_band": ("wavelength", W > 1100),
            "height": (("y", "x"), np.arange(12.0).reshape(3, 4), {"units": "cm"}),
            "crs": ((), 0, {"spatial_ref": "local"}),
        },
        name="leaf",
        attrs={"units": "1", "long_name": "signal", "grid_mapping": "crs", "history": "measured"},
    )


class Case(NamedTuple):
    """`bands` is "same", "subset" or "new". A `learns` step reads the data when it is called.

    `local` steps spread a missing band to outputs nearby. `by_position` steps are defined on the
    order of the bands, and `in_units` steps have limits or a result in the coordinate's unit.
    A `dense` step spreads a missing band to all outputs, and one that `needs_y` is given `Y`.
    """

    method: str
    arguments: tuple = ()
    options: dict = {}  # noqa: RUF012
    bands: str = "same"
    learns: bool = False
    local: bool = False
    by_position: bool = False
    in_units: bool = False
    dense: bool = False

    @property
    def needs_y(self):
        return STEPS[self.method].needs_y

    def y_for(self, data):
        if not self.needs_y:
            return None
        return xr.DataArray(Y.reshape(3, 4), dims=("y", "x")) if "y" in data.dims else Y

    def __call__(self, target, **more):
        if self.needs_y and hasattr(target, "nir"):
            more["y"] = self.y_for(target)
        target = target.nir if hasattr(target, "nir") else target
        return getattr(target, self.method)(*self.arguments, **self.options, **more)

    def __str__(self):
        words = [v if isinstance(v, str) else k for k, v in self.options.items()]
        return "-".join([self.method, *words])


def less_mean(spectra, axis):
    return spectra - np.nanmean(spectra, axis=1, keepdims=True)


REFERENCE = table(seed=1).mean("sample")
WEIGHTS = labelled(np.linspace(0, 1, W.size))
Y = (table().sel(wavelength=1290) / table().sel(wavelength=1120)).values
DIFFERENCES = table(2, seed=2) - table(2, seed=3)
TARGETS = np.arange(1015.0, 1390.0, 15.0).tolist()

CASES = [
    Case("flat_field", (REFERENCE + 1, REFERENCE / 10)),
    Case("absorbance"),
    Case("reflectance"),
    Case("kubelka_munk"),
    Case("snv"),
    Case("snv", options={"weights": WEIGHTS}),
    Case("detrend"),
    Case("detrend", options={"order": 4, "weights": WEIGHTS}),
    Case("snv_detrend"),
    Case("rnv"),
    *(Case("normalize", options={"norm": norm}) for norm in ("l1", "l2", "max", "minmax")),
    Case("normalize", options={"norm": "area"}, in_units=True),
    Case("msc", learns=True),
    Case("msc", options={"reference": "median"}, learns=True),
    Case("msc", options={"reference": REFERENCE, "weights": WEIGHTS}),
    Case("emsc", learns=True),
    Case("emsc", options={"reference": REFERENCE, "interferents": np.sin(WEIGHTS * 20)}),
    Case("pqn", learns=True),
    Case("pqn", options={"reference": REFERENCE}),
    Case("vsn", options={"tol": 0.01, "pairs": 30, "draws": 30}, learns=True),
    Case("vsn", options={"tol": 0.01, "order": 1, "pairs": 30, "draws": 60}, learns=True),
    Case("moving_average", (5,), bands="subset", local=True),
    Case("moving_average", (4,), {"edge": "fit"}, bands="new", local=True),
    Case("savgol", (7,), bands="subset", local=True),
    Case("savgol", (7,), {"deriv": 2, "edge": "fit"}, local=True, in_units=True),
    Case("difference", bands="new", local=True, by_position=True),
    Case("gap_derivative", (1, 3, 2), bands="subset", local=True, in_units=True),
    Case("savgol", (7,), {"deriv": 1, "edge": "nearest"}, local=True, in_units=True),
    Case("moving_average", (4,), {"edge": "mirror"}, bands="new", local=True),
    Case("median_filter", (5,), bands="subset", local=True),
    Case("median_filter", (5,), {"edge": "mirror"}, local=True),
    Case("whittaker", (10,)),
    Case("whittaker", (10,), {"order": 3, "split_gaps": False}),
    Case("despike"),
    Case("remove_continuum"),
    Case("remove_continuum", options={"kind": "absorbance", "interpolation": "cubic"}),
    Case("continuum"),
    Case("remove_baseline"),
    Case("remove_baseline", options={"method": "poly", "poly_order": 2}),
    Case("remove_baseline", options={"method": "asls", "weights": WEIGHTS}),
    *(Case("remove_baseline", options={"method": m, "lam": 100}) for m in ("arpls", "airpls")),
    Case("splice_correction", ((1100, 1290), 4), in_units=True),
    Case("crop", (1050, 1300), bands="subset", in_units=True),
    Case("drop_bands", ((1050, 1100), (1297, 1313)), bands="subset", in_units=True),
    Case("bin", (3,), bands="new", local=True, by_position=True),
    Case("resample", (TARGETS,), bands="new", local=True, in_units=True),
    Case("resample", (TARGETS,), {"method": "linear"}, bands="new", local=True, in_units=True),
    Case("resample_fwhm", (TARGETS, 20), bands="new", local=True, in_units=True),
    Case("convert_axis", ("um",), bands="new"),
    Case("center", learns=True),
    Case("scale", learns=True),
    Case("autoscale", learns=True),
    Case("block_scale", learns=True),
    Case("block_norm", learns=True),
    Case("epo", (DIFFERENCES, 2), dense=True),
    Case("osc", (2,), learns=True, dense=True),
    Case("select_bands", options={"intervals": 4, "n_components": 2}, bands="subset", learns=True),
    *(
        Case("select_bands", options={"method": method}, bands="subset", learns=True)
        for method in ("cars", "covsel", "vip")
    ),
    Case("map", (less_mean,)),
    Case(own.Ratio.name, (REFERENCE,)),
    Case(own.Pareto.name, learns=True),
]
