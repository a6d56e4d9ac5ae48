"""JCAMP-DX files (McDonald and Wilks 1988), with every block and every compressed form.

Read directly: the jcamp package gives only the last of several blocks, misreads some mixes of
the compressed forms, and prints a failed check instead of raising it.
"""

import re
from pathlib import Path

import numpy as np

from spectrax.axis.matching import same_values
from spectrax.axis.names import unit_in
from spectrax.base.checks import listed, shown
from spectrax.base.errors import FileError, warn
from spectrax.io.cells import decode
from spectrax.io.file_labels import DEFAULT_NAME, percent_in
from spectrax.io.guards import damaged
from spectrax.io.instruments.measurement import Measurement, pick, reader
from spectrax.io.unpack import unstated_percent
from spectrax.labels.quantity import ratio_in

MAX_POINTS = 5_000_000
_DIGITS = r"(?:\d++\.?+\d*+|\.\d++)"
# With no sign after it, E is the compressed digit 5, unless the whole table is plain numbers.
_PLAIN = re.compile(rf"[-+]?{_DIGITS}(?:[Ee][-+]?\d++)?|\?")
_TOKEN = re.compile(rf"[-+]?{_DIGITS}|[@A-Za-s%]\d*+\.?+\d*+|[^\s,;]")
_COMPRESSED = re.compile(r"[@A-DF-Za-df-s%]")
_ABSOLUTE = {c: str(n) for n, c in enumerate("@ABCDEFGHI")} | {
    c: f"-{n}" for n, c in enumerate("abcdefghi", 1)
}
_DIFFERENCE = {c: str(n) for n, c in enumerate("%JKLMNOPQR")} | {
    c: f"-{n}" for n, c in enumerate("jklmnopqr", 1)
}
_REPEAT = {c: str(n) for n, c in enumerate("STUVWXYZs", 1)}
_READINGS = ("dark", "reference", "background", "raw")
_READING_TITLE = re.compile(rf"(?:^|: ?)({'|'.join(_READINGS)})(?: spectrum)?$", re.IGNORECASE)
Block = dict[str, list[str]]


def recognise(path: Path, head: bytes) -> bool:
    """Some text exports begin like JCAMP-DX and go on as a plain table."""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in UTF-8 or UTF-16
    begins = re.match(rb"(?:\s|\$\$[^\r\n]*+)*+##\s*(?:TITLE|JCAMP)[^=\r\n]*=", text, re.I)
    return bool(
        begins and re.search(rb"##\s*(?:JCAMP|XYDATA|XYPOINTS|PEAK|NTUPLES|BLOCKS)", text, re.I)
    )


@reader("JCAMP-DX")
def read(path: Path, variable: str | None) -> Measurement:
    blocks = _blocks(decode(path.read_bytes(), None, []))
    spectra = [block for block in blocks if "XYDATA" in block or "XYPOINTS" in block]
    if not spectra:
        raise FileError(
            "It has no XYDATA or XYPOINTS table. Peak tables and NTUPLES are not read; "
            "export the spectrum by itself."
        )
    if any("PEAKTABLE" in block or "NTUPLES" in block for block in blocks):
        warn(f"{path.name}: Left out its peak tables and NTUPLES.")
    if sum(_number(block, "NPOINTS", 0) for block in spectra) > MAX_POINTS:
        raise FileError(f"It claims more than {MAX_POINTS:,} points, the limit for this format.")
    names = [
        (len(spectra) > 1 and _raw_reading_in_title(block)) or _quantity(block) for block in spectra
    ]
    results = [name for name in names if name not in _READINGS] or names
    if variable is None and len(set(results)) > 1:
        raise FileError(
            f"Its blocks hold different quantities. "
            f"Choose with variable=, one of {listed(dict.fromkeys(names))}."
        )
    if variable is None and (readings := [n for n in dict.fromkeys(names) if n not in results]):
        warn(
            f"{path.name}: Read the {results[0]} and left out the raw readings {listed(readings)}. "
            f"Choose with variable=, as in variable={results[0]!r}."
        )
    titles = [_text(block, "TITLE") for block in spectra]
    name = pick(variable, list(dict.fromkeys(results + names + titles)))
    chosen = [i for i, keys in enumerate(zip(names, titles, strict=True)) if name in keys]
    return _measurement([spectra[i] for i in chosen], names[chosen[0]])


def _measurement(blocks: list[Block], quantity: str) -> Measurement:
    tables = [_x_and_y(block) for block in blocks]
    centres = tables[0][0]
    unit = _text(blocks[0], "XUNITS")
    all_units = {(_text(b, "XUNITS").lower(), _text(b, "YUNITS").lower()) for b in blocks}
    for x, _ in tables[1:]:
        if x.size != centres.size or not same_values(centres, x).all() or len(all_units) > 1:
            raise FileError(
                "Its blocks differ in their bands or units. Choose by title with variable=, one of "
                f"{listed(dict.fromkeys(_text(b, 'TITLE') for b in blocks))}."
            )
    values = np.array([y for _, y in tables])
    notes: list[str] = []
    # Raw readings carry the result's ##YUNITS=, though they are counts.
    percent = None if quantity in _READINGS else percent_in(_y_text(blocks[0]))
    if percent and (usual := np.median(np.nan_to_num(values))) > 200:  # as SpectraSuite writes them
        notes.append(
            f"It says percent, but values such as {usual:.0f} are counts, and were read as such. "
            "The ratio is (counts - dark) / (reference - dark)."
        )
        quantity, percent = "counts", None
    return Measurement(
        values,
        centres,
        unit_in(unit) or unit_in(_text(blocks[0], "XLABEL")) or unit,
        quantity,
        percent or unstated_percent(quantity, values, notes),
        {
            name: [_text(block, label) for block in blocks]
            for name, label in (("title", "TITLE"), ("label", "YLABEL"))
        },
        notes,
    )


def _blocks(text: str) -> list[Block]:
    """Each block's labelled records, as lines. A link block holds others."""
    blocks: list[Block] = []
    unfinished: list[Block] = []
    record: list[str] = []
    for line in re.split(r"\r\n|\r|\n", text):
        line = line.partition("$$")[0].strip()
        if not line.startswith("##"):
            record.append(line)
            continue
        label, _, rest = line[2:].partition("=")
        label, record = re.sub(r"[\s/_-]", "", label).upper(), [rest.strip()]
        if label == "END":
            del unfinished[-1:]
            continue
        if not unfinished or (label == "TITLE" and "TITLE" in unfinished[-1]):
            unfinished.append({})
            blocks.append(unfinished[-1])
        if label in ("XYDATA", "XYPOINTS") and label in unfinished[-1]:
            raise damaged("A block has two tables")
        unfinished[-1][label] = record
    if any("TITLE" in block for block in unfinished):
        raise damaged("A block has no ##END=")
    return blocks


def _text(block: Block, label: str) -> str:
    return " ".join(block.get(label, ())).strip()


def _quantity(block: Block) -> str:
    stated = (ratio_in(_text(block, label)) for label in ("YUNITS", "YLABEL"))
    return next(filter(None, stated), DEFAULT_NAME)


def _y_text(block: Block) -> str:
    """What it says of its values. A label such as "5% in KBr" gives no unit."""
    label = _text(block, "YLABEL")
    return f"{_text(block, 'YUNITS')} {'' if any(map(str.isdigit, label)) else label}"


def _raw_reading_in_title(block: Block) -> str | None:
    found = _READING_TITLE.search(_text(block, "TITLE"))
    return found[1].lower() if found else None


def _number(block: Block, label: str, default: float | None = None) -> float:
    text = block.get(label, [""])[0].replace(",", ".")
    if not text and default is not None:
        return default
    if not _PLAIN.fullmatch(text) or text == "?" or not np.isfinite(float(text)):
        raise damaged(f"##{label}= is {shown(text) if text else 'missing'}")
    return float(text)


def _x_and_y(block: Block) -> tuple[np.ndarray, np.ndarray]:
    form, *lines = block.get("XYDATA") or block["XYPOINTS"]
    form, lines = form.replace(" ", "").upper(), [line for line in lines if line]
    if form == "(X++(Y..Y))":
        count = int(_number(block, "NPOINTS"))
        y = _even_table(lines, count)
        x = np.linspace(_number(block, "FIRSTX"), _number(block, "LASTX"), y.size)
    elif form in ("(XY..XY)", "(XY)"):
        if "," in _text(block, "FIRSTX") + _text(block, "FIRSTY"):  # 176,36, 1479,04
            lines = [re.sub(r"^(-?\d+),(\d+, +-?\d+),(?=\d+$)", r"\1.\2.", line) for line in lines]
        numbers = np.array([n for line in lines for n in _plain_line(line)])
        count = int(_number(block, "NPOINTS", numbers.size // 2))
        x, y = numbers[::2] * _number(block, "XFACTOR", 1), numbers[1::2]
    else:
        raise FileError(
            f"Its table has the form {shown(form)}; only (X++(Y..Y)) and (XY..XY) are read."
        )
    if not x.size == y.size == count:
        raise damaged(f"It has {y.size} points, but ##NPOINTS= is {count}")
    return x, y * _number(block, "YFACTOR", 1)


def _even_table(lines: list[str], count: int) -> np.ndarray:
    """The y values of lines that each begin with an x."""
    if not any(map(_COMPRESSED.search, lines)) and not any(
        _PLAIN.sub("", line).strip(" \t,;") for line in lines
    ):
        plain = [y for line in lines for y in _plain_line(line)[1:]]
        if len(plain) == count or not any("e" in line.lower() for line in lines):
            return np.array(plain)
    values: list[float] = []
    check = False
    for line in lines:
        found, ends_in_difference = _compressed_line(line, count + 1 - len(values))
        # After a difference, the next line repeats the last value as a check.
        if check and found:
            # Some writers close the table with a check value of 0.
            closing = line is lines[-1] and found == [0] and len(values) == count
            if not (closing or np.isclose(found[0], values[-1], rtol=1e-9, atol=1e-6)):
                raise damaged(f"The line {shown(line)} fails its check value")
            del found[0]
        values += found
        check = ends_in_difference
    return np.array(values)


def _plain_line(line: str) -> list[float]:
    if _PLAIN.sub("", line).strip(" \t,;"):
        raise damaged(f"The line {shown(line)} is not numbers")
    return [np.nan if token == "?" else float(token) for token in _PLAIN.findall(line)]


def _compressed_line(line: str, room: int) -> tuple[list[float], bool]:
    """A line's y values, and whether the last was given as a difference."""
    values: list[float] = []
    step = None
    for token in _TOKEN.findall(line)[1:]:
        lead, rest = token[0], token[1:]
        if lead in _REPEAT and values and "." not in rest and len(rest) < 9:
            repeats = int(_REPEAT[lead] + rest) - 1
            if len(values) + repeats > room:
                raise damaged("It has more points than ##NPOINTS= says")
            values += (values[-1] + (step or 0) * np.arange(1, repeats + 1)).tolist()
        elif lead in _DIFFERENCE and values:
            step = float(_DIFFERENCE[lead] + rest)
            values.append(values[-1] + step)
        else:
            step = None
            values += _plain_line(_ABSOLUTE.get(lead, lead) + rest)
    return values, step is not None
