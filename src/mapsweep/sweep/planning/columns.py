"""Decide which of a table's columns are parameters and starts. The others are labels."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from numpy.typing import NDArray

from mapsweep.analysis.base import Variable
from mapsweep.analysis.registry import OWNERS, VARIABLES
from mapsweep.checks import listed, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.families import Family, as_member
from mapsweep.expression.graph import reached, symbol
from mapsweep.expression.parser import CONSTANTS
from mapsweep.model.model import scalars_of
from mapsweep.model.notes import Domain
from mapsweep.sweep.planning import headers as naming
from mapsweep.sweep.planning.drafts import Draft, mentioned, symbols
from mapsweep.sweep.planning.selection import Selection
from mapsweep.sweep.written.document import Document
from mapsweep.tables.cells import Cells, is_empty, is_numeric
from mapsweep.tables.margins import without_totals
from mapsweep.tables.numbers import decimal_mark, kept_column, numbers, place
from mapsweep.tables.objects import read_object
from mapsweep.tables.reading import located, names_a_file, read_file

MAX_COLUMNS = 10_000


@dataclass(frozen=True)
class SetTable:
    columns: dict[str, NDArray[Any]]
    parameters: tuple[str, ...]  # the parameters and starts that it gives
    where: str = "table"
    phases: dict[str, list[str]] = field(default_factory=dict)  # the columns of those that are forced
    defaults: dict[str, float | str] = field(default_factory=dict)  # of what a column could have given
    selection: Selection | None = None

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        given = {*self.parameters, *(column for columns in self.phases.values() for column in columns)}
        return {name: values for name, values in self.columns.items() if name not in given and name[0] != "/"}

    def is_earlier_result(self, name: str) -> bool:
        """Whether the table is an export, and this column must not be taken for a result of the new run."""
        return "outcome" in self.columns and (name == "case" or _is_result(name, VARIABLES.values()))

    def remarks(self) -> Iterator[str]:
        if self.defaults:
            used = listed(f"{name} = {value}".removesuffix(".0") for name, value in self.defaults.items())
            kept = f"; kept as labels: {listed(self.labels)}" * bool(self.labels)
            yield f"{self.where}: defaults stand in for columns that it lacks: {used}{kept}"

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
    defaults: dict[str, float | str]  # of those of them that some case would take from its model
    observed: set[str]  # those that only a derived entry computes with, such as a count from the field
    derived: set[str]
    states: tuple[str, ...]
    domains: list[tuple[str, Domain]]
    families: dict[str, Family]

    def spelt(self, header: str) -> str:
        return header if header in self.open else as_member(header, self.families)

    def score(self, cells: Sequence[Any]) -> tuple[int, int]:
        spelt = [self.spelt(naming.clean(cell)) if isinstance(cell, str) else cell for cell in cells]
        forced = [name for name in (*self.open, *self.given) if f"{name}_0" in spelt] if len(cells) > 1 else []
        return naming.score([*self.open, *self.given], [*forced, *spelt])


def bound_table(
    source: Any, document: Document, drafts: Sequence[Draft], warnings: list[str], *, is_stored: bool
) -> SetTable:
    """A table that `is_stored` has been read before, and its user cannot edit it."""
    names = _names(document, drafts)
    path, keys = located(source, "table") if names_a_file(source) else (None, None)
    where = f"table {path}" if path else "table"
    try:
        cells = read_file(path, keys, names.score) if path and keys else read_object(source)
        if is_stored:
            cells = replace(cells, headers=naming.giving_way(cells.headers, names.given))
        else:
            cells = without_totals(cells, keys)
            cells = replace(cells, headers=naming.counted_from_one(cells.headers, names.families, names.open))
        columns, parameters, phases, notes = _bound(cells, names, may_be_labels=is_stored)
    except InputError as error:
        raise InputError(f"{where}{', ' if str(error).startswith(('row ', 'column ')) else ': '}{error}") from None
    warnings += [f"{where}: {note}" for note in (*cells.warnings, *notes) if note]
    defaults = {name: value for name, value in names.defaults.items() if name not in parameters}
    return SetTable(columns, parameters, where, phases, defaults)


def _is_result(name: str, variables: Iterable[Variable]) -> bool:
    return any(name.startswith(f"{each.name}_") if each.dims else name == each.name for each in variables)


def _names(document: Document, drafts: Sequence[Draft]) -> _Names:
    states = drafts[0].model.states
    given = {name: f"parameters.{name}" for name in document["parameters"]}
    given |= {name: f"noise.{name}" for name in document["noise"]}
    given |= {f"initial_{state}": f"initial.{state}" for state in document["initial"]}
    for (part, name), key in drafts[0].members.keys.items():
        if key in document[part]:
            given["initial_" * (part == "initial") + name] = f"{part}.{key}"
    wanted: dict[str, bool] = {}
    defaults: dict[str, float | str] = {}
    for draft in drafts:
        own = {*draft.sections["parameters"], *(f"initial_{state}" for state in draft.sections["initial"])}
        usual = draft.notes.defaults | {f"initial_{state}": value for state, value in draft.notes.initial.items()}
        for name in (*mentioned(draft, document["analysis"]), *(f"initial_{state}" for state in states)):
            if name not in given and name not in states and name != "t":
                wanted[name] = wanted.get(name, False) or not (name in own or name in usual)
                if name in usual and name not in own and name not in CONSTANTS:
                    defaults[name] = usual[name]
    domains = [
        pair for draft in drafts for pair in draft.notes.domains.items() if pair[0] not in draft.sections["parameters"]
    ]
    derived = {(name, text) for draft in drafts for name, text in draft.sections["derived"].items()}
    used = {name for _, text in derived for name in symbols(text, "derived")}
    used |= set(symbols(document["accept"], "accept")) if "accept" in document else set()
    for terms in (scalars_of(draft.model).terms for draft in drafts):
        used |= set(reached(terms, *map(symbol, used & terms.keys())))
    results = [each for name, each in VARIABLES.items() if OWNERS[name].name in ("", *document["analysis"])]
    observed = {
        name for name in used - {*states} if not _is_result(name, (each for each in results if not each.gives_way))
    }
    required = [name for name, is_required in wanted.items() if is_required]
    return _Names(
        given,
        list(wanted),
        required,
        defaults,
        observed,
        {name for name, _ in derived},
        states,
        domains,
        drafts[0].members.families,
    )


def _bound(
    cells: Cells, names: _Names, *, may_be_labels: bool
) -> tuple[dict[str, NDArray[Any]], tuple[str, ...], dict[str, list[str]], list[str]]:
    """The columns, the parameters that they give, the columns of each forced one, and any warnings."""
    if len(cells.headers) > MAX_COLUMNS:
        raise InputError(f"it has {len(cells.headers):,} columns, and the limit is {MAX_COLUMNS:,}")
    headers = [names.spelt(naming.clean(header)) for header in cells.headers]
    phases = naming.phases(headers, names.open, {*names.open, *names.given, *names.derived})
    single = {column: name for name, own in phases.items() for column in own}
    wanted = [name for name in names.open if name not in phases]
    matched = naming.matched(headers, [*wanted, *single], names.given, {*names.observed, *names.derived, *names.states})
    others = {index: header for index, header in enumerate(headers) if index not in matched}
    missing = [name for name in wanted if name not in matched.values()]
    _refuse_missing(cells, others, missing, names)
    if not matched and not may_be_labels:
        raise InputError(
            f"none of its columns ({listed(map(shown, headers))}) names a parameter, "
            f"or a start such as initial_{names.states[0]}"
        )
    if not len(cells.rows):
        raise InputError("it has no rows below its header")

    mark = decimal_mark(cells, matched)
    columns: dict[str, NDArray[Any]] = {name: numbers(cells, index, mark) for index, name in matched.items()}
    for (index, name), (limited, domain) in product(matched.items(), dict.fromkeys(names.domains)):
        if single.get(name, name) == limited and not (inside := domain.contains(columns[name])).all():
            row = int(inside.argmin())
            raise InputError(f"{place(cells, index, row)}: the model needs {domain}, not {columns[name][row]:.15g}")
    notes, observed = [], []
    for index, header in others.items():
        if not header and all(map(is_empty, cells.columns[index])):
            continue
        name = naming.label_name(header) or f"column_{index + 1}"
        if name in columns:
            raise InputError(f"two columns are named {shown(name)}")
        columns[name] = kept_column(cells, index, mark)
        if name in names.observed and not (name in names.derived and "outcome" in headers):
            is_text = columns[name].dtype.kind == "T"
            columns[name] = numbers(cells, index, mark, gaps=True) if is_text else columns[name].astype(float)
            observed.append(name)
        defaulted = [each for each in missing if each in names.defaults]
        hint = f"; did you mean 'initial_{name}'?" if f"initial_{name}" in defaulted else suggestion(name, defaulted)
        if hint and columns[name].dtype.kind != "T":
            notes.append(f"column {shown(name)} is kept as a label, and a default is used{hint}")
    return columns, (*dict.fromkeys(single.get(name, name) for name in matched.values()), *observed), phases, notes


def _refuse_missing(cells: Cells, others: dict[int, str], missing: list[str], names: _Names) -> None:
    """What has no column needs a default, and not even that will do if a column seems meant for it."""
    spare = {index: header for index, header in others.items() if header not in {*names.observed, *names.derived}}
    for name in (name for name in missing if name in names.required or name in names.defaults):
        meant = [
            header
            for index, header in spare.items()
            if naming.seems_meant_for(header, name, len(names.states) == 1)
            and any(map(is_numeric, cells.columns[index][:100]))
        ]
        if f"{name}_1" in meant and f"{name}_2" in meant:
            raise InputError(f"it has columns {name}_1 and {name}_2, but no {name}_0; phases count from 0")
        if name in names.required:
            state = name.removeprefix("initial_")
            meant += [header for header in others.values() if header == state or suggestion(header, [name])]
            hint = f"; its columns are {listed(shown(naming.clean(header)) for header in cells.headers)}"
            hint = f"; should column {shown(meant[0])} be named {name}?" if meant else hint
            raise InputError(f"it has no column {name!r}, and the sweep gives that no value{hint}")
        if meant:
            key = name.replace("initial_", "initial.", 1) if name.startswith("initial_") else f"parameters.{name}"
            raise InputError(
                f"column {shown(meant[0])} seems meant for {name}, which would otherwise take its default of "
                f"{names.defaults[name]}; name the column {name} or, if it is only a label, give {key} in the sweep"
            )
