import json
import pickle
from math import exp

import numpy as np
import pytest

from mapsweep import InputError, Model, catalogue
from mapsweep.cli.models import models
from mapsweep.expression.evaluate import evaluate
from mapsweep.model.entries import ENTRIES
from mapsweep.model.model import notes_of, update_of
from mapsweep.model.notes import Notes

STAGES = {"x": 1, "y": 2, "z": 3, "phi": 8, "gamma": 0.5, "sigma": 0.25, "c1": 0.5, "c2": 0.25}
RIVALS = {"x": 1, "y": 2, "B": 1.5, "C": 2, "S": 5, "T": 4, "L": 3, "M": 2}  # the weighted totals are 3 and 8/3
AGES = {"x1": 1, "x2": 2, "x3": 4}


@pytest.mark.parametrize(
    ("name", "options", "values", "expected"),
    [
        ("three-stage", {}, STAGES, [24 * exp(-4), 0.5, 1.75]),
        ("three-stage", {"density": "beverton-holt"}, STAGES, [24 / 5, 0.5, 1.75]),
        ("three-stage", {"density": "1 - w / q"}, STAGES | {"q": 8}, [12, 0.5, 1.75]),
        ("beverton-holt", {}, {"x": 2, "mu": 3, "K": 4}, [3]),
        ("riccati", {}, {"x": 2, "a": 2, "b": 1, "c": 3, "d": 4}, [0.5]),
        ("two-stage", {}, dict(x=2, y=4, b=5, a=3, c=2, k1=0.5, k2=2, gamma1=0.6, gamma2=0.5), [20, 0.5]),  # noqa: C408
        ("competition", {"growth": "logistic"}, RIVALS, [1.6, 10 / 3]),
        ("competition", {}, RIVALS, [exp(0.6), 2 * exp(2 / 3)]),
        ("competition", {"growth": "beverton-holt"}, RIVALS, [1.5 / 1.1, 2.4]),
        ("competition", {"growth": "hassell"}, RIVALS, [1.5**1.5, 2 * (15 / 11) ** 2]),
        ("ricker", {}, {"x": 1, "r": 2, "K": 4}, [exp(1.5)]),
        ("logistic", {}, {"x": 1, "r": 2, "K": 4}, [1.5]),
        ("logistic", {"form": "capacity"}, {"x": 1, "r": 2, "K": 4}, [2.5]),
        ("hassell", {}, {"x": 2, "r": 9, "a": 1, "b": 2}, [2]),
        ("hassell", {"form": "capacity"}, {"x": 1, "r": 2, "K": 3}, [4]),
        ("leslie", {"fertile": (3, 2)}, AGES | {"mu": 3, "K": 4}, [7, 1, 2]),
        (
            "leslie",
            {"ages": 3, "fertile": [2], "survival": [0.5, "s"]},
            AGES | {"mu": 3, "K": 4, "s": 0.1},
            [3, 0.5, 0.2],
        ),
        ("leslie", {"ages": 1, "recruitment": "ricker"}, {"x1": 1, "r": 2, "K": 4}, [exp(1.5)]),
        ("leslie", {"fertile": [2, 3], "by_age": ["K"]}, AGES | {"mu": 3, "K2": 4, "K3": 8}, [9, 1, 2]),
        (
            "leslie",
            {"ages": 2, "recruitment": "k1 * x - 1", "survival": "s", "by_age": True},
            {"x1": 1, "x2": 2, "k1_1": 3, "k1_2": 4, "s1": 0.5},
            [9, 0.5],
        ),
    ],
)
def test_one_step_by_hand(name, options, values, expected):
    model = catalogue(name, **options)
    assert {*model.states, *model.parameters} == set(values)
    assert evaluate(update_of(model), values) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ENTRIES)
def test_notes_are_complete_and_travel_with_the_model(name, capsys):
    model = catalogue(name, period=2)
    notes = notes_of(model)
    assert notes.source and notes.domains and tuple(notes.initial) == model.states
    assert notes_of(pickle.loads(pickle.dumps(model))) == notes
    assert repr(catalogue(notes.name, **json.loads(json.dumps(notes.options)))) == repr(model)
    models(name)
    shown = capsys.readouterr().out
    assert all(f"{state}' = {text}" in shown for state, text in model.equations.items())


def test_a_users_model_has_no_notes():
    assert notes_of(Model({"x": "r * x"})) == Notes()


def test_domains_keep_their_meaningful_ends():
    domains = notes_of(catalogue("three-stage")).domains | notes_of(catalogue("beverton-holt")).domains
    values = np.array([-1e-300, 0, 1, 1.5, np.nan])
    assert domains["sigma"].contains(values).tolist() == [False, True, True, False, False]
    assert domains["c1"].contains(values).tolist() == [False, True, True, True, False]
    assert domains["K"].contains(values).tolist() == [False, False, True, True, False]


def test_the_largest_leslie_model_builds():
    assert len(catalogue("leslie", ages=np.int64(200), survival="s", by_age=True).parameters) == 599


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("three_stage", {}, "model.name: .*did you mean 'three-stage'"),
        ("three-stage", {"densty": "ricker"}, "model.densty: .*did you mean 'density'"),
        ("three-stage", {"density": "Ricker"}, "model.density: .*did you mean 'ricker'"),
        ("three-stage", {"density": "beverton holt"}, "did you mean 'beverton-holt'"),
        ("three-stage", {"density": "1 / (1 + 2w)"}, r"model.density: .*2\*w"),
        ("three-stage", {"density": "w) + (1"}, "model.density"),
        ("three-stage", {"density": ["ricker"]}, "an expression in w"),
        ("competition", {"growth": "hassel"}, "did you mean 'hassell'"),
        ("ricker", {"r": 2}, "r is a parameter"),
        ("leslie", {"ages": 0}, "model.ages"),
        ("leslie", {"ages": 2.5}, "model.ages"),
        ("leslie", {"ages": 2, "fertile": [3]}, "has age 3"),
        ("leslie", {"fertile": [1, 1]}, "more than once"),
        ("leslie", {"fertile": []}, "a list of ages"),
        ("leslie", {"ages": 3, "survival": [0.5]}, "need 2 rates"),
        ("leslie", {"survival": -0.5}, "from 0 to 1"),
        ("leslie", {"by_age": ["k"]}, "did you mean 'K'"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        catalogue(name, **options)
