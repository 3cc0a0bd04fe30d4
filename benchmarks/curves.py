"""The bifurcation chart of the shipped host-parasitoid sweep on one core, against SciPy following the same curves.

The rivals only follow each curve from a given point. So the like-for-like time is that of "following alone". The whole
chart is timed too, which also finds the curves in the store, and their special points, stability and criticality.
"""

from unittest import mock

import numpy as np

import mapsweep
from benchmarks.rivals import curves as rival
from benchmarks.timing import best_times
from mapsweep.analysis.branches.plane import chart
from mapsweep.analysis.branches.plane.tracing import traced

WIDTHS = np.array([3.6, 1.58])  # of the sweep's ranges of c and r


def seeds_of(table):
    """For each curve, what `rival.curve` takes: a point in the middle of its stable part, and its ends."""
    for _, rows in table.groupby("curve"):
        stable, ends = rows[rows.bounds_stability], rows[["c", "r"]].to_numpy()[[0, -1]]
        middle = stable.loc[(stable.c - (stable.c.min() + stable.c.max()) / 2).abs().idxmin()]
        given = middle.bifurcation, int(middle.period)
        is_host_alone = middle.bifurcation == "branch_point"
        yield rival.start(*given, middle.c, middle.r, is_host_alone), *given, is_host_alone, ends


def following(cycles, seeds):
    """Each curve from one point of it, with lines right to a pixel. Unlike the rivals, it is not given the ends."""
    with np.errstate(all="ignore"):
        return traced(cycles, seeds)


def measure(quick: bool) -> dict:
    results = mapsweep.run("host-parasitoid", workers=1, progress=False)
    max_period = 2 if quick else 6
    with mock.patch.object(chart, "described", wraps=chart.described) as last_stage:  # which is given the curves
        table = mapsweep.curves(results, "c", "r", max_period)
    cycles, followed = last_stage.call_args.args
    seeds, our_seeds = list(seeds_of(table)), np.unique(followed.seed)
    contenders = {
        "mapsweep": lambda: mapsweep.curves(results, "c", "r", max_period),
        "mapsweep, following alone": lambda: following(cycles, our_seeds),
        "SciPy": lambda: [rival.curve(rival.WITH_ARRAYS, *seed, WIDTHS) for seed in seeds],
        "SciPy with plain floats": lambda: [rival.curve(rival.WITH_FLOATS, *seed, WIDTHS) for seed in seeds],
        "SciPy with Numba": lambda: [rival.curve(rival.COMPILED, *seed, WIDTHS) for seed in seeds],
    }
    points = {"mapsweep": len(table), "SciPy": sum(map(len, contenders["SciPy with Numba"]()))}
    return {"curves": len(seeds), "points": points, "seconds": best_times(contenders, 1 if quick else 5)}
