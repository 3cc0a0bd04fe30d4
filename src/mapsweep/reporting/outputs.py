"""Write a file whole or not at all, and never over one that is to be kept."""

import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from mapsweep.errors import InputError, RunError, suggestion
from mapsweep.store.places.folder import patiently
from mapsweep.store.places.names import refuse_unfit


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
    _refuse_protected(path)
    return formats[ending]


def _refuse_protected(path: Path) -> None:
    """Moving a draft into its place needs no permission to write to the file, so the system would not object."""
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path}: this is a pipe or a device, and is not replaced; give another name")
    # The superuser has access to any file, whatever its mode.
    is_writable = path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH) and os.access(path, os.W_OK)
    if not is_writable:
        raise InputError(f"{path}: this file is read-only, and is not replaced; give another name")


@contextmanager
def replacing(output: str | os.PathLike[str]) -> Iterator[Path]:
    """A file to write, which takes the place of `output`, and its permissions, only if the block ends well."""
    path = Path(output).expanduser().resolve()
    draft = path.with_name(f".mapsweep-{secrets.token_hex(4)}.partial")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with suppress(OSError):  # There may be no such file, or no permissions on this disk.
            shutil.copymode(path, draft)
        patiently(partial(draft.replace, path))
    except OSError as error:
        is_locked = sys.platform == "win32" and isinstance(error, PermissionError)
        hint = "; if another program, such as Excel, has it open, close it there" if is_locked else ""
        raise RunError(f"{os.fspath(output)}: it could not be written: {error.strerror or error}{hint}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
