"""A model's derivatives, and the step that they make: the flow over one `duration`, and then the pulse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mapsweep.errors import InputError
from mapsweep.expression.calculus import differentiate, simplified
from mapsweep.expression.flow import FRACTION, TOLERANCE, Observed, flow_of, jumps_in, result
from mapsweep.expression.graph import ONE, TIME, ZERO, Node, find, names, substitute, symbol
from mapsweep.expression.parser import formula

DERIVATIVES, DURATION = "model.derivatives", "model.duration"


@dataclass(frozen=True)
class Derivatives:
    """All the graphs have their terms in full."""

    rates: dict[str, Node]  # dx/dt for every state, in which t is the time. It is ZERO for a state that has none
    duration: Node
    pulses: tuple[Node, ...]  # each state's next value, from the states that the flow reached. Here t is the step

    def __post_init__(self) -> None:
        if used := [name for name in names(self.duration) if name in (*self.rates, "t")]:
            raise InputError(f"it must be the same for every step, so it cannot use {used[0]}", place=DURATION)
        if self.duration.is_number and not self.duration.value > 0:
            raise InputError(f"it must be above 0, not {self.duration.value:g}", place=DURATION)
        changing = [state for state, rate in self.rates.items() if rate is not ZERO]
        for state, rate in self.rates.items():
            if find([rate, self.duration], "place"):
                hint = "put the draw in the pulse, under [model.equations], or use a noise"
                raise InputError("a derivative cannot draw individuals", place=f"{DERIVATIVES}.{state}", hint=hint)
            if jumps := jumps_in([rate], changing):
                cause = next(name for name in names(*jumps) if name in changing)
                raise InputError(
                    f"it can jump as {cause} changes, and the multipliers of such a flow would be wrong",
                    place=f"{DERIVATIVES}.{state}",
                    hint="use min, max or a steep smooth function, or test the state in the pulse. A jump in t is fine",
                )
            if timing := [name for name in names(*jumps_in([rate], ["t"])) if name in self.rates]:
                raise InputError(
                    f"it jumps at a time that depends on the state {timing[0]}, so the flow would have no multipliers",
                    place=f"{DERIVATIVES}.{state}",
                    hint="use a steep smooth function of t, or a ramp made with min and max",
                )

    @property
    def has_pulse(self) -> bool:
        return self.pulses != tuple(map(symbol, self.rates))

    def in_step(self, roots: Sequence[Node], share: Node = ONE) -> list[Node]:
        """With the time (step + share * FRACTION) * duration in place of t, which then stands for the step."""
        time = simplified("*", TIME + simplified("*", share, FRACTION), self.duration)
        return substitute(roots, {"t": time})

    def flow(
        self, observed: Sequence[Node] = (), share: Node = ONE, tolerance: Node = TOLERANCE, *, extremes: bool = False
    ) -> Node:
        """Over this share of the step. In the `observed` expressions, t is the time.

        Their lows and highs are accurate only with `extremes`, since each turn then costs dozens of substeps.
        """
        duration = self.duration if self.duration.is_number else formula("where(d >= 0, d, 0 / 0)", d=self.duration)
        rates = self.in_step(list(self.rates.values()), share)
        length = simplified("*", share, duration)
        slopes = {state: simplified("*", length, rate) for state, rate in zip(self.rates, rates, strict=True)}
        values = self.in_step(observed, share)
        changes = differentiate(values, slopes | {FRACTION.name: ONE}) if extremes else [ZERO] * len(values)
        return flow_of(slopes, tolerance, list(map(Observed, values, changes)))

    def reached(self, flow: Node) -> Mapping[str, Node]:
        """The states at the end of this flow, other than those that are constant during it."""
        rates = enumerate(self.rates.items())
        return {state: result("row", flow, index) for index, (state, rate) in rates if rate is not ZERO}
