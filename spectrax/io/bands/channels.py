"""Which of the columns beside an axis are spectra.

A result is told from the dark, reference and other readings, and the settings, stored with it.
"""

import re
from collections.abc import Mapping, Sequence

from spectrax.axis.names import BRACKETS, whole_words
from spectrax.base.checks import listed
from spectrax.base.errors import FileError
from spectrax.io.file_labels import names_other_series, no_such_variable
from spectrax.labels.quantity import ratio_in, without_ratio

BAND_NUMBER = re.compile(
    r"(?i)(?:pixel|band|chan(?:nel)?|point|index|no|nr|#)\W*(?:no|number|index)?\W*"
)
# The axis once more, in a unit that nothing converts.
ENERGY = re.compile(r"(?i:(?:photon.)?energy|e|freq\w*)?[\W_]*(?:m?eV|(?<=[\W_])ev|[TG]Hz)\W*")
WIDTH = re.compile(r"(?i)fwhm\b.*")

DEVIATION = "deviation"
_DEVIATION = whole_words(
    r"sd|st(?:an)?d(?:ard)?[ ._]?(?:dev\w*|err\w*)|std|stdev|deviation|sigma|errors?|uncertainty"
)
# The first that matches is what a column holds. The one of the lowest rank is read.
_CHANNELS = {
    "processed": (1, whole_words(r"processed|corrected(?: for dark)?|absolute|mean|average")),
    "dark": (4, whole_words(r"dark|background")),
    "reference": (4, whole_words(r"ref|reference|white")),
    "target": (2, whole_words(r"target|tgt|samples?")),
    "raw": (3, whole_words(r"raw|scope|dn|counts|photon")),
    "values": (
        1,
        whole_words(r"signal|norm|spectrum|irr|(?:ir)?rad(?:iance)?|intensity|values?"),
    ),
}
LETTERS = {"D": "Dark", "R": "Reference", "S": "Sample", "P": "Processed"}
_RANKS = {DEVIATION: 5} | {name: rank for name, (rank, _) in _CHANNELS.items()}
_RESULT, _UNKNOWN, _NO_SAMPLE = 0, 1, 4


def settings(
    names: Sequence[str], axis: int, steady: Mapping[int, str], are_named: bool
) -> set[int]:
    """Those of the `steady` columns, each given with its one value, that are no flat spectra.

    Where the spectra `are_named` by the user, the other columns are no samples.
    """
    varying = [name for column, name in enumerate(names) if column > axis and column not in steady]
    varying = [n for n in varying if not (WIDTH.fullmatch(n) or BAND_NUMBER.fullmatch(n))]
    # Beside an intensity and a reference there are no samples, so a constant is a setting.
    has_no_samples = are_named or all(map(channel, varying or [""]))
    return {
        column
        for column, cell in steady.items()
        if not _is_value(names[column], cell) or (has_no_samples and not channel(names[column]))
    }


def _is_value(name: str, cell: str) -> bool:
    """Whether a column that stays the same is a flat or missing spectrum, and not a label."""
    return bool(name) and (
        not names_other_series(name)
        or not cell.isdecimal()
        or not cell.strip("0")
        or any(map(str.isdigit, name))
    )


def chosen(variable: str, names: Sequence[str]) -> int:
    """The position of the name that `variable=` asks for."""
    for spellings in (names, map(str.lower, names), map(ratio_in, names)):
        for position, name in enumerate(spellings):
            if name in (variable, variable.lower()):
                return position
    raise no_such_variable(variable, names)


def channel(name: str) -> str | None:
    """What a column holds: a quantity, "dark", "target" and so on. None for a sample's name."""
    quantity = ratio_in(name) if len(name) > 1 else None
    if _only_known_words(name):
        if _DEVIATION.search(name):
            return DEVIATION
        rest = without_ratio(name)
        kind = next((kind for kind, (_, known) in _CHANNELS.items() if known.search(rest)), None)
        return kind if kind in ("dark", "reference") else quantity or kind
    return quantity


def is_reading(kind: str | None) -> bool:
    """Whether this channel is something that no sample gives."""
    return _RANKS.get(kind or "", _RESULT) >= _NO_SAMPLE


def pick_columns(
    names: Sequence[str],
    variable: str | None,
    notes: list[str],
    one_result: bool = False,
    advice: str = "",
) -> list[int]:
    """The spectra to give. `one_result` says that no column is named after a sample.

    The `advice` is for a format in which `variable=` does not choose among columns.
    """
    kinds = [channel(name) for name in _spelled_out(names)]
    if variable is not None:
        return _asked_for(variable, names, kinds, one_result)
    ranks = [_RANKS.get(kind, _RESULT) if kind else _UNKNOWN for kind in kinds]
    best = min(ranks)
    with_deviation = kinds[1:] == [DEVIATION]
    if not one_result and (None in kinds or best >= _NO_SAMPLE) and not with_deviation:
        _note_mixture(names, kinds, notes, advice)
        return list(range(len(names)))
    picked = [i for i, rank in enumerate(ranks) if rank == best]
    if one_result:
        picked = [i for i in picked if names[i] == names[picked[0]]]
    elif best == _RESULT and len(quantities := sorted({str(kinds[i]) for i in picked})) > 1:
        if advice:
            notes.append(f"Its columns hold different quantities, and all were read. {advice}")
            return list(range(len(names)))
        raise FileError(
            "Its columns hold different quantities. "
            f"Choose with variable=, one of {listed(quantities)}."
        )
    if rest := {str(names[i]): kinds[i] for i in sorted(set(range(len(names))) - set(picked))}:
        first, kind = str(names[picked[0]]), kinds[picked[0]]
        what = "deviations" if set(rest.values()) == {DEVIATION} else "raw readings"
        read = f"the {kind}" if best == _RESULT else repr(first)
        advice = advice or f"Choose with variable=, as in variable={kind or first!r}."
        notes.append(f"Read {read} and left out the {what} {listed(list(rest)[:8])}. {advice}")
    return picked


def _spelled_out(names: Sequence[str]) -> Sequence[str]:
    """D beside R or W is the dark reading, unless other letters show that they name samples."""
    words = LETTERS | {"W": "White", "I": "Intensity", "T": "Processed"}
    if "A" not in names[:1]:  # where samples are lettered, A comes first
        words["A"] = "Absorbance"
    letters = {name.upper() for name in names if len(name) == 1}
    if "D" in letters and letters & {"R", "W"} and letters <= set(words):
        return [words.get(name.upper(), name) for name in names]
    return names


def _asked_for(
    variable: str, names: Sequence[str], kinds: list[str | None], one_result: bool
) -> list[int]:
    """The columns that `variable=` means: by name if any has it, else by what they hold."""
    wanted = variable.lower()
    exact = [i for i, name in enumerate(names) if name == variable]
    # A name also answers without the unit in brackets behind it.
    named = [
        i
        for i, name in enumerate(names)
        if wanted in (name.lower(), re.split(r" [(\[]", name.lower())[0])
    ]
    found = exact or named or [i for i, kind in enumerate(kinds) if kind == wanted]
    found = found or [chosen(variable, names)]
    return [i for i in found if names[i] == names[found[0]] or not one_result]


def _note_mixture(
    names: Sequence[str], kinds: list[str | None], notes: list[str], advice: str
) -> None:
    """Among the names of samples, "Reference" may be one more, or the instrument's."""
    odd = [
        name
        for name, kind in zip(names, kinds, strict=True)
        if is_reading(kind) or (kind and kind not in _RANKS) or _DEVIATION.search(name)
    ]
    others = [name for name in names if name not in odd] or odd[1:]
    if odd and others and odd[0] != others[0]:
        notes.append(
            f"Read every column as a spectrum, though {str(odd[0])!r} and {str(others[0])!r} "
            f"may be different quantities. {advice or 'Choose one with variable=.'}"
        )


def _only_known_words(name: str) -> bool:
    """Whether nothing is left of a name, such as a sample's, beside the words for channels."""
    rest = without_ratio(BRACKETS.sub("", name))
    for known in (_DEVIATION, *(known for _, known in _CHANNELS.values())):
        rest = known.sub("", rest)
    return not any(map(str.isalnum, rest))
