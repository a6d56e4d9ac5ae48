"""What reaches the disk, and what is left alone there."""

from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.io.makers import cube, names_in


def test_a_file_that_appears_during_the_writing_is_not_replaced(tmp_path):
    path, lazy = tmp_path / "leaf.nc", cube().chunk()

    def appear(block):
        path.write_text("someone else's")
        return block

    with pytest.raises(sx.OutputExistsError):
        sx.save(lazy.copy(data=lazy.data.map_blocks(appear, meta=np.empty((0, 0, 0), "f4"))), path)
    assert path.read_text() == "someone else's"
    assert names_in(tmp_path) == ["leaf.nc"]


def test_times_in_any_zone_are_saved_in_utc(tmp_path):
    times = np.array([datetime.fromisoformat(f"2024-07-01T15:00+0{5 - i}:00") for i in range(6)])
    sx.save(cube().assign_coords(time=("y", times)), tmp_path / "leaf.nc")
    saved = xr.load_dataset(tmp_path / "leaf.nc").time.values
    assert (saved == np.datetime64("2024-07-01T10") + np.arange(6)).all()


def test_names_that_become_the_same_in_netcdf_keep_their_own_values(tmp_path):
    sx.save(cube().assign_attrs({"N/P": 1, "N\tP": 2}), tmp_path / "leaf.nc")
    attrs = xr.load_dataset(tmp_path / "leaf.nc").reflectance.attrs
    assert (attrs["N_P"], attrs["N_P_"]) == (1, 2)
