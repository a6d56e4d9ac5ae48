"""Every transform against its fastest peer and a plain copy, in each layout."""

from functools import partial
from typing import NamedTuple

import numpy as np
from chemotools import baseline, derivative, scale, scatter, smooth
from scipy.ndimage import uniform_filter1d
from spectral.algorithms.continuum import remove_continuum, spectral_continuum

from tests import plain
from tests.benchmarks.data import CHAIN, assert_same, leaf_table
from tests.benchmarks.harness import best_times
from tests.benchmarks.headline import numpy_chain

HEADER = [
    "Transform",
    "Fastest peer",
    "× as fast",
    "× the copy",
    "Target",
    "float64",
    "Bands first",
    "Masked",
    "10 × the size",
]
TARGETS = np.arange(1010.0, 2495.0, 12.0)


class Job(NamedTuple):
    """A recipe and its peers, functions of (x, w). `slow` peers run on a hundredth of the rows.

    It must beat the peers threefold or cost at most 1.5 copies, and never more than `most_copies`.
    """

    recipe: str
    peers: dict
    slow: bool = False
    label: str = ""
    most_copies: float = np.inf


def chemotools(estimator, trim=0, factor=lambda w: 1):
    def run(x, w):
        result = estimator.fit_transform(x)[:, trim : x.shape[1] - trim]
        return result if factor(w) == 1 else result * factor(w)

    return {"chemotools": run}


def numpy(function, *arguments, **options):
    return {"NumPy/SciPy": lambda x, w: function(x, w, *arguments, **options)}


def _mean(x):
    return x.mean(0, dtype=float).astype(x.dtype)


def _sd(x):
    return np.sqrt(np.mean((x - _mean(x)) ** 2, axis=0, dtype=float) * len(x) / (len(x) - 1))


def _block_norm(x, w):
    return x / float(np.sqrt(np.einsum("ij,ij->i", x, x).sum(dtype=float)))


def _bin_by_reshape(x, w):
    return x.reshape(len(x), -1, 4).mean(-1)


JOBS = [
    Job("flat_field(0.9, 0.01)", numpy(lambda x, w: (x - 0.01) / (0.9 - 0.01)), label="flat_field"),
    Job("absorbance", numpy(lambda x, w: -np.log10(x))),
    Job("reflectance", numpy(lambda x, w: 10**-x)),
    Job("kubelka_munk", numpy(lambda x, w: (1 - x) ** 2 / (2 * x))),
    Job(
        "snv(ddof=0)",
        numpy(plain.snv, 0) | chemotools(scatter.StandardNormalVariate()),
        label="snv",
    ),
    Job("detrend", numpy(plain.detrend) | chemotools(baseline.PolynomialCorrection(2))),
    Job("msc", numpy(plain.msc) | chemotools(scatter.MultiplicativeScatterCorrection())),
    Job("emsc", numpy(plain.emsc) | chemotools(scatter.ExtendedMultiplicativeScatterCorrection())),
    Job("rnv", numpy(plain.rnv), most_copies=4.5),
    Job("pqn('mean')", numpy(lambda x, w: plain.pqn(x, w, _mean(x)))),
    Job("normalize", numpy(plain.normalize) | chemotools(scale.NormScaler())),
    Job("normalize('minmax')", numpy(plain.normalize, "minmax") | chemotools(scale.MinMaxScaler())),
    Job("normalize('area')", numpy(plain.normalize, "area")),
    Job(
        "moving_average(11)",
        numpy(lambda x, w: uniform_filter1d(x, 11)[:, 5:-5]) | chemotools(smooth.MeanFilter(11), 5),
    ),
    Job(
        "savgol(11, deriv=1)",
        numpy(plain.savgol, 11, deriv=1)
        | chemotools(derivative.SavitzkyGolay(11, 2), 5, lambda w: 1 / (w[1] - w[0])),
    ),
    Job("difference", numpy(plain.difference)),
    Job(
        "gap_derivative(gap=5, segment=5)",
        numpy(
            lambda x, w: (
                plain.difference(uniform_filter1d(x, 5)[:, 2:-2], w, 1, 10)
                / float(10 * (w[1] - w[0]))
            )
        ),
    ),
    Job("remove_continuum", {"Spectral Python": remove_continuum}, slow=True, most_copies=5.5),
    Job(
        "remove_baseline",
        {"Spectral Python": lambda x, w: x + spectral_continuum(-x, w)}
        | chemotools(baseline.RubberbandCorrection()),
        slow=True,
    ),
    Job(
        "splice_correction((1400, 1900))",
        numpy(plain.splice_correction, (1400, 1900)),
        label="splice_correction",
    ),
    Job("crop(1100, 2400)", numpy(lambda x, w: x[:, 17:239].copy()), label="crop"),
    Job(
        "drop_bands((1350, 1450))",
        numpy(lambda x, w: np.hstack([x[:, :60], x[:, 77:]])),
        label="drop_bands",
    ),
    Job("bin(4)", numpy(plain.bin_means, 4) | {"NumPy": _bin_by_reshape}),
    Job(
        "resample(range(1010, 2495, 12))",
        numpy(plain.resample, TARGETS),
        label="resample",
        most_copies=8,
    ),
    Job(
        "resample(range(1010, 2495, 12), 'linear')",
        numpy(plain.resample, TARGETS, "linear"),
        label="resample, linear",
    ),
    Job(
        "resample_fwhm(range(1010, 2495, 12), 20)",
        numpy(plain.resample_fwhm, TARGETS, 20),
        label="resample_fwhm",
    ),
    Job("center", numpy(lambda x, w: x - _mean(x))),
    Job("autoscale", numpy(lambda x, w: (x - _mean(x)) / _sd(x).astype(x.dtype))),
    Job("block_norm", numpy(_block_norm)),
    Job(CHAIN, numpy(numpy_chain), label="the chain", most_copies=1.5),
]


def run(quick=False, only=""):
    table = leaf_table(1000 if quick else 200_000)
    masked = table.copy()
    masked.values[np.arange(len(table)) % 100 < 25] = np.nan
    masked.values[:, 60:77] = masked.values[:, 140:160] = np.nan
    large = table.isel(sample=np.tile(np.arange(len(table)), 10))
    large = large.copy(data=np.ascontiguousarray(large.values))
    bands_first = table.T.copy(data=np.ascontiguousarray(table.values.T))
    for job in JOBS:
        if only in job.recipe:
            row = _against_peers(job, table)
            variants = (table.astype("f8"), bands_first, masked, large)
            yield [*row, *(f"{_over_copy(job, data):.2f}" for data in variants)]


def _against_peers(job, table):
    share = 100 if job.slow else 1
    x, w = table.values[::share], table.wavelength.values
    ours = partial(table.nir.apply, job.recipe)
    expected = ours()[::share]
    for name, peer in job.peers.items():
        assert_same(expected, peer(x.astype("f8"), w), f"{job.recipe} and {name}")
    del expected
    peers = [partial(peer, x, w) for peer in job.peers.values()]
    mine, copy, *theirs = best_times(ours, table.values.copy, *peers, rounds=9, budget=1)
    speed, cost = share * min(theirs) / mine, mine / copy
    fastest = list(job.peers)[np.argmin(theirs)]
    met = "met" if (speed >= 3 or cost <= 1.5) and cost <= job.most_copies else "**missed**"
    return [f"`{job.label or job.recipe}`", fastest, f"{speed:.1f}", f"{cost:.2f}", met]


def _over_copy(job, data):
    ours = partial(data.nir.apply, job.recipe)
    data.isel(sample=slice(1000)).nir.apply(job.recipe)  # compiles
    # Not in turns: a virtual machine is slow to hand back gigabytes that another job has freed.
    (mine,), (copy,) = (best_times(run, rounds=7, budget=3) for run in (ours, data.values.copy))
    return mine / copy
