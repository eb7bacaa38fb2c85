"""Plants as frequency responses on one grid, and what a loop does as sums over that grid.

Tuning tries thousands of controllers. On a grid each costs a few products, however many states the plant has and
however slow it is against its sample time. Frequencies are angles in radians per sample; times are in samples.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...common.records import Array
from ...models.stack import Stack, Systems
from ...models.system import System
from ...numerics.linear import are_stable, frequency_response, frobenius, product, square_root

RADIUS = 1 + 1e-7
"""Responses are taken on this circle, so that the Nyquist contour passes outside integrators and undamped modes."""

_PER_DECADE, _PER_DECADE_BELOW, _TIMES_PER_DECADE = 42, 5, 40
_LARGEST_STEP, _EXTRA_POINTS = 0.25, 150


@dataclass(frozen=True)
class Grid:
    """`angles` run from 0 to π. They are dense from `slowest` on, and below that serve only to count turns."""

    angles: Array
    slowest: float

    @cached_property
    def difference(self) -> Array:
        """1 - 1/z, the backward difference."""
        return np.asarray(1 - np.exp(-1j * self.angles) / RADIUS)

    @cached_property
    def weights(self) -> Array:
        """For Parseval's sum: the energy of a signal is `weights` @ |transform|²."""
        steps = np.diff(self.angles)
        return np.asarray((np.r_[steps, 0.0] + np.r_[0.0, steps]) / (2 * np.pi))

    @cached_property
    def times(self) -> Array:
        """The last sample of each interval of `areas`. Intervals grow in proportion to time."""
        last = 10 / self.slowest
        return np.unique(np.round(np.geomspace(1, last, round(_TIMES_PER_DECADE * np.log10(last))))) - 1

    @cached_property
    def _areas(self) -> Array:
        # The sum of y[0..t] is (1/π) ∫ Re Y(ω) sin((t + ½) ω) / sin(ω/2) dω. Filon's rule takes the smooth factor
        # as linear between the angles, and integrates its product with sin((t + ½) ω) / ω exactly.
        w, t = self.angles, self.times[:, None] + 0.5
        flat, ramp = np.diff(special.sici(t * w)[0]), -np.diff(np.cos(t * w)) / t
        right = (ramp - w[:-1] * flat) / np.diff(w)
        sums = np.pad(flat - right, ((0, 0), (0, 1))) + np.pad(right, ((0, 0), (1, 0)))
        return np.asarray(np.diff(2 / np.pi * sums / np.sinc(w / (2 * np.pi)), axis=0, prepend=0.0))

    def areas(self, response: Array) -> Array:
        """The step response of a stable system with no steady gain, summed over each interval of `times`.

        Frequency is the last axis, and time takes its place. The absolute areas add up to the integrated error.
        """
        steps = np.ascontiguousarray((response / self.difference).real)
        return np.asarray(steps.reshape(-1, len(self.angles)) @ self._areas.T).reshape(*steps.shape[:-1], -1)

    def of_areas(self, weights: Array) -> Array:
        """w for which the sum of `weights` times `areas(response)` is the real part of that of w times `response`."""
        return np.asarray(weights @ self._areas / self.difference)

    def levels(self, response: Array) -> Array:
        """As `areas`, but the mean over each interval."""
        return np.asarray(self.areas(response) / np.diff(self.times, prepend=-1.0))


def response_of(a: Array, b: Array, c: Array, d: Array, grid: Grid) -> Array:
    """c (zI - a)^-1 b + d on the grid, as a (frequencies, outputs, inputs) array."""
    return frequency_response(a / RADIUS, b / RADIUS, c, d, grid.angles)


def grid_for(system: System, ninputs: int, horizon: int) -> Grid:
    """A grid that resolves the plant's resonances and the first turns of its dead time.

    `horizon` is about the dead time plus a time constant; a useful loop is less than 300 times slower.
    """
    slowest = max(0.003 / horizon, 10 * (RADIUS - 1))
    parts = [np.zeros(1)]
    for low, high, density in ((RADIUS - 1) / 3, slowest, _PER_DECADE_BELOW), (slowest, np.pi, _PER_DECADE):
        parts.append(np.geomspace(low, high, round(density * np.log10(high / low))))
    poles = np.linalg.eigvals(system.A) / RADIUS
    width = np.abs(1 - np.abs(poles))
    for k in np.flatnonzero(width < np.angle(poles) / 10)[:10]:
        offsets = np.geomspace(width[k] / 3, np.angle(poles[k]) / 4, 14)
        parts.append(np.angle(poles[k]) + np.r_[-offsets, 0.0, offsets])
    angles = np.unique(np.minimum(np.concatenate(parts), np.pi))
    g = response_of(system.A, system.B[:, :ninputs], system.C, system.D[:, :ninputs], Grid(angles, slowest))
    turn = np.abs(np.angle(g[1:] * g[:-1].conj())).max(axis=(1, 2))
    extra = np.where(angles[:-1] >= slowest, turn // _LARGEST_STEP, 0).astype(int)
    extra[np.cumsum(extra) > _EXTRA_POINTS] = 0
    between = [np.linspace(angles[k], angles[k + 1], extra[k] + 2)[1:-1] for k in np.flatnonzero(extra)]
    return Grid(np.sort(np.concatenate([angles, *between])), slowest)


@dataclass(frozen=True)
class Spectra:
    """The model, and after it the plausible plants.

    Attributes
    ----------
    inputs, disturbances
        Responses from the manipulated inputs and from the measured disturbances: (plants, frequencies, outputs, ...).
    unstable
        The number of each plant's poles outside the unit circle.
    noise
        The model's response to white noise of unit variance: (frequencies, outputs, outputs).
    """

    grid: Grid
    inputs: Array
    disturbances: Array
    unstable: Array
    noise: Array

    def paired(self, outputs: Sequence[int], inputs: Sequence[int]) -> Spectra:
        """The part that loops from these outputs to these inputs see, with the loops on the diagonal."""
        rows, columns = list(outputs), list(inputs)
        return Spectra(
            self.grid,
            self.inputs[:, :, rows][..., columns],
            self.disturbances[:, :, rows],
            self.unstable,
            self.noise[:, rows],
        )


def spectra_of(systems: Sequence[System], ninputs: int, grid: Grid, delayed: bool) -> Spectra:
    """With `delayed`, the inputs' responses include the sample by which the controller's reading lags."""
    plants = Systems(systems)
    responses = plants.each(
        lambda s: response_of(s.A, s.B, s.C, s.D, grid), len(grid.angles) * systems[0].B.size
    )
    lag = (1 - grid.difference)[:, None, None] if delayed else 1.0
    model = systems[0]
    return Spectra(
        grid,
        responses[..., :ninputs] * lag,
        responses[..., ninputs:] * lag,
        plants.each(_unstable_poles),
        response_of(model.A, model.K, model.C, np.eye(len(model.C)), grid) @ square_root(model.S),
    )


def _unstable_poles(s: Stack) -> Array:
    counts, suspect = np.zeros(len(s.A), dtype=int), ~are_stable(s.A, RADIUS)
    counts[suspect] = (np.abs(np.linalg.eigvals(s.A[suspect])) > RADIUS).sum(axis=1)
    return counts


def sensitivity(loop_gain: Array) -> Array:
    """S = (I + L)^-1 over the last two axes."""
    size = loop_gain.shape[-1]
    m = loop_gain + np.eye(size)
    if size == 1:
        return np.asarray(1 / m)
    if size == 2:
        adjugate = m[..., ::-1, ::-1].swapaxes(-1, -2) * np.array([[1, -1], [-1, 1]])
        return np.asarray(adjugate / _determinant(m)[..., None, None])
    return np.linalg.inv(m)


def turns(loop_gain: Array) -> Array:
    """The encirclements of the origin by det(I + L), whose last axes are (frequencies, loops, loops).

    By Nyquist's criterion the loop is stable where they equal the number of the plant's unstable poles.
    """
    path = _determinant(loop_gain + np.eye(loop_gain.shape[-1]))
    return np.asarray(np.round(np.angle(path[..., 1:] * path[..., :-1].conj()).sum(axis=-1) / np.pi))


def peaks(loop_gain: Array, exact_above: float = 1.0, bounds: Array | float = np.inf) -> Array:
    """The largest singular value of S and of T = I - S, along a new first axis.

    Up to `exact_above` it may be a bound on that, such as one of the `bounds` that are known already.
    """
    s = sensitivity(loop_gain)
    both = np.stack([s, np.eye(s.shape[-1]) - s])
    if s.shape[-1] == 1:
        return np.asarray(np.abs(both[..., 0, 0]))
    if s.shape[-1] == 2:
        half = frobenius(both) ** 2 / 2
        return np.asarray(np.sqrt(half + np.sqrt(np.maximum(half**2 - np.abs(_determinant(both)) ** 2, 0.0))))
    # Frobenius norms are cheap bounds. S and T differ by I, so where one is small the other is hardly above 1.
    sizes = np.minimum(frobenius(both), bounds)
    sizes = np.minimum(sizes, 1 + sizes[::-1])
    wanted = both[(near := sizes > exact_above)]
    sizes[near] = np.sqrt(np.linalg.eigvalsh(wanted.conj().swapaxes(-1, -2) @ wanted)[..., -1])
    return np.asarray(sizes)


def peaks_and_turns(g: Array, c: Array, exact_above: float) -> tuple[Array, Array]:
    """`peaks` and `turns` of L = g diag(c), for (plants, frequencies) of which most are near the first plant.

    With E = (L - L0) S0, S is S0 (I + E)^-1. So S and T differ from the first plant's by at most |S0| |E| / (1 - |E|),
    and while |E| < 1 at all frequencies, the turns are the same.
    """
    if g.shape[-1] <= 2 or len(g) == 1:
        loop_gain = g * c[:, None, :]
        return peaks(loop_gain, exact_above), turns(loop_gain)
    first = g[0] * c[:, None, :]
    own, apart = peaks(first, 0.0), frobenius((g - g[0]) @ (c[:, :, None] * sensitivity(first)))
    sizes = own[:, None] + np.where(apart < 1, own[0] * apart / np.maximum(1 - apart, 1e-9), np.inf)
    plants, rows = np.nonzero((sizes > exact_above).any(axis=0))
    sizes[:, plants, rows] = peaks(g[plants, rows] * c[rows, None, :], exact_above, sizes[:, plants, rows])
    counts, far = np.full(len(g), turns(first)), ~(apart.max(axis=1) < 1)
    counts[far] = turns(g[far] * c[:, None, :])
    return sizes, counts


def peak_slopes(g: Array, c: Array, complementary: Array) -> tuple[Array, Array]:
    """The largest singular value of S, or of T, for L = g diag(c) at each point; and its slope in each loop's c.

    With singular vectors u and v it changes by Re(u* dS v), where dS = -S g diag(dc) S = -dT.
    """
    s, sign = sensitivity(g * c[:, None, :]), np.where(complementary, -1.0, 1.0)[:, None]
    m = np.where(complementary[:, None, None], np.eye(c.shape[-1]) - s, s)
    squares, vectors = np.linalg.eigh(product(m.conj().mT, m))
    sizes, v = np.sqrt(squares[:, -1]), vectors[:, :, -1:]
    u = product(m, v) / sizes[:, None, None]
    left, right = product(product(u.conj().mT, s), g), product(s, v)
    return sizes, -sign * left[:, 0] * right[..., 0]


def _determinant(m: Array) -> Array:
    if m.shape[-1] == 1:
        return m[..., 0, 0]
    if m.shape[-1] == 2:
        return np.asarray(m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0])
    return np.asarray(np.linalg.det(m))
