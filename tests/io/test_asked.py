"""`bands=`, `axis=` and `read_as`, which mean the same in every kind of table."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.io.tables.support import W, assert_spectra, simulated, with_warnings

X = simulated(6)
FAT = np.array([13.5, 11.0, 19.25, 12.5, 17.0, 15.5])
WORDS = [f"c{chr(97 + n // 26)}{chr(97 + n % 26)}" for n in range(W.size)]
CENTRES = [f"{centre:g}" for centre in W]


@pytest.fixture(params=["csv", "xlsx", "rds", "mat", "npz", "frame"])
def read(request, tmp_path):
    """Opens a matrix with named columns, once it is stored in one of the formats."""
    path = tmp_path / f"table.{request.param}"

    def opened(values, names, **options):
        frame = pd.DataFrame(values, columns=list(names))
        if request.param == "frame":
            return sx.from_pandas(frame, **options)
        if request.param == "rds":
            pytest.importorskip("rdata").write_rds(path, frame)
        elif request.param == "mat":
            scipy.io.savemat(path, {"X": values, "names": np.array(names)})
        elif request.param == "npz":
            np.savez(path, X=values, names=np.array(names))
        else:
            (frame.to_csv if request.param == "csv" else frame.to_excel)(path, index=False)
        return sx.open_spectra(path, **options)

    return opened


@pytest.mark.parametrize(
    "bands",
    [slice(1, None), slice("caa", "cbn"), slice(-40, 41), WORDS, range(1, 41), np.arange(1, 41)],
    ids=str,
)
def test_bands_names_the_columns_and_axis_gives_their_centres(read, bands):
    spectra = read(np.c_[FAT, X], ["fat", *WORDS], bands=bands, axis=W, units="nm")
    assert_spectra(spectra, X)
    assert_array_equal(spectra.fat, FAT)
    assert "the 40 columns 'caa' to 'cbn'" in spectra.read_as
    assert "1100 to 1178 nm (unit given), from axis=" in spectra.read_as


def test_bands_alone_leaves_them_without_centres(read):
    spectra = read(np.c_[FAT, X], ["fat", *WORDS], bands=slice(1, None))
    assert_array_equal(spectra, X)
    assert spectra.dims == ("sample", "band")
    assert "40 bands with no centres" in spectra.read_as


@pytest.mark.parametrize("bands", [slice("1104", "1110"), slice(1104, 1110), slice(3, 7)], ids=str)
def test_bands_overrules_the_headings(read, bands):
    spectra = read(np.c_[FAT, X], ["fat", *CENTRES], bands=bands)
    assert_spectra(spectra, X[:, 2:6], W[2:6])
    assert_array_equal(spectra["1178"], X[:, -1])


def test_centres_pair_with_a_list_in_its_order(read):
    spectra = read(X, CENTRES, bands=["1110", "1100", "1104"], axis=[500, 600, 700])
    assert_spectra(spectra, X[:, [5, 0, 2]], [500, 600, 700])


def test_centres_overrule_the_headings_and_bring_their_unit(read):
    centres = xr.DataArray(W / 2, attrs={"units": "cm-1"})
    spectra = read(np.c_[FAT, X], ["fat", *CENTRES], axis=centres)
    assert_spectra(spectra, X, W / 2)
    assert spectra.wavenumber.attrs == {"units": "cm-1"}


@pytest.mark.parametrize("axis", ["where", 2])
def test_axis_names_a_column(read, axis):
    names = ["a", "b", "where", "c", "d", "e", "f"]
    values = np.c_[X[:2].T, W, X[2:].T]
    assert_spectra(read(values, names, axis=axis), X)
    spectra = read(values, names, axis=axis, bands=["a", "f"])
    assert_spectra(spectra, X[[0, -1]])
    assert list(spectra["sample"]) == ["a", "f"]
    assert "from the column 'where'" in spectra.read_as


def test_bands_chooses_among_the_spectra_beside_an_axis(read):
    spectra = read(np.c_[W, X.T], ["wavelength", *"abcdef"], bands=slice("b", "c"))
    assert_spectra(spectra, X[1:3])


def test_axis_names_a_row(read):
    spectra = read(np.r_[X, [W]], WORDS, axis=-1, layout="rows")
    assert_spectra(spectra, X)


def test_the_number_of_centres_shows_the_layout(read):
    assert_spectra(with_warnings(read, X.T, "abcdef", axis=W)[0], X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": ["fta"]}, "names 'fta'"),
        ({"bands": [3, 99]}, "positions 0 to"),
        ({"bands": [3, 3]}, "each once"),
        ({"bands": slice(5, 2)}, "some columns"),
        ({"bands": [None]}, "bands must be"),
        ({"axis": W[1:]}, "39 centres"),
        ({"axis": "nowhere"}, "'nowhere'"),
        ({"axis": [[1, 2]]}, "axis must be"),
    ],
    ids=str,
)
def test_an_option_that_does_not_fit_is_refused(read, options, message):
    with pytest.raises(sx.ArgumentError, match=message):
        read(np.c_[FAT, X], ["fat", *CENTRES], **options)


def test_responses_beside_the_bands_become_coordinates(read):
    spectra = read(np.c_[FAT, X, FAT * 2], ["fat", *CENTRES, "ash"])
    assert_spectra(spectra, X)
    assert_array_equal(spectra.ash, FAT * 2)


@pytest.mark.parametrize("names", [["dark", "reference", "reflectance"], ["D", "R", "S"]])
def test_raw_readings_beside_a_result_are_no_spectra(read, names):
    with pytest.warns(sx.SpectraxWarning, match=f"raw readings '{names[0]}', '{names[1]}'"):
        assert_spectra(read(np.c_[W, X[:3].T], ["wavelength", *names]), X[2])
    assert_spectra(read(np.c_[W, X[:3].T], ["wavelength", *names], bands=names[0]), X[0])


def test_band_numbers_widths_and_settings_are_no_spectra(read):
    values = np.c_[range(40), W, W / 200, X[0], [228] * 40]
    spectra = read(values, ["pixel", "wavelength", "fwhm", "intensity", "length"])
    assert_spectra(spectra, X[0])
    assert_array_equal(spectra.fwhm, W / 200)


@pytest.mark.parametrize("read", ["csv", "rds", "frame"], indirect=True)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layout": "long"},
        {"axis": "wl"},
        {"axis": "wl", "bands": "value"},
        {"layout": "long", "bands": [2]},
    ],
    ids=str,
)
def test_one_value_a_row(read, options):
    values = np.c_[np.repeat(range(6), 40), np.tile(W, 6), X.ravel()]
    assert_spectra(read(values, ["id", "wl", "value"], **options), X)


def test_an_axis_under_an_unknown_name_is_pointed_out(read):
    with pytest.warns(sx.SpectraxWarning, match="column"):
        assert_spectra(read(np.c_[W, X.T], ["Bandmitte", *"abcdef"]), X)


@pytest.mark.parametrize("read", ["csv", "rds"], indirect=True)
def test_headings_that_say_raman(read):
    assert read(X, [f"raman_{centre}" for centre in CENTRES]).wavenumber.units == "cm-1"


def test_bands_that_were_sorted_as_text_are_put_in_order(read):
    centres = W - 140
    order = np.argsort([f"{centre:g}" for centre in centres])
    spectra, _ = with_warnings(read, X[:, order], [f"X{c:g}" for c in centres[order]])
    assert_spectra(spectra, X, centres)


@pytest.mark.parametrize("first", [-20, 0])
def test_raman_shifts_may_pass_through_zero(read, first):
    shifts = first + 10 * np.arange(40)
    names = list(map(str, shifts))
    spectra, _ = with_warnings(read, X, names, units="cm-1")
    assert_spectra(spectra, X, shifts)
    assert spectra.dims[1] == "wavenumber"


def test_a_response_among_numbered_columns_is_pointed_out(read):
    names = [f"V{n}" for n in range(1, 42)]
    _, said = with_warnings(read, np.c_[X, FAT], names)
    assert "The last 1 of its 41 bands" in said
    assert_array_equal(read(np.c_[X, FAT], names, bands=slice("V1", "V40")), X)


def test_units_with_no_centres_are_not_ignored_in_silence(read):
    with pytest.warns(sx.SpectraxWarning, match="Give them with axis="):
        read(X, WORDS, bands=slice(None), units="nm")


def test_a_position_that_is_also_a_heading_is_pointed_out():
    frame = pd.DataFrame(simulated(3, 400), columns=range(200, 600))
    with pytest.warns(sx.SpectraxWarning, match="write 250.0"):
        assert sx.from_pandas(frame, bands=slice(250, 260)).wavelength[0] == 450
    assert sx.from_pandas(frame, bands=slice(250.0, 260.0)).wavelength[0] == 250


@pytest.mark.parametrize("axis", ["centre", 2])
def test_a_row_of_centres_below_a_title_and_a_header(tmp_path, axis):
    frame = pd.DataFrame(np.r_[[W], X], ["centre", *"abcdef"], WORDS).rename_axis("ID")
    (tmp_path / "a.csv").write_text("Simulated\n" + frame.to_csv(lineterminator="\n"))
    spectra = sx.open_spectra(tmp_path / "a.csv", axis=axis)
    assert_spectra(spectra, X)
    assert list(spectra.ID) == list("abcdef")
    assert "header on line 2" in spectra.read_as
    assert "from line 3" in spectra.read_as


@pytest.mark.parametrize("suffix", ["txt", "npy"])
def test_a_matrix_with_no_names(tmp_path, suffix):
    def opened(values, **options):
        (np.savetxt if suffix == "txt" else np.save)(tmp_path / f"a.{suffix}", values)
        return sx.open_spectra(tmp_path / f"a.{suffix}", **options)

    spectra = opened(np.c_[FAT, X], bands=slice(1, None), axis=W)
    assert_spectra(spectra, X)
    assert any(np.array_equal(column, FAT) for column in spectra.coords.values())
    assert_spectra(opened(np.r_[[W], X], axis=0), X)
    assert_spectra(opened(np.c_[X.T, W], axis=-1, layout="columns"), X)
    assert_spectra(opened(np.c_[W, X.T], axis=W * 2), X, W * 2)
    assert_array_equal(opened(X.T, bands=[1, 2], layout="columns"), X[1:3])


@pytest.mark.parametrize("values", [X, X.T])
def test_a_vector_of_centres_is_cut_with_its_matrix(tmp_path, values):
    np.savez(tmp_path / "a.npz", X=values, v=W, w=W + 1, fat=FAT)
    spectra = sx.open_spectra(tmp_path / "a.npz", axis="v", bands=slice(2, 5))
    assert_spectra(spectra, *((X[:, 2:5], W[2:5]) if values is X else (X[2:5], W)))
    assert "from the vector 'v'" in spectra.read_as


def test_the_values_of_a_long_table():
    frame = pd.DataFrame({"id": np.repeat(list("abcdef"), 40), "at": np.tile(W, 6)})
    frame = frame.assign(p=X.ravel(), q=-X.ravel())
    spectra = sx.from_pandas(frame, axis="at", bands="q")
    assert_spectra(spectra, -X)
    assert spectra.read_as.endswith("left out the column 'p'.")


def test_from_pandas_keeps_the_index_and_the_kinds_of_columns():
    frame = pd.DataFrame(X.astype("f4"), pd.Index(list("abcdef"), name="ID"), W)
    frame.iloc[-1] = np.nan
    days = pd.date_range("2024-01-01", periods=6)
    frame = frame.assign(code=list("012345"), day=days, n=range(6), ok=FAT > 13)
    spectra = sx.from_pandas(frame)
    assert_spectra(spectra, frame[W].to_numpy(float))
    for name, column in frame.reset_index()[["ID", "code", "day", "n", "ok"]].items():
        assert_array_equal(spectra[name], column)
    assert_array_equal(sx.from_pandas(frame, bands=slice(0, 3)), frame.iloc[:, :3])
    assert_spectra(sx.from_pandas(pd.DataFrame(X.T, W)), X)
    assert_array_equal(sx.from_pandas(pd.DataFrame(X)), X)


def test_an_error_offers_only_the_layouts_that_succeed(tmp_path):
    (tmp_path / "a.csv").write_text("id,no\n1,7\n2,3\n3,9\n")
    with pytest.raises(sx.FileError, match="layout='columns'") as refusal:
        sx.open_spectra(tmp_path / "a.csv")
    assert "layout='rows'" not in str(refusal.value)


def test_options_that_contradict_each_other_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, v=W)
    for options in ({"dim": 0, "layout": "rows"}, {"dim": "v", "axis": W}):
        with pytest.raises(sx.ArgumentError, match="Give one"):
            sx.open_spectra(tmp_path / "a.npz", **options)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(X, columns=CENTRES).assign(fat=FAT, nir_recipe="snv | detrend(order=2)")
    frame = frame.assign(nir_quantity="absorbance")
    (tmp_path / "a.csv").write_text(f"Simulated\n{frame.to_csv(index=False)}The end\n", newline="")
    return with_warnings(sx.open_spectra, "a.csv")[0]


def test_what_read_as_says(table):
    assert table.read_as.startswith(
        "One spectrum a row, under the header on line 2; values from the 40 columns '1100' to "
        "'1178'; 40 bands, 1100 to 1178 nm (unit guessed), from the header; coordinates fat"
    )
    assert table.read_as.endswith("; left out line 9.")


def test_read_as_stays_off_results_and_written_files(table):
    assert "read_as" not in table.nir.snv().attrs
    assert "read_as" not in table.nir.pls("fat", 1, cv=None).predict(table).attrs
    sx.save(table, "b.nc")
    assert "read_as" in table.attrs
    assert not any("read_as" in v.attrs for v in xr.load_dataset("b.nc").values())


def test_read_as_of_several_files(table):
    sx.save(table, "b.csv")
    stacked, _ = with_warnings(sx.open_spectra, "?.csv")
    assert stacked.read_as == f"2 files, of which 1 like a.csv: {table.read_as}"


@pytest.mark.filterwarnings("default::spectrax.SpectraxWarning")
@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--bands 1104:1110", "4 bands, 1104 to 1110 nm"),
        ("--bands :3 --axis 500:700:100", "3 bands, 500 to 700 nm"),
        ("--bands 1100.0,3 --axis 1.1,1.2", "2 bands, 1.1 to 1.2 um"),
        ("--axis 1", "40 bands, 1100 to 1178 nm"),
    ],
)
def test_the_flags_and_info(table, flags, said, capsys):
    assert main(["info", "a.csv", *flags.split()]) == 0
    assert said in capsys.readouterr().out.partition("read as")[2]


def test_no_data_markers(read):
    values = np.c_[FAT, X]
    values[1, 3] = values[2, 0] = -9999
    spectra, said = with_warnings(read, values, ["fat", *(f"X{c}" for c in CENTRES)])
    assert said.count("Took -9999 for a no-data marker") == 2
    assert_array_equal(np.c_[spectra.fat, spectra], np.where(values < 0, np.nan, values))


def test_the_name_of_a_frames_columns_states_the_unit():
    frame = pd.DataFrame(X, columns=pd.Index(W, name="Raman shift (cm-1)"))
    assert sx.from_pandas(frame).wavenumber.attrs == {"units": "cm-1"}


def test_variable_chooses_in_a_frame():
    frame = pd.concat(
        {"raw": pd.DataFrame(X, columns=W), "snv": pd.DataFrame(-X, columns=W)}, axis=1
    )
    with pytest.raises(sx.DataError, match="variable="):
        sx.from_pandas(frame)
    assert_spectra(sx.from_pandas(frame, variable="snv"), -X)
