"""A progress bar for terminals and notebooks."""

import shutil
import sys
import threading
import time
from typing import Self


class Bar:
    """One line on the terminal, which is wiped when the computation ends."""

    def start(self) -> None:
        self._started, self._drawn = time.monotonic(), 0.0

    def show(self, share: float, label: str) -> None:
        now = time.monotonic()
        if now - self._drawn < 0.1:
            return
        self._drawn, filled = now, int(24 * share)
        self._draw(f"[{'#' * filled:.<24}] {share:4.0%} {now - self._started:4.0f} s  {label}")

    def finish(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        sys.stderr.write(f"\r{line[:width]:<{width}}\r")
        sys.stderr.flush()


class Progress:
    """Counts the jobs of some equal `rounds`, from any thread.

    With `shown=None` there is a bar in a terminal or a notebook, and not in a log.
    """

    def __init__(self, label: str, shown: bool | None, rounds: int = 1) -> None:
        if shown is None:
            shown = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._bar, self._label, self._lock = Bar() if shown else None, label, threading.Lock()
        self._rounds, self._round, self._done, self._total = rounds, -1, 0, 1

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.finish()

    def next_round(self, jobs: int) -> None:
        """`jobs` may be an estimate."""
        self._round, self._done, self._total = self._round + 1, 0, jobs

    def advance(self) -> None:
        with self._lock:
            self._done = min(self._done + 1, self._total)
            if self._bar:
                self._bar.show((self._round + self._done / self._total) / self._rounds, self._label)


def _in_notebook() -> bool:
    """A script may import Jupyter's packages too, so only a running kernel counts."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
