"""The prediction horizon that matters for control."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from ..numerics.linear import markov_parameters, spectral_radius
from .system import System

_SHORTEST, _LONGEST = 5, 200


def longest_horizon(samples: int) -> int:
    """The furthest ahead that a log of so many samples is predicted."""
    return int(np.clip(samples // 20, _SHORTEST, _LONGEST))


def control_horizon(system: System, input_scale: Array, samples: int) -> int:
    """The samples that the typical output takes to deliver half of its impulse response's area.

    That is the dead time plus about a time constant, which is how far ahead a regulator must see. It is
    kept between 5 and 200, and to a twentieth of the log. An unstable plant gets its doubling time.
    """
    longest = longest_horizon(samples)
    radius = spectral_radius(system.A)
    if radius > 1 + 1 / longest:
        return int(np.clip(np.log(2) / np.log(radius), _SHORTEST, longest))
    response = markov_parameters(
        system.A, system.B * input_scale, system.C, system.D * input_scale, 4 * longest
    )
    area = np.cumsum(np.abs(response).sum(axis=2), axis=0)
    halves = (area < area[-1] / 2).sum(axis=0)[area[-1] > 0]
    return int(np.clip(np.median(halves) + 1, _SHORTEST, longest)) if len(halves) else _SHORTEST
