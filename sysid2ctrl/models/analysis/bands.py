"""Bands on any property of a model, from the plants that its log leaves plausible."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...common.errors import OptionError
from ...common.options import probability, whole_number
from ...common.records import Array
from ..core import ModelCore
from ..stack import Systems
from ..system import System

M = TypeVar("M", bound=ModelCore)

LEVEL = 0.95
_USUAL_DRAWS = 200
# A draw costs about the cube of the number of states, so larger models get fewer by default.
_USUAL_STATES = 40


@dataclass(frozen=True)
class Ensemble:
    """A model with its draws, so that several responses can share them. `level` is None without draws.

    `kept` holds what has been computed from them, by name.
    """

    model: ModelCore
    systems: list[System]
    level: float | None
    kept: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def drawn(self) -> Systems:
        """The draws, for work on all at once."""
        return Systems(self.systems)

    def band(self, values: list[Array] | Array) -> tuple[Array, Array] | tuple[None, None]:
        """The central interval of one value for each draw; NaN where there is a NaN among them.

        Order statistic k of n leaves k / (n + 1) of the distribution below it, whatever n is.
        """
        if self.level is None:
            return None, None
        ordered = np.sort(values, axis=0)
        place = max((1 - self.level) / 2 * (len(values) + 1) - 1, 0.0)
        k, part = int(place), place % 1
        with np.errstate(invalid="ignore"):
            low, high = (
                np.where(np.isinf(end[k]), end[k], (1 - part) * end[k] + part * end[k + 1])
                for end in (ordered, ordered[::-1])
            )
        unknown = np.isnan(ordered[-1])
        return np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)


def require_model(model: M) -> M:
    """`model`, which must be one of ours."""
    if not isinstance(model, ModelCore):
        raise OptionError(
            f"A model must be a sysid2ctrl Model, not a {type(model).__name__}. Pass the result of identify(...), "
            "a design's .model, or as_model(...) of a python-control system."
        )
    return model


def ensemble(model: ModelCore, level: float = LEVEL, draws: int | None = None, seed: int = 0) -> Ensemble:
    """Check the options that every banded response takes, and draw the plants."""
    states, level = require_model(model).nstates, probability("level", level)
    fewest = max(int(np.ceil(2 / (1 - level) - 1 - 1e-9)), 2)
    if draws is None:
        draws = max(int(_USUAL_DRAWS * min(_USUAL_STATES / max(states, 1), 1) ** 2), fewest)
    if 0 < whole_number("draws", draws, 0, 100_000) < fewest:
        raise OptionError(
            f"A {100 * level:g}% band needs at least {fewest} draws, not {draws}; 0 gives no band."
        )
    seed = whole_number("seed", seed)
    if draws == 0 or not model.has_uncertainty:
        return Ensemble(model, [], None)
    return Ensemble(model, model._drawn(draws, seed), level)
