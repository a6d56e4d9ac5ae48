"""Each cell of the manual's table of what the kinds of model support, against the code."""

import pickle
import re
from functools import cache

import dask
import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeClassifier

import spectrax as sx
from spectrax.models.kinds import kmeans
from spectrax.models.kinds.table import KINDS
from spectrax.sampling import points
from tests.support import ROOT

PAGE = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
HEADINGS, *LINES = (
    [cell.strip(" `") for cell in line.split("|")[1:-1]]
    for line in PAGE.splitlines()
    if line.startswith("| ")
)
ROWS = {line[0]: dict(zip(HEADINGS[1:], line[1:], strict=True)) for line in LINES}
FOR_CLASSES = {"plsda", "lda", "simca"}
WITHOUT_Y = {"pca", "mnf", "kmeans"}


@cache
def forage():
    """Enough spectra, of few enough bands, for the default search to try all that it knows."""
    return sx.simulate.forage(110)[:, ::30]


@cache
def leaf():
    cube = sx.simulate.apple_leaf(96, 128, 32, noise=0.01).compute()
    return cube.assign_coords(nitrogen=cube.mean("wavelength"), species=cube.leaf)


def fit(method, spectra, y, **options):
    if method in WITHOUT_Y:
        return getattr(spectra.nir, method)(3, **options)
    if method == "estimator":
        options["estimator"] = Ridge() if y == "nitrogen" else RidgeClassifier()
    return getattr(spectra.nir, method)(y=y, cv=3, **options)


def targets(method):
    if method in ("calibrate", "estimator"):
        return ["nitrogen", "species"]
    return ["species" if method in FOR_CLASSES else "nitrogen"]


@cache
def models(method):
    spectra = leaf() if method == "mnf" else forage()
    return [fit(method, spectra, y) for y in targets(method)]


def new_spectra(method):
    if method == "mnf":
        return leaf()[48, ::6].reset_coords(drop=True).rename(x="sample")
    return forage()[:20]


def yes(is_so):
    return "yes" if is_so else ""


def works(call, *arguments):
    try:
        call(*arguments)
    except sx.SpectraxError:
        return False
    return True


def predicts(method, model):
    if not hasattr(model, "predict"):
        return ""
    predicted = model.predict(new_spectra(method))
    if predicted.name == "cluster":
        return "clusters"
    return "numbers" if predicted.dtype.kind == "f" else "classes"


def weights(method, model):
    y = "species" if hasattr(model, "classes") else "nitrogen"
    try:
        weighted = fit(method, forage(), y, weights=np.arange(110) % 2)
    except TypeError as error:
        if "weights" not in str(error):
            raise
        return ""
    return yes(weighted.n_samples == 55)


def coefficients(method, model):
    return yes(hasattr(model, "coefficients"))


def scores(method, model):
    if not works(model.transform, new_spectra(method)):
        return ""
    return "PLS" if "global PLS" in model.summary().get("outliers", "") else "yes"


def distances(method, model):
    return yes({"t2", "q", "outlier"} <= set(model.apply(new_spectra(method))))


def interval_width(method, model):
    if not hasattr(model, "interval"):
        return ""
    found = model.interval(new_spectra(method))
    widths = (found.upper - found.lower).values
    return "fixed" if np.allclose(widths, widths[0], rtol=1e-3) else "varies"


def searched(method, model):
    return yes(any(method in search.leaderboard.model.values for search in models("calibrate")))


def streams(method, model):
    """The fit is stopped once dask has handed it half the bytes of a cube."""
    y = "species" if hasattr(model, "classes") else "nitrogen"
    cube, sizes = leaf(), []

    def scheduler(graph, keys, **options):
        results = dask.get(graph, keys, **options)
        sizes.append(len(pickle.dumps(results)))
        if sum(sizes) > cube.nbytes / 2:
            raise MemoryError
        return results

    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler=scheduler):
        # So that k-means takes this cube for a large one.
        patch.setattr(points, "HELD_BYTES", 0)
        patch.setattr(kmeans, "MOST_SPECTRA_FITTED", 100)
        try:
            fit(method, cube.chunk(y=24), y)
        except MemoryError:
            return ""
    return "yes"


CHECKS = {
    "Predicts": predicts,
    "Weights": weights,
    "Coefficients": coefficients,
    "Scores": scores,
    "T² and Q": distances,
    "Interval width": interval_width,
    "Searched": searched,
    "Streams": streams,
}


def test_every_kind_has_a_row():
    assert {type(model) for method in ROWS for model in models(method)} >= set(KINDS)


@pytest.mark.parametrize("heading", HEADINGS[1:])
@pytest.mark.parametrize("method", ROWS)
def test_a_cell(method, heading):
    found = {CHECKS[heading](method, model) for model in models(method)}
    if found == {"numbers", "classes"}:
        found = {"either"}
    elif heading == "Interval width" and len(found) > 1:
        found.remove("")  # classes have no intervals
    assert found == {ROWS[method][heading]}


@pytest.mark.parametrize("method", ROWS)
def test_the_sentences_under_the_table(method, tmp_path):
    pattern = (
        r"Every kind can be \[transferred\].*? All but `(\w+)` write a report, "
        r"and all but `(\w+)` can be saved"
    )
    no_report, not_saved = re.search(pattern, " ".join(PAGE.split())).groups()
    standards = new_spectra(method)
    for number, model in enumerate(models(method)):
        assert type(model.transfer(standards + 0.01, standards, "offset")) is type(model)
        assert works(model.report, tmp_path / f"{number}.html") == (method != no_report)
        assert works(model.save, tmp_path / f"{number}.nc") == (method != not_saved)
