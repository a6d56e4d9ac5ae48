import numpy as np
import pytest

import spectrax as sx
from spectrax.stats.folds import interleaved, likely_replicates, random_folds


def held_out(folds, size):
    """The test positions, once each fold is seen to train on all the others."""
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(size))
    return [test.tolist() for _, test in folds]


def test_spectra_take_turns():
    assert held_out(interleaved(7, 3), 7) == [[0, 3, 6], [1, 4], [2, 5]]
    assert held_out(interleaved(2, 5), 2) == [[0], [1]]


def test_groups_take_turns_as_they_first_appear():
    groups = np.array(list("zzayazb"))
    assert held_out(interleaved(7, 2, groups), 7) == [[0, 1, 3, 5], [2, 4, 6]]


def test_turns_along_values():
    values = np.array([0.4, 0.1, 0.5, 0.2, 0.3])
    assert held_out(interleaved(5, 2, along=values), 5) == [[1, 2, 4], [0, 3]]


def test_shared_values_are_replicates_unless_they_are_few():
    y = np.tile(np.arange(21.0), 2)[:, None]
    assert likely_replicates(y).tolist() == [*range(21), *range(21)]
    assert likely_replicates(y % 20) is None


@pytest.mark.parametrize("seed", range(3))
def test_each_random_fold_spans_the_range_of_y(seed):
    y = np.random.default_rng(9).permutation(60)
    for test in held_out(random_folds(y[:, None], None, False, seed), 60):
        assert sorted(y[test] // 10) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("seed", range(3))
def test_random_folds_share_out_each_class(seed):
    classes = np.random.default_rng(9).permutation(np.repeat([0, 1, 2], [7, 6, 20]))
    tests = held_out(random_folds(np.eye(3)[classes], None, True, seed), 33)
    counts = np.array([np.bincount(classes[test], minlength=3) for test in tests])
    assert counts.max(axis=0).tolist() == [1, 1, 2]


def test_random_folds_keep_groups_whole():
    y, groups = np.arange(60.0)[:, None], np.arange(60) % 20
    for train, test in random_folds(y, groups, False, 0):
        assert not set(groups[train]) & set(groups[test])
    with pytest.raises(sx.DataError, match="at least 2 groups"):
        random_folds(y, np.zeros(60), False, 0)
