"""On a real Slurm: who can reach a cluster of dask workers, and options and variables that could lose a job."""

import asyncio
import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
import sys
from functools import partial
from itertools import chain
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security
from distributed.core import rpc
from running.one_node import output_of, wait_for_empty_queue
from running.support import (
    COMMAND,
    assert_same_bits,
    clean_run,
    command,
    other_mapsweep,
    process,
    records,
    sweep_file,
    wait_until,
)

import mapsweep
from mapsweep.running.clusters import jobqueue, queue

DASK = ["--mode", "dask", "--interface", "lo"]


@pytest.fixture(autouse=True)
def no_jobs_left(request):
    yield
    if "slurm" in request.fixturenames:
        output_of("scancel", "--me")
        wait_for_empty_queue()


def identity(address, security):
    """What a dask server says that it is."""

    async def ask():
        async with rpc(address, connection_args=security.get_connection_args("client"), timeout=1) as server:
            return (await server.identity())["type"]

    return asyncio.run(ask())


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_every_port_needs_the_key_which_is_private_and_then_removed(request, slurm, folder, stop):
    # The tests themselves may run under nohup.
    request.addfinalizer(partial(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_DFL)))
    flags = ["--samples", "1e8", "--chunk-size", 5000, "--jobs", 1, "--cpus", 4, "--overwrite", *DASK]
    with process(*COMMAND, "submit", sweep_file(folder), *flags) as child:
        wait_until(lambda: records(folder / "ricker.zarr") or child.poll() is not None, 0.1)
        (key_folder,) = folder.glob(f"{jobqueue.KEY_FOLDER_PREFIX}*")
        assert {stat.S_IMODE(path.stat().st_mode) for path in key_folder.iterdir()} == {0o600}
        assert stat.S_IMODE(key_folder.stat().st_mode) == 0o700

        job = output_of("squeue", "--noheader", "--format=%i")
        script = output_of("scontrol", "write", "batch_script", job, "-")
        scheduler, security = re.search(r"tls://\S+", script)[0], jobqueue.security_from(key_folder)
        with Client(scheduler, security=security, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            pids = {child.pid, *client.run(os.getpid).values(), *client.run(os.getpid, nanny=True).values()}
            import_paths = [client.run_on_scheduler(lambda: sys.path), *client.run(lambda: sys.path).values()]
        scratch = {Path(path.partition("dask-scratch")[0]) for path in chain(*import_paths) if "dask-scratch" in path}
        assert {stat.S_IMODE(path.stat().st_mode) for path in scratch} == {0o700}
        servers = [psutil.Process(pid) for pid in pids]
        shown = [script, *(path.read_text() for path in folder.glob("*.log"))]
        shown += [f"{server.cmdline()} {server.environ()}" for server in servers]
        secret = (key_folder / jobqueue.KEY).read_text().splitlines()[10]
        assert not [text for text in shown if secret in text]

        ports = [each.laddr for server in servers for each in server.net_connections() if each.status == "LISTEN"]
        assert {port.ip for port in ports} == {"127.0.0.1"}
        kinds = [identity(f"tls://127.0.0.1:{port.port}", security) for port in ports]
        assert sorted(kinds) == ["Nanny", "Nanny", "Scheduler", "Worker", "Worker"]
        another_key = Security.temporary()
        another_key.tls_ca_file = security.tls_ca_file  # It trusts the server, so only the server can refuse.
        for port in ports:
            for protocol, without_the_key in (("tcp", Security()), ("tls", another_key)):
                with pytest.raises(OSError):
                    identity(f"{protocol}://127.0.0.1:{port.port}", without_the_key)

        child.send_signal(stop)
        error = child.communicate(timeout=120)[1]
    assert child.returncode == 128 + stop
    assert "the same command without --overwrite" in error
    assert "Traceback" not in error
    assert not key_folder.exists()
    wait_for_empty_queue()


def test_no_key_is_written_where_others_could_read_it(monkeypatch, folder):
    def mkdir(path, mode, original=os.mkdir):
        original(path)
        Path(path).chmod(0o755)

    monkeypatch.setattr(os, "mkdir", mkdir)
    with pytest.raises(mapsweep.RunError, match="would let others read"), jobqueue._temporary_key():
        pass
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_dask_workers_are_awaited_and_cancelled_whatever_a_login_script_sets(capsys, monkeypatch, slurm, folder):
    monkeypatch.setattr(jobqueue, "_SECONDS_BETWEEN_LOOKS", 0.3)
    variables = {"SQUEUE_STATES": "RUNNING", "SQUEUE_PARTITION": "absent", "SCANCEL_STATE": "SUSPENDED"}
    variables |= {"SBATCH_WAIT": "1", "SBATCH_ARRAY_INX": "0-3"}
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        # The node has room for one of the jobs, so the other is still pending at the end.
        flags = ["--jobs", 2, "--cpus", 4, "--sbatch=--begin=now+3 --quiet", *DASK]
        status, _, error = command(capsys, "submit", sweep_file(folder), *flags)
    assert status == 0, error
    assert not output_of("squeue", "--noheader", "--states=PENDING")
    assert_same_bits(folder / "ricker.zarr", clean_run())
    assert not list(folder.glob(f"{jobqueue.KEY_FOLDER_PREFIX}*"))


def test_a_job_in_a_hidden_partition_counts_as_queued(monkeypatch, tmp_path, slurm):
    """Slurm hides nothing from root, so both the job and squeue are another user's."""
    as_nobody = ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"]
    sbatch = ["sbatch", "--parsable", "--hold", "--partition=unlisted", "--chdir=/", "--wrap=true"]
    job = queue.QueuedJob(subprocess.check_output([*as_nobody, *sbatch], text=True, cwd="/").strip(), None)
    (tmp_path / "squeue").write_text(f'#!/bin/sh\nexec {shlex.join([*as_nobody, shutil.which("squeue")])} "$@"\n')
    (tmp_path / "squeue").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert output_of("squeue", "--me", "--noheader") == ""
    assert queue.any_queued([job])
    queue.cancel([job])
    assert not queue.any_queued([job])


@pytest.mark.slow
def test_dask_workers_of_another_version_end_the_run(capsys, monkeypatch, tmp_path, slurm, folder):
    monkeypatch.setattr(jobqueue, "_SECONDS_BETWEEN_LOOKS", 0.3)
    monkeypatch.setenv("PYTHONPATH", other_mapsweep(tmp_path, "9.8.7"))
    status, _, error = command(capsys, "submit", sweep_file(folder), "--jobs", 1, *DASK)
    assert (status, "every Slurm job has ended" in error) == (1, True), error
    (log,) = folder.glob("*.log")
    assert f"has mapsweep 9.8.7, and was submitted with mapsweep {mapsweep.__version__}" in log.read_text()
    assert not list(folder.glob(f"{jobqueue.KEY_FOLDER_PREFIX}*"))


@pytest.mark.slow
def test_a_part_of_another_version_writes_nothing(capsys, monkeypatch, tmp_path, slurm, folder):
    monkeypatch.setenv("PYTHONPATH", other_mapsweep(tmp_path, "9.8.7"))
    status, _, error = command(capsys, "submit", sweep_file(folder), "--jobs", 1, "--sbatch=--wait")
    assert (status, "failed" in error, records(folder / "ricker.zarr")) == (1, True, {})
    (log,) = folder.glob("*.log")
    assert f"has mapsweep 9.8.7, and was submitted with mapsweep {mapsweep.__version__}" in log.read_text()


@pytest.mark.slow
def test_sbatch_wait_with_overwrite(capsys, slurm, folder):
    command(capsys, "run", sweep_file(folder), "--samples", 10, "--seed", 99)
    with process(*COMMAND, "submit", "ricker.toml", "--jobs", 2, "--overwrite", SBATCH_WAIT=1) as child:
        error = child.communicate(timeout=120)[1]
    assert (child.returncode, error) == (0, "")
    assert_same_bits(folder / "ricker.zarr", clean_run())


@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        ("--sbatch=--array=%2", "ArrayTaskId=0-3%2"),
        ("--sbatch=--arr 0-3%1", "ArrayTaskId=0-3%1"),
        ("--sbatch=-Qa%3", "ArrayTaskId=0-3%3"),
        ("--sbatch=--quiet", "ArrayTaskId=0-3"),
        ("--sbatch=--qui", "ArrayTaskId=0-3"),
        ("--sbatch=-vv", "ArrayTaskId=0-3"),
        ("--time=UNLIMITED", "TimeLimit=UNLIMITED"),
        ("--time=infinite", "TimeLimit=UNLIMITED"),
        ("--time=-1", "TimeLimit=UNLIMITED"),
        ("--time=0:100:00", "TimeLimit=01:40:00"),
    ],
)
def test_every_part_is_queued_and_reported(capsys, slurm, folder, flag, expected):
    status, output, error = command(capsys, "submit", sweep_file(folder), "--jobs", 4, "--sbatch=-H", flag)
    assert status == 0, error
    job = re.search(r"job (\d+): 4 parts", output)[1]
    assert expected in output_of("scontrol", "show", "job", job).split()
    assert len(output_of("squeue", "--array", "--noheader").splitlines()) == 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sbatch=--array=0-1"], "does not name the 4 parts"),
        (["--sbatch=-a 1-4%2"], "does not name the 4 parts"),
        (["--sbatch=--array=%2", *DASK], "is for --mode array"),
        (["--sbatch=--wrap=true"], "take the place of the sweep's script"),
    ],
)
def test_options_that_would_drop_parts_are_refused(capsys, folder, flags, cause):
    status, _, error = command(capsys, "submit", sweep_file(folder), "--jobs", 4, "--dry-run", *flags)
    assert (status, cause in error) == (2, True)
