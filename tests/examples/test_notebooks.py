import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))

# What each notebook's prose says, checked in its kernel after the last cell.
CLAIMS = {
    "corn_transfer": """
assert len(set(model.leaderboard.recipe.values)) in range(38, 46)
assert sum("deriv" in str(member.preprocess) for member in model.members) == 5
assert [round(float(r.rmse), 3) for r in results.values()] == [0.072, 0.044]
assert model.outliers(test_there).outlier.all()
assert np.allclose(list(errors.values()), [0.3, 0.063, 0.063, 0.153, 0.063, 0.055], atol=0.005)
assert errors["auto"] == errors["offset"]
assert ((found.lower < found.oil) & (found.oil < found.upper)).all()
""",
    "indian_pines": """
assert accuracy == {"LDA": 0.76, "SVM": 0.84}
ndvi = means.nir.index("ndvi")
assert ndvi.sel(sample=[5, 6, 14]).min() > ndvi.sel(sample=[2, 3, 10, 11, 12]).max() + 0.2
assert crops.flag_meanings.split()[-1] == "towers"
""",
    "snv_and_detrend": """
assert variance.pc1.round(2).tolist() == [0.98, 0.51]
assert [r2 for key, r2 in collinearity.items() if "trend" not in key[0]] == [0.89, 0.65, 0.96, 0.6]
assert trends["log 1/R"].slope.to_pandas().corr(forage.particle_size.to_pandas()) > 0.965
assert abs(trends["SNV"].slope / 0.0023 - 1).max() < 0.02
assert set(trends["SNV"].quadratic_t.values.round()) == {8, 9, 10, 11}
r = [abs(spectra.nir.correlation("nitrogen")) for spectra in versions.values()]
assert r[0].max() < 0.25 and r[1].max().round(2) == 0.96 and r[1].idxmax() == 1374
assert r[2].max() > 0.9
assert table.sec.round(2).tolist() == [0.25, 0.16, 0.12, 0.14, 0.06, 0.06, 0.13, 0.06, 0.06]
""",
    "two_warnings": """
right, wrong = [0, 25], [27, 0]
found = [list(variation(s).values()) for name, s in versions.items() if name != "measured"]
assert found == [right, wrong, wrong, wrong, right]
assert list(variation(swapped.nir.vsn()).values()) == right
assert farthest.suspect.all()
""",
    "apple_scab": """
assert all(model.accuracy_cv[-1] == 1 for model in models.values())
assert np.allclose(list(false_signal.values()), [0.41, 0.21, 0.01], atol=0.011)
assert lazy_map.chunks and round(right, 2) == 0.99
""",
    "library": """
assert table.rmsecv.round(2).tolist() == [0.1, 0.09, 0.07, 0.07, 0.07]
assert table.sec.idxmin() == recipes[1] and table.n_components.iloc[1] == 9
assert result.n_samples == 60 and result.rmse.round(2) == 0.06
assert reloaded.predict(validation).equals(model.predict(validation))
""",
}


def test_every_notebook_is_checked_and_in_the_manual():
    assert {path.stem for path in NOTEBOOKS} == set(CLAIMS)
    text = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert all(f"examples/{path.name}" in text for path in NOTEBOOKS)


def pictures(cells):
    return [sum("image/png" in o.get("data", {}) for o in cell.outputs) for cell in cells]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_its_prose_is_true(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    stored = pictures(code)
    assert sum(stored) >= 3
    assert path.stat().st_size < 400_000
    assert re.search(r"\*\*The \w+ (is|are) (simulated|real)", notebook.cells[0].source)
    assert any(re.search(r"^# \w+ = sx\.open_spectra\(", cell.source, re.M) for cell in code)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook.cells.append(nbformat.v4.new_code_cell("import numpy as np" + CLAIMS[path.stem]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code for output in cell.outputs]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    assert pictures(code) == stored, "Store the results again with docs/redraw.py"
    assert not list(tmp_path.iterdir())
