"""Lags, matrices and indices against the equations that one would type by hand."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from running.support import command, sweep_file

import mapsweep
from mapsweep import InputError, Linspace, Model, Normal, Phases, Sweep, Uniform
from mapsweep.model.model import update_of
from mapsweep.sweep.sweep import plan_of

RING = {"i": {"count": 3, "wrap": True}}
COMMUNITY = Model(
    {"x[i]": "x[i] * exp(r[i] * (1 - crowd[i]))"},
    {"crowd[i]": "x[i] + sum(where(i == j, 0, a[i, j]) * x[j], j)"},
    indices={"i": 2, "j": 2},
)
BY_HAND = Model({"x1": "x1 * exp(r1 * (1 - (x1 + a1_2 * x2)))", "x2": "x2 * exp(r2 * (1 - (x2 + a2_1 * x1)))"})


@pytest.mark.parametrize(
    ("model", "twin"),
    [
        (
            Model({"N(t+1)": "N(t) * exp(1 - N(t - 2))"}),
            {"N": "N * exp(1 - N_lag2)", "N_lag1": "N", "N_lag2": "N_lag1"},
        ),
        (
            Model({"N": "Nₜ₋₁ + d + N[t-0]"}, {"d": "N[t-1]", "idle": "N(t-9)"}),
            {"N": "N_lag1 + N_lag1 + N", "N_lag1": "N"},
        ),
        (
            Model({"N": "sum(k * N(t-k), k)"}, indices={"k": 2}),
            {"N": "1 * N_lag1 + 2 * N_lag2", "N_lag1": "N", "N_lag2": "N_lag1"},
        ),
        (Model({"x[i]": "x[i](t-1) + x[i, t-1]"}, indices={"i": 1}), {"x1": "x1_lag1 + x1_lag1", "x1_lag1": "x1"}),
        (COMMUNITY, BY_HAND.equations),
        (Model({"x[i]": "x[i-1] - x[i + 1]"}, indices=RING), {"x1": "x3 - x2", "x2": "x1 - x3", "x3": "x2 - x1"}),
        (
            Model({"n[a]": "s[a-1] * n[a-1]", "n[1]": "sum(f * n[a], a)"}, indices={"a": 3}),
            {"n1": "f * n1 + f * n2 + f * n3", "n2": "s1 * n1", "n3": "s2 * n2"},
        ),
        (
            Model({"x[i]": "where(i > 1 and x[i-1] > 0, x[i-1], y)", "y": "x2"}, indices={"i": 2}),
            {"x1": "y", "x2": "where(x1 > 0, x1, y)", "y": "x2"},
        ),
        (
            Model({"u[i, j]": "u[j, i] / sum(u[i, j], i, j)", "u[i, i]": "1"}, indices={"i": 2, "j": 2}),
            {
                "u1_1": "1",
                "u1_2": "u2_1 / (u1_1 + u1_2 + (u2_1 + u2_2))",
                "u2_1": "u1_2 / (u1_1 + u1_2 + (u2_1 + u2_2))",
                "u2_2": "1",
            },
        ),
        (Model.from_matrix(np.array([[0, 2], [1, 0.5]])), {"n1": "2 * n2", "n2": "n1 + 0.5 * n2"}),
        (
            Model.from_matrix([["1 - m", "f * g"], [0, 0]], ["J", "A"], terms={"g": "exp(-A)"}),
            {"J": "(1 - m) * J + f * exp(-A) * A", "A": "0"},
        ),
    ],
)
def test_each_form_is_the_graph_of_its_twin(model, twin):
    for each in (model, pickle.loads(pickle.dumps(model)), eval(repr(model))):
        assert (each.states, update_of(each)) == (tuple(twin), update_of(Model(twin)))
    assert "<math" in model._repr_html_()


@pytest.mark.parametrize(
    ("equations", "indices", "message"),
    [
        ({"N": "N(t+1)"}, {}, r"equations.N: N\[t \+ 1\] is a lead"),
        ({"N": "N(t-1.5)"}, {}, "equations.N: .*whole number"),
        ({"N": "N(t-tau)"}, {}, "whole number, written out"),
        ({"N": "N[2*t]"}, {}, "whole number"),
        ({"N": "K(t-1)"}, {}, "only a state"),
        ({"N": "N(t-1e9)"}, {}, "1,000,000,001; the limit is 200"),
        ({"N": "N(t-1)", "N_lag1": "1"}, {}, "N_lag1, which is taken"),
        ({"x[i]": "x[i+1]"}, {"i": 3}, r"equations.x\[i\]: x\[i \+ 1\] is out of range where i = 3"),
        ({"x[i]": "x[0]"}, {"i": 3}, "count from 1 to 3"),
        ({"x[i]": "x[i / 2]"}, {"i": 3}, "entry 0.5"),
        ({"x[i]": "1", "x[4]": "1"}, {"i": 3}, r"x\[4\]: 4 is out of range"),
        ({"x[i]": "x[j]"}, {"i": 3, "j": 3}, "index j has no value"),
        ({"x[i]": "sum(x[j], j)"}, {"i": 3}, "'j' is not an index"),
        ({"x[i]": "sum(x[j], j)"}, {"i": 3, "j": 4}, "out of range where j = 4"),
        ({"x[i]": "sum(x)"}, {"i": 3}, r"sum\(x\[j\], j\)"),
        ({"x[i]": "2 * x"}, {"i": 3}, r"write x\[i\]"),
        ({"x[i]": "x[i, i]"}, {"i": 3}, "as many indices"),
        ({"x[i]": "a[i] * a[i, i]"}, {"i": 3}, "of its indices here"),
        ({"x[i]": "r[i] + r1"}, {"i": 3}, r"r1 is also the name of r\[1\]"),
        ({"x[i+1]": "1"}, {"i": 3}, "an index or a whole number"),
        ({"x[1]": "x[2]", "x[3]": "1"}, {}, r"x\[2\] is used, but no key"),
        ({"u[i, 1]": "1", "u[1, i]": "2"}, {"i": 2}, "gives u1_1 too"),
        ({"x[i]": "1"}, {"i": 2.5}, "indices.i: expected a whole number"),
        ({"x[i]": "1"}, {"i": {"count": 2, "wrap": "yes"}}, "true or false"),
        ({"x[i]": "1"}, {"i": 5000}, "1 to 200 equations"),
        ({"x": "sum(x * i * j * k, i, j, k)"}, dict.fromkeys("ijk", 10_000), "about [0-9,]{17} operations"),
        ({"x[i]": "sum(sum(x[k] * i * j, k), j)"}, dict.fromkeys("ijk", 200), "the limit is 20,000"),
    ],
)
def test_a_mistake_names_its_place(equations, indices, message):
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        Model(equations, indices=indices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.slow
def test_a_community_has_the_draws_and_bits_of_its_twin(tmp_path):
    shared = {"samples": 300, "settings": {"max_steps": 2000}}
    derived = {"total": "sum(w[i] * state_mean_x[i], i)", "pair": "a[1, 2] * a_2_1 * r1"}
    values = {"r": Uniform(0.5, 2.4), "a": Normal(0.2, 0.1), "w": [1, 10]}
    found = mapsweep.run(Sweep(COMMUNITY, values, {"x": 0.5, "x[2]": 0.7}, derived=derived, **shared), tmp_path / "s")
    singles = {name: values[name[0]] for name in BY_HAND.parameters}
    twin = mapsweep.run(Sweep(BY_HAND, singles, {"x1": 0.5, "x2": 0.7}, **shared))
    for name in ("outcome", "state_mean", "lyapunov", "steps"):
        assert found[name].values.tobytes() == twin[name].values.tobytes()
    assert (found.a.dims, found.r.dims, found.j.values.tolist()) == (("sample", "i", "j"), ("sample", "i"), [1, 2])
    np.testing.assert_array_equal(found.a.sel(i=2, j=1), twin.a2_1)
    np.testing.assert_array_equal(found.total, twin.state_mean[:, 0] + 10 * twin.state_mean[:, 1])
    np.testing.assert_array_equal(found.pair, twin.a1_2 * twin.a2_1 * twin.r1)
    assert '"x[i]"' in found.attrs["sweep"]
    xr.testing.assert_equal(mapsweep.run(tmp_path / "s", tmp_path / "again", chunk_size=7), found.load())

    mapsweep.export(found, tmp_path / "sets.csv")
    again = mapsweep.run(
        Sweep(COMMUNITY, {}, {"x": 0.5, "x[2]": 0.7}, table=tmp_path / "sets.csv", settings=shared["settings"])
    )
    xr.testing.assert_equal(again.state_mean, found.state_mean)
    mapsweep.report(tmp_path / "s", tmp_path / "r.html")
    assert "∑" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    "entries",
    [
        {"a": [[1, 0.2], [0.4, 1]]},
        {"a": np.array([[1, 0.2], [0.4, 1]])},
        {"a": "0.2 * i"},
        {"a": 0.2, "a[2, 1]": 0.4},
        {"a[1, j]": [9, 0.2], "a[2, j]": "2 * a[1, 2]"},
        {"a[j, i]": "b[j] / 5", "b": [1, 2]},
        {"a": "a.csv"},
        {"a": 0.4, "a1_2": 0.2},
    ],
)
def test_ways_to_give_an_indexed_parameter(entries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text('"","x","y"\n"x",1,0.2\n"y",0.4,1\n')
    found = mapsweep.run(Sweep(COMMUNITY, {"r": Linspace(1, 1.5, 2)} | entries, {"x": [0.5, 0.6]}))
    assert found.state_mean.dims == ("r", "state")
    np.testing.assert_allclose(found.state_mean, [np.linalg.solve([[1, 0.2], [0.4, 1]], [1, 1])] * 2, rtol=1e-12)


@pytest.mark.parametrize(
    ("parameters", "initial", "message"),
    [
        ({"r": 1}, {"x": 1}, r"parameters.a: the model uses a\[i, j\]"),
        ({"r": [1, 2, 3], "a": 0}, {"x": 1}, "parameters.r: expected 2 entries"),
        ({"r": 1, "a": [[1, 2], [3]]}, {"x": 1}, "parameters.a: expected 2 by 2"),
        ({"r": 1, "a": [1, 2]}, {"x": 1}, "parameters.a: expected 2 by 2"),
        ({"r": 1, "r[3]": 1, "a": 0}, {"x": 1}, r"parameters.r\[3\]: 3 is out of range"),
        ({"r": "j", "a": 0}, {"x": 1}, "parameters.r: the index j has no value"),
        ({"r": "s(t-1)", "s": 1, "a": 0}, {"x": 1}, "only a state"),
        ({"r": 1, "a": "absent.csv"}, {"x": 1}, "parameters.a, absent.csv: there is no such file"),
        ({"r": 1, "a": 0, "b[i]": 1}, {"x": 1}, r"parameters.b\[i\]: neither"),
        ({"r": 1, "a": 0, "i": 1}, {"x": 1}, "is an index"),
        ({"r": 1, "a": 0}, {}, "initial.x: it is missing"),
        ({"r": 1, "a": 0}, {"x[1]": 1}, "initial.x2: it is missing"),
    ],
)
def test_a_mistake_in_an_indexed_entry(parameters, initial, message):
    with pytest.raises(InputError, match=message):
        Sweep(COMMUNITY, parameters, initial)


@pytest.mark.slow
def test_an_indexed_name_in_cases_forcing_thresholds_and_analyses():
    forced = {"r": Phases([Uniform(0.5, 1), "i / 2"]), "a": Uniform(0, 0.3)}
    analysis = {"sensitivity": {"of": ["state_mean_x1"]}}
    found = mapsweep.run(Sweep(COMMUNITY, forced, {"x": Uniform(0.5, 1)}, samples=50, analysis=analysis))
    assert (found.r.dims, found.initial_x.dims) == (("sample", "i", "phase"), ("sample", "i"))
    assert found.r.values[0, :, 1].tolist() == [0.5, 1]
    assert list(mapsweep.summary(found).to_dataframe("sensitivity").parameter) == ["r", "a", "initial_x"]

    cases = {"apart": {}, "joined": {"parameters.a": [[0, 0.5], [0.5, 0]]}}
    analysis = {"equilibrium": {"guess": {"x": 1}}, "starts": {"box": {"x": [0.1, 2]}, "count": 2}}
    sweep = Sweep(COMMUNITY, {"r": 1, "a": 0}, {"x": 0.5}, cases=cases, analysis=analysis)
    np.testing.assert_allclose(mapsweep.threshold(sweep, "r", (1, 3), "equilibrium_multiplier - 1"), 2, rtol=1e-12)
    assert mapsweep.run(sweep).basin_share.values.tolist() == [1, 1]


def test_iterate_takes_entries_after_an_axis_for_the_sets():
    r, a = np.array([[1, 2], [0.5, 1], [2, 2.5]]), np.array([[0, 0.2], [0.4, 0]])
    found = mapsweep.iterate(COMMUNITY, {"r": r, "a": a}, {"x": [0.5, 0.25]}, steps=1)
    x = np.array([0.5, 0.25])
    np.testing.assert_allclose(found[:, 0], x * np.exp(r * (1 - x - a @ x)), rtol=1e-15)


def test_lags_start_with_their_state_and_are_no_part_of_the_population():
    model = Model({"N": "N + N(t-2)"})
    assert mapsweep.iterate(model, {}, {"N": 3, "N_lag1": 5}, steps=1).values.ravel().tolist() == [6, 3, 5]
    delayed = Model({"N": "N * exp(r * (1 - N(t-1) / K))"})
    sweep = Sweep(
        delayed,
        {"r": 0.5, "K": Phases([1, 2])},
        {"N": Linspace(1, 2, 2)},
        analysis={"response": {}, "orbit": {"points": 1, "discard": 0}},
    )
    found = mapsweep.run(sweep)
    assert found.orbit.values.ravel().tolist() == [1, 1, 2, 2]
    assert found.attrs["sweep"].count("N(t-1)") == 1


def test_seasonal_matrices_take_turns():
    matrices = np.random.default_rng(0).random((5, 2, 2)) * (np.arange(5) > 0)[:, None, None] + np.eye(2)
    state = np.ones(2)
    for step in range(12):
        state = matrices[step % 5] @ state
    for period in (None, 10):
        found = mapsweep.iterate(Model.from_matrix(matrices, period=period), steps=12)
        np.testing.assert_allclose(found.values.ravel(), state, rtol=1e-14)


def test_check_prints_what_a_matrix_became_and_the_store_needs_no_file(capsys, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "m.csv").write_text("stage;young;old\nyoung;0;f\nold;0,25;0,5\n")
    sweep = sweep_file(tmp_path, '[model]\nmatrix = "data/m.csv"\n[parameters]\nf = { values = [1.9, 2.1] }')
    lines = [" ".join(line.split()) for line in command(capsys, "check", sweep, "--no-estimate")[1].splitlines()]
    assert lines[1:3] == ["model young' = f * old", "old' = 0.25 * young + 0.5 * old"]
    mapsweep.run(sweep, tmp_path / "s")
    (tmp_path / "data" / "m.csv").unlink()
    assert mapsweep.run(tmp_path / "s", tmp_path / "again").outcome.values.tolist() == [1, 6]


def test_phases_from_a_column_and_from_a_table(tmp_path):
    (tmp_path / "rain.csv").write_text("Rainfall, 2024\n\nmonth;K\nJan;1,5\nFeb;2\nMar;1\n")
    text = 'model.name = "ricker"\nparameters.r = { values = [0.5, 1] }\n'
    text += 'parameters.K = { phases = { file = "rain.csv", column = "K" } }'
    found = mapsweep.run(sweep_file(tmp_path, text + '\n[output]\nvariables = ["K", "state_mean"]'))
    typed = mapsweep.run(Sweep("ricker", {"r": mapsweep.Values([0.5, 1]), "K": Phases([1.5, 2, 1])}))
    xr.testing.assert_equal(found.state_mean, typed.state_mean)
    mapsweep.export(found, tmp_path / "sets.csv")
    rows = mapsweep.run(Sweep("ricker", table=tmp_path / "sets.csv", derived={"second": "K_1"}), tmp_path / "s")
    assert rows.state_mean.values.tobytes() == typed.state_mean.values.tobytes()
    assert (rows.K.dims, rows.second.values.tolist()) == (("sample", "phase"), [2, 2])
    xr.testing.assert_equal(mapsweep.run(tmp_path / "s", tmp_path / "again"), rows.load())
    for columns, message in {("K_0", "K_2"): "no column K_1", ("K_1", "K_2"): "count from 0"}.items():
        with pytest.raises(InputError, match=message):
            Sweep("ricker", table={"r": [1]} | {name: [1] for name in columns})
    with pytest.raises(InputError, match="column K_1: the model needs K > 0"):
        Sweep("ricker", table={"r": [1], "K_0": [1], "K_1": [-1]})


def test_new_functions_names_stay_free_for_parameters():
    model = Model({"x": "floor(x + floor) * sign + sum + clip(x, round, 9)"})
    values = {"floor": 1.5, "sign": 10, "sum": math.pi, "round": 2}
    assert mapsweep.iterate(model, values, {"x": 1}, steps=1).item() == 20 + math.pi + 2


@pytest.mark.parametrize("key", ["N[t]", "N(t)", "N[t + 2]", "N[i, t]", "N[i](t)"])
def test_a_key_at_another_time_than_the_next_is_explained(key):
    with pytest.raises(InputError, match=r'is not the next step.*N = "r \* N"'):
        Model({key: "N[t-1]"})


@pytest.mark.parametrize("given", ["r = { uniform = [1, 1.5] }", 'r = { uniform = [1, 1.5] }\n"r[1]" = 0.7'])
def test_an_entry_goes_by_either_name_in_set_where_and_threshold(given, tmp_path):
    text = 'samples = 8\nmodel.indices.i = 2\nmodel.equations."x[i]" = "x[i] * exp(r[i] - x[i])"\ninitial.x = 1\n'
    sweep = sweep_file(tmp_path, f"{text}[parameters]\n{given}")
    first = mapsweep.run(sweep, tmp_path / "first")
    for name in ("r1", "r_1"):
        found = mapsweep.run(tmp_path / "first", where=f"{name[:-1]}2 > 1.2", overrides=[f"{name}=0.25"])
        assert found.sizes["sample"] == (first.r.sel(i=2) > 1.2).sum()
        np.testing.assert_allclose(found.state_mean.sel(state="x1"), 0.25)
        np.testing.assert_allclose(mapsweep.threshold(sweep, name, (0.1, 1), "state_mean_x1 - 0.5"), 0.5)


def test_a_matrix_from_a_file_says_what_was_read(tmp_path):
    (path := tmp_path / "stages.csv").write_text("young,old\n0,2\n0.3,0.9\n")
    (remark,) = plan_of(Sweep(Model.from_matrix(path))).remarks
    assert "stages.csv" in remark and "4 values from 0 to 2" in remark
