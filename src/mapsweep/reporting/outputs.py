"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mapsweep.errors import InputError, RunError, suggestion


def format_of(output: str | os.PathLike[str], formats: Mapping[str, str]) -> str:
    """The format that the file's ending names, once it is clear that the file could be written."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output: expected a file name, not {output!r}")
    path = Path(output).expanduser()
    ending = path.suffix.lower()
    if ending not in formats:
        hint = suggestion(ending, formats) if ending else ""
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}{hint}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give a file name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {str(path.parent)!r}")
    return formats[ending]


@contextmanager
def replacing(output: str | os.PathLike[str]) -> Iterator[Path]:
    """A file to write, which takes the place of `output` only if the block ends well."""
    path = Path(output).expanduser().resolve()
    draft = path.with_name(f".mapsweep-{secrets.token_hex(4)}.partial")
    try:
        draft.touch(exist_ok=False)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{os.fspath(output)}: it could not be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
