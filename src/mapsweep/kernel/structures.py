"""Pass a dataclass of arrays to a scalar loop, which reads its fields by name.

The loop gets the address of a word for each field: an integer itself, or the address of an array or of another such
dataclass. A table's address is that of its rows' addresses, so a loop writes `table[i][j]`, and `table[i]` is a vector.
Any further axes of a table are laid end to end within its rows. A loop knows no lengths, and checks no index.
"""

from dataclasses import fields, is_dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], "vector"]
Integers = Annotated[NDArray[np.int64], "vector of integers"]
Matrix = Annotated[NDArray[np.float64], "table"]
Truths = Annotated[NDArray[np.bool_], "table of truth values"]
# An argument that `launch` passes as a tile of one lane: one set's column of a table.
Column = Annotated[NDArray[np.float64], "column"]

_ENTRIES: dict[object, type] = {Vector: np.float64, Integers: np.int64, Matrix: np.float64, Truths: np.bool_}


class Packed:
    """The words for the fields that `kind` declares. Their `address` is valid for as long as this object lives."""

    def __init__(self, structure: object, kind: type) -> None:
        self._referents: list[object] = [structure]
        self._words = np.array(
            [self._word(getattr(structure, each.name), each.type) for each in fields(kind)], np.int64
        )
        self.address: int = self._words.ctypes.data

    def _word(self, value: object, kind: object) -> int:
        if isinstance(kind, type) and is_dataclass(kind):
            self._referents.append(inner := Packed(value, kind))
            return inner.address
        if kind is int and isinstance(value, int):
            return value
        # The loop takes raw addresses, so a mistake here would corrupt memory.
        if not (isinstance(value, np.ndarray) and value.dtype == _ENTRIES[kind] and value.flags.c_contiguous):
            raise TypeError(f"a field of the type {kind} was given {value!r}")
        if kind in (Vector, Integers):
            return int(value.ctypes.data)
        self._referents.append(rows := value.ctypes.data + value[:1].nbytes * np.arange(len(value), dtype=np.int64))
        return int(rows.ctypes.data)
