"""The prediction errors e = C(q)^-1 (A(q) y - B(q) u - intercept), and the gradient of their loss.

Each segment has an initial state of its own. It amounts to the nc errors before the segment's first row,
which are chosen, and counted in the loss, like all others: unconditional least squares.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.records import Array
from ...numerics.lagged import NOISE_FLOOR
from ...numerics.linear import inverse_root, whitener
from ...numerics.recursion import inverse_filter, power_sequence, scalar_filter
from .structure import Structure, companion

_BLOCK_ENTRIES = 1 << 16


@dataclass(frozen=True)
class Batch:
    """Segments of like length side by side, so that a log with many gaps needs no loop over them.

    `z` is (samples, segments, channels), padded with zeros. The first `first` samples serve only as
    regressors, and `rows` counts the others in each segment.
    """

    z: Array
    rows: Array
    first: int

    @cached_property
    def _windows(self) -> Array:
        """[channel, first - lag] is that signal so much before each row, with the segments interleaved."""
        count, segments, channels = self.z.shape
        flat = np.ascontiguousarray(self.z.reshape(-1, channels).T)
        return sliding_window_view(flat, (count - self.first) * segments, axis=1)[:, ::segments]

    def measured(self, s: Structure) -> Iterator[tuple[slice, Array]]:
        """The entries of phi before its one, as (entries, rows x segments), a few thousand rows at a time."""
        channels, places = s.channels[: s.linear - 1], self.first - s.lags[: s.linear - 1]
        step = max(_BLOCK_ENTRIES // s.linear, 256)
        for first in range(0, self._windows.shape[2], step):
            yield slice(first, first + step), self._windows[channels, places, first : first + step]

    def clear_padding(self, x: Array) -> Array:
        """Zero what lies past each segment's end in `x`, which ends where `z` does."""
        if len(self.rows) > 1:
            end = len(self.z) - self.first
            x[np.arange(end - len(x), end)[:, None] >= self.rows] = 0
        return x


def batched(segments: Sequence[Array], first: int) -> list[Batch]:
    """The segments that are longer than `first`, grouped by length."""
    usable = sorted((z for z in segments if len(z) > first), key=len)
    batches = []
    for _, members in groupby(usable, key=lambda z: int(2 * np.log2(len(z)))):
        group = list(members)
        padded = np.zeros((len(group[-1]), len(group), group[0].shape[1]))
        for index, z in enumerate(group):
            padded[: len(z), index] = z
        batches.append(Batch(padded, np.array([len(z) - first for z in group]), first))
    return batches


@dataclass(frozen=True)
class Estimate:
    """Coefficients with their errors, one (nc + rows, segments, ny) array for each batch."""

    batches: list[Batch]
    structure: Structure
    theta: Array
    errors: list[Array]
    covariance: Array

    @cached_property
    def rows(self) -> int:
        return sum(int(batch.rows.sum()) for batch in self.batches)

    @cached_property
    def loss(self) -> float:
        """ln det of the errors' covariance."""
        return float(np.linalg.slogdet(self.covariance)[1])

    @cached_property
    def whitener(self) -> Array:
        return whitener(self.covariance)

    def gradient(self, root: Array | None = None) -> Array:
        """The gradient of half the sum of |root e|², which by default is that of rows x loss / 2.

        One pass of the transposed filter, backwards in time, serves every coefficient.
        """
        s = self.structure
        root = self.whitener if root is None else root
        backward = s.moving_average(self.theta).transpose(0, 2, 1)
        total = np.zeros((s.width, s.ny))
        for batch, e in zip(self.batches, self.errors, strict=True):
            weighted = e[s.nc :].reshape(-1, s.ny).dot(root.T @ root).reshape(e[s.nc :].shape)
            adjoint = np.ascontiguousarray(_filtered(backward, weighted[::-1])[::-1].reshape(-1, s.ny))
            for rows, phi in batch.measured(s):
                total[: s.linear - 1] -= phi.dot(adjoint[rows])
            past = [
                e[s.nc - lag : len(e) - lag].reshape(-1, s.ny).T.dot(adjoint) for lag in range(1, s.nc + 1)
            ]
            total[s.linear - 1 :] -= np.concatenate([np.ones((1, len(adjoint))).dot(adjoint), *past])
        return total.ravel()


def error_covariance(squares: Array, rows: int) -> Array:
    """Sums of squares as a covariance that is positive definite, even for exact data."""
    covariance = squares / rows
    return np.asarray(covariance + np.diag(NOISE_FLOOR**2 + 1e-14 * np.diag(covariance)))


def evaluate(batches: list[Batch], structure: Structure, theta: Array, root: Array) -> Estimate:
    """The errors of `theta`, whose C(q) must be invertible; initial states minimise the sum of |root e|²."""
    s, c = structure, structure.moving_average(theta)
    free = free_responses(c, s.nc + max(len(batch.z) - batch.first for batch in batches))
    errors, squares = [], np.zeros((s.ny, s.ny))
    for batch in batches:
        drive = np.zeros((s.nc + len(batch.z) - batch.first, len(batch.rows), s.ny))
        drive[s.nc :] = batch.z[batch.first :, :, : s.ny] - theta[:, s.linear - 1]
        body = drive[s.nc :].reshape(-1, s.ny)
        for rows, phi in batch.measured(s):
            body[rows] -= phi.T.dot(theta[:, : s.linear - 1].T)
        e = batch.clear_padding(_filtered(c, drive))
        if s.nc:
            head = free[: len(e)]
            white = (root * head if s.ny == 1 else root @ head).reshape(-1, head.shape[2])
            seen = e[: len(head)].reshape(-1, s.ny).dot(root.T).reshape(len(head), -1, s.ny)
            roots = state_roots(white, s.ny * (s.nc + batch.rows))
            states = roots @ (roots.mT @ seen.mT.reshape(len(white), -1).T.dot(white)[:, :, None])
            response = head.reshape(len(white), -1).dot(states[:, :, 0].T)
            e[: len(head)] -= response.reshape(len(head), s.ny, -1).mT
            batch.clear_padding(e)
        errors.append(e)
        squares += e.reshape(-1, s.ny).T.dot(e.reshape(-1, s.ny))
    count = sum(int(batch.rows.sum()) for batch in batches)
    return Estimate(batches, s, theta, errors, error_covariance(squares, count))


def free_responses(c: Array, count: int) -> Array:
    """What each initial state of C(q)^-1 adds to e, as (samples, ny, states), until it has died out."""
    a = companion(c)
    return power_sequence(np.eye(c.shape[1], len(a)), a, count if len(a) else 1, negligible=1e-9)


def state_roots(responses: Array, lengths: Array) -> Array:
    """For each of the rising `lengths`, L with L L' the inverse of responses[:length]' responses[:length]."""
    n, done = responses.shape[1], 0
    roots, gram = np.zeros((len(lengths), n, n)), np.zeros((n, n))
    for index, end in enumerate(np.minimum(lengths, len(responses)).tolist()):
        if end > done or not index:
            gram += responses[done:end].T.dot(responses[done:end])
            root, done = inverse_root(gram, 1e-14), end
        roots[index, :, : root.shape[1]] = root
    return roots


def _filtered(c: Array, x: Array) -> Array:
    """C(q)^-1 x for (samples, segments, ny)."""
    if c.shape[1] == 1:
        return np.ascontiguousarray(scalar_filter((1.0,), c.ravel(), x[:, :, 0].T).T)[:, :, None]
    return np.ascontiguousarray(inverse_filter(c, x.transpose(0, 2, 1)).transpose(0, 2, 1))
