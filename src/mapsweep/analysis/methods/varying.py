"""What the analyses that move one parameter over a range have in common."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np

from mapsweep.analysis.base import Analysis, Context, Options, Trial
from mapsweep.checks import checked_expression, checked_name, is_list, listed, shown, whole
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.functions import SPECIAL_FUNCTIONS
from mapsweep.expression.graph import walk
from mapsweep.model.model import Model, update_of

_MAX_RANGE_POINTS = 10_000


class Varying(Analysis):
    keys = ("parameter", "range", "points")
    usual_points: ClassVar[int]

    @classmethod
    def checked(cls, given: Options, where: str) -> Options:
        if "parameter" not in given:
            raise InputError(f'{where}.parameter: name the parameter that is to move, as in parameter = "r"')
        if not is_list(given.get("range")) or len(ends := list(given["range"])) != 2:
            found = f"not {shown(given['range'])}" if "range" in given else "as in range = [0.5, 4]"
            raise InputError(f"{where}.range: expected [low, high], {found}")
        points = whole(given.get("points", cls.usual_points), f"{where}.points", 0, _MAX_RANGE_POINTS)
        if points == 1 or (cls.usual_points and not points):
            raise InputError(f"{where}.points: a range takes at least 2, not {points}")
        return {
            "parameter": checked_name(given["parameter"], f"{where}.parameter"),
            "range": [checked_expression(end, f"{where}.range") for end in ends],
            "points": points,
        }

    @classmethod
    def expressions(cls, options: Options, model: Model) -> Iterable[tuple[str, str]]:
        return [(f"analysis.{cls.name}.range", text) for text in options["range"]]

    def __init__(self, options: Options, case: Context) -> None:
        super().__init__(options, case)
        self.parameter, self.points, where = options["parameter"], options["points"], f"analysis.{self.name}.parameter"
        acting = [name for name in case.behind(*update_of(case.problem.model)) if name in case.parameters]
        if self.parameter not in acting:
            hint = suggestion(self.parameter, acting) or f"; it depends on {listed(acting)}" * bool(acting)
            raise InputError(f"{where}: the model does not depend on a parameter {shown(self.parameter)}{hint}")
        if self.parameter in case.forced:
            raise InputError(
                f"{where}: {self.parameter!r} is forced, so it has no one value; give its level a name of its own, as"
                f' in {self.parameter} = {{ phases = ["2 * level", 0] }}, and move that'
            )
        nodes = walk([*case.problem.parameters.values(), *update_of(case.problem.model)])
        special = [node for node in nodes if node.op in SPECIAL_FUNCTIONS]
        if self.parameter in case.behind(*special):
            raise InputError(
                f"{where}: {self.parameter!r} is an argument of a truncated noise, or sets the chance of a comparison"
                " with a noise that is not uniform, and so cannot move. Put it on a grid"
            )

    def check(self, trial: Callable[..., Trial]) -> None:
        (low, high), varies, require = trial(*self.graphs)
        where = f"analysis.{self.name}.range"
        require(low, np.isfinite(low), f"{where}: the low end must be finite")
        require(
            high,
            np.isfinite(high) & (high >= low if varies else high > low),
            f"{where}: the high end must be finite, and above the low",
        )
