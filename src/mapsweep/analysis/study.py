"""The analyses of one case. They are computed a slice of the sets at a time, so that memory stays bounded."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mapsweep.analysis.base import Analysis, Context, Labels, Variable
from mapsweep.analysis.dynamics.measures import measured
from mapsweep.analysis.methods.attractor import Attractor
from mapsweep.analysis.methods.sensitivity import Sensitivity
from mapsweep.analysis.methods.viability import Viability
from mapsweep.analysis.numerics.arrays import Array, Floats, most_sets
from mapsweep.analysis.options import Analyses, Options
from mapsweep.analysis.problem import Problem
from mapsweep.analysis.problem_sets import ProblemSets, program_for
from mapsweep.analysis.registry import ANALYSES, VARIABLES
from mapsweep.analysis.sources import Measure, Wanted
from mapsweep.kernel.batch import loop_for
from mapsweep.kernel.interruption import telling_share

AnalysisT = TypeVar("AnalysisT", bound=Analysis[Any])

_COST_OF_A_FLOW = 500  # for its substeps and their stages


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, and taking it again can be a quarter of a run. Once it has seen
    a large block freed, it keeps up to twice as much."""
    np.empty(31 * 2**20, np.uint8)


def with_completed_options(cases: Sequence[Context]) -> list[Context]:
    """The cases, with those defaults in the analyses' options that depend on the models of all the cases."""
    analyses = Analyses({name: ANALYSES[name].completed(each, cases) for name, each in cases[0].analyses.items()})
    return [replace(case, analyses=analyses) for case in cases]


@dataclass(frozen=True, eq=False)
class Study:
    """`analyses` has `Attractor`, and then those that the sweep has switched on."""

    problem: Problem
    analyses: tuple[Analysis[Options], ...]

    @classmethod
    def of(cls, case: Context) -> "Study":
        chosen = [kind(case.analyses[name], case) for name, kind in ANALYSES.items() if name in case.analyses]
        return cls(case.problem, (Attractor(Options(), case), *chosen))

    def find(self, kind: type[AnalysisT]) -> AnalysisT | None:
        return next((analysis for analysis in self.analyses if isinstance(analysis, kind)), None)

    @property
    def context(self) -> Context:
        return self.analyses[0].case

    @property
    def variables(self) -> dict[str, Variable]:
        """Those that the analyses offer, given their options."""
        tables = [f"[analysis.{name}]" for name in self.context.analyses]
        if self.problem.model.derivatives:
            tables.append("[model.derivatives]")
        return {
            each.name: each
            for analysis in self.analyses
            for each in analysis.variables
            if not each.needs or each.needs in tables or getattr(analysis.options, each.needs, None)
        }

    @property
    def labels(self) -> Labels:
        """Along each dimension that the variables add to a set's own."""
        return {dim: labels for analysis in self.analyses for dim, labels in analysis.labels.items()}

    @property
    def paths(self) -> int:
        """The vector lanes that one set can fill."""
        return viability.options.replicates if (viability := self.find(Viability)) else 1

    @property
    def _orbits(self) -> int:
        """The time for one set, in orbits. For Sobol indices, each set is analysed several times."""
        passes = sensitivity.passes if (sensitivity := self.find(Sensitivity)) else 1
        return (1 + sum(analysis.orbits for analysis in self.analyses)) * passes

    @property
    def cost(self) -> int:
        """Roughly how many sets of a small, unforced map with no analysis take as long as one of these."""
        model = self.problem.model
        of_a_step = _COST_OF_A_FLOW if model.derivatives else 1
        return max(1, self.problem.period // 16) * max(1, len(model.states) // 4) * of_a_step * self._orbits

    @property
    def doubles_held(self) -> int:
        """For each set, beyond what finding its fate takes."""
        return len(self.problem.model.states) * sum(analysis.states_held for analysis in self.analyses)

    def prepare(self) -> None:
        """Compile the loops that nearly every run needs. The rest are compiled when first called."""
        program = program_for(self.problem)
        is_followed = self.problem.settings.arithmetic == "plain" or not program.step.is_linear
        for name in ("stepping.advance", "stepping.scan", "newton.shoot") if is_followed else ("cycles.monodromy",):
            loop_for(name, program).load()
        for analysis in self.analyses:
            analysis.prepare()

    def results(
        self, inputs: Mapping[str, Floats], samples: NDArray[np.int64], wanted: Collection[Wanted]
    ) -> dict[Wanted, Array]:
        """Each wanted variable or measure, as (set, *its own dimensions).

        `inputs` has a value for each set of each of the problem's inputs. `samples` has each set's sample index.
        """
        parts = [self._slice(sets, wanted) for sets in self.slices(inputs, samples)]
        if len(parts) > 1:
            parts = [{name: np.concatenate([part[name] for part in parts], axis=-1) for name in wanted}]
        kinds = {name: VARIABLES[name].dtype if isinstance(name, str) else "float64" for name in wanted}
        return {name: np.moveaxis(parts[0][name].astype(kind, copy=False), -1, 0) for name, kind in kinds.items()}

    def slices(self, inputs: Mapping[str, Floats], samples: NDArray[np.int64]) -> Iterator[ProblemSets]:
        _keep_freed_memory()
        count, size = len(samples), len(self.problem.model.states)
        held = 2 * program_for(self.problem).rows(self.problem.period) + self.doubles_held
        slices = max(-(-count // most_sets(size, held)), 1)
        for a, b in pairwise(count * index // slices for index in range(slices + 1)):
            yield ProblemSets(self.problem, {name: inputs[name][a:b] for name in inputs}, samples[a:b])

    def _slice(self, sets: ProblemSets, wanted: Collection[Wanted]) -> dict[Wanted, Array]:
        results: dict[Wanted, Array] = {}
        measures = [each for each in wanted if isinstance(each, Measure)]
        with np.errstate(all="ignore"):
            for analysis in self.analyses:
                variables = {variable.name: variable for variable in analysis.variables if variable.name in wanted}
                if self.problem.unaveraged and not analysis.is_random:
                    for name, variable in variables.items():
                        shape = [len(self.labels[dim]) for dim in variable.dims]
                        results[name] = np.full((*shape, sets.count), variable.unknown)
                elif variables:
                    with telling_share(analysis.orbits / self._orbits):
                        given = sets.as_classified if analysis.uses_fates and not analysis.is_random else sets
                        results.update(analysis.compute(given, variables).items())
            if self.problem.unaveraged:
                return results | dict.fromkeys(measures, np.full(sets.count, np.nan))
            return results | (measured(sets.as_classified, measures) if measures else {})
