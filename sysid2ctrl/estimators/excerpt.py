"""The part of a long log that is enough to choose a structure or a start."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from .scaled_log import ScaledLog

_PIECES, _SWINGS = 6, 40
# The weight of a stretch in which no input moves, relative to an average one. It is not zero, as such a stretch
# still shows the noise.
_AT_REST = 0.02


def excerpt(segments: list[Array], ny: int, rows: int, reach: int) -> list[Array]:
    """About `rows` samples, in stretches spread evenly over the inputs' movement; or `segments` itself.

    That is for a log of up to 1.5 times `rows`. Columns from `ny` on are the inputs, and each one's movement
    gets a share, even if it was tested in one part of the log only. Stretches are cut to ten times `reach`,
    the longest lag that will be used, or more.
    """
    if sum(map(len, segments)) <= 1.5 * rows:
        return segments
    length = max(rows // _PIECES, 10 * reach)
    pieces = [p for z in segments if len(z) > max(reach, 1) for p in np.array_split(z, -(-len(z) // length))]
    if not pieces:
        return segments
    lengths = np.array([len(piece) for piece in pieces])
    movement = lengths[:, None] * np.array([piece[:, ny:].var(axis=0) for piece in pieces])
    movement /= np.maximum(movement.sum(axis=0), 1e-300)
    liveliness = movement.sum(axis=1) * lengths.sum() / (lengths * max(movement.shape[1], 1)) + _AT_REST
    # Systematic sampling: a piece is taken wherever the running sum of the chances passes a half.
    chosen = (
        np.diff(np.floor(np.cumsum(_chances(liveliness, lengths, max(rows, length))) + 0.5), prepend=0) > 0
    )
    overlooked = movement[chosen].sum(axis=0) < 0.5 * lengths[chosen].sum() / lengths.sum()
    chosen[movement.argmax(axis=0)[overlooked & movement.any(axis=0)]] = True
    return [pieces[index] for index in np.flatnonzero(chosen)]


def rows_for_moves(log: ScaledLog) -> int:
    """The samples in which the slowest input swings a few dozen times."""
    swings = sum(np.diff(z[:, log.ny :] > 0, axis=0).sum(axis=0) for z in log.segments)
    return _SWINGS * log.samples // max(int(np.min(swings, initial=log.samples)), 1)


def _chances(weights: Array, lengths: Array, rows: int) -> Array:
    """In proportion to `weights`, but none above 1, so that the expected sum of `lengths` is `rows`."""
    chances = np.ones(len(weights))
    free = np.ones(len(weights), dtype=bool)
    while free.any():
        chances[free] = weights[free] * (rows - lengths[~free].sum()) / (weights[free] @ lengths[free])
        if chances.max() <= 1:
            break
        free &= chances < 1
        chances[~free] = 1.0
    return chances
