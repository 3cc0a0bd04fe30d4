"""A linear map's fate, against its growth rate in closed form or by LAPACK."""

import numpy as np
import pytest

import mapsweep
from mapsweep import Model, Phases, Sweep, Values

EXTINCT, EQUILIBRIUM, DIVERGED, UNSTABLE, UNDECIDED = 1, 2, 6, 8, 9
GAPS = np.array([-1e-2, -1e-6, -1e-10, -1e-13, 1e-13, 1e-10, 1e-6, 1e-2])
GENERAL = Model.from_matrix([[f"a{row}{column}" for column in range(3)] for row in range(3)])


def fates(matrices, starts):
    table = {f"a{row}{column}": matrices[:, row, column] for row, column in np.ndindex(3, 3)}
    table |= {f"initial_n{row + 1}": np.broadcast_to(starts, (len(matrices), 3))[:, row] for row in range(3)}
    return mapsweep.run(Sweep(GENERAL, table=table))


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.5, 0.25, 0.125], [0.25, 0.5, 0.125], [0.25, 0.25, 0.75]],
        [[0, 0, 8], [0.5, 0, 0], [0, 0.25, 0]],
        [[1, 0, 0], [1, 1, 0], [0, 1, 1]],
        [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, -0.5]],
    ],
    ids=["stochastic", "semelparous", "triple root", "rotation"],
)
def test_however_close_the_growth_rate_is_to_one(matrix):
    found = fates((1 + GAPS)[:, None, None] * np.array(matrix), 1.0)
    assert found.outcome.values.tolist() == [EXTINCT] * 4 + [DIVERGED] * 4
    assert found.steps.max() == 1
    np.testing.assert_allclose(found.multiplier[:4], 1 + GAPS[:4], rtol=1e-11)


def test_random_matrices_of_either_sign():
    matrices = np.random.default_rng(1).normal(0.1, 0.5, (2000, 3, 3))
    matrices[::2] = np.abs(matrices[::2])
    grows = np.abs(np.linalg.eigvals(matrices)).max(axis=1) > 1
    np.testing.assert_array_equal(fates(matrices, [1, 2, 3]).outcome, np.where(grows, DIVERGED, EXTINCT))


@pytest.mark.slow
def test_what_the_growth_rate_does_not_decide_is_followed():
    markov = [[0.7, 0.1, 0], [0.3, 0.8, 0.6], [0, 0.1, 0.4]]
    apart = [[0.5, 0, 0], [0.1, 0.5, 0], [0, 0, 2]]
    mirrored = [[1.25, -0.75, 0], [-0.75, 1.25, 0], [0, 0, 0.5]]
    found = fates(
        np.array([markov, apart, mirrored, apart]), np.array([[1, 1, 1], [1, 1, 0], [1, 1, 1], [0, 0, 1e-300]])
    )
    assert found.outcome.values[[0, 1, 3]].tolist() == [EQUILIBRIUM, UNSTABLE, DIVERGED]
    assert found.outcome[2] in (UNSTABLE, UNDECIDED)  # its start has none of the mode that grows
    assert found.state_mean[0].sum() == pytest.approx(3)


def test_seasons_multiply():
    sweep = Sweep(Model({"x": "r * x"}), {"r": Phases([4, "g / 4"]), "g": Values(1 + GAPS)}, {"x": 1})
    assert mapsweep.run(sweep).outcome.values.tolist() == [EXTINCT] * 4 + [DIVERGED] * 4
