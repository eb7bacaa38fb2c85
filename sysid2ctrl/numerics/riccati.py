"""The discrete algebraic Riccati equation, and the modes that can leave it without a solution."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..common.records import Array
from .linear import is_stable, symmetric

ON_CIRCLE = 1e-7
"""A mode this near to the unit circle counts as on it."""

# Relative residuals. The second is for companion forms with clustered poles, where round-off allows no better;
# the cost's error is of second order in it.
_ACCURATE, _ACCEPTABLE = 1e-9, 1e-5


@dataclass(frozen=True)
class Optimum:
    """The cost to go x' p x, the law u = gain x, and the cost's curvature in u, r + b' p b."""

    p: Array
    gain: Array
    curvature: Array


def solve_riccati(a: Array, b: Array, q: Array, r: Array, cross: Array | None = None) -> Optimum | None:
    """The law u = gain x that minimises the sum of x'qx + 2 x'cross u + u'ru for x[t+1] = a x + b u.

    p = a'pa + q - (a'pb + cross)(r + b'pb)^-1 (b'pa + cross'), with r positive definite. Doubling is tried
    first, for its speed, and then the Schur method, which also copes with unstable modes that cost nothing.
    None means that neither gave a solution with a small residual and a stable a + b gain.
    """
    cross = np.zeros(b.shape) if cross is None else cross
    if len(a) == 0:
        return Optimum(p=q, gain=b.T, curvature=r)
    best, least = None, _ACCEPTABLE
    for method in (_by_doubling, _by_schur):
        with np.errstate(all="ignore"):
            try:
                p = method(a, b, symmetric(q), symmetric(r), cross)
                curvature = symmetric(r + b.T @ p @ b)
                gain = -_solve(curvature, b.T @ p @ a + cross.T)
            except (np.linalg.LinAlgError, ValueError):
                continue
            carried = a.T @ p @ a
            residual = carried + q - gain.T @ curvature @ gain - p
            error = np.abs(residual).max() / (max(np.abs(carried).max(), np.abs(q).max()) or 1.0)
        if error <= least and is_stable(a + b @ gain, 1 - 1e-10):
            best, least = Optimum(p=p, gain=gain, curvature=curvature), error
        if least <= _ACCURATE:
            break
    return best


def _by_doubling(a: Array, b: Array, q: Array, r: Array, cross: Array) -> Array:
    """Each step doubles the horizon of the Riccati recursion."""
    n, eye = len(a), np.eye(len(a))
    shift = _solve(r, np.concatenate([cross, b]).T)
    a, reach, p = a - b @ shift[:, :n], b @ shift[:, n:], q - cross @ shift[:, :n]
    for _ in range(50):
        inverse = _inverse(eye + reach.dot(p))
        ahead = inverse.dot(a)
        p, reach = p + a.T.dot(p).dot(ahead), reach + a.dot(inverse.dot(reach)).dot(a.T)
        a = a.dot(ahead)
        # What later steps would add to p is of the order of this square.
        if not 1e-20 < np.vdot(a, a) < 1e200:
            break
    return symmetric(p)


def _solve(a: Array, b: Array) -> Array:
    """`np.linalg.solve`, whose checks take longer than a small system does."""
    if not b.size:
        return b
    _, _, x, singular = lapack.dgesv(a, b)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return x  # type: ignore[no-any-return]


def _inverse(a: Array) -> Array:
    """`np.linalg.inv`, in half its time."""
    factors, pivots, singular = lapack.dgetrf(a.T)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return lapack.dgetri(factors, pivots, lwork=len(a) * (1 + len(a) // 128 * 32))[0].T  # type: ignore[no-any-return]


def _by_schur(a: Array, b: Array, q: Array, r: Array, cross: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        return np.asarray(linalg.solve_discrete_are(a, b, q, r, s=cross))


def unreachable_modes(a: Array, b: Array) -> Array:
    """The eigenvalues of `a`, on or outside the unit circle, at which [a - λI, b] loses rank.

    States and columns are scaled first, so units do not matter. Given a' and c', these are the modes that
    c cannot see.
    """
    if is_stable(a, 1 - ON_CIRCLE):
        return np.zeros(0)
    values = np.linalg.eigvals(a)
    suspects = values[(np.abs(values) >= 1 - ON_CIRCLE) & (values.imag >= 0)]
    if len(suspects) == 0:
        return suspects
    # A state's size is how far the inputs can drive it; one that they never drive keeps its own.
    tame, response, size = a / np.abs(values).max(), b, np.zeros(len(a))
    for _ in range(len(a)):
        size, response = np.maximum(size, np.abs(response).max(axis=1, initial=0.0)), tame @ response
    size = np.where(size > 1e-13 * size.max(), size, size.max() or 1.0)
    a, b = a * size / size[:, None], b / size[:, None]
    b = b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    lost = [linalg.svdvals(np.hstack([a - value * np.eye(len(a)), b]))[-1] < 1e-9 for value in suspects]
    return np.asarray(suspects[lost])
