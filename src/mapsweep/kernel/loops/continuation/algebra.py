"""Linear algebra for one small matrix (Golub and Van Loan, Matrix Computations, chapters 3 and 5)."""

from math import copysign, sqrt

from mapsweep.kernel.compiler import subroutine
from mapsweep.kernel.continuation import Work
from mapsweep.kernel.structures import Matrix, Vector


@subroutine
def dot(first: Vector, second: Vector, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@subroutine
def norm(vector: Vector, count: int) -> float:
    return sqrt(dot(vector, vector, count))


@subroutine
def assign(vector: Vector, factor: float, other: Vector, count: int) -> None:
    """vector = factor * other."""
    for i in range(count):
        vector[i] = factor * other[i]


@subroutine
def add(vector: Vector, factor: float, other: Vector, count: int) -> None:
    """vector += factor * other."""
    for i in range(count):
        vector[i] += factor * other[i]


@subroutine
def fill(vector: Vector, value: float, count: int) -> None:
    for i in range(count):
        vector[i] = value


@subroutine
def normalise(vector: Vector, count: int) -> None:
    assign(vector, 1 / norm(vector, count), vector, count)


@subroutine
def form(left: Vector, matrix: Matrix, right: Vector, rows: int, columns: int) -> float:
    """left . matrix right."""
    total = 0.0
    for i in range(rows):
        total += left[i] * dot(matrix[i], right, columns)
    return total


@subroutine
def null_vectors(work: Work, rows: int, columns: int, rank: int) -> float:
    """Put orthonormal null vectors of A = `work.singular` in `work.left` and `work.right`, as if A had this rank.

    It is Gaussian elimination with complete pivoting, whose operations on rows and on columns are also done on two
    identity matrices. For a square A with one null vector each side, left . A right has the sign of det A times the
    sign that this returns.
    """
    matrix, lefts, rights, sign = work.singular, work.eliminated_left, work.eliminated_right, 1.0
    for i in range(columns):
        for j in range(columns):
            lefts[i][j] = rights[i][j] = 1.0 if i == j else 0.0
    for k in range(rank):
        row = column = k
        for i in range(k, rows):
            for j in range(k, columns):
                if abs(matrix[i][j]) > abs(matrix[row][column]):
                    row, column = i, j
        pivot = matrix[row][column]
        if pivot == 0:
            break
        sign *= copysign(1.0, pivot) * (1 if (row == k) == (column == k) else -1)
        for j in range(columns):
            matrix[k][j], matrix[row][j] = matrix[row][j], matrix[k][j]
            lefts[k][j], lefts[row][j] = lefts[row][j], lefts[k][j]
            rights[k][j], rights[column][j] = rights[column][j], rights[k][j]
        for i in range(rows):
            matrix[i][k], matrix[i][column] = matrix[i][column], matrix[i][k]
        for i in range(k + 1, rows):
            factor = -matrix[i][k] / pivot
            add(matrix[i], factor, matrix[k], columns)
            add(lefts[i], factor, lefts[k], rows)
        for j in range(k + 1, columns):
            add(rights[j], -matrix[k][j] / pivot, rights[k], columns)
    for k in range(3):
        fill(work.right[k], 0.0, rows + 2)  # since a direction has a part for p and for q
    _orthonormal(work.left, lefts, rank, rows)
    _orthonormal(work.right, rights, rank, columns)
    return sign


@subroutine
def _orthonormal(result: Matrix, square: Matrix, first: int, count: int) -> None:
    """The Gram-Schmidt process, on the rows of `square` from `first` on."""
    for k in range(count - first):
        assign(result[k], 1.0, square[first + k], count)
        for earlier in range(k):
            add(result[k], -dot(result[k], result[earlier], count), result[earlier], count)
        normalise(result[k], count)


@subroutine
def triangulate(system: Matrix, rows: int, unknowns: int, columns: int) -> float:
    """Givens rotations make the first `unknowns` columns upper triangular. This gives the sign of their determinant."""
    sign = 1.0
    for k in range(unknowns):
        for i in range(k + 1, rows):
            upper, lower = system[k], system[i]
            if lower[k] != 0:
                length = sqrt(upper[k] * upper[k] + lower[k] * lower[k])
                cosine, sine = upper[k] / length, lower[k] / length
                for j in range(k, columns):
                    upper[j], lower[j] = cosine * upper[j] + sine * lower[j], cosine * lower[j] - sine * upper[j]
        sign *= copysign(1.0, system[k][k])
    return sign


@subroutine
def back_substitute(system: Matrix, unknowns: int, side: int, solution: Vector) -> None:
    """Solve the triangular system whose right-hand side is the column `side`."""
    for i in range(unknowns - 1, -1, -1):
        rest = system[i][side]
        for j in range(i + 1, unknowns):
            rest -= system[i][j] * solution[j]
        solution[i] = rest / system[i][i]
