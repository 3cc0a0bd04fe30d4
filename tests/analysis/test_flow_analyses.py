"""The analyses of a flow, against those of the map that it is equal to."""

import numpy as np
import pytest
from analysis.flow_models import FIT, HARVEST, HARVESTED_MAP, LOGISTIC, close, run

import mapsweep
from mapsweep import Linspace, Model, Sweep, Uniform, Values
from mapsweep.reporting.export.curves import curves

slow = pytest.mark.slow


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
