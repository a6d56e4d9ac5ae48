import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.io.tables.support import NAMES, W, X, assert_spectra, in_columns, in_rows, line


def files(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return [folder / f"{name}.csv" for name in texts]


def test_single_spectra_are_named_after_their_files(tmp_path):
    files(tmp_path, **{f"leaf{n}": line("nm", "%R") + in_columns(X[[n]]) for n in range(4)})
    found = sx.open_spectra(str(tmp_path / "*.csv"))
    assert_spectra(found)
    assert found["sample"].values.tolist() == ["leaf0", "leaf1", "leaf2", "leaf3"]
    assert found.file.values.tolist() == [f"leaf{n}.csv" for n in range(4)]
    assert (found.name, found.units) == ("reflectance", "%")


def test_bands_are_matched_in_any_order_and_unit(tmp_path):
    paths = files(
        tmp_path,
        a=line("nm", NAMES[:2]) + in_columns(X[:2]),
        b=line("µm", NAMES[2:]) + in_columns(X[2:, ::-1], W[::-1] / 1000),
    )
    found = sx.open_spectra(paths)
    assert_spectra(found)
    assert found["sample"].values.tolist() == NAMES


def test_columns_that_only_some_files_have(tmp_path):
    paths = files(
        tmp_path,
        a=in_rows(first="ID,fat", names=["1,2.5", "2,3.5"], values=X[:2]),
        b=in_rows(first="ID,file", names=["007,x", "b,y"], values=X[2:]),
    )
    found = sx.open_spectra(paths)
    assert found.ID.values.tolist() == ["1", "2", "007", "b"]
    np.testing.assert_array_equal(found.fat, [2.5, 3.5, np.nan, np.nan])
    assert found.file.values.tolist() == ["", "", "x", "y"]
    assert found.source_file.values.tolist() == ["a.csv", "a.csv", "b.csv", "b.csv"]


def test_equal_names_in_different_folders(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        files(tmp_path / folder, leaf=in_columns(X[:1]))
    found = sx.open_spectra(str(tmp_path / "*" / "leaf.csv"))
    assert found.file.values.tolist() == ["a/leaf.csv", "b/leaf.csv"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (line("nm", "Reflectance") + in_columns(X[:1], W + 1), "b.csv.*differ from those of a.csv"),
        (
            line("nm", "Absorbance") + in_columns(X[:1]),
            "a.csv has reflectance, b.csv has absorbance",
        ),
        (line("nm", "%R") + in_columns(X[:1]), "b.csv has percent"),
        (in_rows([f"reflectance band {n}" for n in range(40)]), "only one has band centres"),
    ],
    ids=["bands", "quantity", "scale", "no axis"],
)
def test_files_that_differ(tmp_path, other, message):
    paths = files(tmp_path, a=line("nm", "Reflectance") + in_columns(X[:1]), b=other)
    with pytest.raises(sx.SpectraxError, match=message):
        sx.open_spectra(paths)


def test_netcdf_tables_stack_but_cubes_do_not(tmp_path):
    spectra = xr.DataArray(X, coords={"leaf": NAMES, "wavelength": W}, name="spectra")
    spectra[:3].to_netcdf(tmp_path / "a.nc")
    spectra[3].to_netcdf(tmp_path / "b.nc")
    spectra.expand_dims(y=2).to_netcdf(tmp_path / "c.nc")
    found = sx.open_spectra([tmp_path / "a.nc", tmp_path / "b.nc"])
    assert_spectra(found)
    assert found.leaf.values.tolist() == NAMES
    with pytest.raises(sx.FileError, match=r"c\.nc is a cube"):
        sx.open_spectra(str(tmp_path / "*.nc"))


def test_only_attributes_on_which_all_files_agree_are_kept(tmp_path):
    for name, values in zip(NAMES[:2], X, strict=False):
        coords = {"wavelength": ("wavelength", W, {"units": "nm"})}
        attrs = {"instrument": "bench", "tree": name}
        spectra = xr.DataArray([values], coords, ("sample", "wavelength"), "reflectance", attrs)
        spectra.to_netcdf(tmp_path / f"{name}.nc")
    found = sx.open_spectra(str(tmp_path / "*.nc"))
    assert found.instrument == "bench"
    assert "tree" not in found.attrs
