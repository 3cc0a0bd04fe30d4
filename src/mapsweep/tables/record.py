"""What each of a sweep's files gave, for the lines that `check` and `run` print."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Reading(NamedTuple):
    where: str  # the key and the file's name
    summary: str

    def __str__(self) -> str:
        return f"{self.where}: {self.summary}"


_READINGS: ContextVar[list[Reading]] = ContextVar("readings")


@contextmanager
def recording() -> Iterator[list[Reading]]:
    """A list that gains an entry for each file that is read within the block."""
    token = _READINGS.set([])
    try:
        yield _READINGS.get()
    finally:
        _READINGS.reset(token)
