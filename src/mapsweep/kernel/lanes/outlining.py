"""Keep the compile time of a very large model in proportion to its size. None of this changes a result."""

from collections.abc import Callable

from llvmlite import ir

from mapsweep.kernel.lanes.vector import DOUBLE, INDEX, Vector


def called(name: str, emit: Callable[..., Vector], *args: Vector) -> Vector:
    """What `emit` gives, from one copy of its instructions that every use calls."""
    builder, width = args[0].builder, args[-1].width
    name = f"{name} {width}"
    if name not in builder.module.globals:
        kind = ir.FunctionType(ir.VectorType(DOUBLE, width), [arg.value.type for arg in args])
        function = ir.Function(builder.module, kind, name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        inside = ir.IRBuilder(function.append_basic_block())
        inside.ret(emit(*(Vector(inside, each) for each in function.args)).value)
    return Vector(builder, builder.call(builder.module.globals[name], [arg.value for arg in args]))


def end_block(builder: ir.IRBuilder) -> None:
    """LLVM's time grows with the square of a block's length. It cannot see that this branch is never taken."""
    zero = builder.asm(ir.FunctionType(INDEX, [INDEX]), "", "=r,0", [INDEX(0)], side_effect=True)
    with builder.if_then(builder.icmp_unsigned("!=", zero, INDEX(0)), likely=False):
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
