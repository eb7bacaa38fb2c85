"""Many small, bounded least-squares fits in step with each other, so that one call of numpy serves them all.

Each follows the rules of `gauss_newton`, with derivatives by forward differences.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.records import Array

_LEAST_DAMPING, _SLIGHT_DAMPING, _MOST_DAMPING = 1e-13, 1e-4, 1e3
_MOST_TRIALS, _SHORT, _NEGLIGIBLE = 45, 0.3, 1e-5


def least_squares_each(
    errors: Callable[[Array, Array], Array], starts: Array, bounds: Array, nudges: Array, tolerance: float
) -> Array:
    """For each row of `starts`, parameters within the two rows of `bounds` whose sum of squared errors is no higher.

    `errors(x, fits)` has a row for each row of parameters, and `fits` says to which fit each belongs. A fit ends
    once a step promises, or two in a row gain, less than `tolerance` or a negligible share of the sum.
    """
    offsets = np.vstack([0 * nudges, np.diag(nudges)])

    def linearised(x: Array, fits: Array) -> tuple[Array, Array, Array]:
        found = errors((x[:, None] + offsets).reshape(-1, len(nudges)), np.repeat(fits, len(offsets)))
        found = found.reshape(len(x), len(offsets), found.shape[1])
        slopes = (found[:, :1] - found[:, 1:]) / nudges[:, None]
        return np.vecdot(found[:, 0], found[:, 0]), slopes @ slopes.mT, np.vecdot(slopes, found[:, :1])

    x, fits = np.array(starts, dtype=float), np.arange(len(starts))
    loss, information, gradient = linearised(x, fits)
    damping, length, last_gain = np.full(len(x), _SLIGHT_DAMPING), np.ones(len(x)), np.full(len(x), np.inf)
    for _ in range(_MOST_TRIALS):
        step = _steps(information[fits], gradient[fits], damping[fits], bounds[:, None] - x[fits])
        promise = np.vecdot(2 * gradient[fits] - np.vecdot(information[fits], step[:, None]), step)
        going = (damping[fits] < _MOST_DAMPING) & (
            (promise >= tolerance + _NEGLIGIBLE * loss[fits]) | (damping[fits] > _SLIGHT_DAMPING)
        )
        if not len(fits := fits[going]):
            break
        trial = x[fits] + length[fits, None] * step[going]
        found = linearised(trial, fits)
        gain, whole = loss[fits] - found[0], length[fits] == 1
        better = gain > 0
        for kept, new in zip((x, loss, information, gradient), (trial, *found), strict=True):
            kept[fits[better]] = new[better]
        eased, failed = fits[better & whole], fits[~better & ~whole]
        damping[eased] = np.maximum(damping[eased] / 10, _LEAST_DAMPING)
        damping[failed] = np.maximum(30 * damping[failed], _SLIGHT_DAMPING)
        length[fits] = np.where(~better & whole, _SHORT, 1.0)
        settled = better & (np.maximum(gain, last_gain[fits]) < tolerance + _NEGLIGIBLE * found[0])
        last_gain[fits[better]], fits = gain[better], fits[~settled]
    return x


def _steps(information: Array, gradient: Array, damping: Array, room: Array) -> Array:
    """The damped steps. The parameter that meets its bound first is held there, and the others are solved again."""
    eye, held = np.eye(gradient.shape[1]), np.zeros(gradient.shape, dtype=bool)
    matrix = information + eye * (1e-12 + damping[:, None, None] * (information + 1e-12))
    step = np.linalg.solve(matrix, gradient[..., None])[..., 0]
    while (outside := ~held & ((step < room[0]) | (step > room[1]))).any():
        allowed = np.clip(step, *room)
        first = np.where(outside, np.abs(allowed) / (np.abs(step) + 1e-300), np.inf).argmin(axis=1)
        held |= outside & (eye[first] > 0)
        right = np.where(held, allowed, gradient)
        solved = np.linalg.solve(np.where(held[..., None], eye, matrix), right[..., None])[..., 0]
        step = np.where(held, allowed, solved)
    return np.asarray(step)
