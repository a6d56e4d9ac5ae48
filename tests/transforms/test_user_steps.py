"""Users' own steps. The contract suite also runs two of them through the rules."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter
from scipy.stats import zscore
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import spectrax as sx
from spectrax.cli.main import main
from spectrax.pipeline.saved_format import read_record, write_record
from spectrax.sklearn import SpectralTransformer
from spectrax.transforms.step import STEPS
from tests.models.cases import least_squares, mixtures
from tests.support import computes_at_most
from tests.transforms import own
from tests.transforms.cases import W, cube, labelled, table

SOURCE = """
import spectrax as sx

class Shifted(sx.Step):
    name = "lab_shifted"

    def __init__(self, by=1):
        self.by = by

    def transform(self, spectra, axis):
        return spectra + self.by
"""


@pytest.fixture(autouse=True)
def _own_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(STEPS)
    yield
    STEPS.clear()
    STEPS.update(before)
    sys.modules.pop("lab_steps", None)


def step(name="my_step", **members):
    members = {"name": name, "transform": lambda self, spectra, axis: spectra, **members}
    return sx.register_step(type("Mine", (sx.Step,), members))


def install(folder, monkeypatch, source=SOURCE, name="lab_shifted"):
    (folder / "lab_steps.py").write_text(source)
    info = folder / "lab_steps-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-steps\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[spectrax.steps]\n{name} = lab_steps:Shifted\n")
    monkeypatch.syspath_prepend(folder)


def best_bands(x, y, count):
    return np.sort(np.argsort([-abs(np.cov(band, y)[0, 1]) for band in x.T])[:count])


# Arguments and what is learned


def test_a_labelled_argument_is_matched_and_a_plain_one_is_not():
    data, reference = table(), table(seed=1)[0]
    turned = reference.nir.convert_axis("um")[::-1]
    for argument, expected in ((turned, reference), (turned.values, turned)):
        sx.Pipeline().my_ratio(argument, power=2).save("ratio.nc", overwrite=True)
        assert_allclose(sx.load("ratio.nc").transform(data), data.values / expected.values**2)
    with pytest.raises(sx.BandError, match="bands of reference"):
        data.nir.my_ratio(reference[1:])


def test_an_argument_edited_later_changes_nothing():
    reference = np.full(W.size, 2.0)
    lazy = table().chunk().nir.my_ratio(reference)
    reference[:] = 5
    assert_allclose(lazy, table() / 2)


def test_what_was_learned_follows_shuffled_bands():
    step(
        fit=lambda self, spectra, axis, y: {"matrix": np.triu(np.ones((axis.size, axis.size)))},
        transform=lambda self, spectra, axis, matrix: spectra @ matrix,
    )
    order = np.random.default_rng(0).permutation(W.size)
    result = sx.Pipeline("my_step").fit(table()).transform(table()[:, order])
    assert_array_equal(result.wavelength, W[order])
    assert_allclose(result, table().values.cumsum(axis=1)[:, order])


def test_fit_sees_no_empty_spectra_and_shows_what_it_learned():
    data = table().where(lambda spectra: spectra.sample > 1)
    fitted = sx.Pipeline("my_pareto").fit(data)
    assert list(fitted.learned(0)) == ["sd", "count"]
    assert fitted.learned(0)["count"] == 10
    xr.testing.assert_allclose(fitted.learned(0).sd, data.std("sample"))
    assert "learned sd and count on 40 bands" in repr(fitted)


def test_new_bands_are_labelled():
    step(
        output_bands=lambda self, axis: (axis[1:] + axis[:-1]) / 2,
        transform=lambda self, spectra, axis: np.diff(spectra),
        long_name="steps of {} {as typed}",
    )
    result = cube().chunk().nir.my_step()
    assert_allclose(result, np.diff(cube()))
    assert_array_equal(result.wavelength, W[1:] - 5)
    assert "fwhm" not in result.coords
    assert result.attrs["long_name"] == "steps of signal {as typed}"


# Declarations


def test_only_steps_that_use_the_axis_need_the_coordinate_of_their_fit():
    bare = table().drop_vars("wavelength")
    for recipe in ("my_pareto", "autoscale", "normalize"):
        assert_allclose(sx.Pipeline(recipe).fit(table()).transform(bare), table().nir.apply(recipe))
    mapped = sx.Pipeline().map(lambda spectra, axis, norm: spectra * axis, norm="x")
    for pipeline in (mapped, sx.Pipeline("normalize('area')"), sx.Pipeline().my_ratio(2)):
        with pytest.raises(sx.BandError, match="fitted with a coordinate"):
            pipeline.fit(table()).transform(bare)


def test_y_reaches_fit_by_label_and_without_the_spectra_that_lack_it():
    data = mixtures()
    y = data.a.where(data.batch > 0)
    known = data[(data.batch > 0).values]
    for spectra in (data, data.chunk(sample=7)):
        fitted = sx.Pipeline("my_best_bands(3)").fit(spectra, y[::-1])
        assert_array_equal(fitted.learned(0).y, known.a.values[:, None])
        kept = data[:, best_bands(known.values, known.a, 3)]
        xr.testing.assert_equal(fitted.transform(spectra), kept)
    dataset = data.to_dataset().reset_coords("a")
    assert dataset.nir.apply("my_best_bands(3)", y="a").sizes["wavelength"] == 3
    with pytest.raises(sx.ArgumentError, match="my_best_bands learns from reference values"):
        data.nir.my_best_bands(3)


def test_classes_reach_fit_as_indicators():
    data = mixtures()
    expected = data.kind.values[:, None] == np.array(["dry stem", "leaf", "root"])
    assert_array_equal(sx.Pipeline("my_best_bands(3)").fit(data, "kind").learned(0).y, expected)
    model = data.nir.plsda("kind", 2, preprocess="my_best_bands(3)")
    assert_array_equal(model.preprocess.learned(0).y, expected)


def test_each_fold_selects_from_its_own_y():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, W.size)), rng.normal(size=30)
    expected = np.empty(30)
    for train, test in KFold(5).split(x):
        bands = best_bands(x[train], y[train], 3)
        solution, _ = least_squares(x[train][:, bands], y[train])
        expected[test] = solution[0] + x[test][:, bands] @ solution[1:]
    model = labelled(x).nir.pls(y, 3, cv=5, preprocess="my_best_bands(3)")
    assert_allclose(model.calibration.cross_validated, expected)
    steps = make_pipeline(SpectralTransformer("my_best_bands(3)"), LinearRegression())
    assert_allclose(cross_val_predict(steps, x, y, cv=5), expected)


def test_a_step_can_keep_what_it_learned_when_a_model_refits():
    standards, data = 3 * mixtures(seed=5), mixtures()
    for name, source in (("my_frozen", standards), ("my_pareto", data)):
        model = data.nir.pls("a", 2, preprocess=sx.Pipeline(name).fit(standards))
        assert_allclose(model.preprocess.learned(0).sd, source.std("sample"))
    by_hand = (data / np.sqrt(standards.std("sample"))).nir.pls("a", 2)
    frozen = sx.Pipeline("my_frozen").fit(standards)
    assert_allclose(data.nir.pls("a", 2, preprocess=frozen).rmsecv, by_hand.rmsecv)


@pytest.mark.parametrize("chunks", [None, {"y": 4, "x": 1}, {"wavelength": 3, "x": 5}], ids=str)
def test_neighbouring_pixels_give_one_result_in_any_chunks_and_order(chunks):
    values = np.random.default_rng(0).uniform(1, 2, (2, 9, 11, 8)).astype("f4")
    images = xr.DataArray(values, dims=("time", "y", "x", "wavelength"))
    stored = images.transpose("x", "wavelength", "time", "y")
    pipeline = sx.Pipeline().flat_field(4).my_blur().snv().flat_field(images[0, 0] + 0).my_blur(3)
    with computes_at_most(0):
        result = pipeline.transform(stored if chunks is None else stored.chunk(chunks))
    blurred = uniform_filter(values.astype(float) / 4, (1, 3, 5, 1), mode="nearest")
    standardised = zscore(blurred, axis=-1, ddof=1)
    expected = uniform_filter(standardised / values[0, 0], (1, 7, 5, 1), mode="nearest")
    assert (result.dims, result.dtype) == (stored.dims, np.float32)
    assert_allclose(result.transpose(*images.dims), expected, atol=2e-7)


def test_neighbouring_pixels_need_an_image():
    with pytest.raises(sx.DataError, match=r"my_blur needs an image.*'sample'"):
        table().nir.my_blur()


# Installing, saving and loading


def test_an_entry_point_serves_recipes_and_files(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch)
    table().nir.apply("snv")
    assert "lab_steps" not in sys.modules
    sx.Pipeline("lab_shifted(by=3)").save("shift.nc")
    del STEPS["lab_shifted"]
    assert_allclose(sx.load("shift.nc").transform(table()), table() + 3)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [("import absent", "lab_shifted", "No module named 'absent'"), (SOURCE, "lab_x", "its class")],
)
def test_a_broken_entry_point_is_named(source, name, message, tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, source, name)
    with pytest.raises(sx.RecipeError, match=f"'{name}' is offered by lab_steps.*{message}"):
        sx.Pipeline(name)


def test_a_file_names_the_step_that_is_missing_and_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "lab_steps.py").write_text(SOURCE + "\nsx.register_step(Shifted)")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("lab_steps")
    mixtures().nir.pls("a", 2, preprocess="lab_shifted").save("model.nc")
    del STEPS["lab_shifted"], sys.modules["lab_steps"]
    with pytest.raises(
        sx.FileError, match="'lab_shifted' from 'lab_steps', which is not inst"
    ) as e:
        sx.load("model.nc")
    assert "damaged" not in str(e.value)
    assert "lab_steps" not in sys.modules
    step("lab_shifted", __init__=lambda self, other: None)
    with pytest.raises(sx.FileError, match="'lab_shifted' does not take the saved arguments"):
        sx.load("model.nc")


def test_a_built_in_step_never_stands_in_for_an_own_one():
    sx.Pipeline("my_pareto").save("own.nc")
    record = read_record("own.nc")
    record.parameters["steps"][0]["name"] = "snv"
    write_record(record, "clash.nc", False)
    with pytest.raises(sx.FileError, match="not installed"):
        sx.load("clash.nc")


def test_the_command_line_takes_a_file_of_steps_also_on_workers(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE + "\nsx.register_step(Shifted)")
    sx.save(table(), "in.nc")
    assert main(["fit", "lab_shifted(2)", "in.nc", "--steps", "mine.py", "-o", "prep.nc"]) == 0
    command = "-m spectrax apply prep.nc in.nc --steps mine.py --workers 1 -o out.nc"
    subprocess.run([sys.executable, *command.split()], check=True)
    assert_allclose(sx.open_spectra("out.nc"), table() + 2)


def test_the_command_line_gives_y_to_fit():
    sx.save(data := mixtures(), "in.nc")
    assert main(["fit", "my_best_bands(2)", "in.nc", "--y", "b", "-o", "prep.nc"]) == 0
    assert_array_equal(sx.load("prep.nc").learned(0).best, best_bands(data.values, data.b, 2))


# Mistakes


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": "snv"}, "taken"),
        ({"name": "pls"}, "taken"),
        ({"name": "fit"}, "taken"),
        ({"name": "raw"}, "taken"),
        ({"name": "two words"}, "needs a name"),
        ({"transform": sx.Step.transform}, "needs a method transform"),
        ({"needs_y": True}, "needs fit"),
        ({"neighbouring_pixels": -1}, "whole number"),
        ({"__init__": lambda self, dim: None}, "cannot take 'dim'"),
        ({"__init__": lambda self, *ranges: None}, "cannot take 'ranges'"),
    ],
)
def test_a_bad_class_is_refused(members, message):
    with pytest.raises(sx.ArgumentError, match=message):
        step(**members)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"fit": lambda self, *_: self}, "must return what it learned as a dict"),
        ({"fit": lambda self, *_: {"model": LinearRegression()}}, "only numbers can be saved"),
        ({"transform": lambda self, spectra, axis: spectra[:, 1:]}, "as output_bands"),
    ],
)
def test_a_bad_result_is_refused(members, message):
    step(**members)
    with pytest.raises(sx.ArgumentError, match=message):
        table().nir.my_step()


def test_another_class_under_one_name_gets_a_warning():
    sx.register_step(own.Pareto)
    with pytest.warns(sx.SpectraxWarning, match="replaces tests.transforms.own.Pareto"):
        step("my_pareto")
    with pytest.raises(AttributeError, match="no attribute 'my_absent'"):
        table().nir.my_absent()
