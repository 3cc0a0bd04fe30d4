"""Proofs for the sets of one problem: enclose their constants, choose their coordinates, and call the search.

The lines here that a proof rests on are few: the box is enclosed outwards, a start is taken from within it, and each
trap's fixed point is compared with the attractor that was reported, or with its rival.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.numerics.arrays import Floats, Mask
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import ProblemSets, timed_update
from mapsweep.analysis.proving import affine, covering, ellipsoids, search, tapes, traps
from mapsweep.expression.graph import Node, apply, expand, substitute, symbol
from mapsweep.kernel.interruption import stop_if_asked

# How near the true attractor must be to the one that was reported. The second is for a state that is no logarithm.
TOLERANCE, ABSOLUTE_TOLERANCE = 1e-6, 1e-12
_MOST_CELLS = 2**22  # of 25 bytes each
_VALUES_AT_ONCE = 2**20  # in a table of constants
_STEPS_AT_ONCE = 2**20  # about a second's work, between chances to stop


class Cycle(NamedTuple):
    """An attractor of one set, as the classifier gave it."""

    point: Floats  # at phase 0
    span: int
    multiplier: float
    dies_out: Mask  # (state,): the population, if it is extinct


class _Graphs(NamedTuple):
    update: list[Node]  # of primitives, over the states and the inputs
    constants: tuple[Node, ...]  # of `update`
    with_jacobian: tapes.Tape


@lru_cache(maxsize=16)
def _graphs_of(problem: Problem) -> _Graphs:
    states = problem.model.states
    update = tapes.written_out(substitute(timed_update(problem), expand(problem.parameters, "parameters")))
    primitives = tapes.in_primitives([*update, *tapes.jacobian(update, states)])
    update = primitives[: len(states)]
    return _Graphs(update, tapes.constants_in(update, states), tapes.tape_of(primitives, states))


@lru_cache(maxsize=256)
def _in_coordinates(problem: Problem, pattern: tuple[int, ...]) -> tuple[tapes.Tape, list[bool]]:
    """`pattern` says whether each state is positive in the box, and then has the sign of each constant."""
    graphs, states = _graphs_of(problem), problem.model.states
    signs = dict(zip(graphs.constants, pattern[len(states) :], strict=True))
    update, is_log = tapes.in_logarithms(graphs.update, states, [*map(bool, pattern[: len(states)])], signs)
    return tapes.tape_of(update, states), is_log


def compile_loops() -> None:
    """Call each entry point once with no budget, so that workers find its machine code in the cache."""
    tape = tapes.tape_of([apply("exp", symbol("x"))], ["x"])
    machine, trap = affine.machine_for(tape, 1), traps.trap_for(np.zeros(1, bool))
    constants, tree = tapes.enclosures(tape.constants, {}, 1, 1)[0], covering.tree_for(1, 1)
    box = _to_coordinates(np.ones((1, 1, 2)), trap.is_log)[0]
    ellipsoids.find_trap(trap, machine, constants, 1, np.ones(1), 0.5, 0)
    covering.clear(tree)
    search.cover(search.search_for(1, 1), tree, search.task_for(machine, constants, trap, box, 0.5, 0), 0)
    covering.is_covered(tree, box)
    covering.reaches(trap, machine, constants, box, 0)


def box_enclosures(sets: ProblemSets, ends: list[Node]) -> Floats:
    """The intervals that hold each state's low and high end, as (set, state, end, 2)."""
    graphs = tapes.in_primitives(tapes.written_out(substitute(ends, sets.definitions)))
    return tapes.enclosures(graphs, sets.inputs, 1, sets.count).reshape(sets.count, -1, 2, 2)


def _to_coordinates(boxes: Floats, is_log: Mask) -> Floats:
    """Boxes that hold these, which are (set, state, 2)."""
    logs = tapes.enclosures([apply("log", symbol("x"))], {"x": boxes.ravel()}, 1, boxes.size).reshape(*boxes.shape, 2)
    return np.where(is_log[:, np.newaxis], np.stack([logs[..., 0, 0], logs[..., 1, 1]], axis=-1), boxes)


class Prover:
    """For some sets that share their coordinates. Its methods take a set's index among those.

    `steps` has the steps that each set has used, and no method takes that beyond the budget.
    """

    def __init__(self, sets: ProblemSets, boxes: Floats, pattern: tuple[int, ...], budget: int) -> None:
        problem, n = sets.problem, len(sets.problem.model.states)
        (tape, is_log), plain_tape = _in_coordinates(problem, pattern), _graphs_of(problem).with_jacobian
        self.budget, self.steps, self.is_log = budget, np.zeros(sets.count, np.int64), np.array(is_log)
        self._constants = tapes.enclosures(tape.constants, sets.inputs, problem.period, sets.count)
        self._plain_constants = tapes.enclosures(plain_tape.constants, sets.inputs, problem.period, sets.count)
        # The two machines keep one count of steps.
        self._machine = affine.machine_for(tape, n)
        self._plain_machine = affine.machine_for(plain_tape, n)._replace(counts=self._machine.counts)
        most_cells = min(2 * budget + 1000, _MOST_CELLS)
        self._tree, self._search = covering.tree_for(n, most_cells), search.search_for(n, most_cells)
        self._trap, self._rival_trap = traps.trap_for(self.is_log), traps.trap_for(self.is_log)
        self._boxes, self._in_coordinates = boxes, _to_coordinates(boxes, self.is_log)

    def proves(self, index: int, attractor: Cycle) -> bool:
        """Whether every orbit from the box is shown to converge to the attractor."""
        trap, box, work = self._trap, self._in_coordinates[index], self._search
        work.cell[:] = np.nan
        if not (np.isfinite(box).all() and self._certifies(index, attractor, trap)):
            return False
        nearest = np.where(trap.centre > 0, trap.centre, trap.hull[:, 1] / 2)
        work.toward[:] = np.where(self.is_log, np.log(nearest), trap.centre)
        work.units[:] = np.where(self.is_log, 1.0, self._sizes(index, attractor.point))
        task = search.task_for(self._machine, self._constants[index], trap, box, attractor.multiplier, self.budget)
        covering.clear(self._tree)
        pause = 0
        while self.steps[index] >= pause:  # The search has not begun, or has only paused.
            stop_if_asked()
            pause = int(self.steps[index]) + _STEPS_AT_ONCE
            search.cover(work, self._tree, task, pause)
            self.steps[index] = self._machine.counts[affine.STEPS]
        return covering.is_covered(self._tree, box)

    def last_cell(self) -> Floats | None:
        """The box of states, as (state, 2), at which the last search gave up, if it got so far."""
        if not np.isfinite(self._search.cell).all():
            return None
        return np.where(self.is_log[:, np.newaxis], np.exp(self._search.cell), self._search.cell)

    def refutes(self, index: int, attractor: Cycle, rival: Cycle, start: Floats, most_steps: int) -> bool:
        """Whether the orbit from a start is shown to converge to a rival that is not the attractor."""
        trap, other = self._trap, self._rival_trap
        if attractor.span != self._constants.shape[1]:
            return False
        if not (self._certifies(index, attractor, trap) and self._certifies(index, rival, other)):
            return False
        # The attractor has one point at phase 0. If that were on the rival cycle, it would be the rival's only one.
        ours, theirs = trap.fixed_point, other.fixed_point
        if not ((ours[:, 1] < theirs[:, 0]) | (theirs[:, 1] < ours[:, 0])).any():
            return False
        (point,) = _to_coordinates(np.stack([start, start], axis=-1)[np.newaxis], self.is_log)
        if not np.isfinite(point).all():
            return False
        end = min(int(self.steps[index]) + min(most_steps, _STEPS_AT_ONCE), self.budget)
        has_arrived = covering.reaches(other, self._machine, self._constants[index], point, end)
        self.steps[index] = self._machine.counts[affine.STEPS]
        return has_arrived

    def _sizes(self, index: int, point: Floats) -> Floats:
        """A size for each state, to guide the search. Near 0, it comes from the box and the other states."""
        low, high = self._boxes[index].T
        of_box = np.where(self.is_log, np.sqrt(low) * np.sqrt(high), np.maximum(-low, high))
        of_box = np.where(of_box > 0, of_box, 1.0)
        signed = np.maximum(np.abs(point), np.minimum(of_box, np.abs(point).max()))
        sizes = np.where(self.is_log, np.abs(point), signed)
        return np.where(sizes > 0, sizes, of_box)

    def _certifies(self, index: int, cycle: Cycle, trap: traps.Trap) -> bool:
        """Find a trap whose fixed point is the cycle's point, to within TOLERANCE, and has the same zeros."""
        machine, sizes = self._plain_machine, self._sizes(index, cycle.point)
        trap.centre[:], trap.vanishes[:] = cycle.point, ((cycle.point == 0) & self.is_log) | cycle.dies_out
        machine.counts[affine.STEPS] = self.steps[index]
        constants = self._plain_constants[index]
        trap.radius[0] = 0.0
        ellipsoids.find_trap(trap, machine, constants, cycle.span, sizes, cycle.multiplier, self.budget)
        self.steps[index] = machine.counts[affine.STEPS]
        allowed = np.maximum(TOLERANCE * np.abs(cycle.point), np.where(self.is_log, 0.0, ABSOLUTE_TOLERANCE))
        is_near = (np.abs(trap.fixed_point.T - cycle.point) <= allowed).all(axis=0)
        return bool(trap.radius[0] > 0 and (is_near | trap.vanishes).all())


def provers(sets: ProblemSets, boxes: Floats, budget: int) -> Iterator[tuple[NDArray[np.intp], Prover]]:
    """The sets in groups that share their coordinates, each with its prover. `boxes` is (set, state, 2)."""
    problem, graphs = sets.problem, _graphs_of(sets.problem)
    at_once = max(_VALUES_AT_ONCE // (problem.period * (len(graphs.with_jacobian.constants) + 1)), 1)
    for first in range(0, sets.count, at_once):
        part = np.arange(first, min(first + at_once, sets.count))
        table = tapes.enclosures(graphs.constants, some_of(sets, part).inputs, problem.period, len(part))
        patterns = np.hstack([boxes[part, :, 0] > 0, tapes.signs_of(table)])
        distinct, groups = np.unique(patterns, axis=0, return_inverse=True)
        for group, pattern in enumerate(distinct.tolist()):
            chosen = part[groups == group]
            yield chosen, Prover(some_of(sets, chosen), boxes[chosen], tuple(pattern), budget)


def some_of(sets: ProblemSets, chosen: NDArray[np.intp]) -> ProblemSets:
    inputs = {name: values[chosen] for name, values in sets.inputs.items()}
    return ProblemSets(sets.problem, inputs, sets.samples[chosen])
