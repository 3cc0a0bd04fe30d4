"""R0, generation time and life expectancy, against closed forms and the next-generation matrix."""

import numpy as np
import pytest

import mapsweep
from mapsweep import InputError, Model, Phases, Sweep, Uniform, Values
from mapsweep.sweep.sweep import plan_of

RESULTS = ["net_reproduction", "generation_time", "life_expectancy", "growth_rate"]
TWO_STAGES = Model.from_matrix([["p", "f * exp(-A)"], ["g", "s"]], ["J", "A"])
RATES = {"p": 0.2, "f": 3, "g": 0.5, "s": 0.6}


def stages(model, fertility, parameters=None, chunk_size=None, **more):
    sweep = Sweep(model, parameters, analysis={"stages": {"fertility": fertility}}, **more)
    return mapsweep.run(sweep, workers=1, chunk_size=chunk_size)


def close(found, expected, rtol=1e-11):
    np.testing.assert_allclose(found, expected, rtol=rtol)


def test_carter_and_predescu():
    drawn = {"phi": Uniform(0, 40), "gamma": Uniform(0, 1), "sigma": Uniform(0, 1), "c1": 0.5, "c2": 0.5}
    ds = stages("three-stage", ["phi"], drawn, samples=300, settings={"max_steps": 200})
    close(ds.net_reproduction, ds.phi * ds.gamma**2 / (1 - ds.sigma))
    close(ds.life_expectancy.sel(state="x"), 1 + ds.gamma + ds.gamma**2 / (1 - ds.sigma))
    close(ds.growth_rate**ds.generation_time, ds.net_reproduction, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("fertility", ["b", "level", [["x", "y"]]])
def test_ackleh_and_jang_with_constant_and_seasonal_breeding(fertility):
    a, c, level = 3, 2, np.array([0.5, 1.125, 1.5, 10])
    shared = {"a": a, "c": c, "k1": 0.001, "k2": 0.01, "level": Values(level)}
    constant, seasonal = (stages("two-stage", fertility, shared | {"b": b}) for b in ("level", Phases(["2*level", 0])))
    close(constant.net_reproduction, level / a / (1 - 1 / c))
    close(seasonal.net_reproduction, 2 * level / a / (1 - 1 / c**2))
    # At R0 = 1 it is the mean age of mothers: 2 steps, and then a geometric wait of 1 or of 2 steps at a time.
    close(constant.generation_time[2], 2 + 1 / (c - 1), 1e-7)
    close(seasonal.generation_time[1], 2 + 2 / (c**2 - 1), 1e-7)


def test_random_seasonal_matrices_against_the_next_generation_matrix_of_stage_by_season():
    random, size, period = np.random.default_rng(3), 3, 3
    survival, births = random.random((period, size, size)) / size, 4 * random.random((period, size))
    matrices = survival.astype(object)
    matrices[:, 0] = [
        [f"{s} + f * {b}" for s, b in zip(*pair, strict=True)] for pair in zip(survival[:, 0], births, strict=True)
    ]
    ds = stages(Model.from_matrix(matrices.tolist()), ["f"], {"f": 1})
    living, bearing = np.zeros((2, period, size, period, size))
    for phase in range(period):
        living[(phase + 1) % period, :, phase], bearing[(phase + 1) % period, 0, phase] = survival[phase], births[phase]
    fundamental = np.linalg.inv(np.eye(period * size) - living.reshape(period * size, -1))
    close(ds.net_reproduction, np.abs(np.linalg.eigvals(bearing.reshape(period * size, -1) @ fundamental)).max())
    close(ds.life_expectancy, fundamental.sum(axis=0)[:size])


@pytest.mark.parametrize("fertility", [["f"], [["J", "A"]], ["births"]])
def test_a_parameter_a_term_and_an_entry_agree(fertility):
    model = Model({"J": "p * J + births", "A": "g * J + s * A"}, {"births": "f * A * exp(-A)"})
    ds = stages(model, fertility, RATES, initial={"J": 1, "A": 1})
    close(ds.net_reproduction, 3 * 0.5 / (0.8 * 0.4))
    close(ds.life_expectancy, [(1 + 0.5 / 0.4) / 0.8, 1 / 0.4])


@pytest.mark.slow
def test_no_births_no_deaths_and_immigration():
    sets = {"p": [0.2] * 4, "f": [0, 3, 3, 1e-40], "g": [0.5, 0.5, 0, 0.5], "s": [0.6, 1.1, 1, 0.6]}
    ds = stages(TWO_STAGES, ["f"], table=sets, settings={"max_steps": 200})
    close(ds.net_reproduction[[0, 1, 3]], [0, np.inf, 1e-40 * 0.5 / 0.32])
    close(ds.life_expectancy[1:3], [[np.inf, np.inf], [1.25, np.inf]])
    assert ds.generation_time[:2].isnull().all()
    fed = stages(Model({"x": "0.5 * x + f * x + 1"}), ["f"], {"f": 0.2}, initial={"x": 1})
    assert all(fed[name].isnull().all() for name in RESULTS)


def test_a_lag_is_neither_a_stage_nor_a_life():
    ds = stages(Model({"N": "s * N + f * N(t-2) * exp(-N(t-2))"}), ["f"], {"s": 0.75, "f": 2}, initial={"N": 1})
    close(ds.net_reproduction, 8)
    close(ds.life_expectancy, [4, np.nan, np.nan])
    close(ds.stable_stage, [1, 0, 0])


@pytest.mark.slow
def test_two_sexes():
    model = Model({"m": "s * m + b * min(m, f)", "f": "s * f + 0.5 * b * min(m, f)"})
    ds = stages(model, ["b"], {"s": 0.5, "b": 3}, initial={"m": 1, "f": 1})
    close(ds.net_reproduction, 3, 1e-8)
    close(ds.life_expectancy, [2, 2])


@pytest.mark.slow
def test_an_integral_projection_model():
    terms = {"z[i]": "(i - 0.5) / 40", "P[i, j]": "s * exp(-50 * (z[i] - 0.2 - 0.7 * z[j])^2)"}
    terms["F[i, j]"] = "z[j] * exp(-50 * (z[i] - 0.1)^2)"
    model = Model({"x[i]": "sum((P[i, j] + F[i, j]) * x[j], j) / 10"}, terms, indices={"i": 40, "j": 40})
    z = (np.arange(40) + 0.5) / 40
    living = 0.08 * np.exp(-50 * (z[:, None] - 0.2 - 0.7 * z) ** 2)
    bearing, fundamental = z * np.exp(-50 * (z[:, None] - 0.1) ** 2) / 10, np.linalg.inv(np.eye(40) - living)
    ds = stages(model, ["F"], {"s": 0.8}, initial={"x": 1})
    close(ds.net_reproduction, np.abs(np.linalg.eigvals(bearing @ fundamental)).max())
    close(ds.life_expectancy, fundamental.sum(axis=0))


def test_any_chunks_give_the_same_bits():
    drawn = RATES | {"f": Uniform(0, 2), "s": Uniform(0, 1.1)}
    whole, cut = (stages(TWO_STAGES, ["f"], drawn, size, samples=12, settings={"max_steps": 200}) for size in (None, 1))
    assert whole[RESULTS].equals(cut[RESULTS])


@pytest.mark.parametrize(
    ("fertility", "message"),
    [
        (["ff"], "no parameter or term 'ff'; did you mean 'f'"),
        (["J", "A"], "is a pair"),
        ([["J", "B"]], "no state 'B'"),
        ([["A", "A", "J"]], "pairs"),
        ([], "expected"),
        (["f", ["J", "A"]], "not both"),
        (["f", "clutch"], "f is computed from clutch"),
    ],
)
def test_mistakes(fertility, message):
    with pytest.raises(InputError, match=message):
        stages(TWO_STAGES, fertility, RATES | {"f": "clutch / 2", "clutch": 6})


def test_the_names_stay_free_without_fertility():
    sweep = Sweep(TWO_STAGES, RATES, analysis={"stages": {}}, derived={"generation_time": "2 * f"})
    assert mapsweep.run(sweep).generation_time == 6
    with pytest.raises(InputError, match="with fertility"):
        Sweep(TWO_STAGES, RATES, analysis={"stages": {}}, derived={"R0": "net_reproduction"})


@pytest.mark.parametrize(
    ("births", "fertility"),
    [
        ("A * exp(f * (1 - A))", ["f"]),
        ("f * g * A", ["f", "g"]),
        ("A * f / (1 + f)", ["f"]),
        ("A / f", ["f"]),
        ("(5 - f) * A", ["f"]),
        ("min(f, 4) * A", ["f"]),
        ("2 * A * exp(-f * A)", ["f"]),
    ],
)
def test_a_fertility_that_is_no_factor_of_the_births_is_refused(births, fertility):
    with pytest.raises(InputError, match="not in proportion"):
        stages(Model({"J": f"p * J + {births}", "A": "g * J + s * A"}), fertility, RATES, initial={"J": 1, "A": 1})


@pytest.mark.parametrize(
    "births",
    [
        "f * (1 - exp(-A))",
        "1 - exp(-f * A)",
        "f * A / (1 + (f - 1) * A)",
        "min(f * A, 9)",
        "f * A^0.7",
        "f * A^2",
    ],
)
def test_a_fertility_need_only_be_a_factor_when_rare(births):
    model = Model({"J": f"p * J + {births}", "A": "g * J + s * A"})
    sweep = Sweep(model, RATES, {"J": 1, "A": 1}, analysis={"stages": {"fertility": ["f"]}})
    assert "net_reproduction" in plan_of(sweep).wanted


@pytest.mark.slow
def test_a_consumer_has_no_r0_where_its_prey_are_rare_too():
    model = Model({"H": "r * H * exp(-H - P)", "P": "c * H * P"})
    ds = stages(model, ["c"], {"r": Values([0.5, 2]), "c": 1}, initial={"H": 1, "P": 1})
    close(ds.net_reproduction, [0, np.nan])
