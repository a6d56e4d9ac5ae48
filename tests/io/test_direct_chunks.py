"""Reading and writing NetCDF-4 without the library gives what the library gives."""

import shutil
import subprocess
import threading
import tracemalloc
import zlib

import dask
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.io import hdf5
from spectrax.io.cf import netcdf_read, netcdf_write
from spectrax.io.hdf5 import Hdf5Source, library_lock
from tests.io.makers import cube, names_in

TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


@pytest.fixture(autouse=True)
def _small_arrays_too(monkeypatch):
    for module in (netcdf_read, netcdf_write):
        monkeypatch.setattr(module, "DIRECT_BYTES", 0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.nc"


@pytest.fixture
def library_reads(monkeypatch):
    calls, opened = [], netcdf_read.opened
    monkeypatch.setattr(netcdf_read, "opened", lambda *a: calls.append(a) or opened(*a))
    return calls


def random_values(rng, shape, dtype):
    """Every bit pattern, so NaN and infinity too."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(rng.bytes(size), dtype).reshape(shape).copy()


def random_key(rng, shape):
    return tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False).tolist())) for n in shape)


def by_library(path, name, key=...):
    with netCDF4.Dataset(path) as root:
        root.set_auto_maskandscale(False)
        return root[name][key]


def assert_same_bits(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("seed", range(120))
def test_reading_any_layout(path, seed, library_reads):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 9, rng.integers(1, 5)).tolist())
    dtype = np.dtype(rng.choice(TYPES))
    endian = rng.choice(["little", "big"]) if dtype.itemsize > 1 else "native"
    dtype = dtype.newbyteorder(endian)
    storage = {"endian": endian, "fill_value": 7}
    unlimited, is_usual = None, True
    if rng.random() < 0.8:
        storage["chunksizes"] = [rng.integers(1, n + 1) for n in shape]
        storage |= {"zlib": rng.random() < 0.7, "shuffle": rng.random() < 0.6}
        storage |= {"complevel": rng.integers(1, 10), "fletcher32": rng.random() < 0.15}
        unlimited = rng.integers(len(shape)) if rng.random() < 0.3 else None
        is_usual = not storage["fletcher32"] and not unlimited
    is_full = rng.random() < 0.75
    written = tuple(slice(0, n) for n in shape) if is_full else random_key(rng, shape)
    name = "other" if seed % 2 else "v"
    with netCDF4.Dataset(path, "w") as root:
        group = root.createGroup("g")
        group.createDimension("other", 3)
        dims = [
            group.createDimension(f"d{i}", None if i == unlimited else n)
            for i, n in enumerate(shape)
        ]
        group.createVariable("longest", "i1", dims)[...] = np.zeros(shape)
        variable = group.createVariable(name, dtype, dims, **storage)
        variable.set_auto_maskandscale(False)
        variable[written] = random_values(rng, shape, dtype)[written]
    source = netcdf_read.read_netcdf(path).sources["/g", name]
    for key in [tuple(slice(0, n) for n in shape), *(random_key(rng, shape) for _ in range(4))]:
        block = source.read(key)
        assert_same_bits(block, by_library(path, f"g/{name}", key))
        assert block.flags.writeable
    assert not (is_usual and is_full and library_reads)


@pytest.mark.parametrize(
    "case", ["late unlimited", "user block", "skipped filter", "odd precision", "external"]
)
def test_files_that_h5py_wrote(path, case):
    values = np.arange(24, dtype="i2").reshape(4, 6) - 5
    options = {"userblock_size": 512} if case == "user block" else {"libver": "latest"}
    with h5py.File(path, "w", **options) as file:
        storage = {"chunks": (2, 2), "compression": "gzip", "shuffle": True, "dtype": "i2"}
        if case == "late unlimited":
            storage["maxshape"] = (4, None)
        elif case == "external":
            storage = {"dtype": "i2", "external": [(str(path.with_suffix(".bin")), 0, 48)]}
        elif case == "odd precision":
            narrow = h5py.h5t.STD_I16LE.copy()
            narrow.set_precision(12)
            narrow.set_offset(4)
            storage["dtype"] = h5py.Datatype(narrow)
        dataset = file.create_dataset("v", values.shape, **storage)
        if case == "late unlimited":
            values[0:2], values[2:, 2:] = 0, 0
            dataset[2:, :2] = values[2:, :2]
        else:
            dataset[...] = values
        if case == "skipped filter":
            dataset.id.write_direct_chunk((2, 2), zlib.compress(values[2:, 2:4].tobytes()), 1)
    with h5py.File(path) as file, path.open("rb") as raw:
        layout = hdf5.layout_of(file["v"])
        for y, x in np.ndindex(2, 3):
            key = (slice(2 * y, 2 * y + 2), slice(2 * x, 2 * x + 2))
            if (block := layout and layout.read(raw, key)) is not None:
                assert_array_equal(block, values[key])
        assert (layout is None) == (case != "skipped filter")


def write_chunked(path, **storage):
    encoding = {"chunksizes": (2, 5, 24), **storage}
    cube().to_netcdf(path, encoding={"reflectance": encoding})
    with h5py.File(path) as file:
        return file["reflectance"].id.get_chunk_info_by_coord((2, 0, 0))


@pytest.mark.parametrize("storage", [{"zlib": True}, {"fletcher32": True}])
@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.999])
def test_a_damaged_chunk_is_an_error_and_spares_the_others(path, storage, share):
    chunk = write_chunked(path, **storage)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + int(share * chunk.size)] ^= 0x55
    path.write_bytes(content)
    spectra = open_lazily(path)
    assert_array_equal(spectra[4:], cube()[4:])
    with pytest.raises(sx.FileError, match="damaged"):
        sx.save(spectra, path.with_name("out.nc"), compress=True)
    assert names_in(path.parent) == ["a.nc"]


def open_lazily(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spectrax.io.cf.discover._LOADED_BYTES", 500)
        return sx.open_spectra(path, chunks={"y": 2})


@pytest.mark.parametrize("size", [0, 959, 961, 2**26])
def test_a_chunk_of_the_wrong_size_is_refused_before_it_is_inflated(path, size):
    write_chunked(path, zlib=True)
    with h5py.File(path, "r+") as file:
        file["reflectance"].id.write_direct_chunk((2, 0, 0), zlib.compress(bytes(size), 1))
    spectra = open_lazily(path)
    assert_array_equal(spectra[:2], cube()[:2])
    tracemalloc.start()
    try:
        with pytest.raises(sx.FileError, match=r"960 bytes.*damaged"):
            spectra.compute()
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("storage", [{"zlib": True}, {"chunksizes": None}])
def test_reading_waits_for_no_lock_and_notices_a_change(path, storage):
    cube().to_netcdf(path, encoding={"reflectance": storage})
    spectra, found = open_lazily(path), []
    spectra[0].compute()
    reader = threading.Thread(target=lambda: found.append(spectra.values))
    with library_lock():
        reader.start()
        reader.join(20)
        assert_array_equal(found, [cube()])
    cube((7, 5, 24)).to_netcdf(path)
    with pytest.raises(sx.FileError, match="changed since it was opened"):
        spectra.compute()


def test_threads_stage_different_chunks_at_once(path, monkeypatch):
    monkeypatch.setattr("spectrax.io.staging.CHUNK_BYTES", 100)
    encoding = {"reflectance": {"zlib": True, "chunksizes": (6, 5, 1)}}
    cube().to_netcdf(path, encoding=encoding)
    spectra, read, both, bands = (
        open_lazily(path),
        Hdf5Source.read,
        threading.Barrier(2),
        [],
    )

    def in_step(source, key):
        bands.append(key[-1].start)
        both.wait(20)
        return read(source, key)

    monkeypatch.setattr(Hdf5Source, "read", in_step)
    assert_array_equal(spectra.compute(num_workers=2), cube())
    assert sorted(bands) == list(range(24))


def random_dataset(rng):
    sizes = dict(zip(("t", "y", "wavelength"), rng.integers(1, 9, 3).tolist(), strict=True))
    dataset = xr.Dataset(coords={"wavelength": 1000.0 + np.arange(sizes["wavelength"])})
    for name in ("a", "b", "y"):
        dims = rng.permutation(list(sizes))[: rng.integers(0, 4) if name != "y" else 3].tolist()
        values = random_values(rng, [sizes[dim] for dim in dims], rng.choice(TYPES))
        variable = xr.Variable(
            dims, values.astype(values.dtype.newbyteorder(rng.choice(["<", ">"])))
        )
        if rng.random() < 0.7:
            variable = variable.chunk({dim: int(rng.integers(1, 6)) for dim in dims})
        dataset[name] = variable
    dataset["good"] = xr.Variable("y", rng.random(sizes["y"]) < 0.5).chunk(2)
    dataset["label"] = xr.Variable("t", np.array([b"ab"] * sizes["t"])).chunk(2)
    if rng.random() < 0.4:
        dataset.encoding["unlimited_dims"] = {str(rng.choice(list(sizes)))}
    return dataset


@pytest.mark.parametrize("seed", range(40))
def test_writing_gives_the_file_that_the_library_writes(path, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    dataset, level = random_dataset(rng), int(rng.choice([0, 0, 1, 1, 6]))
    if seed % 4 == 0:
        monkeypatch.setattr(hdf5, "_fastest_zlib", lambda: zlib)
    sx.save(dataset, path, compress=level)
    monkeypatch.setattr(netcdf_write, "plan_direct", lambda *_: None)
    sx.save(dataset, plain := path.with_name("plain.nc"), compress=level)
    with netCDF4.Dataset(path) as ours, netCDF4.Dataset(plain) as theirs:
        assert str(ours) == str(theirs)
        for name, expected in theirs.variables.items():
            found = ours[name]
            assert str(found) == str(expected)
            assert (found.chunking(), found.filters()) == (expected.chunking(), expected.filters())
            assert_same_bits(by_library(path, name), by_library(plain, name))
    assert_array_equal(by_library(path, "y"), dataset["y"])


@pytest.mark.parametrize("compress", [False, True])
def test_other_programs_read_the_output(path, compress, monkeypatch):
    monkeypatch.setattr(netcdf_write._Target, "__setitem__", None)  # the library gets no block
    spectra = cube().transpose("wavelength", ...)
    sx.save(spectra.chunk(y=4, wavelength=10), path, compress=compress)
    xr.testing.assert_equal(xr.load_dataarray(path, engine="h5netcdf"), spectra)
    rasterio = pytest.importorskip("rasterio")
    with (
        rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"),
        pytest.warns(rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(f"netcdf:{path}:reflectance") as image,
    ):
        assert_array_equal(image.read(), spectra)
    if shutil.which("ncdump"):
        text = subprocess.check_output(["ncdump", "-p", "9", "-v", "reflectance", path], text=True)
        numbers = text.rpartition("reflectance =")[2].partition(";")[0].split(",")
        assert_array_equal(np.array(numbers, "f4"), spectra.values.ravel())


@pytest.mark.parametrize("compress", [False, True])
def test_blocks_that_are_not_what_dask_was_told(path, compress):
    lazy = cube().chunk(y=2)
    doubles = lazy.copy(data=lazy.data.map_blocks(np.float64, dtype="f4"))
    sx.save(doubles, path, compress=compress)
    assert_same_bits(by_library(path, "reflectance"), cube().values)
    short = lazy.copy(data=lazy.data.map_blocks(lambda block: block[..., :3], dtype="f4"))
    with pytest.raises(ValueError, match="broadcast"):
        sx.save(short, path, overwrite=True, compress=compress)
    assert_array_equal(sx.open_spectra(path), cube())
    assert names_in(path.parent) == ["a.nc"]


def test_workers_hand_over_compressed_blocks(path):
    sizes = []

    def elsewhere(graph, keys, **options):
        result = dask.get(graph, keys)
        sizes.extend(parcel.stat().st_size for parcel in path.parent.glob(".*.blocks.partial/*"))
        return result

    spectra = cube((6, 50, 24)) * 0 + np.float32(np.arange(6))[:, None, None]
    with dask.config.set(scheduler=elsewhere):
        sx.save(spectra.chunk(y=4), path, compress=True)
    assert len(sizes) == 2
    assert sum(sizes) < spectra.nbytes / 10
    assert_array_equal(by_library(path, "reflectance"), spectra)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_full_disk(path, compress, lazy):
    resource = pytest.importorskip("resource")
    limits, spectra = resource.getrlimit(resource.RLIMIT_FSIZE), cube((100, 50, 24))
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(sx.FileError, match="Cannot write"):
            sx.save(spectra.chunk(y=10) if lazy else spectra, path, compress=compress)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names_in(path.parent) == []
