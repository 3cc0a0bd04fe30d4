"""Does forcing raise or lower the mean? Compare it with the mean of the same map without forcing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mapsweep.analysis.arrays import Results, in_groups, sign_codes, sign_of_total, total
from mapsweep.analysis.fate import Fates, find_fates
from mapsweep.analysis.fate.angles import shortest
from mapsweep.analysis.fate.population import population_of
from mapsweep.analysis.fate.records import SETTLED
from mapsweep.analysis.sets import Sets, forced_parameters
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch

_SIGNIFICANT = 4  # times the estimated error
_ROUNDING = 2e-14  # of a state's size


def analyse(sets: Sets) -> Results:
    options = sets.problem.analyses.response
    assert options is not None
    forced = _mean_and_error(sets.fates)
    if sets.problem.period == 1:
        unforced = forced
    elif options.baseline == "frozen":
        # An angle's means are averaged as turns from the forced one, so that the seam does not part them.
        moduli = sets.batch.moduli()
        phases = ((_nearest(mean, forced[0], moduli), error) for mean, error in _frozen(sets))
        unforced = total(map(np.array, phases)) / sets.problem.period
    else:
        unforced = _mean_and_error(find_fates(_averaged(sets, options.average), sets.initial, sets.problem))
    excess, tolerance = forced[0] - unforced[0], _SIGNIFICANT * (forced[1] + unforced[1])
    excess = shortest(excess, sets.batch.moduli())
    return {
        "baseline": unforced[0],
        "excess": excess,
        "response": sign_of_total(excess, tolerance, population_of(sets.problem.model, sets.batch)),
        "response_by_state": sign_codes(excess, tolerance),
    }


def _nearest(angle: Floats, to: Floats, moduli: Floats) -> Floats:
    return np.where(moduli != 0, to + shortest(angle - to, moduli), angle)


def _mean_and_error(fates: Fates) -> Floats:
    return np.where(fates.among(SETTLED), [fates.mean, (fates.mean_error + _ROUNDING) * fates.size], np.nan)


def _frozen(sets: Sets) -> Iterator[Floats]:
    """The mean and its error for the map held at each phase in turn."""
    batch = sets.batch
    for phases in in_groups(batch.period, sets.count, batch.size):
        held = Batch(batch.program, np.hstack([batch.at_phase(phase) for phase in phases]), period=1)
        fates = find_fates(held, np.tile(sets.initial, len(phases)), sets.problem)
        yield from np.split(_mean_and_error(fates), len(phases), axis=-1)


def _averaged(sets: Sets, chosen: tuple[str, ...] | None) -> Batch:
    """The batch with the chosen parameters held at their averages. Those defined from them follow."""
    problem = sets.problem
    forced = forced_parameters(problem)
    held = forced if chosen is None else forced.intersection(chosen)
    shape = (problem.period, sets.count)
    averages = {name: total(np.broadcast_to(sets.values[name], shape)) / problem.period for name in held}
    rest = replace(problem, parameters={name: node for name, node in problem.parameters.items() if name not in held})
    rest = replace(rest, period=problem.period if forced_parameters(rest) else 1)
    return sets.batch_with(Sets(rest, {**sets.inputs, **averages}, sets.samples).values, rest.period)
