"""The shares of stable sets that are proved to attract the box [0.01, 100] for each state, and the time for each."""

import time

import numpy as np

import mapsweep
from mapsweep import Model, Sweep

BOX = [0.01, 100]
EXTINCT, EQUILIBRIUM, CYCLE = 1, 2, 3


def uniform(low: float, high: float) -> dict:
    return {"uniform": [low, high]}


def three_stage(density: str, **parameters: object) -> tuple[Model, dict]:
    shares = {name: uniform(0, 1) for name in ("gamma", "sigma", "c1", "c2")}
    return mapsweep.catalogue("three-stage", density=density), shares | parameters


SMALL, LARGE = {"normal": [8, 3], "min": 0}, {"normal": [40, 10], "min": 0}
BY_R0 = {"phi": "r0 * (1 - sigma) / gamma^2", "c1": 0}
TABLE = {
    "ricker, small phi": three_stage("ricker", phi=SMALL),
    "ricker, large phi": three_stage("ricker", phi=LARGE),
    "rational, small phi": three_stage("beverton-holt", phi=SMALL),
    "rational, large phi": three_stage("beverton-holt", phi=LARGE),
}
THEOREMS = {
    "periodic Beverton-Holt": (
        Model({"x": "mu * K * x / (K + (mu - 1) * x)"}),
        {"mu": uniform(1, 5), "K": {"phases": [uniform(1, 50)] * 4}},
    ),
    "Theorem 5.1": three_stage(
        "beverton-holt",
        **BY_R0,
        c2=0,
        sigma=uniform(0.2, 1),
        share=uniform(0, 1),
        r0="1 + share * sigma^3 / (1 - sigma^3)",
    ),
    "Theorem 5.2": three_stage(
        "beverton-holt", **BY_R0, c2="share * gamma / (1 + sigma)", share=uniform(0, 1), r0={"loguniform": [1, 100]}
    ),
}
OTHERS = {
    "Ricker": (Model({"x": "x * exp(r * (1 - x / K))"}), {"r": uniform(0, 2), "K": uniform(1, 10)}),
    "Ricker, period 2": (
        Model({"x": "x * exp(r * (1 - x / K))"}),
        {"r": {"phases": [uniform(0, 2.5)] * 2}, "K": uniform(1, 10)},
    ),
    "Ricker, period 12": (
        Model({"x": "x * exp(r * (1 + a * cos(2 * pi * t / 12)) - x)"}, period=12),
        {"r": uniform(0, 2), "a": uniform(0, 1)},
    ),
    "delayed Ricker": (
        Model({"x": "x * exp(r - a * x - b * x(t-1))"}),
        {"r": uniform(0, 2), "a": uniform(0, 1), "b": uniform(0, 1)},
    ),
    "Pielou, two lags": (Model({"x": "r * x / (1 + x(t-2))"}), {"r": uniform(0.5, 3)}),
    "two competitors": (
        Model({"x": "x * exp(r - x - a * y)", "y": "y * exp(s - y - b * x)"}),
        {"r": uniform(0.2, 2), "s": uniform(0.2, 2), "a": uniform(0, 1), "b": uniform(0, 1)},
    ),
    "host and parasitoid": (
        Model({"H": "r * H / (1 + H / 10) * exp(-a * P)", "P": "H * (1 - exp(-a * P))"}),
        {"r": uniform(1, 4), "a": uniform(0, 0.3)},
    ),
    "seasonal breeding": (
        Model({"x": "b * y", "y": "x / (3 + 0.1 * x) + y / (2 + 0.1 * y)"}),
        {"b": {"phases": [uniform(0, 20), 0]}},
    ),
    "flour beetles": (
        Model({"L": "b * A * exp(-0.012 * L - 0.011 * A)", "P": "0.8 * L", "A": "P * exp(-c * A) + (1 - m) * A"}),
        {"b": uniform(1, 10), "c": uniform(0, 0.05), "m": uniform(0, 1)},
    ),
    "harvest above a threshold": (
        Model({"x": "min(x, T) * exp(r - 0.1 * x) + 0.2 * x"}),
        {"r": uniform(0, 2), "T": uniform(1, 20)},
    ),
    "signed neurons": (
        Model({"x": "a * tanh(x) + b * tanh(y) + 1", "y": "c * tanh(x) - 0.3 * y"}),
        {"a": uniform(-1, 1), "b": uniform(-1, 1), "c": uniform(-1, 1)},
    ),
}


def sweep_of(model: Model, parameters: dict, samples: int, **options: int) -> Sweep:
    box = {state: BOX for state in model.states if "_lag" not in state}
    return Sweep(
        model,
        parameters=parameters,
        initial=dict.fromkeys(box, 10),
        samples=samples,
        seed=1,
        analysis={"proof": {"box": box, **options}},
    )


def shares(model: Model, parameters: dict, samples: int) -> dict:
    """Of the sets with a stable positive attractor, and of those that die out. The time is for all, in CPU seconds."""
    mapsweep.run(sweep_of(model, parameters, samples, budget=1), workers=1)  # compiles all that these sets need
    begun = time.process_time()
    results = mapsweep.run(sweep_of(model, parameters, samples), workers=1)
    figures: dict = {"sets": samples, "sets_per_second": samples / (time.process_time() - begun)}
    words = results.proof.flag_meanings.split()
    proofs, outcomes = np.array(words)[results.proof.values], results.outcome.values
    for name, is_of_kind in {"stable": outcomes != EXTINCT, "extinct": outcomes == EXTINCT}.items():
        chosen = proofs[is_of_kind & (proofs != "not_applicable")]
        figures[name] = {word: int((chosen == word).sum()) for word in ("proved", "refuted", "doubted", "open")}
    return figures


def measure(quick: bool) -> dict:
    groups = {"table": (TABLE, 1000), "theorems": (THEOREMS, 500), "others": (OTHERS, 200)}
    return {
        group: {name: shares(*case, samples // 10 if quick else samples) for name, case in cases.items()}
        for group, (cases, samples) in groups.items()
    }
