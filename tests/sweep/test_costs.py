"""Large sweeps within the limits take the memory and the steps that they need, and no more."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import mapsweep
from mapsweep import InputError, Linspace, Model, Phases, Sweep
from mapsweep.expression.parser import parse
from mapsweep.kernel import batch as batches
from mapsweep.kernel import loader
from mapsweep.kernel.building import program_of
from mapsweep.kernel.lanes import emission
from mapsweep.running import estimate
from mapsweep.running.sources import resolve


@contextmanager
def at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def forced(**orbit):
    return Sweep("logistic", {"r": Phases([3.9, 3.8, 3.7])}, analysis={"orbit": orbit})


def test_a_million_points_of_one_orbit(tmp_path):
    mapsweep.run(forced(points=2, discard=1), tmp_path / "warm")
    with at_most(80):
        orbit = mapsweep.run(forced(points=10**6, discard=1), tmp_path / "s").orbit.values.ravel()
        assert "chaotic" in str(mapsweep.summary(tmp_path / "s"))
    rates = np.resize([3.8, 3.7, 3.9], len(orbit) - 1)
    assert (orbit[1:] == rates * orbit[:-1] * (1 - orbit[:-1])).all()
    with pytest.raises(InputError, match="1,000,000 values a set, too many columns"):
        mapsweep.export(tmp_path / "s", tmp_path / "all.nc")


def test_the_points_of_a_long_orbit_can_still_be_named():
    results = mapsweep.run(forced(points=50_000))
    last = results.orbit.values[-1, 0]
    assert mapsweep.summary(results, where="orbit_49999_x > 0").to_dict()["values"][0]["orbit_49999_x"] == last


def test_a_long_discard_in_stretches_keeps_its_phase(monkeypatch):
    whole = mapsweep.run(forced(points=3, discard=1000)).orbit
    monkeypatch.setattr(batches, "_MOST_OPERATIONS", 100)
    assert mapsweep.run(forced(points=3, discard=1000)).orbit.equals(whole)


def test_an_estimate_does_not_run_a_huge_discard(monkeypatch):
    steps, advance = [], batches.Batch.advance
    monkeypatch.setattr(batches.Batch, "advance", lambda *given: (steps.append(given[2]), advance(*given))[1])
    assert estimate.cpu_seconds(resolve(forced(discard=2e9)).work) > 0
    assert max(steps) <= 500_000
    monkeypatch.setattr(estimate, "_MOST_SECONDS", 0)
    assert estimate.cpu_seconds(resolve(forced()).work) is None


def test_long_axes_are_refused_before_they_are_built():
    names = [f"p{index}" for index in range(16)]
    with at_most(20), pytest.raises(InputError, match="000 sets, and the limit"):
        Sweep(Model({"x": "+".join(names)}), dict.fromkeys(names, Linspace(0, 1, 1e7)), {"x": 0})


def test_an_estimate_leaves_out_a_loop_that_only_a_larger_trial_compiles(monkeypatch):
    def seconds(work, region):
        """A millisecond a set, and a minute to compile when there are first over 1,000."""
        sets = region[0].stop - region[0].start
        compiles = sets > 1000 and "rare" not in loader._loaded
        loader._loaded.update({"rare": None} if compiles else {})
        return sets / 1000 + 60 * compiles

    monkeypatch.setattr(loader, "_loaded", dict(loader._loaded))
    monkeypatch.setattr(estimate, "_seconds", seconds)
    work = resolve(Sweep("ricker", {"r": mapsweep.Uniform(1, 2)}, samples=10**6)).work
    assert estimate.cpu_seconds(work) == pytest.approx(1000)


def test_cases_that_share_an_entry_keep_their_own_meanings_of_it():
    cases = {"plain": {}, "own K": {"parameters.K": 3}, "own part": {"derived.part": "10 * K"}}
    sweep = Sweep("ricker", {"r": 1}, derived={"whole": "part + initial_x", "part": "K"}, cases=cases)
    assert mapsweep.run(sweep).whole.values.tolist() == [1.5, 4.5, 10.5]


@pytest.mark.parametrize("is_extended", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_form_in_which_a_huge_model_is_compiled_has_the_same_bits(monkeypatch, is_extended):
    text = "where(x < 2, x * exp(sin(x) - x^1.5), log1p(x)) + tanh(x) % 0.7"
    program = program_of((parse(text, "test"),), ("x",), careful=True)
    batch = batches.Batch(program.fallback.program if is_extended else program, np.empty((0, 99)), 1)
    start = np.linspace(0, 5, 99)[np.newaxis]
    usual = batch.advance(start, 30)
    for name, value in {"_MOST_INLINED": 0, "_LONG_STEP": 0, "_OPERATIONS_IN_A_BLOCK": 3}.items():
        monkeypatch.setattr(emission, name, value)
    monkeypatch.setattr(loader, "_loaded", {})
    monkeypatch.setattr(loader.cache, "read", lambda key: None)
    monkeypatch.setattr(loader.cache, "write", lambda key, content: None)
    assert batch.advance(start, 30).tobytes() == usual.tobytes()
