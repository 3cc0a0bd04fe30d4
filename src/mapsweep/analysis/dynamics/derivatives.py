"""How the results of a periodic orbit change with the parameters, by implicit differentiation.

Here d stands for p d/dp, for each *factor* p: a parameter that is varied, with those that are defined from it. Values
are (set,) and their derivatives (factor, set), after any axis for the state.

Let F be the map once round the cycle, M its Jacobian, and dF its derivative with the first point x held fixed. Then

    F(x) = x          gives   dx = (I - M)^-1 dF
    M v = m v         gives   dm = w dM v / (w v),   where w M = m w

for the point and for a simple multiplier m (Caswell 2001, Matrix Population Models, chapter 9). dF and dM v are
propagated step by step round the cycle, so dM is never formed. Means and extremes are differentiated in the same pass.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mapsweep.analysis.dynamics.closed import deflated, integrals_of, pairs_at
from mapsweep.analysis.dynamics.cycling import by_phase, plain_matrix, round_the_cycle
from mapsweep.analysis.dynamics.rare_growth import Origin
from mapsweep.analysis.dynamics.solution import over_a_step
from mapsweep.analysis.fate.tolerances import TOLERANCES
from mapsweep.analysis.numerics import modes
from mapsweep.analysis.numerics.arrays import Array, Floats, Indices, by_length, pick, put_all, sets_where, total
from mapsweep.analysis.numerics.modes import Complexes
from mapsweep.analysis.outcomes import DecidedBy
from mapsweep.analysis.problem_sets import ProblemSets, timed_update
from mapsweep.analysis.sources import Measure, ParameterSource, ResultSource, Source
from mapsweep.expression.calculus import differentiate
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import Node, apply, names, reached, select, symbol
from mapsweep.kernel.integrals import dot
from mapsweep.kernel.matrices import stacked

_STATISTIC_OF = {"state_mean": "mean", "state_min": "lowest", "state_max": "highest"}
_AT_ORIGIN = ("growth_rate", "origin_multiplier")
DIFFERENTIABLE = (*_STATISTIC_OF, "state_final", "multiplier", "lyapunov", *_AT_ORIGIN)
_UNIT_MULTIPLIER = 1e-9  # a log multiplier this near to 0 makes I - M singular
_RUNNING, _MEAN = symbol("running statistic"), symbol("mean of the cycle")  # The spaces keep them from a user's names.


class Dual(NamedTuple):
    """A value with its derivatives by the factors."""

    value: Floats
    derivative: Floats


def d(name: str) -> str:
    """The name of a symbol's derivative. The space keeps it apart from the user's names."""
    return f"d {name}"


def differentials(roots: Sequence[Node], varying: Collection[str]) -> list[Node]:
    """The graphs of the roots' derivatives, over the varying symbols and their derivatives."""
    return differentiate(roots, {name: symbol(d(name)) for name in varying})


def derivatives_of(sources: Sequence[Source], sets: ProblemSets, factors: Sequence[str]) -> dict[Source, Dual]:
    """The value and the derivatives of each source: an expression of parameters, a result, or a measure of the orbit.

    A result of the attractor is NaN where that is not periodic, or needed the extended exponent.
    """
    period, seeds = sets.problem.period, _parameter_derivatives(sets, factors)
    duals: dict[Source, Dual] = {}

    @cache
    def at_origin() -> Dual:
        origin, every = Origin(sets.batch, sets.problem.settings.max_steps), np.arange(sets.count)
        turn = _Turn(sets, seeds, every, origin.state, np.full(sets.count, float(period)))
        radius, derivative = turn.leading_multiplier(stacked(origin.matrix), origin.exponent)
        return Dual(origin.multiplier(radius), derivative)

    @cache
    def cycles() -> _Cycle | None:
        span = sets.fates.span(period)
        which = by_length(sets_where((span > 0) & ~sets.fates.is_encoded), span)
        return _Cycle(sets, seeds, which, pick(sets.fates.final, which), span[which]) if len(which) else None

    for source in sources:
        if isinstance(source, ParameterSource):
            duals[source] = _of_parameters(source, sets, seeds)
        elif isinstance(source, ResultSource) and source.variable in _AT_ORIGIN:
            duals[source] = at_origin()
        else:
            duals[source] = Dual(np.full(sets.count, np.nan), np.full((len(factors), sets.count), np.nan))
            if cycle := cycles():
                put_all(duals[source], cycle.which, cycle.result(source))
    return duals


class _Seeds(NamedTuple):
    """The derivatives from which all others follow."""

    factors: int  # their number
    derivatives: dict[str, Floats]  # of each parameter and start that a factor changes, as (phase, factor, set)

    def evaluate(self, node: Node, sets: ProblemSets) -> Dual:
        """An expression of the parameters. Both parts broadcast to (phase, factor, set)."""
        values = {name: np.atleast_2d(sets.values[name])[:, np.newaxis] for name in names(node)}
        varying = [name for name in values if name in self.derivatives]
        values |= {d(name): self.derivatives[name] for name in varying}
        return Dual(*evaluate([node, *differentials([node], varying)], values))


def _parameter_derivatives(sets: ProblemSets, factors: Sequence[str]) -> _Seeds:
    """dp = p for the factor p itself. The chain rule gives the others, each after those that it is defined from."""
    definitions, seeds = sets.problem.parameters, _Seeds(len(factors), {})
    for name in reached(definitions, *map(symbol, (*definitions, *sets.inputs))):
        value, derivative = seeds.evaluate(symbol(name), sets)
        if name in definitions:
            derivative = seeds.evaluate(definitions[name], sets).derivative
        if name in factors or derivative.ndim:  # A derivative without axes is a plain 0.
            is_itself = np.array([name == factor for factor in factors])[:, np.newaxis]
            seeds.derivatives[name] = np.where(is_itself, value, derivative)
    for state, node in sets.problem.initial.items():
        if (derivative := seeds.evaluate(node, sets).derivative).ndim:
            seeds.derivatives.setdefault(f"initial_{state}", derivative[:1])
    return seeds


def _of_parameters(source: ParameterSource, sets: ProblemSets, seeds: _Seeds) -> Dual:
    shape = (sets.problem.period, seeds.factors, sets.count)
    tables = [np.broadcast_to(each, shape) for each in seeds.evaluate(source.node, sets)]
    value, derivative = (total(each) / len(each) if source.phase is None else each[source.phase] for each in tables)
    return Dual(value[0], derivative)


class _Turn:
    """Propagates derivatives once round a cycle of `span` steps from `point`, for the sets `which`.

    `d_point` is the derivative of that first point, as (state, factor, set). Here it is 0, as it is at the origin.
    """

    def __init__(self, sets: ProblemSets, seeds: _Seeds, which: Indices, point: Floats, span: Floats) -> None:
        self.problem, self.which, self.point, self.span = sets.problem, which, point, span
        self.states, self.update = sets.problem.model.states, timed_update(sets.problem)
        self.varying = [*self.states, *seeds.derivatives]
        constants = sets.with_starts | {d(name): each for name, each in seeds.derivatives.items()}
        self.constants = by_phase(constants, which, sets.count)
        self.d_point = np.zeros((len(point), seeds.factors, len(which)))

    def propagate(self, more: Mapping[str, tuple[Node, Floats]], rescaled: Sequence[str] = ()) -> dict[str, Floats]:
        """The states, their derivatives and any `more` quantities after one turn.

        Each of `more` has the graph of its next value, and its first value. Those that are `rescaled`, and their
        derivatives, are divided by a common factor at every step, so that they stay within the range of doubles.
        """
        carried_names = [*self.states, *map(d, self.states), *more]
        graphs = [*self.update, *differentials(self.update, self.varying), *(graph for graph, _ in more.values())]
        starts = [*self.point, *self.d_point, *(start for _, start in more.values())]
        following = dict(zip(carried_names, graphs, strict=True))
        carried = {name: start.copy() for name, start in zip(carried_names, starts, strict=True)}
        for going in round_the_cycle(following, carried, self.constants, self.span):
            size = np.max([np.abs(carried[name][..., going]).max(axis=(0, 1)) for name in rescaled] or [1], axis=0)
            for name in (*rescaled, *map(d, rescaled)):
                carried[name][..., going] /= size
        return carried

    def tangent(self, vector: Array, *, rescale: bool) -> tuple[list[Complexes], list[Complexes]]:
        """M v and dM v, as lists by state, for v as (state, set). With `rescale`, both have some common factor.

        The real and imaginary parts of v are carried along a further first axis.
        """
        tangents = [f"v {state}" for state in self.states]
        images = differentiate(self.update, dict(zip(self.states, map(symbol, tangents), strict=True)), one_sided=True)
        d_images, more = differentials(images, [*self.varying, *tangents]), {}
        for name, image, d_image, row in zip(tangents, images, d_images, vector, strict=True):
            more[name] = image, np.array([[row.real], [row.imag]])
            more[d(name)] = d_image, np.zeros((2, *self.d_point.shape[1:]))
        carried = self.propagate(more, tangents if rescale else ())
        joined = {name: carried[name][0] + 1j * carried[name][1] for name in more}
        return [joined[name] for name in tangents], [joined[d(name)] for name in tangents]

    def leading_multiplier(self, matrices: Floats, exponent: Floats) -> Dual:
        """|m| and d|m| = |m| Re(w dM v / w M v), where M is `matrices` (set, row, column) times 2^exponent."""
        mode = modes.leading(matrices)
        images = self.tangent(mode.right.T, rescale=True)
        image, d_image = (total(map(modes.times, mode.left.T, rows)) for rows in images)
        modulus = np.abs(mode.value) * np.exp2(exponent)
        return Dual(modulus, modulus * (d_image / image).real)


class _Cycle(_Turn):
    """A periodic attractor, whose first point moves by dx = (I - M)^-1 dF, so that the orbit still closes."""

    def __init__(self, sets: ProblemSets, seeds: _Seeds, which: Indices, point: Floats, span: Floats) -> None:
        super().__init__(sets, seeds, which, point, span)
        self.moduli, self.log_multiplier = sets.batch[which].moduli(), sets.fates.lyapunov[which] * span
        self.is_beside_zero = sets.fates.decided_by[which] == DecidedBy.GROWTH_WHEN_RARE
        self.matrix, self.exponent = sets.batch[which].monodromy(point, span)[1:]
        # In a closed population I - M is singular, so M is deflated, and each total gives an equation of its own.
        totals = pairs_at(pick(integrals_of(sets.batch, sets.initial, sets.fates), which), point)
        self.is_closed = totals.any(axis=(0, 1, 2))
        self.deflated = deflated(plain_matrix(self.matrix, self.exponent, point), totals).T

        carried = self.propagate({})  # `d_point` is still 0, so this gives dF.
        rhs = d_map = np.array([carried[d(state)] for state in self.states])
        is_singular = np.abs(self.log_multiplier) <= _UNIT_MULTIPLIER
        if self.is_closed.any():
            rhs = self._with_moving_totals(d_map, totals, pick(sets.initial, which))
            closed = sets_where(self.is_closed & np.isfinite(self.deflated).all(axis=(1, 2)))
            is_singular[closed] = (np.abs(np.linalg.eigvals(self.deflated[closed]) - 1) <= _UNIT_MULTIPLIER).any(axis=1)
        stays_at_origin = ~(d_map.any(axis=0) | point.any(axis=0))
        self.d_point = np.where(is_singular, np.where(stays_at_origin, 0.0, np.nan), self._solve(rhs))
        # An absent state stays so, exactly, since it may act on the others with an infinite slope.
        is_absent = (pick(sets.fates.size, which) == 0) & (point == 0)
        self.d_point[is_absent[:, np.newaxis] & (d_map == 0) & ~self.is_closed & ~is_singular] = 0

    def _solve(self, rhs: Floats) -> Floats:
        """(I - M)^-1 rhs, with M deflated, for rhs as (state, factor, set)."""
        return np.moveaxis(modes.solved(np.eye(len(rhs)) - self.deflated, np.moveaxis(rhs, -1, 0)), 0, -1)

    def _with_moving_totals(self, d_map: Floats, totals: Floats, initial: Floats) -> Floats:
        """dF, and along each total's direction the change w . dx that keeps it equal to that of the initial state x0.

        w . (x - x0) = 0 gives w . dx = w . dx0 - dw . (x - x0), and w M = w gives dw (I - M) = w dM. So
        w . dx = w . (dx0 - dM y), where (I - M) y = x - x0. It is NaN for a factor that breaks the conservation.
        """
        y = self._solve((self.point - initial)[:, np.newaxis])[:, 0]
        d_starts = [self.constants.get(d(f"initial_{state}"), np.zeros(1))[0] for state in self.states]
        d_images = self.tangent(y, rescale=False)[1]
        change, rhs = np.array([start - image.real for start, image in zip(d_starts, d_images, strict=True)]), d_map
        for weights, direction in totals[:, :, :, np.newaxis]:
            terms = dot(np.abs(weights), np.abs(d_map) + np.abs(self.point)[:, np.newaxis])
            is_conserved = np.abs(dot(weights, d_map)) <= TOLERANCES.integral_drift * terms
            d_total = np.where(is_conserved, dot(weights, change), np.nan)
            rhs = rhs + np.where(weights.any(axis=0), direction * d_total, 0)
        return rhs

    def result(self, source: ResultSource | Measure) -> Dual:
        if isinstance(source, Measure):
            value, derivative = self._statistic(source.kind, over_a_step(self.problem, [source.node])[0])
        elif source.variable in _STATISTIC_OF:
            value, derivative = self._statistic(_STATISTIC_OF[source.variable], symbol(self.states[source.index[0]]))
        elif source.variable == "state_final":
            value, derivative = self.point[source.index], self.d_point[source.index]
        else:
            value, derivative = self._multiplier
            if source.variable == "lyapunov":
                value, derivative = np.log(value) / self.span, derivative / value / self.span
        # Subnormal states stand for absent ones, and so do minute ones where the map is 0 / 0 on the boundary.
        least = np.where(self.is_beside_zero, np.exp(-TOLERANCES.minute / 2), np.finfo(float).tiny)
        return Dual(np.where(np.abs(value) < least, 0, value), derivative)

    def _statistic(self, kind: str, node: Node) -> Dual:
        """The mean, sd, lowest or highest value of an expression over the cycle."""
        (d_node,), d_running = differentials([node], self.varying), symbol(d(_RUNNING.name))

        def accumulated(following: Node, d_following: Node, start: float) -> Dual:
            zeros = np.zeros(self.d_point.shape[1:])
            more = {_RUNNING.name: (following, zeros[0] + start), d_running.name: (d_following, zeros)}
            carried = self.propagate(more)
            return Dual(carried[_RUNNING.name], carried[d_running.name])

        def average(term: Node, d_term: Node) -> Dual:
            return Dual(*(each / self.span for each in accumulated(_RUNNING + term, d_running + d_term, 0)))

        if kind in ("lowest", "highest"):
            is_record, start = (node < _RUNNING, np.inf) if kind == "lowest" else (apply(">", node, _RUNNING), -np.inf)
            return accumulated(select(is_record, node, _RUNNING), select(is_record, d_node, d_running), start)
        mean, d_mean = average(node, d_node)
        if kind == "mean":  # The mean of an angle is a direction, and no plain average.
            is_angle = node.name in self.states and self.moduli[self.states.index(node.name)].any()
            return Dual(np.where(is_angle & (self.span > 1), np.nan, mean), d_mean)
        self.constants[_MEAN.name] = mean[np.newaxis]
        variance, half_d_variance = average((node - _MEAN) * (node - _MEAN), (node - _MEAN) * d_node)
        return Dual(np.sqrt(variance), half_d_variance / np.sqrt(variance))

    @cached_property
    def _multiplier(self) -> Dual:
        value, derivative = self.leading_multiplier(stacked(self.matrix), self.exponent)
        # The Jacobian need not be the linearisation by which absent states grow.
        is_other = self.is_beside_zero & ~(np.abs(np.log(value) - self.log_multiplier) <= TOLERANCES.hyperbolic)
        is_of_total = self.is_closed & (np.abs(self.log_multiplier) <= _UNIT_MULTIPLIER)  # and so always 1
        return Dual(np.where(is_of_total, 1, value), np.where(is_of_total, 0, np.where(is_other, np.nan, derivative)))
