"""Find the uses of t that give another model than was written, because t returns to 0 after a period."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.functions import DRAWS
from mapsweep.expression.graph import COMPARISONS, ELAPSED, TIME, ZERO, Node, apply, names, walk

# In cycles. High enough to take 3.1416 for pi, and low enough to notice 3.14.
_TOLERANCE = 1e-5
_ANY_STATE = 0.7
_CYCLE = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
_KEEP_GROWTH = ("+", "-", "*", "neg", "floor", "ceil", "round", "array")
_KEEP_TREND = ("+", "-", "*", "/", "neg", "exp", "array", *DRAWS)
_SWITCHES = (*COMPARISONS, "min", "max", "sign", "floor", "ceil", "round")
_EVEN = ("abs", "cos", "cosh")
_ODD = ("neg", "sin", "tan", "asin", "atan", "sinh", "tanh", "sign")
_LATER_STEPS = np.concatenate([np.arange(1024.0), 2.0 ** np.arange(10, 31)])  # counted from the end of the period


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


def cut_waves(roots: Collection[Node], period: int, values: Mapping[str, Floats]) -> list[Wave]:
    """For each root that would differ one period later if t ran on in its waves, a wave that makes it differ.

    `values` has the parameters that are the same at every step, each with a row for each set. A wave that only changes
    its sign does no harm in abs(...), an even power, or a product with another such wave.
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


def trends(roots: Collection[Node], period: int) -> list[Node]:
    """The sums such as r0 + 0.01 * t that would start again, where the period was given for another reason.

    That is so if there is a seasonal wave too, or if the period is 1. Otherwise the period can only be
    the length of the trend itself.
    """
    running = _with_running_time(order := walk(roots))
    if period > 1 and not any(node.op in _CYCLE and node.args[0] in running for node in order):
        return []
    # The nodes whose growth reaches a root, and is not ended by a wave, a bound or a season's switch.
    open_ended = set(roots)
    for node in reversed(order):
        if node in open_ended and node.op == "where" and "t" not in names(node.args[0]):
            open_ended.update(node.args[1:])
        elif node in open_ended and node.op in _KEEP_TREND and not _is_seasonal_shape(node, running):
            open_ended.update(node.args)
    growing, found = {TIME}, []
    for node in order:
        if node in open_ended and node in running and node.op in _KEEP_TREND and growing.intersection(node.args):
            if node.op not in ("+", "-"):
                growing.add(node)
            elif not _rounds_down(node):
                found.append(node)
    return found


def _is_seasonal_shape(node: Node, running: Collection[Node]) -> bool:
    """Whether it is a hump such as t * (12 - t), a logistic curve, or steps such as t - t % 3."""
    if node.op == "*":
        return all(arg in running for arg in node.args)
    if node.op == "/":
        return node.args[1].op == "+" and any(arg.op == "exp" for arg in node.args[1].args)
    return _rounds_down(node)


def _rounds_down(node: Node) -> bool:
    """Whether it is a - a % b."""
    return node.op == "-" and node.args[1].op == "%" and node.args[1].args[0] is node.args[0]


def _switches_on_time(root: Node) -> list[Node]:
    """Those on something that grows with t, or on a distance such as abs(t - 30)."""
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
    """Those that a comparison of t itself switches off at the first or the last step of the period."""
    condition, if_true, if_false = where.args
    if not (_switches_on_time(condition) and _is_known(condition, values)):
        return []
    at_ends = _at(condition, np.array([0.0, period - 1]), values)
    return [branch for branch, truth in ((if_true, 1), (if_false, 0)) if (at_ends != truth).any(axis=-1).all()]
