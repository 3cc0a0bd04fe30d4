"""Which chunks are done, and whether their files are sound."""

import json
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from mapsweep.store.arrays import Array, Damaged, Position
from mapsweep.store.lifecycle import existing
from mapsweep.store.manifest import MANIFEST, Manifest, own_manifest, to_json
from mapsweep.store.places.files import Files, explained
from mapsweep.store.places.folder import Folder
from mapsweep.store.publishing import fixed_keys, is_whole
from mapsweep.store.records import Record, read_records

_CHUNKS_AT_ONCE = 8


@dataclass
class Audit:
    done: set[Position] = field(default_factory=set)
    sets: Counter[tuple[tuple[str, str], ...]] = field(default_factory=Counter)  # with results, by environment
    size: int = 0  # of the files that the records name
    faults: dict[str, str] = field(default_factory=dict)  # by key: "missing" or "damaged"
    faulty: list[Position] = field(default_factory=list)


def status_of(files: Files, *, thorough: bool) -> dict[str, Any]:
    with explained(files, "verify" if thorough else "read"):
        manifest = existing(files)
        restored = {} if own_manifest(files) else {MANIFEST: "damaged"}
        if restored and thorough:
            files.write(MANIFEST, to_json(manifest.metadata()))
        found = verify(files, manifest) if thorough else audit(files, manifest)
        chunking = manifest.chunking
        return {
            "finished": len(found.done) == chunking.count and is_whole(files, manifest),
            "sets": chunking.sets,
            "sets_done": found.sets.total(),
            "chunks": chunking.count,
            "chunks_done": len(found.done),
            "bytes": found.size,
            "computed_on": [{**dict(environment), "sets": sets} for environment, sets in found.sets.items()],
            "faults": restored | found.faults,
        }


def audit(
    files: Files, manifest: Manifest, positions: Iterable[Position] | None = None, *, thorough: bool = False
) -> Audit:
    """Compare the recorded chunks with their files: by presence and size, or, if `thorough`, by every checksum."""

    def examine(entry: tuple[Position, Record | None]) -> dict[str, str]:
        return _chunk_faults(files, manifest, *entry, thorough)

    result = Audit()
    share = list(manifest.chunking.positions() if positions is None else positions)
    records = list(read_records(files, manifest, share))
    with ThreadPoolExecutor(_CHUNKS_AT_ONCE) as pool:
        slow = thorough or not isinstance(files, Folder)
        try:
            found = list(pool.map(examine, records) if slow else map(examine, records))
        finally:
            pool.shutdown(cancel_futures=True)
    # One chunk is enough to write again a file that many share, and one that has no record will run anyway.
    recorded = {position for position, _ in records}
    to_do = [position for position in share if position not in recorded] if any(found) else []
    shared = [array for array in manifest.results.values() if manifest.is_shared(array)]
    coming = {manifest.key(array, position) for array in shared for position in to_do}
    for (position, record), faults in zip(records, found, strict=True):
        result.faults |= faults
        if record is None or faults.keys() - coming:
            coming |= faults.keys()
            result.faulty.append(position)
            continue
        result.sets[tuple(record.environment.items())] += record.sets
        result.size += sum(size for size, _ in record.files.values())
        if record.sets == manifest.chunking.sets_in(position):
            result.done.add(position)
    return result


def lost_files(files: Files, manifest: Manifest) -> dict[str, Position]:
    """The files that readers would miss, each with a chunk that needs it. Other damage fails a checksum when read."""
    # In the reverse of the order in which a chunk commits, so that one that is under way never seems to lack a file.
    arrays = [manifest.records, *reversed(manifest.results.values())]
    sizes = {f"{each.path}/{name}": size for each in arrays for name, size in files.sizes(each.path).items()}
    lost: dict[str, Position] = {}
    for position in manifest.chunking.positions():
        record, keys = manifest.records.key(position), [manifest.key(array, position) for array in arrays[1:]]
        if keys and (sizes.get(record) or keys[0] in sizes):
            lost |= {key: position for key in keys if not sizes.get(key)}
        lost |= {key: position for key in keys if sizes.get(key) == 0}
    return lost


def verify(files: Files, manifest: Manifest) -> Audit:
    """Read everything, and remove what is damaged, so that it reads as not computed and the next run does it again."""
    result = audit(files, manifest, thorough=True)
    # A chunk that lost its record may have lost more.
    recorded = {position for position, _ in read_records(files, manifest)}
    for key, position in lost_files(files, manifest).items():
        if position not in recorded:
            result.faults.setdefault(key, "missing" if files.size(key) is None else "damaged")
            result.faulty.append(position)
    whole = {array.key((0,)): array for array in manifest.fixed}
    for key in fixed_keys(manifest):
        if fault := _file_fault(files, whole[key], key, None, True) if key in whole else _json_fault(files.read(key)):
            result.faults[key] = fault
    files.delete(manifest.records.key(position) for position in result.faulty)
    if outcome := manifest.results.get("outcome"):
        files.delete(manifest.key(outcome, position) for position in result.faulty)
    files.delete(key for key, fault in result.faults.items() if fault == "damaged")
    return result


def _chunk_faults(
    files: Files, manifest: Manifest, position: Position, record: Record | None, thorough: bool
) -> dict[str, str]:
    if record is None:
        return {manifest.records.key(position): "damaged"}
    # While a chunk is being extended, its files may be newer than its record.
    expected = record.files if record.sets == manifest.chunking.sets_in(position) else {}
    faults = {}
    for name, array in manifest.results.items():
        key = manifest.key(array, position)
        if fault := _file_fault(files, array, key, expected.get(name), thorough):
            faults[key] = fault
    return faults


def _file_fault(files: Files, array: Array, key: str, expected: list[int] | None, thorough: bool) -> str | None:
    size = files.size(key)
    if size is None:
        return "missing"
    if size == 0 or (expected and size != expected[0]) or files.ends_in_zeros(key):
        return "damaged"
    if thorough:
        try:
            with files.reader(key) as file:
                digest = array.digest(file)
        except Damaged:
            return "damaged"
        if expected and digest != expected[1]:
            return "damaged"
    return None


def _json_fault(content: bytes | None) -> str | None:
    if content is None:
        return "missing"
    try:
        return None if json.loads(content)["zarr_format"] == 3 else "damaged"
    except (ValueError, KeyError, TypeError):
        return "damaged"
