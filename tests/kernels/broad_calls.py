"""Run as a module: calls of every kind, then what they compiled and the types never declared."""

import doctest
import json
import warnings

import numba
import numpy as np
import xarray as xr
from numba.core import event

import spectrax as sx
from spectrax.kernels.jit import Kernel
from tests.models.cases import GUARDED, KINDS, fit, fit_guarded, mixtures
from tests.transforms.cases import CASES, cube, table


def transforms(dtype):
    spectra = table().astype(dtype)
    for case in CASES:
        case(spectra)
        # In a pipeline, a step reads or writes float64 whatever the spectra are.
        for pipeline in case(sx.Pipeline()).scale(), case(sx.Pipeline().kubelka_munk()):
            pipeline.fit(spectra, case.y_for(spectra)).transform(spectra)
    long = sx.simulate.forage(5).astype(dtype)
    for recipe in "snv | detrend | savgol(11)", "absorbance | detrend | savgol(11) | snv":
        long.nir.apply(recipe)
        long.chunk(sample=2).nir.apply(recipe).compute()


def layouts():
    counts = cube() * 200
    for dtype in "u1", "i1", "i2", "u2", ">u2", "i4", "u4", "i8", "f2", "f4", "f8":
        for order in ("wavelength", "y", "x"), ("y", "wavelength", "x"), ("y", "x", "wavelength"):
            stored = counts.transpose(*order)
            stored.copy(data=np.array(stored, dtype, order="C")).nir.snv()


def models_and_sampling(dtype):
    spectra = mixtures().astype(dtype)
    for model in [fit(k, spectra) for k in KINDS] + [fit_guarded(k, spectra) for k in GUARDED]:
        getattr(model, "predict", model.transform)(spectra)
        model.outliers(spectra)
    for name in "kennard_stone", "duplex", "naes", "honigs":
        getattr(spectra.nir, name)(5)
    spectra.nir.spxy("a", 5), spectra.nir.shenk_west(pcs=3), spectra.nir.puchwein(pcs=3)
    spectra.nir.trend(), spectra.nir.correlation("a")


def examples():
    """The example of each method, so that a new method is covered without being named here."""
    for name in dir(sx.NirAccessor):
        if not name.startswith("_") and name not in ("calibrate", "explore"):  # slow; a widget
            names = {"np": np, "xr": xr, "sx": sx}
            for example in doctest.DocTestParser().get_examples(
                getattr(sx.NirAccessor, name).__doc__ or ""
            ):
                if not example.exc_msg and not example.options.get(doctest.SKIP):
                    exec(example.source, names)


def main():
    called, undeclared, choose = set(), set(), Kernel.declared_for

    def watched(kernel, arguments):
        called.add(kernel.__name__)
        if not (types := choose(kernel, arguments)):
            undeclared.add(f"{kernel.__name__}{numba.typeof(arguments)}")
        return types

    Kernel.declared_for = watched
    warnings.simplefilter("ignore")
    with event.install_recorder("numba:compile") as recorder:
        for dtype in "f4", "f8":
            transforms(dtype)
            models_and_sampling(dtype)
        layouts()
        examples()
    compiled = {record.data["dispatcher"].__name__ for _, record in recorder.buffer}
    found = {"called": called, "undeclared": undeclared, "compiled": compiled}
    print(json.dumps({key: sorted(names) for key, names in found.items()}))


if __name__ == "__main__":
    main()
