"""A model's matrices, operating point and draws: all that analysis and conversion need of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..common.errors import ModelError, Sysid2ctrlWarning
from ..common.options import whole_number
from ..common.records import Array, Record
from ..measurements.plant_data import LogStatistics
from ..measurements.signals import HasSignals, Signals
from .dead_times import draws_are_short
from .horizon import control_horizon
from .polynomials import NONCAUSAL, Polynomials
from .ranking import Ranking
from .system import System
from .uncertainty import GaussianUncertainty, Uncertainty

if TYPE_CHECKING:
    import pandas as pd

# Each entry also holds its uncertainty, so that no other can take that id.
_KEPT: ContextVar[dict[tuple[int, int, int, bool], tuple[Uncertainty, list[System]]] | None] = ContextVar(
    "kept", default=None
)


@contextmanager
def draws_kept() -> Iterator[None]:
    """Within this block the same draws are computed once, as those of a validation and of its report are."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


class ModelCore(Record, HasSignals, ABC):
    """What `Model` is built on; its attributes are described there."""

    _system: System | None
    dt: float
    u0: Array
    y0: Array
    signals: Signals
    method: str
    description: str
    polynomials: Polynomials | None = None
    details: Any = None
    log: LogStatistics | None = None
    ranking: Ranking | None = None
    dropped_inputs: tuple[str, ...] = ()
    stretches: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[Sysid2ctrlWarning, ...] = ()
    _uncertainty: Uncertainty | None = None

    def _check(self) -> None:
        ny, nu = self.noutputs, len(self.signals.driver_names)
        self._require_positive("dt")
        self._require(y0=(ny,), u0=(nu,))
        if self._system is not None:
            self._system._require(D=(ny, nu))
        if self.polynomials is not None:
            self.polynomials._require(B=(len(self.polynomials.B), ny, nu))
        if self.log is not None:
            self.log._require(**dict.fromkeys(("mean", "std", "low", "high"), (ny + nu,)))
        if isinstance(self._uncertainty, GaussianUncertainty):
            self._uncertainty._require(output_scale=(ny,), input_scale=(nu,))

    @property
    def system(self) -> System:
        """The matrices alone."""
        if self._system is None:
            raise ModelError(NONCAUSAL)
        return self._system

    @property
    def A(self) -> Array:
        """The state matrix."""
        return self.system.A

    @property
    def B(self) -> Array:
        """The input matrix: manipulated inputs, then measured disturbances."""
        return self.system.B

    @property
    def C(self) -> Array:
        """The output matrix."""
        return self.system.C

    @property
    def D(self) -> Array:
        """The direct feedthrough."""
        return self.system.D

    @property
    def K(self) -> Array:
        """The Kalman predictor's gain."""
        return self.system.K

    @property
    def noise_covariance(self) -> Array:
        """The covariance of the innovations e."""
        if self._system is None and isinstance(self._uncertainty, GaussianUncertainty):
            scale = self._uncertainty.output_scale
            return np.asarray(self._uncertainty.noise_covariance * np.outer(scale, scale))
        return self.system.S

    @property
    def nstates(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def poles(self) -> Array:
        """The eigenvalues of A: the poles of the plant and of its noise."""
        return np.linalg.eigvals(self.A)

    @cached_property
    def horizon(self) -> int:
        """The steps ahead that matter for control: about the dead time plus a time constant."""
        if self.log is None:
            return control_horizon(self.system, np.ones(len(self.u0)), 4000)
        return control_horizon(self.system, self.log.std[self.noutputs :], self.log.complete_samples)

    @property
    def has_uncertainty(self) -> bool:
        """Whether `draw` has plausible plants to give; a model that was not identified has none."""
        return self._uncertainty is not None

    def draw(self, count: int = 100, *, seed: int = 0) -> tuple[Self, ...]:
        """Plants that the log leaves plausible, each with its own noise model."""
        shared: dict[str, Any] = {
            name: getattr(self, name) for name in ("dt", "u0", "y0", "signals", "method", "log")
        }
        return tuple(
            type(self)(_system=s, description=f"a draw from {self.description}", **shared)
            for s in self._drawn(count, seed)
        )

    def _drawn(self, count: int, seed: int) -> list[System]:
        """The matrices of `draw`."""
        if self._uncertainty is None:
            raise ModelError(
                "This model was not identified from a log, so it has no uncertainty to draw from."
            )
        key, kept = (
            (
                id(self._uncertainty),
                whole_number("count", count, 1),
                whole_number("seed", seed),
                draws_are_short(),
            ),
            _KEPT.get(),
        )
        systems = kept[key][1] if kept and key in kept else self._uncertainty.draw(key[1], generator(seed))
        if kept is not None:
            kept[key] = self._uncertainty, systems
        return systems

    def coefficients(self) -> pd.DataFrame:
        """The estimated coefficients and their standard errors, in the user's units."""
        import pandas as pd

        labels, values, factor = self._coefficients()
        return pd.DataFrame(
            {"estimate": values, "standard_error": np.linalg.norm(factor, axis=1)}, index=labels
        )

    def coefficient_covariance(self) -> pd.DataFrame:
        """The covariance of `coefficients`. Beyond 400 of them, standard errors are good to about 6%."""
        import pandas as pd

        labels, _, factor = self._coefficients()
        return pd.DataFrame(factor @ factor.T, index=labels, columns=labels)

    def _coefficients(self) -> tuple[list[str], Array, Array]:
        found = None if self._uncertainty is None else self._uncertainty.coefficients(self.signals)
        if found is None:
            raise ModelError(
                f"This model ({self.description}) has no estimated coefficients with a meaning of their own. "
                "Its uncertainty, if it has any, shows in draw() and in the bands on its responses."
            )
        return found

    @abstractmethod
    def summary(self) -> str: ...


def generator(seed: int) -> np.random.Generator:
    """The random numbers of a seed that a user gave."""
    return np.random.default_rng(whole_number("seed", seed))
