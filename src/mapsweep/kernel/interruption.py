"""Between kernel calls: stop, since Python cannot interrupt a thread; and tell how far a long set has come."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from threading import Event

_request: ContextVar[Event | None] = ContextVar("stop request", default=None)
_listener: ContextVar[Callable[[float], None]] = ContextVar("listener", default=lambda _: None)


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


@contextmanager
def telling(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass it what this thread gives to `tell_progress`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def telling_share(share: float) -> AbstractContextManager[None]:
    """For work that is only this share of each set's."""
    listener = _listener.get()
    return telling(lambda sets: listener(share * sets))


def tell_progress(sets: float) -> None:
    """So many sets' worth of work has been done since the last call."""
    _listener.get()(sets)
