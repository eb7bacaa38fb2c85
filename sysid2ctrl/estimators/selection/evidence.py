"""The evidence for each candidate, and its weight in the final model.

A candidate's criterion is -2 log likelihood of its errors, plus a penalty for each parameter. The errors are those
one row ahead in the band that the log shows, and those a response time ahead on unseen rows. Weights are the
method's prior odds times exp(-criterion / temperature). Bayes' rule has a temperature of 2, and takes one candidate
to be the plant itself. None is, so it grows with the number of values, and near misses keep their share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...common.records import Array
from ...models.analysis.comparison import absorbed_samples, deviations
from ...models.model import Model
from ...models.prediction import innovations, noise_scale, predict_from
from ...models.system import predictor_form
from ...numerics.linear import inverse_root
from ...numerics.recursion import power_sequence
from ..scaled_log import ScaledLog
from ..subspace.predictor import LONGEST_MEMORY
from .entry import Entry

# A penalised error variance that is larger by this share divides a weight by e.
_NEAR_MISS = 0.006
_SMALLEST_WEIGHT = 0.05
# A candidate whose criterion is within this of the best is not ruled out.
PLAUSIBLE = 10.0
# Errors below this share of an output's spread are round-off, and say nothing about which model is right.
EXACT = 1e-6
# The errors hardly show a mode that outlasts the log, yet it decides the steady gain.
_ODDS_OF_AN_UNSETTLED_MODE = 0.2
# An unstable plant cannot be logged in open loop. In case feedback was missed, that counts as so much for each value.
_UNSTABLE_IN_OPEN_LOOP = 0.05


@dataclass(frozen=True)
class Errors:
    """A model's errors on the scored rows, in units of each output's spread, and the freedom of its initial states."""

    one_step: Array
    ahead: Array
    freedom: float


def errors_of(model: Model, log: ScaledLog, horizon: int, skip: int | None) -> Errors:
    """From rest if `skip` is None. Otherwise from a fitted state, less each stretch's first `skip` rows."""
    system, (y, u) = model.system, deviations(model, log.data)
    f, g = predictor_form(system)
    stretches = [rows for rows in log.data.segments if rows.stop - rows.start > 2 * (skip or 0)]
    longest = min(max(rows.stop - rows.start for rows in stretches), LONGEST_MEMORY)
    free = power_sequence(system.C / noise_scale(system)[:, None], f, longest, negligible=1e-9)
    settled, found = np.linalg.solve(np.eye(len(f)) - f, g), []
    for rows in stretches:
        start = None
        if skip is None:
            # The first row's noise is in its level, so that is fitted too.
            start, by_level = settled @ np.r_[y[rows][0], u[rows][0]], settled[:, : log.ny]
            e = innovations(system, y[rows], u[rows], start)[0][: len(free)] / noise_scale(system)
            start = (
                start + by_level @ np.linalg.lstsq(np.concatenate(free[: len(e)] @ by_level), e.ravel())[0]
            )
        e = innovations(system, y[rows], u[rows], start)[0]
        found.append(np.array([e, -predict_from(system, 0 * e, e, horizon)])[:, skip:])
    one_step, ahead = np.clip(
        np.nan_to_num(np.concatenate(found, axis=1) / log.output_scale, nan=1e3), -1e3, 1e3
    )
    if skip is None:
        return Errors(one_step, ahead, 0.0)
    every = np.concatenate(free)
    leverage = ((every[skip * log.ny :] @ inverse_root(every.T @ every, 1e-14)) ** 2).sum()
    return Errors(one_step, ahead, len(stretches) * float(leverage))


def rows_to_skip(models: Sequence[Model], log: ScaledLog) -> int:
    """The first rows of a stretch, which some model's initial state could match exactly."""
    return min(max(map(absorbed_samples, models)), max(map(len, log.segments)) // 4)


def parameter_count(model: Model) -> float:
    return model._uncertainty.parameter_count if model._uncertainty else 0.0


def misfit(errors: Array) -> float:
    """N log det of the errors' covariance."""
    squares = errors.T @ errors / len(errors)
    return len(errors) * float(np.linalg.slogdet(squares + np.diag(EXACT**2 + 1e-12 * squares.diagonal()))[1])


def penalty(entry: Entry, errors: Errors) -> float:
    """The method's penalty for each parameter and initial state, with the correction for a short log."""
    values, spent = errors.one_step.size, parameter_count(entry.model) + errors.freedom
    return entry.prior.penalty * spent * values / max(values - spent, 1)


def unseen_misfit(ahead: Array, horizon: int) -> float:
    """-2 log likelihood of errors `horizon` rows ahead, of which one in each `horizon` rows is independent."""
    return len(ahead) / horizon * float(np.log((ahead**2).mean(axis=0) + EXACT**2).sum())


def temperature(log: ScaledLog) -> float:
    """The rise in the criterion that divides a weight by e."""
    return max(_NEAR_MISS * log.samples * log.ny, 2.0)


def weights_of(
    entries: Sequence[Entry], criteria: Array, log: ScaledLog, feedback: bool
) -> tuple[Array, Array]:
    """Weights that sum to 1, and which candidates agree with the log on whether the plant settles.

    A mean of plants of which some settle, some integrate and some are unstable is like none of them. So the
    methods that can tell first decide which it is, and only the candidates of that kind are weighted.
    """
    values = log.samples * log.ny
    slowest = np.array([np.abs(1 - entry.poles).min(initial=1.0) for entry in entries])
    unstable = np.array([np.abs(entry.poles).max(initial=0.0) > 10 ** (1 / log.samples) for entry in entries])
    integrates = (slowest < 1e-9) & ~unstable
    odds = np.array([entry.prior.odds for entry in entries])
    odds[(slowest * log.samples < 3) & ~integrates & ~unstable & (not feedback)] *= _ODDS_OF_AN_UNSETTLED_MODE
    charged = criteria + _UNSTABLE_IN_OPEN_LOOP * values * (unstable & (not feedback))
    log_weights = np.log(odds) - charged / temperature(log)
    agreed = ~unstable & ~integrates
    for kind, name in ((integrates, "integrating"), (unstable, "unstable")):
        judges = np.array([name in entry.prior.can_be for entry in entries])
        if special.softmax(np.where(judges, log_weights, -1e300)) @ kind > 0.5 or (
            kind.any() and not agreed.any()
        ):
            agreed = kind
    weights = special.softmax(np.where(agreed, log_weights, -np.inf))
    weights[weights < min(_SMALLEST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum(), agreed
