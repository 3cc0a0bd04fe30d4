"""The tables that the loops of `loops.continuation` work on, and the calls of those loops.

They continue bifurcations of a map's cycles in two parameters. With n states, a point is u = (x, p, q), and has n + 2
coordinates. A curve is followed from a *seed*. Tables here have a row for each point or seed.

The loops are scalar code that serves every model. They reach the model through the address of its `advance_each`, whose
lanes carry the derivatives in different directions.
"""

import sys
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.launch import MAX_ARGUMENTS, Indices, Loop, source, target
from mapsweep.kernel.structures import Integers, Matrix, Packed, Truths, Vector
from mapsweep.kernel.target import lane_count

SAME_PLACE = 1e-6  # in units: two values of (p, q) this near are one
STRETCH = 32  # the rows that each way along a curve has, in one call of `trace`
KNOWN_ROWS = 3  # of those: the seed, and the last two points so far
_FEWEST_LANES = 4
_USUAL_PASSES = 8  # round the cycle, to solve for one point


class Condition(IntEnum):
    """What holds along a curve, for the Jacobian M of the map once round the cycle."""

    FOLD = 0  # M - I is singular
    INVASION = 1  # the same, for the states that are absent
    FLIP = 2  # M + I is singular
    PAIR = 3  # two multipliers have the product 1
    BRANCHING = 4  # (M - I, dF/dp, dF/dq) loses rank
    BORDER = 5  # the argument of a switch is at its edge


class End(IntEnum):
    """Why a curve goes no further."""

    NONE = 0
    RANGE = 1
    CLOSED = 2
    RESONANCE = 3  # the complex pair of a Neimark-Sacker curve turns real
    BORDER = 4  # a switch of the map changes at some step of the cycle
    BRANCH_POINT = 5  # the cycle meets another orbit
    UNBOUNDED = 6
    FAILED = 7


class Task(IntEnum):
    WITH_Q_FIXED = 0
    BETWEEN = 1
    TRACE = 2


class Progress(NamedTuple):
    """Of some ways along curves."""

    first_row: Floats
    way: Floats  # 1 along the tangent, and -1 against it
    step: Floats  # the length of the next, or 0 before the first
    has_met_branch: Floats  # 1 if a short step has changed the orientation
    last_row: Floats  # that has been filled
    end: Floats  # an End


@dataclass(frozen=True)
class Solutions:
    """Points on curves. `loops.continuation.coordinates` explains units, and `corrector` the checks of a step."""

    seed: Integers
    position: Vector  # the arclength along the curve, in units. It rises along the tangent, and is 0 at the seed
    u: Matrix  # NaN where Newton's method failed
    tangent: Matrix
    unit: Matrix  # of each coordinate
    knee: Matrix  # of each coordinate: the size above which it is measured by its logarithm
    greatest: Matrix  # of each state: its greatest size so far
    typical: Matrix  # of each state: the same, or less if it is in a trough
    matrix: Matrix  # M, as (point, row, column)
    cosine: Vector  # half the sum of the critical pair of multipliers, or 0 on a curve that has none
    margin: Vector  # how far the nearest switch is from changing, in its argument. It is negative beyond a border
    is_held: Vector  # 1 where the cycle is held in its place along a tongue that is too narrow to resolve, or else 0
    orientation: Vector
    alignment: Vector
    unfolding: Matrix  # (point, coordinate, 2)


@dataclass(frozen=True)
class Invariants:
    """What stays the same along each seed's curve."""

    condition: Integers
    span: Vector
    absent: Truths  # the states that are zero and stay so
    critical: Truths  # the states whose diagonal block of M has the critical multiplier
    moduli: Matrix  # the length of each angle's circle, and 0 for other states
    integral_count: int
    integrals: Matrix  # the weights of the linear first integrals, as (seed, integral, state)
    departure: Matrix  # of the seed's state from the initial state. The integrals of this stay the same
    # For a border: the steps after which its switch's argument is read, the row that has it, and its value there.
    border_steps: Vector
    border_row: Integers
    border_edge: Vector


@dataclass(frozen=True)
class Ranges:
    """Each array has a value for p and one for q."""

    low: Vector
    high: Vector
    least: Vector  # the least modulus, other than 0, of the values that the sweep gave to the parameter
    e_folds: Vector  # the length of a logarithmic axis. It is infinite if the range includes both signs


@dataclass(frozen=True)
class Model:
    """The step (u, a, b, c) -> (F(u), DF a, DF b, D2F(a, b) + DF c), and the tiles of the loop that repeats it.

    Each of the four parts has `rows` rows: x, p, q, the margin, and any others that it only writes. If there are first
    integrals, the last n are the initial state for the present q.
    """

    loop: int
    arguments: Integers
    width: int
    rows: int
    constant_count: int
    constants: Matrix  # (seed, constant)
    constants_tile: Matrix
    start: Matrix
    steps: Vector
    end: Matrix


@dataclass(frozen=True)
class Work:
    """Room for the work on one point. All but the first four are in units."""

    u: Vector  # Newton's iterate
    unit: Vector
    image: Vector  # F(u), with all the model's rows
    slopes: Matrix  # of each of those rows, for a change of one unit in each coordinate
    cosine: Vector  # one number, as in `Solutions`
    residual: Vector  # F(u) - x, and then the values of up to three conditions
    jacobian: Matrix  # dF/du
    gradients: Matrix  # of the conditions
    weights: Matrix  # of the first integrals
    directions: Matrix  # in which each integral is corrected
    block: Matrix  # the part of `jacobian` that has the critical multiplier
    singular: Matrix  # a matrix whose null vectors are wanted
    eliminated_left: Matrix
    eliminated_right: Matrix
    left: Matrix  # the null vectors
    right: Matrix
    system: Matrix  # Newton's linear equations, with three right-hand sides
    normal: Vector  # of the plane within which Newton's method moves
    change: Vector
    tangent: Vector
    guess: Vector  # as an offset from a known point
    heading: Vector
    chord: Vector  # with the next two, Hermite's cubic
    start_bend: Vector
    end_bend: Vector


@dataclass(frozen=True)
class Job:
    size: int  # n
    invariants: Invariants
    ranges: Ranges
    model: Model
    work: Work


class Continuation:
    """The loops for some seeds. `batch` has a set for each, and the program that `Model` describes."""

    def __init__(self, batch: Batch, invariants: Invariants, ranges: Ranges) -> None:
        size = invariants.absent.shape[1]
        model = _model(batch)
        work = _work(size, model.rows, invariants.integral_count)
        self._job = Packed(Job(size, invariants, ranges, model, work), Job)
        self._operations = int(invariants.span.max()) * batch.program.operations * (size + 2) * _USUAL_PASSES

    def _run(self, task: Task, known: Solutions, found: Solutions, requests: Floats) -> None:
        """`requests` has a column for each call of the loop, which may change it."""
        written = Packed(found, Solutions)
        packed = self._job, written if known is found else Packed(known, Solutions), written
        work = self._operations * (STRETCH if task == Task.TRACE else 1)
        loop = Loop("continuation.tasks.run", 1, 1)
        loop.run(requests.shape[1], work, task, *(each.address for each in packed), target(requests, read=True))

    def solve_with_q_fixed(self, points: Solutions) -> None:
        """Correct the points in place. Each needs only its `seed`, `u`, `greatest` and `cosine`."""
        self._run(Task.WITH_Q_FIXED, points, points, np.array([np.arange(len(points.u))], float))

    def solve_between(self, curves: Solutions, rows: Indices, shares: Floats, places: Floats, found: Solutions) -> None:
        """Fill `found` with the points at these shares of the way from each of the `rows` of `curves` to the next.

        `places` is (point, 2). Where it is not NaN, the point is on the line across the curve through that (p, q).
        """
        self._run(Task.BETWEEN, curves, found, np.array([np.arange(len(rows)), rows, shares, *places.T]))

    def trace(self, points: Solutions, progress: Progress) -> Progress:
        """Go on along each way. It has STRETCH rows of `points`, of which the first KNOWN_ROWS are given."""
        self._run(Task.TRACE, points, points, table := np.array(progress, float))
        return Progress(*table)


def _advance_each(batch: Batch) -> Loop:
    """The model's loop. A point has few directions, so it gets the lanes of one register, unless those are too few."""
    width = max(lane_count(live_values=sys.maxsize), _FEWEST_LANES)
    return Loop("stepping.advance_each", width, batch.size, batch.program)


def images(batch: Batch, start: Floats, steps: Floats) -> Floats:
    """As `Batch.advance_each`, but by the loop that a `Continuation` uses, which spares a compile."""
    end, work = np.empty_like(start), int(steps.max(initial=0)) * batch.program.operations
    constants = source(batch.constants, batch.columns)
    _advance_each(batch).run(len(batch), work, constants, batch.period, source(start), source(steps), target(end))
    return end


def _model(batch: Batch) -> Model:
    loop = _advance_each(batch)
    count, width, address = len(batch.constants), loop.width, loop.load()[1].address
    constants, start, steps, end = tiles = [np.zeros((rows, width)) for rows in (count, batch.size, 1, batch.size)]
    arguments = np.zeros(MAX_ARGUMENTS, np.int64)
    arguments[[0, 2, 3, 4]], arguments[1] = [tile.ctypes.data for tile in tiles], batch.period
    by_seed = np.ascontiguousarray(batch.constants.T)
    return Model(address, arguments, width, batch.size // 4, count, by_seed, constants, start, steps[0], end)


def _work(size: int, rows: int, integrals: int) -> Work:
    count = size + 2
    shapes = dict.fromkeys(Work.__annotations__, (count,)) | {
        "image": (rows,),
        "slopes": (rows, count),
        "residual": (size + 3,),
        "system": (size + 4, count + 3),
        **dict.fromkeys(("gradients", "left", "right"), (3, count)),
        **dict.fromkeys(("weights", "directions"), (integrals, size)),
        **dict.fromkeys(("jacobian", "block", "singular", "eliminated_left", "eliminated_right"), (count, count)),
    }
    return Work(**{name: np.zeros(shape) for name, shape in shapes.items()})
