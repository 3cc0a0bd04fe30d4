"""What the tests of flows share."""

import numpy as np

import mapsweep
from mapsweep import Model, Sweep

LOGISTIC = {"x": "r * x * (1 - x / K)"}
HARVEST = {"x": "(1 - h) * x"}
HARVESTED_MAP = {"x": "(1 - h) * K * x / (x + (K - x) * exp(-r * T))"}
SEIR = Model(
    derivatives={"S": "mu - b * S * I - mu * S", "E": "b * S * I - (mu + s) * E", "I": "s * E - (mu + g) * I"},
    terms={"b": "beta * (1 + a * cos(2 * pi * t))"},
)
MEASLES, START = {"mu": 0.02, "beta": 1800, "s": 35.84, "g": 100}, {"S": 0.06, "E": 1e-3, "I": 1e-3}
FIT = {
    "data": {"step": [1, 2, 4, 7], "count": [1.2, 1.4, 1.3, 1.5]},
    "time": "step",
    "start": 0,
    "observed": {"count": {"normal": ["x", 0.1]}},
}


def run(model, parameters, initial, **sweep):
    return mapsweep.run(Sweep(model, parameters, initial, **sweep), workers=1, progress=False)


def words(array):
    return [array.attrs["flag_meanings"].split()[code] for code in array.values.ravel()]


def close(found, true, rtol=1e-8, atol=0):
    np.testing.assert_allclose(found, true, rtol=rtol, atol=atol)
