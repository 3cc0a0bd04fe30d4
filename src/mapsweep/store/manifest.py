"""The one file that says what a store holds. Whoever writes it first has created the store."""

import json
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property, lru_cache
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from mapsweep.errors import InputError
from mapsweep.kernel.target import cpu_description
from mapsweep.store.arrays import TEXT, Array, Position, default_fill, stored_type
from mapsweep.store.chunking import MAX_CHUNKS, Chunking, axes_of
from mapsweep.store.contents import Contents
from mapsweep.store.places.files import Files
from mapsweep.store.places.names import portable
from mapsweep.version import __version__

FORMAT_VERSION = 1
VERSION_KEY = "mapsweep_format_version"
BOOKS = "mapsweep-run"  # not a possible name for a parameter
MANIFEST = f"{BOOKS}/zarr.json"
RECORDS = f"{BOOKS}/records"
ROOT = "zarr.json"
_UNFIT_NAME = re.compile(rf"\.*|__.*|zarr\.json|{BOOKS}|.*[/\\\0].*", re.DOTALL)


@dataclass(frozen=True)
class Manifest:
    sweep: str  # the resolved sweep, as JSON text
    environment: dict[str, str]  # where the store was created
    dims: tuple[str, ...]
    chunking: Chunking
    cases: tuple[str, ...]
    states: tuple[str, ...]
    variables: dict[str, dict[str, Any]]  # by name: dims, the shape of those that are not the sets' own, dtype
    coordinates: dict[str, dict[str, Any]]  # by name: size, dtype
    columns: dict[str, dict[str, Any]]  # the table's, likewise
    tallies: dict[str, dict[str, Any]]  # by name: dims, shape, dtype, labels
    erasing: bool = False
    folders: dict[str, str] = field(default_factory=dict)  # of the arrays whose own names not every system allows
    input_files: list[str] | None = None  # as in `Contents`

    @property
    def description(self) -> dict[str, Any]:
        return json.loads(self.sweep)

    def folder(self, name: str) -> str:
        """Where a variable or a coordinate lies, which is also what Zarr calls it and its dimension."""
        return self.folders.get(name, name)

    def name_of(self, folder: str) -> str:
        return next((name for name, each in self.folders.items() if each == folder), folder)

    @cached_property
    def results(self) -> dict[str, Array]:
        """The arrays that chunks write, in the order in which they are committed: `outcome` last."""
        return {name: self._result(name) for name in sorted(self.variables, key=lambda name: name == "outcome")}

    @cached_property
    def fixed(self) -> list[Array]:
        """The arrays that are written once, each as one file: the coordinates, then the table's columns."""
        return [
            *(_whole(self.folder(name), name, entry) for name, entry in self.coordinates.items()),
            *(
                replace(_whole(f"{BOOKS}/column-{index}", "row", entry), attrs={"name": name})
                for index, (name, entry) in enumerate(self.columns.items())
            ),
        ]

    @cached_property
    def records(self) -> Array:
        one = (1,) * len(self.dims)
        return Array(RECORDS, tuple(f"{dim}_chunk" for dim in self.dims), self.chunking.grid, TEXT, one, one, "")

    @property
    def arrays(self) -> list[Array]:
        return [self.records, *reversed(self.results.values()), *self.fixed]

    def key(self, array: Array, position: Position) -> str:
        """The file of `array` that holds the sets of the chunk at `position`."""
        return array.key(tuple(position[axis] for axis in axes_of(array.dims, self.dims)))

    def is_shared(self, array: Array) -> bool:
        """Whether several chunks write each of its files, as they do a drawn parameter's in a sweep with a grid."""
        return len(axes_of(array.dims, self.dims)) < len(self.dims)

    def metadata(self) -> dict[str, Any]:
        return {"zarr_format": 3, "node_type": "group", "attributes": {VERSION_KEY: FORMAT_VERSION, **asdict(self)}}

    def _result(self, name: str) -> Array:
        entry = self.variables[name]
        axes = axes_of(entry["dims"], self.dims)
        shape, chunk, block = (
            (*(box[axis] for axis in axes), *entry["own_shape"])
            for box in (self.chunking.shape, self.chunking.chunk, self.chunking.block)
        )
        path, dims, dtype = self.folder(name), tuple(entry["dims"]), entry["dtype"]
        return Array(path, dims, shape, dtype, chunk, block, default_fill(dtype), entry["compressed"])


def manifest_for(contents: Contents, chunking: Chunking) -> Manifest:
    for name in (*contents.arrays, *contents.coordinates):
        if _UNFIT_NAME.fullmatch(name) or len(name.encode()) > 255:
            raise InputError(f"{name!r} cannot be the name of an array in a store; rename it")
    variables = {
        name: {
            "dims": list(array.dims),
            "own_shape": list(array.shape[len(axes_of(array.dims, contents.dims)) :]),
            "dtype": stored_type(array.dtype),
            # Floats that differ from set to set do not compress. An orbit repeats itself, and so does a phase,
            # and a rejected set has only NaN.
            "compressed": not stored_type(array.dtype).startswith("float")
            or bool({"point", "phase"} & {*array.dims})
            or "accept" in contents.description,
        }
        for name, array in contents.arrays.items()
    }
    tallies = {
        name: {"dims": each.dims, "shape": each.shape, "dtype": np.dtype(each.dtype).name, "labels": each.labels}
        for name, each in contents.tallies.items()
    }
    return Manifest(
        sweep=json.dumps(contents.description),
        environment=environment(),
        dims=tuple(contents.dims),
        chunking=chunking,
        cases=tuple(contents.cases),
        states=contents.states,
        variables=variables,
        coordinates={name: _entry(values) for name, values in contents.coordinates.items()},
        columns={name: _entry(values) for name, values in contents.table.items()},
        tallies=json.loads(json.dumps(tallies)),
        folders=_folders([*contents.arrays, *contents.coordinates]),
        input_files=contents.input_files,
    )


def _folders(names: Sequence[str]) -> dict[str, str]:
    taken, folders = {name.casefold() for name in names}, {}
    for name in names:
        if (folder := portable(name)) != name:
            while folder.casefold() in taken:
                folder += "_"
            taken.add(folder.casefold())
            folders[name] = folder
    return folders


def read_manifest(files: Files) -> Manifest | None:
    """From its own file or, if that is lost, from its copy in the root. None where there is neither."""
    return own_manifest(files) or _parse(str(files), json.dumps(nodes_of(read_root(files)).get(BOOKS)).encode())


def own_manifest(files: Files) -> Manifest | None:
    return _parse(str(files), files.read(MANIFEST) or b"")


def nodes_of(root: dict[str, Any]) -> dict[str, Any]:
    """The root's copies of the metadata of every array and group, by path."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


@lru_cache(maxsize=1)  # every chunk looks at the manifest again
def _parse(store: str, content: bytes) -> Manifest | None:
    try:
        fields = json.loads(content)["attributes"]
        _refuse_newer(store, fields.pop(VERSION_KEY))
        fields |= {name: tuple(fields[name]) for name in ("dims", "cases", "states")}
        fields["chunking"] = Chunking(**{name: tuple(box) for name, box in fields["chunking"].items()})
        manifest = Manifest(**{name: value for name, value in fields.items() if name in Manifest.__annotations__})
        sound = _is_sound(manifest)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, ZeroDivisionError, RecursionError):
        return None
    return manifest if sound else None


def _is_sound(manifest: Manifest) -> bool:
    """Whether it could have been written by mapsweep. Its names become paths that are written to and deleted."""
    folders = [manifest.folder(name) for name in (*manifest.variables, *manifest.coordinates)]
    if any(map(_UNFIT_NAME.fullmatch, folders)):
        return False
    # Windows reads "C:x" as a path on that drive, and drops the dots and spaces that end a name.
    if sys.platform == "win32" and any(PureWindowsPath(each).drive or not each.strip(". ") for each in folders):
        return False
    dtypes = [*(array.dtype for array in manifest.arrays), *(tally["dtype"] for tally in manifest.tallies.values())]
    return (
        isinstance(manifest.description, dict)
        and all(dtype == TEXT or np.dtype(dtype).kind in "biuf" for dtype in dtypes)
        and math.prod(manifest.chunking.block) > 0
        and 0 < manifest.chunking.count <= MAX_CHUNKS
    )


def read_root(files: Files) -> dict[str, Any]:
    """The root group's metadata; empty where it is missing or damaged."""
    try:
        root = json.loads(files.read(ROOT) or b"")
    except (ValueError, RecursionError):
        return {}
    if not (isinstance(root, dict) and "node_type" in root and isinstance(root.setdefault("attributes", {}), dict)):
        return {}
    _refuse_newer(str(files), root["attributes"].get(VERSION_KEY, FORMAT_VERSION))
    return root


def _refuse_newer(store: str, version: Any) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{store} has store format {version!r}, which is newer than this mapsweep ({__version__}) can read"
            f" (format {FORMAT_VERSION}); upgrade mapsweep"
        )


def to_json(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata, indent=1).encode()


@cache
def environment() -> dict[str, str]:
    """What the bits of a result depend on, besides the sweep."""
    from importlib.metadata import version

    packages = {name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    return {"mapsweep": __version__, **packages, "system": sys.platform, "cpu": cpu_description()}


def _entry(values: Any) -> dict[str, Any]:
    return {"size": len(values), "dtype": stored_type(np.asarray(values).dtype)}


def _whole(path: str, dim: str, entry: dict[str, Any]) -> Array:
    shape = (entry["size"],)
    return Array(path, (dim,), shape, entry["dtype"], shape, shape, default_fill(entry["dtype"]))
