"""Morena and Franke (2012). The figures were solved from the equations at 60 digits."""

import numpy as np
import pytest

import mapsweep
from mapsweep import Sweep, catalogue

SYMMETRIC = {"S": 4, "T": 4, "L": 3, "M": 3, "a": 0.4, "b": 0.4, "c": 0.7, "d": 0.7, "e": 0.5, "f": 0.5}
ASYMMETRIC = {"S": 5, "T": 4, "L": 3, "M": 2.5, "a": 0.9, "b": 0.4, "c": 0.7, "d": 0.3, "e": 0.5, "f": 0.8}
FORCING = {"L": "a * alpha", "M": "b * alpha", "S": "c * beta", "T": "d * beta", "B": "e * gamma", "C": "f * gamma"}

# growth, (B, C), the other parameters, (w1, w2, w3), (v1, v2, v3)
SIGNATURES = [
    ("logistic", (1.2, 1.2), SYMMETRIC,
     [-3.0, 0.0, 1.5], [-3.0, 0.0, 1.5]),
    ("logistic", (1.2, 1.2), SYMMETRIC | {"a": 0.9},
     [-9.76052295918367, -2.25, 2.97321428571429], [-5.93016581632653, 2.25, 1.90178571428571]),
    ("logistic", (1.3, 0.8), ASYMMETRIC,
     [-7.89182697683359, -4.3010752688172, 0.769653524492234], [-2.98486777652641, 2.8673835125448, 3.66009557945042]),
    ("ricker", (1.2, 1.2), SYMMETRIC,
     [-1.2, 0.0, 1.5], [-1.2, 0.0, 1.5]),
    ("ricker", (1.2, 1.2), SYMMETRIC | {"a": 0.9},
     [-2.86071428571429, -2.25, 2.97321428571429], [-3.20892857142857, 2.25, 1.90178571428571]),
    ("beverton-holt", (2.5, 2.5), SYMMETRIC,
     [-0.45, 0.0, -0.75], [-0.45, 0.0, -0.75]),
    ("beverton-holt", (2.5, 2.5), SYMMETRIC | {"a": 0.9},
     [-0.327748842592593, -1.75, -1.63541666666667], [-1.81733217592593, 1.75, -0.802083333333333]),
    ("beverton-holt", (1.8, 2.6), ASYMMETRIC,
     [1.71646259610852, -2.7182320441989, -0.488729281767956], [-3.10546194831931, 1.8121546961326, -2.2378453038674]),
    ("hassell", (1.2, 1.2), SYMMETRIC,
     [-0.21301775147929, 0.323076923076923, 1.15384615384615],
     [-0.21301775147929, 0.323076923076923, 1.15384615384615]),
    ("hassell", (1.2, 1.2), SYMMETRIC | {"a": 0.9},
     [0.925554016620499, -1.40921052631579, 2.36842105263158], [-1.73891966759003, 2.45921052631579, 1.38157894736842]),
]  # fmt: skip


def forced(growth, rates, values, **analysis):
    values = values | dict(zip("BC", rates, strict=True)) | {"alpha": 0.05, "beta": 0.03, "gamma": -0.04}
    parameters = values | {name: f"{values[name]} * (1 + (-1)^t * {term})" for name, term in FORCING.items()}
    return Sweep(catalogue("competition", growth=growth, period=2), parameters, analysis=analysis)


@pytest.mark.slow
@pytest.mark.parametrize(("growth", "rates", "values", "w", "v"), SIGNATURES)
def test_signatures(growth, rates, values, w, v):
    ds = mapsweep.run(forced(growth, rates, values, signature={"strengths": ["alpha", "beta", "gamma"]}))
    np.testing.assert_allclose(ds.signature.sel(strength_i="alpha"), [w, v], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(ds.signature_linear, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("growth", "rates", "x", "y", "eigenvalue"),
    [
        (
            "logistic",
            (1.3, 0.8),
            [2.83303822927191, 3.11327596863367],
            [2.42779677616916, 2.55139707761358],
            0.779046536795139,
        ),
        (
            "beverton-holt",
            (1.8, 2.6),
            [2.96317081839638, 3.03921822577595],
            [2.48074912349761, 2.5181070820823],
            0.89810358426671,
        ),
    ],
)
def test_forced_cycle_and_unforced_eigenvalue(growth, rates, x, y, eigenvalue):
    ds = mapsweep.run(forced(growth, rates, ASYMMETRIC, orbit={"points": 2}))
    np.testing.assert_allclose(ds.orbit.T, [x, y], rtol=1e-8)
    unforced = {name: ASYMMETRIC[name] for name in "STLM"} | dict(zip("BC", rates, strict=True))
    ds = mapsweep.run(Sweep(catalogue("competition", growth=growth), unforced, analysis={"equilibrium": {}}))
    np.testing.assert_allclose([*ds.equilibrium, ds.equilibrium_multiplier], [3, 2.5, eigenvalue], rtol=1e-8)


@pytest.mark.parametrize(
    ("growth", "rate", "roots"),
    [
        ("logistic", 1.2, [-0.843274687205214, -0.296463304061161]),
        ("ricker", 1.2, [-1.64833147735479, -0.151668522645212]),
        ("beverton-holt", 2.5, [-4.80337494821518, -0.0520467385318096]),
    ],
)
def test_edges_of_the_resonance_regions(growth, rate, roots):
    sweep = forced(growth, (rate, rate), SYMMETRIC | {"a": 0.5}, signature={"strengths": ["alpha", "beta", "gamma"]})
    u1 = "signature_x_alpha_alpha + signature_y_alpha_alpha"
    found = [mapsweep.threshold(sweep, "b", bracket, u1) for bracket in [(-6, -0.5), (-0.5, 1)]]
    assert found == pytest.approx(roots, rel=1e-8)


def test_the_shipped_regions_have_the_sign_of_the_closed_forms():
    axis = "{ linspace = [-1, 1, 16] }"
    ds = mapsweep.run("competition-resonance", overrides=[f"a={axis}", f"b={axis}"])
    squares, product, C = ds.a**2 + ds.b**2, ds.a * ds.b, ds.rate
    u1 = {
        "logistic": -squares * (C**3 - 5 * C**2 + 4 * C + 8) - product * (-2 * C**3 + 14 * C**2 - 40 * C + 48),
        "ricker": product * (2 * C - 6) - squares,
        "beverton-holt": -squares * (8 * C**3 - 16 * C**2 + 7 * C - 1) - product * (48 * C**3 - 64 * C**2 + 22 * C - 2),
    }
    for growth, value in u1.items():
        np.testing.assert_array_equal(
            ds.signature_sign.sel(case=growth), np.where(value.transpose("a", "b", "rate") > 0, 3, 1)
        )


@pytest.mark.slow
def test_table_2_agrees_with_the_multiplier_for_all_four_models():
    ds = mapsweep.run("competition-table-2", samples=5000)
    assert ds.sizes["case"] == 4
    np.testing.assert_array_equal(ds.equilibrium_multiplier < 1, ds["table"] == 1)
    assert np.isfinite(ds.equilibrium_multiplier).all()
    assert (abs(ds["table"].mean("sample") - 0.4) < 0.3).all()
