"""The wait for chaos to end, and what may pass for chaos or for an invariant circle."""

import numpy as np
import pytest
from maps import RICKER, results, words

import mapsweep

# Chaos in the logistic map, until x falls within g of 0.3. From there the orbit goes to the fixed point 2.
LEAKY = {"x": "where(x > 1.5, 1 + x / 2, where(abs(x - 0.3) < g, 3, 3.9 * x * (1 - x)))"}


def steps_to_leak(x, g, limit):
    for step in range(limit):
        if abs(x - 0.3) < g:
            return step
        x = 3.9 * x * (1 - x)
    return limit


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 12])
def test_chaos_that_ends_within_the_wait_is_never_called_chaos(period):
    wait, starts = max(16_000, 4000 * period), np.linspace(0.11, 0.19, 150)
    g = 0.7 / wait
    found = results(LEAKY, [starts], g=(g,) * period)
    ends = np.array([steps_to_leak(x, g, 100_000) for x in starts.tolist()])
    is_chaotic = np.array(words(found["outcome"])) == "chaotic"
    assert 10 < is_chaotic.sum() < 140
    assert (found["steps"][is_chaotic] >= wait).all()
    assert (ends[is_chaotic] >= found["steps"][is_chaotic] - 50).all()
    settled = np.array(words(found["outcome"])) == "equilibrium"
    assert settled.sum() > 0.8 * (~is_chaotic).sum()
    assert (found["steps"][settled] < 2 * ends[settled] + 9000).all()


def test_the_default_steps_are_counted_in_forcing_periods():
    def default(period):
        sweep = mapsweep.Sweep("ricker", {"r": {"phases": [1] * (period - 1) + [2]}})
        return sweep._plan.details[0].problem.settings.max_steps

    assert [default(12), default(52), default(365)] == [100_000, 260_000, 1_825_000]


def test_a_continuous_map_of_one_state_has_no_invariant_circle():
    """These are cycles of 128 steps or more, and weak chaos, beside the end of the doublings."""
    assert "quasiperiodic" not in words(results(RICKER, [0.5], r=np.linspace(2.6923, 2.6924, 400), K=1)["outcome"])


@pytest.mark.slow
@np.errstate(all="ignore")  # some orbits diverge
def test_few_circles_of_a_piecewise_linear_map_are_long_cycles():
    """Of those that a plain loop shows to close within 300,000 steps, few may be called quasiperiodic."""
    random = np.random.default_rng(3)
    left, right = random.uniform(-0.9, -0.3, 400), random.uniform(-1.1, -0.5, 400)
    border = {"x": "where(x < 0, left, right) * x + y + 1", "y": "-where(x < 0, 0.7, 1.3) * x"}
    found = results(border, [0.1, 0.1], left=left, right=right, population=[])
    x, y, closes = np.full(400, 0.1), np.full(400, 0.1), np.zeros(400, dtype=bool)
    mark = x, y
    for step in range(300_000):
        x, y = np.where(x < 0, left, right) * x + y + 1, -np.where(x < 0, 0.7, 1.3) * x
        closes |= (step > 250_000) and (np.abs(x - mark[0]) + np.abs(y - mark[1]) < 1e-9)
        mark = (x, y) if step == 250_000 else mark
    is_long = closes & (found["period"] == 0)
    assert is_long.sum() > 30
    assert words(found["outcome"][is_long]).count("quasiperiodic") <= 2


@pytest.mark.slow
def test_a_trough_that_the_run_cuts_off_does_not_bias_the_mean():
    """log x is bounded, so the mean of x is 1."""
    found = results(RICKER, [0.3], r=np.linspace(7, 20, 200), K=1)
    np.testing.assert_allclose(found["state_mean"], 1, rtol=0.02)
