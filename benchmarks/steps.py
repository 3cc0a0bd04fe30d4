"""The bare step on one core: `mapsweep.iterate` against each rival's best variant."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mapsweep
from benchmarks.rivals.stepping import RIVALS
from benchmarks.timing import Skipped, best_times, seconds
from benchmarks.workloads import WORKLOADS, Workload

STEPS = 1000


def with_mapsweep(workload: Workload, parameters: np.ndarray) -> Callable[[], np.ndarray]:
    model = mapsweep.Model(workload.equations, period=workload.period)
    named = dict(zip(workload.ranges, parameters, strict=True))
    initial = dict(zip(model.states, workload.initial, strict=True))
    return lambda: mapsweep.iterate(model, named, initial, STEPS, workers=1).values[:, 0].T


def agreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The share of sets that end in the same state. Chaotic ones cannot, as they magnify every rounding."""
    return float(np.isclose(ours, theirs, rtol=1e-6, atol=1e-200).all(axis=0).mean())


def measure(quick: bool) -> dict:
    return {
        name: _race(workload, 8192 if quick else workload.sets, 2 if quick else 5)
        for name, workload in WORKLOADS.items()
    }


def _race(workload: Workload, sets: int, rounds: int) -> dict:
    parameters = workload.parameters(sets)
    contenders = {"mapsweep": with_mapsweep(workload, parameters)}
    ours, agreements, skipped = contenders["mapsweep"](), {}, {}
    for name, rival in RIVALS.items():
        try:
            variants = [partial(variant, parameters) for variant in rival(workload, STEPS)]
        except Skipped as reason:
            skipped[name] = str(reason)
            continue
        agreements[name] = min(agreement(ours, variant()) for variant in variants)
        if agreements[name] < 0.97:
            raise AssertionError(f"{name} agrees with mapsweep on only {agreements[name]:.1%} of sets")
        contenders[name] = min(variants, key=seconds) if len(variants) > 1 else variants[0]
    rates = {name: sets * STEPS / time for name, time in best_times(contenders, rounds).items()}
    return {"sets": sets, "steps_per_second": rates, "agreement": agreements, "skipped": skipped}
