"""CSV output: pandas and the csv module read it, and open_spectra gets it back."""

import csv
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spectrax as sx
from spectrax.io.tables import writer
from tests.io.tables.support import W, X, in_rows, opened

TEXTS = [
    "=1+1",
    "<b>",
    "007",
    "12",
    "+cmd",
    "-3",
    "@x",
    "'=1",
    "'",
    " a ",
    "",
    "NA",
    'a,"b";\tc',
    "two\r\nlines",
    "é☃",
    "\t=1",
    " =1",
    "True",
]


def table(values=X, centres=W, units="nm", **coords):
    axis = "wavenumber" if units == "cm-1" else "wavelength"
    coords = {name: ("sample", column) for name, column in coords.items()}
    coords[axis] = (axis, centres, {"units": units} if units else {})
    return xr.DataArray(values, dims=("sample", axis), coords=coords, name="spectra")


def again(obj, path, **options):
    sx.save(obj, path)
    spectra = sx.open_spectra(path, **options)
    del spectra.attrs["read_as"]
    return spectra


@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_everything_reads_back(tmp_path, name):
    values = np.random.default_rng(0).normal(size=X.shape)
    values[-1], values[0, :2] = np.nan, (np.inf, 1e-300)
    spectra = table(
        values,
        1e7 / W,
        "cm-1",
        sample=["1", "2", "2", "4"],
        ID=[1.5, 1e-7, 3.0, 4.0],
        count=[1, 2, 3, -4],
        dry=[True, False, True, True],
        fat=[1.0, np.nan, 3.0, 4.0],
        day=pd.date_range("2024-05-02", periods=4),
        **{"2020": [1, 2, 3, 4], "size [raw]": [1, 2, 3, 4], "=name": list("abcd")},
    ).assign_attrs(units="%")
    spectra.fat.attrs["units"] = "g/kg"
    xr.testing.assert_identical(again(spectra, tmp_path / name), spectra)


def test_text_stays_text(tmp_path):
    spectra = table(np.ones((len(TEXTS), 40)), sample=TEXTS, note=TEXTS[::-1])
    xr.testing.assert_identical(again(spectra, tmp_path / "out.csv"), spectra)
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[1:3]] == ["'=1+1", "<b>"]
    assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)


@pytest.mark.parametrize("text", TEXTS)
def test_each_text_by_itself(tmp_path, text):
    found = again(table(X[:1], sample=[text]), tmp_path / "out.csv")
    assert found["sample"].values.tolist() == [text]


@pytest.mark.parametrize(
    ("centres", "units"),
    [
        ([1450.0], "nm"),
        ([1.0, 2.0], "um"),
        ([1.0, 2, 7, 20], None),
        (W * 1e-9, "m"),
        (W / 1000, "um"),
        (W, "GHz"),
        (W * 10, "angstrom"),
        (np.r_[W, 2020], "nm"),
        (np.r_[W[:20], W[20:] - 7], "nm"),
        (W[::-1], "nm"),
    ],
)
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("value_units", [None, "1", "W m-2 sr-1 nm-1"])
def test_axes_and_units_read_back(tmp_path, centres, units, count, value_units):
    spectra = table(np.resize(X, (count, len(centres))), centres, units)
    if len(centres) == 1:
        spectra["sample"] = range(count)
    spectra.attrs = {"units": value_units} if value_units else {}
    xr.testing.assert_identical(again(spectra, tmp_path / "out.csv"), spectra)


def test_a_guessed_unit_stays_a_guess(tmp_path):
    spectra = opened(tmp_path, in_rows())
    del spectra.attrs["read_as"]
    xr.testing.assert_identical(again(spectra, tmp_path / "out.csv"), spectra)
    assert (tmp_path / "out.csv").read_text().startswith("ID,1100,1102,")


@pytest.mark.parametrize("coords", [{}, {"band": np.arange(5, 45)}])
def test_bands_with_no_axis(tmp_path, coords):
    spectra = xr.DataArray(X, dims=("sample", "band"), coords=coords, name="spectra")
    xr.testing.assert_identical(again(spectra, tmp_path / "out.csv"), spectra)


def test_float32_is_short_and_exact(tmp_path):
    spectra = table(X.astype("f4"), (W + 0.1).astype("f4")).T
    sx.save(spectra, tmp_path / "out.csv")
    frame = pd.read_csv(tmp_path / "out.csv")
    assert frame.columns[0] == "1100.1 nm"
    np.testing.assert_array_equal(frame, X)


def test_one_spectrum(tmp_path):
    found = again(table(sample=list("abcd"))[2], tmp_path / "out.csv")
    xr.testing.assert_identical(found, table(sample=list("abcd"))[[2]])


def test_datasets_of_spectra(tmp_path):
    data = xr.Dataset({"raw": table(), "snv": -table(), "fat": ("sample", [1.0, 2, 3, 4])})
    found = again(data, tmp_path / "out.csv", variable="snv")
    xr.testing.assert_identical(found, data.set_coords("fat").snv)


@pytest.mark.parametrize("slab", [50, 500, 10**6])
@pytest.mark.parametrize("chunks", [{"y": 2}, {"x": 3, "y": 4}, {"wavelength": 7}])
def test_cubes_have_a_row_per_pixel(tmp_path, monkeypatch, chunks, slab):
    monkeypatch.setattr(writer, "_CELLS_PER_SLAB", slab)
    values = np.arange(5 * 4 * 40.0).reshape(5, 40, 4)
    cube = xr.DataArray(
        values, dims=("y", "wavelength", "x"), coords={"wavelength": W, "x": [500, 510, 520, 530]}
    )
    cube.coords["leaf"] = (("x", "y"), values[:, 0].T > 300)
    found = again(cube.chunk(chunks), tmp_path / "out.csv")
    np.testing.assert_array_equal(found, values[found.y, :, (found.x - 500) // 10])
    assert found.y.values.tolist() == np.repeat(range(5), 4).tolist()
    np.testing.assert_array_equal(found.leaf, found[:, 0] > 300)


def test_a_cube_is_never_whole_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CELLS_PER_SLAB", 50_000)
    monkeypatch.setattr(writer, "_CELLS_PER_WRITE", 2_000)
    made = []
    data = dask.array.zeros((100, 100, 100), chunks=(4, -1, -1))
    data = data.map_blocks(lambda block: made.append(1) or block + 1, meta=data._meta)
    cube = xr.DataArray(data, dims=("y", "x", "band"))
    sx.save(xr.zeros_like(cube[:1, :1]), tmp_path / "imports.csv")
    tracemalloc.start()
    sx.save(cube, tmp_path / "out.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 3
    assert len(made) == 25


def test_results_with_no_spectral_dimension(tmp_path):
    results = xr.Dataset(
        {
            "scores": (("sample", "component"), X[:, :2]),
            "calibration": ("sample", [True, False, True, False]),
            "fat": ("sample", [1.5, np.nan, 3, 4], {"units": "%"}),
            "limit": 7.5,
            "leverage": ("loop", [1.0, 2.0]),
        },
        coords={"sample": ["=a", "007", "c", "d"], "component": [1, 2]},
    )
    with pytest.warns(sx.SpectraxWarning, match="no place for 'leverage'"):
        sx.save(results, tmp_path / "out.csv")
    frame = pd.read_csv(tmp_path / "out.csv")
    assert list(frame) == ["sample", "scores_1", "scores_2", "calibration", "fat [%]", "limit"]
    assert frame["sample"].tolist() == ["'=a", "007", "c", "d"]
    assert frame.calibration.tolist() == [True, False, True, False]
    np.testing.assert_array_equal(
        frame.iloc[:, [1, 2, 4, 5]], np.c_[X[:, :2], results.fat, [7.5] * 4]
    )
    with pytest.raises(sx.FileError, match="no spectra"):
        sx.open_spectra(tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("result", "text"),
    [
        (xr.Dataset({"rmse": 0.5, "n": 3}), "rmse,n\n0.5,3\n"),
        (xr.DataArray([[1, 2]], dims=("y", "x")), "y,x,value\n0,0,1\n0,1,2\n"),
        (
            xr.DataArray([[1, 2]], dims=("y", "x"), name="n").stack(pixel=("y", "x")),
            "y,x,n\n0,0,1\n0,1,2\n",
        ),
        (
            xr.Dataset({"r2": ("recipe", [0.5])}, {"recipe": ["savgol(5, 2)"]}),
            'recipe,r2\n"savgol(5, 2)",0.5\n',
        ),
        (
            xr.Dataset(
                {"b": ("term", [2]), "r2": ("term", [0.5])}, {"wavelength": ("term", [1100])}
            ),
            "wavelength,b,r2\n1100,2,0.5\n",
        ),
    ],
)
def test_small_results(tmp_path, result, text):
    sx.save(result, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == text


def test_missing_results_keep_their_row(tmp_path):
    classes = xr.DataArray(np.float32([[0, np.nan]]), dims=("y", "x"), name="class")
    sx.save(classes, tmp_path / "out.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "out.csv")["class"], [0, np.nan])


def test_what_has_no_place_is_named(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match="no place for 'fwhm'"):
        sx.save(table().assign_coords(fwhm=("wavelength", W * 0 + 5)), tmp_path / "out.csv")


def test_nothing_to_write(tmp_path):
    with pytest.raises(sx.SpectraxError, match="no values"):
        sx.save(table()[:0], tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
@pytest.mark.parametrize("rows", [0, slice(1), slice(2), slice(3)], ids=str)
@pytest.mark.parametrize("bands", [3, 700])
def test_very_few_spectra_read_back(tmp_path, suffix, rows, bands):
    spectra = sx.simulate.forage(3)[rows, :bands]
    sx.save(spectra, tmp_path / f"few.{suffix}")
    found = sx.open_spectra(tmp_path / f"few.{suffix}")
    np.testing.assert_array_equal(found, np.atleast_2d(spectra))
    np.testing.assert_array_equal(found.wavelength, spectra.wavelength)
