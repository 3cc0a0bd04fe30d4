"""The step of a model that has draws. Its variates are made for four steps at once, to waste no random bits."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from mapsweep.kernel.lanes.memory import load, store
from mapsweep.kernel.lanes.model import inputs_of, next_rows
from mapsweep.kernel.lanes.philox import Stream
from mapsweep.kernel.lanes.types import ConstantsType, LanesType, TileType, pack, unpack
from mapsweep.kernel.lanes.vector import INTEGER, Vector
from mapsweep.kernel.program import STEPS_A_DRAW


def _stream(builder: Any, name: str, path: Any, seed: Any, step: Any) -> Stream:
    replicate, sample = (load(builder, path, INTEGER(0), row) for row in range(2))
    seeds, steps = (Vector.splat(builder, each, sample.width) for each in (seed, step))
    return Stream.of(name, seeds, steps, replicate, sample)


@intrinsic
def draw_variates(
    typing_context: Any, constants: ConstantsType, path: TileType, variates: TileType, seed: Any, t: Any
) -> Any:
    """Fill `variates` for the steps that share a draw with step t. `path` holds the replicate and the sample."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        _, path, variates, seed, t = values
        for index, node in enumerate(constants.program.variates):
            stream = _stream(builder, node.name, path, seed, builder.udiv(t, INTEGER(STEPS_A_DRAW)))
            if node.op == "uniform":
                rows = [*stream.uniforms(), *stream.ahead(1).uniforms()]
            else:
                rows = stream.normals() if node.op == "normal" else stream.coarse_uniforms()
            for offset, row in enumerate(rows):
                store(builder, variates, INTEGER(index * STEPS_A_DRAW), offset, row)
        return context.get_dummy_value()

    return types.none(constants, path, variates, types.int64, types.int64), lower


@intrinsic
def random_step(
    typing_context: Any,
    constants: ConstantsType,
    phase: Any,
    state: LanesType,
    path: TileType,
    variates: TileType,
    seed: Any,
    t: Any,
) -> Any:
    """The next state."""
    program = constants.program

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        tile, phase, state, path, variates, seed, t = values
        inputs, turn = inputs_of(builder, constants, tile, phase), builder.urem(t, INTEGER(STEPS_A_DRAW))
        inputs |= {node.name: _stream(builder, node.name, path, seed, t) for node in program.streams}
        inputs |= {
            node.name: load(builder, variates, turn, at * STEPS_A_DRAW) for at, node in enumerate(program.variates)
        }
        return pack(next_rows(program, inputs, unpack(builder, state), []))

    return state(constants, types.int64, state, path, variates, types.int64, types.int64), lower
