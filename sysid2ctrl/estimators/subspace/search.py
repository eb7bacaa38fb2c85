"""The search over state orders, and a fitted order as a `Model`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.errors import ConvergenceWarning, DataError, Sysid2ctrlWarning
from ...common.records import Array, Record
from ...common.text import counted
from ...models.model import Model
from ...models.uncertainty import compact_factor
from ...numerics.lagged import LaggedMoments
from ...numerics.linear import inverse_root
from ..assembly import assemble
from ..lag_search import most_lags, short_log_warnings
from ..scaled_log import ScaledLog
from .loads import MOST_STATES, LoadedPlant, first_guess, fit_loaded
from .predictor import Evaluation, evaluate
from .realisation import Realisations
from .refinement import PredictorUncertainty, Refined, Restriction, refine

_HIGHEST_ORDER = 120
_PATIENCE = 5


class SubspaceDetails(Record):
    """The order search of a subspace fit.

    Attributes
    ----------
    orders, criterion
        The numbers of states that were tried, and each one's penalised likelihood above the best.
    singular_values
        The importance of each state, in units of the noise.
    past
        The number of past samples from which the state was formed.
    initial_loss, loss
        N log det of the scaled errors' covariance, before and after refinement.
    """

    orders: Array
    criterion: Array
    singular_values: Array
    past: int
    initial_loss: float
    loss: float

    def summary(self) -> str:
        """The orders tried, and what refinement gained."""
        return (
            f"Orders {self.orders[0]} to {self.orders[-1]} were tried, with states formed from "
            f"{counted(self.past, 'past sample')}. Refinement changed the loss by {self.loss - self.initial_loss:+.1f}."
        )


def complexity_penalty(samples: int) -> float:
    """Hannan and Quinn's penalty for each parameter, between AIC's and BIC's."""
    return float(2 * np.log(np.log(max(samples, 16))))


class OrderSearch:
    """Subspace predictors of a log by order, each scored and, on demand, refined."""

    def __init__(self, log: ScaledLog, direct: Array, past: int) -> None:
        self.log, self.direct, self.past = log, direct, past
        self.segments = [z for z in log.segments if len(z) > past]
        self._sources = [Realisations(LaggedMoments(log.segments, past), past, log.ny, direct)]
        self._per_state = 2 * log.ny + log.nu + len(self.segments)
        affordable = sum(map(len, self.segments)) * log.ny // (2 * self._per_state)
        self.highest_order = max(min(self._sources[0].highest_order, affordable), 1)
        self._starts: dict[int, Evaluation] = {}
        self._refined: dict[int, Refined] = {}

    def add_source(self, moments: LaggedMoments, coefficients: Array) -> None:
        """Also take starting points from another long ARX model of the same log."""
        self._sources.append(Realisations(moments, moments.max_lag, self.log.ny, self.direct, coefficients))

    def start(self, order: int) -> Evaluation:
        """The best unrefined predictor of this order."""
        if order not in self._starts:
            sources = [source for source in self._sources if order <= source.highest_order]
            if not sources:
                raise DataError("The log's past says nothing about its outputs, so it has no state to find.")
            found = (
                evaluate(source.predictor(order), self.segments, source.covariance) for source in sources
            )
            self._starts[order] = min(found, key=lambda evaluation: evaluation.loss)
        return self._starts[order]

    def refined(self, order: int, iterations: int = 40) -> Refined:
        """The predictor of this order after prediction-error refinement."""
        if order not in self._refined:
            self._refined[order] = refine(self.start(order), self.segments, self.direct, iterations)
        return self._refined[order]

    def criterion(self, order: int) -> float:
        """The penalised loss of the best predictor known for this order."""
        best = self._refined[order].evaluation if order in self._refined else self.start(order)
        values, parameters = best.samples * self.log.ny, order * self._per_state
        return best.loss + complexity_penalty(best.samples) * parameters * values / max(
            values - parameters, 1
        )

    def scan(self, highest: int = _HIGHEST_ORDER) -> int:
        """The best unrefined order. The scan ends once the states still to come are too weak to pay."""
        best, order, stale = 1, 1, 0
        weights = self._sources[0].singular_values ** 2
        while order < min(highest, self.highest_order):
            order = min(order + 1 + order // 16, highest, self.highest_order)
            best, stale = (order, 0) if self.criterion(order) < self.criterion(best) else (best, stale + 1)
            if stale >= _PATIENCE and weights[order:].max(initial=0.0) < 1:
                break
        return best

    def descend(
        self, order: int, highest: int = _HIGHEST_ORDER, iterations: int = 40, neighbours: int = 2
    ) -> list[int]:
        """Refine around `order` until so many `neighbours` on each side are worse; the refined orders, best first."""
        self.refined(order, iterations)
        while True:
            ranked = sorted(self._refined, key=self.criterion)
            step = 1 + ranked[0] // 16
            near = [ranked[0] + step * shift for shift in (-1, 1, -2, 2)[: 2 * neighbours]]
            untried = [
                n for n in near if 1 <= n <= min(highest, self.highest_order) and n not in self._refined
            ]
            if not untried:
                return ranked
            self.refined(untried[0], iterations)

    def loaded(self, order: int, orders: Sequence[int], margin: float) -> list[tuple[LoadedPlant, Refined]]:
        """Plants of these `orders` with input loads, best first, started from the free model of `order` states.

        Those whose criterion stays more than `margin` above the best so far are given up early.
        """
        (ny, nu), free = (self.log.ny, self.log.nu), self.refined(order).evaluation
        per_parameter, system = complexity_penalty(free.samples), free.predictor.system(free.covariance)
        best, found = free.loss + per_parameter * order * (2 * ny + nu), []
        for n in (n for n in orders if 1 <= n <= MOST_STATES - nu):
            penalty = per_parameter * (n + 1) * (ny + nu)
            start = first_guess(system, n)
            if fit := fit_loaded(
                start, self.segments, free.covariance, self.direct, hopeless=best + margin - penalty
            ):
                found.append((fit[1].evaluation.loss + penalty, fit))
                best = min(best, found[-1][0])
        return [fit for _, fit in sorted(found, key=lambda pair: pair[0])]

    def model(self, order: int, warnings: Sequence[Sysid2ctrlWarning] = (), settled: bool = False) -> Model:
        """The best predictor known for this order; `settled` where it was meant to stop early."""
        result = self._refined.get(order) or refine(self.start(order), self.segments, self.direct, 0)
        orders = np.array(sorted(self._starts))
        criterion = np.array([self.criterion(int(n)) for n in orders])
        details = SubspaceDetails(
            orders=orders,
            criterion=criterion - criterion.min(),
            singular_values=self._sources[0].singular_values,
            past=self.past,
            initial_loss=self.start(order).loss,
            loss=result.evaluation.loss,
        )
        if order in self._refined and not (result.converged or settled):
            slow = ConvergenceWarning(
                "The refinement was still improving when it reached its last iteration."
            )
            warnings = [*warnings, slow]
        return as_state_space_model(self.log, result, self.direct, details, warnings)


def past_horizon(log: ScaledLog, memory: int, order: int = 1) -> int:
    """The samples to form the state from: the predictor's memory, and enough to hold `order` states."""
    return min(max(memory + 2, 8, -(-order // log.ny) + 2), most_lags(log))


def as_state_space_model(
    log: ScaledLog,
    result: Refined,
    direct: Array,
    details: Record | None,
    warnings: Sequence[Sysid2ctrlWarning] = (),
) -> Model:
    """A refined predictor as a model in the user's units."""
    found, order = result.evaluation, len(result.evaluation.predictor.F)
    form = result.restriction or Restriction(
        f"state space with {counted(order, 'state')}", 0, inverse_root(result.information, 1e-13)
    )
    spent = (order * (2 * log.ny + log.nu + len(found.errors)) - form.saved) / log.ny + direct.sum() + 1
    freedom = max(int(found.samples - spent), 1)
    inflation = found.samples / freedom
    system = found.predictor.system(found.covariance * inflation)
    uncertainty = PredictorUncertainty(
        constraints=form.saved,
        system=system,
        direct=direct,
        parameters=np.zeros(len(result.information)),
        factor=compact_factor(np.sqrt(inflation) * form.root),
        noise_covariance=system.S,
        samples=freedom,
        output_scale=log.output_scale,
        input_scale=log.input_scale,
    )
    return assemble(
        log,
        system,
        method="subspace",
        description=form.description,
        uncertainty=uncertainty,
        operating_point=found.predictor.operating_point(),
        details=details,
        warnings=[*short_log_warnings(log), *warnings],
    )
