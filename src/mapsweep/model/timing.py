"""Refuse a wave or a trend in t that the period cuts off, and a comparison of t that is always true or false.

t is the step modulo the period, so each of these runs, but gives another model than was meant. In a derivative, t is
the time modulo period * duration, with the same result.
`expression.periodicity` finds them in a graph. This module says where the user wrote them, and what to write instead.
"""

from collections.abc import Collection, Iterator, Mapping

from mapsweep.checks import shown
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.graph import (
    TIME,
    Node,
    apply,
    expand,
    names,
    number,
    rebuild,
    replaced,
    substitute,
    symbol,
    walk,
)
from mapsweep.expression.periodicity import cut_waves, repeats_after, stuck_switches, trends
from mapsweep.expression.printing import text
from mapsweep.model.derivatives import DERIVATIVES, Derivatives
from mapsweep.model.limits import MAX_PERIOD

SETS_TRIED = 64  # how many sets of a sweep give their values to these checks
_TICKS = 1024  # To check a derivative, its time is cut into so many equal parts, which stand for the steps of a map.
_TICK = symbol("length of a tick")


def as_written(node: Node, period: int) -> Node:
    """An expression in which each t was replaced by t % period, with t again."""
    wrapped = apply("%", TIME, number(period))
    return rebuild([node], lambda old, new: TIME if old is wrapped else new)[0]


def timing_errors(
    period: int,
    forcing: Mapping[str, tuple[str, Node]],
    others: Collection[tuple[str, Node]],
    values: Mapping[str, Floats],
    varied: Collection[str] = (),
) -> Iterator[InputError]:
    """An error for each such use of t.

    `forcing` has the place and the expression of each parameter that depends on t, and `others` those of the equations
    and the like. `values` and `varied` are as for `stuck_switches`.
    """
    definitions = expand({name: node for name, (_, node) in forcing.items()}, "parameters")
    named = {node: name for name, node in definitions.items() if node.args}
    used = names(*(node for _, node in (*forcing.values(), *others)))
    expanded = substitute([node for _, node in others], definitions)
    roots = [(where, definitions[name]) for name, (where, _) in forcing.items()]
    roots += [(where, node) for (where, _), node in zip(others, expanded, strict=True)]
    # A parameter is judged where it is used, since s = "sin(pi * t / 12)" does no harm in s^2.
    outermost = [*(node for name, node in definitions.items() if name not in used), *expanded]
    faults: dict[Node, str] = {}
    restart = f"write (t % {period}) for its t"
    for wave in cut_waves(outermost, period, values):
        longer = repeats_after(wave, period, MAX_PERIOD)
        advice = f"model.period = {longer}" if longer else "a period after which it repeats, or make its angle a state"
        faults[wave.node] = (
            f"does not repeat after model.period = {period} steps, when t returns to 0, so it would be cut off. Give"
            f" {advice}; or, if it is meant to start again, {restart}"
        )
    for node in trends(outermost, period, values):
        faults[node] = (
            f"is a trend, but it would start again after model.period = {period} steps, when t returns to 0. For a"
            ' lasting trend, count the steps in a state, n = "n + 1", that is left out of model.population; or, if it'
            f" is meant to start again, {restart}"
        )
    for root in outermost:
        for node, value in stuck_switches(root, period, values, varied):
            result = str(bool(value)).lower() if node.is_condition else f"{value:g}"
            faults[node] = (
                f"is always {result}, since t runs from 0 to {period - 1} and then returns to 0. For something that"
                f" happens once, give a model.period longer than the run. If this is meant, leave it out, or {restart}"
            )
    for node, fault in faults.items():
        # The smallest expression that has the node is where it was written.
        sizes = {where: len(nodes) for where, root in roots if node in (nodes := walk([root]))}
        yield InputError(f"{shown(text(node, named))} {fault}", place=min(sizes, key=sizes.__getitem__))


def derivative_timing_errors(
    derivatives: Derivatives, period: int, values: Mapping[str, Floats], varied: Collection[str] = ()
) -> Iterator[InputError]:
    """The same errors for a flow's time. `values` also has the parameters of the duration."""
    length = period * evaluate([derivatives.duration], values)[0]
    time, end = apply("*", TIME, _TICK), text(derivatives.duration if period == 1 else derivatives.duration * period)
    returns = f"t returns to 0 after period * duration = {end}"
    restart = f"if it is meant to start again, write (t % {end if end.isalnum() else f'({end})'}) for its t"
    in_ticks = {**values, _TICK.name: length / _TICKS}
    # These ticks pass the end, so that t < 1 or t <= 1 may mark the end of a season.
    past_end = {**values, _TICK.name: length / (_TICKS - 2)}
    for state, rate in derivatives.rates.items():
        (root,) = substitute([rate], {"t": time})
        faults: dict[Node, str] = {}
        for wave in cut_waves([root], _TICKS, in_ticks):
            faults[wave.node] = (
                f"would be cut off, since {returns}. Give a model.duration and a model.period after which it repeats,"
                f" or make its angle a state; or, {restart}"
            )
        if derivatives.has_pulse:  # A rate may well change with the time since the pulse.
            trending = trends([root], _TICKS, in_ticks)
        else:  # With a period of 1, every trend counts.
            trending = trends([root], 1, {**values, _TICK.name: length})
        for node in trending:
            faults[node] = (
                f"is a trend, but {returns}. For a lasting trend, keep the time in a state whose derivative is 1, and"
                f" leave that out of model.population; or, {restart}"
            )
        for node, value in stuck_switches(root, _TICKS, past_end, varied):
            result = str(bool(value)).lower() if node.is_condition else f"{value:g}"
            faults[node] = f"is always {result}, since {returns}. Give a longer model.duration, or leave it out"
        for node, fault in faults.items():
            written = text(replaced([node], {time: TIME})[0])
            yield InputError(f"{shown(written)} {fault}", place=f"{DERIVATIVES}.{state}")
