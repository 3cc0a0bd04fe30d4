"""Fit a figure's lettering to its size by measuring it: fewer legend columns, wrapped labels, and smaller type."""

import re
import textwrap
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator

from mapsweep.reporting.figures.style import SETTINGS, Key, Picture, lettering

_NARROW = 4.5  # inches, below which type begins at a journal's size
_SCALES = (1, 0.82, 0.72, 0.62, 0.54, 0.46, 0.38)
_ROOM = 0.96  # of a width that text may take, since text is a little wider in other formats
_MATHEMATICS = re.compile(r"(?<!\\)\$.*?(?<!\\)\$")
_LEAST_FILLED = 0.2  # of the figure, by its panels


def fit_to_size(figure: Picture) -> None:
    renderer, scale = FigureCanvasAgg(figure).get_renderer(), 1.0
    texts = {text: text.get_text() for text, *_ in _bounded(figure)}
    for following in _SCALES[1:] if figure.get_figwidth() < _NARROW else _SCALES:
        _rescale(figure, following / scale)
        scale = following
        for key in figure.keys:
            _place(key, scale, renderer)
        for text, whole in texts.items():
            text.set_text(whole)
        is_laid_out = _lay_out(figure)
        if sum(_wrap(text, room, renderer) for text, room in list(_bounded(figure))):
            is_laid_out = _lay_out(figure)
        if is_laid_out and _fits(figure, renderer):
            break
    for frame in figure.axes:
        _thin_ticks(frame.xaxis, renderer)


def _thin_ticks(axis: XAxis, renderer: Any) -> None:
    """Keep every k-th tick of a linear scale of numbers, for the least k at which the labels do not touch."""
    if not isinstance(axis.get_major_locator(), MaxNLocator):
        return
    low, high = sorted(axis.get_view_interval())
    labels = [label for label in axis.get_majorticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent(renderer).padded(label.get_fontsize() / 4) for label in labels]  # type: ignore[operator]
    for stride in range(1, len(labels)):
        if not any(before.overlaps(after) for before, after in pairwise(boxes[::stride])):
            if stride > 1:
                axis.set_major_locator(FixedLocator([label.get_position()[0] for label in labels[::stride]]))
            return


def _lay_out(figure: Any) -> bool:
    """False if the lettering leaves the panels no room."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.get_layout_engine().execute(figure)
    return not any("collapsed" in str(each.message) for each in caught)


def _fits(figure: Picture, renderer: Any) -> bool:
    ink, (width, height) = figure.get_tightbbox(renderer), figure.get_size_inches()
    filled = sum(frame.bbox.width * frame.bbox.height for frame in figure.axes) / (
        figure.bbox.width * figure.bbox.height
    )
    is_inside = ink.x0 >= 0 and ink.y0 >= 0 and ink.x1 <= width and ink.y1 <= height
    return (
        is_inside
        and filled >= _LEAST_FILLED
        and all(_length(text, renderer) <= room for text, room in _bounded(figure))
    )


def _rescale(figure: Picture, factor: float) -> None:
    if factor == 1:
        return
    texts = [*figure.texts, *(text for frame in figure.axes for text in (*frame.texts, *_labels(frame)))]
    for axis in (axis for frame in figure.axes for axis in (frame.xaxis, frame.yaxis)):
        texts.append(axis.get_offset_text())
        axis.set_tick_params(labelsize=factor * axis.get_major_ticks(1)[0].label1.get_fontsize())  # type: ignore[operator]
    for text in texts:
        text.set_fontsize(factor * text.get_fontsize())  # type: ignore[operator]


def _labels(frame: Axes) -> tuple[Text, ...]:
    return frame.title, frame.xaxis.label, frame.yaxis.label


def _bounded(figure: Picture) -> Iterator[tuple[Text, float]]:
    """Each heading and label, with the length in dots that it may have: its panel's, and a share of the margins."""
    page = figure.bbox
    yield from ((text, _ROOM * page.width) for text in figure.texts)
    for frame in figure.axes:
        box, margin = frame.bbox, 0.25 * figure.dpi
        across = min(box.width + margin, _ROOM * 2 * min(box.x0 + box.width / 2, page.width - box.x0 - box.width / 2))
        up = min(box.height + margin, _ROOM * 2 * min(box.y0 + box.height / 2, page.height - box.y0 - box.height / 2))
        yield from (
            (text, room) for text, room in zip(_labels(frame), (across, across, up), strict=True) if text.get_text()
        )


def _length(text: Text, renderer: Any) -> float:
    extent = text.get_window_extent(renderer)
    return float(extent.height if text.get_rotation() == 90 else extent.width)


def _wrap(text: Text, room: float, renderer: Any) -> bool:
    """Whether it was too long. Mathematics between dollar signs stays on one line."""
    if (length := _length(text, renderer)) <= room:
        return False
    lines = text.get_text().split("\n")
    joined = [_MATHEMATICS.sub(lambda found: found[0].replace(" ", "\0"), line) for line in lines]
    for width in range(int(max(map(len, lines)) * room / length), 0, -1):
        parts = [
            part
            for line in joined
            for part in textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)
        ]
        text.set_text("\n".join(parts).replace("\0", " "))
        if _length(text, renderer) <= room or width < 8:
            break
    return True


def _place(key: Key, scale: float, renderer: Any) -> None:
    """With as few rows as fit the width."""
    size, room, count = scale * SETTINGS["legend.fontsize"], _ROOM * key.parent.bbox.width, len(key.labels)
    letters = room / (0.62 * size * key.parent.dpi / 72)  # in a line, at least
    fitting = [each for each in dict.fromkeys(-(-count // rows) for rows in range(1, count + 1)) if 5 * each < letters]
    for columns, width in [*((each, 60) for each in fitting), (1, letters - 4), (1, letters / 2)]:
        if key.legend:
            key.legend.remove()
        key.legend = key.parent.legend(
            key.handles,
            [" " * label.startswith("_") + lettering(label, max(int(width), 4)) for label in key.labels],
            title=lettering(key.title, int(np.clip(letters, 4, 80))) or None,
            loc="outside lower center",
            ncols=columns,
            fontsize=size,
            title_fontsize=scale * SETTINGS["font.size"],
            columnspacing=1.3,
            handlelength=1.1 if all(isinstance(handle, Patch) for handle in key.handles) else 2,
            handletextpad=0.5,
        )
        if key.legend.get_window_extent(renderer).width <= room:
            return
