"""Kept attractors, orbits taken at intervals, and derived words, against closed forms and plain loops."""

import json
import math

import numpy as np
import pytest

import mapsweep
from mapsweep import InputError, Linspace, Sweep, Uniform, Values

# Below -0.5 and above 0.25 the orbit goes to -1 and to 1, with slopes 0.2 and 0.4. Between, it goes to 0 with slope s.
WELLS = {"equations": {"x": "where(x < -0.5, -1 + 0.2 * (x + 1), where(x > 0.25, 1 + 0.4 * (x - 1), s * x))"}}
SEASONAL = {"equations": {"x": "x * exp(r * (1 + 0.2 * cos(2 * pi * t / 5)) - x)"}, "period": 5}


def wells(keep, **sweep):
    starts = {"count": 400, "box": {"x": [-1, 3]}, "keep": keep}
    sweep = {"parameters": {"s": 0.1}} | sweep
    return Sweep(WELLS, initial={"x": 0.1}, analysis={"starts": starts}, **sweep)


def test_attractors_come_by_falling_share_and_spare_places_are_empty():
    found = mapsweep.run(wells(4))
    np.testing.assert_allclose(found.attractor_share, [11 / 16, 3 / 16, 2 / 16, np.nan], atol=1 / 400)
    np.testing.assert_allclose(found.attractor_multiplier, [0.4, 0.1, 0.2, np.nan])
    np.testing.assert_allclose(found.attractor_lyapunov, np.log([0.4, 0.1, 0.2, np.nan]))
    for name in ("attractor_mean", "attractor_state"):
        np.testing.assert_allclose(found[name].squeeze(), [1, 0, -1, np.nan], atol=1e-12)
    assert np.digitize(found.attractor_start.squeeze()[:3], [-0.5, 0.25]).tolist() == [2, 1, 0]
    assert (found.attractor_outcome[3], found.attractor_period[3]) == (0, 0)


def test_keeping_fewer_keeps_the_largest_and_counts_all():
    found = mapsweep.run(wells(1))
    assert (found.attractors, found.attractor_mean.item()) == (3, pytest.approx(1))


def test_chunks_do_not_change_what_is_kept():
    sweep = wells(3, parameters={"s": Uniform(0.1, 0.9)}, samples=40)
    assert mapsweep.run(sweep, chunk_size=7).equals(mapsweep.run(sweep, chunk_size=40))


def test_the_counterexample_and_its_kept_starts():
    def step(x, y, z):
        return 30 * z * math.exp(-0.9 * x - 0.65 * y - z), 0.9 * x, 0.9 * y + 0.15 * z

    found = mapsweep.run("counterexample").sortby("attractor_period")
    assert found.attractor_period.values.tolist() == [1, 4]
    np.testing.assert_allclose(found.attractor_multiplier, [0.58068, 0.26498], atol=5e-6)
    assert found.stable_limit[0] == pytest.approx(27.800988, abs=1e-6)
    for start, point in zip(found.attractor_start.values, found.attractor_state.values, strict=True):
        orbit = [start]
        for _ in range(1000):
            orbit.append(step(*orbit[-1]))
        assert np.abs(np.array(orbit[-4:]) - point).max(axis=1).min() < 1e-9


@pytest.mark.parametrize(("every", "lag"), [(3, 3), ("period", 5), (10, 10)])
def test_an_orbit_at_intervals(every, lag):
    states = [0.5]
    for step in range(100):
        states.append(states[-1] * math.exp(2.2 * (1 + 0.2 * math.cos(2 * math.pi * step / 5)) - states[-1]))
    orbit = {"points": 4, "every": every, "discard": 2}
    found = mapsweep.run(Sweep(SEASONAL, {"r": 2.2}, {"x": 0.5}, analysis={"orbit": orbit}))
    np.testing.assert_allclose(found.orbit.squeeze(), states[2::lag][:4], rtol=1e-9)


def test_an_annual_cycle_taken_once_a_year_is_one_point():
    found = mapsweep.run(Sweep(SEASONAL, {"r": 1}, {"x": 0.5}, analysis={"orbit": {"points": 6, "every": "period"}}))
    assert found.period == 5
    assert np.ptp(found.orbit.values) < 1e-12


@pytest.mark.parametrize(
    ("analysis", "place"),
    [
        *(({"orbit": {"every": each}}, "analysis.orbit.every") for each in (0, 1.5, "year")),
        ({"starts": {"keep": -1, "box": {"x": [0, 1]}}}, "analysis.starts.keep"),
    ],
)
def test_bad_options_are_named(analysis, place):
    with pytest.raises(InputError, match=place):
        mapsweep.run(Sweep("ricker", {"r": 1}, analysis=analysis))


def test_words_are_stored_counted_and_compared(tmp_path):
    derived = {
        "region": 'where(period == 1, "at rest", where(multiplier < 0.5, "firm cycle", "weak cycle"))',
        "rests": 'region == "at rest"',
    }
    sweep = Sweep("ricker", {"r": Values([1, 1.5, 2.05, 2.25, 3])}, derived=derived)
    found = mapsweep.run(sweep, tmp_path / "s").load()
    words = json.loads(found.region.attrs["flag_words"])
    assert [words[code] for code in found.region.values] == [
        "at rest",
        "at rest",
        "weak cycle",
        "firm cycle",
        "no value",
    ]
    assert len(found.region.attrs["flag_meanings"].split()) == len(found.region.attrs["flag_values"])
    np.testing.assert_array_equal(found.rests[:4], [1, 1, 0, 0])
    shares = mapsweep.summary(tmp_path / "s", where='region != "weak cycle"').to_dict()["shares"]
    assert [row["count"] for row in shares if row["value"] == "at rest"] == [2]


@pytest.mark.parametrize("text", ['where(r > 1, "a", 2)', '1 + where(r > 1, "a", "b")', 'mean(where(x > 1, "a", "b"))'])
def test_words_are_not_numbers(text):
    with pytest.raises(InputError, match=r"derived\.region"):
        mapsweep.run(Sweep("ricker", {"r": Linspace(1, 2, 3)}, derived={"region": text}))
