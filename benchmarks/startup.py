"""A 1,000-set run of a user's model from process start, warm and cold, against the time to import the libraries."""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import MAPSWEEP, best_times, process

SWEEP = """
samples = 1000

[model.equations]
x = "b * z * exp(-(c * x + z))"
y = "g * x / (1 + y^theta)"
z = "g * y + s * z"

[parameters]
b = { normal = [40, 10], min = 0 }
c = { uniform = [0, 1] }
g = { uniform = [0, 1] }
s = { uniform = [0, 1] }
theta = { uniform = [0.5, 2] }

[initial]
x = 1
y = 1
z = 1
"""


def measure(quick: bool) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        sweep, store, cache = (Path(folder, name) for name in ("own.toml", "own.zarr", "cache"))
        sweep.write_text(SWEEP)

        def run(*erased: Path) -> None:
            for path in erased:
                shutil.rmtree(path, ignore_errors=True)
            process(*MAPSWEEP, "run", sweep, "-o", store, MAPSWEEP_CACHE=str(cache))

        contenders = {
            "imports": lambda: process(sys.executable, "-c", "import numba, xarray, zarr, dask.array"),
            "cold": lambda: run(store, cache),
            "warm": lambda: run(store),
        }
        return {"seconds": best_times(contenders, 1 if quick else 3)}
