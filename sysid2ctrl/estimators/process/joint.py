"""All outputs together: the innovations' covariance, the last refinement, and the parameters' covariance.

The log is visited a batch at a time, so time is linear in its length and memory does not grow with it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...numerics.gauss_newton import Linearised, gauss_newton
from ...numerics.lagged import NOISE_FLOOR
from .batches import Batch
from .fitting import VARIANCE_FLOOR, within
from .outputs import Limits, OutputFit
from .residuals import Regression

_MOST_STEPS = 8


@dataclass(frozen=True)
class Moments:
    """Sums of products of the sensitivities J and the errors e; `owner` is each parameter's output."""

    jj: Array
    je: Array
    ee: Array
    owner: Array
    freedom: Array
    least_variances: Array

    @property
    def covariance(self) -> Array:
        """Of the innovations, allowing for the parameters and initial states that were fitted."""
        left = np.maximum(self.freedom - np.bincount(self.owner), 1)
        found = self.ee / np.sqrt(np.outer(left, left))
        return np.asarray(
            found + np.diag(np.maximum(self.least_variances - found.diagonal(), NOISE_FLOOR**2))
        )

    @property
    def misfit(self) -> float:
        return float(self.freedom.min() * np.linalg.slogdet(self._floored)[1])

    @property
    def _floored(self) -> Array:
        covariance = self.covariance
        return np.asarray(covariance + np.diag(1e-6 * covariance.diagonal() + VARIANCE_FLOOR))

    @property
    def correlated(self) -> bool:
        """Whether weighting the outputs together would gain more than chance and 2% of a variance."""
        ny, samples = len(self.ee), self.freedom.min()
        gain = samples * np.log(self._floored.diagonal()).sum() - self.misfit
        return bool(gain > max(ny * (ny - 1) / 2 * np.log(max(samples, 2)), 0.02 * samples))

    def normal_equations(self) -> tuple[Array, Array]:
        """The information and the gradient of the Gaussian likelihood."""
        weight = np.linalg.inv(self._floored)[self.owner]
        return self.jj * weight[:, self.owner], (self.je * weight).sum(axis=1)


_Trial = tuple[dict[int, OutputFit], Moments]


def moments(batches: Sequence[Batch], ny: int, models: dict[int, OutputFit], slopes: bool = True) -> Moments:
    """The moments of the outputs in `models`, over the samples that all of them can predict. J is only for `slopes`."""
    skip = batches[0].first_row(max(model.lag for model in models.values()))
    sizes = np.array([len(model.vector()) for model in models.values()])
    ends = np.cumsum(sizes * slopes + 1)
    is_error = np.isin(np.arange(ends[-1]), ends - 1)
    total, freedom = np.zeros((len(is_error),) * 2), np.zeros(len(models), int)
    for batch in (batch for batch in batches if batch.lengths[0] > skip):
        rows = np.empty((len(is_error), batch.signals[0, :, skip:].size))
        parts = np.split(rows, ends[:-1])
        for index, (output, model) in enumerate(models.items()):
            regression = Regression(batch, output, ny, model, skip)
            linear = model.vector()[: model.linear_count]
            errors = regression.errors(linear)
            parts[index][:] = regression.sensitivities(model, linear, errors) if slopes else errors.ravel()
            freedom[index] += regression.freedom
        total += rows @ rows.T
    jj, je, ee = total[~is_error][:, ~is_error], total[~is_error][:, is_error], total[is_error][:, is_error]
    least = np.array([model.least_variance for model in models.values()])
    return Moments(jj, je, ee, np.repeat(np.arange(len(sizes)), sizes), freedom, least)


def refine(
    batches: Sequence[Batch], ny: int, models: dict[int, OutputFit], limits: Limits
) -> dict[int, OutputFit]:
    """Gauss-Newton on the determinant of the innovations' covariance. It never makes that larger."""
    lag = max(model.lag for model in models.values())

    def linearise(at: _Trial) -> Linearised[_Trial]:
        vector = np.concatenate([model.vector() for model in at[0].values()])

        def moved(step: Array) -> _Trial | None:
            trial = {
                output: within(model, (vector + step)[at[1].owner == index], limits)
                for index, (output, model) in enumerate(at[0].items())
            }
            # With another first sample the two determinants could not be compared.
            return (trial, moments(batches, ny, trial)) if max(m.lag for m in trial.values()) == lag else None

        bounds = np.hstack([model.bounds(limits) for model in at[0].values()])
        return Linearised(*at[1].normal_equations(), moved, bounds - vector)

    start = models, moments(batches, ny, models)
    found = gauss_newton(
        start, lambda at: at[1].misfit, linearise, tolerance=0.3, iterations=_MOST_STEPS, damping=1e-9
    )
    return found.point[0]


def covariance_factor(information: Array, models: Sequence[OutputFit], limits: Limits) -> Array:
    """L with L L' the parameters' covariance.

    A direction that the log does not show at all gets the width of its parameters' range, not infinity.
    """
    widths = np.concatenate([np.minimum(np.ptp(m.bounds(limits), axis=0) / 3 + 0.1, 1e3) for m in models])
    information = information + np.diag(widths**-2.0)
    scale = information.diagonal() ** -0.5
    values, vectors = linalg.eigh(information * np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14)))
