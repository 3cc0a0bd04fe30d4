"""`iterate` where a plain loop in doubles would give another orbit than the model has."""

import math

import pytest

from mapsweep import InputError, Model, iterate


@pytest.mark.slow
def test_an_orbit_comes_back_from_below_the_least_double():
    """At r = 8 the Ricker map falls to e^-1084 and then grows by e^8 a step, as a loop in log x shows."""
    logs = [math.log(0.125)]
    for _ in range(138):
        logs.append(logs[-1] + 8 * (1 - math.exp(logs[-1])))
    assert min(logs) < -1000
    model, rates = Model({"x": "x * exp(r * (1 - x))"}), {"r": [0.5, 8, -8]}
    found = iterate(model, rates, {"x": 0.125}, steps=138, keep=2).sel(state="x").values
    assert found[1] == pytest.approx([math.exp(each) for each in logs[-2:]], rel=1e-8)
    assert found[0] == pytest.approx([1, 1]) and found[2].tolist() == [0, 0]
    assert iterate(model, {"r": 8}, {"x": 0.125}, steps=138, arithmetic="plain").item() == 0


def test_draws_are_taken_at_their_means_only_on_request():
    model = Model({"x": "binomial(x, 0.5)"})
    with pytest.raises(InputError, match=r"viability.*skeleton=True"):
        iterate(model, {}, {"x": 8})
    assert iterate(model, {}, {"x": 8}, steps=2, skeleton=True).item() == 2
