"""Hand chunks to this machine's workers or to a cluster."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mapsweep.errors import RunError
from mapsweep.running.progress import Progress, note
from mapsweep.running.resources import default_workers, usable_cpus
from mapsweep.running.scheduling.client import run_on_cluster, thread_count
from mapsweep.running.scheduling.job import KEPT, Job
from mapsweep.running.scheduling.options import Options
from mapsweep.running.scheduling.threads import Receive, interruptibly, run_on_threads
from mapsweep.running.work import Work
from mapsweep.store.arrays import Position

if TYPE_CHECKING:
    from distributed import Client

_CHUNKS_PER_THREAD = 2
_LEAST_THREADS = 4  # workers may still be on their way
_LEAST_SETS_FOR_A_TASK = 1024


def least_chunks(work: Work, options: Options, client: "Client | None") -> int:
    """Threads can share a chunk, but parts and a cluster's workers each need their own."""
    if options.part:
        return options.part[1]
    return 1 if client is None else chunks_for_threads(work, thread_count(client))


def chunks_for_threads(work: Work, threads: int) -> int:
    worthwhile = math.prod(work.contents.shape) * work.cost // _LEAST_SETS_FOR_A_TASK
    return max(1, min(_CHUNKS_PER_THREAD * max(threads, _LEAST_THREADS), worthwhile))


def compile_kernels(work: Work) -> None:
    """Before the clock starts, so that rates and estimates are those of the sweep."""
    interruptibly(work.prepare)


def dispatch(
    job: Job, positions: Sequence[Position], sets_done: int, options: Options, client: "Client | None", receive: Receive
) -> None:
    total = sets_done + sum(map(job.manifest.chunking.sets_in, positions))
    if client is not None and options.progress and not thread_count(client):
        note("Waiting for the cluster's first worker")
    try:
        with Progress(total, sets_done, shown=options.progress) as progress:
            if client is None:
                workers = min(options.workers or default_workers(), usable_cpus())
                run_on_threads(job, positions, workers, receive, progress.advance)
            else:
                run_on_cluster(job, positions, client, receive, progress.advance)
    except MemoryError as error:
        raise RunError(f"out of memory; fewer workers need less{KEPT * bool(job.files)}") from error
