"""What the browser would ask of a viewer, and cubes whose values say where they lie."""

import json

import numpy as np
import xarray as xr


def coded_cube(rows=12, columns=16, bands=9, dtype=np.float64):
    """The value is 1000 × row + 10 × column + band."""
    y, x, band = np.ogrid[:rows, :columns, :bands]
    centres = ("wavelength", 1000.0 + 50 * np.arange(bands), {"units": "nm"})
    values = (1000 * y + 10 * x + band).astype(dtype)
    return xr.DataArray(values, {"wavelength": centres}, ("y", "x", "wavelength"), "counts")


def ask(viewer, action, **values):
    """The reply, which like the widget's state must be strict JSON, and its buffers."""
    sent = []
    viewer.send = lambda reply, buffers: sent.append((reply, buffers))
    viewer._handle_custom_msg({"action": action, "values": values, "ticket": ["a", action]}, [])
    ((reply, buffers),) = sent
    json.dumps(viewer.get_state(), allow_nan=False)
    return json.loads(json.dumps(reply, allow_nan=False)), buffers


def edit(viewer, action, **values):
    assert "error" not in (reply := ask(viewer, action, **values)[0]), reply


def picture(viewer, bands, view=None, room=(500, 500), stretch=False):
    """The finished frame, and its (rows, columns, RGBA) pixels."""
    view = view or [[0, side.size] for side in viewer._sides]
    while True:
        reply, buffers = ask(viewer, "frame", view=view, room=room, bands=bands, stretch=stretch)
        assert "error" not in reply, reply
        if (frame := reply["frame"])["is_complete"]:
            return frame, np.frombuffer(buffers[0], np.uint8).reshape(*frame["shape"], 4)


def lines(viewer, chart="raw"):
    """A row for each region, and last the pixel's."""
    assert not viewer._spectra["errors"]
    return np.array([line["y"] for line in viewer._spectra[chart]["lines"]], float)
