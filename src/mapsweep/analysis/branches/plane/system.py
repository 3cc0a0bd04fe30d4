"""The extended system (x, p, q) -> (f(x, p, q), p, q), made smooth, and with its derivatives.

A *switch* is a min, max, comparison or the like. It chooses a smooth piece of the map by the value of its *argument* z,
such as a - b for min(a, b). Here it chooses by a held value of z instead, which is given for each step of the cycle.
So a cycle keeps to the same pieces even beyond a border, and Newton's method meets no kink or jump. The true z is a
further state. A held value of NaN leaves the choice to the true z. The *margin* is one more state: the least distance
so far of any z from the two values, given with the held one, at which its switch would change.

The tangent map of the tangent map takes (u, a, b, 0) to (F(u), DF a, DF b, D2F(a, b)). It is itself a step, so one
kernel gives any first or second derivative round the cycle, exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mapsweep.analysis.branches.extended_system import update_over
from mapsweep.analysis.numerics.arrays import Floats
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import forced_parameters, program_for
from mapsweep.expression import graph
from mapsweep.expression.arrays import unrolled
from mapsweep.expression.graph import ZERO, Node, apply, dependents, expand, rebuild, select, substitute, symbol
from mapsweep.expression.operations import STEPPED
from mapsweep.expression.parser import formula
from mapsweep.expression.structure import has_switches
from mapsweep.kernel.building import program_of
from mapsweep.kernel.program import Program
from mapsweep.kernel.step import Step

# For each switch of a and b: its argument, and its value when it chooses by z.
_SWITCHES = {
    **{op: ("a - b", f"z {op} 0") for op in ("<", "<=", ">", ">=")},
    **{op: ("a", f"{op}(z)") for op in STEPPED},
    "min": ("a - b", "where(z <= 0, a, b)"),
    "max": ("a - b", "where(z >= 0, a, b)"),
    "abs": ("a", "where(z >= 0, a, -a)"),
    "%": ("a / b", "a - b * floor(z)"),
}
# These switch at every whole number plus this offset, and the others at 0 alone.
_OFFSETS = {"floor": 0, "ceil": 0, "%": 0, "round": 0.5}
_MARGIN = "margin of the switches"

# The names of further values that the program reads: the two for each held value, and an input that is not to move.
below, above, fixed = "below {}".format, "above {}".format, "fixed {}".format


@dataclass(frozen=True, eq=False)
class System:
    switches: dict[str, str]  # the name of each held value, and the operation of its switch
    program: Program  # its states are x, p, q, the margin, each switch's argument, and any initial state
    second_order: Program  # it has four times those states

    @cached_property
    def third_order(self) -> Program:
        """The step of a curve's point u and its first three derivatives. It too has four times the states."""
        size, second_order = self.program.size, _tangent_map(_tangent_map(self.program.step))
        u, u1, u2, u3 = (second_order.states[first : first + size] for first in range(0, 4 * size, size))
        image, change = second_order.tangent(substitute, [*u, *u1, *u1, *u2], [*u1, *u2, *u2, *u3])
        step = Step((*image[: 2 * size], *image[3 * size :], *change[3 * size :]))
        return replace(self.program, step=step, fallback=None)

    def pieces(self, arguments: Floats) -> tuple[Floats, Floats]:
        """The values below and above each argument at which its switch changes. The switches are the last axis."""
        offsets = np.array([_OFFSETS.get(op, np.nan) for op in self.switches.values()])
        lower, has_one_edge = np.floor(arguments - offsets) + offsets, np.isnan(offsets)
        return (
            np.where(has_one_edge, np.where(arguments < 0, -np.inf, 0), lower),
            np.where(has_one_edge, np.where(arguments < 0, 0, np.inf), lower + 1),
        )


@lru_cache(maxsize=64)
def system_of(problem: Problem, parameters: tuple[str, str], with_initial: bool) -> System:
    """`with_initial` adds states that have the initial state for the present q, with the other inputs as in `fixed`."""
    update, names = update_over(problem, *parameters), (*problem.model.states, *parameters)
    if has_switches(update, names):  # Each member of an array needs a switch of its own.
        update = tuple(unrolled(update))
    moving, angles = dependents(update, names), {update[row] for row in program_for(problem).moduli}
    switches: dict[str, str] = {}
    arguments: dict[str, Node] = {}

    def with_held_choice(old: Node, new: Node) -> Node:
        if old not in moving or old in angles or old.op not in _SWITCHES:
            return new
        (argument, value), sides = _SWITCHES[old.op], dict(zip("ab", new.args, strict=False))
        held = symbol(f"held argument {len(switches)}")
        arguments[f"argument {len(switches)}"] = true = formula(argument, **sides)
        switches[held.name] = old.op
        return formula(value, z=select(apply("isnan", held), true, held), **sides)

    update = tuple(rebuild(update, with_held_choice))
    margin = symbol(_MARGIN)
    for held, true in zip(switches, arguments.values(), strict=True):
        for room in (true - symbol(below(held)), symbol(above(held)) - true):
            margin = select(room < margin, room, margin)
    initial = _initial(problem, parameters[1]) if with_initial else {}
    program = program_of(
        (*update, *map(symbol, parameters), margin, *arguments.values(), *initial.values()),
        (*names, _MARGIN, *arguments, *initial),
        forced_parameters(problem) | {*switches, *map(below, switches), *map(above, switches)},
        careful=problem.settings.arithmetic == "careful",
    )
    first_order = _tangent_map(program.step, one_sided=True)
    second_order = replace(program, step=_tangent_map(first_order), fallback=None)
    return System(switches, program, second_order)


def _initial(problem: Problem, q: str) -> dict[str, Node]:
    """The initial state as a function of q, by the names of further states."""
    states = problem.model.states
    nodes = substitute([problem.initial[state] for state in states], expand(problem.parameters, "parameters"))
    others = {name: symbol(fixed(name)) for name in graph.names(*nodes) if name != q}
    return dict(zip(map("initial {}".format, states), substitute(nodes, others | {"t": ZERO}), strict=True))


def _tangent_map(step: Step, *, one_sided: bool = False) -> Step:
    """The step (x, v) -> (F(x), DF(x) v). `differentiate` explains `one_sided`."""
    size = len(step.states)
    doubled = Step((ZERO,) * (2 * size)).states
    image, change = step.tangent(substitute, doubled[:size], doubled[size:], one_sided=one_sided)
    return Step((*image, *change))
