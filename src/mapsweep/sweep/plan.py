"""A sweep made ready to run: its sets, its problems, and what is stored and counted."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.problem import Problem
from mapsweep.sweep.cases import Case
from mapsweep.sweep.sets import SetSpace

if TYPE_CHECKING:
    from mapsweep.sweep.sweep import Sweep


@dataclass(frozen=True)
class StoredArray:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str  # "T" for text of any length
    attrs: dict[str, Any]
    fill_value: Any
    role: Literal["result", "derived", "parameter", "label"]
    source: str  # its name in the sweep, before any _ that keeps it apart from another


@dataclass(frozen=True)
class Tally:
    """Whole numbers that add up over the chunks of one case."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    labels: dict[str, list[Any]]

    @staticmethod
    def over(labels: dict[str, list[Any]]) -> "Tally":
        return Tally(tuple(labels), tuple(map(len, labels.values())), "int64", labels)


@dataclass(frozen=True, eq=False)
class Plan:
    dims: tuple[str, ...]  # the sets' own: case, the grid axes and sample, each where it applies
    shape: tuple[int, ...]
    cases: tuple[str, ...]
    problems: tuple[Problem, ...]  # one a case, and one without cases
    coordinates: dict[str, Any]  # the labels of every dimension but sample
    arrays: dict[str, StoredArray]
    table: dict[str, NDArray[Any]]
    tallies: dict[str, Tally]
    description: dict[str, Any]  # shaped like a sweep file, with the defaults filled in and a hash for the table
    wanted: tuple[str, ...]  # the result variables to compute
    conditions: tuple[str, ...]  # the derived entries that are counted
    sets: SetSpace = field(repr=False)
    details: tuple[Case, ...] = field(repr=False)  # beside `problems`
    warnings: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Graphs are compared by identity, so they are built again rather than copied.
        return _unpickled, (json.dumps(self.description), self.table)


_last: tuple[str, Plan] | None = None


def _unpickled(description: str, table: Mapping[str, NDArray[Any]]) -> Plan:
    """A worker receives the same plan with every task, and builds it once."""
    global _last
    if (last := _last) is None or last[0] != description:
        _last = last = description, plan_of(restore(json.loads(description), table))
    return last[1]


def plan_of(sweep: "Sweep") -> Plan:
    return sweep._plan


def restore(description: Mapping[str, Any], table: Mapping[str, Any] | None = None) -> "Sweep":
    """The sweep of a plan's description and table. It repeats no warnings."""
    from mapsweep.sweep.sweep import sweep_of

    given = dict(description)
    if "table" in given:
        given["table"] = {name: np.asarray((table or {})[name]) for name in given["table"]["columns"]}
    return sweep_of(given, quiet=True)
