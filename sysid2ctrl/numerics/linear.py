"""Properties of a discrete state-space system given by its matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..common.records import Array
from .recursion import power_sequence

_BLOCK_ROWS, _FEW_STATES = 16, 24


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


def frobenius(a: Array) -> Array:
    """Frobenius's norm of each matrix in a stack, real or complex."""
    flat = a.reshape(*a.shape[:-2], a.shape[-2] * a.shape[-1])
    return np.asarray(np.sqrt(np.vecdot(flat, flat).real))


def square_root(covariance: Array) -> Array:
    """L with L L' = covariance, for a matrix that may be singular and badly scaled."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(symmetric(covariance / np.outer(safe, safe)))
    return np.asarray(scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


def inverse_root(information: Array, tolerance: float = 1e-12) -> Array:
    """L with L L' the pseudo-inverse of a positive semidefinite matrix, after scaling its diagonal to 1.

    Directions whose scaled eigenvalue is below `tolerance` times the largest are left out.
    """
    diagonal = np.diag(information)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    kept = values > tolerance * values.max(initial=0.0)
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


def triangular_inverse(r: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return np.asarray(lapack.dtrtri(r)[0]) if len(r) else r


def whitener(covariance: Array) -> Array:
    """W with W covariance W' = I, also where exact data leave the covariance singular."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-14))).T / scale)


def spectral_radius(a: Array) -> float:
    """The largest modulus of an eigenvalue; infinite where `a` is not finite."""
    if not np.isfinite(a).all():
        return np.inf
    if not len(a):
        return 0.0
    real, imaginary, _, _, failed = lapack.dgeev(a, compute_vl=False, compute_vr=False, lwork=64 * len(a))
    return np.inf if failed else float(np.hypot(real, imaginary).max())


def is_stable(a: Array, radius: float = 1.0) -> bool:
    """Whether every eigenvalue's modulus is below `radius`."""
    # LAPACK finds the poles of a long shift register by permutation alone.
    if len(a) <= 16 or (len(a) > 100 and np.count_nonzero(a) < 2 * len(a)):
        return spectral_radius(a) < radius
    return bool(are_stable(a[None], radius)[0])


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
            b, bs, a = np.concatenate([b, a @ b], axis=2), np.concatenate([bs, a @ bs], axis=2), a @ a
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
        b, a = np.concatenate([b, a @ b], axis=2), a @ a
    while c.shape[1] // ny << half < count - 1:
        c, a = np.concatenate([c, c @ a], axis=1), a @ a
    terms = (c @ b).reshape(systems, -1, ny, 1 << half, nu).swapaxes(2, 3).reshape(systems, -1, ny, nu)
    return np.concatenate([d[:, None], terms[:, : count - 1]], axis=1)


def frequency_response(a: Array, b: Array, c: Array, d: Array, angles: Array) -> Array:
    """c (zI - a)^-1 b + d at z = exp(i angle), as a (frequencies, outputs, inputs) array.

    `angles` are in radians per sample. Stacks of matrices give a stack of responses.
    """
    return SchurForm(a, b, c, d).response(angles)


class SchurForm:
    """A system, or a stack of them, with a triangular state matrix: each frequency is then a back substitution."""

    def __init__(self, a: Array, b: Array, c: Array, d: Array) -> None:
        # The work grows with the number of inputs, so a system with fewer outputs is transposed.
        self._d, self._transposed = d, c.shape[-2] < b.shape[-1]
        if self._transposed:
            a, b, c = a.mT, c.mT, b.mT
        a, b, c = (each if each.ndim == 3 else each[None] for each in (a, b, c))
        self._triangle, basis, scale = _complex_schur(a)
        self._b, self._c = basis.conj().mT @ (b / scale[:, :, None]), (c * scale[:, None]) @ basis

    @property
    def poles(self) -> Array:
        """The eigenvalues of the state matrix."""
        return np.diagonal(self._triangle, axis1=1, axis2=2).reshape(*self._d.shape[:-2], -1)

    def response(self, angles: Array) -> Array:
        """As `frequency_response`."""
        t, (count, n, m), z = self._triangle, self._b.shape, np.exp(1j * np.asarray(angles, float))
        x = np.repeat(self._b, len(z), axis=2)
        by_input = x.reshape(count, n, m, len(z))
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = 1 / (z - np.diagonal(t, axis1=1, axis2=2)[:, :, None, None])
            for end in range(n, 0, -_BLOCK_ROWS):
                first = max(end - _BLOCK_ROWS, 0)
                if end < n:
                    x[:, first:end] += t[:, first:end, end:] @ x[:, end:]
                by_input[:, end - 1] *= gains[:, end - 1]
                for i in range(end - 2, first - 1, -1):
                    x[:, i : i + 1] += t[:, i : i + 1, i + 1 : end] @ x[:, i + 1 : end]
                    by_input[:, i] *= gains[:, i]
            found = (self._c @ x).reshape(count, self._c.shape[1], m, len(z))
        found = found.transpose((0, 3, 2, 1) if self._transposed else (0, 3, 1, 2))
        return np.asarray(
            np.add(found if self._d.ndim == 3 else found[0], self._d[..., None, :, :], order="C")
        )


def _complex_schur(a: Array) -> tuple[Array, Array, Array]:
    """(T, U, s) for each matrix of a stack, with a = diag(s) U T U* diag(s)^-1 and T upper triangular."""
    if not np.isfinite(a).all():
        raise ValueError("The state matrix has entries that are not finite.")
    n, t, u, scale = a.shape[1], np.empty(a.shape), np.empty(a.shape), np.empty(a.shape[:2])
    for k in range(len(a) if n else 0):
        balanced, _, _, scale[k], _ = lapack.dgebal(a[k], scale=True, permute=False)
        t[k], _, _, _, u[k], _, failed = lapack.dgees(lambda *_: None, balanced, lwork=64 * n)
        if failed:
            raise np.linalg.LinAlgError("The Schur form was not found.")
    # LAPACK leaves each complex pair as a block [[p, q], [r, p]] with q r < 0. Its eigenvector is [√|q|, i √|r|].
    which, i = np.nonzero(np.diagonal(t, -1, axis1=1, axis2=2))
    if not len(i):
        return t + 0j, u + 0j, scale
    q, r = np.abs(t[which, i, i + 1]), np.abs(t[which, i + 1, i])
    turn = np.zeros(a.shape, complex)
    turn.reshape(len(a), -1)[:, :: n + 1] = 1.0
    turn[which, i, i] = turn[which, i + 1, i + 1] = np.sqrt(q / (q + r))
    turn[which, i, i + 1] = turn[which, i + 1, i] = 1j * np.sqrt(r / (q + r))
    return turn.conj() @ t @ turn, u @ turn, scale
