"""How `spectral_angle` and `unmix` take in their known spectra, and label their results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.imaging.mixed_scenes import NAMES, endmembers, scene
from tests.support import computes_at_most

CUBE, PURE = scene(), endmembers()
REGIONS = {
    "west": {"x": (500, 530), "y": (3900, 4000)},
    "east": {"x": (600, 660), "y": (3800, 3900)},
}
NUMBERS = [1, 2, 3, 4]
pytestmark = pytest.mark.parametrize(
    ("method", "noun"), [("spectral_angle", "reference"), ("unmix", "endmember")]
)


def run(method, spectra, known, **options):
    return getattr(spectra.nir, method)(known, **options)


@pytest.mark.parametrize(
    ("known", "dim", "names"),
    [
        (PURE.T[::-1], "material", NAMES),
        (PURE.nir.convert_axis("cm-1"), "material", NAMES),
        (PURE.chunk(material=1), "material", NAMES),
        (PURE.to_dataset(), "material", NAMES),
        (PURE.drop_vars("material"), "material", NUMBERS),
        (PURE.rename(material="x"), None, NAMES),
        (PURE.to_dataset("material"), None, NAMES),
        ({name: PURE.sel(material=name)[::-1] for name in NAMES}, None, NAMES),
        (list(PURE), None, NAMES),
        (list(PURE.drop_vars("material")), None, NUMBERS),
        (PURE.to_pandas().iloc[:, ::-1], None, NAMES),
        (PURE.to_pandas().T.iloc[::-1], None, NAMES),
        (pd.DataFrame(PURE.values), None, NUMBERS),
        (PURE.values, None, NUMBERS),
        (PURE.values.tolist(), None, NUMBERS),
    ],
)
def test_every_form_is_matched_by_coordinate_and_keeps_its_names(method, noun, known, dim, names):
    found = run(method, CUBE, known)
    assert found.dims == ("y", "x", dim or noun)
    assert found[dim or noun].values.tolist() == names
    assert_allclose(found, run(method, CUBE, PURE), atol=1e-12)


def test_pixels_of_the_cube_as_the_known_spectra(method, noun):
    rows, columns = (xr.DataArray(v, dims="sample") for v in ([0, 9, 20], [3, 16, 8]))
    picked = CUBE.isel(y=rows, x=columns).assign_coords(kind=("sample", ["c", "a", "b"]))
    found = run(method, CUBE, picked)
    assert_array_equal(found[noun], ["c", "a", "b"])
    xr.testing.assert_identical(found.x, CUBE.x)
    own = run(method, picked, picked)
    assert own.dims == ("sample", noun)
    assert_allclose(np.diag(own), float(method == "unmix"), atol=1e-14)


@pytest.mark.parametrize("chunks", [{"y": 5}, {"y": 1, "x": 6, "wavelength": 7}])
def test_lazy_in_any_chunks_and_order(method, noun, chunks):
    with computes_at_most(0):
        lazy = run(method, CUBE.transpose("x", "wavelength", "y").chunk(chunks), PURE)
    assert lazy.dims == ("x", "y", "material")
    xr.testing.assert_identical(lazy.transpose("y", "x", ...).compute(), run(method, CUBE, PURE))


def test_from_named_regions_to_a_table_of_objects(method, noun):
    labels = CUBE.nir.regions(REGIONS)
    found = run(method, CUBE, CUBE.nir.per_object(labels))
    assert found[noun].values.tolist() == list(REGIONS)
    assert found.nir.per_object(labels).dims == ("sample", noun)


def test_datasets_single_spectra_and_no_spectra(method, noun):
    expected = run(method, CUBE, PURE)
    both = xr.Dataset({"a": CUBE, "b": 2 * CUBE})
    xr.testing.assert_identical(run(method, both, PURE, variable="a"), expected)
    xr.testing.assert_identical(run(method, CUBE[2, 3], PURE), expected[2, 3])
    assert run(method, CUBE[:0], PURE).shape == (0, 17, 4)


@pytest.mark.parametrize("suffix", ["nc", "zarr", "hdr", "tif", "csv"])
def test_results_keep_their_map_and_can_be_saved(method, noun, suffix, tmp_path):
    found, path = run(method, CUBE.chunk(y=9), PURE), tmp_path / f"result.{suffix}"
    assert found.attrs["grid_mapping"] == "crs"
    assert set(found.coords) == {"y", "x", "crs", "material"}
    sx.save(found, path)
    if suffix == "csv":
        table = pd.read_csv(path)
        assert_allclose(
            table[[c for c in table if "soil" in c]].squeeze(), found[..., 1].data.ravel()
        )
    elif suffix in ("nc", "zarr"):
        xr.testing.assert_equal(xr.open_dataset(path, decode_coords="all")[found.name], found)
    else:
        again = sx.open_spectra(path)
        assert_allclose(again, found)
        assert_allclose(again.x, CUBE.x)
        assert again.band_name.values.tolist() == [f"{found.name} {name}" for name in NAMES]


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (PURE[:, 1:], "bands of the {}s .29 bands.*same bands with crop or resample"),
        (PURE.assign_coords(wavelength=PURE.wavelength + 1), "Only in the {}s: 401"),
        (PURE.values.T, "bands of the {}s .4 bands"),
        ({"a": PURE[0], "b": PURE[1, 1:]}, "bands of the {}s"),
        ({"a": PURE}, "Each {} must be one spectrum"),
        (CUBE, "{}s must be a table"),
        ({}, "no spectra"),
        ("leaf", "must be a spectrum"),
    ],
)
def test_what_is_refused(method, noun, known, message):
    with pytest.raises(sx.SpectraxError, match=message.format(noun)):
        run(method, CUBE.chunk(), known)
