import math

import numpy as np
import pytest
from maps import RICKER

import mapsweep

MODEL = mapsweep.Model(RICKER)


def test_forced_iteration_matches_a_plain_loop_for_any_workers():
    r = np.linspace(0.1, 1.9, 300)
    arguments = (MODEL, {"r": r, "K": mapsweep.Phases([2, "3 * r", r + 1])}, {"x": 0.5})
    found = mapsweep.iterate(*arguments, steps=10, keep=4, workers=1)
    assert found.dims == ("sample", "step", "state")
    assert found.step.values.tolist() == [7, 8, 9, 10]
    x, orbit = 0.5, []
    for t in range(10):
        x *= math.exp(r[200] * (1 - x / (2, 3 * r[200], r[200] + 1)[t % 3]))
        orbit.append(x)
    np.testing.assert_allclose(found[200, :, 0], orbit[-4:], rtol=1e-13)
    assert found.identical(mapsweep.iterate(*arguments, steps=10, keep=4, workers=3))


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"r": 1}, {}, "'K' is missing"),
        ({"r": 1, "k": 1}, {}, "parameters.k: .*did you mean 'K'"),
        ({"r": [1, 2], "K": [1, 2, 3]}, {}, "parameters.K: it has 3 values, but parameters.r has 2"),
        ({"r": np.ones((2, 2)), "K": 1}, {}, "one value a set"),
        ({"r": mapsweep.Uniform(0, 1), "K": 1}, {}, "belong in a Sweep"),
        ({"r": "K", "K": "r"}, {}, "circular"),
        ({"r": 1, "K": 1}, {"steps": 3, "keep": 5}, "keep"),
    ],
)
def test_mistakes_are_named(parameters, options, message):
    with pytest.raises(mapsweep.InputError, match=message):
        mapsweep.iterate(MODEL, parameters, {"x": 1}, **options)


def test_a_catalogue_model_brings_its_defaults_and_domains():
    ricker = mapsweep.catalogue("ricker")
    assert mapsweep.iterate(ricker, {"r": 0.5}).item() == pytest.approx(1)
    with pytest.raises(mapsweep.InputError, match="K > 0"):
        mapsweep.iterate(ricker, {"r": 1, "K": [1, -1]})
