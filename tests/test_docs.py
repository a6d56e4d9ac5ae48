"""The Python in the manual and the README runs, page by page, in an empty folder."""

import re

import matplotlib
import matplotlib.pyplot as plt
import pytest

from spectrax.transforms.step import STEPS
from spectrax.transforms.transform_methods import Transforms
from tests.support import ROOT


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [p for p in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if code_blocks(p)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(code_blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    plt.close("all")


def test_the_reference_lists_every_step():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    listed = " ".join(re.findall(r"^\.\. steps:: (.*)", page, re.M)).split()
    methods = [step for name, step in STEPS.items() if name in vars(Transforms)]
    assert set(listed) == {step.__module__.rpartition(".")[2] for step in methods}
