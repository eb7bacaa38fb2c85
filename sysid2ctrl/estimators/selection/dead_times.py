"""Long dead times, taken out of a log before the methods get it and put back before their model.

Most methods spend a lag or a state on each row of a dead time, and a blend would dissolve its shift register.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...models.dead_times import STATES, behind
from ...models.model import Model
from ...models.uncertainty import DelayedUncertainty
from ...numerics.delay import LONG
from ..process import ProcessFit
from ..scaled_log import ScaledLog
from .evidence import errors_of

# The rows that are left in, since a response of many lags begins before its apparent dead time.
_SPARE = 4
# In standard errors. Chance passes it at one lag in 30,000.
_SIGNIFICANT = 4.15
# Padé's approximant with a state for so many rows is as good as the trapezoidal rule with one for each.
_ROWS_PER_STATE = 5


def long_dead_times(process: ProcessFit) -> Array:
    """For each input, the rows of the means before any output answers it, if those are many; else 0."""
    first = process.shortest_lags
    if not (first > LONG + _SPARE + 1).any():
        return 0 * first
    model, log = process.model_of_means, process.means
    missed = _first_correlated(errors_of(model, log, 1, 0).one_step, log, int(first.max()))
    rows = np.minimum(first, missed) - _SPARE
    return np.where(rows > LONG + 1, rows, 0)


def _first_correlated(errors: Array, log: ScaledLog, count: int) -> Array:
    """For each input, the least lag up to `count` at which its level or its moves still explain white `errors`."""
    size = fft.next_fast_len(len(errors) + count, real=True)
    levels = np.vstack(log.segments)[:, log.ny :]
    moves = np.vstack([np.diff(z[:, log.ny :], axis=0, prepend=z[:1, log.ny :]) for z in log.segments])
    spectrum, found = fft.rfft(errors / (errors.std(axis=0) + 1e-300), size, axis=0), np.full(log.nu, count)
    for u in (levels, moves):
        past = fft.rfft(u / (np.linalg.norm(u, axis=0) + 1e-300), size, axis=0).conj()
        for j in range(log.nu):
            scores = np.abs(fft.irfft(spectrum * past[:, [j]], size, axis=0)[1:count]).max(axis=1, initial=0)
            found[j] = (np.flatnonzero(scores > _SIGNIFICANT) + 1).min(initial=found[j])
    return found


def as_felt(data: PlantData, rows: Array, at_rest: bool) -> PlantData:
    """The log with each input so many `rows` later. Before a stretch it is unknown, unless the plant was `at_rest`."""
    if not rows.any():
        return data
    drivers = np.hstack([data.u, data.d])
    felt = np.full(drivers.shape, np.nan)
    for stretch in data.segments:
        for j, late in enumerate(rows):
            before = np.full(late, drivers[stretch.start, j] if at_rest else np.nan)
            felt[stretch, j] = np.r_[before, drivers[stretch, j]][: stretch.stop - stretch.start]
    return data._replace(u=felt[:, : data.ninputs], d=felt[:, data.ninputs :])


def delayed(model: Model, data: PlantData, rows: Array, k: int) -> Model:
    """A model of `as_felt(data, k * rows)` as one of `data`. Its coefficients do not carry over.

    A model of means of `k` samples is only right in their band, so its dead time need be no better.
    """
    if not rows.any():
        return model
    samples = k * rows
    states = samples if k == 1 else np.minimum(samples, np.maximum(rows // _ROWS_PER_STATE, STATES))
    known, each = model._uncertainty, "/".join(map(str, samples))
    return model._replace(
        _system=behind(model.system, samples, states),
        _uncertainty=known and DelayedUncertainty(prompt=known, samples=samples, states=states),
        log=data.statistics,
        polynomials=None,
        details=None,
        description=f"{model.description}, after a dead time of {each} samples",
    )
