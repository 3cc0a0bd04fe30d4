"""Check a sweep whose table of sets is a long CSV, against reading that file with pandas alone."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import mapsweep
from benchmarks.timing import best_times
from mapsweep.sweep.sweep import plan_of

MODEL = mapsweep.Model({"x": "a * x^b * exp(-c * x) + d"})
COLUMNS = ("a", "b", "c", "d", "initial_x")


def measure(quick: bool) -> dict:
    rows, rounds = (100_000, 1) if quick else (1_000_000, 3)
    values = np.random.default_rng(1).uniform(0.5, 2, (rows, len(COLUMNS)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sets.csv"
        np.savetxt(path, values, fmt="%.17g", delimiter=",", header=",".join(COLUMNS), comments="")
        contenders = {"mapsweep": lambda: mapsweep.Sweep(MODEL, table=path), "pandas": lambda: pd.read_csv(path)}
        tracemalloc.start()
        table = plan_of(contenders["mapsweep"]()).table
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert np.array_equal([table[name] for name in COLUMNS], values.T), "a digit was lost"
        return {"rows": rows, "seconds": best_times(contenders, rounds), "memory": peak / values.nbytes}
