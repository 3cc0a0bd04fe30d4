import pytest
import xarray as xr
from running.support import GRID_AND_CASES, command, contents, count_tasks, status_of, sweep_file

import mapsweep


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def cut(path):
    path.write_bytes(path.read_bytes()[:10])


def remove(path):
    path.unlink()


def swap(path):
    """For a sound file of the same size, which only the record can tell from the right one."""
    path.write_bytes(path.with_name("c.0.0.0").read_bytes())


@pytest.fixture
def store(tmp_path):
    mapsweep.run(sweep_file(tmp_path, GRID_AND_CASES), tmp_path / "s", chunk_size=200)
    return tmp_path / "s"


@pytest.mark.parametrize(
    ("key", "harm", "redone"),
    [
        ("lyapunov/c.1.1.0", flip, [(1, 1, 0)]),
        ("lyapunov/c.0.1.0", swap, [(0, 1, 0)]),
        ("outcome/c.1.0.0", remove, [(1, 0, 0)]),
        ("orbit/c.0.1.0.0.0", cut, [(0, 1, 0)]),
        ("r/c.1.0", flip, [(1, 0, 0)]),
        ("mapsweep-run/records/c.0.1.0", flip, [(0, 1, 0)]),
        ("K/c.0", flip, []),
        ("period/zarr.json", cut, []),
        ("zarr.json", cut, []),
    ],
)
def test_verify_finds_it_and_the_next_run_mends_just_that(capsys, monkeypatch, store, key, harm, redone):
    sound = contents(store)
    harm(store / key)
    status, output, _ = command(capsys, "status", store, "--verify")
    assert status == 1
    assert f"{key} is {'missing' if harm is remove else 'damaged'}" in output
    found = status_of(capsys, store)
    assert (found["finished"], found["chunks_done"]) == (False, 4 - len(redone))
    if redone:
        assert int((xr.open_zarr(store).outcome == 0).sum()) == found["sets"] - found["sets_done"]

    tasks = count_tasks(monkeypatch)
    mapsweep.run(store)
    assert (tasks, contents(store)) == (redone, sound)
    assert command(capsys, "status", store, "--verify")[0] == 0


def test_a_run_notices_a_missing_file_without_verify(monkeypatch, store):
    sound = contents(store)
    remove(store / "steps/c.1.1.0")
    tasks = count_tasks(monkeypatch)
    mapsweep.run(store)
    assert (tasks, contents(store)) == ([(1, 1, 0)], sound)


def test_a_reader_is_never_given_damaged_values(store):
    flip(store / "lyapunov/c.0.0.0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store, chunks=None).lyapunov.load()


@pytest.mark.parametrize("harm", [cut, remove])
def test_a_lost_manifest_is_restored_from_the_root(capsys, store, harm):
    sound = contents(store)
    harm(store / "mapsweep-run/zarr.json")
    assert command(capsys, "summary", store, "--by", "r")[0] == 0
    assert list(status_of(capsys, store, "--verify")["faults"]) == ["mapsweep-run/zarr.json"]
    assert contents(store) == sound
