"""Newton's method for a periodic orbit, F^span(x) = x, which is also called shooting.

With F the map over `span` steps and M its Jacobian, the correction d to a point x solves (I - M) d = F(x) - x. Loops
over the states take one state at a time, so that a large model needs little more code than a small one.

A state has *faded* if it starts at or below `fade` times its peak, the greatest size that it has had. Faded states are
first set to zero or, with `hold`, kept as they are. A first integral is a weighted sum w . x that the map conserves.
"""

from math import inf
from typing import NamedTuple

from llvmlite import ir

from mapsweep.kernel.arithmetic import DEEP
from mapsweep.kernel.lanes.arithmetic import (
    any_lane,
    at_least,
    at_most,
    exponent_of,
    filled,
    power_of_two,
    times_plus,
    where,
)
from mapsweep.kernel.lanes.jit import jit
from mapsweep.kernel.lanes.memory import state_count, states
from mapsweep.kernel.lanes.model import (
    has_angles,
    on_circle,
    shortest,
)
from mapsweep.kernel.lanes.types import Constants, Lanes, Memory, Tile, primitive
from mapsweep.kernel.loops.algebra import eliminate
from mapsweep.kernel.loops.cycles import monodromy
from mapsweep.kernel.loops.stepping import TINY

# These are relative to the size at which a state rounds (`_Newton.rounds_at`), unless a comment says otherwise.
CLOSED_TO_ROUNDING = 4e-16  # a residual of two roundings cannot be bettered
CONVERGED = 1e-14  # a correction of 50 roundings
STALLED = 1e-8  # two corrections this small in a row: convergence is quadratic, so the second is noise
HEADING_FOR_ZERO = 1e-6  # a correction that leaves this share of a state is taken to leave exactly zero,
BESIDE_ZERO = 1e-12  # unless that is above this share of the state's peak: another root may lie just beside zero
VALUE_NOISE = 1e-11  # what rounding may add to F(x) over a long cycle
SLOPE_NOISE = 1e-14  # and to M times the offset from the root


class _Newton(NamedTuple):
    """What the iterations keep. Each has a row for each state or, if it is a matrix, for each entry."""

    root: Tile  # the present x
    matrix: Tile  # M at x, over `scale`
    scale: Tile  # one row: a power of two
    end: Tile  # F(x), and later the residual. A further row has the exponent of `scale`
    vector: Tile  # the correction, and later the next x
    rounds_at: Tile  # the size at which each state rounds: its own, or that of the terms which cancelled to make it
    system: Tile  # I - M, row after row
    first_end: Tile  # F at the start
    first_matrix: Tile  # M at the start


@primitive(lambda tile, first: tile)
def _rows_from(builder: ir.IRBuilder, tile: Memory, first: ir.Value) -> ir.Value:
    """The part of a tile that begins at this row."""
    return builder.gep(tile.address, [first], inbounds=True)


def shoot(
    constants: Constants,
    period: int,
    start: Tile,
    peak: Tile,
    span: Tile,
    fade: Tile,
    last_correction: Tile,
    integrals: Tile,
    integral_count: int,
    iterations: int,
    hold: int,
    result: Tile,
    work: Tile,
) -> None:
    """`Batch.shoot` describes the inputs. `result` gets the fields of `Root`, and `work` has 2 n^2 + 4 n + 2 rows."""
    n = state_count(start)
    newton = _Newton(
        result,
        _rows_from(result, n),
        work,
        _rows_from(work, 1),
        _rows_from(work, n + 2),
        _rows_from(work, 2 * n + 2),
        _rows_from(work, 3 * n + 2),
        _rows_from(work, n * n + 3 * n + 2),
        _rows_from(work, n * n + 4 * n + 2),
    )
    root, vector = newton.root, newton.vector
    error = previous_size = filled(span[0], inf)
    # A lane that is `clearing` has faded states, which its first iteration sets to zero in place of a correction.
    going = span[0] > 0.0
    clearing = ends_with_correction = error < 0.0  # which is false in every lane
    for i in range(n):
        root[i] = start[i]
        if not hold:
            clearing = clearing | (_has_faded(start, peak, fade, i) & (start[i] != 0.0))
    for iteration in range(iterations):
        monodromy(constants, period, root, span, newton.end, newton.matrix)
        if hold:
            _hold_faded(newton, start, peak, fade)
        if iteration == 0:
            for i in range(n):
                newton.first_end[i] = newton.end[i]
        _find_residual(constants, newton, peak)
        _hold_integrals(newton, integrals, integral_count, start)
        if iteration == 0:
            for entry in range(n * n):
                newton.first_matrix[entry] = newton.matrix[entry] * newton.scale[0]
        size, is_closed = _correct(newton, peak)

        done = going & ~clearing & (is_closed | (size <= CONVERGED) | (at_least(size, previous_size) <= STALLED))
        is_last = going & ~done & (size < last_correction[0]) & (previous_size < inf)
        done, ends_with_correction = done | is_last, ends_with_correction | is_last
        error = where(done, where(size <= STALLED, size, 0.0), error)
        going = going & ~done & (clearing | (size < inf))
        if has_angles(constants):
            vector[0] = on_circle(constants, states(vector, 0))
        if not any_lane(going):
            break
        for i in range(n):
            cleared = where(_has_faded(start, peak, fade, i), 0.0, root[i])
            root[i] = where(going, where(clearing, cleared, vector[i]), root[i])
        previous_size = where(clearing, inf, size)
        clearing = clearing & ~going
    # Not sooner, or a lane's matrix would be found again at the corrected point whenever another lane went on.
    for i in range(n):
        root[i] = where(ends_with_correction, vector[i], root[i])

    # The last fields of `Root`: the error, the matrix's power of two, the offset and the nonlinearity.
    report = _rows_from(result, n * n + n)
    report[0], report[1] = error, newton.end[n]
    report[2], report[3] = _offset_and_nonlinearity(constants, newton, start, peak, fade)


@jit
def _has_faded(start: Tile, peak: Tile, fade: Tile, i: int) -> Lanes:
    return abs(start[i]) <= fade[0] * peak[i]


@jit
def _difference(constants: Constants, first: Tile, second: Tile, result: Tile) -> None:
    for i in range(state_count(result)):
        result[i] = first[i] - second[i]
    if has_angles(constants):
        result[0] = shortest(constants, states(result, 0))


@jit
def _hold_faded(newton: _Newton, start: Tile, peak: Tile, fade: Tile) -> None:
    """Give each faded state no residual, and no row or column of M."""
    n, matrix = state_count(start), newton.matrix
    for i in range(n):
        is_held = _has_faded(start, peak, fade, i)
        newton.end[i] = where(is_held, newton.root[i], newton.end[i])
        for j in range(n):
            matrix[j * n + i] = where(is_held, 0.0, matrix[j * n + i])
            matrix[i * n + j] = where(is_held, 0.0, matrix[i * n + j])


@jit
def _find_residual(constants: Constants, newton: _Newton, peak: Tile) -> None:
    """Put F(x) - x in `end` and in `vector`, and set `scale` and `rounds_at`."""
    n, root = state_count(peak), newton.root
    newton.scale[0] = power_of_two(at_most(at_least(newton.end[n], -1000.0), 500.0))
    for i in range(n):
        terms = filled(peak[0], 0.0)
        for j in range(n):
            terms = times_plus(abs(newton.matrix[j * n + i]), abs(root[j]), terms)
        newton.rounds_at[i] = at_least(abs(root[i]) + at_most(terms * newton.scale[0], peak[i]), TINY)
    _difference(constants, newton.end, root, newton.vector)
    for i in range(n):
        newton.end[i] = newton.vector[i]


@jit
def _hold_integrals(newton: _Newton, integrals: Tile, count: int, start: Tile) -> None:
    """Make each first integral's multiplier 0 in place of 1, and have the next correction undo any change in its value.

    For each, `integrals` has the weights w, and then a direction u with w . u = 1. M becomes M - u w'.
    """
    n, matrix, vector = state_count(start), newton.matrix, newton.vector
    for weights in range(0, 2 * n * count, 2 * n):
        change = filled(start[0], 0.0)
        for j in range(n):
            change += integrals[weights + j] * (newton.root[j] - start[j])
        for i in range(n):
            direction = integrals[weights + n + i]
            vector[i] = where(direction == 0.0, vector[i], vector[i] - direction * change)
            for j in range(n):
                deflated = matrix[j * n + i] - direction * (integrals[weights + j] / newton.scale[0])
                matrix[j * n + i] = where(direction == 0.0, matrix[j * n + i], deflated)


@jit
def _correct(newton: _Newton, peak: Tile) -> tuple[Lanes, Lanes]:
    """Put x + d in `vector`. Gives the relative size of d, and whether the residual was only rounding error."""
    n, vector = state_count(peak), newton.vector
    for i in range(n):
        # Each equation is in units of its own state, or the pivots would give a minute state the others' rounding.
        unit = power_of_two(at_most(-exponent_of(newton.rounds_at[i]), 400.0))
        vector[i] *= unit
        for j in range(n):
            newton.system[i * n + j] = ((1.0 if i == j else 0.0) - newton.scale[0] * newton.matrix[j * n + i]) * unit
    eliminate(newton.system, vector)

    size = filled(peak[0], 0.0)
    is_closed = size == 0.0
    for i in range(n):
        point, residual = newton.root[i], newton.end[i]
        correction = where((point == 0.0) & (residual == 0.0), 0.0, vector[i])
        is_closed = is_closed & (abs(residual) <= CLOSED_TO_ROUNDING * abs(point))
        size = where(abs(correction) < inf, at_least(size, abs(correction) / newton.rounds_at[i]), inf)
        moved = point + correction
        at_zero = (abs(moved) < HEADING_FOR_ZERO * abs(point)) & (abs(moved) < BESIDE_ZERO * peak[i])
        vector[i] = where(at_zero, 0.0, moved)
    return size, is_closed


@jit
def _offset_and_nonlinearity(
    constants: Constants, newton: _Newton, start: Tile, peak: Tile, fade: Tile
) -> tuple[Lanes, Lanes]:
    """How far the start is from the root, and how much of its motion the linearisation at the root leaves unexplained.

    With v = start - root, the second is the greater of |F(start) - root - M v| and |DF(start) v - M v|, less what
    rounding accounts for, over the size of v. Each is the greatest over the states.
    """
    n, root, v, is_gone = state_count(peak), newton.root, newton.vector, newton.end
    _difference(constants, newton.first_end, root, v)
    for i in range(n):
        newton.first_end[i] = v[i]
    _difference(constants, start, root, v)
    for i in range(n):
        # With the extended exponent, the code of a deep state says nothing of its distance from zero.
        gone = (root[i] == 0.0) & _has_faded(start, peak, fade, i) & (abs(start[i]) < DEEP)
        v[i], is_gone[i] = where(gone, 0.0, v[i]), where(gone, 1.0, 0.0)
    offset = nonlinearity = zero = filled(peak[0], 0.0)
    for i in range(n):
        predicted = terms = by_first_matrix = zero
        for j in range(n):
            term = newton.matrix[j * n + i] * (newton.scale[0] * v[j])
            predicted, terms = predicted + term, terms + abs(term)
            by_first_matrix = times_plus(newton.first_matrix[j * n + i], v[j], by_first_matrix)
        unit = at_least(where(root[i] != 0.0, newton.rounds_at[i], peak[i]), TINY)
        value_gap = abs(newton.first_end[i] - predicted) - VALUE_NOISE * unit
        slope_gap = abs(by_first_matrix - predicted) - (SLOPE_NOISE * newton.rounds_at[i] + TINY)
        gap = at_least(at_least(value_gap, slope_gap), 0.0) / at_least(at_least(abs(v[i]), terms), TINY)
        gap = where(is_gone[i] == 1.0, 0.0, gap)
        offset = at_least(offset, abs(v[i]) / unit)
        nonlinearity = where(gap < inf, at_least(nonlinearity, gap), inf)
    return offset, nonlinearity
