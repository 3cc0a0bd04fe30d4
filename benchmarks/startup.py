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
ORBIT = '[model]\nname = "ricker"\n[parameters]\nr = 3\n[analysis.orbit]\npoints = {}\n'


def measure(quick: bool) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        sweep, store, cache = (Path(folder, name) for name in ("own.toml", "own.zarr", "cache"))
        sweep.write_text(SWEEP)

        for points in (10, 10**6):
            Path(folder, f"{points}.toml").write_text(ORBIT.format(points))

        def orbit(points: int) -> None:
            process(*MAPSWEEP, "run", Path(folder, f"{points}.toml"), "-o", Path(folder, "orbit.zarr"), "--overwrite")

        def run(*erased: Path) -> None:
            for path in erased:
                shutil.rmtree(path, ignore_errors=True)
            process(*MAPSWEEP, "run", sweep, "-o", store, MAPSWEEP_CACHE=str(cache))

        contenders = {
            "imports": lambda: process(sys.executable, "-c", "import numba, xarray, zarr, dask.array"),
            "cold": lambda: run(store, cache),
            "warm": lambda: run(store),
            "short orbit": lambda: orbit(10),
            "long orbit": lambda: orbit(10**6),
        }
        orbit(10)
        return {"seconds": best_times(contenders, 1 if quick else 3)}
