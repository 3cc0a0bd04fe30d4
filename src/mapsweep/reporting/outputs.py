"""Write a file whole or not at all."""

import os
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mapsweep.errors import InputError, RunError, suggestion
from mapsweep.store.places.folder import patiently
from mapsweep.store.places.names import refuse_unfit
from mapsweep.sweep.planning import headers
from mapsweep.tables.cells import Keys
from mapsweep.tables.reading import read_file


def format_of(output: str | os.PathLike[str], formats: Mapping[str, str]) -> str:
    """The format that the file's ending names, once it is clear that the file could be written."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output: expected a file name, not {output!r}")
    path = Path(output).expanduser()
    refuse_unfit(str(path))
    ending = path.suffix.lower()
    if ending not in formats:
        hint = suggestion(ending, formats) if ending else ""
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}{hint}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give a file name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {str(path.parent)!r}")
    return formats[ending]


def spare_table(output: str | os.PathLike[str], description: Mapping[str, Any], dims: Sequence[str]) -> None:
    """Refuse to write over the table that the sweep read. Its columns tell it, so it may have been moved or edited."""
    path, columns = Path(output).expanduser(), description.get("table", {}).get("columns")
    if not columns or not path.is_file():
        return
    try:
        found = [
            headers.clean(each) for each in read_file(path, Keys(), partial(headers.score, columns), head=True).headers
        ]
    except InputError:
        return
    # An export of these results begins with their dimensions, as the table does only if it was an export itself.
    is_export = found[: len(dims)] == list(dims) and not (set(dims) <= set(columns) and "source_sample" not in found)
    if headers.score(columns, found)[0] and not is_export:
        raise InputError(f"{path}: the sweep's sets came from this table, or one like it; give another name")


@contextmanager
def replacing(output: str | os.PathLike[str]) -> Iterator[Path]:
    """A file to write, which takes the place of `output` only if the block ends well."""
    path = Path(output).expanduser().resolve()
    draft = path.with_name(f".mapsweep-{secrets.token_hex(4)}.partial")
    try:
        draft.touch(exist_ok=False)
        yield draft
        patiently(partial(draft.replace, path))
    except OSError as error:
        is_locked = sys.platform == "win32" and isinstance(error, PermissionError)
        hint = "; if another program, such as Excel, has it open, close it there" * is_locked
        raise RunError(f"{os.fspath(output)}: it could not be written: {error.strerror or error}{hint}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
