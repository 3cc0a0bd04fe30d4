"""Proofs in workers, on a cluster, and when they are interrupted. Each test compiles the search or starts processes."""

import signal
import time
import tracemalloc

import pytest
from running.support import (
    COMMAND,
    assert_same_bits,
    count_tasks,
    dask_cluster,
    process,
    records,
    sweep_file,
    wait_until,
)

import mapsweep
from mapsweep.analysis.proving import prover

pytestmark = pytest.mark.slow

SURVEY = """
samples = 120
model = { name = "three-stage" }
parameters = { phi = 30, gamma = { uniform = [0, 1] }, sigma = { uniform = [0, 0.4] }, c1 = 0.9, c2 = 0.65 }

[analysis.proof]
box = { x = [0.01, 100], y = [0.01, 100], z = [0.01, 100] }
budget = 20_000
"""
# The term with `a` is 0, but where x > 10 only very small cells show that. The second set spends any budget.
ENDLESS = """
model.equations = { x = "0.5 * x + 1 + a * max(x - 10, 0) * (sin(y)^2 + cos(y)^2 - 1)", y = "0.5 * y + 1" }
parameters = { a = { values = [0, 1e11] } }
initial = { x = 1, y = 1 }
analysis.proof = { box = { x = [0, 100], y = [0, 100] }, budget = 100_000_000 }
"""


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Its file, and its results on one thread in one chunk."""
    path = sweep_file(tmp_path_factory.mktemp("survey"), SURVEY)
    results = mapsweep.run(path, workers=1)
    assert {1, 2, 4, 5} <= set(results.proof.values)  # proved, refuted, open and not applicable
    return path, results


@pytest.mark.parametrize("workers", [2, 5])
def test_threads_and_processes_give_the_same_bits(tmp_path, survey, workers):
    mapsweep.run(survey[0], tmp_path / "s", workers=workers, chunk_size=13)
    assert_same_bits(tmp_path / "s", survey[1])


def test_a_cluster_gives_the_same_bits(tmp_path, survey):
    with dask_cluster(tmp_path, {}, {}) as cluster:
        mapsweep.run(survey[0], tmp_path / "s", scheduler=cluster.address, chunk_size=25)
    assert_same_bits(tmp_path / "s", survey[1])


def test_a_run_that_is_killed_resumes_with_the_same_bits(monkeypatch, tmp_path, survey):
    store = tmp_path / "s"
    with process(*COMMAND, "run", survey[0], "-o", store, "--workers", 1, "--chunk-size", 4) as child:
        wait_until(lambda: records(store) or child.poll() is not None)
    tasks = count_tasks(monkeypatch)
    mapsweep.run(store, workers=1)
    assert 0 < len(tasks) < 30
    assert_same_bits(store, survey[1])


def test_the_pauses_of_a_long_proof_change_nothing(monkeypatch, survey):
    monkeypatch.setattr(prover, "_STEPS_AT_ONCE", 5000)
    assert_same_bits(mapsweep.run(survey[0], workers=1), survey[1])


def test_ctrl_c_stops_a_long_proof(tmp_path, survey):
    store = tmp_path / "s"
    arguments = "run", sweep_file(tmp_path, ENDLESS), "-o", store, "--workers", 1, "--chunk-size", 1
    with process(*COMMAND, *arguments) as child:
        wait_until(lambda: records(store) or child.poll() is not None)
        time.sleep(1)  # The second proof has begun.
        child.send_signal(signal.SIGINT)
        _, error = child.communicate(timeout=60)
    assert (child.returncode, len(records(store))) == (130, 1)
    assert "Traceback" not in error


def test_a_long_proof_gives_chances_to_stop(monkeypatch, tmp_path, survey):
    chances = []
    monkeypatch.setattr(prover, "_STEPS_AT_ONCE", 10_000)
    monkeypatch.setattr(prover, "stop_if_asked", lambda: chances.append(True))
    mapsweep.run(sweep_file(tmp_path, ENDLESS), overrides=["analysis.proof.budget=100_000"], workers=1)
    assert len(chances) >= 10


def test_memory_is_bounded_by_the_budget(tmp_path, survey):
    """Compiled code allocates nothing, so every array is one that NumPy reports."""
    path, budget = sweep_file(tmp_path, ENDLESS), 200_000
    mapsweep.run(path, overrides=["analysis.proof.budget=1"], workers=1)  # compiles
    tracemalloc.start()
    results = mapsweep.run(path, overrides=["parameters.a=1e11", f"analysis.proof.budget={budget}"], workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.proof_steps.item() == budget
    assert peak < 52 * budget + 1e6
