"""The expression graph. Equal sub-expressions are one object, so they are computed once."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from graphlib import CycleError, TopologicalSorter
from threading import Lock
from weakref import WeakValueDictionary

from mapsweep.errors import InputError

REMEMBERED = 2**13  # results of work on graphs: enough for all the entries of a case, which the next mostly shares

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not", "isnan")


class Node:
    """One operation. Build nodes with `number`, `symbol` and `apply`, and compare them with `is`.

    `op` is "number", "symbol", an operator (`+ - * / % ^`, "neg", or one of CONDITIONS), a function's name, or
    "phases", whose first argument is the time and whose others are the entries that take turns. Until `indexing`
    has written them out there are also "entry" (a name, then its subscripts) and "sum" (a body, then its index).
    `arrays` describes the operations for the long sums of a dense matrix, and `careful.exponents` a few more.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: float, name: str) -> None:
        self.op, self.args, self.value, self.name = op, args, value, name


_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_nodes_lock = Lock()


def _shared(op: str, args: tuple[Node, ...] = (), value: float = 0.0, name: str = "") -> Node:
    with _nodes_lock:
        return _nodes.setdefault((op, value.hex(), name, *map(id, args)), Node(op, args, value, name))


def number(value: float) -> Node:
    return _shared("number", value=float(value))


def symbol(name: str) -> Node:
    return _shared("symbol", name=name)


def leaf(op: str, name: str) -> Node:
    return _shared(op, name=name)


def apply(op: str, *args: Node) -> Node:
    if op == "neg" and args[0].op == "number":
        return number(-args[0].value)
    return _shared(op, args)


TIME = symbol("t")
ELAPSED = symbol("steps taken")  # which, unlike t, never returns to 0
ZERO = number(0)
ONE = number(1)


def phases(entries: Iterable[Node]) -> Node:
    """The entry whose index is t modulo their number."""
    return apply("phases", TIME, *entries)


def sum_of(terms: Iterable[Node]) -> Node:
    """Added from left to right."""
    return reduce(partial(apply, "+"), terms)


def in_turn(entries: Sequence[Node], phase: Node, first: int = 0) -> Node:
    """The entry whose index is `phase`, by `where`, which unlike `phases` may choose between expressions of states."""
    if len(set(entries)) == 1:
        return entries[0]
    half = len(entries) // 2
    early, late = in_turn(entries[:half], phase, first), in_turn(entries[half:], phase, first + half)
    return apply("where", apply("<", phase, number(first + half)), early, late)


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots, once, each after its arguments. A long sum is deep, so this does not recurse."""
    done: dict[Node, None] = {}
    pending = list(roots)[::-1]
    while pending:
        node = pending[-1]
        missing = [] if node in done else [arg for arg in node.args if arg not in done]
        if missing:
            pending.extend(reversed(missing))
        else:
            done[pending.pop()] = None
    return list(done)


def dependents(roots: Iterable[Node], symbols: Collection[str]) -> dict[Node, None]:
    """The nodes under the roots that depend on any of these symbols, each after its arguments."""
    found: dict[Node, None] = {}
    for node in walk(roots):
        if node.name in symbols or any(arg in found for arg in node.args):
            found[node] = None
    return found


def names(*roots: Node) -> list[str]:
    """The symbols that the roots use, in order of first appearance, `t` among them."""
    return list(_names(roots))


@lru_cache(maxsize=REMEMBERED)
def _names(roots: tuple[Node, ...]) -> tuple[str, ...]:
    return tuple(node.name for node in walk(roots) if node.op == "symbol")


def substitute(roots: Iterable[Node], replacements: Mapping[str, Node]) -> list[Node]:
    """The roots with symbols replaced, all at once."""
    return rebuild(roots, lambda old, new: replacements.get(old.name, new) if old.op == "symbol" else new)


def rebuild(roots: Iterable[Node], change: Callable[[Node, Node], Node]) -> list[Node]:
    """The roots with every node changed, from the leaves up. `change` gets it as it was, and with its new arguments."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in walk(roots):
        new[node] = change(node, apply(node.op, *(new[arg] for arg in node.args)) if node.args else node)
    return [new[root] for root in roots]


def replaced(roots: Sequence[Node], others: Mapping[Node, Node]) -> list[Node]:
    """The roots with others in the place of some nodes, and of any within those. What is replaced is not visited."""
    new: dict[Node, Node] = {}
    pending = list(roots)
    while pending:
        if (node := pending.pop()) not in new:
            other = others.get(node, node)
            if missing := [arg for arg in other.args if arg not in new]:
                pending += [node, *missing]
            else:
                new[node] = apply(other.op, *(new[arg] for arg in other.args)) if other.args else other
    return [new[root] for root in roots]


def reached(definitions: Mapping[str, Node], *roots: Node) -> list[str]:
    """Every name that the roots use, directly or through definitions, each after those that it uses."""
    uses: dict[str, list[str]] = {}
    pending = names(*roots)
    while pending:
        name = pending.pop()
        if name not in uses:
            uses[name] = names(definitions[name]) if name in definitions else []
            pending.extend(uses[name])
    return list(TopologicalSorter(uses).static_order())


def expand(definitions: Mapping[str, Node], where: str) -> dict[str, Node]:
    """Write definitions that use one another in terms of the remaining symbols alone."""
    return dict(_expanded(tuple(definitions.items()), where))


@lru_cache(maxsize=16)
def _expanded(items: tuple[tuple[str, Node], ...], where: str) -> dict[str, Node]:
    definitions = dict(items)
    uses = {name: [used for used in names(node) if used in definitions] for name, node in definitions.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(f"{where}.{circle[0]}: circular definition: {' uses '.join(circle)}") from None
    expanded: dict[str, Node] = {}
    for name in order:
        (expanded[name],) = substitute([definitions[name]], expanded) if uses[name] else [definitions[name]]
    return {name: expanded[name] for name in definitions}
