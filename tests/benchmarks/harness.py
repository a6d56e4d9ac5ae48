"""Timing, peak memory, and the figures that a benchmark reports."""

import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass
class Figure:
    """One measured number, with its target where it has one."""

    job: str
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    def row(self):
        target, met = "", True
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.value >= self.at_least
        if self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.value <= self.at_most
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return [self.job, self.measure, value, target + ("" if met else " **missed**")]


def best_times(*jobs, rounds=5, budget=6.0, clock=time.perf_counter, pause=0.0):
    """Each job's best time in seconds. The jobs take turns, so that noise hits them alike.

    A job drops out of later rounds once it has used `budget` seconds. A `pause` before each
    lets the idle threads of the other's BLAS stop spinning, which would take a core from it.
    """
    times = [[] for _ in jobs]
    for _ in range(rounds):
        for job, taken in zip(jobs, times, strict=True):
            if sum(taken) < budget:
                time.sleep(pause)
                start = clock()
                result = job()
                taken.append(clock() - start)
                del result
    return [min(taken) for taken in times]


# A child's ru_maxrss starts from its parent's, so a small process sits in between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_python(*arguments):
    """Run Python in a new process. Returns its seconds and its peak memory in MiB."""
    command = [sys.executable, "-c", _MEASURE, *map(str, arguments)]
    seconds, peak = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
