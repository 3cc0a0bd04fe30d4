"""`mapsweep.run`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from mapsweep.errors import InputError
from mapsweep.running.clusters.client import connected
from mapsweep.running.dispatch import compile_kernels, dispatch, least_chunks
from mapsweep.running.job import Job, allocate, place
from mapsweep.running.options import Options, from_keywords
from mapsweep.running.sizing import design, refuse_beyond_memory, refuse_too_many_chunks
from mapsweep.running.sources import resolve
from mapsweep.running.stored import run_into
from mapsweep.store.arrays import Position
from mapsweep.store.counts import add_up
from mapsweep.store.dataset import in_memory, open_quietly
from mapsweep.store.files import Location, files_at
from mapsweep.store.manifest import environment
from mapsweep.store.records import Record
from mapsweep.sweep import Sweep
from mapsweep.sweep.compute import Chunk
from mapsweep.sweep.plan import Plan

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def run(
    sweep: Sweep | Location,
    store: Location | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    overrides: Iterable[str] = (),
    workers: int | None = None,
    chunk_size: int | None = None,
    scheduler: "str | Client | None" = None,
    part: tuple[int, int] | str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Find the fate of every set of a sweep.

    Parameters
    ----------
    sweep
        A Sweep, a sweep file, the name of an example, or a store, whose own run is then resumed or, given another
        `store`, repeated.
    store
        A folder or an s3:// address. Only the chunks that it lacks are computed, and the Dataset is lazy. Without
        one, the results are held in memory.
    samples, seed
        Replace the sweep's own. More samples extend a stored sweep.
    overrides
        Other changes, as `--set` takes them: `["parameters.K=2"]`.
    workers
        Threads; by default, one for each CPU that this process may use.
    chunk_size
        The most sets in a chunk of a new store. It never changes a result.
    scheduler
        A dask Client, or a scheduler's address. By default dask's active Client, if there is one and `workers` is
        not given.
    part
        `(i, n)`: do only the i-th of n shares of the chunks, counting from 0.
    overwrite
        Erase the store first, if it is one of mapsweep's.
    progress
        Report on standard error. By default only in a terminal or a notebook.
    """
    options = from_keywords(workers, chunk_size, scheduler, progress, part, overwrite)
    source = resolve(sweep, samples, seed, overrides)
    files = source.files if store is None else files_at(store)
    if files is None:
        return _run_in_memory(source.plan, options)
    try:
        run_into(source.plan, files, options)
    except KeyboardInterrupt as interruption:
        interruption.add_note(f"Finished chunks are kept in {files}; run it again, without overwrite, to go on.")
        raise
    return open_quietly(files)


def _run_in_memory(plan: Plan, options: Options) -> "xr.Dataset":
    if options.part:
        raise InputError("part: parts meet in a store, so give one")
    with connected(options.scheduler) as client:
        manifest = design(plan, options.chunk_size, least_chunks(plan, options, client))
        refuse_too_many_chunks(manifest, "give a larger chunk_size")
        refuse_beyond_memory(manifest)
        if client is None:
            compile_kernels(plan)
        chunking = manifest.chunking
        arrays = allocate(plan, tuple(slice(0, size) for size in plan.shape))
        records = {}

        def receive(position: Position, chunk: Chunk | None) -> None:
            assert chunk is not None
            place(plan, arrays, chunking.region(position), chunk)
            records[position] = Record(chunking.sets_in(position), chunk.tallies, {}, environment())

        dispatch(Job(plan, manifest, None), list(chunking.positions()), 0, options, client, receive)
    return in_memory(plan, manifest, arrays, add_up(manifest, sorted(records.items())))
