"""What a treatment does to the attributes of its input."""

import pytest

from tests.transforms.cases import table


@pytest.mark.parametrize(
    "limits",
    [{"valid_min": 0}, {"valid_max": 1}, {"valid_range": [0, 1]}, {"actual_range": [0.2, 0.9]}],
)
def test_limits_of_the_old_values_are_dropped(limits):
    treated = table().assign_attrs(limits, instrument="bench").nir.snv()
    assert not set(limits) & set(treated.attrs)
    assert treated.instrument == "bench"


def test_separate_calls_are_recorded_in_the_order_in_which_they_ran():
    recipe = table().nir.absorbance().nir.snv().nir_recipe
    assert [step.partition("(")[0] for step in recipe.split(" | ")] == ["absorbance", "snv"]
