import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline
from scipy.stats import zscore

import spectrax as sx
from tests.support import computes_at_most

CENTRES = 1000.0 + 10 * np.arange(12)
A, B = np.random.default_rng(0).uniform(0.2, 0.8, (2, 8, 12))
TABLE = ("sample", "wavelength")


@pytest.fixture
def tree():
    """The root has the bands, two nodes have spectra, and two have none."""
    bands = {"wavelength": ("wavelength", CENTRES, {"units": "nm"})}
    nodes = {
        "/": xr.Dataset({"fwhm": ("wavelength", np.arange(12.0) + 5)}, bands, {"site": "north"}),
        "/train": xr.Dataset({"r": (TABLE, A), "fat": ("sample", A[:, 2])}),
        "/scans/test": xr.Dataset({"r": (TABLE, B[:5]), "t": (TABLE, B[3:])}),
        "/train/log": xr.Dataset({"lamp": ("hour", [1.0, 2.0])}, attrs={"by": "night shift"}),
        "/detectors": xr.Dataset({"detector": ("wavelength", list("aaaaaabbbbbb"))}),
    }
    return xr.DataTree.from_dict(nodes, name="survey")


def own(node):
    return node.to_dataset(inherit=False)


@pytest.mark.parametrize(
    "run",
    [
        lambda tree: tree.nir.snv(),
        lambda tree: sx.nir(tree).apply("snv"),
        lambda tree: sx.Pipeline("snv").transform(tree),
    ],
)
def test_spectra_are_treated_and_the_rest_stays(tree, run):
    before, result = tree.copy(deep=True), run(tree)
    assert_allclose(result["train/r"], zscore(A, axis=1, ddof=1))
    assert_allclose(result["scans/test/t"], zscore(B[3:], axis=1, ddof=1))
    assert_array_equal(result["train/fat"], A[:, 2])
    for path in ("/", "scans", "train/log", "detectors"):
        assert own(result[path]).identical(own(tree[path]))
    assert result.name == "survey"
    assert tree.identical(before)
    assert tree.nir.apply("raw").identical(tree)


def test_a_lazy_tree_stays_lazy(tree):
    lazy = tree.chunk({"sample": 2})
    with computes_at_most():
        result = lazy.nir.apply("absorbance | crop(1020, 1060)")
    assert result["train/r"].chunks
    assert_allclose(result["train/r"], -np.log10(A[:, 2:7]))


def test_bands_that_go_leave_every_node_that_shares_them(tree):
    result = tree.nir.crop(1040, 1070)
    assert_array_equal(own(result).wavelength, CENTRES[4:8])
    assert_array_equal(result["fwhm"], [9, 10, 11, 12])
    assert "".join(result["detectors/detector"].values) == "aabb"
    assert_array_equal(result["scans/test/r"], B[:5, 4:8])
    assert "wavelength" not in own(result["train"]).coords
    assert result.attrs == {"site": "north"}


def test_new_bands_leave_other_variables_on_the_old_ones(tree):
    result = tree.nir.resample([1005, 1025])
    assert_array_equal(own(result).wavelength, [1005, 1025])
    assert_allclose(result["train/r"], CubicSpline(CENTRES, A, axis=1)([1005, 1025]))
    assert_array_equal(result["detectors/detector"].input_wavelength, CENTRES)


def test_another_unit_reaches_the_root(tree):
    result = tree.nir.convert_axis("um")
    assert_allclose(result["wavelength"], CENTRES / 1000)
    result = tree.nir.convert_axis("cm-1")
    assert set(result.dims) == {"wavenumber"}
    assert_allclose(result["detectors/detector"].wavenumber, 1e7 / CENTRES)
    assert_allclose(result["fwhm"], 1e7 * tree["fwhm"].values / CENTRES**2, rtol=1e-3)


@pytest.mark.parametrize(("spectra", "labels"), [("/", "/bands_info"), ("/scan", "/")])
def test_centres_and_flags_that_are_plain_variables_of_another_node(spectra, labels):
    about = {"wavelengths": ("bands", CENTRES), "good_wavelengths": ("bands", CENTRES < 1060)}
    line = xr.Dataset({"r": (("x", "bands"), 0.001 * CENTRES[None])})
    tree = xr.DataTree.from_dict({spectra: line, labels: xr.Dataset(about)})
    result = tree.nir.crop(None, 1070).nir.savgol(3, polyorder=1, deriv=1)
    assert_allclose(result[spectra]["r"], np.full((1, 6), 0.001))
    assert_array_equal(result[labels]["wavelengths"], CENTRES[1:7])
    assert_array_equal(result[labels]["good_wavelengths"], [1, 1, 1, 1, 1, 0])


def test_nodes_with_bands_of_their_own():
    def node(centres):
        return xr.Dataset({"r": (TABLE, A)}, {"wavelength": centres})

    other = xr.Dataset(coords={"wavelength": [1.0, 2.0]})
    tree = xr.DataTree.from_dict({"a": node(CENTRES), "b": node(CENTRES + 50), "c": other})
    result = tree.nir.crop(1100, None)
    assert [result[name].sizes["wavelength"] for name in "abc"] == [2, 7, 2]


def test_a_branch_is_a_tree_of_its_own(tree):
    result = tree["scans"].nir.crop(1040, 1070)
    assert (result.name, result.groups) == ("scans", ("/", "/test"))
    assert_array_equal(result["test/r"].wavelength, CENTRES[4:8])
    assert_array_equal(result["test/r"].fwhm, [9, 10, 11, 12])


def test_variables_choose_among_all_nodes(tree):
    result = tree.nir.apply("absorbance(variables='t') | crop(1040, 1070, variables='r')")
    assert_array_equal(result["train/r"], A[:, 4:8])
    assert_allclose(result["scans/test/t"], -np.log10(B[3:, 4:8]))
    with pytest.raises(sx.ArgumentError, match="No node with spectra has the variable 'x'"):
        tree.nir.snv(variables=["r", "x"])


def test_dim_names_the_bands():
    nodes = {"a": xr.Dataset({"r": (("x", "channel"), A)}), "b": xr.Dataset({"r": (TABLE, B)})}
    result = xr.DataTree.from_dict(nodes).nir.snv(dim="channel")
    assert_allclose(result["a/r"], zscore(A, axis=1, ddof=1))
    assert_array_equal(result["b/r"], B)


def test_each_node_learns_by_itself_with_a_warning(tree):
    with pytest.warns(sx.SpectraxWarning, match=r"'center' learned from each of 2.*'/train'"):
        result = tree.nir.center()
    assert_allclose(result["scans/test/r"], B[:5] - B[:5].mean(axis=0))


def test_one_fit_serves_all_nodes_without_a_warning(tree):
    fitted = sx.Pipeline("center").fit(tree["train/r"])
    scan = sx.simulate.apple_leaf(20, 30, 16).to_dataset()
    with warnings.catch_warnings(action="error", category=sx.SpectraxWarning):
        for result in (fitted.transform(tree), tree.nir.apply(fitted)):
            assert_allclose(result["scans/test/t"], B[3:] - A.mean(axis=0))
        tree["train"].nir.select_bands("covsel", n_bands=2, y="fat")
        xr.DataTree.from_dict({"a": scan, "b": scan}).nir.destripe()


@pytest.mark.filterwarnings("ignore:'select_bands' learned")
def test_nodes_that_share_bands_cannot_keep_different_ones(tree):
    tree["scans/test"] = xr.Dataset({"r": (TABLE, B), "fat": ("sample", B[:, 9])})
    with pytest.raises(sx.BandError, match="/train and /scans/test with different bands"):
        tree.nir.select_bands("covsel", n_bands=1, y="fat")


def test_mistakes(tree):
    with pytest.raises(sx.BandError, match=r"No node of the tree holds spectra.*'hour'"):
        tree["train/log"].nir.snv()
    with pytest.raises(sx.ArgumentError, match=r"In the node /train: .*not fitted"):
        sx.Pipeline("msc").transform(tree)
    with pytest.raises(sx.ArgumentError, match="Fit it to a node"):
        sx.Pipeline("msc").fit(tree)
    for name in ("pls", "kennard_stone", "plot"):
        with pytest.raises(AttributeError, match=rf"Choose a node.*dataset.nir.{name}"):
            getattr(tree.nir, name)
    assert not hasattr(tree.nir, "nonsense")


@pytest.mark.parametrize("place", ["/", "/data"])
def test_centres_in_a_node_that_holds_more_or_lies_elsewhere(place):
    line = xr.Dataset({"r": (("x", "bands"), 0.001 * CENTRES[None])})
    about = xr.Dataset({"wavelength": ("bands", CENTRES), "serial": 5})
    tree = xr.DataTree.from_dict({place: line, "/sensor": about})
    assert_allclose(tree.nir.savgol(3, polyorder=1, deriv=1)[place]["r"], 0.001)


def test_nodes_that_disagree_on_the_centres_are_refused():
    line = xr.Dataset({"r": (("x", "bands"), 0.001 * CENTRES[None])})
    one, other = (xr.Dataset({"wavelength": ("bands", CENTRES * n)}) for n in (1, 2))
    tree = xr.DataTree.from_dict({"/data": line, "/one": one, "/other": other})
    with pytest.raises(sx.BandError, match="different values of 'wavelength'"):
        tree.nir.snv()
