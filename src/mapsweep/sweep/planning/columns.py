"""Decide which of a table's columns are parameters and starts. The others are labels."""

import hashlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from numpy.typing import NDArray

from mapsweep.analysis.registry import VARIABLES
from mapsweep.checks import listed, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.tokens import plain
from mapsweep.model.notes import Domain
from mapsweep.sweep.planning.drafts import Draft, mentioned, symbols
from mapsweep.sweep.written.document import Document
from mapsweep.sweep.written.tables.numbers import decimal_mark, labels, numbers, place
from mapsweep.sweep.written.tables.objects import read_object
from mapsweep.sweep.written.tables.reading import Cells, is_empty, location, read_file

MAX_COLUMNS = 10_000

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class SetTable:
    columns: dict[str, NDArray[Any]]
    parameters: tuple[str, ...]  # the columns that give parameters and starts
    where: str = "table"

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        return {name: values for name, values in self.columns.items() if name not in self.parameters}

    def fingerprint(self) -> Document:
        """What a description says of the table: enough to tell it from any other, however it was saved."""
        if not self.columns:
            return {}
        digest = hashlib.sha256()
        for name, values in sorted(self.columns.items()):
            content = (
                "\0".join(values.tolist()).encode() if values.dtype.kind == "T" else values.astype("<f8").tobytes()
            )
            digest.update(f"{name}\0{len(content)}\0".encode() + content)
        return {"columns": list(self.columns), "rows": len(values), "sha256": digest.hexdigest()}


@dataclass(frozen=True)
class _Names:
    given: dict[str, str]  # those that the sweep itself gives for every case, each with its key
    open: list[str]  # those that a column may give
    required: list[str]  # those of them that have no default
    states: tuple[str, ...]
    domains: list[tuple[str, Domain]]


def bound_table(source: Any, document: Document, drafts: Sequence[Draft], warnings: list[str]) -> SetTable:
    names = _names(document, drafts)
    file = location(source)
    where = f"table {file[0]}" if file else "table"
    try:
        cells = read_file(*file, partial(_score, [*names.open, *names.given])) if file else read_object(source)
        columns, parameters, notes = _bound(cells, names)
    except InputError as error:
        raise InputError(f"{where}{', ' if str(error).startswith(('row ', 'column ')) else ': '}{error}") from None
    warnings += [f"{where}: {note}" for note in (cells.warning, *notes) if note]
    # A label that a derived entry computes with, such as an observed count, is an input too, but it may have gaps.
    used = {
        name for draft in drafts for text in draft.sections["derived"].values() for name in symbols(text, "derived")
    }
    observed = [
        name
        for name, values in columns.items()
        if name in used and values.dtype.kind != "T" and name not in parameters and not _is_result(name)
    ]
    columns |= {name: columns[name].astype(float) for name in observed}
    return SetTable(columns, (*parameters, *observed), where)


def _is_result(name: str) -> bool:
    return any(name.startswith(f"{each.name}_") if each.dims else name == each.name for each in VARIABLES.values())


def _names(document: Document, drafts: Sequence[Draft]) -> _Names:
    states = drafts[0].model.states
    given = {name: f"parameters.{name}" for name in document["parameters"]}
    given |= {f"initial_{state}": f"initial.{state}" for state in document["initial"]}
    wanted: dict[str, bool] = {}
    for draft in drafts:
        starts = {
            f"initial_{state}": state in draft.notes.initial or state in draft.sections["initial"] for state in states
        }
        used = {
            name: name in draft.notes.defaults or name in draft.sections["parameters"]
            for name in mentioned(draft, document["analysis"])
        }
        for name, has_default in (used | starts).items():
            if name not in (*given, *states, "t"):
                wanted[name] = wanted.get(name, False) or not has_default
    domains = [
        pair for draft in drafts for pair in draft.notes.domains.items() if pair[0] not in draft.sections["parameters"]
    ]
    return _Names(given, list(wanted), [name for name, required in wanted.items() if required], states, domains)


def _clean(header: Any) -> str:
    return " ".join(plain(str(header)).split())


def _score(known: Collection[str], cells: Sequence[Any]) -> tuple[int, int]:
    folded = {name.casefold() for name in known}
    headers = [_clean(cell) for cell in cells if isinstance(cell, str)]
    near = [
        header for header in headers[:20] if header[:1].isalpha() and len(header) < 40 and suggestion(header, known)
    ]
    return sum(_as_name(header).casefold() in folded for header in headers), len(near)


def _as_name(header: str) -> str:
    return re.sub(r"(?i)^(initial)[ .]", r"\1_", header.removeprefix("#").strip())


def _bound(cells: Cells, names: _Names) -> tuple[dict[str, NDArray[Any]], tuple[str, ...], list[str]]:
    """The columns, the names of those that are not labels, and any warnings."""
    if len(cells.headers) > MAX_COLUMNS:
        raise InputError(f"it has {len(cells.headers):,} columns, and the limit is {MAX_COLUMNS:,}")
    headers = [_clean(header) for header in cells.headers]
    matched = _matched(headers, names)
    others = {index: header for index, header in enumerate(headers) if index not in matched}
    missing = [name for name in names.open if name not in matched.values()]
    for name in (name for name in missing if name in names.required):
        state = name.removeprefix("initial_")
        near = (
            [state]
            if state in others.values()
            else [header for header in others.values() if suggestion(header, [name])]
        )
        hint = (
            f"; should column {shown(near[0])} be named {name}?"
            if near
            else f"; its columns are {listed(map(shown, headers))}"
        )
        raise InputError(f"it has no column {name!r}, and the sweep gives that no value{hint}")
    if not matched:
        raise InputError(
            f"none of its columns ({listed(map(shown, headers))}) names a parameter, "
            f"or a start such as initial_{names.states[0]}"
        )
    if not len(cells.rows):
        raise InputError("it has no rows below its header")

    mark = decimal_mark(cells, matched)
    columns: dict[str, NDArray[Any]] = {name: numbers(cells, index, mark) for index, name in matched.items()}
    for (index, name), (limited, domain) in product(matched.items(), dict.fromkeys(names.domains)):
        if name == limited and not (inside := domain.contains(columns[name])).all():
            row = int(inside.argmin())
            raise InputError(f"{place(cells, index, row)}: the model needs {domain}, not {columns[name][row]:.15g}")
    notes = []
    for index, header in others.items():
        if not header and all(map(is_empty, cells.columns[index])):
            continue
        name = _label_name(header) or f"column_{index + 1}"
        if name in columns:
            raise InputError(f"two columns are named {shown(name)}")
        columns[name] = labels(cells, index, mark)
        if _TOTAL.fullmatch(str(columns[name][-1])):
            last = place(cells, index, len(cells.rows) - 1)
            raise InputError(
                f"{last}: {shown(columns[name][-1])} looks like a row of totals; remove it, or rename it if it is a set"
            )
        hint = f"; did you mean 'initial_{name}'?" if f"initial_{name}" in missing else suggestion(name, missing)
        if hint and columns[name].dtype.kind != "T":
            notes.append(f"column {shown(name)} is kept as a label, and a default is used{hint}")
    return columns, tuple(matched.values()), notes


def _matched(headers: list[str], names: _Names) -> dict[int, str]:
    """The name that each column gives: its own, or one in another letter case where only that one fits."""
    spelled = [_as_name(header) for header in headers]
    matched: dict[int, str] = {}
    for index, header in enumerate(spelled):
        if header in names.given:
            raise InputError(f"column {header}: {names.given[header]} gives it too; remove one of the two")
        fitting = [
            name
            for name in names.open
            if name.casefold() == header.casefold() and (name == header or name not in spelled)
        ]
        if header not in fitting and len(fitting) > 1:
            raise InputError(f"column {header}: it could be {' or '.join(fitting)}; write it in the same letter case")
        if fitting:
            name = header if header in fitting else fitting[0]
            if name in matched.values():
                raise InputError(f"two columns give {name!r}")
            matched[index] = name
    return matched


def _label_name(header: str) -> str:
    """A header as a name that any file system takes for a folder.

    >>> _label_name("area (km/2)")
    'area (km_2)'
    """
    name = re.sub(r'[/\\:*?"<>|\x00-\x1f\x7f-\x9f\ud800-\udfff]|^\.|\.$', "_", header)
    return re.sub("^__+", "_", name).replace("zarr.json", "zarr_json")
