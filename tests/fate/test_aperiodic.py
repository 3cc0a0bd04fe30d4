import math

import numpy as np
import pytest
from maps import AFFINE, HENON, LINEAR_PLANE, LOGISTIC, RICKER, TWO_SPECIES, results, verdicts, words

import mapsweep
from mapsweep.analysis.fate.schedule import schedule
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.problem import Settings

DELAYED_LOGISTIC = {"x": "r * x * (1 - y)", "y": "x"}


def rotation(turns, radius=1.0):
    cosine, sine = radius * np.cos(2 * np.pi * turns), radius * np.sin(2 * np.pi * turns)
    return {"a": cosine, "b": -sine, "c": sine, "d": cosine}


@pytest.mark.slow
def test_chaotic_exponents_and_means_are_right_within_their_errors():
    found = results(HENON, [np.linspace(0, 0.1, 100), 0], a=1.4, b=0.3)
    assert set(words(found["outcome"])) == {"chaotic"}
    assert found["lyapunov_error"].max() <= 0.003
    assert np.std((found["lyapunov"] - 0.4192) / found["lyapunov_error"]) == pytest.approx(1, abs=0.35)
    assert found["lyapunov"].mean() == pytest.approx(0.4192, abs=0.001)
    assert np.isnan(found["multiplier"]).all() and not found["period"].any()
    # log x is bounded, so the mean of r (1 - x / K) is zero.
    np.testing.assert_allclose(results(RICKER, [0.5], r=[2.8, 3, 3.4], K=7)["state_mean"], 7, rtol=1e-3)
    assert results(LOGISTIC, [0.3], r=4)["lyapunov"][0] == pytest.approx(math.log(2), abs=0.003)


def test_an_invariant_circle_is_quasiperiodic_and_a_slow_spiral_is_not():
    """The equilibrium 1 - 1/r sheds a circle at r = 2."""
    found = results(DELAYED_LOGISTIC, [0.3, 0.2], r=[1.999, 2, 2.002, 2.05, 2.1])
    assert words(found["outcome"]) == ["equilibrium", "undecided", *["quasiperiodic"] * 3]
    assert np.abs(found["lyapunov"][2:]).max() < 1e-4


def test_rotations():
    found = results(LINEAR_PLANE, [1, 0], e=0, **rotation(np.array([math.sqrt(2), 1 / 4, 5 / 12])))
    assert words(found["outcome"]) == ["quasiperiodic", "undecided", "undecided"]
    np.testing.assert_allclose(found["state_mean"][0], 0, atol=1e-6)
    slow = verdicts(LINEAR_PLANE, [1, 0], e=0, **rotation(math.sqrt(2), 1 + np.array([-1e-5, -1e-6, 1e-6, 1e-5, 1e-3])))
    assert set(slow) <= {"undecided", "extinct", "diverged"}


def test_a_twist_map_is_quasiperiodic_though_its_tangent_grows():
    twist = {"x": "x * cos(x^2 + y^2) - y * sin(x^2 + y^2)", "y": "x * sin(x^2 + y^2) + y * cos(x^2 + y^2)"}
    assert set(verdicts(twist, [[0.9, 1.1, 1.3], 0])) == {"quasiperiodic"}


@pytest.mark.slow
def test_drift_is_never_recurrent():
    assert set(verdicts(AFFINE, [1], a=[1, 1, 1, 1.0001, 1.002], b=[1, 1e-6, -3, 0, 0])) <= {"undecided", "diverged"}
    carried = {"x": "r * x * (1 - y)", "y": "x", "z": "z + k * (x - y) + drift"}
    for r in (2.05, 2.27):
        found = verdicts(carried, [0.3, 0.2, 0], r=r, k=[0, 1, 1, 1], drift=[1e-9, 1e-4, 1e-2, 1])
        assert set(found) == {"undecided"}
    assert set(verdicts(carried, [0.3, 0.2, 0], r=2.05, k=1, drift=[1e-5, 1e-6, 1e-7])) == {"undecided"}


def test_overflow_is_divergence():
    assert set(verdicts(AFFINE, [1], a=[2, -2, 1.01], b=1)) == {"diverged"}
    assert verdicts(LOGISTIC, [0.3], r=4.5) == ["diverged"]
    assert verdicts(RICKER, [2], r=-1, K=1) == ["diverged"]
    # Both of these turn an overflow into NaN within the same step.
    assert verdicts({"x": "x^2 - y^2 + c", "y": "2 * x * y"}, [1, 1], c=1) == ["diverged"]
    assert verdicts({"x": "x * exp(x) / (1 + exp(x)) + x"}, [1]) == ["diverged"]


def test_leaving_the_domain_is_invalid():
    found = results({"x": "log(x) + a"}, [[2, 1, 0, 2]], a=[0, 0, 0, np.nan])
    assert set(words(found["outcome"])) == {"invalid"}
    assert found["steps"].tolist() == [3, 2, 1, 1]
    assert np.isnan(found["state_mean"]).all()
    assert set(verdicts({"x": "a / x"}, [0], a=[0, 1])) == {"invalid"}


def test_chaos_within_a_subspace_has_the_residents_exponent():
    alone, resident = results(RICKER, [0.5], r=3, K=1), results(TWO_SPECIES, [0.5, 0], r=3, s=2, a=0.5, b=0.1)
    assert words(resident["outcome"]) == ["chaotic"]
    assert resident["lyapunov"][0] == pytest.approx(alone["lyapunov"][0], abs=0.015)


@pytest.mark.parametrize("period", [1, 2, 12, 365])
@pytest.mark.parametrize("max_steps", [4, 50, 300, 2000, 20_000, 100_000, 10**7])
@pytest.mark.parametrize("is_costly", [False, True])
def test_rounds_use_whole_periods_and_keep_within_max_steps(period, max_steps, is_costly):
    max_steps = max(max_steps, 4 * period)
    rounds = schedule(period, Settings(max_steps=max_steps), is_costly=is_costly)
    assert 0.85 * max_steps <= rounds[-1].age <= max_steps
    assert [not each.next_steps for each in rounds] == [False] * (len(rounds) - 1) + [True]
    assert all(each.steps % period == 0 and each.lags >= 1 for each in rounds)
    # Shorter rounds only add looks at the orbit.
    assert {each.age for each in schedule(period, Settings(max_steps=max_steps))} <= {each.age for each in rounds}


def test_a_small_budget_still_gives_verdicts():
    found = results(RICKER, [0.5], r=[1, 2.2, 3], K=1, settings={"max_steps": 2000})
    assert words(found["outcome"]) == ["equilibrium", "cycle", "chaotic"]
    assert found["steps"].max() <= 2000


def test_orbits_that_crash_near_the_origin_are_judged_by_their_whole_course():
    r = np.linspace(4.5, 6.3, 1500)
    found = results(RICKER, [0.5], r=r, K=1)
    assert set(words(found["outcome"])) <= {"chaotic", "cycle", "undecided"}
    assert words(found["outcome"]).count("undecided") <= 3
    cycles = found["period"] > 0
    assert cycles.any()
    np.testing.assert_allclose(found["state_mean"][cycles], 1, rtol=1e-10)


@pytest.mark.slow
def test_widening_swings_that_end_in_underflow_are_not_extinction():
    """log x swings ever wider when r > 2."""
    found = verdicts({"x": "x * exp(r * (1 - log(x)))"}, [2], r=np.linspace(2.01, 2.2, 300))
    assert set(found) == {"diverged"}


def test_chaos_in_very_narrow_bands():
    found = results({"x": "m * min(x, 1 - x)"}, [0.3], m=[1.02, 1.03, 1.5])
    assert set(words(found["outcome"])) == {"chaotic"}
    np.testing.assert_allclose(found["lyapunov"], np.log([1.02, 1.03, 1.5]), rtol=1e-10)


def test_the_first_cause_of_a_breakdown_decides():
    switching = {"x": "where(x > 0, exp(x), log(x))"}
    assert verdicts(switching, [[1, -1, np.inf]]) == ["diverged", "invalid", "invalid"]
    # The overflow is gone by the time that the root fails, or lies beside the failure and not behind it.
    assert verdicts({"x": "sqrt(1 / exp(x) - 1)"}, [1000]) == ["invalid"]
    # An enormous state is reason enough, whatever fails next.
    failing = {"x": "a * x + sqrt(b - x)", "y": "y / 9"}
    assert verdicts(failing, [1, 1], a=100, b=[1e151, 1e100]) == ["diverged", "invalid"]
    assert verdicts(failing, [1, 1], a=100, b=[1e151, 1e100], population=["y"]) == ["extinct", "invalid"]
    # The orbit is finite whenever a round ends.
    assert verdicts({"x": "a / x"}, [0], a=(1, 1)) == ["invalid"]


def test_chaos_is_not_accepted_before_thousands_of_forcing_periods():
    found = results(RICKER, [0.5], r=(3.0,) * 11 + (3.1,), K=1, settings={"max_steps": 10**6})
    assert words(found["outcome"]) == ["chaotic"]
    assert 12 * 4000 <= found["steps"].item() < 12 * 5000


@pytest.mark.slow
def test_a_seasonal_map_that_contracts_area_has_no_invariant_circle():
    """Its cycles converge over hundreds of years, in slow spirals, which are few forcing periods for a window."""
    model = {
        "period": 100,
        "terms": {"new": "S * (1 - exp(-b0 * (1 + b1 * cos(2*pi*t/100)) * I / 100))"},
        "equations": {"S": "S - new + 0.0002 * (1 - S)", "I": "I * exp(-0.28) + new + 1e-9"},
    }
    sets = {"b0": mapsweep.Uniform(300, 500), "b1": mapsweep.Uniform(0, 0.3)}
    starts = {"S": mapsweep.Uniform(0.03, 0.09), "I": mapsweep.LogUniform(1e-6, 1e-2)}
    outcome = mapsweep.run(mapsweep.Sweep(model, sets, starts, samples=6000, seed=1)).outcome
    assert (outcome == Outcome.QUASIPERIODIC).sum() <= 1
    assert (outcome == Outcome.CYCLE).mean() > 0.95
