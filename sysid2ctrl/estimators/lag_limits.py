"""How far back a regression may look, and how far back it needs to."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from ..common.errors import DataError, ModelWarning
from ..common.options import MAX_ORDER, whole_number
from ..common.records import Array
from ..common.text import counted
from ..numerics.lagged import LaggedMoments, usable_rows
from ..numerics.linear import triangular_inverse
from .excerpt import excerpt
from .regression import EXACT
from .scaled_log import ScaledLog

_ROWS_PER_TERM = 5
_FEWEST_LAGS = 2
_FEW_LAGS = 5
_FIRST_REGRESSORS = 400
DEFAULT_REGRESSORS = 2400
_PROBE_ROWS = 40_000
_FALSE_ALARM = 1e-3


def supported_order(log: ScaledLog, channels: int, rows_per_term: float = _ROWS_PER_TERM) -> int:
    """Akaike's cap N / (5 k) on the order, allowing for the rows that gaps cost. At least 1."""
    if (rows := usable_rows(log.segments, 1)) < 2 * channels + 2:
        raise DataError(
            f"The log has {counted(rows, 'row')} whose previous row is complete too, and a model of "
            f"{counted(channels, 'channel')} needs at least {2 * channels + 2}. Log for longer, fill short gaps "
            "with prepare(), or leave channels out."
        )
    return max(log.longest_lag(rows_per_term * channels - 1, MAX_ORDER), 1)


def affordable_lag(segments: Sequence[Array], limit: int, share: float) -> int:
    """The longest lag up to `limit` that costs no more than `share` of the rows.

    In a log that is full of gaps, a few lags may cost a larger share, as long as plenty of rows remain.
    """
    lengths, counts = np.unique([len(z) for z in segments], return_counts=True)
    lags = np.arange(limit + 1)
    rows = np.maximum(lengths - lags[:, None], 0) @ counts
    plenty = (lags <= 8) & (rows >= 40 * segments[0].shape[1] * lags)
    return int(np.count_nonzero(plenty | (rows >= (1 - share) * rows[0]))) - 1


def order_limit(
    log: ScaledLog, max_order: int | None, *, usual: int | None = None, rows_per_term: float = _ROWS_PER_TERM
) -> tuple[int, list[ModelWarning]]:
    """The longest lag to try, with a warning where the log is too short for what was wanted.

    Left out, `max_order` is `usual`, by default 10 log10(N), or more where the log shows a longer memory.
    """
    channels = log.ny + log.nu
    cap = supported_order(log, channels, rows_per_term)
    wanted = _FEW_LAGS if max_order is None else whole_number("max_order", max_order, 0, MAX_ORDER)
    if wanted > cap:
        asked = "" if max_order is None else f", not the {wanted} asked for"
        return cap, [
            ModelWarning(
                f"The order is capped at {cap}{asked}: {counted(log.samples, 'complete row')} of "
                f"{counted(channels, 'channel')} support no more. Log for longer, or leave channels out."
            )
        ]
    if max_order is not None:
        return wanted, []
    cap = max(min(cap, DEFAULT_REGRESSORS // channels), 1)
    start = min(cap, usual or round(10 * math.log10(log.samples)), max(_FIRST_REGRESSORS // channels, 10))
    while start > _FEW_LAGS and 2 * usable_rows(log.segments, start) < log.samples:
        start -= 1
    return _needed_order(log, start, cap), []


def _before_the_moves(log: ScaledLog, order: int) -> int:
    """`order`, lowered until the first rows, which lags use up, leave a quarter of each input's movement.

    A step test often has its only move a few samples from the start.
    """
    early, total = np.zeros((order, log.nu)), np.zeros(log.nu)
    for z in log.segments if log.nu else ():
        changes = np.diff(z[:, log.ny :], axis=0) ** 2
        early[: len(changes)] += changes[:order]
        total += changes.sum(axis=0)
    affordable = int((early.cumsum(axis=0) <= 0.75 * total).all(axis=1).sum())
    return max(affordable, min(order, _FEWEST_LAGS))


def _needed_order(log: ScaledLog, order: int, cap: int) -> int:
    """`order`, raised towards `cap` until no older sample of any channel correlates with the residuals.

    This finds dead times and seasons far beyond the usual orders, at the cost of a few Fourier transforms.
    """
    affordable = _before_the_moves(log, cap)
    order = min(order, affordable)
    pieces, margin = excerpt(log.segments, log.ny, _PROBE_ROWS, cap), order // 2
    while order < cap:
        scores = _older_correlations(pieces, log.ny, order, cap)
        # Beyond the affordable lag too many rows are lost, so only the inputs are searched there, for a dead time.
        scores[max(affordable - order, 0) :, : log.ny] = 0.0
        if scores.max() < -special.ndtri(_FALSE_ALARM / (4 * log.ny * scores.size)):
            break
        strongest = order + 1 + int(scores.max(axis=1).argmax())
        if strongest > affordable:
            order = min(strongest + margin, cap)
        else:
            order = min(max(strongest + margin, 3 * order // 2), affordable)
    return order


def _older_correlations(segments: Sequence[Array], ny: int, order: int, cap: int) -> Array:
    """The largest |z-score| of ARX(order) residuals against each channel or its changes: (older lags, k)."""
    moments = LaggedMoments(segments, order)
    k = moments.channels
    r = moments.factor([moments.constant, *range(k, moments.constant), *range(ny)])
    weights = triangular_inverse(r[:-ny, :-ny]) @ r[:-ny, -ny:]
    variance = (r[-ny:, -ny:] ** 2).sum(axis=0) / max(moments.rows - len(weights), 1)
    products, changes = np.zeros((cap - order + 1, ny, k)), np.zeros(k)
    for z in moments.segments:
        residuals = z[order:, :ny] - weights[0]
        for lag, block in enumerate(weights[1:].reshape(order, k, ny), start=1):
            residuals -= z[order - lag : len(z) - lag] @ block
        size = fft.next_fast_len(len(z) + cap, real=True)
        past = fft.rfft(z.T, size).conj()
        for i, now in enumerate(fft.rfft(residuals.T, size)):
            products[:, i] += fft.irfft(now * past, size)[:, 1 : cap - order + 2].T
        changes += (np.diff(z, axis=0) ** 2).sum(axis=0)
    # Channels have unit variance over the whole log, but an excerpt may hold most of an input's movement.
    power = sum(np.einsum("ij,ij->j", z, z) for z in segments) / sum(map(len, segments))
    # A slow input shows a weak, lasting effect in its level, and a sharp one in its changes.
    levels = products[:-1] / np.sqrt(moments.rows * np.maximum(power, EXACT))
    steps = np.diff(products, axis=0) / np.sqrt(np.maximum(changes, EXACT))
    noise = np.where(variance > EXACT, np.sqrt(variance), np.inf)[:, None]
    return np.asarray((np.maximum(np.abs(levels), np.abs(steps)) / noise).max(axis=1))
