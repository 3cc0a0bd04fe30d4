"""Closed populations, against closed forms and plain iteration."""

import numpy as np
import pytest

import mapsweep
from mapsweep import MapsweepWarning, Model, Phases, Sweep, Uniform, Values

SIS = {"S": "S - b * S * I / (S + I) + g * I", "I": "I + b * S * I / (S + I) - g * I"}
SEIRS = {"S": "S - b * S * I + w * R", "E": "E + b * S * I - a * E", "I": "I + a * E - g * I", "R": "R + g * I - w * R"}
# Enzyme and substrate: A + c C and B + C are conserved.
BINDING = {"A": "A - c * (k * A * B - u * C)", "B": "B - k * A * B + u * C", "C": "C + k * A * B - u * C"}
VECTORS = {
    "S": "S - b * S * V + g * I",
    "I": "I + b * S * V - g * I",
    "U": "U - c * U * I + m * V",
    "V": "V + c * U * I - m * V",
}


def run(equations, parameters, initial, analysis, population=None, **more):
    return mapsweep.run(Sweep(Model(equations, population=population), parameters, initial, analysis=analysis, **more))


def words(flag):
    return np.array(flag.flag_meanings.split())[flag.values]


def log_radius(*matrices):
    return np.log(np.abs(np.linalg.eigvals(np.linalg.multi_dot([np.eye(2), *matrices]))).max()) / len(matrices)


@pytest.mark.slow
def test_every_result_of_an_sis_epidemic_at_any_size_and_start():
    """I = N (1 - g / b), with the multiplier 1 - b + g, whether or not that is stable."""
    parameters = {"g": Uniform(0.1, 0.9), "b": "g + d", "d": Uniform(0.1, 2.6), "N": "10^n", "n": Uniform(-3, 9)}
    parameters |= {"rare": Uniform(0.5, 9)}
    analysis = {
        "invasion": {},
        "equilibrium": {},
        "branch": {"parameter": "b", "range": [0, 4]},
        "elasticity": {"of": ["state_mean_I", "multiplier"], "parameters": ["b", "N", "rare"]},
    }
    found = run(SIS, parameters, {"S": "N - N * 10^-rare", "I": "N * 10^-rare"}, analysis, ["I"], samples=300)
    np.testing.assert_allclose(found.invasion[:, 0], np.log1p(found.d), rtol=1e-12)
    np.testing.assert_allclose(found.equilibrium[:, 1], 10**found.n * found.d / (found.g + found.d), rtol=1e-11)
    np.testing.assert_allclose(found.equilibrium_multiplier, abs(1 - found.d), atol=1e-11)
    stable = found.isel(sample=found.d.values < 1.98)
    np.testing.assert_allclose(stable.multiplier, 1, rtol=1e-15)
    assert (words(stable.bifurcation) == ["branch_point", "flip"]).all()
    np.testing.assert_allclose(stable.stable_limit, np.transpose([stable.g, stable.g + 2]), atol=1e-9)
    expected = np.transpose([stable.g / stable.d, 1 + 0 * stable.d, 0 * stable.d])
    np.testing.assert_allclose(stable.elasticity[:, 0], expected, atol=1e-10)
    assert not stable.elasticity[:, 1].any()


@pytest.mark.slow
def test_thresholds_of_stability_in_a_closed_population():
    sweep = Sweep(Model(SIS), {"b": 0.8, "g": Values([0.2, 0.3])}, {"S": 990, "I": 10}, analysis={"equilibrium": {}})
    for bracket, expected in (((0.5, 2.6), [2.2, 2.3]), ((0.05, 1), [0.2, 0.3])):
        assert mapsweep.threshold(sweep, "b", bracket, "equilibrium_multiplier - 1").values == pytest.approx(expected)


@pytest.mark.slow
def test_a_forced_seirs_epidemic_and_the_compartments_that_are_no_invaders():
    parameters = {"b": Phases(["1.5 * level", "level / 2"]), "level": Values([0.1, 0.4]), "a": 0.4, "g": 0.3, "w": 0.05}
    analysis = {
        "invasion": {},
        "branch": {"parameter": "level", "range": [0, 0.45]},
        "elasticity": {"of": ["state_mean_I"], "parameters": ["level"]},
    }
    with pytest.warns(MapsweepWarning, match="species: other states feed S, R,"):
        found = run(SEIRS, parameters, {"S": 1.2, "E": 0.1, "I": 0.2, "R": 0.5}, analysis)

    def rate(level):
        return log_radius(*([[0.6, 2 * b], [0.4, 0.7]] for b in (level / 2, 1.5 * level)))

    def mean(level):
        S, E, infected, R, sizes = 1.2, 0.1, 0.2, 0.5, []
        for b in [1.5 * level, level / 2] * 2000:
            new, ill, cured, waned = b * S * infected, 0.4 * E, 0.3 * infected, 0.05 * R
            S, E, infected, R = S - new + waned, E + new - ill, infected + ill - cured, R + cured - waned
            sizes.append(infected)
        return np.mean(sizes[-2:])

    np.testing.assert_allclose(found.invasion[:, 1:3], [[rate(0.1)] * 2, [rate(0.4)] * 2], rtol=0, atol=1e-11)
    assert found.invasion[1, [0, 3]].isnull().all()
    np.testing.assert_allclose(
        [rate(found.stable_limit[0, 1].item()), rate(found.stable_limit[1, 0].item())], 0, atol=1e-9
    )
    assert found.elasticity[1].item() == pytest.approx(
        np.log(mean(0.4 * 1.0001) / mean(0.4 / 1.0001)) / np.log(1.0001**2)
    )


@pytest.mark.slow
def test_the_recovered_keep_their_proportion_when_a_disease_invades_a_line_of_equilibria():
    sir = {"S": "S - b * S * I", "I": "I + b * S * I - I / 4", "R": "R + I / 4"}
    found = run(
        sir,
        {"b": 0.5, "immune": Values([0, 0.2])},
        {"S": "0.8 - immune", "I": 0.2, "R": "immune"},
        {"invasion": {}},
        ["I"],
    )
    np.testing.assert_allclose(found.invasion[:, 0], np.log(0.75 + 0.5 * np.array([1, 0.75])), rtol=1e-12)


@pytest.mark.slow
def test_hosts_and_vectors_keep_their_own_totals():
    analysis = {"invasion": {}, "equilibrium": {}, "branch": {"parameter": "b", "range": [0, 0.06]}}
    parameters = {"b": 0.05, "g": 0.1, "c": 0.1, "m": 0.3}
    found = run(VECTORS, parameters, {"S": 1.5, "I": 0.5, "U": 7, "V": 3}, analysis, ["I", "V"])
    np.testing.assert_allclose(found.invasion, log_radius([[0.9, 0.05 * 2], [0.1 * 10, 0.7]]), rtol=1e-11)
    infected = (0.05 * 0.1 * 20 - 0.03) / (0.1 * (0.5 + 0.1))
    np.testing.assert_allclose(found.equilibrium[:2], [2 - infected, infected], rtol=1e-11)
    assert found.stable_limit[0] == pytest.approx(0.03 / (0.1 * 20), abs=1e-9)


@pytest.mark.slow
def test_a_factor_may_change_the_weights_of_a_total_or_break_it():
    def bound(c, k, u):
        a, b = 3 + c * 0.5, 2 + 0.5
        return np.roots([k * c, -k * (a + b * c) - u, k * a * b]).min()

    values, start = {"c": 2, "k": 0.05, "u": 0.1}, {"A": 3, "B": 2, "C": 0.5}
    analysis = {"elasticity": {"of": ["state_mean_C"]}, "branch": {"parameter": "c", "range": [1, 3]}}
    found = run(BINDING, values, start, analysis)
    for name, value in values.items():
        up, down = (bound(**values | {name: value * scale}) for scale in (1.0001, 1 / 1.0001))
        assert found.elasticity.sel(factor=name).item() == pytest.approx(np.log(up / down) / np.log(1.0001**2))
    assert (words(found.bifurcation) == "undefined").all()
    leaky = SIS | {"S": "S - b * S * I / (S + I) + h * I"}
    found = run(leaky, {"b": 0.5, "g": 0.2, "h": 0.2}, {"S": 9, "I": 1}, {"elasticity": {"of": ["state_mean_I"]}})
    np.testing.assert_allclose(found.elasticity[0].sel(factor=["b", "g", "h"]), [2 / 3, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    "equations",
    [
        {"p": "p + p * q * (u - v)", "q": "q - p * q * (u - v)"},
        {"p": "p * (1 + u - p * u - q * v)", "q": "q * (1 + v - p * u - q * v)"},
    ],
    ids=["any total", "only a total of 1"],
)
def test_the_frequencies_of_two_strategies(equations):
    model = Model(equations, {"u": "s * q", "v": "0.1 * p"})
    found = mapsweep.run(Sweep(model, {"s": 0.3}, {"p": 0.4, "q": 0.6}, analysis={"invasion": {}}))
    np.testing.assert_allclose(found.invasion, np.log([1.3, 1.1]), rtol=1e-12)
