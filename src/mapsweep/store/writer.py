"""Writing one chunk: a draft of each array's file, then the files in their places, `outcome` last, then the record."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from mapsweep.errors import RunError
from mapsweep.store.arrays import ABSENT, Array, Position, checksum
from mapsweep.store.audit import audit
from mapsweep.store.chunking import Region, axes_of, boxes, index_of, within
from mapsweep.store.manifest import Manifest, environment, read_manifest
from mapsweep.store.places.files import Files
from mapsweep.store.places.folder import patiently
from mapsweep.store.records import Record, write_record


class ChunkWriter:
    """Takes a chunk batch by batch, so that only one is in memory. Nothing shows in the store before `commit`."""

    def __init__(self, files: Files, manifest: Manifest, position: Position) -> None:
        self._files, self._manifest, self._position = files, manifest, position
        self._drafts = {
            name: _Draft(array, files.draft(manifest.key(array, position))) for name, array in manifest.results.items()
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts.values():
            patiently(partial(draft.path.unlink, missing_ok=True))

    def add(self, batch: Region, arrays: Mapping[str, NDArray[Any]]) -> None:
        chunking = self._manifest.chunking
        for name, draft in self._drafts.items():
            axes, values = axes_of(draft.array.dims, self._manifest.dims), np.asarray(arrays[name])
            for block in boxes(batch, chunking.block):
                in_batch, in_chunk = within(block, batch), within(block, chunking.region(self._position))
                slot = tuple(in_chunk[axis].start // chunking.block[axis] for axis in axes)
                draft.add(slot, values[index_of(in_batch, axes)])

    def commit(self, tallies: dict[str, NDArray[Any]]) -> None:
        """Unless another worker has finished the chunk meanwhile, as happens when this one has been suspended."""
        files, manifest, position = self._files, self._manifest, self._position
        written = {name: draft.finish() for name, draft in self._drafts.items()}
        confirm_unchanged(files, manifest)
        had_record = _has_record(files, manifest, position)
        if had_record and is_done(files, manifest, position):
            return
        for draft in self._drafts.values():
            files.commit(draft.path, manifest.key(draft.array, position))
        own = {name: entry for name, entry in written.items() if not manifest.is_shared(manifest.results[name])}
        record = Record(manifest.chunking.sets_in(position), tallies, own, environment())
        write_record(files, manifest, position, record, replace=had_record)


def is_done(files: Files, manifest: Manifest, position: Position) -> bool:
    """Whether the chunk has a record of all its sets, and the files that the record names."""
    return _has_record(files, manifest, position) and position in audit(files, manifest, [position]).done


def _has_record(files: Files, manifest: Manifest, position: Position) -> bool:
    return files.size(manifest.records.key(position)) is not None


def confirm_unchanged(files: Files, manifest: Manifest) -> None:
    """Raise an error if the store has been removed or replaced since the run began."""
    now = read_manifest(files)
    if now is None:
        raise RunError(
            f"{files.address} is not there: it was removed during the run, or lies where this worker cannot see it."
            " Workers on other machines need a shared folder or an s3:// store"
        )
    if now != manifest:
        raise RunError(f"{files} was overwritten or extended by another run, so this one has stopped")


class _Draft:
    def __init__(self, array: Array, path: Path) -> None:
        self.array, self.path = array, path
        self._index = np.full((*array.blocks_per_chunk, 2), ABSENT, "<u8")
        self._size = 0
        self._checks = b""

    def add(self, slot: Position, values: NDArray[Any]) -> None:
        entry = self._index[slot]
        if entry.flat[0] != ABSENT:
            return  # Drawn parameters come again at each grid point.
        body, check = self.array.encode(values)
        entry[...] = self._size, body.size + len(check)
        self._append(body.data, check)
        self._checks += check

    def finish(self) -> list[int]:
        if self.array.sharded:
            index = self._index.tobytes()
            self._append(index, checksum(index))
        return [self._size, google_crc32c.value(self._checks)]

    def _append(self, body: bytes | memoryview, check: bytes) -> None:
        # Not kept open: many workers with many arrays would run out of descriptors. "r+" fails if the draft has gone.
        with patiently(lambda: self.path.open("r+b" if self._size else "xb")) as file:
            file.seek(self._size)
            self._size += file.write(body) + file.write(check)
