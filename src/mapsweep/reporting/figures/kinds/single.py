"""Pictures of one set: its series or random paths, its portrait and cobweb, and its branches and ramps.

Most of these compute the set again, so they need no stored orbit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from mapsweep.analysis.branches.kinds import Criticality
from mapsweep.analysis.dynamics.signs import Response
from mapsweep.analysis.dynamics.solution import solution
from mapsweep.analysis.methods.branch import BranchOptions
from mapsweep.analysis.methods.ramp import RampOptions
from mapsweep.analysis.methods.viability import ViabilityOptions
from mapsweep.analysis.problem_sets import ProblemSets
from mapsweep.errors import InputError
from mapsweep.expression.evaluate import Floats
from mapsweep.reporting.figures.charts import KIND_COLOURS, KIND_NAMES
from mapsweep.reporting.figures.classes import OUTCOMES
from mapsweep.reporting.figures.kinds.orbits import height_of, of_states
from mapsweep.reporting.figures.lines import broken
from mapsweep.reporting.figures.marks import draw_quantile_bands, drawable, use_whole_ticks
from mapsweep.reporting.figures.picture import Key, Picture, sample_line
from mapsweep.reporting.figures.request import MAX_PANELS, Panel, Request, spread
from mapsweep.reporting.figures.style import BLUE, GREY, LINE_COLOURS, ORANGE, OUTCOME_COLOURS, lettering
from mapsweep.reporting.summary.layout import grouped
from mapsweep.results.recomputing import OneSet, copies_along
from mapsweep.results.stored_sets import Block
from mapsweep.sweep.plan.cases import Case

_MOST_MATCHES = 4  # sets that a filter alone picks
_STEPS = 100  # from the start, unless the user gives `steps`
_ON_THE_ATTRACTOR = 4000  # points of a portrait
_MOST_DOTS = 4000  # that can be told apart across a frame
_FAN_PATHS, _DRAWN_PATHS = 1000, 5  # that a fan's bands are made of, and that it shows
_FAN_STEPS, _FAN_TIMES = 10**8, 400  # of all a fan's paths together, and the most at which it is drawn
_POINTS = 600  # along a branch, and across the orbit diagram behind the branches
_ON_EACH = 80  # points of each orbit in that diagram
_POINTS_OF_A_STEP, _POINTS_OF_A_FLOW = (8, 400), 40_000  # the fewest and the most in a step, and those in all
_MOST_STRANDS = 64  # points of a cycle that get a line each
_MARKERS = {"fold": "s", "flip": "o", "Neimark-Sacker": "D", "branch point": "^", "border": "v"}


def _set_panels(request: Request, needs: Sequence[str], frames: int = 1) -> list[Panel]:
    """The sets to draw, with these arrays read. If those include the response or the hysteresis, the title gives it.

    `frames` is the number of frames that each set takes. Of many sets, a filter alone picks the first few that meet it.
    """
    sets = request.sets
    if request.where and "sample" in sets.dims and "sample" not in request.picks and sets.size > MAX_PANELS:
        panels = list(islice(_matching_sets(request), _MOST_MATCHES))
    else:
        panels = request.panels(pooled=(), frames=frames)
    passed = [(panel, block) for panel in panels for block in request.blocks(panel.sets, needs)]
    request.refuse_unless(passed)
    columns = panels[0].columns if len(passed) == len(panels) else 0
    return [Panel(_title(panel, block), panel.sets, columns, block) for panel, block in passed]


def _matching_sets(request: Request) -> Iterator[Panel]:
    sets = request.sets
    # A block has the positions of cases and of samples, but the values of the other dimensions.
    labels = {dim: sets.labels(dim) for dim in sets.dims if dim in sets.arrays and dim != "case"}
    for block in request.blocks(sets, sets.dims):
        for row in range(len(block["outcome"])):
            at = {dim: block[dim][row].item() for dim in sets.dims}
            at |= {dim: labels[dim].index(at[dim]) for dim in labels}
            if all(at[dim] in places for dim, places in request.picks.items() if dim in at):
                yield from request.panels_at({dim: [place] for dim, place in at.items()})


def _title(panel: Panel, block: Block) -> str:
    """The panel's title, and the set's hysteresis or response to forcing, which may be far too small to see."""
    remark = f"hysteresis {block['hysteresis'].item():.0%}" if "hysteresis" in block else ""
    if "response" in block:
        remark, baseline = Response(block["response"][0]).name.lower(), np.nansum(block.get("baseline", 0))
        if remark in ("attenuant", "resonant") and "state_mean" in block and baseline:
            remark += f", {100 * (np.nansum(block['state_mean']) - baseline) / abs(baseline):+.3g}%".replace("-", "−")
    return ": ".join(filter(None, [panel.title, remark]))


def _from_start(request: Request, one: OneSet) -> Floats:
    """The orbit from its initial state, as (step, state)."""
    return drawable(one.orbit((request.steps or _STEPS) + 1, discard=0))


def _outline(steps: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Of a series with many steps to each dot of ink, keep only each dot's least and greatest value."""
    if len(steps) <= 2 * _MOST_DOTS:
        return steps, values
    starts = np.arange(0, len(steps), len(steps) // _MOST_DOTS)
    ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return steps[starts].repeat(2), np.column_stack(ends).ravel()


def _series(request: Request, panel: Panel) -> tuple[Floats, Floats]:
    """The steps, and the states at each: those of the stored orbit if it was read, and else from the start."""
    if "orbit" not in panel.stored:
        orbit = _from_start(request, OneSet(request.source, panel.sets))
        return np.arange(len(orbit), dtype=float), orbit
    options = request.orbit
    lag = options.lag(OneSet(request.source, panel.sets).sets.problem.period if options.every == "period" else 1)
    return np.array(request.sets.labels("point")) * lag + (options.discard or 0), panel.stored["orbit"][0]


def draw_series(request: Request, picture: Picture) -> None:
    """The states against the step, with their means and any levels that those are compared with."""
    if request.source.is_random:
        _draw_fan(request, picture)
        return
    texts = request.variables or [request.state_names[place] for place in request.states(len(LINE_COLOURS))]
    if all(case.problem.model.derivatives for case in _cases_shown(request)):
        _draw_solution(request, picture, texts)
        return
    levels = {name: ":" if name == "state_mean" else "--" for name in request.stored("state_mean", *request.levels)}
    needs = request.stored(*levels, "response") + ([] if request.steps else request.stored("orbit"))
    for panel, frame in picture.add_panels(_set_panels(request, needs), aspect=0.62, share=False):
        steps, orbit = _series(request, panel)
        for text, colour in zip(texts, cycle(LINE_COLOURS)):
            value = of_states(request, text)
            # The steps are points. The line only leads the eye, and would hide the points where it zigzags densely.
            (line,) = frame.plot(*_outline(steps, value(orbit)), color=colour, lw=0.8, ms=2.8, mfc=colour, mew=0)
            if len(steps) <= 300:
                line.set(marker="o", color=to_rgba(colour, 0.3 if len(steps) > 30 else 1))
            if len(texts) > 1:
                picture.key[text] = line
            for name, dash in levels.items():
                if np.isfinite(level := value(panel.stored[name][0])):
                    frame.axhline(float(level), color=colour, linestyle=dash, linewidth=1)
        use_whole_ticks(frame)
    # Neighbours are there to be compared, so they share a scale unless that would flatten one of them.
    for row in grouped(picture.frames, lambda frame: frame.get_position().y0).values():
        limits = np.array([frame.get_ylim() for frame in row])
        if np.ptp(limits) <= 5 * np.ptp(limits, axis=1).min():
            for frame in row:
                frame.set_ylim(limits.min(), limits.max())
    picture.label_axes("step", texts[0] if len(texts) == 1 else "state")
    picture.key |= {name.removeprefix("state_"): sample_line("black", ls=dash, lw=1) for name, dash in levels.items()}


def _cases_shown(request: Request) -> Sequence[Case]:
    """The cases that were selected, in all their sizes, or else every case."""
    plan = request.source.plan
    if not (plan.cases and "case" in request.picks):
        return plan.details
    chosen = [request.sets.labels("case")[place] for place in request.picks["case"]]
    return [size for name, sizes in zip(plan.cases, plan.by_case, strict=True) if name in chosen for size in sizes]


def _draw_solution(request: Request, picture: Picture, texts: Sequence[str]) -> None:
    """A flow in continuous time, with a frame for each state, since the states of an epidemic differ by decades.

    The dots are the states at which the steps begin, just after any pulse.
    """
    needs = request.stored("orbit") if not request.steps and request.orbit.every is None else []
    for panel, frames in picture.add_rows(_set_panels(request, needs, frames=len(texts)), len(texts), aspect=0.7):
        one, (steps, orbit) = OneSet(request.source, panel.sets), _series(request, panel)
        own = orbit[:, list(map(request.source.plan.states.index, one.sets.problem.model.states))]
        points = int(np.clip(_POINTS_OF_A_FLOW // len(steps), *_POINTS_OF_A_STEP))
        begun = slice(max(len(steps) - 1, 1))  # The last state ends the last step.
        times, states = solution(one.sets, steps[begun].astype(np.intp), own[begun], points)
        for text, frame in zip(texts, frames, strict=True):
            values = of_states(request, text)(drawable(one.with_absent(states)))
            frame.plot(*_outline(times, values), color=BLUE, lw=0.8)
            if len(steps) <= 300:
                frame.plot(times[::points], values[::points], "o", color=BLUE, ms=2.2, mew=0)
            frame.set(xlabel="time", ylabel=lettering(text, 34))


def _draw_fan(request: Request, picture: Picture) -> None:
    """The quantiles of a random model's paths, a few of the paths, and the skeleton, in a frame for each state."""
    texts = request.variables or [request.state_names[place] for place in request.states(MAX_PANELS)]
    viability = request.source.spec.analyses.find(ViabilityOptions)
    steps = request.steps or (min(viability.steps, 10**6) if viability else _STEPS)
    times, count = spread(steps + 1, _FAN_TIMES), int(np.clip(_FAN_STEPS // steps, _DRAWN_PATHS, _FAN_PATHS))
    for panel, frames in picture.add_rows(_set_panels(request, [], frames=len(texts)), len(texts), aspect=0.7):
        one = OneSet(request.source, panel.sets)
        paths, skeleton = one.paths(times, count), one.orbit(steps + 1, discard=0)[times]
        for text, frame in zip(texts, frames, strict=True):
            value = of_states(request, text)
            median = draw_quantile_bands(frame, times, values := value(paths), BLUE, opacity=0.16)
            picture.key = {
                f"{_DRAWN_PATHS} paths": frame.plot(times, values[:, :_DRAWN_PATHS], "#666666", lw=0.4, alpha=0.7)[0],
                f"median of {count:,}": frame.plot(times, median, BLUE, lw=1.6)[0],
                "middle 50% and 95%": Patch(facecolor=BLUE, alpha=0.3),
            }
            if not one.sets.problem.unaveraged:  # Otherwise the mean of a switch, and so the skeleton, is not known.
                (line,) = frame.plot(times, value(skeleton), LINE_COLOURS[1], ls="--", lw=1.1)
                picture.key["deterministic skeleton"] = line
            frame.set(xlabel="step", ylabel=lettering(text, 34))


def draw_portrait(request: Request, picture: Picture) -> None:
    """The first steps and the attractor in the plane of two states, or of one state and its next value."""
    free = [request.state_names[place] for place in request.picks.get("state", range(len(request.state_names)))]
    x = request.x or next((name for name in free if name != request.y), free[0])
    y = request.y or next((name for name in free if name != x), None)

    def in_plane(orbit: Floats) -> Floats:
        across = of_states(request, x, "x")(orbit)
        return np.array([across, of_states(request, y, "y")(orbit)] if y else [across[:-1], across[1:]])

    for panel, frame in picture.add_panels(_set_panels(request, request.stored("response")), aspect=0.85, share=False):
        one = OneSet(request.source, panel.sets)
        early, late = in_plane(_from_start(request, one)), in_plane(one.orbit(_ON_THE_ATTRACTOR))
        (picture.key["first steps"],) = frame.plot(*early, "o", color="#bbbbbb", ms=2.2, mew=0)
        (picture.key["start"],) = frame.plot(*early[:, :1], "x", color="black", ms=5)
        if np.isfinite(late).any():
            word, is_few = OUTCOMES[panel.stored["outcome"].item()], len(np.unique(late[0].astype(np.float32))) <= 64
            frame.plot(*late, "o", color=OUTCOME_COLOURS[word], ms=5 if is_few else 1.3, mew=0, rasterized=True)
            picture.key[f"long run: {word}"] = sample_line(OUTCOME_COLOURS[word], marker="o", ls="none", ms=4)
        # A far start would shrink the attractor to a dot, so zoom in unless the way there was asked for.
        if not request.steps and np.isfinite(late).all() and (margins := np.ptp(late, axis=1) / 4).all():
            x_limits, y_limits = np.transpose([late.min(axis=1) - margins, late.max(axis=1) + margins])
            frame.set(xlim=x_limits, ylim=y_limits)
    picture.label_axes(x, y or f"next {x}")


def draw_cobweb(request: Request, picture: Picture) -> None:
    """The graph of a map with one state, at each phase of its forcing, with the orbit's path over it."""
    if len(states := request.state_names) > 1:
        raise InputError(f"kind: a cobweb is of a map with one state, and this has {len(states)}; try portrait")
    for panel, frame in picture.add_panels(_set_panels(request, request.stored("response")), aspect=0.85, share=False):
        one = OneSet(request.source, panel.sets)
        orbit, batch = _from_start(request, one)[:, 0], one.sets.batch
        ends = request.looks[0].limits or (1.1 * min(np.nanmin(orbit), 0), 1.1 * max(np.nanmax(orbit), 0) or 1)
        xs = np.geomspace(*ends, 600) if min(ends) > 0 else np.linspace(*ends, 600)
        frame.plot(ends, ends, color="#999999", lw=0.7)
        for phase in range(min(batch.period, 400)):
            (ys,) = batch.program.step.evaluate(xs[np.newaxis], batch.at_phase(phase))
            # No line crosses a jump, such as where an angle wraps around.
            ys = np.where(np.abs(np.diff(ys, prepend=ys[0])) > 0.25 * np.ptp(ends), np.nan, ys)
            if batch.period > 4:
                (picture.key["the map at each phase"],) = frame.plot(xs, ys, color=BLUE, lw=0.6)
            else:
                name = f"the map at phase {phase}" if batch.period > 1 else "the map"
                (picture.key[name],) = frame.plot(xs, ys, color=LINE_COLOURS[(0, 2, 3, 6)[phase]], lw=1.5)
        path = orbit.repeat(2)
        (picture.key["orbit"],) = frame.plot(path[:-1], path[1:], color=LINE_COLOURS[1], lw=0.7, alpha=0.8)
        (picture.key["start"],) = frame.plot(orbit[:1], orbit[:1], "x", color="black", ms=5)
        frame.set(xlim=ends, ylim=ends)
    picture.label_axes(states[0], f"next {states[0]}")


def draw_branch(request: Request, picture: Picture) -> None:
    """The branch of the set's orbit, or of each kept attractor, over the orbit diagram."""
    options = replace(request.options("branch", BranchOptions), points=_POINTS)
    name, (text, height) = options.parameter, height_of(request)
    panels, key = _set_panels(request, request.stored("attractor_state", "attractor_period")), Key()
    for panel, frame in picture.add_panels(panels, aspect=0.68, share=False):
        one, stored = OneSet(request.source, panel.sets), panel.stored
        values = one.branch_values(options)
        dots = height(one.orbits_along(replace(request.orbit, points=_ON_EACH, discard=None), name, values))
        frame.plot(np.tile(values, _ON_EACH), dots.ravel(), "o", color="#b5b5b5", ms=0.9, mew=0, rasterized=True)
        key["orbits from the start"] = sample_line("#b5b5b5", marker="o", ms=3, ls="none")
        starts = []
        if request.has("attractor_state", "attractor_period"):
            states = stored["attractor_state"][stored["attractor_period"] > 0]
            starts = [one.starting(state) for state in states]
        for start, colour in zip(starts or [one.sets], cycle(["black", *LINE_COLOURS])):
            entries = _draw_one_branch(frame, request, one, start, one.branch(options, start), colour)
            if len(starts) > 1 and "stable" in entries:
                period = start.fates.period.item()
                word = f"stable {period}-cycle" if period > 1 else "stable equilibrium"
                key[f"another {word}" if word in key else word] = entries.pop("stable")
            key |= entries
        key["the set"] = frame.axvline(float(np.ravel(one.sets.values[name])[0]), color=GREY, lw=0.8, ls=":")
        frame.set_xlim(values[0], values[-1])
    picture.label_axes(request.label(name), text)
    picture.key = dict(sorted(key.items(), key=lambda entry: "stable" not in entry[0].split()))


def _draw_one_branch(frame: Axes, request: Request, one: OneSet, start: ProblemSets, branch: Block, colour: str) -> Key:
    """Draw the branch of the orbit that `start` reaches, with a mark at each limit of stability, and give its key."""
    key, (_, height) = Key(), height_of(request)
    period, lag = max(start.fates.period.item(), 1), request.orbit.lag(start.problem.period)

    def strands(values: Floats, states: Floats) -> Floats:
        """The heights of the cycle's points that are `lag` steps apart, as (value of the parameter, point)."""
        count, sets = min(period // math.gcd(period, lag), _MOST_STRANDS), copies_along(start, request.moved, values)
        return height(one.with_absent(sets.batch.record(states.T, count, phase=0, lag=lag).transpose(2, 0, 1)))

    values, is_stable = branch["branch_parameter"], branch["branch_multiplier"] < 1
    if np.isfinite(values).any():
        heights = strands(values, branch["branch_state"])
        # An unstable piece takes in the stable point at each of its ends, so that the pieces meet.
        is_dashed = np.convolve(~is_stable, [1, 1, 1], "same") > 0
        for word, is_shown, dash, width in (("stable", is_stable, "-", 1.4), ("unstable", is_dashed, "--", 0.8)):
            frame.plot(values, np.where(is_shown[:, np.newaxis], heights, np.nan), color=colour, ls=dash, lw=width)
            if np.isfinite(heights[is_shown]).any():
                key[word] = sample_line(colour if word == "stable" else "black", ls=dash, lw=width)
    limits = branch["stable_limit"]
    for side, heights in enumerate(strands(limits, branch["limit_state"])):
        kind, sign = branch["bifurcation"][side], Criticality(branch["criticality"][side])
        if marker := _MARKERS.get(KIND_NAMES[kind]):
            word = KIND_NAMES[kind] if sign == Criticality.UNDEFINED else f"{sign.name.lower()} {KIND_NAMES[kind]}"
            xs, edge = [limits[side]] * len(heights), KIND_COLOURS[kind]
            face = "white" if sign == Criticality.SUBCRITICAL else edge
            (key[word],) = frame.plot(xs, heights, marker, color=edge, mfc=face, ms=4.5, mew=1.1, zorder=5)
    return key


def draw_ramp(request: Request, picture: Picture) -> None:
    """The mean at each value of the parameter, as it rises and as it falls. They differ where there is hysteresis."""
    name, (text, height) = request.options("ramp", RampOptions).parameter, height_of(request)
    request.need("ramp", "[analysis.ramp]", "ramp_parameter", "ramp_mean")
    panels = _set_panels(request, request.stored("ramp_parameter", "ramp_mean", "hysteresis"))
    for panel, frame in picture.add_panels(panels, aspect=0.68, share=False):
        values, (up, down) = panel.stored["ramp_parameter"][0], height(panel.stored["ramp_mean"][0])
        (picture.key["rising"],) = frame.plot(*broken(values, up), ">-", color=BLUE, ms=5, lw=0.8, mew=0)
        (picture.key["falling"],) = frame.plot(*broken(values, down), "<-", color=ORANGE, ms=3.5, lw=0.8, mew=0)
    picture.label_axes(request.label(name), f"mean {text}")
