from collections import Counter

from tests.support import ROOT


def test_no_two_source_files_share_a_name():
    names = Counter(path.name for path in (ROOT / "spectrax").rglob("[!_]*.py"))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
