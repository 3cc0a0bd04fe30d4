"""How a sweep is to be run, checked before any work."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from mapsweep.checks import refuse_grouped
from mapsweep.errors import InputError
from mapsweep.running.progress import is_watched
from mapsweep.running.scheduling.connection import active_client
from mapsweep.running.sizing import MAX_CHUNK_SETS, MAX_CHUNKS

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 4096


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    chunk_size: int | None = None
    scheduler: "str | Client | None" = None
    part: tuple[int, int] | None = None
    overwrite: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers: with a scheduler, the cluster's own workers are used; give one or the other")
        if self.part and self.overwrite:
            raise InputError(
                "a part cannot overwrite, since it would erase the other parts' work; remove the old store first,"
                " or use `mapsweep submit --overwrite`"
            )


def whole_number(value: Any, name: str, most: int) -> int | None:
    """
    >>> whole_number("1e3", "chunk size", 10**9)
    1000
    """
    if value is None:
        return None
    refuse_grouped(value, name)
    try:
        number = float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else 0.0
    except (ValueError, OverflowError):
        number = 0.0
    if not (1 <= number <= most and number.is_integer()):
        raise InputError(f"{name}: give a whole number from 1 to {most:,}, not {value!r}")
    return int(number)


def checked_workers(value: Any) -> int | None:
    return whole_number(value, "workers", MAX_WORKERS)


def checked_chunk_size(value: Any) -> int | None:
    return whole_number(value, "chunk size", MAX_CHUNK_SETS)


def checked_part(value: Any) -> tuple[int, int] | None:
    if value is None:
        return None
    text = "/".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not match or not 1 <= int(match[2]) <= MAX_CHUNKS:
        raise InputError(f"part: give I/N, as in 0/4, with N from 1 to {MAX_CHUNKS:,}, not {value!r}")
    index, count = int(match[1]), int(match[2])
    if index >= count:
        raise InputError(f"part: I counts from 0, so {count} parts are 0/{count} to {count - 1}/{count}, not {text}")
    return index, count


def checked_options(
    workers: Any, chunk_size: Any, scheduler: Any, progress: bool, part: Any, overwrite: bool
) -> Options:
    return Options(
        checked_workers(workers), checked_chunk_size(chunk_size), scheduler, checked_part(part), overwrite, progress
    )


def from_keywords(
    workers: Any, chunk_size: Any, scheduler: Any, progress: bool | None, part: Any, overwrite: bool
) -> Options:
    """The options of a Python call, which by default uses dask's active Client and shows progress if it is watched."""
    scheduler = active_client() if scheduler is None and workers is None else scheduler
    return checked_options(
        workers, chunk_size, scheduler, is_watched() if progress is None else progress, part, overwrite
    )
