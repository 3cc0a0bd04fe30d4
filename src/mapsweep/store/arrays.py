"""One Zarr v3 array: its metadata, and the bytes of its chunks.

Results are read through zarr, but written here. A task owns whole files, so it needs none of zarr's event loop, copies
or comparisons with the fill value, and the bytes do not depend on which version of zarr is installed.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import google_crc32c
import numpy as np
from numpy.typing import NDArray

TEXT = "string"
ABSENT = 2**64 - 1  # in a shard's index, the offset and length of a block that is not there
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}
_ZSTD_LEVEL = 1

Position = tuple[int, ...]


class Damaged(Exception):
    """A file's content fails its checksum, or is cut short."""


@dataclass(frozen=True)
class Array:
    """A chunk is a file. Where it holds several blocks it is, in Zarr's words, a shard of inner chunks."""

    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    chunk: tuple[int, ...]
    block: tuple[int, ...]
    fill_value: Any
    compressed: bool = False
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def blocks_per_chunk(self) -> tuple[int, ...]:
        return tuple(chunk // block for chunk, block in zip(self.chunk, self.block, strict=True))

    @property
    def sharded(self) -> bool:
        return self.chunk != self.block

    def key(self, position: Position) -> str:
        # Dots, not slashes: one folder an array, however many dimensions it has.
        return f"{self.path}/" + ".".join(["c", *map(str, position), *["0"] * (len(self.dims) - len(position))])

    def metadata(self) -> dict[str, Any]:
        codecs: list[dict[str, Any]] = [
            {"name": "vlen-utf8", "configuration": {}} if self.dtype == TEXT else _LITTLE_ENDIAN,
            *[{"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}}] * self.compressed,
            _CHECKSUM,
        ]
        if self.sharded:
            shard = {"chunk_shape": self.block, "codecs": codecs, "index_codecs": [_LITTLE_ENDIAN, _CHECKSUM]}
            codecs = [{"name": "sharding_indexed", "configuration": shard | {"index_location": "end"}}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunk}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.fill_value != self.fill_value else self.fill_value,
            "codecs": codecs,
            "attributes": dict(self.attrs),
            "dimension_names": self.dims,
        }

    def encode(self, values: NDArray[Any]) -> tuple[NDArray[np.uint8], bytes]:
        """One block's bytes, and the checksum that follows them. A block at the array's edge is padded."""
        dtype = np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")
        if values.shape != self.block:
            padded = np.full(self.block, self.fill_value, dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        flat = np.ascontiguousarray(values, dtype).reshape(-1)
        body = np.frombuffer(_pack_texts(flat), np.uint8) if self.dtype == TEXT else flat.view(np.uint8)
        if self.compressed:
            from numcodecs.zstd import Zstd

            body = np.frombuffer(Zstd(_ZSTD_LEVEL).encode(body), np.uint8)
        return body, checksum(body)

    def encode_whole(self, values: NDArray[Any]) -> bytes:
        body, check = self.encode(values)
        return body.tobytes() + check

    def decode_whole(self, content: bytes) -> NDArray[Any]:
        """The inverse of `encode_whole`, for the uncompressed arrays that do the bookkeeping."""
        body = _checked(content)
        if self.dtype == TEXT:
            return np.array(list(_unpack_texts(body)), object).reshape(self.block)
        return np.frombuffer(body, np.dtype(self.dtype).newbyteorder("<")).astype(self.dtype).reshape(self.block)

    def digest(self, file: BinaryIO) -> int:
        """Check a chunk's file block by block, and give the checksum of its blocks' checksums."""
        size = file.seek(0, 2)
        spans = [(0, size)]
        if self.sharded:
            file.seek(max(0, size - 16 * math.prod(self.blocks_per_chunk) - 4))
            index = _checked(file.read())
            if len(index) != 16 * math.prod(self.blocks_per_chunk):
                raise Damaged
            spans = sorted(span for span in struct.iter_unpack("<QQ", index) if span[0] != ABSENT)
        checks = b""
        for offset, length in spans:
            file.seek(offset)
            content = file.read(length)
            _checked(content)
            checks += content[-4:]
        return google_crc32c.value(checks)


def stored_type(dtype: Any) -> str:
    """The name that Zarr gives to a NumPy type."""
    return TEXT if dtype == TEXT or np.dtype(dtype).kind in "OUST" else np.dtype(dtype).name


def default_fill(dtype: str) -> Any:
    return "" if dtype == TEXT else {"f": math.nan, "b": False}.get(np.dtype(dtype).kind, 0)


def checksum(content: Any) -> bytes:
    return struct.pack("<I", google_crc32c.value(content))


def _checked(content: bytes) -> bytes:
    body = content[:-4]
    if not body or checksum(body) != content[-4:]:
        raise Damaged
    return body


def _pack_texts(texts: NDArray[Any]) -> bytes:
    encoded = [str(text).encode() for text in texts]
    return struct.pack("<I", len(encoded)) + b"".join([struct.pack("<I", len(text)) + text for text in encoded])


def _unpack_texts(body: bytes) -> Iterator[str]:
    end = 4
    for _ in range(struct.unpack_from("<I", body)[0]):
        start = end + 4
        end = start + struct.unpack_from("<I", body, end)[0]
        yield body[start:end].decode()
