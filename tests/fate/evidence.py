"""For tests that hand one rule made-up evidence."""

import numpy as np
import pytest

from mapsweep.analysis.fate.records import Fates
from mapsweep.analysis.outcomes import Outcome
from mapsweep.expression.parser import parse
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.building import program_of

quietly = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def changes(*rows):
    """Each row is the usual evidence, and what is different this time."""
    return pytest.mark.parametrize(("usual", "change"), rows, ids=lambda given: str(given) if len(given) < 9 else "")


def column(values):
    return np.array(values, dtype=float).reshape(-1, 1)


def batch_of(equations, **parameters):
    program = program_of(tuple(parse(text, "test") for text in equations.values()), tuple(equations), careful=True)
    return Batch(program, program.constants(parameters, 1, 1), 1)


def fates_of(size, *rows):
    """A set for each row, which gives some of its fields."""
    fates = Fates.undecided(size, len(rows))
    for index, row in enumerate(rows):
        for name, value in row.items():
            getattr(fates, name)[..., index] = Outcome[value.upper()] if name == "outcome" else value
    return fates


def word(fates):
    return Outcome(fates.outcome[0]).name.lower()
