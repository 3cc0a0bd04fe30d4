"""Matrices and series, typed in or in a file, with or without names on their rows and columns."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mapsweep.checks import is_list, listed, real, shown, unwrapped
from mapsweep.errors import InputError, MapsweepWarning, suggestion
from mapsweep.expression.graph import Node
from mapsweep.expression.parser import parse
from mapsweep.expression.pasted import plain, plain_expression
from mapsweep.tables.cells import Cells, Keys, is_empty, is_numeric
from mapsweep.tables.labels import Orders, are_same_set, are_words, identity, text_of
from mapsweep.tables.margins import without_totals
from mapsweep.tables.numbers import decimal_mark, is_value, number_in, place
from mapsweep.tables.projection import as_projection, is_long_format, widened
from mapsweep.tables.reading import located, read_file
from mapsweep.tables.seasons import refuse_gaps

_FILE = re.compile(r".*\.(?:csv|tsv|txt|dat|xlsx|parquet|nc)", re.IGNORECASE)
_TYPED = re.compile(r"\s*\[(.*)\]\s*", re.DOTALL)
_HERE = "model.matrix"  # the place in an entry's error, until its row and column replace that
_OF_A_GRID = ("header", "labels")


class Grid(NamedTuple):
    rows: list[list[float | str]]  # numbers or expressions
    row_names: list[str] | None = None
    column_names: list[str] | None = None

    def check_order(self, orders: Orders, where: str) -> None:
        orders.check(self.row_names, f"{where}, its rows")
        orders.check(self.column_names, f"{where}, its columns")


def is_file(value: Any) -> bool:
    if isinstance(value, str):
        return _FILE.fullmatch(value.strip()) is not None
    return isinstance(value, os.PathLike) or (isinstance(value, Mapping) and "file" in value)


def is_typed_matrix(value: Any) -> bool:
    """Whether it is a text such as "[0 0.4; 0.9 0]", as MATLAB and COMPADRE write a matrix."""
    return isinstance(value, str) and _TYPED.fullmatch(value) is not None


def read_matrix(source: Any, where: str, most: int) -> Grid:
    """A projection matrix of at most so many stages, whose columns are where individuals come from."""
    if is_typed_matrix(source) or not (is_file(source) or isinstance(source, str)):
        with placed(where):
            return _grid(as_projection(_without_margins(_of_object(source), None), None, most), is_file=False)
    path, keys = located(source, where, (*_OF_A_GRID, "rows"))
    with placed(where := f"{where}, {path.name}"):
        cells = noted(read_file(path, keys, None, square=True), where)
        return _grid(noted(as_projection(_without_margins(cells, keys), keys, most), where), expressions=True)


def read_grid(source: Any, where: str) -> Grid:
    """The values of an indexed name: all of a file's numbers, or its `column`."""
    if is_typed_matrix(source):
        with placed(where):
            return _grid(_of_object(source), is_file=False)
    path, keys = located(source, where, (*_OF_A_GRID, "column", "order"))
    with placed(where := f"{where}, {path.name}"):
        cells = noted(read_file(path, keys, score_for(keys.column)), where)
        if keys.column is None:
            return _in_order(_grid(_without_margins(cells, keys)), keys.order)
        cells, column = _with_column(cells, keys)
        names = next((list(map(text_of, each)) for each in cells.columns if are_words(each)), None)
        return _in_order(Grid(_grid(cells, [column]).rows, names), keys.order)


def read_series(source: Any, where: str) -> list[float]:
    """A value for each season: the column of a file that `column` names, or else its only column or row of numbers."""
    path, keys = located(source, where, (*_OF_A_GRID, "column", "gaps"))
    with placed(where := f"{where}, {path.name}"):
        cells = noted(read_file(path, keys, score_for(keys.column)), where)
        with_numbers = [at for at in _entries(cells) if any(map(is_numeric, cells.columns[at]))]
        if keys.column is not None:
            cells, column = _with_column(cells, keys)
            entries: Sequence[int] = [column]
        elif cells.has_header and len(cells.rows) > 1 and len(with_numbers) == 1:
            cells, entries = without_totals(cells, keys, with_numbers), with_numbers
        else:
            _refuse_several_columns(cells)
            cells = without_totals(cells, keys, _entries(cells))
            entries = _entries(cells)
        refuse_gaps(cells, keys, entries)
        return [float(cell) for row in _grid(cells, entries).rows for cell in row]


@contextmanager
def placed(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{', ' if str(error).startswith(('row ', 'column ')) else ': '}{error}") from None


def noted(cells: Cells, where: str) -> Cells:
    for note in filter(None, cells.warnings):
        warnings.warn(f"{where}: {note.replace('not run', 'left out')}", MapsweepWarning, stacklevel=3)
    if not len(cells.rows):
        raise InputError("it has no rows below its header")
    return cells


def _entries(cells: Cells) -> range:
    return range(cells.has_labels, len(cells.headers))


def _without_margins(cells: Cells, keys: Keys | None) -> Cells:
    return widened(cells) if is_long_format(cells) else without_totals(cells, keys, _entries(cells))


def header_text(cell: Any) -> str:
    return " ".join(plain(str(cell)).lstrip("#%").split())


def score_for(*columns: str | None) -> Any:
    wanted = {header_text(column).casefold() for column in columns}

    def score(cells: Sequence[Any]) -> tuple[int, int]:
        return sum(header_text(cell).casefold() in wanted for cell in cells), 0

    return None if None in columns else score


def _with_column(cells: Cells, keys: Keys) -> tuple[Cells, int]:
    """The cells without their totals, and the place of the column that the keys name."""
    found = column_named(cells, str(keys.column))
    return without_totals(cells, keys, [found]), found


def column_named(cells: Cells, name: str) -> int:
    headers, wanted = list(map(header_text, cells.headers)), header_text(name)
    found = [at for at, header in enumerate(headers) if header == wanted]
    found = found or [at for at, header in enumerate(headers) if header.casefold() == wanted.casefold()]
    if len(found) != 1:
        hint = suggestion(wanted, headers) or f"; it has {listed(map(shown, headers))}"
        raise InputError(
            f"it has {len(found) or 'no'} column{'s' * bool(found)} named {shown(name)}{hint * (not found)}"
        )
    return found[0]


def _refuse_several_columns(cells: Cells) -> None:
    if 1 in (len(cells.rows), len(_entries(cells))):
        return
    if cells.has_header:
        among = listed(cells.headers[cells.has_labels :])
        raise InputError(f'it has several columns; choose one with column = "...", from {among}')
    causes = ["its first row is a header (header = true)"] * (len(cells.rows) == 2)
    if len(cells.headers) == 2:
        causes += ["its first column has labels (labels = true)", 'its commas are decimal marks (decimal = ",")']
    hint = f'; if {", or ".join(causes)}, say so beside file = "..."' * bool(causes)
    raise InputError(f"it has several rows and columns, and no header to choose one by{hint}")


def _in_order(grid: Grid, order: list[str] | None) -> Grid:
    if order is None:
        return grid
    if not any(names and are_same_set(names, order) for names in grid[1:]):
        found = " and ".join(listed(names) for names in grid[1:] if names)
        raise InputError(f"order has {listed(order)}, but {f'its labels are {found}' if found else 'it has no labels'}")

    def places(names: list[str] | None, count: int) -> Sequence[int]:
        own = list(map(identity, names or ()))
        return [own.index(identity(each)) for each in order] if are_same_set(names or (), order) else range(count)

    rows, columns = places(grid.row_names, len(grid.rows)), places(grid.column_names, len(grid.rows[0]))
    names = (names and [names[at] for at in own] for names, own in zip(grid[1:], (rows, columns), strict=True))
    return Grid([[grid.rows[row][column] for column in columns] for row in rows], *names)


def _typed_rows(text: str) -> list[list[str]]:
    """Semicolons or line ends part the rows. Commas part the cells or, in a row without any, spaces do."""
    inner = text.strip()[1:-1].strip()
    if inner.startswith("["):  # as Python prints a matrix
        inner = re.sub(r"\]\s*,?\s*\[", ";", inner[1:].rstrip(", \n").removesuffix("]"))
    rows = []
    for line in filter(str.strip, re.split(r"[;\n]", inner)):
        depths = np.cumsum([(char in "([") - (char in ")]") for char in line])
        outer = "".join(char if not depth else "x" for char, depth in zip(line, depths, strict=True))
        has_commas = "," in outer and not re.search(r"\d,\d+ +[-\d]", outer)
        rows.append([line[slice(*found.span())] for found in re.finditer(r"[^,]+" if has_commas else r"\S+", outer)])
    return rows


def _of_object(source: Any) -> Cells:
    labels, headers = [], []
    source = _typed_rows(source) if isinstance(source, str) else source
    if hasattr(source, "to_pandas") and getattr(source, "ndim", 0) == 2:
        source = source.to_pandas()
    if hasattr(source, "columns") and hasattr(source, "index"):
        if source.shape[1] == source.shape[0] + 1 and all(isinstance(each, str) for each in source.iloc[:, 0]):
            source = source.set_index(source.columns[0])  # as pandas reads a file with row names
        labels, headers = [list(map(str, source.index))], [text_of(source.index.name), *map(str, source.columns)]
        source = source.to_numpy()
    source = source.toarray() if hasattr(source, "toarray") else np.asarray(source) if hasattr(source, "A") else source
    if not is_list(source) or not all(map(is_list, rows := list(source))) or not rows:
        raise InputError(f"expected a list of rows, as in [[0, 2], [0.5, 0.8]], or a file, not {shown(source)}")
    rows = [[unwrapped(cell) for cell in row] for row in rows]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number}: it has {len(row)} entries, but row 1 has {len(rows[0])}")
    counted = [str(at + 1) for at in range(len(rows[0]))]
    cells = Cells(headers or counted, [*labels, *zip(*rows, strict=True)], range(1, len(rows) + 1))
    return replace(cells, has_header=bool(headers), has_labels=bool(labels))


def _grid(cells: Cells, entries: Sequence[int] = (), *, is_file: bool = True, expressions: bool = False) -> Grid:
    """A Python object may always hold expressions."""
    entries = entries or _entries(cells)
    mark = decimal_mark(cells, entries) if is_file else None
    rows: list[list[float | str]] = [[] for _ in cells.rows]
    for column in entries:
        for row, cell in enumerate(cells.columns[column]):
            try:
                rows[row].append(_entry(cell, mark, expressions))
            except InputError as error:
                raise InputError(f"{place(cells, column, row)}{str(error).removeprefix(_HERE)}") from None
    names = list(map(text_of, cells.columns[0])) if cells.has_labels else None
    return Grid(rows, names, [cells.headers[at].strip() for at in entries] if cells.has_header else None)


def _entry(cell: Any, mark: str | None, may_be_expression: bool) -> float | str:
    """`mark` is a file's."""
    if mark and (is_value(cell) or not may_be_expression):
        try:
            return number_in(cell, mark)
        except InputError as error:
            raise InputError(f": {error}{'; write 0 if that is meant' * is_empty(cell)}") from None
    if not isinstance(cell, str):
        return real(cell, _HERE)
    node = cell_graph(cell)
    return node.value if node.op == "number" else plain_expression(cell.strip(), _HERE)


@lru_cache(maxsize=2**16)
def cell_graph(cell: str) -> Node:
    """The cells of the largest matrix are remembered, since they are checked twice and then used."""
    return parse(cell, _HERE, subscripts=True)
