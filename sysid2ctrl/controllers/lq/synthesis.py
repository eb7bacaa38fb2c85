"""One LQ law from one set of weights, in scaled channels: estimator, feedback, feedforward and anti-windup."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...common.records import Array
from ...models.system import System
from ...numerics.linear import is_stable, padded, spectral_radius, with_modes
from ...numerics.recursion import power_sequence
from ...numerics.riccati import Optimum, solve_riccati
from ..loop import Linear, Weights
from ..plant import with_load
from .targets import Targets

_LONGEST_RESPONSE = 4096


@dataclass(frozen=True)
class LqgProblem:
    """All that fixes an LQG law. `system` has the noise that the estimator is designed for.

    `rate` is the share of an offset in the `tracked` outputs that integral action removes in a sample.
    `drift_weight` is an extra weight on the last state of `system`; see `with_drift_weight`.
    With `loads`, integral action comes from the estimator and not from summed errors: it takes `rate` times `loads`
    times a random walk of unit steps to be added to the inputs, and the law cancels its estimate.
    The set points pass through two lags of `setpoint_lag` samples.
    """

    system: System
    weights: Weights
    targets: Targets
    tracked: list[int] = field(default_factory=list)
    rate: float = 0.0
    drift_weight: float = 0.0
    loads: Array | None = None
    setpoint_lag: float = 0.0


@dataclass(frozen=True)
class Law(Linear):
    """A controller from [y, set points, d] to u, and the gains behind it; see `Controller`."""

    anti_windup: Array
    optimum: Optimum
    innovation_gain: Array
    observer_gain: Array
    output_map: Array
    integral_weight: Array
    delayed: bool


def plain_optimum(system: System, weights: Weights) -> Optimum | None:
    """The state feedback for y'Qy + u'(R + M)u. It exists exactly when the law with weighted moves does."""
    nu = len(weights.r)
    c, d, q = system.C, system.D[:, :nu], weights.q
    return solve_riccati(
        system.A, system.B[:, :nu], c.T @ q @ c, weights.r + weights.move + d.T @ q @ d, c.T @ q @ d
    )


def with_drift_weight(problem: LqgProblem, direction: Array, pole: float, weight: float) -> LqgProblem:
    """The same problem with a weight on the slow part of direction' u, held in one more state with this `pole`."""
    s, aim = problem.system, problem.targets
    filtered = s._replace(
        A=with_modes(s.A, np.array([pole])),
        B=np.vstack([s.B, (1 - pole) * direction @ np.eye(len(direction), s.B.shape[1])]),
        C=padded(s.C, 0, 1),
        K=padded(s.K, 1),
    )
    return replace(
        problem,
        system=filtered,
        targets=replace(aim, x=np.vstack([aim.x, direction @ aim.u])),
        drift_weight=weight,
    )


def _augmented(s: System, weights: Weights, tracked: list[int]) -> tuple[System, int]:
    """The plant with the state [x, last u, summed errors], and how many last inputs it keeps."""
    n, ny, kept = len(s.A), len(s.C), len(weights.r) if weights.move.any() else 0
    if not kept and not tracked:
        return s, 0
    a = with_modes(s.A, np.repeat([0.0, 1.0], [kept, len(tracked)]))
    a[n + kept :, :n] = s.C[tracked]
    return System(
        A=a,
        B=np.vstack([s.B, np.eye(kept, s.B.shape[1]), s.D[tracked]]),
        C=np.hstack([s.C, np.zeros((ny, len(a) - n))]),
        D=s.D,
        K=np.vstack([s.K, np.zeros((kept, ny)), np.eye(ny)[tracked]]),
        S=s.S,
    ), kept


def _integral_weight(problem: LqgProblem) -> Array:
    """rate² times the steady cost of holding an offset, which puts each integrator's pole near 1 - rate."""
    y, u, w = problem.targets.y[:, problem.tracked], problem.targets.u[:, problem.tracked], problem.weights
    held = y.T @ w.q @ y + u.T @ w.r @ u
    floor = 1e-6 * (np.abs(held).max(initial=0.0) or np.abs(w.r + w.move).max())
    return np.asarray(problem.rate**2 * (held + floor * np.eye(len(held))))


def _optimum(s: System, w: Weights, last: Array, further: Array | float = 0.0) -> Optimum | None:
    """The state feedback for an `_augmented` plant whose last inputs are `last` x, with a `further` weight on x."""
    d = s.D[:, : len(w.r)]
    return solve_riccati(
        s.A,
        s.B[:, : len(w.r)],
        s.C.T @ w.q @ s.C + last.T @ w.move @ last + further,
        w.r + w.move + d.T @ w.q @ d,
        s.C.T @ w.q @ d - last.T @ w.move,
    )


def synthesise(problem: LqgProblem) -> Law | None:
    """u = F z + G e + N [set points, d], with the estimator z[t+1] = A z + B u + K e; None if there is none.

    F minimises y'Qy + u'Ru + Δu'MΔu plus a weight on the summed errors. G lets u[t] answer the innovation
    e[t], unless y[t] itself depends on u[t].
    """
    loads = problem.rate * problem.loads if problem.tracked and problem.loads is not None else None
    tracked, problem = problem.tracked, problem if loads is None else replace(problem, tracked=[])
    s, kept = _augmented(problem.system, problem.weights, problem.tracked)
    w, aim = problem.weights, problem.targets
    (ny, size), nu, ni = s.C.shape, len(w.r), len(problem.tracked)
    rest = size - ni
    b, d = s.B[:, :nu], s.D[:, :nu]
    last = np.eye(nu, size, rest - kept) * bool(kept)
    summed, further = _integral_weight(problem) if ni else np.zeros((0, 0)), np.zeros((size, size))
    further[rest:, rest:] = summed
    if problem.drift_weight:
        further[rest - kept - 1, rest - kept - 1] = problem.drift_weight
    optimum = _optimum(s, w, last, further)
    if optimum is None:
        return None
    p, f, delayed = optimum.p, optimum.gain, bool(d.any())
    g = np.zeros((nu, ny)) if delayed else -np.linalg.solve(optimum.curvature, b.T @ p @ s.K)
    aimed, unwinding = np.concatenate([aim.x, aim.u[:kept], np.zeros((ni, aim.u.shape[1]))]), b[rest:]
    forward = aim.u - f @ aimed
    if ni:
        # The integrators' level is free. A new set point takes them to the level of least cost to go, so that they
        # add next to no overshoot.
        level = np.linalg.solve(p[rest:, rest:], p[rest:])
        forward += f[:, rest:] @ level @ aimed
        unwinding = _unwinding(level @ b, forward[:, problem.tracked], f[:, rest:])
    if loads is not None:
        if (found := _cancelling(s, optimum, loads, last)) is None:
            return None
        s, f, g = found
        size, b, optimum, summed = (
            len(s.A),
            s.B[:, :nu],
            replace(optimum, gain=f),
            np.zeros((len(tracked),) * 2),
        )
    error = np.hstack([np.eye(ny), np.zeros((ny, ny)), -s.D[:, nu:]])
    ports = np.hstack([np.zeros((size, 2 * ny)), s.B[:, nu:]])
    ports[rest : rest + ni, ny : 2 * ny] = -np.eye(ny)[problem.tracked]
    cc, dc, applied = f - g @ s.C, g @ error + np.hstack([np.zeros((nu, ny)), forward]), b - s.K @ d
    anti_windup = applied.copy()
    anti_windup[rest : rest + ni] = unwinding
    law = Law(
        A=s.A - s.K @ s.C + applied @ cc,
        B=ports + s.K @ error + applied @ dc,
        C=cc,
        D=dc,
        anti_windup=anti_windup,
        optimum=optimum,
        innovation_gain=g,
        observer_gain=s.K,
        output_map=s.C,
        integral_weight=summed,
        delayed=delayed,
    )
    return _with_setpoint_filter(law, problem.setpoint_lag) if problem.setpoint_lag else law


def _with_setpoint_filter(law: Law, lag: float) -> Law:
    """The law with two lags on each set point, by backward differences. Their states come last."""
    ny, pole = len(law.output_map), lag / (1 + lag)
    a = np.kron([[pole, 0], [pole * (1 - pole), pole]], np.eye(ny))
    b = np.kron([[1 - pole], [(1 - pole) ** 2]], np.eye(ny))
    ports, setpoints, below = np.vstack([law.B, law.D]), slice(ny, 2 * ny), ((0, 2 * ny), (0, 0))
    from_filter, to_filter = ports[:, setpoints] @ a[ny:], np.zeros((2 * ny, ports.shape[1]))
    ports[:, setpoints], to_filter[:, setpoints], n = ports[:, setpoints] @ b[ny:], b, len(law.A)
    return replace(
        law,
        A=np.block([[law.A, from_filter[:n]], [np.zeros((2 * ny, n)), a]]),
        B=np.vstack([ports[:n], to_filter]),
        C=np.hstack([law.C, from_filter[n:]]),
        D=ports[n:],
        anti_windup=np.pad(law.anti_windup, below),
        optimum=replace(law.optimum, gain=np.hstack([law.optimum.gain, from_filter[n:]])),
        observer_gain=np.pad(law.observer_gain, below),
        output_map=np.pad(law.output_map, below[::-1]),
    )


def _cancelling(s: System, optimum: Optimum, loads: Array, last: Array) -> tuple[System, Array, Array] | None:
    """The estimator with constant `loads` as its last states, and F and G for it.

    The optimum is taken for the input that the plant feels, u + load, so the load is subtracted from what it asks.
    """
    size = np.linalg.svd(loads, compute_uv=False)[0]
    directions, n, nu = loads / size, len(s.A), len(loads)
    if (loaded := with_load(s, directions, 1.0, size**2)) is None:
        return None
    g = (
        -np.linalg.solve(optimum.curvature, s.B[:, :nu].T @ optimum.p @ loaded.K[:n])
        - directions @ loaded.K[n:]
    )
    f = np.hstack([optimum.gain, optimum.gain @ last.T @ directions - directions])
    return loaded, f, 0 * g if s.D[:, :nu].any() else g


def _unwinding(relevel: Array, forward: Array, gain: Array) -> Array:
    """What the integrators gain for each unit of input that a limit withholds.

    -relevel keeps them at their level of least cost to go, and is always stable: with the inputs held, their
    poles are those of I - P_ii^-1 Q_i, which lie in [0, 1). It is rescaled so that set points cancel out of
    their equation altogether, which makes recovery the same however far out of reach these were.
    """
    rescaled = np.linalg.pinv(relevel @ forward) @ relevel
    return np.asarray(
        -rescaled if spectral_radius(np.eye(len(relevel)) + rescaled @ gain) < 1 - 1e-9 else -relevel
    )


def least_cost(system: System, weights: Weights) -> float:
    """The cost of the best controller that knows `system`; NaN where that is not found."""
    (s, kept), nu = _augmented(system, weights, []), len(weights.r)
    optimum = _optimum(s, weights, np.eye(nu, len(s.A), len(s.A) - kept) * bool(kept))
    if optimum is None or not is_stable(system.A - system.K @ system.C):
        return np.nan
    # An innovation costs its share of y'Qy and the cost to go from K e, less what answering it at once saves.
    each = weights.q + s.K.T @ optimum.p @ s.K
    if not s.D[:, :nu].any():
        slope = s.B[:, :nu].T @ optimum.p @ s.K
        each -= slope.T @ np.linalg.solve(optimum.curvature, slope)
    return float(np.vdot(each, s.S))


def response_time(ports: Linear, ny: int) -> float:
    """The samples that the slowest output takes to follow its set point: the area of its step's error.

    For a lag with dead time that is their sum. `ports` is the loop from the set points to [y, u].
    """
    try:
        remaining = np.linalg.solve(np.eye(len(ports.A)) - ports.A, ports.B[:, :ny])
    except np.linalg.LinAlgError:  # a pole at 1: the step never ends
        return float(_LONGEST_RESPONSE)
    errors = np.einsum(
        "tin,ni->ti", power_sequence(ports.C[:ny], ports.A, _LONGEST_RESPONSE, negligible=1e-4), remaining
    )
    final = np.abs(errors[0] + np.diag(ports.D[:ny, :ny]))
    return float(max((np.abs(errors).sum(axis=0) / np.maximum(final, 0.3)).max(), 1.0))
