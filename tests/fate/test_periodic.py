import math

import numpy as np
import pytest
from maps import AFFINE, ALLEE, BEVERTON_HOLT, LINEAR_PLANE, LOGISTIC, RICKER, TWO_SPECIES, results, verdicts, words


def test_ricker_equilibrium_is_exact_however_slowly_it_is_reached():
    r = np.array([0.001, 0.5, 1.5, 1.99, 1.999, 1.9999])
    found = results(RICKER, [0.5], r=r, K=3)
    assert set(words(found["outcome"])) == {"equilibrium"}
    assert found["period"].tolist() == [1] * 6
    np.testing.assert_allclose(found["state_mean"], 3, rtol=1e-12)
    np.testing.assert_allclose(found["multiplier"], abs(1 - r), rtol=1e-10)
    np.testing.assert_allclose(found["lyapunov"], np.log(abs(1 - r)), atol=1e-10)


def test_logistic_two_cycle_matches_its_closed_form():
    r = np.array([3.001, 3.1, 3.3, 3.449])
    found = results(LOGISTIC, [0.3], r=r)
    assert found["period"].tolist() == [2] * 4
    np.testing.assert_allclose(found["state_mean"][:, 0], (r + 1) / (2 * r), rtol=1e-11)
    np.testing.assert_allclose(found["state_max"][:, 0], (r + 1 + np.sqrt((r - 3) * (r + 1))) / (2 * r), rtol=1e-11)
    np.testing.assert_allclose(found["multiplier"], abs(4 + 2 * r - r * r), rtol=1e-9)


def test_logistic_windows_have_their_least_periods():
    superstable = {4: 3.4985616993, 8: 3.5546408628, 32: 3.5692435316, 256: 3.5699387742, 3: 3.8318740553}
    superstable |= {5: 3.7389149130, 6: 3.6275575295}
    assert results(LOGISTIC, [0.3], r=list(superstable.values()))["period"].tolist() == list(superstable)


def test_a_cycle_longer_than_max_period_is_undecided():
    assert verdicts(LOGISTIC, [0.3], r=3.5546408628, settings={"max_period": 4}) == ["undecided"]


@pytest.mark.parametrize(
    ("equations", "parameters", "truth"),
    [
        (RICKER, {"r": 2, "K": 1}, ("equilibrium", 1)),
        (RICKER, {"r": 0, "K": 1}, ("equilibrium", 1)),
        (LOGISTIC, {"r": 1}, ("extinct", 1)),
        (LOGISTIC, {"r": 3}, ("equilibrium", 1)),
        (LOGISTIC, {"r": 1 + math.sqrt(6)}, ("cycle", 2)),
        (AFFINE, {"a": -1, "b": 0}, ("cycle", 2)),
    ],
)
def test_exactly_on_a_bifurcation_the_answer_is_true_or_undecided(equations, parameters, truth):
    found = results(equations, [np.linspace(0.01, 0.99, 50)], **parameters)
    assert set(zip(words(found["outcome"]), found["period"].tolist(), strict=True)) <= {truth, ("undecided", 0)}


def test_a_superstable_orbit_has_a_very_negative_exponent():
    found = results(LOGISTIC, [0.3], r=[2, 1 + math.sqrt(5)])
    assert found["period"].tolist() == [1, 2]
    assert (found["lyapunov"] < -14).all()


def test_the_exponent_is_right_where_the_multiplier_underflows():
    found = results(AFFINE, [1], a=1e-3, b=tuple(range(200)))
    assert (found["period"][0], found["multiplier"][0]) == (200, 0)
    assert found["lyapunov"][0] == pytest.approx(math.log(1e-3), rel=1e-12)


def test_passing_near_the_origin_is_not_extinction():
    found = results(RICKER, [[1e-300, 600, 1e-20]], r=[0.05, 1, 0.002], K=1)
    assert set(words(found["outcome"])) == {"equilibrium"}
    np.testing.assert_allclose(found["state_mean"], 1, rtol=1e-12)


def test_lingering_at_a_saddle_is_not_an_equilibrium():
    found = results(TWO_SPECIES, [0.5, 1e-250], r=1, s=0.1, a=0.5, b=0.5)
    np.testing.assert_allclose(found["state_mean"], [[2 / 3, 2 / 3]], rtol=1e-12)


def test_starting_on_a_repeller_is_unstable_and_underflowing_onto_one_is_not():
    found = results(RICKER, [[0, 1, 2000]], r=3, K=1)
    assert words(found["outcome"]) == ["unstable", "unstable", "chaotic"]
    assert found["state_mean"][:2, 0].tolist() == [0, 1]
    np.testing.assert_allclose(found["multiplier"][:2], [math.exp(3), 2])


def test_an_absent_species_that_could_invade_is_unstable():
    found = results(TWO_SPECIES, [0.5, 0], r=[0.001, 1.999, 2.2], s=1, a=0.5, b=0.5)
    assert set(words(found["outcome"])) == {"unstable"}
    assert found["period"].tolist() == [1, 1, 2]
    np.testing.assert_allclose(found["state_mean"], [[1, 0]] * 3, rtol=1e-11)
    np.testing.assert_allclose(found["lyapunov"], 0.5, rtol=1e-10)


def test_an_excluded_species_is_exactly_zero():
    found = results(TWO_SPECIES, [0.5, 0.5], r=[1, 2.2, 3], s=0.2, a=0.1, b=1.2)
    assert words(found["outcome"]) == ["equilibrium", "cycle", "chaotic"]
    assert found["state_max"][:, 1].tolist() == [0, 0, 0]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_each_start_reaches_its_own_attractor(unit):
    """With r = 2.5 and A = 1 the threshold is at 0.5 and the upper equilibrium at 2."""
    starts = np.array([0.1, 0.5 - 1e-9, 0.5 + 1e-9, 1, 1e15]) * unit
    found = results(ALLEE, [starts], r=2.5 * unit, A=unit)
    assert words(found["outcome"]) == ["extinct"] * 2 + ["equilibrium"] * 3
    np.testing.assert_allclose(found["state_mean"][2:], 2 * unit, rtol=1e-12)


def test_a_huge_fall_to_a_small_equilibrium_is_not_extinction():
    found = results(AFFINE, [1], a=[0.5, 0.99], b=1e-30)
    np.testing.assert_allclose(found["state_mean"].ravel(), [2e-30, 1e-28], rtol=1e-12)
    assert results(RICKER, [1e-12], r=2.2, K=1e-13)["period"].tolist() == [2]


@pytest.mark.slow
def test_extinction_despite_cancellation_or_a_vertical_slope_at_zero():
    assert set(verdicts({"x": "r * (1 - exp(-x))"}, [1], r=np.linspace(0.05, 0.999, 200))) == {"extinct"}
    found = results({"x": "r * x / (1 + x^b)"}, [1], r=0.7, b=[0.5, 0.9, 1, 2.5])
    assert set(words(found["outcome"])) == {"extinct"}
    np.testing.assert_allclose(found["multiplier"], 0.7, rtol=1e-12)


@pytest.mark.slow
def test_extinction_where_the_origin_is_zero_over_zero():
    two_sexes = {"f": "s * f + b * f * m / (f + m)", "m": "s * m + b * f * m / (f + m)"}
    rates = np.array([0.01, 0.3, 0.9])
    found = results(two_sexes, [3, 3], s=rates / 2, b=rates)
    assert set(words(found["outcome"])) == {"extinct"}
    np.testing.assert_allclose(found["multiplier"], rates, rtol=1e-9)
    assert verdicts(two_sexes, [3, 3], s=0.001, b=0.002, settings={"arithmetic": "plain"}) == ["extinct"]
    assert verdicts(two_sexes, [3, -3], s=0.1, b=0.1) == ["invalid"]
    assert verdicts(two_sexes, [0, 0], s=0.1, b=0.1) == ["invalid"]


def test_a_conserved_total_gives_an_equilibrium_with_multiplier_one():
    found = results(LINEAR_PLANE, [1, 2], a=0.7, b=0.1, c=0.3, d=0.9, e=0)
    assert words(found["outcome"]) == ["equilibrium"]
    np.testing.assert_allclose([*found["state_mean"][0], found["multiplier"][0]], [0.75, 2.25, 1], rtol=1e-12)


@pytest.mark.slow
def test_forced_periods_are_the_least():
    assert results(RICKER, [0.5], r=(1.0, 1.2, 0.8), K=2)["period"].tolist() == [1]
    assert results(RICKER, [0.5], r=(1.0, 1.2, 0.8), K=(2, 2 + 1e-8, 2))["period"].tolist() == [3]
    assert results(RICKER, [0.5], r=(2.2, 2.25, 2.2), K=(2, 2.1, 2))["period"].tolist() == [6]
    assert results(RICKER, [0.5], r=(2.2, 2.2, 2.2), K=2)["period"].tolist() == [2]
    assert results(BEVERTON_HOLT, [1], mu=2, K=(1, 3, 1, 3))["period"].tolist() == [2]


def test_a_cycle_may_repeat_a_value():
    found = results(AFFINE, [np.linspace(-7, 7, 30)], a=0.5, b=(0, 0, 1, 1.5, -1))
    assert set(found["period"]) == {5}
    np.testing.assert_allclose(found["state_mean"], 0.6, rtol=1e-12)


def test_t_wraps_at_the_models_period_within_a_longer_one():
    found = results({"x": "a * x + t + b"}, [0], period=2, a=0, b=(0, 0, 3))
    assert (found["period"][0], found["state_mean"][0, 0]) == (6, 1.5)


@pytest.mark.slow
def test_a_daily_map_finds_its_yearly_cycle():
    capacity = 10 + 5 * np.sin(2 * np.pi * np.arange(365) / 365)
    found = results(BEVERTON_HOLT, [1], mu=[1.001, 1.5], K=tuple(capacity), settings={"max_period": 1})
    assert found["period"].tolist() == [365, 365]
    for mu, start in zip((1.001, 1.5), found["state_final"][:, 0], strict=True):
        assert start == pytest.approx((mu**365 - 1) / (mu - 1) / sum(mu ** np.arange(365) / capacity), rel=1e-11)
