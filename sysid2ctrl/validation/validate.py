"""The check of a controller against a model, its uncertainty and its log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.errors import DesignError
from ..common.options import whole_number
from ..common.progress import report_progress
from ..controllers.interface import ControllerBase, matched, operating_point
from ..controllers.loop import Covariances, Linear, Loop, Weights
from ..controllers.lq.tradeoff import Tradeoff, trace_tradeoff
from ..controllers.plant import ScaledPlant
from ..estimators.nonlinear import add_local_models, is_own_log
from ..measurements.plant_data import PlantData, require_data
from ..measurements.quality.screening import screened
from ..models.analysis.comparison import deviations
from ..models.model import Model
from ..numerics.linear import square_root
from ..numerics.recursion import respond
from ..numerics.threads import single_threaded
from .evidence import Evidence
from .kinds import EXTRA_CHECKS
from .margins import loop_margins
from .monte_carlo import central_interval, monte_carlo
from .operating_range import RangeCheck, check_range
from .replay import replay
from .result import Validation
from .steps import step_tests
from .verdict import reasons

__all__ = ["Validation", "validate"]

_SIMULATED_SAMPLES = 50_000
_ALIKE, _APPROXIMATION_GAIN = 0.02, 0.8


@single_threaded
def validate(
    controller: ControllerBase,
    model: Model,
    data: PlantData | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Validation:
    """Poles, variances, margins, Monte Carlo, steps and a replay of the loop, and a verdict on them all.

    Parameters
    ----------
    controller, model
        A controller of any kind. The model need not be the one that it was designed for, but has the same
        channels. The loop is tried at the model's operating point, or on all its local models if it has any.
    data
        A log of the plant, whose disturbances are replayed. The model's own log is tested as in
        `add_local_models`, unless that has been done. Against any other, the model is tested.
    draws
        The number of plausible plants: by default 200, and down to 100 for a model with many states.
    seed
        For the plausible plants and the noise simulation.
    """
    matched(controller, model)
    seed = whole_number("seed", seed)
    count = None if draws is None else whole_number("draws", draws, 20, 100_000)
    size = model.noutputs + model.ninputs
    logged = np.full(size, np.nan) if model.log is None else model.log.std[:size]
    if data is not None:
        data = screened(require_data(data))[0]
        logged = np.array([np.nanstd(column) for part in deviations(model, data) for column in part.T][:size])
        if model.linearity is None and is_own_log(model, data):
            model = add_local_models(model, data, limits=controller.limits)
    report_progress("validating the loop")
    if (across := check_range(controller, model)) is None:
        found = _at_one_point(controller, model, data, count, seed, ())
    else:
        found = _across_range(controller, model, across, count, seed)
    found = found._replace(logged_std=logged)
    check = EXTRA_CHECKS.get(controller.kind)
    details, more = check(controller, model, data, found, seed) if check else (None, ())
    found = found._replace(details=details)
    findings = reasons(Evidence(found, controller, model, data), more)
    return found._replace(verdict=findings[0].level, findings=findings)


def _across_range(
    controller: ControllerBase, model: Model, across: RangeCheck, count: int | None, seed: int
) -> Validation:
    """Costs and steps in mid-range, margins where they are thinnest, and plausible plants from everywhere.

    There is no replay, because the linear model's errors on such a log are not disturbances.
    """
    assert model.linearity is not None
    local = model.linearity.local_models
    worst = local[int(across.peak_sensitivity.argmax())]
    middle = model.linearity.middle if np.isfinite(across.peak_sensitivity).all() else worst
    there = controller._frozen(*operating_point(middle))
    found = _at_one_point(there, middle, None, count, seed, [matched(controller, each)[:2] for each in local])
    if found.stable:
        plant, law, _ = matched(controller, worst)
        loop = Loop(plant.system, law)
        found = found._replace(
            margins=loop_margins(loop, np.linalg.eigvals(loop.A) + 0j, model.dt, model.signals)
        )
    return found._replace(operating_range=across)


def _at_one_point(
    controller: ControllerBase,
    model: Model,
    data: PlantData | None,
    count: int | None,
    seed: int,
    local: Sequence[tuple[ScaledPlant, Linear]],
) -> Validation:
    """All figures, and no verdict yet. The plausible plants are those of the `local` loops, if there are any."""
    plant, law, weights = matched(controller, model)
    loop = Loop(plant.system, law)
    poles, covariances = np.linalg.eigvals(loop.A).astype(complex), loop.covariances()
    cost = np.inf if covariances is None else covariances.cost(weights)
    small = _stand_in(plant, law, weights, cost)
    count = count or small.affordable(200, 100)
    runs = monte_carlo(local or [(small, law)], weights, count, seed) if model.has_uncertainty else None
    costs = np.array([cost]) if runs is None else runs.costs
    low, high = central_interval(costs)
    stable = covariances is not None
    return Validation(
        signals=model.signals,
        dt=model.dt,
        verdict="",
        findings=(),
        cost=cost,
        cost_interval=(float(low), float(high)),
        stability_probability=float(np.isfinite(costs).mean()),
        poles=poles[np.argsort(-np.abs(poles), kind="stable")],
        logged_std=np.zeros(0),
        margins=loop_margins(loop, poles, model.dt, model.signals) if stable else None,
        monte_carlo=runs,
        steps=step_tests(plant, loop, controller) if stable else (),
        replay=replay(plant, loop, controller, data) if stable and data is not None else None,
        tradeoff=_tradeoff(small, weights),
        **_variances(plant, loop, covariances, weights, seed),
    )


def _stand_in(plant: ScaledPlant, law: Linear, weights: Weights, cost: float) -> ScaledPlant:
    """The plant with few states for its long dead times, if the loop cannot tell; otherwise the plant itself.

    It serves for the many plausible plants. The model's own loop is always taken exactly.
    """
    if np.isinf(cost) or (short := plant.shortened()) is None:
        return plant
    alike = abs(Loop(short.system, law).cost(weights) - cost) <= _ALIKE * cost
    return short if alike and short.approximation_gain(law) < _APPROXIMATION_GAIN else plant


def _variances(
    plant: ScaledPlant, loop: Loop, covariances: Covariances | None, weights: Weights, seed: int
) -> dict[str, Any]:
    """The exact covariances in the user's units, and the figures of a simulation under white Gaussian noise."""
    ny, nu = loop.ny, loop.nu
    if covariances is None:
        covariances = simulated = Covariances(*(np.full((n, n), np.inf) for n in (ny, nu, nu)))
        cost = np.inf
    else:
        noise = loop.from_noise()
        white = np.random.default_rng((seed, 4)).standard_normal((_SIMULATED_SAMPLES, ny))
        e = white @ square_root(plant.system.S).T
        signals = (respond(noise.A, noise.B, noise.C, e)[0] + e @ noise.D.T)[_SIMULATED_SAMPLES // 50 :]
        parts = signals[:, :ny], signals[:, ny:], np.diff(signals[:, ny:], axis=0)
        simulated = Covariances(*(part.T @ part / len(part) for part in parts))
        cost = simulated.cost(weights)
    return {
        "output_covariance": covariances.y * np.outer(plant.sy, plant.sy),
        "input_covariance": covariances.u * np.outer(plant.su, plant.su),
        "simulated_cost": cost,
        "simulated_std": simulated.std * np.r_[plant.sy, plant.su],
    }


def _tradeoff(plant: ScaledPlant, weights: Weights) -> Tradeoff | None:
    """None for a model that admits no optimal controller with these weights."""
    try:
        return trace_tradeoff(plant.reduced() or plant, weights, 13)
    except DesignError:
        return None
