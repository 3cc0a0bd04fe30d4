"""A problem's random map as a program.

Its states are the model's, then the notes, the path's STATUS, and the memories of the noises that have one. A *note* is
an auxiliary state that accumulates a statistic along a path: a running minimum, a sum or a tangent vector.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from mapsweep.analysis.chance.skeleton import random_parameters
from mapsweep.analysis.fate.population import population_of
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import forced_parameters, in_model_time, program_for, untabulated
from mapsweep.errors import InputError
from mapsweep.expression import graph
from mapsweep.expression.careful.flows import with_careful_step
from mapsweep.expression.draws import mean_of, streams_in
from mapsweep.expression.graph import Node, apply, names, number, select, substitute, sum_of, symbol, walk
from mapsweep.expression.operations import DRAWS, SPECIAL_FUNCTIONS
from mapsweep.expression.parser import formula
from mapsweep.kernel.program import Program, programs_of
from mapsweep.model.limits import MAX_OPERATIONS
from mapsweep.model.model import notes_of, scalars_of

# The sum of the states, until that is first not finite. It stays infinite after an overflow, and NaN after a failure.
# Beyond 1e100 a product may overflow before any state does, so a NaN there counts as an overflow.
# In a formula, 1 / 0 is infinity, and `total == total` is false for NaN.
STATUS = "status of the path"
_NEXT_STATUS = "where(old < 1 / 0, where(total == total or old < 1e100, total, 1 / 0), old)"

# From the next states and the next status: the next states, and the next value of each note, by name.
Notes = Callable[[Problem, Sequence[Node], Node], tuple[Sequence[Node], dict[str, Node]]]


@dataclass(frozen=True, eq=False)
class Process:
    program: Program
    rows: dict[str, int]  # of the model's states, the notes, STATUS and the noises' memories, in that order
    size: int  # the number of the model's states
    has_individuals: bool  # whether it draws whole individuals, as poisson(r * N) does
    is_careful: bool  # whether a path that underflows is followed again with the extended exponent


def population_rows(problem: Problem) -> list[int]:
    """The states that count as the population, or else all of them."""
    return population_of(problem.model, program_for(problem)) or list(range(len(problem.model.states)))


@lru_cache(maxsize=256)
def process_of(problem: Problem, notes: Notes, *, with_individuals: bool) -> Process:
    """The random map, with the notes that `notes` adds.

    A draw that depends on the state, as poisson(r * N) does, is demographic noise, and is replaced by its mean unless
    `with_individuals` is set. The other draws and the noises are the environment, and are always drawn.
    """
    model, scalars = problem.model, scalars_of(problem.model)
    individuals = graph.dependents(scalars.drawn, model.states).keys() & graph.find(scalars.drawn, *DRAWS)
    draws_individuals = with_individuals and bool(individuals)
    is_careful = problem.settings.arithmetic == "careful" and not draws_individuals
    update: Sequence[Node] = scalars.drawn
    if not draws_individuals:
        update = graph.rebuild(update, lambda old, new: mean_of(new) if old in individuals else new)
    update = in_model_time(update, model)
    if is_careful and not program_for(problem).has_totals:
        update = _without_cancellation(update, model.states)
    steps = {name: noise.step for name, noise in problem.noises.items()}
    written = (problem.written or problem).parameters
    definitions = {name: steps[name].value if name in steps else written[name] for name in random_parameters(problem)}
    definitions = graph.expand(definitions, "noise")

    def drawn(roots: Iterable[Node]) -> list[Node]:
        """With each noise as a draw, in place of its mean."""
        return graph.rebuild(substitute(roots, definitions), _without_random_phases)

    update = _staying_extinct(problem, drawn(update))
    memories = {name: drawn([node])[0] for step in steps.values() for name, node in step.memories.items()}
    failures = [*_failures(problem, drawn), *_hidden_failures(update)]
    total = sum_of(node for state, node in zip(model.states, update, strict=True) if state not in scalars.lags)
    if failures:
        total = select(graph.any_of(failures), formula("0 / 0"), total)
    status = formula(_NEXT_STATUS, old=symbol(STATUS), total=total)
    update, noted = notes(problem, update, status)
    following = dict(zip(model.states, update, strict=True)) | noted | {STATUS: status} | memories
    (program,) = programs_of([list(following.values())], list(following), forced_parameters(problem))
    if not program.has_totals and len(walk(program.step.equations)) > 4 * MAX_OPERATIONS:
        raise InputError(
            f"with its noises written out, the model has over {4 * MAX_OPERATIONS:,} operations", place="noise"
        )
    rows = {name: row for row, name in enumerate(following)}
    return Process(program, rows, len(model.states), has_individuals=draws_individuals, is_careful=is_careful)


def _without_cancellation(update: Sequence[Node], states: Sequence[str]) -> Sequence[Node]:
    """The draws that are left have no state in them, so they stand as parameters while the update is rewritten."""
    stand_ins = {node: symbol(f"draw {place}") for place, node in enumerate(graph.find(update, *DRAWS))}
    update = with_careful_step(graph.replaced(update, stand_ins), states)
    return substitute(update, {stand_in.name: draw for draw, stand_in in stand_ins.items()})


def _without_random_phases(_: Node, node: Node) -> Node:
    return untabulated(node) if node.op == "phases" and streams_in([node]) else node


def _staying_extinct(problem: Problem, update: Sequence[Node]) -> Sequence[Node]:
    """A frequency such as m / (m + f) is 0 / 0 once all have died, and then the population stays at zero."""
    states, rows = problem.model.states, population_rows(problem)
    moving = graph.dependents(update, states)
    divisors = [node.args[1] for node in moving if node.op == "/" and node.args[1] in moving]
    if all(node.op == "+" and any(arg.value for arg in node.args) for node in divisors):  # such as 1 + x
        return update
    is_empty = graph.as_number(sum_of(symbol(states[row]) for row in rows).equals(0))
    guarded = {row: formula("where(empty == 1 and x != x, 0, x)", empty=is_empty, x=update[row]) for row in rows}
    return [guarded.get(row, node) for row, node in enumerate(update)]


def _failures(problem: Problem, drawn: Callable[[Iterable[Node]], list[Node]]) -> Iterator[Node]:
    """Conditions under which a noise's arguments have no meaning, or a random parameter is outside its domain."""
    for noise in problem.noises.values():
        for holds in drawn(each.holds for each in noise.requirements() if names(each.holds)):
            # Where a truncation itself depends on a noise, its draw is NaN if it holds too little.
            if not streams_in(graph.find([holds], *SPECIAL_FUNCTIONS)):
                yield apply("not", holds)
    domains = notes_of(problem.model).domains
    for domain in (domains[name] for name in random_parameters(problem) if name in domains):
        (value,) = drawn([symbol(domain.name)])
        yield apply("<=" if domain.open_low else "<", value, number(domain.low))
        if domain.high < float("inf"):
            yield apply(">", value, number(domain.high))


def _hidden_failures(update: Sequence[Node]) -> Iterator[Node]:
    """Conditions under which a draw that is only compared is NaN. Any other such draw makes the states NaN."""
    compared = [node for node in graph.find(update, *graph.COMPARISONS) if node.args[0] is not node.args[1]]
    return (node.differs(node) for node in walk(compared) if node.args and node.args[-1].op == "stream")
