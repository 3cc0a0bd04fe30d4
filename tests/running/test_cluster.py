import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import dask
import pytest
from distributed import Client, get_worker
from running.support import (
    assert_same_bits,
    clean_run,
    command,
    count_tasks,
    dask_cluster,
    free_port,
    records,
    sweep_file,
    wait_until,
)

import mapsweep
from mapsweep.running.scheduling import client as cluster_module
from mapsweep.running.scheduling import connection
from mapsweep.running.scheduling.job import Job


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address, and two workers."""
    with dask_cluster(tmp_path_factory.mktemp("cluster"), {}, {}) as started:
        yield started.address, started.workers


def test_by_address_from_another_folder(capsys, monkeypatch, tmp_path, cluster):
    monkeypatch.chdir(tmp_path)
    status, output, _ = command(capsys, "run", sweep_file(tmp_path), "--scheduler", cluster[0])
    assert status == 0
    assert "equilibrium" in output
    assert len(records("ricker.zarr")) > 2
    assert_same_bits(tmp_path / "ricker.zarr", clean_run())


def test_the_active_client_is_used_and_gets_no_arrays(monkeypatch, tmp_path, cluster):
    monkeypatch.setattr("mapsweep.running.scheduling.dispatch.run_locally", None)
    with Client(cluster[0]) as client:
        assert_same_bits(mapsweep.run(sweep_file(tmp_path)), clean_run())
        monkeypatch.setattr(client, "gather", None)
        mapsweep.run(sweep_file(tmp_path), tmp_path / "s")
    assert_same_bits(tmp_path / "s", clean_run())


def test_workers_that_cannot_see_the_store_say_so(monkeypatch, tmp_path, cluster):
    def without_the_store(*arguments):
        shutil.rmtree(tmp_path / "s")
        cluster_module.run_on_cluster(*arguments)

    monkeypatch.setattr("mapsweep.running.scheduling.dispatch.run_on_cluster", without_the_store)
    with pytest.raises(mapsweep.RunError, match="shared folder"):
        mapsweep.run(sweep_file(tmp_path), tmp_path / "s", scheduler=cluster[0])
    assert not (tmp_path / "s").exists()


def test_a_worker_that_is_paused_for_memory_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster_module, "_SECONDS_BETWEEN_LOOKS", 0.05)
    here = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, memory_limit="20MB", set_as_default=False, **here) as client:
        wait_until(lambda: connection.paused_workers(client), 0.05)
        # The tests raise warnings, which here ends a run that would wait for ever.
        with pytest.raises(mapsweep.MapsweepWarning, match=r"paused 1 of 1 workers .* limit of 20 MB"):
            mapsweep.run(sweep_file(tmp_path), tmp_path / "s", scheduler=client)


@pytest.mark.parametrize("deaths", [3, 4])
def test_tasks_that_dask_gives_up_on_are_submitted_again(monkeypatch, tmp_path, deaths):
    """With no failure allowed, dask gives up on every task of a worker that goes, and on the job's own."""
    monkeypatch.setattr(cluster_module, "_SECONDS_BETWEEN_LOOKS", 0.2)
    expected, run, doomed = clean_run(), Job.run, []
    here = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(processes=False, n_workers=5, set_as_default=False, **here) as client,
    ):
        scheduler = client.cluster.scheduler

        def dying(job, position):
            if position == (3,) and len(doomed) < deaths:
                doomed.append(address := get_worker().address)
                client.sync(scheduler.remove_worker, address, stimulus_id="test", close=False)
            return run(job, position)

        monkeypatch.setattr(Job, "run", dying)
        with pytest.raises(mapsweep.RunError, match="keep dying") if deaths == 4 else nullcontext():
            mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=500, scheduler=client)
    assert len(doomed) == deaths
    if deaths == 3:
        assert_same_bits(tmp_path / "s", expected)


def test_a_killed_worker_costs_only_its_chunks(monkeypatch, tmp_path, cluster):
    (address, workers), store = cluster, tmp_path / "s"
    with Client(address, set_as_default=False) as client, ThreadPoolExecutor(1) as pool:
        run = pool.submit(mapsweep.run, sweep_file(tmp_path), store, chunk_size=40, scheduler=client)
        wait_until(lambda: len(records(store)) >= 30 or run.done())
        workers[0].kill()
        before = records(store)
        run.result()
    assert len(before) < 150
    assert len(before.items() - records(store).items()) <= 2  # finished, but not yet reported
    assert_same_bits(store, clean_run())
    tasks = count_tasks(monkeypatch)
    mapsweep.run(store)
    assert tasks == []


def test_no_scheduler_there(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(connection, "_SECONDS_TO_CONNECT", 0.3)
    address = f"tcp://127.0.0.1:{free_port()}"
    status, _, error = command(capsys, "run", sweep_file(tmp_path), "-o", tmp_path / "s", "--scheduler", address)
    assert status == 1
    assert f"cannot reach a dask scheduler at {address}" in error
    assert not (tmp_path / "s").exists()


def test_an_encrypted_address_needs_a_key(capsys, tmp_path):
    flags = ["-o", tmp_path / "s", "--scheduler", f"tls://127.0.0.1:{free_port()}"]
    status, _, error = command(capsys, "run", sweep_file(tmp_path), *flags)
    assert (status, "needs a key" in error) == (2, True)
