"""For each seed, what stays the same along its curve: its cycle's length, switches, absent states and critical block.

`which` gives the seed of each of some points u.
"""

from dataclasses import replace

import numpy as np

from mapsweep.analysis.branches.kinds import Bifurcation
from mapsweep.analysis.branches.plane.points import STATES, Box
from mapsweep.analysis.branches.plane.seeds import Seeds
from mapsweep.analysis.branches.plane.system import above, below, fixed, system_of
from mapsweep.analysis.dynamics.closed import deflated, pairs_at
from mapsweep.analysis.dynamics.cycling import by_phase
from mapsweep.analysis.fate.angles import shortest
from mapsweep.analysis.numerics.arrays import Floats, Indices, Mask
from mapsweep.analysis.numerics.modes import Complexes
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.continuation import Condition, Continuation, Invariants, images

_VANISHED = 1e-5  # of its value on the set's own orbit: at a branch point, a state this small has reached zero
_CLOSES = 2e-3  # of the states' sizes: at a branch point, a cycle that returns this near has shrunk onto a shorter one
_CRITICAL = 1e-6  # a multiplier this near to 1 is 1
_CONDITIONS = {
    Bifurcation.FOLD: Condition.FOLD,
    Bifurcation.FLIP: Condition.FLIP,
    Bifurcation.NEIMARK_SACKER: Condition.PAIR,
    Bifurcation.BORDER: Condition.BORDER,
}


class Cycles:
    """`sets` has a set for each seed, which gives q and the parameters that stay fixed."""

    def __init__(self, sets: ProblemSets, seeds: Seeds, parameters: tuple[str, str], box: Box) -> None:
        self.sets, self.seeds, self.parameters, self.box = sets, seeds, parameters, box
        self.given = seeds  # `self.seeds` has the shorter cycle wherever one has shrunk onto it
        self.system, self.size = system_of(sets.problem, parameters, seeds.integrals.size > 0), seeds.state.shape[1]
        every, is_branch_point = np.arange(len(seeds)), seeds.kind == Bifurcation.BRANCH_POINT
        has_vanished = is_branch_point[:, np.newaxis] & (np.abs(seeds.state) < _VANISHED * np.abs(seeds.origin))
        self.first = np.column_stack([np.where(has_vanished, 0, seeds.state), seeds.value, sets.inputs[parameters[1]]])
        self.peak = np.maximum(seeds.peak, np.abs(seeds.state))
        border_steps, border_row, border_edge = self._hold_switches()

        # The absent states are zero and stay so. Rounding must not move them, since the map may have no value below.
        image, jacobian = self._linearised(every)
        is_zero = np.pad((self.first[STATES] == 0) & (image[:, : self.size] == 0), ((0, 0), (0, 2)))
        self.absent = is_zero[STATES] & ~((jacobian != 0) & ~is_zero[:, np.newaxis]).any(axis=2)
        if len(shrunk := self._shorten(np.flatnonzero(is_branch_point))):
            jacobian[shrunk] = self._linearised(shrunk)[1]

        # M is block triangular, so the critical multiplier belongs either to the present states or to the absent ones.
        of_absent, of_present = self._multipliers(jacobian[STATES])
        is_of_absent = np.abs(np.abs(of_absent) - 1).min(axis=1) < np.abs(np.abs(of_present) - 1).min(axis=1)
        self.critical = self.absent == is_of_absent[:, np.newaxis]  # (seed, state): the block that has the multiplier
        values = np.where(is_of_absent[:, np.newaxis], of_absent, of_present)

        # A cycle that has shrunk has a branch point itself if it has a multiplier of 1, and otherwise it has a flip.
        from_one, from_minus_one = (np.abs(values[shrunk] - sign).min(axis=1) for sign in (1, -1))
        kind = self.seeds.kind
        kind[shrunk[from_one > np.maximum(from_minus_one, _CRITICAL)]] = Bifurcation.FLIP
        self.cosine = np.zeros(len(seeds))
        if len(rows := np.flatnonzero(kind == Bifurcation.NEIMARK_SACKER)):
            first, second = critical_pair(values[rows], np.full(len(rows), np.nan))
            self.cosine[rows] = (values[rows, first] + values[rows, second]).real / 2

        at_branch_point = np.where(is_of_absent, Condition.INVASION, Condition.BRANCHING)
        self.condition = np.select([kind == each for each in _CONDITIONS], [*_CONDITIONS.values()], at_branch_point)
        invariants = Invariants(
            condition=self.condition.astype(np.int64),
            span=self.seeds.span.astype(float),
            absent=self.absent.copy(),  # A copy has its rows one after another.
            critical=self.critical.copy(),
            moduli=seeds.moduli.copy(),
            integral_count=seeds.integrals.shape[1],
            integrals=seeds.integrals.copy(),
            departure=(self.first[STATES] - image[:, -self.size :]).copy(),
            border_steps=border_steps,
            border_row=border_row,
            border_edge=border_edge,
        )
        self.continuation = Continuation(self._batch.running(self.system.second_order), invariants, box.ranges)

    def with_seeds(self, which: Indices, seeds: Seeds) -> "Cycles":
        """With these in place of the seeds `which`. Points on the curves of the others stay valid."""
        return Cycles(self.sets, self.given.having(which, seeds), self.parameters, self.box)

    def _hold_switches(self) -> tuple[Floats, Indices, Floats]:
        """Hold each switch at each step as it is at the seed. Give the `Invariants` of the border's switch."""
        seeds, every, switches = self.seeds, np.arange(len(self.seeds)), len(self.system.switches)
        steps = int(seeds.span.max()) if switches else self.sets.problem.period
        unheld = np.full((len(seeds), steps, switches), np.nan)
        self._set_constants(unheld, unheld, unheld)
        if not switches:
            return np.zeros(len(seeds)), np.zeros(len(seeds), np.int64), np.zeros(len(seeds))
        is_border = seeds.kind == Bifurcation.BORDER
        approach = np.where(is_border[:, np.newaxis], np.pad(seeds.approach, ((0, 0), (0, 1))), 0)
        arguments = self._arguments(self.first - approach)
        lower, upper = self.system.pieces(arguments)
        # An argument that is exactly at its switch, as in max(0, r x) for an absent x, is left to choose for itself.
        is_free = (arguments == lower) | (np.arange(steps) >= seeds.span[:, np.newaxis])[..., np.newaxis]
        held = np.where(is_free, np.nan, arguments)
        self._set_constants(held, unheld, unheld)
        beyond = self._arguments(self.first + approach)
        changes = ~is_free & ((beyond <= lower) | (beyond >= upper))
        self._set_constants(held, *np.where(is_free | changes, np.nan, [lower, upper]))
        step, switch = np.divmod(changes.reshape(len(seeds), -1).argmax(axis=1), switches)
        edges = np.where(changes, np.where(beyond <= lower, lower, upper), np.nan)
        return step + 1.0, self.size + 3 + switch, edges[every, step, switch]

    def _set_constants(self, held: Floats, lower: Floats, upper: Floats) -> None:
        """Each is (seed, step, switch). The kernels take them as a forcing whose period is that number of steps."""
        count, steps, _ = held.shape
        tables, switches = by_phase(self.sets.values, np.arange(count), count), self.system.switches
        values = {name: np.tile(table, (steps // len(table), 1)) for name, table in tables.items()}
        values |= {name: table[0] for name, table in tables.items() if len(table) == 1}  # the unforced
        values |= zip(switches, held.T, strict=True)
        values |= zip([*map(below, switches), *map(above, switches)], [*lower.T, *upper.T], strict=True)
        values |= {fixed(name): each for name, each in self.sets.inputs.items()}
        self._batch = Batch(self.system.program, self.system.program.constants(values, steps, count), steps)

    def _arguments(self, u: Floats) -> Floats:
        """Those of the switches at a point for each seed, as (seed, step, switch)."""
        start = np.pad(self._wrapped(np.arange(len(u)), u), ((0, 0), (0, self._batch.size - u.shape[1])))
        rows = slice(self.size + 3, self.size + 3 + len(self.system.switches))
        return self._batch.record(start.T, self._batch.period + 1)[1:, rows].transpose(2, 0, 1)

    def least_span(self, which: Indices, u: Floats, typical: Floats, tolerance: float) -> Floats:
        """The fewest steps, of those that divide the span, after which the orbit is back to within the tolerance.

        That is a share of each state's size or its `typical` size, or of an angle's circle.
        """
        spans, forcing, moduli = self.seeds.span[which], self.sets.problem.period, self.seeds.moduli[which]
        sizes, least = np.where(moduli != 0, np.abs(moduli), np.maximum(np.abs(u[STATES]), typical)), spans.copy()
        for steps in range(int(spans.max(initial=0)) // 2 // forcing * forcing, 0, -forcing):
            rows = np.flatnonzero((spans % steps == 0) & (spans > steps))
            image = self._images(which[rows], u[rows], np.full(len(rows), steps), np.zeros((1, u.shape[1])))[0]
            offset = shortest(image[:, : self.size] - u[rows][STATES], moduli[rows])
            least[rows[(np.abs(offset) <= tolerance * sizes[rows]).all(axis=1)]] = steps
        return least

    def _shorten(self, which: Indices) -> Indices:
        """Give those of these branch points at which a cycle has shrunk onto a shorter one, and take that instead."""
        span = self.seeds.span.copy()
        span[which] = self.least_span(which, self.first[which], np.abs(self.seeds.origin[which]), _CLOSES)
        has_shrunk = span < self.seeds.span
        period = np.where(has_shrunk, np.gcd(self.seeds.period, span.astype(int)), self.seeds.period)
        self.seeds = replace(self.seeds, span=span, kind=self.seeds.kind.copy(), period=period)
        return np.flatnonzero(has_shrunk)

    def _wrapped(self, which: Indices, u: Floats) -> Floats:
        """The points with each angle brought onto its circle. Along a curve, an angle runs on without a jump."""
        if not self.system.program.moduli:
            return u
        moduli = np.pad(self.seeds.moduli[which], ((0, 0), (0, 2)))
        return np.where(moduli != 0, u % moduli, u)

    def _images(self, which: Indices, u: Floats, steps: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """The program's states after these steps, and their derivatives as (point, state, direction)."""
        start = np.zeros((4, self._batch.size, len(u), len(directions)))
        start[0, : u.shape[1]] = self._wrapped(which, u).T[..., np.newaxis]
        start[1, : u.shape[1]] = directions.T[:, np.newaxis]
        batch = self._batch.running(self.system.second_order)[which.repeat(len(directions))]
        end = images(batch, start.reshape(batch.size, -1), steps.repeat(len(directions))).reshape(start.shape)
        return end[0, ..., 0].T, end[1].swapaxes(0, 1)

    def along_curves(self, which: Indices, u: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """The `Derivatives` of `criticality`, for the cycles at these points."""
        start, angles = np.zeros((4, self._batch.size, len(u), len(first))), len(first)
        start[0, : u.shape[1]] = self._wrapped(which, u).T[..., np.newaxis]
        start[1, : self.size], start[2, : self.size] = first.T, second.T
        batch = self._batch.running(self.system.third_order)[which.repeat(angles)]
        end = batch.advance_each(start.reshape(batch.size, -1), self.seeds.span[which].repeat(angles))
        _, _, of_second, of_third = end.reshape(start.shape)[:, : self.size]
        return of_second.T, of_third.T

    def _linearised(self, which: Indices) -> tuple[Floats, Floats]:
        """At these seeds: the program's states once round the cycle, and dF/du as (seed, row, column)."""
        image, slopes = self._images(which, self.first[which], self.seeds.span[which], np.eye(self.size + 2))
        return image, slopes[:, : self.size]

    def _multipliers(self, matrix: Floats) -> tuple[Complexes, Complexes]:
        """At all the seeds, those of the absent states and those of the others. A first integral's is 0."""
        matrix = deflated(matrix.T, pairs_at(self.seeds.integrals.transpose(1, 2, 0), self.first[STATES].T)).T
        return multipliers(restricted(matrix, self.absent)), multipliers(restricted(matrix, ~self.absent))


def restricted(matrix: Floats, states: Mask) -> Floats:
    """The diagonal block of these states, with zeros round it."""
    return np.where(states[..., np.newaxis] & states[:, np.newaxis], matrix, 0)


def multipliers(matrix: Floats) -> Complexes:
    """The eigenvalues, as (point, multiplier). They are NaN for a matrix that is not finite."""
    is_finite = np.isfinite(matrix).all(axis=(1, 2))
    values = np.full(matrix.shape[:2], np.nan, complex)
    values[is_finite] = np.linalg.eigvals(matrix[is_finite])
    return values


def critical_pair(values: Complexes, cosine: Floats) -> tuple[Indices, Indices]:
    """The places of the two multipliers whose product is nearest to 1, and whose mean is nearest to any `cosine`."""
    first, second = np.triu_indices(values.shape[1], 1)
    product, mean = values[:, first] * values[:, second], (values[:, first] + values[:, second]) / 2
    best = (np.abs(product - 1) + np.fmax(np.abs(mean - cosine[:, np.newaxis]), 0)).argmin(axis=1)
    return first[best], second[best]
