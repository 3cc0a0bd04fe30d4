"""A flow between the ends of its steps: averages and extremes over continuous time, and the solution itself."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from mapsweep.analysis.dynamics.cycling import held_at
from mapsweep.analysis.numerics.arrays import Floats, Indices, sets_where
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import ProblemSets, forced_parameters, in_model_time
from mapsweep.expression.flow import FRACTION, result
from mapsweep.expression.graph import ZERO, Node, substitute, symbol
from mapsweep.expression.parser import formula
from mapsweep.kernel.building import program_of
from mapsweep.kernel.program import Program
from mapsweep.model.model import derivatives_of
from mapsweep.model.timing import as_written

_SHARE = symbol("share of the step")


def over_a_step(problem: Problem, nodes: Sequence[Node], with_extremes: Collection[Node] = ()) -> tuple[Node, ...]:
    """Graphs for the means of these expressions during the coming step; then their variances, lows and highs.

    The lows and highs are accurate only for those `with_extremes`. A map has no time within a step, so its expressions
    are given back as they are.
    """
    model = problem.model
    if not model.derivatives:
        return tuple(nodes)
    derivatives, size, by_expression = derivatives_of(model), len(model.states), []
    for node in nodes:  # Each has its own flow, so that one with no value, or with many turns, leaves the others alone.
        written = [as_written(node, model.period or 1)]
        flow = derivatives.flow(written, extremes=node in with_extremes)
        mean, square = result("row", flow, size), result("row", flow, size + 1)
        (first,) = substitute(derivatives.in_step(written), {FRACTION.name: ZERO})
        variance = formula("max(square - (mean - first)^2, 0)", square=square, mean=mean, first=first)
        by_expression.append((mean, variance, result("low", flow), result("high", flow)))
    return in_model_time([node for kind in zip(*by_expression, strict=True) for node in kind], model)


def pooled(problem: Problem, statistics: Floats) -> Floats:
    """From the mean, variance, low and high over the steps of each graph of `over_a_step`, to those over all time.

    Both are (statistic, expression, set). The variance is the mean of the steps' variances, plus that of their means.
    """
    if not problem.model.derivatives:
        return statistics
    of_means, of_variances, of_lows, of_highs = np.split(statistics, 4, axis=1)
    return np.array([of_means[0], of_variances[0] + of_means[1], of_lows[2], of_highs[3]])


@lru_cache(maxsize=16)
def _part_of_a_step(problem: Problem) -> Program:
    model, derivatives = problem.model, derivatives_of(problem.model)
    update = substitute(map(symbol, model.states), derivatives.reached(derivatives.flow(share=_SHARE)))
    careful = problem.settings.arithmetic == "careful"
    return program_of(in_model_time(update, model), model.states, forced_parameters(problem), careful=careful)


def solution(one: ProblemSets, steps: Indices, states: Floats, points: int) -> tuple[Floats, Floats]:
    """The times, and the states as (time, state), of a single set that has these `states` at these `steps`.

    Each step has so many points, from its start to just before its pulse. `states` is (step, state).
    """
    shares, program = np.linspace(0, 1, points), _part_of_a_step(one.problem)
    inputs = {name: value.repeat(points) for name, value in one.inputs.items()}
    batch = ProblemSets(one.problem, inputs, one.samples.repeat(points)).batch_of(program, {_SHARE.name: shares})
    reached = np.empty((len(steps), points, states.shape[1]))
    for phase in np.unique(steps % batch.period).tolist():
        which = sets_where(steps % batch.period == phase)
        copies = held_at(batch, phase)[np.tile(np.arange(points), len(which))]
        ends = copies.advance(np.ascontiguousarray(states[which].repeat(points, axis=0).T), 1)
        reached[which] = ends.T.reshape(len(which), points, -1)
    duration = one.at_start([derivatives_of(one.problem.model).duration]).item()
    return (steps[:, np.newaxis] + shares).ravel() * duration, reached.reshape(-1, states.shape[1])
