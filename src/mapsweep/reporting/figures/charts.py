"""Draw bifurcation curves where they bound stability, with a line style for each kind and marks at special points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.patheffects import AbstractPathEffect, withStroke

from mapsweep.analysis.branches.kinds import Bifurcation, Criticality
from mapsweep.analysis.branches.plane.special import Rows, Special
from mapsweep.analysis.numerics.arrays import Floats, Mask
from mapsweep.kernel.continuation import End
from mapsweep.reporting.figures.picture import Key, sample_line
from mapsweep.reporting.figures.style import colours_of

_WORDS = [kind.name.lower() for kind in Bifurcation]
KIND_NAMES = ["Neimark-Sacker" if word == "neimark_sacker" else word.replace("_", " ") for word in _WORDS]
KIND_COLOURS = colours_of(_WORDS)
_DASHES = {
    Bifurcation.FLIP: (0, (4, 1.5)),
    Bifurcation.NEIMARK_SACKER: (0, (5, 1.2, 1, 1.2)),
    Bifurcation.BRANCH_POINT: (0, (1.2, 1)),
}
_WIDE, _THIN = 1.4, 0.7  # the lines of the shortest cycles, and of longer ones
_LARGE, _SMALL = 4.2, 2.4  # likewise their marks
_SUBCRITICAL = "#882255"
_CORNERS = [(1, -1), (-1, -1), (1, 1), (-1, 1)]
_LABEL_OFFSET = 0.04  # of a label's centre from its mark, as a share of the frame, roughly
_RESONANCES = {Special.RESONANCE_1_1: "1:1", Special.RESONANCE_1_2: "1:2"}
_RESONANCES |= {Special.RESONANCE_1_3: "1:3", Special.RESONANCE_1_4: "1:4"}
_MARKS = {  # by their words in the key: the marker, and the special points that have it
    "cusp": ("^", [Special.CUSP]),
    "generalized flip": ("s", [Special.GENERALIZED_FLIP]),
    "Chenciner": ("D", [Special.CHENCINER]),
    "fold-flip": ("v", [Special.FOLD_FLIP]),
    "resonance": ("o", list(_RESONANCES)),
}


def draw_curves(frame: Axes, rows: Rows, *, p_is_across: bool) -> Key:
    """Draw the curves of one plane, and give their key."""
    points, is_longer = rows.parameters if p_is_across else rows.parameters[:, ::-1], rows.span > rows.span.min()
    return _draw_lines(frame, rows, points, is_longer) | _draw_marks(frame, rows, points, is_longer)


def _draw_lines(frame: Axes, rows: Rows, points: Floats, is_longer: Mask) -> Key:
    """A segment joins two consecutive points of one curve, and is drawn if both bound stability."""
    is_drawn = (rows.seed[:-1] == rows.seed[1:]) & rows.bounds_stability[:-1] & rows.bounds_stability[1:]
    # The criticality is undefined at a special point, so a segment is subcritical if either end is.
    is_subcritical = rows.criticality == Criticality.SUBCRITICAL
    is_subcritical = is_subcritical[:-1] | is_subcritical[1:]
    for run in np.split(np.arange(len(is_drawn)), np.flatnonzero(np.diff(is_drawn) | np.diff(is_subcritical)) + 1):
        if len(run) and is_drawn[first := run[0]]:
            kind, width = rows.bifurcation[first], _THIN if is_longer[first] else _WIDE
            colour, (xs, ys) = (
                _SUBCRITICAL if is_subcritical[first] else KIND_COLOURS[kind],
                points[first : run[-1] + 2].T,
            )
            frame.plot(
                xs, ys, c=colour, ls=_DASHES.get(kind, "-"), lw=width, path_effects=edged(width), zorder=2 + width
            )
    key = Key()
    for kind in np.unique(rows.bifurcation[1:][is_drawn]).tolist():
        key[KIND_NAMES[kind]] = sample_line(KIND_COLOURS[kind], linestyle=_DASHES.get(kind, "-"), linewidth=_WIDE)
    if (is_drawn & is_subcritical).any():
        key["subcritical"] = sample_line(_SUBCRITICAL, linewidth=_WIDE)
    if (is_drawn & is_longer[1:]).any():
        key["of a longer cycle"] = sample_line("black", linewidth=_THIN)
    return key


def _draw_marks(frame: Axes, rows: Rows, points: Floats, is_longer: Mask) -> Key:
    """The resonances of the shortest cycles also get their ratios."""
    marks = {words: (marker, np.isin(rows.special, specials)) for words, (marker, specials) in _MARKS.items()}
    marks["not continued"] = "X", rows.end == End.FAILED
    key = Key()
    for words, (marker, is_marked) in marks.items():
        if (is_shown := is_marked & rows.bounds_stability).any():
            (xs, ys), sizes = points[is_shown].T, np.where(is_longer[is_shown], _SMALL, _LARGE)
            frame.scatter(xs, ys, sizes**2, marker=MarkerStyle(marker), c="white", ec="black", lw=0.5, zorder=5)
            key[words] = sample_line("black", marker=marker, markersize=_LARGE, mfc="white", mew=0.5, linestyle="none")
    for special, ratio in _RESONANCES.items():
        for x, y in np.unique(points[(rows.special == special) & rows.bounds_stability & ~is_longer], axis=0):
            across, up = _freest_corner(points, rows.bounds_stability, np.array([x, y]))
            text = frame.annotate(ratio, (x, y), (3 * across, 3 * up), textcoords="offset points", size=8, zorder=6)
            text.set(ha="left" if across > 0 else "right", va="bottom" if up > 0 else "top")
            text.set(path_effects=edged(0.8), in_layout=False)
    return key


def _freest_corner(points: Floats, is_drawn: Mask, mark: Floats) -> tuple[int, int]:
    """The diagonal direction from a mark in which a label is furthest from the curves and from the edge of them all."""
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    places = (mark - low) / extent + _LABEL_OFFSET * np.array(_CORNERS)
    to_curves = np.abs(places[:, np.newaxis] - (points[is_drawn] - low) / extent).max(axis=2).min(axis=1)
    return _CORNERS[int(np.minimum(to_curves, np.minimum(places, 1 - places).min(axis=1)).argmax())]


def edged(width: float) -> list[AbstractPathEffect]:
    """For a line of this width: an unbroken white line beneath it, so that it shows over any colour."""
    return [withStroke(linewidth=width + 0.7, foreground="white", dashes={"dash_offset": 0, "dash_list": None})]
