"""Read the cells of a table's file, whose kind its first bytes tell: text, a workbook, Parquet or NetCDF."""

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mapsweep.checks import choice, listed, section, shown, texts
from mapsweep.errors import InputError, suggestion
from mapsweep.tables.cells import COMMENT, Cells, Keys, Row, Score, header_of, is_empty
from mapsweep.tables.decoding import assumption, decoded, read_bytes
from mapsweep.tables.delimited import rows_of
from mapsweep.tables.labels import are_words
from mapsweep.tables.layout import laid_out
from mapsweep.tables.named_files import announce
from mapsweep.tables.objects import read_object

_WORKBOOK = b"PK\x03\x04"
_HDF5 = b"\x89HDF"
_HEAD_BYTES = 2**20
_MAX_GRID_BYTES = 20_000_000


def located(source: Any, where: str, own_keys: tuple[str, ...] = ()) -> tuple[Path, Keys]:
    """From a path, or a table with `file`. Every reader takes `sheet`, `decimal` and `totals` as well as its own."""
    allowed = ("file", "sheet", "decimal", "totals", *own_keys)
    given = section(source, where, allowed) if isinstance(source, Mapping) else {"file": source}
    if not isinstance(file := given.pop("file", None), str | os.PathLike):
        raise InputError(f'{where}.file: expected a path in quotes, as in {{ file = "data.xlsx", sheet = "Sheet1" }}')
    for key, value in given.items():
        if key in ("sheet", "column"):
            given[key] = str(value)
        elif key in ("decimal", "rows"):
            choice(value, f"{where}.{key}", (".", ",") if key == "decimal" else ("to", "from"))
        elif key == "order":
            given[key] = texts(list(map(str, value)) if isinstance(value, list | tuple) else value, f"{where}.{key}")
        elif not isinstance(value, bool):
            raise InputError(f"{where}.{key}: expected true or false, not {shown(value)}")
    path = Path(os.path.expanduser(file))  # noqa: PTH111 (Path's own raises on an unknown user)
    announce(path, where)
    return path, Keys(**given)


def names_a_file(source: Any) -> bool:
    """As opposed to a table that holds the cells itself."""
    keys = (source.get("file"), source.get("sheet")) if isinstance(source, Mapping) else (source,)
    return any(isinstance(each, str | os.PathLike) for each in keys)


def read_file(path: Path, keys: Keys, score: Score | None, *, square: bool = False, head: bool = False) -> Cells:
    """`score` and `square` are as `laid_out` takes them. With `head`, the first rows will do."""
    start, limit = read_bytes(path, _HEAD_BYTES, cut=True), None if score else _MAX_GRID_BYTES
    if start.startswith(_WORKBOOK):
        rows = _best_sheet(_sheets_of(read_bytes(path, limit)), keys.sheet, score or _no_names)
        return laid_out(rows, "", keys, score, square=square)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as .xlsx or .csv")
    if keys.sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    is_parquet = start.startswith(b"PAR1") and not start[4:5].isalnum() and b"\0" in start
    if is_parquet or start.startswith((_HDF5, b"CDF\x01", b"CDF\x02")):
        source = _parquet(path, head) if is_parquet else _netcdf(path, start.startswith(_HDF5), head)
        cells = read_object(source, keep_sample=True)
        has_labels = not score and len(cells.columns) > 1 and are_words(cells.columns[0])
        return replace(cells, has_labels=has_labels if keys.labels is None else keys.labels)
    if len(start) < _HEAD_BYTES or head:
        text, code_page = decoded(start if len(start) < _HEAD_BYTES else start[: start.rfind(b"\n") // 2 * 2])
    else:
        text, code_page = decoded(read_bytes(path, limit))
    cells = laid_out(*rows_of(text, score or _no_names, keys.decimal), keys, score, square=square)
    return replace(cells, warnings=(code_page and assumption(code_page, text), *cells.warnings))


def _no_names(_: object) -> tuple[int, int]:
    return 0, 0


@contextmanager
def _with_library(kind: str, libraries: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except ImportError:
        raise InputError(f"reading {kind} needs mapsweep's files extra: pip install {libraries}") from None
    except InputError:
        raise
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

        options: dict[str, Any] = {"engine": "h5netcdf" if is_hdf5 else "scipy", "decode_timedelta": False}
        with xr.open_datatree(file, **options) if is_hdf5 else xr.open_dataset(file, **options) as tree:
            groups = getattr(tree, "children", {})
            if groups and not tree.data_vars and "posterior" not in groups and len(groups) > 1:
                raise InputError(f"it has the groups {listed(groups)}, and none is named posterior")
            if groups and not tree.data_vars:
                tree = groups.get("posterior", next(iter(groups.values())))
            dataset = tree.to_dataset() if is_hdf5 else tree
            return (dataset.head(1) if head else dataset).load()


def _best_sheet(sheets: dict[str, list[Row]], sheet: str | None, score: Score) -> list[Row]:
    if sheet is None:
        fit = {name: (*header_of(rows, score)[0][:2], bool(rows)) for name, rows in sheets.items()}
        sheet = max(sheets, key=lambda name: header_of(sheets[name], score)[0])
        fitting = [name for name in fit if fit[name] == fit[sheet]]
        if len(fitting) > 1 and sheets[sheet] and (fit[sheet][1] or score is _no_names):
            raise InputError(
                f"the sheets {listed(map(repr, fitting))} all fit; "
                f'choose one, as in {{ file = "...", sheet = {shown(sheet)} }}'
            )
    if sheet not in sheets:
        raise InputError(
            f"it has no sheet {shown(sheet)}{suggestion(sheet, sheets) or f'; it has {listed(map(repr, sheets))}'}"
        )
    return sheets[sheet]


def _sheets_of(data: bytes) -> dict[str, list[Row]]:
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
