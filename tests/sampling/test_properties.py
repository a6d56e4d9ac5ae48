"""Agreement with brute force, on data with ties and duplicates, held in memory and streamed."""

import numpy as np
import pytest

from spectrax.base.errors import DataError
from tests.sampling import brute_force
from tests.sampling.helpers import awkward_values, picks, table

pytestmark = pytest.mark.usefixtures("either_way")
SEEDS = range(36)


def test_kennard_stone_to_the_last_spectrum():
    for seed in SEEDS:
        values = awkward_values(seed)
        (expected,) = brute_force.grow_sets(values, len(values))
        assert picks(table(values).nir.kennard_stone(len(values))) == expected, seed


@pytest.mark.parametrize("metric", ["euclidean", "mahalanobis"])
def test_kennard_stone_on_components(metric):
    for seed in SEEDS:
        values = awkward_values(seed)
        (expected,) = brute_force.grow_sets(
            brute_force.scores(values, 2, metric != "euclidean"), 12
        )
        assert picks(table(values).nir.kennard_stone(12, metric, 2)) == expected, seed


def test_kennard_stone_with_groups_and_initial_picks():
    for seed in SEEDS:
        values, rng = awkward_values(seed), np.random.default_rng(seed)
        groups = rng.integers(0, len(values) // 2, len(values))
        init = rng.choice(len(values), seed % 4, replace=False).tolist()
        (expected,) = brute_force.grow_sets(values, 11, groups=groups, init=init)
        assert picks(table(values).nir.kennard_stone(11, groups=groups, init=init)) == expected, (
            seed
        )


@pytest.mark.parametrize("grouped", [False, True])
def test_duplex(grouped):
    for seed in SEEDS:
        values = awkward_values(seed)
        groups = np.arange(len(values)) % (len(values) // 2 + 1) if grouped else None
        n = len(values) // (3 if grouped else 2)
        result = table(values).nir.duplex(n, groups=groups)
        expected = brute_force.grow_sets(values, n, sets=2, groups=groups)
        assert [picks(result), picks(result, "validation")] == expected, seed


@pytest.mark.parametrize("remove_outliers", [False, True])
def test_shenk_west(remove_outliers):
    for seed in SEEDS:
        values, d_min = awkward_values(seed), [0.13, 0.6, 1.7][seed // 12]
        points = brute_force.scores(values, 2)
        expected, neighbours = brute_force.shenk_west(points, d_min, remove_outliers)
        result = table(values).nir.shenk_west(d_min, 2, remove_outliers)
        assert (picks(result), result.neighbours.values.tolist()) == (expected, neighbours), seed
        assert (result.outlier == ((points**2).mean(axis=1) > 3)).all()


def test_puchwein():
    for seed in SEEDS:
        values = awkward_values(seed)
        pcs = min(values.shape[1], 4)
        loops, excess = brute_force.puchwein(brute_force.scores(values, pcs), 0.21, 2)
        result = table(values).nir.puchwein(0.21, pcs, 2)
        assert result.selected.values.tolist() == [len(kept) for kept in loops], seed
        np.testing.assert_allclose(result.excess_leverage, excess, atol=1e-10)
        assert picks(result) == loops[brute_force.first_best(excess + 1)], seed


def test_honigs():
    for seed in SEEDS:
        spectra = table(awkward_values(seed))
        n = min(spectra.shape[1], 5)
        expected, bands = brute_force.honigs(spectra.values, n)
        result = spectra.nir.honigs(n)
        assert picks(result) == expected, seed
        assert result.bands.values.tolist() == spectra.wavelength.values[bands].tolist()


@pytest.mark.parametrize("method", ["nearest", "farthest", "random"])
@pytest.mark.parametrize("pcs", [None, 2])
def test_naes(method, pcs):
    for seed in range(6):
        values = awkward_values(seed).astype(float)
        points = values if pcs is None else brute_force.scores(values, pcs)
        result = table(values).nir.naes(4, pcs, method)
        if pcs:
            points *= np.sign((points * result.scores.values).sum(axis=0))
        distances = ((points[:, None] - result.centres.values) ** 2).sum(axis=2)
        own = distances[np.arange(len(points)), result.cluster.values - 1]
        np.testing.assert_allclose(own, distances.min(axis=1), atol=1e-9)
        merit = -own if method == "nearest" else ((points - points.mean(axis=0)) ** 2).sum(axis=1)
        for cluster, pick in enumerate(picks(result), 1):
            members = np.flatnonzero(result.cluster == cluster)
            assert pick in members
            if method != "random":
                assert pick == members[brute_force.first_best(merit[members])], seed


@pytest.mark.parametrize("count", [4, 5, 6])
@pytest.mark.parametrize("distinct", [1, 2, 3, 6])
def test_duplex_of_half_the_spectra_gives_disjoint_sets(count, distinct):
    result = table(np.arange(count) % distinct).nir.duplex(count // 2)
    first, second = picks(result), picks(result, "validation")
    assert len(first) == len(second) == count // 2
    assert not set(first) & set(second)


def test_duplex_starts_from_the_two_farthest_pairs():
    result = table([0, 1, 4, 5, 9, 10]).nir.duplex(3)
    assert (picks(result), picks(result, "validation")) == ([0, 5, 3], [1, 4, 2])


def test_duplex_resolves_small_differences_once_huge_outliers_are_gone():
    values = np.random.default_rng(0).normal(size=(40, 20))
    values[[3, 17]] = [[1e12], [-3e11]]
    result = table(values).nir.duplex(2)
    assert [picks(result), picks(result, "validation")] == brute_force.grow_sets(values, 2, sets=2)


def test_honigs_stops_at_the_rank():
    rng = np.random.default_rng(0)
    spectra = table((rng.random((30, 3)) @ rng.random((3, 20))).astype(np.float32))
    assert len(picks(spectra.nir.honigs(3))) == 3
    with pytest.raises(DataError, match="n=3 or fewer"):
        spectra.nir.honigs(4)
