"""Posterior draws, as Stan and ArviZ save them."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from mapsweep.tables.cells import HEADER_WITHIN, Row
from mapsweep.tables.labels import Orders

_SETTING = re.compile(r"#\s*(?:num_)?(save_warmup|warmup|thin)\s*=\s*(\w+)", re.IGNORECASE)
_SAMPLE_DIMS = ("chain", "draw")


def without_warm_up(rows: Sequence[Row], body: list[Row]) -> tuple[list[Row], str | None]:
    """Stan's comments say whether its first rows are warm-up, which is no sample of the posterior. And a warning."""
    comments = {row.number: "# " + " ".join(map(str, row.cells)).lstrip("# ") for row in rows if row.is_comment}
    settings = {
        found[1]: found[2].lower()
        for text in list(comments.values())[:HEADER_WITHIN]
        if (found := _SETTING.match(text))
    }
    count = 0
    if end := next((number for number, text in comments.items() if text.startswith("# Adaptation terminated")), 0):
        count = sum(row.number < end for row in body)
    elif settings.get("save_warmup") in ("1", "true") and settings.get("warmup", "").isdigit():
        thin = settings.get("thin", "")
        count = math.ceil(int(settings["warmup"]) / max(int(thin) if thin.isdigit() else 1, 1))
    return body[count:], f"its first {count:,} rows are Stan's warm-up, and so not run" if count else None


def has_chains(dataset: Any) -> bool:
    return "draw" in dataset.sizes and len(dataset.sizes) > 1


def columns_of_draws(dataset: Any) -> list[tuple[str, Any]]:
    """A row for each draw of each chain, and a column for each entry of each variable, as a[1,2], counted from 1."""
    along, orders = [dim for dim in _SAMPLE_DIMS if dim in dataset.sizes], Orders()
    for dim in (dim for dim in dataset.indexes if dim not in along):
        orders.check(list(dataset.indexes[dim]), f"dimension {dim}")
    samples = dataset[along[0]] if len(along) == 1 else dataset["chain"] + dataset["draw"]
    columns = []
    for name in (*along, *dataset.data_vars):
        values = dataset[name].broadcast_like(samples)
        values = values.transpose(*along, *(dim for dim in dataset[name].dims if dim not in along)).to_numpy()
        values = values.reshape(-1, *values.shape[len(along) :])
        for place in product(*map(range, values.shape[1:])):
            subscripts = f"[{','.join(str(each + 1) for each in place)}]" * bool(place)
            columns.append((f"{name}{subscripts}", values[:, *place]))
    return columns
