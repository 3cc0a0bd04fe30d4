"""The loops against plain scalar code and LAPACK."""

import threading

import numpy as np
import pytest
from maps import HENON, results, words

from mapsweep.expression.parser import parse
from mapsweep.kernel.batch import Batch
from mapsweep.kernel.building import program_of
from mapsweep.kernel.interruption import Stopped, stop_when
from mapsweep.kernel.matrices import log_radius, solve_shifted, stacked


def henon(a, b=0.3):
    program = program_of(tuple(parse(text, "test") for text in HENON.values()), tuple(HENON))
    return Batch(program, program.constants({"a": a, "b": b}, 1, len(a)), 1)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 200])
def test_a_chaotic_orbit_has_the_bits_of_a_python_loop(count):
    a = np.linspace(1.3, 1.4, count)
    expected = []
    for each in a.tolist():
        x = y = 0.1
        for _ in range(300):
            x, y = 1 - each * (x * x) + y, 0.3 * x
        expected.append([x, y])
    assert henon(a).advance(np.full((2, count), 0.1), 300).T.tolist() == expected


def test_nan_and_infinity_stay_in_their_lanes():
    a = np.linspace(0.1, 1.4, 150)
    poisoned = a.copy()
    poisoned[::3], poisoned[1::9] = np.nan, 50
    clean, mixed = (results(HENON, (0.1, 0.1), a=values, b=0.3) for values in (a, poisoned))
    assert set(words(mixed["outcome"][::3])) == {"invalid"}
    assert set(words(mixed["outcome"][1::9])) == {"diverged"}
    for name, values in clean.items():
        np.testing.assert_array_equal(mixed[name][poisoned == a], values[poisoned == a])


def test_jacobian_products_with_a_span_for_each_lane():
    a, spans = np.linspace(1, 1.4, 40), np.arange(40.0) % 13
    _, matrix, exponent = henon(a).monodromy(np.full((2, 40), 0.1), spans)
    for got, each, span in zip(stacked(matrix * 2**exponent), a, spans, strict=True):
        x, y, product = 0.1, 0.1, np.eye(2)
        for _ in range(int(span)):
            x, y, product = 1 - each * x * x + y, 0.3 * x, np.array([[-2 * each * x, 1], [0.3, 0]]) @ product
        np.testing.assert_allclose(got, product, rtol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_spectral_radius_and_solutions_match_lapack(size):
    random = np.random.default_rng(size)
    matrix, vector, zero = random.normal(size=(size * size, 500)), random.normal(size=(size, 500)), np.zeros(500)
    expected = np.log(np.abs(np.linalg.eigvals(stacked(matrix))).max(axis=1))
    np.testing.assert_allclose(log_radius(matrix, zero), expected, atol=1e-10)
    np.testing.assert_allclose(log_radius(matrix * 2.0**-900, zero + 900), expected, atol=1e-10)
    solution = np.linalg.solve(np.eye(size) - stacked(matrix), vector.T[..., np.newaxis])[..., 0]
    np.testing.assert_allclose(solve_shifted(matrix, zero, vector).T, solution, rtol=1e-7)


@pytest.mark.parametrize(
    ("matrix", "radius"),
    [
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], 0),
        ([[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]], 0.5),
        ([[0, 0, 8], [1, 0, 0], [0, 1, 0]], 2),
        ([[0, 0, 8e-24], [1e12, 0, 0], [0, 1e12, 0]], 2),
        ([[0.3, 0, 0], [0, 0.3, 0], [0, 0, 0.3]], 0.3),
        ([[0.9, 0, 0], [0, -0.9, 0], [0, 0, 0.1]], 0.9),
        ([[1, -0.25], [1, 0]], 0.5),
    ],
)
def test_spectral_radius_of_awkward_matrices(matrix, radius):
    got = log_radius(np.array(matrix, dtype=float).T.reshape(-1, 1), np.zeros(1))
    assert np.exp(got[0]) == pytest.approx(radius, rel=1e-10)


def test_kernels_stop_when_asked():
    asked = threading.Event()
    asked.set()
    with stop_when(asked), pytest.raises(Stopped):
        henon(np.ones(3)).advance(np.zeros((2, 3)), 10)
