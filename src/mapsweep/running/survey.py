"""The work of `run`: the fate of every set of a plan, and its analyses."""

from typing import Any

from mapsweep.running.work import Work
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Arrays, Piece
from mapsweep.sweep.computing.pieces import compute
from mapsweep.sweep.planning.plan import Plan
from mapsweep.sweep.planning.resolve import restore

_USUAL_INPUTS = 32  # for which any batch has room


class Survey(Work):
    def __init__(self, plan: Plan) -> None:
        self.contents = self.plan = plan
        self.cost = max(case.study.cost for case in plan.details)
        self.bytes_held = 8 * max(plan.details[0].study.doubles_held, len(plan.details[0].inputs) - _USUAL_INPUTS)

    @classmethod
    def restored(cls, description: dict[str, Any], table: Arrays) -> Work:
        return cls(restore(description, table))

    def prepare(self) -> None:
        for case in self.plan.details:
            case.study.prepare()

    def compute(self, region: Region) -> Piece:
        return compute(self.plan, region)
