"""Chunks on this machine, by dask's threaded scheduler. Each task has `Workers` compute its sets, and writes them."""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from mapsweep.errors import MapsweepWarning
from mapsweep.running.scheduling.job import Job, join
from mapsweep.running.scheduling.workers import Workers
from mapsweep.store.arrays import Position
from mapsweep.store.chunking import Region, boxes, extents, fit
from mapsweep.store.contents import Piece

Receive = Callable[[Position, Piece | None], None]
Advance = Callable[[int], None]

_TASKS_PER_WORKER_IN_A_GRAPH = 256
_PIECES_PER_WORKER = 3
_LEAST_PIECE = 256  # plain sets; fewer would leave most vector lanes idle
_SECONDS_TO_STOP = 3


def run_on_threads(job: Job, positions: Sequence[Position], workers: int, receive: Receive, advance: Advance) -> None:
    from dask.local import get_async

    crew, busy = Workers(job.work, workers), _Busy()
    # Too few chunks to keep every worker busy are each computed in pieces, on a second pool.
    pieces = math.ceil(_PIECES_PER_WORKER * workers / len(positions)) if workers > 1 else 1
    least_piece = max(1, _LEAST_PIECE // job.work.cost)
    pool, helpers = ThreadPoolExecutor(workers, "mapsweep"), ThreadPoolExecutor(workers, "mapsweep-piece")

    def compute_piece(region: Region) -> Piece:
        chunk = crew.compute(region)
        advance(math.prod(extents(region)))
        return chunk

    def compute_batch(region: Region) -> Piece:
        if pieces == 1:
            return compute_piece(region)
        box = extents(region)
        regions = list(boxes(region, fit(box, max(math.ceil(math.prod(box) / pieces), least_piece))))
        return join(job.work.contents, region, zip(regions, helpers.map(compute_piece, regions), strict=True))

    def task(position: Position) -> None:
        with busy:
            receive(position, job.run(position, compute_batch))

    try:
        step = _TASKS_PER_WORKER_IN_A_GRAPH * workers
        for start in range(0, len(positions), step):
            # dask begins with the last keys, and users expect the first sets first.
            window = reversed(positions[start : start + step])
            graph = {("chunk", f"{index:09}"): (partial(task, each),) for index, each in enumerate(window)}
            get_async(pool.submit, workers, graph, list(graph), chunksize=1)
    finally:
        crew.stop()
        # Tasks remove their drafts as they stop. One that is compiling cannot stop, and is not waited for.
        busy.wait(_SECONDS_TO_STOP)
        for each in (pool, helpers):
            each.shutdown(wait=False, cancel_futures=True)
    if crew.lost:
        warnings.warn(
            f"{crew.lost} of the worker processes ended early, perhaps for lack of memory. The others and this process"
            " did their work, so the results are whole",
            MapsweepWarning,
            stacklevel=2,
        )


def interruptibly(work: Callable[[], None]) -> None:
    """Do it on another thread, since Python handles no signal while the main one is inside the compiler."""
    pool = ThreadPoolExecutor(1, "mapsweep")
    try:
        pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)


class _Busy:
    """Counts the tasks that are under way."""

    def __init__(self) -> None:
        self._count = 0
        self._changed = threading.Condition()

    def __enter__(self) -> None:
        with self._changed:
            self._count += 1

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._count -= 1
            self._changed.notify_all()

    def wait(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._count == 0, seconds)
