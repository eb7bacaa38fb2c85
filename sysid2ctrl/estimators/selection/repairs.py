"""What is put right in a fitted model before it is used: a slow predictor, a stray unstable pole, the offset."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...models.analysis.comparison import deviations
from ...models.model import Model
from ...models.prediction import innovations
from ...models.system import in_units, predictor_form
from ...models.uncertainty import GaussianUncertainty
from ...numerics.linear import spectral_radius, stationary_covariance
from ...numerics.recursion import respond
from ..priors import covariance_inflation
from ..scaled_log import ScaledLog
from ..subspace.modes import stabilised
from ..subspace.predictor import evaluate, slowest_pole
from .blend import blend_model, scaled_predictor

# What stability may cost in -2 log likelihood. An unstable plant cannot be logged without feedback.
_UNDER_FEEDBACK, _IN_OPEN_LOOP, _PER_VALUE = 4.0, 30.0, 0.05


def with_decaying_predictor(model: Model, log: ScaledLog) -> Model:
    """The same plant, with a Kalman gain that forgets a wrong initial state well within the log's length.

    A Riccati equation with no process noise mirrors the predictor's poles that lie beyond a circle, and
    leaves the rest, at the least cost in prediction error.
    """
    radius = slowest_pole(log.segments) ** 0.75
    system = in_units(model.system, 1 / log.output_scale, 1 / log.input_scale)
    f, _ = predictor_form(system)
    if spectral_radius(f) <= radius:
        return model
    t, basis, slow = linalg.schur(f / radius, sort="ouc")
    a, c = t[:slow, :slow], system.C @ basis[:, :slow]
    p = linalg.solve_discrete_are(a.T, c.T, np.zeros((slow, slow)), system.S)
    extra = radius * basis[:, :slow] @ a @ p @ c.T @ np.linalg.inv(c @ p @ c.T + system.S)
    # Several slow modes that the outputs hardly show take a gain so large that round-off outgrows the decay.
    growth = stationary_covariance(f - extra @ system.C, np.eye(len(f)))
    if growth is None or not growth.max() < 1 / np.finfo(float).eps:
        raise np.linalg.LinAlgError("No gain makes the predictor forget its initial state.")
    return model._replace(
        _system=model.system._replace(K=model.K + extra / log.output_scale), polynomials=None
    )


def stable_if_plausible(model: Model, log: ScaledLog, direct: Array, feedback: bool) -> Model:
    """The nearest stable model, unless the log speaks for instability.

    Under feedback the likelihood may barely tell a fast unstable pole from an integrator, and a controller that
    is ready for the first is the safer one, so only a pole that hardly grows within the log is moved.
    """
    radius = spectral_radius(model.A)
    if radius <= 1 + 1e-9 or (feedback and radius > 100 ** (1 / log.samples)):
        return model
    covariance = log.scaled_covariance(model.noise_covariance)
    start = evaluate(scaled_predictor(model, log), log.segments, covariance)
    found = stabilised(start, log.segments, direct)
    allowed = _UNDER_FEEDBACK if feedback else _IN_OPEN_LOOP + _PER_VALUE * start.samples * log.ny
    if found is None or not found.loss - start.loss < allowed:
        return model
    stable = blend_model(log, found.predictor, covariance)
    return model._replace(_system=stable.system, u0=stable.u0, y0=stable.y0, polynomials=None)


def inflated(member: Model, model: Model, log: ScaledLog) -> Model:
    """`member` with its covariance inflated, where the log holds few of the slowest motions of the final `model`."""
    if not isinstance(known := member._uncertainty, GaussianUncertainty):
        return member
    variance = covariance_inflation(log.samples * np.abs(1 - model.poles).min(initial=1.0), log.nu)
    return member._replace(_uncertainty=known._replace(factor=known.factor * variance**0.5))


def at_latest_level(model: Model, log: ScaledLog) -> Model:
    """y0 moved to where the outputs are expected to lie, at u0, over a stretch as long as the log to come.

    That is y0 itself unless the disturbance drifts; then the end of each experiment says more than the mean.
    """
    if spectral_radius(model.A) >= 1:
        return model
    y, u = deviations(model, log.data)
    ends = np.searchsorted(
        [rows.start for rows in log.data.segments], (*log.data.experiment_starts[1:], len(y))
    )
    states = []
    for rows in (log.data.segments[i - 1] for i in np.unique(ends[ends > 0])):
        e, _ = innovations(model.system, y[rows], u[rows])
        states.append(respond(model.A, model.K, model.C, e)[1])
    state, count = np.mean(states, axis=0), log.samples
    left = state - respond(model.A, model.B[:, :0], model.C[:0], np.zeros((count, 0)), state)[1]
    return model._replace(y0=model.y0 + model.C @ np.linalg.solve(np.eye(len(state)) - model.A, left) / count)
