"""One law on many plants at once."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from ..models.stack import Systems
from ..numerics.linear import are_stable
from .loop import Covariances, Linear, Loop, Weights


class PlantSet(Systems):
    """Plants with the same channels, each in a loop with a law."""

    def stable(self, law: Linear) -> Array:
        """Whether each loop is stable."""
        return self.each(lambda s: are_stable(Loop(s, law).A)).astype(bool)

    def covariances(self, law: Linear) -> Covariances:
        """The exact covariances of each loop; NaN where it is unstable."""
        found = [Loop(stack, law).stationary() for stack in self._stacks]
        return Covariances(
            *(self._in_order(getattr(each, name) for each in found) for name in ("y", "u", "move"))
        )

    def costs(self, law: Linear, weights: Weights) -> Array:
        """The exact mean cost of one sample; infinite where the loop is unstable."""
        return np.asarray(self.each(lambda s: Loop(s, law).stationary().costs(weights)))
