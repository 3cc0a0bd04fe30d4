"""From a first verdict on the orbit that doubles compute to one on the equations."""

import numpy as np

from mapsweep.analysis.arrays import pick, sets_where
from mapsweep.analysis.fate import angles, landing, linear, second, sensitive
from mapsweep.analysis.fate.follow import follow
from mapsweep.analysis.fate.population import name_extinctions, population_of
from mapsweep.analysis.fate.records import Fates
from mapsweep.analysis.fate.rules import troughs
from mapsweep.analysis.problem import Problem, Settings
from mapsweep.expression.evaluate import Floats
from mapsweep.kernel.batch import Batch


def find_fates(batch: Batch, initial: Floats, problem: Problem) -> Fates:
    population = population_of(problem.model, batch)
    with np.errstate(all="ignore"):
        is_linear = problem.settings.arithmetic != "plain" and linear.is_linear(batch.program)
        fates = (_by_growth_rate if is_linear else _judged)(batch, initial, problem.settings, population)
        for which, part, final in second.ends(batch, fates, angles.with_means(batch, fates)):
            angles.take_means(part, final, which, fates)
    name_extinctions(fates, population)
    return fates


def _by_growth_rate(batch: Batch, initial: Floats, settings: Settings, population: list[int]) -> Fates:
    fates = linear.judge(batch, initial, population)
    if len(which := sets_where(fates.is_open(np.arange(len(batch))))):
        followed = _judged(batch[which], pick(initial, which), settings, population)
        fates = fates._replace(margins=np.zeros((len(followed.margins), len(batch))))
        fates.fill(which, **followed._asdict())
    return fates


def _judged(batch: Batch, initial: Floats, settings: Settings, population: list[int]) -> Fates:
    """One pass, and the second for those of its sets that need it."""
    fates = follow(batch, initial, settings, population)
    if settings.arithmetic == "plain":
        return fates
    again = second.needed(batch, initial, fates) if batch.program.second else np.zeros(len(batch), dtype=bool)
    landing.review(batch, initial, settings, population, fates, ~again)
    sensitive.review(batch, initial, settings, population, fates, ~again)
    if batch.program.wide:
        troughs.judge(batch, initial, settings, fates)
    if len(which := sets_where(again)):
        wide, start = second.widened(batch[which], pick(initial, which))
        return second.merged(fates, which, _judged(wide, start, settings, population))
    return fates
