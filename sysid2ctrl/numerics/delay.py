"""A dead time as states: a shift register, or for a long one a Padé approximant."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..common.records import Array

LONG = 40
"""A shift register of more states than this is worth treating as a dead time."""

_SPARSE_FROM = 192


def shift_registers(a: Array, b: Array, c: Array) -> list[Array]:
    """Each `LONG` run of states in which one is the last sample of the one before, and nothing reads between."""
    if len(a) <= LONG or np.count_nonzero(a == 1) <= LONG:
        return []
    used = a != 0
    sources = used.argmax(axis=1)
    copies = (used.sum(axis=1) == 1) & (a[np.arange(len(a)), sources] == 1) & ~b.any(axis=1)
    copies &= ((used.sum(axis=0) == 1) & ~c.any(axis=0))[sources]
    following = dict(zip(sources[copies].tolist(), np.flatnonzero(copies).tolist(), strict=True))
    runs = [[state] for state in following if not copies[state]]
    for run in runs:
        while run[-1] in following:
            run.append(following[run[-1]])
    return [np.array(run) for run in runs if len(run) > LONG + 1]


def input_register(a: Array, b: Array, c: Array) -> Array | None:
    """One of the `shift_registers` that no state feeds, so that it merely delays the inputs."""
    return next((states for states in shift_registers(a, b, c) if not a[states[0]].any()), None)


def squared(a: Array) -> Array:
    """a @ a, also for a stack. With a long shift register its powers are mostly zeros, which are skipped."""
    n = a.shape[-1]
    if a.ndim == 2 and n < _SPARSE_FROM:
        return a.dot(a)  # type: ignore[no-any-return]
    if n < _SPARSE_FROM or a.size != n * n or 40 * len(places := np.flatnonzero(a != 0)) > a.size:
        return np.asarray(a @ a)
    from scipy.sparse import csr_array

    rows = csr_array((a.flat[places], np.divmod(places, n)), shape=(n, n))
    return np.asarray((rows @ rows).toarray().reshape(a.shape))


@lru_cache(maxsize=8)
def _pade(samples: int, states: int) -> tuple[Array, Array, Array]:
    n, rest = states - 1, samples - 1
    beside = (4.0 * np.arange(1, n) ** 2 - 1) ** -0.5
    fraction = np.diag(beside, 1) - np.diag(beside, -1) + np.diag(np.eye(n)[0])
    p = np.linalg.inv(np.eye(n) + rest * fraction)
    a = np.zeros((states, states))
    a[1:, 0], a[1:, 1:] = 2 * rest**0.5 * p[:, 0], np.eye(n) - 2 * p
    return a, np.eye(states)[0], np.r_[1 - 2 * rest * p[0, 0], 2 * rest**0.5 * p[0]]


def delay_system(samples: int, states: int) -> tuple[Array, Array, Array]:
    """(A, b, c) of x[t+1] = A x[t] + b u[t], with c x[t] = u[t - samples] where there are as many `states`.

    With fewer it is one sample of delay and Padé's all-pass approximant of the rest, by the trapezoidal rule. Its
    gain is 1 at every frequency, as a dead time's is, and its phase is right up to about `states` / `samples`
    radians a sample. It comes from Lambert's continued fraction for tanh, which keeps it well conditioned.
    """
    if states >= samples:
        shift = np.eye(samples + 1)
        return shift[:-1, 1:], shift[0, :-1], shift[-1, 1:]
    a, b, c = _pade(samples, states)
    return a.copy(), b.copy(), c.copy()
