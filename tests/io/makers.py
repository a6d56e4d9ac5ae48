"""Small files, written without spectrax."""

import netCDF4
import numpy as np
import xarray as xr

ENVI_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
STORED_ORDER = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


def counts(shape=(4, 5, 6)):
    """Every value differs, so that any mix-up of the axes shows."""
    return np.arange(np.prod(shape)).reshape(shape)


def braces(values):
    return "{" + ", ".join(map(str, values)) + "}"


def write_envi(header, values, interleave="bil", code=2, order=0, offset=0, data=".img", **fields):
    """A field set to None is left out. Underscores in names become spaces."""
    lines, samples, bands = values.shape
    fields = {
        "samples": samples,
        "lines": lines,
        "bands": bands,
        "header_offset": offset,
        "data_type": code,
        "interleave": interleave,
        "byte_order": order,
        "wavelength_units": "Nanometers",
        "wavelength": braces(1000 + 10.5 * np.arange(bands)),
        **fields,
    }
    text = "".join(f"{k.replace('_', ' ')} = {v}\n" for k, v in fields.items() if v is not None)
    header.write_text("ENVI\n" + text, encoding="utf-8")
    stored = values.transpose(STORED_ORDER[interleave]).astype("<>"[order] + ENVI_TYPES[code])
    header.with_name(header.stem + data).write_bytes(b"\xff" * offset + stored.tobytes())
    return header


def cube(shape=(6, 5, 24), dtype="float32"):
    wavelength = 1000 + 10.0 * np.arange(shape[-1])
    values = np.random.default_rng(0).uniform(0.2, 0.8, shape).astype(dtype)
    coords = {"wavelength": ("wavelength", wavelength, {"units": "nm"})}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"), name="reflectance")


def add_variable(group, name, dims, values, fill=None, **attrs):
    values = np.asarray(values)
    variable = group.createVariable(name, values.dtype, dims, fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable[...] = values
    variable.setncatts(attrs)


def write_emit(path):
    """The layout of EMIT L2A. Returns the reflectance that a reader should find."""
    values = cube((4, 3, 16)).values
    good = np.arange(16) != 7
    values[..., ~good], values[0, 0] = -0.01, -9999
    with netCDF4.Dataset(path, "w") as root:
        root.title = "simulated scene"
        for name, size in zip(("downtrack", "crosstrack", "bands"), values.shape, strict=True):
            root.createDimension(name, size)
        add_variable(root, "reflectance", tuple(root.dimensions), values, -9999, units="unitless")
        bands = root.createGroup("sensor_band_parameters")
        add_variable(bands, "wavelengths", "bands", np.arange(400, 560, 10, "f4"), units="nm")
        add_variable(bands, "fwhm", "bands", np.full(16, 8.5, "f4"), units="nm")
        add_variable(bands, "good_wavelengths", "bands", good.astype("u1"))
        location = root.createGroup("location")
        location.datum = "WGS-84"
        for i, name in enumerate(("lat", "lon", "elev")):
            add_variable(location, name, ("downtrack", "crosstrack"), counts((4, 3)) + 0.5 * i)
    return np.where(values < 0, np.nan, values)


def plain_snv(values):
    values = np.asarray(values, np.float64)
    centred = values - np.nanmean(values, axis=-1, keepdims=True)
    return centred / np.nanstd(values, axis=-1, ddof=1, keepdims=True)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())
