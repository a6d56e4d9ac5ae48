"""How a transfer's "auto" chooses, from the errors of standards that were left out."""

import numpy as np
import pytest
from scipy import stats

from spectrax.pipeline.transfer_fitting import cautious_choice
from tests.transforms.cases import labelled

OFFSET = np.ones((12, 1))


def errors_with(p_value):
    """Errors that a one-sided t-test of their logarithms finds under 1, with this p-value."""
    scatter = 0.2 * stats.zscore(np.arange(12.0), ddof=1)
    logarithms = scatter - stats.t.isf(p_value, 11) * 0.2 / np.sqrt(12)
    assert stats.ttest_1samp(logarithms, 0, alternative="less").pvalue == pytest.approx(p_value)
    return np.exp(logarithms)[:, None]


@pytest.mark.parametrize(
    ("p_value", "methods", "chosen"),
    [(0.045, 1, "better"), (0.055, 1, "offset"), (0.009, 5, "better"), (0.011, 5, "offset")],
)
def test_the_risk_of_5_percent_is_shared_among_the_methods(p_value, methods, chosen):
    worse = dict.fromkeys(range(methods - 1), 2 * OFFSET)
    assert cautious_choice({"offset": OFFSET, **worse, "better": errors_with(p_value)}) == chosen


@pytest.mark.parametrize(("noise", "chosen"), [(0.15, "offset"), (0.03, "slope_bias")])
def test_for_spectra_a_method_must_halve_the_error(noise, chosen):
    """The offset leaves √(0.2² + noise²), and the slope about the noise: 0.6 or 0.15 of that."""
    new, errors = np.random.default_rng(0).normal(size=(2, 60, 40))
    to = 1.2 * new + noise * errors
    assert str(labelled(new).nir.transfer(labelled(to))) == f"transfer({chosen!r})"
