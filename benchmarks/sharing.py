"""How much of a run holds the GIL, by py-spy, and the speed-up on a large node that follows from that."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import MAPSWEEP, process

SWEEPS = {"stability-table": 2_000_000, "cushing-henson": 8_000_000}  # samples
RATE = 200  # looks a second
# As on a large node, where the workers are processes.
WITH_PROCESSES = (
    "import sys, mapsweep.cli, mapsweep.running.scheduling.workers as workers;"
    "workers.MOST_THREADS = 1; sys.exit(mapsweep.cli.main())"
)


def measure(quick: bool) -> dict:
    spy = shutil.which("py-spy", path=Path(sys.executable).parent) or shutil.which("py-spy")
    return {sweep: _shares(spy, sweep, samples // (10 if quick else 1)) for sweep, samples in SWEEPS.items() if spy}


def projected(share: float, cores: int) -> tuple[float, float]:
    """The speed-up if all else stops while the GIL is held (Amdahl's law), and if nothing else does."""
    return cores / (1 + share * (cores - 1)), min(cores, 1 / share)


def _shares(spy: str, sweep: str, samples: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        store, record = Path(folder, "run.zarr"), Path(folder, "stacks")
        arguments = ["run", sweep, "-o", store, "--samples"]
        process(*MAPSWEEP, *arguments, samples // 10)

        def stacks(options: list[str], command: tuple, workers: int) -> dict[str, int]:
            shutil.rmtree(store)
            watch = [spy, "record", "--nonblocking", "--full-filenames", "-f", "raw", "-r", RATE, "-o", record]
            line = [*watch, *options, "--", *command, *arguments, samples, "--workers", workers]
            subprocess.run(list(map(str, line)), capture_output=True)  # its status is 1 if the run ends between looks
            lines = (each.rpartition(" ") for each in record.read_text(errors="replace").splitlines())
            found = {stack: int(count) for stack, _, count in lines if count.isdigit() and "importlib" not in stack}
            record.unlink()
            return found

        def looks(found: dict[str, int], within: str, outside: str = "\n") -> int:
            return sum(count for stack, count in found.items() if within in stack and outside not in stack)

        whole = looks(stacks(["--idle"], MAPSWEEP, 1), "job.py")
        threads = looks(stacks(["--gil"], MAPSWEEP, 1), "job.py")
        # The first process receives and writes. It computes only while the others start.
        first = looks(stacks(["--gil"], (sys.executable, "-c", WITH_PROCESSES), 2), "threads.py", "survey.py")
    return {"seconds": whole / RATE, "threads": threads / whole, "processes": max(first, 1) / whole}
