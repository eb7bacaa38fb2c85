"""What every estimator assumes alike: the prior on a dead time, and the covariance inflation for a short log."""

from __future__ import annotations

import numpy as np

from ..common.records import Array

SHORT_LOG = 5000
"""The most rows on which sums of lags are a candidate."""

_MOTIONS_PER_INPUT, _WIDEST = 8.0, 2.5


def delay_cost(samples: Array | float) -> Array:
    """-2 log of the prior on a dead time, against none. It pays for the search over them.

    Many channels have none; of the others each octave is as likely, until a tail for the very long ones.
    """
    d = np.maximum(samples, 0.0)
    return np.asarray(4 * np.minimum(d, 1) + 2 * np.log1p(d) + 0.15 * np.maximum(d - 30, 0))


def covariance_inflation(motions: float, inputs: int) -> float:
    """The factor on the parameters' covariance, for a log that holds so many slow `motions`: time constants, or steps.

    The usual covariance takes the noise model as known. From a few slow motions it is not, and too little slow
    noise is found, so the plant would look better known than it is.
    """
    return min(1 + (_MOTIONS_PER_INPUT * inputs / max(motions, 1e-9)) ** 2, _WIDEST)
