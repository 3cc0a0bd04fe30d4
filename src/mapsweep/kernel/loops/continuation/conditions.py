"""The equations g(u) = 0 that, with F(u) = x, define each kind of curve. With M = dF/dx once round the cycle, g is

    fold, flip:       w . (M -+ I) v, for the left and right null vectors of M -+ I
    Neimark-Sacker:   m1 m2 - 1, for the critical pair of multipliers
    border:           the argument of the switch, less the value at which it switches
    branch point:     w . J v for J = (M - I, dF/dp, dF/dq), its left and its three right null vectors

With one such equation, the system is minimally augmented (Kuznetsov, Elements of Applied Bifurcation Theory, chapter
10). To first order the vectors may be held fixed, so the gradient of g is a second derivative of F. A branch point has
two equations too many, which the map's own structure satisfies. Where absent states invade, the fold's equation is
enough, since they are held at zero.

In a very narrow Arnold tongue, g is zero to rounding wherever the cycle lies on its invariant circle, so g cannot say
where. The cycle is then *held*: v . dx = 0 takes the place of g = 0. Both edges of the tongue are within about
|g| / |w . dF/d(p, q)| of such a point.

Each function leaves g in `work.residual`, after the n values of F(u) - x, and its gradient in `work.gradients`.
"""

from math import sqrt

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Condition, Job
from mapsweep.kernel.loops.continuation.algebra import add, assign, dot, form, null_vectors
from mapsweep.kernel.loops.continuation.derivatives import first_derivatives, second_derivatives

_NEAR_FOLD = 1e-9  # in units: how near the point of a held cycle must be
_PAIR_ITERATIONS = 10
_PAIR_TOLERANCE = 1e-9  # of the last change in their sum and product. The error that is left is near its square


@subroutine
def equation_count(job: Job, seed: int) -> int:
    return 3 if job.invariants.condition[seed] == Condition.BRANCHING else 1


@subroutine
def evaluate(job: Job, seed: int) -> None:
    """For the seed's own condition, after `linearise`."""
    work, n, condition, critical = job.work, job.size, job.invariants.condition[seed], job.invariants.critical[seed]
    for i in range(n):
        for j in range(n + 2):
            work.block[i][j] = work.jacobian[i][j] if critical[i] and (j >= n or critical[j]) else 0.0
    if condition == Condition.BORDER:
        _border(job, seed)
    elif condition == Condition.PAIR:
        _complex_pair(job, seed)
    else:
        _real_multiplier(job, seed, -1.0 if condition == Condition.FLIP else 1.0)


@subroutine
def hold(job: Job) -> bool:
    """After `evaluate` on a fold, hold the cycle instead. This tells whether the point is as good as on the fold."""
    work, n, by_p, by_q = job.work, job.size, 0.0, 0.0
    for i in range(n):
        by_p, by_q = by_p + work.left[0][i] * work.block[i][n], by_q + work.left[0][i] * work.block[i][n + 1]
    g, work.residual[n] = float(work.residual[n]), 0.0
    assign(work.gradients[0], 1.0, work.right[0], n + 2)
    return abs(g) <= _NEAR_FOLD * sqrt(by_p * by_p + by_q * by_q)


@subroutine
def _border(job: Job, seed: int) -> None:
    work, row, margin = job.work, job.invariants.border_row[seed], job.work.image[job.size + 2]
    first_derivatives(job, seed, job.invariants.border_steps[seed])
    work.residual[job.size] = work.image[row] - job.invariants.border_edge[seed]
    assign(work.gradients[0], 1.0, work.slopes[row], job.size + 2)
    work.image[job.size + 2] = margin  # of the whole cycle


@subroutine
def _real_multiplier(job: Job, seed: int, multiplier: float) -> None:
    """A single g has the sign of det(M - multiplier I), so that the orientation means the same at every point."""
    work, n, equations = job.work, job.size, equation_count(job, seed)
    columns = n + equations - 1
    for i in range(n):
        work.block[i][i] -= multiplier
        assign(work.singular[i], 1.0, work.block[i], columns)
    sign = null_vectors(work, n, columns, n - 1)
    for k in range(equations - 1, -1, -1):
        assign(work.left[k], sign, work.left[0], n)
        work.residual[n + k] = form(work.left[k], work.block, work.right[k], n, columns)
    second_derivatives(job, seed, equations)


@subroutine
def _complex_pair(job: Job, seed: int) -> None:
    """The pair's invariant planes W and V are the null spaces of M^2 - (m1 + m2) M + m1 m2 I, even where m1 meets m2.

    With the 2 by 2 matrices G = W V and H = W M V, the pair are the eigenvalues of G^-1 H. Those two facts are used in
    turn, from the last `work.cosine`. The change in m1 m2 is the trace of adj(H) W dM V / det G.
    """
    work, n, matrix = job.work, job.size, job.work.block
    (w1, w2), (v1, v2) = (work.left[0], work.left[1]), (work.right[0], work.right[1])
    total, product = 2 * work.cosine[0], 1.0
    h11 = h12 = h21 = h22 = determinant = 0.0
    for _ in range(_PAIR_ITERATIONS):
        for i in range(n):
            assign(work.singular[i], -total, matrix[i], n)
            work.singular[i][i] += product
            for k in range(n):
                add(work.singular[i], matrix[i][k], matrix[k], n)
        null_vectors(work, n, n, n - 2)
        g11, g12, g21, g22 = dot(w1, v1, n), dot(w1, v2, n), dot(w2, v1, n), dot(w2, v2, n)
        h11, h12 = form(w1, matrix, v1, n, n), form(w1, matrix, v2, n, n)
        h21, h22 = form(w2, matrix, v1, n, n), form(w2, matrix, v2, n, n)
        determinant, last_total, last_product = g11 * g22 - g12 * g21, total, product
        total = (g22 * h11 - g12 * h21 - g21 * h12 + g11 * h22) / determinant
        product = (h11 * h22 - h12 * h21) / determinant
        if n == 2 or abs(total - last_total) + abs(product - last_product) <= _PAIR_TOLERANCE:
            break
    work.cosine[0], work.residual[n] = total / 2, product - 1
    for i in range(n):
        w1[i], w2[i] = (h22 * w1[i] - h12 * w2[i]) / determinant, (h11 * w2[i] - h21 * w1[i]) / determinant
    second_derivatives(job, seed, 2)
    add(work.gradients[0], 1.0, work.gradients[1], n + 2)
