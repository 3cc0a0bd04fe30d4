"""Compute the wanted variables for many sets, a slice at a time so that memory stays bounded."""

from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis import attractor, equilibrium, orbit, response, signature, spectrum, starts
from mapsweep.analysis.arrays import Results, most_sets
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.sets import Sets, program_for
from mapsweep.analysis.variables import VARIABLES, coordinates
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import loop_for

_ANALYSES: dict[str | None, Callable[[Sets], Results]] = {
    None: attractor.analyse,
    "orbit": orbit.analyse,
    "response": response.analyse,
    "signature": signature.analyse,
    "equilibrium": equilibrium.analyse,
    "spectrum": spectrum.analyse,
    "starts": starts.analyse,
}
_ON_THEIR_OWN = {
    "leading_multiplier": attractor.analyse_leading_multiplier,
    "persistence": attractor.analyse_persistence,
    "origin_multiplier": equilibrium.analyse_origin,
}


def analyse(
    problem: Problem, inputs: Mapping[str, Floats], samples: NDArray[np.int64], wanted: Collection[str]
) -> Results:
    """Each wanted variable, as (set, *its own dimensions).

    `inputs` has a value for each set of each of the problem's inputs. `samples` has each set's sample index.
    """
    count = len(samples)
    slices = max(-(-count // _slice_size(problem)), 1)
    edges = [count * index // slices for index in range(slices + 1)]
    parts = [
        _analyse_slice(Sets(problem, {name: inputs[name][a:b] for name in inputs}, samples[a:b]), wanted)
        for a, b in pairwise(edges)
    ]
    joined = (
        {name: np.concatenate([part[name] for part in parts], axis=-1) for name in wanted} if slices > 1 else parts[0]
    )
    return {name: np.moveaxis(joined[name].astype(VARIABLES[name].dtype, copy=False), -1, 0) for name in wanted}


def prepare(problem: Problem) -> None:
    """Compile the loops that nearly every run needs. The rest are compiled when first called."""
    for name in ("stepping.advance", "stepping.scan", "cycles.polish"):
        loop_for(name, program_for(problem)).load()


def _slice_size(problem: Problem) -> int:
    size = len(problem.model.states)
    points = len(coordinates(problem).get("point", ()))
    points += 4 * problem.period * bool(problem.analyses.signature)
    points += 6 * problem.analyses.starts.count if problem.analyses.starts else 0
    return most_sets(size, 2 * program_for(problem).rows(problem.period) + size * points)


def _analyse_slice(sets: Sets, wanted: Collection[str]) -> Results:
    """The results with the sets last."""
    results: Results = {}
    with np.errstate(all="ignore"):
        for name in wanted:
            if name not in results:
                results |= (_ON_THEIR_OWN.get(name) or _ANALYSES[VARIABLES[name].analysis])(sets)
    return results
