"""The parts of a step that need no extended exponent: 1 + a, and the argument of exp(a), for a affine in the states.

There an absolute error of 1e-200 cannot show, so a minute state may be taken for zero. The same holds for their
derivatives, against the tangent as a whole.
"""

from collections.abc import Collection, Sequence

from mapsweep.expression.graph import Node, apply, rebuild

_NONLINEAR = 2


def marked_as_doubles(roots: Sequence[Node], states: Collection[Node]) -> list[Node]:
    """The roots with each such part as the argument of "double", an operation that changes no value."""
    degree: dict[Node, int] = {}

    def change(old: Node, new: Node) -> Node:
        degrees = [degree[arg] for arg in old.args]
        if old.op in ("symbol", "number"):
            degree[old] = int(old in states)
        elif old.op in ("+", "-", "neg", "*") or (old.op == "/" and not degrees[1]):
            degree[old] = sum(degrees) if old.op == "*" else max(degrees)
        else:
            degree[old] = _NONLINEAR
        if old.op == "exp" and degrees == [1]:
            return apply("exp", apply("double", *new.args))
        has_number = old.op in ("+", "-") and any(arg.value for arg in old.args)
        return apply("double", new) if has_number and degree[old] == 1 else new

    return rebuild(roots, change)
