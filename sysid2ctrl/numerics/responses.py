"""The frequency response of a discrete state-space system, or of a stack of them."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.linalg import lapack

from ..common.records import Array
from .delay import shift_registers

_BLOCK_ROWS = 16


def frequency_response(a: Array, b: Array, c: Array, d: Array, angles: Array) -> Array:
    """c (zI - a)^-1 b + d at z = exp(i angle), as a (frequencies, outputs, inputs) array.

    `angles` are in radians per sample. Stacks of matrices give a stack of responses.
    """
    return factored(a, b, c, d).response(angles)


def factored(a: Array, b: Array, c: Array, d: Array) -> SchurForm | WithDeadTimes:
    """The system in a form whose `response` is quick on one grid after another."""
    alone = a.size == a.shape[-1] ** 2
    if alone and (registers := shift_registers(*(each.reshape(each.shape[-2:]) for each in (a, b, c)))):
        return WithDeadTimes(a, b, c, d, registers)
    return SchurForm(a, b, c, d)


class WithDeadTimes:
    """A system whose long shift registers are cut down to one step, with the rest of each delay closed round it.

    A register from the state x gets a further input w = (z^(1 - length) - 1) x. At z = 1 that is zero, so the
    short system has no integrator that the whole lacks.
    """

    def __init__(self, a: Array, b: Array, c: Array, d: Array, registers: list[Array]) -> None:
        self._a, self._d = a, d
        self._lengths = np.array([len(states) - 1 for states in registers])
        a, b, c = (each.reshape(each.shape[-2:]) for each in (a, b, c))
        kept = np.setdiff1d(np.arange(len(a)), np.concatenate([states[1:-1] for states in registers]))
        firsts, lasts = (
            np.eye(len(kept))[np.searchsorted(kept, [s[end] for s in registers])] for end in (0, -1)
        )
        b, c = np.hstack([b[kept], lasts.T]), np.vstack([c[:, kept], firsts])
        self._short = SchurForm(
            a[np.ix_(kept, kept)] + lasts.T @ firsts, b, c, np.zeros((len(c), b.shape[1]))
        )

    @property
    def poles(self) -> Array:
        return np.linalg.eigvals(self._a).astype(complex)

    def response(self, angles: Array) -> Array:
        (p, m), short = self._d.shape[-2:], self._short.response(angles)
        delayed = short[:, p:] * np.expm1(-1j * np.outer(angles, self._lengths - 1))[:, :, None]
        with np.errstate(invalid="ignore"):
            added = np.linalg.solve(np.eye(len(self._lengths)) - delayed[:, :, m:], delayed[:, :, :m])
            return np.asarray(short[:, :p, :m] + short[:, :p, m:] @ added + self._d[..., None, :, :])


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
        # The smallest matrices are multiplied entry by entry, which is quickest with the frequencies side by side.
        order: Literal["K", "C"] = "K" if max(found.shape[2:]) <= 2 else "C"
        return np.asarray(
            np.add(found if self._d.ndim == 3 else found[0], self._d[..., None, :, :], order=order)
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
