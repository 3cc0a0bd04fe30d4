"""Models with derivatives, against closed forms, SciPy's DOP853 and the maps that some flows are equal to."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import mapsweep
from mapsweep import InputError, Linspace, Model, Phases, Sweep, Uniform, Values
from mapsweep.analysis.dynamics.solution import solution
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.reporting.export.curves import curves

slow = pytest.mark.slow
LOGISTIC = {"x": "r * x * (1 - x / K)"}
HARVEST = {"x": "(1 - h) * x"}
HARVESTED_MAP = {"x": "(1 - h) * K * x / (x + (K - x) * exp(-r * T))"}
SEIR = Model(
    derivatives={"S": "mu - b * S * I - mu * S", "E": "b * S * I - (mu + s) * E", "I": "s * E - (mu + g) * I"},
    terms={"b": "beta * (1 + a * cos(2 * pi * t))"},
)
MEASLES, START = {"mu": 0.02, "beta": 1800, "s": 35.84, "g": 100}, {"S": 0.06, "E": 1e-3, "I": 1e-3}
FIT = {
    "data": {"step": [1, 2, 4, 7], "count": [1.2, 1.4, 1.3, 1.5]},
    "time": "step",
    "start": 0,
    "observed": {"count": {"normal": ["x", 0.1]}},
}


def run(model, parameters, initial, **sweep):
    return mapsweep.run(Sweep(model, parameters, initial, **sweep), workers=1, progress=False)


def words(array):
    return [array.attrs["flag_meanings"].split()[code] for code in array.values.ravel()]


def close(found, true, rtol=1e-8, atol=0):
    np.testing.assert_allclose(found, true, rtol=rtol, atol=atol)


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


@slow
def test_each_analysis_gives_for_a_flow_what_it_gives_for_the_equal_map():
    parameters = {"r": Values([0.8, 2]), "K": "K0 * (1 + e * (-1)^t)", "K0": 3, "e": 0.2, "h": 0.4, "T": 1.5}
    analysis = {
        "response": {},
        "equilibrium": {},
        "spectrum": {},
        "invasion": {},
        "orbit": {"points": 4},
        "starts": {"box": {"x": [0.1, 5]}},
        "signature": {"strengths": ["e"]},
        "elasticity": {"of": ["state_mean_x", "multiplier"]},
        "branch": {"parameter": "h", "range": [0.1, 0.99]},
        "ramp": {"parameter": "T", "range": [1, 2], "points": 3},
    }
    models = Model(HARVEST, derivatives=LOGISTIC, duration="T", period=2), Model(HARVESTED_MAP, period=2)
    flow, exact = (run(model, parameters, {"x": 1}, analysis=analysis) for model in models)
    for name in set(exact.data_vars) - {"steps"}:
        np.testing.assert_allclose(flow[name], exact[name], rtol=1e-6, atol=1e-8, err_msg=name)


@slow
def test_a_noise_holds_for_a_step():
    sweep = {
        "noise": {"r": {"normal": [0.5, 0.4]}},
        "analysis": {"viability": {"steps": 30, "replicates": 64, "threshold": 0.2}},
    }
    models = Model(HARVEST, derivatives=LOGISTIC, duration="T"), Model(HARVESTED_MAP)
    flow, exact = (run(model, {"K": 3, "h": 0.5, "T": 1.5}, {"x": 1}, **sweep) for model in models)
    assert 0 < exact.extinction_risk.max() < 1
    for name in set(exact.data_vars) - {"steps"}:
        np.testing.assert_allclose(flow[name], exact[name], rtol=1e-6, err_msg=name)


@slow
def test_the_stationary_distribution_and_sobol_indices_of_a_flow_are_those_of_the_equal_map():
    models = Model(HARVEST, derivatives=LOGISTIC, duration="T"), Model(HARVESTED_MAP)
    sweep = {"noise": {"r": {"normal": [1, 0.3]}}, "analysis": {"stationary": {"steps": 2000}}}
    flow, exact = (run(model, {"K": 3, "h": 0.5, "T": 1.5}, {"x": 1}, **sweep) for model in models)
    for name in set(exact.data_vars) - {"steps"}:
        np.testing.assert_allclose(flow[name], exact[name], rtol=1e-6, atol=1e-8, err_msg=name)

    parameters = {"r": Uniform(1, 2), "K": Uniform(1, 3), "h": 0.4, "T": 1.5}
    sweep = {"samples": 64, "analysis": {"sensitivity": {"of": ["state_mean_x"]}}}
    flow, exact = (mapsweep.summary(run(model, parameters, {"x": 1}, **sweep)) for model in models)
    assert "state_mean_x" in str(exact)
    assert str(flow).partition("state_mean_x")[2] == str(exact).partition("state_mean_x")[2]


@slow
def test_a_flow_has_its_error_and_its_solution_beside_a_first_case_that_is_a_map():
    cases = {"map": {}, "flow": {"model": Model(HARVEST, derivatives=LOGISTIC, duration="T")}}
    results = run(Model(HARVESTED_MAP), {"r": 5, "K": 3, "h": 0.4, "T": 1.5}, {"x": 1}, cases=cases)
    of_map, of_flow = results.integration_error.values
    assert of_map == 0 < of_flow < 1e-8
    for case, label in (("map", "step"), ("flow", "time")):
        assert mapsweep.plot(results, kind="series", select={"case": case}, steps=3).axes[0].get_xlabel() == label


@slow
def test_a_store_of_maps_can_gain_a_flow(tmp_path):
    cases = {"map": {}, "flow": {"model": Model(HARVEST, derivatives=LOGISTIC, duration="T")}}
    for some in ({"map": {}}, cases):
        sweep = Sweep(Model(HARVESTED_MAP), {"r": 5, "K": 3, "h": 0.4, "T": 1.5}, {"x": 1}, cases=some)
        results = mapsweep.run(sweep, tmp_path / "both.zarr", workers=1, progress=False)
    of_map, of_flow = results.integration_error.values
    assert of_map == 0 < of_flow < 1e-8


@slow
def test_a_fit_to_a_flow_has_the_likelihood_of_the_equal_map():
    fit = FIT | {"step": 1}
    parameters = {"r": Values([0.5, 1]), "K": 3, "h": 0.4, "T": 1.5}
    models = Model(HARVEST, derivatives=LOGISTIC, duration="T"), Model(HARVESTED_MAP)
    flow, exact = (run(model, parameters, {"x": 1}, analysis={"fit": fit}) for model in models)
    close(flow.log_likelihood, exact.log_likelihood, rtol=1e-7)


@slow
def test_the_curve_of_extinction_in_two_parameters():
    model, analysis = Model(HARVEST, derivatives=LOGISTIC), {"branch": {"parameter": "h", "range": [0.05, 0.95]}}
    table = curves(
        run(model, {"r": Linspace(0.5, 2, 3), "h": Values([0.1, 0.2]), "K": 1}, {"x": 1}, analysis=analysis), "h", "r"
    )
    assert len(table) > 5
    close(table.h, -np.expm1(-table.r), rtol=1e-7)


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
def test_an_exponent_that_a_steps_jacobian_cannot_show_is_not_given():
    model = Model(derivatives={"x": "a * (y - x) - b * x + 1", "y": "a * (x - y) - b * y"})
    sets = {"a": [1, 6, 17, 30, 1], "b": [1, 1, 1, 1, 2000]}
    results = run(model, {}, {"x": 0.1, "y": 0}, table=sets, analysis={"spectrum": {}})
    close(results.spectrum[:4], [[-1, -3], [-1, -13], [-1, np.nan], [-1, np.nan]], rtol=1e-6)
    assert results.lyapunov[4] == -np.inf


@pytest.mark.parametrize(
    ("rate", "model"),
    [
        ("cos(2 * pi * t / r) - x", {"duration": "r"}),
        ("cos(2 * pi * t) - x", {"duration": 0.25, "period": 4}),
        ("cos(2 * pi * (t % r)) - x", {"duration": "r"}),
        ("sin(pi * t)^2 + abs(sin(pi * t)) - x", {}),
        ("where(t >= 0 and t < 0.3, sin(pi * t / 0.3), 0) - x", {}),
        ("where(t > 300 and t <= 365, r, 0) - x", {"duration": 365}),
        ("where(t < 0.6, 1, 0) - x", {"duration": "r"}),  # The season fills the whole step in the first set.
        ("t * (1 - t) + exp(-(t - 0.5)^2 / 0.01) + exp(-5 * t) + min(t, 1 - t) - x", {}),
        ("r * t - x", {"equations": {"x": "x / 2"}}),
        ("(1 + x) / abs(x) - x * abs(x) + r / abs(r)", {}),
    ],
)
def test_sound_derivatives_are_not_refused(rate, model):
    sweep = Sweep(Model(derivatives={"x": f"r + {rate}"}, **model), {"r": Values([0.5, 1.3])}, {"x": 1})
    assert sweep._plan.details[0].problem.model.states == ("x",)


def test_only_a_flow_stores_its_tolerance_and_its_error():
    assert "integration_" not in str(
        Sweep(Model(HARVESTED_MAP), dict.fromkeys("rKhT", 0.5), {"x": 1})._plan.spec.as_json()
    )
    assert Sweep(SEIR, MEASLES | {"a": 0}, START)._plan.spec.shared.settings["integration_tolerance"] == 1e-8
    assert repr(pickle.loads(pickle.dumps(SEIR))) == repr(SEIR)
    assert DecidedBy.STIFF == DecidedBy.ROUNDING + 1


@pytest.mark.parametrize(
    ("model", "sweep", "message"),
    [
        ({"derivatives": {"x": "where(x > 1, -r, r)"}}, {}, "derivatives.x: it can jump as x changes"),
        ({"derivatives": {"x": "r - x(t-1)"}}, {}, "cannot have lags"),
        ({"derivatives": {"x": "poisson(r) - x"}}, {}, "cannot draw"),
        ({"derivatives": {"x": "r - x"}, "duration": 0}, {}, "duration: it must be above 0"),
        ({"derivatives": {"x": "r - x"}, "duration": "x"}, {}, "cannot use x"),
        ({"equations": {"x": "r * x"}, "duration": 2}, {}, "has no derivatives"),
        ({"derivatives": {"x": "-x"}, "duration": "r"}, {"parameters": {"r": Phases([1, 2])}}, "and r is not"),
        ({"derivatives": {"x": "r - x"}}, {"parameters": {"r": "cos(2 * pi * t)"}}, r"define it in \[model.terms\]"),
        ({"derivatives": {"x": "r - x"}}, {"analysis": {"stages": {}}}, "analysis.stages"),
        ({"derivatives": {"x": "r * cos(2 * pi * t) - x"}}, {"analysis": {"response": {}}}, "derivatives use t"),
        ({"derivatives": {"x": "r - x"}}, {"analysis": {"elasticity": {"of": ["sd(x)"]}}}, "of a flow"),
        ({"derivatives": {"x": "r - x"}}, {"settings": {"integration_tolerance": 0}}, "at least 1e-13"),
        ({"derivatives": {"x": "where(u < r, x, -x)"}}, {"noise": {"u": {"uniform": [0, 2]}}}, "the noise u"),
        ({"derivatives": {"x": "r - 2 * (x - 1) / abs(x - 1)"}}, {}, "it can jump as x changes"),
        ({"derivatives": {"x": "r - abs(x) / (3 * x)"}}, {}, "it can jump as x changes"),
        ({"derivatives": {"x": "where(t < u, r, 0) - x"}, "equations": {"u": "x"}}, {}, "depends on the state u"),
        ({"derivatives": {"x": "r + cos(2 * pi * t / 3) - x"}}, {}, r"x: 'cos\(2 \* pi \* t / 3\)' would be cut off"),
        ({"derivatives": {"x": "sin(2 * pi * t) - x"}, "duration": "r / 2"}, {}, r"write \(t % \(r / 2\)\)"),
        ({"derivatives": {"x": "where(t < 182, r, 0) - x"}}, {}, "'t < 182' is always true"),
        ({"derivatives": {"x": "r + 0.01 * t - x"}}, {}, "is a trend"),
        ({"derivatives": {"x": "r + t / 100 + cos(2 * pi * t) - x"}, "equations": {"x": "x / 2"}}, {}, "is a trend"),
        ({"derivatives": {"x": "r - x"}, "duration": 0.5}, {"analysis": {"fit": FIT}}, "give `step`"),
    ],
)
def test_refusals(model, sweep, message):
    with pytest.raises(InputError, match=message):
        Sweep(model, **{"parameters": {"r": 1}, "initial": {"x": 1}} | sweep)
