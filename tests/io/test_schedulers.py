"""Writes from other processes, which must give the right values or a clear error."""

import argparse
import os
import shutil

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.compute import KEEP_RESTARTING, computing
from spectrax.cli.main import main
from spectrax.io.block_writing import bounded_threads
from tests.io.makers import cube, names_in, plain_snv


@pytest.fixture(scope="module")
def cluster():
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        dask.config.set(KEEP_RESTARTING),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as started,
    ):
        yield started


@pytest.fixture
def source(tmp_path):
    cube().to_netcdf(tmp_path / "in.nc")
    return tmp_path / "in.nc"


def test_process_scheduler(tmp_path, source):
    with dask.config.set(scheduler="processes", num_workers=1):
        sx.save(sx.open_spectra(source, chunks={"y": 2}) + 1, tmp_path / "out.nc")
    assert_array_equal(sx.open_spectra(tmp_path / "out.nc"), cube() + 1)
    assert names_in(tmp_path) == ["in.nc", "out.nc"]


@pytest.mark.parametrize("suffix", ["nc", "zarr", "hdr", "tif"])
def test_prepared_before_the_client_exists(tmp_path, source, cluster, suffix):
    prepared = sx.open_spectra(source, chunks={"y": 2}).nir.snv()
    with Client(cluster):
        sx.save(prepared, tmp_path / f"out.{suffix}")
        found = sx.open_spectra(tmp_path / f"out.{suffix}").values
    assert_allclose(found, plain_snv(cube()), atol=1e-5)
    assert not [name for name in names_in(tmp_path) if name.startswith(".")]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_worker_is_lost(tmp_path, source, cluster, suffix):
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[0] == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    opened = sx.open_spectra(source, chunks={"y": 1})
    with Client(cluster):
        sx.save(
            opened.copy(data=opened.data.map_blocks(die_once, dtype="f4")), tmp_path / f"o.{suffix}"
        )
    assert marker.exists()
    assert_array_equal(sx.open_spectra(tmp_path / f"o.{suffix}"), cube())


def test_a_lone_worker_is_awaited_however_slowly_it_restarts(tmp_path):
    marker = tmp_path / "died"

    def die_once():
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return "restarted"

    args = argparse.Namespace(workers=1, scheduler=None, threads=None, quiet=True)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}), computing(args):
        assert get_client().submit(die_once).result(timeout=60) == "restarted"


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_workers_that_do_not_share_the_folder(tmp_path, suffix):
    def elsewhere(graph, keys, **options):
        """Runs the tasks where the temporary folder is absent, and discards what they write."""
        hidden = [path for path in tmp_path.iterdir() if path.is_dir()]
        for path in hidden:
            path.rename(f"{path}.aside")
        try:
            return dask.get(graph, keys)
        finally:
            for path in hidden:
                shutil.rmtree(path, ignore_errors=True)
                os.rename(f"{path}.aside", path)

    with dask.config.set(scheduler=elsewhere), pytest.raises(sx.FileError, match="shared storage"):
        sx.save(cube().chunk(y=2), tmp_path / f"out.{suffix}")
    assert names_in(tmp_path) == []


@pytest.mark.parametrize("terminal", [False, True])
def test_scheduler_option(tmp_path, source, cluster, capsys, monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    before = cluster.scheduler.n_tasks
    command = ["apply", "msc | snv", str(source), "-o", f"{tmp_path}/out.nc"]
    assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks > before
    assert ("\r" in capsys.readouterr().err) == terminal
    assert_allclose(np.abs(sx.open_spectra(tmp_path / "out.nc")), abs(plain_snv(cube())), atol=1e-4)


def test_workers_option(tmp_path, source):
    assert main(["apply", "snv", str(source), "-o", f"{tmp_path}/out.zarr", "--workers", "1"]) == 0
    assert_allclose(sx.open_spectra(tmp_path / "out.zarr"), plain_snv(cube()), atol=1e-5)


def test_threads_are_bounded_on_many_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    assert bounded_threads() == 6
    assert bounded_threads(128 * 2**20) == 2
    with dask.config.set(num_workers=32):
        assert bounded_threads() == 32
