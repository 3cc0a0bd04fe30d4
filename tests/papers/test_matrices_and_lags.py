"""Brault and Caswell's whales, Levin and May's delays, and May's random communities."""

import numpy as np
import pytest

import mapsweep


def test_the_killer_whales_growth_rate():
    found = mapsweep.run("killer-whale", samples=500)
    np.testing.assert_allclose(found.growth_rate.sel(case="published"), 1.025441, atol=5e-7)
    np.testing.assert_array_equal(found.outcome == 1, found.declines)
    assert 0 < found.declines.sel(case="uncertain").mean() < 0.2


@pytest.mark.slow
def test_the_delayed_ricker_map_loses_stability_at_levin_and_mays_boundary():
    lag = np.arange(1, 13)
    found = mapsweep.threshold("delayed-ricker", "r", (0.05, 1.5), "equilibrium_multiplier - 1")
    np.testing.assert_allclose(found, 2 * np.cos(lag * np.pi / (2 * lag + 1)), rtol=1e-10)


@pytest.mark.slow
def test_random_communities_against_the_eigenvalues_of_their_stored_coefficients():
    found = mapsweep.run("random-communities", samples=30)
    jacobians = 0.7 * np.eye(20) + 0.3 * found.a.transpose("C", "sample", "i", "j").values
    np.testing.assert_allclose(
        found.equilibrium_multiplier, np.abs(np.linalg.eigvals(jacobians)).max(axis=-1), rtol=1e-9
    )
    assert found.stable[0].mean() > 0.9 > 0.2 > found.stable[-1].mean()
