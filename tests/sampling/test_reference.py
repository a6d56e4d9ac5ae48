"""The same spectra in the same order as prospectr, and as Snee's DUPLEX by brute force."""

import pytest

from tests.sampling.helpers import picks
from tests.support import needs_public_files, reference_cases, reference_dataset

SELECTIONS = [
    pytest.param(name, case, id=f"{name}-{case['r_call']}")
    for name in ("simulated", "nirsoil")
    for case in (reference_cases(name) or {}).get("selections", [])
]


def assert_same_but_for_the_pair(found, expected):
    assert sorted(found[:2]) == sorted(expected[:2])
    assert found[2:] == expected[2:]


@pytest.mark.parametrize(("name", "case"), SELECTIONS)
def test_selection(name, case):
    found = picks(getattr(reference_dataset(name).nir, case["method"])(**case["kwargs"]))
    if case["method"] == "kennard_stone":
        assert_same_but_for_the_pair(found, case["picked"])
    else:
        assert found == case["picked"]


@pytest.mark.parametrize("name", ["simulated", pytest.param("nirsoil", marks=needs_public_files)])
def test_duplex(name):
    case = reference_cases(name)["duplex"]
    result = reference_dataset(name).nir.duplex(**case["kwargs"])
    for which in ("calibration", "validation"):
        assert_same_but_for_the_pair(picks(result, which), case[which])
