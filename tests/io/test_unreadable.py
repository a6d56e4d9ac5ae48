import pytest

import spectrax as sx

OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


@pytest.mark.parametrize(
    ("name", "start", "match"),
    [
        ("a.sp", b"PEPE2D constant interval DataSet file", "PerkinElmer.*JCAMP-DX"),
        ("a.nir", b"NIRCAL Project File", "NIRCal.*export"),
        ("a.nir", b"\1\0\x20\0", "FOSS.*export"),
        ("a.jws", OLE, "JASCO.*Spectra Manager"),
        ("a.jws", b"L~S ", "JASCO"),
        ("a.spc", OLE, "Shimadzu"),
        ("a.srs", b"Spectral Exte File", "OMNIC series"),
        ("a.map", b"Spectral Data File", "OMNIC series or map"),
        ("a.wdf", b"WDF1", "Renishaw"),
        ("a.pkl", b"\x80\4", "pickle"),
        ("a.mat", b"# Created by Octave 8", "-v7"),
    ],
)
def test_it_is_named_with_the_way_out(tmp_path, name, start, match):
    (tmp_path / name).write_bytes(start + bytes(600))
    with pytest.raises(sx.FileError, match=match):
        sx.open_spectra(tmp_path / name)


@pytest.mark.parametrize("word", ["PEPE", "WDF1", "AVS84", "PAR1", "X", "A"])
def test_a_table_that_begins_alike_is_read(tmp_path, word):
    (tmp_path / "a.csv").write_text(f"{word},1100,1102,1104\na,0.1,0.2,0.4\nb,0.2,0.3,0.5\n")
    assert sx.open_spectra(tmp_path / "a.csv").shape == (2, 3)
