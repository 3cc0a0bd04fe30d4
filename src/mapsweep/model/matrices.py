"""Projection matrices as equations: the next state is the matrix times the state."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from mapsweep.checks import checked_name, is_list, listed, name_list
from mapsweep.errors import InputError
from mapsweep.expression.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    in_turn,
    number,
    replaced,
    substitute,
    sum_of,
    symbol,
    walk,
)
from mapsweep.expression.parser import RESERVED_NAMES, Generated
from mapsweep.expression.pasted import normalise_name
from mapsweep.expression.printing import text
from mapsweep.expression.tokens import is_name
from mapsweep.model.limits import MAX_NODES, MAX_PERIOD, MAX_STATES
from mapsweep.tables.grids import cell_graph, is_file, is_typed_matrix, read_matrix
from mapsweep.tables.labels import identity, places_in
from mapsweep.tables.projection import Grid

KEYS = ("matrix", "matrices")


def is_several(given: Any) -> bool:
    """Whether it is a list of matrices, as opposed to one."""
    if hasattr(given, "ndim") or not is_list(given) or not isinstance(given, Sequence) or not given:
        return getattr(given, "ndim", 0) == 3
    first = given[0]
    if is_file(first) or is_typed_matrix(first) or getattr(first, "ndim", 0) == 2:
        return True
    return isinstance(first, Sequence) and is_list(first) and bool(first) and is_list(first[0])


def checked_matrices(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """`matrix` or `matrices` as lists, with files read, and `states` if they are given or a header has them."""
    if all(key in table for key in KEYS):
        raise InputError(f"{where}: give either matrix or matrices, not both")
    (key,) = (key for key in KEYS if key in table)
    given = table[key]
    if is_several(given) != (key == "matrices"):
        meant = (
            "a list with a matrix for each phase; for one, write matrix" if key == "matrices" else "one; write matrices"
        )
        raise InputError(f"{where}.{key}: expected {meant}")
    places = [f"{where}.{key}[{phase}]" for phase in range(len(given))] if key == "matrices" else [f"{where}.{key}"]
    if len(places) > MAX_PERIOD:
        raise InputError(f"{where}.{key}: there are {len(places):,}, and the limit is {MAX_PERIOD:,}")
    sources = given if key == "matrices" else [given]
    grids = [read_matrix(each, place, MAX_STATES) for each, place in zip(sources, places, strict=True)]
    states = next(filter(None, map(_names, grids)), None)
    if table.get("states") is not None:
        states = [checked_name(state, f"{where}.states") for state in name_list(table["states"], f"{where}.states")]
    size = len(states or grids[0].rows)
    for grid, place in zip(grids, places, strict=True):
        if len(grid.rows) != size:
            raise InputError(f"{place}: it has {len(grid.rows)} rows, but there are {size} states")
    lists = [_in_order(grid, states, place) for grid, place in zip(grids, places, strict=True)]
    checked = ({"states": states} if states else {}) | {key: lists if key == "matrices" else lists[0]}
    if table.get("environment") is None:
        return checked
    if key != "matrices":
        raise InputError(f"{where}.environment: it picks one of several matrices, so write matrices = [A, B, ...]")
    return checked | {"environment": checked_name(table["environment"], f"{where}.environment")}


def _as_name(label: str) -> str:
    return re.sub(r"\W+", "_", normalise_name(label).strip()).strip("_")


def _names(grid: Grid) -> list[str] | None:
    found = list(map(_as_name, grid.column_names or grid.row_names or ()))
    fit = all(is_name(name) and name not in RESERVED_NAMES for name in found) and len(set(found)) == len(found)
    return found if found and fit else None


def _in_order(grid: Grid, states: list[str] | None, where: str) -> list[list[float | str]]:
    """Labels that are the states' names are matched by name, and others by position."""
    labels, wanted = grid.column_names or grid.row_names or [], list(map(identity, states or ()))
    if order := places_in(labels, states or ()) or places_in(grid.row_names or (), states or ()):
        return grid.ordered(order, order).rows
    if any(name in wanted and name not in wanted[place] for place, name in enumerate(map(identity, labels))):
        raise InputError(f"{where}: it names {listed(labels)}, but the states are {listed(states or ())}")
    return grid.rows


def equations_of(checked: Mapping[str, Any], period: int | None) -> tuple[dict[str, str], int | None]:
    """And the model's period."""
    matrices = checked.get("matrices") or [checked["matrix"]]
    states = checked.get("states") or [f"n{index + 1}" for index in range(len(matrices[0]))]
    if (size := sum(sum(map(bool, row)) for matrix in matrices for row in matrix)) > MAX_NODES:
        raise InputError(f"model.matrices: they have {size:,} entries that are not 0, and the limit is {MAX_NODES:,}")
    if len(matrices) > 1 and "environment" not in checked:
        period = period or len(matrices)
        if period % len(matrices):
            raise InputError(f"model.period: {period} is not a multiple of the number of matrices, {len(matrices)}")
    phase = TIME if period == len(matrices) else apply("%", TIME, number(len(matrices)))
    phase = symbol(checked["environment"]) if "environment" in checked else phase
    equations: dict[str, str] = {}
    sources = list(map(symbol, states))
    for row, state in enumerate(states):
        terms = []
        for column, source in enumerate(sources):
            cells = [matrix[row][column] for matrix in matrices]
            entry = in_turn([_node(cell) for cell in cells], phase)
            terms += [] if entry is ZERO else [source if entry is ONE else apply("*", entry, source)]
        graph = sum_of(terms or [ZERO])
        equations[state] = written = Generated(text(graph))
        written.graph = graph
    return equations, period


def share_name(environment: str, value: int) -> str:
    """Of the parameter that holds the long-run share of the steps at which the environment has this value."""
    return f"share of {environment} = {value}"


def mean_matrix(update: Sequence[Node], environment: str, count: int) -> list[Node]:
    """With each entry that the environment picks replaced by its mean over the environment's values."""

    def is_picked(node: Node) -> bool:
        test = node.args[0] if node.op == "where" else node
        return (
            node.op == "where" and test.op == "<" and test.args[0].name == environment and test.args[1].op == "number"
        )

    def at(node: Node, value: int) -> Node:
        while is_picked(node):
            node = node.args[1 if value < node.args[0].args[1].value else 2]
        return apply("*", symbol(share_name(environment, value)), substitute([node], {environment: number(value)})[0])

    picked = filter(is_picked, walk(update))
    return replaced(update, {node: sum_of(map(partial(at, node), range(count))) for node in picked})


def _node(cell: float | str) -> Node:
    return cell_graph(cell) if isinstance(cell, str) else number(cell or 0)
