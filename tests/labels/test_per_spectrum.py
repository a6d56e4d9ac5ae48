"""Classes and reference values as files hold them."""

import numpy as np

from tests.models.cases import cube, mixtures


def test_an_undecoded_fill_value_is_no_class():
    spectra = mixtures()
    labels = (spectra.a > 1).astype(int).where(spectra.batch > 0, 255).assign_attrs(_FillValue=255)
    model = spectra.nir.plsda(labels, 2, cv=None)
    assert (model.classes.values.tolist(), model.n_samples) == ([0, 1], 40)


def test_labels_stored_as_bytes_are_read_as_utf_8():
    spectra = mixtures()
    labels = np.char.encode(np.where(spectra.a > 1, "blé", "maïs"), "utf-8")
    assert spectra.nir.plsda(labels, 2, cv=None).classes.values.tolist() == ["blé", "maïs"]


def test_pixels_beyond_a_map_with_float32_positions_do_not_borrow_a_neighbour_s_value():
    image = cube()
    part = image.a.reset_coords(drop=True)[:, :6]
    model = image.nir.pls(part.assign_coords(x=part.x.astype("f4")), 2, cv=None)
    assert model.calibration.measured.values.tolist() == part.values.ravel().tolist()
