"""The validation record."""

import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import spectrax as sx
from spectrax.cli.main import main
from spectrax.plot.report import Page
from tests.models.cases import GUARDED, KINDS, cube, fit, fit_guarded, mixtures
from tests.support import DATA

pytest.importorskip("matplotlib")


class Record(HTMLParser):
    """A report's `tags`, its `text`, and the rows of the tables under each heading."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.tables, self._heading, self._open = [], "", {}, "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._open = tag
        if tag == "tr":
            self.tables.setdefault(self._heading, []).append([])
        elif tag in ("td", "th"):
            self.tables[self._heading][-1].append("")

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        self.text += data
        if self._open in ("h2", "h3"):
            self._heading = data
        elif self._open in ("td", "th"):
            self.tables[self._heading][-1][-1] += data

    def rows(self, heading):
        return {row[0]: row[1:] for row in self.tables[heading]}


@pytest.fixture
def record(tmp_path):
    def written(model, *arguments):
        model.report(tmp_path / "record.html", *arguments, overwrite=True)
        return Record(tmp_path / "record.html")

    return written


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of the time."""
    monkeypatch.setattr(Page, "figure", lambda *arguments: None)


def test_its_figures_of_merit_are_those_of_the_errors(record, undrawn):
    data, new = mixtures(), mixtures(30, seed=1)
    data["b"][7] += 9
    model = data.nir.pls(["a", "b"], 4, cv=6, preprocess="snv")
    found = record(model, new)
    merits = found.rows("Figures of merit: b (g/kg)")
    assert merits[""][:3] == ["Calibration", "Cross-validation", "Test"]
    table, predicted = model.calibration.sel(response="b"), model.predict(new).sel(response="b")
    pairs = [(data.b, table.fitted), (data.b, table.cross_validated), (new.b, predicted)]
    for column, (measured, given) in enumerate((a.values, b.values) for a, b in pairs):
        rmse = np.sqrt(np.mean((given - measured) ** 2))
        expected = {
            "Spectra": measured.size,
            "RMSE": rmse,
            "Slope": np.polyfit(measured, given, 1)[0],
            "RPIQ": np.ptp(np.percentile(measured, [25, 75])) / rmse,
            "Highest": measured.max(),
        }
        for name, value in expected.items():
            assert float(merits[name][column]) == pytest.approx(value, rel=1e-3)
    assert "S007" in found.rows("Suspect samples")
    assert found.rows("Model")["preprocess"] == ["snv"]
    assert len(found.rows("All results: test")) == 31
    interval = model.interval(new).sel(response="b")
    inside = int(((interval.lower <= new.b) & (new.b <= interval.upper)).sum())
    for words in ("6 folds", f"holds {inside} of the 30", f"spectrax {sx.__version__}"):
        assert words in found.text
    assert "not be independent" not in found.text


def test_it_says_when_test_spectra_were_calibrated_on(record, undrawn):
    data = mixtures().astype(np.float32)
    assert "10 of the spectra given" in record(data[:30].nir.pls("a", 3), data[20:]).text


def test_classes_get_their_shares_and_the_misclassified(record, undrawn):
    model, new = mixtures().nir.simca("kind", 2), mixtures(40, seed=1)
    new[3] += np.sin(new.wavelength)
    found, given, true = record(model, new), model.predict(new).values, new.kind.values
    assert found.rows("Figures of merit")["Accuracy"][2] == f"{np.mean(given == true):.1%}"
    assert found.rows("Test")["leaf"] == [
        f"{np.sum(true == 'leaf')}",
        f"{np.mean(given[true == 'leaf'] == 'leaf'):.1%}",
        f"{np.mean(given[true != 'leaf'] != 'leaf'):.1%}",
    ]
    wrong = found.rows("Suspect samples: misclassified in the test")
    assert list(wrong)[1:] == new.sample.values[given != true].tolist()
    assert wrong["S003"][-1] == "none of these"
    assert list(found.rows("Test spectra"))[1] == "S003"


@pytest.mark.parametrize("kind", [*KINDS, *GUARDED, "estimator"])
def test_every_kind_gives_one_self_contained_file(kind, record):
    if kind == "estimator":
        model = cube().nir.estimator(LogisticRegression(C=100), "kind", cv=None)
    else:
        model = (fit if kind in KINDS else fit_guarded)(kind, mixtures().drop_vars("sample"))
    found = record(model, cube(seed=2).chunk(y=3))
    assert f"({kind})" in found.rows("Model")["method"][0]
    sources = [v for _, attrs in found.tags for k, v in attrs.items() if k in ("src", "href")]
    assert len(sources) >= 4
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[:4] == b"\x89PNG"


@pytest.mark.parametrize(("y", "average"), [(["a", "b"], 2), ("kind", 2), ("a", 1)])
def test_a_search_shows_its_leaderboard_and_nested_figures(y, average, record):
    model = mixtures().nir.calibrate(y, ["raw", "snv"], average=average, cv=3, nested=True)
    found, board = record(model, mixtures(20, seed=1)), model.leaderboard
    heading, *rows = found.tables["What was tried"]
    assert [row[heading.index("recipe")] for row in rows] == board.recipe.values.tolist()
    assert [row[-1] for row in rows].count("yes") == average
    assert "Test spectra" in found.text
    if y == "kind":
        expected = f"{float(model.nested.accuracy):.1%}"
        assert found.rows("Figures of merit")["Accuracy"][2] == expected
    else:
        (heading,) = (name for name in found.tables if name.startswith("Figures of merit: a"))
        expected = model.nested.rmse.values.ravel()[0]
        assert float(found.rows(heading)["RMSE"][2]) == pytest.approx(expected, rel=1e-3)


def test_a_transferred_model_says_whose_figures_it_has(record, undrawn):
    data = mixtures()
    found = record(fit("pls", data).transfer(data[:10] + 0.1, data[:10], "offset"))
    assert "those of the first instrument" in found.text


@pytest.mark.parametrize("kind", ["pls", "plsda"])
def test_users_text_stays_text(kind, record):
    text = "<b id='x'>\"$\\bad$ &amp; 麦</td>"
    data = mixtures().assign_coords(sample=[f"{text}{i}" for i in range(48)])
    y = data.a.assign_attrs(units=text, long_name=text) if kind == "pls" else text + data.kind
    found = record(getattr(data.nir, kind)(y.rename(text), 3))
    assert not any(tag == "b" or "id" in attrs for tag, attrs in found.tags)
    assert f"{text}47" in found.rows("All results: cross-validation")
    assert f"Validation record: {text}" in found.text


def test_a_saved_model_keeps_its_fingerprint(record, undrawn, tmp_path):
    model = fit("pls", mixtures(), preprocess="msc")
    model.save(tmp_path / "model.nc")
    models = model, sx.load(tmp_path / "model.nc"), sx.load(DATA / "model_pls_v1.nc")
    first, loaded, other = (record(one).rows("This record")["fingerprint"] for one in models)
    assert first == loaded != other
    assert record(model.update(mixtures(seed=1))).rows("This record")["fingerprint"] != first


def test_nothing_is_replaced_or_half_written(tmp_path, undrawn):
    model, path = fit("pls", mixtures()), tmp_path / "record.html"
    path.write_text("filed")
    with pytest.raises(sx.OutputExistsError):
        model.report(path)
    with pytest.raises(sx.BandError):
        model.report(path, mixtures(bands=9), overwrite=True)
    with pytest.raises(sx.ArgumentError, match="without their spectra"):
        model.report(path, y="a", overwrite=True)
    with pytest.raises(sx.ArgumentError, match=r"must end in \.html"):
        model.report(tmp_path / "model.nc")
    with pytest.raises(sx.ArgumentError, match="takes no y"):
        fit("pca", mixtures()).report(path, mixtures(), "a", overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["filed"]


def test_the_command_line_writes_it_or_refuses_first(tmp_path, undrawn):
    table, model, path = (tmp_path / name for name in ("table.nc", "model.nc", "record.html"))
    sx.save(mixtures(), table)
    command = ["calibrate", table, "--y", "a", "--groups", "batch", "-o", model, "--report", path]
    assert main(list(map(str, command))) == 0
    about = Record(path).rows("This record")
    assert (about["calibration files"], about["groups"]) == (["table.nc"], ["batch"])
    model.unlink()
    assert main(list(map(str, command))) != 0
    assert not model.exists()


def test_it_has_the_tests_and_the_control_chart_of_an_updated_model(record):
    new = mixtures(30, seed=1)
    model = fit("pls", mixtures()).update(new[:5], new.a[:5] + 0.3)
    found, expected = record(model, new), model.evaluate(new)
    merits = found.rows("Figures of merit: a (%)")
    for label, name in {"p, bias": "bias_p", "p, slope": "slope_p", "p, SEP": "sep_p"}.items():
        assert float(merits[label][2]) == pytest.approx(float(expected[name]), rel=1e-3, abs=0)
    beyond = f"range: {int(model.apply(new).beyond_range.sum())} of 30"
    for words in ("the bias differs from 0", "Control chart", "was updated", beyond):
        assert words in found.text


@pytest.mark.parametrize("y", ["a", "kind", "many"])
def test_long_tables_are_folded_away(y, undrawn, tmp_path):
    scan = cube(40, 40)
    values = [(scan.a + scan.b * i).rename(f"y{i}") for i in range(40)] if y == "many" else y
    model = (scan.nir.plsda if y == "kind" else scan.nir.pls)(values, 2, cv=3)
    model.report(tmp_path / "record.html", scan, values)
    shown = depth = 0
    for tag in re.findall("</?details>|<tr>|<summary>", (tmp_path / "record.html").read_text()):
        depth += {"<details>": 1, "</details>": -1}.get(tag, 0)
        shown += (tag, depth) in {("<tr>", 0), ("<summary>", 1)}
    assert depth == 0
    assert 0 < shown < 60
