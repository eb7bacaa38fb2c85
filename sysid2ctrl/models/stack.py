"""Many systems in a few arrays, so that one call of numpy serves them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.records import Array
from .system import System

# What is computed from a stack should stay in the processor's cache.
_ENTRIES = 1 << 14


class Stack(NamedTuple):
    """The matrices of `System`, each with a first axis over systems, and where these stood in their list."""

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    S: Array
    places: Array


def stacks(systems: Sequence[System]) -> list[Stack]:
    """Systems with the same channels, in stacks of like size. The smaller ones in each get idle states."""
    groups: list[list[int]] = []
    for k in sorted(range(len(systems)), key=lambda k: -len(systems[k].A)):
        n = len(systems[groups[-1][0]].A) if groups else 0
        if groups and len(systems[k].A) >= 0.9 * n - 2 and len(groups[-1]) * n * n < _ENTRIES:
            groups[-1].append(k)
        else:
            groups.append([k])
    return [_stack([systems[k] for k in group], np.array(group)) for group in groups]


def _stack(systems: list[System], places: Array) -> Stack:
    def joined(name: str) -> Array:
        matrices = [getattr(s, name) for s in systems]
        if matrices[0].shape == matrices[-1].shape:
            return np.array(matrices)
        found = np.zeros((len(matrices), *matrices[0].shape))
        for target, matrix in zip(found, matrices, strict=True):
            target[: len(matrix), : matrix.shape[1]] = matrix
        return found

    return Stack(*map(joined, "ABCDKS"), places)  # type: ignore[call-arg]


def in_order(groups: Sequence[Stack], results: Sequence[Array]) -> Array:
    """A result for each stack, as one array in the order of the systems' list."""
    if not groups:
        return np.zeros(0)
    return np.asarray(np.concatenate(results)[np.argsort(np.concatenate([group.places for group in groups]))])
