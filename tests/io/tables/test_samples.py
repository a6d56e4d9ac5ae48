"""Public sample files, against what independent readers find in them."""

import numpy as np
import pytest

import spectrax as sx
from tests.io.tables.support import opened, with_warnings
from tests.support import PUBLIC, needs_public_files, public_files

pytestmark = needs_public_files

EXPECTED = {e["path"]: e["expected"] for e in public_files(("tables/", "instruments/"))}
SPECTRA = [path for path, expected in EXPECTED.items() if expected["n_spectra"]]
WARNINGS = {
    "soil_neo": "7766 more lines",
    "honey": "second header",
    "grape": "raw readings",
    "avantes": "raw readings",
}


@pytest.mark.parametrize("path", SPECTRA)
def test_values(path):
    expected = EXPECTED[path]
    found, said = with_warnings(sx.open_spectra, PUBLIC / path)
    warning = next((text for key, text in WARNINGS.items() if key in path), None)
    assert warning in said if warning else not said
    assert found.shape == (
        expected.get("n_spectra_in_file", expected["n_spectra"]),
        expected["n_bands"],
    )
    found = found[-expected["n_spectra"] :]
    assert float(found.mean()) == pytest.approx(expected["mean"], rel=1e-6, abs=1e-12)
    assert int(found.isnull().sum()) == expected["n_nan"]
    axis = found[found.dims[1]]
    if expected.get("axis_order") == "unsorted":
        assert (np.diff(axis) > 0).all()
        found = found[:, np.argsort([str(w) for w in axis.values])]
        axis = found[found.dims[1]]
    np.testing.assert_allclose(found.values[0, :3] @ [1, 2, 4], expected["head_sum"], rtol=1e-6)
    if expected["axis_first"] is None:
        assert found.dims[1] == "band"
    else:
        np.testing.assert_allclose(axis[[0, -1]], [expected["axis_first"], expected["axis_last"]])
    if expected["axis_unit"]:
        assert axis.attrs == {"units": "nm" if expected["axis_unit"] == "nm" else "cm-1"}
    for name in expected.get("metadata_columns", ()):
        assert (name.strip() or "sample") in found.coords


@pytest.mark.parametrize("path", sorted(set(EXPECTED) - set(SPECTRA)))
def test_tables_with_no_spectra(path):
    with pytest.raises(sx.FileError, match="holds no spectra"):
        sx.open_spectra(PUBLIC / path)


@pytest.mark.parametrize(
    "path", [p for p in SPECTRA if p.startswith("tables/") and "xlsx" not in p]
)
def test_saved_again(tmp_path, path):
    original, _ = with_warnings(sx.open_spectra, PUBLIC / path)
    text = (PUBLIC / path).read_text(encoding="utf-8")
    separator = max("\t;,", key=lambda s: (s in text[-200:], s != ","))
    other = text.replace(separator, "|").replace(".", ",")
    for content in (
        text.upper().encode("utf-16"),
        "Trial 7, 2024\r\r" + other.replace("\n", "\r\r"),
    ):
        found, _ = with_warnings(opened, tmp_path, content)
        np.testing.assert_array_equal(found, original)
        np.testing.assert_array_equal(found[found.dims[1]], original[original.dims[1]])


@pytest.mark.parametrize("path", [p for p in SPECTRA if p.startswith("instruments/")])
def test_truncated_files_give_an_error_or_the_whole_spectrum(tmp_path, path):
    data, whole = (PUBLIC / path).read_bytes(), sx.open_spectra(PUBLIC / path)
    refused = 0
    for size in np.geomspace(4, len(data) - 10, 25).astype(int):
        try:
            found = opened(tmp_path, data[:size], path.partition("/")[2])
        except sx.FileError:
            refused += 1
        else:
            np.testing.assert_array_equal(found, whole)
    assert refused >= 20
