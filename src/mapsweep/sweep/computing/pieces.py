"""The arrays and tallies of one region of a plan: draw its sets, analyse them, and derive the rest."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.registry import VARIABLES
from mapsweep.expression.evaluate import Floats
from mapsweep.expression.graph import number
from mapsweep.store.chunking import Region
from mapsweep.store.contents import Arrays, Piece, StoredArray
from mapsweep.sweep.computing.region_sets import RegionSets, results_of, sets_in
from mapsweep.sweep.planning.parameters import by_phase
from mapsweep.sweep.planning.plan import Plan
from mapsweep.sweep.planning.quantities import Quantity
from mapsweep.sweep.planning.set_space import REDRAWN


def compute(plan: Plan, region: Region) -> Piece:
    """`region` is a box in `plan.shape`, within one case."""
    sets = sets_in(plan, region)
    case, count = sets.case, len(sets.samples)
    stored = {array.source for array in plan.arrays.values() if array.role == "derived"}
    needs = [each for name, each in case.derived.items() if name in stored or name in plan.conditions] + case.tallied
    wanted = dict.fromkeys([*plan.wanted, *(each for quantity in needs for each in quantity.results)])
    results = results_of(case, sets.inputs, sets.samples, wanted)
    derived = {
        name: case.derived[name].values(case.problem, sets.inputs, results, count)
        for name in {*stored, *plan.conditions}
    }
    flags = [name for name in plan.wanted if VARIABLES[name].flag_meanings and VARIABLES[name].is_counted]
    tallies = {name: _flag_counts(results[name], plan.tallies[name].shape) for name in flags}
    for name in (name for name in plan.wanted if VARIABLES[name].is_summed):
        tallies[name] = np.array([results[name].sum(dtype=np.int64), np.count_nonzero(results[name])])
    for name in plan.conditions:
        true, false = (np.count_nonzero(derived[name] == value) for value in (1, 0))
        tallies[name] = np.array([false, true, count - true - false])
    for analysis in case.study.analyses:
        if analysis.tally_labels() and (quantities := case.studied[analysis.name]):
            tallies[analysis.name] = analysis.tally(partial(_redrawn, plan, sets, results, quantities))
    return Piece(arrays_of(plan, region, sets, results, derived), tallies)


def arrays_of(plan: Plan, region: Region, sets: RegionSets, results: Arrays, derived: Arrays) -> Arrays:
    extent = dict(zip(plan.dims, (1,) * bool(plan.cases) + sets.shape, strict=True))
    arrays = {}
    for name, array in plan.arrays.items():
        shape = tuple(extent.get(dim, size) for dim, size in zip(array.dims, array.shape, strict=True))
        if array.role == "parameter":
            arrays[name] = _parameter(plan, sets, array, shape)
        elif array.role == "label":
            arrays[name] = plan.table[array.source][region[-1]]
        else:
            arrays[name] = (results if array.role == "result" else derived)[array.source].reshape(shape)
    return arrays


def _redrawn(
    plan: Plan, sets: RegionSets, results: Arrays, quantities: list[Quantity], names: Collection[str]
) -> list[Floats]:
    """The quantities when the named draws are made afresh."""
    case, inputs = sets.case, sets.inputs
    if keys := [key for key in inputs if case.inputs[key].whole in names]:
        inputs = inputs | {key: plan.sets.draws(case, key, sets.samples, REDRAWN) for key in keys}
        results = results_of(
            case, inputs, sets.samples, dict.fromkeys(name for each in quantities for name in each.results)
        )
    return [quantity.values(case.problem, inputs, results, len(sets.samples)) for quantity in quantities]


def _parameter(plan: Plan, sets: RegionSets, array: StoredArray, shape: tuple[int, ...]) -> Floats:
    case, family = sets.case, sets.case.family(array.source)
    singles = list(family.members) if family else [array.source]
    if case.nodes.keys().isdisjoint(singles):
        return np.full(shape, math.nan)
    own = zip(plan.dims[bool(plan.cases) :], sets.shape, strict=True)
    extent = [size if dim in array.dims else 1 for dim, size in own]
    phases = math.prod(shape) // math.prod(extent) // len(singles)
    roots = [case.nodes.get(name, number(math.nan)) for name in singles]
    columns = [
        np.broadcast_to(
            values[..., np.arange(phases) % values.shape[-1]] if name in case.forced else values[..., :1],
            (*extent, phases),
        )
        for name, values in zip(singles, by_phase(case.problem, roots, sets.compact), strict=True)
    ]
    return (np.stack(columns, axis=-2) if family else columns[0]).reshape(shape)


def _flag_counts(codes: NDArray[np.uint8], shape: tuple[int, ...]) -> NDArray[np.int64]:
    columns = codes.reshape(len(codes), math.prod(shape[:-1])).T
    return np.array([np.bincount(column, minlength=shape[-1]) for column in columns]).reshape(shape)
