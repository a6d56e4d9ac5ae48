"""Simulated spectra, and the text of tables that hold them."""

import warnings

import numpy as np

import spectrax as sx

W = np.arange(1100.0, 1180.0, 2)
NAMES = ["oak", "ash", "elm", "yew"]


def simulated(count=4, bands=W.size):
    """Smooth, rising spectra: the kind most easily mistaken for an axis."""
    generator = np.random.default_rng(count)
    gain, offset = generator.uniform(0.2, 0.4, (2, count, 1))
    return (offset + gain * np.linspace(0, 1, bands) ** 1.2).round(5)


X = simulated()


def line(*parts, sep=","):
    cells = [cell for part in parts for cell in (part if np.ndim(part) else [part])]
    return sep.join(f"{c:.10g}" if isinstance(c, float) else str(c) for c in cells) + "\n"


def in_rows(labels=W, first="ID", names=NAMES, values=X, sep=","):
    rows = (line(name, row, sep=sep) for name, row in zip(names, values, strict=True))
    return line(first, labels, sep=sep) + "".join(rows)


def in_columns(values=X, centres=W, sep=","):
    return "".join(line(w, row, sep=sep) for w, row in zip(centres, values.T, strict=True))


def opened(tmp_path, content, name="table.csv", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return sx.open_spectra(path, **options)


def with_warnings(function, *args, **options):
    """A call's result, and the text of all its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*args, **options), " ".join(str(w.message) for w in caught)


def assert_spectra(found, values=X, centres=W):
    assert found.dims[0] == "sample"
    np.testing.assert_array_equal(found.values, np.atleast_2d(values))
    np.testing.assert_allclose(found[found.dims[1]], centres, rtol=1e-9)
