"""The table of bifurcation curves, its command and its picture, mostly for the Henon map."""

import numpy as np
import pandas as pd
import pytest
from analysis.curve_surveys import assert_close, each, ends, special, survey

import mapsweep
from mapsweep import InputError, Linspace, Model, Sweep, Uniform, Values, curves
from mapsweep.cli import main

slow = pytest.mark.slow
HENON = {"x": "a - x^2 + b * y", "y": "x"}


@pytest.fixture(scope="module")
def henon():
    return survey(
        HENON, {"a": Linspace(-1, 4, 20), "b": Linspace(-1.2, 1.2, 14)}, {"x": 0.1, "y": 0.1}, "a", [-1.5, 4.5]
    )


def test_the_henon_maps_fold_and_flips(henon):
    table = curves(henon, "a", "b", max_period=2)
    assert list(table) == [
        "curve",
        "a",
        "b",
        "bifurcation",
        "period",
        "criticality",
        "bounds_stability",
        "special",
        "end",
    ]
    assert table.curve.unique().tolist() == [0, 1, 2]
    (fold,), (flip,), (second,) = each(table, "fold"), each(table, "flip"), each(table, "flip", 2)
    assert_close(fold.a, -((1 - fold.b) ** 2) / 4)
    assert_close(flip.a, 3 * (1 - flip.b) ** 2 / 4)
    assert_close(second.a, (5 * second.b**2 - 6 * second.b + 5) / 4)
    for curve in (fold, flip, second):
        assert ends(curve) == ["range", "range"] and not curve.end[1:-1].any()
        assert (np.diff(curve.b) > 0).all()
        # The product of the multipliers is -b for each step.
        assert (curve.bounds_stability == (curve.b.abs() < 1 + 1e-9)).all()
    assert_close(special(fold, "resonance_1_1", "a", "b"), [[-1, -1]])
    assert_close(special(flip, "resonance_1_2", "a", "b"), [[3, -1]])
    assert_close(special(table, "fold_flip", "a", "b"), [[0, 1], [0, 1]])
    assert set(flip.criticality[flip.b.abs() < 0.99]) == {"supercritical"}


def test_straight_lines_between_the_points_are_right_to_a_pixel(henon):
    (flip,) = each(curves(henon, "b", "a", max_period=1), "flip")
    a, b = (flip[name].rolling(2).mean()[1:] for name in "ab")
    assert_close(a / 6, 3 * (1 - b) ** 2 / 4 / 6, atol=5e-4)


@pytest.mark.parametrize("options", [{}, {"max_period": 1}])
def test_a_map_draws_just_the_computed_segments_that_bound_stability(henon, options):
    table = curves(henon, "a", "b", **options)
    stable = table[table.bounds_stability]
    pairs = zip(stable.itertuples(), stable[1:].itertuples(), strict=False)
    true = {(u.a, u.b, v.a, v.b) for u, v in pairs if v.Index == u.Index + 1 and u.curve == v.curve}
    lines = [line.get_xydata() for line in mapsweep.plot(henon, variable="period", **options).axes[0].lines]
    assert {tuple(row) for line in lines for row in np.hstack([line[:-1], line[1:]]).tolist()} == true


def test_the_command_writes_the_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    branch = {"branch": {"parameter": "a", "range": [-1, 1]}}
    sweep = Sweep(Model(HENON), {"a": 0.1, "b": Linspace(0, 0.5, 4)}, {"x": 0, "y": 0}, analysis=branch)
    mapsweep.run(sweep, "henon.zarr", workers=1, progress=False)
    for _ in range(2):  # It replaces its own file.
        assert main(["curves", "henon.zarr", "-x", "a", "-y", "b"]) == 0
    assert "2 curves written." in capsys.readouterr().err
    written = pd.read_csv("henon-curves.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(written, curves("henon.zarr", "a", "b"), check_dtype=False, atol=1e-12, rtol=0)


def test_each_case_and_each_value_of_a_third_parameter_has_its_own_curves():
    grid = {"a": 0.1, "b": "k * c", "k": Values([0.5, 1]), "c": Linspace(0, 0.5, 4)}
    cases = {"plain": {}, "=reversed": {"parameters": {"b": "-k * c"}}}
    table = curves(survey(HENON, grid, {"x": Values([0, 0.1]), "y": 0}, "a", [-1, 2], cases=cases), "a", "c")
    assert list(table)[:5] == ["curve", "case", "k", "a", "c"]
    assert table.groupby(["case", "k"]).curve.nunique().tolist() == [2] * 4
    b = table.k * table.c * np.where(table.case == "plain", 1, -1)
    assert_close(table.a, np.where(table.bifurcation == "flip", 3, -1) * (1 - b) ** 2 / 4)


def test_a_drawn_parameter_has_the_range_of_its_draws():
    found = survey(HENON, {"a": Uniform(0, 0.1), "b": Uniform(0, 0.5)}, {"x": 0, "y": 0}, "a", [-1, 1], samples=20)
    (flip,) = each(curves(found, "a", "b"), "flip")
    assert_close(flip.a, 3 * (1 - flip.b) ** 2 / 4)
    assert (flip.b.min(), flip.b.max()) == (found.b.min(), found.b.max())


def test_no_limit_gives_no_rows():
    table = curves(survey(HENON, {"a": 0.1, "b": Linspace(0, 0.1, 3)}, {"x": 0, "y": 0}, "a", [0, 0.2]), "a", "b")
    assert table.empty and list(table)[:4] == ["curve", "a", "b", "bifurcation"]


def test_mistakes(henon):
    for x, y, cause in (("b", "x", "one of them must be a"), ("a", "a", "just one"), ("a", "q", "not a parameter")):
        with pytest.raises(InputError, match=cause):
            curves(henon, x, y)
    with pytest.raises(InputError, match="max_period"):
        curves(henon, "a", "b", max_period=0)
    with pytest.raises(InputError, match=r"\[analysis.branch\]"):
        curves(mapsweep.run(Sweep(Model(HENON), {"a": 0.1, "b": 0.1}, {"x": 0, "y": 0})), "a", "b")
    drawn = {"a": 0.1, "b": "k * c", "k": Uniform(0, 1), "c": Uniform(0, 0.5)}
    found = survey(HENON, drawn, {"x": 0, "y": 0}, "a", [-1, 1], samples=1001)
    with pytest.raises(InputError, match="also differ in k, which makes more than 1,000 planes"):
        curves(found, "a", "c")
    with pytest.raises(InputError, match="which sample each set is"):
        curves(found.isel(sample=[3, 4]), "a", "c")


def test_a_selection_has_the_curves_within_it(henon):
    part = henon.sel(b=slice(0, 0.9))
    (flip,) = each(curves(part, "a", "b"), "flip")
    assert (flip.b.min(), flip.b.max()) == (part.b.min(), part.b.max())
    assert_close(flip.a, 3 * (1 - flip.b) ** 2 / 4)
    # With one side only, the limits cannot be continued, and a map has them as dots.
    lines = mapsweep.plot(part.sel(side="above"), variable="period").axes[0].lines
    assert lines and {line.get_linestyle() for line in lines} == {"None"}


@slow
def test_a_curve_that_cannot_be_continued_ends_and_says_so():
    """Below v = 0.3 the map has no value."""
    found = survey(
        {"x": "-(u + log(v - 0.3) * 0) * x + x^3"}, {"u": 0.5, "v": Linspace(0, 1, 6)}, {"x": 0.1}, "u", [0, 2]
    )
    table = curves(found, "u", "v")
    assert ends(table) == ["failed", "range"]
    assert_close(table.v.min(), 0.3, atol=1e-4)
    assert "not continued" in [text.get_text() for text in mapsweep.plot(found, kind="boundary").legends[0].texts]


@slow
def test_each_size_has_its_own_curves():
    """The n species have the multipliers 1 - r and 1 - r (1 - a) / (1 + (n - 1) a), which is the lesser for a < 0."""
    equations = {"x[i]": "x[i] * exp(r * (1 - (1 - a) * x[i] - a * sum(x[j], j)))"}
    model = {"indices": {"i": "n", "j": "n"}, "equations": equations}
    grid = {"r": 0.5, "a": Linspace(-0.3, -0.1, 3), "n": Values([2, 3])}
    table = curves(survey(model, grid, {"x": 0.5}, "r", [0.1, 3]), "r", "a")
    pair = table[table.n == 2]
    assert set(pair.bifurcation) == {"flip"} and pair.curve.nunique() == 1
    triple = table[table.n == 3]  # Its multiplier of -1 is double, so it has no normal form of one dimension.
    assert ends(triple) == ["range", "range"] and triple.curve.nunique() == 1
    assert set(triple.criticality) == {"undefined"} and set(triple.special) == {""}
    assert_close(table.r, 2 * (1 + (table.n - 1) * table.a) / (1 - table.a))


def test_limits_that_are_far_from_every_set_give_the_same_curves():
    """Newton's method cannot reach the fold from these orbits, so they are followed to it."""
    found = survey(HENON, {"a": 0.3, "b": Linspace(0, 0.3, 4)}, {"x": 0.1, "y": 0.1}, "a", [-1.5, 4.5])
    table = curves(found, "a", "b")
    (fold,), (flip,) = each(table, "fold"), each(table, "flip")
    assert_close(fold.a, -((1 - fold.b) ** 2) / 4)
    assert_close(flip.a, 3 * (1 - flip.b) ** 2 / 4)
    assert ends(fold) == ends(flip) == ["range", "range"]
