"""Run the notebooks again and store their results, and redraw the manual's pictures.

It needs the dev extra. Name notebooks or pages, such as ``library plots``, to do only those.
"""

import base64
import io
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

from spectrax.cli.main import main

DOCS = Path(__file__).resolve().parent
# A code block that draws the picture which follows it.
DRAWING = re.compile(
    r"^```python\n((?:(?!```).)*)```\n(?:\n!\[[^\n]*images/([\w-]+)\.png)?", re.S | re.M
)


def smaller(png):
    """256 colours make the file about a third of the size."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    with io.BytesIO() as file:
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(file, "png", optimize=True)
        return file.getvalue()


def run(notebook):
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        return NotebookClient(notebook, resources=where, record_timing=False).execute()


def refresh_notebook(path):
    notebook = run(nbformat.read(path, as_version=4))
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        cell.metadata = {}
        if cell.cell_type == "code":
            # A notice of compiling, or a progress bar, is no result.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (output.data for output in cell.get("outputs", ()) if "data" in output):
            if "image/png" in data:
                png = smaller(base64.b64decode(data["image/png"]))
                data["image/png"] = base64.b64encode(png).decode()
            if "xr-wrap" in data.get("text/html", ""):  # it needs styles that browsers of code drop
                del data["text/html"]
    nbformat.write(notebook, path)


def redraw_page(path):
    blocks = DRAWING.findall(path.read_text(encoding="utf-8"))
    if not any(name for _, name in blocks):
        return
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c, _ in blocks])
    for cell, (_, name) in zip(run(notebook).cells, blocks, strict=True):
        pictures = [o.data["image/png"] for o in cell.outputs if "image/png" in o.get("data", {})]
        if name and pictures:
            (DOCS / "images" / f"{name}.png").write_bytes(smaller(base64.b64decode(pictures[-1])))


def redraw_demo():
    with tempfile.TemporaryDirectory() as folder:
        main(["demo", folder, "--quiet"])
        (DOCS / "images" / "demo.png").write_bytes(smaller(Path(folder, "demo.png").read_bytes()))


if __name__ == "__main__":
    wanted = sys.argv[1:]
    if not wanted or "demo" in wanted:
        redraw_demo()
    for path in [*sorted(DOCS.glob("*.md")), *sorted(DOCS.parent.glob("examples/*.ipynb"))]:
        if not wanted or path.stem in wanted:
            (redraw_page if path.suffix == ".md" else refresh_notebook)(path)
