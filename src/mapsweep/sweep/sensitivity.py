"""First-order and total Sobol indices, from sums that add up over chunks.

Each set A has a partner B with every draw made afresh, and for each factor a mix M: A with that factor from B. Then

    variance = (A - B)^2 / 2      total = (A - M)^2 / 2      first = variance - (B - M)^2 / 2

have as their means the quantity's variance and Jansen's estimates of the factor's parts in it. Only differences enter,
so a large mean costs no digits. An index is a ratio of two means, and its interval comes from the delta method.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import Floats
from mapsweep.sweep.cases import Case
from mapsweep.sweep.checks import listed, shown
from mapsweep.sweep.exact import PLACES, digit_sums, value_of
from mapsweep.sweep.sampling.samplers import Indices
from mapsweep.sweep.sets import REDRAWN, SetSpace

TALLY = "sensitivity"
_SUMS = (
    "sets",
    "missing",
    "variance",
    "variance^2",
    "first",
    "first^2",
    "first*variance",
    "total",
    "total^2",
    "total*variance",
)
# The sums hold fourth powers, which must not overflow.
_LARGEST = 1e75

Arrays = Mapping[str, NDArray[Any]]


def factors_of(options: Mapping[str, Any], cases: Sequence[Case]) -> list[str]:
    """The drawn parameters and starts whose indices are sought. All the phases of one parameter are one factor."""
    inputs = [each for case in cases for each in case.inputs.values()]
    for each in inputs:
        if not each.distribution:
            raise InputError(
                f"analysis.sensitivity: it needs whatever varies to be drawn at random, and {each.where} is not"
            )
    drawn = list(dict.fromkeys(each.name for each in inputs))
    if not drawn:
        raise InputError("analysis.sensitivity: no parameter is drawn at random, so nothing varies")
    for name in options.get("parameters", ()):
        if name not in drawn:
            hint = suggestion(name, drawn) or f"; the drawn ones are {listed(drawn)}"
            raise InputError(f"analysis.sensitivity.parameters: {shown(name)} is not drawn at random{hint}")
    return list(options.get("parameters", drawn))


def tally_labels(options: Mapping[str, Any]) -> dict[str, list[Any]]:
    return {
        "quantity": options["of"],
        "parameter": options["parameters"],
        "sum": list(_SUMS),
        "place": list(range(PLACES)),
    }


def tally(
    case: Case,
    sets: SetSpace,
    factors: Sequence[str],
    inputs: Mapping[str, Floats],
    samples: Indices,
    results: Arrays,
    analyse: Callable[[Case, Mapping[str, Floats], Indices, Collection[str]], Arrays],
) -> NDArray[np.int64]:
    """The sums for some sets, whose own results are known."""
    wanted = {name for quantity in case.studied for name in quantity.results}

    def studied(inputs: Mapping[str, Floats], results: Arrays | None = None) -> list[Floats]:
        results = results or analyse(case, inputs, samples, wanted)
        return [quantity.values(case.problem, inputs, results, len(samples)) for quantity in case.studied]

    redrawn = {key: sets.draws(case, key, samples, REDRAWN) for key in inputs}
    own, partner = studied(inputs, results), studied(redrawn)
    sums = np.zeros((len(own), len(factors), len(_SUMS), PLACES), np.int64)
    for column, factor in enumerate(factors):
        swapped = {key: values for key, values in redrawn.items() if case.inputs[key].name == factor}
        mixed = studied({**inputs, **swapped}) if swapped else own
        for row, values in enumerate(zip(own, partner, mixed, strict=True)):
            sums[row, column] = _sums(*values)
    return sums


def _sums(own: Floats, partner: Floats, mixed: Floats) -> list[NDArray[np.int64]]:
    known = (np.abs(own) < _LARGEST) & (np.abs(partner) < _LARGEST) & (np.abs(mixed) < _LARGEST)
    own, partner, mixed = own[known], partner[known], mixed[known]
    variance = (own - partner) ** 2 / 2
    terms = [np.array([float(len(own))]), np.array([float(len(known) - len(own))]), variance, variance**2]
    # The first-order term is factorised, which makes it exactly zero where the factor changes nothing.
    for part in ((own - mixed) * ((own - partner) + (mixed - partner)) / 2, (own - mixed) ** 2 / 2):
        terms += [part, part**2, part * variance]
    return [digit_sums(each) for each in terms]


def indices(description: Mapping[str, Any], tallies: Arrays, confidence: float = 0.95) -> list[dict[str, Any]]:
    """A row for each quantity and factor, from one case's tallies. Indices are NaN where nothing varies."""
    options = description.get("analysis", {}).get("sensitivity")
    if options is None:
        return []
    rows = []
    for quantity, by_factor in zip(options["of"], tallies[TALLY], strict=True):
        for factor, digits in zip(options["parameters"], by_factor, strict=True):
            sums = dict(zip(_SUMS, map(value_of, digits), strict=True))
            row: dict[str, Any] = {"quantity": quantity, "parameter": factor}
            for order in ("first", "total"):
                index, error = _ratio(sums, order)
                margin = NormalDist().inv_cdf((1 + confidence) / 2) * error
                row |= {order: index, f"{order}_low": index - margin, f"{order}_high": index + margin}
            rows.append(row | {"sets": int(sums["sets"]), "missing": int(sums["missing"])})
    return rows


def _ratio(sums: Mapping[str, Fraction], order: str) -> tuple[float, float]:
    """An index and its standard error."""
    if sums["sets"] < 2 or not sums["variance"]:
        return math.nan, math.nan
    index = sums[order] / sums["variance"]
    scatter = sums[f"{order}^2"] - 2 * index * sums[f"{order}*variance"] + index**2 * sums["variance^2"]
    squared = max(scatter, Fraction(0)) * sums["sets"] / (sums["sets"] - 1) / sums["variance"] ** 2
    if squared > _LARGEST:
        return math.nan, math.nan
    # A sum of squares that has underflowed would give an interval of no width.
    return float(index), math.sqrt(squared) if sums["variance^2"] > _LARGEST**-4 else math.nan
