"""Turn uniform numbers into draws by the inverse distribution function, so that each draw needs exactly one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mapsweep.expression.evaluate import Floats

ARGUMENTS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
}
_SUPPORTS = {"normal": (-math.inf, math.inf), "lognormal": (0, math.inf), "beta": (0, 1), "gamma": (0, math.inf)}
_BELOW_ONE = math.nextafter(1, 0)
# A probability below this, times the least uniform number, would lose digits to underflow.
_TINY = 1e-280


@dataclass(frozen=True)
class Distribution:
    kind: str
    first: float
    second: float
    min: float = -math.inf
    max: float = math.inf

    @property
    def support(self) -> tuple[float, float]:
        """The open interval in which the draws lie."""
        low, high = _SUPPORTS.get(self.kind, (self.first, self.second))
        return max(low, self.min), min(high, self.max)

    def has_mass(self) -> bool:
        """Whether the truncation leaves enough probability to draw from. A normal's is kept as a logarithm."""
        if self.kind in ("beta", "gamma"):
            start, stop, _ = self._tail()
            return abs(stop - start) > _TINY
        if self.kind in ("normal", "lognormal"):
            low, high = self._standardised()
            return low < high and low < 1e6 and high > -1e6
        return True

    def quantiles(self, uniforms: Floats) -> Floats:
        """The draws, which rise with `uniforms`. That array is used up, to spare a copy."""
        low, high = self.support
        if (self.kind, low, high) == ("uniform", 0, 1):
            return uniforms
        with np.errstate(over="ignore", under="ignore"):
            if self.kind == "uniform":
                draws = _stretch(uniforms, low, high - low)
            elif self.kind == "loguniform":
                draws = _stretch(uniforms, math.log(low), math.log(high) - math.log(low))
            elif self.kind in ("normal", "lognormal"):
                draws = _stretch(_standard_normal(uniforms, *self._standardised()), self.first, self.second)
            else:
                start, stop, inverse = self._tail()
                draws = inverse(_stretch(uniforms, start, stop - start))
            if self.kind in ("loguniform", "lognormal"):
                np.exp(draws, out=draws)
        # Rounding must not put a draw on an end, which a model's domain may exclude.
        return np.clip(draws, math.nextafter(low, high), math.nextafter(high, low), out=draws)

    def _standardised(self) -> tuple[float, float]:
        low, high = self.support
        if self.kind == "lognormal":
            low, high = math.log(low) if low > 0 else -math.inf, math.log(high)
        return (low - self.first) / self.second, (high - self.first) / self.second

    def _tail(self) -> tuple[float, float, Callable[[Floats], Floats]]:
        """The probabilities at the two ends and their inverse, counted from the nearer tail to keep their digits."""
        from scipy import special

        if self.kind == "beta":
            functions = special.betainc, special.betaincc, special.betaincinv, special.betainccinv
            shape, scale = [self.first, self.second], 1.0
        else:
            functions = special.gammainc, special.gammaincc, special.gammaincinv, special.gammainccinv
            shape, scale = [self.first], self.second
        below, above, from_below, from_above = (partial(function, *shape) for function in functions)
        low, high = (end / scale for end in self.support)
        tail, inverse = (above, from_above) if below(low) > 0.5 else (below, from_below)
        return float(tail(low)), float(tail(high)), lambda levels: inverse(np.minimum(levels, _BELOW_ONE)) * scale


def _stretch(values: Floats, offset: float, factor: float) -> Floats:
    values *= factor
    values += offset
    return values


def _standard_normal(uniforms: Floats, low: float, high: float) -> Floats:
    from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

    if low > 0:
        # Probabilities near 1 have few digits, so the upper tail is drawn as the lower one's mirror image.
        return -_standard_normal(1 - uniforms, -high, -low)
    if ndtr(high) > _TINY:
        levels = _stretch(uniforms, ndtr(low), ndtr(high) - ndtr(low))
        return ndtri(np.minimum(levels, _BELOW_ONE, out=levels), out=levels)
    ratio = math.exp(log_ndtr(low) - log_ndtr(high))
    return ndtri_exp(log_ndtr(high) + np.log(_stretch(uniforms, ratio, 1 - ratio)))
