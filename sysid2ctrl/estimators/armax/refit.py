"""An ARMAX model's structure fitted to another log of the plant, starting from its coefficients."""

from __future__ import annotations

import numpy as np

from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...models.model import Model
from ...models.polynomials import polynomials_in_units
from ...numerics.linear import whitener
from ..scaled_log import ScaledLog, scaled_log
from .fit import Result, as_armax_model, least_squares, require_rows, stage_warnings
from .refinement import covariance_factor, refined
from .residuals import batched, evaluate
from .structure import Structure, largest_root


def refit_armax(model: Model, data: PlantData) -> Model:
    """The linear stages are not run again, so `details` still tell how `model` was reached."""
    log, details = scaled_log(data), model.details
    s = Structure(log.ny, details.na, details.nc, details.nb, details.delay)
    require_rows(log, s)
    if not s.nc:
        return as_armax_model(log, s, least_squares(log, s), details, ())
    root = whitener(log.scaled_covariance(model.noise_covariance))
    start = evaluate(batched(log.segments, s.reach), s, _coefficients(model, s, log), root)
    fit, converged = refined(start, tolerance=0.1, rounds=3)
    samples = max(fit.rows - s.width, 1)
    covariance, factor = fit.covariance * fit.rows / samples, covariance_factor(fit, samples, optimal=True)
    details = details._replace(converged=converged, largest_root=largest_root(s.moving_average(fit.theta)))
    result = Result(fit.theta, covariance, factor, samples, start.loss, fit.loss)
    return as_armax_model(log, s, result, details, stage_warnings(not converged, False))


def _coefficients(model: Model, s: Structure, log: ScaledLog) -> Array:
    """theta, for this log's scaled channels."""
    assert model.polynomials is not None
    p = polynomials_in_units(model.polynomials, 1 / log.output_scale, 1 / log.input_scale)
    y0, u0 = np.split((np.r_[model.y0, model.u0] - log.mean) / log.scale, [s.ny])
    inputs = slice(s.na * s.ny, s.linear - 1)
    b = p.B[s.lags[inputs], :, s.channels[inputs] - s.ny].T
    return np.column_stack([*-p.A[1:], b, p.A.sum(axis=0) @ y0 - p.B.sum(axis=0) @ u0, *p.C[1:]])
