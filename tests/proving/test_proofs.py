"""[analysis.proof] as a user meets it, with maps that are built to draw a false proof from it."""

import numpy as np
import pytest

import mapsweep
from benchmarks import proofs as benchmark
from mapsweep import InputError, Model, Sweep

BOX = [0.01, 100]
RICKER = {"x": "x * exp(r * (1 - x))"}
COUNTEREXAMPLE = {"gamma": 0.9, "sigma": 0.15, "c1": 0.9, "c2": 0.65}
slow = pytest.mark.slow  # The search takes some 20 s to compile.


def run(model, parameters, box, start=1, budget=100_000, **others):
    model = model if isinstance(model, Model) else Model(model)
    box = box if isinstance(box, dict) else {state: box for state in model.states if "_lag" not in state}
    initial = start if isinstance(start, dict) else dict.fromkeys(box, start)
    analysis = {"proof": {"box": box, "budget": budget}} | others.pop("analysis", {})
    return mapsweep.run(Sweep(model, parameters=parameters, initial=initial, analysis=analysis, **others), workers=1)


def verdicts(results):
    return np.array(results.proof.flag_meanings.split())[results.proof.values.ravel()].tolist()


@slow
def test_the_ricker_map_is_globally_stable_up_to_its_flip():
    results = run(RICKER, {"r": {"values": [-0.5, 0.5, 1.9, 2.2, 3]}}, [0.01, 0.9], start=0.5)
    assert verdicts(results) == ["proved"] * 3 + ["not_applicable"] * 2
    assert np.isnan(results.proof_counterexample).all()
    assert (results.proof_steps.values.ravel() > 0).tolist() == [True] * 3 + [False] * 2


@slow
def test_a_spent_budget_leaves_the_question_open():
    for budget in (1, 5, 30):
        results = run(RICKER, {"r": 1.9}, BOX, start=0.5, budget=budget)
        assert verdicts(results) == ["open"]
        assert results.proof_steps.item() <= budget


@slow
def test_a_box_with_a_repelling_point_or_an_escape_is_doubted():
    assert verdicts(run(RICKER, {"r": 1.5}, [0, 10], start=0.5)) == ["doubted"]
    results = run(RICKER, {"r": -0.5}, [0.01, "1 + 1e-9"], start=0.5)
    assert verdicts(results) == ["doubted"]
    assert 1 <= results.proof_counterexample.item() <= 1 + 1e-9


@slow
def test_a_box_that_crosses_an_allee_threshold_by_a_hair_is_refuted():
    """The fixed points are 0, 1/2 and 2."""
    results = run({"x": "2.5 * x^2 / (1 + x^2)"}, {"d": {"values": [-1e-9, 0, 1e-9]}}, ["0.5 + d", 100])
    assert verdicts(results)[::2] == ["refuted", "proved"]
    assert verdicts(results)[1] in ("doubted", "open")
    assert 0.5 - 1e-9 <= results.proof_counterexample.values.ravel()[0] < 0.5


@slow
def test_nothing_is_proved_just_past_a_fold():
    """A 4-cycle is born at phi = 27.800988."""
    parameters = COUNTEREXAMPLE | {"phi": {"values": [20, 27.80099, 27.801, 27.81, 30]}}
    start = {"x": 1.2, "y": 1.1, "z": 1.1}
    found = verdicts(run(mapsweep.catalogue("three-stage"), parameters, BOX, start=start, budget=300_000))
    assert (found[0], found[-1]) == ("proved", "refuted")
    assert "proved" not in found[1:]


@slow
@pytest.mark.parametrize(
    "equation",
    [
        "where(abs(x - 37.3) < 5e-7, 37.3, 0.5 * x + 1)",  # a second basin, 1e-6 wide
        "0.5 * x + 1 + (36.3 - 0.5 * x) * exp(-((x - 37.3) / 1e-6)^2)",  # the same, smooth
        "where(x == 37.25, x, 0.5 * x + 1)",  # a single point
        "where(x <= 2, 0.5 * x + 1, 2.000000001)",  # a jump at the attractor
        "0.5 * x + 1 + 1e-30 / (x - 37.25)",  # a pole
        "0.5 * x + 1 + 0 * log(abs(x - 37.25) - 1e-9)",  # a gap in the domain
        "0.5 * x + 1 + 0 * atan2(x, 2)",  # no enclosure
    ],
)
def test_a_flaw_that_no_start_would_find_is_not_proved_away(equation):
    assert verdicts(run({"x": equation}, {}, BOX)) != ["proved"]


@slow
def test_extinction_must_be_exact():
    results = run({"x": "0.5 * x / (1 + x) + a - b"}, {"a": "0.1 + 1e-25", "b": 0.1}, [0, 100])
    assert (results.outcome.item(), verdicts(results)) == (1, ["open"])


@slow
def test_extinction_must_hold_at_every_phase():
    results = run({"x": "b * (x + 1)"}, {"b": {"phases": ["exp(-800)", 0]}}, BOX)
    assert (results.outcome.item(), verdicts(results)) == (1, ["open"])


@slow
def test_an_attractor_that_rounding_has_moved_is_not_proved():
    """In doubles y + 1 - y is 0, so that x goes to 2 and not to 8."""
    equations = {"x": "0.5 * x + 1 + 3 * (y + 1 - y)", "y": "0.5 * y + 1e17"}
    results = run(equations, {}, {"x": [0, 1e11], "y": [1e16, 1e18]}, settings={"arithmetic": "plain"})
    assert verdicts(results) == ["open"]


@slow
def test_a_cycle_is_not_its_own_rival():
    """P dies out, and H has one 2-cycle, whose two points at phase 0 are far apart. z is a small difference."""
    equations = {"H": "H * exp(r * (1 - H) - P)", "P": "0.1 * H * (1 - exp(-P))", "z": "H + H(t-1) - 1.99999999999"}
    box, start = {"H": [0.2, 2], "P": [0.01, 0.1], "z": [-1, 1]}, {"H": 1.5, "P": 0.1, "z": 1}
    model, parameters = Model(equations, population=["P"]), {"r": {"uniform": [2.05, 2.5]}}
    found = verdicts(run(model, parameters, box, start, budget=4000, samples=30))
    assert "doubted" in found
    assert not {"proved", "refuted"} & set(found)


@slow
def test_no_set_with_two_attractors_is_proved():
    model, parameters = benchmark.TABLE["ricker, large phi"]
    parameters = parameters | {"gamma": {"uniform": [0.5, 1]}, "sigma": {"uniform": [0, 0.3]}}
    starts = {"starts": {"count": 200, "scale": "log", "box": dict.fromkeys("xyz", BOX)}}
    results = run(model, parameters, BOX, samples=300, budget=30_000, analysis=starts)
    found, differ = np.array(verdicts(results)), results.starts_agreement.values == 2
    assert "proved" not in found[differ]
    assert (found[differ] == "refuted").sum() > 5
    assert (found == "proved").sum() > 10


@slow
@pytest.mark.parametrize(
    ("name", "samples", "target"),
    [
        *((name, 150, 0.88 if name == "ricker, large phi" else 0.95) for name in benchmark.TABLE),
        *((name, 200, 0.99) for name in benchmark.THEOREMS),
        *((name, 40, 0.85) for name in ("Ricker, period 12", "delayed Ricker", "seasonal breeding")),
    ],
)
def test_the_share_that_is_proved(name, samples, target):
    counts = benchmark.shares(*(benchmark.TABLE | benchmark.THEOREMS | benchmark.OTHERS)[name], samples)["stable"]
    assert counts["proved"] >= target * sum(counts.values())


@slow
def test_results_do_not_depend_on_the_chunks_and_a_follow_up_gives_them_too(tmp_path):
    parameters = {"r": {"phases": [{"uniform": [-1, 3]}] * 2}}
    sweep = {"parameters": parameters, "initial": {"x": 0.5}, "samples": 60}
    proof = {"proof": {"box": {"x": BOX}, "budget": 2000}}
    whole, cut = (mapsweep.run(Sweep(Model(RICKER), **sweep, analysis=proof), chunk_size=size) for size in (60, 7))
    assert {"proved", "refuted", "not_applicable"} <= set(verdicts(whole))
    mapsweep.run(Sweep(Model(RICKER), **sweep), tmp_path / "first.zarr")
    table = "analysis.proof={box={x=[0.01, 100]}, budget=2000}"
    later = mapsweep.run(tmp_path / "first.zarr", where="outcome != extinct", overrides=[table])
    for name in ("proof", "proof_steps", "proof_counterexample"):
        np.testing.assert_array_equal(whole[name], cut[name])
        np.testing.assert_array_equal(whole[name][whole.outcome != 1], later[name])


@pytest.mark.parametrize(
    ("equations", "box", "message"),
    [
        ({"x": "y / 2", "y": "x"}, {"x": BOX}, "analysis.proof.box: it has no bounds for y"),
        ({"x": "x / 2"}, {"x": BOX, "q": BOX}, "analysis.proof.box.q: the model has no state"),
        ({"x": "x / 2"}, {"x": [2, 1]}, "analysis.proof.box.x: the range is reversed"),
        ({"x": "sqrt(x)"}, {"x": [-1, 2]}, "leaves the model's domain: at the corner where x is lowest"),
        ({"x": "1 + 1 / x"}, {"x": [0, 2]}, "leaves the model's domain"),
        ({"x": "poisson(x / 2)"}, {"x": BOX}, "without noise or draws"),
        ({"x": "x / 2 + x(t-20) / 3"}, {"x": BOX}, "21 states, with its lags, and a proof takes at most 16"),
    ],
)
def test_a_bad_box_or_model_is_refused(equations, box, message):
    with pytest.raises(InputError, match=message):
        run(equations, {}, box, start=dict.fromkeys(equations, 1))


def test_a_flow_is_refused():
    with pytest.raises(InputError, match="derivatives are integrated"):
        run(Model(derivatives={"x": "x * (1 - x)"}), {}, BOX)


@slow
def test_a_literal_that_underflows_is_not_zero():
    """From x = 100 the second term is 1e34, and the exact orbit diverges."""
    assert verdicts(run({"x": "3 * x / (1 + x) + 1e-400 * exp(5 * x) * exp(5 * x)"}, {}, BOX)) != ["proved"]
    assert verdicts(run({"x": "3 * x / (1 + x)"}, {}, BOX)) == ["proved"]
