"""A large node, on which the workers become processes."""

import sys

import psutil
import pytest
from running.support import RICKER, assert_same_bits, clean_run, process, sweep_file, wait_until

import mapsweep
from mapsweep.running.scheduling import dispatch, workers
from mapsweep.running.scheduling.processes import WorkerProcess
from mapsweep.running.survey import Survey

LARGE_NODE = """
from mapsweep.running.scheduling import dispatch, workers
dispatch.default_workers = dispatch.usable_cpus = lambda: 2
workers.MOST_THREADS, workers.SECONDS_ON_THREADS = 1, 0
"""


@pytest.fixture
def sent(monkeypatch):
    """The regions sent to processes. The one thread that computes waits until both of those have had one."""
    clean_run()
    monkeypatch.setattr(dispatch, "default_workers", lambda: 2)
    monkeypatch.setattr(dispatch, "usable_cpus", lambda: 2)
    monkeypatch.setattr(workers, "MOST_THREADS", 1)
    monkeypatch.setattr(workers, "SECONDS_ON_THREADS", 0)
    regions, there, here = [], WorkerProcess.compute, Survey.compute
    monkeypatch.setattr(WorkerProcess, "compute", lambda own, region: regions.append(region) or there(own, region))
    monkeypatch.setattr(Survey, "compute", lambda *given: wait_until(lambda: len(regions) > 2) or here(*given))
    return regions


@pytest.mark.parametrize("stored", [False, True])
def test_processes_give_the_same_bits_and_end_with_the_run(tmp_path, sent, stored):
    before = psutil.Process().children()
    result = mapsweep.run(sweep_file(tmp_path), tmp_path / "s" if stored else None, chunk_size=500)
    assert len(sent) > 2
    assert psutil.Process().children() == before
    assert_same_bits(tmp_path / "s" if stored else result, clean_run())


def test_the_work_of_a_killed_process_is_done_again(tmp_path, sent, monkeypatch):
    compute = WorkerProcess.compute

    def dying(own, region):
        if len(sent) == 2:
            own.kill()
        return compute(own, region)

    monkeypatch.setattr(WorkerProcess, "compute", dying)
    with pytest.warns(mapsweep.MapsweepWarning, match="worker processes ended early"):
        result = mapsweep.run(sweep_file(tmp_path), chunk_size=500)
    assert_same_bits(result, clean_run())


def test_threads_do_the_work_where_no_process_starts(tmp_path, sent, monkeypatch):
    sent += [None] * 3
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.warns(mapsweep.MapsweepWarning, match="2 of the worker processes"):
        result = mapsweep.run(sweep_file(tmp_path), chunk_size=200)
    assert_same_bits(result, clean_run())


def test_no_process_starts_without_the_memory_for_it(tmp_path, sent, monkeypatch):
    sent += [None] * 3
    started = []
    monkeypatch.setattr(workers, "free_memory", lambda: 500 * 2**20)
    monkeypatch.setattr(workers, "WorkerProcess", lambda: started.append(1))
    assert_same_bits(mapsweep.run(sweep_file(tmp_path), chunk_size=200), clean_run())
    assert not started


def test_a_script_needs_no_main_guard_and_its_processes_die_with_it(tmp_path):
    sweep, store = sweep_file(tmp_path, RICKER.replace("6000", "20_000_000")), tmp_path / "s"
    script, starts = tmp_path / "script.py", tmp_path / "starts"
    script.write_text(
        f"import mapsweep\n{LARGE_NODE}\nopen({str(starts)!r}, 'a').write('x')\n"
        f"mapsweep.run({str(sweep)!r}, {str(store)!r}, overrides=['output.variables=[]'])"
    )
    with process(sys.executable, script) as script_process:
        parent = psutil.Process(script_process.pid)
        wait_until(lambda: sum(child.cpu_times().user > 1 for child in parent.children()) == 2, 0.05)
        children = parent.children()

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(is_gone, children)), 0.05, seconds=20)
    assert starts.read_text() == "x"
