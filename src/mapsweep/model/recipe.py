"""What a catalogue entry is made from, and the checks on its options."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from mapsweep.errors import InputError, suggestion
from mapsweep.expression.graph import Node, names
from mapsweep.expression.parser import parse
from mapsweep.model.notes import Domain


@dataclass(frozen=True)
class Recipe:
    """One model's equations and notes, for one choice of its options."""

    equations: Mapping[str, str]
    initial: Mapping[str, float | str]
    domains: list[Domain]
    terms: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, float | str] = field(default_factory=dict)
    guess: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)  # those that checking has put in another form


def positive(*parameters: str) -> list[Domain]:
    return [Domain(name, 0, open_low=True) for name in parameters]


def non_negative(*parameters: str) -> list[Domain]:
    return [Domain(name, 0) for name in parameters]


def fraction(*parameters: str) -> list[Domain]:
    return [Domain(name, 0, 1) for name in parameters]


def chosen(option: str, value: object, choices: Mapping[str, str]) -> str:
    """The entry of `choices` that an option names."""
    if not isinstance(value, str) or value not in choices:
        raise _not_a_choice(option, value, choices)
    return choices[value]


def function_of(variable: str, option: str, value: object, choices: Collection[str]) -> Node:
    """The graph of an option that names none of its choices, and so must be an expression in `variable`."""
    refusal = _not_a_choice(option, value, choices, f", or an expression in {variable}")
    if not isinstance(value, str):
        raise refusal
    try:
        node = parse(value, f"model.{option}")
    except InputError:
        if suggestion(value, choices):
            raise refusal from None
        raise
    if names(node) and variable not in names(node):
        raise refusal
    return node


def _not_a_choice(option: str, value: object, choices: Collection[str], otherwise: str = "") -> InputError:
    listed = ", ".join(map(repr, choices))
    hint = suggestion(str(value), choices)
    return InputError(f"model.{option}: expected one of {listed}{otherwise}, not {value!r}{hint}")
