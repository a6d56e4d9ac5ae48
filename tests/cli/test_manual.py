"""The commands of the manual's page on the command line run in order, on simulated files."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.cli.main import build_parser, main
from spectrax.kernels import compiler, jit
from tests.support import ROOT

PAGE = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
COMMANDS = next(action.choices for action in build_parser()._actions if action.dest == "command")
BANDS = np.linspace(1000, 1700, 36)
BIAS = 0.3


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.M | re.S)


def write_tables():
    """Returns the nitrogen of May's samples, which their laboratory overstates by BIAS."""
    forage = sx.simulate.forage()
    spectra = forage.reset_coords(drop=True).rename(sample="ID").drop_attrs(deep=False)
    nitrogen = forage.nitrogen.to_series().rename_axis("Sample")
    sx.save(spectra[:90], "scans.csv")
    sx.save(spectra[90:], "may.csv")
    nitrogen[:90][::-1].to_csv("lab.csv")
    (nitrogen[90:] + BIAS).to_csv("lab_may.csv")
    sx.save(spectra[:10], "standards_old.csv")
    sx.save(spectra[:10].copy(data=1.1 * spectra.values[:10] + 0.03), "standards_new.csv")
    return nitrogen[90:]


def write_leaves():
    Path("leaves").mkdir()
    for seed, name in enumerate(["leaf", "leaves/monday", "leaves/tuesday"]):
        sx.save(sx.simulate.apple_leaf(20, 30, 40, seed=seed), f"{name}.hdr")


def write_counts(reflectance, path):
    bands = {"wavelength": ("wavelength", BANDS, {"units": "nm"})}
    counts = 100 + (1000 + BANDS) * reflectance
    sx.save(xr.DataArray(counts, bands, ("y", "x", "wavelength"), name="counts"), path)


def write_tray(path, rng):
    """Sixteen round seeds on a dark tray. Returns their oil, under the names that they will get."""
    oil = rng.uniform(20, 45, 16)
    y, x = np.indices((56, 56))
    water, fat = (np.exp(-(((BANDS - centre) / 50) ** 2)) for centre in (1450, 1210))
    absorbance = 0.2 + 0.3 * water + 0.004 * oil[y // 14 * 4 + x // 14, None] * fat
    is_seed = np.hypot(y % 14 - 7, x % 14 - 7) < 4
    reflectance = np.where(is_seed[..., None], 10**-absorbance, 0.04)
    path.parent.mkdir(exist_ok=True)
    write_counts(reflectance + rng.normal(0, 0.001, reflectance.shape), path)
    return pd.Series(oil, [f"{path.stem}_{label}" for label in range(1, 17)], name="oil")


def write_trays():
    """Returns the oil of the seeds on the new tray."""
    rng = np.random.default_rng(0)
    write_counts(np.ones((4, 56, BANDS.size)), "white.hdr")
    write_counts(np.zeros((4, 56, BANDS.size)), "dark.hdr")
    known = [write_tray(Path(f"trays/tray{number}.hdr"), rng) for number in (1, 2)]
    pd.concat(known).rename_axis("seed").to_csv("oil.csv")
    return write_tray(Path("new_trays/tray3.hdr"), rng)


def test_the_page_does_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nitrogen, oil = write_tables(), write_trays()
    write_leaves()
    said = {}
    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        status, (out, err) = main(words), capsys.readouterr()
        assert (program, status) == ("spectrax", 0), f"{line}\n{err}"
        assert "warning" not in err, line
        said.setdefault(words[0], out)

    assert set(COMMANDS) - set(said) == {"compile", "demo"}
    (shown,) = blocks("text")
    assert said["info"].startswith(shown.removesuffix("...\n"))
    assert sorted(path.name for path in Path("treated").iterdir()) == ["monday.nc", "tuesday.nc"]
    assert len(pd.read_csv("picks.csv")) == 40
    assert said["calibrate"].startswith("90 of 90 spectra matched")
    predictions = pd.read_csv("predictions.csv")
    assert {"nitrogen_lower", "nitrogen_upper", "outlier"} <= set(predictions)
    assert_allclose(predictions.nitrogen_predicted, nitrogen, atol=BIAS)
    updated = sx.load("nitrogen_may.nc").predict(sx.open_spectra("may.csv"))
    assert_allclose(updated.mean(), nitrogen.mean() + BIAS)
    assert Path("seeds_objects/tray2.png").is_file()
    assert_allclose(pd.read_csv("new_oil.csv", index_col=0).oil_predicted[oil.index], oil, atol=0.5)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_a_commands_help_are_well_formed(name):
    examples = re.findall(r"^  spectrax (.*)", COMMANDS[name].format_help(), re.M)
    assert examples
    for example in examples:
        assert build_parser().parse_args(shlex.split(example)).command == name


@pytest.mark.parametrize("name", COMMANDS)
def test_help_keeps_its_paragraphs_and_fits_the_terminal(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    parser = COMMANDS[name]
    shown = parser.format_help().split("\n\n")
    for paragraph in f"{parser.description}\n\n{parser.epilog}".split("\n\n"):
        (wrapped,) = [text for text in shown if text.split() == paragraph.split()]
        assert paragraph.startswith(" ") or max(map(len, wrapped.splitlines())) <= 70
    assert all(action.help for action in parser._actions)


def test_the_help_of_compile_gives_the_present_limits():
    notes = " ".join(COMMANDS["compile"].epilog.split())
    assert "{}.{} to {}.{}".format(*compiler._FIRST_TESTED, *compiler._LAST_TESTED) in notes
    assert f"{jit._WORTH_COMPILING:,} values" in notes
