"""The loop on each plant that the log leaves plausible."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.records import Array, Record
from ..controllers.loop import Linear, Loop, Sensitivities, Weights
from ..controllers.lq.synthesis import least_cost
from ..controllers.plant import ScaledPlant
from ..controllers.plausible import PlantSet
from ..models.stack import Stack
from ..models.system import System
from ..numerics.linear import are_stable, impulse_responses, is_stable, markov_parameters, spectral_radius
from ..numerics.margins import frequency_grid

_COMPARED = 30
# On short logs the true gains' errors are up to this many times those of the plausible plants.
_STRETCH = 1.5
# Steady gains are taken at this z, where a controller's integrators are still finite.
_STEADY = 1.0002


class MonteCarlo(Record):
    """The controller on plausible plants, and on the runner-up models.

    Attributes
    ----------
    costs
        The exact cost on each plausible plant; infinite where the loop is unstable.
    std_interval
        A row (low, high) for each output and then each input: the 90% interval of its standard deviation.
    regret
        What not knowing the plant may cost: 9 times in 10, the cost lies above that of the plant's own best
        controller by no more than this share, beyond what it does on the model.
    response_error
        For each input, the typical error of the model's step response, as a share of that response.
    near_reversal
        The share of plausible plants on which the loop would drift away if their steady-state gains lay
        half as far again from the model's. It is 0 for a model that is not stable.
    runner_ups, runner_up_costs
        The description of each runner-up model, and the cost on it.
    peak_sensitivity
        The peak sensitivity that 9 plausible plants in 10 stay within.
    """

    costs: Array
    std_interval: Array
    regret: float
    response_error: Array
    near_reversal: float
    runner_ups: tuple[str, ...]
    runner_up_costs: Array
    peak_sensitivity: float = np.nan


def central_interval(values: Array) -> Array:
    """The order statistics between which one more draw falls 9 times in 10, along the first axis."""
    ordered, outside = np.sort(values, axis=0), max(round(0.05 * (len(values) + 1)), 1)
    return np.stack([ordered[outside - 1], ordered[-outside]], axis=-1)


def monte_carlo(
    loops: Sequence[tuple[ScaledPlant, Linear]], weights: Weights, count: int, seed: int
) -> MonteCarlo:
    """The results on `model.draw(count, seed=seed)`, which are not the plants that a design with that seed saw.

    Several loops, each a local model with the controller as it is there, share the count.
    """
    share = -(-count // len(loops))
    plant, law = loops[0]
    costs, stds, regrets, errors, reversals, peaks = [], [], [], [], [], []
    for own, at in loops:
        draws = own.drawn(share, seed)
        covariances = (plants := PlantSet(draws)).covariances(at)
        some = -(-own.affordable(_COMPARED, _COMPARED * 2 // 3) // len(loops))
        costs.append(here := covariances.costs(weights))
        stds.append(np.where(np.isfinite(here)[:, None], covariances.std, np.inf))
        regrets += _regrets(own.system, draws[:some], here, at, weights)
        peaks += _peaks(Loop(own.system, at), draws[: 2 * some], here)
        errors.append(_response_error(own, PlantSet(draws[: 2 * some])))
        reversals.append(_near_reversal(own, at, plants))
    scale, others = np.r_[plant.sy, plant.su], plant.model.alternatives
    return MonteCarlo(
        costs=np.concatenate(costs),
        std_interval=central_interval(np.concatenate(stds) * scale),
        regret=float(np.quantile(regrets, 0.9, method="nearest")) if regrets else np.nan,
        response_error=np.median(errors, axis=0),
        near_reversal=float(np.mean(reversals)),
        runner_ups=tuple(other.description for other in others),
        runner_up_costs=np.array([Loop(plant.scaled(other.system), law).cost(weights) for other in others]),
        peak_sensitivity=float(np.quantile(peaks, 0.9, method="nearest")),
    )


def _regrets(system: System, draws: list[System], costs: Array, law: Linear, weights: Weights) -> list[float]:
    nominal = Loop(system, law).cost(weights), least_cost(system, weights)
    if not (np.isfinite(nominal[0]) and nominal[1] > 0):
        return []
    pairs = zip(costs, (least_cost(draw, weights) for draw in draws), strict=False)
    return [cost / best * nominal[1] / nominal[0] - 1 for cost, best in pairs if best > 0]


def _peaks(loop: Loop, draws: list[System], costs: Array) -> list[float]:
    """Each draw's peak sensitivity, on the grid that suits the model's own loop."""
    grid = frequency_grid(np.linalg.eigvals(loop.A), 60, min(loop.ny, loop.nu))
    angles, peaks = grid[1:], np.full(len(draws), np.inf)
    g, k = PlantSet(draws).responses(angles, loop.nu), loop.law.response(angles)[:, :, : loop.ny]
    finite = np.isfinite(costs[: len(draws)]) & np.isfinite(g).all(axis=(1, 2, 3)) & np.isfinite(k).all()
    found = Sensitivities.of(g[finite].reshape(-1, *g.shape[2:]), np.tile(k, (finite.sum(), 1, 1)))
    peaks[finite] = found.size.reshape(-1, len(angles)).max(axis=1)
    return list(peaks)


def steady_gain(s: System | Stack | Linear, columns: int) -> Array:
    """From the first so many inputs, and finite even with integrators."""
    settled = np.linalg.solve(_STEADY * np.eye(s.A.shape[-1]) - s.A, s.B[..., :columns])
    return np.asarray(s.C @ settled + s.D[..., :columns])


def _near_reversal(plant: ScaledPlant, law: Linear, draws: PlantSet) -> float:
    """A pole of the loop passes out of the unit circle at z = 1 where det(I - G K) changes its sign."""
    if not is_stable(plant.system.A) or not (stable := draws.each(lambda s: are_stable(s.A))).any():
        return 0.0

    ny, nu = len(plant.sy), len(plant.su)
    gains = np.concatenate(
        [steady_gain(plant.system, nu)[None], draws.each(lambda s: steady_gain(s, nu))[stable]]
    )
    # Errors are stretched in the angle of each row of [w, G], where w is of the row's size in the model. So a gain
    # can pass through zero, and one that is merely ten times as large, as near an integrator, is a small error.
    reference = np.minimum(np.linalg.norm(gains[0], axis=1, keepdims=True), 1.0) + 1e-12
    sizes = np.hypot(np.linalg.norm(gains, axis=2, keepdims=True), reference)
    gains *= sizes[0] / sizes
    signs = np.linalg.slogdet(np.eye(ny) - (gains[0] + _STRETCH * (gains - gains[0])) @ steady_gain(law, ny))[
        0
    ]
    return float(np.mean(signs[1:] != signs[0]))


def _response_error(plant: ScaledPlant, draws: PlantSet) -> Array:
    """The lesser of the errors in the plant's and in its predictor's step response, over twice the horizon.

    A log under feedback may fix the second well and leave the first open, where the plant drifts or is unstable.
    """
    nu, count = len(plant.su), 2 * plant.model.horizon
    discount = max(spectral_radius(plant.system.A), 1.0)
    if discount == 1 and (log := plant.model.log) is not None:
        # The horizon of a short log can end before the dead time does.
        s, span = plant.system, min(log.complete_samples // 2, 4000)
        size = np.abs(np.cumsum(markov_parameters(s.A, s.B, s.C, s.D, span + 1), axis=0)).sum(axis=(1, 2))
        count = max(count, 2 * int((size >= 0.1 * size.max()).argmax()))

    def steps(s: Stack) -> Array:
        """As (plants, forms, samples, outputs, inputs)."""
        b, d = s.B[..., :nu], s.D[..., :nu]
        forms = (s.A / discount, b / discount), (s.A - s.K @ s.C, b - s.K @ d)
        return np.cumsum([impulse_responses(a, drive, s.C, d, count) for a, drive in forms], axis=2).swapaxes(
            0, 1
        )

    with np.errstate(all="ignore"):
        nominal = PlantSet([plant.system]).each(steps)[0]
        errors = draws.each(lambda s: np.linalg.norm(steps(s) - nominal, axis=(2, 3)), nominal.size)
        shares = np.median(np.nan_to_num(errors, nan=np.inf), axis=0) / np.linalg.norm(nominal, axis=(1, 2))
    return np.where(nominal[0].any(axis=(0, 1)), np.fmin(*shares), np.nan)
