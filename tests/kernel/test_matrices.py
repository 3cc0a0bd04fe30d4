"""The spectral radius of large and structured matrices, by each of its routes."""

import mpmath
import numpy as np
import pytest

from mapsweep.kernel import matrices


def log_radius(stack):
    count, size, _ = stack.shape
    return matrices.log_radius(np.ascontiguousarray(stack.T.reshape(size * size, count)), np.zeros(count))


def leslie(fertilities, survivals):
    count, ages = fertilities.shape
    stack = np.zeros((count, ages, ages))
    stack[:, 0], stack[:, range(1, ages), range(ages - 1)] = fertilities, survivals
    return stack


def chain(size, diagonal, below, above):
    return diagonal * np.eye(size) + below * np.eye(size, k=-1) + above * np.eye(size, k=1)


@pytest.mark.parametrize("ages", [5, 20, 31, 100])
def test_a_leslie_matrix_has_the_root_of_the_euler_lotka_equation(ages):
    random = np.random.default_rng(ages)
    fertilities, survivals = random.random((6, ages)) ** 4, random.uniform(0.3, 0.99, (6, ages - 1))
    for found, births, survival in zip(log_radius(leslie(fertilities, survivals)), fertilities, survivals, strict=True):
        offspring = (births * np.cumprod([1, *survival])).tolist()

        def log_total(rate, offspring=offspring):
            return mpmath.log(sum(each * mpmath.exp(-rate * age) for age, each in enumerate(offspring, 1)))

        assert found == pytest.approx(float(mpmath.findroot(log_total, 0)), abs=1e-12)


@pytest.mark.parametrize("ages", [7, 20, 25])
def test_a_complex_pair_leads_where_crowding_cuts_births(ages):
    random = np.random.default_rng(ages)
    stack = leslie(-random.random((100, ages)), random.uniform(0.7, 0.99, (100, ages - 1)))
    np.testing.assert_allclose(log_radius(stack), np.log(np.abs(np.linalg.eigvals(stack)).max(axis=1)), atol=1e-11)


@pytest.mark.parametrize("size", [6, 21, 50])
def test_patches_in_a_line_and_a_ring_and_year_classes_have_their_closed_forms(size):
    ring = 0.3 * np.eye(size) + 0.2 * np.roll(np.eye(size), 1, axis=0) + 0.1 * np.roll(np.eye(size), -1, axis=0)
    stack = np.array([chain(size, 0.5, 0.2, 0.2), chain(size, -0.1, 0.4, 0.1), ring, 0.8 * np.roll(np.eye(size), 1, 0)])
    wave = 2 * np.cos(np.pi / (size + 1))
    np.testing.assert_allclose(np.exp(log_radius(stack)), [0.5 + 0.2 * wave, 0.1 + 0.2 * wave, 0.6, 0.8], rtol=1e-10)


@pytest.mark.parametrize("size", [4, 9, 20])
@pytest.mark.parametrize("gap", [0, 1e-11, 1e-8, 1e-5, 1e-2])
def test_two_close_leaders_are_told_apart(size, gap):
    diagonal = np.array([*np.linspace(-0.5, 0.5, size - 2), 0.9 - gap, 0.9])
    stack = np.array([np.diag(diagonal), np.diag(diagonal[::-1]) + 0.3 * np.eye(size, k=1)])
    np.testing.assert_allclose(np.exp(log_radius(stack)), 0.9, rtol=1e-10)


@pytest.mark.parametrize("size", [3, 5, 22])
def test_a_matrix_that_is_not_finite_has_no_radius_and_leaves_its_neighbours_alone(size):
    random = np.random.default_rng(size)
    stack = leslie(random.normal(size=(40, size)), random.random((40, size - 1)))
    stack[::3] += random.normal(size=(14, size, size))
    stack[1, 0, -1], stack[2, -1, -1], stack[3, 1, 0] = np.nan, np.inf, -np.inf
    found = log_radius(stack)
    assert np.flatnonzero(np.isnan(found)).tolist() == [1, 2, 3]
    np.testing.assert_array_equal(found, [log_radius(each[np.newaxis])[0] for each in stack])
