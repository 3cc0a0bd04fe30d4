"""Chunks on this machine, by dask's local scheduler. As on a cluster, a task computes and writes one chunk.

A run begins on threads. With more workers than threads can keep busy, processes take over as soon as they have started.
"""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from mapsweep.errors import MapsweepWarning
from mapsweep.kernel.interruption import Stopped, telling
from mapsweep.running.scheduling import threads
from mapsweep.running.scheduling.job import Advance, Job, Receive, join
from mapsweep.running.scheduling.processes import Lost, Processes, collected, room_for_processes, run_chunk
from mapsweep.running.scheduling.threads import Threads, thread_pool
from mapsweep.store.arrays import Position
from mapsweep.store.chunking import Region, boxes, extents, fit
from mapsweep.store.contents import Piece

_MOST_POOLS = 3  # The death of one process ends its pool. After so many pools, threads do the rest.
_TASKS_PER_WORKER_IN_A_GRAPH = 256
_PIECES_PER_WORKER = 3
_BEFORE_THE_END = 0.999  # the greatest share of a piece that progress shows while the piece is being computed
_LEAST_PIECE = 256  # sets of cost 1; fewer would leave most vector lanes idle

T = TypeVar("T")


def run_locally(job: Job, positions: Sequence[Position], workers: int, receive: Receive, advance: Advance) -> None:
    run = _Run(job, positions, receive, advance)
    workers = min(workers, sum(map(job.manifest.chunking.sets_in, positions)))
    losses: list[str] = []
    while run.left and workers > threads.MOST_THREADS and len(losses) < _MOST_POOLS:
        if (count := min(workers, room_for_processes(job))) <= threads.MOST_THREADS:
            break
        try:
            with Processes(job, count) as processes:
                with suppress(Stopped):  # Threads do the work until the first process is ready.
                    meanwhile = min(workers, threads.THREADS_WHILE_PROCESSES_START)
                    run.in_pieces(Threads(job.work, meanwhile, until=processes.settled))
                if run.left:
                    processes.confirm_started()
                    schedule = run.in_whole_chunks if 2 * len(run.left) > count else run.in_pieces
                    schedule(processes)
        except Lost as loss:
            losses.append(str(loss))
    if run.left:
        run.in_pieces(Threads(job.work, workers))
    if losses:
        takers = "This process" if len(losses) == _MOST_POOLS else "Other workers"
        message = f"{'; '.join(dict.fromkeys(losses))}. {takers} did the rest of the work, so the results are whole"
        warnings.warn(message, MapsweepWarning, stacklevel=2)


class _Run:
    def __init__(self, job: Job, positions: Sequence[Position], receive: Receive, advance: Advance) -> None:
        # The unfinished chunks, and how many of their sets progress has shown.
        self.left = dict.fromkeys(positions, 0.0)
        self._job, self._receive, self._advance = job, receive, advance
        self._lock = threading.Lock()

    def in_whole_chunks(self, processes: Processes) -> None:
        """Each process computes and writes whole chunks."""
        self._schedule(processes.submit, processes.count, run_chunk, collected)

    def in_pieces(self, workers: Threads | Processes) -> None:
        """Threads of this process write the chunks, and the workers compute them.

        Where chunks are too few to keep the workers busy, each batch is cut into pieces, which they share.
        """
        job = self._job
        pieces = math.ceil(_PIECES_PER_WORKER * workers.count / len(self.left)) if workers.count > 1 else 1
        least_piece = max(1, _LEAST_PIECE // job.work.cost)
        computed = dict.fromkeys(self.left, 0.0)  # how many of each chunk's sets these workers have done

        def compute_batch(position: Position, region: Region) -> Piece:
            if pieces == 1:
                return compute_piece(position, region)
            box = extents(region)
            parts = list(boxes(region, fit(box, max(math.ceil(math.prod(box) / pieces), least_piece))))
            results = helpers.map(partial(compute_piece, position), parts)
            return join(job.work.contents, region, zip(parts, results, strict=True))

        def compute_piece(position: Position, region: Region) -> Piece:
            sets, counted = math.prod(extents(region)), 0.0

            def count(more: float, most: float = _BEFORE_THE_END * sets) -> None:
                nonlocal counted
                with self._lock:
                    more = min(more, most - counted)
                    counted += more
                    computed[position] += more
                    self._show(position, computed[position])

            with telling(count):  # A long analysis tells how far it is, in fractions of a set.
                piece = workers.compute(region)
            count(sets, most=sets)
            return piece

        def task(position: Position) -> list[Piece | None]:
            # dask keeps every result until its graph is done. A result in a list can be taken out, and so freed.
            return [job.run(position, partial(compute_batch, position))]

        with thread_pool(workers.count) as helpers, thread_pool(workers.count) as pool:
            try:
                self._schedule(pool.submit, workers.count, task, list.pop)
            finally:
                workers.stop()

    def _schedule(
        self,
        submit: Callable[..., Future[object]],
        count: int,
        task: Callable[[Position], T],
        unpack: Callable[[T], Piece | None],
    ) -> None:
        """Have dask run a task for each chunk that is left, `count` at a time, on the executor of `submit`."""
        from dask.local import get_async

        def finish(key: tuple[str, str], result: T, *_: object) -> None:
            position = positions[-int(key[1])]
            self._receive(position, unpack(result))
            with self._lock:
                self._show(position, self._job.manifest.chunking.sets_in(position))
                del self.left[position]

        positions, step = list(self.left), _TASKS_PER_WORKER_IN_A_GRAPH * count
        for start in range(0, len(positions), step):
            # dask begins with the last keys, and users expect the first sets first. So the keys count down.
            window = enumerate(positions[start : start + step], start)
            graph = {("chunk", f"{len(positions) - index:09}"): (partial(task, each),) for index, each in window}
            # dask's callbacks are (start, start_state, pretask, posttask, finish), so ours runs after each task.
            get_async(submit, count, graph, list(graph), chunksize=1, callbacks=[(None, None, None, finish, None)])

    def _show(self, position: Position, sets: float) -> None:
        """Show how many of a chunk's sets are computed. One that is begun again counts only past its old mark."""
        if (more := sets - self.left.get(position, sets)) > 0:
            self.left[position] = sets
            self._advance(more)
