"""Find the uses of t that give another model than was written, because t returns to 0 after the period p.

There are three kinds, and each is found by evaluating parts of the graph as if t ran on:

- `cut_waves`: a wave such as sin(w t) whose number of cycles in a period, w p / (2 pi), is not whole;
- `stuck_switches`: a comparison or a step in t that has one value at all of t = 0, ..., p - 1;
- `trends`: a part f(t) that rises or falls steadily, and would change more after t = p than before.

Throughout, `values` has the parameters that are the same at every step, each as (set, 1). Results are (set, time).
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.expression.evaluate import Floats, evaluate, numpy_function
from mapsweep.expression.graph import COMPARISONS, ELAPSED, TIME, ZERO, Node, apply, names, symbol, walk
from mapsweep.expression.operations import FUNCTIONS, OPERATORS, STEPPED

# In cycles. High enough to take 3.1416 for pi, and low enough to notice 3.14.
_TOLERANCE = 1e-5
_ANY_STATE = 0.7  # stands for a state, or for anything else whose value is not known
_CYCLE = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
# The operations whose result grows with t if an argument does.
_KEEP_GROWTH = ("+", "-", "*", "neg", "floor", "ceil", "round", "array")
_SWITCHES = (*COMPARISONS, "min", "max", *STEPPED)
_EVEN = ("abs", "cos", "cosh")
_ODD = ("neg", "sin", "tan", "asin", "atan", "sinh", "tanh", "sign")
_LATER_STEPS = np.concatenate([np.arange(1024.0), 2.0 ** np.arange(10, 31)])  # counted from the end of the period
_SLOW_RATE = 0.1  # A slow trend changes by less than this share a step, and by less than a factor of 2 in a period.
# The times, in periods, at which a trend is evaluated: evenly over the first two periods, and then ever more sparsely.
_END = 12  # the index of the end of the first period
_TREND_TIMES = np.concatenate([np.linspace(0, 2, 2 * _END + 1), 2.0 ** np.arange(2, 21)])


class Wave(NamedTuple):
    """A sine, cosine, tangent, power of -1 or remainder of something that grows with t."""

    node: Node
    cycles: Floats  # how many it goes through in one period, by set and phase


class _Change(NamedTuple):
    """How a node's value would differ one period later, if t did not return to 0."""

    cause: Wave
    is_negated: bool


class StuckSwitch(NamedTuple):
    """A comparison of t, or a function such as floor(t / 12) or max(0, t - 20), with the one value that it takes."""

    node: Node
    value: float


class _Trend(NamedTuple):
    node: Node  # the part that a message shows
    is_slow: bool = False  # whether it changes too little to be part of a season's shape
    is_slow_exponential: bool = False


class _Course(NamedTuple):
    """How a node would change if t ran on, where that t is not within a wave or a season's switch."""

    curve: Floats  # at `_TREND_TIMES`
    is_exact: bool  # whether it depends on nothing but t and constants. Otherwise `curve` is only a guide
    trend: _Trend | None


def cut_waves(roots: Collection[Node], period: int, values: Mapping[str, Floats]) -> list[Wave]:
    """For each root that would differ one period later if t ran on in its waves, a wave that makes it differ.

    A wave that only changes its sign does no harm in abs(...), an even power, or a product with another such wave.
    """
    order = walk(roots)
    running = _with_running_time(order)
    changes: dict[Node, _Change] = {}
    for node in order:
        if node in running and _rounds_down(node):
            change = changes.get(node.args[0])  # Rounding down is no wave.
        elif any(arg in changes for arg in node.args):
            change = _passed_on(node, changes, period, values)
        else:
            change = _change_of_wave(node, running, period, values)
        if change:
            changes[node] = change
    return [changes[root].cause for root in roots if root in changes]


def repeats_after(wave: Wave, period: int, limit: int) -> int | None:
    """The least multiple of the period after which the wave repeats, if it is the same in all sets and has one."""
    if np.ptp(wave.cycles) <= _TOLERANCE:
        for multiple in range(2, limit // period + 1):
            if _is_whole(multiple * wave.cycles.ravel()[:1]):
                return multiple * period
    return None


def stuck_switches(
    root: Node, period: int, values: Mapping[str, Floats], varied: Collection[str] = ()
) -> Iterator[StuckSwitch]:
    """The switches on t that come out the same at every step of the period.

    A limit that is swept, as the length of a season is, may reach the end of the period. So a switch counts if it is
    stuck in all the sets, or if in any set it would first change after two whole periods. `varied` names the
    parameters that have other values elsewhere in the sweep.
    """
    switches = [node for node in _switches_on_time(root) if _is_known(node, values)]
    phases = np.arange(float(period))
    is_stuck = {node: np.ptp(_at(node, phases, values), axis=-1) == 0 for node in switches}
    has_season = not all(each.all() for each in is_stuck.values())
    for node in (node for node in switches if is_stuck[node].any()):
        taken = _at(node, np.append(0, period + _LATER_STEPS), values)
        has_changed = taken[..., 1:] != taken[..., :1]
        changes_later = is_stuck[node] & has_changed.any(axis=-1)
        if node.op in COMPARISONS and TIME in node.args and names(node) == ["t"]:
            # In `t >= 0 and t < 3` the first comparison only marks the start of a season.
            marks_start = has_season and ZERO in node.args
            wrong = changes_later if marks_start else is_stuck[node]
        elif is_stuck[node].all() and set(names(node)).isdisjoint(varied):
            wrong = changes_later
        else:
            wrong = changes_later & ~has_changed[..., period > _LATER_STEPS].any(axis=-1)
        if wrong.any():
            yield StuckSwitch(node, float(taken[..., 0][wrong].flat[0]))


@np.errstate(all="ignore")
def trends(roots: Collection[Node], period: int, values: Mapping[str, Floats]) -> list[Node]:
    """The parts of the roots, such as r0 + 0.01 * t or 1.01^t, that are meant to go on but would start again.

    Beside a wave, or with a period of 1, the period was given for another reason, so every trend counts. Beside a
    season's switch or pulse, or beside phases of another length, a slow trend counts. With none of these, the period
    may be the length of the trend itself, and only a slow exponential counts.
    """
    constants = {symbol(name): value for name, value in values.items()}
    courses = {TIME: _Course(period * _TREND_TIMES, is_exact=True, trend=_Trend(TIME))}
    switches: set[Node] = set()  # the conditions that compare t with constants, and those built on them
    has_wave, has_season = period == 1, False
    for node in walk(roots):
        args = node.args[1:] if node.op == "phases" else node.args
        if node.op == "phases":  # With a period of 2, t itself is a switch, as in a * (1 - t) + b * t.
            has_wave, has_season = has_wave or len(args) == period > 2, True
        is_exact = all(arg in constants or (arg in courses and courses[arg].is_exact) for arg in args)
        if node.is_condition and (switches.intersection(args) or (is_exact and courses.keys() & args)):
            switches.add(node)
        elif not courses.keys() & args:
            if node.is_number:
                constants[node] = np.array(node.value)
            elif is_exact and _is_arithmetic(node):
                constants[node] = numpy_function(node.op)(*(constants[arg] for arg in args))
        elif node.op in (*_CYCLE, "%") or (node.op == "^" and args[0].value == -1):
            has_wave = True
        elif not (_rounds_down(node) or (node.op == "where" and args[0] in switches)):
            courses[node] = _course(node, courses, constants, is_exact)
            has_season |= not np.all(_is_monotone(courses[node].curve[..., : _END + 1]))
    # A bare t, as in mean(x * t) for the time of year at which x is large, is no trend.
    reaching = [trend for root in roots if root in courses and (trend := courses[root].trend) and trend.node != TIME]
    has_season |= bool(switches)
    return [each.node for each in reaching if has_wave or each.is_slow_exponential or (has_season and each.is_slow)]


def _is_arithmetic(node: Node) -> bool:
    return (node.op in FUNCTIONS or node.op in OPERATORS) and node.op != "where" and not node.is_condition


def _course(node: Node, courses: Mapping[Node, _Course], constants: Mapping[Node, Floats], is_exact: bool) -> _Course:
    """A node's curve and trend, from those of its arguments."""
    inner = [courses[arg] for arg in (node.args[1:] if node.op == "phases" else node.args) if arg in courses]
    candidates = [each.trend for each in inner if each.trend]
    passed_on = max(candidates, key=lambda each: (each.is_slow_exponential, each.is_slow), default=None)
    if passed_on and passed_on.node is TIME and node.op in ("+", "-", "exp", "^"):
        passed_on = _Trend(node)
    if not _is_arithmetic(node):
        return _Course(inner[0].curve, is_exact=False, trend=passed_on)
    args = [courses[arg].curve if arg in courses else constants.get(arg, np.array(_ANY_STATE)) for arg in node.args]
    curve = numpy_function(node.op)(*args)
    is_changing = curve[..., 2 * _END] != curve[..., 0]
    goes_on = _is_monotone(curve[..., : 2 * _END + 1]) & _changes_more_later(curve)

    def mostly(holds: NDArray[np.bool_]) -> bool:
        """Whether it holds in most of the sets in which the curve changes at all."""
        return bool(2 * np.sum(holds & is_changing) > np.sum(is_changing))

    if is_exact and mostly(goes_on):
        period = courses[TIME].curve[_END]
        is_slow = mostly(np.abs(np.log(curve[..., _END] / curve[..., 0])) < min(math.log(2), _SLOW_RATE * period))
        is_exponential = node.op in ("exp", "^") and node.args[-1] in courses
        if not (passed_on and passed_on.is_slow) or (is_slow and is_exponential):
            passed_on = _Trend(node, is_slow, is_slow and is_exponential)
    elif passed_on and not mostly(goes_on) and (is_exact or (len(inner) > 1 and is_changing.any())):
        # The trend has become part of a shape, such as t * (12 - t) or exp(-(t - 6)^2), unless it only adds to a shape
        # or slowly scales one.
        adds = node.op in ("+", "-") and len(candidates) < len(inner)
        scales = node.op in ("*", "/") and len(inner) > 1 and passed_on.is_slow
        passed_on = passed_on if adds or scales else None
    return _Course(curve, is_exact, passed_on)


def _is_monotone(curve: Floats) -> NDArray[np.bool_]:
    steps = np.diff(curve)
    return np.asarray(np.all(steps >= 0, axis=-1) | np.all(steps <= 0, axis=-1))


def _changes_more_later(curve: Floats) -> NDArray[np.bool_]:
    """Whether it moves further after the end of the period than within it. What overflows is left out."""
    moves = np.abs(curve - curve[..., _END, np.newaxis])
    later = np.nan_to_num(moves[..., _END:], posinf=0)
    return np.asarray(later.max(axis=-1) > moves[..., 0])


def _rounds_down(node: Node) -> bool:
    """Whether it is a - a % b."""
    return node.op == "-" and node.args[1].op == "%" and node.args[1].args[0] is node.args[0]


def _switches_on_time(root: Node) -> list[Node]:
    """The switches on something that grows with t, or on a distance such as abs(t - 30)."""
    running = _with_running_time(order := walk([root]))
    return [
        node
        for node in order
        if node.op in _SWITCHES and any((side.args[0] if side.op == "abs" else side) in running for side in node.args)
    ]


def _is_known(node: Node, values: Mapping[str, Floats]) -> bool:
    """Whether it depends only on t and on parameters that are the same at every step."""
    return set(names(node)) <= {"t", *values} and all(each.op != "phases" for each in walk([node]))


def _at(node: Node, times: Floats, values: Mapping[str, Floats], later: int = 0) -> Floats:
    """The node's values at these times, when `later` more steps than that have been taken."""
    known = {name: values.get(name, _ANY_STATE) for name in names(node)}
    return evaluate([node], known | {"t": times, ELAPSED.name: times + later})[0]


def _is_whole(cycles: Floats) -> bool:
    with np.errstate(invalid="ignore"):
        return not np.any(np.abs(cycles - np.round(cycles)) > _TOLERANCE)


def _with_running_time(order: list[Node]) -> dict[Node, Node]:
    """The nodes that grow with t, such as 2 * pi * t / 48, each with the steps taken in place of that t."""
    running = {TIME: ELAPSED}
    for node in order:
        growing = node.args[:1] if node.op == "/" else node.args if node.op in _KEEP_GROWTH else ()
        if any(arg in running for arg in growing):
            running[node] = apply(node.op, *(running.get(arg, arg) for arg in node.args))
    return running


def _change_of_wave(
    node: Node, running: Mapping[Node, Node], period: int, values: Mapping[str, Floats]
) -> _Change | None:
    """None unless the node is a wave that goes through a fraction of a cycle in one period."""
    phases = np.arange(float(period))
    length: Floats | float
    if node.op in _CYCLE and node.args[0] in running:
        angle, length = node.args[0], _CYCLE[node.op]
    elif node.op == "^" and node.args[0].value == -1 and node.args[1] in running:
        angle, length = node.args[1], 2.0
    elif node.op == "%" and node.args[0] in running:
        angle, length = node.args[0], _at(node.args[1], phases, values)
    else:
        return None
    with np.errstate(all="ignore"):
        cycles = (_at(running[angle], phases, values, period) - _at(running[angle], phases, values)) / length
    if _is_whole(cycles):
        return None
    return _Change(Wave(node, cycles), is_negated=node.op not in ("%", "tan") and _is_whole(2 * cycles))


def _passed_on(
    node: Node, changes: Mapping[Node, _Change], period: int, values: Mapping[str, Floats]
) -> _Change | None:
    """The change in a node, from the changes in its arguments."""
    changed = [changes[arg] for arg in node.args if arg in changes]
    if node.op == "where" and node.args[0] not in changes:
        # A pulse such as where(t < 5, sin(pi * t / 5), 0) is ended by its season, and not by the period.
        seasonal = _seasonal_branches(node, period, values)
        changed = [
            changes[arg]
            for arg in node.args
            if arg in changes and not (arg in seasonal and np.all(np.abs(changes[arg].cause.cycles) > 0.5 + _TOLERANCE))
        ]
        return _Change(changed[0].cause, is_negated=False) if changed else None
    for change in changed:
        if not change.is_negated:
            return change
    if node.op in _EVEN or (node.op in ("*", "/") and len(changed) == 2):
        return None
    if node.op == "^" and node.args[1] not in changes and _is_even(node.args[1], values):
        return None
    keeps_sign = node.op in (*_ODD, "*", "/") or (node.op in ("+", "-") and len(changed) == 2)
    return _Change(changed[0].cause, is_negated=keeps_sign)


def _is_even(exponent: Node, values: Mapping[str, Floats]) -> bool:
    return set(names(exponent)) <= set(values) and _is_whole(_at(exponent, np.zeros(1), values) / 2)


def _seasonal_branches(where: Node, period: int, values: Mapping[str, Floats]) -> list[Node]:
    """The branches of a `where` that a comparison of t switches off at the first or the last step of the period."""
    condition, if_true, if_false = where.args
    if not (_switches_on_time(condition) and _is_known(condition, values)):
        return []
    at_ends = _at(condition, np.array([0.0, period - 1]), values)
    return [branch for branch, truth in ((if_true, 1), (if_false, 0)) if (at_ends != truth).any(axis=-1).all()]
