"""Simulation and k-step prediction of a system over one unbroken stretch, in deviations."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from ..numerics.gauss_newton import solve_damped
from ..numerics.linear import inverse_root
from ..numerics.recursion import power_sequence, respond
from .system import System, predictor_form

_LONGEST_TRANSIENT, _FEW_STATES = 4096, 64


def simulate(system: System, u: Array, e: Array | None = None, start: Array | None = None) -> Array:
    """The output under the inputs `u` and the innovations `e`; not finite from where it overflows."""
    b, drive = (system.B, u) if e is None else (np.hstack([system.B, system.K]), np.hstack([u, e]))
    with np.errstate(over="ignore", invalid="ignore"):
        y = respond(system.A, b, system.C, drive, start)[0] + u @ system.D.T
    return np.asarray(y if e is None else y + e)


def best_start(a: Array, c: Array, error: Array, scale: Array) -> Array:
    """The x[0] whose free response c a^t x[0] is closest to `error`, with outputs divided by `scale`."""
    return _fitted_start(a, c, error, scale)[0]


def _fitted_start(a: Array, c: Array, error: Array, scale: Array) -> tuple[Array, Array | None]:
    """`best_start`, and its free response until that has died out; None if it is not followed so far."""
    wanted = min(len(error), _LONGEST_TRANSIENT)
    with np.errstate(over="ignore", invalid="ignore"):
        rows = power_sequence(c / scale[:, None], a, wanted, negligible=1e-12)
        # Where the response explodes, only its beginning says anything about the start.
        tame = np.abs(rows).max(axis=(1, 2), initial=0.0) <= 1e6 * np.abs(rows[: len(a) + 1]).max(initial=0.0)
    count = len(rows) if tame.all() else int(tame.argmin())
    matrix, target = rows[:count].reshape(count * len(c), len(a)), (error[:count] / scale).ravel()
    gram, start = matrix.T @ matrix, np.zeros(len(a))
    root = inverse_root(gram, 1e-14) if len(a) <= _FEW_STATES else None
    for _ in range(2):
        gradient = matrix.T @ (target - matrix @ start)
        # For many states a ridge takes the place of the eigenvalues' cut-off, at a tenth of the cost.
        start += solve_damped(gram, gradient, 1e-13) if root is None else root @ (root.T @ gradient)
    is_whole = count == len(rows) and (count < wanted or count == len(error))
    return start, (matrix @ start).reshape(count, len(c)) * scale if is_whole else None


def noise_scale(system: System) -> Array:
    """Each output's innovation standard deviation, or 1 for all where the system has no noise."""
    variances = np.diag(system.S)
    return np.sqrt(variances) if (variances > 0).all() else np.ones(len(variances))


def innovations(system: System, y: Array, u: Array, start: Array | None = None) -> tuple[Array, Array]:
    """The one-step prediction errors, and the initial state, which is estimated unless it is given."""
    a, b = predictor_form(system)
    drive, target = np.hstack([y, u]), y - u @ system.D.T
    with np.errstate(over="ignore", invalid="ignore"):
        if start is None:
            errors = target - respond(a, b, system.C, drive)[0]
            start, free = _fitted_start(a, system.C, errors, noise_scale(system))
            if free is not None:
                errors[: len(free)] -= free
                return errors, start
        return target - respond(a, b, system.C, drive, start)[0], start


def predict_from(system: System, y: Array, e: Array, horizon: int) -> Array:
    """The prediction of y[t] from outputs up to t - horizon, given the innovations `e`.

    Its error is e[t] + C K e[t-1] + ... + C A^(horizon-2) K e[t-horizon+1].
    """
    error = e.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        if (reach := min(horizon, len(e)) - 1) > 0:
            weights = power_sequence(system.C, system.A, reach) @ system.K
            if reach > e.shape[1] ** 2:
                for i, j in np.ndindex(weights.shape[1:]):
                    error[1:, i] += np.convolve(e[:-1, j], weights[:, i, j])[: len(e) - 1]
            else:
                for lag, weight in enumerate(weights, start=1):
                    error[lag:] += e[:-lag] @ weight.T
    return np.asarray(y - error)


def free_run(system: System, y: Array, u: Array, scale: Array) -> Array:
    """The response to `u` alone, from the initial state that fits `y` best."""
    head = slice(_LONGEST_TRANSIENT)
    return simulate(
        system, u, start=best_start(system.A, system.C, y[head] - simulate(system, u[head]), scale)
    )
