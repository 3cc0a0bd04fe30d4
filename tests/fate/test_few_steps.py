"""A verdict and its averages stay right when the classifier spends few steps on them."""

import numpy as np
import pytest
from maps import results, words

# The skew tent map keeps Lebesgue measure, and its branches are independent draws with chances p and 1 - p.
SKEW_TENT = {"x": "where(x < p, x / p, (1 - x) / (1 - p))"}
NICHOLSON_BAILEY = {"H": "R * H * exp(-a * P)", "P": "H * (1 - exp(-a * P))"}


def test_pooled_windows_give_the_exponent_within_its_error_in_the_steps_that_theory_asks():
    p, starts = 0.17, np.random.default_rng(1).uniform(0.1, 0.9, 300)
    exponent = -p * np.log(p) - (1 - p) * np.log(1 - p)
    needed = p * (1 - p) * np.log(p / (1 - p)) ** 2 / 0.003**2  # 39,000 steps
    found = results(SKEW_TENT, [starts], p=p)
    assert set(words(found["outcome"])) == {"chaotic"}
    assert found["lyapunov_error"].max() <= 0.003
    assert np.std((found["lyapunov"] - exponent) / found["lyapunov_error"]) == pytest.approx(1, abs=0.2)
    assert found["lyapunov"].mean() == pytest.approx(exponent, abs=0.0006)
    assert found["state_mean"].mean() == pytest.approx(0.5, abs=0.001)
    assert 0.9 * needed < found["steps"].mean() < 1.25 * needed


def test_dips_add_nothing_to_the_error_of_a_chaotic_orbits_exponent():
    """At r = 6.5 the Ricker map falls to e^-230. In u = log x its slope is 1 - r e^u, which has the same mean log."""
    r, u, logs = 6.5, np.linspace(-2, 0.5, 200), 0
    for step in range(21_000):
        logs, u = logs + (step >= 1000) * np.log(np.abs(1 - r * np.exp(u))), u + r * (1 - np.exp(u))
    found = results({"x": "x * exp(r * (1 - x))"}, [np.linspace(0.1, 0.9, 200)], r=r)
    assert set(words(found["outcome"])) == {"chaotic"}
    assert found["lyapunov_error"].max() <= 0.003
    assert found["lyapunov"].mean() == pytest.approx(logs.mean() / 20_000, abs=0.001)
    assert np.std((found["lyapunov"] - logs.mean() / 20_000) / found["lyapunov_error"]) == pytest.approx(1, abs=0.3)
    assert found["steps"].mean() < 70_000


@pytest.mark.slow
def test_an_outward_spiral_is_found_soon_after_its_crash():
    found = results(NICHOLSON_BAILEY, [1, 0.5], R=np.linspace(1.5, 6, 10), a=0.7)
    assert set(words(found["outcome"])) == {"diverged"}
    assert found["steps"].max() < 5000


@pytest.mark.slow
def test_a_spiral_that_the_hosts_capacity_bounds_is_not_called_diverged():
    bounded = NICHOLSON_BAILEY | {"H": "R * H * exp(-a * P) / (1 + H / K)"}
    found = results(bounded, [1, 0.5], R=3, a=0.7, K=[1e3, 1e6, 1e40], settings={"max_steps": 8000})
    assert "diverged" not in words(found["outcome"])


def test_orbits_that_pass_1_and_orbits_that_do_not_can_share_a_batch():
    """log x is bounded, so the mean of x is 1. The second start underflows at once, and then rises to 1 from below."""
    found = results({"x": "x * exp(r * (1 - x))"}, [np.array([0.5, 3000])], r=[9, 0.5])
    assert words(found["outcome"]) == ["chaotic", "equilibrium"]
    np.testing.assert_allclose(found["state_mean"].ravel(), 1, rtol=0.02)
