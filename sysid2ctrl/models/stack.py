"""Many systems in a few arrays, so that one call of numpy serves them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.records import Array
from ..numerics.linear import frequency_response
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


class Systems:
    """Systems with the same channels. Each result has a first axis over them."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.systems, self._stacks = systems, _stacks(systems)

    def each(self, function: Callable[[Stack], Array], entries: int = 1) -> Array:
        """The results of a function that takes a stack, and needs arrays of so many `entries` for each system."""
        most = max(16 * _ENTRIES // max(entries, 1), 1)
        return self._in_order(
            function(Stack(*(part[first : first + most] for part in stack)))
            for stack in self._stacks
            for first in range(0, len(stack.A), most)
        )

    def responses(self, angles: Array, inputs: int | None = None) -> Array:
        """The frequency responses to the first so many `inputs`."""
        return self.each(
            lambda s: frequency_response(s.A, s.B[..., :inputs], s.C, s.D[..., :inputs], angles),
            2 * len(angles) * max((s.B.size for s in self.systems), default=0),
        )

    def _in_order(self, results: Iterable[Array]) -> Array:
        if not self._stacks:
            return np.zeros(0)
        places = np.concatenate([stack.places for stack in self._stacks])
        return np.asarray(np.concatenate(list(results))[np.argsort(places)])


def _stacks(systems: Sequence[System]) -> list[Stack]:
    """Stacks of systems of like size. The smaller ones in each get idle states."""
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
