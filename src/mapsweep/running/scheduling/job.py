"""The work of one task. It draws, computes and writes its own sets, so running it twice does no harm."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mapsweep.running.work import Work
from mapsweep.store.arrays import Position
from mapsweep.store.chunking import Region, axes_of, boxes, extents, index_of, within
from mapsweep.store.contents import Arrays, Contents, Piece
from mapsweep.store.manifest import Manifest, environment
from mapsweep.store.places.files import Files, attempts, explained
from mapsweep.store.writer import ChunkWriter, confirm_unchanged, is_done

Compute = Callable[[Region], Piece]
Receive = Callable[[Position, Piece | None], None]  # takes a finished chunk
Advance = Callable[[float], None]  # takes the number of sets computed since the last call

KEPT = ". Finished chunks are whole, and the same command, less any --overwrite, goes on from them"


@dataclass(frozen=True)
class Computed(Piece):
    """A chunk of a run that has no store."""

    environment: dict[str, str]  # where it was computed


@dataclass(frozen=True)
class Job:
    work: Work
    manifest: Manifest
    files: Files | None  # None for a run in memory

    def run(self, position: Position, compute: Compute | None = None) -> Piece | None:
        """Do one chunk. Its results come back only where there is no store to take them."""
        chunking, compute = self.manifest.chunking, compute or self.work.compute
        region = chunking.region(position)
        batches = list(boxes(region, chunking.batch))
        if self.files is None:
            if len(batches) == 1:
                chunk = compute(region)
            else:
                chunk = join(self.work.contents, region, ((batch, compute(batch)) for batch in batches))
            return Computed(chunk.arrays, chunk.tallies, environment())
        with explained(self.files, "write to", KEPT):
            for _ in attempts():
                confirm_unchanged(self.files, self.manifest)
                if is_done(self.files, self.manifest, position):
                    break
                with suppress(FileNotFoundError), ChunkWriter(self.files, self.manifest, position) as writer:
                    tallies: Arrays = {}
                    for batch in batches:
                        chunk = compute(batch)
                        writer.add(batch, chunk.arrays)
                        tallies = _sum(tallies, chunk.tallies)
                        del chunk  # before the next is computed
                    writer.commit(tallies)
                    break
        return None


def join(contents: Contents, region: Region, pieces: Iterable[tuple[Region, Piece]]) -> Piece:
    arrays = allocate(contents, region)
    tallies: Arrays = {}
    for piece, chunk in pieces:
        place(contents, arrays, within(piece, region), chunk)
        tallies = _sum(tallies, chunk.tallies)
    return Piece(arrays, tallies)


def allocate(contents: Contents, region: Region) -> Arrays:
    arrays = {}
    for name, array in contents.arrays.items():
        axes = axes_of(array.dims, contents.dims)
        shape = (*(extents(region)[axis] for axis in axes), *array.shape[len(axes) :])
        arrays[name] = np.empty(shape, array.dtype)
    return arrays


def place(contents: Contents, arrays: Arrays, region: Region, chunk: Piece) -> None:
    for name, values in arrays.items():
        values[index_of(region, axes_of(contents.arrays[name].dims, contents.dims))] = chunk.arrays[name]


def _sum(total: Arrays, more: Arrays) -> Arrays:
    return {name: total[name] + tally if total else tally for name, tally in more.items()}
