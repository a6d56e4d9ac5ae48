"""The citations in the code, the manual and the notebooks agree with docs/sources.md."""

import re
import unicodedata

import pytest

from tests.support import ROOT

SOURCES = ROOT / "docs" / "sources.md"

_NAME = r"(?:'t )?[A-ZÀ-Þ][a-zß-ÿ]+(?:-?[A-Z][a-zß-ÿ]+)?"
_AUTHORS = rf"({_NAME})(?:(?:, {_NAME})* and (?:{_NAME}|others)| et al\.)?"
_YEAR = r"((?:19|20)\d\d)"
# "Snee (1977)" or "Snee (1977, ...)"; and "(Snee 1977)" or one of "(...; Snee 1977; ...)".
_IN_A_SENTENCE = re.compile(rf"(?<![\w-]){_AUTHORS}(?:'s)? \({_YEAR}[),]")
_IN_BRACKETS = re.compile(rf"(?<![\w-]){_AUTHORS},? {_YEAR}(?=[^()]*\))[);,]")


def citations(text):
    """The first surname and the year of each."""
    text = " ".join(re.sub(r"^\s*#", "", text, flags=re.M).split())
    return {*_IN_A_SENTENCE.findall(text), *_IN_BRACKETS.findall(text)}


def entries():
    items = re.findall(r"^- (.*)", SOURCES.read_text(encoding="utf-8"), re.M)
    found = {item: re.match(rf"{_AUTHORS} \({_YEAR}\)\. \S", item) for item in items}
    assert [item for item, match in found.items() if not match] == []
    return [match.groups() for match in found.values()]


@pytest.fixture(scope="module")
def cited():
    """A file that cites each work."""
    files = [
        *ROOT.glob("spectrax/**/*.py"),
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("examples/*.ipynb"),
    ]
    return {
        work: path.name
        for path in files
        if path != SOURCES
        for work in citations(path.read_text(encoding="utf-8"))
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("As Barnes, Dhanoa and\n    Lister (1989) showed", {("Barnes", "1989")}),
        ("In short, Ledoit and Wolf's (2004) rule", {("Ledoit", "2004")}),
        ("(Fisher 1936; Hastie et al. 2009)", {("Fisher", "1936"), ("Hastie", "2009")}),
        ("(as in Bellon-Maurel and\n# others 2010, page 3)", {("Bellon-Maurel", "2010")}),
        ("('t Lam 2010) and Næs (1987)", {("'t Lam", "2010"), ("Næs", "1987")}),
        ('crop(1900, 2000), _Datum("Clarke 1966", 6) and (before 1996)', set()),
    ],
)
def test_citations_are_recognised(text, expected):
    assert citations(text) == expected


def test_every_citation_has_an_entry(cited):
    listed = set(entries())
    assert {work: file for work, file in cited.items() if work not in listed} == {}


def test_every_entry_is_cited(cited):
    assert [work for work in entries() if work not in cited] == []


def test_entries_are_distinct_and_in_alphabetical_order():
    def place(work):
        name = work[0].removeprefix("'t ").lower().replace("æ", "ae").replace("ø", "o")
        return unicodedata.normalize("NFD", name).encode("ascii", "ignore"), work[1]

    assert entries() == sorted(set(entries()), key=place)
