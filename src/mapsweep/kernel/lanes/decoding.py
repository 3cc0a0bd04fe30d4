"""With the extended exponent, a *decoded* state or tangent has two rows for each entry: a mantissa and an exponent."""

from collections.abc import Iterable

from mapsweep.kernel.lanes import extended
from mapsweep.kernel.lanes.vector import Vector


def as_rows(numbers: Iterable[extended.Extended]) -> list[Vector]:
    return [row for number in numbers for row in extended.renormalised(number)[:2]]


def as_numbers(rows: list[Vector]) -> list[extended.Extended]:
    return [extended.Extended(*pair) for pair in zip(rows[::2], rows[1::2], strict=True)]


def decode(codes: list[Vector]) -> list[Vector]:
    return as_rows(map(extended.decoded, codes))


def encode(state: list[Vector]) -> list[Vector]:
    return [extended.encoded(number) for number in as_numbers(state)]


def encode_roughly(state: list[Vector]) -> list[Vector]:
    return [extended.roughly_encoded(number) for number in as_numbers(state)]


def refine(codes: list[Vector]) -> list[Vector]:
    return [extended.refined(code) for code in codes]


def decode_tangent(codes: list[Vector], tangent: list[Vector]) -> list[Vector]:
    slopes = (extended.encoding_slope(extended.decoded(code), code) for code in codes)
    return as_rows(map(extended.divide, map(extended.normalised, tangent), slopes))


def encode_tangent(codes: list[Vector], state: list[Vector], tangent: list[Vector]) -> list[Vector]:
    """Given rough codes, it gives the tangent to within a factor near 1."""
    slopes = map(extended.encoding_slope, as_numbers(state), codes)
    return [extended.as_derivative(each) for each in map(extended.multiply, as_numbers(tangent), slopes)]


def rescale(factors: list[Vector], tangent: list[Vector]) -> list[Vector]:
    pairs = zip(factors, as_numbers(tangent), strict=True)
    return as_rows(extended.normalised(times(factor, v.mantissa), v.exponent) for factor, v in pairs)


def times(factor: Vector, x: Vector) -> Vector:
    """A factor of zero gives zero, even if x is not finite."""
    return factor.equals(0).choose(0, factor * x)
