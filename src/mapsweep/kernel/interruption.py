"""Stop between kernel calls, since Python cannot interrupt a thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_request: ContextVar[Event | None] = ContextVar("stop request", default=None)


class Stopped(Exception):
    """The work was abandoned on request."""


@contextmanager
def stop_when(event: Event) -> Iterator[None]:
    """Make this thread's kernel calls raise `Stopped` once the event is set."""
    token = _request.set(event)
    try:
        yield
    finally:
        _request.reset(token)


def stop_if_asked() -> None:
    event = _request.get()
    if event is not None and event.is_set():
        raise Stopped
