"""The published maps on one core and in memory: against a careful user's scalar loop, and the cost of each outcome."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from time import process_time

import numpy as np
import pandas as pd
import xarray as xr

import mapsweep
from benchmarks.corpus.maps import MAPS, Map
from benchmarks.rivals.survey import Ends, survey
from mapsweep.kernel.loader import loaded_count

SETS, MOST_SETS, RIVAL_SETS = 2**13, 2**19, 1024
LONG_ENOUGH = 1.0  # a run is not repeated after so many seconds in all
FEWEST_OF_AN_OUTCOME = 8  # sets of a map, for its cost to be measured
STEPS_OF_AN_OUTCOME = 2e7  # roughly, of all the sets that are timed


def measure(quick: bool, names: Iterable[str] = MAPS) -> dict:
    return {name: _race(name, scale=16 if quick else 1) for name in names}


def _timed(work: Callable, rounds: int = 3) -> tuple[float, object]:
    """The least CPU time, and the result. A run that has compiled or loaded a kernel does not count."""
    times = []
    while len(times) < rounds and sum(times) < LONG_ENOUGH:
        kernels, start = loaded_count(), process_time()
        result = work()
        seconds = process_time() - start
        times += [seconds] * (loaded_count() == kernels)
    return min(times), result


def _runner(published: Map, sets: pd.DataFrame) -> Callable[[], xr.Dataset]:
    return partial(mapsweep.run, published.sweep(sets.reset_index(drop=True)), workers=1, progress=False)


def _race(name: str, scale: int) -> dict:
    published = MAPS[name]
    sets, rival = published.sets(SETS // scale), survey(published.model)
    few = sets[: RIVAL_SETS // scale]
    _runner(published, sets[:256])(), rival(few[:1])
    (ours, found), (theirs, ends) = _timed(_runner(published, sets)), _timed(partial(rival, few))
    # A survey has the power of two of sets that takes about a second, which hides the fixed cost of a run.
    size = min(max(2 ** math.ceil(math.log2(len(sets) / ours)), SETS), MOST_SETS) // scale
    in_survey = _timed(_runner(published, published.sets(size)))[0] if size > len(sets) else ours
    agrees = _agreement(published, found.isel(sample=slice(len(few))), ends)
    if (~agrees).sum() > 2 + 0.05 * len(agrees):
        raise AssertionError(f"{name}: the scalar loop agrees with mapsweep on only {agrees.mean():.1%} of sets")
    return {
        "sets_per_second": {"mapsweep": size / in_survey, "scalar Numba": len(few) / theirs},
        "small_ratio": len(sets) / ours / (len(few) / theirs),
        "compared": len(agrees) / len(few),
        "agreement": float(agrees.mean()) if len(agrees) else None,
        "outcomes": _costs(published, sets, found),
    }


def _agreement(published: Map, found: xr.Dataset, ends: Ends) -> np.ndarray:
    """Whether the two find the same period or exponent, for the sets where the loop is sound and mapsweep has one.

    The loop is sound while no state is near zero, where it may lose the state or mistake a slow change for a return.
    """
    span, exponent = np.lcm(found.period.values, published.period or 1), found.lyapunov.values
    overflowed = np.isnan(ends.exponent) & (ends.lag == 0)
    sound = (ends.least > 1e-9) & ~(overflowed & bool(published.dips))
    # An orbit that alternates as it settles first closes after a multiple of its period.
    closes = (ends.lag > 0) & (span > 0) & (ends.lag % np.maximum(span, 1) == 0)
    overflows = overflowed & np.isin(_outcomes(found), ["diverged", "invalid"])
    # Two finite runs differ by that much where orbits stick, as they do in the standard map.
    agrees = closes | overflows | np.isclose(ends.exponent, exponent, rtol=0.2, atol=0.02)
    return agrees[sound & ~np.isin(_outcomes(found), ["undecided", "heteroclinic"])]


def _outcomes(found: xr.Dataset) -> np.ndarray:
    return np.array(found.outcome.flag_meanings.split())[found.outcome]


def _costs(published: Map, sets: pd.DataFrame, found: xr.Dataset) -> dict:
    """Each outcome's sets are run alone, and repeated if they are few, so that the lanes are full."""
    costs, outcomes = {}, _outcomes(found)
    for outcome in np.unique(outcomes).tolist():
        which = np.flatnonzero(outcomes == outcome)
        if len(which) >= FEWEST_OF_AN_OUTCOME:
            steps = float(found.steps.values[which].mean())
            count = min(max(math.ceil(STEPS_OF_AN_OUTCOME / (1 + steps)), 256), len(sets))
            seconds, _ = _timed(_runner(published, sets.iloc[np.resize(which, count)]), rounds=1)
            costs[outcome] = {"share": len(which) / len(sets), "microseconds": 1e6 * seconds / count, "steps": steps}
    return costs
