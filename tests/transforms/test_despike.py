"""Spikes go, and nothing else changes. The spectra are simulated, unless a test says otherwise."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.support import PUBLIC, needs_public_files
from tests.transforms.cases import labelled
from tests.transforms.scans import textured_scene

T = np.arange(200.0)
NOISE = np.random.default_rng(0).normal(size=(200, T.size))
WAVE = np.sin(T / 25)
# Every place from one band's centre to the next.
FROM_CENTRE = T - np.linspace(100, 101, 200)[:, None]


def despiked(values, w=T, **options):
    return labelled(values, w).nir.despike(**options).values


def gaussian(fwhm):
    return 0.5 ** ((2 * FROM_CENTRE / fwhm) ** 2)


CLEAN = {
    "noise": NOISE,
    "noise that grows": NOISE * (1 + 20 * np.exp(-(((T - 120) / 30) ** 2))),
    "constant": 0 * T + 0.3,
    "line": 0.1 + T / 3,
    "wave": WAVE,
    "band 1 wide": gaussian(1),
    "band 1 wide, in noise": NOISE + 1000 * gaussian(1),
    "band 2 wide, in noise": NOISE + np.geomspace(3, 1000, 200)[:, None] * gaussian(2),
    "dip 1.5 wide": WAVE - gaussian(1.5),
    "band at each end": np.exp(-(T**2)) + np.exp(-((T - 199) ** 2) / 2),
    "lorentzian": 1 / (1 + (2 * FROM_CENTRE / 1.5) ** 2),
    "triangle": np.maximum(0, 2 - np.abs(FROM_CENTRE)),
    "steps": WAVE + (T > 50) - 3 * (T > 120) + NOISE / 1000,
    "step with a band halfway": np.clip(FROM_CENTRE, 0, 1),
    "steep edge": np.tanh(FROM_CENTRE * 2),
    "steep ends": np.exp(-T) + np.exp(2 * (T - 199)),
    "repeated values on a slope": np.where(np.isin(T, [0, 90]), T + 1, T),
    "two bands wide": NOISE + 50 * np.isin(T, [70, 71]),
    "one count": np.uint8(T == 80),
    "counts": np.round(20 + 2 * WAVE + NOISE / 10).astype("u1"),
    "dark counts, scaled": np.round(3 + NOISE / 3.5) / 255,
    "logarithm of counts": np.log(np.round(20 + 15 * WAVE + NOISE / 10)),
    "logarithm of dark and bright counts": np.log(5 + 200 * (T > 120) + (T % 30 == 20)),
    "last digit": 1 + (T == 80) * 2e-16 + (T == 30) * 1e-15,
}


@pytest.mark.parametrize("name", CLEAN)
def test_spectra_without_spikes_are_unchanged(name):
    for values in (CLEAN[name], CLEAN[name].astype("f4")):
        assert_array_equal(despiked(values), values)


@pytest.mark.parametrize("height", [40, -40, 1e30])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_spike_in_any_band_goes_and_nothing_else_changes(height, dtype):
    clean, spike = (30 * WAVE + NOISE).astype(dtype), np.eye(T.size, dtype=bool)
    result = despiked(np.where(spike, clean + height, clean))
    assert_array_equal(result[~spike], clean[~spike])
    assert_allclose(result[spike], 30 * WAVE, atol=5)


@pytest.mark.parametrize("direction", [1, -1])
def test_spikes_move_onto_the_line_on_the_true_axis(direction):
    w = np.cumsum(np.random.default_rng(1).uniform(1, 3, 200))[::direction]
    line = 5 + w / 100
    spiked = line.copy()
    spiked[[0, 40, 43, 54, 90, 95, 199]] += [3, 2, -2, 2, 1e4, 1, -4]
    assert_allclose(despiked(spiked, w), line, rtol=1e-12)


def test_spikes_on_a_flat_spectrum_on_a_peak_and_beside_real_features():
    assert_array_equal(despiked(1 + 9.0 * (T == 50)), 1)
    assert_array_equal(despiked(np.uint8(10 + 200 * (T == 50))), 10)
    real = gaussian(2)[0] + (T > 150) + np.exp(-(((T - 40) / 10) ** 2)) + NOISE[0] / 1000
    spiked = real + 0.3 * np.isin(T, [40, 80, 145])
    assert_array_equal(np.flatnonzero(despiked(spiked) != spiked), [40, 80, 145])
    assert_allclose(despiked(spiked), real, atol=0.02)


@pytest.mark.filterwarnings("ignore:despike replaced the band at 100")
def test_the_threshold_counts_standard_deviations_of_the_residual():
    spiked = NOISE + 12 * np.sqrt(1.5) * (T == 100)

    def share(threshold):
        return (despiked(spiked, threshold=threshold) != spiked)[:, 100].mean()

    assert share(6) > 0.97
    assert 0.2 < share(11) < 0.8
    assert share(20) == 0


def test_missing_bands_and_gaps():
    line = 5 + T / 100
    spiked = np.where(T == 51, np.inf, line + (T == 50))
    assert_allclose(despiked(spiked), np.where(T == 51, np.nan, line))
    # Across a gap the level differs, so only the bands on its own side can mend a spike.
    two, hole = line + 3 * (T > 100), (T >= 100) & (T < 110)
    spiked = two + np.isin(T, [99, 110])
    assert_allclose(despiked(spiked[~hole], T[~hole]), two[~hole])
    assert_allclose(despiked(np.where(hole, np.nan, spiked)), np.where(hole, np.nan, two))


def test_too_few_bands():
    with pytest.raises(sx.ArgumentError, match="at least 12 bands, but the spectra have 11"):
        despiked(T[:11], T[:11])
    with pytest.raises(sx.ArgumentError, match="Sort the bands"):
        despiked(T, np.random.default_rng(0).permutation(T))
    with pytest.warns(sx.SpectraxWarning, match="10 of 30 bands lie in shorter"):
        despiked(T[:30], np.r_[T[:20], T[100:110]])


@needs_public_files
@pytest.mark.parametrize(
    "name", ["nirsoil", "calibration/corn", "calibration/gasoline", "calibration/tecator"]
)
def test_real_spectra_are_unchanged_and_lose_added_spikes(name):
    data = xr.load_dataset(PUBLIC / f"{name}.nc")
    spectra = data["m5" if "corn" in name else "absorbance"]
    assert_array_equal(spectra.nir.despike(), spectra)
    rng, span = np.random.default_rng(0), np.ptp(spectra.values, axis=1, keepdims=True)
    spike = np.arange(spectra.shape[1]) == rng.integers(spectra.shape[1], size=span.shape)
    error = (spectra + spike * span * rng.choice([-0.3, 0.3], span.shape)).nir.despike() - spectra
    assert (abs(error) < 0.03 * span).all()


@pytest.mark.parametrize("chunks", [None, {"y": 1}, {"y": 7, "x": 9}])
@pytest.mark.parametrize("columns", [40, 8])
def test_despike_does_not_silently_take_one_band_from_many_pixels(chunks, columns):
    scene = textured_scene(size=40)
    scene[:, :columns, 20] *= 0.6  # the oxygen line
    with pytest.warns(sx.SpectraxWarning, match="band at 752.941 in many spectra") as caught:
        (scene.chunk(chunks) if chunks else scene).nir.despike().compute()
    assert len({str(warning.message) for warning in caught}) == 1


def test_scattered_spikes_and_a_hot_element_go_without_a_warning():
    scene = textured_scene(size=40)
    spiked = scene + (np.random.default_rng(0).random(scene.shape) < 0.01)
    spiked[:, 5, 60] += 1
    for cube in (spiked, spiked.chunk(y=1)):
        assert (cube.nir.despike() != spiked)[:, 5, 60].mean() > 0.8
