"""The validation record that ``model.report`` writes."""

import base64
import io
import numbers
import platform
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax._version import __version__
from spectrax.base.checks import first_few
from spectrax.base.errors import ArgumentError, DataError, SpectraxWarning
from spectrax.models.classifier import Classifier
from spectrax.models.parts.targets import findings, is_right, regression_statistics
from spectrax.models.regressor import Regressor
from spectrax.plot import control_chart, validation
from spectrax.plot.canvas import require_matplotlib
from spectrax.storage.atomic import PathLike, as_path

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1.5rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: .2rem }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #999; break-after: avoid }
h3 { font-size: 1rem; margin-bottom: .3rem; break-after: avoid }
p { margin: .5rem 0; max-width: 50rem }
table { border-collapse: collapse; margin: .5rem 0 1rem }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top }
th { overflow-wrap: normal; min-width: 6em }
td { white-space: pre-wrap }
thead th { border-bottom: 1px solid #999 }
tbody tr { border-bottom: 1px solid #e4e4e4; break-inside: avoid }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
figure { display: inline-block; vertical-align: top; margin: .5rem 1rem .5rem 0; max-width: 100%;
         break-inside: avoid }
figcaption { font-size: .87rem; color: #444 }
details { margin: .5rem 0 }
summary { cursor: pointer; color: #0b5394 }
img { width: 100% }
@media print { body { font-size: 10pt; margin: 0; max-width: none } figure { zoom: .72 } }
"""
# Even a slip in escaping could then neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_INCH = 90
_COVERAGE, _CONFIDENCE = 0.9, 0.95
_MOST_LISTED = 1000
# More than these are folded away, so that the page stays a few screens long.
_MOST_OPEN_ROWS, _MOST_OPEN_RESPONSES, _MOST_OPEN_FACTS = 6, 12, 30
_SQUARE = (5, 4.2)
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "xarray", "numba")
_FITTED, _VALIDATED, _TESTED = "Calibration", "Cross-validation", "Test"
_NESTED = "Nested cross-validation"
_COLUMNS = {_FITTED: "fitted", _VALIDATED: "cross_validated", _NESTED: "nested"}
_MERITS = {
    "n_samples": ("Spectra", "with both a reference value and a prediction"),
    "rmse": ("RMSE", "root mean square of e = predicted − measured"),
    "bias": ("Bias", "mean of e"),
    "sep": ("SEP", "standard deviation of e"),
    "r2": ("R²", "1 − Σe² / the measured values' total sum of squares"),
    "slope": ("Slope", "of predicted against measured values"),
    "rpd": ("RPD", "standard deviation of the measured values / SEP"),
    "rpiq": ("RPIQ", "their interquartile range / RMSE"),
}
_TESTS = {
    "reference_slope": ("Reference slope", "of measured against predicted values"),
    "bias_p": ("p, bias", "t-test of a bias of 0"),
    "slope_p": ("p, slope", "t-test of a reference slope of 1"),
    "sep_p": ("p, SEP", "F-test of whether the SEP exceeds the expected error"),
}

Column = tuple[Any, Any]
# The `measured` and `predicted` values of each way of testing.
Trials = dict[str, xr.Dataset]


class Given(NamedTuple):
    """The arguments of ``report`` about its test spectra. `where` holds `dim` and `variable`."""

    spectra: Any
    y: Any
    groups: Any
    by: Any
    where: Mapping[str, Hashable | None]


class Percent(float):
    """A fraction that a table shows in percent."""


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def facts(self, facts: Mapping[str, str]) -> None:
        rows = (f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items())
        self._parts.append(f"<table><tbody>{''.join(rows)}</tbody></table>")

    @contextmanager
    def folded(self, label: str, is_folded: bool = True) -> Iterator[None]:
        """What is added meanwhile shows only after a click on the `label`."""
        self._parts.append(f"<details><summary>{escape(label)}</summary>" * is_folded)
        yield
        self._parts.append("</details>" * is_folded)

    def listing(self, columns: list[Column], most: int = 50) -> None:
        """A table whose length depends on the data."""
        count = len(columns[-1][1])
        label = f"Show {'all' if count <= most else f'the first {most:,} of'} {count:,} rows"
        with self.folded(label, count > _MOST_OPEN_ROWS):
            self.table(columns, most)

    def table(self, columns: Iterable[Column], most: int = 50) -> None:
        """Columns under their headings. Of more than `most` rows, it says how many are left out."""
        headings, cells, count = [], [], 0
        for heading, values in columns:
            some, count = list(values[:most]), len(values)
            side = ' class="number"' * all(isinstance(value, numbers.Real) for value in some)
            headings.append(f"<th{side}>{escape(str(heading))}</th>")
            cells.append([f"<td{side}>{escape(_shown(value))}</td>" for value in some])
        rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
        self._parts.append(
            f"<table><thead><tr>{''.join(headings)}</tr></thead><tbody>{rows}</tbody></table>"
        )
        if count > most:
            self.paragraph(f"These are the first {most:,} of {count:,}.")

    def figure(
        self, caption: str, draw: Callable[..., Any], size: tuple[float, float] = (5, 3.7)
    ) -> None:
        """`draw` gets `ax`. Without pyplot, so that no window opens and no notebook shows it."""
        figure = require_matplotlib("matplotlib.figure").Figure(size, layout="constrained")
        with io.BytesIO() as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables have the names
            draw(ax=figure.subplots())
            figure.savefig(file, format="png", dpi=160, metadata={"Software": None})
            picture = base64.b64encode(file.getvalue()).decode()
        self._parts.append(
            f'<figure style="width:{size[0] * _PIXELS_PER_INCH:.0f}px">'
            f'<img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def encoded(self) -> bytes:
        head = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style></head><body>"
        )
        return "\n".join([head, *self._parts, "</body></html>\n"]).encode(errors="backslashreplace")


def _shown(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "–"
    if isinstance(value, Percent):
        return f"{value:.1%}"
    return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e9 else f"{value:#.4g}"


def check_report(path: PathLike) -> None:
    """What can be refused before any slow work."""
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise ArgumentError(f"A report is an HTML file, so {path} must end in .html.")
    require_matplotlib()


def report_page(
    model: Any, given: Given, sources: Iterable[PathLike], facts: Mapping[str, str]
) -> Page:
    """`facts` join those of the record itself."""
    trials = _trials(model, given)
    names = model.responses.values.tolist() if isinstance(model, Regressor) else []
    names = [str(model.answers.name)] if isinstance(model, Classifier) else names
    page = Page(f"Validation record: {', '.join(names) or model.title}")
    page.heading("Model")
    summary = {"method": f"{model.title} ({model.kind})"} | model.summary()
    with page.folded(f"Show all {len(summary):,} rows", len(summary) > _MOST_OPEN_FACTS):
        page.facts(summary)
    distances = _distances(model, given.spectra, given.where)
    if trials:
        _how_validated(page, model, trials, distances)
        if isinstance(model, Classifier):
            _classes(page, model, trials)
        else:
            _responses(page, model, trials, _tests(model, given))
    _inner_workings(page, model)
    _outliers(page, distances)
    page.heading("This record")
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    files = sorted(Path(source).name for source in sources)
    named = first_few(files, 10)
    page.facts(
        {
            "written": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
            "with": f"spectrax {__version__}, Python {platform.python_version()}, {libraries}",
            **({"calibration files": named} if files else {}),
            **facts,
        }
    )
    for name in [name for name in trials if name != _FITTED] or trials:
        page.heading(f"All results: {name.lower()}")
        page.listing(_listing(model, trials[name]), _MOST_LISTED)
    return page


def _trials(model: Any, given: Given) -> Trials:
    """Each way in which the model was tested. One that predicts nothing has none."""
    spectra, y, groups, by, where = given
    if not (groups is None and by is None) and (
        spectra is None or not isinstance(model, Regressor)
    ):
        raise ArgumentError("groups and by are for the test spectra of a model of numbers.")
    if y is not None and spectra is None:
        raise ArgumentError("Reference values were given without their spectra. Give both.")
    if not hasattr(model, "calibration"):
        if y is not None:
            raise ArgumentError(f"A {model.kind} model predicts nothing, so its report takes no y.")
        return {}
    table = model.calibration
    trials = {
        name: xr.Dataset({"measured": table["measured"], "predicted": table[column]})
        for name, column in _COLUMNS.items()
        if column in table.data_vars
    }
    if "suspect" in table.data_vars:
        trials[_VALIDATED]["suspect"] = table["suspect"]
    if spectra is not None:
        coverage = {} if _margin(model) is None else {"coverage": _COVERAGE}
        trials[_TESTED] = control_chart.placed_pairs(model, spectra, y, by, **where, **coverage)
    return trials


def _tests(model: Any, given: Given) -> dict[str, xr.Dataset]:
    """The figures of ``evaluate`` for each way of testing on spectra that were not fitted."""
    held = {_VALIDATED: "metrics", _NESTED: "nested"}
    found = {
        name: getattr(model, member) for name, member in held.items() if hasattr(model, member)
    }
    if given.spectra is not None:
        found[_TESTED] = model.evaluate(given.spectra, given.y, groups=given.groups, **given.where)
    return found


def _distances(model: Any, spectra: Any, where: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """The results of `outliers`, where the model can give them."""
    found, judge = {}, getattr(model, "members", [model])[0]
    if hasattr(judge, "scores"):
        found[_FITTED] = model.outliers(confidence=_CONFIDENCE)
    if spectra is not None and hasattr(judge, "loadings"):
        found[_TESTED] = model.outliers(spectra, confidence=_CONFIDENCE, **where)
    return {name: values.compute() for name, values in found.items()}


def _how_validated(
    page: Page, model: Any, trials: Trials, distances: dict[str, xr.Dataset]
) -> None:
    page.heading("Validation")
    if _VALIDATED not in trials:
        page.paragraph("The model was not cross-validated.")
    else:
        text = (
            f"The model was cross-validated in {model.metrics.attrs['folds']} folds. The "
            "pre-treatment and the model were fitted afresh in each, without the spectra that "
            "it tested."
        )
        figure = model.accuracy_cv if isinstance(model, Classifier) else model.rmsecv
        if "component" in figure.dims or hasattr(model, "leaderboard"):
            text += (
                " The same folds were used to compare its settings, so where one was chosen by "
                "them, the cross-validated figures are a little optimistic."
            )
        page.paragraph(text)
    if _NESTED in trials:
        page.paragraph("The nested figures are those of spectra held out of the whole search.")
    if "transferred" in model.summary():
        page.paragraph(
            "The model was transferred. Only test spectra from the new instrument show how it does "
            "there: all other figures are those of the first instrument. The interval includes the "
            "error of the transfer."
        )
    if "updated" in model.summary():
        page.paragraph(
            "The model was updated from new reference values. Only the test figures and the "
            "interval include that, and the samples of the update are no independent test."
        )
    if _TESTED not in trials:
        page.paragraph("No separate test spectra were given.")
    elif len(distances) == 2 and (seen := _count_shared(*distances.values())):
        page.paragraph(
            f"The test may not be independent: {seen:,} of the spectra given for it are also "
            "calibration spectra."
        )
    else:
        page.paragraph("The test figures are those of the finished model on the spectra given.")
    page.paragraph(
        "The calibration figures are those of the spectra that the model was fitted to. They do "
        "not tell how well it predicts. Below, every spectrum counts the same, whatever its weight."
    )


def count_calibration_spectra(model: Any, spectra: xr.DataArray, used: xr.DataArray) -> int:
    """How many of the `used` spectra, whose bands come last, the model is known to be fitted to."""
    found = _distances(model, spectra, {"dim": spectra.dims[-1]})
    return _count_shared(found[_FITTED], found[_TESTED].where(used)) if len(found) == 2 else 0


def _count_shared(own: xr.Dataset, new: xr.Dataset) -> int:
    """A spectrum is known again by its T² and Q."""
    t2, q = (own[name].values.ravel()[np.argsort(own["t2"].values.ravel())] for name in ("t2", "q"))
    new_t2, new_q = (new[name].values.ravel() for name in ("t2", "q"))
    after, close = np.searchsorted(t2, new_t2), partial(np.isclose, rtol=1e-5, atol=0)
    nearest = (np.clip(after + step, 0, t2.size - 1) for step in (-2, -1, 0, 1))
    return int(np.any([close(t2[i], new_t2) & close(q[i], new_q) for i in nearest], axis=0).sum())


def _responses(page: Page, model: Any, trials: Trials, tests: dict[str, xr.Dataset]) -> None:
    """Several responses get one table, and a folded part each."""
    names = model.responses.values.tolist()
    if (is_folded := len(names) > 1) and tests:
        name, found = list(tests.items())[-1]
        page.heading(f"All responses: {name.lower()}")
        shown = ["n_samples", "rmse", "bias", "r2", *(_TESTS if name == _TESTED else ())]
        columns = [((_MERITS | _TESTS)[key][0], found[key].values) for key in shown]
        with page.folded(f"Show all {len(names):,} rows", len(names) > _MOST_OPEN_RESPONSES):
            page.table([("", names), *columns], _MOST_LISTED)
    with page.folded(f"Show the {len(names):,} responses", len(names) > _MOST_OPEN_RESPONSES):
        for position, name in enumerate(names):
            own = {k: v.isel(response=position, missing_dims="ignore") for k, v in tests.items()}
            with page.folded(f"Show the figures and plots of {name}", is_folded):
                _numbers(page, model, position, trials, own)


def _numbers(
    page: Page, model: Any, position: int, trials: Trials, tests: dict[str, xr.Dataset]
) -> None:
    """The figures, plots and suspects of the response at `position`."""
    response = model.responses[position]
    about = {"name": response.item(), **{k: response[k].item() for k in ("long_name", "units")}}
    unit = f" ({about['units']})" if about["units"] else ""
    page.heading(f"Figures of merit: {about['name']}{unit}")
    trials = {name: _of_response(pairs, position, about) for name, pairs in trials.items()}
    trials = {name: pairs for name, pairs in trials.items() if pairs["measured"].size}
    ends = [(label, "measured value") for label in ("Lowest", "Highest")]
    labels, meanings = zip(*_MERITS.values(), *ends, *_TESTS.values(), strict=True)
    columns: list[Column] = [("", labels)]
    for name, pairs in trials.items():
        measured = pairs["measured"].values
        found = regression_statistics(measured, pairs["predicted"].values)
        if abs(found["bias"]) < 1e-9 * found["rmse"]:  # a fit's own, which is only rounding
            found["bias"] = 0.0
        values = [*(found[key] for key in _MERITS), measured.min(), measured.max()]
        values += [float(tests[name][key]) if name in tests else np.nan for key in _TESTS]
        columns.append((name, values))
    page.table([*columns, ("", meanings)])
    if _TESTED in trials:
        page.paragraph(f"{findings(tests[_TESTED])} {_beyond(trials)}")
    _interval(page, model, position, trials)
    shown = {name: pairs for name, pairs in trials.items() if name != _FITTED} or trials

    def draw(ax: Any) -> None:
        for name, pairs in shown.items():
            validation.predicted(pairs.assign_attrs(kind=name.lower()), None, ax, {})

    page.figure("Predicted against measured values.", draw, _SQUARE)
    page.figure("The errors of those predictions.", partial(validation.errors, shown), _SQUARE)
    if _TESTED in trials and hasattr(model, "expected_error"):
        error = float(model.expected_error.values.ravel()[position])
        caption = (
            "Control chart of the test spectra, with lines at 2 and 3 times the expected error."
        )
        page.figure(
            caption, partial(control_chart.chart, trials[_TESTED], error, style={}), (10, 3.2)
        )
    if "suspect" in (pairs := trials.get(_VALIDATED, xr.Dataset())):
        page.heading("Suspect samples", 3)
        rows = np.flatnonzero(pairs["suspect"].values)
        page.paragraph(
            f"{rows.size or 'None'} of the {pairs['suspect'].size:,} cross-validated errors "
            f"{'lie' if rows.size > 1 else 'lies'} more than 3.5 robust standard deviations from "
            "their median."
            + " They were kept in the model. Check their reference values and spectra."
            * bool(rows.size)
        )
        errors = abs(pairs["predicted"] - pairs["measured"]).values[rows]
        if rows.size:
            page.listing(_listing(model, pairs, rows[np.argsort(-errors)]))


def _beyond(trials: Trials) -> str:
    known, predicted = trials[_FITTED]["measured"].values, trials[_TESTED]["predicted"].values
    count = ((predicted < known.min()) | (predicted > known.max())).sum()
    return f"Test predictions beyond the calibration's range: {count:,} of {predicted.size:,}."


def _of_response(pairs: xr.Dataset, position: int, about: Mapping[str, str]) -> xr.Dataset:
    """One response, of the spectra that have both values."""
    pairs = pairs.isel(response=position, missing_dims="ignore", drop=True)
    pairs = pairs.assign(measured=pairs["measured"].assign_attrs(about))
    both = np.isfinite((pairs["measured"] + pairs["predicted"]).values)
    return _named(pairs).isel({pairs["measured"].dims[0]: both})


def _margin(model: Any) -> np.ndarray | None:
    """None for classes, and for a model that was cross-validated on too few spectra, or none."""
    with warnings.catch_warnings(action="error", category=SpectraxWarning):
        try:
            return model.margin(_COVERAGE).values.ravel() if isinstance(model, Regressor) else None
        except (DataError, SpectraxWarning):
            return None


def _interval(page: Page, model: Any, position: int, trials: Trials) -> None:
    if (margin := _margin(model)) is None:
        return
    text = f"From the cross-validated errors, the {_COVERAGE:.0%} interval of a prediction is "
    text += f"± {margin[position]:.4g}"
    text += (
        " for an ordinary spectrum, and wider where the model is unsure."
        if _processes(model)
        else "."
    )
    if (pairs := trials.get(_TESTED)) is not None:
        measured = pairs["measured"].values
        inside = (pairs["lower"].values <= measured) & (measured <= pairs["upper"].values)
        text += (
            f" It holds {inside.sum():,} of the {inside.size:,} test values ({inside.mean():.1%})."
        )
    page.paragraph(text)


def _processes(model: Any) -> list[Any]:
    return [one for one in getattr(model, "members", [model]) if hasattr(one, "band_weights")]


def _classes(page: Page, model: Any, trials: Trials) -> None:
    page.heading("Figures of merit")
    classes, answers = model.classes.values, model.answers.values
    trials = {
        name: _named(pairs).isel({pairs["measured"].dims[0]: np.isin(pairs["predicted"], answers)})
        for name, pairs in trials.items()
    }
    right = {
        n: is_right(classes, p["measured"].values, p["predicted"].values) for n, p in trials.items()
    }
    columns = [(name, [hits.size, _share(hits)]) for name, hits in right.items()]
    page.table([("", ["Spectra", "Accuracy"]), *columns])
    page.paragraph(
        "Sensitivity is the share of a class's spectra that were given that class. Specificity is "
        "the share of the other spectra that were not."
    )
    for name in [name for name in trials if name != _FITTED] or trials:
        pairs = trials[name]
        true, given = (pairs[v].values == classes[:, None] for v in ("measured", "predicted"))
        page.heading(name, 3)
        page.listing(
            [
                ("Class", _class_names(model, classes)),
                ("Spectra", true.sum(axis=1)),
                ("Sensitivity", [_share(g[t]) for t, g in zip(true, given, strict=True)]),
                ("Specificity", [_share(~g[~t]) for t, g in zip(true, given, strict=True)]),
            ],
            _MOST_LISTED,
        )
        side = min(10, 3 + 0.4 * len(answers))
        draw = partial(validation.confusion_of, model, pairs.assign_attrs(kind="predicted"), {})
        page.figure(f"{name}: how many of each class went to each class.", draw, (side + 0.5, side))
        if (wrong := np.flatnonzero(~right[name])).size:
            page.heading(f"Suspect samples: misclassified in the {name.lower()}", 3)
            page.listing(_listing(model, pairs, wrong))


def _share(flags: np.ndarray) -> Percent:
    return Percent(flags.mean() if flags.size else np.nan)


def _class_names(model: Any, labels: np.ndarray) -> list[str]:
    answers = model.answers
    names = dict(zip(answers.values.tolist(), answers["name"].values.tolist(), strict=True))
    names[""] = "not tested"
    return [names.get(v, str(v)) if v == v else "not tested" for v in labels.tolist()]


def _search(page: Page, model: Any) -> None:
    board = model.leaderboard
    page.heading("What was tried")
    page.paragraph(board.attrs["notes"])
    page.figure("The best recipes, with each kind of model.", model.plot.leaderboard, (10, 5.5))
    columns: list[Column] = [("rank", board["rank"].values)]
    for name, values in board.items():
        if name == "used":
            columns.append((name, np.where(values, "yes", "")))
        elif "response" in values.dims:
            columns += [(f"{name} {part['response'].item()}", part.values) for part in values.T]
        else:
            columns.append((name, values.values))
    page.listing(columns, _MOST_LISTED)


def _inner_workings(page: Page, model: Any) -> None:
    plot, figures = model.plot, []
    if hasattr(model, "leaderboard"):
        _search(page, model)
    if hasattr(model, "vip") and hasattr(model, "rmsecv"):
        caption = f"The error by number of {validation.counted(model)}; the ring is the model's."
        figures.append((caption, plot.rmsecv))
    if hasattr(model, "coefficients"):
        figures.append(("The coefficients of the pre-treated bands.", plot.coefficients))
    if _processes(model):
        figures.append(("How much the Gaussian process leans on each band.", plot.band_weights))
    if not hasattr(model, "calibration"):
        figures.append(("The variance that the components hold.", plot.explained_variance))
        figures.append(("The first loadings.", plot.loadings))
    if hasattr(model, "scores") and model.n_components > 1:
        figures.append(("The calibration spectra on the first two components.", plot.scores))
    if figures:
        page.heading("Inside the model")
    for caption, draw in figures:
        page.figure(caption, draw)


def _outliers(page: Page, distances: dict[str, xr.Dataset]) -> None:
    if distances:
        page.heading("Unusual spectra")
        page.paragraph(
            "T² is a spectrum's distance from the calibration's centre within the components, and "
            f"Q is what they leave unexplained. Each limit lets through {_CONFIDENCE:.0%} of "
            "ordinary spectra, so up to a tenth of those are over one or the other."
        )
    for name, found in distances.items():
        if found["t2"].notnull().any():
            draw = partial(validation.outliers, found, _CONFIDENCE, style={})
            page.figure(f"{name} spectra: Q against T².", draw, _SQUARE)
    for name, found in distances.items():
        t2, q = (found[v].values.ravel() for v in ("t2", "q"))
        t2_limit, q_limit = float(found["t2_limit"]), float(found["q_limit"])
        rows = np.flatnonzero(found["outlier"].values)
        page.heading(f"{name} spectra", 3)
        others = ", flagged by another member, or disputed by the members" * (
            "disagreement" in found
        )
        page.paragraph(
            f"Over the T² limit of {t2_limit:.4g} or the Q limit of {q_limit:.4g}{others}: "
            f"{rows.size:,} of {np.isfinite(t2).sum():,}."
        )
        if rows.size:
            rows = rows[np.argsort(-np.maximum(t2[rows] / t2_limit, q[rows] / q_limit))]
            page.listing([*_identities(found["t2"], rows), ("T²", t2[rows]), ("Q", q[rows])], 20)


def _listing(model: Any, pairs: xr.Dataset, rows: np.ndarray | None = None) -> list[Column]:
    """The columns of a table of these `rows`, or of all: who each is, and its values."""
    first = pairs["measured"].isel(response=0, missing_dims="ignore", drop=True)
    rows = np.arange(first.size) if rows is None else rows
    columns = _identities(first, rows, model.answers.name if hasattr(model, "answers") else None)
    measured, predicted = (pairs[v].values[rows] for v in ("measured", "predicted"))
    if isinstance(model, Classifier):
        both = {"Known class": measured, "Predicted": predicted}
        return columns + [(name, _class_names(model, labels)) for name, labels in both.items()]
    names = pairs["response"].values if "response" in pairs.dims else [""]
    values = {"measured": measured, "predicted": predicted, "error": predicted - measured}
    return columns + [
        (f"{name} {what}".strip(), column.reshape(len(rows), -1)[:, i])
        for i, name in enumerate(names)
        for what, column in values.items()
    ]


def _named(pairs: xr.Dataset) -> xr.Dataset:
    """Numbered where it has no index, so that a spectrum keeps its number in any selection."""
    dim = pairs["measured"].dims[0]
    return pairs if dim in pairs.coords else pairs.assign_coords({dim: np.arange(pairs.sizes[dim])})


def _identities(values: xr.DataArray, rows: np.ndarray, but: Hashable = None) -> list[Column]:
    """What tells the spectra at flat positions apart: their indexes, place and text labels."""
    index = dict(zip(values.dims, np.unravel_index(rows, values.shape or 1), strict=False))
    names = list(values.dims) + [
        name
        for name, coord in values.coords.items()
        if coord.ndim == 1
        and name not in (*values.dims, but, control_chart.PLACE)
        and (coord.dtype.kind in "OUST" or name in ("y", "x"))
    ]
    return [(n, list(map(str, values[n].values[index[values[n].dims[0]]]))) for n in names[:4]]
