"""absorbance and kubelka_munk warn of values that are no reflectance, and only of those."""

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrax as sx
from spectrax.cli.main import main
from tests.transforms.cases import cube, table

ADVICE = "takes reflectance.*flat_field.*--white.*full_scale"


def counts(dtype="uint16"):
    return (0 * cube() + 1000).astype(dtype).drop_attrs(deep=False).rename(None)


@pytest.mark.parametrize("recipe", ["absorbance", "kubelka_munk", "savgol(5) | absorbance"])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("given", [counts(), counts("f4"), (counts() / 2000).rename("radiance")])
def test_counts_and_radiance_get_one_warning(given, lazy, recipe):
    given = given.chunk(y=1) if lazy else given
    for spectra in (given, given.to_dataset(name=given.name or "scan")):
        with pytest.warns(sx.SpectraxWarning, match=ADVICE) as caught:
            spectra.nir.apply(recipe).compute()
        assert len(caught) == 1


def test_a_lazy_cube_is_not_read():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("The cube was read.")):
        result = counts("f8").chunk().nir.absorbance()
    with pytest.warns(sx.SpectraxWarning, match=ADVICE):
        assert_allclose(result.compute(), -3)


@pytest.mark.parametrize("given", [counts(), counts("f8").rename("radiance"), counts().chunk()])
def test_a_known_scale_gets_no_warning(given):
    assert_allclose(given.nir.absorbance(full_scale=10_000), 1)
    assert_allclose((given // 100).assign_attrs(units="%").nir.absorbance(), 1)
    assert_allclose(sx.Pipeline().flat_field(10_000).absorbance().transform(given), 1)
    assert_allclose(given.nir.flat_field(10_000).nir.absorbance(), 1)


def test_a_few_glints_get_no_warning():
    fractions = counts("f8") / 10_000
    fractions[0, 0] = 10
    assert_allclose(fractions.nir.absorbance()[1:], 1)


def test_a_model_warns_once_and_not_for_each_fold():
    spectra = 1000 * table()
    y = np.arange(float(len(spectra)))
    with pytest.warns(sx.SpectraxWarning, match=ADVICE) as caught:
        spectra.nir.pls(y, 1, preprocess="absorbance | msc")
    assert len(caught) == 1


def test_the_command_line_without_a_white_reference(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sx.save(counts(), "tray.nc")
    assert main(["apply", "absorbance", "tray.nc", "-o", "out.nc"]) == 0
    assert capsys.readouterr().err.count("--white") == 1
