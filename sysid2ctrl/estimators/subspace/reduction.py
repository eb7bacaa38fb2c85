"""A predictor with no more states than a log can tell apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...numerics.linear import (
    frequency_response,
    spectral_radius,
    square_root,
    stationary_covariance,
    whitener,
)
from ...numerics.recursion import propagate, respond
from .predictor import Predictor

# What dropping states may cost in -2 log likelihood: less than one parameter's own sampling error.
_AFFORDABLE = 0.5
# Under feedback the predictions hardly depend on the plant's gain, so its relative change is bounded separately.
_GAIN_ERROR = 0.03


def reduced(full: Predictor, segments: Sequence[Array], covariance: Array, samples: int) -> Predictor:
    """The shortest balanced truncation whose predictions a log of `samples` rows cannot tell from `full`'s.

    States are ranked by how much the log moves them and how much they move the prediction. That ranking is
    blind to what the log did not excite, so the states' response to white signals counts a little too.
    """
    white, rows = whitener(covariance), sum(map(len, segments))
    states = [propagate(full.F, z @ full.G.T)[:-1] for z in segments]
    observed = stationary_covariance(full.F.T, full.C.T @ white.T @ white @ full.C)
    floor = stationary_covariance(full.F, full.G @ full.G.T)
    if observed is None or floor is None:
        return full
    moved = square_root(
        sum(x.T @ x for x in states) / rows + 1e-2 * np.linalg.eigvalsh(covariance)[0] * floor
    )
    seen = square_root(observed)
    left, values, right = linalg.svd(seen.T @ moved, lapack_driver="gesvd")
    targets = [x @ (white @ full.C).T for x in states]
    gain = _gain(full, samples)
    allowed = _GAIN_ERROR * np.linalg.norm(gain)
    order = max(int((samples * values**2 > 10 * _AFFORDABLE).sum()), 1)
    while order < (values > 1e-9 * values[0]).sum():
        scale = values[:order, None] ** -0.5
        short = full.projected(scale * (seen @ left[:, :order]).T, (scale * right[:order] @ moved.T).T)
        if spectral_radius(short.F) < 1 and np.linalg.norm(_gain(short, samples) - gain) <= allowed:
            found = (respond(short.F, short.G, white @ short.C, z)[0] for z in segments)
            cost = sum(((a - b) ** 2).sum() for a, b in zip(found, targets, strict=True)) * samples / rows
            if cost < _AFFORDABLE:
                return short
        order += 1 + order // 12
    return full


def _gain(predictor: Predictor, samples: int) -> Array:
    """The plant's response to a motion that lasts many times as long as the log; finite also where it integrates."""
    system = predictor.system(np.eye(len(predictor.C)))
    return frequency_response(system.A, system.B, system.C, system.D, np.array([0.3 / samples]))
