import random
import shutil
import signal
import time

import numpy as np
import pytest
import xarray as xr
from running.support import (
    COMMAND,
    RICKER,
    assert_same_bits,
    clean_run,
    contents,
    count_tasks,
    process,
    records,
    status_of,
    sweep_file,
    wait_until,
)

import mapsweep
from mapsweep.running.scheduling.options import Options
from mapsweep.running.sources import resolve
from mapsweep.running.stored import run_into
from mapsweep.store import totals
from mapsweep.store.places.files import Folder


def test_killed_at_twenty_random_moments(tmp_path, monkeypatch):
    expected, chance = clean_run(), random.Random(1)
    sweep, store, chunks = sweep_file(tmp_path), tmp_path / "s", 200
    finished = {}
    for kill in range(20):
        # Timed from the run's own progress, so that the kills land in it on a machine of any speed.
        goal = max((int(name[2:]) for name in finished), default=0) + chance.randrange(1, 6)
        with process(*COMMAND, "run", sweep, "-o", store, "--chunk-size", 6000 // chunks, "--workers", 2) as child:
            if kill < 2:  # while the store is being created
                wait_until([store, store / "outcome"][kill].exists, 0.0002)
            else:
                record = store / "mapsweep-run" / "records" / f"c.{min(goal, chunks - 1)}"
                wait_until(lambda record=record: record.exists() or child.poll() is not None)
            time.sleep(chance.uniform(0, 0.0005 if kill < 2 else 0.004))
        assert child.returncode == -signal.SIGKILL or len(records(store)) == chunks
        assert finished.items() <= records(store).items()
        finished = records(store)

    tasks = count_tasks(monkeypatch)
    mapsweep.run(sweep, store)
    assert len(tasks) == chunks - len(finished)
    assert_same_bits(store, expected)
    assert not list(store.rglob("*.draft"))


@pytest.mark.parametrize(
    ("before", "overwrite"),
    [(None, False), ({"samples": 30}, False), ({"samples": 30, "seed": 8, "overrides": ["parameters.K=1"]}, True)],
    ids=["creating", "extending", "overwriting"],
)
def test_killed_before_every_change_to_the_store(tmp_path, monkeypatch, before, overwrite):
    """A copy of the folder, drafts and all, is what kill -9 would leave at that moment."""
    sweep = sweep_file(tmp_path, RICKER + '[output]\nvariables = ["period", "parameters"]')
    store, work = tmp_path / "s", resolve(sweep, samples=50).work
    if before:
        mapsweep.run(sweep, store, chunk_size=20, **before)
    copies = []

    def copy():
        copies.append(shutil.copytree(store, tmp_path / f"copy{len(copies)}"))

    def copying(method):
        return lambda *arguments: (copy(), method(*arguments))

    def delete(folder, keys, original=Folder.delete):
        for key in keys:
            copy()
            original(folder, [key])

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "commit", copying(Folder.commit))
        patch.setattr(Folder, "commit_if_absent", copying(Folder.commit_if_absent))
        patch.setattr(Folder, "delete", delete)
        run_into(work, Folder(str(store)), Options(workers=1, chunk_size=20, overwrite=overwrite))
    assert len(copies) > 15
    assert_same_bits(store, mapsweep.run(sweep, samples=50))

    tasks = count_tasks(monkeypatch)
    for number, folder in enumerate(copies):
        done = 0
        if (folder / "zarr.json").exists() and not (overwrite and number < 2):
            _assert_shows_only_results(folder, xr.open_zarr(store, chunks=None))
            done = totals(folder).sets_done // 20
        tasks.clear()
        # Until it is marked, the old store is whole, and only --overwrite replaces it.
        run_into(work, Folder(str(folder)), Options(workers=1, chunk_size=20, overwrite=overwrite and number == 0))
        assert len(tasks) == 3 - done
        assert contents(folder) == contents(store)


def _assert_shows_only_results(folder, whole):
    partial = xr.open_zarr(folder, chunks=None).load()
    computed = np.flatnonzero(partial.outcome.values)
    assert totals(folder).sets_done <= len(computed)
    xr.testing.assert_equal(partial.isel(sample=computed), whole.isel(sample=computed))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_says_how_to_go_on(capsys, tmp_path, number):
    store = tmp_path / "s"
    # Far more than could finish, so only the signal ends it.
    with process(*COMMAND, "run", sweep_file(tmp_path), "-o", store, "--samples", "2e7", "--chunk-size", 2000) as child:
        wait_until(lambda: records(store) or child.poll() is not None)
        child.send_signal(number)
        output, error = child.communicate(timeout=60)
    assert (child.returncode, output) == (128 + number, "")
    assert "run the same command again" in error
    assert "Traceback" not in error
    found = status_of(capsys, store, "--verify")
    assert (found["finished"], found["faults"]) == (False, {})
    assert found["chunks_done"] > 0
