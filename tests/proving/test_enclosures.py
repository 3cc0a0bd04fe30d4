"""The trusted arithmetic against mpmath, at seeded random points."""

import math
import operator

import mpmath as mp
import numpy as np
import pytest

from mapsweep.analysis.proving import affine, covering, lines, tapes, traps
from mapsweep.analysis.proving import intervals as iv
from mapsweep.analysis.proving.jit import compiled
from mapsweep.expression.graph import apply, interpret, symbol
from mapsweep.expression.operations import FUNCTIONS, OPERATORS
from mapsweep.expression.parser import parse

EXACT = {
    **{
        name: getattr(mp, name)
        for name in ["exp", "log", "log10", "log1p", "expm1", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]
    },
    **{name: getattr(mp, name) for name in ["sinh", "cosh", "tanh", "floor", "ceil", "sign"]},
    **{"log2": lambda a: mp.log(a, 2), "abs": abs, "round": mp.nint, "min": min, "max": max, "neg": operator.neg},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne},
    **{"%": lambda a, b: a - b * mp.floor(a / b), "where": lambda c, a, b: a if c else b},
    **{"and": lambda a, b: a and b, "or": lambda a, b: a or b, "not": operator.not_},
}
CURVES = {
    iv.EXP: mp.exp,
    iv.LOG: mp.log,
    iv.SOFTPLUS: lambda x: mp.log1p(mp.exp(x)),
    iv.LOG_SATURATION: lambda x: mp.log(-mp.expm1(-mp.exp(min(x, 10)))),
    iv.SQRT: mp.sqrt,
    iv.RECIPROCAL: lambda x: 1 / x,
    iv.SQUARE: lambda x: x * x,
    iv.SIN: mp.sin,
    iv.ATAN: mp.atan,
}


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


def exact(roots, values):
    def algebra(node, args):
        if node.is_number:
            return +mp.pi if node.value == math.pi else mp.mpf(node.literal)
        return values[node.name] if node.name else EXACT[node.op](*args)

    return interpret(roots, algebra)


def numbers(rng, count):
    """Of all sizes and both signs, with some halves and whole numbers."""
    sizes = 10.0 ** np.concatenate([rng.uniform(-3, 2, count // 2), rng.uniform(-320, 2.8, count // 4)])
    return rng.permutation([*sizes * rng.choice([-1, 1], len(sizes)), *rng.integers(-8, 8, count - len(sizes)) / 2])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sin", "atan"])
def test_the_library_is_as_accurate_as_assumed(name):
    import numba

    function = getattr(math, name)
    compiled = numba.njit(lambda x: function(x))
    points = numbers(np.random.default_rng(1), 1000)
    points = [*points, *(1 + points), *(np.pi * np.round(1e3 * points))]
    for x in points:
        if x < 700 and (x > {"log": 0, "log1p": -1}.get(name, -math.inf)):
            true = getattr(mp, name)(x)
            assert abs(compiled(x) - true) <= max(8 * iv.U * abs(true), iv.TINY / 16), x


@pytest.mark.parametrize("op", sorted({*FUNCTIONS, *OPERATORS} - {"clip", "where", "atan2", "and", "or", "not"}))
def test_each_operation_is_enclosed_and_undefined_outside_its_domain(op):
    rng = np.random.default_rng(2)
    inputs = {"a": numbers(rng, 200), "b": numbers(rng, 200)}
    is_binary = (op in OPERATORS and op != "neg") or op in ("min", "max")
    node = apply(op, *map(symbol, "ab" if is_binary else "a"))
    table = tapes.enclosures(tapes.in_primitives([node]), inputs, 1, 200)[:, 0, 0]
    is_defined = ~np.isnan(table[:, 0])
    assert is_defined.sum() > 60
    for (low, high), a, b in zip(table[is_defined], inputs["a"][is_defined], inputs["b"][is_defined], strict=True):
        with mp.workdps(400):
            (true,) = exact([node], {"a": mp.mpf(a), "b": mp.mpf(b)})
            assert low <= true <= high, (a, b)  # A complex or infinite value fails too.


@pytest.mark.parametrize("op", CURVES)
def test_a_curve_is_enclosed_over_an_interval(op):
    rng = np.random.default_rng(3)
    ends = np.sort(numbers(rng, 400).reshape(-1, 2))
    results = np.empty((len(ends), 2))
    iv.enclose_rows(op, np.repeat(ends[:, np.newaxis], 3, axis=1), results)
    is_defined = ~np.isnan(results[:, 0])
    assert is_defined.sum() > 30
    for (first, last), (low, high) in zip(ends[is_defined], results[is_defined], strict=True):
        for x in (first, last, rng.uniform(first, last), min(max(0.0, first), last)):
            assert low <= CURVES[op](mp.mpf(x)) <= high, (first, last, x)


def test_the_logarithm_of_a_sum_is_enclosed():
    ends = np.sort(numbers(np.random.default_rng(8), 1200).reshape(-1, 3, 2))
    results = np.empty((len(ends), 2))
    iv.enclose_rows(iv.LOG_SUM, ends, results)
    for (a, b, _), (low, high) in zip(ends, results, strict=True):
        least, greatest = (mp.log(mp.exp(x) + mp.exp(y)) for x, y in zip(a, b, strict=True))
        assert least - 1e-11 < low <= least <= greatest <= high < greatest + 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("op", [iv.EXP, iv.SOFTPLUS])
def test_a_curve_keeps_near_its_tangent(op):
    rng, tangent = np.random.default_rng(9), compiled(lambda op, middle, radius: lines.tangent(op, middle, radius))
    for middle in [*numbers(rng, 600), -740.0, -800.0]:
        radius = lines.NARROW * rng.choice([0, 1, rng.random(), 10 ** rng.uniform(-17, 0)])
        (low, high), slope, k, error = tangent(op, middle, radius)
        for share in (-1, 0, 1, rng.uniform(-1, 1)):
            x = mp.mpf(middle) + mp.mpf(radius) * share
            assert low <= CURVES[op](x) <= high, (middle, radius)
            assert abs(CURVES[op](x) - slope * x - k) <= error, (middle, radius)


@pytest.mark.parametrize(
    "text", ["0.1", "pi", "-pi", "0.1 + 0.2 - 0.3", "sin(pi)", "0.50000000000000000001 - 0.5", "exp(1) / 3", "1e-320"]
)
def test_literals_and_pi_are_enclosed(text):
    node = parse(text, "test")
    low, high = tapes.enclosures(tapes.in_primitives([node]), {}, 1, 1).ravel()
    true = -mp.pi if text == "-pi" else exact([node], {})[0]
    assert low < true < high < low + 1e-14


def test_the_time_is_exact_and_an_unknown_operation_has_no_enclosure():
    nodes = [parse(text, "test") for text in ("where(t % 3 == 0, 5, 7)", "(-1)^t", "atan2(1, 2)")]
    table = tapes.enclosures(tapes.in_primitives(nodes), {}, 6, 1)[0]
    assert table[:, 0].tolist() == [[5, 5], [7, 7], [7, 7]] * 2
    assert table[:, 1].tolist() == [[1, 1], [-1, -1]] * 3
    assert np.isnan(table[:, 2]).all()


STATES = ["x", "y"]
MAPS = [
    ("3.1 * y * exp(-0.3 * x - y)", "0.7 * x + 0.2 * y"),
    ("2 * x / (1 + x + 0 * y) * exp(-y / 3)", "x * (1 - exp(-0.9 * y))"),
    ("x^1.5 / (0.2 + x^2) + sqrt(y)", "min(x, 2 * y) + max(0.1, log(x))"),
    ("1 - 1.2 * x^2 + y", "0.3 * x - x * y / (9 + y^2)"),
    ("sin(3 * x) - atan(y) + abs(y)", "cos(x * y) + tanh(x) / (-2 - x^2)"),
    ("where(x < y, x + 1, y / 2)", "log(1 + x^2) + sqrt(2 + sin(y)) - y % 0.7"),
    ("x * exp(2 * (1 - (x / 3)^0.7)) / (1 + y)^0.3", "atan(x) + -2 * y / (-1 - x) + log1p(y)"),
]


def machine_after(roots, box, steps, is_log):
    """The machine that has taken so many steps from the box, or None if it failed."""
    tape = tapes.tape_of(roots, STATES)
    machine, nowhere = affine.machine_for(tape, 2), traps.trap_for(np.array(is_log))
    constants = tapes.enclosures(tape.constants, {}, 1, 1)[0]
    covering.reaches(nowhere, machine, constants, box, steps)
    is_defined = np.isfinite(machine.forms[-len(roots) :, affine.LOW]).all()
    return machine if is_defined and machine.counts[affine.STEPS] == steps else None


@pytest.mark.parametrize("in_logarithms", [False, True])
@pytest.mark.parametrize("texts", MAPS)
def test_orbits_stay_in_their_zonotope(texts, in_logarithms):
    """An orbit's place in the first box fixes its e_1 and e_2, so only the other generators are free."""
    rng, update = np.random.default_rng(4), [parse(text, "test") for text in texts]
    primitives = tapes.in_primitives(update)
    constants = tapes.constants_in(primitives, STATES)
    signs = dict(zip(constants, tapes.signs_of(tapes.enclosures(constants, {}, 1, 1))[0], strict=True))
    roots, is_log = tapes.in_logarithms(primitives, STATES, [in_logarithms] * 2, signs)
    checked = 0
    for _ in range(60):
        low, steps = rng.uniform(0.1, 1.2, 2), int(rng.choice([1, 1, 2, 9]))
        box = np.stack([low, low + 10 ** rng.uniform(rng.choice([-15, -2]), 0.3) * rng.random(2)], axis=-1)
        if not (machine := machine_after(roots, box, steps, is_log)):
            continue
        for shares in rng.choice([0, 1, rng.random(), rng.random()], (3, 2)):
            start = [mp.mpf(a) + share * (mp.mpf(b) - a) for (a, b), share in zip(box, shares, strict=True)]
            sides = [iv.midpoint_and_radius(tuple(side)) for side in box]
            e = [(x - centre) / radius for x, (centre, radius) in zip(start, sides, strict=True)]
            state = [mp.exp(x) if flag else x for x, flag in zip(start, is_log, strict=True)]
            for _ in range(steps):
                state = exact(update, dict(zip(STATES, state, strict=True)))
            for i, x in enumerate(state):
                value = mp.log(x) if is_log[i] else x
                form, generators = machine.forms[i], machine.generators[i, : machine.counts[affine.USED]]
                assert form[affine.LOW] <= value <= form[affine.HIGH]
                free = mp.fsum(np.abs(generators[2:])) + form[affine.SLACK]
                assert not abs(value - form[affine.CENTRE] - mp.fdot(generators[:2], e)) > free
                checked += 1
    assert checked > 100


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_a_reduced_zonotope_holds_the_whole_one(n):
    """It reaches at least as far in every direction. Those across a nearly flat zonotope show any rounding."""
    rng, states = np.random.default_rng(10), [f"x{i}" for i in range(n)]
    machine = affine.machine_for(tapes.tape_of([*map(symbol, states)], states), n)

    def reach(direction):
        sides = [abs(mp.fdot(direction, column)) for column in machine.generators[:n, n:].T]
        return mp.fsum(sides) + mp.fdot(np.abs(direction), machine.forms[:n, affine.SLACK])

    for _ in range(40):
        used, basis = 9 * n + 1, np.linalg.qr(rng.normal(size=(n, n)))[0]
        thickness = np.where(rng.random((n, 1)) < 0.5, 1, 10 ** rng.uniform(-20, 0, (n, 1)))
        machine.generators[:], machine.counts[affine.USED] = 0, used
        machine.generators[:n, :used] = basis @ (thickness * rng.normal(size=(n, used))) * 10 ** rng.uniform(-200, 200)
        machine.forms[:n, affine.SLACK] = np.abs(machine.generators[:n, 0]) * rng.choice([0, 1e-15, 0.1])
        directions, first = [*basis.T, *np.eye(n), *rng.normal(size=(3, n))], machine.generators[:n, :n].copy()
        before = [reach(direction) for direction in directions]
        affine._reduce(machine)
        assert all(reach(direction) >= least for direction, least in zip(directions, before, strict=True))
        assert (machine.generators[:n, :n] == first).all()
        assert not machine.generators[:n, machine.counts[affine.USED] :].any()


def test_errors_do_not_outgrow_a_weak_focus():
    """Each step turns by about a radian and shrinks by 0.5%."""
    texts = "0.995 * (0.6 * x - 0.8 * y) + 0.1 * x * y", "0.995 * (0.8 * x + 0.6 * y) + 0.1 * x^2"
    roots = tapes.in_primitives([parse(text, "test") for text in texts])
    machine = machine_after(roots, np.array([[-0.003, 0.003]] * 2), 1000, [False, False])
    assert np.abs(machine.forms[:2, affine.LOW :]).max() < 1e-4


@pytest.mark.parametrize("texts", MAPS)
def test_the_jacobian_is_enclosed(texts):
    rng, update = np.random.default_rng(5), [parse(text, "test") for text in texts]
    roots = tapes.in_primitives([*update, *tapes.jacobian(update, STATES)])
    for _ in range(10):
        point = rng.uniform(0.1, 2, 2)
        machine = machine_after(roots, np.stack([point - 1e-6, point + 1e-6], axis=-1), 1, [False, False])
        for (low, high), (i, j) in zip(machine.forms[-4:, affine.LOW :], np.ndindex(2, 2), strict=True):
            slope = mp.diff(lambda x, y, i=i: exact(update, {"x": x, "y": y})[i], point, (1 - j, j))
            assert low - mp.mpf(1e-60) <= slope <= high + mp.mpf(1e-60)
            assert high - low < 1e-2


@pytest.mark.slow
def test_a_norm_is_bounded_only_from_above():
    rng = np.random.default_rng(6)
    for _ in range(200):
        n = int(rng.integers(1, 5))
        matrix = rng.normal(size=(n, n))
        norm = float(max(mp.svd_r(mp.matrix(matrix), compute_uv=False)))
        for bound, holds in ((norm * (1 + 1e-6), True), (np.nextafter(norm, 0), False)):
            assert traps.has_norm_below(np.stack([matrix] * 2, axis=-1), bound, np.zeros((n, n, 2))) == holds


@pytest.mark.slow
def test_a_box_is_covered_only_if_every_leaf_in_it_is_marked():
    rng, cell = np.random.default_rng(7), np.zeros((2, 2))
    for _ in range(30):
        covering.clear(tree := covering.tree_for(2, 100))
        leaves = [0]
        for _ in range(30):
            leaf = leaves.pop(rng.integers(len(leaves)))
            covering.split(tree, leaf, int(rng.integers(2)), float(rng.integers(-4, 5)))
            leaves += [tree.counts[0] - 2, tree.counts[0] - 1]
        marked = rng.choice(leaves, 25, replace=False)
        tree.cells[marked, covering.IS_PROVED] = 1
        boxes = np.array([covering.sides(tree, leaf, cell) or cell.copy() for leaf in marked])
        for box in np.sort(rng.integers(-5, 6, (30, 2, 2))).astype(float):
            points = (
                np.array(np.meshgrid(*(np.arange(a, b + 0.1, 0.5) for a, b in box))).reshape(2, -1).T[:, np.newaxis]
            )
            is_covered = ((boxes[..., 0] <= points) & (points <= boxes[..., 1])).all(axis=2).any(axis=1).all()
            assert is_covered or covering.unproved_leaf(tree, box, rng.normal(size=2)) != covering.NONE


def test_a_literal_that_underflows_is_enclosed():
    low, high = tapes.enclosures([parse("1e-400", "test")], {}, 1, 1).ravel()
    assert low <= mp.mpf("1e-400") <= high
