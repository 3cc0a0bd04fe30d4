"""The primitives through which a loop reaches its model. They are the only code that is generated for a model.

Each takes the tile of the program's `constants`, and most take the `phase` of the forcing. A state is either *encoded*,
with one row for each of its n entries as `kernel.arithmetic` defines, or *decoded*, in the form that the arithmetic
computes with. In doubles the two are the same. A step takes either form, and gives back the form that it took.
"""

from collections.abc import Callable
from functools import partial

from llvmlite import ir
from numba import types

from mapsweep.expression.calculus import rounding_scales
from mapsweep.expression.graph import ELAPSED, find, names
from mapsweep.expression.parser import formula
from mapsweep.kernel.arithmetic import EXTENDED
from mapsweep.kernel.lanes import extended
from mapsweep.kernel.lanes.emission import Emitter
from mapsweep.kernel.lanes.types import Lanes, LanesType, Memory, Rows, TileType, primitive
from mapsweep.kernel.lanes.vector import DOUBLE, INTEGER, Vector
from mapsweep.kernel.program import DATUM, Program
from mapsweep.kernel.step import T, numbered


def _converted(program: Program, convert: Callable[..., T], value: T, *context: object) -> T:
    """`convert(value, *context)` under the extended exponent, and the value itself in doubles.

    `convert` is a function of `extended`. This is the only place that tells the two arithmetics apart.
    """
    return convert(value, *context) if program.arithmetic == EXTENDED else value


def _is_decoded(program: Program, state: Rows) -> bool:
    return len(state) == program.size * program.arithmetic.doubles_per_state


def advance(emit: Emitter, state: Rows) -> Rows:
    """The next state."""
    if _is_decoded(emit.program, state):
        return _converted(emit.program, extended.decoded_step, emit.program.step, False).advance(emit, state)
    return extended.encode(advance(emit, extended.decode(state)))


def _tangent(emit: Emitter, state: Rows, vectors: Rows, *, one_sided: bool) -> tuple[Rows, Rows]:
    def apart(rows: Rows) -> list[Rows]:
        return [rows[first : first + emit.program.size] for first in range(0, len(rows), emit.program.size)]

    if _is_decoded(emit.program, state):
        step = _converted(emit.program, extended.decoded_step, emit.program.step, one_sided)
        return step.tangent(emit, state, *apart(vectors), one_sided=one_sided)
    vectors = [row for each in apart(vectors) for row in extended.decode_tangent(each, state)]
    state, vectors = _tangent(emit, extended.decode(state), vectors, one_sided=one_sided)
    codes = extended.encode(state)
    return codes, [row for each in apart(vectors) for row in extended.encode_tangent(each, codes, state)]


@primitive(lambda constants, phase, state: state)
def step(builder: ir.IRBuilder, constants: Memory, phase: ir.Value, state: Rows) -> Rows:
    return advance(Emitter(constants, phase), state)


def _along(*, one_sided: bool) -> Callable[..., Lanes]:
    @primitive(lambda constants, phase, state, vector: types.Tuple([state, vector]))
    def along(_: ir.IRBuilder, constants: Memory, phase: ir.Value, state: Rows, vector: Rows) -> tuple[Rows, Rows]:
        """The next state, and the Jacobian times a vector, or times several whose rows follow one another."""
        return _tangent(Emitter(constants, phase), state, vector, one_sided=one_sided)

    return along


step_along = _along(one_sided=False)  # enough for a vector that is zero wherever the state is
step_along_one_sided = _along(one_sided=True)


@primitive(lambda constants, matrix, first: LanesType(matrix.width, matrix.size * constants.program.columns_at_once))
def columns(builder: ir.IRBuilder, constants: Memory, matrix: Memory, first: ir.Value) -> Rows:
    """As many columns of a Jacobian as the program takes at once, from the tile's row `first`."""
    return [matrix.load(first, offset) for offset in range(matrix.kind.size * constants.kind.program.columns_at_once)]


@primitive(lambda constants: types.int64)
def columns_at_once(builder: ir.IRBuilder, constants: Memory) -> ir.Value:
    return INTEGER(constants.kind.program.columns_at_once)


def _conversion(convert: Callable[..., Rows]) -> Callable[..., Lanes]:
    """The primitive for a function of `extended`. It takes the constants, and a tuple that ends with the value."""

    def result_type(constants: TileType, arguments: types.BaseTuple) -> LanesType:
        rows_per_state = constants.program.arithmetic.doubles_per_state if convert is extended.decode else 1
        return LanesType(constants.width, constants.size * rows_per_state)

    @primitive(result_type)
    def conversion(builder: ir.IRBuilder, constants: Memory, arguments: list[Rows]) -> Rows:
        return _converted(constants.kind.program, convert, arguments[-1], *arguments[:-1])

    return conversion


decoded, decoded_tangent = _conversion(extended.decode), _conversion(extended.decode_tangent)
encoded, encoded_tangent = _conversion(extended.encode), _conversion(extended.encode_tangent)
roughly_encoded, refined = _conversion(extended.encode_roughly), _conversion(extended.refine)


def _observed(emit: Emitter, codes: Rows, others: dict[str, Vector]) -> Rows:
    """The program's observed expressions, as doubles in either arithmetic. `others` has their other symbols."""
    roots = _converted(emit.program, extended.as_doubles, emit.program.observed, len(codes))
    return emit(roots, numbered("x", _converted(emit.program, extended.decode, codes)) | others)


def _observed_type(constants: TileType, *_: types.Type) -> LanesType:
    return LanesType(constants.width, len(constants.program.observed))


@primitive(_observed_type)
def observed(builder: ir.IRBuilder, constants: Memory, phase: ir.Value, state: Rows, elapsed: Rows) -> Rows:
    """A row for each of the program's observed expressions, at an encoded state after `elapsed` steps."""
    return _observed(Emitter(constants, phase), state, {ELAPSED.name: elapsed[0]})


def _datum(like: Vector, data: ir.Value, first: ir.Value, offset: int) -> Vector:
    """The double at `data[first + offset]`, in every lane."""
    word = like.builder.load(like.builder.gep(data, [like.builder.add(first, INTEGER(offset))]))
    return Vector.splat(like.builder, like.builder.bitcast(word, DOUBLE), like.width)


@primitive(_observed_type)
def observed_with_data(
    builder: ir.IRBuilder, constants: Memory, phase: ir.Value, state: Rows, data: ir.Value, first: ir.Value
) -> Rows:
    """The same for expressions of data, whose columns are the doubles from `data[first]` on."""
    emit = Emitter(constants, phase)
    columns = {node.name: _datum(state[0], data, first, int(node.name)) for node in find(emit.program.observed, DATUM)}
    return _observed(emit, state, columns)


@primitive(lambda state, data, first: state)
def states_in_data(builder: ir.IRBuilder, state: Rows, data: ir.Value, first: ir.Value) -> Rows:
    """A double from `data[first]` on for each state, the same in all lanes."""
    return [_datum(row, data, first, offset) for offset, row in enumerate(state)]


@primitive(lambda constants, phase, state: types.Tuple([state, state]))
def step_with_rounding(builder: ir.IRBuilder, constants: Memory, phase: ir.Value, state: Rows) -> tuple[Rows, Rows]:
    """From an encoded state: the next state, and the size at which each of its entries rounds."""
    emit, step = Emitter(constants, phase), constants.kind.program.step
    scales = rounding_scales(step.equations, names(*step.states))
    if not _is_decoded(emit.program, state):
        return advance(emit, state), emit(scales, numbered("x", state))
    rows = emit([*step.equations, *scales], numbered("x", state))  # together, so that a flow is solved only once
    return rows[: len(state)], rows[len(state) :]


@primitive(lambda constants: types.boolean)
def has_angles(builder: ir.IRBuilder, constants: Memory) -> ir.Value:
    """A constant, so that what is only for angles is not compiled for a map without them."""
    return ir.IntType(1)(bool(constants.kind.program.moduli))


def _for_angles(text: str) -> Callable[..., Lanes]:
    """The primitive that applies a formula, in x and its modulus m, to the angles, and leaves the other states."""

    @primitive(lambda constants, state: state)
    def on_angles(builder: ir.IRBuilder, constants: Memory, state: Rows) -> Rows:
        roots = constants.kind.program.step.states
        for index, modulus in constants.kind.program.moduli.items():
            roots[index] = formula(text, x=roots[index], m=modulus)
        return Emitter(constants, INTEGER(0))(roots, numbered("x", state))

    return on_angles


on_circle = _for_angles("x % m")
shortest = _for_angles("where(abs(x) <= abs(m) / 2, x, (x + m / 2) % m - m / 2)")  # of a difference
seamless = _for_angles("m / 2 * (1 + sin(2 * pi * x / m + 1))")  # a smooth stand-in, whose averages converge fast


@primitive(lambda constants, state, weight: state)
def tangent_weight(builder: ir.IRBuilder, constants: Memory, state: Rows, weight: Rows) -> Rows:
    """`weight`, except that a negative one asks for changes relative to the state itself."""
    unit = partial(_converted, constants.kind.program, extended.relative_unit)
    return [((w < 0) & x.differs(0)).choose(1 / unit(abs(x)), w) for x, w in zip(state, weight, strict=True)]


@primitive(lambda phase, period: types.int64)
def next_phase(builder: ir.IRBuilder, phase: ir.Value, period: ir.Value) -> ir.Value:
    """(phase + 1) % period, without a division."""
    following = builder.add(phase, INTEGER(1))
    return builder.select(builder.icmp_signed("==", following, period), INTEGER(0), following)
