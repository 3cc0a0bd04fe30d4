"""Growth when rare where the map has no derivative at zero, and whole species, against plain iteration."""

import numpy as np
import pytest

import mapsweep
from mapsweep import MapsweepWarning, Model, Phases, Sweep, Values

STAGES = {"stages": {}, "equilibrium": {}, "elasticity": {"of": ["growth_rate", "origin_multiplier"]}}
MATINGS = [
    "min(m, f)",
    "min(f, m)",
    "m * f / (m + f)",
    "sqrt(m * f)",
    "max(0, m + f) / 4",
    "max(m + f, 0) / 4",
    "m^0.3 * f^0.7",
]


def run(equations, parameters, analysis, **more):
    return mapsweep.run(Sweep(Model(equations), parameters, dict.fromkeys(equations, 0.4), analysis=analysis, **more))


def words(flag):
    return np.array(flag.flag_meanings.split())[flag.values].tolist()


def log_radius(matrix):
    return np.log(np.abs(np.linalg.eigvals(matrix)).max())


def two_sexes(mating, births, start=(1.0, 1.0, 1.0)):
    """The growth over the seasons, the stable structure, and the log size after 300 years."""
    pairs = eval(f"lambda m, f: {mating.replace('^', '**')}", {"sqrt": np.sqrt})
    state, size = np.array(start), 0
    for _ in range(300):
        for b in births:
            j, m, f = state
            state = np.array([b * pairs(m, f), 0.3 * j + 0.5 * m, 0.3 * j + 0.8 * f])
        growth = state.sum()
        state, size = state / growth, size + np.log(growth)
    return growth, state, size


@pytest.mark.slow
@pytest.mark.parametrize(
    "mating", [pytest.param(each, marks=[pytest.mark.slow] * (each != MATINGS[1])) for each in MATINGS]
)
@pytest.mark.parametrize("seasons", [[1], [2, 0.5, 1]])
def test_two_sexes(mating, seasons):
    equations = {"j": f"c * ({mating}) / (1 + f)", "m": "0.3 * j + 0.5 * m", "f": "0.3 * j + 0.8 * f"}
    parameters = {"b": Values([1.4, 6]), "c": Phases([f"{each} * b" for each in seasons])}
    found = run(equations, parameters, STAGES | {"invasion": {}})
    for one in (found.sel(b=b) for b in found.b.values):
        births = one.b.item() * np.array(seasons)
        growth, stages, _ = two_sexes(mating, births)
        np.testing.assert_allclose([one.growth_rate, one.origin_multiplier], growth, rtol=1e-12)
        np.testing.assert_allclose(one.invasion, np.log(growth) / len(seasons), rtol=1e-11)
        np.testing.assert_allclose(one.stable_stage, stages, rtol=1e-9)
        slope = np.log(two_sexes(mating, births * 1.00001)[0] / two_sexes(mating, births / 1.00001)[0]) / np.log(
            1.00001**2
        )
        np.testing.assert_allclose(one.elasticity.sel(factor="b"), slope, rtol=1e-8)
        assert one.entry_elasticity[0].sum() == pytest.approx(slope, rel=1e-8)
        sizes = np.array(
            [[two_sexes(mating, births, stages + side * each)[2] for each in np.eye(3)] for side in (1e-5, -1e-5)]
        )
        worth = sizes[0] - sizes[1]
        np.testing.assert_allclose(one.reproductive_value, worth / worth[0], rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_powers_of_a_minute_population():
    found = run(
        {"x": "r * x^b / (1 + x)"}, {"r": Phases([3, 0.5]), "b": Values([0.7, 1, 2])}, STAGES | {"invasion": {}}
    )
    np.testing.assert_allclose([found.growth_rate, found.origin_multiplier], [[np.inf, 1.5, 0]] * 2, rtol=1e-14)
    np.testing.assert_allclose(found.invasion[:, 0], [np.inf, np.log(1.5) / 2, -np.inf], rtol=1e-14)
    np.testing.assert_allclose(found.elasticity[:, 0], [[np.nan] * 2, [2, np.nan], [np.nan] * 2])
    np.testing.assert_array_equal(found.stable_stage[:, 0], [np.nan, 1, np.nan])


@pytest.mark.slow
def test_a_power_in_the_crowding_leaves_the_matrix_even_if_its_stages_never_settle():
    equations = {"x0": "r * x4 / (1 + (a * x4)^b)"} | {f"x{age}": f"x{age - 1} / 2" for age in range(1, 5)}
    found = run(equations, {"r": 3, "a": 2, "b": Values([0.1, 0.7, 1, 1.5])}, STAGES)
    np.testing.assert_allclose(found.growth_rate, (3 / 16) ** 0.2, rtol=1e-13)
    np.testing.assert_allclose(found.elasticity[:, 0].sel(factor=["r", "a", "b"]), [[0.2, 0, 0]] * 4, atol=1e-13)


@pytest.mark.slow
def test_immigration_is_seen_behind_zero_over_zero():
    equations = {"m": "m * f / (m + f) + fed", "f": "m * f / (m + f)"}
    found = run(equations, {"fed": Values([0, 0.1])}, STAGES | {"invasion": {"species": {"both": ["m", "f"]}}})
    np.testing.assert_allclose([found.growth_rate, np.exp(found.invasion[:, 0])], [[0.5, np.nan]] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["max(0, {})", "max({}, 0)"])
def test_a_guard_against_negatives_changes_no_rate_even_on_chaos(guard):
    equations = {"x": guard.format("x * exp(r * (1 - x - a * y))"), "y": guard.format("y * exp(1 - y - a * x)")}
    found = run(equations, {"r": Values([1.2, 2.3, 3]), "a": 0.6}, STAGES | {"invasion": {}})
    np.testing.assert_allclose(found.invasion[:2], [[0.48, 0.4], [0.92, 0.4]], rtol=1e-12)
    np.testing.assert_allclose(found.invasion[2], [1.2, 0.4], atol=1e-3)
    np.testing.assert_allclose(found.elasticity[:, 0].sel(factor="r"), found.r, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("mating", MATINGS)
def test_a_branch_from_extinction_is_right_or_undefined(mating):
    equations = {"j": f"b * ({mating}) / (1 + f)", "m": "0.3 * j + 0.5 * m", "f": "0.3 * j + 0.8 * f"}
    found = run(equations, {"b": Values([0.4, 3])}, {"branch": {"parameter": "b", "range": [0.1, 4]}})
    limits = found.stable_limit.values[[0, 1], [1, 0]]
    assert np.isfinite(limits[1 - mating.startswith("max") :]).all()
    np.testing.assert_allclose([two_sexes(mating, [b])[0] for b in limits[np.isfinite(limits)]], 1, rtol=1e-9)


@pytest.mark.slow
def test_elasticities_beside_a_boundary_on_which_the_map_has_no_value():
    """Both strains die out, and then S = r / (1 - g) - 1."""
    terms = {"force": "(b * I + b * J / 2) / (S + I + J)", "new": "S * (1 - exp(-force)) / (I + J / 2)"}
    equations = {"S": "r * S / (1 + S) + g * (S - new * (I + J / 2))", "I": "g * new * I", "J": "g * new * J / 2"}
    analysis = {"elasticity": {"of": ["state_mean_S", "state_mean_I"], "parameters": ["r", "b"]}}
    found = mapsweep.run(
        Sweep(Model(equations, terms), {"r": 2, "g": 0.5, "b": 1}, dict.fromkeys("SIJ", 1), analysis=analysis)
    )
    np.testing.assert_allclose(found.elasticity, [[4 / 3, 0], [np.nan] * 2], atol=1e-12)


@pytest.mark.slow
def test_a_sets_bits_do_not_depend_on_whether_its_neighbours_are_closed_or_fed():
    equations = {"S": "S - b * S * I / (S + I) + (1 - d) * I / 3", "I": "I + b * S * I / (S + I) - I / 3 + m * S"}
    parameters = {"b": Values([0.2, 0.9]), "d": Values([0, 0.1]), "m": Values([0, 0.01])}
    analysis = {"stages": {}, "equilibrium": {}, "invasion": {"species": {"both": ["S", "I"]}}}
    analysis |= {"branch": {"parameter": "b", "range": [0, 1]}, "elasticity": {"of": ["state_mean_S", "growth_rate"]}}
    sweep = Sweep(Model(equations), parameters, {"S": 9, "I": 1}, analysis=analysis, settings={"max_steps": 5000})
    whole, apart = mapsweep.run(sweep), mapsweep.run(sweep, chunk_size=1)
    for name in whole.data_vars:
        np.testing.assert_array_equal(whole[name], apart[name], err_msg=name)


@pytest.mark.slow
def test_sexes_that_can_each_stay_absent_are_one_species_but_two_that_merely_fail_are_not():
    sexes = {"m": "m / 2 + b * x * min(m, f) / (1 + f)", "f": "f / 2 + 2 * b * x * min(m, f) / (1 + f)"}
    others = {"x": "x * exp(1 - x - f / 10)", "y": "0.1 * y", "z": "0.2 * z"}
    found = run(sexes | others, {"b": Values([0.2, 0.7])}, {"invasion": {}})
    np.testing.assert_allclose(np.exp(found.invasion), [[g, g, np.e, 0.1, 0.2] for g in (0.7, 1.2)], rtol=1e-11)


def test_each_stage_has_the_rate_of_its_species():
    equations = {"J": "3 * A * exp(-A - y / 2)", "A": "J / 2 + 0.4 * A", "y": "2 * y / (1 + y + 0.3 * A)"}
    found = run(equations, {}, {"invasion": {}})
    assert found.invader.values.tolist() == ["J", "A", "y"]
    np.testing.assert_allclose(found.invasion[:2], log_radius([[0, 3 * np.exp(-0.5)], [0.5, 0.4]]), rtol=1e-12)


@pytest.mark.slow
def test_a_wasp_is_not_of_its_hosts_species_and_a_spent_stage_is_of_none():
    equations = {
        "P": "4 * H * (1 - exp(-W))",
        "G": "2 * H * exp(-W) / (1 + H)",
        "W": "P / 2",
        "H": "G / 2 + H / 2",
        "Z": "W + Z / 2",
    }
    with pytest.warns(MapsweepWarning, match="species: other states feed .?Z"):
        found = run(equations, {}, {"invasion": {}})
    wasp, host = np.log(2) / 2, log_radius([[0, 2], [0.5, 0.5]])
    np.testing.assert_allclose(found.invasion[:4], [wasp, host, wasp, host], rtol=1e-12)


@pytest.mark.slow
def test_a_disease_is_not_of_its_hosts_species_though_the_infected_give_birth():
    hosts = {"S": "2 * (S + I) / (1 + S + I) * exp(-V)", "I": "S * (1 - exp(-V)) + I / 2"}
    vectors = {"U": "3 * (U + V) / (1 + U + V) * exp(-I)", "V": "U * (1 - exp(-I))"}
    found = run(hosts | vectors, {}, {"invasion": {}})
    disease = log_radius([[0.5, 1], [2, 0]])
    np.testing.assert_allclose(found.invasion, [np.log(2), disease, np.log(3), disease], rtol=1e-12)


@pytest.mark.slow
def test_patches_are_one_species_only_in_the_sets_that_have_dispersal():
    grown = {"u": "2 * x / (1 + x)", "v": "3 * y / (1 + y)"}
    model = Model({"x": "(1 - m) * u + m * v", "y": "(1 - m) * v + m * u"}, grown)
    found = mapsweep.run(Sweep(model, {"m": Values([0, 0.1])}, {"x": 1, "y": 1}, analysis={"invasion": {}}))
    np.testing.assert_allclose(found.invasion, [np.log([2, 3]), [log_radius([[1.8, 0.3], [0.2, 2.7]])] * 2], rtol=1e-12)


def test_reproductive_values_are_scaled_by_the_first_stage_that_has_one():
    random = np.random.default_rng(0)
    table = dict(zip("abcdefg", random.random((7, 200)), strict=True))
    model = Model.from_matrix([["a / 9", "9000 * b", "c"], [0, "d", "e"], [0, "f", "1 + g"]])
    found = mapsweep.run(Sweep(model, table=table, analysis={"stages": {}}))
    expected = np.transpose([0 * table["a"], 1 + 0 * table["a"], (found.growth_rate.values - table["d"]) / table["f"]])
    np.testing.assert_allclose(found.reproductive_value, expected, rtol=1e-9)
