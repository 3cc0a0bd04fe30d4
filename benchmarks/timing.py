"""Time things on a noisy machine: rivals take turns, and each keeps its best time."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
MAPSWEEP = (sys.executable, "-m", "mapsweep")


class Skipped(Exception):
    """A rival is not installed."""


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_times(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    times = [{name: seconds(work) for name, work in contenders.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in contenders}


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_mib: float
    output: str


def process(*command: object, **environment: str) -> Process:
    """Run a command from start to exit."""
    start = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), env=os.environ | environment, cwd=ROOT, text=True, **pipes) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} exited with status {child.returncode}")
    return Process(time.perf_counter() - start, usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10), output)


def keep_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
