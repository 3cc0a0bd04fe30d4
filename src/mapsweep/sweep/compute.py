"""The arrays and tallies of one region of a plan: draw its sets, analyse them, and derive the rest."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.variables import VARIABLES
from mapsweep.expression.evaluate import Floats
from mapsweep.sweep import sensitivity
from mapsweep.sweep.cases import Case
from mapsweep.sweep.domains import outside
from mapsweep.sweep.parameters import by_phase
from mapsweep.sweep.plan import Plan, StoredArray
from mapsweep.sweep.sampling.samplers import Indices

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Chunk:
    arrays: Arrays  # each with the region's extent along those of its dims that are the sets' own; maybe a view
    tallies: Arrays


@dataclass(frozen=True)
class RegionSets:
    """A region's sets, in C order."""

    case: Case
    shape: tuple[int, ...]  # without the case
    compact: dict[str, Floats]  # the inputs, each with length 1 along the dimensions on which it does not depend
    inputs: dict[str, Floats]  # as `analyse` takes them
    samples: Indices


def batch_of(plan: Plan, region: tuple[slice, ...]) -> RegionSets:
    spans = [range(*part.indices(size)) for part, size in zip(region, plan.shape, strict=True)]
    (number,) = spans.pop(0) if plan.cases else (0,)
    case, shape = plan.details[number], tuple(map(len, spans))
    position = np.ix_(*(np.arange(span.start, span.stop) for span in spans))
    compact = plan.sets.inputs(case, position)

    def flat(values: NDArray[Any]) -> NDArray[Any]:
        return (values if values.shape == shape else np.broadcast_to(values, shape).copy()).reshape(-1)

    samples = flat(position[-1]) if plan.sets.samples else np.zeros(math.prod(shape), np.int64)
    return RegionSets(case, shape, compact, {key: flat(values) for key, values in compact.items()}, samples)


def results_of(case: Case, inputs: Mapping[str, Floats], samples: Indices, wanted: Collection[str]) -> Arrays:
    """What `analyse` gives, except that a set outside the model's domains is `invalid` and has no other results."""
    from mapsweep.analysis.analyse import analyse

    results = analyse(case.problem, inputs, samples, wanted) if wanted else {}
    if (refused := outside(case, inputs, len(samples))).any():
        for name, values in results.items():
            words = VARIABLES[name].flag_meanings
            code = next((words.index(word) for word in ("invalid", "undefined", "undecided") if word in words), 0)
            results[name] = values.copy()
            results[name][refused] = math.nan if values.dtype.kind == "f" else code
    return results


def compute(plan: Plan, region: tuple[slice, ...]) -> Chunk:
    """`region` is a box in `plan.shape`, within one case."""
    batch = batch_of(plan, region)
    case, count = batch.case, len(batch.samples)
    results = results_of(case, batch.inputs, batch.samples, plan.wanted)
    stored = {array.source for array in plan.arrays.values() if array.role == "derived"}
    derived = {
        name: case.derived[name].values(case.problem, batch.inputs, results, count)
        for name in {*stored, *plan.conditions}
    }

    extent = dict(zip(plan.dims, (1,) * bool(plan.cases) + batch.shape, strict=True))
    arrays = {}
    for name, array in plan.arrays.items():
        shape = tuple(extent.get(dim, size) for dim, size in zip(array.dims, array.shape, strict=True))
        if array.role == "parameter":
            arrays[name] = _parameter(plan, batch, array, shape)
        elif array.role == "label":
            arrays[name] = plan.table[array.source][region[-1]]
        else:
            arrays[name] = (results if array.role == "result" else derived)[array.source].reshape(shape)

    tallies = {name: _flag_counts(results[name], plan.tallies[name].shape) for name in results if VARIABLES[name].flags}
    for name in plan.conditions:
        true, false = (np.count_nonzero(derived[name] == value) for value in (1, 0))
        tallies[name] = np.array([false, true, count - true - false])
    if case.studied:
        factors = plan.description["analysis"]["sensitivity"]["parameters"]
        tallies[sensitivity.TALLY] = sensitivity.tally(
            case, plan.sets, factors, batch.inputs, batch.samples, results, results_of
        )
    return Chunk(arrays, tallies)


def _parameter(plan: Plan, batch: RegionSets, array: StoredArray, shape: tuple[int, ...]) -> Floats:
    if array.source not in batch.case.nodes:
        return np.full(shape, math.nan)
    (values,) = by_phase(batch.case.problem, [batch.case.nodes[array.source]], batch.compact)
    phases = shape[-1] if array.dims and array.dims[-1] not in plan.dims else 1
    if array.source not in batch.case.forced:
        values = values[..., :1]
    elif values.shape[-1] != phases:
        values = values[..., np.arange(phases) % values.shape[-1]]
    own = zip(plan.dims[bool(plan.cases) :], batch.shape, strict=True)
    return np.broadcast_to(values, (*(size if dim in array.dims else 1 for dim, size in own), phases)).reshape(shape)


def _flag_counts(codes: NDArray[np.uint8], shape: tuple[int, ...]) -> NDArray[np.int64]:
    columns = codes.reshape(len(codes), math.prod(shape[:-1])).T
    return np.array([np.bincount(column, minlength=shape[-1]) for column in columns]).reshape(shape)
