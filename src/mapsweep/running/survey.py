"""The work of `run`: the fate of every set of a plan, and its analyses."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from mapsweep.running.scheduling.job import join
from mapsweep.running.work import Work
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Arrays, Piece
from mapsweep.sweep.computing.pieces import compute
from mapsweep.sweep.computing.region_sets import parts_of
from mapsweep.sweep.plan.plan import Plan
from mapsweep.sweep.plan.resolve import restore

_USUAL_INPUTS = 32  # A batch of any size has room for this many parameters and starts of each set.


class Survey(Work):
    def __init__(self, plan: Plan) -> None:
        self.contents = self.plan = plan
        self.spec = plan.spec  # the sweep that a store of this work holds
        self.cost = max(case.study.cost for case in plan.details)
        self.paths = plan.details[0].study.paths
        largest = max(plan.details, key=lambda case: len(case.problem.model.states))
        self.bytes_held = 8 * max(largest.study.doubles_held, len(largest.inputs) - _USUAL_INPUTS)
        self.can_grow = "sample" in plan.dims and not plan.spec.table and plan.spec.sampler != "latin-hypercube"
        self.is_screened = plan.spec.accept is not None

    @classmethod
    def restored(cls, description: Mapping[str, object], table: Arrays) -> "Survey":
        """From the description and the table of its contents."""
        return cls(restore(description, table))

    def __reduce__(self) -> tuple[Callable[..., "Survey"], tuple[object, ...]]:
        # Graphs are compared by identity, so another process builds them again and does not copy them.
        return self.restored, (self.contents.description, self.contents.table)

    def prepare(self) -> None:
        for case in self.plan.details:
            case.study.prepare()

    def parameters(self, region: Region, names: Collection[str]) -> Piece:
        # Only results tell which sets are rejected, and so have no parameters. Thresholds have regions of their own.
        # A store of maps that gains a flow as a case gains the result integration_error too, which must be computed.
        if self.is_screened or self.spec.question or any(self.plan.arrays[name].role == "result" for name in names):
            return self.compute(region)
        arrays = {name: self.plan.arrays[name] for name in names}
        return Survey(replace(self.plan, arrays=arrays, wanted=(), conditions=(), flags={}, tallies={})).compute(region)

    def compute(self, region: Region) -> Piece:
        if len(parts := parts_of(self.plan, region)) == 1:
            return compute(self.plan, region)
        return join(self.plan, region, ((part, compute(self.plan, part)) for part in parts))
