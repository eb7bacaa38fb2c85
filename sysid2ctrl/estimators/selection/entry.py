"""What a method gives the contest: a model with the way to fit it again, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...common.errors import Sysid2ctrlError
from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...models.model import Model

T = TypeVar("T")
Refit = Callable[[PlantData], Model]


@dataclass(frozen=True)
class Prior:
    """What is assumed of a method before its fit is seen.

    `penalty` is for each parameter, in -2 log likelihood. AIC's is 2; a method has picked its best structure too,
    and one that picks single terms out of hundreds pays double. `odds` favour the methods that assume something
    true of most plants. One that `allows_for_short_logs` needs no covariance inflation.
    """

    penalty: float = 4.0
    odds: float = 1.0
    can_be: tuple[str, ...] = ("integrating", "unstable")
    allows_for_short_logs: bool = False


PRIORS = {
    "regularised-arx": Prior(penalty=3.5),
    "subspace": Prior(odds=0.5),
    "apr": Prior(penalty=6.0),
    "sparse-ar": Prior(penalty=6.0),
    "process": Prior(odds=5.0, can_be=("integrating",), allows_for_short_logs=True),
    "overdamped": Prior(odds=8.0, can_be=(), allows_for_short_logs=True),
}


@dataclass(frozen=True)
class Entry:
    """A candidate, and the way to fit its structure to another log."""

    model: Model
    refit: Refit

    @property
    def prior(self) -> Prior:
        return PRIORS.get(self.model.method, Prior())

    @cached_property
    def poles(self) -> Array:
        return self.model.poles


@dataclass(frozen=True)
class Failure:
    """A method that gave no model, and why. One that was not `tried` could have earned no weight."""

    method: str
    reason: str
    tried: bool = True


def attempt(method: str, fit: Callable[..., T], *arguments: Any) -> T | Failure:
    """The result, or a failure where the log does not suit the method. A fault of the program is not caught."""
    try:
        return fit(*arguments)
    except (Sysid2ctrlError, np.linalg.LinAlgError, FloatingPointError, OverflowError) as error:
        return Failure(method, str(error))
    except ValueError as error:
        if "infs or NaNs" not in str(error):  # as SciPy reports an overflow
            raise
        return Failure(method, "The fit overflowed.")
