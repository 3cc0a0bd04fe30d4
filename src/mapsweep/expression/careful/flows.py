"""Remove the cancellations of a step that has a flow: those in its derivatives, and those in its pulse."""

from collections.abc import Sequence
from dataclasses import replace

from mapsweep.expression.careful.cancellation import cancelling_nodes, with_exponentials, without_cancellation
from mapsweep.expression.flow import FLOW, RESULTS, System, with_systems
from mapsweep.expression.graph import Node, find, replaced, substitute, symbol


def _rewritten(roots: Sequence[Node], states: Sequence[str]) -> list[Node]:
    roots = with_exponentials(roots, states)
    return without_cancellation(roots, cancelling_nodes(roots, states))


def with_careful_derivatives(roots: Sequence[Node]) -> list[Node]:
    def careful(system: System) -> System:
        states = [row.name for row in system.rows[: system.size]]
        own, others = system.derivatives[: system.size], system.derivatives[system.size :]
        return replace(system, derivatives=(*_rewritten(own, states), *others))

    return with_systems(roots, careful)


def with_careful_step(update: Sequence[Node], states: Sequence[str]) -> list[Node]:
    """A step of either kind, without its cancellations."""
    if find(update, FLOW):
        return with_careful_flow(update, states)
    return without_cancellation(update, cancelling_nodes(update, states))


def with_careful_flow(update: Sequence[Node], states: Sequence[str]) -> list[Node]:
    """While the pulse is rewritten, the states that the flow reached stand in it as symbols."""
    results = find(update := with_careful_derivatives(update), *RESULTS)
    reached = {f"reached {index}": node for index, node in enumerate(results)}
    pulse = replaced(update, {node: symbol(name) for name, node in reached.items()})
    return substitute(_rewritten(pulse, [*states, *reached]), reached)
