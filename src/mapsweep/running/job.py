"""The work of one task. It draws, computes and writes its own sets, so running it twice does no harm."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.store.arrays import Position
from mapsweep.store.chunking import Region, axes_of, boxes, extents, index_of, within
from mapsweep.store.files import Files, attempts, explained
from mapsweep.store.manifest import Manifest
from mapsweep.store.writer import ChunkWriter, confirm_unchanged
from mapsweep.sweep.compute import Chunk, compute
from mapsweep.sweep.plan import Plan

Arrays = dict[str, NDArray[Any]]
Compute = Callable[[Plan, Region], Chunk]

KEPT = ". Finished chunks are whole, and the same command goes on from them"


@dataclass(frozen=True)
class Job:
    plan: Plan
    manifest: Manifest
    files: Files | None  # None for a run in memory

    def run(self, position: Position, compute: Compute = compute) -> Chunk | None:
        """Do one chunk. Its results come back only where there is no store to take them."""
        chunking = self.manifest.chunking
        region = chunking.region(position)
        batches = list(boxes(region, chunking.batch))
        if self.files is None:
            if len(batches) == 1:
                return compute(self.plan, region)
            return join(self.plan, region, ((batch, compute(self.plan, batch)) for batch in batches))
        with explained(self.files, "write to", KEPT):
            for _ in attempts():
                confirm_unchanged(self.files, self.manifest)
                with suppress(FileNotFoundError), ChunkWriter(self.files, self.manifest, position) as writer:
                    tallies: Arrays = {}
                    for batch in batches:
                        chunk = compute(self.plan, batch)
                        writer.add(batch, chunk.arrays)
                        tallies = _sum(tallies, chunk.tallies)
                        del chunk  # before the next is computed
                    writer.commit(tallies)
                    break
        return None


def join(plan: Plan, region: Region, pieces: Iterable[tuple[Region, Chunk]]) -> Chunk:
    arrays = allocate(plan, region)
    tallies: Arrays = {}
    for piece, chunk in pieces:
        place(plan, arrays, within(piece, region), chunk)
        tallies = _sum(tallies, chunk.tallies)
    return Chunk(arrays, tallies)


def allocate(plan: Plan, region: Region) -> Arrays:
    arrays = {}
    for name, array in plan.arrays.items():
        axes = axes_of(array.dims, plan.dims)
        shape = (*(extents(region)[axis] for axis in axes), *array.shape[len(axes) :])
        arrays[name] = np.empty(shape, array.dtype)
    return arrays


def place(plan: Plan, arrays: Arrays, region: Region, chunk: Chunk) -> None:
    for name, values in arrays.items():
        values[index_of(region, axes_of(plan.arrays[name].dims, plan.dims))] = chunk.arrays[name]


def _sum(total: Arrays, more: Arrays) -> Arrays:
    return {name: total[name] + tally if total else tally for name, tally in more.items()}
