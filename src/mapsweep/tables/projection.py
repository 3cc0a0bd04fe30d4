"""From a matrix of transitions in any layout to a square whose rows and columns are the same states, in one order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mapsweep.checks import listed, shown
from mapsweep.errors import InputError
from mapsweep.expression.families import MAX_MEMBERS
from mapsweep.tables.labels import FROM, TO, Orders, identity, places_in, without_direction, words_of
from mapsweep.tables.numbers import value_of
from mapsweep.tables.table import Table

# The headers of an entry's row and column. "from" is the column, as in a projection matrix.
_LONG_HEADERS = [("to", "from"), ("target", "source"), ("row", "col"), ("row", "column"), ("i", "j"), ("var1", "var2")]


class Grid(NamedTuple):
    rows: list[list[float | str]]  # numbers or expressions
    row_names: list[str] | None = None
    column_names: list[str] | None = None

    def check_order(self, orders: Orders, where: str) -> None:
        orders.check(self.row_names, f"{where}, its rows")
        orders.check(self.column_names, f"{where}, its columns")

    def ordered(self, rows: Sequence[int] | None, columns: Sequence[int] | None) -> "Grid":
        rows, columns = rows or range(len(self.rows)), columns or range(len(self.rows[0]))
        row_names = self.row_names and [self.row_names[at] for at in rows]
        column_names = self.column_names and [self.column_names[at] for at in columns]
        return Grid([[self.rows[row][column] for column in columns] for row in rows], row_names, column_names)

    def in_order(self, order: Sequence[str] | None) -> "Grid":
        """With each edge that has these labels in their order."""
        rows, columns = (places_in(names or (), order or ()) for names in (self.row_names, self.column_names))
        if order and not (rows or columns):
            labels = listed(self.row_names or self.column_names or ["none"])
            raise InputError(f"order has {listed(order)}, but its labels are {labels}")
        return self.ordered(rows, columns) if order else self


def long_format(table: Table) -> list[int] | None:
    """Of a table with a row for each entry: the columns that give its row, its column and its value."""
    places = {name.lower() if len(name) > 1 else name: at for at, name in enumerate(table.header or ()) if name}
    for pair in (pair for pair in _LONG_HEADERS if len(places) == 3 and set(pair) < places.keys() - {"var3"}):
        found = [*map(places.pop, pair), *places.values()]
        labels = {*table.columns[found[0]], *table.columns[found[1]]}
        return None if any(value_of(label) % 1 > 0 for label in labels) else found
    return None


def widened(table: Table, places: Sequence[int], values: Sequence[float | str]) -> Grid:
    """From long format. An entry that has no row is 0."""
    rows, columns = ([label.removesuffix(".0") for label in table.texts(at)] for at in places[:2])
    given: dict[tuple[str, str], float | str] = {}
    for number, row, column, value in zip(table.rows, rows, columns, values, strict=True):
        if (row, column) in given or not (row and column):
            cause = f"{row}, {column} is given twice; a file holds one matrix" if row and column else "a label is empty"
            raise InputError(f"row {number}: {cause}")
        given[row, column] = value
    names = list(dict.fromkeys([*columns, *rows]))
    names = sorted(names, key=int) if all(map(str.isdecimal, names)) else names
    if len(names) ** 2 > MAX_MEMBERS:
        raise InputError(f"it is {len(names):,} by {len(names):,}, and the limit is {MAX_MEMBERS:,} entries")
    return Grid([[given.get((row, column), 0.0) for column in names] for row in names], names, names)


def as_square(grid: Grid, table: Table, most: int, rows: str) -> Grid:
    """With its rows being the states that transitions go "to", or come "from"."""
    count, width = len(grid.rows) or len(table.rows), max(map(len, grid.rows), default=0)
    if count != width:
        hint = "; for several matrices, give a list of files as `matrices`" if count > width + 1 else ""
        hint = hint or "; if its first row or column has names, say header = true or labels = true beside the file"
        hint = hint if table.is_file else ""
        raise InputError(f"it has {count} rows and {width} columns, but it must be square{hint}")
    if width > most:
        raise InputError(f"it has {width:,} rows, and the limit is {most}")
    if (labels := grid.row_names) and (headers := grid.column_names):
        side, top = _distinctive(labels), _distinctive(headers)
        if order := places_in(labels, headers) or places_in(side, top):
            grid = grid.ordered(order, None)
        elif table.keys.labels is None and not _correspond(side, top):
            sign = f"its rows have the labels {listed(labels)}, but its columns {listed(headers)}"
            readings = {"spell both alike": "they are in two orders", "labels = true": "they are in the same order"}
            raise table.two_readings(sign, readings)
    if _direction(grid, table, rows) == rows:
        return grid
    row_names, column_names = (names and list(map(without_direction, names)) for names in grid[1:])
    return Grid(list(map(list, zip(*grid.rows, strict=True))), column_names, row_names)


def _correspond(side: Sequence[str], top: Sequence[str]) -> bool:
    """Whether one edge only counts the states, as V1 and V2 do, or each label abbreviates the one in its place.

    One label may be unlike its partner, since it has no other place to go; but a last one may be a margin's.
    """
    if any(len({tuple(words_of(each)) for each in edge}) == 1 and len(set(edge)) == len(edge) for edge in (side, top)):
        return True
    is_alike = []
    for short, long in (sorted(pair, key=len) for pair in zip(side, top, strict=True)):
        letters = iter(long)
        is_alike.append(short[:1] == long[:1] and all(letter in letters for letter in short))
    return is_alike[-1] and is_alike.count(False) < 2


def _distinctive(labels: Sequence[str]) -> list[str]:
    """Without the words that they all have."""
    words = [identity(label).split("_") for label in labels]
    return ["_".join(word for word in own if not all(word in other for other in words)) for own in words]


def _role(labels: Sequence[str] | None, opposite: Sequence[str] | None) -> str | None:
    """What all of an edge's labels say that its states are. With no labels opposite, N_t is only a name."""
    if labels and all(map(TO.search, labels)):
        return "to"
    return "from" if labels and all(map(FROM.search, labels)) and (opposite or "from" in labels[0].lower()) else None


def _direction(grid: Grid, table: Table, usual: str) -> str:
    """What the rows are, by the key `rows` or by labels that say so outright."""
    if table.keys.rows:
        return table.keys.rows
    if long := long_format(table):
        return "to" if table.headers[long[0]].lower() in ("to", "target") else usual
    rows, columns = _role(grid.row_names, grid.column_names), _role(grid.column_names, grid.row_names)
    if rows != columns:
        return rows or ("from" if columns == "to" else "to")
    corner = table.headers[0] if table.has_labels else ""
    if any(words_of(line) == ["to"] for line in table.lines[: table.rows[0] - 1]):
        corner, said = "to, above its columns", "from"
    elif found := re.match(r"(?i)(to\b|t ?\+ ?1)|(from|source|origin|t)\b", corner):
        said = "to" if found[1] else "from"
    else:
        said = _role([corner], grid.column_names) or usual
    if said != usual and table.is_file:  # A corner may head either edge. A DataFrame's is the name of its rows.
        readings = {'rows = "from"': "each row is a state that is left", 'rows = "to"': "each column is"}
        raise table.two_readings(f"it is headed {shown(corner)}", readings)
    return said
