"""A run with no store."""

from mapsweep.errors import InputError
from mapsweep.running.finishing import warn_if_mixed
from mapsweep.running.scheduling.connection import connected
from mapsweep.running.scheduling.dispatch import compile_kernels, dispatch, least_chunks
from mapsweep.running.scheduling.job import Computed, Job, allocate, place
from mapsweep.running.scheduling.options import Options
from mapsweep.running.sizing import design, refuse_beyond_memory, refuse_too_many_chunks
from mapsweep.running.work import Work
from mapsweep.store.arrays import Position
from mapsweep.store.contents import Arrays, Piece
from mapsweep.store.counts import Totals, add_up
from mapsweep.store.manifest import Manifest
from mapsweep.store.records import Record


def run_in_memory(work: Work, options: Options) -> tuple[Arrays, Manifest, Totals]:
    if options.part:
        raise InputError("part: parts meet in a store, so give one")
    with connected(options.scheduler) as client:
        manifest = design(work, options.chunk_size, least_chunks(work, options, client))
        refuse_too_many_chunks(manifest, "give a larger chunk_size")
        refuse_beyond_memory(manifest)
        if client is None:
            compile_kernels(work)
        chunking = manifest.chunking
        arrays = allocate(work.contents, tuple(slice(0, size) for size in chunking.shape))
        records = {}

        def receive(position: Position, chunk: Piece | None) -> None:
            assert isinstance(chunk, Computed)
            place(work.contents, arrays, chunking.region(position), chunk)
            records[position] = Record(chunking.sets_in(position), chunk.tallies, {}, chunk.environment)

        dispatch(Job(work, manifest, None), list(chunking.positions()), 0, options, client, receive)
    warn_if_mixed("this run", (record.environment for record in records.values()))
    return arrays, manifest, add_up(manifest, sorted(records.items()))
