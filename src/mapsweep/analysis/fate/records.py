"""What is known of the orbits while they run, and once they are decided."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapsweep.analysis.numerics.arrays import Mask, pick
from mapsweep.analysis.outcomes import DecidedBy, Outcome
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.arithmetic import EXTENDED
from mapsweep.kernel.launch import Indices

Fields = dict[str, ArrayLike]  # values for fields of `Fates`: each is for all the orbits, or has a column for each

APERIODIC = (Outcome.QUASIPERIODIC, Outcome.CHAOTIC)
ATTRACTORS = (Outcome.EXTINCT, Outcome.EQUILIBRIUM, Outcome.CYCLE, *APERIODIC)
SETTLED = (*ATTRACTORS, Outcome.UNSTABLE)  # these have a mean


def generic_direction(size: int) -> Floats:
    """A fixed vector with no zeros and no symmetry, as (state, 1)."""
    return np.cos(1 + 2.4 * np.arange(size))[:, np.newaxis]


class Orbits(NamedTuple):
    """The undecided orbits at the end of a round."""

    sets: Indices  # their places in the run's batch
    state: Floats
    peak: Floats  # the greatest size that each state has had
    age: NDArray[np.int32]  # the steps taken. It is the same for all but those that have been chaotic


class Dips(NamedTuple):
    """The greatest depth that each state has had so far, even if the state tends to zero."""

    deepest: Floats  # by the end of a round
    deepest_before: Floats  # by its start


class Verdicts(NamedTuple):
    """What a test has found of some of the orbits that it was shown."""

    which: Indices
    fields: Fields


# The fields of two common verdicts.
AT_ORIGIN: Fields = {"outcome": Outcome.EQUILIBRIUM, "period": 1}
AT_ORIGIN |= dict.fromkeys(("mean", "mean_error", "low", "high", "final", "lyapunov_error"), 0)
WITHDRAWN: Fields = {"outcome": Outcome.UNDECIDED, "decided_by": DecidedBy.ROUNDING, "period": 0}
WITHDRAWN |= dict.fromkeys(("lyapunov", "lyapunov_error", "mean", "mean_error", "low", "high"), np.nan)


class Fates(NamedTuple):
    """The verdict on each set. `mean`, `low`, `high` and `final` are (state, set), and the others are (set,)."""

    outcome: NDArray[np.uint8]
    decided_by: NDArray[np.uint8]
    period: NDArray[np.int32]
    steps: NDArray[np.int32]
    lyapunov: Floats
    lyapunov_error: Floats
    mean: Floats
    mean_error: Floats  # relative to the state's greatest size on the attractor
    low: Floats  # each state's least value on the attractor
    high: Floats
    final: Floats  # the state at phase 0 from which the orbit can be continued
    integration_error: Floats  # relative, over one step on the attractor. It is 0 for a map
    took_second_try: Mask  # whether a flow was classified again, with a tighter tolerance for its substeps
    needs_range: Mask  # whether the orbit may have left the range of doubles, and so needs the extended exponent
    troughs_skipped: Mask  # whether `troughs` decided the set, so that no plain run of steps shows its attractor
    is_sensitive: Mask  # whether the tangent has grown enough for rounding to have chosen the end
    is_encoded: Mask  # whether the extended exponent gave the verdict, so that the states here are its codes
    margins: Floats  # for those sets, the final codes of 1 - p for each frequency p, as (margin, set)

    @classmethod
    def undecided(cls, states: int, count: int) -> "Fates":
        flags = ("took_second_try", "needs_range", "troughs_skipped", "is_sensitive", "is_encoded")
        return cls(
            outcome=np.full(count, Outcome.UNDECIDED, dtype=np.uint8),
            decided_by=np.full(count, DecidedBy.TRANSIENT, dtype=np.uint8),
            period=np.zeros(count, dtype=np.int32),
            steps=np.zeros(count, dtype=np.int32),
            **{name: np.full(count, np.nan) for name in ("lyapunov", "lyapunov_error", "mean_error")},
            **{name: np.full((states, count), np.nan) for name in ("mean", "low", "high", "final")},
            **{name: np.zeros(count, dtype=bool) for name in flags},
            integration_error=np.zeros(count),
            margins=np.empty((0, count)),
        )

    def fill(self, sets: Indices, **fields: ArrayLike) -> None:
        """Write these fields at these sets."""
        for name, value in fields.items():
            array = getattr(self, name)
            if array.ndim == 1:
                array[sets] = value
            else:  # row by row is several times faster than indexing the last axis
                for row, values in zip(array, np.broadcast_to(value, (len(array), len(sets))), strict=True):
                    row[sets] = values

    def plain(self, states: Floats) -> Floats:
        """States of these sets, such as `mean`, as ordinary doubles whether or not they are encoded."""
        if self.is_encoded.any():
            states = states.copy()
            states[..., self.is_encoded] = EXTENDED.decode(states[..., self.is_encoded])
        return states

    def is_open(self, sets: Indices) -> Mask:
        """True for those of these sets that are undecided."""
        return pick(self.outcome, sets) == np.uint8(Outcome.UNDECIDED)

    def among(self, outcomes: tuple[Outcome, ...]) -> Mask:
        """True for each set that has one of these outcomes."""
        return reduce(or_, (self.outcome == np.uint8(outcome) for outcome in outcomes))

    def span(self, forcing_period: int) -> Floats:
        """The steps after which a periodic orbit and the forcing both repeat; 0 for any other orbit."""
        # There are few periods, and a look-up is several times quicker than Euclid's algorithm.
        spans = np.lcm(np.arange(self.period.max(initial=0) + 1), forcing_period).astype(float)
        return spans.take(self.period, mode="clip")

    def multiplier(self, forcing_period: int) -> Floats:
        return np.where(self.period > 0, np.exp(self.lyapunov * self.span(forcing_period)), np.nan)

    @property
    def point(self) -> Floats:
        """A point of the attractor, at phase 0 and in ordinary doubles."""
        return np.where(self.size == 0, 0, self.plain(self.final))

    @property
    def size(self) -> Floats:
        """Each state's greatest size on the attractor."""
        return np.maximum(np.abs(self.low), np.abs(self.high))
