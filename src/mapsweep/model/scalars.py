"""A model's equations with one state each: its indices, sums and lags written out."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mapsweep.checks import named, section, shown, whole
from mapsweep.errors import InputError
from mapsweep.expression.arrays import gathered, lengths
from mapsweep.expression.draws import at_means, placed, with_streams
from mapsweep.expression.families import Family, Index, by_member, families_of, split_key, uses_in
from mapsweep.expression.graph import Node, dependents, expand, names, substitute, symbol, walk
from mapsweep.expression.indexing import Expansion, not_an_index
from mapsweep.expression.parser import parse
from mapsweep.model.inlining import with_terms_in_place
from mapsweep.model.limits import MAX_NODES, MAX_OPERATIONS, MAX_STATES

_MAX_COUNT = 10_000


@dataclass(frozen=True)
class Scalars:
    equations: dict[str, Node]  # with the terms by name
    terms: dict[str, Node]  # with any draws at their means
    update: tuple[Node, ...]  # likewise, and with the terms in full
    drawn: tuple[Node, ...]  # the update, with its draws
    indices: dict[str, Index]
    families: dict[str, Family]
    lags: dict[str, str]  # each state that a lag added, and the one whose past it is


def checked_indices(given: Any, where: str = "model.indices") -> dict[str, Any]:
    """As a sweep file has them."""
    indices: dict[str, Any] = {}
    for name, entry in named(given, where).items():
        place = f"{where}.{name}"
        keys = section(entry, place, ("count", "wrap")) if isinstance(entry, Mapping) else {"count": entry}
        if not isinstance(wrap := keys.get("wrap", False), bool):
            raise InputError(f"{place}.wrap: expected true or false, not {shown(wrap)}")
        if "count" not in keys:
            raise InputError(f"{place}.count: it is missing; the index runs from 1 to that")
        count = whole(keys["count"], place, 1, _MAX_COUNT)
        indices[name] = {"count": count, "wrap": True} if wrap else count
    return indices


def written_out(equations: Mapping[str, str], terms: Mapping[str, str], checked: Mapping[str, Any]) -> Scalars:
    indices = {name: Index(*each.values()) if isinstance(each, dict) else Index(each) for name, each in checked.items()}
    texts = {"model.equations": equations, "model.terms": terms}
    roots = {
        part: {
            key: placed(parse(text, f"{part}.{key}", subscripts=True, draws=True), key, split_key(key)[1])
            for key, text in own.items()
        }
        for part, own in texts.items()
    }
    is_random = any(node.op == "place" for own in roots.values() for node in walk(own.values()))
    if indices:
        roots = dict(
            zip(roots, with_terms_in_place(roots["model.equations"], roots["model.terms"], indices), strict=True)
        )
    else:
        roots = {part: dict(zip(own, gathered(list(own.values())), strict=True)) for part, own in roots.items()}
    written = [(f"{part}.{key}", key, root) for part, own in roots.items() for key, root in own.items()]
    defined = families_of([(*split_key(key), where) for where, key, _ in written], indices)
    families = families_of([use for where, _, root in written for use in uses_in(root, where)], indices) | defined
    keys = {part: by_member(own, defined, indices, part) for part, own in roots.items()}
    own_states, own_terms = keys.values()
    _check_names(written, indices, families, own_states, own_terms)

    asked: dict[str, tuple[str, int, str]] = {}

    def lagged(name: str, steps: int, where: str) -> Node | None:
        asked[f"{name}_lag{steps}"] = name, steps, where
        return symbol(f"{name}_lag{steps}") if name in own_states else None

    expansion = Expansion(indices, families, lagged, totals=True)
    expansion.refuse_beyond(MAX_OPERATIONS, (root for *_, root in written), "model.equations")
    following, parts = (
        {name: expansion(roots[part][key], bound, f"{part}.{key}") for name, (key, bound) in own.items()}
        for part, own in keys.items()
    )
    _check_members(expansion, written, {*own_states, *own_terms})
    update = substitute(following.values(), expand(parts, "model.terms"))
    update = gathered(update) if indices else update
    _check_size(update, {*own_states, *asked})

    lags = _lag_states([asked[name] for name in names(*update) if name in asked], list(own_states), own_terms)
    following |= {name: symbol(before) for name, (_, before) in lags.items()}
    update += [following[name] for name in lags]
    drawn = with_streams(update) if is_random else update
    if is_random:
        update, parts = at_means(update), dict(zip(parts, at_means(parts.values()), strict=True))
    past = {name: of for name, (of, _) in lags.items()}
    return Scalars(following, parts, tuple(update), tuple(drawn), indices, families, past)


def _check_size(update: list[Node], states: set[str]) -> None:
    """Of a dense matrix, only what has a state in it counts, and the terms of one form in a sum count as one."""
    size = len(order := walk(update))
    if size <= MAX_NODES and any(node.op == "total" for node in order):
        length = lengths(order)
        size = sum(node not in length for node in dependents(update, states))
    if size > MAX_OPERATIONS:
        raise InputError(f"model.equations: the model has {size:,} operations, and the limit is {MAX_OPERATIONS:,}")


def _check_names(
    written: list[tuple[str, str, Node]],
    indices: Mapping[str, Index],
    families: Mapping[str, Family],
    states: Mapping[str, Any],
    terms: Mapping[str, Any],
) -> None:
    if not 1 <= len(states) <= MAX_STATES:
        raise InputError(f"model.equations: a model has 1 to {MAX_STATES} equations, not {len(states):,}")
    for name in terms.keys() & states.keys():
        raise InputError(f"model.terms.{terms[name][0]}: {name!r} is already a state")
    for name in indices.keys() & {*states, *terms, *families}:
        raise InputError(f"model.indices.{name}: {name!r} is already a name in the model")
    keys = {key for _, key, _ in written}
    for where, key, root in written if families else ():
        nodes = walk([root])
        # First, since x[k] in the equation for a plain x is most likely a time.
        for entry in (node for node in nodes if node.op == "entry" and node.args[0].name in keys & families.keys()):
            if others := [name for name in names(*entry.args[1:]) if name not in (*indices, "t")]:
                raise InputError(f"{where}: {not_an_index(entry, others[0], indices)}")
        bare = [arg.name for node in nodes for arg in node.args[node.op == "entry" :]]
        for name in (name for name in (key, root.name, *bare) if name in families):
            if indices.keys() >= set(families[name].dims):
                raise InputError(f"{where}: {name} has indices elsewhere, so write {families[name]} here too")
            raise InputError(
                f"{where}: {name} has indices elsewhere, so it needs them here too, as in {name}[1]. For the present"
                f" value of a single {name}, write {name} alone"
            )


def _check_members(expansion: Expansion, written: list[tuple[str, str, Node]], defined: set[str]) -> None:
    """An entry's own name, such as r1, must not be taken for another, nor a missing state for a parameter."""
    members = expansion.members
    with_equations = {stem for name, (stem, _) in members.items() if name in defined}
    with_equations |= {split_key(key)[0] for _, key, _ in written}
    for name, (stem, position) in members.items():
        if stem in with_equations and name not in defined:
            raise InputError(f"model.equations: {stem}{list(position)} is used, but no key defines it")
    for where, _, root in written if members else ():
        for name in (name for name in names(root) if name in members and name not in defined):
            entry = f"{members[name][0]}{list(members[name][1])}"
            raise InputError(f"{where}: {name} is also the name of {entry}; write {entry}, or rename it")


def _lag_states(
    asked: list[tuple[str, int, str]], states: list[str], terms: Mapping[str, Any]
) -> dict[str, tuple[str, str]]:
    """Each with the state whose past it is, and the one that it follows."""
    longest = {name: (steps, where) for name, steps, where in sorted(asked, key=lambda each: each[1])}
    if (count := len(states) + sum(steps for steps, _ in longest.values())) > MAX_STATES:
        where = max(longest.values())[1]
        raise InputError(f"{where}: each step of a lag is a state, which makes {count:,}; the limit is {MAX_STATES}")
    lags = {}
    for state in (state for state in states if state in longest):
        chain = [state, *(f"{state}_lag{step + 1}" for step in range(longest[state][0]))]
        for before, name in pairwise(chain):
            if name in states or name in terms:
                raise InputError(f"{longest[state][1]}: its lag needs the name {name}, which is taken; rename that")
            lags[name] = state, before
    return lags
