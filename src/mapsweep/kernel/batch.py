"""Many sets of one map, and what the kernels can do with them.

Arrays have the sets last. States are (state, set) and at phase 0 unless a method says otherwise.

A *span* is a number of steps for each set, as (set,). A long stretch of orbit is cut into *segments*, and each segment
into *blocks* of `block` steps.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.expression.evaluate import Floats, evaluate
from mapsweep.kernel.arithmetic import DOUBLES, Arithmetic
from mapsweep.kernel.integrals import with_directions
from mapsweep.kernel.launch import Indices, Loop, Operand, scratch, source, target
from mapsweep.kernel.matrices import log_radius
from mapsweep.kernel.program import STEPS_A_DRAW, Program
from mapsweep.kernel.step import numbered
from mapsweep.kernel.target import lane_count

SEGMENTS = 16  # the equal parts of a stretch of orbit, whose means give a standard error
NEWTON_STEPS = 10
STEPS_BETWEEN_RESCALES = 16  # of a tangent

# For each loop, how many values it carries from step to step for each state.
_CARRIED = {
    "stepping.advance": 1,
    "stepping.advance_each": 2,
    "stepping.record": 1,
    "stepping.last_finite": 2,
    "stepping.scan": 3,
    "stepping.watch": 3,
    "stepping.moments": 5,
    "frames.qr_steps": 8,
    "cycles.monodromy": 5,
    "newton.shoot": 8,
    "cycles.describe": 5,
    "tangents.benettin": 4,
    "chance.advance": 1,
    "observing.statistics": 3,
    "observing.first_times": 3,
    "observing.along_series": 2,
}
_CARRIED_BY_A_FLOW = 5  # for each row that it integrates
_MOST_TILE_ROWS = 2**14
_MOST_OPERATIONS = 2**25  # of one set in one call


class Returns(NamedTuple):
    """How closely orbits came back to where a scan began. Lags count forcing periods, and distances are relative."""

    best_lag: Floats  # a longer lag counts as better only if it halves the distance
    best: Floats  # the distance at that lag
    near_lag: Floats  # the first to come within 3%, or 0
    closest: Floats  # the least distance at any lag
    gap: Floats  # the closest too, but against the attractor's size, since a state may be passing through zero


class Watched(NamedTuple):
    """A stretch of plain steps."""

    end: Floats
    low: Floats
    high: Floats
    segments: Floats  # the averages, as (segment, state, set)
    closest: Floats  # the least relative distance, at the end of a block, from an earlier point


class Root(NamedTuple):
    """The end of Newton's method for a periodic orbit."""

    point: Floats
    matrix: Floats  # the Jacobian product, column after column, to be scaled by 2^exponent
    error: Floats  # relative; infinite where the method failed
    exponent: Floats
    offset: Floats  # of the start from the root, relative
    nonlinearity: Floats  # the share of the start's motion that the linearisation at the root does not explain

    def log_multiplier(self) -> Floats:
        """The log of the largest modulus of a Floquet multiplier. It is NaN where the method failed."""
        return np.where(np.isfinite(self.error), log_radius(self.matrix, self.exponent), np.nan)


class Window(NamedTuple):
    """Averages along a stretch of orbit: a row for each state, then one for the tangent's log growth per step."""

    low: Floats
    high: Floats
    size: Floats  # the greatest absolute value
    birkhoff: Floats  # the weighted Birkhoff average, which converges very fast on a quasiperiodic orbit
    trend: Floats  # the change from one end to the other, of a straight line fitted under that weight
    segments: Floats  # plain averages, as (segment, row, set)


@dataclass(frozen=True, eq=False)
class Batch:
    """`constants` is the table of `Program.constants`, and `period` that of the forcing."""

    program: Program
    constants: Floats
    period: int
    columns: Indices | None = None  # of `constants`, where the batch is a selection
    integrals: Floats | None = None  # linear first integrals, as (integral, state, set); zero where a set has fewer

    def __len__(self) -> int:
        return self.constants.shape[1] if self.columns is None else len(self.columns)

    def __getitem__(self, sets: Indices) -> "Batch":
        """These sets alone. Kernels pack them into full lanes, so the ones left out cost nothing."""
        integrals = None if self.integrals is None else self.integrals[..., sets]
        columns = sets if self.columns is None else self.columns.take(sets, mode="clip")
        return Batch(self.program, self.constants, self.period, columns, integrals)

    def running(self, program: Program) -> "Batch":
        """The same sets under another form of the map."""
        return replace(self, program=program)

    @property
    def size(self) -> int:
        return self.program.size

    @property
    def arithmetic(self) -> Arithmetic:
        return self.program.arithmetic

    @property
    def passage(self) -> int:
        """Enough steps, in whole periods, for a change in one state to pass through all the others."""
        return self.whole_periods(self.size + 1)

    def whole_periods(self, steps: float) -> int:
        """The steps, rounded up to a multiple of the forcing period."""
        return ceil(steps / self.period) * self.period

    def at_phase(self, phase: int | Indices) -> Floats:
        """The constants of the map held at a phase, which may differ from set to set."""
        fixed, seasonal = len(self.program.fixed), len(self.program.seasonal)
        rows = np.arange(fixed + seasonal)[:, np.newaxis]
        rows = rows + (rows >= fixed) * seasonal * phase
        if self.columns is None and rows.shape[1] == 1:
            return self.constants[rows[:, 0]]
        return self.constants[rows, np.arange(len(self)) if self.columns is None else self.columns]

    def moduli(self) -> Floats:
        """The length of each angle's circle, and 0 for the other states."""
        lengths = np.zeros((self.size, len(self)))
        if moduli := self.program.moduli:
            for angle, length in zip(
                moduli, evaluate(moduli.values(), numbered("c", list(self.at_phase(0)))), strict=True
            ):
                lengths[angle] = length
        return lengths

    def _new(self, rows: int) -> Floats:
        return np.empty((rows, len(self)))

    def _run(self, name: str, steps: float, *arguments: Operand | int) -> None:
        """Run a loop of `kernel.loops`, in which each set takes about so many steps."""
        work = int(steps) * self.program.operations * _CARRIED[name]
        loop_for(name, self.program).run(len(self), work, source(self.constants, self.columns), self.period, *arguments)

    def advance(self, start: Floats, steps: int) -> Floats:
        end = self._new(self.size)
        # In stretches of whole periods, so that a request to stop is heard.
        stretch = max(_MOST_OPERATIONS // (self.program.operations * self.period), 1) * self.period
        for first in range(0, max(steps, 1), stretch):
            count = min(stretch, steps - first)
            self._run("stepping.advance", count, source(end if first else start), target(end), count)
        return end

    def advance_randomly(self, start: Floats, paths: Floats, seed: int, first: int, last: int) -> Floats:
        """From step `first` to step `last`. `paths` has a row for the replicate and one for the sample."""
        end, variates = self._new(self.size), scratch(STEPS_A_DRAW * len(self.program.variates))
        tables = (source(start), target(end), source(paths), variates)
        self._run("chance.advance", last - first, *tables, seed, first % self.period, first, last)
        return end

    def advance_each(self, start: Floats, span: NDArray[np.number]) -> Floats:
        """Each set takes its own number of steps."""
        end = self._new(self.size)
        self._run("stepping.advance_each", span.max(initial=0), source(start), source(span), target(end))
        return end

    def record(self, start: Floats, points: int, phase: int = 0, lag: int = 1) -> Floats:
        """States `lag` steps apart, as (point, state, set), from a start at the given phase."""
        trace = self._new(points * self.size)
        # In stretches, since even one set takes a whole tile. Each begins at the last point of the one before.
        stretch = max(min(_MOST_TILE_ROWS // self.size, _MOST_OPERATIONS // (self.program.operations * lag)), 2)
        for first in range(0, max(points - 1, 1), stretch - 1):
            count = min(stretch, points - first)
            part = trace[first * self.size : (first + count) * self.size]
            first_phase = (phase + first * lag) % self.period
            self._run("stepping.record", count * lag, source(start), target(part), first_phase, count, lag)
            start = part[-self.size :].copy()
        return trace.reshape(points, self.size, len(self))

    def last_finite(self, start: Floats, steps: int) -> tuple[Floats, Indices]:
        """The state before the first that is not finite, and the steps taken to it."""
        end, taken = self._new(self.size), np.empty(len(self))
        self._run("stepping.last_finite", steps, source(start), target(end), target(taken), steps)
        return end, taken.astype(np.intp)

    def scan(self, earlier: Floats, size: Floats, state: Floats, peak: Floats, lags: int) -> Returns:
        """Move `state` on by `lags` forcing periods, watching for returns, and raise `peak` to the sizes met.

        Each state is measured against its size now or `earlier`, so one that is dying away soon stops mattering.
        """
        returns = self._new(len(Returns._fields))
        tables = (source(earlier), source(size), target(state, read=True), target(peak, read=True), target(returns))
        self._run("stepping.scan", lags * self.period, *tables, lags)
        return Returns(*returns)

    def watch(self, start: Floats, block: int, blocks_per_segment: int, segments: int = SEGMENTS) -> Watched:
        """Take `segments` segments of plain steps. The averages of an angle are those of `lanes.model.seamless`."""
        n = self.size
        end, extremes, parts, closest = self._new(n), self._new(2 * n), self._new(segments * n), np.empty(len(self))
        tables = (source(start), target(end), target(extremes), target(parts), target(closest))
        self._run("stepping.watch", segments * blocks_per_segment * block, *tables, segments, blocks_per_segment, block)
        parts /= block * blocks_per_segment
        return Watched(end, extremes[:n], extremes[n:], parts.reshape(segments, n, len(self)), closest)

    def monodromy(self, start: Floats, span: Floats) -> tuple[Floats, Floats, Floats]:
        """The state after `span` steps, and the Jacobian product with its power of two, as in `Root`."""
        end, matrix = self._new(self.size + 1), self._new(self.size**2)
        tables = (source(start), source(span), target(end), target(matrix))
        self._run("cycles.monodromy", span.max(initial=0) * self.size, *tables)
        return end[: self.size], matrix, end[-1]

    def shoot(
        self,
        start: Floats,
        span: Floats,
        peak: Floats,
        fade: float = 0,
        *,
        columns: Indices | None = None,
        iterations: int = NEWTON_STEPS,
        hold: bool = False,
        last_correction: float = 0,
    ) -> Root:
        """Newton's method for F^span(x) = x.

        start, peak
            (state, set): the first guess, and the greatest size that each state has had.
        span
            (set,): the steps after which each orbit should close.
        fade, hold
            States below `fade` times their peak are first set to zero. With `hold` they keep their values instead, and
            are left out of the matrix.
        columns
            Picks this batch's sets out of a wider `start` and `peak`.
        last_correction
            A relative correction below this, other than the first, is made and ends the method. Convergence is
            quadratic, so the point is as accurate, but the matrix is that of the point before.

        First integrals keep their values, and their multipliers of 1 are left out of the matrix.
        """
        n = self.size
        limits = (source(np.full(len(self), each, dtype=float)) for each in (fade, last_correction))
        given = (source(start, columns), source(peak, columns), source(span), *limits)
        integrals: tuple[Operand, int] = scratch(0), 0
        if self.integrals is not None:
            state, sizes = (each if columns is None else each[:, columns] for each in (start, peak))
            integrals = (
                source(with_directions(self.integrals, state, sizes).reshape(-1, len(self))),
                len(self.integrals),
            )
        result, work = self._new(n + n * n + 4), scratch(2 * n * n + 4 * n + 2)
        steps = (span.sum() / max(len(self), 1) + n) * n
        self._run("newton.shoot", steps, *given, *integrals, iterations, int(hold), target(result), work)
        return Root(result[:n], result[n:-4], *result[-4:])

    def describe(
        self, point: Floats, span: Floats, blur: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean, least and greatest states of an orbit that closes after `span` steps, and its least period.

        In finding that period, values of a state that differ by no more than its `blur` count as equal.
        """
        n, longest = self.size, int(span.max(initial=0))
        result = self._new(3 * n + 1)
        given = (source(point), source(span), source(np.zeros_like(point) if blur is None else blur))
        self._run("cycles.describe", longest, *given, target(result), scratch(longest * n))
        return result[:n], result[n : 2 * n], result[2 * n : 3 * n], result[-1]

    def benettin(
        self,
        state: Floats,
        tangent: Floats,
        weight: Floats,
        block: int,
        blocks_per_segment: int,
        *,
        sloped: bool = False,
        flush: bool = False,
    ) -> Window:
        """Move `state` and `tangent` on through SEGMENTS segments.

        `weight` measures the tangent, as `lanes.model.tangent_weight` reads it. The averages of an angle are those of
        `lanes.model.seamless`.

        The Birkhoff weight is constant within a block, so a frequency near a multiple of 1 / `block` aliases. With
        `sloped` it is linear, which leaves a hundredth of that error. That needs plain doubles and a positive `weight`.

        With `flush`, a subnormal state becomes zero. One that shrinks slowly would stay subnormal for ever, and most
        CPUs are several times slower over such numbers.
        """
        sloped = sloped and self.arithmetic == DOUBLES and block > self.period
        rows, blocks = self.size + 1, SEGMENTS * blocks_per_segment
        extremes, weighted, parts = self._new(2 * self.size), self._new(2 * rows), self._new(SEGMENTS * rows)
        moving = (target(state, read=True), target(tangent, read=True), source(weight))
        results = (target(extremes), target(weighted), target(parts))
        self._run(
            "tangents.benettin", blocks * block, *moving, *results, SEGMENTS, blocks_per_segment, block, sloped, flush
        )
        position = (2 * np.arange(blocks) + 1) / blocks - 1
        bump = block * (1 - position**2) ** 4
        parts /= block * blocks_per_segment
        return Window(
            low=extremes[: self.size],
            high=extremes[self.size :],
            size=np.maximum(-extremes[: self.size], extremes[self.size :]),
            birkhoff=weighted[:rows] / bump.sum(),
            trend=weighted[rows:] * (2 / (bump * position**2).sum()),
            segments=parts.reshape(SEGMENTS, rows, len(self)),
        )

    def moments(self, start: Floats, span: Floats, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Moments of the states at phase 0, within `span` steps.

        They are each state's mean and, in `unit`s, its variance and its covariance with the next state.
        """
        n = self.size
        sums = self._new(4 * n)
        tables = (source(start), source(span), source(unit), target(sums), scratch(2 * n))
        self._run("stepping.moments", span.max(initial=0), *tables)
        shift, square, product = sums[n:].reshape(3, n, len(self)) / (span / self.period)
        return sums[:n] + shift * unit, square - shift * shift, product - shift * np.roll(shift, -1, axis=0)

    def statistics(self, start: Floats, span: Floats, weighted: NDArray[np.bool_]) -> Floats:
        """The mean, variance, least and greatest value of each observed expression, as (statistic, expression, set).

        For the sets that are `weighted`, the mean and the variance are weighted Birkhoff averages.
        """
        result = self._new(4 * len(self.program.observed))
        tables = (source(start), source(span), source(np.where(weighted, 2 / span, 0)), target(result))
        self._run("observing.statistics", span.max(initial=0), *tables)
        return result.reshape(4, -1, len(self))

    def first_times(self, state: Floats, begun: int, steps: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Move `state` on by `steps`, from the step `begun`.

        Gives the step at which each observed expression was first not zero, or NaN, and whether the orbit closed
        exactly.
        """
        times, closed = self._new(len(self.program.observed)), np.empty(len(self))
        self._run("observing.first_times", steps, target(state, read=True), target(times), target(closed), begun, steps)
        return times, closed > 0

    def along_series(
        self, start: Floats, steps: Indices, data: Floats, resets: Floats | None, *, keep: bool = False
    ) -> Floats:
        """The sum of each observed expression over these steps, and with `keep` then its value at each of them.

        The sums are NaN if the last state is not finite. `data` has a row for each step, and so has `resets`: the
        values to which the states are then set, with NaN for those that go on.
        """
        gaps = np.diff(steps, prepend=0).astype(np.int64).view(np.float64)
        table = np.ascontiguousarray(np.column_stack([gaps, data, *([] if resets is None else [resets])]))
        count = 1 + len(steps) if keep else 1
        result = self._new(count * len(self.program.observed))
        series = (table.ctypes.data, *table.shape, resets is not None, keep)
        self._run("observing.along_series", steps[-1] + len(steps), source(start), target(result), *series)
        return result.reshape(count, len(self.program.observed), len(self))

    def qr_steps(
        self, state: Floats, frame: Floats, span: Floats, unit: Floats, *, with_product: bool = False
    ) -> tuple[Floats, Floats]:
        """Move `state` and an orthonormal `frame` on by `span` steps, and give the log stretch of each direction.

        The product of the triangular factors follows, row after row, each row divided by its own stretch.
        """
        n = self.size
        logs, product = self._new(n), self._new(n * n)
        given = (target(state, read=True), source(span), source(unit), target(frame, read=True))
        work = (scratch(rows) for rows in (n * n, n * n, n * n, n))
        self._run(
            "frames.qr_steps", span.max(initial=0) * n, *given, target(logs), target(product), with_product, *work
        )
        return logs, product


def loop_for(name: str, program: Program) -> Loop:
    """The loop of this name for a program, with as many lanes as the registers allow."""
    carried = _CARRIED[name] * program.size * program.arithmetic.doubles_per_state
    # A draw needs many registers of its own, and in a rejection sampler all lanes wait for the slowest.
    if program.streams or program.variates:
        carried = max(carried, 16)
    if program.step.flow:  # All lanes wait for the one with the most substeps, so it has two registers at most.
        tangents = program.columns_at_once if name in ("newton.shoot", "cycles.monodromy") else 0
        carried = _CARRIED_BY_A_FLOW * program.size * (2 + tangents)  # the states, the probe and the tangents
        return Loop(name, lane_count(max(carried, 32)), program.size, program)
    # Each register more is another copy of the step's code to compile.
    return Loop(name, lane_count(max(carried, program.operations // 128)), program.size, program)
