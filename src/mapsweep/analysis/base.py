"""What an analysis declares. The sweep file's table, the store's layout, summaries and figures all follow from it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, Generic, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.numerics.arrays import Floats, Results
from mapsweep.analysis.options import Analyses, Expressions, Options, OptionsT
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.analysis.sources import Expression
from mapsweep.errors import InputError
from mapsweep.expression.graph import Node, reached

Labels = dict[str, Sequence[str | float]]  # along each dimension
BY_STATE = ("state",)


@dataclass(frozen=True)
class Variable:
    """A result for each set: floats, whole numbers, or the codes of a flag, whose 0 is NOT_COMPUTED."""

    name: str
    kind: type[float] | type[int] | type[IntEnum]
    meaning: str
    dims: tuple[str, ...] = ()  # after the set's own
    _: KW_ONLY
    default: bool = True  # whether it is stored unless [output] lists others
    headline: bool = False  # whether a figure shows it unless told otherwise
    label: str = ""  # on an axis; by default its name
    turning_point: float | None = None  # where its meaning changes, and a scale of colours is white
    gap_to_mean: str = ""  # for a level that is drawn beside the mean: the variable that holds their difference
    is_count: bool = False  # whether figures colour it as classes
    title: str = ""  # over a flag's table of shares
    note: str = ""  # under that. It may use the counts, as in {undefined}
    findings: tuple[str, ...] = ()  # the words that are shown even if no set has them
    is_counted: bool = True  # whether a flag has its shares in the summary
    is_averaged: bool = False  # whether the summary has its mean and range over the sets
    is_summed: bool = False  # whether it counts faults. The summary then has `note`, with their {total} and {sets}
    needs: str = ""  # it is offered only with this: a key of its analysis's table, or a table such as [analysis.orbit]

    @property
    def dtype(self) -> str:
        return "uint8" if issubclass(self.kind, IntEnum) else "int32" if self.kind is int else "float64"

    @cached_property
    def flag_meanings(self) -> list[str]:
        return [flag.name.lower() for flag in self.kind] if issubclass(self.kind, IntEnum) else []

    @property
    def unknown(self) -> float:
        """Its value for a set of which nothing can be said."""
        codes = [code for code, word in enumerate(self.flag_meanings) if word in ("undecided", "undefined")]
        return np.nan if self.kind is float else max(codes, default=0)


class Figure(NamedTuple):
    """A kind of plot, the sweeps for which it is the default, and the variables that it needs."""

    kind: str
    suits: Literal["any", "no variable", "few sets", "one parameter", "random sets", "a boundary"]
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Context:
    """What an analysis may know of one case of a sweep."""

    problem: Problem
    analyses: Analyses  # the options of every analysis that is on
    seed: int
    parameters: Sequence[str]
    forced: frozenset[str]
    varying: Mapping[str, tuple[str, bool]]  # by place: the name of what differs from set to set, and if it is drawn
    graph: Callable[[str, str], Node]  # of an expression of the parameters and starts, from its text and its place
    absent: frozenset[str] = frozenset()  # the states, terms and parameters that only the sweep's other sizes have

    def behind(self, *roots: Node) -> list[str]:
        """Every parameter and input on which the roots depend, each after those that it uses."""
        return reached(self.problem.parameters, *roots)


class Require(Protocol):
    def __call__(self, values: Floats, is_sound: NDArray[np.bool_], cause: str, place: str) -> None:
        """Refuse the values unless all are sound. The message goes on to give the first that is not, and its set."""


class Trial(NamedTuple):
    """The values of some graphs at t = 0, for a sample of sets from all over the sweep."""

    values: list[Floats]  # for each graph, as (set, 1)
    varies: bool  # whether any of the graphs differs from set to set
    require: Require

    def require_interval(self, where: str) -> None:
        """Of two graphs: a low and a high end. Ends that vary may meet in some sets, as at the edge of a grid."""
        low, high = self.values
        self.require(low, np.isfinite(low), "the low end must be finite", where)
        self.require(high, np.isfinite(high), "the high end must be finite", where)
        cause = "the range is reversed or empty: its high end must be above its low end"
        self.require(high, high >= low if self.varies else high > low, cause, where)


class Analysis(Generic[OptionsT]):
    """One analysis of one case of a sweep. To add a kind, subclass this in `methods/` and list it in `registry.py`.

    A subclass needs `name`, `variables` and `compute`. The registry sets `options_type`, and all else has a default.
    """

    name: ClassVar[str] = ""  # of its table, [analysis.NAME]. Only `Attractor`, which is always on, has none
    options_type: ClassVar[type[Options]] = Options
    variables: ClassVar[tuple[Variable, ...]] = ()
    figures: ClassVar[tuple[Figure, ...]] = ()
    method: ClassVar[str] = ""  # a sentence for the methods section of a report
    solves: ClassVar[bool] = False  # whether the orbit is only its first guess, so that a short orbit will do
    uses_fates: ClassVar[bool] = True  # whether it may go on from the attractors that the classifier found
    is_random: ClassVar[bool] = False  # whether it follows the random map, and not the deterministic skeleton

    def __init__(self, options: OptionsT, case: Context) -> None:
        self.options, self.case = options, case
        self.graphs = [case.graph(text, place) for place, text in options.expressions(case.problem.model)]
        # `set_up` may change the rest.
        self.labels: Labels = {}  # for each dimension that its variables add, other than `state`
        self.orbits = 0  # its time for a set, as a number of further orbits
        self.states_held = 0  # its memory for a set, as a number of further copies of the state
        self.studied: Expressions = ()  # expressions of other results, which `take` receives once they are resolved
        self.warnings: list[str] = []  # shown before the run
        self.refusals: list[InputError] = []  # of new input alone, so that a store which has such a sweep still opens
        self.set_up()

    @classmethod
    def completed(cls, options: OptionsT, cases: Sequence[Context]) -> OptionsT:
        """The options, checked against all the cases at once, and with the defaults that depend on the model."""
        return options

    def set_up(self) -> None:
        """Check the options against this case's model, and work out whatever is the same for all its sets."""

    def take(self, studied: Sequence[Expression]) -> None:
        """Receive the expressions of `self.studied`, resolved."""

    def check(self, trial: Callable[..., Trial]) -> None:
        """Refuse bad values before the run. `trial` takes graphs, and evaluates them for a sample of the sets."""

    def prepare(self) -> None:
        """Compile the loops that `compute` is sure to need, before the workers start."""

    def compute(self, sets: ProblemSets, wanted: Collection[str]) -> Results:
        """At least the wanted variables, each with the sets last. A set's results must not depend on its neighbours."""
        return {}
