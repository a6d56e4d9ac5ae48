"""Run the benchmarks and print their figures as Markdown tables."""

import argparse
import compileall
import importlib
import os

from tests.benchmarks.harness import Figure
from tests.support import ROOT

SECTIONS = (
    "headline",
    "startup",
    "families",
    "baselines",
    "sampling",
    "models",
    "prediction",
    "accuracy",
    "kinds",
    "objects",
    "mixtures",
    "cleanup",
    "tables",
    "files",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of: {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    os.environ.update(SPECTRAX_ALWAYS_COMPILE="1", SPECTRAX_QUIET="1")
    # As an install would, so that we and the peers all start from bytecode.
    compileall.compile_dir(ROOT / "spectrax", quiet=1)
    for name in args.sections or SECTIONS:
        section = importlib.import_module(f"tests.benchmarks.{name}")
        header = getattr(section, "HEADER", ["Job", "Measure", "Measured", "Target"])
        print(f"\n## {name}\n\n{_line(header)}\n{'|---' * len(header)}|")
        for row in section.run(quick=args.quick):
            print(_line(row.row() if isinstance(row, Figure) else row), flush=True)


def _line(cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    main()
