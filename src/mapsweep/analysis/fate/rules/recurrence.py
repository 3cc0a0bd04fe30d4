"""Does an orbit keep to the same region from one window to the next? Each test has an answer for each state."""

import numpy as np

from mapsweep.analysis.arrays import Mask
from mapsweep.analysis.fate.records import ROUNDING
from mapsweep.analysis.fate.schedule import Round
from mapsweep.analysis.fate.windows import View
from mapsweep.kernel.depth import DEEP

# Changes from one window to the next, as shares of a state's range.
_RANGE_CHANGE = 0.2
_CIRCLE_SHRINKAGE = 0.005
_CIRCLE_GROWTH = 0.03
_MEAN_CHANGE = 2e-3
_MEAN_TREND = 0.01  # within a window
_NO_CHANGE = 1e-8

# A steady drift moves the mean by about this share of its trend within the window, since that is the longer one.
_DRIFT, _DRIFT_SPREAD = 0.9, 0.45
_CARRIED_ALONG = 0.3  # of the mean's move: that of the range's ends

# Depths, in logs.
_SHALLOW = 3
_DEEPENING, _DEEPENING_SHARE = 0.1, 0.02


def is_recurrent(view: View, this: Round) -> Mask:
    now, before = view.now, view.before
    slack = _RANGE_CHANGE * np.minimum(now.high - now.low, before.high - before.low) + ROUNDING * view.window.size
    recurrent = (np.abs(now.low - before.low) <= slack) & (np.abs(now.high - before.high) <= slack)
    if this.last:  # a slow variable, or rare bursts, may never fill one range twice
        recurrent |= (now.mean > before.low) & (now.mean < before.high) & (before.mean > now.low)
    if view.wide:
        recurrent &= view.window.size >= DEEP
    return recurrent | now.vanishing


def is_steady(view: View) -> Mask:
    """Whether range and mean are what they were, as closely as a quasiperiodic orbit keeps them."""
    return (_keeps_its_extent(view) & _keeps_its_depth(view) & _keeps_its_mean(view)) | view.now.vanishing


def _keeps_its_extent(view: View) -> Mask:
    extent, noise = view.now.high - view.now.low, ROUNDING * view.window.size
    widening = extent - (view.before.high - view.before.low)
    return (widening >= -_CIRCLE_SHRINKAGE * extent - noise) & (widening <= _CIRCLE_GROWTH * extent + noise)


def _keeps_its_depth(view: View) -> Mask:
    """The range cannot show that a dip to 1e-9 has become one to 1e-12."""
    now, before = view.now.depth, view.before.depth
    return (np.abs(now - before) <= _DEEPENING + _DEEPENING_SHARE * before) | (np.minimum(now, before) < _SHALLOW)


def _keeps_its_mean(view: View) -> Mask:
    now, before, trend = view.now, view.before, view.window.trend[:-1]
    extent, noise, change = now.high - now.low, ROUNDING * view.window.size, now.mean - before.mean
    # However small, a change is a drift if it goes on at the same rate within this window and takes the range along.
    shift = np.maximum(np.abs(now.low - before.low), np.abs(now.high - before.high))
    drifting = (np.abs(change / trend - _DRIFT) <= _DRIFT_SPREAD) & (shift >= _CARRIED_ALONG * np.abs(change))
    allowed = np.where(drifting, _NO_CHANGE, _MEAN_CHANGE) * extent + noise
    return (np.abs(change) <= allowed) & (np.abs(trend) <= _MEAN_TREND * extent + noise)
