"""Stores that released versions wrote, from the sweep files beside them. `half` and `counts` had only part 0/2 run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from running.support import command, contents, count_tasks

import mapsweep
from mapsweep.store import totals
from mapsweep.store.places.folder import Folder

RELEASED = Path(__file__).with_name("released")
OTHER_RULES = "from mapsweep 0.1.0, whose rules for verdicts differ"


@pytest.fixture(autouse=True)
def stores(tmp_path, monkeypatch):
    shutil.unpack_archive(RELEASED / "0.1.0.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("store", "sweep"), [("whole.zarr", "sweep.toml"), ("table.zarr", "table.toml")])
def test_it_opens_whole_and_is_left_unchanged(store, sweep, capsys):
    before, old, new = contents(store), mapsweep.open(store).load(), mapsweep.run(RELEASED / sweep)
    labels = [name for name in new.data_vars if new[name].dtype.kind == "T"]  # which NumPy 2.0 cannot test for NaN
    assert [old[name].values.tolist() for name in labels] == [new[name].values.tolist() for name in labels]
    xr.testing.assert_allclose(old.drop_vars(["steps", *labels]), new.drop_vars(["steps", *labels]))
    assert old.sets_done == old.sets == new.sets
    for words in (
        ["status", "--verify"],
        ["summary", "--by", "r"],
        ["plot"],
        ["report"],
        ["export", "-o", "all.csv"],
        ["run"],
    ):
        assert command(capsys, words[0], store, *words[1:])[0] == 0, words
    assert contents(store) == before


@pytest.mark.parametrize("source", [RELEASED / "sweep.toml", "half.zarr"])
def test_it_resumes_with_a_warning_and_the_new_flag(source, monkeypatch):
    tasks = count_tasks(monkeypatch)
    with pytest.warns(mapsweep.MapsweepWarning, match=OTHER_RULES):
        resumed = mapsweep.run(source, "half.zarr")
    assert len(tasks) == 2
    np.testing.assert_array_equal(resumed.outcome, mapsweep.open("whole.zarr").outcome)
    assert {each["mapsweep"] for each in json.loads(resumed.computed_on)} == {"0.1.0", mapsweep.__version__}
    counts = [np.bincount(case, minlength=12).tolist() for case in resumed.outcome.values]
    assert totals("half.zarr").tallies["outcome"].tolist() == counts
    for consolidated in (True, False):
        outcome = xr.open_zarr("half.zarr", consolidated=consolidated).outcome
        assert (outcome.flag_values[-1], outcome.flag_meanings.split()[-1]) == (11, "rejected")


def test_counts_alone_resume_and_extend():
    with pytest.warns(mapsweep.MapsweepWarning, match=OTHER_RULES):
        mapsweep.run("counts.zarr", samples=75)
    fresh = mapsweep.run(RELEASED / "counts.toml", samples=75)
    assert totals("counts.zarr").tallies["outcome"].tolist() == totals(fresh).tallies["outcome"].tolist()


@pytest.mark.filterwarnings(f"ignore:.*{OTHER_RULES}")
@pytest.mark.parametrize("cut_at", ["outcome/zarr.json", "zarr.json", "mapsweep-run/zarr.json"])
def test_bringing_it_up_to_date_may_be_cut_short(cut_at, monkeypatch):
    write = Folder.write

    def failing(files, key, *rest, **options):
        if key == cut_at:
            raise KeyboardInterrupt
        write(files, key, *rest, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "write", failing)
        mapsweep.run("half.zarr")
    assert totals("half.zarr").sets_done == 24
    resumed = mapsweep.run("half.zarr")
    assert resumed.sets_done == 48 and "heteroclinic" in resumed.outcome.flag_meanings


def test_plain_arithmetic_is_another_sweep():
    with pytest.raises(mapsweep.InputError, match='arithmetic: "careful" in the store, "plain" now'):
        mapsweep.run("half.zarr", overrides=["arithmetic=plain"])
