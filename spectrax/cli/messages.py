"""Errors and warnings as the command line shows them."""

import re
import shlex
import sys

from spectrax.base.credentials import without_secrets
from spectrax.base.errors import SpectraxError
from spectrax.io.formats import FORMATS
from spectrax.labels.per_spectrum import TEXT_TO_NAN

# The keywords that have a flag. mask_and_scale and chunks have none.
_OF_FORMATS = {name for row in FORMATS for name in (*row.read_options, *row.write_options)}
_OPTIONS = "|".join(sorted({"variable", "units", *_OF_FORMATS} - {"mask_and_scale", "chunks"}))
# Not inside a step's brackets, as in convert_axis(units="nm").
_KEYWORD = re.compile(rf"(?<![(\w])({_OPTIONS})=(?=(.?))")


def expected_errors() -> tuple[type[BaseException], ...]:
    """What the user or the machine can cause. Anything else is a bug, and keeps its traceback."""
    errors = (SpectraxError, OSError, MemoryError)
    distributed = sys.modules.get("distributed")
    return errors if distributed is None else (*errors, distributed.KilledWorker)


def report(kind: str, message: object) -> None:
    fallback = "There is not enough memory." if isinstance(message, MemoryError) else ""
    text = str(message) or fallback
    text = text.replace(TEXT_TO_NAN, "empty their cells to leave those samples out")
    text = _KEYWORD.sub(_as_flag, text.replace("overwrite=True", "--overwrite"))
    print(f"spectrax: {kind}: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from a file must not steer the terminal, and no URL shows its credentials."""
    text = without_secrets(text)
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def quoted(path: object) -> str:
    """For pasting into this system's shell. Windows' command prompt knows no single quotes."""
    text = str(path)
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'


def _as_flag(match: re.Match[str]) -> str:
    """A keyword in a message from the library, as the flag that stands for it here."""
    has_value = match[2] not in ("", " ", ".", ",", ";", ")")
    return "--" + match[1].replace("_", "-") + (" " if has_value else "")
