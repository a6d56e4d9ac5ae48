"""What many tests share: where the data is, and a scheduler that refuses to compute."""

import json
import os
from importlib.metadata import version
from pathlib import Path

import dask
import pytest
import xarray as xr
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
PUBLIC = Path(os.environ.get("SPECTRAX_PUBLIC_FILES") or ROOT.parent / "shared" / "data").absolute()

needs_public_files = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="there is no folder of public files; see CONTRIBUTING.md"
)
needs_todays_lda = pytest.mark.skipif(
    Version(version("scikit-learn")) < Version("1.9"),
    reason="the stored figures are those of scikit-learn 1.9, whose LDA differs from earlier ones",
)


def public_files(folders):
    """The entries of public_files.json in these folders whose files are present."""
    entries = json.loads((ROOT / "tests" / "public_files.json").read_bytes())
    return [e for e in entries if e["path"].startswith(folders) and (PUBLIC / e["path"]).exists()]


def reference_cases(name):
    """prospectr's results on the "simulated" or "nirsoil" spectra, or None where absent."""
    path = (DATA if name == "simulated" else PUBLIC.parent / "reference") / f"{name}.json"
    return json.loads(path.read_bytes()) if path.exists() else None


def reference_dataset(name):
    return xr.load_dataset((DATA if name == "simulated" else PUBLIC) / f"{name}.nc")


def computes_at_most(limit=0):
    """A context in which dask fails on more than `limit` computations."""
    calls = []

    def scheduler(graph, keys, **options):
        calls.append(keys)
        assert len(calls) <= limit, f"computed {len(calls)} times, expected at most {limit}"
        return dask.get(graph, keys)

    return dask.config.set(scheduler=scheduler)
