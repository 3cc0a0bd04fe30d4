"""What the analyses are asked: one map, how its parameters and start follow from a set's inputs, and the options."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from mapsweep.expression.graph import Node
from mapsweep.model import Model

ARITHMETICS = ("careful", "plain")


@dataclass(frozen=True)
class Settings:
    max_steps: int = 100_000
    max_period: int = 256
    lyapunov_tolerance: float = 0.003
    arithmetic: str = "careful"


@dataclass(frozen=True)
class OrbitOptions:
    points: int = 70
    discard: int | None = None


@dataclass(frozen=True)
class ResponseOptions:
    baseline: Literal["frozen", "averaged"] = "frozen"
    average: tuple[str, ...] | None = None  # None stands for every forced parameter


@dataclass(frozen=True)
class SignatureOptions:
    strengths: tuple[str, ...]  # parameters that are not themselves forced


@dataclass(frozen=True)
class EquilibriumOptions:
    guess: Mapping[str, Node] = field(default_factory=dict)  # by state; may leave some out


@dataclass(frozen=True)
class StartsOptions:
    box: Mapping[str, tuple[Node, Node]]  # by state; one that is left out keeps its initial value
    count: int = 16
    logarithmic: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Analyses:
    orbit: OrbitOptions | None = None
    response: ResponseOptions | None = None
    signature: SignatureOptions | None = None
    equilibrium: EquilibriumOptions | None = None
    spectrum: bool = False
    starts: StartsOptions | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """One case of a sweep, already checked.

    `parameters` defines names by graphs over other such names, `t` and *inputs*. An input is any symbol that it does
    not define, and comes as an array with a value for each set: a draw, a grid coordinate or a table's column.
    `initial`, a guess and a box are graphs over the same names, taken at t = 0.
    """

    model: Model
    parameters: Mapping[str, Node]
    initial: Mapping[str, Node]
    period: int = 1  # the system's: the least common multiple of the model's and of the lengths of all phases
    settings: Settings = Settings()
    analyses: Analyses = Analyses()
