"""Each map again, worked by hand into coordinates in which nothing underflows or cancels.

A density becomes its logarithm, a frequency its log-odds, and a state that follows from the others is left out.
States are complex: the imaginary part is a minute tangent, which the arithmetic carries along by itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from numba import njit

PLAIN, LOG, LOG_ODDS, TURNS, RADIANS = range(5)

jit = njit(error_model="numpy")


class Form(NamedTuple):
    kinds: tuple[int, ...]  # of the map's first states
    step: Callable  # (coordinates, parameters in the map's order, t) to the next coordinates


FORMS: dict[str, Form] = {}


def form(name: str, *kinds: int) -> Callable:
    return lambda step: FORMS.setdefault(name, Form(kinds, jit(step))).step


@jit
def exp(z):
    value = math.exp(z.real)
    return complex(value, value * z.imag)


@jit
def log(z):
    return complex(math.log(z.real), z.imag / z.real)


@jit
def sin(z):
    return complex(math.sin(z.real), math.cos(z.real) * z.imag)


@jit
def cos(z):
    return complex(math.cos(z.real), -math.sin(z.real) * z.imag)


@jit
def log_sum(a, b):
    return a + log(1 + exp(b - a)) if a.real > b.real else b + log(1 + exp(a - b))


@jit
def log_hit(z):
    """log(1 - exp(-e^z))"""
    if z.real < -40:
        return z
    x = exp(z)
    return log(complex(-math.expm1(-x.real), math.exp(-x.real) * x.imag))


@jit
def share(odds):
    return exp(-log_sum(0j, -odds))


@jit
def _beetles(u, p, volume):
    b, cel, cea, mul, mua, cpa = p[:6]
    adults = exp(u[2]) / volume
    larvae = log(b) + u[2] - cel * exp(u[0]) / volume - cea * adults
    return larvae, log(1 - mul) + u[0], log_sum(u[1] - cpa * adults, log(1 - mua) + u[2])


@form("lpa", LOG, LOG, LOG)
def _lpa(u, p, t):
    return _beetles(u, p, 1.0)


@form("lpa-volume", LOG, LOG, LOG)
def _lpa_volume(u, p, t):
    return _beetles(u, p, 1 + p[6] * (1 - 2 * t))


@form("nicholson-bailey", LOG, LOG)
def _nicholson_bailey(u, p, t):
    growth, a, c = p
    return log(growth) + u[0] - a * exp(u[1]), log(c) + u[0] + log_hit(log(a) + u[1])


@form("beddington", LOG, LOG)
def _beddington(u, p, t):
    r, capacity, a, c = p
    return u[0] + r * (1 - exp(u[0]) / capacity) - a * exp(u[1]), log(c) + u[0] + log_hit(log(a) + u[1])


@form("tsir", LOG, LOG)
def _tsir(u, p, t):
    r0, amp, alpha, births, people = p
    new = log(r0 * (1 + amp * math.cos(math.tau * t / 26)) / people) + u[0] + alpha * u[1]
    return log(exp(u[0]) + births - exp(new)), new


@form("sir-seasonal", PLAIN, LOG)
def _sir_seasonal(u, p, t):
    beta, amp, g, mu = p
    force = log(beta * (1 + amp * math.cos(math.tau * t / 52))) + u[1]
    infected = log_sum(log(1 - g) + u[1], log(u[0]) + log_hit(force))
    return (1 - mu) * u[0] * exp(-exp(force)) + mu, log(1 - mu) + infected


@form("sirs-closed", PLAIN, LOG)
def _sirs_closed(u, p, t):
    beta, amp, g, w = p
    rate = beta * (1 + amp * math.cos(math.tau * t / 52)) * u[0] / 1000
    return u[0] - rate * exp(u[1]) + w * (1000 - u[0] - exp(u[1])), u[1] + log(1 + rate - g)


@form("leslie-gower-3", LOG, LOG, LOG)
def _leslie_gower(u, p, t):
    growth, a, b = p
    x, y, z = exp(u[0]), exp(u[1]), exp(u[2])
    return (
        u[0] + log(growth / (1 + (growth - 1) * (x + a * y + b * z))),
        u[1] + log(growth / (1 + (growth - 1) * (y + a * z + b * x))),
        u[2] + log(growth / (1 + (growth - 1) * (z + a * x + b * y))),
    )


@form("semelparous-3", LOG, LOG, LOG)
def _semelparous(u, p, t):
    f, s, c, d = p
    x, y, z = exp(u[0]), exp(u[1]), exp(u[2])
    return (
        u[2] + log(f / (1 + z + c * x + d * y)),
        u[0] + log(s / (1 + x + c * y + d * z)),
        u[1] + log(s / (1 + y + c * z + d * x)),
    )


@form("allee-ricker", LOG)
def _allee_ricker(u, p, t):
    r, m = p
    return (2 * u[0] + r * (1 - exp(u[0])) + log(m / (1 + m * exp(u[0]))),)


@form("delayed-logistic", PLAIN, PLAIN)
def _delayed_logistic(u, p, t):
    return p[0] * u[0] * (1 - u[1]), u[0]


@form("two-patches", LOG, LOG)
def _two_patches(u, p, t):
    r, d = p
    f, g = u[0] + r * (1 - exp(u[0])), u[1] + r * (1 - exp(u[1]))
    return log_sum(log(1 - d) + f, log(d) + g), log_sum(log(1 - d) + g, log(d) + f)


@form("harvest-threshold", LOG)
def _harvest_threshold(u, p, t):
    grown, ceiling = u[0] + p[0] * (1 - exp(u[0])), log(p[1])
    return (grown if grown.real < ceiling.real else ceiling,)


@form("lozi", PLAIN, PLAIN)
def _lozi(u, p, t):
    return 1 - p[0] * math.copysign(1, u[0].real) * u[0] + u[1], p[1] * u[0]


@form("circle", TURNS)
def _circle(u, p, t):
    return (u[0] + p[0] - p[1] / math.tau * sin(math.tau * u[0]),)


@form("rulkov", PLAIN, PLAIN)
def _rulkov(u, p, t):
    alpha, sigma, mu = p
    return alpha / (1 + u[0] * u[0]) + u[1], u[1] - mu * (u[0] - sigma)


@form("gene-for-gene", LOG_ODDS, LOG_ODDS)
def _gene_for_gene(u, p, t):
    s, c, m, k = p
    resistant = (1 - m) * (1 - s + s * c * share(-u[1]))
    return u[0] + log(resistant / (1 - s)), u[1] + log((1 - k) / (1 - c * share(u[0])))


@form("ricker-large", LOG)
def _ricker(u, p, t):
    return (u[0] + p[0] * (1 - exp(u[0])),)


@form("darwin-zero-trait", LOG, PLAIN)
def _darwin(u, p, t):
    r, w, s = p
    crowding = exp(u[0] + u[1] * u[1] / (2 * w))
    return u[0] + r * (1 - crowding), u[1] * (1 - s * r * crowding / w)


@form("standard", RADIANS, RADIANS)
def _standard(u, p, t):
    momentum = u[1] + p[0] * sin(u[0])
    return u[0] + momentum, momentum


@form("ikeda", PLAIN, PLAIN)
def _ikeda(u, p, t):
    turn = 0.4 - p[1] / (1 + u[0] * u[0] + u[1] * u[1])
    return 1 + p[0] * (u[0] * cos(turn) - u[1] * sin(turn)), p[0] * (u[0] * sin(turn) + u[1] * cos(turn))


@form("nagumo-sato", PLAIN)
def _nagumo_sato(u, p, t):
    return (p[0] * u[0] + p[1] - (u[0].real >= 0),)


@form("rock-paper-scissors", LOG, LOG, LOG)
def _rock_paper_scissors(u, p, t):
    a, b = p
    x, y, z = exp(u[0]), exp(u[1]), exp(u[2])
    third = u[2]
    if abs(x.real + y.real + z.real - 1) > 1e-9:  # the typed map never reads z, so its start may be anything
        z = 1 - x - y
        third = log(z)
    f, g, h = 1 + a * y - b * z, 1 + a * z - b * x, 1 + a * x - b * y
    mean = x * f + y * g + z * h
    return u[0] + log(f / mean), u[1] + log(g / mean), third + log(h / mean)


@form("two-loci", LOG, LOG, LOG, LOG)
def _two_loci(u, p, t):
    """The gametes that recombination takes away are left out of each fitness, so that every term is positive."""
    a, b, c, d, r = p
    x1, x2, x3, x4 = exp(u[0]), exp(u[1]), exp(u[2]), exp(u[3])
    coupling, repulsion = log(r) + u[0] + u[3], log(r) + u[1] + u[2]
    first = log_sum(u[0] + log(d * x1 + b * x2 + c * x3 + (1 - r) * x4), repulsion)
    second = log_sum(u[1] + log(b * x1 + a * x2 + (1 - r) * x3 + c * x4), coupling)
    third = log_sum(u[2] + log(c * x1 + (1 - r) * x2 + a * x3 + b * x4), coupling)
    fourth = log_sum(u[3] + log((1 - r) * x1 + c * x2 + b * x3 + d * x4), repulsion)
    mean = log_sum(log_sum(first, second), log_sum(third, fourth))
    return first - mean, second - mean, third - mean, fourth - mean
