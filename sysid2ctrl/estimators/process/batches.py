"""A log's stretches stacked by length, so that one call filters many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...common.records import Array

BATCH_SAMPLES = 1 << 15
"""Longer stretches are cut, and each piece gets its own initial state. That bounds the memory."""

_SHORTEST_STRETCH = 6


@dataclass(frozen=True)
class Batch:
    """`signals` is (channels, stretches, samples), with zeros after each stretch's end.

    Where the plant is taken to be `at_rest` before each stretch, they are deviations from its first row, and there
    is no offset. Only an integrator may then have one, its slope, and only if the log `has_offset`.
    """

    signals: Array
    lengths: Array
    at_rest: bool = False
    has_offset: bool = True

    def first_row(self, lag: int) -> int:
        """The first row that a model with this delay can predict. From rest, the earlier inputs are known."""
        return 0 if self.at_rest else lag

    def mask(self, skip: int) -> Array:
        """For each stretch, which samples from `skip` on exist."""
        return np.arange(skip, self.signals.shape[2]) < self.lengths[:, None]

    def delayed(self, channel: int, lag: int, skip: int) -> Array:
        """A signal `lag` samples earlier, from sample `skip` on. Before the log it holds its first value."""
        signal: Array = self.signals[channel]
        if lag <= skip:
            return signal[:, skip - lag : signal.shape[1] - lag]
        return signal[:, np.maximum(np.arange(skip, signal.shape[1]) - lag, 0)]


def stacked(segments: Sequence[Array], at_rest: bool = False, has_offset: bool = True) -> list[Batch]:
    """Batches of stretches that are within a factor of two in length, longest first."""
    pieces = [z for z in segments if len(z) >= _SHORTEST_STRETCH]
    if at_rest:
        pieces = [z - z[0] + ripple(len(z))[:, None] for z in pieces]
    else:
        pieces = [piece for z in pieces for piece in _cut(z, BATCH_SAMPLES)]
    groups: list[list[Array]] = []
    for piece in sorted(pieces, key=len, reverse=True):
        longest = len(groups[-1][0]) if groups else 0
        if groups and 2 * len(piece) >= longest and (len(groups[-1]) + 1) * longest <= BATCH_SAMPLES:
            groups[-1].append(piece)
        else:
            groups.append([piece])
    return [Batch(*_padded(group), at_rest, has_offset) for group in groups]


@lru_cache(maxsize=8)
def _ripple(bits: int) -> Array:
    return np.asarray(1e-100 * np.cos(np.arange(1 << bits)))


def ripple(samples: int) -> Array:
    """Something for a decaying response to rest on, since subnormal numbers are a hundred times slower."""
    return _ripple(max(int(samples).bit_length(), 13))[:samples]


def _padded(group: list[Array]) -> tuple[Array, Array]:
    lengths = np.array([len(piece) for piece in group])
    if len(group) == 1:
        return group[0].T[:, None, :], lengths
    signals = np.zeros((group[0].shape[1], len(group), len(group[0])))
    for index, piece in enumerate(group):
        signals[:, index, : len(piece)] = piece.T
    return signals, lengths


def _cut(z: Array, longest: int) -> list[Array]:
    return np.array_split(z, -(-len(z) // longest))
