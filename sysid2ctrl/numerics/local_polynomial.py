"""A frequency response from discrete Fourier transforms, by local models in bands of adaptive width.

    Y(k) = G(x) U(k) + T(x) + V(k)

Over a band of lines k, with frequency x scaled to [-1, 1], the response G and each record's transient T (its
leakage) are quadratics: the local polynomial method of Schoukens, Vandersteen, Barbé and Pintelon (2009). Where
the band holds a resonance or an integrator, a local pole joins them, as in the local rational method. They are
fitted with instruments, which are the inputs themselves in open loop, and signals from outside a closed loop.

A band is halved while that fits significantly better. It then reports G at the Gauss nodes of its input power.
There the estimates are uncorrelated, and the first term that the local model lacks has no effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ..common.records import Array

_TERMS = 3
_SPARE_LINES = 7
_FINER, _DRIVEN = 0.01, 1e-3
# A wider band is halved in any case. That gives a plot its points, and keeps the noise level within a band.
_WIDEST_RATIO = 1.6
# Neither a band as narrow as this is halved, nor one whose signal has so many times the power of its misfit.
_NARROWEST_RATIO, _EXACT = 1.004, 1e7
_MOST_LINES_FOR_A_POLE = 200
# Instruments are weak, and leave a bias, where they give the inputs with a relative variance above this.
_WEAK = 0.1
# An input's spectrum may be as smooth as leakage, as that of one step is. Where telling the two apart multiplies the
# variance by more than this, it multiplies the local model's bias too.
_SMOOTH = 25.0
_ROUND_OFF = 1e-11


class Lines(NamedTuple):
    """Fourier transforms with unit scaling, in rows: `record` says which unbroken stretch each comes from."""

    angle: Array
    record: Array
    y: Array
    u: Array
    instruments: Array | None

    def rows(self, index: Array | slice) -> Lines:
        """Some of the lines."""
        r = None if self.instruments is None else self.instruments[index]
        return Lines(self.angle[index], self.record[index], self.y[index], self.u[index], r)


class Points(NamedTuple):
    """G at each angle, the root mean square of its complex error, and that error's degrees of freedom."""

    angle: Array
    value: Array
    error: Array
    freedom: Array
    coherence: Array


def transformed(records: list[tuple[Array, Array, Array | None]]) -> Lines:
    """The lines of each (y, u, instruments), in rising order, without those at zero and at Nyquist."""
    parts = []
    for index, signals in enumerate(records):
        count = len(signals[0])
        k = np.arange(1, (count + 1) // 2)
        spectra = [np.fft.rfft(s, axis=0, norm="ortho")[k] for s in signals if s is not None]
        parts.append([2 * np.pi * k / count, np.full(len(k), index), *spectra])
    angle, record, y, u, *r = map(np.concatenate, zip(*parts, strict=True))
    return Lines(angle, record, y, u, r[0] if r else None).rows(np.argsort(angle, kind="stable"))


def local_response(lines: Lines) -> Points | None:
    """The response wherever the inputs drive an output out of its noise; None if they do so nowhere."""
    bands = _bands(lines) if _spare(lines) >= _SPARE_LINES else []
    found = [band.points() for band in bands if band.is_driven()]
    found = [points for points in found if len(points.angle)]
    return Points(*map(np.concatenate, zip(*found, strict=True))) if found else None


def _spare(lines: Lines, part: slice = slice(None)) -> int:
    """The lines that are left to measure the noise with."""
    width = (lines.u if lines.instruments is None else lines.instruments).shape[1]
    return int(np.maximum(np.bincount(lines.record[part]) - _TERMS, 0).sum() - _TERMS * width)


def _halves(lines: Lines) -> tuple[Lines, Lines] | None:
    """The band cut at its geometric centre, or as near to that as leaves both parts enough lines."""
    count = len(lines.angle)
    cut = max(int(np.searchsorted(lines.angle, np.sqrt(lines.angle[0] * lines.angle[-1]))), 1)
    while _spare(lines, slice(cut)) < _SPARE_LINES and cut < count:
        cut += 1 + cut // 16
    upper = lines.rows(slice(cut, None))
    return (lines.rows(slice(cut)), upper) if cut < count and _spare(upper) >= _SPARE_LINES else None


def _bands(lines: Lines, whole: _Band | None = None) -> list[_Band]:
    halves = _halves(lines)
    if halves is None:
        level = _prewhitened(lines)
        return [_with_pole(whole if whole and level is lines else _fit(level))]
    if whole is None and lines.angle[-1] > _WIDEST_RATIO * lines.angle[0] and all(map(_has_lines, halves)):
        return [band for half in halves for band in _bands(half)]
    whole = whole or _fit(lines)
    if lines.angle[-1] < _NARROWEST_RATIO * lines.angle[0] or whole.signal.min() > _EXACT * whole.freedom:
        return [_with_pole(whole)]
    if _improves(whole, parts := [_fit(half) for half in halves]):
        finer = [band for half, part in zip(halves, parts, strict=True) for band in _bands(half, part)]
        if all(map(_has_lines, halves)) or not (whole := _with_pole(whole)).pole or _improves(whole, finer):
            return finer
    return [_with_pole(whole)]


def _prewhitened(lines: Lines) -> Lines:
    """The lines of the differenced signals, where a drift or a step makes the lowest few outweigh the rest."""
    power, slope = np.abs(lines.y) ** 2, lines.angle[:, None] / lines.angle[-1]
    uneven = [
        np.log(p.mean(axis=0) + 1e-300).sum()
        for p in (power, power * slope**2 / np.exp(np.log(slope**2).mean()))
    ]
    if lines.angle[-1] < 2 * lines.angle[0] or uneven[0] <= uneven[1]:
        return lines
    r = None if lines.instruments is None else slope * lines.instruments
    return lines._replace(y=slope * lines.y, u=slope * lines.u, instruments=r)


def _has_lines(lines: Lines) -> bool:
    """Whether a multisine, if that is what it is, has enough of its lines here to fix every local model."""
    power = np.abs(lines.u if lines.instruments is None else lines.instruments) ** 2
    return bool(((power > 1e-3 * power.max(axis=0)).sum(axis=0) >= _TERMS).all())


def _with_pole(band: _Band) -> _Band:
    """The band with a local pole, if that fits significantly better.

    The pole comes from (1 - d x) Y = N(x) U + T(x), with instruments of one more degree against the noise in x Y.
    """
    lines = band.lines
    spare = band.freedom - lines.u.shape[1] - np.count_nonzero(np.bincount(lines.record)) - 1
    if band.pole or spare < 3 or band.freedom > _MOST_LINES_FOR_A_POLE:
        return band
    x = _scaled(lines.angle, lines)[:, None]
    quadratic, y = x ** np.arange(_TERMS), lines.y / np.sqrt(band.noise)
    r = lines.u if lines.instruments is None else lines.instruments
    known = _without_transients(np.hstack([y, x * y, _products(quadratic, lines.u)]), quadratic, lines.record)
    richer = np.hstack([_products(x ** np.arange(_TERMS + 1), r), x**_TERMS])
    seen = _span(_without_transients(richer, quadratic, lines.record)).conj().T @ known
    both, response = seen[:, : 2 * y.shape[1]], _span(seen[:, 2 * y.shape[1] :])
    both = both - response @ (response.conj().T @ both)
    level, slope = both[:, : y.shape[1]], both[:, y.shape[1] :]
    if not abs(product := np.vdot(slope, level)) > 0:
        return band
    rational = _fit(lines, complex(product / np.vdot(slope, slope)))
    return rational if _improves(band, [rational]) else band


def _improves(coarse: _Band, finer: list[_Band]) -> bool:
    """The score test: whether the finer models' instruments explain the coarse one's residual in any output."""
    if coarse.lines.instruments is None:
        gained = coarse.noise * coarse.freedom - sum(band.noise * band.freedom for band in finer)
    else:
        ends = np.cumsum([len(band.residual) for band in finer])[:-1]
        parts = zip(finer, np.split(coarse.residual, ends), strict=True)
        gained = sum(band.explained(residual) for band, residual in parts)
    freedom = sum(band.freedom for band in finer)
    noise = sum(band.noise * band.freedom for band in finer) / freedom
    extra = max(coarse.freedom - freedom, 1)
    chance = special.fdtrc(2 * extra, 2 * freedom, np.maximum(gained, 0) / extra / noise)
    return bool(chance.min() * len(chance) < _FINER)


@dataclass(frozen=True)
class _Band:
    """A local fit, whose coefficients are `solver span* y` and have the covariance `root root*` times `noise`.

    `span` is an orthonormal basis of the instruments, `signal` each output's sum of squares in it over its
    variance outside, and `stray` each input's variance outside.
    """

    lines: Lines
    pole: complex | None
    span: Array
    coefficients: Array
    root: Array
    solver: Array
    residual: Array
    noise: Array
    freedom: int
    signal: Array
    stray: Array

    def explained(self, values: Array) -> Array:
        """The sum of squares of each column that this band's transients and instruments account for."""
        rest = _without_transients(values, self._basis(self.lines.angle), self.lines.record)
        return np.asarray(_squares(values) - _squares(rest) + _squares(self.span.conj().T @ rest))

    def is_driven(self) -> bool:
        """Whether some output follows the instruments by more than chance would have it."""
        count = max(self.span.shape[1], 1)
        return bool(special.fdtrc(2 * count, 2 * self.freedom, self.signal / count).min() < _DRIVEN)

    def _basis(self, angle: Array) -> Array:
        return _basis(_scaled(angle, self.lines), self.pole)

    def points(self) -> Points:
        """The response at the band's Gauss nodes."""
        lines, nu = self.lines, self.lines.u.shape[1]
        basis, x = self._basis(lines.angle), _scaled(lines.angle, lines)
        power = np.abs(lines.u if lines.instruments is None else lines.instruments) ** 2
        weight = (power / (power.sum(axis=0) + 1e-300)).sum(axis=1) * np.abs(basis[:, 0]) ** 2
        orthogonal = np.linalg.qr(np.sqrt(weight)[:, None] * x[:, None] ** np.arange(basis.shape[1]))[0]
        angle = np.linalg.eigvalsh(orthogonal.T @ (lines.angle[:, None] * orthogonal))
        at = self._basis(angle)
        value = np.einsum("pb,bji->pij", at, self.coefficients.reshape(len(at), nu, -1))
        # Each line's part in each point. Where the noise is not level, the lines that count most say how large it is.
        parts = (
            np.abs((at @ self.solver.reshape(len(at), -1)).reshape(len(at), nu, -1) @ self.span.conj().T) ** 2
        )
        spread = _variances(at, self.root)
        leverage = _squares(self.span.T) + _leverage(basis, lines.record)
        local = parts @ (np.abs(self.residual) ** 2 / np.maximum(1 - leverage, 0.05)[:, None])
        variance = np.maximum(self.noise[:, None] * spread[:, None], local.transpose(0, 2, 1))
        excitation = lines.u.T @ lines.u.conj() / len(lines.u)
        driven = np.einsum("pij,jk,pik->pi", value, excitation, value.conj()).real
        found = Points(
            angle, value, np.sqrt(variance), np.full(len(at), self.freedom), driven / (driven + self.noise)
        )
        # A point is left out if it says less than the output's size alone would.
        kept = (variance * np.diag(excitation).real < _squares(lines.y)[:, None] * 10 / len(x)).any(
            axis=(1, 2)
        )
        without_leakage = _variances(at, _root(_products(basis, lines.u)))
        kept &= (spread < _SMOOTH * without_leakage).any(axis=1)
        kept &= (spread * self.stray).max(axis=1) < _WEAK
        return Points(*(each[kept] for each in found))


def _fit(lines: Lines, pole: complex | None = None) -> _Band:
    """Two-stage least squares."""
    basis, (ny, nu) = _basis(_scaled(lines.angle, lines), pole), (lines.y.shape[1], lines.u.shape[1])
    columns = [lines.y, *(_products(basis, z) for z in (lines.u, lines.instruments) if z is not None)]
    clean = _without_transients(np.concatenate(columns, axis=1), basis, lines.record)
    y, regressors = clean[:, :ny], clean[:, ny : ny + basis.shape[1] * nu]
    span = _span(regressors if lines.instruments is None else clean[:, ny + regressors.shape[1] :])
    seen, target = span.conj().T @ regressors, span.conj().T @ y
    root = _root(seen)
    solver = root @ (seen @ root).conj().T
    coefficients = solver @ target
    residual = y - regressors @ coefficients
    kept = int(np.maximum(np.bincount(lines.record) - basis.shape[1], 0).sum())
    freedom = max(kept - regressors.shape[1], 1)
    noise = _squares(residual) / freedom + _ROUND_OFF**2
    unexplained = _squares(y - span @ target) / max(kept - span.shape[1], 1) + _ROUND_OFF**2
    stray = np.zeros(nu)
    if lines.instruments is not None:
        u = _without_transients(lines.u, basis, lines.record)
        stray = _squares(u - span @ (span.conj().T @ u)) / max(kept - span.shape[1], 1)
    signal = _squares(target) / unexplained
    return _Band(lines, pole, span, coefficients, root, solver, residual, noise, freedom, signal, stray)


def _root(regressors: Array) -> Array:
    """A square root of (X* X)^-1. A tiny ridge gives a direction that was not excited a huge variance."""
    count = regressors.shape[1]
    ridge = _ROUND_OFF * np.eye(count, dtype=complex, order="F")
    r = lapack.ztpqrt(0, count, ridge, regressors)[0] if len(regressors) else ridge
    return np.asarray(lapack.ztrtri(r)[0])


def _variances(at: Array, root: Array) -> Array:
    """For each row of basis values and each input, the variance of G over that of the noise."""
    return np.asarray(
        (np.abs(at @ root.reshape(len(at), -1)) ** 2).reshape(len(at), -1, len(root)).sum(axis=2)
    )


def _scaled(angle: Array, lines: Lines) -> Array:
    low, high = lines.angle[0], lines.angle[-1]
    return np.asarray((2 * angle - low - high) / max(high - low, 1e-12))


def _basis(x: Array, pole: complex | None) -> Array:
    """Quadratics; or cubics over (1 - d x)², which hold a quadratic over 1 - d x and its change with d."""
    if pole is None:
        return np.asarray(np.vander(x, _TERMS, increasing=True))
    return np.asarray(np.vander(x, _TERMS + 1, increasing=True) / ((1 - pole * x) ** 2)[:, None])


def _products(basis: Array, signals: Array) -> Array:
    return np.asarray((basis[:, :, None] * signals[:, None]).reshape(len(basis), -1))


def _transients(basis: Array, record: Array) -> Iterator[tuple[Array | slice, Array]]:
    """Each record's rows, and an orthonormal basis of the transients on them."""
    if record.min() == record.max():
        yield slice(None), _orthonormal(basis)
        return
    order = np.argsort(record, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(record[order])) + 1):
        yield rows, _orthonormal(basis[rows])


def _orthonormal(columns: Array) -> Array:
    """Q of the QR factorisation. A log has hundreds of small bands, on which numpy's checks outlast LAPACK."""
    factors, reflectors = lapack.zgeqrf(columns)[:2]
    return np.asarray(lapack.zungqr(factors[:, : len(reflectors)], reflectors)[0])


def _without_transients(values: Array, basis: Array, record: Array) -> Array:
    rest = values.astype(complex)
    for rows, q in _transients(basis, record):
        rest[rows] -= q @ (q.conj().T @ rest[rows])
    return rest


def _leverage(basis: Array, record: Array) -> Array:
    found = np.empty(len(basis))
    for rows, q in _transients(basis, record):
        found[rows] = _squares(q.T)
    return found


def _span(columns: Array) -> Array:
    left, values, _, failed = lapack.zgesvd(columns, full_matrices=False)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return np.asarray(left[:, values > _ROUND_OFF * max(values[0], 1.0)])


def _squares(values: Array) -> Array:
    return np.asarray(np.vecdot(values.T, values.T).real)
