"""The rules for orbits with no period, on made-up windows: evidence that suffices, with one thing changed at a time.

Real orbits seldom fail one condition alone, so they cannot show that each is needed.
"""

import numpy as np
from fate.evidence import changes

from mapsweep.analysis.fate.records import Doubt, Fates, Orbits
from mapsweep.analysis.fate.rules import aperiodic, heteroclinic, recurrence
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.fate.windows import View, Watch
from mapsweep.analysis.outcomes import Outcome
from mapsweep.kernel.batch import SEGMENTS, Dips, Returns, Window
from mapsweep.kernel.depth import DEEP

# One state between 1 and 2. Growths are the tangent's, in logs: over the window, or over each sixteenth of it.
CIRCLE = {"low": 1, "high": 2, "mean": 1.5, "trend": 0, "depth": 0.7, "vanishing": False, "history": 2, "gap": 1e-3}
CIRCLE |= {"low_before": 1, "high_before": 2, "mean_before": 1.5, "depth_before": 0.7, "closest": 1e-3}
CIRCLE |= {"growth": 0.01, "growth_trend": 0.1, "growth_before": -0.01, "parts": [0] * SEGMENTS}
CIRCLE |= {"length": 0, "length_before": 0, "level": 0, "level_before": 5}
CIRCLE |= {"steps": 4160, "patient": False, "last": False, "tolerance": 0.003, "wide": False, "nudged": False}
CIRCLE |= {"outcome": Outcome.UNDECIDED}
SHEAR = CIRCLE | {"growth": 0.7, "growth_before": 0.7, "patient": True}
RESONANT = CIRCLE | {"growth": -3, "level_before": 1, "patient": True, "last": True}
CHAOS = CIRCLE | {"growth": 32, "parts": [1, 3] * 8, "patient": True}
BURSTS = CHAOS | {"parts": [20] + [0] * 14 + [-0.5], "length": 30, "length_before": 10, "last": True}
CLOSED = CHAOS | {"closest": 0, "gap": 0}


def view_of(given):
    def rows(*names):
        return np.array([[given[name]] for name in names], dtype=float)

    def watch(suffix):
        states = (rows(name + suffix) for name in ("low", "high", "mean"))
        tangent = rows(*(name + suffix for name in ("growth", "length", "level")))
        return Watch(None, *states, rows("vanishing") > 0, rows("depth" + suffix), *tangent)

    per_step = np.array([[1], [given["steps"]]])
    segments = np.array([[[given["mean"]], [part * SEGMENTS]] for part in given["parts"]]) / per_step
    averages = rows("mean", "growth") / per_step, rows("trend", "growth_trend") / per_step
    window = Window(rows("low"), rows("high"), rows("high"), *averages, segments)
    this = Round(given["steps"], 1, 13, 2 * given["steps"], given["patient"], given["last"])
    return View(window, watch(""), watch("_before"), given["wide"]), this


def judged(given):
    view, this = view_of(given)
    one, fates = np.ones((1, 1)), Fates.undecided(1, 1)
    fates.outcome[0] = given["outcome"]
    returns = Returns(*np.ones((3, 1)), np.array([given["closest"]]), np.array([given["gap"]]))
    orbits = Orbits(np.arange(1), one, one, given["history"] * one)
    with np.errstate(all="ignore"):
        aperiodic.judge(orbits, returns, view, this, given["tolerance"], fates, nudged=given["nudged"])
    return fates


def moved(by, **more):
    return {"low": 1 + by, "high": 2 + by, "mean": 1.5 + by} | more


@changes(
    (CIRCLE, {}),
    (CIRCLE, {"growth": -0.2, "growth_trend": 0.3}),
    (CIRCLE, {"growth": 5e-5, "growth_trend": 0}),
    (CIRCLE, {"steps": 1040}),
    (CIRCLE, {"high": 2.02}),
    (CIRCLE, {"high": 1.997}),
    (CIRCLE, {"mean": 1.501}),
    (CIRCLE, {"trend": 0.008}),
    (CIRCLE, moved(1e-4, trend=-1e-4)),
    (CIRCLE, moved(1e-4, trend=1e-3)),
    (CIRCLE, moved(5e-9, trend=5.5e-9)),
    (CIRCLE, {"mean": 1.5001, "trend": 1.1e-4}),
    (CIRCLE, {"depth": 2.5}),
    (CIRCLE, {"depth": 30.6, "depth_before": 30}),
    (CIRCLE, {"depth": 4.15, "depth_before": 4}),
    (CIRCLE, {"tolerance": 1e-9, "last": True}),
    (CIRCLE, {"parts": [1, 3] * 8, "patient": True}),
    (SHEAR, {}),
    (SHEAR, {"growth": 1.4, "growth_before": 1.2}),
    (RESONANT, {}),
)
def test_what_is_quasiperiodic(usual, change):
    assert judged(usual | change).outcome == Outcome.QUASIPERIODIC


@changes(
    (CHAOS, {}),
    (CHAOS, {"low": 1.15}),
    (CHAOS, {"closest": 1e-11}),
    (CHAOS, {"high": 2.5, "last": True}),
    (CHAOS, {"tolerance": 1e-9, "last": True}),
    (CHAOS, {"parts": [0.5, 0.6] * 8}),
    (CHAOS, {"depth": 20}),
    (CHAOS, {"depth": 500, "wide": True}),
    (BURSTS, {}),
    (CLOSED, {"nudged": True}),
)
def test_what_is_chaotic(usual, change):
    assert judged(usual | change).outcome == Outcome.CHAOTIC


@changes(
    (CIRCLE, {"growth": -0.35, "growth_trend": 1}),
    (CIRCLE, {"growth": 0.1, "growth_trend": 0.01}),
    (CIRCLE, {"growth": 1e-3, "growth_trend": 0}),
    (CIRCLE, {"steps": 520}),
    (CIRCLE, {"gap": 1e-8}),
    (CIRCLE, {"high": 2.05}),
    (CIRCLE, {"high": 1.99}),
    (CIRCLE, {"mean": 1.503}),
    (CIRCLE, {"trend": 0.02}),
    (CIRCLE, moved(1e-6, trend=1.1e-6)),
    (CIRCLE, {"low": 1.5, "high": 2.5, "mean": 1.5}),
    (CIRCLE, {"depth": 31, "depth_before": 30}),
    (CIRCLE, {"depth": 4.3, "depth_before": 4}),
    (CIRCLE, {"tolerance": 1e-9}),
    (CIRCLE, {"vanishing": True}),
    (SHEAR, {"patient": False}),
    (SHEAR, {"growth": 2, "growth_before": 2}),
    (SHEAR, {"growth": 1.4}),
    (SHEAR, {"growth": -0.5, "growth_before": -0.3}),
    (RESONANT, {"last": False}),
    (RESONANT, {"level_before": 2}),
    (CHAOS, {"patient": False}),
    (CHAOS, {"low": 1.25}),
    (CHAOS, {"high": 2.25}),
    (CHAOS, {"tolerance": 1e-9}),
    (CHAOS, {"parts": [0.4, 0.5] * 8}),
    (CHAOS, {"parts": [-4, 6] * 8}),
    (CHAOS, {"parts": [3] * 12 + [-0.1] * 4}),
    (CHAOS, {"depth": 25}),
    (CHAOS, {"last": True, "low": 0, "mean": 0.9}),
    (CHAOS, {"last": True, "high": 3, "mean": 2.1}),
    (CHAOS, {"last": True, "low": 1.6, "mean": 1.8}),
    (CHAOS, {"wide": True} | {name: CHAOS[name] * DEEP / 4 for name in CHAOS if name[:3] in ("low", "hig", "mea")}),
    (BURSTS, {"last": False, "tolerance": 1}),
    (BURSTS, {"length": 24}),
    (BURSTS, {"length_before": 7}),
    (BURSTS, {"parts": [20] + [0] * 14 + [-2]}),
)
def test_what_stays_undecided(usual, change):
    fates = judged(usual | change)
    assert (fates.outcome, fates.doubt) == (Outcome.UNDECIDED, Doubt.NONE)


@changes(
    (CLOSED, {}),
    (CLOSED, {"nudged": True, "history": 2.1}),
    (CLOSED, {"nudged": True, "low": 2, "low_before": 2}),
)
def test_chaos_that_rounding_has_closed_is_looked_at_again(usual, change):
    fates = judged(usual | change)
    assert (fates.outcome, fates.doubt) == (Outcome.UNDECIDED, Doubt.STUCK)


def test_an_earlier_verdict_stands():
    assert judged(CHAOS | {"outcome": Outcome.CYCLE, "last": True}).outcome == Outcome.CYCLE


def test_an_undecided_orbit_keeps_its_averages_only_if_it_was_recurrent():
    long_cycle = CIRCLE | {"growth": -9, "last": True}
    assert judged(long_cycle).mean == 1.5
    assert np.isnan(judged(long_cycle | moved(3)).mean)


def test_a_state_that_is_dying_out_need_not_be_steady():
    view, this = view_of(CIRCLE | moved(-0.9, vanishing=True))
    with np.errstate(all="ignore"):
        assert recurrence.is_recurrent(view, this) and recurrence.is_steady(view)


def cycles(lengths, depths=None):
    """Whether dips of these lengths and depths, oldest first, make a heteroclinic cycle."""
    steps, rarest = np.zeros((2, heteroclinic.KEPT, 1))
    count = min(len(lengths), len(steps))
    steps[:count, 0] = np.cumsum(lengths)[::-1][:count]
    rarest[:count, 0] = np.exp(-np.array(lengths if depths is None else depths, dtype=float))[::-1][:count]
    with np.errstate(all="ignore"):
        return heteroclinic.is_heteroclinic(Dips(steps, rarest), wide=False).item()


def test_dips_must_grow_deeper_and_longer_without_slowing():
    growing = np.round(40 * 1.2 ** np.arange(14))
    assert cycles(growing) and cycles(growing[:5]) and cycles(40 + 10 * np.arange(30))
    assert cycles(np.round(growing * ([0.2, 1, 0.5] * 5)[:14]))  # three saddles
    assert cycles(np.round(growing * ([0.2, 1, 0.5, 0.1, 0.9, 0.3] * 3)[:14]))
    assert not cycles(growing[:4])
    assert not cycles(growing, growing / 10)
    assert not cycles(np.round(400 - 360 * 0.9 ** np.arange(14)))
    assert not cycles([100] * 14, growing)
    assert not cycles([*growing[:-1], 50], growing)
    assert not cycles(growing, [*growing[:11], 30, *growing[12:]])
    assert not cycles([*growing[:11], 30, *growing[12:]], growing)
