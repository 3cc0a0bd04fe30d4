"""Forms whose digits careful arithmetic does not keep. A verdict is right, or it is withdrawn."""

import numpy as np
import pytest
from maps import results, words

from mapsweep.analysis.outcomes import DecidedBy

pytestmark = pytest.mark.slow


def assert_right_or_withdrawn(found, means):
    """Some verdicts must stand, and some must fall, or the sets would not test the rule."""
    is_withdrawn = np.array(words(found["outcome"])) == "undecided"
    np.testing.assert_allclose(found["state_mean"][~is_withdrawn, 0], means[~is_withdrawn], rtol=0.02)
    assert "rounding" in words(found["decided_by"][is_withdrawn], DecidedBy)
    assert not is_withdrawn[:5].any()


@pytest.mark.parametrize("infected", ["(N - S)", "(N * (1 - S / N))"])
def test_the_infected_as_what_is_left_of_a_total(infected):
    g, seasons = np.linspace(0.1, 0.8, 36), (0.04,) * 90 + (2.5,) * 90
    level, means = np.full(36, 10.0), np.zeros(36)
    for step in range(20 * 180):
        means += (step >= 19 * 180) * (500 - level) / 180
        level = (1 - g) * level - (500 - level) * np.expm1(-seasons[step % 180] * level / 500)
    equation = f"S * exp(-b * {infected} / N) + g * {infected}"
    assert_right_or_withdrawn(results({"S": equation}, [490], N=500, g=g, b=seasons), means)


def test_a_ceiling_that_no_difference_names():
    """The log-odds of x / K change by -0.3 (x / K - 0.5) a step on average, so the mean of x is K / 2."""
    rate = "exp(s * push - 0.3 * (x / K - 0.5))"
    sets = {"K": 50, "s": np.linspace(0.1, 0.9, 40), "push": (1.0,) * 100 + (-1.0,) * 100}
    found = results({"x": "r * K * x / (K + (r - 1) * x)"}, [25], terms={"r": rate}, **sets)
    assert_right_or_withdrawn(found, np.full(40, 25.0))


@pytest.mark.parametrize(
    ("equation", "whole"), [("x * w / (1 + x * (w - 1))", 1), ("300 * x * w / (x * w + 300 - x)", 300)]
)
def test_strong_selection_on_a_frequency_or_a_count(equation, whole):
    """The log-odds are bounded, so the mean of 0.7 - x / whole is zero."""
    terms = {"w": f"exp(s * (0.7 - x / {whole}))"}
    found = results({"x": equation}, [0.3 * whole], terms=terms, s=np.linspace(20, 110, 46))
    assert_right_or_withdrawn(found, np.full(46, 0.7 * whole))


def test_a_share_that_a_function_rounds_to_one():
    b, log_size, means = np.linspace(2, 12, 41), np.full(41, np.log(0.5)), np.zeros(41)
    for _ in range(60_000):
        log_size = log_size + np.log(8) - np.logaddexp(0, b * (np.exp(log_size) - 1))
        means += np.exp(log_size) / 60_000
    assert_right_or_withdrawn(results({"N": "4 * N * (1 - tanh(b * (N - 1) / 2))"}, [0.5], b=b), means)


def test_a_difference_that_is_zero_and_does_no_harm():
    """Patches that fall into step, and a constant history, cancel wholly."""
    patches = {"x": "f + d * (g - f)", "y": "g + d * (f - g)"}
    terms = {"f": "x * exp(r * (1 - x))", "g": "y * exp(r * (1 - y))"}
    found = results(patches, [0.5, 0.7], terms=terms, r=[2.3, 2.6, 3], d=0.45)
    assert words(found["outcome"]) == ["cycle", "cycle", "chaotic"]
    leaking = results({"x": "r * x * (1 - y) + (x - y) * 1e-9", "y": "x"}, [0.1, 0.1], r=np.linspace(2.275, 2.3, 50))
    assert "diverged" in words(leaking["outcome"])
    assert "rounding" not in words(leaking["decided_by"][leaking["steps"] < 400], DecidedBy)


def test_a_power_of_a_constant_keeps_a_rare_infection():
    """When rare, I grows by -S log(1 - q) a step, from any start. The parameters make q = 0.5 and 0."""
    found = results({"I": "S * (1 - (1 - R / N)^I)"}, [1e-30], S=2, R=[500, 0], N=1000)
    assert words(found["outcome"]) == ["equilibrium", "extinct"]
    assert found["state_mean"][0, 0] == pytest.approx(1, rel=1e-12)


def test_a_cancellation_is_found_where_the_model_has_no_value_for_small_parameters():
    found = results({"x": "2 * (1 - exp(-log(R - 1) * x))"}, [1e-30], R=3)
    assert found["state_mean"].item() == pytest.approx(1, rel=1e-12)
