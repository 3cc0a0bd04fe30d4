"""Results to report on: real runs of the Ricker map, and made-up ones whose right answers are known."""

import json

import numpy as np
import pytest
import xarray as xr

import mapsweep
from mapsweep.analysis.registry import VARIABLES

RICKER = {"equations": {"x": "x * exp(r * (1 - x / K))"}}


@pytest.fixture(scope="session")
def ricker():
    """Runs the Ricker map with these parameters and other arguments of a Sweep."""

    def run(parameters, store=None, run_with=None, initial=None, **sweep):
        sweep = mapsweep.Sweep(RICKER, parameters, initial or {"x": 0.5}, settings={"max_steps": 5000}, **sweep)
        return mapsweep.run(sweep, store, workers=1, **(run_with or {}))

    return run


@pytest.fixture(scope="session")
def random_store(ricker, tmp_path_factory):
    store = tmp_path_factory.mktemp("reporting") / "random.zarr"
    ricker(
        {"r": mapsweep.Uniform(0.1, 3), "K": mapsweep.LogUniform(0.1, 100)},
        store,
        {"chunk_size": 256},
        samples=1000,
        cases={"slow": {}, "fast, wild": {"parameters.r": mapsweep.Uniform(2, 4)}},
        derived={"damped": "multiplier < 0.5", "gain": "exp(r)"},
    )
    return store


@pytest.fixture
def unfinished_store(ricker, tmp_path):
    store = tmp_path / "half.zarr"
    ricker({"r": mapsweep.Uniform(0.1, 3), "K": 1}, store, {"chunk_size": 128, "part": (0, 2)}, samples=512)
    return store


@pytest.fixture(scope="session")
def made_up():
    """Builds a Dataset to the result contract from name=(dims, values), with words for the values of flags."""

    def build(coords=None, sweep=None, **variables):
        built = {}
        for name, (dims, values) in variables.items():
            declared, attrs = VARIABLES.get(name), {}
            if declared:
                attrs["long_name"] = declared.meaning
                if words := declared.flag_meanings:
                    attrs["flag_meanings"] = " ".join(words)
                    if np.asarray(values).dtype.kind == "U":
                        values = np.vectorize(words.index, otypes=["uint8"])(values)
            built[name] = (dims, values, attrs)
        return xr.Dataset(built, coords, {"sweep": json.dumps(sweep)} if sweep else {})

    return build
