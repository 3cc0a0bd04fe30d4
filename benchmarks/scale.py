"""The stability table at several sizes: one core against two, and peak memory."""

import tempfile
from pathlib import Path

from benchmarks.timing import MAPSWEEP, process


def measure(quick: bool) -> dict:
    million = 20_000 if quick else 1_000_000
    _run(4000, 2)
    pairs = [[_run(20 * million, workers) for workers in (1, 2)] for _ in range(1 if quick else 3)]
    one, two = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*pairs, strict=True))
    return {"one core": one, "two cores": two, "small": _run(3 * million, 2), "large": _run(30 * million, 2)}


def _run(sets: int, workers: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        options = ("--samples", sets // 4, "--workers", workers, "-o", Path(folder, "table.zarr"))
        run = process(*MAPSWEEP, "run", "stability-table", *options)
    return {"sets": sets, "seconds": run.seconds, "peak_mib": run.peak_mib}
