"""The generator against its known answers, and the samplers against SciPy's distributions."""

from functools import cache
from hashlib import sha256

import numpy as np
import pytest
from scipy import stats

from mapsweep.expression.draws import stream
from mapsweep.expression.graph import apply, symbol
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.lanes.samplers import binomial_hat, poisson_hat
from mapsweep.kernel.program import programs_of

WORD = 2**32 - 1
KNOWN_ANSWERS = [  # of Random123: the counter, the key and the result
    "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]
COUNT = 2**20


def philox(a, b, c, d, first_key, second_key):
    for turn in range(10):
        low, high = 0xD2511F53 * a, 0xCD9E8D57 * c
        keys = (first_key + turn * 0x9E3779B9) & WORD, (second_key + turn * 0xBB67AE85) & WORD
        a, b, c, d = (high >> 32) ^ b ^ keys[0], high & WORD, (low >> 32) ^ d ^ keys[1], low & WORD
    return [a, b, c, d]


@cache
def program(op, arity):
    arguments = [*map(symbol, "abcd"[:arity]), stream("stream", "z")]
    return programs_of([[apply(op, *arguments) if arity else stream(op, "z")]], ["x"], ())[0]


def drawn(op, *arguments, count=COUNT, step=0, seed=1, sample=0):
    own = program(op, len(arguments))
    batch = Batch(own, own.constants(dict(zip("abcd", arguments, strict=False)), 1, count), 1)
    paths = np.array([np.arange(count), np.full(count, sample)], dtype=float)
    return batch.advance_randomly(np.zeros((1, count)), paths, seed, step, step + 1)[0]


def assert_follows(values, law, *, is_discrete=False):
    """By a chi-squared test, on cells that are finest in the tails."""
    tail = np.geomspace(20 / len(values), 0.02, 12)
    levels = np.concatenate([tail, np.linspace(0.05, 0.95, 37), 1 - tail])
    if law.std() > 1000 and is_discrete:  # SciPy's quantiles fail there
        edges = np.unique(np.round(law.mean() + law.std() * stats.norm.ppf(levels)))
    else:
        edges = np.unique(law.ppf(levels))
    expected = len(values) * np.diff([0, *law.cdf(edges), 1])
    found = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert not found[expected == 0].any() and (not is_discrete or (values == np.floor(values)).all())
    assert (
        stats.chi2.sf(((found - expected)[expected > 0] ** 2 / expected[expected > 0]).sum(), (expected > 0).sum() - 1)
        > 1e-4
    )


def test_the_generator_is_philox():
    for line in KNOWN_ANSWERS:
        words = [int(word, 16) for word in line.split()]
        assert philox(*words[:6]) == words[6:]
    seed, sample, block = 2**62 + 12345, 10**12 - 1, 4 * 10**8
    key = seed ^ (int.from_bytes(sha256(b"coarse uniform of z").digest()[:8], "little") >> 1)
    found = [drawn("coarse uniform", count=70, step=4 * block + at, seed=seed, sample=sample) for at in range(4)]
    expected = [philox(block, path, sample & WORD, sample >> 32, key & WORD, key >> 32) for path in range(70)]
    assert (np.transpose(found) * 2**32 - 0.5).tolist() == expected


@pytest.mark.parametrize(("op", "law"), [("uniform", stats.uniform()), ("normal", stats.norm())])
def test_variates_are_independent_and_have_their_law(op, law):
    rows = np.array([drawn(op, step=step) for step in range(8)])
    assert_follows(rows.ravel(), law)
    for values in (rows, rows**2, np.array([rows[0, 1:], rows[0, :-1]])):
        assert np.abs(np.corrcoef(values) - np.eye(len(values))).max() < 4.5 / np.sqrt(COUNT)


@pytest.mark.parametrize("mean", [1e-3, 0.7, 9.999, 10, 14.3, 100, 5000.5, 1e8, 1e12])
def test_poisson(mean):
    assert_follows(
        drawn("poisson", mean),
        stats.poisson(mean) if mean < 1e7 else stats.norm(mean - 0.5, mean**0.5),
        is_discrete=True,
    )


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (7, 0.9),
        (19, 0.5),
        (20, 0.5),
        (25, 0.6),
        (1000, 0.011),
        (1e12, 3e-12),
        (1e12, 2e-11),
        (1e12, 0.4),
        (1e6, 0.999),
    ],
)
def test_binomial(n, p):
    assert_follows(drawn("binomial", n, p), stats.binom(int(n), p), is_discrete=True)


@pytest.mark.parametrize(("mean", "size"), [(3, 0.05), (0.5, 1), (40, 2.5), (200, 1e9)])
def test_negative_binomial(mean, size):
    assert_follows(drawn("negative_binomial", mean, size), stats.nbinom(size, size / (size + mean)), is_discrete=True)


@pytest.mark.parametrize(
    ("op", "arguments", "law"),
    [
        ("gamma between", (0.2, 0, np.inf), stats.gamma(0.2)),
        ("gamma between", (1e10, 0, np.inf), stats.gamma(1e10)),
        ("beta between", (0.5, 3, 0, 1), stats.beta(0.5, 3)),
        ("normal between", (2, 3), stats.truncnorm(2, 3)),
    ],
)
def test_continuous_draws(op, arguments, law):
    assert_follows(drawn(op, *arguments, count=2**18), law)


def test_the_hats_bound_the_probabilities():
    """That makes rejection exact, to far more digits than a sample can show."""
    u = np.linspace(-0.5, 0.5, 20_001)[1:-1]

    def greatest(hat, law):
        a, b, centre, height = hat
        edge = 0.5 - np.abs(u)
        return (law.pmf(np.floor((2 * a / edge + b) * u + centre)) * (a / edge**2 + b)).max() / height

    for mean in [*np.linspace(10, 30, 60), *np.geomspace(30, 1e7, 15)]:
        assert 0.95 < greatest(poisson_hat(mean, mean**0.5), stats.poisson(mean)) < 1
        for n in (np.ceil(2 * mean), np.ceil(3.3 * mean), np.ceil(1e4 * mean)):
            p = mean / n
            assert 0.9 < greatest(binomial_hat(mean, (mean * (1 - p)) ** 0.5, p), stats.binom(n, p)) < 1


def test_edges_and_arguments_without_a_meaning():
    nan, inf = np.nan, np.inf
    np.testing.assert_array_equal(
        drawn("poisson", np.array([0, -1e-9, nan, inf, 1e30]), count=5), [0, nan, nan, inf, 1e30]
    )
    n, p, expected = np.transpose(
        [
            (5, 0, 0),
            (50, 1, 50),
            (0, nan, 0),
            (5, 1.01, nan),
            (5, -0.01, nan),
            (-1, 0.5, nan),
            (5, nan, nan),
            (inf, 0.5, inf),
        ]
    )
    np.testing.assert_array_equal(drawn("binomial", n, p, count=len(n)), expected)
    mean, size, expected = np.transpose([(0, 1, 0), (1, 0, nan), (1, -1, nan), (-1, 1, nan), (1, nan, nan)])
    np.testing.assert_array_equal(drawn("negative_binomial", mean, size, count=len(mean)), expected)
    assert_follows(drawn("negative_binomial", 3.0, inf), stats.poisson(3), is_discrete=True)


def test_a_fractional_number_of_trials_is_rounded_at_random():
    shares = np.bincount(drawn("binomial", 2.25, 0.5).astype(int)) / COUNT
    expected = 0.75 * stats.binom(2, 0.5).pmf(range(4)) + 0.25 * stats.binom(3, 0.5).pmf(range(4))
    np.testing.assert_allclose(shares, expected, atol=2e-3)


def test_a_draw_does_not_depend_on_the_other_lanes():
    means = np.random.default_rng(0).choice([0.5, 8, 12, 1e4, -1], 500)
    mixed = drawn("poisson", means, count=500)
    for mean in np.unique(means):
        np.testing.assert_array_equal(mixed[means == mean], drawn("poisson", mean, count=500)[means == mean])
