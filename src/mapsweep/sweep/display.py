"""How a sweep shows itself at the prompt and in a notebook."""

import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from mapsweep.checks import listed
from mapsweep.sweep.planning.plan import Plan

_LONGEST_LIST = 12


def headline(plan: Plan) -> str:
    model = plan.details[0].draft.notes.name or f"a map of {listed(plan.states, 4)}"
    count = math.prod(plan.shape)
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in zip(plan.dims, plan.shape, strict=True))
    return f"Sweep of {model}: {count:,} set{'s' * (count > 1)}" + f" ({sizes})" * bool(sizes)


def html(plan: Plan) -> str:
    left = 'style="text-align: left"'
    rows = "".join(f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(text)}</td></tr>" for key, text in _rows(plan))
    equations = plan.details[0].problem.model._repr_html_()
    return f"<div><strong>{escape(headline(plan))}</strong>{equations}<table>{rows}</table></div>"


def _rows(plan: Plan) -> Iterator[tuple[str, str]]:
    description = plan.description
    for part, prefix in (("parameters", ""), ("initial", "initial "), ("derived", "derived ")):
        yield from ((prefix + name, _words(entry)) for name, entry in description.get(part, {}).items())
    if plan.table:
        yield "table", listed(plan.table)
    if plan.sets.sampler.streams:
        yield "sampler", f"{description['sampler']}, seed {description['seed']}"
    for label, change in description.get("cases", {}).items():
        changes = [f"{key}: {_words(entry)}" for part in change.values() for key, entry in part.items()]
        yield f"case {label}", "; ".join(changes) or "as above"
    yield from ((f"analysis {name}", _words(options)) for name, options in description.get("analysis", {}).items())
    yield "stored", listed(plan.arrays, 40) or "counts only"


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(key + " " * (not isinstance(item, list)) + _words(item) for key, item in value.items())
    if isinstance(value, list):
        return f"({listed(map(_words, value[: _LONGEST_LIST + 1]), _LONGEST_LIST)})"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
