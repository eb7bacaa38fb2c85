"""A plant whose noise is a slow load on each input and white noise on each sensor.

    x[t+1] = A x[t] + B (u[t] + l[t]),   l[t+1] = pole l[t] + w[t],   y[t] = C x[t] + D u[t] + v[t]

Where that holds, a few numbers replace a whole Kalman gain, and the noise itself shows the plant's dynamics.
The fit takes Gauss-Newton steps in these parameters through their effect [Θ, Φ] on the predictor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ...common.records import Array
from ...common.text import counted
from ...models.system import System
from ...numerics.gauss_newton import Linearised, gauss_newton
from ...numerics.linear import inverse_root, markov_parameters, spectral_radius
from ...numerics.riccati import solve_riccati
from .predictor import Evaluation, Predictor, evaluate, slowest_pole
from .refinement import Refined, Restriction, normal_equations

MOST_STATES = 16
"""Of the plant and its loads together: the work grows with the sixth power of their number."""

_FEWEST_SLOW_MOTIONS = 28
_FIRST_POLE = 0.9
_DISCOUNT = 1.04
_HANKEL_ROWS = 40


@dataclass(frozen=True)
class LoadedPlant:
    """`noise` holds the logit of the pole, then the log variances of w and of v, up to a common factor."""

    A: Array
    B: Array
    C: Array
    D: Array
    noise: Array
    offset: Array

    def moved(self, step: Array, direct: Array) -> LoadedPlant:
        """The plant after a step in A (by output injection), B, the outputs' mixing, D, the noise and the offset."""
        (ny, nu), n = self.D.shape, len(self.A)
        sizes = np.cumsum([n * ny, n * nu, ny * ny, ny * direct.sum(), len(self.noise)])
        injection, b, mixing, acting, noise, offset = np.split(step, sizes)
        d = self.D.copy()
        d[:, direct] += acting.reshape(ny, -1)
        a, c = self.A + injection.reshape(n, ny) @ self.C, self.C + mixing.reshape(ny, ny) @ self.C
        return LoadedPlant(a, self.B + b.reshape(n, nu), c, d, self.noise + noise, self.offset + offset)

    def augmented(self) -> tuple[Array, Array, Array, Array, Array]:
        """A, B and C with the loads as states, and the covariances of the state's and the sensors' noise."""
        (ny, nu), n = self.D.shape, len(self.A)
        a, b, c = np.zeros((n + nu, n + nu)), np.zeros((n + nu, nu)), np.zeros((ny, n + nu))
        a[:n, :n], a[:n, n:], a[n:, n:] = self.A, self.B, special.expit(self.noise[0]) * np.eye(nu)
        b[:n], c[:, :n] = self.B, self.C
        variances = np.exp(np.clip(self.noise[1:], -60, 30))
        return a, b, c, np.diag(np.append(np.zeros(n), variances[:nu])), np.diag(variances[nu:])

    def derivatives(self, direct: Array) -> tuple[Array, ...]:
        """Of the five of `augmented`, of D and of the offset, by each entry of a step, which is their first axis."""
        (ny, nu), n, (_, _, _, q, r) = self.D.shape, len(self.A), self.augmented()
        sizes = np.cumsum([n * ny, n * nu, ny * ny, ny * direct.sum(), 1, nu + ny])
        count, size, loads = sizes[-1] + ny, n + nu, np.arange(n, n + nu)
        injection, b, mixing, acting, pole, variances, offset = np.split(np.eye(count), sizes, axis=1)
        da, dq = np.zeros((2, count, size, size))
        db, dc, dd = (np.zeros((count, *shape)) for shape in ((size, nu), (ny, size), (ny, nu)))
        da[:, :n, :n] = injection.reshape(count, n, ny) @ self.C
        da[:, :n, n:] = db[:, :n] = b.reshape(count, n, nu)
        da[:, loads, loads] = pole * special.expit(self.noise[0]) * special.expit(-self.noise[0])
        dc[:, :, :n] = mixing.reshape(count, ny, ny) @ self.C
        dd[:, :, direct] = acting.reshape(count, ny, -1)
        dq[:, loads, loads] = variances[:, :nu] * q[loads, loads]
        return da, db, dc, dq, variances[:, nu:, None] * r, dd, offset

    def kalman(self) -> tuple[Predictor, Array] | None:
        """The predictor and its state's error covariance, where there is one."""
        a, b, c, q, r = self.augmented()
        if (dual := solve_riccati(a.T, c.T, q, r, np.zeros_like(c.T))) is None:
            return None
        k = -dual.gain.T
        return Predictor(a - k @ c, np.hstack([k, b - k @ self.D]), c, self.D, self.offset), dual.p

    def is_well_sampled(self, samples: int) -> bool:
        """Whether a log holds enough of the slow motions of plant and load to tell the two apart.

        With fewer, the plant takes up slow noise, and controllers come out worse than from a free noise model.
        """
        rates = np.abs(1 - np.linalg.eigvals(self.A)).min(), special.expit(-self.noise[0])
        return bool(samples * np.mean(rates) > _FEWEST_SLOW_MOTIONS)

    def rescaled(self, outputs: Array, inputs: Array) -> LoadedPlant:
        """The same plant for outputs and inputs that are so many times as large."""
        noise = self.noise + np.concatenate([[0.0], 2 * np.log(inputs), 2 * np.log(outputs)])
        scale = outputs[:, None]
        return LoadedPlant(
            self.A, self.B / inputs, scale * self.C, scale * self.D / inputs, noise, 0 * self.offset
        )


def first_guess(system: System, order: int) -> LoadedPlant:
    """The leading `order` states of a fitted system's early impulse response, with loads of the noise's size."""
    (ny, nu), discount = system.D.shape, _DISCOUNT * max(spectral_radius(system.A), 1.0)
    sensor = np.sqrt(np.diag(system.S))[:, None]
    terms = markov_parameters(
        system.A / discount, system.B, system.C / sensor, system.D, 2 * _HANKEL_ROWS + 1
    )[1:]
    hankel = np.hstack([terms[j : j + _HANKEL_ROWS + 1].reshape(-1, nu) for j in range(_HANKEL_ROWS)])
    left, values, right = linalg.svd(hankel, full_matrices=False)
    seen, moved = left[:, :order] * np.sqrt(values[:order]), np.sqrt(values[:order, None]) * right[:order]
    a = discount * np.linalg.lstsq(seen[:-ny], seen[ny:])[0]
    loads = 0.3 * ny / nu / np.maximum((terms[:4].cumsum(axis=0) ** 2).sum(axis=(0, 1)), 1e-3)
    noise = np.concatenate([[special.logit(_FIRST_POLE)], np.log(loads), np.log(0.5 * sensor[:, 0] ** 2)])
    return LoadedPlant(a, moved[:, :nu], sensor * seen[:ny], system.D, noise, np.zeros(ny))


def fit_loaded(
    plant: LoadedPlant,
    segments: Sequence[Array],
    covariance: Array,
    direct: Array,
    iterations: int = 30,
    hopeless: float = np.inf,
) -> tuple[LoadedPlant, Refined] | None:
    """The plant of least loss near this one; None if it has no predictor or will clearly stay above `hopeless`."""
    if (filtered := plant.kalman()) is None:
        return None

    def linearise(at: _Trial) -> Linearised[_Trial]:
        information, gradient = normal_equations(at.evaluation, segments, direct)
        tangent = _tangent(at.plant, *at.filtered, direct)
        own = tangent.T @ information @ tangent
        # This keeps a variance that has all but vanished from taking a huge step.
        restraint = np.full(len(own), 1e-12 * own.diagonal().max())
        restraint[-len(plant.noise) - len(plant.C) : -len(plant.C)] += 0.5
        return Linearised(
            own,
            tangent.T @ gradient,
            lambda step: _tried(at.plant.moved(step, direct), segments, at.evaluation),
            restraint=restraint,
        )

    start = _Trial(plant, filtered, evaluate(filtered[0], segments, covariance))
    found = gauss_newton(
        start,
        lambda at: at.evaluation.loss,
        linearise,
        tolerance=0.05,
        iterations=iterations,
        hopeless=hopeless,
    )
    plant, filtered, best = found.point
    if best.loss > hopeless:
        return None
    information, tangent = normal_equations(best, segments, direct)[0], _tangent(plant, *filtered, direct)
    root = tangent @ inverse_root(tangent.T @ information @ tangent, 1e-12)
    (ny, nu), n = plant.D.shape, len(plant.A)
    saved = (n + nu) * (2 * ny + nu) - n * (ny + nu) - nu - ny
    words = f"state space with {counted(n, 'state')} and a load on each input"
    return plant, Refined(best, information, found.gain < 1, Restriction(words, saved, root))


class _Trial(NamedTuple):
    plant: LoadedPlant
    filtered: tuple[Predictor, Array]
    evaluation: Evaluation


def _tried(plant: LoadedPlant, segments: Sequence[Array], best: Evaluation) -> _Trial | None:
    filtered = plant.kalman() if special.expit(plant.noise[0]) < 1 - 1 / best.samples else None
    limit = max(slowest_pole(segments), spectral_radius(best.predictor.F))
    if filtered is None or spectral_radius(filtered[0].F) > limit:
        return None
    return _Trial(plant, filtered, evaluate(filtered[0], segments, best.covariance))


def _tangent(plant: LoadedPlant, predictor: Predictor, error: Array, direct: Array) -> Array:
    """The step [Θ, Φ] of the predictor that each parameter of the plant causes, a column for each."""
    ny, f, c = len(plant.C), predictor.F, predictor.C
    n, k = len(f), predictor.G[:, :ny]
    da, db, dc, dq, dr, dd, doffset = plant.derivatives(direct)
    count = len(da)
    # The Riccati equation's derivative is a Lyapunov equation in the predictor's F.
    closed = da - k @ dc
    source = closed @ error @ f.T
    source = source + source.mT + dq + k @ dr @ k.T
    dp = np.linalg.solve(np.eye(n * n) - np.kron(f, f), source.reshape(count, -1).T).T.reshape(count, n, n)
    dk = ((closed @ error + f @ dp) @ c.T + f @ error @ dc.mT - k @ dr) @ np.linalg.inv(
        c @ error @ c.T + plant.augmented()[4]
    )
    # Take out a change of state X, so that F changes by an output injection L C, and C by a mixing T C.
    eye, zeros = np.eye(n), np.zeros
    system = np.block(
        [
            [np.kron(eye, f.T) - np.kron(f, eye), np.kron(eye, c.T), zeros((n * n, ny * ny))],
            [-np.kron(c, eye), zeros((ny * n, n * ny)), np.kron(np.eye(ny), c.T)],
        ]
    )
    changes = np.hstack([(closed - dk @ c).reshape(count, -1), dc.reshape(count, -1)])
    solved = linalg.lstsq(system, changes.T, lapack_driver="gelsy")[0].T
    x, injection, mixing = np.split(solved, [n * n, n * n + n * ny], axis=1)
    dg = np.concatenate([dk, db - dk @ plant.D - k @ dd], axis=2) - x.reshape(count, n, n) @ predictor.G
    from_e = dg[:, :, :ny]
    theta = np.concatenate(
        [from_e, dg[:, :, ny:] + from_e @ plant.D, from_e + injection.reshape(count, n, ny)], axis=2
    )
    doffset = doffset + from_e @ plant.offset @ np.linalg.solve(eye - f.T, c.T)
    phi = np.concatenate([dd[:, :, direct], mixing.reshape(count, ny, ny), doffset[:, :, None]], axis=2)
    return np.hstack([theta.reshape(count, -1), phi.reshape(count, -1)]).T
