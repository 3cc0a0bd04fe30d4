"""What an expression of a set's results is made of, and so where each of its names gets a value."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from mapsweep.expression.graph import Node


class ResultSource(NamedTuple):
    variable: str
    index: tuple[int, ...]  # type: ignore[assignment]  # along the variable's own dimensions


class ParameterSource(NamedTuple):
    node: Node  # over the problem's parameters and inputs
    phase: int | None = 0  # None stands for the mean over the phases


class Measure(NamedTuple):
    """One of the functions of the orbit, such as mean(e)."""

    kind: str
    node: Node  # over the states, the parameters, the starts and the time


Source = ResultSource | ParameterSource | Measure
Wanted = str | Measure  # what a study can be asked for


class Expression(Protocol):
    @property
    def node(self) -> Node: ...

    @property
    def sources(self) -> Mapping[str, Source]: ...
