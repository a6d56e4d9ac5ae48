"""What pre-treatments do on three public sets of spectra, of which the manual quotes a part."""

import numpy as np
import pytest

import spectrax as sx
from tests.support import PUBLIC, needs_public_files, reference_dataset

pytestmark = needs_public_files


def table(columns, rows):
    """As {recipe: {column: text}}. The text also gives the number of decimals to compare."""
    return {
        name: dict(zip(columns.split(), row.split(), strict=True)) for name, row in rows.items()
    }


BARLEY = table(
    "pc1 n_components r2 sec rmsecv",
    {
        "raw": "0.854 18 0.983 0.310 0.544",
        "snv": "0.897 18 0.986 0.284 0.586",
        "snv | detrend": "0.917 14 0.978 0.340 0.583",
        "msc": "0.899 15 0.978 0.344 0.612",
        "savgol(11, deriv=1)": "0.682 15 0.981 0.323 0.528",
        "savgol(11, deriv=1) | snv": "0.645 15 0.986 0.281 0.477",
    },
)
LEAVES = table(
    "pc1 n_components accuracy accuracy_cv",
    {
        "raw": "0.795 17 0.972 0.934",
        "snv": "0.683 17 0.982 0.947",
        "snv | detrend": "0.481 16 0.969 0.932",
        "msc": "0.687 18 0.985 0.947",
        "savgol(11, deriv=1)": "0.705 19 0.979 0.949",
        "savgol(11, deriv=1) | snv": "0.515 19 0.976 0.946",
    },
)
SOIL = table(
    "pc1 collinearity rmse",
    {
        "raw": "0.9783 0.9836 0.7243",
        "snv": "0.7913 0.0237 0.8556",
        "savgol(11, deriv=1)": "0.6482 0.2340 0.6882",
        "snv | savgol(11, deriv=1)": "0.4489 0.2348 0.8274",
        "savgol(11, deriv=1) | snv": "0.3867 0.0850 0.8052",
    },
)


def rounded_like(found, texts):
    return {name: f"{found[name]:.{len(text.partition('.')[2])}f}" for name, text in texts.items()}


@pytest.mark.parametrize(
    ("expected", "file", "y"),
    [
        (BARLEY, "barley_aurora_protein.csv", "Protein"),
        (LEAVES, "myrtle_rust_leaves.csv", "Type"),
    ],
)
def test_the_documented_comparisons(expected, file, y):
    spectra = sx.open_spectra(PUBLIC / "tables" / file, units="nm")
    found = spectra.nir.compare(list(expected), y).to_pandas()
    assert {name: rounded_like(found.loc[name], row) for name, row in expected.items()} == expected


def test_the_documented_soil_figures():
    soil = reference_dataset("nirsoil")
    train, test = soil.isel(sample=soil.train == 1), soil.isel(sample=soil.train != 1)
    for recipe, row in SOIL.items():
        pipeline = sx.Pipeline(None if recipe == "raw" else recipe)
        model = train.nir.pls("Nt", 10, cv=None, preprocess=pipeline)
        scores = model.evaluate(test)
        found = {
            "pc1": soil.nir.pca(1, pipeline).explained_variance_ratio.item(),
            "collinearity": soil.nir.apply(pipeline).nir.collinearity(1700, 2100).item(),
            "rmse": scores.rmse.item(),
        }
        assert rounded_like(found, row) == row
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
