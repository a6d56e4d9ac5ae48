"""The memory and time that each further kind of model takes to map a lazy cube."""

from tests.benchmarks.harness import Figure, run_python

CALLS = {
    "local_pls": "local_pls(y",
    "kernel_ridge": "kernel_ridge(y",
    "lda": "lda('scab'",
    "simca": "simca('scab', 5",
    "estimator": "estimator(SVC(C=100), 'scab'",
}
SCRIPT = """
import spectrax as sx
from sklearn.svm import SVC
leaf = sx.simulate.apple_leaf({small}, {small})
pixels = leaf.nir.take(leaf.leaf).compute()
y = pixels.scab.astype(float).rename("y_value")
model = pixels.nir.{call}, cv=None, preprocess="snv")
model.apply(sx.simulate.apple_leaf({side}, {side})).compute()
"""


def run(quick=False, side=1024):
    small, side = (20, 20) if quick else (40, side)
    for kind, call in CALLS.items():
        seconds, peak = run_python("-c", SCRIPT.format(small=small, side=side, call=call))
        job = f"{kind}: fit, and map a lazy {side:,} × {side:,} × 256 leaf with T² and Q"
        yield Figure(job, "peak memory, MiB", peak, at_most=600)
        yield Figure(job, "seconds", seconds)
