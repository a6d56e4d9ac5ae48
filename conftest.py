"""Docstring examples run in an empty folder, with the usual imports in place."""

import os
import sys

import numpy as np
import pytest
import xarray as xr

import spectrax as sx

# Small inputs would else be treated in Python at first, and slow machines would print a notice.
os.environ.update(SPECTRAX_ALWAYS_COMPILE="1", SPECTRAX_QUIET="1")


@pytest.fixture(autouse=True)
def _doctest_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, xr=xr, sx=sx)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")  # those of earlier examples, or matplotlib warns of too many
