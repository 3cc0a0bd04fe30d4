"""Read the cells of a table's file, whose kind its first bytes tell: text, a workbook, Parquet or NetCDF."""

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mapsweep.checks import listed, section, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.tables.cells import COMMENT, Cells, Row, Score, columns_of, header_of, is_empty, split
from mapsweep.tables.decoding import assumption, decoded, read_bytes
from mapsweep.tables.delimited import read_text
from mapsweep.tables.objects import read_object

WORKBOOK = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_HEAD_BYTES = 2**20


def location(source: Any) -> tuple[Path, str | None] | None:
    """The file and sheet that `source` names, or None if it holds the cells itself."""
    if isinstance(source, str | os.PathLike):
        return Path(source), None
    if isinstance(source, Mapping) and any(isinstance(source.get(key), str | os.PathLike) for key in ("file", "sheet")):
        keys = section(source, "table", ("file", "sheet"))
        if not isinstance(keys.get("file"), str | os.PathLike):
            raise InputError('table.file: expected a path in quotes, as in { file = "sets.xlsx", sheet = "Sheet1" }')
        return Path(keys["file"]), str(keys["sheet"]) if "sheet" in keys else None
    return None


def read_file(path: Path, sheet: str | None, score: Score, *, head: bool = False) -> Cells:
    """With `head`, the first rows will do."""
    start = read_bytes(path, _HEAD_BYTES, cut=True)
    if start.startswith(WORKBOOK):
        headers, body, skipped = split(_best_sheet(sheets_of(read_bytes(path)), sheet, score), score)
        return Cells(headers, columns_of(headers, body), [row.number for row in body], warnings=(skipped,))
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as .xlsx or .csv")
    if sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    if start.startswith(b"PAR1") and not start[4:5].isalnum() and b"\0" in start:
        return read_object(_parquet(path, head), keep_sample=True)
    if start.startswith((_HDF5, b"CDF\x01", b"CDF\x02")):
        return read_object(_netcdf(path, start.startswith(_HDF5), head), keep_sample=True)
    if len(start) < _HEAD_BYTES or head:
        text, code_page = decoded(start if len(start) < _HEAD_BYTES else start[: start.rfind(b"\n") // 2 * 2])
    else:
        text, code_page = decoded(read_bytes(path))
    cells = read_text(text, score)
    return replace(cells, warnings=(code_page and assumption(code_page, text), *cells.warnings))


@contextmanager
def _with_library(kind: str, libraries: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except ImportError:
        raise InputError(f"reading {kind} needs mapsweep's files extra: pip install {libraries}") from None
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"it cannot be read as {kind}: {error}") from None


def _parquet(path: Path, head: bool) -> Any:
    with _with_library("Parquet", "pyarrow"), path.open("rb") as file:
        from pyarrow.parquet import ParquetFile

        return (ParquetFile(file).schema_arrow.empty_table() if head else ParquetFile(file).read()).to_pandas()


def _netcdf(path: Path, is_hdf5: bool, head: bool) -> Any:
    import xarray as xr

    with _with_library("NetCDF", "h5netcdf h5py"), path.open("rb") as file:
        if is_hdf5:
            import h5netcdf  # noqa: F401 (xarray's own message would not name it)

        with xr.open_dataset(file, engine="h5netcdf" if is_hdf5 else "scipy", decode_timedelta=False) as dataset:
            return (dataset.head(1) if head else dataset).load()


def sheet_named(sheets: dict[str, list[Row]], sheet: str) -> list[Row]:
    if sheet not in sheets:
        raise InputError(
            f"it has no sheet {shown(sheet)}{suggestion(sheet, sheets) or f'; it has {listed(map(repr, sheets))}'}"
        )
    return sheets[sheet]


def _best_sheet(sheets: dict[str, list[Row]], sheet: str | None, score: Score) -> list[Row]:
    if sheet is None:
        fit = {name: header_of(rows, score)[0] for name, rows in sheets.items()}
        sheet = max(fit, key=fit.__getitem__)
        if fit[sheet].named and len(fitting := [name for name in fit if fit[name][:2] == fit[sheet][:2]]) > 1:
            raise InputError(
                f"the sheets {listed(map(repr, fitting))} all fit; "
                f'choose one, as in table = {{ file = "...", sheet = {shown(sheet)} }}'
            )
    return sheet_named(sheets, sheet)


def sheets_of(data: bytes) -> dict[str, list[Row]]:
    sheets: dict[str, list[Row]] = {}
    with _with_library("an .xlsx workbook", "openpyxl"):
        import openpyxl

        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
            sheets[sheet.title] = [
                Row(number, cells, bool(COMMENT.match(str(next(cell for cell in cells if not is_empty(cell))))))
                for number, cells in enumerate(sheet.iter_rows(values_only=True), 1)
                if not all(map(is_empty, cells))
            ]
    return sheets or {"": []}
