"""The control chart."""

import numpy as np
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose

import spectrax as sx
from tests.models.cases import cube, mixtures

MODEL, NEW = mixtures().nir.pls("a", 4), mixtures(6, seed=1)
ERROR = float(MODEL.metrics.rmse)
TIMES = np.array([0.5, -1.9, 2.1, -2.9, -3.1, 1])
Y = MODEL.predict(NEW).values - ERROR * TIMES
DAYS = np.datetime64("2024-05-01") + np.array([9, 3, 40, 0, 1, 2])


def points(ax):
    every = np.concatenate([zone.get_offsets() for zone in ax.collections])
    return every[np.argsort(every[:, 0])]


def levels(ax):
    return sorted(line.get_ydata()[0] for line in ax.lines[-5:])


def test_errors_are_in_order_between_lines_at_2_and_3_times_the_error():
    ax = MODEL.plot.control(NEW, Y)
    assert_allclose(points(ax).T, [np.arange(1, 7), ERROR * TIMES])
    assert_allclose(levels(ax), ERROR * np.array([-3, -2, 0, 2, 3]))
    assert [len(zone.get_offsets()) for zone in ax.collections] == [3, 2, 1]
    assert [text.get_text() for text in ax.texts] == ["S004"]
    assert ax.get_title("right").startswith("3 of 6 beyond 2 ×")


@pytest.mark.parametrize("days", [DAYS, DAYS.astype(str), DAYS.astype(str).astype(object)])
def test_dates_place_the_errors(days):
    ax = MODEL.plot.control(NEW.assign_coords(day=("sample", days)).to_dataset(), Y, by="day")
    order = DAYS.argsort()
    assert_allclose(points(ax).T, [date2num(DAYS[order]), ERROR * TIMES[order]])
    assert ax.get_xlabel() == "day"


def test_other_text_keeps_its_order_and_spectra_with_no_place_are_reported():
    with pytest.warns(sx.SpectraxWarning, match="1 of 6 spectra have no lot"):
        ax = MODEL.plot.control(NEW.assign_coords(lot=("sample", [*"zzaa", "", "m"])), by="lot")
    assert [label.get_text() for label in ax.get_xticklabels()] == [*"zam"]
    assert points(ax)[:, 0].tolist() == [0, 0, 1, 1, 2]


def test_one_of_several_responses_in_a_cube():
    model, scan = mixtures().nir.pls(["a", "b"], 4), cube()
    ax = model.plot.control(scan.chunk(y=3), response="b")
    assert_allclose(points(ax)[:, 1], (model.predict(scan)[..., 1] - scan.b).values.ravel())
    assert_allclose(levels(ax)[-1], 3 * model.metrics.rmse[1])
    assert "b (g/kg)" in ax.get_ylabel()


def test_a_model_that_does_not_know_its_error_is_given_one():
    model = mixtures().nir.pls("a", 4, cv=None)
    with pytest.raises(sx.DataError, match="error="):
        model.plot.control(NEW)
    assert levels(model.plot.control(NEW, error=0.5)) == [-1.5, -1, 0, 1, 1.5]
    with pytest.raises(sx.ArgumentError, match="models of numbers"):
        mixtures().nir.plsda("kind", 2).plot.control(NEW)


def test_without_spectra_it_is_the_calibration_s_whatever_came_later():
    ax, own = MODEL.update(NEW, 3 * Y).plot.control(by="a"), MODEL.calibration.sortby("measured")
    assert_allclose(points(ax).T, [own.measured, own.cross_validated - own.measured])
    assert_allclose(levels(ax)[-1], 3 * ERROR)
