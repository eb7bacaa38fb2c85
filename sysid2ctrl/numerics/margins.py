"""Stability margins of a stable discrete loop, from its sensitivity S = (I + L)^-1.

S has no pole on or outside the unit circle, so integrators and unstable plants need no special case.
Frequencies are angles in radians per sample.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.records import Array

Response = Callable[[Array], Array]

_BESIDE = 30


def frequency_grid(poles: Array, points: int, loops: int = 1) -> Array:
    """Angles from 0 to π that resolve the slowest of the closed loop's `poles`, and each resonance.

    Evenly spaced angles follow the phase of a dead time as long as one of so many `loops`' share of the states.
    """
    slowest = np.clip(np.abs(1 - poles).min(initial=1.0) / 30, 1e-9, 3e-3)
    even = points // 2 + len(poles) // loops
    sharp = poles[
        (poles.imag > 1e-12) & (1 - np.abs(poles) < np.minimum(8 * np.angle(poles) / points, 10 / even))
    ]
    near = np.angle(sharp)[:, None] + (1 - np.abs(sharp))[:, None] * np.array([-3, -1, -0.4, 0, 0.4, 1, 3])
    spread = np.geomspace(slowest, np.pi, points), np.linspace(0, np.pi, even)
    return np.unique(np.clip(np.concatenate([*spread, near.ravel()]), 0, np.pi))


def peak(size: Response, angles: Array, sizes: Array) -> tuple[float, float]:
    """The largest value of `size`, and its angle, refined from its values `sizes` on the grid."""
    for _ in range(2):
        best = int(sizes.argmax())
        angles = np.r_[
            np.linspace(angles[max(best - 1, 0)], angles[min(best + 1, len(angles) - 1)], 17), angles[best]
        ]
        angles.sort()
        sizes = size(angles)
    return float(sizes.max()), float(angles[sizes.argmax()])


def _crossings(
    diagonal: Response, level: Response, angles: Array, values: Array
) -> tuple[Array, Array, Array]:
    """The loop, angle and sensitivity at each zero of `level`, by false position on all brackets at once."""
    levels = level(values)
    rows, loops = np.nonzero(levels[:-1] * levels[1:] < 0)
    low, high, f_low, f_high = angles[rows], angles[rows + 1], levels[rows, loops], levels[rows + 1, loops]
    at, found = low, values[rows, loops]
    for _ in range(4 if len(rows) else 0):
        at = low + (high - low) * f_low / (f_low - f_high)
        found = diagonal(at)[np.arange(len(at)), loops]
        f = level(found)
        left = f * f_low > 0
        low, f_low = np.where(left, at, low), np.where(left, f, f_low)
        high, f_high = np.where(left, high, at), np.where(left, f_high, f)
    return loops, at, found


def classical_margins(diagonal: Response, angles: Array, values: Array) -> Array:
    """A row for each loop, broken with the others closed: gain factors down and up, phase, and delay.

    `diagonal` gives the diagonal of S at any angles, and `values` is that on the grid, which includes 0 and
    π. The loop gain is L = 1/S - 1. A factor k makes the loop marginal where k L = -1, so where S is real and
    k = S / (S - 1). |L| = 1 where the real part of S is one half. Phase is in degrees and delay in samples;
    a margin that has no bound is infinite, or 0 for the lower gain.
    """
    margins = np.tile([0.0, np.inf, np.inf, np.inf], (values.shape[1], 1))
    real_loops, _, real = _crossings(diagonal, np.imag, angles[1:-1], values[1:-1])
    unit_loops, at, unit = _crossings(diagonal, lambda s: s.real - 0.5, angles, values)
    lag = np.angle(1 - 1 / unit) % (2 * np.pi)
    for j, row in enumerate(margins):
        s = np.r_[real[real_loops == j], values[[0, -1], j]].real
        s = s[(np.abs(s) > 1e-9) & (np.abs(s - 1) > 1e-9)]
        factors, mine = s / (s - 1), unit_loops == j
        row[:2] = factors[factors < 1].max(initial=0.0), factors[factors > 1].min(initial=np.inf)
        row[2] = np.degrees(np.minimum(lag[mine], 2 * np.pi - lag[mine])).min(initial=np.inf)
        row[3] = (lag[mine] / at[mine]).min(initial=np.inf)
    return margins


def disk_margin(sensitivity: Array) -> float:
    """The largest α for which all loops at once may have any gain (1 + δ/2) / (1 - δ/2) with |δ| < α.

    α = 1 / max μ(S - I/2) over the (frequencies, loops, loops) array given, with SLICOT's upper bound on μ.
    Frequencies are taken in the order of a cheaper bound, until that shows that no other can be worse.
    """
    from slycot import ab13md

    loops = sensitivity.shape[1]
    balanced = sensitivity - np.eye(loops) / 2
    for _ in range(8):
        squares = np.abs(balanced) ** 2 * (1 - np.eye(loops))
        floor = 1e-12 * np.abs(balanced).max(axis=(1, 2))[:, None] ** 2 + 1e-300
        scale = ((squares.sum(axis=1) + floor) / (squares.sum(axis=2) + floor)) ** 0.125
        balanced = balanced * scale[:, :, None] / scale[:, None, :]
    bounds = np.linalg.norm(balanced, 2, axis=(1, 2))
    worst = 0.0 if loops > 1 else float(bounds.max())
    while bounds[k := bounds.argmax()] > 1.001 * worst:
        mu, scale, *_ = ab13md(balanced[k], np.ones(loops, dtype=int), np.full(loops, 2))
        worst, bounds[k] = max(worst, min(float(mu), float(bounds[k]))), 0.0
        if (scale > 0).all():
            # The scaling that is best here is nearly so at the frequencies beside it.
            near = np.arange(max(k - _BESIDE, 0), min(k + _BESIDE + 1, len(bounds)))
            near = near[bounds[near] > 1.001 * worst]
            scaled = balanced[near] * scale[:, None] / scale
            bounds[near] = np.minimum(bounds[near], np.linalg.norm(scaled, 2, axis=(1, 2)))
    return 1 / worst if worst else np.inf
