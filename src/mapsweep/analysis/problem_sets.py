"""From a problem and its inputs to what the kernels take: a batch of constants and the initial states."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapsweep.analysis.fate.integration import second_tolerance, substep_tolerance
from mapsweep.analysis.fate.pipeline import find_fates
from mapsweep.analysis.fate.records import Fates
from mapsweep.analysis.problem import Problem
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.expression.flow import FLOW, TOLERANCE, with_tolerance
from mapsweep.expression.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    expand,
    find,
    in_turn,
    names,
    number,
    reached,
    rebuild,
    substitute,
    sum_of,
)
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.building import program_of
from mapsweep.kernel.program import Program
from mapsweep.model.derivatives import DURATION
from mapsweep.model.model import Model, derivatives_of, update_of

T = TypeVar("T")


class _once(Generic[T]):
    """A cached property. Python 3.11's own has one lock for all instances, so threads would take turns."""

    def __init__(self, compute: Callable[["ProblemSets"], T]) -> None:
        self._compute = compute

    def __get__(self, instance: "ProblemSets", owner: type) -> T:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def forced_parameters(problem: Problem) -> frozenset[str]:
    """Those that depend on t, directly or through other parameters."""
    return frozenset(name for name, node in expand(problem.parameters, "parameters").items() if "t" in names(node))


def in_model_time(nodes: Sequence[Node], model: Model) -> tuple[Node, ...]:
    """The user's t wraps round at the model's period, which may be shorter than the system's.

    A flow is also given its tolerance, as a symbol whose value is among the `ProblemSets.values`.
    """
    nodes = with_tolerance(nodes, TOLERANCE) if model.derivatives else nodes
    return tuple(substitute(nodes, {"t": apply("%", TIME, number(model.period))}) if model.period else nodes)


def check_flow(problem: Problem) -> None:
    """Refuse parameters that cannot act on a flow as they were written."""
    model = problem.model
    if not model.derivatives:
        return
    changing = {*forced_parameters(problem), *problem.noises}
    if used := [name for name in reached(problem.parameters, derivatives_of(model).duration) if name in changing]:
        raise InputError(f"it must be the same for every step, and {used[0]} is not", place=DURATION)
    if model.period == 1:
        for name, node in problem.parameters.items():
            # t also picks the entries of a list of phases, which is as it should be.
            if "t" in names(*rebuild([node], lambda _, new: sum_of(new.args[1:]) if new.op == "phases" else new)):
                cause = "a parameter holds for a whole step, so its t is the step, which here is always 0"
                hint = "for a rate that changes with the time, define it in [model.terms]"
                raise InputError(cause, place=f"parameters.{name}", hint=hint)
    # A condition among a flow's inputs chooses between rates. The mean of a random one would not be a condition.
    conditions = [
        each.args[0]
        for flow in find(update_of(model), FLOW)
        for each in flow.args
        if each.op == "where" and each.args[1:] == (ONE, ZERO)
    ]
    if used := [name for name in reached(problem.parameters, *conditions) if name in problem.noises]:
        cause = f"a test of the noise {used[0]} chooses between expressions of the states or the time"
        hint = "let it choose a rate, as in where(u < p, a, b) * x"
        raise InputError(cause, place="model.derivatives", hint=hint)


def untabulated(node: Node) -> Node:
    """`phases` as a chain of `where`s. A kernel can look a phase up in a table only if every entry is a constant."""
    return in_turn(node.args[1:], apply("%", node.args[0], number(len(node.args) - 1))) if node.op == "phases" else node


def timed_update(problem: Problem) -> tuple[Node, ...]:
    """Each state's next value, as a graph in which t is the phase within the system's period."""
    return in_model_time(update_of(problem.model), problem.model)


@lru_cache(maxsize=64)
def program_for(problem: Problem, observed: tuple[Node, ...] = ()) -> Program:
    """The map as the kernels run it. `observed` has further expressions of the state, for loops that measure them."""
    states, careful = problem.model.states, problem.settings.arithmetic == "careful"
    return program_of(timed_update(problem), states, forced_parameters(problem), careful=careful, observed=observed)


@lru_cache(maxsize=64)
def _with_input(problem: Problem, parameter: str) -> Problem:
    return replace(problem, parameters={name: node for name, node in problem.parameters.items() if name != parameter})


def times(period: int) -> Floats:
    """The values of t, shaped to broadcast against the sets."""
    return np.arange(period, dtype=np.float64)[:, np.newaxis]


@dataclass(frozen=True, eq=False)
class ProblemSets:
    """Some sets of one problem. `inputs` and `samples` have a value for each set. All else is computed on first use."""

    problem: Problem
    inputs: Mapping[str, Floats]
    samples: NDArray[np.int64]

    @property
    def count(self) -> int:
        return len(self.samples)

    @_once
    def definitions(self) -> dict[str, Node]:
        return expand(self.problem.parameters, "parameters")

    @_once
    def values(self) -> dict[str, Floats]:
        """Every input and parameter. Forced ones have a first axis for the phase."""
        given = {**self.inputs, "t": times(self.problem.period)}
        if self.problem.model.derivatives:
            given.setdefault(TOLERANCE.name, np.asarray(substep_tolerance(self.problem.settings)))
        return given | dict(zip(self.definitions, evaluate(self.definitions.values(), given), strict=True))

    @property
    def with_starts(self) -> dict[str, Floats]:
        """The `values`, and each state's start under the name initial_STATE."""
        starts = zip(self.problem.model.states, self.initial, strict=True)
        return {f"initial_{state}": row for state, row in starts} | self.values

    @_once
    def batch(self) -> Batch:
        return self.batch_of(program_for(self.problem))

    def batch_of(self, program: Program, values: Mapping[str, ArrayLike] | None = None) -> Batch:
        """These sets under any program over the problem's parameters, and over any further `values`."""
        period = self.problem.period
        return Batch(program, program.constants({**self.values, **(values or {})}, period, self.count), period)

    @_once
    def initial(self) -> Floats:
        return self.at_start([self.problem.initial[state] for state in self.problem.model.states])

    @_once
    def fates(self) -> Fates:
        return find_fates(self.batch, self.initial, self.problem)

    @property
    def as_classified(self) -> "ProblemSets":
        """The same sets, each with the tolerance at which its flow got its fate, for whatever goes on from there."""
        if not (self.problem.model.derivatives and self.fates.took_second_try.any()):
            return self
        tighter, first = second_tolerance(self.problem.settings), self.values[TOLERANCE.name]
        sets = replace(
            self, inputs={**self.inputs, TOLERANCE.name: np.where(self.fates.took_second_try, tighter, first)}
        )
        vars(sets).update(initial=self.initial, fates=self.fates)
        return sets

    def starting(self, initial: Floats) -> "ProblemSets":
        """The same sets from other initial states, given as (state, set)."""
        sets = replace(self)
        vars(sets)["initial"] = np.ascontiguousarray(initial)
        return sets

    def having(self, parameter: str, values: Floats) -> "ProblemSets":
        """The same sets with these values of one parameter. The parameters that are defined from it follow."""
        return ProblemSets(_with_input(self.problem, parameter), {**self.inputs, parameter: values}, self.samples)

    def at_start(self, nodes: Sequence[Node]) -> Floats:
        """A row for each node, with its value at t = 0."""
        rows = np.empty((len(nodes), self.count))
        for row, value in enumerate(evaluate(substitute(nodes, self.definitions), {**self.inputs, "t": 0.0})):
            rows[row] = value
        return rows
