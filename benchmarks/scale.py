"""The stability table on 1, 2, 4, ... of this machine's cores, and its peak memory at two sizes."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.timing import MAPSWEEP, process
from mapsweep.running.resources import default_workers

CASES = 4  # of the table


def measure(quick: bool) -> dict:
    million = 20_000 if quick else 1_000_000
    most = default_workers()
    counts = sorted({most, *(2**power for power in range(most.bit_length()))})
    _run(8 * million, most)  # which compiles the kernels
    return {
        "cores": [_on_cores(count, million) for count in counts],
        "small": _run(3 * million, min(most, 2)),
        "large": _run(30 * million, min(most, 2)),
    }


def _on_cores(count: int, million: int) -> dict:
    """A long run and a short one. Separate commands, one for each core, show the most that the machine can give."""
    sets_a_core = 8 * million
    with ThreadPoolExecutor(count) as pool:
        separate = max(run["seconds"] for run in pool.map(_run, [sets_a_core] * count, [1] * count))
    return {
        "count": count,
        "long": _run(count * sets_a_core, count),
        "separate_seconds": separate,
        "short": _run(4 * million, count),
    }


def _run(sets: int, workers: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        options = ("--samples", sets // CASES, "--workers", workers, "-o", Path(folder, "table.zarr"))
        run = process(*MAPSWEEP, "run", "stability-table", *options)
    return {"sets": sets, "seconds": run.seconds, "peak_mib": run.peak_mib}
