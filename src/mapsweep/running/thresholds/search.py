"""A threshold's question, put to a sweep: which parameter is freed, within what bracket, and to zero what."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.variables import VARIABLES
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.tokens import normalise_name
from mapsweep.running.thresholds.crossing import Crossing, Functions, crossings
from mapsweep.store.chunking import Region
from mapsweep.sweep.cases import Case
from mapsweep.sweep.checks import is_list, real, shown
from mapsweep.sweep.compute import batch_of, results_of
from mapsweep.sweep.entries import check_range
from mapsweep.sweep.plan import Plan, plan_of, restore
from mapsweep.sweep.quantities import Quantity, Scope
from mapsweep.sweep.sampling.samplers import Sampler

# These analyses solve for an equilibrium, and take from the orbit only a place to begin.
_SOLVED = ("equilibrium", "signature")
_STEPS_TO_BEGIN = 500
_PERIODS_TO_BEGIN = 16


@dataclass(frozen=True)
class Search:
    plan: Plan  # in which the parameter is a grid axis, of the bracket's two ends
    sampler: Sampler  # the sweep's own, so that the other draws stay what they were
    parameter: str
    bracket: tuple[float, float]
    expression: str

    @property
    def axis(self) -> int:
        """The place of the parameter among the plan's dimensions."""
        return self.plan.dims.index(self.parameter)

    @property
    def whole(self) -> Region:
        """Every set, once."""
        return tuple(slice(0, 1 if axis == self.axis else size) for axis, size in enumerate(self.plan.shape))

    @property
    def drawing(self) -> Plan:
        return replace(self.plan, sets=replace(self.plan.sets, sampler=self.sampler))

    def quantity(self, case: Case, expression: str | None = None) -> Quantity:
        scope = Scope(case.problem, case.draft.sections["derived"], list(case.inputs))
        return scope.quantity(expression or self.expression, "expression")

    def functions(self, region: Region, expression: str | None = None) -> tuple[Functions, int, bool]:
        """The expression of each of the region's sets, their number, and whether it is a condition (+1 or -1)."""
        batch = batch_of(self.drawing, region)
        case, quantity = batch.case, self.quantity(batch.case, expression)
        is_solved = all(VARIABLES[name].analysis in _SOLVED for name in quantity.results)
        (key,) = (key for key, each in case.inputs.items() if each.name == self.parameter)

        def values_in(case: Case, points: Floats, which: NDArray[np.intp]) -> Floats:
            inputs = {name: column[which] for name, column in batch.inputs.items()} | {key: points}
            results = results_of(case, inputs, batch.samples[which], quantity.results)
            return np.array(quantity.values(case.problem, inputs, results, len(which)))

        def values(points: Floats, which: NDArray[np.intp]) -> Floats:
            found = values_in(_with_short_orbits(case) if is_solved else case, points, which)
            if is_solved and (missed := np.isnan(found)).any():
                found[missed] = values_in(case, points[missed], which[missed])
            return 2 * found - 1 if quantity.is_condition else found

        return values, len(batch.samples), quantity.is_condition

    def run(self, region: Region) -> tuple[Floats, NDArray[np.uint8]]:
        functions, count, is_condition = self.functions(region)
        points, kinds = crossings(functions, count, *self.bracket, continuous=not is_condition)
        missed = np.flatnonzero(kinds == Crossing.NO_SIGN_CHANGE)
        if len(missed) and not is_condition and "equilibrium_multiplier" in self.quantity(self.plan.details[0]).results:
            touches, found = crossings(self._across_branches(region, functions, missed), len(missed), *self.bracket)
            points[missed], kinds[missed[found == Crossing.FOUND]] = touches, Crossing.FOUND
        return points, kinds

    def _across_branches(self, region: Region, functions: Functions, sets: NDArray[np.intp]) -> Functions:
        """Where a state appears, two branches cross and trade their stability. The equilibrium that is found passes
        from one to the other, so its multiplier touches 1 and turns back. With the sign turned too, it crosses."""
        states = self.plan.problems[0].model.states
        present, _, _ = self.functions(region, " + ".join(f"where(equilibrium_{name} != 0, 1, 0)" for name in states))
        at_first = present(np.full(len(sets), self.bracket[0]), sets)
        return lambda points, which: (
            functions(points, sets[which]) * np.where(present(points, sets[which]) == at_first[which], 1, -1)
        )


def _with_short_orbits(case: Case) -> Case:
    """A search closes in on a bifurcation, where every orbit would use all its steps and stay undecided."""
    problem = case.problem
    steps = min(problem.settings.max_steps, max(_STEPS_TO_BEGIN, _PERIODS_TO_BEGIN * problem.period))
    return replace(case, problem=replace(problem, settings=replace(problem.settings, max_steps=steps)))


def search_of(plan: Plan, parameter: Any, bracket: Any, expression: Any) -> Search:
    """Every mistake surfaces here, before anything is compiled."""
    parameter, bracket = _checked_parameter(plan, parameter), checked_bracket(bracket)
    if not isinstance(expression, str):
        raise InputError(f'expression: expected text such as "origin_multiplier - 1", not {shown(expression)}')
    description = deepcopy(plan.description)
    is_start = parameter not in _parameters(plan)
    part, key = ("initial", parameter.removeprefix("initial_")) if is_start else ("parameters", parameter)
    for change in description.get("cases", {}).values():
        change.get(part, {}).pop(key, None)
    description.setdefault(part, {})[key] = {"values": list(bracket)}
    description["output"] = {"variables": []}
    description.get("analysis", {}).pop("sensitivity", None)
    if parameter in plan.table:
        raise InputError(f"parameter: {parameter!r} is a column of the table; take it out, and give it any constant")
    search = Search(plan_of(restore(description, plan.table)), plan.sets.sampler, parameter, bracket, expression)
    for case in search.plan.details:
        search.quantity(case)
    return search


def checked_bracket(bracket: Any) -> tuple[float, float]:
    if not is_list(bracket) or len(ends := list(bracket)) != 2:
        raise InputError(f"bracket: expected its low and high ends, as in (1, 10), not {shown(bracket)}")
    low, high = (real(end, "bracket") for end in ends)
    check_range(low, high, "bracket")
    return low, high


def _parameters(plan: Plan) -> set[str]:
    return {name for case in plan.details for name, node in case.nodes.items() if node.name == name}


def _checked_parameter(plan: Plan, parameter: Any) -> str:
    name = normalise_name(parameter) if isinstance(parameter, str) else ""
    known = {each for case in plan.details for each in case.nodes}
    if name not in known:
        hint = f"; its start is initial_{name}" * (f"initial_{name}" in known) or suggestion(name, known)
        raise InputError(f"parameter: the sweep has no parameter {shown(parameter)}{hint}")
    if any(name in case.forced for case in plan.details):
        raise InputError(
            f"parameter: {name!r} is forced, so it has no one value; give its level a name of its own, as in "
            f'{name} = {{ phases = ["2 * level", 0] }}, and search for that'
        )
    return name
