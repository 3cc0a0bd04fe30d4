import json
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from running.support import GRID_AND_CASES, RICKER, assert_same_bits, clean_run, count_tasks, sweep_file

import mapsweep
from mapsweep.running import sizing
from mapsweep.running.sources import resolve
from mapsweep.store import totals


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contract")
    mapsweep.run(sweep_file(folder, GRID_AND_CASES), folder / "a store.zarr", chunk_size=120)
    return folder / "a store.zarr"


@pytest.mark.parametrize("consolidated", [None, True, False])
def test_plain_xarray_reads_it(store, consolidated):
    dataset = xr.open_zarr(store, consolidated=consolidated)
    assert dataset.outcome.dims == ("case", "K", "sample")
    assert dataset.orbit.dims == ("case", "K", "sample", "point", "state")
    assert dataset.r.dims == ("case", "sample")
    assert dataset.case.values.tolist() == ["near", "far, Φ"]
    assert "sample" not in dataset.coords
    assert (dataset.outcome.dtype, dataset.period.dtype) == (np.uint8, np.int32)
    assert (dataset.period == 0).any()  # and is not masked
    assert dataset.outcome.flag_values == list(range(12))
    assert dataset.outcome.flag_meanings.split()[:3] == ["not_computed", "extinct", "equilibrium"]
    assert dataset.attrs["mapsweep_format_version"] == 1
    assert json.loads(dataset.attrs["sweep"])["samples"] == 50
    assert json.loads(dataset.attrs["versions"])["mapsweep"] == mapsweep.__version__


def test_values_lie_where_their_labels_say(store):
    dataset = xr.open_zarr(store).load()
    settled = (dataset.r > 0.1) & (dataset.r < 1.9)
    assert settled.any()
    assert float(abs(dataset.state_mean / dataset.K - 1).where(settled).max()) < 1e-12
    assert float(abs(dataset.multiplier - abs(1 - dataset.r)).where(settled).max()) < 1e-9


def test_the_bookkeeping_is_zarr_too(store):
    root = zarr.open_group(store, mode="r")
    assert [name for name, _ in root.groups()] == ["mapsweep-run"]
    records = [json.loads(text) for text in root["mapsweep-run/records"][:].ravel()]
    assert sum(record["sets"] for record in records) == 2 * 7 * 50
    assert list(zarr.open_group(store, mode="r", use_consolidated=False)["mapsweep-run"].array_keys()) == ["records"]


def test_totals_are_the_counts_of_the_arrays(store):
    counted = [np.bincount(case.ravel(), minlength=12).tolist() for case in xr.open_zarr(store).outcome.values]
    assert totals(store).tallies["outcome"].tolist() == counted


def test_a_run_in_memory_gives_the_same_dataset(store):
    xr.testing.assert_identical(mapsweep.run(store.parent / "ricker.toml"), mapsweep.open(store).load())


@pytest.mark.parametrize("stored", [True, False])
def test_totals_describe_only_the_whole_dataset(store, stored):
    dataset = mapsweep.open(store) if stored else mapsweep.run(store.parent / "ricker.toml")
    assert totals(dataset).sets_done == totals(pickle.loads(pickle.dumps(dataset))).sets_done == 700
    for other in (
        dataset.isel(sample=slice(10)),
        dataset.isel(case=[1, 0]),
        dataset.where(dataset.r > 1),
        dataset.assign(outcome=dataset.outcome * 0),
        dataset[["outcome"]],
    ):
        assert totals(other) is None
    dataset.outcome[0, 0, 0] = 0
    assert totals(dataset) is None


def test_the_stated_files_and_bytes_are_those_written(tmp_path):
    path = sweep_file(tmp_path)
    mapsweep.run(path, tmp_path / "s", chunk_size=1000)
    manifest = sizing.design(resolve(path).work, 1000)
    sizes = [each.stat().st_size for each in (tmp_path / "s").rglob("*") if each.is_file()]
    assert len(sizes) == sizing.store_files(manifest)
    assert sum(sizes) == pytest.approx(sizing.store_bytes(manifest), rel=0.2)  # integers compress


def test_counts_only(tmp_path):
    dataset = mapsweep.run(sweep_file(tmp_path, RICKER + "[output]\nvariables = []"), tmp_path / "s", chunk_size=2500)
    assert not dataset.data_vars
    expected = np.bincount(clean_run().outcome, minlength=12).tolist()
    assert totals(dataset).tallies["outcome"][0].tolist() == expected


def test_a_single_set_has_no_dimensions(tmp_path):
    sweep = mapsweep.Sweep(
        mapsweep.Model({"x": "x * exp(r * (1 - x / K))"}), parameters={"r": 1.5, "K": 2}, initial={"x": 0.5}
    )
    dataset = mapsweep.run(sweep, tmp_path / "s")
    assert (dataset.outcome.shape, int(dataset.outcome)) == ((), 2)
    assert_same_bits(tmp_path / "s", mapsweep.run(sweep))


def test_a_store_alone_resumes_and_repeats_a_table(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "sets.csv").write_text("site,r,K\nÅland,1.5,2\n=B1,2.2,1\nthird,-1,3\n", encoding="utf-8")
    text = 'table = "sets.csv"\n[model.equations]\nx = "x * exp(r * (1 - x / K))"\n[initial]\nx = 0.5'
    expected = mapsweep.run(sweep_file(tmp_path / "in", text))
    assert expected.outcome.values.tolist() == [2, 3, 1]
    mapsweep.run(tmp_path / "in" / "ricker.toml", tmp_path / "s", part=(0, 3))
    shutil.rmtree(tmp_path / "in")
    tasks = count_tasks(monkeypatch)
    assert_same_bits(mapsweep.run(tmp_path / "s"), expected)
    assert sorted(tasks) == [(1,), (2,)]
    assert_same_bits(mapsweep.run(tmp_path / "s", tmp_path / "again"), expected)
    assert xr.open_zarr(tmp_path / "again").site.values.tolist() == ["Åland", "=B1", "third"]


def test_an_unfinished_store_says_so(tmp_path):
    mapsweep.run(sweep_file(tmp_path), tmp_path / "s", chunk_size=1000, part=(1, 3))
    with pytest.warns(mapsweep.MapsweepWarning, match="unfinished: 2,000 of 6,000"):
        dataset = mapsweep.open(tmp_path / "s")
    missing = dataset.outcome.values == 0
    assert missing.tolist() == [index // 1000 % 3 != 1 for index in range(6000)]
    assert np.isnan(dataset.lyapunov.values[missing]).all()
    assert totals(dataset).tallies["outcome"].sum() == dataset.sets_done == 2000
