"""Whether a sweep is the one that a store holds, an extension of it, or another."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

from mapsweep.analysis.problem import Settings
from mapsweep.errors import InputError
from mapsweep.expression.parser import parse
from mapsweep.store.manifest import Manifest
from mapsweep.store.places.files import Files

_UNSET = object()
_MOST_LISTED = 8
_CONFIRMATIONS = ("model.lags_only", "analysis.fit.skeleton")  # They lift a refusal, and change no result.
_WAYS_OUT = "Give another store with -o, or replace this one with --overwrite"


def can_grow(description: dict[str, Any], dims: tuple[str, ...]) -> bool:
    return "sample" in dims and not description.get("table") and description.get("sampler") != "latin-hypercube"


def continuation(files: Files, stored: Manifest, wanted: Manifest) -> Manifest:
    """The manifest with which `wanted` goes on in this store: the stored one, with more samples if it asks for them."""
    old, new = (_with_every_setting(each.description) for each in (stored, wanted))
    had, asked = old.pop("samples", None), new.pop("samples", None)
    found = list(_differences(old, new, "")) or list(
        _differences(_layout(with_new_flags(stored, wanted)), _layout(wanted), "")
    )
    if found:
        found = [*_differences(had, asked, "samples"), *found]
        more = [f"and {len(found) - _MOST_LISTED} more"] * (len(found) > _MOST_LISTED)
        lines = "".join(f"\n  {line}" for line in [*found[:_MOST_LISTED], *more])
        raise InputError(f"{files} holds a different sweep:{lines}\n{_WAYS_OUT}")
    if had == asked:
        return stored
    change = f"{files} holds this sweep with samples = {had:,}, not {asked:,}"
    if not can_grow(old, stored.dims):
        raise InputError(f"{change}, and a Latin hypercube cannot be extended or cut. {_WAYS_OUT}")
    if asked < had:
        raise InputError(f"{change}, and a store never shrinks; --samples {had} goes on with it. {_WAYS_OUT}")
    sweep = json.dumps(stored.description | {"samples": asked})
    return replace(stored, sweep=sweep, chunking=replace(stored.chunking, shape=wanted.chunking.shape))


def origin_of(manifest: Manifest) -> dict[str, Any]:
    """What a record says of its store: enough to know the sweep again, and to cut it in the same way."""
    order = json.dumps([manifest.dims, manifest.cases, manifest.states])
    return {"sweep": _digest(manifest.sweep, manifest.dims, order), "chunking": asdict(manifest.chunking)}


@lru_cache(maxsize=1)
def _digest(sweep: str, dims: tuple[str, ...], order: str) -> str:
    """It stays the same when the store is extended, and when a later version adds a setting."""
    description = json.loads(sweep)
    if can_grow(description, dims):
        del description["samples"]
    description["settings"] = dict(description.get("settings", {}).items() - vars(Settings()).items())
    return hashlib.sha256((json.dumps(description, sort_keys=True) + order).encode()).hexdigest()[:32]


def with_new_flags(stored: Manifest, wanted: Manifest) -> Manifest:
    """The stored manifest, also counting the flag values that this version has added after its own."""

    def grown(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
        flags = new["labels"].get("flag", [])[: old["shape"][-1]]
        return new if old["labels"] == new["labels"] | {"flag": flags} else old

    tallies = {name: grown(old, wanted.tallies.get(name, old)) for name, old in stored.tallies.items()}
    return replace(stored, tallies=tallies)


def _with_every_setting(description: dict[str, Any]) -> dict[str, Any]:
    """A store that is older than a setting has its default."""
    return description | {"settings": vars(Settings()) | description.get("settings", {})}


def _layout(manifest: Manifest) -> dict[str, Any]:
    """What equal descriptions can still differ in: the order of their keys, and the version that read them."""
    return {
        "the order of the dimensions": manifest.dims,
        "the order of the cases": manifest.cases,
        "the order of the states": manifest.states,
        "stored": {
            name: [each["dtype"], *each["dims"], *each["own_shape"]] for name, each in manifest.variables.items()
        },
        "counted": manifest.tallies,
    }


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name, _UNSET), new.get(name, _UNSET), f"{key}.{name}" if key else name)
    elif old == new or key.endswith(_CONFIRMATIONS) or _differ_only_in_brackets(old, new):
        return
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > _MOST_LISTED:
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, f"{key}[{index}]")
    else:
        yield f"{key}: {_shown(old)} in the store, {_shown(new)} now"


def _differ_only_in_brackets(old: Any, new: Any) -> bool:
    """An older store may hold a % b * c, which new input must write as (a % b) * c."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(each == other or _differ_only_in_brackets(each, other) for each, other in zip(old, new, strict=True))
    if not (isinstance(old, str) and isinstance(new, str) and "%" in old):
        return False
    try:
        first, second = (parse(text, "", conditions=True, subscripts=True, draws=True) for text in (old, new))
    except InputError:
        return False
    return first is second


def _shown(value: Any) -> str:
    text = "not set" if value is _UNSET or value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:117]}..."
