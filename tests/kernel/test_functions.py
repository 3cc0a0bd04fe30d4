"""The vector functions against 120-bit arithmetic, and their special values against NumPy's."""

import itertools
import os
import platform
import subprocess
import sys

import mpmath
import numpy as np
import pytest

from mapsweep.expression.graph import apply, symbol
from mapsweep.expression.operations import IN_NUMPY, UNARY_FUNCTIONS
from mapsweep.expression.parser import parse
from mapsweep.kernel.arithmetic import EXTENDED
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.building import program_of
from mapsweep.kernel.program import programs_of

COUNT = 1500
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, 5e-324, -5e-324, 1e-310, 1.7e308, -1.7e308]
SPECIAL += [np.inf, -np.inf, np.nan, 709.78, 709.79, -745.1, -745.2, 1e17, 2.0**53 - 1]
FUNCTIONS = tuple(name for name in UNARY_FUNCTIONS if name != "abs")
EXACT = {"log2": lambda x: mpmath.log(x, 2), "round": mpmath.nint}
EXPRESSIONS = [
    *(f"{name}(x)" for name in FUNCTIONS),
    "x^y",
    "x % y",
    "min(x, y)",
    "max(x, y)",
    "x^5",
    "abs(x)",
    "atan2(x, y)",
    "exp(y * log1p(x))",
    "expm1(y * log1p(x))",
]


def computed(expression, x, y=1.0):
    """One model holds every function, so that there is one kernel to compile."""
    states = ["x", "y", *(f"unused{index}" for index in range(len(EXPRESSIONS) - 2))]
    program = program_of(tuple(parse(text, "test") for text in EXPRESSIONS), tuple(states))
    start = np.ones((len(states), len(x)))
    start[0], start[1] = x, y
    return Batch(program, np.empty((0, len(x))), 1).advance(start, 1)[EXPRESSIONS.index(expression)]


def worst_ulps(got, function, *arguments):
    with mpmath.workprec(120):
        exact = [function(*map(mpmath.mpf, each)) for each in zip(*arguments, strict=True)]
        return max(
            float(abs(mine - true) / np.spacing(abs(float(true)))) for mine, true in zip(got, exact, strict=True)
        )


def arguments_for(name):
    random = np.random.default_rng(1)
    every_size = 2.0 ** random.uniform(-1074, 1023, COUNT)
    signs = random.choice([-1, 1], COUNT)
    small = signs * 2.0 ** random.uniform(-60, 0, COUNT)
    moderate = random.uniform(-3, 3, COUNT)
    match name:
        case "exp" | "expm1":
            parts = [random.uniform(-746, 709.78, COUNT), random.uniform(-745, -705, COUNT), small, moderate]
        case "sinh" | "cosh":
            parts = [random.uniform(-710.4, 710.4, COUNT), random.uniform(699, 710.4, 99), small, moderate]
        case "asin" | "acos":
            parts = [small, moderate / 3, signs * (1 - abs(small))]
        case "floor" | "ceil" | "round" | "sign":
            parts = [signs * every_size, moderate, np.arange(-9, 9) / 2]
        case "log" | "log2" | "log10" | "sqrt":
            parts = [every_size, 1 + small / 2, abs(moderate)]
        case "log1p":
            parts = [every_size, small, abs(small) / 2 - 1 + 1e-15, abs(moderate)]
        case "tanh" | "atan":
            parts = [signs * every_size, small, moderate, 8 * moderate]
        case _:
            near_zeros = random.integers(1, 2**29, COUNT) * (np.pi / 2)
            parts = [signs * every_size, small, moderate, near_zeros, 1e6 * moderate]
    return np.concatenate(parts)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_error_is_a_few_ulps_over_the_whole_range(name):
    x = arguments_for(name)
    assert worst_ulps(computed(f"{name}(x)", x), EXACT.get(name) or getattr(mpmath, name), x) < (
        4 if name == "tan" else 3
    )


def test_logarithms_are_exact_at_the_powers_of_their_base():
    powers = np.arange(-22.0, 23)
    assert computed("log10(x)", np.array([float(f"1e{power:.0f}") for power in powers])).tolist() == powers.tolist()
    assert computed("log2(x)", 2 ** (40 * powers)).tolist() == (40 * powers).tolist()


def test_atan2_all_round_the_circle():
    random = np.random.default_rng(6)
    y, x = random.normal(size=(2, 3 * COUNT)) * 2.0 ** random.choice([0, 0, 0, 30, 400], (2, 3 * COUNT))
    assert worst_ulps(computed("atan2(x, y)", y, x), mpmath.atan2, y, x) < 3


@pytest.mark.slow
def test_the_second_pass_has_the_same_functions_and_keeps_a_minute_argument():
    texts = [*(f"{name}(x)" for name in UNARY_FUNCTIONS), "atan2(x, 2)"]
    states = ("x", *(f"unused{index}" for index in range(len(texts) - 1)))
    plain = program_of(tuple(parse(text, "test") for text in texts), states)
    start = np.ones((len(states), 5))
    start[0] = 0.3, -0.8, 2.5, 705, 1e-200
    usual = Batch(plain, np.empty((0, 5)), 1).advance(start, 1)
    held = Batch(plain.with_extended_exponent, np.empty((0, 5)), 1).advance(EXTENDED.encode(start), 1)
    np.testing.assert_allclose(held[:, :4], usual[:, :4], rtol=1e-14)
    with np.errstate(divide="ignore", invalid="ignore"):
        np.testing.assert_allclose(EXTENDED.log_size(held[:, 4]), np.log(np.abs(usual[:, 4])), rtol=1e-12, atol=1e-15)


def test_powers_are_accurate_up_to_overflow_and_underflow():
    random = np.random.default_rng(2)
    x = np.concatenate([2.0 ** random.uniform(-1074, 1023, COUNT), random.uniform(0.5, 2, 3 * COUNT)])
    y = random.uniform(-744, 709, len(x)) / np.log(x)
    assert worst_ulps(computed("x^y", x, y), mpmath.power, x, y) < 3
    x = random.uniform(-4, 4, COUNT)
    assert worst_ulps(computed("x^5", x), lambda base: base**5, x) < 4


def test_modest_powers_are_as_accurate_by_their_shorter_route():
    random = np.random.default_rng(4)
    x = np.concatenate([2.0 ** random.uniform(-60, 60, COUNT), random.uniform(0.5, 2, 2 * COUNT)])
    y = random.choice([-1, 1], len(x)) * random.choice([1, 8, 16], len(x)) * random.uniform(0.8, 1, len(x))
    assert worst_ulps(computed("x^y", x, y), mpmath.power, x, y) < 3


@pytest.mark.parametrize("name", ["exp", "expm1"])
def test_a_modest_power_of_one_plus_x_keeps_the_digits_of_x(name):
    random = np.random.default_rng(5)
    sizes = [random.uniform(*ends, COUNT) for ends in ((-900, 0), (-56, -50), (-50, 0), (-7, 0))]
    x = np.concatenate([random.choice([-1, 1], 4 * COUNT) * 2.0 ** np.hstack(sizes), 2 ** random.uniform(0, 52, COUNT)])
    y = random.choice([-1, 1], len(x)) * random.choice([0.1, 1, 8], len(x)) * random.uniform(0.3, 1, len(x))
    function = getattr(mpmath, name)
    assert worst_ulps(computed(f"{name}(y * log1p(x))", x, y), lambda x, y: function(y * mpmath.log1p(x)), x, y) < 3


@pytest.mark.parametrize("name", ["exp", "expm1"])
def test_a_power_of_one_plus_x_at_special_values(name):
    x, y = map(np.array, zip(*itertools.product(SPECIAL, repeat=2), strict=True))
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(y * np.log1p(x))
    np.testing.assert_allclose(computed(f"{name}(y * log1p(x))", x, y), expected, rtol=1e-12, atol=5e-324)


def test_remainder_is_pythons_exactly():
    random = np.random.default_rng(3)
    x, y = random.choice([-1, 1], (2, 20_000)) * 2.0 ** random.uniform(-40, 40, (2, 20_000))
    x[:5000] = y[:5000] * random.integers(1, 1000, 5000)
    assert computed("x % y", x, y).tolist() == [a % b for a, b in zip(x.tolist(), y.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        *((f"{name}(x)", lambda x, y, name=name: getattr(np, IN_NUMPY[name])(x)) for name in (*FUNCTIONS, "abs")),
        ("x^y", np.power),
        ("atan2(x, y)", np.arctan2),
        ("x % y", np.mod),
        ("min(x, y)", np.minimum),
        ("max(x, y)", np.maximum),
    ],
)
def test_special_values(expression, function):
    x, y = map(np.array, zip(*itertools.product(SPECIAL, repeat=2), strict=True))
    with np.errstate(all="ignore"):
        expected = function(x, y)
    got = computed(expression, x, y)
    np.testing.assert_allclose(got, expected, rtol=1e-15, atol=5e-324)
    signed = ~np.isnan(expected) & (not expression.startswith("m"))
    np.testing.assert_array_equal(np.signbit(got[signed]), np.signbit(expected[signed]))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86 targets")
@pytest.mark.slow
@pytest.mark.parametrize(("name", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_cpus_without_avx512(name, features):
    tests = [__file__, __file__.replace("test_functions", "test_loops")]
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, "-k", "not cpus_without"],
        env=os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stdout


@pytest.mark.slow
def test_log1p_of_an_exponential_does_not_overflow_with_the_extended_exponent():
    program = program_of((parse("log1p(exp(x))", "test"),), ("x",)).with_extended_exponent
    x = np.array([[-3.0, 5, 2000]])
    np.testing.assert_allclose(Batch(program, np.empty((0, 3)), 1).advance(x, 1), np.logaddexp(0, x), rtol=1e-14)


@pytest.mark.slow
def test_exp_beside_expm1_has_the_same_bits_when_the_functions_are_called_and_not_inlined():
    """The further states only make the step long enough for that."""
    x = np.random.default_rng(3).uniform(-3, 3, 50)

    def first_two(count):
        texts = ["exp(x0)", "expm1(x0)", *(f"sin(x{index})" for index in range(2, count))]
        program = program_of(tuple(parse(text, "test") for text in texts), tuple(f"x{i}" for i in range(count)))
        return Batch(program, np.empty((0, 50)), 1).advance(np.tile(x, (count, 1)), 1)[:2]

    assert first_two(2).tobytes() == first_two(110).tobytes()


def test_the_quick_sine_and_cosine_of_a_forcing():
    random = np.random.default_rng(2)
    x = np.concatenate([random.uniform(-7, 7, 400), 2.0 ** random.uniform(-60, 40, 200), np.arange(40) * np.pi / 2])
    (program,) = programs_of([[apply("quick sin", symbol("x")), apply("quick cos", symbol("y"))]], ["x", "y"], ())
    sines, cosines = Batch(program, np.empty((0, len(x))), 1).advance(np.array([x, x]), 1)
    np.testing.assert_allclose([sines, cosines], [np.sin(x), np.cos(x)], rtol=3 * np.finfo(float).eps, atol=1e-30)
    assert np.abs([sines, cosines]).max() == 1
