"""The rules that look again at a first verdict, given made-up first verdicts."""

import numpy as np
import pytest
from fate.evidence import batch_of, changes, column, fates_of, quietly, word
from maps import LINEAR_PLANE, LOGISTIC, TWO_SPECIES

from benchmarks.corpus.maps import MAPS
from mapsweep.analysis.fate import landing, second, sensitive
from mapsweep.analysis.fate.records import Doubt
from mapsweep.analysis.fate.rules import troughs
from mapsweep.analysis.problem import Settings
from mapsweep.kernel.depth import held_at

pytestmark = quietly
ALL = np.ones(1, dtype=bool)
CYCLE = {"outcome": "cycle", "period": 2, "mean": 1, "mean_error": 1e-3, "low": 0.5, "high": 1}
STUCK = {"doubt": Doubt.STUCK, "final": 0.75}


def reviewed(module, monkeypatch, first, twins, among=ALL):
    """The verdict, and where the twins began."""
    starts = []
    monkeypatch.setattr(module, "follow", lambda _, start, *__, **___: starts.extend(start[0]) or fates_of(1, *twins))
    fates = fates_of(1, first)
    module.review(batch_of(LOGISTIC, r=4), column(0.3), Settings(), [0], fates, among)
    return word(fates), starts


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, "cycle"),
        ({"mean": 1.011}, "cycle"),
        ({"mean": 1.013}, "undecided"),
        ({"period": 4}, "undecided"),
        ({"outcome": "extinct"}, "undecided"),
    ],
)
def test_a_stuck_orbit_gets_the_verdict_that_both_its_neighbours_agree_on(change, expected, monkeypatch):
    verdict, starts = reviewed(landing, monkeypatch, STUCK, [CYCLE, CYCLE | change])
    assert verdict == expected
    assert 1e-11 < starts[0] - 0.75 < 1e-9 and -1e-9 < starts[1] - 0.75 < -1e-11


def test_an_orbit_too_slow_to_leave_is_not_followed_again(monkeypatch):
    barely = {"outcome": "unstable", "period": 1, "steps": 100, "final": 0.75, "lyapunov": 1e-5}
    assert reviewed(landing, monkeypatch, barely, [CYCLE] * 2) == ("undecided", [])
    assert reviewed(landing, monkeypatch, barely | {"lyapunov": 1e-3}, [CYCLE] * 2)[0] == "cycle"
    assert reviewed(landing, monkeypatch, barely, [CYCLE] * 2, ~ALL) == ("unstable", [])
    assert reviewed(landing, monkeypatch, STUCK, [CYCLE] * 2, ~ALL) == ("undecided", [])


@pytest.mark.parametrize(
    ("twins", "expected"),
    [
        ([{}] * 4, "cycle"),
        ([{}, {}, {"outcome": "chaotic"}, {"outcome": "undecided"}], "cycle"),
        ([{"outcome": "chaotic"}] * 4, "undecided"),
        ([{}, {}, {}, {"period": 3}], "undecided"),
        ([{}, {}, {}, {"outcome": "extinct"}], "undecided"),
    ],
)
def test_an_end_after_chaos_stands_only_if_no_twin_ends_otherwise(twins, expected, monkeypatch):
    first, twins = CYCLE | {"sensitive": True}, [CYCLE | change for change in twins]
    assert reviewed(sensitive, monkeypatch, first, twins)[0] == expected
    assert reviewed(sensitive, monkeypatch, first, twins, ~ALL) == ("cycle", [])


@pytest.mark.parametrize(
    ("start", "rates", "exponent", "exact"),
    [
        ((1, 0), (0.5, 0, 0, 2), 0.7, True),  # y is absent
        ((1, 1), (1.25, -0.75, -0.75, 1.25), 0.7, True),  # x and y are equal
        ((1, 2), (0.98, 0, 0, 0.99), 0.7, False),  # in no subspace
        ((1, 0), (1.001, 0, 0, 1), 0.001, False),  # in one, but it repels there too
        ((1, 0), (1.001, 0, 0, 1.01), 0.01, True),
    ],
)
def test_which_unstable_orbits_are_exact(start, rates, exponent, exact):
    batch = batch_of(LINEAR_PLANE, **dict(zip("abcd", rates, strict=True)), e=0)
    first = fates_of(2, {"outcome": "unstable", "period": 1, "steps": 100, "lyapunov": exponent})
    assert landing._is_exact(batch, column(start), first) == exact


# x is chaotic with mean 1, so a rare y grows at s (1 - b).
ALONE = {"outcome": "chaotic", "low": (0.01, 0), "high": (2, 0), "final": (0.5, 0), "b": 1.004}
BOTH = {"outcome": "chaotic", "low": (0.01, 1e-200), "high": (2, 2), "final": (0.5, 1e-200), "b": 0.5}
BROKEN = {"outcome": "diverged", "b": 0.5}


def is_doubtful(given):
    batch = batch_of(TWO_SPECIES, r=3, s=1, a=0.1, b=given.pop("b"))
    return second._are_doubtful(batch, fates_of(2, given))


@changes(
    (ALONE, {"b": 0.98}),
    (ALONE, {"b": 1}),
    (ALONE, {"outcome": "unstable", "period": 1}),
    (ALONE, {"high": (2, 1)}),
    (ALONE, {"low": (0.01, -1e-300)}),
    (BOTH, {"low": (0.01, 1e-292)}),
    (BOTH, {"outcome": "cycle", "period": 9}),
    (BROKEN, {"doubt": Doubt.BOUNDARY}),
    (BROKEN, {"outcome": "undecided", "final": (1, 1e-100)}),
)
def test_what_may_need_the_second_pass(usual, change):
    assert is_doubtful(usual | change)


@changes(
    (ALONE, {}),
    (ALONE, {"outcome": "cycle", "period": 2, "b": 0.5}),
    (BOTH, {}),
    (BOTH, {"low": (0.01, 1e-288)}),
    (BROKEN, {}),
)
def test_what_does_not(usual, change):
    assert not is_doubtful(usual | change)


@pytest.mark.parametrize(
    ("a", "start", "high", "needed"),
    [
        (1, 0.5, 1, True),
        (1, 1 - 1e-15, np.nan, True),
        (1, 0.5, 0.99, False),
        (1, 1, 1, False),
        (1, 1 + 1e-13, 1.1, False),
        (1.8, 0.5, 1.1, False),
    ],
)
def test_a_frequency_needs_it_only_if_it_came_to_one_from_inside(a, start, high, needed):
    batch = batch_of({"p": "p + a * p * (1 - p) / 1.5"}, a=a)
    first = fates_of(1, {"outcome": "cycle", "period": 2, "steps": 200, "low": 0.1, "high": high, "final": 0.5})
    assert second.needed(batch, column(start), first) == needed


@pytest.mark.parametrize(("r", "jumps_over"), [(0.9, 0.5), (0.9, 1e-3)])
def test_one_is_no_boundary_for_an_orbit_that_jumps_over_it(r, jumps_over):
    batch = batch_of({"p": "where(p < 0.1, 1 + over, p + r * p * (1 - p))"}, r=r, over=jumps_over * 1e-7)
    first = fates_of(1, {"outcome": "cycle", "period": 2, "steps": 200, "low": 0.1, "high": 1.1, "final": 0.5})
    assert not second.needed(batch, column(0.05), first)


@pytest.mark.parametrize(
    ("depths", "first", "expected"),
    [
        ((1e6, 1e9), {}, "diverged"),
        ((1e6, np.inf), {}, "diverged"),
        ((1e6, 1e6 + 1), {}, "undecided"),
        ((np.inf, 1e60), {}, "undecided"),
        ((1e6, 1e9), {"doubt": Doubt.NONE}, "undecided"),
        ((1e6, 1e9), {"outcome": "invalid"}, "invalid"),
    ],
)
def test_a_crash_diverges_if_the_host_recovers_alone(depths, first, expected):
    batch, start = second.widened(batch_of(MAPS["nicholson-bailey"].equations, R=2, a=1, c=1), column([1, 1]))
    fates = fates_of(2, {"doubt": Doubt.RANGE, "final": held_at(-np.array(depths))} | first)
    troughs.judge(batch, start, Settings(max_steps=3000), fates)
    assert word(fates) == expected
