"""Chunks on this machine, by dask's local scheduler. As on a cluster, a task computes and writes one chunk.

A run begins on threads. With more workers than threads can keep busy, processes take over as soon as they have started.
"""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from mapsweep.errors import MapsweepWarning
from mapsweep.kernel.interruption import Stopped, telling
from mapsweep.running.scheduling import threads
from mapsweep.running.scheduling.job import Advance, Job, Receive, join
from mapsweep.running.scheduling.processes import Lost, Processes, collected, room_for_processes, run_chunk
from mapsweep.running.scheduling.threads import Threads, thread_pool
from mapsweep.store.arrays import Position
from mapsweep.store.chunking import Region, boxes, extents, fit
from mapsweep.store.contents import Piece

_MOST_POOLS = 3  # of processes. The death of one process ends its pool.
_TASKS_PER_WORKER_IN_A_GRAPH = 256
_PIECES_PER_WORKER = 3
_BEFORE_THE_END = 0.999  # the most of a piece that progress shows while it is being computed
_LEAST_PIECE = 256  # plain sets; fewer would leave most vector lanes idle


def run_locally(job: Job, positions: Sequence[Position], workers: int, receive: Receive, advance: Advance) -> None:
    run = _Run(job, positions, receive, advance)
    workers = min(workers, sum(map(job.manifest.chunking.sets_in, positions)))
    losses: list[str] = []
    while run.left and workers > threads.MOST_THREADS and len(losses) < _MOST_POOLS:
        if (count := min(workers, room_for_processes(job))) <= threads.MOST_THREADS:
            break
        try:
            with Processes(job, count) as processes:
                with suppress(Stopped):
                    run.in_pieces(Threads(job.work, threads.MOST_THREADS, until=processes.settled))
                if run.left:
                    processes.confirm_started()
                    (run.in_whole_chunks if 2 * len(run.left) > count else run.in_pieces)(processes)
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
        self._schedule(processes.submit, processes.count, run_chunk, collected)

    def in_pieces(self, workers: Threads | Processes) -> None:
        """Tasks run on threads of this process. Where chunks are too few for the workers, several compute each one."""
        job = self._job
        pieces = math.ceil(_PIECES_PER_WORKER * workers.count / len(self.left)) if workers.count > 1 else 1
        least_piece = max(1, _LEAST_PIECE // job.work.cost)

        def task(position: Position) -> list[Piece | None]:
            computed = 0.0

            def compute_piece(region: Region) -> Piece:
                sets, told = math.prod(extents(region)), 0.0

                def count(more: float, most: float = _BEFORE_THE_END * sets) -> None:
                    nonlocal computed, told
                    with self._lock:
                        more = min(more, most - told)
                        computed, told = computed + more, told + more
                        self._show(position, computed)

                with telling(count):
                    piece = workers.compute(region)
                count(sets, sets)
                return piece

            def compute_batch(region: Region) -> Piece:
                if pieces == 1:
                    return compute_piece(region)
                box = extents(region)
                regions = list(boxes(region, fit(box, max(math.ceil(math.prod(box) / pieces), least_piece))))
                return join(job.work.contents, region, zip(regions, helpers.map(compute_piece, regions), strict=True))

            return [job.run(position, compute_batch)]  # in a list that can be emptied, since dask keeps every result

        with thread_pool(workers.count) as helpers, thread_pool(workers.count) as pool:
            try:
                self._schedule(pool.submit, workers.count, task, list.pop)
            finally:
                workers.stop()

    def _schedule(
        self, submit: Callable[..., Any], count: int, task: Callable[[Position], Any], unpack: Callable[[Any], Any]
    ) -> None:
        from dask.local import get_async

        def finish(key: tuple[str, str], result: Any, *_: object) -> None:
            position = positions[-int(key[1])]
            self._receive(position, unpack(result))
            with self._lock:
                self._show(position, self._job.manifest.chunking.sets_in(position))
                del self.left[position]

        positions, step = list(self.left), _TASKS_PER_WORKER_IN_A_GRAPH * count
        for start in range(0, len(positions), step):
            # dask begins with the last keys, and users expect the first sets first.
            window = enumerate(positions[start : start + step], start)
            graph = {("chunk", f"{len(positions) - index:09}"): (partial(task, each),) for index, each in window}
            get_async(submit, count, graph, list(graph), chunksize=1, callbacks=[(None, None, None, finish, None)])

    def _show(self, position: Position, sets: float) -> None:
        """A chunk that is begun again counts only beyond where it had got to."""
        if (more := sets - self.left.get(position, sets)) > 0:
            self.left[position] = sets
            self._advance(more)
