import os
import signal
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.io.makers import add_variable, counts, cube, names_in, plain_snv, write_emit, write_envi


@pytest.fixture(autouse=True)
def leaf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube().to_netcdf("leaf.nc")


def run(*words):
    assert main(list(words)) == 0


def rich_file():
    dataset = xr.Dataset(
        {
            "reflectance": cube().transpose("wavelength", "y", "x").assign_attrs(note="kept"),
            "uncertainty": cube() / 10,
            "depth": (("y", "x"), counts((6, 5)) / 2, {"units": "mm"}),
            "operator": "A & B",
        },
        {"y": list("abcdef"), "time": np.datetime64("2020-05-01"), "ok": ("x", [True] * 5)},
        {"title": "simulated", "history": "made"},
    )
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    dataset.to_netcdf("rich.nc", encoding={"depth": packing, "operator": {"dtype": "S1"}})
    return dataset


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_everything_else_is_kept(output):
    before = rich_file()
    run("apply", "snv | crop(1020, 1100)", "rich.nc", "-o", output)
    after = xr.load_dataset(output)
    assert after.reflectance.dims == ("wavelength", "y", "x")
    assert_allclose(
        after.reflectance.transpose(..., "wavelength"), plain_snv(cube())[..., 2:11], atol=1e-5
    )
    rest = before.drop_vars("reflectance").isel(wavelength=slice(2, 11))
    xr.testing.assert_identical(
        after.drop_vars("reflectance"), rest.assign_attrs(history=after.history)
    )
    assert after.history.startswith("made\nspectrax")
    assert after.depth.encoding["dtype"] == "int16"
    assert after.reflectance.note == "kept"
    assert "title" not in after.reflectance.attrs


@pytest.mark.parametrize(
    ("recipe", "dim"), [("bin(2)", "wavelength"), ("convert_axis('cm-1')", "wavenumber")]
)
def test_other_spectra_stay_on_their_bands_when_new_ones_are_made(recipe, dim):
    before = rich_file()
    run("apply", recipe, "rich.nc", "-o", "out.nc")
    after = xr.load_dataset("out.nc")
    assert after.uncertainty.dims == ("y", "x", "input_wavelength")
    assert_array_equal(after.uncertainty, before.uncertainty)
    assert_array_equal(after.input_wavelength, before.wavelength)
    assert after[dim][0] == (1005 if dim == "wavelength" else 10000)
    assert sx.open_spectra("out.nc").dims[-1] == dim


def test_several_variables():
    rich_file()
    run(
        "apply",
        "snv",
        "rich.nc",
        "-o",
        "out.nc",
        "--variable=reflectance",
        "--variable=uncertainty",
    )
    for name in ("reflectance", "uncertainty"):
        assert_allclose(sx.open_spectra("out.nc", name), plain_snv(cube()), atol=1e-5)


@pytest.mark.parametrize("recipe", ["savgol(5)", "bin(2)"])
def test_groups_are_kept(recipe):
    write_emit("emit.nc")
    run("apply", recipe, "emit.nc", "-o", "out.nc")
    expected, found = sx.open_spectra("emit.nc").nir.apply(recipe), sx.open_spectra("out.nc")
    assert_array_equal(found, expected)
    assert_array_equal(found.wavelength, expected.wavelength)
    assert_array_equal(xr.load_dataset("out.nc").wavelength, expected.wavelength)
    with netCDF4.Dataset("out.nc") as root:
        assert (root.title, root["location"].datum) == ("simulated scene", "WGS-84")
        assert_array_equal(root["location/lon"], counts((4, 3)) + 0.5)
        assert len(root["sensor_band_parameters/fwhm"]) == (12 if "savgol" in recipe else 16)


def test_a_matrix_is_trimmed_both_ways():
    with netCDF4.Dataset("leaf.nc", "a") as root:
        add_variable(root, "correlation", ("wavelength", "wavelength"), counts((24, 24)))
    run("apply", "savgol(5)", "leaf.nc", "-o", "out.nc")
    assert_array_equal(xr.load_dataset("out.nc").correlation, counts((24, 24))[2:-2, 2:-2])


@pytest.mark.parametrize("recipe", ["reflectance | absorbance", "flat_field", ""])
def test_white_and_dark(recipe):
    for name, values in (("raw", counts() + 10), ("white", np.full((2, 5, 6), 210))):
        write_envi(Path(f"{name}.hdr"), values)
    write_envi(Path("dark.hdr"), np.full((3, 5, 6), 10))
    references = ["--white", "white.hdr", "--dark", "dark.img"]
    run("apply", recipe, "raw.hdr", "-o", "a.nc", *references)
    run("fit", recipe, "raw.hdr", "-o", "prep.nc", *references)
    run("apply", "prep.nc", "raw.hdr", "-o", "b.hdr")
    for name in ("a.nc", "b.hdr"):
        assert_allclose(sx.open_spectra(name), counts() / 200, atol=1e-6)
    assert main(["apply", recipe, "raw.hdr", "-o", "dark.hdr", "--overwrite", *references]) == 1


def test_fit_then_apply():
    reference = cube().mean(("y", "x"))
    (0.3 + 2 * reference).rename("a").to_netcdf("new.nc")
    run("fit", "msc", "leaf.nc", "-o", "prep.nc")
    run("apply", "prep.nc", "new.nc", "-o", "out.nc")
    assert_allclose(sx.open_spectra("out.nc"), reference, atol=1e-5)


@pytest.mark.parametrize("output", ["out.nc", "out.hdr"])
def test_saved_model(output):
    table = cube((40, 1, 24), "float64")[:, 0].rename(y="sample")
    table.assign_coords(n=3 * table[:, 2].variable + 1).nir.pls("n", 24, cv=None).save("model.nc")
    run("apply", "model.nc", "leaf.nc", "-o", output)
    maps = xr.load_dataset(output)
    predicted = maps.n_predicted if output == "out.nc" else maps.spectra[..., 0]
    assert_allclose(predicted, 3 * cube()[..., 2] + 1, atol=1e-4)


def test_tables_stack_into_one_output():
    for name in "ab":
        Path(f"{name}.csv").write_text(f"id;1100;1102;1104\n{name};1,5;2,5;3,5\n")
    run("apply", "snv", "?.csv", "-o", "all.tsv", "--layout", "rows")
    assert_allclose(sx.open_spectra("all.tsv"), [[-1, 0, 1]] * 2, atol=1e-12)


def test_a_batch_carries_on_and_resumes(capsys):
    Path("bad.nc").write_bytes(b"not NetCDF")
    write_envi(Path("scan.hdr"), counts())
    command = ["apply", "snv", "bad.nc", "absent.nc", "leaf.nc", "scan.*", "-o", "out/new"]
    assert main(command) == 1
    out, err = capsys.readouterr()
    assert "2 written, 0 skipped, 2 failed" in out
    assert "2 of 4 inputs failed: bad.nc, absent.nc" in err
    assert names_in(Path("out/new")) == ["leaf.nc", "scan.nc"]
    written = os.stat("out/new/leaf.nc").st_mtime_ns
    for name in ("bad.nc", "absent.nc"):
        cube().to_netcdf(name)
    run(*command, "--skip-existing")
    assert "2 written, 2 skipped, 0 failed" in capsys.readouterr().out
    assert os.stat("out/new/leaf.nc").st_mtime_ns == written
    assert_allclose(sx.open_spectra("out/new/bad.nc"), plain_snv(cube()), atol=1e-5)
    run("apply", "", "leaf.nc", "-o", "envi", "--format", "hdr", "--interleave", "bsq")
    assert names_in(Path("envi")) == ["leaf.hdr", "leaf.img"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("apply snv absent.nc -o out.nc", "There is no file absent.nc"),
        ("apply snv damaged.nc -o out.nc", "damaged"),
        ("apply savgoll leaf.nc -o out.nc", "Did you mean 'savgol'"),
        ("apply savgol(6) leaf.nc -o out.nc", "6"),
        ("apply savgol(99) leaf.nc -o out.nc", "99"),
        ("apply prep.nc leaf.nc -o out.nc", "neither a recipe nor"),
        ("apply leaf.nc old.nc -o out.nc", "pipeline"),
        ("apply snv leaf.nc -o old.nc", "pass --overwrite"),
        ("apply snv leaf.nc -o ./leaf.nc --overwrite", "destroy the input"),
        ("apply snv leaf.nc old.nc -o . --skip-existing", "destroy the input"),
        ("apply snv leaf.nc leaf.hdr -o out", "both be written"),
        ("apply snv leaf.nc old.nc -o out.nc", "is a cube"),
        ("apply snv leaf.nc -o out.png", "names no format"),
        ("apply snv leaf.nc -o out", "end it with /"),
        ("apply snv leaf.nc -o no/out.nc", "does not exist"),
        ("apply snv two.nc -o out.nc", "Choose one with --variable."),
        ("apply snv leaf.nc -o out.nc --units um", "--units 'um'"),
        ("apply snv leaf.nc -o out.nc --dark leaf.nc", "--white"),
        ("apply flat_field leaf.nc -o out.nc", "--white"),
        ("apply snv leaf.nc -o out.nc --workers 0", "whole number"),
        ("apply snv leaf.nc -o out.nc --scheduler no-such-scheme://", "No dask scheduler"),
        ("apply snv leaf.nc", "--output"),
        ("fit msc leaf.nc -o leaf.nc --overwrite", "destroy the input"),
        ("fit msc leaf.nc -o old.nc", "pass --overwrite"),
        ("info damaged.nc", "damaged"),
    ],
)
def test_a_mistake_gets_one_message_and_harms_nothing(tmp_path, capsys, command, message):
    cube().to_netcdf("old.nc")
    xr.Dataset({"a": cube(), "b": cube()}).to_netcdf("two.nc")
    Path("damaged.nc").write_bytes(Path("leaf.nc").read_bytes()[:2000])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(command.split()) in (1, 2)
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_progress_goes_only_to_a_terminal(capsys, monkeypatch):
    command = ["apply", "snv", "leaf.nc", "-o", "out.nc", "--overwrite"]
    run(*command)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(*command)
    assert "Writing out.nc" in capsys.readouterr().err
    run(*command, "--quiet")
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_termination_removes_the_unfinished_file(tmp_path, monkeypatch):
    def terminated(*_):
        assert any(name.endswith(".partial") for name in names_in(tmp_path))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("spectrax.io.cf.netcdf_write.write_blocks", terminated)
    assert main(["apply", "snv", "leaf.nc", "-o", "out.nc"]) == 143
    assert names_in(tmp_path) == ["leaf.nc"]


def test_python_m():
    done = subprocess.run([sys.executable, "-m", "spectrax", "--version"], capture_output=True)
    assert (done.returncode, done.stdout.decode().strip()) == (0, f"spectrax {sx.__version__}")


def test_info(capsys):
    write_envi(Path("a.hdr"), counts(), wavelength_units=None, variable_name="\x1b[2J")
    xr.Dataset({"a": cube(), "b": cube()}).to_netcdf("two.nc")
    run("fit", "snv | msc", "leaf.nc", "-o", "prep.nc", "-q")
    run("info", "a.hdr", "two.nc", "prep.nc")
    out = capsys.readouterr().out
    for fact in ("ENVI", "(y: 4, x: 5, wavelength: 6) int16", "1000 to 1052.5 nm", "guessed"):
        assert fact in out
    assert "a, b (choose with --variable)" in out
    assert "msc" in out
    assert "\x1b" not in out


def test_a_second_detector_is_left_alone():
    swir = cube().assign_coords(wavelength=cube().wavelength + 500, warm=("x", np.arange(5)))
    xr.DataTree.from_dict({"vnir": cube().to_dataset(), "swir": swir.to_dataset()}).to_netcdf(
        "2.nc"
    )
    assert "warm" not in sx.open_spectra("2.nc", "vnir/reflectance").coords
    run("apply", "savgol(5)", "2.nc", "-o", "out.nc", "--variable", "vnir/reflectance")
    assert xr.load_dataset("out.nc", group="vnir").sizes["wavelength"] == 20
    xr.testing.assert_equal(xr.load_dataset("out.nc", group="swir").reflectance, swir)


def test_a_given_unit_is_recorded():
    cube().assign_coords(wavelength=cube().wavelength.values).to_netcdf("bare.nc")
    run("apply", "snv", "bare.nc", "-o", "guessed.nc")
    run("apply", "snv", "guessed.nc", "-o", "given.nc", "--units", "angstrom")
    assert xr.load_dataset("guessed.nc").wavelength.attrs == {"units": "nm", "units_guessed": 1}
    assert xr.load_dataset("given.nc").wavelength.attrs == {"units": "angstrom"}


def test_info_names_an_instruments_format(capsys):
    points = "##XYPOINTS=(XY..XY)\n1100,0.1\n1102,0.2\n1104,0.3\n##END=\n"
    Path("a.dx").write_text(f"##TITLE=a\n##JCAMP-DX=4.24\n##NPOINTS=3\n{points}")
    run("info", "a.dx")
    assert "format       JCAMP-DX" in capsys.readouterr().out


def test_a_file_as_the_recipe(capsys):
    run("fit", "msc", "leaf.nc", "-o", "prep (2).nc")
    run("apply", "prep (2).nc", "leaf.nc", "-o", "a.nc")
    for words, cause in [
        (["apply", "prep (3).nc", "leaf.nc", "-o", "b.nc"], "the file is missing"),
        (["apply", "leaf.nc", "snv", "-o", "b.nc"], "RECIPE comes before the inputs"),
        (["fit", "msc", "leaf.nc", "-o", "prep.csv"], "saved as NetCDF"),
    ]:
        assert main(words) == 1
        assert cause in capsys.readouterr().err
    assert names_in(Path()) == ["a.nc", "leaf.nc", "prep (2).nc"]
