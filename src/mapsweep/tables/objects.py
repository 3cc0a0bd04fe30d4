"""The cells of a table or a matrix that is no file. pandas and xarray are recognised without being imported."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mapsweep.checks import is_list, listed, shown, unwrapped
from mapsweep.errors import InputError
from mapsweep.tables.labels import Orders
from mapsweep.tables.table import Table, text_of


def read_object(source: Any, *, keep_sample: bool = False) -> Table:
    """The columns of a Dataset, a DataFrame, a structured array or a dict. Messages count their rows from 0."""
    if "posterior" in getattr(source, "children", ()) or type(source).__name__ == "InferenceData":
        source = source["posterior"]
    if hasattr(source, "to_dataset") and getattr(source, "name", None):  # a group of a tree, or one named variable
        source = source.to_dataset()
    if hasattr(source, "data_vars"):
        given = _of_dataset(source)
    elif hasattr(source, "reset_index"):
        given = _of_frame(source.to_frame() if hasattr(source, "to_frame") else source)
    elif getattr(getattr(source, "dtype", None), "names", None):
        given = [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, Mapping):
        given = list(source.items())
    else:
        raise InputError(f"expected a file's path, a DataFrame, a Dataset or a dict of columns, not {shown(source)}")
    headers, columns = [], []
    for name, values in given:
        if not is_list(values) or getattr(values, "ndim", 1) != 1:
            raise InputError(f"column {shown(name)}: expected a list with a value for each row, not {shown(values)}")
        values = np.asarray(values) if hasattr(values, "dtype") else np.fromiter(values, object)
        # Row numbers under that name say only what the sample dimension will.
        if keep_sample or name != "sample" or not np.array_equal(values, np.arange(len(values))):
            headers.append(str(name))
            columns.append(values)
    if len(lengths := {len(each) for each in columns}) > 1:
        raise InputError(f"its columns differ in length, from {min(lengths):,} to {max(lengths):,}")
    return Table(columns, np.arange(max(lengths, default=0)), headers)


def _of_dataset(dataset: Any) -> list[tuple[Any, Any]]:
    """A row for each draw of each chain, and a column for each entry of each variable, as a[1,2], counted from 1."""
    along = [dim for dim in ("chain", "draw") if dim in dataset.sizes] if "draw" in dataset.sizes else []
    if "draw" in dataset.coords and not along:  # as ArviZ's `extract` stacks them
        along = list(dataset["draw"].dims)
        dataset = dataset.reset_index([dim for dim in along if dim in dataset.indexes])
    if not along and len(along := list(dataset.sizes)) != 1:
        raise InputError(f"a Dataset must have one dimension, not {listed(along) or 'none'}; select or stack first")
    orders, sizes = Orders(), {dim: dataset.sizes[dim] for dim in along}
    for dim in (dim for dim in dataset.indexes if dim not in along):
        orders.check(list(dataset.indexes[dim]), f"dimension {dim}")
    columns = []
    for name, variable in dataset.variables.items():
        if name in dataset.data_vars or (variable.dims and set(variable.dims) <= set(along)):
            values = variable.set_dims(sizes | dict(variable.sizes)).to_numpy()
            values = values.reshape(-1, *values.shape[len(along) :])
            for place in np.ndindex(values.shape[1:]):
                subscripts = ",".join(str(each + 1) for each in place)
                columns.append((f"{name}[{subscripts}]" if place else name, values[:, *place]))
    return columns


def _of_frame(frame: Any) -> list[tuple[Any, Any]]:
    """An index is a column too, unless it only numbers the rows."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [(each.name or "index", each) for each in levels if each.name or each.dtype.kind not in "iu"]
    columns = [*(level for level in index if level[0] not in frame.columns), *frame.items()]
    return [(name, _with_gaps_as_none(column)) for name, column in columns]


def _with_gaps_as_none(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    return [None if gap else cell for cell, gap in zip(column, column.isna(), strict=True)]


def read_rows(source: Any) -> Table:
    """The rows of a matrix: a list of lists, an array, a DataFrame, or a text such as "[0 0.4; 0.9 0]"."""
    labels, header = [], None
    source = _typed_rows(source) if isinstance(source, str) else source
    if hasattr(source, "to_pandas") and getattr(source, "ndim", 0) == 2:
        source = source.to_pandas()
    if hasattr(source, "columns") and hasattr(source, "index"):
        if source.shape[1] == source.shape[0] + 1 and all(isinstance(each, str) for each in source.iloc[:, 0]):
            source = source.set_index(source.columns[0])  # as pandas reads a file with row names
        labels, header = [list(map(str, source.index))], [text_of(source.index.name), *map(str, source.columns)]
        source = source.to_numpy()
    source = source.toarray() if hasattr(source, "toarray") else np.asarray(source) if hasattr(source, "A") else source
    if not is_list(source) or not all(map(is_list, rows := list(source))) or not rows:
        raise InputError(f"expected a list of rows, as in [[0, 2], [0.5, 0.8]], or a file, not {shown(source)}")
    rows = [[unwrapped(cell) for cell in row] for row in rows]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number}: it has {len(row)} entries, but row 1 has {len(rows[0])}")
    columns = [np.fromiter(column, object) for column in (*labels, *zip(*rows, strict=True))]
    return Table(columns, np.arange(1, len(rows) + 1), header, bool(labels))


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
