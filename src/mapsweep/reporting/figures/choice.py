"""Choose the picture that fits a sweep: the one that shows what it was set up to find."""

from mapsweep.analysis.registry import ANALYSES, OWNERS, VARIABLES
from mapsweep.reporting.figures.request import FEW_VALUES, MANY_STATES, Request

_FEW = 12


def main_variable(request: Request) -> str:
    """A threshold, a derived flag or condition, what an analysis was switched on for, or else the outcome."""
    sought = [request.sets.stored_name(request.source.sought)] * bool(request.source.sought)
    conditions = [name for name, each in request.sets.arrays.items() if each.words and "expression" in each.attrs]
    conditions += filter(request.sets.is_condition, request.sets.arrays)
    asked = sorted((name for name in VARIABLES if VARIABLES[name].headline), key=lambda name: not OWNERS[name].name)
    name = next(name for name in (*sought, *conditions[:1], *asked, "outcome") if request.has(name))
    return request.sets.columns_of(name)[-1] if request.sets.inner_dims(name) == ("horizon",) else name


def _declared(request: Request, suits: str) -> str | None:
    """The kind that one of the sweep's analyses has for such sets."""
    tables = request.source.description.get("analysis", {})
    for name, analysis in ANALYSES.items():
        for figure in analysis.figures:
            is_stored = request.source.has_sets and all(map(request.has, figure.needs))
            if figure.suits == suits and (is_stored if figure.needs else name in tables):
                return figure.kind
    return None


def _is_along_states(request: Request, text: str) -> bool:
    return (
        text in request.sets.arrays
        and request.sets.inner_dims(text) == ("state",)
        and not request.sets.words(text)
        and text != "state"
    )


def fitting_kind(request: Request) -> str:
    source, is_placed = request.source, request.x or request.y
    if request.by:
        return "histogram"
    if request.limits:
        return "map"
    if not (is_placed or source.sought or request.where) and source.totals and (kind := _declared(request, "any")):
        studied = source.description["analysis"][kind]["of"]
        if all(text in studied or text not in request.sets.columns for text in request.variables if source.has_sets):
            return kind
    if not is_placed and not source.has_sets:
        return "shares"
    kind = _declared(request, "no variable")
    if kind and not (request.variables or request.steps or request.y or source.sought or (request.x and kind == "fit")):
        return kind
    along = _declared(request, "one parameter")
    of_states = along and all(text in request.sets.labels("state") for text in request.variables)
    boundary = None if request.variables or request.y else _declared(request, "a boundary")
    if boundary and request.x:
        return boundary
    if is_placed:
        return "map" if request.y else along if along and of_states else "curve"
    sizes, drawn = request.sets.sizes, request.sets.drawn if "sample" not in request.picks else []
    samples = 1 if "sample" in request.picks else sizes.get("sample", 1)
    # An axis of a few values is a handful of panels, not a direction to draw along.
    each = None if request.variables or request.steps else _declared(request, "few sets")
    long = [axis for axis in request.axes if sizes[axis] > FEW_VALUES] or request.axes * (not (along or each))
    varying = long or drawn * (samples > _FEW)
    moved = source.description.get("analysis", {}).get("branch", {}).get("parameter")
    along_states = [text for text in request.variables or ["stable_stage"] if _is_along_states(request, text)]
    if along_states and not (request.steps or "state" in request.picks):
        has_many = len(request.state_names) >= MANY_STATES
        has_few_points = all(sizes[axis] <= FEW_VALUES for axis in long)
        if (has_many and (request.variables or has_few_points)) or (
            request.variables and not (long or len(varying) in (1, 2))
        ):
            return "profile"
    if boundary and len(long) > 1 and moved in long:
        return "map"
    if boundary and set(varying) - {moved}:
        return boundary
    if each and not (varying or along):
        return each
    if of_states and len(varying) <= 1 and (kind := along if varying else _declared(request, "few sets")):
        return kind
    is_one_set = all(size == 1 or dim in request.picks or dim == "case" for dim, size in sizes.items())
    if request.steps or (
        is_one_set and request.picks.keys() - {"case", "state"} and not (request.variables or source.sought)
    ):
        return "series"
    starts = [name for name in varying if name.startswith("initial_")]
    is_only_starts = starts and (len(starts) == len(varying) or len(starts) > 1) and (samples == 1 or not long)
    if is_only_starts and request.has("state_mean") and not request.variables:
        return "basins"
    if long:
        return "map" if len(long) > 1 else "curve"
    if not request.variables and (kind := _declared(request, "random sets")):
        return kind
    if len(varying) in (1, 2) and (request.variables or "case" not in sizes):
        return "map" if len(varying) == 2 else "curve"
    return "shares"
