"""Read a table's cells as numbers, with a point or a comma for decimals."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.checks import shown
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.pasted import plain_number
from mapsweep.tables.table import Table, text_of

IDENTIFIER = re.compile(r"0[0-9]|\+|[0-9]{16}|[0-9]+[eE][0-9]+$")  # which would lose something as a number
ERROR = r"#(?:N/A|[A-Z/0_]+[!?]|GETTING_DATA)"  # a spreadsheet's
_NO_NUMBER = re.compile(rf"(?i:[-+]?inf(inity)?)|{ERROR}|=.+")
_TIMES_TEN = re.compile(r" *[*x] *10\^\(?([-+]?[0-9]+)\)?$", re.MULTILINE)
_PLAIN = re.compile(r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<gap>[{other} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?(gap)|(?:[eE][-+]?[0-9]+)?)"
    )
    for mark, other in (".,", ",.")
}
_ONLY_WITH = {mark: re.compile(rf"(?m)^(?=.*[.,])(?!{_EITHER_WAY.pattern}){_NUMBER[mark].pattern}$") for mark in ".,"}
_GAPS = {"", "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "null", "none", "missing", "nd", "\\n", ".", "-", "--", "?"}
_FAR = 5  # times the size of any other value


def _tidy(cell: Any) -> str:
    text = text_of(cell)
    return text if text.isascii() and "^" not in text else _TIMES_TEN.sub(r"e\1", plain_number(text).strip())


def value_of(cell: Any, marks: str = ".,") -> float:
    """With the first of these decimal marks that fits. NaN if the cell is no number."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(str(cell) if isinstance(cell, int) else cell)  # An int may be too large for float().
    for mark in marks:
        if isinstance(cell, str) and (match := _NUMBER[mark].fullmatch(text := _tidy(cell))):
            return float(text.replace(match["gap"] or " ", "").replace(mark, "."))
    return math.nan


def is_number(cell: Any) -> bool:
    return not math.isnan(value_of(cell))


def is_filled(column: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isnan(column) if column.dtype.kind in "iuf" else column != ""


def is_value(cell: Any) -> bool:
    """Whether it stands for a number, though that may be missing or infinite, a formula or a spreadsheet's error."""
    return is_number(cell) or _tidy(cell).casefold() in _GAPS or _NO_NUMBER.fullmatch(text_of(cell)) is not None


def decimal_mark(table: Table, columns: Iterable[int]) -> str:
    """The mark that these columns use. A cell such as 1,234 could be read both ways, so it shows nothing."""
    if table.keys.decimal:
        return table.keys.decimal
    evidence: dict[str, str] = {}
    doubts = []
    for at in (at for at in columns if table.columns[at].dtype.kind not in "iuf"):
        lines = "\n".join(_tidy(cell).replace("\n", " ") if isinstance(cell, str) else "" for cell in table.columns[at])
        for mark in {".", ","} - evidence.keys():
            if found := _ONLY_WITH[mark].search(lines):
                row = lines.count("\n", 0, found.start())
                evidence[mark] = f"{table.place(at, row)} has {shown(found[0])}"
        if not evidence and (found := _EITHER_WAY.search(lines)) and re.search("(?m)^[0-9]{3}$", lines):
            doubts.append((at, lines.count("\n", 0, found.start())))  # as 1.200 is, beside 980
    if len(evidence) > 1:
        raise InputError(f"{evidence[',']}, but {evidence['.']}; use one decimal mark throughout")
    if doubts and not evidence:
        raise _ambiguous(table, *doubts[0])
    return next(iter(evidence), "," if table.delimiter == ";" else ".")


def _ambiguous(table: Table, at: int, row: int) -> InputError:
    readings = {'decimal = "."': "commas part thousands", 'decimal = ","': "points do"}
    return table.two_readings(f"{table.place(at, row)}: {shown(table.columns[at][row])} is ambiguous", readings)


def _is_declared_gap(table: Table, cell: Any, mark: str) -> bool:
    return any(text_of(cell) == code or value_of(cell, mark) == value_of(code) for code in table.keys.missing or ())


def number_at(table: Table, at: int, row: int, mark: str, *, gaps: bool = False) -> float:
    """A finite number or, with `gaps`, NaN for a gap."""
    text = _tidy(cell := table.columns[at][row])
    if gaps and (text.casefold() in _GAPS or _is_declared_gap(table, cell, mark)):
        return math.nan
    if isinstance(cell, str) and not table.keys.decimal and mark not in text and _EITHER_WAY.fullmatch(text):
        raise _ambiguous(table, at, row)
    if _is_declared_gap(table, cell, mark):
        cause = "`missing` makes it a gap, but it needs a value"
    elif math.isfinite(value := value_of(cell, mark)):
        return value
    elif text.startswith("="):
        cause = f"{shown(text)} is a formula with no saved value; open the file in a spreadsheet, and save it"
    else:
        cause = f"{shown(text)} is not a finite number" if text else "the cell is empty"
    hint = f"; if that marks a gap, write missing = [{shown(text_of(cell))}]" if gaps else ""
    raise InputError(f"{table.place(at, row)}: {cause}{hint}")


def numbers(table: Table, at: int, mark: str, *, gaps: bool = False) -> Floats:
    """`number_at` for a whole column. Only the cells that are no plain numbers are looked at one by one."""
    if (cells := table.columns[at]).dtype.kind not in "iuf":
        is_plain = [
            mark == "." and isinstance(cell, str | float) and bool(_PLAIN.fullmatch(str(cell))) for cell in cells
        ]
        cells = np.where(is_plain, cells.astype(object), math.nan)
    values, codes = cells.astype(float), list(map(value_of, table.keys.missing or ()))
    for row in np.flatnonzero(~np.isfinite(values) | np.isin(values, codes)).tolist():
        values[row] = number_at(table, at, row, mark, gaps=gaps)
    return values


def refuse_nines(table: Table, at: int, values: Floats) -> None:
    """If the least or the greatest value is such as -999 or 99.9, and far from all the others."""
    ends = (np.fmin.reduce(values), np.fmax.reduce(values)) if table.keys.missing is None else ()
    codes = [end for end in ends if re.fullmatch(r"(-9|-?99+)(\.9+)?", f"{end:.15g}")]
    for code in codes:
        others = values[~np.isin(values, codes) & ~np.isnan(values)]
        if len(others) > 1 and (abs(code) > _FAR * np.abs(others).max() > 0 or code <= -99 < 0 <= others.min()):
            raise InputError(
                f"{table.place(at, np.argmax(values == code))}: {code:.15g} is far from the other values, so it has two"
                f" readings: it marks a gap (missing = [{code:.15g}]), or it was measured (missing = []). Say which"
            )


def kept_column(table: Table, at: int, mark: str) -> NDArray[Any]:
    """A column that is only kept: as numbers if that loses nothing, as 007 would its zeros, and otherwise as text."""
    if (cells := table.columns[at]).dtype.kind in "iu":
        return cells.astype(np.int64)
    if cells.dtype.kind == "f":  # One empty row in a text file makes pandas read whole numbers as floats.
        is_whole = table.delimiter and (np.abs(cells) < 2**53).all() and not (cells % 1).any()
        return cells.astype(np.int64 if is_whole else np.float64)
    texts = table.texts(at)
    is_text = not table.delimiter and any(isinstance(cell, str) and cell for cell in cells)
    if any(texts) and not is_text and not any(map(IDENTIFIER.match, set(texts))):
        with suppress(InputError):
            values = np.array([number_at(table, at, row, mark) if text else math.nan for row, text in enumerate(texts)])
            return values.astype(np.int64) if all(text.lstrip("-").isdigit() for text in texts) else values
    return np.array([text.encode(errors="replace").decode() for text in texts], dtype="T")
