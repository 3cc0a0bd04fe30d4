"""Ackleh and Jang (2007). The figures were solved from the equations at 60 digits."""

import numpy as np
import pytest

import mapsweep
from mapsweep import Phases, Sweep, Values

RATES = {"a": 3, "c": 2, "k1": 0.001, "k2": 0.01}
ANALYSIS = {"response": {"baseline": "averaged"}, "equilibrium": {}, "orbit": {"points": 2}}


def seasonal(rate):
    return Sweep("two-stage", RATES | {"rate": rate, "b": Phases(["2 * rate", 0])}, analysis=ANALYSIS)


def test_persistence_thresholds():
    constant = Sweep("two-stage", RATES | {"b": 1}, analysis={"equilibrium": {}})
    assert mapsweep.threshold(constant, "b", (0.5, 3), "origin_multiplier - 1") == pytest.approx(1.5, rel=1e-8)
    assert mapsweep.threshold(seasonal(1), "rate", (0.5, 3), "origin_multiplier - 1") == pytest.approx(1.125, rel=1e-8)


@pytest.mark.parametrize(
    ("expression", "rate"),
    [("excess_x", 24.048286812205), ("state_max_y - 2 * baseline_y", 3.04707607667973), ("excess_y", 3.37589000192594)],
)
def test_thresholds_of_figure_1(expression, rate):
    assert mapsweep.threshold("two-stage-figure-1", "rate", (2, 50), expression) == pytest.approx(rate, rel=1e-8)


def test_the_seasonal_cycle_and_its_averaged_baseline():
    ds = mapsweep.run(seasonal(10))
    np.testing.assert_allclose(ds.orbit.T, [[0, 17677.5897605147], [883.879488025734, 81.5477641002049]], rtol=1e-8)
    np.testing.assert_allclose(ds.state_mean, [8838.79488025734, 482.71362606297], rtol=1e-8)
    np.testing.assert_allclose(ds.baseline, [8099.01951359278, 809.901951359278], rtol=1e-8)


def test_limits_and_slopes_in_the_birth_rate():
    # A fourth-order difference at this step is off by about 1e-11.
    step = 0.01
    ds = mapsweep.run(seasonal(Values([*(10 + step * np.array([-2, -1, 1, 2])), 1e12]))).sel(state="y")
    adults = np.array([ds.baseline, ds.orbit.sel(point=0)])
    np.testing.assert_allclose(adults[:, -1], [1084.42887702248, 1029.51128835712], rtol=1e-8)
    slopes = adults[:, :4] @ [1, -8, 8, -1] / (12 * step)
    np.testing.assert_allclose(slopes, [26.766968108291, 14.5006751771843], rtol=1e-8)


FIGURE_2 = {
    "constant, 10": [[7926.91958358164, 4105.613776367], [410.5613776367, 792.691958358164]],
    "seasonal, 10": [[0, 9547.88791872856], [477.394395936428, 70.4751026581021]],
    "constant, 2.1": [[29.5703062676573, 18.9656746591824], [9.03127364722971, 14.0810982226939]],
    "seasonal, 2.1": [[0, 67.5035277399389], [16.0722685095093, 7.43837634527446]],
}


def test_cycles_of_figure_2():
    ds = mapsweep.run("two-stage-figure-2", overrides=["analysis.orbit={ points = 2 }"]).sel(case=list(FIGURE_2))
    cycles = np.array(list(FIGURE_2.values()))
    np.testing.assert_allclose(ds.orbit.transpose("case", "state", "point"), cycles, rtol=1e-8)
    np.testing.assert_allclose(ds.state_mean, cycles.mean(axis=-1), rtol=1e-8)


def test_averaging_only_the_birth_rate_gives_the_constant_breeder_of_figure_2():
    parameters = RATES | {"b": Phases([20, 0]), "gamma1": Phases([1, 0.6]), "gamma2": Phases([1, 0.8])}
    ds = mapsweep.run(Sweep("two-stage", parameters, analysis={"response": {"baseline": "averaged", "average": ["b"]}}))
    np.testing.assert_allclose(ds.baseline, np.mean(FIGURE_2["constant, 10"], axis=-1), rtol=1e-8)
