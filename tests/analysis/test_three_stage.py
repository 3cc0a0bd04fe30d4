"""The stability table's hardest column against its closed forms and a plain loop."""

import numpy as np
import pytest
from maps import THREE_STAGE, results, three_stage_sets
from numba import njit

from mapsweep.analysis.outcomes import Outcome

START = np.array([10.0, 20, 30])
SETS = three_stage_sets(6000)
PHI, GAMMA, SIGMA, C1, C2 = SETS.values()
R0 = PHI * GAMMA**2 / (1 - SIGMA)


@pytest.fixture(scope="module")
def found():
    return results(THREE_STAGE, START, u=1, analyses={"equilibrium": {}}, **SETS)


@njit
def plain_period(phi, gamma, sigma, c1, c2):
    x, y, z = x0, y0, z0 = 10.0, 20.0, 30.0
    for t in range(50_256):
        x, y, z = phi * z * np.exp(-(c1 * x + c2 * y + z)), gamma * x, gamma * y + sigma * z
        if t > 50_000 and abs(x - x0) < 1e-7 * x and abs(y - y0) < 1e-7 * y and abs(z - z0) < 1e-7 * z:
            return t - 50_000
        if t == 50_000:
            x0, y0, z0 = x, y, z
    return 0


def test_extinction_follows_r0(found):
    decided = found["outcome"] != Outcome.UNDECIDED
    assert decided.mean() > 0.998
    np.testing.assert_array_equal((found["outcome"] == Outcome.EXTINCT)[decided], (R0 < 1)[decided])
    np.testing.assert_array_equal(found["origin_multiplier"] < 1, R0 < 1)


def test_periods_match_plain_iteration(found):
    alive = np.flatnonzero(R0 > 1)[:2000]
    plain = [plain_period(*(values[index] for values in SETS.values())) for index in alive]
    # The plain loop itself has not converged on about one set in a thousand.
    assert np.count_nonzero(found["period"][alive] != plain) <= 4


def test_equilibria_and_multipliers_match_the_closed_form(found):
    x = np.log(R0) / (C1 + C2 * GAMMA + GAMMA**2 / (1 - SIGMA))
    expected = np.transpose([x, GAMMA * x, GAMMA**2 * x / (1 - SIGMA)])
    zero = np.zeros_like(x)
    jacobian = np.array([[-C1 * x, -C2 * x, PHI / R0 - x], [GAMMA, zero, zero], [zero, GAMMA, SIGMA]])
    multiplier = np.abs(np.linalg.eigvals(np.moveaxis(jacobian, -1, 0))).max(axis=1)

    reached = found["outcome"] == Outcome.EQUILIBRIUM
    np.testing.assert_allclose(found["state_mean"][reached], expected[reached], rtol=1e-9)
    np.testing.assert_allclose(found["multiplier"][reached], multiplier[reached], rtol=1e-9)
    np.testing.assert_allclose(found["equilibrium"][R0 > 1], expected[R0 > 1], rtol=1e-9)
    np.testing.assert_allclose(found["equilibrium_multiplier"][R0 > 1], multiplier[R0 > 1], rtol=1e-9)
    assert np.isnan(found["equilibrium"][R0 < 1]).all()
    # Some orbits have a stable equilibrium and go elsewhere.
    assert np.mean((R0 > 1) & (multiplier < 1) & ~reached) == pytest.approx(0.022, abs=0.006)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_no_verdict(found, unit):
    scaled = results(THREE_STAGE, START * unit, u=unit, **SETS)
    # Rounding differs, and decides where a few chaotic transients end.
    assert np.count_nonzero((scaled["outcome"] != found["outcome"]) | (scaled["period"] != found["period"])) <= 9


def test_a_set_alone_has_the_same_bits_as_in_company(found):
    kinds, first = np.unique(found["outcome"] + 10 * np.minimum(found["period"], 5), return_index=True)
    assert len(kinds) >= 7
    for index in first:
        own = {name: values[index] for name, values in SETS.items()}
        alone = results(THREE_STAGE, START, u=1, analyses={"equilibrium": {}}, **own)
        for name, values in alone.items():
            np.testing.assert_array_equal(values[0], found[name][index], name)


def test_a_root_far_from_the_orbit_is_not_accepted():
    """Newton's method wanders from these invariant circles to points whose orbits are enormous."""
    hard = {name: values[[15681, 62146, 72828]] for name, values in wandering_sets().items()}
    assert not results(THREE_STAGE, START, u=1, **hard)["period"].any()


def wandering_sets():
    random = np.random.default_rng(1)
    phi = random.normal(40, 10, 200_000)
    return {"phi": phi[phi > 0][:100_000]} | {name: random.random(100_000) for name in ("gamma", "sigma", "c1", "c2")}


@pytest.mark.slow
def test_the_equilibrium_is_found_when_its_stages_differ_by_many_orders():
    gamma = np.geomspace(1e-4, 1e-2, 200)
    sets = {name: values[:200] for name, values in SETS.items()} | {"gamma": gamma}
    sets["phi"] = 1000 * (1 - sets["sigma"]) / gamma**2
    options = {"analyses": {"equilibrium": {}}, "settings": {"max_steps": 2000}}
    x = np.log(1000) / (sets["c1"] + sets["c2"] * gamma + gamma**2 / (1 - sets["sigma"]))
    np.testing.assert_allclose(results(THREE_STAGE, START, u=1, **options, **sets)["equilibrium"][:, 0], x, rtol=1e-9)
