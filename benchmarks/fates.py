"""Verdicts and analyses on one core, in memory, against the rivals that can do the same work."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mapsweep
from benchmarks.columns import PARAMETERS, sets_of
from benchmarks.rivals import continuation, dynamical, scalar
from benchmarks.timing import Skipped, best_times
from mapsweep import Linspace, Normal, Phases, Sweep, Uniform

UNIT = dict.fromkeys(("gamma", "sigma", "c1", "c2"), Uniform(0, 1))
STARTS = 16


def measure(quick: bool) -> dict:
    scale, rounds = (10, 1) if quick else (1, 3)
    return {
        "period and exponent": _against_pynamicalsys(250_000 // scale, rounds),
        "chaotic grid": _chaotic_grid(400 // scale, rounds),
        **_forced_analyses(500_000 // scale, rounds),
        "starts": _starts(50_000 // scale, rounds),
        "branches": _branches(50_000 // scale, rounds),
    }


def _runner(sweep: Sweep) -> Callable:
    return partial(mapsweep.run, sweep, workers=1, progress=False)


def _hardest_column(samples: int, **more) -> Sweep:
    return Sweep(
        mapsweep.catalogue("three-stage"), parameters={"phi": Normal(40, 10, min=0), **UNIT}, samples=samples, **more
    )


def _result(contenders: dict, sets: dict, agrees: np.ndarray, least: float, rounds: int) -> dict:
    if agrees.mean() < least:
        raise AssertionError(f"{list(contenders)} agree on only {agrees.mean():.1%} of sets")
    rates = {name: sets[name] / time for name, time in best_times(contenders, rounds).items()}
    return {"sets": sets["mapsweep"], "sets_per_second": rates, "agreement": float(agrees.mean())}


def _against_scalar(ours: Callable, theirs: Callable, agrees: np.ndarray, rounds: int) -> dict:
    contenders = {"mapsweep": ours, "scalar Numba": theirs}
    return _result(contenders, dict.fromkeys(contenders, agrees.size), agrees, 0.97, rounds)


def _against_pynamicalsys(samples: int, rounds: int) -> dict:
    contenders = {"mapsweep": _runner(_hardest_column(samples))}
    few = contenders["mapsweep"]().isel(sample=slice(samples // 250))
    try:
        for name, exponents in (("pynamicalsys", 1), ("pynamicalsys, whole spectrum", 3)):
            contenders[name] = partial(dynamical.period_and_exponent(exponents), sets_of(few))
            periods, exponents = contenders[name]()
    except Skipped as reason:
        return {"skipped": {"pynamicalsys": str(reason)}}
    # Its 2,000 steps leave the slower orbits without a period.
    agrees = ((periods == few.period.values) | (periods < 1)) & (np.abs(exponents - few.lyapunov.values) < 0.02)
    sets = dict.fromkeys(contenders, few.sizes["sample"]) | {"mapsweep": samples}
    return _result(contenders, sets, agrees, 0.9, rounds)


def _chaotic_grid(rates: int, rounds: int) -> dict:
    grid = {"parameters": {"r": Linspace(2.7, 4, rates)}, "initial": {"x": Linspace(0.1, 0.9, 100)}}
    ours = _runner(Sweep(mapsweep.catalogue("ricker"), **grid))
    found = ours()
    r, x = (axis.ravel() for axis in np.meshgrid(found.r, found.initial_x, indexing="ij"))
    steps = int(found.steps.where(found.period == 0).mean())
    theirs = partial(scalar.ricker_exponents, r, x, steps)
    agrees = np.abs(theirs() - found.lyapunov.values.ravel()) < 0.02
    return _against_scalar(ours, theirs, agrees, rounds) | {"chaotic": float((found.outcome == 5).mean())}


def _forced_analyses(samples: int, rounds: int) -> dict:
    def ricker(**analysis) -> Callable:
        parameters = {"r": Uniform(0.1, 1.8), "s": Uniform(0, 0.2), "K": Phases(["1 + s", "1 - s"])}
        return _runner(Sweep(mapsweep.catalogue("ricker"), parameters=parameters, samples=samples, analysis=analysis))

    response, signature = ricker(response={"baseline": "frozen"}), ricker(signature={"strengths": ["s"]})
    found = response()
    excess = partial(scalar.ricker_excess, found.r.values, found.s.values)
    curvature = partial(scalar.ricker_curvature, found.r.values)
    return {
        "response": _against_scalar(
            response, excess, np.isclose(excess(), found.excess[:, 0], rtol=0, atol=1e-10), rounds
        ),
        "signature": _against_scalar(
            signature, curvature, np.isclose(curvature(), signature().signature.values.ravel(), rtol=1e-3), rounds
        ),
    }


def _branches(samples: int, rounds: int) -> dict:
    column = _runner(_hardest_column(samples))()
    sets = column[list(PARAMETERS)].to_dataframe()[column.outcome.values == 2]  # the equilibria
    analysis = {"branch": {"parameter": "phi", "range": [0, 1000]}}
    ours = _runner(Sweep(mapsweep.catalogue("three-stage"), table=sets.reset_index(drop=True), analysis=analysis))
    found = ours()
    few = found.isel(sample=slice(samples // 100))
    theirs = partial(continuation.stable_limits, sets_of(few), few.state_mean.values, 0, 1000)
    agrees = np.isclose(theirs(), few.stable_limit.values, rtol=1e-8, atol=0).all(axis=1)
    sets = {"mapsweep": found.sizes["sample"], "SciPy": few.sizes["sample"]}
    return _result({"mapsweep": ours, "SciPy": theirs}, sets, agrees, 0.97, rounds)


def _starts(samples: int, rounds: int) -> dict:
    box = {"x": [0, 50], "y": [0, 50], "z": [0, 50]}
    contenders = {
        "one start": _runner(_hardest_column(samples)),
        "many starts": _runner(_hardest_column(samples, analysis={"starts": {"count": STARTS, "box": box}})),
    }
    times = best_times(contenders, rounds + 1)
    return {"sets": samples, "count": STARTS, "sets_per_second": {name: samples / time for name, time in times.items()}}
