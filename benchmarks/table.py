"""The whole stability table, from process start to store written, against a scalar loop on all cores."""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
from pyarrow import csv, parquet

import mapsweep
from benchmarks.columns import columns_of, sets_of
from benchmarks.rivals import scalar
from benchmarks.timing import MAPSWEEP, process, seconds

AVERAGES = ("--set", "derived.total=mean(x + y + z)", "--set", "derived.spread=sd(x + y + z)")


def _export_times(store: Path) -> dict:
    """In CPU seconds. mapsweep reads the store too, and pyarrow has the table in memory."""
    mapsweep.export(store, store.with_suffix(".parquet"))
    table, start = parquet.read_table(store.with_suffix(".parquet")), process_time()
    mapsweep.export(store, store.with_name("ours.csv"))
    between = process_time()
    csv.write_csv(table, store.with_name("theirs.csv"))
    return {"mapsweep": between - start, "pyarrow": process_time() - between}


def measure(quick: bool) -> dict:
    samples = 100_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "table.zarr")
        arguments = ("run", "stability-table", "--samples", samples, "-o", store)

        def fresh(*command: object):
            shutil.rmtree(store, ignore_errors=True)
            return process(*command)

        fresh(*MAPSWEEP, *arguments)
        columns = [
            (ricker, sets_of(column), column.outcome.values) for _, ricker, column in columns_of(mapsweep.open(store))
        ]
        export = _export_times(store)
        size = sum(path.stat().st_size for path in store.rglob("*"))
        scalar.table_column(True, columns[0][1][:, :100].copy())

        verdicts: list[np.ndarray] = []
        ours, theirs, averaged = [], [], []
        fresh(*MAPSWEEP, *arguments, *AVERAGES)
        for _ in range(1 if quick else 2):
            for _ in range(2):
                ours.append(fresh(*MAPSWEEP, *arguments))
                averaged.append(fresh(*MAPSWEEP, *arguments, *AVERAGES).seconds)
            verdicts.clear()
            theirs.append(
                seconds(lambda: verdicts.extend(scalar.table_column(ricker, sets) for ricker, sets, _ in columns))
            )
        breakdown = json.loads(fresh(sys.executable, "-m", "benchmarks.breakdown", *arguments, "--workers", 1).output)

    mine, plain = np.concatenate([outcome for *_, outcome in columns]), np.concatenate(verdicts)
    agreement = float(np.mean((mine == plain)[plain != scalar.UNSETTLED]))
    if agreement < 0.98:
        raise AssertionError(
            f"the scalar loop agrees with mapsweep on only {agreement:.1%} of the sets that it settles"
        )
    return {
        "sets": 4 * samples,
        "seconds": {"mapsweep": min(run.seconds for run in ours), "scalar Numba": min(theirs)},
        "with_averages": min(averaged),
        "export": export,
        "store_bytes": size,
        "agreement": agreement,
        "breakdown": breakdown,
    }
