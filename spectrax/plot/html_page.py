"""A page of headings, tables and figures in one HTML file. All that it is given stays text."""

import base64
import io
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from spectrax.plot.canvas import require_matplotlib

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1.5rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: .2rem }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #999; break-after: avoid }
h3 { font-size: 1rem; margin-bottom: .3rem; break-after: avoid }
p { margin: .5rem 0; max-width: 50rem }
table { border-collapse: collapse; margin: .5rem 0 1rem }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top }
th { overflow-wrap: normal; min-width: 5em }
td { white-space: pre-wrap }
thead th { border-bottom: 1px solid #999 }
tbody tr { border-bottom: 1px solid #e4e4e4; break-inside: avoid }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
figure { display: inline-block; vertical-align: top; margin: .5rem 1rem .5rem 0; max-width: 100%;
         break-inside: avoid }
figcaption { font-size: .87rem; color: #444 }
img { width: 100% }
@media print { body { font-size: 10pt; margin: 0; max-width: none } figure { zoom: .72 } }
"""
# Even a slip in escaping could then neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_INCH = 90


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

    def table(self, columns: Iterable[tuple[Any, Any]], most: int = 50) -> None:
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
