"""A state-space model in predictor form, and its errors on a scaled log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...models.system import System, from_predictor
from ...numerics.lagged import NOISE_FLOOR
from ...numerics.linear import inverse_root, whitener
from ...numerics.recursion import power_sequence, respond
from ..assembly import equilibrium

LONGEST_MEMORY = 4096
"""The most samples over which a predictor's response to its past is followed."""


@dataclass(frozen=True)
class Predictor:
    """x[t+1] = F x[t] + G [y[t], u[t]],  prediction C x[t] + D u[t] + offset.  F must be stable."""

    F: Array
    G: Array
    C: Array
    D: Array
    offset: Array

    def system(self, covariance: Array) -> System:
        """The same model in innovations form."""
        return from_predictor(self.F, self.G, self.C, self.D, covariance)

    def operating_point(self) -> Array:
        """The [y, u] near zero at which the prediction is y itself."""
        ny = len(self.C)
        gain = self.C @ np.linalg.solve(np.eye(len(self.F)) - self.F, self.G)
        return equilibrium(np.eye(ny) - gain[:, :ny], gain[:, ny:] + self.D, self.offset)

    def projected(self, left: Array, right: Array) -> Predictor:
        """The predictor in the states left x, where x is about right (left x)."""
        return replace(self, F=left @ self.F @ right, G=left @ self.G, C=self.C @ right)


@dataclass(frozen=True)
class Evaluation:
    """A predictor's errors, after the best initial state for each segment.

    `loss` is N log det of their covariance: minus twice the log likelihood, up to a constant.
    """

    predictor: Predictor
    errors: list[Array]
    covariance: Array
    samples: int
    loss: float


def slowest_pole(segments: Sequence[Array]) -> float:
    """The largest modulus of a predictor pole that forgets its initial state well within the log.

    A slower one lets the initial state stand for a trend or a sinusoid, which fits the log and no other.
    """
    return 1 - 8 / min(max(*map(len, segments), 160), LONGEST_MEMORY)


def inside_circle(a: Array, radius: float) -> Array:
    """`a` with each eigenvalue beyond `radius` mirrored or pulled inside it, and the others as they were."""
    if np.abs(np.linalg.eigvals(a)).max(initial=0.0) <= radius:
        return a
    t, basis = linalg.schur(a)
    i = 0
    while i < len(t):
        block = slice(i, i + (2 if i + 1 < len(t) and t[i + 1, i] else 1))
        modulus = np.abs(np.linalg.eigvals(t[block, block])).max()
        if modulus > radius:
            t[block, block] *= min(radius, 1 / modulus) / modulus
        i = block.stop
    return np.asarray(basis @ t @ basis.T)


def error_covariance(errors: Sequence[Array]) -> Array:
    """The errors' mean square, held above the noise floor so that it can be inverted."""
    squares = sum(e.T @ e for e in errors) / sum(map(len, errors))
    return np.asarray(squares + np.diag(NOISE_FLOOR**2 + 1e-12 * np.diag(squares)))


def evaluate(predictor: Predictor, segments: Sequence[Array], covariance: Array) -> Evaluation:
    """Run the predictor over the segments. `covariance` weights the outputs in fitting the initial states."""
    p, ny, n = predictor, len(predictor.C), len(predictor.F)
    free = power_sequence(p.C, p.F, min(max(map(len, segments)), LONGEST_MEMORY), negligible=1e-10)
    weight = whitener(covariance)
    weighted = (weight @ free).reshape(len(free) * ny, n)
    roots: dict[int, Array] = {}
    errors = []
    for z in segments:
        e = z[:, :ny] - respond(p.F, p.G, p.C, z)[0] - z[:, ny:] @ p.D.T - p.offset
        count = min(len(e), len(free))
        rows = weighted[: count * ny]
        if count not in roots:
            roots[count] = inverse_root(rows.T @ rows, 1e-14)
        e[:count] -= free[:count] @ (
            roots[count] @ (roots[count].T @ (rows.T @ (e[:count] @ weight.T).ravel()))
        )
        errors.append(e)
    samples, found = sum(map(len, errors)), error_covariance(errors)
    return Evaluation(p, errors, found, samples, samples * float(np.linalg.slogdet(found)[1]))
