"""Single wrong readings of an output, found and mended through a model of their neighbours."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from ...common.errors import DataWarning
from ...common.records import Array
from ...common.text import counted
from ...measurements.plant_data import PlantData
from ...measurements.quality.held import update_periods
from ...numerics.lagged import LaggedMoments
from ...numerics.linear import whitener
from ..scaled_log import ScaledLog
from ..subspace.predictor import error_covariance

_THRESHOLD = 6.5
_LARGEST_SHARE = 0.03
_ROUNDS = 10
_LAGS, _LONGEST_BURST = 8, 4
_SMALLEST = 1e-2


def without_outliers(log: ScaledLog, direct: Array) -> tuple[PlantData, list[DataWarning]]:
    """The log with each outlier replaced by what the samples around it imply, and a warning that lists them.

    A wrong reading leaves the ARX filter's own pattern in the residuals, and a real upset leaves one spike
    (Fox's additive and innovation outliers). Only the first kind is mended. Where there are more than a few,
    they are the plant's nature and the log is left as it is.
    """
    ny, lags = log.ny, log.longest_lag(6 * (log.ny + log.nu), _LAGS)
    # The jumps of a held reading are no outliers.
    if not lags or update_periods(log.data).max() > 1:
        return log.data, []
    stretches = [
        (rows, z) for rows, z in zip(log.data.segments, log.segments, strict=True) if len(z) > 2 * lags
    ]
    measured = [z for _, z in stretches]
    if not measured:
        return log.data, []
    most = max(_LARGEST_SHARE * log.samples, 3)
    segments, marked = _without_spikes(measured, ny, most)
    for _ in range(_ROUNDS):
        taps, errors = _whitened_arx(segments, lags, ny, direct)
        new, smallest = _suspects(taps, errors, marked)
        new = [more & ~_on_a_slope(z[:, :ny], more) for z, more in zip(segments, new, strict=True)]
        before, marked = marked, [old | more for old, more in zip(marked, new, strict=True)]
        if sum(m.sum() for m in marked) > most:
            return log.data, []
        segments = [_mended(z, taps, e, m) for z, e, m in zip(segments, errors, marked, strict=True)]
        if not any(more.any() for more in new):
            # With the model no longer bent, a reading that is near what it implies gets its value back.
            marked = [
                abs(z - raw)[:, :ny] > size for z, raw, size in zip(segments, measured, smallest, strict=True)
            ]
            segments = [
                np.where(np.pad(m, ((0, 0), (0, log.nu))), z, raw)
                for z, raw, m in zip(segments, measured, marked, strict=True)
            ]
            if all(map(np.array_equal, before, marked)):
                break
    if not any(m.any() for m in marked):
        return log.data, []
    y, changed = log.data.y.copy(), np.zeros(log.data.y.shape, dtype=bool)
    for (rows, _), z, mask in zip(stretches, segments, marked, strict=True):
        y[rows], changed[rows] = np.where(mask, log.mean[:ny] + log.output_scale * z[:, :ny], y[rows]), mask
    found = zip(log.data.output_names, changed.T, strict=True)
    return log.data._replace(y=y), [_warning(name, np.flatnonzero(at) + 1) for name, at in found if at.any()]


def _on_a_slope(y: Array, marked: Array) -> Array:
    """The marked runs that lie between the reading before and the one after, as the start of a sharp response does."""
    found = np.zeros_like(marked)
    for i, column in enumerate(marked.T):
        for first, last in np.flatnonzero(np.diff(np.r_[False, column, False])).reshape(-1, 2):
            if first > 0 and last < len(y):
                before, *_, after = around = y[first - 1 : last + 1, i]
                found[first:last, i] = np.ptp(around) < 1.1 * abs(after - before)
    return found


def _warning(name: str, samples: Array) -> DataWarning:
    where = ", ".join(map(str, samples[:6])) + (", ..." if len(samples) > 6 else "")
    return DataWarning(
        f"{counted(len(samples), 'outlier')} in {name!r} (sample {where}) would have bent the model, so the fit used "
        "values that the neighbouring samples imply."
    )


def _without_spikes(segments: list[Array], ny: int, most: float) -> tuple[list[Array], list[Array]]:
    """A start that needs no model, which gross outliers would bend: readings far off both their neighbours."""
    usual = np.quantile(np.abs(np.vstack([np.diff(z[:, :ny], axis=0) for z in segments])), 0.9, axis=0)
    cleaned, marked = [], []
    for z in segments:
        y = np.vstack([z[2], z, z[-3]])[:, :ny]  # a row at either end is held against the next two
        before, after = y[1:-1] - y[:-2], y[1:-1] - y[2:]
        least = np.minimum(abs(before), abs(after))
        spike = (before * after > 0) & (least > 3 * usual + _SMALLEST) & (least > abs(before - after))
        cleaned.append(np.hstack([y[1:-1] - spike * (before + after) / 2, z[:, ny:]]))
        marked.append(spike)
    return (
        (cleaned, marked) if sum(m.sum() for m in marked) <= most else (segments, [m & False for m in marked])
    )


def _whitened_arx(segments: list[Array], lags: int, ny: int, direct: Array) -> tuple[Array, list[Array]]:
    """The filter (lags + 1, ny, ny) from the outputs to unit residuals, and the residuals from row `lags` on."""
    moments = LaggedMoments(segments, lags)
    k = moments.channels
    columns = [*(ny + np.flatnonzero(direct)), *range(k, moments.constant + 1)]
    r, p = moments.factor([*columns, *range(ny)]), len(columns)
    row = np.eye(moments.constant + 1, ny)
    row[columns] = -linalg.solve_triangular(r[:p, :p], r[:p, p:])
    row = row @ whitener(error_covariance([r[p:, p:]]) * ny / moments.rows + 1e-10 * np.eye(ny)).T
    taps = row[:-1].reshape(lags + 1, k, ny)
    errors = [row[-1] + sum(z[lags - m : len(z) - m] @ taps[m] for m in range(lags + 1)) for z in segments]
    return taps[:, :ny].transpose(0, 2, 1), errors


def _suspects(taps: Array, errors: list[Array], marked: list[Array]) -> tuple[list[Array], list[Array]]:
    """Readings whose correction explains far more than is usual, and for all the least correction that counts."""
    lags, scores, norms = len(taps) - 1, [], []
    for e in errors:
        evidence, norm = np.zeros((2, len(e) + lags, e.shape[1]))
        for m, tap in enumerate(taps):
            evidence[lags - m : len(evidence) - m] += e @ tap
            norm[lags - m : len(evidence) - m] += (tap**2).sum(axis=0)
        norm = np.maximum(norm, 1e-300)
        scores.append(np.abs(evidence) / np.sqrt(norm))
        norms.append(np.sqrt(norm))
    usual = np.quantile(np.vstack(scores), 0.8, axis=0) / 1.28
    found = []
    for e, score, norm, old in zip(errors, scores, norms, marked, strict=True):
        new = np.zeros_like(old)
        score = np.where(old, 0.0, score)
        for t, i in np.argwhere((score > _THRESHOLD * usual) & (score > _SMALLEST * norm)):
            if score[t, i] >= score[max(t - lags, 0) : t + lags + 1].max():
                new[_burst(taps[:, :, i], e, t, _THRESHOLD * usual[i]), i] = True
        found.append(new & ~old)
    # The first rows barely show in the residuals, yet a gross one bends the fit, hence the floor on their norm.
    seen = [np.maximum(norm, 0.2 * norm.max(axis=0)) for norm in norms]
    return found, [np.maximum(0.7 * _THRESHOLD * usual / norm, _SMALLEST) for norm in seen]


def _burst(pattern: Array, errors: Array, t: int, threshold: float) -> slice:
    """The few readings around `t` that are wrong together; none where as many real upsets explain as much."""
    lags, reach = len(pattern) - 1, _LONGEST_BURST - 1
    times = np.arange(max(t - reach, 0), min(t + reach + 1, len(errors) + lags))
    rows = np.arange(max(times[0] - lags, 0), min(times[-1] + 1, len(errors)))
    lag = rows[:, None] + lags - times
    effect = np.where(((lag >= 0) & (lag <= lags))[:, :, None], pattern[np.clip(lag, 0, lags)], 0.0)
    effect, target = effect.transpose(0, 2, 1).reshape(-1, len(times)), errors[rows].ravel()
    upsets = np.cumsum(np.sort((errors[rows] ** 2).sum(axis=1))[::-1])
    best, most = slice(0), 0.0
    for first, last in product(range(times[0], t + 1), range(t + 1, times[-1] + 2)):
        # A burst must be seen to end, or any departure at the end of the log would pass for one.
        if (count := last - first) <= (min(_LONGEST_BURST, len(upsets)) if last < len(errors) + lags else 1):
            columns = effect[:, first - times[0] : last - times[0]]
            explained = target @ columns @ np.linalg.lstsq(columns, target)[0]
            gain = explained - (count - 1) * threshold**2
            if explained > 0.9 * upsets[count - 1] and gain > most:
                best, most = slice(first, last), gain
    return best


def _mended(z: Array, taps: Array, errors: Array, marked: Array) -> Array:
    """`z` with the marked readings set together to the values of least squared residual."""
    if not marked.any():
        return z
    times, outputs = np.nonzero(marked)
    lags, ny = len(taps) - 1, taps.shape[1]
    lag, residual, which = np.indices((lags + 1, ny, len(times))).reshape(3, -1)
    row = times[which] + lag - lags
    inside = (row >= 0) & (row < len(errors))
    entries = taps[lag, residual, outputs[which]][inside], ((row * ny + residual)[inside], which[inside])
    effect = sparse.csc_array(entries, shape=(errors.size, len(times)))
    normal = (effect.T @ effect + 1e-3 * (taps**2).sum() / ny * sparse.eye_array(len(times))).tocsc()
    mended = z.copy(order="K")
    mended[times, outputs] -= spsolve(normal, effect.T @ errors.ravel())
    return mended
