"""Prediction-error refinement of a state-space predictor, and the uncertainty that it leaves.

A small change of the model changes the prediction by

    C (qI - F)^-1 Θ [e, u, C x]  +  Φ [u, C x, 1],

and these directions reach every nearby model of the same order. Each is a filtered signal, so the
Gauss-Newton equations follow from the signals' lag products, and no Jacobian is ever formed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.records import Array
from ...models.system import System, from_predictor, predictor_form
from ...models.uncertainty import GaussianUncertainty
from ...numerics.gauss_newton import Linearised, gauss_newton
from ...numerics.lagged import NOISE_FLOOR, lag_products
from ...numerics.linear import inverse_root, padded, stationary_covariance, whitener
from ...numerics.recursion import power_sequence
from .predictor import LONGEST_MEMORY, Evaluation, Predictor, evaluate, inside_circle, slowest_pole


@dataclass(frozen=True)
class Restriction:
    """A structure with `saved` parameters fewer than a free model; root root' is the covariance of [Θ, Φ]."""

    description: str
    saved: int
    root: Array


@dataclass(frozen=True)
class Refined:
    """The best predictor found, the information matrix of [Θ, Φ] there, and whether the search settled.

    Where the model was not free to move in every direction, `restriction` says how it could.
    """

    evaluation: Evaluation
    information: Array
    converged: bool
    restriction: Restriction | None = None


def refine(
    start: Evaluation, segments: Sequence[Array], direct: Array, iterations: int = 40, tolerance: float = 0.02
) -> Refined:
    """Lower the loss by Gauss-Newton steps, until they gain less than `tolerance`."""
    radius = slowest_pole(segments)

    def linearise(at: Evaluation) -> Linearised[Evaluation]:
        return Linearised(
            *normal_equations(at, segments, direct),
            lambda step: evaluate(moved(at.predictor, step, direct, radius), segments, at.covariance),
        )

    found = gauss_newton(start, lambda at: at.loss, linearise, tolerance=tolerance, iterations=iterations)
    return Refined(found.point, (found.linearised or linearise(found.point)).information, found.converged)


def normal_equations(at: Evaluation, segments: Sequence[Array], direct: Array) -> tuple[Array, Array]:
    """J'J and J'e for the whitened errors, with each segment's initial state projected out."""
    p = at.predictor
    (ny, nu), n = p.D.shape, len(p.F)
    white = whitener(at.covariance)
    weight, filtered = white.T @ white, 2 * ny + nu
    instant = np.concatenate([ny + np.flatnonzero(direct), np.arange(ny + nu, filtered + 1)])
    powers = power_sequence(np.eye(n), p.F, min(max(map(len, segments)) + 1, LONGEST_MEMORY), negligible=1e-9)
    gramian = stationary_covariance(p.F.T, p.C.T @ weight @ p.C)
    assert gramian is not None
    responses = weight @ p.C @ powers
    products = np.zeros((len(powers) + 1, filtered + 1, filtered + 1))
    edges = np.zeros((n * filtered + ny * len(instant),) * 2)
    for z, e in zip(segments, at.errors, strict=True):
        u = z[:, ny:]
        s = np.column_stack([e, u, z[:, :ny] - e - u @ p.D.T - p.offset, np.ones(len(z))])
        reach = min(len(powers), len(s) - 1)
        products[: reach + 1] += lag_products(s, reach)
        edges += _edge_terms(s[:, :filtered], s[:, instant], powers, responses, gramian)
    # Exact data have no errors from which to learn the gain; the noise floor stands in for them.
    products[0, :ny, :ny] += at.samples * NOISE_FLOOR**2 * np.eye(ny)
    halved = products[:-1, :filtered, :filtered].copy()
    halved[0] /= 2
    one_sided = np.tensordot(gramian, np.tensordot(powers, halved, axes=(0, 0)), axes=1)
    states = one_sided.transpose(0, 2, 1, 3).reshape(n * filtered, n * filtered)
    crossed = np.tensordot(
        responses, products[1:, :, :filtered], axes=(0, 0)
    )  # output, state, later, earlier
    mixed = crossed[:, :, instant].transpose(1, 3, 0, 2).reshape(n * filtered, ny * len(instant))
    outputs = np.kron(weight, products[0][np.ix_(instant, instant)])
    gradient = (
        np.einsum("oioj->ij", crossed[:, :, :ny]).ravel(),
        (weight @ products[0, :ny][:, instant]).ravel(),
    )
    return np.block([[states + states.T, mixed], [mixed.T, outputs]]) - edges, np.concatenate(gradient)


def _edge_terms(filtered: Array, instant: Array, powers: Array, responses: Array, gramian: Array) -> Array:
    """What lag products count too much: the response after the segment ends, and what its start absorbs."""
    count, n = len(filtered), len(gramian)
    reach = min(count, len(powers) - 1)
    final = np.tensordot(powers[:reach], filtered[::-1][:reach], axes=(0, 0)).reshape(n, -1)
    across = powers[count] if count < len(powers) else np.zeros((n, n))
    early = np.tensordot(gramian, np.tensordot(powers[1 : reach + 1], filtered[:reach], axes=(0, 0)), axes=1)
    with_start = np.hstack(
        [
            early.transpose(1, 0, 2).reshape(n, -1) - across.T @ gramian @ final,
            np.tensordot(responses[:reach], instant[:reach], axes=(0, 0)).transpose(1, 0, 2).reshape(n, -1),
        ]
    )
    absorbed = inverse_root(gramian - across.T @ gramian @ across, 1e-10).T @ with_start
    terms: Array = absorbed.T @ absorbed
    terms[: final.shape[1], : final.shape[1]] += final.T @ gramian @ final
    return terms


def _changes(step: Array, d: Array, direct: Array) -> tuple[Array, Array, Array, Array, Array]:
    """A step as the output injection into F, and the changes of G, of the outputs' mixing, of D and of the offset."""
    (ny, nu), acting = d.shape, int(direct.sum())
    theta, phi = np.split(step, [len(step) - ny * (acting + ny + 1)])
    from_e, from_u, from_output = np.split(theta.reshape(-1, 2 * ny + nu), [ny, ny + nu], axis=1)
    phi, change_d = phi.reshape(ny, -1), np.zeros((ny, nu))
    change_d[:, direct] = phi[:, :acting]
    return (
        from_output - from_e,
        np.hstack([from_e, from_u - from_e @ d]),
        phi[:, acting:-1],
        change_d,
        phi[:, -1],
    )


def moved(p: Predictor, step: Array, direct: Array, radius: float) -> Predictor:
    """The predictor after a step [Θ, Φ], with its poles kept within `radius`."""
    injection, g, mixing, d, offset = _changes(step, p.D, direct)
    # e holds the offset, so feeding e to the state also feeds it a constant.
    carried = p.C @ np.linalg.solve(np.eye(len(p.F)) - p.F, g[:, : len(p.C)] @ p.offset)
    return Predictor(
        inside_circle(p.F + injection @ p.C, radius),
        p.G + g,
        p.C + mixing @ p.C,
        p.D + d,
        p.offset + offset - carried,
    )


class PredictorUncertainty(GaussianUncertainty):
    """Normal steps [Θ, Φ] from the scaled `system`, applied to first order in the prediction.

    The likelihood is quadratic in the prediction and far from quadratic in the matrices. A draw therefore
    adds the filtered change as n further states, and predicts the log as well as a plausible plant should.
    """

    system: System
    direct: Array
    constraints: int = 0

    @property
    def parameter_count(self) -> float:
        (ny, nu), n = self.system.D.shape, len(self.system.A)
        return float(n * (2 * ny + nu) + ny * self.direct.sum() - self.constraints)

    def realise(self, parameters: Array, covariance: Array) -> System:
        (f, g), c = predictor_form(self.system), self.system.C
        injection, change, mixing, d, _ = _changes(parameters, self.system.D, self.direct)
        doubled = padded(f, len(f), len(f))
        doubled[len(f) :, : len(f)], doubled[len(f) :, len(f) :] = injection @ c, f
        return from_predictor(
            doubled, np.vstack([g, change]), np.hstack([c + mixing @ c, c]), self.system.D + d, covariance
        )
