"""Spectra at URLs: in fsspec's memory file system, and on a web server on this machine."""

import asyncio
import errno
import json
import pickle
import re
import shutil
import time
import traceback
import warnings
from pathlib import Path, PureWindowsPath

import dask
import fsspec
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from fsspec.implementations.memory import MemoryFileSystem
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from spectrax.io.backend import EnviBackend
from spectrax.io.cf.zarr_guards import NewStore
from spectrax.storage.atomic import _from_file_url
from tests.io.makers import add_variable, counts, cube, names_in, plain_snv, write_emit, write_envi
from tests.io.web_server import SECRET, Server

LAZY = ["a.nc", "a.zarr", "a.hdr"]


@pytest.fixture
def memory():
    system = fsspec.filesystem("memory")
    yield system
    system.store.clear()
    system.pseudo_dirs[:] = [""]


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path) as started:
        yield started
        started.shutdown()


@pytest.fixture(params=["memory", "http"])
def published(request, tmp_path):
    """Gives the URL of a file in the temporary folder."""

    def url(name):
        if request.param == "http":
            return f"{request.getfixturevalue('server').url}/{name}"
        for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
            system = request.getfixturevalue("memory")
            system.pipe(f"/in/{file.relative_to(tmp_path).as_posix()}", file.read_bytes())
        return f"memory://in/{name}"

    return url


def with_secret(server, name, how):
    server.is_private = True
    if how == "options":
        return f"{server.url}/{name}", {"headers": {"Authorization": SECRET}}
    if how == "query":
        return f"{server.url}/{name}?sig={SECRET}", None
    return f"{server.url}/{name}".replace("://", f"://ann:{SECRET}@"), None


def told(raised):
    return "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("name", [*LAZY, "a b.bsq", "a.bil", "a.csv", "a.tif"])
def test_each_format(tmp_path, published, name):
    spectra = cube()[0].rename(x="sample") if name == "a.csv" else cube()
    sx.save(spectra, tmp_path / name)
    found = sx.open_spectra(published(name))
    assert (found.chunks is None) == name.endswith((".csv", ".tif"))
    assert_allclose(found, spectra, rtol=1e-7)
    xr.testing.assert_identical(found, sx.open_spectra(tmp_path / name))
    assert found.encoding["source"] == published(name)


@pytest.mark.parametrize("storage", [{}, {"zlib": True}, {"fletcher32": True}])
def test_netcdf_is_read_as_from_a_disk(tmp_path, published, storage):
    expected = write_emit(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as root:
        root.setncatts({"empty": "", "µ": "größe", "one": [1.5], "names": ["a", "b"]})
        root.createDimension("time", None)
        root.createDimension("letters", 2)
        root.createVariable("name", str, "downtrack")[:] = np.array(["a", "é", "", "d"], object)
        add_variable(root, "code", ("downtrack", "letters"), np.full((4, 2), b"q"))
        add_variable(root, "start", (), 60, units="seconds since 2020-01-01")
        root.createVariable("gappy", "i4", "downtrack")[:2] = 1
        kind = root.createEnumType("u1", "kind", {"soil": 0, "leaf": 1})
        root.createVariable("cover", kind, "crosstrack")[:] = [0, 1, 1]
        add_variable(root, "time", "time", [1, 2, 3])
        short = root.createVariable("short", ">i2", ("time", "bands"), endian="big", **storage)
        short[:2], short.scale_factor = counts((2, 16)), 0.5
    assert_array_equal(sx.open_spectra(published("a.nc")), expected)
    for variable in ("reflectance", "short"):
        found, local = (
            sx.open_spectra(p, variable) for p in (published("a.nc"), tmp_path / "a.nc")
        )
        xr.testing.assert_identical(found, local)
    assert_array_equal(
        found.drop_isel(wavelength=7), np.delete([*counts((2, 16)) / 2, [np.nan] * 16], 7, 1)
    )


@pytest.mark.parametrize("where", ["disk", "url"])
@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("f4", {}),
        ("i2", {}),
        (">u2", {"endian": "big"}),
        ("f4", {"fill_value": False}),
        ("i4", {"fill_value": -1}),
    ],
)
def test_a_variable_that_ends_early(tmp_path, server, where, dtype, storage):
    """The NetCDF library moves its values to other pixels."""
    written = counts((4, 3, 2))
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        for dim, size in {"wavelength": 4, "y": None, "x": None}.items():
            root.createDimension(dim, size)
        for dim, size in {"wavelength": 4, "y": 5, "x": 3}.items():
            add_variable(root, dim, dim, 1000.0 + np.arange(size))
        root.createVariable("counts", dtype, ("wavelength", "y", "x"), **storage)[:, :3, :2] = (
            written
        )
        root.createVariable("height", dtype, ("y", "x"), **storage)[:3, :2] = written[0]
        root.createVariable("plant", str, ("y", "x"))[1, 0] = "oak"
    with h5py.File(tmp_path / "a.nc") as raw:
        assert_array_equal(raw["counts"], written)
    expected = np.full((5, 3, 4), np.nan)
    expected[:3, :2] = np.moveaxis(written, 0, 2)
    place = tmp_path / "a.nc" if where == "disk" else f"{server.url}/a.nc"
    assert_array_equal(sx.open_spectra(place, chunks={"y": 2}), expected)
    found = sx.open_spectra(place, chunks=None)
    assert_array_equal(found, expected)
    assert_array_equal(found.height, expected[..., 0])
    assert_array_equal(found.plant, np.where(np.arange(15).reshape(5, 3) == 3, "oak", ""))


def test_classic_netcdf_is_fetched_whole(tmp_path, published, monkeypatch):
    spectra = cube((110, 100, 24))
    spectra.to_netcdf(tmp_path / "a.nc", format="NETCDF3_64BIT")
    assert_array_equal(sx.open_spectra(published("a.nc")), spectra)
    monkeypatch.setattr("spectrax.io.paths.MAX_FETCHED_BYTES", 1000)
    with pytest.raises(sx.FileError, match=r"fetched whole.*Download it"):
        sx.open_spectra(published("a.nc"))


@pytest.mark.parametrize("name", [*LAZY, "compressed.nc"])
def test_only_the_bytes_that_are_needed_travel(tmp_path, server, name):
    spectra = cube((64, 256, 64))
    sx.save(spectra.chunk(y=4), tmp_path / name, compress=name == "compressed.nc" or None)
    opened = sx.open_spectra(f"{server.url}/{name}", chunks={"y": 4})
    assert_array_equal(opened[41], spectra[41])
    assert server.sent < spectra.nbytes / 4


@pytest.mark.parametrize("name", LAZY)
def test_a_file_that_changes(tmp_path, published, name):
    sx.save(cube(), tmp_path / name)
    opened = sx.open_spectra(published(name))
    sx.save(cube() * 2, tmp_path / name, overwrite=True)
    assert_array_equal(sx.open_spectra(published(name)), cube() * 2)
    with pytest.raises(sx.FileError, match="changed since it was opened"):
        opened.compute()


def test_damaged_and_missing_files(tmp_path, published):
    cube().to_netcdf(tmp_path / "a.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:3000])
    (tmp_path / "words.csv").write_text("no spectra here\n")
    write_envi(tmp_path / "short.hdr", counts(), lines=5)
    write_envi(tmp_path / "alone.hdr", counts(), data=".png")
    for name, message in [
        ("cut.nc", "cut short"),
        ("words.csv", "words.csv"),
        ("short.hdr", "cut short"),
        ("alone.hdr", "no data file"),
        ("absent.nc", "Check the URL"),
    ]:
        with pytest.raises(sx.FileError, match=message):
            sx.open_spectra(published(name))


@pytest.mark.parametrize("how", ["link", "storage"])
def test_a_file_cannot_lead_to_a_local_one(tmp_path, published, how):
    cube().to_netcdf(tmp_path / "local.nc")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if how == "link":
            file["spectra"] = h5py.ExternalLink(str(tmp_path / "local.nc"), "reflectance")
        else:
            file.create_dataset("spectra", (4, 6), "u1", external=str(tmp_path / "local.nc"))
    with pytest.raises(sx.FileError, match="other file"):
        sx.open_spectra(published("a.nc"))


def test_a_server_without_ranges(tmp_path, server):
    server.has_ranges = False
    spectra = cube((64, 64, 24))
    sx.save(spectra, tmp_path / "a.hdr")
    with pytest.raises(sx.FileError, match="range requests"):
        sx.open_spectra(f"{server.url}/a.hdr", chunks={"y": 32}).compute()
    sx.save(table := spectra[:8].stack(sample=("y", "x")).T, tmp_path / "a.csv")
    assert_allclose(sx.open_spectra(f"{server.url}/a.csv"), table, rtol=1e-7)


@pytest.mark.parametrize("name", LAZY)
@pytest.mark.parametrize("how", ["options", "query", "password"])
def test_credentials_are_used_and_never_shown(tmp_path, server, name, how):
    sx.save(cube(), tmp_path / name)
    url, options = with_secret(server, name, how)
    with pytest.raises(sx.FileError, match="403"):
        sx.open_spectra(f"{server.url}/{name}")
    opened = sx.open_spectra(url, storage_options=options)
    assert_array_equal(pickle.loads(pickle.dumps(opened)), cube())
    shown = [repr(opened), opened.encoding, opened.wavelength.encoding, dict(opened.data.dask)]
    server.failing = r"0\.0\.0|\.img|\.nc"
    for failure in (
        opened.compute,
        lambda: sx.open_spectra(url.replace("/a.", "/b."), storage_options=options),
    ):
        with pytest.raises(sx.FileError, match=r"500|404") as raised:
            failure()
        shown.append(told(raised))
    assert SECRET not in str(shown)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda url: sx.open_spectra(url),
        lambda url: sx.open_spectra(url.replace("memory", "nowhere")),
        lambda url: sx.save(cube(), url),
        lambda url: sx.load(url),
        lambda url: sx.Pipeline("snv").save(url),
    ],
)
@pytest.mark.parametrize("url", [f"memory://ann:{SECRET}/x@b/a.nc", f"memory://b/a.nc?k={SECRET}"])
def test_refusals_show_no_credentials(attempt, url):
    with pytest.raises(sx.SpectraxError, match=r"a\.nc") as raised:
        attempt(url)
    assert SECRET not in told(raised)


def test_patterns_stack(memory):
    for i in (1, 2, 10):
        memory.pipe(f"/in/s{i}.csv", f"sample,1000,1010,1020\nq{i},{i}.5,0.25,0.75\n".encode())
    table = sx.open_spectra("memory://in/s*.csv")
    assert table.file.values.tolist() == ["s1.csv", "s2.csv", "s10.csv"]
    assert_array_equal(table[:, 0], [1.5, 2.5, 10.5])


@pytest.mark.parametrize("url", ["memory://out/a.zarr", "memory://a.zarr/"])
def test_saving_and_replacing(memory, url):
    sx.save(cube().chunk(y=1), url)
    with pytest.raises(sx.OutputExistsError):
        sx.save(cube(), url)
    sx.save(cube().chunk(y=3) * 2, url, overwrite=True)
    assert_array_equal(xr.open_zarr(url).reflectance, cube() * 2)
    assert len([name for name in memory.find("/") if name.endswith(".0.0")]) == 2
    assert not [name for name in memory.find("/") if ".partial" in name]


def test_what_is_never_replaced(memory, server, tmp_path):
    sx.save(cube(), "memory://b/a.zarr")
    memory.pipe({"/b/notes.zarr/mine.txt": b"mine", "/b/file.zarr": b"mine"})
    before, opened = memory.cat(memory.find("/")), sx.open_spectra("memory://b/a.zarr")
    bare = (opened + 1).drop_vars("wavelength")
    for spectra, url, message in [
        (bare, "memory:///b/a.zarr/", "destroy the input"),
        (opened.compute() + 1, "memory://b/x/../a.zarr", "destroy the input"),
        (opened, "memory://b/a.zarr/inside.zarr", "destroy the input"),
        (cube(), "memory://b/notes.zarr", "not a Zarr store"),
        (cube(), "memory://b/file.zarr", "not a Zarr store"),
        (cube(), "memory://b/*.zarr", "pattern"),
        (cube(), "memory://b/a.nc", "only .zarr"),
        (cube(), f"{server.url}/a.zarr", "HTTP is for reading"),
    ]:
        with pytest.raises(sx.SpectraxError, match=message):
            sx.save(spectra, url, overwrite=True)
    assert memory.cat(memory.find("/")) == before
    sx.save(cube(), tmp_path / "a.zarr")
    with pytest.raises(sx.FileError, match="destroy the input"):
        sx.save(sx.open_spectra(tmp_path / "a.zarr"), f"file://{tmp_path}/a.zarr", overwrite=True)


def test_a_failed_computation_leaves_the_old_store(memory):
    def fail(block):
        raise ZeroDivisionError("in the user's own step")

    sx.save(cube(), "memory://b/a.zarr")
    before, lazy = memory.cat(memory.find("/")), cube().chunk(y=2)
    failing = lazy.copy(data=lazy.data.map_blocks(fail, meta=lazy.data._meta))
    with pytest.raises(ZeroDivisionError):
        sx.save(failing, "memory://b/a.zarr", overwrite=True)
    assert memory.cat(memory.find("/")) == before


def test_at_no_moment_does_an_unfinished_store_open(memory, monkeypatch):
    sx.save(cube().chunk(y=3), "memory://b/a.zarr")
    moments = []
    with monkeypatch.context() as patch:
        patch.setattr("spectrax.storage.atomic._REQUESTS_AT_ONCE", 1)
        for name in ("cp_file", "rm_file"):

            def watched(*args, change=getattr(MemoryFileSystem, name), **options):  # noqa: B008
                change(*args, **options)
                moments.append(dict(memory.store))

            patch.setattr(MemoryFileSystem, name, watched)
        sx.save(cube().chunk(y=2) * 2, "memory://b/a.zarr", overwrite=True)
    seen = []
    for moment in moments:
        memory.store.clear()
        memory.store.update(moment)
        try:
            found = sx.open_spectra("memory://b/a.zarr")
        except sx.FileError:
            seen.append(None)
            continue
        seen.append(2 if found[0, 0, 0] > cube()[0, 0, 0] else 1)
        xr.testing.assert_identical(found, cube() * seen[-1])
    assert None in seen
    assert seen[-1] == 2


def test_other_processes_read_with_the_credentials(tmp_path, server):
    arrays = []
    for name in LAZY:
        sx.save(cube(), tmp_path / name)
        url, options = with_secret(server, name, "options")
        arrays.append(sx.open_spectra(url, chunks={"y": 3}, storage_options=options))
    for found in dask.compute(*arrays, scheduler="processes", num_workers=1):
        assert_array_equal(found, cube())


def test_a_cluster_needs_no_disk(tmp_path, server, memory):
    sx.save(cube(), tmp_path / "a.nc")
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(processes=False, n_workers=2, protocol="tcp://", host="127.0.0.1", **options):
        sx.save(sx.open_spectra(f"{server.url}/a.nc", chunks={"y": 2}) + 1, "memory://b/a.zarr")
    assert_array_equal(sx.open_spectra("memory://b/a.zarr"), cube() + 1)
    assert names_in(tmp_path) == ["a.nc"]


@pytest.mark.parametrize("how", ["options", "query"])
def test_command_line(tmp_path, server, memory, capsys, how):
    sx.save(cube(), tmp_path / "a.nc")
    sx.save(cube(), tmp_path / "b.hdr")
    (first, options), (second, _) = (with_secret(server, name, how) for name in ("a.nc", "b.hdr"))
    flags = ["--storage-options", json.dumps({"http": options or {}})]
    command = ["apply", "snv", first, second, "-o", "memory://out/", *flags]
    assert main(command) == main([*command, "--skip-existing"]) == 0
    assert main(["info", first, "memory://out/*.zarr", *flags]) == 0
    assert main(["fit", "msc", first, "-o", str(tmp_path / "fitted.nc"), *flags]) == 0
    assert main(["apply", "snv", "memory://out/*.zarr", "-o", "memory://out/", "--overwrite"]) == 1
    assert main(["fit", "msc", first, "-o", first, *flags]) == 1
    assert main(["info", first, "--storage-options", "{" + SECRET]) == 2
    assert main(["demo", "here", first]) == 2
    printed = "".join(capsys.readouterr())
    for expected in ("2 skipped", "(y: 6, x: 5, wavelength: 24)", "destroy the input"):
        assert expected in printed
    written = [*memory.cat(memory.find("/")).values(), (tmp_path / "fitted.nc").read_bytes()]
    assert SECRET not in printed + str(written)
    for name in "ab":
        assert_allclose(sx.open_spectra(f"memory://out/{name}.zarr"), plain_snv(cube()), atol=1e-5)


@pytest.mark.parametrize("script", ["download.csv", "get"])
def test_urls_that_differ_only_in_their_query(tmp_path, server, capsys, script):
    tables = [cube()[i].rename(x="sample") for i in range(3)]
    for i, table in enumerate(tables):
        sx.save(table, tmp_path / f"s{i}.csv")
    urls = [f"{server.url}/{script}?id=s{i}.csv&sig={SECRET}" for i in range(3)]
    assert main(["apply", "raw", *urls, urls[0], "-o", str(tmp_path / "all.nc")]) == 0
    stacked = sx.open_spectra(tmp_path / "all.nc")
    assert_allclose(stacked, np.concatenate(tables), rtol=1e-6)
    assert len(set(stacked.file.values)) == 3
    folder = ["-o", f"{tmp_path}/out/", "--skip-existing"]
    assert main(["apply", "raw", *urls[:2], *folder]) == 0
    assert main(["apply", "raw", *(u.replace(SECRET, "new") for u in urls[::-1]), *folder]) == 0
    printed = "".join(capsys.readouterr())
    assert "1 written, 2 skipped" in printed
    for name, table in zip(stacked.file.values[::5], tables, strict=True):
        found = sx.open_spectra(tmp_path / "out" / Path(name).with_suffix(".nc"))
        assert_allclose(found, table, rtol=1e-6)
    assert SECRET not in printed + str(stacked.file.values)


@pytest.mark.parametrize("name", LAZY)
@pytest.mark.parametrize("quirk", [{"absent": 403}, {"ignores_case": True}])
def test_other_kinds_of_server(tmp_path, server, name, quirk):
    sx.save(cube(), tmp_path / name)
    vars(server).update(quirk)
    assert_array_equal(sx.open_spectra(f"{server.url}/{name}"), cube())


def test_a_refused_chunk_is_not_silently_empty(tmp_path, server):
    sx.save(cube().chunk(y=3), tmp_path / "a.zarr")
    server.forbidden = r"1\.0\.0"
    with pytest.raises(sx.FileError, match="403"):
        sx.open_spectra(f"{server.url}/a.zarr").compute()
    server.absent = 403
    opened = sx.open_spectra(f"{server.url}/a.zarr")
    with pytest.warns(sx.SpectraxWarning, match="refuses chunks of 'reflectance'"):
        assert_array_equal(opened, cube().where(cube().y < 3))
    server.is_private = True  # as when a signature expires
    with warnings.catch_warnings(action="ignore"), pytest.raises(sx.FileError, match="403"):
        opened.compute()


@pytest.mark.parametrize("name", ["a.zarr", "a.hdr"])
def test_a_bucket_that_may_not_be_listed(tmp_path, memory, monkeypatch, name):
    sx.save(cube(), tmp_path / name)
    memory.put(f"{tmp_path}/", "/in", recursive=True)
    for method in ("info", "cat_file", "ls"):

        def guarded(self, path, *args, real=getattr(MemoryFileSystem, method), **options):  # noqa: B008
            if self._strip_protocol(path) not in self.store:
                raise PermissionError("Access Denied")
            return real(self, path, *args, **options)

        monkeypatch.setattr(MemoryFileSystem, method, guarded)
    assert_array_equal(sx.open_spectra(f"memory://in/{name}"), cube())
    with pytest.raises(sx.FileError, match="Access Denied"):
        sx.open_spectra("memory://in/b.nc")


@pytest.mark.parametrize("name", ["my scan é.nc", "50%20.hdr", "a [1]#.zarr"])
def test_file_urls(tmp_path, name):
    url = (tmp_path / name).as_uri()
    sx.save(cube(), url)
    assert name in names_in(tmp_path)
    for spelling in (
        url,
        url.replace("//", "//localhost"),
        url.replace("///", "/"),
        f"file://{tmp_path / name}",
    ):
        assert_array_equal(sx.open_spectra(spelling), cube())


@pytest.mark.parametrize("path", [r"C:\my scans\a.nc", r"\\server\my share\a.nc"])
def test_file_urls_of_windows(path):
    assert PureWindowsPath(_from_file_url(PureWindowsPath(path).as_uri(), True)) == PureWindowsPath(
        path
    )


def scan():
    """One bright object on a dark belt."""
    image = cube((12, 12, 8)) * 0.01 + 0.02
    image[3:9, 3:9] += np.linspace(0.4, 0.8, 8, dtype="f4")
    return image.rename("reflectance")


@pytest.mark.parametrize("name", LAZY)
def test_objects_resume_until_a_scan_changes(tmp_path, published, capsys, name):
    def run(url):
        output = tmp_path.with_name(f"{tmp_path.name}_table.nc")
        assert main(["objects", url, "--no-pictures", "--skip-existing", "-o", str(output)]) == 0
        return sx.open_spectra(output, chunks=None), "as found before" in capsys.readouterr().out

    sx.save(scan(), tmp_path / name)
    url, mean = published(name), scan()[3:9, 3:9].mean(("y", "x"))
    (table, resumed), (_, resumed_later) = run(url), run(url)
    assert (resumed, resumed_later, table.file.item()) == (False, True, name)
    assert_allclose(table[0], mean, rtol=1e-5)
    if name == "a.hdr":  # only the data changes
        (np.fromfile(tmp_path / "a.img", "f4") / 2).tofile(tmp_path / "a.img")
    else:
        sx.save(scan() / 2, tmp_path / name, overwrite=True)
    assert_allclose(run(published(name))[0][0], mean / 2, rtol=1e-5)


def test_objects_with_signed_urls(tmp_path, server, capsys):
    def run(signature):
        first, second, white = (f"{server.url}/get.nc?id={n}.nc&sig={signature}" for n in "abw")
        options = ["--white", white, "--no-pictures", "--skip-existing"]
        assert main(["objects", first, second, *options, "-o", str(tmp_path / "t.csv")]) == 0
        return "".join(capsys.readouterr())

    for name, image in {
        "a": scan(),
        "b": scan() / 2,
        "w": scan() * 0 + 1 + cube((12, 12, 8)) / 1e6,
    }.items():
        sx.save(image, tmp_path / f"{name}.nc")
    assert SECRET not in run(SECRET) + (tmp_path / "t.csv").read_text()
    table = sx.open_spectra(tmp_path / "t.csv")
    assert_allclose(table[0], 2 * table[1], rtol=1e-5)
    assert len(set(table["sample"].values)) == 2
    assert run("renewed").count("as found before") == 2
    server.has_versions = False
    assert "as found before" not in run(SECRET) + run(SECRET)


def masked_tiff(folder, columns):
    """A scan whose side files place it, and mask its first `columns`."""
    rasterio = pytest.importorskip("rasterio")
    if not (folder / "a.tif").exists():
        sx.save(scan(), folder / "a.tif")
        (folder / "a.tfw").write_text("10\n0\n0\n-10\n505\n395\n")
    place = rasterio.Affine.scale(2)
    with rasterio.open(folder / "a.tif.msk", "w", "GTiff", 12, 12, 1, None, place, "uint8") as mask:
        mask.write(np.full((1, 12, 12), 255, "u1") * (np.arange(12) >= columns))
        mask.update_tags(INTERNAL_MASK_FLAGS_1=2)


def test_a_geotiff_comes_with_its_side_files(tmp_path, published):
    masked_tiff(tmp_path, 2)
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><Metadata><MDI key="crop">oats</MDI></Metadata></PAMDataset>'
    )
    found = sx.open_spectra(published("a.tif"))
    assert_array_equal(found, scan().where(scan().x >= 2))
    assert (found.x[0], found.y[0], found.attrs["crop"]) == (505, 395, "oats")


def test_a_download_script_has_no_side_files(tmp_path, server):
    sx.save(scan(), tmp_path / "a.tif")
    with warnings.catch_warnings(action="error", category=sx.SpectraxWarning):
        assert_array_equal(sx.open_spectra(f"{server.url}/get.tif?id=a.tif"), scan())


@pytest.mark.parametrize("where", ["disk", "url"])
def test_objects_reads_a_scan_again_whose_mask_has_changed(tmp_path, server, capsys, where):
    def areas():
        place = f"{tmp_path if where == 'disk' else server.url}/a.tif"
        output = ["-o", str(tmp_path / "t.csv"), "--skip-existing", "--no-pictures"]
        assert main(["objects", place, *output]) == 0
        return sx.open_spectra(tmp_path / "t.csv").area.values.tolist()

    masked_tiff(tmp_path, 2)
    assert areas() == areas() == [36]
    assert "as found before" in capsys.readouterr().out
    masked_tiff(tmp_path, 5)
    assert areas() == [24]


def test_info_of_a_saved_pipeline(tmp_path, published, capsys):
    sx.Pipeline("snv | detrend").save(tmp_path / "a.nc")
    assert main(["info", published("a.nc")]) == 0
    assert "saved Pipeline" in capsys.readouterr().out


def test_xarrays_backend(tmp_path, published):
    sx.save(cube(), tmp_path / "a.hdr")
    assert_array_equal(xr.open_dataarray(published("a.hdr"), engine=EnviBackend), cube())


def test_objects_in_a_folder_at_a_url(tmp_path, memory):
    for name in ("a.hdr", "b.nc", "c.zarr"):
        sx.save(scan(), tmp_path / name)
    memory.put(f"{tmp_path}/", "/in", recursive=True)
    assert main(["objects", "memory://in", "--no-pictures", "-o", str(tmp_path / "t.csv")]) == 0
    assert sx.open_spectra(tmp_path / "t.csv").file.values.tolist() == ["a.hdr", "b.nc", "c.zarr"]


def test_recipes_masks_and_references_at_urls(tmp_path, server, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server.is_private, url = True, f"{server.url}/{{}}?sig={SECRET}&v=1.2".format
    sx.save(cube(), "a.nc")
    sx.Pipeline("snv").save("snv.nc")
    square = [[-0.5, -0.5], [1.5, -0.5], [1.5, 1.5], [-0.5, 1.5], [-0.5, -0.5]]
    Path("m.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [square]}))
    assert main(["apply", url("snv.nc"), "a.nc", "--mask", url("m.geojson"), "-o", "b.nc"]) == 0
    found = sx.open_spectra("b.nc")
    assert_allclose(found[:2, :2], plain_snv(cube())[:2, :2], atol=1e-5)
    assert found.count() == 4 * 24
    forage = sx.simulate.forage(30).reset_coords(drop=True)
    sx.save(forage.assign_coords(sample=[f"s{i}" for i in range(30)]), "f.nc")
    rows = (f"s{i},{value}\n" for i, value in enumerate(forage.values[:, 100]))
    Path("lab.csv").write_text("sample,fat\n" + "".join(rows))
    fit = ["--y", "fat", "--model", "pls", "-o", "m.nc", "--report", "r.html"]
    assert main(["calibrate", "f.nc", "--references", url("lab.csv"), *fit]) == 0
    assert type(sx.load(url("m.nc"))) is sx.PLSModel
    written = [Path(name).read_bytes() for name in ("b.nc", "m.nc", "r.html")]
    assert SECRET not in str([written, capsys.readouterr()])


@pytest.mark.parametrize(
    "url",
    [
        f"nowhere://host/references/white.nc?token={SECRET}",
        f"nowhere://ann:{'x' * 30}{SECRET * 5}@host/white.nc",
        f"nowhere://host/white.nc?user=ann@lab&token={SECRET}",
        f"nowhere://host/white.nc#access_token={SECRET}",
    ],
)
def test_no_part_of_a_token_is_shown(tmp_path, capsys, url):
    sx.save(cube(), path := str(tmp_path / "a.nc"))
    output, said = ["-o", str(tmp_path / "b.nc")], []
    for recipe in ("flat_field('{}')", "flat_field({})", "snv('{}' + x)", "savgol(['{}'])", "{}"):
        assert main(["apply", recipe.format(url), path, *output]) == 1
    for flag in ("--white", "--mask", "--variable", "--units", "--steps", "--threads"):
        assert main(["apply", "snv", path, flag, url, *output]) != 0
    for attempt in (
        lambda: cube().nir.flat_field(url),
        lambda: cube().nir.savgol(url.encode()),
        lambda: cube().nir.regions(url),
        lambda: sx.Pipeline(f"flat_field('{url}'"),
        lambda: sx.open_spectra(Path(url.replace("nowhere", "https"))),
        lambda: sx.open_spectra(path, chunks=url),
    ):
        with pytest.raises(sx.SpectraxError) as raised:
            attempt()
        said.append(str(raised.value))
    printed = "\n".join([*said, *capsys.readouterr()])
    assert not [line for line in printed.splitlines() if SECRET[:5] in line or SECRET[-5:] in line]


@pytest.mark.parametrize("where", ["disk", "url"])
def test_a_zarr_write_that_fails_leaves_nothing(tmp_path, memory, monkeypatch, where):
    """Chunks that are still on their way would make the hidden folder again."""
    store = zarr.storage.LocalStore if where == "disk" else zarr.storage.FsspecStore
    real = store.set

    async def on_a_slow_full_disk(self, key, *rest, **options):
        if re.fullmatch(r"reflectance/[\d.]+", key):
            await asyncio.sleep(0.05 if key.endswith("0.0.0") else 0.2)
            if key.endswith("0.0.0"):
                raise OSError(errno.ENOSPC, "No space left on device")
        await real(self, key, *rest, **options)

    monkeypatch.setattr(store, "set", on_a_slow_full_disk)
    with pytest.raises(sx.FileError, match="No space"):
        sx.save(
            cube((150, 150, 100)), tmp_path / "a.zarr" if where == "disk" else "memory://b/a.zarr"
        )
    time.sleep(0.5)
    assert names_in(tmp_path) == memory.find("/") == []


def test_a_workers_chunk_does_not_make_a_removed_store_again(tmp_path):
    store = NewStore(zarr.storage.LocalStore(tmp_path / "a.zarr"))
    array = zarr.open_group(store, mode="w", zarr_format=2).ones(name="a", shape=(2,), dtype="f4")
    on_worker = pickle.loads(pickle.dumps(array))
    on_worker[:] = 2
    assert_array_equal(array[:], [2, 2])
    shutil.rmtree(tmp_path / "a.zarr")
    on_worker[:] = 3
    assert names_in(tmp_path) == []


def test_a_failed_move_leaves_nothing(memory, monkeypatch):
    real = MemoryFileSystem.cp_file

    def copy(self, source, target, **options):
        if target.endswith(".zgroup"):
            raise OSError("over quota")
        real(self, source, target, **options)

    monkeypatch.setattr(MemoryFileSystem, "cp_file", copy)
    with pytest.raises(sx.FileError, match="over quota"):
        sx.save(cube(), "memory://b/a.zarr")
    assert memory.find("/") == []


@pytest.mark.parametrize(
    "command", [["apply", "snv", "-o", "new/out/"], ["objects", "-o", "t.csv"]]
)
def test_a_command_that_fails_leaves_no_folder(tmp_path, server, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert main([*command[:-2], f"{server.url}/absent.nc", *command[-2:]]) == 1
    assert names_in(tmp_path) == []
