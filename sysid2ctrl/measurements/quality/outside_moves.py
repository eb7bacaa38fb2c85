"""When a loop in automatic was moved from outside: by its set point, by hand, or by a test signal.

While a controller merely follows the outputs, a log shows the controller and not the plant. So each input is
regressed on the outputs and its own past, and the moves from outside are what that law leaves unexplained.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.records import Array
from ...numerics.lagged import lag_matrix
from ...numerics.linear import inverse_root

_LAGS = 3
_FEWEST_BLOCKS, _MOST_BLOCKS = 300, 50_000
_STANDS_OUT = 6.0
"""In standard deviations: normal noise does not reach it in a year of samples."""


@dataclass(frozen=True)
class LawFit:
    """A control law fitted to means over `block` samples.

    `moves` are the rows that it cannot explain, and `share` is their part in all that it leaves unexplained.
    `followed` is the share of the input's other movement that the outputs explain.
    """

    block: int
    moves: Array
    share: float
    followed: float


def law_fits(y: Array, u: Array) -> list[LawFit]:
    """One input's law at several rates, since rounding or compression hides it at the log's own. NaN is a gap."""
    fits, block = [], -(-len(u) // _MOST_BLOCKS)
    z = np.c_[u, y]
    while (count := len(u) // block) >= _FEWEST_BLOCKS:
        changes = np.diff(z[: count * block].reshape(count, block, -1).mean(axis=1), axis=0)
        rows = lag_matrix(changes, _LAGS)
        known = np.flatnonzero(~np.isnan(rows).any(axis=1))
        if len(known) >= max(_FEWEST_BLOCKS / 2, 5 * rows.shape[1]):
            fits.append(_fit(rows[known], z.shape[1], (known + _LAGS + 1) * block, block))
        block *= 4
    return fits


def _fit(rows: Array, channels: int, times: Array, block: int) -> LawFit:
    rows = rows / np.where(rows.any(axis=0), np.abs(rows).max(axis=0), 1.0)
    quiet = np.ones(len(rows), dtype=bool)
    every, own = np.arange(1, rows.shape[1]), np.arange(channels, rows.shape[1], channels)

    def left_by(columns: Array) -> Array:
        root, weights = inverse_root(gram[np.ix_(columns, columns)], 1e-14), np.eye(1, len(gram))[0]
        weights[columns] = -root @ (gram[columns, 0] @ root)
        return np.asarray(rows @ weights)

    for _ in range(3):
        gram = (used := rows[quiet]).T @ used
        left, alone = left_by(every), left_by(own)
        floor = 1e-4 * _spread(alone)
        before, quiet = quiet, np.abs(left) <= _STANDS_OUT * max(_spread(left), floor)
        if (before == quiet).all():
            break
    # An upset of the output alone also defeats the law of an input that never followed it.
    moved = ~quiet & (np.abs(alone) > _STANDS_OUT / 2 * _spread(alone)) & (np.abs(left) > np.abs(alone) / 4)
    return LawFit(
        block=block,
        moves=times[moved],
        share=float(left[moved] @ left[moved] / (left @ left + len(left) * floor**2 + 1e-300)),
        followed=float(1 - left[quiet] @ left[quiet] / (alone[quiet] @ alone[quiet] + 1e-300)),
    )


def _spread(values: Array) -> float:
    """The standard deviation of the bulk. A high quantile sees a rounded signal that mostly stands still."""
    return float(np.quantile(np.abs(values), 0.9)) / 1.645
