"""A command's files: which it reads, which output each goes to, and running them all."""

import argparse
import gc
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.errors import ArgumentError, FileError
from spectrax.cli.messages import expected_errors, report
from spectrax.cli.options import open_input, recipe_files, scan_files
from spectrax.io.formats import format_named_by
from spectrax.io.paths import expand, is_pattern, with_companions
from spectrax.io.saving import check_target
from spectrax.storage.atomic import (
    as_place,
    check_output,
    file_identity,
    is_zarr_store,
)
from spectrax.storage.urls import Url, told_apart


def open_checked(args: argparse.Namespace) -> tuple[xr.DataArray, list[Path]]:
    """How a command with one output starts: its inputs as one array, and `checked_sources`."""
    paths = expand(args.inputs)
    sources = checked_sources(args, paths)
    return open_input(paths, args), sources


def checked_sources(args: argparse.Namespace, files: Iterable[Path]) -> list[Path]:
    """`sources_of` the command, once it is clear that its output may be written."""
    sources = sources_of(args, files)
    overwrite = args.overwrite or getattr(args, "skip_existing", False)
    check_output(args.output, overwrite=overwrite, sources=sources)
    return sources


def sources_of(args: argparse.Namespace, files: Iterable[Path] = ()) -> list[Path]:
    """What no output may replace: `files`, those of the shared options, and their companions."""
    scans = scan_files(args) if "white" in args else []
    return with_companions([*files, *scans, *recipe_files(args)])


@dataclass(eq=False)
class Job:
    """Several inputs are stacked into one table."""

    inputs: list[Path]
    output: Path


def is_folder(inputs: Sequence[str], output: str, extension: str | None) -> bool:
    path = as_place(output)
    if path.suffix.lower() == ".zarr":
        return False
    if output.endswith(("/", os.sep)) or (path.is_dir() and not is_zarr_store(path)):
        return True
    many = len(inputs) > 1 or is_pattern(inputs[0]) or extension is not None
    return many and format_named_by(path) is None


def plan_jobs(inputs: Sequence[str], output: str, extension: str | None) -> list[Job]:
    paths, target = list(dict.fromkeys(expand(inputs))), as_place(output)
    if not is_folder(inputs, output, extension):
        if extension is not None and target.suffix.lower() != f".{extension}":
            raise ArgumentError(f"--format {extension} contradicts the name {target}.")
        if not target.suffix:
            raise ArgumentError(
                f"Give {target} an extension such as .nc, or end it with / to make it a folder."
            )
        return [Job(paths, target)]
    return one_job_each(paths, target, extension or ("zarr" if isinstance(target, Url) else "nc"))


def one_job_each(paths: Sequence[Path], folder: Path, extension: str) -> list[Job]:
    jobs: dict[str, Job] = {}
    for path, code in zip(paths, told_apart(paths), strict=True):
        # OPUS and ASD number their files in the extension.
        stem = path.name if path.suffix[1:].isdigit() else path.stem
        job = Job([path], folder / f"{stem}{code}.{extension}")
        first = jobs.setdefault(job.output.name.lower(), job)
        if first is not job:
            raise ArgumentError(
                f"{first.inputs[0]} and {path} would both be written to {job.output}. "
                "Rename one, or run them into different folders."
            )
    return list(jobs.values())


def run_each(jobs: Sequence[Job], run: Callable[[Job], Any]) -> tuple[dict[Job, Any], list[str]]:
    """The results, and the inputs that failed. A lone job's error is raised."""
    if len(jobs) == 1:
        return {jobs[0]: run(jobs[0])}, []
    results, failed = {}, []
    for job in jobs:
        try:
            results[job] = run(job)
        except Exception as error:  # even a bug that one file shows must not cost the others
            cause = "" if isinstance(error, expected_errors()) else f"{type(error).__name__}: "
            named = "" if f" {job.inputs[0]} " in f" {error}" else f"{job.inputs[0]}: "
            report("error", f"{named}{cause}{error}")
            failed.append(str(job.inputs[0]))
        gc.collect(1)  # frees this file's arrays and scratch file before the next
    return results, failed


def status(failed: Sequence[str], jobs: Sequence[Job]) -> int:
    """The exit status, after naming the inputs that failed."""
    if failed:
        report("error", f"{len(failed)} of {len(jobs)} inputs failed: {', '.join(failed)}")
    return int(bool(failed))


class Inputs:
    """All that a command reads, looked up in a time that does not grow with their number."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._at: dict[object, Path] = {}
        self._below: dict[object, Path] = {}
        for path in paths:
            if isinstance(path, Url):
                own, *above = path.lineage()
                self._at[own] = path
                self._below |= dict.fromkeys(above, path)
            elif os.path.exists(path):
                self._at[file_identity(path)] = path

    def at_risk_from(self, output: Path) -> list[Path]:
        """Those that writing `output` would destroy."""
        if isinstance(output, Url):
            places = output.lineage()
            found = [self._below.get(places[0]), *map(self._at.get, places)]
        else:
            found = [self._at.get(file_identity(output))] if os.path.exists(output) else []
        return [path for path in found if path is not None]


def refuse_replacing_inputs(jobs: Sequence[Job], others: Sequence[Path]) -> None:
    """Before anything is written, since one job's output may be a later job's input."""
    inputs = Inputs(with_companions([*others, *(path for job in jobs for path in job.inputs)]))
    for path in with_companions(job.output for job in jobs):
        if at_risk := inputs.at_risk_from(path):
            check_target(path, overwrite=True, sources=at_risk)


@contextmanager
def output_folder(folder: Path) -> Iterator[None]:
    """Makes it, and takes it away again if nothing came to be in it."""
    new = []
    if not isinstance(folder, Url):  # there a folder comes with its first file
        new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    try:
        yield
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()
