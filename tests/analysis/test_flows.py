"""The integration of flows, against closed forms and SciPy's DOP853."""

import numpy as np
import pytest
from analysis.flow_models import HARVEST, LOGISTIC, MEASLES, SEIR, START, close, run, words
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import mapsweep
from mapsweep import Linspace, Model, Phases, Sweep, Uniform, Values
from mapsweep.analysis.dynamics.solution import solution
from mapsweep.analysis.outcomes import Outcome
from mapsweep.analysis.problem_sets import ProblemSets

slow = pytest.mark.slow


def seir_year(state, a, longest=np.inf):
    def slopes(t, y):
        infection = 1800 * (1 + a * np.cos(2 * np.pi * t)) * y[0] * y[2]
        return 0.02 - infection - 0.02 * y[0], infection - 35.86 * y[1], 35.84 * y[1] - 100.02 * y[2]

    return solve_ivp(slopes, (0, 1), state, "DOP853", rtol=1e-12, atol=1e-300, max_step=longest, dense_output=True)


def test_the_harvested_logistic_flow_is_the_beverton_holt_map():
    r, model = np.array([0.1, 0.5, 2, 30]), Model(HARVEST, derivatives=LOGISTIC, duration="T")
    derived = {"average": "mean(x)", "least": "lowest(x)", "most": "highest(x)"}
    results = run(model, {"r": Values(r), "K": 3, "h": 0.4, "T": 1.5}, {"x": 1}, derived=derived)
    growth = 0.6 * np.exp(1.5 * r)
    after = np.maximum(3 * (growth - 1) / np.expm1(1.5 * r), 0)
    assert words(results.outcome) == ["extinct", "equilibrium", "equilibrium", "equilibrium"]
    close(results.state_mean[:, 0], after)
    close(results.multiplier, np.minimum(growth, 1 / growth), rtol=1e-7)
    close(results.least, after)
    close(results.most, after / 0.6)
    close(results.average, np.maximum(3 * np.log(growth) / (1.5 * r), 0))
    assert (results.integration_error <= 1e-8).all()


@slow
def test_a_forced_linear_oscillator_has_its_closed_form_even_where_a_state_is_zero_at_each_step():
    model = Model(derivatives={"x": "v", "v": "cos(w * t) - c * v - k * x"}, duration="2 * pi / w")
    k, derived = np.array([1.0, 4, 400]), {"top": "highest(x)", "spread": "sd(x)", "work": "mean(v * cos(w * t))"}
    results = run(model, {"k": Values(k), "c": 0.3, "w": 2}, {"x": 1, "v": 0}, derived=derived)
    amplitude = 1 / (k - 4 + 0.6j)
    assert words(results.outcome) == ["equilibrium"] * 3
    close(results.state_mean, np.transpose([amplitude.real, -2 * amplitude.imag]), atol=1e-8)
    close(results.multiplier, np.exp(-0.15 * np.pi), rtol=1e-7)
    close(results.top, np.abs(amplitude))
    close(results.spread, np.abs(amplitude) / np.sqrt(2))
    close(results.work, -amplitude.imag, rtol=1e-7)


def test_measles_agrees_with_scipy_and_its_error_is_estimated():
    output = {"variables": ["outcome", "period", "state_final", "integration_error"]}
    results = run(SEIR, MEASLES | {"a": Values([0.02, 0.1, 0.2])}, START, output=output)
    assert results.period.values.tolist() == [1, 2, 2]
    for index, a in enumerate(results.a.values):
        state, errors = results.state_final.values[index], []
        for _ in range(results.period.values[index]):
            ours = mapsweep.iterate(SEIR, MEASLES | {"a": a}, dict(zip("SEI", state, strict=True)), 1).values[0, 0]
            errors.append(np.abs(ours / seir_year(state, a).y[:, -1] - 1).max())
            state = ours
        close(state, results.state_final[index], rtol=1e-12)
        close(results.integration_error[index], max(errors), rtol=0.3, atol=3e-12)
        assert max(errors) < 1e-8


@slow
def test_the_annual_cycle_of_measles_flips_at_the_known_forcing():
    analysis = {"branch": {"parameter": "a", "range": [0, 0.2]}}
    results = run(SEIR, MEASLES | {"a": 0.02}, START, analysis=analysis, derived={"least": "lowest(I)", "m": "mean(I)"})
    assert (words(results.bifurcation)[1], words(results.criticality)[1]) == ("flip", "supercritical")
    close(results.stable_limit[1], 0.0541726, rtol=0, atol=5e-8)
    infectious = seir_year(results.state_mean.values, 0.02).sol(np.linspace(0, 1, 40_001))[2]
    close([results.least, results.m], [infectious.min(), infectious[1:].mean()])


@slow
def test_pulse_vaccination_removes_the_disease_below_the_known_interval():
    def growth(T):
        return (1800 * (1 - 0.5 * np.expm1(0.02 * T) / (0.02 * T * (np.exp(0.02 * T) - 0.5))) - 100.02) * T

    close(brentq(growth, 1, 3), 1.9569445, rtol=0, atol=5e-8)
    rates = {"S": "mu - beta * S * I - mu * S", "I": "beta * S * I - (mu + g) * I"}
    model = Model({"S": "(1 - p) * S"}, derivatives=rates, duration="T", population=["I"])
    parameters = {"mu": 0.02, "beta": 1800, "g": 100, "p": 0.5, "T": Values([1.2, 1.95, 1.97])}
    analysis = {"invasion": {}, "branch": {"parameter": "T", "range": [1, 3]}}
    results = run(model, parameters, {"S": 0.05, "I": 1e-4}, analysis=analysis, settings={"max_steps": 3000})
    assert [word == "extinct" for word in words(results.outcome)] == [True, True, False]
    close(results.invasion[:, 0], growth(results["T"].values), rtol=1e-7, atol=1e-7)
    close(results.stable_limit[:2, 1], 1.9569445, rtol=0, atol=1e-7)


@slow
@pytest.mark.parametrize("arithmetic", ["careful", "plain"])
def test_a_deep_trough_within_a_step_stays_positive_and_accurate(arithmetic):
    model = Model(derivatives={"x": "x * (1 - x - d * pi * sin(2 * pi * t))"})
    depths = np.array([200.0, 800] if arithmetic == "careful" else [200.0])
    derived, settings = {"least": "lowest(log(x))"}, {"arithmetic": arithmetic}
    results = run(model, {"d": Values(depths)}, {"x": 1}, derived=derived, settings=settings)
    assert words(results.outcome) == ["equilibrium"] * len(depths)
    t = np.linspace(0, 1, 400_001)
    for depth, start, least in zip(depths, results.state_mean.values[:, 0], results.least.values, strict=True):
        exponent = t - depth * np.sin(np.pi * t) ** 2  # 1 / x solves a linear equation.
        close(start, np.expm1(1) / np.trapezoid(np.exp(exponent), t), rtol=1e-7)
        so_far = np.trapezoid(np.exp(exponent[:200_000]), t[:200_000])
        close(least, exponent.min() - np.log(1 / start + so_far), rtol=0, atol=1e-6)


@slow
def test_a_trough_below_the_least_double_is_no_extinction():
    model = Model({"seeds": "x", "x": "0"}, derivatives={"seeds": "-30 * seeds", "x": "seeds + r * x * (1 - x)"})
    results = run(
        model,
        {"r": Phases([-30] * 30 + [30] * 40)},
        {"seeds": 0.1, "x": 0},
        derived={"least": "lowest(log(x + seeds))"},
    )
    assert words(results.outcome) == ["cycle"]
    assert results.least < -890


@slow
def test_the_integrator_gives_no_verdict_of_its_own():
    model = Model(derivatives={"x": "k * (1 + 0.5 * cos(2 * pi * t) - x) + g * x + b * x^2 + sqrt(c)"})
    sets = {"k": [1e3, 1e7, 0, 0, 1], "g": [0, 0, 20, 0, 0], "b": [0, 0, 0, 1, 0], "c": [0, 0, 0, 0, -1]}
    results = run(model, {}, {"x": 1}, table=sets, output={"variables": ["outcome", "decided_by"]})
    assert words(results.outcome) == ["equilibrium", "undecided", "diverged", "diverged", "invalid"]
    assert words(results.decided_by)[1] == "stiff"


@slow
def test_a_set_that_magnifies_errors_is_integrated_more_tightly_or_left_undecided():
    # x - cos(2 pi t) shrinks by e^-(1 + d / pi) and then grows by e^(d / pi), and so does any error in it.
    model = Model(
        derivatives={"x": "-2 * pi * sin(2 * pi * t) - (1 + d * sin(2 * pi * t)) * (x - 2 - cos(2 * pi * t))"}
    )
    output = {"variables": ["outcome", "decided_by", "state_mean", "integration_error"]}
    output["variables"] += ["average", "orbit"]
    sweep = {"output": output, "derived": {"average": "mean(x)"}, "analysis": {"orbit": {"points": 3}}}
    results = run(model, {"d": Values([1, 35, 75])}, {"x": 1}, settings={"max_steps": 2000}, **sweep)
    assert results.outcome.values.tolist() == [Outcome.EQUILIBRIUM, Outcome.EQUILIBRIUM, Outcome.UNDECIDED]
    assert (results.integration_error[:2] <= 1e-8).all()
    close(results.state_mean[:2], 3)
    # What follows the verdict keeps the tighter substeps of the second set, and so stays on its fixed point.
    close(results.average[:2], 2)
    close(results.orbit[1, :, 0], float(results.state_mean[1, 0]), rtol=1e-10)


@slow
def test_the_integrators_error_does_not_choose_the_attractor_on_which_chaos_ends():
    # The exact orbits of the first two have periods 3 and 1, but nearby starts end otherwise.
    sets = {"a": [0.1460270341970769, 0.17689061381677237, 0.1], "beta": [1048.5312498803512, 1068.0938047057457, 1800]}
    rates, output = {"mu": 0.02, "s": 35.84, "g": 100}, {"variables": ["outcome", "decided_by"]}
    results = run(SEIR, rates, START, table=sets, output=output, settings={"max_steps": 3000})
    assert words(results.outcome) == ["undecided", "undecided", "cycle"]
    assert words(results.decided_by)[:2] == ["rounding"] * 2


@slow
@pytest.mark.parametrize("size", [4, 6])  # All the columns go through the flow together, or three at a time.
def test_the_jacobian_of_a_linear_flow_is_its_matrix_exponential(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    rates = {f"x{i}": " + ".join(f"{a} * x{j}" for j, a in enumerate(row)) for i, row in enumerate(matrix)}
    sweep = Sweep(Model(derivatives=rates), {}, dict.fromkeys(rates, 1))
    one = ProblemSets(sweep._plan.details[0].problem, {}, np.zeros(1, np.int64))
    _, columns, exponent = one.batch.monodromy(one.initial, np.array([2.0]))
    close(columns.reshape(size, size).T * 2.0**exponent, expm(2 * matrix), atol=1e-8)


@slow
def test_a_closed_population_is_decided_as_soon_as_it_has_settled():
    model = Model(derivatives={"S": "w * R - b * S * I", "I": "b * S * I - g * I", "R": "g * I - w * R"})
    results = run(model, {"b": Values([40, 80]), "g": 20, "w": 0.5}, {"S": 0.5, "I": 0.001, "R": 0.499})
    susceptible = 20 / results.b.values
    close(results.state_mean, np.transpose([susceptible, (1 - susceptible) / 41, (1 - susceptible) * 40 / 41]))
    assert (results.steps < 100).all()


@slow
def test_a_state_that_is_constant_only_at_first_is_no_first_integral():
    model = Model(derivatives={"x": "0.1 * (1 - x)", "y": "k * max(0, x - 0.9) * (2 - y)"})
    results = run(model, {"k": Values([0.2, 5])}, {"x": 0.1, "y": 1})
    close(results.state_mean, [[1, 2], [1, 2]])
    close(results.multiplier, np.exp([-0.02, -0.1]))


@slow
def test_a_short_season_that_switches_in_time_is_found_and_a_total_is_kept():
    rate = "where(t > 0.3 and t < 0.305, 100, 0) * S"
    model = Model(derivatives={"S": f"w * R - {rate}", "R": f"{rate} - w * R"})
    states = mapsweep.iterate(model, {"w": 0}, {"S": 1, "R": 1e-60}, 2).values[0, 0]
    close(states, [np.exp(-1), 1 - np.exp(-1)])
    results = run(model, {"w": 1}, {"S": 1, "R": 0})
    assert words(results.outcome) == ["equilibrium"]
    close(results.state_mean.sum(), 1, rtol=1e-13)


@slow
def test_time_runs_through_the_period_and_phases_hold_for_a_step():
    model = Model({"n": "n + t"}, derivatives={"x[i]": "i * k * t"}, indices={"i": 2}, period=2, duration=3)
    states = mapsweep.iterate(model, {"k": Phases([1, 1, 10, 10])}, {"x": 0, "n": 0}, 4).values[0, 0]
    close(states, [11 * 18, 22 * 18, 2])


def test_a_set_has_the_same_bits_whatever_its_neighbours():
    values = np.random.default_rng(0).uniform(0, 0.2, 37)
    together = run(SEIR, MEASLES | {"a": Values(values)}, START)
    for some in (values[:1], values[20:25]):
        apart = run(SEIR, MEASLES | {"a": Values(some)}, START)
        for name in apart.data_vars:
            np.testing.assert_array_equal(apart[name], together[name].sel(a=some))


@slow
def test_the_continuous_solution_and_numpy_agree_with_scipy():
    sweep = Sweep(SEIR, MEASLES | {"a": 0.1}, START)
    one = ProblemSets(sweep._plan.details[0].problem, {}, np.zeros(1, np.int64))
    times, states = solution(one, np.array([3]), one.initial.T, 11)
    true = seir_year(one.initial[:, 0], 0.1).sol(np.linspace(0, 1, 11)).T
    close(times, np.linspace(3, 4, 11))
    close(states, true)
    close(one.batch.program.step.evaluate(one.initial, one.batch.at_phase(0))[:, 0], true[-1])


def test_the_last_substeps_leave_little_error_in_a_fast_mode():
    # I follows E within days. With last substeps as long as the others, the median error is near 1e-11.
    a = np.linspace(0.01, 0.2, 12)
    starts, ends = mapsweep.iterate(SEIR, MEASLES | {"a": a}, START, 60, keep=2).values.swapaxes(0, 1)
    true = [seir_year(start, each, longest=0.002).y[:, -1] for start, each in zip(starts, a, strict=True)]
    assert np.median(np.abs(ends / true - 1).max(axis=1)) < 1.5e-12


@slow
def test_an_expression_with_no_value_or_many_turns_leaves_the_other_means_alone():
    model = Model(derivatives={"x": "1 + cos(2 * pi * n * t) - x", "y": "-y"})
    parameters, start = {"n": 400}, {"x": 1, "y": 0}
    alone = run(model, parameters, start, derived={"average": "mean(x)"})
    derived = {"average": "mean(x)", "log_y": "mean(log(y))", "top": "highest(2 * x)"}
    together = run(model, parameters, start, derived=derived)
    assert alone.average == together.average
    close([together.average, together.top], [1, 2 + 2 / np.hypot(1, 800 * np.pi)])
    assert np.isnan(together.log_y)


@slow
def test_the_mean_of_a_forcing_that_touches_zero_as_a_step_begins():
    model = Model(derivatives={"x": "g - x"}, terms={"g": "1 + a * cos(2 * pi * t / 4)"}, period=4)
    results = run(model, {"a": 1}, {"x": 1}, derived={"forcing": "mean(g)", "product": "mean(g * x)"})
    close([results.forcing, results.product], [1, 1 + 0.5 / (1 + np.pi**2 / 4)])


@slow
def test_a_brief_stay_beyond_a_kink_in_the_states_is_found():
    model = Model({"c": "0", "x": "x / 2"}, derivatives={"c": "1", "x": "max(0, 1 - abs(c - a) / w) / w"})
    results = run(model, {"a": Linspace(0.1, 0.9, 23), "w": 0.002}, {"c": 0, "x": 0.1})
    close(results.state_mean[:, 1], 1)


@slow
@pytest.mark.parametrize("switch", ["tanh((x - 0.5) / w)", "max(-1, min(1, (x - 0.5) / w))"])
def test_a_steep_switch_has_its_true_multiplier_or_no_verdict(switch):
    model = Model({"x": "x / 4"}, derivatives={"x": f"1 - 0.5 * {switch} - 0.1 * x"})
    results = run(model, {"w": Values(10.0 ** -np.arange(4, 15))}, {"x": 1})
    is_decided = results.outcome.values != Outcome.UNDECIDED
    assert is_decided[:4].all()
    # As x passes 0.5 its speed falls from 1.45 to 0.45, and so does any small difference in x.
    close(results.multiplier[is_decided], np.exp(-0.1) / 4 * 0.45 / 1.45, rtol=5e-3)


@slow
@pytest.mark.parametrize(
    "rates",
    [
        {"x": "a * (2 * pi * cos(2 * pi * t) + c * sin(2 * pi * t)) - c * x"},  # x tends to a sin(2 pi t)
        {"x": "a * (2 * pi * sin(2 * pi * t) + c * (1 - cos(2 * pi * t))) - c * x"},  # and to a (1 - cos(2 pi t))
        {"x": "v", "v": "a * cos(2 * pi * t) - c * v - 4 * pi^2 * x"},  # at resonance
    ],
)
def test_rounding_in_a_state_that_ends_each_step_at_zero_is_no_cycle(rates):
    sets = {"c": Uniform(0.1, 3), "a": Uniform(0, 2)}
    results = run(Model(derivatives=rates), sets, dict.fromkeys(rates, 1), samples=600, settings={"max_steps": 2000})
    outcomes = words(results.outcome)
    assert set(outcomes) <= {"equilibrium", "undecided"}
    assert outcomes.count("equilibrium") > 300


@slow
def test_an_exponent_that_a_steps_jacobian_cannot_show_is_not_given():
    model = Model(derivatives={"x": "a * (y - x) - b * x + 1", "y": "a * (x - y) - b * y"})
    sets = {"a": [1, 6, 17, 30, 1], "b": [1, 1, 1, 1, 2000]}
    results = run(model, {}, {"x": 0.1, "y": 0}, table=sets, analysis={"spectrum": {}})
    close(results.spectrum[:4], [[-1, -3], [-1, -13], [-1, np.nan], [-1, np.nan]], rtol=1e-6)
    assert results.lyapunov[4] == -np.inf
