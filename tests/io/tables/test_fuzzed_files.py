"""Damaged files give spectra or one of spectrax's own errors, and soon."""

import random
import time
import warnings

import pytest

import spectrax as sx
from tests.io.tables.support import opened
from tests.io.tables.test_exports import TABLES
from tests.io.tables.test_instruments import FORMS, asd, jcamp
from tests.io.tables.test_vendors import EXPORTS

SEEDS = {
    "tables": [text.encode() for text in TABLES.values()],
    "exports": [text.encode() for text, _, _ in EXPORTS.values()],
    "ASD": [asd(), asd(b"ASD", dtype="<f4")],
    "JCAMP-DX": [
        *(jcamp(table).encode() for table in FORMS.values()),
        (jcamp("1,2 3,4", 2, y_units="%T", form="XYPOINTS=(XY..XY)") * 2).encode(),
    ],
}
INSERTS = [
    *(bytes([byte]) for byte in b'\0\n\r\t ,;"-.#=[%\xff'),
    *(b"1e999", b"nan", b"-inf", b"9" * 400, b"s99999999", b"##END=\n", b"-1e308", "²٣".encode()),
]


def damaged(data, generator):
    for _ in range(generator.choice([1, 1, 2, 5])):
        # Headers decide most, so they get half of the damage.
        at = generator.randrange(min(len(data), generator.choice([500, len(data)])) + 1)
        end = at + generator.choice([0, 1, 1, 4, 40])
        head, lines = data[:at], data.splitlines(True) or [b""]
        line = generator.randrange(len(lines))
        data = generator.choice(
            [
                head + generator.choice(INSERTS) + data[end:],
                head + generator.choice(INSERTS) + data[end:],
                head + generator.randbytes(end - at) + data[end:],
                head + data[end:],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join(lines[: line + 1] + lines[line:]),
                head,
            ]
        )
    return data


def is_read(folder, kind, seed):
    generator = random.Random(seed)
    data = damaged(generator.choice(SEEDS[kind]), generator)
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", sx.SpectraxWarning)
        try:
            found = opened(folder, data)
        except sx.SpectraxError:
            found = None
    assert time.process_time() - started < 5, seed
    assert found is None or (found.ndim == 2 and found.size), seed
    return found is not None


@pytest.mark.parametrize("kind", SEEDS)
def test_only_our_own_errors(tmp_path, kind):
    assert {is_read(tmp_path, kind, seed) for seed in range(60)} == {True, False}
