"""The map with one parameter as a further state that never changes, so that the usual kernels differentiate by it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import forced_parameters, program_for, timed_update
from mapsweep.expression.functions import LOGARITHMS, UNARY_FUNCTIONS
from mapsweep.expression.graph import (
    COMPARISONS,
    ELAPSED,
    ZERO,
    Node,
    apply,
    expand,
    in_turn,
    number,
    reached,
    rebuild,
    substitute,
    symbol,
    walk,
)
from mapsweep.expression.parser import formula
from mapsweep.kernel.building import program_of
from mapsweep.kernel.program import Program

_STEPPED = ("floor", "ceil", "round", "sign")
_BENDING = {*UNARY_FUNCTIONS, *COMPARISONS, "^", "atan2", "min", "max"}
_SURELY = 1e-7  # of its terms: a difference that is less may be zero all along the branch


@dataclass(frozen=True)
class Freed:
    update: tuple[Node, ...]  # of the map's own states, over them and the parameter
    program: Program  # it observes two marks, which tell on what side of each switch and each landmark a state lies


@lru_cache(maxsize=64)
def freed(problem: Problem, parameter: str) -> Freed:
    definitions = {name: node for name, node in problem.parameters.items() if name != parameter}
    following = {name: node for name, node in definitions.items() if parameter in reached(definitions, node)}

    def for_kernels(_: Node, node: Node) -> Node:
        if node.op != "phases":
            return node
        return in_turn(node.args[1:], apply("%", node.args[0], number(len(node.args) - 1)))

    update = tuple(rebuild(substitute(timed_update(problem), expand(following, "parameters")), for_kernels))
    states = (*problem.model.states, parameter)
    moving = _dependents(update, states)
    angles = {update[row] for row in program_for(problem).moduli}
    marks = _mark(_switches(moving, angles)), _mark(_landmarks(moving))
    careful = problem.settings.arithmetic == "careful"
    forced = forced_parameters(problem)
    return Freed(update, program_of((*update, symbol(parameter)), states, forced, careful=careful, observed=marks))


def _dependents(update: Sequence[Node], states: Sequence[str]) -> dict[Node, None]:
    found: dict[Node, None] = {}
    for node in walk(update):
        if node.name in states or any(arg in found for arg in node.args):
            found[node] = None
    return found


def _switches(moving: dict[Node, None], angles: set[Node]) -> list[Node]:
    """Whole numbers that change wherever the map is not smooth."""
    found = []
    for node in moving:
        sides = dict(zip("ab", node.args, strict=False))
        if node.op in (*COMPARISONS, "min", "max") and node.op not in ("==", "!="):
            found.append(formula("where(a < b, 1, where(a > b, -1, 0))", **sides))
        elif node.op == "abs" or node.op in _STEPPED:
            found.append(formula("sign(a)", **sides) if node.op == "abs" else node)
        elif node.op == "%" and node not in angles:
            found.append(formula("floor(a / b)", **sides))
    return found


def _landmarks(moving: dict[Node, None]) -> list[Node]:
    """The signs of what feeds a curved function. One changes at a narrow feature, as of exp(-((r - 2) / w)^2)."""
    bent = [arg for node in moving for arg in node.args[node.op == "/" :] if node.op in (*_BENDING, "/")]
    bent += [node.args[0] for node in moving if node.op == "*" and node.args[0] is node.args[1]]
    under = [node for node in walk(bent) if node in moving]
    wholes = {*bent, *(arg for node in under if node.op not in ("+", "-") for arg in node.args)}
    sizes = {node: node.args[0] for node in under if node.op in ("+", "-") and node in wholes}
    sizes |= {node: number(1) for node in under if node.op in (*LOGARITHMS, "sin", "cos")}
    text = "where(abs(a) > share * abs(size), sign(a), 0)"
    return [formula(text, a=node, size=size, share=number(_SURELY)) for node, size in sizes.items()]


def _mark(parts: list[Node]) -> Node:
    """One number, whose mean over a cycle changes if any of them does at any step."""
    weighted = [apply("*", part, number(math.sqrt(2 + place * math.pi))) for place, part in enumerate(parts)]
    if not weighted:
        return ZERO
    return formula("total * sqrt(step + 2)", total=reduce(partial(apply, "+"), weighted), step=ELAPSED)
