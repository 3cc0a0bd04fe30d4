"""The rules about rare states, dips and windows, on made-up maps and evidence."""

from types import SimpleNamespace

import numpy as np
import pytest
from fate.evidence import batch_of, column, fates_of, quietly, word
from maps import LINEAR_PLANE, TWO_SPECIES

from mapsweep.analysis.fate import conserved, follow, rare, second, windows
from mapsweep.analysis.fate.records import Doubt, Orbits
from mapsweep.analysis.fate.rules import heteroclinic, troughs, vanishing
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.problem import Settings
from mapsweep.kernel.batch import SEGMENTS, Dips
from mapsweep.kernel.depth import DEEP, held_at, log_size

pytestmark = quietly
THIS = Round(1040, 1, 13, 2000, False)


class Stepping(SimpleNamespace):
    """A batch whose `advance` is a given function."""

    period = passage = 1

    def __getitem__(self, sets):
        return self

    def __len__(self):
        return 1


def orbits_at(state, history=1):
    return Orbits(np.arange(1), column(state), column(state), history * np.ones_like(column(state)))


def linear(a, b, c, d, e=0):
    return batch_of(LINEAR_PLANE, a=a, b=b, c=c, d=d, e=e)


@pytest.mark.parametrize(
    ("logs", "dying"),
    [
        (-30 - np.arange(SEGMENTS) + 1.1 * (np.arange(SEGMENTS) == 5), True),
        (-30 - 1e-6 * 2.0 ** np.arange(SEGMENTS), True),
        (-30 + np.cos(np.arange(SEGMENTS)), False),
        (-20 - np.arange(SEGMENTS), False),
    ],
)
def test_a_state_is_dying_if_it_is_minute_and_falls_surely_or_without_fail(logs, dying):
    window = SimpleNamespace(size=column(np.exp(logs.max())), segments=np.exp(logs).reshape(-1, 1, 1))
    assert rare.is_vanishing(window, column(1), wide=False) == dying


def test_zero_is_dying():
    assert rare.is_vanishing(SimpleNamespace(size=column(0), segments=np.zeros((SEGMENTS, 1, 1))), column(1), False)


@pytest.mark.parametrize(
    ("size", "rate", "period", "dying"),
    [(1e-31, 0.99, 1, True), (1e-29, 0.99, 1, False), (1e-31, 1.01, 1, False), (1e-31, 0.5, 300, True)],
)
def test_a_minute_population_with_no_origin(size, rate, period, dying):
    """The second stage grows for a hundred steps before it follows the first."""

    def advance(x, steps):
        return rate * np.array([x[0], x[1] + x[0]]) * (x[0] / x[0])

    fates = fates_of(2, {})
    vanishing.judge(Stepping(advance=advance, period=period), orbits_at([size, size]), 0, fates)
    assert word(fates) == ("equilibrium" if dying else "undecided")


@pytest.mark.parametrize(("decay", "expected"), [(1e-5, "equilibrium"), (1e-7, "undecided")])
def test_its_decay_must_be_clear(decay, expected):
    fates = fates_of(1, {})
    vanishing.judge(Stepping(advance=lambda x, steps: (1 - decay) * x * (x / x)), orbits_at(1e-31), 0, fates)
    assert word(fates) == expected


def test_a_total_must_have_held_since_the_start_and_at_any_scale():
    def found(initial, inflow):
        return len(
            conserved.totals_of(
                linear(0.7, 0.1, 0.3, 0.9, inflow), column(initial), *column([1, 2, 1, 2]).reshape(2, 2, 1)
            )
        )

    assert (found([2, 1], 0), found([2, 1 + 1e-7], 0), found([2, 1], 1e-43)) == (1, 0, 0)


def test_a_state_that_begins_at_zero_takes_its_scale_from_its_first_steps():
    assert follow._first_sizes(linear(0.5, 0, 7, 0), column([1, 0])).ravel().tolist() == [1, 7]


def watched(batch, state, history, **before):
    orbits = orbits_at(state, column(history))
    first = windows.Watch.first(orbits.state)._replace(**{name: column(value) for name, value in before.items()})
    return windows.observe(batch, orbits, first, THIS)[1].now, orbits.history.ravel()


def test_depth_is_that_of_a_state_which_keeps_its_sign_and_is_not_dying():
    now, history = watched(linear(1.01, 0, 0, -1), [1, 1], [1, 5])
    np.testing.assert_allclose([history[0], *now.depth.ravel()], [1.01**1039, 1039 * np.log(1.01), 0])
    assert not watched(linear(1, 0, 0, 0.9), [1, 1e-20], [1, 1])[0].depth.any()


def test_a_tangent_that_has_collapsed_begins_anew():
    assert watched(linear(1.01, 0, 0, 1.01), [1, 1], [1, 1], tangent=[0, 0])[0].growth == pytest.approx(
        1040 * np.log(1.01)
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_second_pass_measures_a_state_of_one_sign_against_itself(sign):
    """In the logarithm, steady growth stretches nothing."""
    batch, start = second.widened(batch_of(TWO_SPECIES, r=0.01, s=0.01, a=0, b=0), column([sign * 1e-30] * 2))
    ends = {"low": [min(sign, 2 * sign)] * 2, "high": [max(sign, 2 * sign)] * 2}
    assert watched(batch, start[:2], [1, 1], **ends)[0].growth == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("size", "dying", "expected"),
    [
        (1e-7, (1, 1), [[True, False]]),
        (1e-7, (1, 0), [[True, True]]),
        (1e-7, (0, 1), [[True, True]]),
        (1e-5, (0, 0), []),
    ],
)
def test_dips_are_timed_near_a_boundary_and_without_the_states_that_keep_dying(size, dying, expected):
    timed = []

    def dips(start, chosen, steps, kept):
        timed.append(chosen.ravel().tolist())
        return Dips(*np.zeros((2, kept, 1)))

    now, before = (
        SimpleNamespace(depth=column([0, depth]), vanishing=column([0, each]) > 0)
        for depth, each in zip((200, 100), dying, strict=True)
    )
    batch = Stepping(advance=lambda x, steps: x, dips=dips, size=2, program=SimpleNamespace(wide=False))
    view = SimpleNamespace(now=now, before=before)
    heteroclinic.judge(batch, column([1, 1]), orbits_at([1, size]), view, THIS, fates_of(2, {}))
    assert timed == expected


@pytest.mark.parametrize(
    ("logs", "rates", "lags"),
    [
        ([0, -1040.5], [0, 10], 100),
        ([0, -1040.5, -np.inf], [1e-10, 10, 0], 100),
        ([0, -1040.5, -50], [0, 10, -1], 100),
        ([0, -1040.5], [1e-8, 10], 0),  # the common state is not at rest
        ([0, -1040.5], [0, 1e-7], 0),  # too slow to be sure of
        ([0, -1040.5], [0, -10], 0),  # it never returns
    ],
)
def test_a_leap_ends_just_before_a_rare_state_matters(logs, rates, lags):
    logs, rates = column(logs), column(rates)
    batch = Stepping(advance=lambda x, steps: held_at(log_size(x, wide=True) + rates))
    found, state = troughs._leap(batch, held_at(logs), np.array([-40]), 60)
    assert found == lags
    np.testing.assert_allclose(log_size(state, wide=True), logs + lags * rates * (logs < -40), atol=1e-9)


def after_leaps(r, y, **first):
    batch, start = second.widened(batch_of(TWO_SPECIES, r=r, s=1, a=0, b=2), column([0.5, 0.5]))
    fates = fates_of(2, {"doubt": Doubt.RANGE, "final": (0.5, y)} | first)
    troughs.judge(batch, start, Settings(), fates)
    return fates


def test_leaps_show_chaos_only_where_the_tangent_grows_and_every_state_comes_back(monkeypatch):
    assert word(after_leaps(16, 0)) == "chaotic"
    assert word(after_leaps(1, 0)) == word(after_leaps(3, held_at(-1e30))) == "undecided"
    monkeypatch.setattr(heteroclinic, "is_heteroclinic", lambda *_, **__: np.ones(1, dtype=bool))
    fates = after_leaps(16, 0, mean=1)
    assert word(fates) == "heteroclinic" and np.isnan(fates.mean).all()


@pytest.mark.parametrize(("rarer", "expected"), [(DEEP / 1e9, "diverged"), (1, "undecided")])
def test_a_spiral_diverges_only_if_the_rarer_states_stay_away(rarer, expected):
    starts, fates = [], fates_of(3, {"final": (1, DEEP / 1e3, DEEP / 1e9)})

    def last_finite(start, steps):
        starts.append(start[0].item())
        return column([1e300, DEEP / 9, rarer]), np.zeros(1)

    troughs._judge_spirals(Stepping(last_finite=last_finite, size=3), np.arange(1), Settings(), fates)
    assert (word(fates), starts) == (expected, [1])
