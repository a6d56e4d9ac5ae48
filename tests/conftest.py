"""A folder of public files may hold only some of them."""

import os

import pytest

from tests.support import PUBLIC


@pytest.hookimpl(wrapper=True)
def _skipping_absent_files():
    try:
        return (yield)
    except FileNotFoundError as error:
        where = f"{error.filename} {error}"
        if "SPECTRAX_PUBLIC_FILES" in os.environ and str(PUBLIC) in where:
            pytest.skip(f"a public file is absent: {error}")
        raise


pytest_runtest_setup = pytest_runtest_call = _skipping_absent_files
