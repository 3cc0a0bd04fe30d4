"""Choose the picture that fits a sweep: the one that shows what it was set up to find."""

from mapsweep.reporting.figures.request import Request

_FEW = 12


def main_variable(request: Request) -> str:
    """The flag or count that an analysis was switched on for, a derived condition, or else the outcome."""
    conditions = list(filter(request.sets.is_condition, request.sets.arrays))
    asked = ("response", "signature_sign", "attractors", "leading_multiplier", "persistence")
    return next(name for name in (*conditions[:1], *asked, "outcome") if request.has(name))


def fitting_kind(request: Request) -> str:
    source = request.source
    if request.x or request.y:
        is_orbit = request.has("orbit") and all(text in request.sets.labels("state") for text in request.variables)
        return "map" if request.y else "bifurcation" if is_orbit else "curve"
    if "sensitivity" in source.description.get("analysis", {}) and source.totals and not request.where:
        return "sensitivity"
    if not source.has_sets:
        return "shares"
    sizes, drawn = request.sets.sizes, request.drawn if "sample" not in request.picks else []
    samples = 1 if "sample" in request.picks else sizes.get("sample", 1)
    # An axis of a few values is a handful of panels, not a direction to draw along.
    long = [axis for axis in request.axes if sizes[axis] > 4] or request.axes * (not request.has("orbit"))
    varying = long or drawn * (samples > _FEW)
    of_states = all(text in request.sets.labels("state") for text in request.variables)
    if request.has("orbit") and of_states and len(varying) <= 1:
        return "bifurcation" if varying else "series"
    starts = [name for name in varying if name.startswith("initial_")]
    is_only_starts = starts and (len(starts) == len(varying) or len(starts) > 1) and (samples == 1 or not long)
    if is_only_starts and request.has("state_mean") and not request.variables:
        return "basins"
    if long:
        return "map" if len(long) > 1 else "curve"
    if request.has("baseline") and request.has("state_mean") and request.has("response") and not request.variables:
        return "response"
    if len(varying) in (1, 2) and (request.variables or "case" not in sizes):
        return "map" if len(varying) == 2 else "curve"
    return "shares"
