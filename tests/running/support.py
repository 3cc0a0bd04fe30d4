"""What the tests of stores and runs share: one small sweep, and ways to compare results and to start processes."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import xarray as xr

import mapsweep
from mapsweep.cli import main
from mapsweep.running.scheduling.job import Job

RICKER = """
samples = 6000
seed = 3

[model.equations]
x = "x * exp(r * (1 - x / K))"

[parameters]
r = { uniform = [-0.5, 3] }
K = { uniform = [1, 2] }

[initial]
x = 0.5

[settings]
max_steps = 2000
"""

GRID_AND_CASES = (
    RICKER.replace("6000", "50").replace("K = { uniform = [1, 2] }", "K = { linspace = [1, 2, 7] }")
    + """
[analysis.orbit]
points = 3

[derived]
fast = "r > 2"

[cases."near"]
[cases."far, Φ"]
initial.x = 5
"""
)

COMMAND = [sys.executable, "-m", "mapsweep"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def sweep_file(folder, text=RICKER, name="ricker.toml"):
    path = Path(folder, name)
    path.write_text(text, encoding="utf-8")
    return path


@cache
def clean_run(samples=6000):
    """In memory, on one thread, in one chunk."""
    model = mapsweep.Model({"x": "x * exp(r * (1 - x / K))"})
    parameters = {"r": mapsweep.Uniform(-0.5, 3), "K": mapsweep.Uniform(1, 2)}
    sweep = mapsweep.Sweep(
        model, parameters=parameters, initial={"x": 0.5}, samples=samples, seed=3, settings={"max_steps": 2000}
    )
    return mapsweep.run(sweep, workers=1)


def assert_same_bits(result, expected):
    """`result` is a Dataset or a store, which is then read by plain xarray."""
    dataset = result if isinstance(result, xr.Dataset) else xr.open_zarr(result, chunks=None)
    assert set(dataset.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        ours, theirs = dataset[name].values, variable.values
        assert dataset[name].dims == variable.dims, name
        if theirs.dtype.kind in "biuf":
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape), name
            assert ours.tobytes() == theirs.tobytes(), name
        else:
            assert ours.tolist() == theirs.tolist(), name
    counted, wanted = mapsweep.store.totals(result), mapsweep.store.totals(expected)
    assert counted.sets_done == wanted.sets_done == wanted.sets
    assert {name: each.tolist() for name, each in counted.tallies.items()} == {
        name: each.tolist() for name, each in wanted.tallies.items()
    }


def count_tasks(monkeypatch):
    """A list that gains the position of each chunk that is run into a store from now on."""
    positions, original = [], Job.run

    def counting(job, position, *rest):
        if job.files:
            positions.append(position)
        return original(job, position, *rest)

    monkeypatch.setattr(Job, "run", counting)
    return positions


def command(capsys, *arguments):
    """The exit status, standard output and standard error of one command, run in this process."""
    capsys.readouterr()
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def status_of(capsys, store, *flags):
    return json.loads(command(capsys, "status", store, "--json", *flags)[1])


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def records(store):
    """The completion records, each with what would change if it were written again."""
    paths = Path(store, "mapsweep-run", "records").glob("c*")
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def file_marks(store):
    """Likewise for every file."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path(store).rglob("*") if path.is_file()}


@contextmanager
def process(*arguments, log=None, **environment):
    """A child that does not outlive the block. Its output goes to `log`, or else to pipes."""
    with Path(log or os.devnull).open("ab") as file:
        output = file if log else subprocess.PIPE
        child = subprocess.Popen(
            [str(argument) for argument in arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            text=True,
            env=os.environ | {name: str(value) for name, value in environment.items()},
        )
    with child:
        try:
            yield child
        finally:
            child.kill()


def wait_until(condition, pause=0.002, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def dask_cluster(folder, *environments):
    """A scheduler on loopback, and a worker of one thread for each of `environments`. Each is a process."""
    from distributed import Client

    clean_run()  # so that the workers find their kernels compiled
    port = free_port()
    with ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port, *LOOPBACK]
        scheduler = stack.enter_context(process(*command, log=folder / "log"))
        address = f"tcp://127.0.0.1:{port}"
        workers = [stack.enter_context(dask_worker(folder, address, **each)) for each in environments]
        wait_until(lambda: is_listening(port), 0.1)
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == len(workers), 0.1)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def dask_worker(folder, address, **environment):
    flags = ["--no-nanny", "--nthreads", 1, "--local-directory", folder, *LOOPBACK]
    return process(
        sys.executable, "-m", "distributed.cli.dask_worker", address, *flags, log=folder / "log", **environment
    )


def other_mapsweep(folder, version):
    """A PYTHONPATH that leads to a copy of mapsweep, in `folder`/other, with another version."""
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(mapsweep.__file__).parent, folder / "other" / "mapsweep", ignore=ignore)
    (copy / "version.py").write_text(f'__version__ = "{version}"\n')
    return os.pathsep.join([str(copy.parent), *filter(None, [os.environ.get("PYTHONPATH")])])


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
