"""Evaluate graphs with NumPy, for whatever lies outside the step loop."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapsweep.expression.arrays import SOURCES, numbers_in, run_of
from mapsweep.expression.functions import IN_NUMPY, SPECIAL_FUNCTIONS
from mapsweep.expression.graph import Node, walk

Floats = NDArray[np.float64]

_FEW_VALUES = 256  # in a term: with more, adding a term at a time is the quicker


def _power(base: Floats, exponent: Floats) -> Floats:
    if exponent.ndim == 0:
        return np.power(base, exponent)
    # NumPy rounds differently when it sees one exponent for the whole array, as it would in a chunk of one set.
    base, exponent = np.broadcast_arrays(base, exponent)
    return np.power(np.append(base, 1.0), np.append(exponent, 1.0))[:-1].reshape(base.shape)


def _phases(time: Floats, *entries: Floats) -> Floats:
    result = np.empty(np.broadcast_shapes(time.shape, *{entry.shape for entry in entries}))
    # t runs along one axis at most, and an entry fills its own steps there.
    axis = result.ndim - time.ndim + int(np.argmax(time.shape)) if time.size > 1 else None
    for position, step in enumerate(time.ravel()):
        place: Any = ... if axis is None else (*[slice(None)] * axis, position)
        result[place] = np.broadcast_to(entries[int(step) % len(entries)], result.shape)[place]
    return result


def _special(name: str, *args: Floats) -> Floats:
    from scipy import special

    return getattr(special, name)(*args)


OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(np, theirs) for name, theirs in IN_NUMPY.items()} | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "^": _power,
    "neg": np.negative,
    "where": np.where,
    "phases": _phases,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "isnan": np.isnan,
    **{name: partial(_special, name) for name in SPECIAL_FUNCTIONS},
}


def _array(node: Node, known: Mapping[Node, Floats], values: Mapping[str, ArrayLike], axes: int) -> Floats:
    if node.op == "numbers":
        return numbers_in(node).reshape(-1, *[1] * axes)
    stem, run = ("", range(0)) if node.args else run_of(node)
    members = [known[arg] for arg in node.args] or [np.asarray(values[f"{stem}{index}"]) for index in run]
    result = np.empty((len(members), *np.broadcast_shapes((1,) * axes, *{member.shape for member in members})))
    for index, member in enumerate(members):
        result[index] = member
    return result


def _total(terms: Floats, count: int, axes: int) -> Floats:
    """In order, which `np.sum` does not keep."""
    terms = np.broadcast_to(terms, np.broadcast_shapes((count, *[1] * axes), terms.shape))
    return np.add.accumulate(terms)[-1].copy() if terms[0].size < _FEW_VALUES else reduce(np.add, terms)


def evaluate(roots: Iterable[Node], values: Mapping[str, ArrayLike]) -> list[Floats]:
    """Each root's value, broadcast as NumPy does. Conditions are 1 or 0, and domain errors are silent NaNs.

    The members of an array lie along a first axis, before those of all the values.
    """
    roots = list(roots)
    order = walk(roots)
    uses_left = Counter([*roots, *(arg for node in order for arg in node.args)])
    known: dict[Node, Floats] = {}
    has_arrays = any(node.op in (*SOURCES, "total") for node in order)
    axes = max(map(np.ndim, values.values()), default=0) if has_arrays else 0
    with np.errstate(all="ignore"):
        for node in order:
            if node.op == "number":
                result: ArrayLike = node.value
            elif node.op == "symbol":
                result = values[node.name]
            elif node.op == "total":
                result = _total(known[node.args[0]], int(node.args[1].value), axes)
            elif node.op in SOURCES:
                result = _array(node, known, values, axes)
            else:
                result = OPERATIONS[node.op](*(known[arg] for arg in node.args))
            known[node] = np.asarray(result, dtype=np.float64, order="C")
            for arg in node.args:
                uses_left[arg] -= 1
                if not uses_left[arg]:
                    del known[arg]
    return [known[root] for root in roots]
