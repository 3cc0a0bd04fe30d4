"""A chunk's completion record, written after all its files. A chunk is done when it has both.

Neither is forced to disk, which would slow every run. What a power cut loses is found by `audit`, and done again.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.checks import printable
from mapsweep.store.arrays import TEXT, Array, Damaged, Position
from mapsweep.store.differences import origin_of
from mapsweep.store.manifest import RECORDS, Manifest
from mapsweep.store.places.files import Files


@dataclass(frozen=True)
class Record:
    sets: int  # fewer than the chunk now has, if the sweep has since been extended
    tallies: dict[str, NDArray[Any]]
    files: dict[str, list[int]]  # by array: size and digest
    environment: dict[str, str]


def write_record(files: Files, manifest: Manifest, position: Position, record: Record, *, replace: bool = True) -> None:
    fields = vars(record) | {"tallies": {name: tally.tolist() for name, tally in record.tallies.items()}}
    text = json.dumps({"position": position, **fields, "origin": origin_of(manifest)}, separators=(",", ":"))
    array = manifest.records
    content = array.encode_whole(np.full(array.block, text, object))
    files.write(array.key(position), content, replace=replace, durable=False)


def read_records(
    files: Files, manifest: Manifest, positions: Iterable[Position] | None = None
) -> Iterator[tuple[Position, Record | None]]:
    """The records that exist, in order. One that is damaged comes as None."""
    array = manifest.records
    wanted = list(manifest.chunking.positions() if positions is None else positions)
    if len(wanted) > 1:  # One listing is quicker than looking for each.
        present = {f"{array.path}/{name}" for name in files.names(array.path)}
        wanted = [position for position in wanted if array.key(position) in present]
    for position, content in zip(wanted, files.read_each([array.key(position) for position in wanted]), strict=True):
        if content is not None:
            yield position, _parse(manifest, position, content)


def origins(files: Files) -> Iterator[dict[str, Any] | None]:
    """Of each sound record, read without a manifest. Those of version 0.1.0 have none."""
    one_text = Array(RECORDS, (), (), TEXT, (), (), "")
    for content in files.read_each([f"{RECORDS}/{name}" for name in files.names(RECORDS) if name.startswith("c")]):
        with suppress(Damaged, ValueError):
            yield json.loads(one_text.decode_whole(content or b"").item()).get("origin")


def count_records(files: Files, manifest: Manifest) -> int:
    """Without reading them."""
    return sum(name.partition(".")[0] == "c" for name in files.names(manifest.records.path))


def _parse(manifest: Manifest, position: Position, content: bytes) -> Record | None:
    try:
        fields = json.loads(manifest.records.decode_whole(content).item())
        tallies = {name: _tally(fields["tallies"][name], layout) for name, layout in manifest.tallies.items()}
        # These are printed, and the store may be anyone's.
        environment = {printable(name): printable(value) for name, value in fields["environment"].items()}
        if tuple(fields["position"]) != position or fields["sets"] > manifest.chunking.sets_in(position):
            return None
        files = {name: [int(size), int(digest)] for name, (size, digest) in fields["files"].items()}
    except (Damaged, ValueError, KeyError, TypeError, AttributeError):
        return None
    return Record(fields["sets"], tallies, files, environment)


def _tally(counts: list[Any], layout: dict[str, Any]) -> NDArray[Any]:
    """A record that is older than a flag value has no count for it."""
    tally, known = np.zeros(layout["shape"], layout["dtype"]), np.array(counts).reshape(*layout["shape"][:-1], -1)
    tally[..., : known.shape[-1]] = known
    return tally
