"""The Leslie model, whose equations are written out for any number of ages."""

from collections import Counter
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mapsweep.errors import InputError, suggestion
from mapsweep.expression.graph import ONE, Node, apply, names, substitute, symbol
from mapsweep.expression.parser import parse
from mapsweep.expression.printing import text
from mapsweep.model.equations import BEVERTON_HOLT, RICKER
from mapsweep.model.limits import MAX_STATES
from mapsweep.model.recipe import Recipe, fraction, function_of, non_negative, positive

_RECRUITMENT = {
    "beverton-holt": (BEVERTON_HOLT, non_negative("mu") + positive("K")),
    "ricker": (RICKER, positive("K")),
}


def leslie(
    ages: Any = None, fertile: Any = None, recruitment: Any = "beverton-holt", survival: Any = 1, by_age: Any = False
) -> Recipe:
    ages, fertile = _checked_ages(ages, _plain(fertile))
    survival, by_age = _plain(survival), _plain(by_age)
    if isinstance(recruitment, str) and recruitment in _RECRUITMENT:
        formula, shared_domains = _RECRUITMENT[recruitment]
        recruits = parse(formula, "model.recruitment")
    else:
        recruits, shared_domains = function_of("x", "recruitment", recruitment, _RECRUITMENT), []
    rates = _survival_rates(survival, ages)
    shared_domains = shared_domains + fraction(*(rate.name for rate in rates if rate.op == "symbol"))
    states = [f"x{age}" for age in range(1, ages + 1)]
    own = _names_by_age(by_age, [name for name in names(recruits, *rates) if name not in ("x", "t", *states)])

    def name_at(name: str, age: int) -> str:
        # Without the underscore, k1 at age 2 would be k12.
        return f"{name}{'_' * name[-1].isdigit()}{age}" if name in own else name

    def at(node: Node, age: int) -> Node:
        return substitute([node], {name: symbol(name_at(name, age)) for name in own})[0]

    own.append("x")
    equations = {"x1": " + ".join(_summand(at(recruits, age)) for age in fertile)}
    for age, rate in enumerate(rates, start=1):
        equations[states[age]] = text(at(symbol("x") if rate is ONE else apply("*", rate, symbol("x")), age))
    return Recipe(
        equations=equations,
        initial=dict.fromkeys(states, 0.5),
        domains=[replace(each, name=name_at(each.name, age)) for each in shared_domains for age in range(1, ages + 1)],
        options={"ages": ages, "fertile": fertile, "survival": survival, "by_age": by_age},
    )


def _summand(node: Node) -> str:
    return f"({text(node)})" if node.op in ("+", "-") else text(node)


def _plain(value: Any) -> Any:
    """An option as a sweep file would hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def _age(value: Any, where: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value not in range(1, MAX_STATES + 1):
        raise InputError(f"{where}: expected a whole number from 1 to {MAX_STATES}, not {value!r}")
    return int(float(value))


def _checked_ages(ages: Any, fertile: Any) -> tuple[int, list[int]]:
    ages = None if ages is None else _age(ages, "model.ages")
    if fertile is None:
        fertile = list(range(1, (ages or 2) + 1))
    if not isinstance(fertile, list) or not fertile:
        raise InputError(f"model.fertile: expected a list of ages, such as [2, 3], not {fertile!r}")
    fertile = sorted(_age(age, "model.fertile") for age in fertile)
    age, times = Counter(fertile).most_common(1)[0]
    if times > 1:
        raise InputError(f"model.fertile: age {age} is listed more than once")
    if ages is not None and fertile[-1] > ages:
        raise InputError(f"model.fertile: it has age {fertile[-1]}, but model.ages is {ages}")
    return ages or fertile[-1], fertile


def _survival_rates(survival: Any, ages: int) -> list[Node]:
    entries = survival if isinstance(survival, list) else [survival] * (ages - 1)
    if len(entries) != ages - 1:
        raise InputError(f"model.survival: {ages} ages need {ages - 1} rates, one to each next age, not {len(entries)}")
    rates = []
    for entry in entries:
        if isinstance(entry, bool) or not isinstance(entry, str | Real):
            raise InputError(f'model.survival: expected a number, a name such as "s", or a list of them, not {entry!r}')
        if not isinstance(entry, str) and not 0 <= entry <= 1:  # type: ignore[operator]
            raise InputError(f"model.survival: a rate is from 0 to 1, not {entry!r}")
        rates.append(parse(str(entry), "model.survival"))
    return rates


def _names_by_age(by_age: Any, parameters: list[str]) -> list[str]:
    if isinstance(by_age, bool):
        return parameters if by_age else []
    if not isinstance(by_age, list):
        raise InputError(f'model.by_age: expected true, false or a list of parameters, such as ["K"], not {by_age!r}')
    for name in by_age:
        if name not in parameters:
            hint = suggestion(str(name), parameters)
            raise InputError(f"model.by_age: {name!r} is not one of the parameters ({', '.join(parameters)}){hint}")
    return list(by_age)
