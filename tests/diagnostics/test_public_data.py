"""The figures in docs/diagnostics.md, on the public data that they were measured on."""

import re

import numpy as np
import pytest

import spectrax as sx
from tests.support import PUBLIC, ROOT, needs_public_files, reference_dataset

pytestmark = needs_public_files


def documented(heading):
    """The table under a heading, as {recipe: {column: text}}."""
    section = (ROOT / "docs" / "diagnostics.md").read_text("utf-8").split(f"### {heading}")[1]
    lines = re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()
    names, _, *rows = (line[2:-2].split(" | ") for line in lines)
    assert len(rows) > 1
    return {
        row[0].strip("`").replace("\\", ""): dict(zip(names[1:], row[1:], strict=True))
        for row in rows
    }


def as_documented(found, texts):
    return {name: f"{found[name]:.{len(text.partition('.')[2])}f}" for name, text in texts.items()}


@pytest.mark.parametrize(
    ("heading", "file", "y"),
    [
        ("Barley protein", "barley_aurora_protein.csv", "Protein"),
        ("Myrtle-rust leaves", "myrtle_rust_leaves.csv", "Type"),
    ],
)
def test_the_documented_comparisons(heading, file, y):
    table = documented(heading)
    spectra = sx.open_spectra(PUBLIC / "tables" / file, units="nm")
    found = spectra.nir.compare(list(table), y).to_pandas()
    assert {name: as_documented(found.loc[name], row) for name, row in table.items()} == table


def test_the_documented_soil_figures():
    soil = reference_dataset("nirsoil")
    train, test = soil.isel(sample=soil.train == 1), soil.isel(sample=soil.train != 1)
    for recipe, row in documented("Soil nitrogen").items():
        pipeline = sx.Pipeline(None if recipe == "raw" else recipe)
        model = train.nir.pls("Nt", 10, cv=None, preprocess=pipeline)
        scores = model.evaluate(test)
        found = {
            "pc1": soil.nir.pca(1, pipeline).explained_variance_ratio.item(),
            "collinearity": soil.nir.apply(pipeline).nir.collinearity(1700, 2100).item(),
            "rmse": scores.rmse.item(),
        }
        assert as_documented(found, row) == row
        assert (model.n_samples, scores.n_samples) == (485, 160)
    known = soil.dropna("sample", subset=["Nt"])
    assert round(np.corrcoef(known.absorbance.mean("wavelength"), known.Nt)[0, 1], 2) == 0.62


def test_the_reference_figures_of_the_soil_library():
    soil = reference_dataset("nirsoil")
    for spectra, pc1, r2 in ((soil, 0.9783, 0.9836), (soil.nir.snv(), 0.7913, 0.0237)):
        assert round(spectra.nir.pca(1).explained_variance_ratio.item(), 4) == pc1
        assert round(spectra.nir.collinearity(1700, 2100).item(), 4) == r2
    model = soil.nir.pls(soil.Nt.where(soil.train == 1), 10, preprocess="savgol(11, deriv=1)")
    assert round(model.evaluate(soil, soil.Nt.where(soil.train != 1)).rmse.item(), 4) == 0.6882
