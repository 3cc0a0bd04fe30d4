"""Which arrays zarr may be given. An array's metadata names the code that decodes it, and a store may be anyone's."""

import json
from collections.abc import Iterator
from typing import Any

from mapsweep.errors import InputError
from mapsweep.store.places.files import Files

# Those of the Zarr v3 specification, and its one for text. Any other name is looked up among the installed packages.
_CODECS = ("blosc", "bytes", "crc32c", "gzip", "sharding_indexed", "transpose", "vlen-utf8", "zstd")


def refuse_foreign(files: Files, path: str, content: bytes) -> None:
    """Check the `zarr.json` of the array or group at `path`, with any copies of others' metadata that it holds."""
    try:
        node = json.loads(content)
    except ValueError:
        return  # zarr cannot read it either.
    if faults := list(_faults(path, node)):
        place, fault = faults[0]
        raise InputError(
            f"{files}: {place or 'the root'!r} {fault}, so the store is not opened. If you added that array, remove its"
            " folder and the store's own zarr.json, which `mapsweep run` writes again"
        )


def _faults(path: str, node: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(node, dict) or node.get("zarr_format") != 3:
        yield path, "is not of Zarr's format 3, and decoding an array of format 2 can run code"
        return
    for codec in _codec_names(node):
        if codec not in _CODECS:
            yield path, f"has the codec {codec!r}, which is not one of Zarr's own and could run code"
    if node.get("storage_transformers"):
        yield path, "has a storage transformer, which could read other files"
    consolidated = node.get("consolidated_metadata")
    members = consolidated.get("metadata") if isinstance(consolidated, dict) else None
    for name, member in members.items() if isinstance(members, dict) else ():
        place = f"{path}/{name}" if path else name
        if {"", ".", ".."} & set(name.replace("\\", "/").split("/")):
            yield place, "has a name that leads out of the store"
        yield from _faults(place, member)


def _codec_names(settings: Any) -> Iterator[Any]:
    """Those of an array, and of the shards within it."""
    for key in ("codecs", "index_codecs") if isinstance(settings, dict) else ():
        codecs = settings.get(key, [])
        for codec in codecs if isinstance(codecs, list) else [codecs]:
            if isinstance(codec, dict):
                yield codec.get("name")
                yield from _codec_names(codec.get("configuration"))
            else:
                yield codec
