"""A dead time as states: a shift register, or for a long one a Padé approximant."""

from __future__ import annotations

import numpy as np

from ..common.records import Array


def delay_system(samples: int, states: int) -> tuple[Array, Array, Array]:
    """(A, b, c) of x[t+1] = A x[t] + b u[t], with c x[t] = u[t - samples] where there are as many `states`.

    With fewer it is one sample of delay and Padé's all-pass approximant of the rest, by the trapezoidal rule. Its
    gain is 1 at every frequency, as a dead time's is, and its phase is right up to about `states` / `samples`
    radians a sample. It comes from Lambert's continued fraction for tanh, which keeps it well conditioned.
    """
    if states >= samples:
        shift = np.eye(samples + 1)
        return shift[:-1, 1:], shift[0, :-1], shift[-1, 1:]
    n, rest = states - 1, samples - 1
    beside = (4.0 * np.arange(1, n) ** 2 - 1) ** -0.5
    fraction = np.diag(beside, 1) - np.diag(beside, -1) + np.diag(np.eye(n)[0])
    p = np.linalg.inv(np.eye(n) + rest * fraction)
    a = np.zeros((states, states))
    a[1:, 0], a[1:, 1:] = 2 * rest**0.5 * p[:, 0], np.eye(n) - 2 * p
    return a, np.eye(states)[0], np.r_[1 - 2 * rest * p[0, 0], 2 * rest**0.5 * p[0]]
