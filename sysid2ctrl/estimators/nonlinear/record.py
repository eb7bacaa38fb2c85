"""One output's part of a log, at the rate and in the scale at which its linearity is tested."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ...common.records import Array
from ...models.model import Model
from ...models.prediction import simulate
from ...numerics.delay import input_register
from ...numerics.recursion import power_sequence
from .channel import rises

_ROWS_PER_HORIZON, _FEWEST_PER_HORIZON = 12, 4
_MOST_STRETCHES, _FEWEST_ROWS, _COLD_STARTS = 8, 40, 6
# The work is rows times outputs times drivers times channels. A large plant gets fewer rows, and longer ones.
_ROW_BUDGET, _WORK = (1200, 6000), 1e6


@dataclass(frozen=True)
class OutputRecord:
    """Means over blocks of `step` samples, with stretches laid end to end.

    `variables` has a column for each channel, scaled by the log's mean and spread, then one for time and one
    for the direction of the output's motion, both from -1 to 1. `low` and `high` are their ranges. `known` marks
    the rows in which the output was measured. `steps` is the linear model's step response from each driver.
    """

    output: int
    ny: int
    step: int
    horizon: float
    variables: Array
    low: Array
    high: Array
    known: Array
    starts: Array
    steps: Array
    direct: Array

    @property
    def y(self) -> Array:
        """The output."""
        return self.variables[:, self.output]

    @property
    def drivers(self) -> Array:
        """The inputs and measured disturbances."""
        return self.variables[:, self.ny : -2]

    @cached_property
    def before(self) -> Array:
        """The variables with the channels of the row before, so that no output helps to predict itself.

        Under feedback it would do so through an input of the same row, too.
        """
        known = self.variables.copy()
        known[1:, :-2] = self.variables[:-1, :-2]
        return known

    @cached_property
    def shapes(self) -> dict[tuple[int, int, bool], Array]:
        """Where the structures of this record keep their basis functions."""
        return {}

    def least_delay(self, driver: int) -> float:
        """In rows."""
        return 0.0 if self.direct[driver] or self.step > 1 else 1.0

    @cached_property
    def transients(self) -> Array:
        """Columns that span each stretch's offset and the response to its unknown initial state.

        Among them are the model's own step responses, as to moves that were made at or before its start.
        """
        count = len(self.variables)
        ages = np.unique(np.linspace(0, min(self.horizon, count - 1), 8).astype(int))
        earlier = [np.pad(self.steps[age:] - self.steps[-1], ((0, age), (0, 0))) for age in ages]
        directions, sizes, _ = np.linalg.svd(np.hstack(earlier), full_matrices=False)
        cold = directions[:, sizes > 0.01 * sizes[0]]
        columns = np.zeros((count, len(self.starts), 4 + min(cold.shape[1], _COLD_STARTS)))
        for k, (first, last) in enumerate(zip(self.starts, [*self.starts[1:], count], strict=True)):
            age = np.arange(last - first)[:, None] / self.horizon
            decays = np.exp(-age / np.array([np.inf, 0.3, 1.5]))
            columns[first:last, k] = np.c_[decays, age / age.max(), cold[: last - first, :_COLD_STARTS]]
        return columns.reshape(count, -1)


def output_records(model: Model, channels: Array, experiment_starts: tuple[int, ...]) -> list[OutputRecord]:
    """A record for each output that has enough rows. `channels` is the scaled log, NaN where it is missing."""
    ny, horizon = model.noutputs, model.horizon
    budget = int(np.clip(_WORK / (ny * model.B.shape[1] * channels.shape[1]), *_ROW_BUDGET))
    coarser = min(-(-min(len(channels), _ROW_BUDGET[1]) // budget), horizon // _FEWEST_PER_HORIZON)
    step = max(horizon // _ROWS_PER_HORIZON, coarser, 1)
    means, stretches = _block_means(channels, experiment_starts, step, ny)
    means = np.c_[means, np.linspace(-1, 1, len(means))]
    records = []
    for i in range(ny):
        if not (kept := _informative(stretches, means[:, i], budget)):
            continue
        z = np.vstack([means[rows] for rows in kept])
        known = ~np.isnan(z[:, i])
        z = np.column_stack([_filled(column) for column in z.T])
        steps = _step_response(model, i, step, len(z))
        z = np.c_[z, _direction(steps, z[:, ny:-1])]
        low, high = np.quantile(z, [0.003, 0.997], axis=0)
        starts = np.cumsum([0, *(rows.stop - rows.start for rows in kept[:-1])])
        records.append(
            OutputRecord(i, ny, step, horizon / step, z, low, high, known, starts, steps, model.D[i] != 0)
        )
    return records


def _block_means(channels: Array, starts: tuple[int, ...], step: int, ny: int) -> tuple[Array, list[slice]]:
    """The means, and the stretches of them in which every driver is known. A short gap in a driver is bridged."""
    blocks = channels[: len(channels) // step * step].reshape(-1, step, channels.shape[1])
    counts = (~np.isnan(blocks)).sum(axis=1)
    means = np.where(counts > 0, np.nansum(blocks, axis=1) / np.maximum(counts, 1), np.nan)
    present = np.flatnonzero(counts[:, ny:].all(axis=1) & counts[:, :ny].any(axis=1))
    experiment = np.searchsorted(starts, (present + 1) * step - 1, side="right")
    cuts = np.flatnonzero((np.diff(present) > _ROWS_PER_HORIZON // 3) | (np.diff(experiment) > 0)) + 1
    return means, [slice(rows[0], rows[-1] + 1) for rows in np.split(present, cuts) if len(rows)]


def _informative(stretches: list[slice], y: Array, budget: int) -> list[slice]:
    """All stretches, or of a long log the liveliest piece at each of several levels of the output."""
    known = ~np.isnan(y)
    totals = np.cumsum(np.pad([known, x := np.where(known, y, 0.0), x * x], ((0, 0), (1, 0))), axis=1)

    def filled(pieces: list[slice]) -> list[slice]:
        return [rows for rows in pieces if totals[0, rows.stop] - totals[0, rows.start] >= _FEWEST_ROWS]

    pieces, length = filled(stretches), budget // _MOST_STRETCHES
    if len(pieces) <= _MOST_STRETCHES and sum(r.stop - r.start for r in pieces) <= budget:
        return pieces
    pieces = filled(
        [slice(k, min(k + length, r.stop)) for r in pieces for k in range(r.start, r.stop, length)]
    )
    count, total, squares = totals[:, [r.stop for r in pieces]] - totals[:, [r.start for r in pieces]]
    motion = squares - total**2 / count
    groups = [group for group in np.array_split(np.argsort(total / count), _MOST_STRETCHES) if len(group)]
    return [pieces[k] for k in sorted(group[motion[group].argmax()] for group in groups)]


def _filled(column: Array) -> Array:
    rows = np.flatnonzero(~np.isnan(column))
    return np.interp(np.arange(len(column)), rows, column[rows]) if len(rows) else np.zeros(len(column))


def _step_response(model: Model, output: int, step: int, count: int) -> Array:
    """The model's response in the middle of each block, as (count, drivers) in scaled channels."""
    assert model.log is not None
    n, m = model.B.shape
    if input_register(model.A, model.B, model.C) is not None:
        scales = np.diag(model.log.std[model.noutputs :] / model.log.std[output])
        steps = [simulate(model.system, np.tile(size, (count * step, 1)))[:, output] for size in scales]
        return np.column_stack(steps)[step // 2 :: step]
    held = np.block([[model.A, model.B * model.log.std[model.noutputs :]], [np.zeros((m, n)), np.eye(m)]])
    seen = np.r_[model.C[output], model.D[output] * model.log.std[model.noutputs :]] / model.log.std[output]
    first = seen[None] @ np.linalg.matrix_power(held, step // 2)
    return power_sequence(first, np.linalg.matrix_power(held, step), count)[:, 0, n:]


def convolved(impulse: Array, signal: Array) -> Array:
    """The response to `signal` from rest, along the last axis."""
    count = signal.shape[-1]
    length = np.flatnonzero((np.abs(np.atleast_2d(impulse)) > 1e-10 * np.abs(impulse).max()).any(axis=0))
    size = fft.next_fast_len(count + int(length.max(initial=0)), real=True)
    return np.asarray(fft.irfft(fft.rfft(impulse, size) * fft.rfft(signal, size), size)[..., :count])


def _direction(steps: Array, drivers: Array) -> Array:
    """1 where the model's response rises and -1 where it falls, passing smoothly through rest."""
    rate = convolved(np.diff(steps.T, prepend=0.0), rises(drivers.T)).sum(axis=0)
    return np.asarray(np.tanh(rate / (0.05 * rate.std() + 1e-12)))
