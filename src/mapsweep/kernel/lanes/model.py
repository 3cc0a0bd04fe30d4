"""The only generated code: a model's step and its derivative along a vector, emitted straight from the graph."""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mapsweep.expression.calculus import differentiate, rounding_scales
from mapsweep.expression.careful.exponents import ExtendedGraph
from mapsweep.expression.graph import ELAPSED, Node, names, symbol, walk
from mapsweep.expression.parser import formula
from mapsweep.kernel.lanes import extended
from mapsweep.kernel.lanes.emission import emit
from mapsweep.kernel.lanes.memory import load
from mapsweep.kernel.lanes.totals import Inputs
from mapsweep.kernel.lanes.types import ConstantsType, LanesType, pack, unpack
from mapsweep.kernel.lanes.vector import DOUBLE, INTEGER, Vector
from mapsweep.kernel.program import DATUM, Program

_Rows = Callable[..., list[Vector]]


def next_rows(
    program: Program, constants: Inputs, x: list[Vector], v: list[Vector], one_sided: bool = False
) -> list[Vector]:
    """The next state, and then the Jacobian times the vector `v`, unless that is empty. Decoded rows stay decoded."""
    size, like = program.size, x[0]
    is_encoded = program.is_extended and len(x) == size
    if is_encoded:
        x, v = extended.decode(x), extended.decode_tangent(x, v) if v else v
    values, exponents = list(program.step), list[Node]()
    if program.is_extended:
        values, exponents = ExtendedGraph(values, _exponents(program), one_sided=one_sided).states()
    vector = {f"x{index}": symbol(f"v{index}") for index in range(size)}
    changes = differentiate(values, vector, one_sided=one_sided) if v else []
    rows = emit([*values, *exponents, *changes], constants.having(_named("x", x), _named("v", v)), like)
    if not is_encoded:
        return rows
    x, v = rows[: 2 * size], rows[2 * size :]
    codes = extended.encode(x)
    return [*codes, *(extended.encode_tangent(codes, x, v) if v else v)]


def _exponents(program: Program) -> dict[Node, Node]:
    """The symbol of each state's exponent, whose rows follow those of the mantissas."""
    return {state: symbol(f"x{program.size + index}") for index, state in enumerate(program.states)}


def _named(letter: str, rows: Sequence[Any]) -> dict[str, Any]:
    return {f"{letter}{index}": row for index, row in enumerate(rows)}


def _conversion(convert: _Rows, rows_for_each_state: int) -> Any:
    """A function of `extended`, which takes a tuple of its arguments. Doubles need none, and give the last of them."""

    def typer(typing_context: Any, constants: ConstantsType, parts: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            given = [unpack(builder, each) for each in cgutils.unpack_tuple(builder, values[1])]
            return pack(convert(*given) if constants.program.is_extended else given[-1])

        rows = constants.size * (rows_for_each_state if constants.program.is_extended else 1)
        return LanesType(constants.width, rows)(constants, parts), lower

    return intrinsic(typer)


decoded, decoded_tangent = _conversion(extended.decode, 2), _conversion(extended.decode_tangent, 1)
encoded, encoded_tangent = _conversion(extended.encode, 1), _conversion(extended.encode_tangent, 1)
roughly_encoded, refined = _conversion(extended.encode_roughly, 1), _conversion(extended.refine, 1)


def inputs_of(builder: Any, kind: ConstantsType, tile: Any, phase: Any, **named: Any) -> Inputs:
    fixed, seasonal = len(kind.program.fixed), len(kind.program.seasonal)
    season = builder.mul(phase, INTEGER(seasonal))
    inputs = Inputs(builder, tile, fixed, season)
    for row in range(0 if kind.program.has_totals else fixed + seasonal):
        inputs[f"c{row}"] = constant = load(builder, tile, INTEGER(0) if row < fixed else season, row)
        constant.value.set_metadata("invariant.load", builder.module.add_metadata([]))
    for letter, lanes in named.items():
        inputs |= _named(letter, unpack(builder, lanes))
    return inputs


@intrinsic
def step(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType) -> Any:
    """The next state."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return pack(
            next_rows(constants.program, inputs_of(builder, constants, *values[:2]), unpack(builder, values[2]), [])
        )

    return state(constants, types.int64, state), lower


def _along(one_sided: bool) -> Any:
    """The next state, and the Jacobian times a vector."""

    def typer(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType, vector: LanesType) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            size, inputs = state.rows, inputs_of(builder, constants, *values[:2])
            rows = next_rows(
                constants.program, inputs, unpack(builder, values[2]), unpack(builder, values[3]), one_sided
            )
            return context.make_tuple(builder, call.return_type, [pack(rows[:size]), pack(rows[size:])])

        return types.Tuple([state, vector])(constants, types.int64, state, vector), lower

    return intrinsic(typer)


step_along = _along(one_sided=False)  # enough for a vector that is zero wherever the state is
step_along_one_sided = _along(one_sided=True)


def _observed_rows(program: Program, inputs: Inputs) -> list[Vector]:
    """The program's observed expressions as doubles, whichever exponent its states have."""
    like = inputs["x0"]
    if not program.is_extended:
        return emit(program.observed, inputs, like)
    inputs |= _named("x", extended.decode([inputs[state.name] for state in program.states]))
    return emit(ExtendedGraph(program.observed, _exponents(program)).doubles(), inputs, like)


@intrinsic
def observed(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType, elapsed: LanesType) -> Any:
    """A row for each of the program's observed expressions."""
    program = constants.program

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        inputs = inputs_of(builder, constants, *values[:2], x=values[2])
        (inputs[ELAPSED.name],) = unpack(builder, values[3])
        return pack(_observed_rows(program, inputs))

    return LanesType(state.width, len(program.observed))(constants, types.int64, state, elapsed), lower


def _datum(builder: Any, data: Any, first: Any, offset: int, width: int) -> Vector:
    word = builder.load(builder.gep(data, [builder.add(first, INTEGER(offset))]))
    return Vector.splat(builder, builder.bitcast(word, DOUBLE), width)


@intrinsic
def observed_with_data(
    typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType, data: Any, first: Any
) -> Any:
    """The same for expressions of data, whose columns are the doubles from `data[first]` on."""
    program = constants.program

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        inputs = inputs_of(builder, constants, *values[:2], x=values[2])
        for node in (node for node in walk(program.observed) if node.op == DATUM):
            inputs[node.name] = _datum(builder, values[3], values[4], int(node.name), state.width)
        return pack(_observed_rows(program, inputs))

    return LanesType(state.width, len(program.observed))(constants, types.int64, state, data, types.int64), lower


@intrinsic
def states_in_data(typing_context: Any, state: LanesType, data: Any, first: Any) -> Any:
    """A double from `data[first]` on for each state, the same in all lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return pack([_datum(builder, values[1], values[2], row, state.width) for row in range(state.rows)])

    return state(state, data, types.int64), lower


@intrinsic
def rounding_scale(typing_context: Any, constants: ConstantsType, phase: Any, state: LanesType) -> Any:
    """The size at which each next state rounds."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        program, inputs = constants.program, inputs_of(builder, constants, *values[:2], x=values[2])
        return pack(emit(rounding_scales(program.step, names(*program.states)), inputs, inputs["x0"]))

    return state(constants, types.int64, state), lower


@intrinsic
def has_angles(typing_context: Any, constants: ConstantsType) -> Any:
    """A constant, so that what is only for angles is not compiled for a map without them."""
    answer = bool(constants.program.moduli)
    return types.boolean(constants), lambda context, builder, call, values: context.get_constant(types.boolean, answer)


def _for_angles(text: str) -> Any:
    """An operation on states that applies a formula, in x and its modulus m, to the angles and leaves the others."""

    def typer(typing_context: Any, constants: ConstantsType, state: LanesType) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            roots, inputs = constants.program.states, inputs_of(builder, constants, values[0], INTEGER(0), x=values[1])
            for index, modulus in constants.program.moduli.items():
                roots[index] = formula(text, x=roots[index], m=modulus)
            return pack(emit(roots, inputs, inputs["x0"]))

        return state(constants, state), lower

    return intrinsic(typer)


on_circle = _for_angles("x % m")
shortest = _for_angles("where(abs(x) <= abs(m) / 2, x, (x + m / 2) % m - m / 2)")  # of a difference
seamless = _for_angles("m / 2 * (1 + sin(2 * pi * x / m + 1))")  # a smooth stand-in, whose averages converge fast


@intrinsic
def tangent_weight(typing_context: Any, constants: ConstantsType, state: LanesType, weight: LanesType) -> Any:
    """`weight`, except that a negative one asks for changes relative to the state itself."""
    size_of: Callable[[Vector], Vector] = extended.encoded_scale if constants.program.is_extended else abs

    def chosen(x: Vector, given: Vector) -> Vector:
        return ((given < 0) & x.differs(0)).choose(1 / size_of(x), given)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return pack(list(map(chosen, unpack(builder, values[1]), unpack(builder, values[2]))))

    return state(constants, state, weight), lower


@intrinsic
def next_phase(typing_context: Any, phase: Any, period: Any) -> Any:
    """(phase + 1) % period, without a division."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        following = builder.add(values[0], INTEGER(1))
        return builder.select(builder.icmp_signed("==", following, values[1]), INTEGER(0), following)

    return types.int64(types.int64, types.int64), lower
