"""What a round has shown of its orbits. Every test of the classifier gets this, and yields verdicts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mapsweep.analysis.fate.records import Dips, Orbits, Verdicts
from mapsweep.analysis.fate.schedule import Round, transient_steps
from mapsweep.analysis.fate.tolerances import TOLERANCES as TOL
from mapsweep.analysis.fate.windows import Windows
from mapsweep.analysis.numerics.arrays import Mask, pick, pick_all
from mapsweep.analysis.problem import Settings
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch, Returns
from mapsweep.kernel.launch import Indices


@dataclass(frozen=True)
class Run:
    """What is the same in every round."""

    batch: Batch
    initial: Floats  # (state, set)
    settings: Settings
    population: list[int]  # the indices of the states that must all be zero for `extinct`
    is_perturbed: bool = False  # whether the orbits start beside a cycle on which rounding had put them
    off_start: float = TOL.off_start  # the perturbation of a start that stands for the errors of its orbit

    @property
    def transient(self) -> int:
        """The length of the transient, in steps."""
        return transient_steps(self.batch.period, self.settings)


@dataclass(frozen=True)
class Evidence:
    """Every array has a column for each orbit of the round. Tests name orbits by those columns, as `which`."""

    run: Run
    round: Round
    batch: Batch  # of these orbits alone
    orbits: Orbits
    earlier: Floats  # the state when the round began
    returns: Returns  # how closely each orbit came back, in the scan that ended the round
    dips: Dips | None  # None in the first two rounds
    windows: Windows | None  # None in the first rounds, which carry no tangent
    undecided: Mask  # the pipeline clears an orbit's place as soon as a test has yielded its verdict
    lags_tried: int = 0  # Newton's method has already been tried from the returns with lags up to this

    @property
    def is_last(self) -> Mask:
        """True for an orbit that has too few steps left for another round."""
        return (self.orbits.age + self.round.next_steps > self.run.settings.max_steps) | (not self.round.next_steps)

    @property
    def is_past_transient(self) -> Mask:
        return (self.orbits.age >= self.run.transient) | self.is_last

    def of(self, which: Indices) -> tuple[Batch, Orbits]:
        """The batch and the orbits of these columns alone."""
        return self.batch[which], pick_all(self.orbits, which)

    def initial(self, which: Indices) -> Floats:
        return pick(self.run.initial, self.orbits.sets[which])


Test = Callable[[Evidence], Iterator[Verdicts]]
