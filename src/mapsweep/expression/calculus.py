"""Forward differentiation of graphs.

The result reuses the graph's own nodes and is a fixed multiple of its size. Nothing is rearranged, so the user's
arithmetic rounds as written and 0/0 stays 0/0.
"""

from collections.abc import Collection, Iterable, Mapping

from mapsweep.expression.functions import SPECIAL_FUNCTIONS, UNARY_FUNCTIONS, VERTICAL
from mapsweep.expression.graph import COMPARISONS, CONDITIONS, ONE, ZERO, Node, apply, number, walk
from mapsweep.expression.parser import formula


def differentiate(roots: Iterable[Node], direction: Mapping[str, Node], *, one_sided: bool = False) -> list[Node]:
    """The roots' rates of change when each symbol in `direction` changes at the rate given for it.

    With `one_sided`, a switch whose two sides are equal takes the branch that it would take if those of the symbols
    that are zero were slightly positive. So max(0, r * x) and max(r * x, 0) both have the slope max(0, r) at x = 0.
    """
    roots = list(roots)
    rate: dict[Node, Node] = {}
    chooses = _one_sided_choices(roots, direction) if one_sided else {}
    for node in walk(roots):
        rates = [rate[arg] for arg in node.args]
        if node.op == "symbol":
            rate[node] = direction.get(node.name, ZERO)
        elif node.op in CONDITIONS or all(each is ZERO for each in rates):
            rate[node] = ZERO
        else:
            rate[node] = apply("where", chooses[node], *rates[-2:]) if node in chooses else _chain(node, rates)
    return [rate[root] for root in roots]


def _one_sided_choices(roots: list[Node], symbols: Collection[str]) -> dict[Node, Node]:
    """For each min, max and where, the condition under which it takes its first branch just beside zero."""
    rise: dict[Node, Node] = {}  # the rate of change as every symbol that is zero rises from there
    beside: dict[Node, Node] = {}

    def compared(op: str, a: Node, b: Node) -> Node:
        if rise[a] is rise[b]:
            return apply(op, a, b)
        is_tie = apply("==", a, b)
        return apply(op, apply("where", is_tie, rise[a], a), apply("where", is_tie, rise[b], b))

    for node in walk(roots):
        rises = [rise[arg] for arg in node.args]
        rise[node] = formula("where(x == 0, 1, 0)", x=node) if node.name in symbols else ZERO
        if node.op in COMPARISONS:
            beside[node] = compared(node.op, *node.args)
        elif node.op in CONDITIONS:
            beside[node] = apply(node.op, *(beside.get(arg, arg) for arg in node.args))
        elif any(each is not ZERO for each in rises):
            if node.op in ("min", "max"):
                beside[node] = compared("<=" if node.op == "min" else ">=", *node.args)
            elif node.op == "where":
                beside[node] = beside.get(node.args[0], node.args[0])
            rise[node] = apply("where", beside[node], *rises[-2:]) if node in beside else _chain(node, rises)
    return beside


def rounding_scales(roots: Iterable[Node], varying: Collection[str]) -> list[Node]:
    """The size at which each root rounds: its own, plus that of any terms which cancelled on the way to it."""
    roots = list(roots)
    scale: dict[Node, Node] = {}
    for node in walk(roots):
        scales = [scale[arg] for arg in node.args]
        if node.op in CONDITIONS or (node.name not in varying and all(each is ZERO for each in scales)):
            scale[node] = ZERO
        elif node.op in ("where", "array"):
            scale[node] = _chain(node, scales)
        else:
            scale[node] = apply("abs", node)
            for position, each in enumerate(scales):
                if each is not ZERO:
                    alone = [each if other == position else ZERO for other in range(len(scales))]
                    scale[node] = _plus(scale[node], apply("abs", _chain(node, alone)))
    return [scale[root] for root in roots]


def _plus(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else apply("+", a, b)


def _minus(a: Node, b: Node) -> Node:
    return a if b is ZERO else apply("neg", b) if a is ZERO else apply("-", a, b)


def _times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else apply("*", a, b)


def _power_slope(node: Node) -> Node:
    base, exponent = node.args
    if exponent.op == "number" and exponent.value.is_integer():
        return _times(exponent, base if exponent.value == 2 else apply("^", base, number(exponent.value - 1)))
    at_zero = apply("where", apply("<", exponent, ONE), number(VERTICAL), apply("^", ZERO, _minus(exponent, ONE)))
    return _times(exponent, apply("where", apply("==", base, ZERO), at_zero, apply("/", node, base)))


def _by_differences(node: Node, rates: list[Node]) -> Node:
    """Central ones, right to about 1e-10. An incomplete gamma or beta function has no simple slope in its shape."""
    total = ZERO
    for position, (arg, rate) in enumerate(zip(node.args, rates, strict=True)):
        step = number(1e-5) if node.op == "ndtr" else _times(number(1e-6), arg)
        above, below = (
            apply(node.op, *node.args[:position], apply(sign, arg, step), *node.args[position + 1 :]) for sign in "+-"
        )
        text = "where(abs(above - below) > 0, (above - below) / (2 * step) * rate, 0)"
        total = _plus(total, ZERO if rate is ZERO else formula(text, above=above, below=below, step=step, rate=rate))
    return total


def _chain(node: Node, rates: list[Node]) -> Node:
    if node.op in SPECIAL_FUNCTIONS:
        return _by_differences(node, rates)
    if node.op in ("binary exponent", "at least", "at most"):  # of `careful.exponents`, where they give whole numbers
        return ZERO
    if node.op == "exp mantissa":
        return _times(node, rates[0])
    if node.op == "neg":
        return apply(node.op, rates[0])
    if node.op == "array":
        return apply("array", *rates)
    if node.op == "total":
        return apply("total", rates[0], node.args[1])
    if len(rates) == 1:
        return _times(formula(UNARY_FUNCTIONS[node.op].slope, a=node.args[0], f=node), rates[0])
    if node.op in ("where", "phases"):
        return apply(node.op, node.args[0], *rates[1:])
    (a, b), (da, db) = node.args, rates
    match node.op:
        case "+":
            return _plus(da, db)
        case "-":
            return _minus(da, db)
        case "*":
            return _plus(_times(da, b), _times(a, db))
        case "/":
            return apply("/", _minus(da, _times(node, db)), b)
        case "%":
            return _minus(da, _times(apply("/", apply("-", a, node), b), db))
        case "^":
            # The slope of x^b at x = 0 is 0^(b - 1), which jumps at b = 1. Times a factor x, that must still give 0.
            log = number(-VERTICAL) if a is ZERO else apply("log", a)
            by_exponent = apply("where", apply("==", node, ZERO), ZERO, _times(node, log))
            return _plus(_times(_power_slope(node), da), _times(by_exponent, db))
        case "atan2":
            return apply("/", _minus(_times(b, da), _times(a, db)), formula("a * a + b * b", a=a, b=b))
        case "min" | "max":
            return apply("where", apply("<=" if node.op == "min" else ">=", a, b), da, db)
    raise AssertionError(node.op)
