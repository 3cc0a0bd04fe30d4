"""Rows of CSV, made by pyarrow a column at a time.

Its own CSV writer would put every word in quotes, so the cells are joined here. A number has the fewest digits that
give the same double back, and NaN is an empty cell.
"""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mapsweep.reporting.tables import inert


def cell(text: str) -> str:
    """A text as a spreadsheet shows it and does not run it, in quotes where RFC 4180 needs them.

    >>> cell("north"), cell('6", wet'), cell("=1+1")
    ('north', '"6"", wet"', "'=1+1")
    """
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if any(char in text for char in ',"\r\n') else text


def word_cells(words: Sequence[str]) -> pa.Array:
    return pa.array([cell(word) for word in words], pa.string())


def number_cells(values: NDArray[Any]) -> pa.Array:
    return pa.array(values, from_pandas=True).cast(pa.string())  # from_pandas reads NaN as a missing value


def lines(columns: Sequence[pa.Array]) -> pa.Buffer:
    """The UTF-8 text of the rows that have these cells."""
    rows = pc.binary_join_element_wise(*columns, ",", null_handling="replace", null_replacement="")
    if len(columns) == 1:  # Readers skip an empty line.
        rows = pc.if_else(pc.equal(rows, ""), '""', rows)
    # An empty text after the last row gives that row its line end too.
    every_row = pa.concat_arrays([rows, pa.array([""])])
    return pc.binary_join(pa.ListArray.from_arrays([0, len(every_row)], every_row), "\r\n")[0].as_buffer()
