"""What every report starts from: a store or a Dataset, opened no further than is needed."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from mapsweep import store as stores
from mapsweep.errors import InputError
from mapsweep.reporting.sets import Array, Sets

if TYPE_CHECKING:
    from xarray import Dataset

Results: TypeAlias = "str | os.PathLike[str] | Dataset"


class Source:
    def __init__(self, results: Results) -> None:
        self.path = os.fspath(results) if isinstance(results, str | os.PathLike) else None
        if self.path is None and not hasattr(results, "data_vars"):
            raise InputError(f"expected a store's path or the Dataset of a run, not a {type(results).__name__}")
        self._results: Any = results
        self.totals = stores.totals(results)

    @cached_property
    def dataset(self) -> "Dataset":
        return self._results if self.path is None else stores.open(self.path)

    @cached_property
    def description(self) -> dict[str, Any]:
        """The sweep, shaped like its file. Empty for a Dataset that has lost its attributes."""
        return self.totals.description if self.totals else json.loads(self.dataset.attrs.get("sweep", "{}"))

    @cached_property
    def cases(self) -> dict[str, dict[str, Any]]:
        """Each case as a whole description; the only one is named "" where the sweep has none."""
        base = {key: value for key, value in self.description.items() if key != "cases"}
        changes = self.description.get("cases") or {"": {}}
        return {name: _changed(base, change) for name, change in changes.items()}

    @cached_property
    def definitions(self) -> dict[str, str]:
        """The derived entries that read the same in every case."""
        first, *others = (case.get("derived", {}) for case in self.cases.values())
        return {name: text for name, text in first.items() if all(other.get(name) == text for other in others)}

    @cached_property
    def grid(self) -> dict[str, int]:
        """The length of each grid axis."""
        if self.totals is None:
            return {axis: self.sets.sizes[axis] for axis in self.sets.axes}
        case = next(iter(self.cases.values()))
        entries = case.get("parameters", {}) | {f"initial_{key}": each for key, each in case.get("initial", {}).items()}
        return {name: length for name, entry in entries.items() if (length := _axis_length(entry))}

    @property
    def has_sets(self) -> bool:
        return "outcome" in self.dataset.variables

    @cached_property
    def sets(self) -> Sets:
        if not self.has_sets:
            cause = "this sweep stores only counts (output.variables = [])" if self.totals else "it has no 'outcome'"
            raise InputError(f"{self.path or 'the Dataset'}: there are no results set by set: {cause}")
        variables = self.dataset.variables.items()
        return Sets({str(name): Array(tuple(map(str, each.dims)), each.data, each.attrs) for name, each in variables})

    def few_sets(self) -> Sets | None:
        """The sets of a small result. A run ends with these, so a store is read without importing xarray."""
        if self.path is None:
            return self.sets if self.has_sets else None
        import zarr

        found: dict[str, Any] = dict(zarr.open_group(self.path, mode="r").arrays())
        arrays = {name: Array(each.metadata.dimension_names or (), each, each.attrs) for name, each in found.items()}
        return Sets(arrays) if "outcome" in arrays else None


def _changed(base: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    merged = {key: {**base.get(key, {}), **new} if isinstance(new, Mapping) else new for key, new in change.items()}
    return {**base, **merged}


def _axis_length(entry: object) -> int:
    if not isinstance(entry, Mapping):
        return 0
    spaced = entry.get("linspace") or entry.get("geomspace")
    return int(spaced[2]) if spaced else len(entry.get("values", ()))
