"""Long dead times in few states, for work that only needs a plant in the band of its loop.

A dead time of a thousand samples is a shift register of as many states, and design costs the cube of that. A loop
round it is slow, though, and at its frequencies Padé's approximant is the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..common.records import Array
from ..numerics.delay import LONG, delay_system, shift_registers
from ..numerics.linear import frequency_response, padded
from .system import System

STATES = 14
"""The states that take the place of a long shift register."""

_IN_DRAWS = ContextVar("short draws", default=False)


@contextmanager
def short_draws() -> Iterator[None]:
    """Within this block plausible plants may be `shortened` as they are drawn, before they fill the memory."""
    token = _IN_DRAWS.set(True)
    try:
        yield
    finally:
        _IN_DRAWS.reset(token)


def draws_are_short() -> bool:
    """Whether this is within `short_draws`."""
    return _IN_DRAWS.get()


def shortened(system: System) -> tuple[System, list[int]]:
    """The system with approximants for its long shift registers, and their lengths; itself if it has none.

    Only those are replaced that delay an input on its way: the noise model and the poles stay exactly as they are.
    """
    registers = shift_registers(system.A, np.hstack([system.B, system.K]), system.C)
    if not registers:
        return system, []
    kept = np.setdiff1d(np.arange(len(system.A)), np.concatenate([states[1:] for states in registers]))
    n, more, readers = len(kept), STATES * len(registers), np.vstack([system.A[kept], system.C])
    a, c = np.zeros((n + more, n + more)), np.zeros((len(system.C), n + more))
    a[:n, :n], c[:, :n] = readers[:n, kept], readers[n:, kept]
    for k, states in enumerate(registers):
        own, first = slice(n + k * STATES, n + (k + 1) * STATES), np.searchsorted(kept, states[0])
        a[own, own], a[own, first], last = delay_system(len(states) - 1, STATES)
        a[:n, own], c[:, own] = np.split(np.outer(readers[:, states[-1]], last), [n])
    if not _only_delay_inputs(a, np.r_[system.K[kept].any(axis=1), np.zeros(more, bool)], n):
        return system, []
    b, gain = (np.vstack([part[kept], np.zeros((more, part.shape[1]))]) for part in (system.B, system.K))
    return system._replace(A=a, B=b, C=c, K=gain), [len(states) - 1 for states in registers]


def _only_delay_inputs(a: Array, noisy: Array, first: int) -> bool:
    """Whether no approximant, of the states from `first` on, is reached by the noise or lies in a cycle."""
    reach = (a != 0) | np.eye(len(a), dtype=bool)
    for _ in range(len(a).bit_length()):
        reach = reach.astype(np.float32) @ reach > 0
    return not (reach[first:, noisy].any() or (reach & reach.T)[first:, :first].any())


def relative_error(lengths: list[int], angles: Array) -> Array:
    """By what share the approximants of such registers can change a response, at each of these rising angles."""
    total = np.zeros(len(angles))
    for length in set(lengths):
        a, b, c = delay_system(length, STATES)
        found = frequency_response(a, b[:, None], c[None], np.zeros((1, 1)), angles)[:, 0, 0]
        lag = np.abs(np.unwrap(np.angle(found * np.exp(1j * length * angles))))
        total += lengths.count(length) * np.maximum.accumulate(lag)
    return np.minimum(total, 2.0)


def behind(system: System, samples: Array, states: Array | None = None) -> System:
    """The system with a dead time of so many `samples` before each input, exact unless it has fewer `states`.

    No noise enters a shift register here, so it can be `shortened`.
    """
    if not samples.any():
        return system
    states = samples if states is None else states
    if draws_are_short():
        states = np.where((states == samples) & (samples > LONG), STATES, states)
    n, count = len(system.A), int(states.sum())
    a, b, c = padded(system.A, count, count), padded(system.B, count), padded(system.C, 0, count)
    for j in np.flatnonzero(samples):
        own = slice(n + states[:j].sum(), n + states[: j + 1].sum())
        a[own, own], b[own, j], last = delay_system(int(samples[j]), int(states[j]))
        a[:n, own], c[:, own], b[:n, j] = np.outer(system.B[:, j], last), np.outer(system.D[:, j], last), 0.0
    return System(A=a, B=b, C=c, D=system.D * (samples == 0), K=padded(system.K, count), S=system.S)
