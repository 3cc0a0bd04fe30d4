"""Forward differentiation of graphs (Griewank and Walther, Evaluating Derivatives, 2008).

Each node f = op(a, b) gets a graph for its rate of change, df = (df/da) da + (df/db) db, from the formula in
`operations`. The result reuses the graph's own nodes and is a fixed multiple of its size. Nothing is rearranged, so the
user's arithmetic rounds as written and 0/0 stays 0/0. Where a true slope is infinite, the regularised one is used.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from math import nan

from mapsweep.expression.flow import FLOW, RESULTS, index_of, result, slot, system_of, with_tangent
from mapsweep.expression.graph import COMPARISONS, ONE, ZERO, Node, apply, interpret, number, select
from mapsweep.expression.operations import OPERATIONS, REGULARISED, SPECIAL_FUNCTIONS, VERTICAL
from mapsweep.expression.parser import formula


def differentiate(roots: Iterable[Node], direction: Mapping[str, Node], *, one_sided: bool = False) -> list[Node]:
    """The roots' rates of change when each symbol in `direction` changes at the rate given for it.

    With `one_sided`, a switch whose two sides are equal takes the branch that it would take if those of the symbols
    that are zero were slightly positive. So max(0, r * x) and max(r * x, 0) both have the slope max(0, r) at x = 0.
    """
    roots = list(roots)
    takes_first = _one_sided_choices(roots, direction) if one_sided else {}

    def rate(node: Node, rates: list[Node]) -> Node:
        if node.op == "symbol":
            return direction.get(node.name, ZERO)
        return _variational(node, rates, one_sided) if node.op == FLOW else _chain(node, rates, takes_first.get(node))

    return interpret(roots, rate)


def _one_sided_choices(roots: list[Node], symbols: Collection[str]) -> dict[Node, Node]:
    """For each min, max and where, the condition under which it takes its first branch just beside zero.

    A node's *rise* is its rate of change as every symbol that is zero grows at the rate 1. Rises settle any tie.
    """
    beside: dict[Node, Node] = {}  # It also has the form that each condition takes beside zero.

    def rise(node: Node, rises: list[Node]) -> Node:
        if node.name in symbols:
            return select(node.equals(0), 1, 0)
        if op := node.op if node.op in COMPARISONS else {"min": "<=", "max": ">="}.get(node.op):
            is_tie = apply("==", *node.args)
            sides = [select(is_tie, *pair) for pair in zip(rises, node.args, strict=True)]
            beside[node] = apply(op, *(node.args if rises[0] is rises[1] else sides))
        elif node.is_condition:
            beside[node] = node.with_args([beside.get(arg, arg) for arg in node.args])
        elif node.op == "where":
            beside[node] = beside.get(node.args[0], node.args[0])
        return _chain(node, rises, beside.get(node))

    interpret(roots, rise)
    return beside


def rounding_scales(roots: Iterable[Node], varying: Collection[str]) -> list[Node]:
    """The size at which each root rounds, by running error analysis: s(f) = |f| + |df/da| s(a) + |df/db| s(b).

    So it includes any terms that cancelled on the way. Only what depends on the `varying` symbols is counted.
    """

    def scale(node: Node, scales: list[Node]) -> Node:
        is_exact = node.name not in varying and all(each is ZERO for each in scales)
        if is_exact or node.is_condition or node.op in ("where", "array"):
            return _chain(node, scales)
        total = abs(node)
        if node.op == "row":  # A state that has changed sign within a flow rounds at its greatest size there.
            return total + result("swing", node.args[0], index_of(node))
        if node.op in (FLOW, *RESULTS):
            return ONE if node.op == FLOW else total
        for position, each in enumerate(scales):
            if each is not ZERO:
                total += abs(_chain(node, [each if other == position else ZERO for other in range(len(scales))]))
        return total

    return interpret(roots, scale)


def cancellation_scales(roots: Iterable[Node]) -> list[Node]:
    """The part of `rounding_scales` that can be far above |f|, in far fewer operations.

    It leaves out the rounding of products and quotients, and counts each term of a long sum once.
    """

    def scale(node: Node, scales: list[Node]) -> Node:
        if node.is_condition or node.op == "where":
            return _chain(node, scales)
        if node.op not in ("*", "/", "neg"):  # Each argument is rounded. A sum's scale has its own size already.
            pairs = zip(node.args, scales, strict=True)
            scales = [each if arg.op in ("+", "-") else simplified("+", abs(arg), each) for arg, each in pairs]
        if node.op in ("+", "-"):
            return scales[0] + scales[1]
        total = ZERO
        for position, each in enumerate(scales):
            if each is not ZERO and not node.args[position].is_number:
                alone = [each if other == position else ZERO for other in range(len(scales))]
                total = simplified("+", total, abs(_chain(node, alone)))
        return total

    return interpret(roots, scale)


def simplified(op: str, *args: Node) -> Node:
    """`apply`, but without the terms that are 0 and the factors that are 1. A product with a factor 0 is 0."""
    a, b = args[0], args[-1]
    if op == "*":
        return ZERO if ZERO in args else b if a is ONE else a if b is ONE else apply(op, a, b)
    if op in ("+", "-") and ZERO in args:
        return a if b is ZERO else b if op == "+" else -b
    return apply(op, *args)


def _chain(node: Node, rates: Sequence[Node], takes_first: Node | None = None) -> Node:
    """The chain rule: a node's rate of change from those of its arguments. `takes_first` overrules a switch."""
    if node.is_condition or rates.count(ZERO) == len(rates):
        return ZERO
    if node.op == FLOW:
        return _variational(node, rates, one_sided=False)
    if node.op == "row":  # Its flow's rate is the flow with twice the rows.
        return result("row", rates[0], len(system_of(node.args[0]).derivatives) + index_of(node))
    if node.op in RESULTS:
        return number(nan) if node.op in ("low", "high") else ZERO
    if takes_first:
        return select(takes_first, *rates[-2:])
    if node.op in ("where", "phases"):
        return node.with_args([node.args[0], *rates[1:]])
    if node.op in ("array", "total"):
        return node.with_args(rates if node.op == "array" else [rates[0], node.args[1]])
    if node.op in SPECIAL_FUNCTIONS:
        return _by_differences(node, rates)
    a, b = node.args[0], node.args[-1]
    parts = {"a": a, "b": b, "f": node, "da": rates[0], "db": rates[-1]}
    if node.op == "^":
        # The slope of x^b at x = 0 is 0^(b - 1), which jumps at b = 1. Times a factor x, that must still give 0.
        parts |= {"slope": _power_slope(node), "log_a": number(-VERTICAL) if a is ZERO else apply("log", a)}
    return formula(REGULARISED.get(node.op) or OPERATIONS[node.op].derivative, simplified, **parts)


def _variational(flow: Node, rates: Sequence[Node], one_sided: bool) -> Node:
    """The flow with a further row v for each row y, where dv/ds = (df/dy) v + (df/dp) dp for the inputs p.

    That equation leaves out the effect of moving a jump of f, so v is NaN in any direction that moves one.
    """
    system, changing = system_of(flow), {index: rate for index, rate in enumerate(rates[1:]) if rate is not ZERO}
    if not changing:
        return ZERO
    direction = {slot("input", old).name: slot("input", new) for new, old in enumerate(changing, start=system.inputs)}
    direction |= {row.name: slot("row", new) for new, row in enumerate(system.rows, start=len(system.rows))}
    derivatives = differentiate(system.derivatives, direction, one_sided=one_sided)
    for shift in differentiate(system.jumps, direction):
        if shift is not ZERO:
            derivatives = [select(shift.equals(0), each, nan) for each in derivatives]
    tangent = with_tangent(system, derivatives, differentiate(system.starts, direction), len(changing))
    return tangent.flow([*flow.args[1:], *changing.values()])


def _power_slope(power: Node) -> Node:
    """b a^(b - 1). Unless b is a whole number, it is computed as b f / a, which needs no second power."""
    a, b = power.args
    if b.is_number and b.value.is_integer():
        return simplified("*", b, a if b.value == 2 else apply("^", a, number(b.value - 1)))
    return b * select(a.equals(0), select(b < 1, VERTICAL, apply("^", ZERO, b - 1)), power / a)


def _by_differences(node: Node, rates: Sequence[Node]) -> Node:
    """Central differences, right to about 1e-10. The incomplete gamma and beta functions have no simple slopes."""
    total = ZERO
    for position, (arg, rate) in enumerate(zip(node.args, rates, strict=True)):
        if rate is not ZERO:
            step = number(1e-5) if node.op == "ndtr" else number(1e-6) * arg
            before, after = node.args[:position], node.args[position + 1 :]
            change = node.with_args([*before, arg + step, *after]) - node.with_args([*before, arg - step, *after])
            text = "where(abs(change) > 0, change / (2 * step) * rate, 0)"
            total = simplified("+", total, formula(text, change=change, step=step, rate=rate))
    return total
