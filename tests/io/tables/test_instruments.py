"""Instrument files, written here byte by byte from the formats' descriptions."""

import struct
import subprocess
import sys
import warnings

import numpy as np
import pytest

import spectrax as sx
from tests.io.tables.support import W, X, assert_spectra, opened

SINGLE = X.astype("<f4")
WHITE = np.linspace(2**10, 2**14, 40).round()


def asd(
    version=b"as8", kind=1, values=X[0] * 1024, reference=WHITE * 0 + 1024, flag=0xFFFF, dtype="<f8"
):
    header = bytearray(version + b"oak leaf".ljust(481, b"\0"))
    struct.pack_into("<6h", header, 160, 30, 15, 10, 2, 4, 124)
    struct.pack_into("<B4xffB4xH", header, 186, kind, 1100, 2, 2 if dtype == "<f8" else 0, 40)
    data = bytes(header) + values.astype(dtype).tobytes()
    if version == b"ASD":
        return data
    return data + struct.pack("<H16xH", flag, 5) + b"panel" + reference.astype(dtype).tobytes()


def opus(*blocks):
    """`blocks` are (type code, values): 0x100F is absorbance, 0x0407 the sample's own channel."""

    def parameters(**values):
        data = b""
        for key, value in values.items():
            if isinstance(value, str):
                kind, body = 2, value.encode().ljust(12, b"\0")
            else:
                kind, body = (
                    (0, struct.pack("<i", value))
                    if type(value) is int
                    else (1, struct.pack("<d", value))
                )
            data += key.encode() + struct.pack("<x2h", kind, len(body) // 2) + body
        return data + b"END" + bytes(5)

    parts = [(0xA0, parameters(SNM="oak"))]
    for code, y in blocks:
        status = parameters(
            DPF=1, NPT=40, FXV=9000.0, LXV=8610.0, CSF=2.0, MXY=y.max(), MNY=y.min(), DXU="WN"
        )
        parts += [(code | 0x10, status), (code, (y / 2).tobytes())]
    directory, offset = b"", 24 + 12 * len(parts)
    for code, body in parts:
        directory += struct.pack("<3i", code, len(body) // 4, offset)
        offset += len(body)
    header = b"\n\n\xfe\xfe" + struct.pack("<d3i", 920622, 24, len(parts), len(parts))
    return header + directory + b"".join(body for _, body in parts)


def spc(values=SINGLE, exponent=-128, own_exponent=None, flags=0, centres=None, x_type=3):
    flags |= (4 if len(values) > 1 else 0) | (0 if centres is None else 128)
    header = struct.pack(
        "<BcxbIddIBB", flags, b"K", exponent, 40, W[0], W[-1], len(values), x_type, 2
    )
    data = header.ljust(512, b"\0") + (b"" if centres is None else centres.astype("<f4").tobytes())
    for index, row in enumerate(values):
        own = exponent if own_exponent is None else own_exponent
        data += struct.pack("<xbHff20x", own, index, 5 * index, 5 * index + 5) + row.tobytes()
    return data


def jcamp(table, count=10, title="oak", y_units="ABSORBANCE", form="XYDATA=(X++(Y..Y))", last=None):
    return (
        f"##TITLE={title}\n##JCAMP-DX=4.24 $$ a remark\n"
        f"##XUNITS=1/CM\n##YUNITS={y_units}\n##Y_FACTOR=0.5\n"
        f"##FIRSTX=4000\n##LASTX={last or 4000 + count - 1}\n"
        f"##NPOINTS={count}\n##{form}\n{table}\n##END=\n"
    )


Y = np.array([10, 11, 12, 13, 13, 13, -5, 0, 152, 150])
PLAIN = "4000 10 11 12 13 13\n4005 13 -5 0 152 150"
FORMS = {
    "plain": PLAIN,
    "exponents": "4000 1.0E+01,1.1e1,12,13,13\n4005 13 -5.0E+00 0 1.52E2 150",
    "packed": "4000+10+11+12+13+13\n4005+13-5+0+152+150",
    "squeezed": "4000A0A1A2A3A3\n4005A3e@A52A50",
    "squeezed, repeated": "4000A0A1A2A3U\n4006e@A52A50",
    "differences": "4000A0JJJ%\n4004A3%j8NJ52k\n4009A50",
    "differences, repeated": "4000A0JU%T\n4005A3j8NJ52k\n4009A50 $$ check",
    "mixed": "4000 A0JA2J%Te\n4007@J52 150",
}


@pytest.mark.parametrize("kind", [0, 1])
def test_asd_is_the_target_over_the_white_reference(tmp_path, kind):
    found = opened(tmp_path, asd(kind=kind), "leaf.001")
    assert_spectra(found, X[0])
    assert (found.name, found.comment.item()) == ("reflectance", "oak leaf")
    assert found.time[0] == np.datetime64("2024-05-02T10:15:30")
    assert_spectra(opened(tmp_path, asd(), variable="counts"), X[0] * 1024)


def test_asd_version_1(tmp_path):
    assert_spectra(opened(tmp_path, asd(b"ASD", values=X[0], dtype="<f4"), "leaf.000"), SINGLE[0])


def test_asd_is_missing_where_the_reference_is_zero(tmp_path):
    found = opened(tmp_path, asd(reference=WHITE - WHITE[0]))
    assert np.isnan(found.values[0]).tolist() == [True] + [False] * 39


@pytest.mark.parametrize(
    "data", [asd(flag=0), asd(kind=2), asd(b"ASD", kind=0)], ids=["no white", "radiance", "old"]
)
def test_asd_counts_are_never_passed_off_as_reflectance(tmp_path, data):
    with pytest.warns(sx.SpectraxWarning, match="raw counts"):
        found = opened(tmp_path, data)
    assert found.name == "counts"
    assert_spectra(found, X[0] * 1024)


def test_opus_gives_the_result_block(tmp_path):
    data = opus((0x100F, SINGLE[0]), (0x0407, SINGLE[1]))
    found = opened(tmp_path, data, "leaf.0")
    centres = np.arange(9000, 8600, -10)
    assert_spectra(found, SINGLE[0], centres)
    assert (found.name, found.wavenumber.units, found.sample_name.item()) == (
        "absorbance",
        "cm-1",
        "oak",
    )
    assert_spectra(opened(tmp_path, data, variable="single_channel"), SINGLE[1], centres)
    with pytest.raises(sx.ArgumentError, match="'absorbance', 'single_channel'"):
        opened(tmp_path, data, variable="reflectance")


@pytest.mark.parametrize(
    ("codes", "warning"), [([0x0407], "no result"), ([0x100F, 0x100F], "absorbance_2")]
)
def test_opus_choices_are_pointed_out(tmp_path, codes, warning):
    with pytest.warns(sx.SpectraxWarning, match=warning):
        found = opened(tmp_path, opus(*zip(codes, SINGLE, strict=False)))
    np.testing.assert_array_equal(found[0], SINGLE[len(codes) - 1])


def test_spc(tmp_path):
    found = opened(tmp_path, spc(), "leaves.spc")
    assert_spectra(found, SINGLE)
    assert (found.name, found.z.values.tolist()) == ("absorbance", [0, 5, 10, 15])
    assert_spectra(opened(tmp_path, spc(flags=8), "leaves.dat"), SINGLE)
    assert_spectra(opened(tmp_path, spc(centres=W**2)), SINGLE, W**2)


@pytest.mark.parametrize(("dtype", "bits"), [("<i4", 32), ("<i2", 16)])
def test_spc_integers_are_scaled_by_the_right_exponent(tmp_path, dtype, bits):
    stored = (X * 1000).astype(dtype)
    options = {"exponent": 3, "own_exponent": 5, "flags": int(bits == 16)}
    assert_spectra(opened(tmp_path, spc(stored[:1], **options)), stored[0] * 2.0 ** (3 - bits))
    assert_spectra(opened(tmp_path, spc(stored, **options)), stored * 2.0 ** (5 - bits))


@pytest.mark.parametrize("form", FORMS)
def test_jcamp_forms(tmp_path, form):
    found = opened(tmp_path, jcamp(FORMS[form]), "leaf.dx")
    assert_spectra(found, Y / 2, 4000 + np.arange(10))
    assert (found.name, found.wavenumber.attrs) == ("absorbance", {"units": "cm-1"})


def test_jcamp_saved_by_notepad(tmp_path):
    np.testing.assert_array_equal(opened(tmp_path, jcamp(PLAIN).encode("utf-16"))[0], Y / 2)


def test_jcamp_long_repeats_missing_values_and_pairs(tmp_path):
    np.testing.assert_array_equal(opened(tmp_path, jcamp("4000BKS1", 12))[0], np.arange(1, 13))
    np.testing.assert_array_equal(opened(tmp_path, jcamp("4000 2 ? 4", 3))[0], [1, np.nan, 2])
    np.testing.assert_array_equal(opened(tmp_path, jcamp("4000E0E2", 2))[0], [25, 26])
    pairs = jcamp("4000,2; 4003,4\n4010,6", 3, form="XYPOINTS=(XY..XY)")
    assert_spectra(opened(tmp_path, pairs), [1, 2, 3], [4000, 4003, 4010])


@pytest.mark.parametrize("frame", ["{}", "##TITLE=both\n##DATA TYPE=LINK\n##BLOCKS=2\n{}##END=\n"])
def test_jcamp_gives_every_block(tmp_path, frame):
    found = opened(tmp_path, frame.format(jcamp(PLAIN) + jcamp("4000BS0", title="ash")))
    np.testing.assert_array_equal(found, [Y / 2, np.ones(10)])
    assert found.title.values.tolist() == ["oak", "ash"]


@pytest.mark.parametrize("other", [{"last": 5000}, {"y_units": "TRANSMITTANCE"}])
def test_jcamp_blocks_that_differ(tmp_path, other):
    text = jcamp(PLAIN) + jcamp("4000BS0", title="ash", **other)
    with pytest.raises(sx.FileError, match="variable="):
        opened(tmp_path, text)
    np.testing.assert_array_equal(opened(tmp_path, text, variable="ash"), np.ones((1, 10)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (jcamp("4000A0JJJ%\n4004A4%j8NJ52k"), "check value"),
        (jcamp(PLAIN, 11), "10 points, but ##NPOINTS= is 11"),
        (jcamp("4000As9999999"), "more points"),
        (jcamp(PLAIN, 10**12), "limit"),
        (jcamp(PLAIN.replace("152", "1*2")), "not numbers"),
        (jcamp("4000,2", form="PEAK TABLE=(XY..XY)"), "Peak tables"),
        (spc(x_type=5), "not a wavelength"),
        (b"\0M" + bytes(600), "old"),
        (opus((0x0807, SINGLE[0])), "Interferograms"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(sx.FileError, match=message):
        opened(tmp_path, data, "leaf.spc")


FILES = {
    "a.asd": asd(),
    "a.0": opus((0x0407, SINGLE[1]), (0x100F, SINGLE[0])),
    "a.spc": spc(),
    "a.dx": jcamp(FORMS["differences, repeated"]).encode().rstrip(b"=\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_truncation_is_refused(tmp_path, name):
    data = FILES[name]
    for size in [*range(0, len(data), 7), len(data) - 1]:
        with pytest.raises(sx.FileError):
            opened(tmp_path, data[:size], name)


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_spectra_or_one_of_our_errors(tmp_path, name, capfd):
    generator = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        data = bytearray(FILES[name])
        for at in generator.integers(0, generator.choice([32, min(len(data), 230), len(data)]), 3):
            data[at] = generator.choice([0, 127, 255, generator.integers(256)])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", sx.SpectraxWarning)
            try:
                assert opened(tmp_path, bytes(data), name).ndim == 2
            except sx.SpectraxError:
                refused += 1
    assert 0 < refused < 300
    assert capfd.readouterr() == ("", "")


def test_reading_prints_logs_and_writes_nothing(tmp_path):
    for name, data in FILES.items():
        (tmp_path / name).write_bytes(data + b"\n" * 9)
    code = (
        "import logging, os, spectrax as sx\n"
        "for name in os.listdir(): sx.open_spectra(name)\n"
        "assert not logging.root.handlers and logging.root.level == logging.WARNING"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)


@pytest.mark.parametrize(("name", "module"), [("a.0", "brukeropus"), ("a.spc", "spc_io.low_level")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sx.MissingExtraError, match="instruments"):
        opened(tmp_path, FILES[name], name)


def test_a_table_that_starts_like_an_instrument_file(tmp_path):
    for first in ("ASD", "SKU"):
        assert opened(tmp_path, f"{first},1100nm,1102nm\na,1,2\n").shape == (1, 2)


def test_asd_transmittance_is_not_called_reflectance(tmp_path):
    found = opened(tmp_path, asd(kind=6))
    assert_spectra(found, X[0])
    assert found.name == "transmittance"


def test_asd_with_whole_numbers(tmp_path):
    counts = (X[0] * 1000).round()
    data = bytearray(asd(values=counts, reference=WHITE, dtype="<i4"))
    data[199] = 1  # the header's number format
    assert_spectra(opened(tmp_path, bytes(data)), counts / WHITE)
    assert_spectra(opened(tmp_path, bytes(data), variable="counts"), counts)


def test_jcamp_pairs_are_scaled_by_both_factors(tmp_path):
    pairs = jcamp("400,2; 403,4\n410,6", 3, form="XFACTOR=10\n##XYPOINTS=(XY..XY)", last=4100)
    assert_spectra(opened(tmp_path, pairs), [1, 2, 3], [4000, 4030, 4100])


def test_jcamp_in_percent_says_so(tmp_path):
    found = opened(tmp_path, jcamp(PLAIN, y_units="% TRANSMITTANCE"))
    assert (found.name, found.attrs.get("units")) == ("transmittance", "%")


@pytest.mark.parametrize(("x_type", "units"), [(1, "cm-1"), (2, "um"), (3, "nm")])
def test_spc_axis_units(tmp_path, x_type, units):
    found = opened(tmp_path, spc(x_type=x_type))
    assert found[found.dims[1]].units == units


@pytest.mark.parametrize(
    ("y_type", "name"), [(3, "kubelka_munk"), (128, "transmittance"), (129, "reflectance")]
)
def test_spc_quantities(tmp_path, y_type, name):
    data = bytearray(spc())
    data[29] = y_type
    assert opened(tmp_path, bytes(data)).name == name


def test_opus_in_micrometres(tmp_path):
    data = opus((0x100F, SINGLE[0])).replace(b"WN\0", b"MI\0")
    assert opened(tmp_path, data, "leaf.0").wavelength.units == "um"
