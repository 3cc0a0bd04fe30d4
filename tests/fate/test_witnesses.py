"""Real orbits, each of which gets another verdict without the rule that its key names.

The expected verdicts are from 600,000 steps of a scalar loop, or from the theory in the comment.
"""

import numpy as np
import pytest
from maps import LOGISTIC, RICKER, published, results, words

BORDER = {"x": "where(x < 0, tl * x, tr * x) + y + 1", "y": "where(x < 0, -dl * x, -dr * x)"}
REFUGE = {"H": "R * H * (g + (1 - g) * exp(-P / 10))", "P": "(1 - g) * H * (1 - exp(-P / 10))"}
BEDDINGTON = {"H": "H * exp(r * (1 - H / K) - 0.2 * P)", "P": "H * (1 - exp(-0.2 * P))"}
ALLELES = {
    "p": "p * (1 - s * q) / (p * (1 - s * q) + (1 - p) * (1 - s * (1 - q)))",
    "q": "q * (1 - c * (1 - p)) / (q * (1 - c * (1 - p)) + (1 - q) * (1 - c * p))",
}
FOOD_CHAIN = {"x": "r * x * (1 - x - y - z)", "y": "b * y * (x - z)", "z": "g * y * z"}
PREDATOR = {"x": "(r + 1) * x - r * x^2 - c * x * y", "y": "c * x * y"}
# Below its ceiling of 3 it has stable equilibria at 0 and 1.7, with the multipliers 1 - 1.7 e and 1 - 1.19 e.
BISTABLE = {"x": "min(x, 3) * (1 - e * (min(x, 3) - 1) * (min(x, 3) - 1.7))"}
# The origin attracts, and so does chaos at a size of about 3.
SEXES = dict.fromkeys("fm", "r * min(f, m, 7)^2 / (1 + min(f, 7)) * exp(-min(f, 7)) + min(f, m, 7) / 1000")
SLOW_SADDLE = {"x": "1 + a * (y - w)", "y": "a * (x - 1) + 0 * abs(y)", "w": "0 * w"}
PITCHFORK = {"x": "0.7 + (r - 2) * (x - 0.7) - (x - 0.7)^3", "r": "r + 0.001 * (top - r)"}

DELAYED_LOGISTIC = {"x": "r * x * (1 - y)", "y": "x"}
WITNESSES = {
    "a rare state may settle above zero": (
        lambda: results(REFUGE, [25, 10], R=1.7501709197731792, g=0.008444536272373437),
        "cycle",
    ),
    "contraction at the root's rate": (
        lambda: published("tsir", [130_000, 500], R0=23.607782, amp=0.04441323, alpha=0.99991352, B=2966.4592),
        "cycle",
    ),
    "a state that the root lacks must be falling": (
        lambda: results(BISTABLE, [1e12], e=[2e-4, 5e-4, 1e-3]),
        "equilibrium",
    ),
    "an orbit beside a repeller is not on it": (lambda: results(RICKER, [1 + 1e-13], r=2.01, K=1), "cycle"),
    "a code that cannot move is no equilibrium": (lambda: published("ricker-large", [0.3], r=[52, 54]), "undecided"),
    "an orbit at rest must have moved": (lambda: results({"x": "x + b * (1 - x)"}, [0.5], b=1e-18), "undecided"),
    "algebraic convergence needs a multiplier of 1": (lambda: results(LOGISTIC, [0.3], r=1 - 2e-6), "undecided"),
    "a rare population must be seen to fall": (lambda: results(SEXES, [1e12, 1e12], r=26), "chaotic"),
    "a coordinate that passes zero at a saddle is no lost population": (
        lambda: results(SLOW_SADDLE, [1 + 1e-13, 1, 1], a=1.01),
        "diverged",
    ),
    "a short window shows no circle": (
        lambda: results(DELAYED_LOGISTIC, [0.5, 0.49], r=[1.9999, 2], settings={"max_steps": 400}),
        "undecided",
    ),
    "shear": (
        lambda: published("standard", [3.2244020352161034, 4.99769218309894], K=1.632812059934893),
        "quasiperiodic",
    ),
    "a steady mean length of the tangent": (
        lambda: results(DELAYED_LOGISTIC, [0.3, 0.2], r=2.168475),
        "quasiperiodic",
    ),
    "a tangent that shrinks in two windows is on no circle": (  # The orbit locks on a cycle of 384 steps.
        lambda: results(BEDDINGTON, [4.558786, 3.441877], r=1.9686336552399224, K=33.02286267447162),
        "undecided",
    ),
    "shear across a kink may end": (
        lambda: results(
            BORDER,
            [0.1, 0.1],
            tl=-0.055008708636771875,
            tr=0.22174042769222746,
            dl=0.3595475291929642,
            dr=1.0929573522438178,
        ),
        "undecided",  # It is a cycle of period 4,783.
    ),
    "a change of the mean that is no drift": (
        lambda: published("rulkov", [-1, -2.9], alpha=2.498986, sigma=-0.530754),
        "quasiperiodic",
    ),
    "overlapping ranges at the end": (
        lambda: published("rulkov", [-1, -2.9], alpha=4.118348788999846, sigma=-0.21572111047824838),
        "chaotic",
    ),
    "a circle keeps its depth": (
        lambda: results(ALLELES, [0.6795668698447663, 0.22918882824269327], s=0.1795239517163429, c=0.0690252514150192),
        "heteroclinic",
    ),
    "a lost state need not be recurrent": (
        lambda: results(PREDATOR, [0.4, 0.2], r=2.5731186892006708, c=1.1736886703972167),
        "chaotic",
    ),
    "a lost state need not be stationary": (
        lambda: results(FOOD_CHAIN, [0.3, 0.05, 0.02], r=2.5593135958385247, b=3.787887696435434, g=4.448663310935981),
        "quasiperiodic",
    ),
    "chaos near underflow is followed again": (
        lambda: published(
            "semelparous-3", [0.99027669, 0.07302683, 0.39202379], f=20.637411, s=0.94297324, c=0.97817643, d=1.9310665
        ),
        "heteroclinic",
    ),
    "the two sides of a repeller must agree in their means": (
        lambda: results(PITCHFORK, [0.8, 2.1], top=3.2),
        "undecided",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", WITNESSES)
def test_witness(rule):
    orbit, expected = WITNESSES[rule]
    assert set(words(orbit()["outcome"])) == {expected}


@pytest.mark.slow
def test_a_small_exponent_of_a_slow_fast_map_is_not_taken_for_zero():
    # alpha, sigma, mu, and the exponent from 3,000,000 steps of a scalar loop. In one window or two, the erratic
    # growth of each tangent is as slow as shear.
    alpha, sigma, mu, exponent = np.transpose(
        [
            (2.7015099494324386, -1.1151593596702174, 0.001, 2.4e-4),
            (2.8431565604295796, -0.7959807067523261, 0.001, -4.5e-4),
            (2.652094501454, -0.3496599947733192, 0.001, 2.2e-4),
            (2.735681128540053, -0.62031950020989, 0.001, -8.5e-5),
            (3.0410089630869623, -0.6604049204872113, 0.001, -1.4e-4),
            (2.797687935483336, -0.9408834607484893, 0.0005145384387220893, -6.9e-5),
            (2.9319419575811394, -1.1991306756927038, 0.0009658709093693488, 1.2e-4),
        ]
    )
    found = published("rulkov", [-1, -2.9], alpha=list(alpha), sigma=list(sigma), mu=list(mu))
    for outcome, is_chaotic in zip(words(found["outcome"]), exponent > 0, strict=True):
        assert outcome in ("undecided", "chaotic" if is_chaotic else "cycle")
