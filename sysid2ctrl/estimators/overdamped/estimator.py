"""`fit_overdamped`: from a log to a model whose channels are sums of lags."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...common.errors import ConvergenceWarning, DataError, DataWarning, Sysid2ctrlWarning
from ...common.options import MAX_STATES
from ...common.records import Array, Record
from ...common.text import counted, number
from ...measurements.plant_data import PlantData
from ...models.dead_times import behind
from ...models.model import Model
from ...models.system import predictor_form
from ...models.uncertainty import compact_factor
from ...numerics.threads import single_threaded
from ..assembly import assemble
from ..excerpt import excerpt
from ..knowledge.bounds import known_bounds
from ..lag_search import short_log_warnings
from ..priors import covariance_inflation
from ..scaled_log import Feedthrough, ScaledLog, scaled_log
from ..subspace.predictor import Predictor, evaluate
from ..subspace.reduction import reduced
from .bins import usable
from .fitting import Estimate, refine, search
from .profile import Profile
from .uncertainty import OverdampedUncertainty, long_dead_times, realise

_LONGEST_DELAY, _DELAY_SHARE = 200, 5
# Samples times outputs times channels: the regressors of that many take a few hundred megabytes.
_MOST_WORK, _MOST_SAMPLES, _REACH = 500_000, 20_000, 50
_UNSETTLED = ConvergenceWarning(
    "The fit was still moving when it reached its last round. The plant may not be overdamped."
)


class OverdampedDetails(Record):
    """What a sum of lags found. Times are in seconds, or in samples if the log has no time.

    Attributes
    ----------
    time_constant
        The plant's typical time constant, about which the lags' gains are largest.
    dead_times
        (outputs, inputs), in whole samples.
    load_time_constants
        Of the loads on the outputs, and of those on the inputs.
    effective_parameters
        The degrees of freedom that the prior left to plant and noise.
    """

    time_constant: float
    dead_times: Array
    load_time_constants: Array
    effective_parameters: float

    def summary(self) -> str:
        """The typical times, and how much of the model the prior left free."""
        return (
            f"Lags about a time constant of {number(self.time_constant)}, with dead times up to "
            f"{number(self.dead_times.max())}, worth {self.effective_parameters:.0f} free parameters."
        )


@single_threaded
def fit_overdamped(data: PlantData, *, feedthrough: Feedthrough = False) -> Model:
    """Fit a plant that does not oscillate: each channel is a dead time and a sum of first-order lags.

        y = G(q) (u + load + white noise) + load + white noise,    G_ij = q^-d Σ c_k (1 - p_k) / (q - p_k)

    The poles p lie on a fixed grid. The gains c have a prior, tuned by marginal likelihood, and the noise is fitted
    with their uncertainty allowed for. That makes the most of a test that lasts only ten or twenty time constants.
    The model is always stable, and a log taken under feedback may be used.

    Parameters
    ----------
    data
        A log with at least one input or measured disturbance. Of a very long one, a part is used.
    feedthrough
        Whether inputs act within the sample, or the names of those that do.
    """
    log = scaled_log(data)
    return OverdampedFit(log, log.direct_inputs(feedthrough)).model()


class OverdampedFit:
    """The sums of lags of a log. With `like`, a fit to much the same log, its dead times are kept."""

    def __init__(self, log: ScaledLog, direct: Array, like: OverdampedFit | None = None) -> None:
        if log.nu == 0:
            raise DataError(
                "A sum of lags needs an input, and this log has only outputs. Use fit_arma for it."
            )
        self.log, self.direct = log, direct
        rows = min(_MOST_WORK // (log.ny**2 * log.nu), _MOST_SAMPLES)
        self._segments = usable(
            excerpt(log.segments, log.ny, rows, _REACH), like.estimate.delays.max() if like else 0
        )
        if not self._segments:
            raise DataError(
                f"The log's longest unbroken stretch has {counted(max(map(len, log.segments)), 'sample')}, too few "
                "for a sum of lags. Fill the short gaps, or log longer runs."
            )
        if like is None:
            longest = min(
                max(map(len, self._segments)) // _DELAY_SHARE, _LONGEST_DELAY, MAX_STATES // (2 * log.nu)
            )
            self.estimate: Estimate = search(self._segments, log.ny, direct, longest, known_bounds(log))
        else:
            ratio = like.log.scale / log.scale
            gains = like.estimate.gains * (ratio[: log.ny, None] / ratio[log.ny :])[:, :, None]
            noise = like.estimate.noise.moved(np.log(np.r_[1, 1, ratio, ratio[: log.ny], 1]))
            self.estimate = refine(
                self._segments, replace(like.estimate, gains=gains, noise=noise), direct, known_bounds(log)
            )

    def model(self) -> Model:
        """The posterior mean, with no more states than the log can tell apart."""
        log, found = self.log, self.estimate
        shared = long_dead_times(found.delays)
        system, segments = (
            realise(found.gains, found.poles, found.delays - shared, found.noise),
            self._delayed(shared),
        )
        f, g = predictor_form(system)
        at_rest = system.C @ np.linalg.solve(np.eye(len(f)) - f, system.K @ found.offsets)
        full = Predictor(f, g, system.C, system.D, found.offsets - at_rest)
        samples = sum(map(len, segments))
        predictor = reduced(full, segments, system.S, samples)
        errors = evaluate(predictor, segments, system.S)
        spent = (found.effective_parameters + len(predictor.F) * len(self._segments)) / log.ny + 1
        freedom = max(int(samples - spent), samples // 4)
        covariance = errors.covariance * samples / freedom
        inflation = covariance_inflation(samples / self._typical_lag, log.nu)
        uncertainty = OverdampedUncertainty(
            parameters=np.r_[found.gains.ravel(), found.noise.values],
            factor=compact_factor(found.factor * inflation**0.5),
            noise_covariance=covariance,
            samples=freedom,
            output_scale=log.output_scale,
            input_scale=log.input_scale,
            poles=found.poles,
            delays=found.delays,
            effective_parameters=found.effective_parameters,
        )
        return assemble(
            log,
            behind(predictor.system(covariance), shared),
            method="overdamped",
            description="sums of lags, with loads",
            uncertainty=uncertainty,
            operating_point=np.r_[found.offsets, np.zeros(log.nu)],
            details=self._details(),
            warnings=self._warnings(),
        )

    def _delayed(self, dead_times: Array) -> list[Array]:
        """The stretches with each input as it arrives after its dead time."""
        lags, longest = np.r_[np.zeros(self.log.ny, int), dead_times], dead_times.max()
        return [
            np.column_stack([z[longest - lag : len(z) - lag, j] for j, lag in enumerate(lags)])
            if longest
            else z
            for z in self._segments
            if len(z) > longest
        ]

    @property
    def _typical_lag(self) -> float:
        """The time constant, in samples, at the prior's centre."""
        found = self.estimate
        return float(np.exp(Profile(found.log_times, self.log.ny, self.direct).centre(found.settings)))

    def _details(self) -> OverdampedDetails:
        found, dt = self.estimate, self.log.data.dt
        return OverdampedDetails(
            time_constant=dt * self._typical_lag,
            dead_times=dt * found.delays,
            load_time_constants=dt * np.exp(found.noise.values[:2]),
            effective_parameters=found.effective_parameters,
        )

    def _warnings(self) -> list[Sysid2ctrlWarning]:
        warnings: list[Sysid2ctrlWarning] = [*short_log_warnings(self.log)]
        if not self.estimate.settled:
            warnings.append(_UNSETTLED)
        if (used := sum(map(len, self._segments))) < 0.7 * self.log.samples:
            warnings.append(
                DataWarning(
                    f"The sums of lags were fitted to {used:,} of the log's {self.log.samples:,} samples. The method "
                    "is for short, unbroken tests; the others use every sample."
                )
            )
        return warnings
