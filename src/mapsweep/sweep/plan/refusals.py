"""Refuse a sweep that can be run, but most likely does not mean what its user does.

These checks are for new input. The sweep in a store keeps the meaning that it had, so restoring it makes none of them.
"""

from collections.abc import Iterator

from mapsweep.analysis.fitting.options import FitOptions
from mapsweep.errors import InputError
from mapsweep.expression.graph import Node, expand, names, rebuild, substitute, symbol
from mapsweep.expression.remainders import remainder_refusals
from mapsweep.model.model import derivatives_of, lag_errors, scalars_of, stepwise_equations
from mapsweep.model.timing import SETS_TRIED, as_written, derivative_timing_errors, timing_errors
from mapsweep.sweep.plan.cases import Case
from mapsweep.sweep.plan.domains import range_refusals
from mapsweep.sweep.plan.drafts import naming_case
from mapsweep.sweep.plan.noises import identical_paths
from mapsweep.sweep.plan.plan import Plan
from mapsweep.sweep.quantities.parameters import by_phase, dependents
from mapsweep.sweep.spec.conditions import parse_with_words
from mapsweep.sweep.spec.parse import MOVE_UP
from mapsweep.sweep.spec.sweep_spec import texts_in


def refuse_unmeant(plan: Plan, earlier: Plan | None) -> None:
    """If the plan is a change to an earlier one, such as a store's, only what the change brought in is refused."""
    refusals = list(_refusals(plan))
    already_there = set(map(str, _refusals(earlier))) if refusals and earlier else set()
    if new := [error for error in refusals if str(error) not in already_there]:
        raise new[0]


def _refusals(plan: Plan) -> Iterator[InputError]:
    spec = plan.spec
    for where, text in spec.texts():
        yield from remainder_refusals(text, where)
    if spec.analyses.find(FitOptions) and "accept" in spec.shared.derived and spec.accept is None:
        cause = f"here it would reject no set. To reject those that fail it, {MOVE_UP}; or else rename it"
        yield InputError(cause, place="derived.accept")
    for case in plan.details:
        faults = [
            *range_refusals(case, plan.sets),
            *lag_errors(case.draft.model),
            *_of_time(case, plan),
        ]
        faults += [fault for analysis in case.study.analyses for fault in analysis.refusals]
        faults += _earlier_results(case, plan)
        yield from (naming_case(fault, case.draft.spec) for fault in faults)
    yield from identical_paths([case.study for case in plan.details])


def _earlier_results(case: Case, plan: Plan) -> Iterator[InputError]:
    """In an export, a column such as `frequency` holds the earlier run's result, which would hide the new run's."""
    for name in (each.column for each in case.inputs.values() if each.column in case.study.variables):
        if "outcome" in plan.table and name not in case.draft.uses(plan.spec.analyses):
            cause = "beside `outcome`, this seems to be an earlier run's result, which expressions would take for data"
            hint = "remove the column to use the new run's result, or else rename it"
            yield InputError(cause, place=f"table, column {name}", hint=hint)


def _of_time(case: Case, plan: Plan) -> Iterator[InputError]:
    """The uses of t that give another model than was written, because t returns to 0 after the period."""
    problem, draft = case.problem, case.draft
    period = draft.model.period or problem.period  # Without model.period, only mean(...) and the like can use t.
    forcing = {}
    for name, node in problem.parameters.items():
        if name in case.forced and name not in problem.noises:
            forcing[name] = (
                draft.place("parameters", name),
                node if period == problem.period else as_written(node, period),
            )
    others = [(where, node) for where, node in _expressions(case, plan) if {"t", *forcing}.intersection(names(node))]
    derivatives = derivatives_of(draft.model) if draft.model.derivatives else None
    of_flow = [derivatives.duration, *derivatives.rates.values()] if derivatives else []
    if not (forcing or others or "t" in names(*of_flow)):
        return
    # The checks need the values, at some sets, of those parameters that are the same at every step.
    changing = dependents(problem.parameters, ["t", *problem.noises])
    used = names(*(node for _, node in (*forcing.values(), *others)), *of_flow)
    constants = [symbol(name) for name in used if name in case.nodes and name not in changing]
    inputs = plan.sets.inputs(case, plan.sets.spread(SETS_TRIED), case.sources(*constants))
    values = {node.name: each for node, each in zip(constants, by_phase(problem, constants, inputs), strict=True)}
    by_case = [name for other in plan.details for name in other.draft.spec.change.parameters]
    varied = dependents(problem.parameters, by_case)
    yield from timing_errors(period, forcing, others, values, varied)
    if derivatives:
        yield from derivative_timing_errors(derivatives, period, values, varied)


def _expressions(case: Case, plan: Plan) -> Iterator[tuple[str, Node]]:
    """The place and the graph of each expression, other than the parameters', that is computed at every step."""
    draft, model = case.draft, case.draft.model
    yield from stepwise_equations(model)
    for name in case.problem.noises:
        for where, text in texts_in(draft.parameters[name].as_json(), draft.place("parameters", name)):
            yield where, parse_with_words(text, where)
    by_place = {f"derived.{name}": [quantity] for name, quantity in case.derived.items()}
    by_place |= {f"analysis.{name}": studied for name, studied in case.studied.items()}
    for where, quantities in by_place.items():
        for measure in (result for each in quantities for result in each.results if not isinstance(result, str)):
            if model.derivatives and measure.kind != "first":  # Its t is the time, and not the step.
                continue
            yield where, as_written(measure.node, model.period) if model.period else measure.node
    if (fit := plan.spec.analyses.find(FitOptions)) and model.period:  # Without a period, t is a column of the data.
        terms = expand(scalars_of(model).terms, "model.terms")
        for where, text in texts_in(fit.observed, "analysis.fit.observed"):
            (node,) = rebuild([parse_with_words(text, where)], _with_entries_unknown)
            yield where, substitute([node], terms)[0]


def _with_entries_unknown(_: Node, node: Node) -> Node:
    """An indexed entry or a sum cannot be evaluated before it is written out, so it counts as any state does."""
    return symbol("...") if node.op in ("entry", "sum") else node
