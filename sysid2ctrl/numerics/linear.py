"""Properties of a discrete state-space system given by its matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..common.records import Array
from .delay import input_register, squared
from .recursion import power_sequence
from .responses import frequency_response as frequency_response

_FEW_STATES = 24


def symmetric(matrix: Array) -> Array:
    """The symmetric part, which removes the asymmetry left by round-off."""
    return np.asarray((matrix + matrix.mT) / 2)


def padded(matrix: Array, rows: int, columns: int = 0) -> Array:
    """With so many more rows and columns of zeros. This is `np.pad`, in a twentieth of its time."""
    found = np.zeros((len(matrix) + rows, matrix.shape[1] + columns))
    found[: len(matrix), : matrix.shape[1]] = matrix
    return found


def with_modes(a: Array, poles: Array) -> Array:
    """The state matrix `a` with a further, uncoupled state for each of `poles`."""
    found = padded(a, len(poles), len(poles))
    found.flat[len(a) * (len(found) + 1) :: len(found) + 1] = poles
    return found


def product(a: Array, b: Array) -> Array:
    """a @ b for stacks of complex matrices. numpy calls BLAS for each pair, which for the smallest is far slower."""
    if a.shape[-1] > 2:
        return np.asarray(a @ b)
    first = a[..., :1] * b[..., :1, :]
    return np.asarray(first + a[..., 1:] * b[..., 1:, :] if a.shape[-1] == 2 else first)


def inverse(a: Array) -> Array:
    """Of each matrix in a stack; by the adjugate for the smallest, as in `product`."""
    if a.shape[-1] != 2:
        return np.asarray(1 / a if a.shape[-1] == 1 else np.linalg.inv(a))
    determinant = a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    return np.asarray(a[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]] / determinant[..., None, None])


def frobenius(a: Array) -> Array:
    """Frobenius's norm of each matrix in a stack, real or complex."""
    flat = a.reshape(*a.shape[:-2], a.shape[-2] * a.shape[-1])
    return np.asarray(np.sqrt(np.vecdot(flat, flat).real))


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh`, whose checks take longer than a small matrix does."""
    values, vectors, failed = (
        lapack.dsyevd(matrix, lower=True) if len(matrix) else (matrix.ravel(), matrix, 0)
    )
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors


def square_root(covariance: Array) -> Array:
    """L with L L' = covariance, for a matrix that may be singular and badly scaled."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = _eigh(symmetric(covariance / np.outer(safe, safe)))
    return np.asarray(scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


def inverse_root(information: Array, tolerance: float = 1e-12) -> Array:
    """L with L L' the pseudo-inverse of a positive semidefinite matrix, after scaling its diagonal to 1.

    Directions whose scaled eigenvalue is below `tolerance` times the largest are left out.
    """
    diagonal = information.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    values, vectors = _eigh(information * (scale[:, None] * scale))
    kept = values > tolerance * values.max(initial=0.0)
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


def triangular_inverse(r: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return np.asarray(lapack.dtrtri(r)[0]) if len(r) else r


def whitener(covariance: Array) -> Array:
    """W with W covariance W' = I, also where exact data leave the covariance singular."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = _eigh(covariance / (scale[:, None] * scale))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-14))).T / scale)


def spectral_radius(a: Array) -> float:
    """The largest modulus of an eigenvalue; infinite where `a` is not finite."""
    if not np.isfinite(a).all():
        return np.inf
    if not len(a):
        return 0.0
    if (register := input_register(a, a[:, :0], a[:0])) is not None:
        return spectral_radius(np.delete(np.delete(a, register, axis=0), register, axis=1))
    real, imaginary, _, _, failed = lapack.dgeev(a, compute_vl=False, compute_vr=False, lwork=64 * len(a))
    return np.inf if failed else float(np.hypot(real, imaginary).max())


def is_stable(a: Array, radius: float = 1.0) -> bool:
    """Whether every eigenvalue's modulus is below `radius`."""
    # The poles of a long shift register take no arithmetic.
    if len(a) <= 8 or (len(a) > 100 and np.count_nonzero(a) < 2 * len(a)):
        return spectral_radius(a) < radius
    power = a / radius  # as in `are_stable`, without its bookkeeping
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(24):
            if not 0.25 <= (size := np.vdot(power := power.dot(power), power)) < 1e10:
                break
    return bool(size < 0.25) or spectral_radius(a) < radius


def are_stable(a: Array, radius: float = 1.0) -> Array:
    """`is_stable` for each matrix of a stack.

    A power whose norm is below 1 proves it, and squaring costs a tenth of the eigenvalues. Those decide where the
    powers grow, as squaring then loses accuracy.
    """
    stable, left, power = np.zeros(len(a), dtype=bool), np.arange(len(a)), a / radius
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(12):
            power = power @ power
            power = power @ power
            stable[left] = (sizes := frobenius(power)) < 0.5
            if not (undecided := (sizes >= 0.5) & (sizes < 1e5)).all():
                left, power = left[undecided], power[undecided]
            if not len(left):
                break
    for k in np.flatnonzero(~stable):
        stable[k] = spectral_radius(a[k]) < radius
    return stable


def stationary_covariance(a: Array, q: Array) -> Array | None:
    """X = a X a' + q, or None where `a` is not stable."""
    x = _doubled(a[None], q[None], 1e-12)[0][0]
    return None if np.isnan(x).any() else symmetric(x)


def output_covariances(a: Array, b: Array, c: Array, s: Array) -> Array:
    """The stationary covariance of c x, where x[t+1] = a x[t] + b e[t] and cov(e) = s; NaN where `a` is not stable.

    The matrices may be stacks. While b, a b, a² b, ... have few columns in all, and again once the powers of `a`
    are small, products with these thin matrices take the place of doubling the states' covariance.
    """
    shape, n = (*c.shape[:-1], c.shape[-2]), a.shape[-1]
    a, b, c, s = (each if each.ndim == 3 else each[None] for each in (a, b, c, s))
    is_large, bs = n > _FEW_STATES, b @ s
    with np.errstate(over="ignore", invalid="ignore"):
        while is_large and 2 * b.shape[2] <= n:
            b, bs, a = np.concatenate([b, a @ b], axis=2), np.concatenate([bs, a @ bs], axis=2), squared(a)
        x, a = _doubled(a, bs @ b.mT, 0.5 if is_large else 1e-12)
        found, least = c @ x @ c.mT, 1e-7 * frobenius(c)
        while (frobenius(c := c @ a) > least).any():
            found += c @ x @ c.mT
    return symmetric(found.reshape(shape))


def _doubled(a: Array, x: Array, small: float) -> tuple[Array, Array]:
    """x + a x a' + ... as far as the first power of `a` whose norm is `small`, and that power; NaN if there is none.

    The number of terms is doubled at each step, which does not depend on how the states are scaled.
    """
    sums, powers, left = np.full(a.shape, np.nan), np.zeros(a.shape), np.arange(len(a))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(40):
            sizes = frobenius(a)
            if not (going := (sizes >= small) & (sizes < 1e100)).all():
                done = sizes < small
                sums[left[done]], powers[left[done]] = x[done], a[done]
                if not going.any():
                    break
                left, a, x = left[going], a[going], x[going]
            x, a = x + a @ x @ np.ascontiguousarray(a.mT), a @ a
    return sums, powers


def markov_parameters(a: Array, b: Array, c: Array, d: Array, count: int) -> Array:
    """The impulse response d, c b, c a b, ... as a (count, outputs, inputs) array."""
    return np.concatenate([d[None], power_sequence(c, a, max(count - 1, 1)) @ b])[:count]


def impulse_responses(a: Array, b: Array, c: Array, d: Array, count: int) -> Array:
    """`markov_parameters` of each system of a stack.

    Term i m + j is (c a^(i m)) (a^j b), so about √count of each factor give all terms in one product.
    """
    (systems, ny, nu), half = d.shape, (max(count - 2, 0).bit_length() + 1) // 2
    for _ in range(half):
        b, a = np.concatenate([b, a @ b], axis=2), squared(a)
    while c.shape[1] // ny << half < count - 1:
        c, a = np.concatenate([c, c @ a], axis=1), squared(a)
    terms = (c @ b).reshape(systems, -1, ny, 1 << half, nu).swapaxes(2, 3).reshape(systems, -1, ny, nu)
    return np.concatenate([d[:, None], terms[:, : count - 1]], axis=1)
