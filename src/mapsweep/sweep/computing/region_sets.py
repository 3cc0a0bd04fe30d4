"""The sets of one region of a plan, and their results."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.methods.fit import Fit
from mapsweep.analysis.registry import VARIABLES
from mapsweep.analysis.sources import Wanted
from mapsweep.expression.evaluate import Floats
from mapsweep.store.chunking import Region, boxes, extents, fit
from mapsweep.sweep.plan.cases import Case, size_at
from mapsweep.sweep.plan.domains import outside
from mapsweep.sweep.plan.plan import Plan
from mapsweep.sweep.plan.selection import CASE, GRID
from mapsweep.sweep.sampling.samplers import Indices

_NO_RESULT = ("invalid", "domain_error", "undefined", "undecided")  # a flag takes the first of these that it has
_SCREENED_AT_ONCE = 2**16  # so that their arrays stay in the CPU's cache

Scalar = TypeVar("Scalar", bound=np.generic)
ResultArrays = dict[Any, NDArray[Any]]  # by the name of a variable, or by a `Measure`: each as (set, *inner dimensions)


@dataclass(frozen=True)
class RegionSets:
    """A region's sets, in C order."""

    case: Case
    shape: tuple[int, ...]  # without the case
    compact: dict[str, Floats]  # the inputs, each with length 1 along the dimensions on which it does not depend
    inputs: dict[str, Floats]  # the same with one value for each set, as `Study.results` takes them
    samples: Indices  # the index at which each set's random numbers are drawn


def parts_of(plan: Plan, region: Region) -> list[Region]:
    """The region, cut into boxes whose sets all have one case and one size."""
    cuts = [[span] for span in region]
    for axis, key in enumerate(plan.sets.axes, start=bool(plan.cases)):
        if key in plan.size_axes:
            cuts[axis] = [slice(at, at + 1) for at in range(*region[axis].indices(plan.shape[axis]))]
    # A follow-up has its cases and sizes along its samples.
    if columns := [plan.table[key] for key in (CASE, *(GRID + key for key in plan.size_axes)) if key in plan.table]:
        rows = region[-1]
        changes = rows.start + 1 + np.flatnonzero(np.diff([column[rows] for column in columns]).any(axis=0))
        cuts[-1] = [slice(*ends) for ends in pairwise([rows.start, *changes.tolist(), rows.stop])]
    return list(product(*cuts))


def cases_at(plan: Plan, numbers: Indices, position: Sequence[Indices]) -> Iterator[tuple[Indices, Case]]:
    """Sort some sets by case and size: the rows of those that have each. `numbers` has the case of each set.

    `position` has an array of indices for each dimension other than the case.
    """
    axes, along = plan.sets.axes, dict(zip(plan.sets.axes, position, strict=False))
    point = {
        key: axes[key][along[key]] if key in axes else plan.table[GRID + key][position[-1]] for key in plan.size_axes
    }
    kinds = np.column_stack([numbers, *point.values()])
    order = np.lexsort(kinds.T[::-1])  # `np.unique` along an axis would take twenty times as long.
    firsts = np.flatnonzero(np.diff(kinds[order], axis=0, prepend=np.nan).any(axis=1))
    for rows in np.split(order, firsts)[1:]:
        number, *values = kinds[rows[0]].tolist()
        yield rows, size_at(plan.by_case[int(number)], dict(zip(point, values, strict=True)))


def sets_in(plan: Plan, region: Region) -> RegionSets:
    """The region must lie within one of those that `parts_of` gives."""
    spans = [range(*part.indices(size)) for part, size in zip(region, plan.shape, strict=True)]
    (number,) = spans.pop(0) if plan.cases else (0,)
    if CASE in plan.table:
        number = int(plan.table[CASE][spans[-1].start])
    ((_, case),) = cases_at(plan, np.array([number]), [np.array([span.start]) for span in spans])
    shape = tuple(map(len, spans))
    position = np.ix_(*(np.arange(span.start, span.stop) for span in spans))
    compact = plan.sets.inputs(case, position)

    def flat(values: NDArray[Scalar]) -> NDArray[Scalar]:
        return (values if values.shape == shape else np.broadcast_to(values, shape).copy()).reshape(-1)

    samples = flat(plan.sets.draw_of(position[-1])) if plan.sets.samples else np.zeros(math.prod(shape), np.int64)
    return RegionSets(case, shape, compact, {key: flat(values) for key, values in compact.items()}, samples)


def screened(plan: Plan, region: Region) -> tuple[Indices, RegionSets, ResultArrays]:
    """The sets that the sweep accepts: their places in the region, themselves, and the results that it took to tell."""
    parts, first = [], 0
    for box in boxes(region, fit(extents(region), _SCREENED_AT_ONCE)):
        sets = sets_in(plan, box)
        case, accept, tried = sets.case, sets.case.accept, _promising(sets)
        assert accept
        inputs, samples = {key: values[tried] for key, values in sets.inputs.items()}, sets.samples[tried]
        results = results_of(case, inputs, samples, accept.results)
        passed = np.flatnonzero(accept.values(case.problem, inputs, results, len(samples)) == 1)
        places = np.arange(first, first + len(sets.samples))[tried]
        parts.append([each[passed] for each in (places, samples, *inputs.values(), *results.values())])
        first += len(sets.samples)
    places, samples, *columns = map(np.concatenate, zip(*parts, strict=True))
    inputs = dict(zip(inputs, columns[: len(inputs)], strict=True))
    results = dict(zip(results, columns[len(inputs) :], strict=True))
    return places, RegionSets(case, (len(places),), inputs, inputs, samples), results


def _promising(sets: RegionSets) -> Indices | slice:
    """The sets whose likelihood is worth summing to the end, since it may yet reach the floor that `accept` sets."""
    case, fitted = sets.case, sets.case.study.find(Fit)
    if not fitted or case.floor == -math.inf:
        return slice(None)
    slices = case.study.slices(sets.inputs, sets.samples)
    return np.flatnonzero(np.concatenate([fitted.may_reach(each, case.floor) for each in slices]))


def results_of(case: Case, inputs: Mapping[str, Floats], samples: Indices, wanted: Collection[Wanted]) -> ResultArrays:
    """What the study gives, except that a set outside the model's domains is `invalid` and has no other results."""
    results = case.study.results(inputs, samples, wanted) if wanted else {}
    if (refused := outside(case, inputs, len(samples))).any():
        for name, values in results.items():
            words = VARIABLES[name].flag_meanings if isinstance(name, str) else []
            code = next((words.index(word) for word in _NO_RESULT if word in words), 0)
            results[name] = values.copy()
            results[name][refused] = math.nan if values.dtype.kind == "f" else code
    return results
