"""How much of the start of each response a historian's compression hides.

A historian keeps a point once the signal has left a deadband, and returns straight lines between its points. Until
a response has crossed that band, the log shows the line and not the plant, and a dead time looks like a lag.
"""

from __future__ import annotations

import numpy as np

from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...numerics.linear import markov_parameters
from ..core import ModelCore

_MOST_ROWS, _SPANS = 50_000, 24
_STRAIGHT, _DECIMALS = 0.01, range(-2, 9)
# A line strays from the signal by about a third of the deadband, which no model predicts.
_TIMES_THE_ERROR = 4.0


def deadband(y: Array) -> float:
    """The typical change along one of the sloping lines that `y` mostly consists of; 0 if it does not."""
    slopes = np.diff(y := y[np.isfinite(y)])
    # An export's last digit bends a line, which is still seen where the slope is many times that digit.
    digit = next(
        (10.0**-k for k in _DECIMALS if np.abs(y - y.round(k)).max(initial=0.0) < 1e-3 * 10.0**-k), 0.0
    )
    sloping = np.abs(slopes[1:]) > 4 * digit
    straight = np.abs(np.diff(slopes)) <= _STRAIGHT * np.abs(slopes[1:]) + 1.01 * digit
    if (straight & sloping).sum() <= max(0.5 * sloping.sum(), 0.1 * len(y)):
        return 0.0
    kept = np.r_[0, 1 + np.flatnonzero(~straight), len(y) - 1]
    changes, lengths = np.abs(np.diff(y[kept])), np.diff(kept)
    return float(np.median(np.repeat(changes, lengths * (lengths > 1))))


def hidden_starts(model: ModelCore, data: PlantData, errors: Array) -> Array | None:
    """(outputs, inputs): the samples for which the response to an input's sharpest move stays within the deadband.

    None for a log that is not compressed. `errors` are the sizes of the model's errors at its horizon. They tell a
    compressed signal from one that is straight or smooth for want of noise.
    """
    bands = np.fmin([deadband(y) for y in data.y[:_MOST_ROWS].T], _TIMES_THE_ERROR * errors)
    if not (bands.any() and model.ninputs):
        return None
    u, nu = data.u[:_MOST_ROWS], model.ninputs
    count = max(min(3 * model.horizon, len(u) // 2), 2)
    spans = np.unique(np.geomspace(1, count - 1, _SPANS).round().astype(int))
    # A ramp that goes on is no move, so each is measured from the trend before it.
    bends = [np.fmax.reduce(np.abs(u[2 * h :] - 2 * u[h:-h] + u[: -2 * h]), initial=0.0) for h in spans]
    moves = np.column_stack([np.interp(np.arange(count), spans, each) for each in np.transpose(bends)])
    steps = np.cumsum(markov_parameters(model.A, model.B[:, :nu], model.C, model.D[:, :nu], count), axis=0)
    shown = np.logical_or.accumulate(np.abs(steps) * moves[:, None] >= bands[:, None])
    return np.asarray((~shown).sum(axis=0))
