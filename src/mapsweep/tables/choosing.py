"""Columns that are wanted by name, and the rows that `where` takes."""

import re
from typing import Any

import numpy as np

from mapsweep.checks import listed, shown
from mapsweep.errors import InputError, suggestion
from mapsweep.expression.evaluate import evaluate
from mapsweep.expression.graph import CONDITIONS, names, walk
from mapsweep.expression.parser import parse
from mapsweep.expression.pasted import normalise_name, plain
from mapsweep.tables.numbers import decimal_mark, numbers
from mapsweep.tables.table import Table
from mapsweep.tables.text import Score


def header_text(cell: Any) -> str:
    return normalise_name(" ".join(plain(str(cell)).lstrip("#%").split()))


def _folded(name: str) -> str:
    return header_text(name).casefold().replace(" ", "_")


def score_for(*columns: str) -> Score:
    return lambda cells: len(set(map(_folded, columns)).intersection(map(_folded, cells)))


def column_named(table: Table, name: str) -> int:
    """In another letter case, or with _ for a space, if only one fits."""
    headers, wanted = list(map(header_text, table.headers)), header_text(name)
    found = [at for at, header in enumerate(headers) if header == wanted]
    found = found or [at for at, header in enumerate(headers) if _folded(header) == _folded(wanted)]
    if not found:
        hint = suggestion(wanted, headers) or f"; it has {listed(map(shown, headers))}"
        raise InputError(f"it has no column named {shown(name)}{hint}")
    if len(found) > 1:
        raise InputError(f"it has {len(found)} columns named {shown(name)}")
    return found[0]


def selected(table: Table) -> Table:
    """The rows for which the key `where` holds. A column that is compared with a text in quotes is read as text."""
    if not len(table.rows):
        raise InputError("it has no rows below its header")
    if table.keys.where is None:
        return table
    words: dict[str, str] = {}  # Each text in quotes becomes a name.

    def named(quoted: re.Match[str]) -> str:
        words[name := f"text_{len(words) + 1}"] = quoted[0][1:-1]
        return name

    condition = parse(re.sub(r"""["“][^"”]*["”]|'[^']*'""", named, table.keys.where), "where", conditions=True)
    if condition.op not in CONDITIONS:
        raise InputError("""where: expected a condition, such as "year >= 2001" or 'site == "north"'""")
    tests = [node for node in walk([condition]) if any(arg.name in words for arg in node.args)]
    columns = {name: column_named(table, name) for name in names(condition) if name not in words}
    texts = {name: table.texts(columns[name]) for name in names(*tests) if name in columns}
    known = np.array(sorted(set(words.values()).union(*texts.values())))
    if any(test.op not in ("==", "!=") for test in tests) and not all(re.match(r"\d{4}-\d\d", each) for each in known):
        raise InputError("where: only numbers, and dates written as 2024-03-31, have an order; use == or !=")
    values: dict[str, Any] = {name: np.searchsorted(known, each) for name, each in (texts | words).items()}
    for name in columns.keys() - texts.keys():
        values[name] = numbers(table, columns[name], decimal_mark(table, [columns[name]]), gaps=True)
    holds = np.broadcast_to(evaluate([condition], values)[0], len(table.rows)).astype(bool)
    if not holds.any():
        choices = "".join(f"; {name} is one of {listed(map(shown, dict.fromkeys(own)))}" for name, own in texts.items())
        raise InputError(f"where: no row meets {shown(table.keys.where)}{choices}")
    return table.without(~holds, "not taken by where")
