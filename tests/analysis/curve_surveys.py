"""What the tests of bifurcation curves share: a small survey, and parts of its table of curves."""

import numpy as np

import mapsweep
from mapsweep import Model, Sweep


def survey(model, parameters, initial, moved, ends, **sweep):
    analysis = {"branch": {"parameter": moved, "range": ends}} | sweep.pop("analysis", {})
    model = model if {"name", "equations"} & model.keys() else Model(model)
    sweep = Sweep(model, parameters, initial, analysis=analysis, settings={"max_steps": 3000}, **sweep)
    return mapsweep.run(sweep, workers=1, progress=False)


def each(table, bifurcation, period=1):
    return [rows for _, rows in table[(table.bifurcation == bifurcation) & (table.period == period)].groupby("curve")]


def ends(curve):
    return sorted(curve.end.iloc[[0, -1]])


def special(curve, name, *columns):
    return curve[curve.special == name][list(columns)].to_numpy()


def assert_close(found, true, atol=1e-9):
    np.testing.assert_allclose(found, true, rtol=0, atol=atol)
