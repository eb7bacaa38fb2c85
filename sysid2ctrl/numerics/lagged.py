"""Least squares on lagged signals from their second moments, without holding the regressor matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import lapack

from ..common.errors import OptionError
from ..common.options import MAX_REGRESSORS
from ..common.records import Array

NOISE_FLOOR = 1e-8
"""Signals of unit size are treated as carrying this much white noise, so exact data stay solvable."""

# Moments square the condition number: a pivot this small, relative to its column, has few digits left.
_SMALLEST_PIVOT = 1e-9
_BLOCK_ROWS = 4096
_MOST_DIRECT_LAGS, _BLOCKS_AT_ONCE = 48, 32


def lag_products(z: Array, max_lag: int) -> Array:
    """P[m] = sum over t of z[t] z[t-m]', for m = 0 ... max_lag, as a (max_lag + 1, k, k) array."""
    count, k = z.shape
    if max_lag > _MOST_DIRECT_LAGS:
        return _lag_products_by_fft(z, max_lag)
    products = np.zeros((max_lag + 1, k, k))
    for first in range(0, count, _BLOCK_ROWS):
        last = min(first + _BLOCK_ROWS, count)
        for lag in range(min(max_lag, last - 1) + 1):
            start = max(first, lag)
            products[lag] += z[start:last].T @ z[start - lag : last - lag]
    return products


def _lag_products_by_fft(z: Array, max_lag: int) -> Array:
    """The cross spectra of short blocks with their past are summed, so only one inverse transform is needed."""
    count, k = z.shape
    size = fft.next_fast_len(min(4 * max_lag, count + max_lag), real=True)
    step = size - max_lag
    spectra = np.zeros((size // 2 + 1, k, k), complex)
    for first in range(0, count, _BLOCKS_AT_ONCE * step):
        part, back = z[max(first - max_lag, 0) : first + _BLOCKS_AT_ONCE * step], min(first, max_lag)
        padded = np.zeros((k, max_lag + -(-(len(part) - back) // step) * step))
        padded[:, max_lag - back : max_lag - back + len(part)] = part.T
        windows = sliding_window_view(padded, size, axis=1)[:, ::step]
        now = np.ascontiguousarray(fft.rfft(windows[:, :, max_lag:], size).transpose(2, 0, 1))
        spectra += now @ np.ascontiguousarray(fft.rfft(windows).conj().transpose(2, 1, 0))
    return np.asarray(fft.irfft(spectra, size, axis=0)[np.arange(-max_lag, 1)])


def lag_matrix(z: Array, max_lag: int) -> Array:
    """Rows [z[t], z[t-1], ..., z[t-max_lag]] for t from max_lag on."""
    windows = sliding_window_view(z, max_lag + 1, axis=0)[:, :, ::-1]
    return windows.transpose(0, 2, 1).reshape(len(windows), -1)


def block_toeplitz(products: Array) -> Array:
    """The moments of [z[t], z[t-1], ...], from `products[m]`, that of z[t] z[t-m]'."""
    count, k, _ = products.shape
    both = np.concatenate([products[:0:-1].transpose(0, 2, 1), products]).transpose(1, 0, 2).reshape(k, -1)
    windows = sliding_window_view(both, count * k, axis=1)[:, ::-k]
    return np.array(windows.transpose(1, 0, 2), order="C").reshape(count * k, -1)


def usable_rows(segments: Sequence[Array], max_lag: int) -> int:
    """The number of samples that have `max_lag` earlier ones in their own segment."""
    return sum(max(len(z) - max_lag, 0) for z in segments)


def triangular_factor(matrix: Array) -> Array:
    """R of the QR factorisation, with a diagonal that is not negative."""
    r = np.linalg.qr(matrix, mode="r")
    return np.asarray(r * np.where(np.diag(r) < 0, -1.0, 1.0)[:, None])


class LaggedMoments:
    """X'X for the rows X[t] = [z[t], z[t-1], ..., z[t-max_lag], 1]; no row spans two segments.

    The signals should be of about unit size. `column` finds a signal at a lag, and `constant` is the
    index of the ones.
    """

    def __init__(self, segments: Sequence[Array], max_lag: int) -> None:
        self.channels = segments[0].shape[1]
        self.max_lag = max_lag
        self.constant = (max_lag + 1) * self.channels
        if self.constant > MAX_REGRESSORS:
            raise OptionError(
                f"{self.channels} signals at lags up to {max_lag} make {self.constant} regressors, above the "
                f"limit of {MAX_REGRESSORS}. Lower the order, or resample the log more slowly."
            )
        self.segments = [z for z in segments if len(z) > max_lag]
        self.rows = usable_rows(segments, max_lag)
        self.gram = np.zeros((self.constant + 1, self.constant + 1))
        self.gram[-1, -1] = self.rows
        for z in self.segments:
            self._accumulate(z)
        self.gram[-1] = self.gram[:, -1]

    def column(self, channel: Array | int, lag: Array | int) -> Array:
        """The index of `channel` at `lag`; both broadcast."""
        return np.asarray(np.asarray(lag) * self.channels + channel)

    def shortened(self, segments: Sequence[Array], max_lag: int) -> LaggedMoments:
        """`LaggedMoments(segments, max_lag)`, for the same segments and a shorter lag: only the first rows are new."""
        if max_lag == self.max_lag:
            return self
        short = LaggedMoments([z[: self.max_lag] for z in segments], max_lag)
        kept = np.append(np.arange(short.constant), self.constant)
        short.gram += self.gram[np.ix_(kept, kept)]
        short.rows += self.rows
        short.segments = [z for z in segments if len(z) > max_lag]
        return short

    def blocks(self) -> Iterator[Array]:
        """The rows of X, a few thousand at a time."""
        for z in self.segments:
            for first in range(0, len(z) - self.max_lag, _BLOCK_ROWS):
                rows = lag_matrix(z[first : first + _BLOCK_ROWS + self.max_lag], self.max_lag)
                yield np.column_stack([rows, np.ones(len(rows))])

    def factor(self, columns: Sequence[int] | Array) -> Array:
        """Upper triangular R with R'R = X'X over `columns`, in their order.

        With regressors first and targets last, R[:p, :p]^-1 R[:p, -ny:] is the least-squares fit on the
        first p columns and R[p:, -ny:] is a square root of its residual sums of squares, for every p at
        once. Where the moments are too ill-conditioned for Cholesky, R comes from a QR of the rows.
        """
        gram = self.gram[np.ix_(np.asarray(columns), np.asarray(columns))]
        r, failed = lapack.dpotrf(gram, lower=False, clean=True)
        if not failed and (np.diag(r) ** 2 > _SMALLEST_PIVOT * np.diag(gram)).all():
            return np.asarray(r)
        return triangular_factor(self._root[:, columns])

    @cached_property
    def _root(self) -> Array:
        root: Array = NOISE_FLOOR * np.sqrt(max(self.rows, 1)) * np.eye(self.constant + 1)
        for block in self.blocks():
            root = triangular_factor(np.vstack([root, block]))
        return root

    def _accumulate(self, z: Array) -> None:
        m, k = self.max_lag, self.channels
        if len(z) <= 4 * m:
            rows = lag_matrix(z, m)
            self.gram[:-1, :-1] += rows.T @ rows
            self.gram[:-1, -1] += rows.sum(axis=0)
            return
        # One more lag of both signals adds a product from before the first row, and drops the last row's.
        ends = np.stack([z[:m][::-1].ravel(), z[len(z) - m :][::-1].ravel()])
        found = np.empty(self.gram[:-1, :-1].shape)
        found[k:, k:] = ends.T @ (ends * [[1.0], [-1.0]])
        found[:k] = (lag_products(z, m) - lag_products(z[:m], m)).transpose(1, 0, 2).reshape(k, -1)
        found[k:, :k] = found[:k, k:].T
        for row in range(k, len(found), k):
            found[row : row + k, k:] += found[row - k : row, :-k]
        self.gram[:-1, :-1] += found
        changes = np.vstack([z[m:].sum(axis=0), (ends[0] - ends[1]).reshape(m, k)])
        self.gram[:-1, -1] += np.cumsum(changes, axis=0).ravel()
