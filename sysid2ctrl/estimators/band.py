"""The band of frequencies in which a log shows its plant, and models fitted in that band alone.

A log that is sampled far faster than its signals move holds nothing but noise at its highest frequencies, or the
marks of rounding, smoothing and interpolation. One-step errors are made of those. Means of `factor` samples leave
them out, and what is fitted to the means is then brought back to the log's own rate.
"""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from ..common.text import duration
from ..measurements.plant_data import PlantData
from ..models.model import Model
from ..models.prediction import innovations, noise_scale
from ..models.system import System
from ..models.uncertainty import DerivedUncertainty, Uncertainty
from ..numerics.linear import is_stable, padded, with_modes
from ..numerics.riccati import solve_riccati
from .ringing import ringing_period
from .scaled_log import ScaledLog, scaled_log

# Successive changes of the means have this correlation where a lag spans about fourteen of them.
_SMOOTH, _NOT_SMOOTH = 0.95, 0.6
_INPUT_LOST = 0.05
_FEWEST_MEANS = 80
_NOISE_FLOOR = 0.01
_ROUNDS = 4
# The means in the period of a resonance that hide it, and that show it.
_HIDDEN, _SHOWN = 4, 8


def factors(log: ScaledLog) -> list[int]:
    """The odd numbers of samples, rising from 1, whose means still follow every input and leave enough rows."""
    found, segments = [1], [z[:, log.ny :] for z in log.segments]
    # A step next to the log's end has hardly any variance, so its height counts too.
    size = np.maximum(np.ptp(np.vstack(segments), axis=0) ** 2 / 8, 1.0) * log.samples
    while log.nu and max(map(len, segments)) >= _FEWEST_MEANS * (k := found[-1] + 2 * (1 + found[-1] // 6)):
        lost = sum(((u - _moving_mean(u, k)) ** 2).sum(axis=0) for u in segments)
        if (lost > _INPUT_LOST * size).any():
            break
        found.append(k)
    return found


def decimation(log: ScaledLog, allowed: list[int]) -> int:
    """The largest of the `allowed` factors at which every output still moves smoothly from one mean to the next.

    Noise spoils that smoothness at small factors and the plant's own speed at large ones. Where noise keeps it
    from ever being high, the factor at its last peak is taken: faster motion is lost in the noise anyway.
    Means that are long beside a resonance's period look smooth again, so the factor stops short of any ringing.
    """
    if len(allowed) == 1:
        return 1
    correlations = np.array([_smoothness([z[:, : log.ny] for z in log.segments], k) for k in allowed])
    rising = np.diff(correlations, axis=0, prepend=-1.0) > 0
    good = (correlations >= _SMOOTH) | (rising & (correlations >= _NOT_SMOOTH))
    k = min(allowed[int(np.flatnonzero(column).max(initial=0))] for column in good.T)
    if k == 1 or np.isinf(period := ringing_period(log, _HIDDEN * k)):
        return k
    return max(each for each in allowed if each <= max(period / _SHOWN, 1))


def _smoothness(outputs: list[Array], k: int) -> Array:
    """For each output, the correlation between successive changes of its means of `k` samples."""
    bends = moves = np.full(outputs[0].shape[1], 1e-300)
    for y in outputs:
        means = _moving_mean(np.pad(y, ((2 * k, 0), (0, 0)), "edge"), k)
        change = means[k:] - means[:-k]
        moves, bends = moves + (change**2).sum(axis=0), bends + ((change[k:] - change[:-k]) ** 2).sum(axis=0)
    return np.asarray(1 - bends / (2 * moves))


def _moving_mean(x: Array, k: int) -> Array:
    """Centred on each row, with the first and last rows standing in for those beyond."""
    total = np.cumsum(np.pad(x - x[0], ((k // 2 + 1, k // 2), (0, 0)), "edge"), axis=0)
    return np.asarray(x[0] + (total[k:] - total[:-k]) / k)


def block_means(data: PlantData, k: int) -> PlantData:
    """The log as a controller that runs every `k` samples would have met it; `k` is odd.

    An input is its mean over the period for which it would have been held, and an output its mean about the start
    of that period. Periods are laid so that each stretch's largest move starts one, and a single step stays exact.
    """
    if k == 1:
        return data
    drivers, parts = np.hstack([data.u, data.d]), []
    for rows in (rows for rows in data.segments if rows.stop - rows.start > 3 * k):
        y, v = data.y[rows], drivers[rows]
        moves = np.abs(np.diff(v, axis=0) / data.statistics.std[data.noutputs :])[
            :, : data.ninputs or None
        ].max(axis=1)
        both = np.pad(np.hstack([y, v]), ((-(int(moves.argmax()) + 1) % k, 0), (0, 0)), "edge")
        means, starts = _moving_mean(both, k), np.arange(0, len(both) - k + 1, k)
        parts.append(np.hstack([means[starts, : data.noutputs], means[starts + k // 2, data.noutputs :]]))
    y, u, d = np.split(np.vstack(parts), np.cumsum([data.noutputs, data.ninputs]), axis=1)
    starts = np.cumsum([0, *map(len, parts[:-1])])
    return PlantData(y, u, d, dt=k * data.dt, signals=data.signals, experiment_starts=starts.tolist())


def with_noise_floor(log: ScaledLog) -> ScaledLog:
    """The log with simulated white noise, from a fixed seed, on each output that has less than 1% of its own.

    Given a few smooth responses and no noise, a noise model predicts them from their own past, and the plant's is
    left to fit their curvature. Above a floor of white noise the fit is to the responses themselves.
    """
    bends = np.vstack([np.diff(z[:, : log.ny], 2, axis=0) for z in log.segments])
    lacking = _NOISE_FLOOR**2 - (np.median(np.abs(bends), axis=0) / 0.675) ** 2 / 6
    if (lacking <= 0).all():
        return log
    noise = np.sqrt(np.maximum(lacking, 0)) * np.random.default_rng(0).standard_normal(log.data.y.shape)
    return scaled_log(log.data._replace(y=log.data.y + noise * log.output_scale))


def band_note(data: PlantData, k: int) -> tuple[str, ...]:
    """What a model's notes say where it was fitted to means of `k` samples."""
    period = duration(k * data.dt, data.time_unit)
    text = (
        f"The log is sampled faster than the plant moves, so it was fitted in the band that means of {k} samples "
        f"({period}) hold. The model keeps the log's sample time. A controller that runs every "
        f"{duration(max(k // 2, 2) * data.dt, data.time_unit)} would do about as well: ask for one with resample."
    )
    return (text,) * (k > 1)


def with_row_before(data: PlantData) -> PlantData:
    """The log with `input_before` as a row before each experiment that it precedes. The outputs are at rest there."""
    if data.input_before is None:
        return data
    rows = list(data._from_rest)
    starts = [start + int(np.searchsorted(rows, start)) for start in data.experiment_starts]
    return PlantData(
        np.insert(data.y, rows, data.y[rows], axis=0),
        np.insert(data.u, rows, data.input_before, axis=0),
        np.insert(data.d, rows, data.d[rows], axis=0),
        dt=data.dt,
        signals=data.signals,
        experiment_starts=starts,
        notes=data.notes,
    )


def faster(system: System, k: int, levels: Array) -> System:
    """A model of `block_means` as one of the log.

    Both are taken as the trapezoidal rule's steps of one continuous system, which keeps steady gains and stability,
    and turns each delay of a period into Padé's first approximant. That leaves the noise white beyond the band, so
    a lag and a lead for each output let it fall there to `levels` times what it is at the band's edge.
    """
    eye, ny, pole = np.eye(len(system.A)), len(system.C), (k - 1) / (k + 1)
    ratio = np.linalg.inv((k + 1) * eye + (k - 1) * system.A)
    a, gain = ratio @ ((k - 1) * eye + (k + 1) * system.A), 2 * ratio @ system.K
    whole = with_modes(a, np.full(ny, pole))
    whole[: len(a), len(a) :] = gain
    found = System(
        A=whole,
        B=padded(2 * ratio @ system.B, ny),
        C=np.hstack([system.C, np.eye(ny)]),
        D=system.D,
        K=np.vstack([gain, np.diag((1 / levels - 1) * (1 - pole))]),
        S=k * system.S * np.outer(levels, levels),
    )
    if is_stable(found.A - found.K @ found.C):
        return found
    size = np.sqrt(np.diag(found.S))
    c, g, s = found.C / size[:, None], found.K * size, found.S / np.outer(size, size)
    if (dual := solve_riccati(found.A.T, c.T, g @ s @ g.T, s, g @ s)) is None:
        return found
    return found._replace(K=-dual.gain.T / size, S=dual.curvature * np.outer(size, size))


def at_log_rate(model: Model, data: PlantData, k: int) -> Model:
    """A model of the means of `k` samples of `data`, as a model of `data`. Its coefficients do not carry over."""
    if k == 1:
        return model
    levels, y, u = np.ones(model.noutputs), data.y - model.y0, np.hstack([data.u, data.d]) - model.u0
    # Towards the levels at which the log's innovations are as large as the model says.
    for _ in range(_ROUNDS):
        system, before = faster(model.system, k, levels), levels
        errors = np.vstack([innovations(system, y[rows], u[rows])[0] for rows in data.segments])
        levels = np.clip(
            levels * np.nan_to_num(errors.std(axis=0) / noise_scale(system), nan=1), 2 / (k + 1), 1
        )
        if np.abs(levels / before - 1).max() < 0.005:
            break
    return model._replace(
        _system=faster(model.system, k, levels),
        _uncertainty=model._uncertainty
        and FasterUncertainty(slow=model._uncertainty, factor=k, levels=levels),
        dt=data.dt,
        log=data.statistics,
        polynomials=None,
        details=None,
        description=f"{model.description}, of means of {k} samples",
    )


class FasterUncertainty(DerivedUncertainty):
    """The plausible plants of a model of means of `factor` samples, at the log's own rate."""

    slow: Uncertainty
    factor: int
    levels: Array

    @property
    def _source(self) -> Uncertainty:
        return self.slow

    def _changed(self, system: System) -> System:
        return faster(system, self.factor, self.levels)
