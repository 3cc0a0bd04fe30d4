"""Viability analyses on one core and in memory: one set with many paths, and many sets with a few."""

from functools import partial

import numpy as np

import mapsweep
from benchmarks.rivals import chance
from benchmarks.timing import best_times
from mapsweep import Model, Sweep

STEPS, FEW = 500, 32
GOOD, BAD = [[0, 0.9, 2.2], [0.35, 0.3, 0], [0, 0.3, 0.7]], [[0, 0.5, 1.2], [0.22, 0.25, 0], [0, 0.2, 0.64]]
# For each: the sweep's entries, its threshold, and the rival with its further arguments.
WORK = {
    "Ricker map, normal noise": (
        {"model": Model({"x": "x * exp(r * (1 - x) + e)"}), "parameters": {"r": 1.2}, "initial": {"x": 1}},
        {"e": {"normal": [0, 0.4]}},
        0.15,
        lambda *given: chance.noisy_ricker(*given, 1.0, 0.15, 1.2, 0.4),
    ),
    "three stages, Markov environment": (
        {"model": Model.from_matrix([GOOD, BAD], environment="year")},
        {"year": {"markov": [[0.7, 0.3], [0.6, 0.4]]}},
        0.1,
        lambda *given: chance.markov_matrices(*given, 1.0, 0.1, np.array([GOOD, BAD]), np.array([0.7, 0.6]), 2 / 3),
    ),
    **{
        f"Ricker map, Poisson births, K = {capacity}": (
            {
                "model": Model({"N": "poisson(N * exp(r * (1 - N / K)))"}),
                "parameters": {"r": 0.8, "K": capacity},
                "initial": {"N": capacity},
            },
            {},
            threshold,
            lambda *given, own=(float(capacity), threshold, 0.8, capacity): chance.poisson_ricker(*given, *own),
        )
        for capacity, threshold in ((12, 2.0), (100, 70.0))
    },
}


def measure(quick: bool) -> dict:
    paths, rounds = (2**13, 1) if quick else (2**18, 3)
    return {name: _race(*work, paths if work[1] else paths // 8, rounds) for name, work in WORK.items()}


def _race(entries: dict, noise: dict, threshold: float, rival, paths: int, rounds: int) -> dict:
    def ours(sets: int) -> float:
        viability = {"steps": STEPS, "replicates": paths // sets, "threshold": threshold}
        sweep = Sweep(**entries, noise=noise, samples=sets, analysis={"viability": viability})
        return float(mapsweep.run(sweep, workers=1, progress=False).extinction_risk.mean())

    contenders = {
        "mapsweep": partial(ours, 1),
        "many sets": partial(ours, paths // FEW),
        "scalar Numba": lambda: rival(np.random.default_rng(1), paths, STEPS),
    }
    risks = [run() for run in contenders.values()]
    assert np.ptp(risks) < 4 / np.sqrt(paths), risks
    times = best_times(contenders, rounds)
    return {"steps_per_second": {name: paths * STEPS / time for name, time in times.items()}, "risks": risks}
