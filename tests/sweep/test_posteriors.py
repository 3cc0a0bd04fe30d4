"""Posterior draws, as Stan, R, PyMC and ArviZ save them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mapsweep import InputError, Model, Sweep
from mapsweep.sweep.sweep import plan_of

COMMUNITY = Model({"x[i]": "x[i] * exp(r[i] - sum(a[i, j] * x[j], j))"}, indices={"i": 2, "j": 2})
DRAW = {"r1": 1, "r2": 0.8, "a1_1": 1.1, "a1_2": 0.2, "a2_1": 0.5, "a2_2": 1.2}


def columns(table, parameters=None, model=COMMUNITY):
    return {
        name: each.tolist() for name, each in plan_of(Sweep(model, parameters, {"x": 0.1}, table=table)).table.items()
    }


@pytest.mark.parametrize(
    ("first", "forms"),
    [(1, ("r.{}", "a.{}.{}")), (1, ("r.{}.", "a.{}.{}.")), (0, ("r[{}]", "a[{}, {}]")), (0, ("r__{}", "a__{}_{}"))],
)
def test_entries_in_any_spelling_from_zero_or_one(first, forms, tmp_path):
    places = {name: [int(each) - 1 + first for each in name[1:].split("_")] for name in DRAW}
    frame = pd.DataFrame({forms[len(own) - 1].format(*own): [DRAW[name]] for name, own in places.items()})
    frame.to_csv(path := tmp_path / "draws.csv", index=False)
    assert columns(frame) == columns(path) == {name: [value] for name, value in DRAW.items()}


@pytest.mark.parametrize(
    ("headers", "given"),
    [(["r[0]", "r[1]", "r[2]"], {"a": 1}), (["r[0]", "r[1]", "a[1,1]"], {"a[2,j]": 1, "a[1,2]": 1})],
)
def test_some_entries_from_zero_are_refused(headers, given):
    with pytest.raises(InputError, match=r"from 0.*from 1"):
        columns(dict.fromkeys(headers, (1,)), given)


def test_a_label_that_ends_in_zero_is_no_entry():
    assert columns({"r0": [7], "r1": [1], "r2": [2]}, {"a": 1}) == {"r1": [1], "r2": [2], "r0": [7]}


@pytest.mark.parametrize(
    ("head", "middle"),
    [
        ("#     num_warmup = 2\n#     save_warmup = true\n", "# Adaptation terminated\n# Step size = 0.8\n# 1, 2\n"),
        ("# warmup=4\n# save_warmup=1\n# thin=2\n", ""),
    ],
)
def test_stans_warm_up_is_left_out(head, middle, tmp_path):
    (path := tmp_path / "fit.csv").write_text(f"{head}lp__,r,K\n-90,3.9,1\n-40,3.1,2\n{middle}-1,1.1,10\n# Elapsed\n")
    assert columns(path, model="ricker")["r"] == [1.1]
    chain = path.read_text().replace("# Elapsed", "#  Elapsed Time: 0.1 seconds")
    path.write_text(chain + chain.replace("-1,1.1,10", "-1,1.2,10\n-1,1.3,10"))
    assert columns(path, model="ricker")["r"] == [1.1, 1.2, 1.3]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# method = variational\nlp__,r\n# Stepsize adaptation complete.\n# eta = 1\n0,1.5\n0,1\n0,2\n", [1, 2]),
        ("# method = optimize\n#   save_iterations = 1\nlp__,r\n-9,3\n-2,1.4\n-1,1.5\n", [1.5]),
        ("# method = sample (Default)\nlp__,r\n-9,3\n-2,1.4\n", [3, 1.4]),
    ],
)
def test_only_draws_are_sets(text, expected, tmp_path):
    (path := tmp_path / "fit.csv").write_text(text)
    assert columns(path, model="ricker")["r"] == expected


@pytest.mark.parametrize("form", ["r.{}", "r[{}]", "r_{}", "r{}"])
def test_a_posterior_with_more_entries_than_the_model_is_refused(form):
    with pytest.raises(InputError, match="has 2 entries, and this is none of them"):
        columns({form.format(at): [1] for at in (1, 2, 3)}, {"a": 1})


def test_warm_up_that_was_not_saved_is_not_looked_for(tmp_path):
    head = "#     num_warmup = 1000 (Default)\n#     save_warmup = 0 (Default)\n"
    (path := tmp_path / "fit.csv").write_text(f"{head}lp__,r,K\n# Adaptation terminated\n-1,1.1,10\n")
    assert columns(path, model="ricker")["r"] == [1.1]


def test_an_arviz_file_gives_a_set_for_each_draw_of_each_chain(tmp_path):
    r, a = np.arange(12.0).reshape(2, 3, 2), np.arange(24.0).reshape(2, 3, 2, 2)
    posterior = xr.Dataset(
        {"r": (("chain", "draw", "species"), r), "a": (("chain", "draw", "species", "other"), a)},
        {"chain": [0, 1], "draw": [0, 1, 2], "species": ["oak", "ash"], "other": ["oak", "ash"]},
    )
    tree = xr.DataTree.from_dict({"prior": -posterior, "posterior": posterior, "warmup_posterior": -posterior})
    tree.to_netcdf(path := tmp_path / "fit.nc", engine="h5netcdf")
    for source in (
        path,
        tree,
        posterior,
        posterior.transpose("draw", "species", "chain", "other"),
        posterior.stack(sample=("chain", "draw")),
    ):
        found = columns(source)
        assert (found["r2"], found["a2_1"]) == (r[..., 1].ravel().tolist(), a[..., 1, 0].ravel().tolist())
        assert (found["chain"], found["draw"]) == ([0, 0, 0, 1, 1, 1], [0, 1, 2] * 2)
    with pytest.raises(InputError, match="ash, oak"):
        columns(posterior.isel(other=[1, 0]))
    tree.drop_nodes("posterior").to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="none is named posterior"):
        columns(path)
