"""The quick ways through a large table give what a reading line by line does."""

import io
import random

import pytest
import xarray as xr

import spectrax as sx
from spectrax.io.tables import delimited_text, grid
from spectrax.io.tables.lines import Lines, Records
from tests.io.tables.support import W, in_columns, in_rows, line, opened, simulated, with_warnings

X = simulated(45)
NAMES = [f"s{n}" for n in range(45)]
TABLES = {
    "rows": in_rows(["fat", *W], names=[f"{name},{len(name)}.5" for name in NAMES], values=X),
    "quoted": in_rows(names=[f'"{name}"' for name in NAMES], values=X),
    "columns": line("nm", NAMES[:3]) + in_columns(X[:3]),
    "long": "ID,nm,value\n"
    + "".join(line(NAMES[n], w, x) for n in range(3) for w, x in zip(W, X[n], strict=True)),
}
CELLS = ["", " ", "NA", " 0.5 ", '"0.5"', '"a,b"', '"a\nb"', '""', '5"', 'x"y,"z', "é", "0,5", "ID"]


@pytest.mark.parametrize("text", ["", "a", "\n", "a\r", "\r\n\ré\n\nb\r\r\nc", "a\x0bb\u2028c\n"])
def test_lines_end_as_in_python(text):
    assert list(Lines.of(text.encode())) == io.StringIO(text, newline="").readlines()


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_plain_table_stays_in_its_bytes(ending):
    found = delimited_text.grid_of(
        Lines.of(TABLES["rows"].replace("\n", ending).encode()), None, None, []
    )
    assert isinstance(found.records, Records)
    assert found.unusual(range(1, 46), 42, "ID,") == []
    assert found.unusual(range(46), 42, "ID,") == [0]


def spoilt(text, seed):
    chance = random.Random(seed)
    rows = [row.split(",") for row in text.splitlines()]
    for _ in range(chance.randrange(3)):
        at = chance.choice([1, -1, chance.randrange(len(rows))])
        if chance.random() < 0.6:
            rows[at][chance.choice([0, -1, len(rows[at]) // 2])] = chance.choice(CELLS)
        else:
            extra = [[""], ["note"], [""] * len(rows[0]), rows[0], rows[at][:-1], [*rows[at], ""]]
            rows.insert(at, list(chance.choice(extra)) or [""])
    ending = chance.choice(["\n", "\r\n"])
    return ending.join(map(",".join, rows)) + chance.choice([ending, ""])


@pytest.mark.parametrize("kind", TABLES)
def test_both_ways_agree(tmp_path, monkeypatch, kind):
    def outcome(text):
        try:
            return with_warnings(opened, tmp_path, text)
        except sx.FileError as error:
            return xr.DataArray(), str(error)

    texts = [spoilt(TABLES[kind], seed) for seed in range(60)]
    monkeypatch.setattr(grid, "_CELLS_PER_BATCH", 1000)
    quick = list(map(outcome, texts))
    assert sum(spectra.ndim == 2 for spectra, _ in quick) > 30
    monkeypatch.setattr(delimited_text, "_grid_in_place", lambda *_: None)
    for (ours, said), (theirs, expected) in zip(quick, map(outcome, texts), strict=True):
        assert said == expected
        xr.testing.assert_identical(ours, theirs)
