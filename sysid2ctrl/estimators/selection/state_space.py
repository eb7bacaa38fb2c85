"""The candidates of the subspace method: a few orders, each free and with less freedom in its noise."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...common.errors import ModelError
from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...models.model import Model
from ..regularised import RegularisedArx
from ..scaled_log import ScaledLog, scaled_log
from ..subspace.loads import LoadedPlant, fit_loaded
from ..subspace.modes import with_noise_modes
from ..subspace.predictor import evaluate
from ..subspace.refinement import refine
from ..subspace.search import OrderSearch, as_state_space_model, past_horizon
from .blend import scaled_predictor
from .entry import Entry
from .evidence import PLAUSIBLE
from .screening import is_long_test

_ORDERS, _ITERATIONS = 4, 15
_HOPELESS = 15.0


def most_states(log: ScaledLog) -> int:
    """The highest order that is tried."""
    return max(40, 5 * log.ny)


def state_space_entries(arx: RegularisedArx, memory: int, feedback: bool) -> list[Entry]:
    """The few best orders: which of them is right is in doubt, and their mean is better than a guess.

    A long test leaves little doubt, and its unrefined models are near their optimum. So there the search is short,
    only the plausible orders are kept, and there is nothing to gain from a prior or from fewer parameters.
    Under feedback a slow mode of the plant can pass for one of the noise alone, so none is taken as such.
    """
    log, long = arx.log, is_long_test(arx)
    search = OrderSearch(log, arx.direct, past_horizon(log, memory))
    if not long:
        search.add_source(arx.moments, -arx.rows[:, log.ny + log.nu :])
    highest = most_states(log)
    iterations, neighbours = (_ITERATIONS // 3, 1) if long else (_ITERATIONS, 2)
    orders = search.descend(search.scan(highest), highest, iterations, neighbours)[:_ORDERS]
    orders = [n for n in orders if not long or search.criterion(n) < search.criterion(orders[0]) + PLAUSIBLE]

    entries = []
    for order in orders:
        model = search.model(order, settled=True)
        entries.append(Entry(model, partial(_refit_state_space, model, arx, False)))
        if (
            log.nu
            and not (feedback or long)
            and (result := with_noise_modes(search.refined(order), search.segments, arx.direct))
        ):
            model = as_state_space_model(log, result, arx.direct, model.details)
            entries.append(Entry(model, partial(_refit_state_space, model, arx, True)))
    near = range(orders[0] - log.nu, orders[0] + 2) if log.nu and not long else ()
    for plant, result in search.loaded(orders[0], near, _HOPELESS)[:2]:
        if plant.is_well_sampled(log.samples):
            model = as_state_space_model(log, result, arx.direct, entries[0].model.details)
            entries.append(Entry(model, partial(_refit_loaded, model, plant, arx)))
    return entries


def _refit_loaded(model: Model, plant: LoadedPlant, arx: RegularisedArx, data: PlantData) -> Model:
    log, segments, covariance = _for_refit(model, data)
    start = plant.rescaled(arx.log.output_scale / log.output_scale, arx.log.input_scale / log.input_scale)
    start = replace(start, offset=scaled_predictor(model, log).offset)
    if (found := fit_loaded(start, segments, covariance, arx.direct, _refit_iterations(log, arx))) is None:
        raise ModelError("The plant with input loads has no predictor.")
    return as_state_space_model(log, found[1], arx.direct, model.details)


def _for_refit(model: Model, data: PlantData) -> tuple[ScaledLog, list[Array], Array]:
    """The scaled log, its stretches that outlast an initial state, and the model's noise in its scale."""
    log = scaled_log(data)
    segments = [z for z in log.segments if len(z) * log.ny > 2 * model.nstates] or log.segments
    return log, segments, log.scaled_covariance(model.noise_covariance)


def _refit_iterations(log: ScaledLog, arx: RegularisedArx) -> int:
    """From a good start, a long log's likelihood is all but quadratic."""
    return 2 if log.samples > arx.log.samples else 6


def _refit_state_space(model: Model, arx: RegularisedArx, noise_modes: bool, data: PlantData) -> Model:
    log, segments, covariance = _for_refit(model, data)
    start = evaluate(scaled_predictor(model, log), segments, covariance)
    result = refine(start, segments, arx.direct, _refit_iterations(log, arx))
    if noise_modes:
        result = with_noise_modes(result, segments, arx.direct) or result
    return as_state_space_model(log, result, arx.direct, model.details)
