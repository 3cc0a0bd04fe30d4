"""Bifurcation curves in two parameters, against closed forms, a published table and a continuation with SciPy."""

import numpy as np
import pytest
from analysis.curve_surveys import assert_close, each, ends, special, survey
from scipy.optimize import brentq
from scipy.spatial import KDTree

import mapsweep
from mapsweep import Geomspace, Linspace, Phases, Values, curves

slow = pytest.mark.slow
CUSP = {"x": "x + 0.2 * (h + a * x - x^3)"}


def test_two_folds_are_one_curve_through_their_cusp():
    table = curves(
        survey(CUSP, {"h": Linspace(-1, 1, 10), "a": Linspace(-0.5, 1, 12)}, {"x": -1}, "h", [-1, 1]), "h", "a"
    )
    assert set(table.curve) == {0} and set(table.bifurcation) == {"fold"} and ends(table) == ["range", "range"]
    assert_close(table.h.abs(), 2 * (table.a.clip(0) / 3) ** 1.5)
    assert_close(special(table, "cusp", "h", "a"), [[0, 0]])
    assert table.h.is_monotonic_increasing or table.h.is_monotonic_decreasing


@slow
def test_a_predator_prey_maps_circle():
    """The Jacobian at (1 / b, 1 - 1 / b - 1 / r) has the trace 2 - r / b and the determinant r (1 - 2 / b)."""
    model = {"x": "r * x * (1 - x - y)", "y": "b * x * y"}
    found = survey(model, {"r": Linspace(1.2, 9.5, 30), "b": Linspace(1, 4, 30)}, {"x": 0.4, "y": 0.1}, "b", [1, 4])
    table = curves(found, "r", "b", max_period=1)
    (circle,), (invasion,), (flip,) = (each(table, kind) for kind in ("neimark_sacker", "branch_point", "flip"))
    assert_close(circle.b, 2 * circle.r / (circle.r - 1))
    assert_close(invasion.b, invasion.r / (invasion.r - 1))
    assert_close(flip.b, 3 * flip.r / (flip.r + 3))
    for order, r in ((4, 5), (3, 7), (2, 9)):
        assert_close(special(circle, f"resonance_1_{order}", "r"), [[r]])
    assert ends(circle) == ["range", "resonance"] and ends(flip) == ["branch_point", "range"]
    assert_close(flip.r.min(), 3, atol=1e-4)
    assert (invasion.bounds_stability == (invasion.r < 3 + 1e-9)).all()


@slow
def test_the_circle_maps_first_tongue():
    model = {"x": "(x + w - K / (2 * pi) * sin(2 * pi * x)) % 1"}
    table = curves(
        survey(model, {"w": Linspace(-0.4, 0.4, 6), "K": Linspace(0, 3, 12)}, {"x": 0.1}, "w", [-0.6, 0.6]), "w", "K", 1
    )
    folds, (flip,) = each(table, "fold"), each(table, "flip")
    assert sorted(np.sign(fold.w.mean()) for fold in folds) == [-1, 1]
    for fold in folds:
        assert_close(fold.w.abs(), fold.K / (2 * np.pi))
        assert fold.K.min() < 1e-4 and fold.K.max() == 3
    assert_close(flip.K, np.hypot(2, 2 * np.pi * flip.w))  # It turns in K, and its angle passes through 0.


@slow
def test_narrow_tongues_are_followed_to_their_tips():
    """At an edge of the tongue of k / n, the greatest or the least of F^n(x) - x - k, over all x, is 0."""
    model = {"x": "(x + w - K / (2 * pi) * sin(2 * pi * x)) % 1"}
    grid = {"w": Linspace(0.25, 0.45, 120), "K": Linspace(0, 1, 9)}
    table = curves(survey(model, grid, {"x": 0.1}, "w", [0.24, 0.49]), "w", "K")
    for turns, period in ((1, 3), (2, 5), (2, 7), (3, 7), (3, 8)):
        edges = [edge for edge in each(table, "fold", period) if abs(edge.w.mean() - turns / period) < 0.02]
        assert [ends(edge) for edge in edges] == [["range", "range"]] * 2
        for edge in edges:
            assert_close(edge.w[edge.K == 0], [turns / period])
            w, strength = edge[edge.K < 0.2][["w", "K"]].to_numpy().T
            x = start = np.linspace(0, 1, 20_001)[:, np.newaxis]
            for _ in range(period):
                x = x + w - strength / (2 * np.pi) * np.sin(2 * np.pi * x)
            assert_close(np.minimum(abs((x - start).max(axis=0) - turns), abs((x - start).min(axis=0) - turns)), 0)


@slow
def test_a_loop_closes_and_its_criticality_changes_twice():
    """The origin's multiplier is -m, and the cubic coefficient is -(u - 0.3)."""
    model = {"x": "-(1.5 - u^2 - 4 * v^2) * x + (u - 0.3) * x^3"}
    found = survey(model, {"u": Linspace(-1, 1, 8), "v": Linspace(-0.5, 0.5, 9)}, {"x": 0.01}, "u", [-1, 1])
    (loop,) = each(curves(found, "u", "v", 1), "flip")
    assert ends(loop) == ["closed", "closed"]
    assert_close(loop.u**2 + 4 * loop.v**2, 0.5)
    assert_close(abs(np.diff(np.unwrap(np.arctan2(loop.v, loop.u))).sum()), 2 * np.pi)
    assert_close(np.abs(special(loop, "generalized_flip", "u", "v")), [[0.3, 0.41**0.5 / 2]] * 2)
    plain = loop[loop.special == ""]
    assert (plain.criticality == np.where(plain.u > 0.3, "supercritical", "subcritical")).all()


@slow
def test_a_chenciner_point():
    """z' = exp(i) z (1 + m - c^2 + c |z|^2) has its circle at m = c^2, which is supercritical for c < 0."""
    growth = "(1 + m - c^2 + (c - 0.1) * (x^2 + y^2))"
    model = {"x": f"{growth} * (cos(1) * x - sin(1) * y)", "y": f"{growth} * (sin(1) * x + cos(1) * y)"}
    table = curves(
        survey(model, {"m": -0.1, "c": Linspace(-0.5, 0.5, 6)}, {"x": 0.01, "y": 0}, "m", [-0.2, 1]), "m", "c"
    )
    assert_close(table.m, table.c**2)
    assert_close(special(table, "chenciner", "c"), [[0.1]])
    assert set(table.criticality[table.c < 0.099]) == {"supercritical"}
    assert set(table.criticality[table.c > 0.101]) == {"subcritical"}


@slow
def test_two_curves_that_run_close_together_are_kept_apart():
    """The multiplier passes -1 only within 0.001 of v = sin(3 u) / 2."""
    model = {"x": "-(0.5 + 1 / (1 + ((v - sin(3 * u) / 2) / 0.001)^2)) * x + x^3"}
    found = survey(model, {"v": Values([-0.9, 0.9]), "u": Linspace(-1, 1, 5)}, {"x": 0.01}, "v", [-1, 1])
    flips = sorted(each(curves(found, "u", "v"), "flip"), key=lambda flip: flip.v.iloc[0])
    for flip, offset in zip(flips, (-0.001, 0.001), strict=True):
        assert_close(flip.v, np.sin(3 * flip.u) / 2 + offset)
        assert ends(flip) == ["range", "range"]


@slow
def test_a_fold_that_goes_to_infinity_ends_there():
    """Its equilibrium is 1 / (2 v)."""
    grid = {"u": -0.01, "v": Linspace(-0.5, 1, 6)}
    table = curves(survey({"x": "x + (u * x^2 + v * x - 0.25) / 2"}, grid, {"x": 5}, "u", [-2, 1]), "u", "v")
    assert [ends(fold) for fold in each(table, "fold")] == [["range", "unbounded"]] * 2
    assert_close(table.u, -(table.v**2))


@slow
def test_a_flip_ends_at_a_border():
    """The equilibrium x = 1 flips at r = 2, and is there only while the ceiling T is above it."""
    grid = {"r": Linspace(1.5, 2.45, 12), "T": Linspace(0.5, 2, 12)}
    table = curves(survey({"x": "min(x * exp(r * (1 - x)), T)"}, grid, {"x": 0.3}, "r", [1.5, 2.45]), "r", "T")
    (flip,) = each(table, "flip")
    assert_close(flip.r, 2)
    assert ends(flip) == ["border", "range"]
    assert_close(flip["T"].min(), 1)


@slow
def test_the_borders_of_a_map_with_a_jump():
    """The 2-cycle has one point on each side of 0, and ends where either reaches it."""
    grid = {"m": Linspace(0.05, 0.95, 8), "a": Linspace(0.1, 0.9, 6)}
    table = curves(survey({"x": "where(x < 0, a * x + m, x / 2 + m - 1)"}, grid, {"x": 0.1}, "m", [0, 1]), "m", "a", 2)
    lower, upper = sorted(each(table, "border", 2), key=lambda border: border.m.mean())
    assert_close(lower.m, lower.a / (1 + lower.a))
    assert_close(upper.m, 2 / 3)
    assert ends(lower) == ends(upper) == ["range", "range"]


@slow
def test_the_border_at_which_a_positive_equilibrium_reaches_zero():
    """The equilibrium 2 (m - a) falls to the jump at 0, and loses its digits on the way."""
    grid = {"m": Linspace(1.1, 1.9, 5), "a": Linspace(0.2, 1, 7)}
    found = survey({"x": "where(x < 0, x / 3 + 1, x / 2 + m - a)"}, grid, {"x": 0.1}, "m", [0, 2])
    assert_close(found.stable_limit.sel(side="below") - found.a, 0)
    (border,) = each(curves(found, "m", "a"), "border")
    assert_close(border.m, border.a)
    assert ends(border) == ["range", "range"]


@slow
def test_a_branch_point_away_from_zero():
    """An allele with the advantage s + u p is fixed stably where s + u > 0."""
    grid = {"s": Linspace(-0.5, 0.5, 10), "u": Linspace(-0.4, 0.4, 6)}
    found = survey({"p": "p * (1 + s + u * p) / (1 + p * (s + u * p))"}, grid, {"p": 0.5}, "s", [-0.5, 0.5])
    loss, fixation = sorted(each(curves(found, "s", "u"), "branch_point"), key=lambda curve: curve.s.abs().max())
    assert_close(loss.s, 0)
    assert_close(fixation.s, -fixation.u)
    assert np.ptp(loss.u) == np.ptp(fixation.u) == 0.8


@slow
def test_a_forced_threshold_over_ten_decades():
    """With no value below zero. The population persists where (r e)^2 (1 - a^2) > 1."""
    parameters = {"r": Geomspace(1e-2, 1e9, 12), "e": Geomspace(1e-8, 1e2, 8), "season": Phases([1.6, 0.4])}
    table = curves(survey({"x": "r * e * season * x / (1 + x^0.7)"}, parameters, {"x": 1}, "r", [1e-2, 1e9]), "r", "e")
    assert set(table.curve) == {0} and ends(table) == ["range", "range"]
    assert_close(table.r * table.e * 0.8, 1)
    assert np.abs(np.diff(np.log10(table.e))).max() < 0.5


@slow
def test_a_closed_population_whose_total_follows_the_second_parameter():
    model = {"S": "S * exp(-b * I) + 0.7 * I", "I": "S * (1 - exp(-b * I)) + 0.3 * I"}
    found = survey(model, {"b": 0.01, "N": Linspace(20, 200, 6)}, {"S": "N - 1", "I": 1}, "b", [0, 0.05])
    table = curves(found, "b", "N")
    assert set(table.curve) == {0}
    assert_close(table.b * table.N, 0.7)


@slow
def test_a_cycle_that_begins_in_a_deep_trough():
    """At phase 0 the population falls to e^-24 of its peak. The multiplier of x' = x exp(c - x) is prod(1 - x)."""
    grid = {"r": Linspace(0.1, 3, 6), "a": Linspace(3, 12, 4), "season": Phases([1, 1, -1, -1])}
    table = curves(survey({"x": "x * exp(r + a * season - x)"}, grid, {"x": 0.5}, "r", [0.1, 3]), "r", "a", 1)
    (flip,) = (flip for flip in each(table, "flip", 4) if flip.a.max() > 8)
    assert ends(flip) == ["range", "range"]
    x, product, r, a = 0.5, 1, flip.r.to_numpy(), flip.a.to_numpy()
    for step, season in enumerate([1, 1, -1, -1] * 5000):
        product = product * (1 - x) if step >= 19_992 else 1
        x = x * np.exp(r + a * season - x)
    assert_close(product, 1, atol=0.003)  # over two turns, since the orbit converges slowly at a flip


@slow
def test_the_threshold_of_pulse_vaccination():
    """The disease invades where the mean of S over the disease-free cycle is (mu + gamma) / beta."""
    rates = {"S": "0.02 - 1800 * S * I - 0.02 * S", "I": "1800 * S * I - 100.02 * I"}
    model = {"derivatives": rates, "equations": {"S": "(1 - p) * S"}, "duration": "T"}
    found = survey(model, {"T": 0.6, "p": Linspace(0.5, 0.8, 3)}, {"S": 0.055, "I": 2e-4}, "T", [0.5, 6])
    table = curves(found, "T", "p")
    assert set(table.bifurcation) == {"branch_point"} and set(table.curve) == {0} and ends(table) == ["range", "range"]
    growth, p = np.expm1(0.02 * table["T"]), table.p
    assert_close(1800 / 100.02 * (1 - p * growth / (0.02 * table["T"] * (p + growth))), 1)
    assert_close(table["T"][p == 0.5], 1.9569445, atol=5e-8)


@slow
def test_the_flip_of_seasonal_measles():
    infection = "b * (1 + a * cos(2 * pi * t)) * S * I"
    rates = {"S": f"0.02 - {infection} - 0.02 * S", "E": f"{infection} - 35.86 * E", "I": "35.84 * E - 100.02 * I"}
    grid, start = {"a": 0.02, "b": Linspace(1500, 1800, 3)}, {"S": 0.06, "E": 5e-4, "I": 2e-4}
    table = curves(survey({"derivatives": rates, "equations": {}}, grid, start, "a", [0.01, 0.3]), "a", "b")
    assert set(table.bifurcation) == {"flip"} and set(table.curve) == {0} and ends(table) == ["range", "range"]
    assert_close(table.a[table.b == 1800], 0.0541726, atol=5e-8)


@slow
def test_a_trough_that_deepens_by_two_hundred_e_folds_takes_few_points():
    """For y = x at phase 1, a period is the Ricker map y' = y exp(r - a / 100 - y), which flips at a rate of 2."""
    model = {"x": "where(season > 0, x * exp(a), x * exp(r - 1.01 * a - x))"}
    grid = {"r": 2, "a": Linspace(1, 200, 4), "season": Phases([1, -1])}
    table = curves(survey(model, grid, {"x": "exp(-a)"}, "r", [1, 5]), "r", "a", 1)
    (flip,) = each(table, "flip", 2)
    assert_close(flip.r, 2 + flip.a / 100)
    assert (flip.a.min(), flip.a.max()) == (1, 200) and len(flip) < 300


@slow
def test_a_delay():
    """x(t + 1) = x(t) exp(r (1 - x(t - 3))) oscillates from r = 2 cos(3 pi / 7) (Levin and May 1976)."""
    found = survey(
        {"x": "x * exp(g * s * (1 - x[t-3]))"}, {"g": 0.1, "s": Linspace(1, 2, 4)}, {"x": 0.5}, "g", [0.01, 1]
    )
    table = curves(found, "g", "s")
    assert set(table.bifurcation) == {"neimark_sacker"} and table.bounds_stability.all()
    assert_close(table.g * table.s, 2 * np.cos(3 * np.pi / 7))


TABLE_2 = {
    "logistic": "(4 - B*C)*S*T - (2 - C)*B*L*T - (2 - B)*C*M*S",
    "ricker": "(4 - B*C)*S*T - (2 - C)*B*L*T - (2 - B)*C*M*S",
    "hassell": "(4 - B*C)*S*T + 4*(1 + S + T) - (2 - C)*B*L*T - (2 - B)*C*M*S - 2*(B*L + C*M)",
}


@slow
@pytest.mark.parametrize("growth", TABLE_2)
def test_morena_and_frankes_table_2(growth):
    """Coexistence at (L, M) is lost where one of the table's inequalities becomes an equality."""
    fixed = {"C": 1.5, "S": 4, "T": 5, "M": 3.5}
    grid = {"B": Linspace(0.5, 4, 8), "L": Linspace(0.5, 3.9, 8)}
    found = survey({"name": "competition", "growth": growth}, grid | fixed, {"x": "1.01 * L", "y": "M"}, "B", [0.5, 4])
    table = curves(found, "B", "L", max_period=1).assign(**fixed)
    (flip,) = (flip for flip in each(table, "flip") if np.ptp(flip.B) > 1e-6)  # The other is that of x alone.
    at_zero, at_one = (flip.assign(B=B).eval(TABLE_2[growth]) for B in (0, 1))  # It is linear in B.
    assert_close(flip.B, at_zero / (at_zero - at_one))
    assert flip.L.max() == 3.9 and flip.bounds_stability[flip.eval("L*T + M*S > S*T")].all()
    assert not flip.bounds_stability[flip.eval("L*T + M*S < S*T - 1e-6")].any()


@slow
def test_morena_and_frankes_first_condition():
    """Where LT + MS = ST, there is a whole line of equilibria."""
    grid = {"B": Linspace(1.5, 4, 4), "L": Linspace(0.5, 3.9, 8), "C": 1.5, "S": 4, "T": 5, "M": 3.5}
    found = survey(
        {"name": "competition", "growth": "beverton-holt"}, grid, {"x": "1.01 * L", "y": "M"}, "L", [0.5, 3.9]
    )
    table = curves(found, "L", "B")
    assert set(table.curve) == {0} and set(table.bifurcation) == {"branch_point"} and ends(table) == ["range", "range"]
    assert_close(table.L * 5 + 3.5 * 4, 4 * 5)


@pytest.fixture(scope="module")
def seasonal():
    return curves(mapsweep.run("host-parasitoid", workers=1, progress=False), "c", "r", max_period=5)


@slow
def test_the_shipped_charts_curves_meet_where_theory_says(seasonal):
    assert "failed" not in set(seasonal.end)
    (flip,), (circle,), (doubled,) = (
        each(seasonal, "flip", 2),
        each(seasonal, "neimark_sacker", 2),
        each(seasonal, "fold", 4),
    )

    def ends_at(curve, point):
        return np.abs(curve[["c", "r"]].to_numpy()[[0, -1]] - point).max(axis=1).min() < 5e-4

    assert_close(special(circle, "resonance_1_2", "c", "r"), special(flip, "resonance_1_2", "c", "r"), atol=1e-8)
    assert ends_at(doubled, special(flip, "generalized_flip", "c", "r"))
    assert sum(ends_at(fold, special(circle, "resonance_1_4", "c", "r")) for fold in each(seasonal, "fold", 8)) == 2

    def host_alone(r):
        """The multiplier of the host's 2-cycle, and the geometric mean of its two points."""

        def step(host, capacity):
            return host * np.exp(r * (1 - host / capacity))

        good = brentq(lambda host: step(step(host, 1.3), 0.7) - host, 0.05, 1.3, xtol=1e-14)
        bad = step(good, 1.3)
        return (1 - r * good / 1.3) * (1 - r * bad / 0.7), (good * bad) ** 0.5

    (invasion,), (later,) = each(seasonal, "branch_point", 2), each(seasonal, "branch_point", 4)
    assert_close(invasion.c, [1 / host_alone(r)[1] for r in invasion.r])
    r = brentq(lambda r: host_alone(r)[0] + 1, 1.5, 1.8)
    assert ends_at(flip, (1 / host_alone(r)[1], r)) and ends_at(later, (1 / host_alone(r)[1], r))


@slow
def test_scipy_follows_the_same_curves(seasonal):
    from benchmarks.curves import WIDTHS, seeds_of
    from benchmarks.rivals import curves as rival

    def densely(points):
        return np.linspace(points[:-1], points[1:], 200).reshape(-1, 2) / WIDTHS

    for (_, curve), seed in zip(seasonal.groupby("curve"), seeds_of(seasonal), strict=True):
        ours, theirs = densely(curve[["c", "r"]].to_numpy()), densely(rival.curve(rival.COMPILED, *seed, WIDTHS)[:, 2:])
        assert KDTree(ours).query(theirs)[0].max() < 5e-4
        assert KDTree(theirs).query(ours)[0].max() < 5e-3  # SciPy stops further from a singular end.
