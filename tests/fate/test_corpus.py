"""Sets of the published maps, against the reference's labels."""

import numpy as np
import pytest
from maps import published, words

from benchmarks.corpus import reference
from benchmarks.corpus.maps import MAPS
from benchmarks.corpus.score import compared, labelled

FIRST = 12
QUICK = {"beddington", "circle", "delayed-logistic", "ricker-large", "sirs-closed"}


def kinds(name, chosen, **settings):
    sets, truth = (each.loc[chosen] for each in labelled(name))
    starts = sets.filter(like="initial_").to_numpy().T
    found = published(name, starts, settings=settings, **{key: sets[key].to_numpy() for key in MAPS[name].parameters})
    return compared(name, truth, np.array(words(found["outcome"])), found["period"]).kind


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in MAPS])
def test_the_first_sets_of_each_map(name):
    found = kinds(name, labelled(name)[1].index[:FIRST]).tolist()
    assert "wrong" not in found
    assert found.count("undecided") <= 1


@pytest.mark.slow
def test_the_stored_labels_are_the_references():
    sets, truth = (each[:FIRST] for each in labelled("beddington"))
    assert {"equilibrium", "cycle", "quasiperiodic", "chaotic"} <= set(truth.outcome)
    assert reference.labels("beddington", sets)[["outcome", "period"]].equals(truth[["outcome", "period"]])
