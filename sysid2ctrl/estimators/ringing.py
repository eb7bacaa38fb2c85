"""Whether a plant rings after its inputs' moves, from the log alone."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from .scaled_log import ScaledLog

_HALF_PERIODS = np.arange(2, 7)
# The swing of the autocorrelation at a damping ratio of 0.25.
_RINGS = 0.6
_PERIODS_IN_A_WINDOW, _COHERENT = 6, 0.25


def ringing_period(log: ScaledLog, k: int) -> int:
    """The period in samples of a ringing that makes up most of an output's changes over `k` samples; 0 if none does.

    Half a period apart the changes are then opposed, and a whole one apart alike again, which smoothed noise is
    not. Unlike a hum in the sensor, they are also coherent with the inputs' changes.
    """
    means = (z[: len(z) // k * k].reshape(-1, k, z.shape[1]).mean(axis=1) for z in log.segments)
    changes, lags = np.vstack([np.diff(each, axis=0) for each in means]), range(2 * _HALF_PERIODS[-1] + 1)
    y = changes[:, : log.ny]
    if len(y) <= 2 * _PERIODS_IN_A_WINDOW * _HALF_PERIODS[-1]:
        return 0
    products = np.array([np.vecdot(y[lag:].T, y[: len(y) - lag].T) for lag in lags]) + 1e-300
    opposed, alike = -products[_HALF_PERIODS] / products[0], products[2 * _HALF_PERIODS] / products[0]
    swings = np.where(np.minimum(opposed, alike) > _RINGS / 4, opposed + alike, 0.0)
    for output in np.flatnonzero(swings.max(axis=0) > _RINGS):
        period = 2 * int(_HALF_PERIODS[swings[:, output].argmax()])
        if _coherence(y[:, output], changes[:, log.ny :], period) > _COHERENT:
            return k * period
    return 0


def _coherence(y: Array, inputs: Array, period: int) -> float:
    """The sum of each input's coherence with `y` at this period, by Welch's method."""
    length = _PERIODS_IN_A_WINDOW * period
    window = np.hanning(length) * np.exp(2j * np.pi * np.arange(length) / period)
    own, *others = (np.convolve(x, window) for x in (y, *inputs.T))
    return float(
        sum(
            abs(np.vdot(u, own)) ** 2 / (np.vdot(u, u).real * np.vdot(own, own).real + 1e-300) for u in others
        )
    )
