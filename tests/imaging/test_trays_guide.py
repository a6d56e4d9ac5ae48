"""The manual's way from a folder of raw trays to a value for each seed."""

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from numpy.testing import assert_allclose

from tests.support import ROOT
from tests.test_docs import code_blocks


def test_each_seed_gets_its_own_value(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    page = {}
    exec("\n".join(code_blocks(ROOT / "docs" / "objects.md")), page)
    plt.close("all")
    seeds = pd.read_csv("seeds.csv", index_col="sample")
    assert page["model"].n_samples == 72
    assert seeds.index[[0, -1]].tolist() == ["tray1_1", "tray4_24"]
    # Four times the simulated laboratory's error, and a quarter of the spread between seeds.
    assert_allclose(seeds.nitrogen_predicted, page["truth"].nitrogen, atol=0.2)
