"""Workers that are threads of this process. Kernels release the GIL, and the code between them holds it."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from mapsweep.kernel.interruption import stop_if_asked, stop_when
from mapsweep.running.work import Work
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Piece

# Threads wait for one another's GIL. On the stability table, two do the work of 1.8 cores, and four that of 2.5.
MOST_THREADS = 2  # that a long run gives to one process
THREADS_WHILE_PROCESSES_START = 4
SECONDS_BETWEEN_SIGNALS = 0.2  # On Windows, Ctrl-C does not interrupt a wait that has no time limit.
_SECONDS_TO_STOP = 3


class Threads:
    def __init__(self, work: Work, count: int, until: threading.Event | None = None) -> None:
        self.count, self._work, self._stop = count, work, until or threading.Event()

    def compute(self, region: Region) -> Piece:
        """On the calling thread. Raises `Stopped` after `stop`, or once the event `until` is set."""
        with stop_when(self._stop):
            stop_if_asked()
            return self._work.compute(region)

    def stop(self) -> None:
        self._stop.set()


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose tasks, when it closes, get a few seconds to remove their temporary files.

    It waits no longer than that, since a task that is compiling cannot be stopped.
    """
    pool = ThreadPoolExecutor(count, "mapsweep")
    try:
        yield pool
    finally:
        closing = threading.Thread(target=pool.shutdown, kwargs={"cancel_futures": True}, daemon=True)
        closing.start()
        closing.join(_SECONDS_TO_STOP)


def interruptibly(work: Callable[[], None]) -> None:
    """Do it on another thread, since Python handles no signal while the main one is inside the compiler."""
    pool = ThreadPoolExecutor(1, "mapsweep")
    future = pool.submit(work)
    pool.shutdown(wait=False)  # Its thread ends when the work does.
    while not wait([future], SECONDS_BETWEEN_SIGNALS).done:
        pass
    future.result()
