"""A large node, on which the workers become processes."""

import os
import signal
import sys
import tempfile
import threading
from contextlib import suppress

import psutil
import pytest
from running.support import (
    RICKER,
    assert_same_bits,
    clean_run,
    command,
    process,
    records,
    sweep_file,
    wait_until,
)

import mapsweep
from mapsweep.kernel.interruption import stop_if_asked
from mapsweep.running.scheduling import dispatch, local, processes, threads
from mapsweep.running.sizing import design
from mapsweep.running.sources import resolve
from mapsweep.running.survey import Survey
from mapsweep.store.writer import ChunkWriter

LARGE_NODE = """
from mapsweep.running.scheduling import dispatch, processes, threads
dispatch.default_workers = dispatch.usable_cpus = lambda: 2
threads.MOST_THREADS, processes.SECONDS_BEFORE_STARTING = 1, 0
"""


@pytest.fixture
def large_node(monkeypatch, tmp_path):
    clean_run()
    monkeypatch.setattr(dispatch, "default_workers", lambda: 2)
    monkeypatch.setattr(dispatch, "usable_cpus", lambda: 2)
    monkeypatch.setattr(threads, "MOST_THREADS", 1)
    monkeypatch.setattr(processes, "SECONDS_BEFORE_STARTING", 0)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not workers_of(psutil.Process())
    assert not list(scratch.iterdir())


@pytest.fixture
def idle_threads(monkeypatch, large_node):
    """While a pool of processes starts, the first process computes nothing."""
    compute, start = Survey.compute, threads.Threads.__init__
    is_interim = []

    def noting(own, work, count, until=None):
        is_interim[:] = [until]
        start(own, work, count, until)

    def waiting(*given):
        if is_interim[0]:
            assert is_interim[0].wait(180)
            stop_if_asked()
        return compute(*given)

    monkeypatch.setattr(threads.Threads, "__init__", noting)
    monkeypatch.setattr(Survey, "compute", waiting)


def workers_of(parent):
    found = []
    for child in parent.children():
        with suppress(psutil.NoSuchProcess):
            found += [child] * ("popen_loky" in " ".join(child.cmdline()))
    return found


def is_gone(child):
    try:
        return child.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_each_process_writes_its_own_chunks(tmp_path, idle_threads, monkeypatch):
    monkeypatch.setattr(ChunkWriter, "add", None)
    monkeypatch.setattr(processes.Processes, "compute", None)
    mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=500)
    assert_same_bits(tmp_path / "s", clean_run())


@pytest.mark.parametrize(("store", "chunk_size"), [(None, 500), ("s", None)], ids=["in memory", "one chunk"])
def test_processes_hand_back_what_they_cannot_write(tmp_path, idle_threads, store, chunk_size):
    result = mapsweep.run(sweep_file(tmp_path), store and tmp_path / store, chunk_size=chunk_size)
    assert_same_bits(tmp_path / store if store else result, clean_run())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "deaths", "message"),
    [
        (signal.SIGKILL, 1, "ended by SIGKILL, as when the system runs out of memory. Other workers did the rest"),
        (signal.SIGTERM, 3, "ended by SIGTERM; any message of its own is above. This process did the rest"),
    ],
)
def test_the_work_of_dead_processes_is_done_again(tmp_path, idle_threads, monkeypatch, number, deaths, message):
    collected, pools = local.collected, set()

    def killing(result):
        if len(pools) < deaths and len(workers := workers_of(psutil.Process())) == 2 and pools.isdisjoint(workers):
            pools.add(workers[0])
            workers[0].send_signal(number)
        return collected(result)

    monkeypatch.setattr(local, "collected", killing)
    with pytest.warns(mapsweep.MapsweepWarning, match=message):
        mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=50)
    assert_same_bits(tmp_path / "s", clean_run())
    assert not list((tmp_path / "s").rglob("*.draft"))


@pytest.mark.slow
def test_no_port_is_opened(tmp_path, idle_threads, monkeypatch):
    def listening(each):
        return {connection.laddr for connection in each.net_connections() if connection.status == "LISTEN"}

    this, collected, ports = psutil.Process(), local.collected, {}
    before = listening(this)

    def looking(result):
        ports.update({each.pid: listening(each) - before for each in [this, *workers_of(this)]})
        return collected(result)

    monkeypatch.setattr(local, "collected", looking)
    mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=500)
    assert list(ports.values()) == [set()] * 3


def test_what_a_process_says_as_it_fails_is_shown(tmp_path, idle_threads, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text("import os; os.write(2, b'no licence left'); os._exit(7)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(mapsweep.MapsweepWarning, match="ended with status 7|could not start") as caught:
        assert_same_bits(mapsweep.run(sweep_file(tmp_path), chunk_size=500), clean_run())
    assert "memory" not in str(caught[0].message)
    assert "no licence left" in capfd.readouterr().err


def test_a_pool_that_starts_in_part_leaves_no_process(tmp_path, idle_threads, monkeypatch):
    from loky.backend import fork_exec

    start = fork_exec.fork_exec

    def limited(*given, **options):
        if workers_of(psutil.Process()):
            raise BlockingIOError(11, "Resource temporarily unavailable")
        pid = start(*given, **options)
        wait_until(lambda: workers_of(psutil.Process()))
        return pid

    monkeypatch.setattr(fork_exec, "fork_exec", limited)
    with pytest.warns(mapsweep.MapsweepWarning, match="could not start .*temporarily unavailable"):
        assert_same_bits(mapsweep.run(sweep_file(tmp_path), chunk_size=500), clean_run())


def test_an_error_in_a_process_is_the_runs_error(tmp_path, idle_threads, monkeypatch):
    schedule = local._Run.in_whole_chunks

    def without_the_manifest(*given):
        for name in ("zarr.json", "mapsweep-run/zarr.json"):
            (tmp_path / "s" / name).unlink()
        schedule(*given)

    monkeypatch.setattr(local._Run, "in_whole_chunks", without_the_manifest)
    with pytest.raises(mapsweep.RunError, match="removed during the run"):
        mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=500)


@pytest.mark.parametrize(("name", "value"), [("free_memory", lambda: 500 * 2**20), ("SECONDS_BEFORE_STARTING", 600)])
def test_no_process_starts_without_memory_or_for_a_short_run(tmp_path, large_node, monkeypatch, name, value):
    started = threading.Event()
    monkeypatch.setattr(processes, name, value)
    monkeypatch.setattr(processes.Processes, "_start", lambda _: started.set())
    assert_same_bits(mapsweep.run(sweep_file(tmp_path), chunk_size=200), clean_run())
    assert not started.is_set()


@pytest.mark.parametrize("name", ["stability-table", "cushing-henson"])
def test_a_large_node_has_a_chunk_for_each_process(capsys, tmp_path, name):
    output = command(capsys, "check", name, "-o", tmp_path / "s", "--workers", 128, "--no-estimate")[1]
    assert int(output.partition("chunks ")[2].partition(", of")[0]) in (128, 256, 384)


def test_a_trial_keeps_room_to_grow_on_a_large_node(tmp_path):
    work = resolve(sweep_file(tmp_path)).work
    assert design(work, None, dispatch.chunks_for_nodes(work, 1, 128)).chunking == design(work).chunking


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_processes_end_with_it(tmp_path, monkeypatch, number):
    clean_run()
    sweep, store = sweep_file(tmp_path, RICKER.replace("6000", "200_000_000")), tmp_path / "s"
    script, starts, scratch, work = (tmp_path / name for name in ("script.py", "starts", "scratch", "work"))
    arguments = ["run", str(sweep), "-o", str(store), "--set", "output.variables=[]", "--chunk-size", "20000"]
    script.write_text(
        f"import os, sys, mapsweep.cli\n{LARGE_NODE}\nopen({str(starts)!r}, 'a').write('x')\nos.setpgid(0, 0)\n"
        f"sys.argv[1:] = {arguments}\nsys.exit(mapsweep.cli.main())"
    )
    scratch.mkdir(), work.mkdir()
    (work / "random.py").write_text(f"open({str(starts)!r}, 'a').write('imported')")
    monkeypatch.chdir(work)
    with process(sys.executable, script, TMPDIR=scratch) as first:
        parent = psutil.Process(first.pid)
        wait_until(lambda: sum(child.cpu_times().user > 1.5 for child in workers_of(parent)) == 2, 0.05)
        children, finished = parent.children(), records(store)
        # A terminal and a batch system signal every process of the job.
        (os.kill if number == signal.SIGKILL else os.killpg)(first.pid, number)
        error = first.communicate(timeout=60)[1]
    wait_until(lambda: all(map(is_gone, children)), 0.05, seconds=20)
    assert (starts.read_text(), list(scratch.iterdir())) == ("x", [])
    assert finished.items() <= records(store).items()
    if number != signal.SIGKILL:
        assert first.returncode == 128 + number
        assert error.splitlines()[-1].startswith("Stopped.")
        assert "Traceback" not in error
