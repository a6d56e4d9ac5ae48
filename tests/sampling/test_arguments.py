import numpy as np
import pytest

from spectrax.base.errors import ArgumentError, DataError, SpectraxWarning
from spectrax.sampling import kennard_stone
from tests.sampling.helpers import picks, table
from tests.support import computes_at_most

LINE = table([0, 1, 4, 6, 10], sample=list("abcde"))


def test_initial_picks_in_any_form():
    mask = LINE.sample == "c"
    for init in [[2], 2, ["c"], mask, mask[::-1], mask.values, "done"]:
        assert picks(LINE.assign_coords(done=mask).nir.kennard_stone(3, init=init)) == [2, 4, 0]
    assert picks(LINE.nir.kennard_stone(2, init=["d", "a"])) == [3, 0]
    assert picks(LINE.nir.kennard_stone(2, init=mask & False)) == [0, 4]


def test_groups_by_name_and_spectra_with_no_group():
    for labels in (["p", "", "", "q", "p"], [1, np.nan, np.nan, 2, 1]):
        dataset = LINE.to_dataset(name="a").assign(plot=("sample", labels))
        assert picks(dataset.nir.kennard_stone(3, groups="plot")) == [0, 4, 2]
    assert picks(LINE.nir.kennard_stone(3, groups=[0, 1, 1, 2, 3])) == [0, 4, 2, 1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kennard_stone", {"n": 1}, "at least 2, got 1"),
        ("kennard_stone", {"n": 0.8}, "whole number"),
        ("kennard_stone", {"n": 2, "metric": "mahal"}, "'mahalanobis'"),
        ("kennard_stone", {"n": 2, "pcs": 1.0}, "under 1"),
        ("kennard_stone", {"n": 2, "pcs": 0}, "under 1"),
        ("kennard_stone", {"n": 2, "init": [0, 1, 2]}, "more than n=2"),
        ("kennard_stone", {"n": 5, "init": [0, 1, 0, 0, 1]}, "twice"),
        ("kennard_stone", {"n": 2, "init": [5]}, "from 0 to 4"),
        ("kennard_stone", {"n": 2, "init": ["z"]}, "'z'"),
        ("kennard_stone", {"n": 2, "init": [0.5]}, "must be a mask"),
        ("duplex", {"n": 2, "groups": "plot"}, "'plot'"),
        ("naes", {"n": 2, "method": "centre"}, "'nearest'"),
        ("naes", {"n": 2, "seed": -1}, "seed"),
        ("shenk_west", {"d_min": 0}, "greater than 0"),
        ("shenk_west", {"pcs": None}, "pcs must be"),
        ("puchwein", {"min_selected": 0}, "min_selected"),
        ("honigs", {"n": 1, "kind": "A"}, "'absorbance'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_read(name, options, message):
    with computes_at_most(0), pytest.raises(ArgumentError, match=message):
        getattr(LINE.chunk().nir, name)(**options)


GAPPY = table([[0, 0], [1, np.nan], [2, 5], [np.nan, 1], [7, 3]])
FLAT = table(np.outer(np.arange(20), [1, 2, 3]) + 0.1)


@pytest.mark.parametrize(
    ("spectra", "name", "options", "message"),
    [
        (LINE, "kennard_stone", {"n": 6}, "at least 6 valid spectra, but there are 5"),
        (GAPPY, "kennard_stone", {"n": 4}, "there are 3. Another 2 have missing bands"),
        (GAPPY, "kennard_stone", {"n": 3, "init": [1]}, "missing bands"),
        (GAPPY * np.nan, "kennard_stone", {"n": 2}, "there are 0"),
        (LINE[:0], "kennard_stone", {"n": 2}, "there are 0"),
        (LINE[0], "kennard_stone", {"n": 2}, "single spectrum"),
        (LINE * -1e300, "kennard_stone", {"n": 2}, "too large"),
        (LINE.rename(sample="order"), "kennard_stone", {"n": 2}, "Rename"),
        (FLAT, "kennard_stone", {"n": 2, "pcs": 4}, "at most 3 components"),
        (FLAT, "kennard_stone", {"n": 2, "metric": "mahalanobis", "pcs": 2}, "singular.*pcs=1"),
        (FLAT * 0, "shenk_west", {}, "singular"),
        (LINE, "duplex", {"n": 3}, "at least 6 valid"),
        (LINE, "duplex", {"n": 2, "groups": [0, 0, 1, 2, 2]}, "groups used up"),
        (table([0, 0, 1, 1]), "naes", {"n": 3}, "only 2 of n=3"),
        (LINE, "puchwein", {}, "at least 6 valid"),
        (FLAT, "puchwein", {"k": 50}, "first loop"),
        (FLAT, "puchwein", {"k": 1e-12}, "loops"),
        (FLAT, "honigs", {"n": 4}, "3 bands"),
        (FLAT * 0, "honigs", {"n": 1}, "zero"),
    ],
)
def test_data_that_cannot_give_the_picks(spectra, name, options, message):
    with pytest.raises(DataError, match=message):
        getattr(spectra.nir, name)(**options)


def test_shenk_west_warns_when_it_picks_nothing(tmp_path):
    with pytest.warns(SpectraxWarning, match="Raise d_min"):
        result = LINE.nir.shenk_west(1e-6)
    assert result.validation.all()
    result.to_netcdf(tmp_path / "none.nc")


def test_a_warning_comes_only_when_the_pair_search_cannot_prune(monkeypatch):
    monkeypatch.setattr(kennard_stone, "SLOW_SEARCH", 1e9)
    noise = table(np.random.default_rng(0).normal(size=(10_500, 30))).nir.snv()
    with pytest.warns(SpectraxWarning, match="pcs="):
        noise.nir.kennard_stone(2)
    assert len(picks(noise.nir.kennard_stone(2, pcs=3))) == 2
