"""Refuse a wave or a trend in t that the period cuts off, and a comparison of t that is always true or false."""

from collections.abc import Collection, Iterator, Mapping

from mapsweep.checks import shown
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.graph import COMPARISONS, TIME, Node, apply, expand, names, number, rebuild, substitute, walk
from mapsweep.expression.periodicity import cut_waves, repeats_after, stuck_switches, trends
from mapsweep.expression.printing import text
from mapsweep.model.limits import MAX_PERIOD

SETS_TRIED = 64  # how many sets of a sweep give their values to these checks


def as_written(node: Node, period: int) -> Node:
    """An expression in which each t was replaced by t % period, with t again."""
    wrapped = apply("%", TIME, number(period))
    return rebuild([node], lambda old, new: TIME if old is wrapped else new)[0]


def timing_refusals(
    period: int,
    forcing: Mapping[str, tuple[str, Node]],
    others: Collection[tuple[str, Node]],
    values: Mapping[str, Floats],
    varied: Collection[str] = (),
) -> Iterator[str]:
    """A message for each such use of t.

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

    def located(node: Node) -> str:
        """The place of the smallest expression that has it, which is where it was written."""
        sizes = {where: len(nodes) for where, root in roots if node in (nodes := walk([root]))}
        return f"{min(sizes, key=sizes.__getitem__)}: {shown(text(node, named))}"

    for wave in cut_waves(outermost, period, values):
        longer = repeats_after(wave, period, MAX_PERIOD)
        advice = f"model.period = {longer}" if longer else "a period after which it repeats, or make its angle a state"
        yield (
            f"{located(wave.node)} does not repeat after model.period = {period} steps, when t returns to 0, so it"
            f" would be cut off. Give {advice}; or, if it is meant to start again, write (t % {period}) for its t"
        )
    for node in trends(outermost, period):
        yield (
            f"{located(node)} is a trend, but it would start again after model.period = {period} steps, when t returns"
            ' to 0. For a lasting trend, count the steps in a state, n = "n + 1", that is left out of model.population;'
            f" or, if it is meant to start again, write (t % {period}) for its t"
        )
    for root in outermost:
        for node, value in stuck_switches(root, period, values, varied):
            result = str(bool(value)).lower() if node.op in COMPARISONS else f"{value:g}"
            yield (
                f"{located(node)} is always {result}, since t runs from 0 to {period - 1} and then returns to 0. For"
                " something that happens once, give a model.period longer than the run. If this is meant, leave it"
                f" out, or write (t % {period}) for its t"
            )
