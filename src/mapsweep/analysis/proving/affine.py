"""The image of a set of states under a tape, by affine arithmetic (de Figueiredo and Stolfi 2004).

Each register holds a form and an interval. For every orbit that is being followed there is one vector e, with all
|e_j| <= 1 and shared by all the registers, such that the register's exact value v satisfies

    |v - centre - sum_j generators_j e_j| <= slack    and    low <= v <= high.

So the states lie in a zonotope and in a box. An operation that is not affine is replaced by a line, and the bound on
their difference is the coefficient of a new e_j. Rounding errors go to the slack. They are bounded through the form's
size, which is at least |centre| + sum_j |generators_j|. A form that overflows has a slack that is not finite, and
says nothing. The interval alone says whether the value is defined.

An index is sometimes passed through max(index, 0), which spares each use of it Numba's test for a negative one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.proving import intervals as iv
from mapsweep.analysis.proving import lines
from mapsweep.analysis.proving.intervals import Interval, U, above, down, up
from mapsweep.analysis.proving.jit import compiled, inlined
from mapsweep.analysis.proving.rows import BLOCK, absolute_sum, combine
from mapsweep.analysis.proving.tapes import Tape
from mapsweep.expression.evaluate import Floats

CENTRE, SLACK, SIZE, LOW, HIGH = range(5)
# The generators in use; the steps taken; and, since `begin`, the switches that went both ways, and the last phase.
USED, STEPS, JUMPS, PHASE = range(4)
_MOST_GENERATORS, _KEPT_GENERATORS = 9, 3  # for each state: before and after a reduction


class Machine(NamedTuple):
    """A tape with its registers. After the tape's own come copies of its outputs."""

    code: NDArray[np.int64]
    outputs: NDArray[np.int64]
    states: int
    new_generators: int  # in each step
    forms: Floats  # (register, 5)
    generators: Floats  # (register, generator). The first ones are the sides of the first box, and spare ones are 0
    counts: NDArray[np.int64]
    rest: Floats  # (state + 2, generator), for a reduction


def machine_for(tape: Tape, states: int) -> Machine:
    registers = states + len(tape.constants) + len(tape.code) + len(tape.outputs)
    new = max(int(tape.code[:, 4].max(initial=0)) + 1, (states + 2) // 3)  # So the slacks are reduced within 16 steps.
    width = (_MOST_GENERATORS * states + new) // BLOCK * BLOCK + BLOCK
    forms, generators, rest = np.zeros((registers, 5)), np.zeros((registers, width)), np.zeros((states + 2, width))
    return Machine(tape.code, tape.outputs, states, new, forms, generators, np.zeros(4, np.int64), rest)


@inlined
def _in_blocks(columns: int) -> int:
    """Rounded up to a width that `rows` takes."""
    return (columns + BLOCK - 1) // BLOCK * BLOCK


@inlined
def _total(matrix: Floats, row: int, width: int) -> float:
    """At least the sum of a row's absolute values. In any order, a sum of k terms errs by less than 2 k u of itself."""
    return absolute_sum(matrix, row, width) * (1 + 2 * U * width)


@inlined
def bounds(forms: Floats, register: int) -> Interval:
    return forms[register, LOW], forms[register, HIGH]


@inlined
def output(machine: Machine, index: int) -> Interval:
    """The interval of one of the tape's outputs, in the last step."""
    return bounds(machine.forms, len(machine.forms) - len(machine.outputs) + index)


@inlined
def _radius(forms: Floats, generators: Floats, register: int, width: int) -> float:
    """A bound on |v - centre|."""
    return up(forms[register, SLACK] + _total(generators, register, width))


@inlined
def _tighten(forms: Floats, register: int, radius: float) -> None:
    """Narrow a register's interval to the range of its form."""
    low, high = down(forms[register, CENTRE] - radius), up(forms[register, CENTRE] + radius)
    if low > forms[register, LOW]:  # This is false if either is NaN.
        forms[register, LOW] = low
    if high < forms[register, HIGH]:
        forms[register, HIGH] = high


@inlined
def _set_form(forms: Floats, generators: Floats, register: int, width: int, values: Interval, generator: int) -> None:
    """The form that says only that the value is in an interval."""
    centre, radius = iv.midpoint_and_radius(values)
    for j in range(width):
        generators[register, j] = 0.0
    forms[register, CENTRE], forms[register, SIZE], forms[register, SLACK] = centre, above(abs(centre) + radius), radius
    if generator >= 0:
        generators[register, generator], forms[register, SLACK] = radius, 0.0


@compiled
def begin(machine: Machine, box: Floats) -> None:
    """Follow the orbits from a box, which is (state, 2)."""
    width = machine.generators.shape[1]
    for i in range(machine.states):
        _set_form(machine.forms, machine.generators, i, width, (box[i, 0], box[i, 1]), i)
        machine.forms[i, LOW], machine.forms[i, HIGH] = box[i, 0], box[i, 1]
    machine.counts[USED], machine.counts[JUMPS], machine.counts[PHASE] = machine.states, 0, -1


@inlined
def _chosen_argument(op: int, a: Interval, b: Interval) -> int:
    """Which argument a switch equals for all the orbits, counted from 1; or 0 if there is none."""
    if op == iv.SELECT:
        return 2 if a[0] > 0 else 3 if a[1] <= 0 else 0
    if op in (iv.MINIMUM, iv.MAXIMUM) and (a[1] <= b[0] or b[1] <= a[0]):
        return 1 if (a[1] <= b[0]) == (op == iv.MINIMUM) else 2
    return 0


@inlined
def _set_sum(machine: Machine, out: int, p: float, x: int, q: float, y: int, k: float, width: int) -> None:
    """The form p x + q y + k, for registers x and y, either of which may be `out`."""
    forms = machine.forms
    combine(machine.generators, out, p, x, q, y, width)
    forms[out, CENTRE] = p * forms[x, CENTRE] + q * forms[y, CENTRE] + k
    # Each term of each coefficient is rounded at most three times, so all those errors add up to less than 4u size.
    size = abs(p) * forms[x, SIZE] + abs(q) * forms[y, SIZE] + abs(k)
    slack = abs(p) * forms[x, SLACK] + abs(q) * forms[y, SLACK] + 4 * U * size
    forms[out, SIZE], forms[out, SLACK] = above(size), above(slack)


@inlined
def _add_error(machine: Machine, out: int, error: float, generator: int) -> None:
    """As a new generator, or to the slack if that is -1."""
    forms = machine.forms
    if generator >= 0:
        machine.generators[out, generator], forms[out, SIZE] = error, up(forms[out, SIZE] + error)
    else:
        forms[out, SLACK] = up(forms[out, SLACK] + error)


@inlined
def _log_sum(machine: Machine, out: int, x: int, y: int, generator: int, width: int) -> None:
    """log(e^x + e^y) = x + softplus(y - x). The register `out` holds y - x on the way."""
    forms, generators = machine.forms, machine.generators
    a, b = bounds(forms, x), bounds(forms, y)
    _set_sum(machine, out, 1.0, y, -1.0, x, 0.0, width)
    radius = _radius(forms, generators, out, width)
    if radius <= lines.NARROW and iv.is_defined(b):
        softplus, slope, k, error = lines.tangent(iv.SOFTPLUS, forms[out, CENTRE], radius)
        values = iv.add(a, softplus)
    else:
        forms[out, LOW], forms[out, HIGH] = iv.subtract(b, a)
        _tighten(forms, out, radius)
        softplus, slope, k, error = lines.chord(iv.SOFTPLUS, bounds(forms, out))
        values = iv.intersection(iv.add(a, softplus), iv.log_sum(a, b))
    if math.isnan(error):
        slope, (k, error) = 0.0, iv.midpoint_and_radius(softplus)
    forms[out, LOW], forms[out, HIGH] = values
    _set_sum(machine, out, 1.0, x, slope, out, k, width)
    _add_error(machine, out, error, generator)


@inlined
def _other_operation(machine: Machine, row: int, out: int, generator: int, width: int) -> None:
    """Its result is written as p x + q y + k with an error, for registers x and y, or else as an interval."""
    code, forms, generators = machine.code, machine.forms, machine.generators
    op, x, y = code[row, 0], code[row, 1], code[row, 2]
    if generator >= 0:
        radius_x, radius_y = _radius(forms, generators, x, width), _radius(forms, generators, y, width)
        _tighten(forms, x, radius_x)
        _tighten(forms, y, radius_y)
    else:  # These looser bounds are needed only beside a constant, whose radius is its slack.
        radius_x, radius_y = forms[x, SLACK], forms[y, SLACK]
    a, b = bounds(forms, x), bounds(forms, y)

    p, q, k, error = 1.0, 0.0, 0.0, 0.0
    if op == iv.MULTIPLY:  # x y = p x + q y - p q + (x - q)(y - p), where q and p are the centres of x and y
        values, p, q = iv.multiply(a, b), forms[y, CENTRE], forms[x, CENTRE]
        if generator < 0 and x >= machine.states and x < out - row:
            radius_y = above(radius_y + forms[y, SIZE])
        elif generator < 0:
            radius_x = above(radius_x + forms[x, SIZE])
        rest = above(radius_x * radius_y)
        k, error = iv.midpoint_and_radius((down(down(-p * q) - rest), up(up(-p * q) + rest)))
    elif op >= iv.EXP:
        values, p, k, error = lines.line(op, a)
    else:
        values = iv.enclose(op, a, b, bounds(forms, code[row, 3]))
        if op in (iv.LESS, iv.FLOOR) and values[0] != values[1]:
            machine.counts[JUMPS] += 1
        chosen = _chosen_argument(op, a, b)
        if chosen > 0:
            x = y = code[row, chosen]
        else:
            error = math.nan

    forms[out, LOW], forms[out, HIGH] = values
    if math.isfinite(k + error):
        _set_sum(machine, out, p, x, q, y, k, width)
        _add_error(machine, out, error, generator)
    else:
        _set_form(forms, generators, out, width, values, generator)


@inlined
def _execute(machine: Machine, row: int, out: int, used: int, width: int) -> None:
    """One instruction, whose new generator comes after those that were `used` before this step."""
    code, forms = machine.code, machine.forms
    op, x, y, generator = code[row, 0], max(code[row, 1], 0), max(code[row, 2], 0), code[row, 4]
    if op == iv.ADD:
        forms[out, LOW], forms[out, HIGH] = iv.add(bounds(forms, x), bounds(forms, y))
        _set_sum(machine, out, 1.0, x, 1.0, y, 0.0, width)
    elif op == iv.SUBTRACT:
        forms[out, LOW], forms[out, HIGH] = iv.subtract(bounds(forms, x), bounds(forms, y))
        _set_sum(machine, out, 1.0, x, -1.0, y, 0.0, width)
    elif op == iv.LOG_SUM:
        _log_sum(machine, out, x, y, used + generator, width)
    else:
        _other_operation(machine, row, out, used + generator if generator >= 0 else -1, width)


@inlined
def _measure_columns(rest: Floats, n: int, width: int) -> None:
    """Write into row n the squared length of each column of the rows above."""
    for j in range(width):
        rest[n, j] = 0.0
    for i in range(n):
        for j in range(width):
            rest[n, j] += rest[i, j] * rest[i, j]


@inlined
def _longest(rest: Floats, n: int, first: int, end: int) -> int:
    """Of the columns from `first` to `end`, by their lengths in row n."""
    best, most = first, rest[n, first]
    for j in range(first + 1, end):
        best, most = (j if rest[n, j] > most else best), max(most, rest[n, j])
    return best


@compiled
def _reduce(machine: Machine) -> None:
    """Keep the first box's generators and the longest others. Replace the rest, and the slacks, by n new ones.

    Write the rest as R e. For any column b and row w, R e = b (w e) + (R - b w) e, and |w e| <= |w|_1. So b |w|_1 is a
    new generator, and R - b w remains. Here b is R's longest column and w = b'R / b'b, as in a QR factorisation, so
    that after n rounds only rounding errors remain. These generators turn with the orbits (Lohner's method). A box
    along the axes would grow at each reduction, and faster than a weak focus attracts.
    """
    n, used = max(machine.states, 0), machine.counts[USED]
    forms, generators, rest = machine.forms, machine.generators, machine.rest
    kept, width, w = _KEPT_GENERATORS * n, _in_blocks(used), n + 1
    for i in range(n):
        for j in range(n):
            rest[i, j] = forms[i, SLACK] if j == i else 0.0
        for j in range(n, width):
            rest[i, j], generators[i, j] = generators[i, j], 0.0
        forms[i, SLACK] = 0.0
    _measure_columns(rest, n, width)
    for place in range(n, kept):
        j = _longest(rest, n, n, used)
        for i in range(n):
            generators[i, place], rest[i, j] = rest[i, j], 0.0
        rest[n, j] = 0.0
    for place in range(kept, kept + n):
        j = _longest(rest, n, 0, used)
        if not rest[n, j] > 0:
            break
        combine(rest, w, rest[0, j] / rest[n, j], 0, 0.0, 0, width)
        for i in range(1, n):
            combine(rest, w, rest[i, j] / rest[n, j], i, 1.0, w, width)
        reach = _total(rest, w, width)
        for i in range(n):
            generators[i, place] = rest[i, j] * reach
            combine(rest, i, 1.0, i, -rest[i, j], w, width)
            # The products b |w|_1 and b w each err by u of the new generator, and the difference by u of itself.
            forms[i, SLACK] = above(forms[i, SLACK] + 3 * U * (abs(generators[i, place]) + _total(rest, i, width)))
        _measure_columns(rest, n, width)
    for i in range(n):
        forms[i, SLACK] = up(forms[i, SLACK] + _total(rest, i, width))
        forms[i, SIZE] = up(abs(forms[i, CENTRE]) + _total(generators, i, width))
    machine.counts[USED] = kept + n


@inlined
def _copy(forms: Floats, generators: Floats, source: int, target: int, width: int) -> None:
    for field in range(5):
        forms[target, field] = forms[source, field]
    combine(generators, target, 1.0, source, 0.0, source, width)


@compiled
def step(machine: Machine, constants: Floats, phase: int) -> bool:
    """Move the states on by one step. If it returns false, some output may be undefined, and the states mean nothing.

    `constants` is (phase, constant, 2), and is the same for all the steps after a `begin`.
    """
    n, forms, generators = machine.states, machine.forms, machine.generators
    if machine.counts[USED] > _MOST_GENERATORS * n:
        _reduce(machine)
    used = machine.counts[USED]
    width, first = _in_blocks(used + machine.new_generators), max(n + constants.shape[1], 0)
    machine.counts[USED] += machine.new_generators
    machine.counts[STEPS] += 1
    if phase != machine.counts[PHASE]:
        machine.counts[PHASE] = phase
        for index in range(constants.shape[1]):  # A constant's generators are always zero.
            values = constants[phase, index, 0], constants[phase, index, 1]
            _set_form(forms, generators, n + index, 0, values, -1)
            forms[n + index, LOW], forms[n + index, HIGH] = values
    for row in range(len(machine.code)):
        _execute(machine, row, first + row, used, width)

    copies = first + len(machine.code)
    for index in range(len(machine.outputs)):
        _copy(forms, generators, max(machine.outputs[index], 0), copies + index, width)
        _tighten(forms, copies + index, _radius(forms, generators, copies + index, width))
        if not iv.is_defined(bounds(forms, copies + index)):
            return False
    for i in range(n):
        _copy(forms, generators, copies + i, i, width)
    return True
