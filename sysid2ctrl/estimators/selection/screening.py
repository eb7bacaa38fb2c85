"""Which methods are worth their time on a log. Each test is cheap, and rules out only what could earn no weight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...models.model import Model
from ...numerics.gauss_newton import solve_damped
from ..regularised import RegularisedArx
from ..scaled_log import ScaledLog
from .contest import AS_GOOD
from .evidence import errors_of, misfit, parameter_count, rows_to_skip, temperature

# In units of the temperature: odds of 10,000 to 1.
_HOPELESS = 9.2
# Fewer values cannot rule out a simple model, so that they fit it says little.
_ENOUGH_VALUES = 1000
_MANY_MOTIONS, _PARTS = 200, 10


def outputs_predict_each_other(arx: RegularisedArx) -> bool:
    """Whether any model that gives each output a noise of its own must predict far worse than `arx`.

    No such model does better than least squares on the output's own past and the inputs', at all of `arx`'s lags.
    """
    moments, ny = arx.moments, arx.log.ny
    lags, channels = np.divmod(np.arange(moments.constant), moments.channels)
    inputs = (channels >= ny) & ((lags > 0) | np.r_[np.zeros(ny, bool), arx.direct][channels])
    rows = np.eye(ny, moments.constant + 1)
    for output, row in enumerate(rows):
        used = np.append(inputs | ((channels == output) & (lags > 0)), True)
        row[used] = -solve_damped(moments.gram[np.ix_(used, used)], moments.gram[used, output], 1e-13)
    sign, alone = np.linalg.slogdet(rows @ moments.gram @ rows.T / moments.rows)
    together = np.linalg.slogdet(arx.log.scaled_covariance(arx.model.noise_covariance))[1]
    excess = moments.rows * (alone - together) - 4 * parameter_count(arx.model)
    return bool(sign > 0 and excess > _HOPELESS * temperature(arx.log))


def is_long_test(arx: RegularisedArx) -> bool:
    """Whether the log holds so many of its slowest motions that a prior on the plant has nothing to add.

    The prior of `arx` hides a drift from its poles. So the outputs' means over a few parts of the log must also vary
    no more than means of that many independent values would.
    """
    log = arx.log
    if log.samples * np.abs(1 - arx.model.poles).min(initial=1.0) < _MANY_MOTIONS:
        return False
    parts = np.array_split(np.vstack(log.segments)[:, : log.ny], _PARTS)
    return bool(np.var([part.mean(axis=0) for part in parts], axis=0).max() < _PARTS / _MANY_MOTIONS)


def shortfall(simple: Sequence[Model], flexible: Sequence[Model], log: ScaledLog, at_rest: bool) -> float:
    """How far the best `simple` model is behind the best `flexible` one, in units of the temperature.

    That is by AIC, which is kind to flexible models. It is infinite where the log is too short to tell.
    """
    if not simple or log.samples * log.ny < _ENOUGH_VALUES:
        return np.inf
    skip = None if at_rest else rows_to_skip([*simple, *flexible], log)

    def aic(model: Model) -> float:
        errors = errors_of(model, log, 1, skip)
        return misfit(errors.one_step) + 2 * (parameter_count(model) + errors.freedom)

    return (min(map(aic, simple)) - min(map(aic, flexible))) / temperature(log)


def follows_the_steps(
    process: Model, others: Sequence[Model], log: ScaledLog, horizon: int, at_rest: bool
) -> bool:
    """Whether a single loop's process model is so near the `others`, a response time ahead, that it will be chosen."""
    if not log.ny == log.nu == 1:
        return False
    skip = None if at_rest else rows_to_skip([process, *others], log)
    own, *rest = (np.sqrt((errors_of(m, log, horizon, skip).ahead ** 2).mean()) for m in (process, *others))
    return bool(own < min(rest) + AS_GOOD / 2)
