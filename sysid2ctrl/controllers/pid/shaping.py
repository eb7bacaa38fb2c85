"""What acts outside the feedback loop: set-point weights, and lead-lag feedforward from measured disturbances."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ...common.records import Array
from ...numerics.linear import product
from .problem import Tuning
from .spectra import Spectra, sensitivity, turns

OVERSHOOT = 0.05
"""The overshoot after a set-point step that the weight aims to stay within."""

FEEDFORWARD_PAYS = 0.1
"""The share of the error after a step in a disturbance that its feedforward must remove."""

# Lead over lag is the factor by which a disturbance's noise, and its steps, reach the valve enlarged.
_MOST_LEAD = 4.0
_FEEDFORWARD_PLANTS = 12


def setpoint_weights(spectra: Spectra, tuning: Tuning, choices: Array) -> Array:
    """For each loop, the weight with the least error after a set-point step, among those that overshoot little."""
    grid, g = spectra.grid, spectra.inputs[0]
    gain, integral_time, _, _ = tuning.values
    load = product(sensitivity(g * tuning.response(grid.difference)[:, None, :]), g)
    weights = []
    for j, (k, ti) in enumerate(zip(gain, integral_time, strict=True)):
        error = load[:, j, j] * k * (choices[:, None] + 1 / (ti * grid.difference)) - 1
        overshoot = grid.levels(error).max(axis=1)
        tame = overshoot <= max(OVERSHOOT, overshoot.min() + 0.01)
        weights.append(choices[np.where(tame, np.abs(grid.areas(error)).sum(axis=1), np.inf).argmin()])
    return np.array(weights)


def lead_lags(spectra: Spectra, tuning: Tuning, disturbance: int) -> Array | None:
    """A row (gain, lead, lag) for each loop's input; None where feedforward from this disturbance does not pay.

    It minimises the integrated error after a step in the disturbance, with the loops closed, as a mean over the
    model and some plausible plants. The mean shrinks a gain that the log leaves uncertain.
    """
    grid, c = spectra.grid, tuning.response(spectra.grid.difference)[:, None, :]
    plants = np.flatnonzero(turns(spectra.inputs * c) == spectra.unstable)[:_FEEDFORWARD_PLANTS]
    s = sensitivity(spectra.inputs[plants] * c)
    load = np.moveaxis(product(s, spectra.inputs[plants]), (3, 1), (0, -1))
    upset = grid.areas(
        product(s, spectra.disturbances[plants][..., [disturbance]])[..., 0].swapaxes(1, 2)
    ).ravel()
    if not (before := np.abs(upset).sum()) > 0:
        return None

    def fitted(log_lag: float) -> tuple[float, Array]:
        # gain (lead s + 1) / (lag s + 1) is a sum, with weights of one sign, of its forms with no and the most lead.
        lag = np.exp(log_lag) * grid.difference
        forms = np.array([1 / (1 + lag), (1 + _MOST_LEAD * lag) / (1 + lag)])[:, None, None, None]
        columns = grid.areas(forms * load).reshape(2 * len(load), -1).T
        weights = _least_absolute(columns, -upset).reshape(2, -1)
        rows = np.column_stack([gain := weights.sum(axis=0), weights[1], np.full(len(gain), np.exp(log_lag))])
        rows[:, 1] *= _MOST_LEAD * rows[:, 2] / np.where(gain == 0, 1.0, gain)
        return float(np.abs(upset + columns @ weights.ravel()).sum()), rows

    lags = np.arange(np.log(0.5), np.log(0.05 / grid.slowest) + 1, 1.0)
    middle = min(lags, key=lambda lag: fitted(lag)[0])
    error, rows = min((fitted(lag) for lag in middle + np.linspace(-0.6, 0.6, 7)), key=lambda pair: pair[0])
    return rows if error < (1 - FEEDFORWARD_PAYS) * before else None


def _least_absolute(columns: Array, target: Array) -> Array:
    """The weights with the least Σ|columns @ weights - target|, by reweighted least squares.

    The two halves of the columns belong to the same inputs, and an input's two weights have one sign.
    """
    half = columns.shape[1] // 2
    alike = np.linalg.lstsq(columns[:, :half] + columns[:, half:], target)[0]
    signs, trust = np.tile(np.where(alike < 0, -1.0, 1.0), 2), np.ones(len(target))
    for _ in range(8):
        r = np.asarray(np.linalg.qr(np.column_stack([columns * signs, target]) * trust[:, None], mode="r"))
        weights = signs * optimize.lsq_linear(r[:, :-1], r[:, -1], (0, np.inf), method="bvls").x
        trust = (np.abs(columns @ weights - target) / np.abs(target).max() + 1e-4) ** -0.5
    return np.asarray(weights)
