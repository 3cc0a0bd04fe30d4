"""Distributions against mpmath's distribution functions, and samplers against their definitions."""

import math
from hashlib import sha256

import mpmath as mp
import numpy as np
import pytest
from scipy.stats import qmc

from mapsweep.sweep.sampling import sobol
from mapsweep.sweep.sampling.distributions import Distribution
from mapsweep.sweep.sampling.samplers import SAMPLERS, Sampler
from mapsweep.sweep.sampling.sobol import direction_numbers

LEVELS = [2.0**-53, 1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9, 1 - 2.0**-53]


def mass(each, low, high):
    a, b, low, high = map(mp.mpf, (each.first, each.second, low, high))
    if each.kind in ("loguniform", "lognormal"):
        low, high = mp.log(low), mp.log(high)
    if each.kind in ("normal", "lognormal"):
        low, high = (low - a) / b, (high - a) / b
        return mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low)
    if each.kind == "beta":
        return mp.betainc(a, b, low, high)
    return mp.gammainc(a, low / b, high / b) if each.kind == "gamma" else high - low


@pytest.mark.parametrize(
    "each",
    [
        Distribution("uniform", 0, 1),
        Distribution("uniform", -2, 5, min=1),
        Distribution("loguniform", 1e-12, 1e12, max=10),
        Distribution("normal", 8, 3),
        Distribution("normal", 8, 3, min=0),
        Distribution("normal", 0, 1, min=9),
        Distribution("normal", 0, 1, min=50, max=50.1),
        Distribution("normal", 1, 2, max=-200),
        Distribution("lognormal", 0, 1),
        Distribution("lognormal", 1, 0.1, min=1000),
        Distribution("beta", 2, 5),
        Distribution("beta", 2, 50, min=0.7),
        Distribution("beta", 30, 2, max=0.01),
        Distribution("gamma", 2, 3),
        Distribution("gamma", 2, 3, min=600),
        Distribution("gamma", 40, 1, max=0.5),
    ],
    ids=repr,
)
def test_draws_invert_the_truncated_distribution_function(each):
    low, high = each.support
    draws = each.quantiles(np.array(LEVELS))
    assert (np.diff(draws) >= 0).all()
    assert low < draws[0] and draws[-1] < high
    with mp.workdps(90):
        levels = [float(mass(each, low, draw) / mass(each, low, high)) for draw in draws]
    # One ulp of a draw 100 deviations out moves its level by about 1e-12.
    np.testing.assert_allclose(levels, LEVELS, rtol=0, atol=1e-10)


def test_draws_never_round_onto_an_end():
    draws = Distribution("beta", 0.001, 0.001).quantiles(np.array(LEVELS))
    assert ((draws > 0) & (draws < 1)).all()


@pytest.mark.parametrize("kind", SAMPLERS)
def test_a_number_depends_on_its_index_and_not_on_its_chunk(kind):
    sampler = Sampler(kind, 3, 5000, ("a", "b"))
    together = sampler.uniforms("b", np.arange(5000))
    pieces = [sampler.uniforms("b", part) for part in np.split(np.arange(5000), [1, 2, 1023, 1025, 4000])]
    np.testing.assert_array_equal(np.concatenate(pieces), together)
    assert ((together > 0) & (together < 1)).all()
    for other in (
        sampler.uniforms("a", np.arange(5000)),
        Sampler(kind, 4, 5000, ("a", "b")).uniforms("b", np.arange(5000)),
    ):
        assert not (other == together).any()


@pytest.mark.parametrize("kind", SAMPLERS)
def test_the_end_of_a_trillion_samples_is_within_reach(kind):
    numbers = Sampler(kind, 0, 10**12, ("a", "b")).uniforms("b", np.arange(10**12 - 4096, 10**12))
    assert abs(numbers.mean() - 0.5) < 4 / math.sqrt(12 * 4096)


@pytest.mark.parametrize("count", [1, 2, 3, 10, 17, 1000, 4097])
def test_a_latin_hypercube_has_one_number_in_each_stratum(count):
    numbers = Sampler("latin-hypercube", 1, count, ()).uniforms("a", np.arange(count))
    assert sorted((numbers * count).astype(int)) == list(range(count))


def test_a_latin_hypercube_pairs_its_strata_at_random():
    sampler, count = Sampler("latin-hypercube", 1, 40_000, ()), 40_000
    first, second = (sampler.uniforms(name, np.arange(count)) for name in "ab")
    for x, y in (
        (first, second),
        (first[1:], first[:-1]),
        (first[200:], first[:-200]),
        (first, np.arange(count) / count),
    ):
        cells = np.histogram2d(x, y, 10, [[0, 1], [0, 1]])[0]
        # Chi-squared with 81 degrees of freedom has a standard deviation of 12.7.
        assert abs(((cells - cells.mean()) ** 2 / cells.mean()).sum() - 81) < 51


def test_direction_numbers_give_the_sequence_that_scipy_does():
    expected = qmc.Sobol(300, scramble=False).random(2048)
    gray = np.arange(2048) ^ (np.arange(2048) >> 1)
    for dimension in (0, 1, 2, 7, 50, 299):
        chosen = (gray[:, np.newaxis] >> np.arange(40) & 1) * np.array(direction_numbers(dimension))
        np.testing.assert_array_equal(np.bitwise_xor.reduce(chosen, axis=1) / 2**52, expected[:, dimension])


@pytest.mark.parametrize("start", [0, 2**12, 2**39])
def test_scrambled_sobol_points_fill_every_box_of_a_net_once(start):
    sampler = Sampler("sobol", 5, 2**40, ("a", "b"))
    x, y = (sampler.uniforms(name, np.arange(start, start + 2**12)) for name in "ab")
    for bits in range(13):
        boxes = (x * 2**bits).astype(int) * 2 ** (12 - bits) + (y * 2 ** (12 - bits)).astype(int)
        assert len(set(boxes)) == 2**12


def test_scipy_still_ships_the_direction_numbers_that_stores_were_drawn_with():
    digest = sha256(b"".join(table.astype("<i8").tobytes() for table in sobol._joe_kuo())).hexdigest()
    assert digest[:16] == "4fb13a6891dd539f"


def test_a_distribution_that_is_not_listed_is_not_drawn():
    with pytest.raises(KeyError):
        Distribution("weibull", 1, 2).quantiles(np.array([0.5]))
