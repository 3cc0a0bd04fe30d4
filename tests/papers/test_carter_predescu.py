"""Carter and Predescu (2010), against the closed forms of the three-stage model."""

import numpy as np
import pytest

import mapsweep
from mapsweep.analysis.outcomes import Outcome


def closed_form(ds, is_ricker):
    """R0, and for the sets where it is above 1 the positive equilibrium and its multiplier."""
    r0 = (ds.phi * ds.gamma**2 / (1 - ds.sigma)).values
    phi, gamma, sigma, c1, c2 = (ds[name].values[r0 > 1] for name in ("phi", "gamma", "sigma", "c1", "c2"))
    growth = r0[r0 > 1]
    x = (np.log(growth) if is_ricker else growth - 1) / (c1 + c2 * gamma + gamma**2 / (1 - sigma))
    z = gamma**2 * x / (1 - sigma)
    slope, zero = -x if is_ricker else -x / growth, 0 * x
    jacobian = [[slope * c1, slope * c2, slope + phi / growth], [gamma, zero, zero], [zero, gamma, sigma]]
    return r0, np.array([x, gamma * x, z]).T, abs(np.linalg.eigvals(np.moveaxis(jacobian, -1, 0))).max(axis=1)


def test_local_stability_agrees_with_the_closed_form():
    samples = 4000
    results = mapsweep.run("stability-local", samples=samples)
    # The shares of extinction are by quadrature, and those of stability from the closed form on 6e7 sets.
    shares = [(0.25338, 0.7204), (0.10837, 0.5536), (0.25338, 0.7362), (0.10837, 0.8503)]
    for case, expected in zip(results.case.values, shares, strict=True):
        ds = results.sel(case=case)
        r0, equilibrium, multiplier = closed_form(ds, case.startswith("ricker"))
        alive = ds.isel(sample=r0 > 1)
        assert np.mean((alive.equilibrium_multiplier < 1) == (multiplier < 1)) >= 0.999
        assert np.isclose(alive.equilibrium, equilibrium, rtol=1e-8, atol=0).all(axis=1).mean() >= 0.999
        found = [(ds.outcome == Outcome.EXTINCT).mean(), (ds.stable == 1).mean()]
        np.testing.assert_allclose(found, expected, atol=4 * 0.5 / np.sqrt(samples))  # four standard errors at most


@pytest.mark.parametrize("name", ["three-stage-theorem-5-1", "three-stage-theorem-5-2"])
def test_the_theorems_have_no_counterexample(name):
    outcome = mapsweep.run(name, samples=3000).outcome
    assert outcome.isin([Outcome.EQUILIBRIUM, Outcome.UNDECIDED]).all()
    assert (outcome == Outcome.EQUILIBRIUM).mean() >= 0.999


def test_bifurcation_diagrams_show_steps_100_to_169():
    ds = mapsweep.run("three-stage-bifurcation", overrides=["phi=8"]).sel(case="rational")
    x, y, z, orbit = 10, 20, 30, []
    for _ in range(170):
        orbit.append((x, y, z))
        x, y, z = 8 * z / (1 + 0.1 * x + 0.5 * y + z), 0.9 * x, 0.9 * y + 0.1 * z
    np.testing.assert_allclose(ds.orbit, orbit[100:], rtol=1e-8)
