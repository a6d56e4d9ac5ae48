"""The ``spectrax`` command: find the subcommand, run it, and report mistakes in one message."""

import argparse
import errno
import importlib
import io
import os
import pkgutil
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from spectrax._version import __version__
from spectrax.base.credentials import without_secrets
from spectrax.base.errors import SpectraxWarning
from spectrax.cli import commands, compute
from spectrax.cli.messages import expected_errors, report
from spectrax.storage.urls import using_options

_NOTES = """\
`spectrax COMMAND --help` describes a command, and `spectrax demo` is a good start. `python -m
spectrax` is the same program.

Put a recipe, a formula or a pattern in double quotation marks, which work in every shell, and
any text inside it in single ones.

Results go to standard output. Warnings and errors go to standard error, as does a progress bar
if that is a terminal. The exit status is 0 for success, 1 for an error and 2 for bad usage.
Ctrl-C and SIGTERM remove the unfinished output."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status: 0, 1 for a failure, or 2 for bad usage."""
    if argv is None:  # we own the process
        compute.quieten_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack µ or ²
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    if argv is None and hasattr(args, "threads"):  # it may stream a cube
        compute.reuse_freed_blocks()
        compute.import_dask_without_scipy()
    if argv is None and getattr(args, "quiet", False):
        os.environ["SPECTRAX_QUIET"] = "1"  # also for any workers
    try:
        storage = using_options(getattr(args, "storage_options", None))
        with _plain_warnings(), _stopping_cleanly(), storage, compute.computing(args):
            status = args.run(args) or 0
            sys.stdout.flush()
            return status
    except expected_errors() as error:
        if _is_closed_pipe(error):  # such as `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            report("error", error)
        return 1
    except KeyboardInterrupt as stop:
        report("stopped", "unfinished output was removed.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)


def _is_closed_pipe(error: BaseException) -> bool:
    """Windows calls it an invalid argument, as it does much else, so the pipe is tried again."""
    if isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            print(flush=True)
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands, whose help texts are also their reference in the manual."""
    parser = _Parser(
        prog="spectrax",
        description="Near-infrared spectra and hyperspectral cubes, from file to file.",
        epilog=_NOTES,
    )
    parser.add_argument("--version", action="version", version=f"spectrax {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}")
        command.add_parser(subparsers)
        subparsers.choices[module.name].set_defaults(run=command.run)
    return parser


class _Paragraphs(argparse.HelpFormatter):
    """Wraps each paragraph by itself, and leaves an indented one, such as examples, as it is."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        def fill(part: str) -> str:
            # A break at a hyphen would cut an option in two.
            lines = textwrap.wrap(part, width - len(indent), break_on_hyphens=False)
            return textwrap.indent(part if part.startswith(" ") else "\n".join(lines), indent)

        return "\n\n".join(map(fill, text.split("\n\n")))


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would stop working whenever a similar option was added.
        super().__init__(**{"allow_abbrev": False, "formatter_class": _Paragraphs, **options})

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: error: {without_secrets(message)}. See `{self.prog} --help`.\n")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds as Ctrl-C does."""


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Batch systems end jobs with SIGTERM, which by default leaves temporary files behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, frame: Any) -> None:
        raise _Terminated

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, without Python's file and line."""
    seen = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            report("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SpectraxWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
