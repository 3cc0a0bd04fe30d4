"""The cells of a table that is given in Python. pandas and xarray are recognised without being imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mapsweep.checks import is_list, listed, shown
from mapsweep.errors import InputError
from mapsweep.tables.cells import Cells
from mapsweep.tables.draws import columns_of_draws, has_chains

Columns = list[tuple[Any, Any]]


def read_object(source: Any, *, keep_sample: bool = False) -> Cells:
    """The columns of a Dataset, a DataFrame, a structured array or a dict. Messages count their rows from 0."""
    if "posterior" in getattr(source, "children", ()) or type(source).__name__ == "InferenceData":
        source = source["posterior"]
    if hasattr(source, "data_vars"):
        source = source.to_dataset() if hasattr(source, "children") else source
        columns = columns_of_draws(source) if has_chains(source) else _of_dataset(source)
    elif hasattr(source, "reset_index") and hasattr(source, "columns"):
        columns = _of_frame(source)
    elif getattr(getattr(source, "dtype", None), "names", None):
        columns = [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, Mapping):
        columns = list(source.items())
    else:
        raise InputError(f"expected a file's path, a DataFrame, a Dataset or a dict of columns, not {shown(source)}")
    headers: list[str] = []
    cells: list[Any] = []
    for name, values in columns:
        if not is_list(values) or getattr(values, "ndim", 1) != 1:
            raise InputError(f"column {shown(name)}: expected a list with a value for each row, not {shown(values)}")
        values = np.asarray(values) if hasattr(values, "dtype") else list(values)
        # Row numbers under that name say only what the sample dimension will.
        if keep_sample or name != "sample" or not np.array_equal(values, np.arange(len(values))):
            headers.append(str(name))
            cells.append(values)
    if len(lengths := {len(each) for each in cells}) > 1:
        raise InputError(f"its columns differ in length, from {min(lengths):,} to {max(lengths):,}")
    return Cells(headers, cells, range(max(lengths, default=0)))


def _of_dataset(dataset: Any) -> Columns:
    if len(dataset.sizes) != 1:
        raise InputError(
            f"a Dataset must have one dimension, not {listed(dataset.sizes) or 'none'}; select or stack first"
        )
    (rows,) = dataset.sizes.values()
    kept = [name for name, each in dataset.variables.items() if each.dims or name in dataset.data_vars]
    return [(name, np.broadcast_to(dataset[name].values, rows)) for name in kept]


def _of_frame(frame: Any) -> Columns:
    """An index is a column too, unless it only numbers the rows."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [(each.name or "index", each) for each in levels if each.name or each.dtype.kind not in "iu"]
    columns = [*(level for level in index if level[0] not in frame.columns), *frame.items()]
    return [(name, _with_gaps_as_none(column)) for name, column in columns]


def _with_gaps_as_none(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    return [None if gap else cell for cell, gap in zip(column, column.isna(), strict=True)]
