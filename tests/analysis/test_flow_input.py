"""Which models with derivatives are accepted, and which are refused."""

import pickle

import pytest
from analysis.flow_models import FIT, HARVESTED_MAP, MEASLES, SEIR, START

import mapsweep
from mapsweep import InputError, Model, Phases, Sweep, Values
from mapsweep.analysis.outcomes import DecidedBy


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


def test_iterate_refuses_a_forcing_that_the_step_cuts_off():
    with pytest.raises(InputError, match="would be cut off"):
        mapsweep.iterate(Model(derivatives={"x": "r + cos(2 * pi * t / 3) - x"}), {"r": 1}, {"x": 1}, steps=5)
