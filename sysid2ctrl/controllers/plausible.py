"""One law on many plants at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..common.records import Array
from ..models.stack import Stack, in_order, stacks
from ..models.system import System
from ..numerics.linear import are_stable, frequency_response
from .loop import Covariances, Linear, Loop, Weights


class PlantSet:
    """Plants with the same channels. Each result has a first axis over them."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.systems, self._stacks = systems, stacks(systems)

    def __len__(self) -> int:
        return len(self.systems)

    def each(self, function: Callable[[Stack], Array]) -> Array:
        """The results of a function that takes a stack of plants."""
        return in_order(self._stacks, [function(stack) for stack in self._stacks])

    def responses(self, angles: Array, inputs: int) -> Array:
        """The frequency responses to the first so many `inputs`."""
        return self.each(lambda s: frequency_response(s.A, s.B[..., :inputs], s.C, s.D[..., :inputs], angles))

    def stable(self, law: Linear) -> Array:
        """Whether each loop is stable."""
        return self.each(lambda s: are_stable(Loop(s, law).A)).astype(bool)

    def covariances(self, law: Linear) -> Covariances:
        """The exact covariances of each loop; NaN where it is unstable."""
        found = [Loop(stack, law).stationary() for stack in self._stacks]
        return Covariances(
            *(in_order(self._stacks, [getattr(each, name) for each in found]) for name in ("y", "u", "move"))
        )

    def costs(self, law: Linear, weights: Weights) -> Array:
        """The exact mean cost of one sample; infinite where the loop is unstable."""
        return np.asarray(self.each(lambda s: Loop(s, law).stationary().costs(weights)))
