"""Heteroclinic cycles, outward spirals, and convergence that is only algebraic."""

import numpy as np
import pytest
from maps import AFFINE, LOGISTIC, RICKER, published, results, verdicts, words

from mapsweep.analysis.outcomes import DecidedBy

DOMINANT = {"p": "p / (1 - s * (1 - p)^2)"}


@pytest.mark.slow
def test_cyclic_competition_is_heteroclinic_where_its_saddles_say_so():
    """With a < 1 < b, the boundary cycle attracts if a loser falls faster than an invader rises."""
    random = np.random.default_rng(3)
    growth, a, b = random.uniform(1.5, 5, 40), random.uniform(0.1, 0.9, 40), random.uniform(1.1, 2, 40)
    rises, falls = np.log(growth / (1 + (growth - 1) * a)), -np.log(growth / (1 + (growth - 1) * b))
    found = published("leslie-gower-3", [0.2, 0.3, 0.6], R=growth, a=a, b=b)
    cycling = np.array(words(found["outcome"])) == "heteroclinic"
    assert cycling[falls > 1.05 * rises].all() and cycling.sum() > 5
    assert not cycling[falls < rises].any()
    assert not found["period"][cycling].any()
    assert np.isnan(found["lyapunov"][cycling]).all() and np.isnan(found["state_mean"][cycling]).all()


@pytest.mark.slow
def test_a_cycle_that_only_comes_close_to_the_boundary_is_not_heteroclinic():
    """Each dip is 0.9 to 0.99 of the one before, plus a constant, so they deepen for a long time and then stop."""
    immigration = {x: f"{x} * exp(r * (1 - {x} - a * {y} - b * {z})) + m" for x, y, z in ("xyz", "yzx", "zxy")}
    found = verdicts(immigration, [0.2, 0.3, 0.6], r=0.5, a=0.5, b=[1.55, 1.6, 1.8, 2], m=[1e-60, 1e-40, 1e-30, 1e-25])
    assert "heteroclinic" not in found


@pytest.mark.slow
def test_year_classes_and_frequencies_cycle_too():
    year_classes = {"f": [30.0699, 3.4604], "s": [0.947, 0.6827], "c": [0.92, 0.9027], "d": [1.7919, 1.7288]}
    assert words(published("semelparous-3", [0.6, 0.1, 0.9], **year_classes)["outcome"]) == ["heteroclinic"] * 2
    genes = published("gene-for-gene", [0.23, 0.48], s=0.382, c=0.4, m=0.087, k=0.266)
    assert words(genes["outcome"]) == ["heteroclinic"]


@pytest.mark.slow
def test_the_nicholson_bailey_spiral_diverges():
    found = published("nicholson-bailey", [25, 10], R=np.linspace(1.05, 4, 300), a=0.05, c=1)
    assert set(words(found["outcome"])) == {"diverged"}


@pytest.mark.slow
def test_a_dominant_allele_fixes():
    """1 - p falls as 1 / (s t)."""
    found = results(DOMINANT, [0.5], s=[0.02, 0.1, 0.5, 0.8])
    assert set(words(found["outcome"])) == {"equilibrium"}
    assert (found["state_mean"] == 1).all() and (found["multiplier"] == 1).all()


@pytest.mark.slow
def test_algebraic_decay_is_extinction():
    assert verdicts(LOGISTIC, [0.3], r=1) == ["extinct"]
    assert verdicts({"x": "x / (1 + x^b)"}, [1], b=[0.5, 1, 2, 3]) == ["extinct"] * 4


@pytest.mark.parametrize("gap", [1e-8, 1e-10, 1e-12])
def test_the_ghost_of_a_fold_is_not_an_equilibrium(gap):
    """There is no fixed point, but the orbit takes pi / sqrt(gap) steps to pass the place where one was."""
    assert set(verdicts({"x": "x + (x - c)^2 + g"}, [0.1], c=0.4, g=gap)) <= {"undecided", "diverged"}


def test_a_root_just_past_its_bifurcation_is_not_taken_for_the_end():
    """Until t is about 1 / (r - 1), the orbit falls as if it were dying out."""
    found = results(LOGISTIC, [0.3], r=1 + np.array([1e-4, 1e-5, 1e-6]))
    assert "extinct" not in words(found["outcome"])
    found = results(LOGISTIC, [0.3], r=3 + np.array([1e-4, 1e-5, 1e-6]))
    assert "equilibrium" not in words(found["outcome"])


@pytest.mark.slow
def test_slow_growth_never_passes_for_rest():
    """These grow without bound, as a power of t or as its logarithm."""
    assert set(verdicts({"x": "x + a / x^b"}, [1], a=[1, 1e-3, 1, 1e-3, 1], b=[1, 1, 3, 3, 8])) == {"undecided"}
    assert set(verdicts({"x": "x + a * exp(-x)"}, [1], a=[1, 1e-3])) == {"undecided"}
    assert set(verdicts(AFFINE, [1], a=1, b=[1e-9, 1e-12])) == {"undecided"}
    assert set(verdicts(RICKER, [1e-9], r=[1e-6, 1e-8], K=1)) == {"undecided"}


def test_a_fold_is_reached_from_its_attracting_side():
    found = results({"x": "x + (x - c)^2 + g"}, [0.1], c=0.4, g=0)
    assert (words(found["outcome"]), found["state_mean"].item()) == (["equilibrium"], pytest.approx(0.4, abs=1e-7))


RIVALS = {
    x: f"{x} * exp({r} * (1 - {x} - a * {y} - b * {z}))"
    for (x, y, z), r in zip(("xyz", "yzx", "zxy"), "rsu", strict=True)
}


@pytest.mark.parametrize("start", [[0.3, 0.5, 0.8], [1, 1e-20, 1e-40]], ids=["inside", "beside the boundary"])
@pytest.mark.slow
def test_a_boundary_cycle_is_the_end_just_where_its_rates_say_so(start):
    """At each saddle a rate r (1 - a) expands and a rate r (b - 1) contracts, so the cycle attracts if a + b > 2."""
    a, excess = np.random.default_rng(5).uniform(0.1, 0.8, 24), np.linspace(-0.06, 0.06, 24)
    found = results(RIVALS, start, r=1.2, s=1.5, u=1.8, a=a, b=2 - a + excess)
    assert (np.array(words(found["outcome"])) == "heteroclinic").tolist() == (excess > 0).tolist()
    assert set(words(found["decided_by"][excess > 0], DecidedBy)) == {"boundary_cycle"}


@pytest.mark.slow
def test_seasons_a_lag_and_a_lost_species_leave_that_rule_alone():
    equations = RIVALS | {"w": "w * exp(0.3 - x - y - z)", "lag": "x"}
    a, excess, seasons = np.linspace(0.2, 0.7, 12), np.linspace(-0.1, 0.1, 12), (1.5, 1.2, 0.6, 0.6, 1.2)
    found = verdicts(equations, [0.3, 0.5, 0.8, 0.1, 0.1], r=seasons, s=seasons, u=1, a=a, b=2 - a + excess)
    assert [each == "heteroclinic" for each in found] == (excess > 0).tolist()


@pytest.mark.slow
def test_a_lost_species_beside_deep_dips_is_no_boundary_cycle():
    equations = {"H": "H * exp(r * (1 - H / K) - P / 5)", "P": "H * (1 - exp(-P / 5))", "Q": "Q * H / K / 6"}
    found = verdicts(equations, [5, 3, 1], r=np.linspace(0.2, 3, 40), K=np.linspace(200, 40, 40))
    assert "heteroclinic" not in found and found.count("chaotic") > 20


@pytest.mark.slow
def test_an_outward_spiral_is_no_boundary_cycle():
    """With k > 1 the negative binomial model has no attractor."""
    equations = {"H": "R * H / (1 + 0.07 * P)^k", "P": "H - H / (1 + 0.07 * P)^k"}
    assert set(verdicts(equations, [25, 10], R=np.linspace(1.3, 4, 30), k=np.linspace(1.9, 1.1, 30))) == {"diverged"}


@pytest.mark.slow
def test_a_cycle_through_a_minute_state_is_found_at_any_depth():
    """In every other year, cannibalism leaves as few as 1e-20 to 1e-2000 larvae."""
    beetles = {"L": "6.6 * A * exp(-(L / 10 + A / 100) / V)", "P": "0.8 * L", "A": "P * exp(-0.0047 * A / V) + 0.9 * A"}
    found = results(beetles, [100, 20, 40], a=np.linspace(0.6, 0.99, 40), V=("1 + a", "1 - a"))
    assert set(words(found["outcome"])) == {"cycle"} and set(found["period"]) == {2}
