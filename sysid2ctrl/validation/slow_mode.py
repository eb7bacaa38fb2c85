"""A slow mode that every fitted model left out, and whether it would turn the loop's steady gain round.

The plausible plants have the structures that were fitted. A weak, slow mode costs parameters and hardly improves
the predictions, so a short log's models may all lack it, and then agree on a steady gain that is far off.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg, special

from ..common.records import Array
from ..common.text import duration
from ..controllers.interface import matched
from ..models.analysis.comparison import absorbed_samples, deviations
from ..models.prediction import innovations
from ..models.system import System
from ..numerics.linear import is_stable, markov_parameters
from ..numerics.recursion import scalar_filter
from .evidence import Evidence, Figure
from .monte_carlo import steady_gain

# Time constants in horizons: of the modes that are tried, and of those by which the fitted dynamics give way to them.
_SLOW, _FITTED = (3.0, 8.0), (1.0, 0.3)
# A longer log, in horizons, shows such a mode to the fits themselves.
_LONG_LOG = 200
_PRIOR_ODDS, _DRAWS = 0.1, 200


def slow_mode(e: Evidence) -> Iterator[Figure]:
    """The probability that the plant has a further, slow lag, and that the loop then drifts away.

    Its gain in each channel has a normal prior as wide as that channel's step response.
    """
    model, (ny, nu) = e.model, (e.model.noutputs, e.model.ninputs)
    if e.data is None or not e.found.stable or e.found.operating_range is not None or not is_stable(model.A):
        return
    # An upset that the fit took out of its log would pass for a slow mode.
    if e.other_log is None and e.data.statistics != model.log:
        return
    rows, horizon = (
        max(e.data.segments, key=lambda rows: rows.stop - rows.start, default=slice(0, 0)),
        model.horizon,
    )
    if (
        not _SLOW[0] * horizon
        < rows.stop - rows.start - (skip := absorbed_samples(model))
        < _LONG_LOG * horizon
    ):
        return
    plant, law, _ = matched(e.controller, model)
    s, (y, u) = plant.system, (part[rows] for part in deviations(model, e.data))
    errors, u = innovations(model.system, y, u)[0][skip:] / plant.sy, u[skip:]
    sizes = np.abs(np.cumsum(markov_parameters(s.A, s.B, s.C, s.D, 8 * horizon), axis=0)).max(axis=0)[:, :nu]
    gain, feedback, found = steady_gain(s, nu), steady_gain(law, ny), []
    normal = np.random.default_rng(0).standard_normal((sizes.size, _DRAWS))
    for lag, (score, information) in zip(
        _SLOW, _tests(s, errors, u[:, :nu] / plant.su, horizon), strict=True
    ):
        root = np.linalg.cholesky(information * np.outer(sizes, sizes) + np.eye(sizes.size))
        white = linalg.solve_triangular(root, score * sizes.ravel(), lower=True)
        odds = np.log(_PRIOR_ODDS) + white @ white / 2 - np.log(root.diagonal()).sum()
        added = linalg.solve_triangular(root.T, white[:, None] + normal).T.reshape(-1, ny, nu) * sizes
        signs = np.linalg.slogdet(np.eye(ny) - np.r_[gain[None], gain + added] @ feedback)[0]
        found.append((float(special.expit(odds) * np.mean(signs[1:] != signs[0])), lag))
    chance, lag = max(found)
    slow = lag * horizon * model.dt
    finding = (
        f"The log hints at a slow response, over about {duration(slow, model.time_unit)}, that the model lacks. With "
        f"a probability of {chance:.0%} it turns a steady gain round, and the loop drifts away."
    )
    yield Figure(
        chance, finding, f"Log a step in each input, held for {duration(3 * slow, model.time_unit)}."
    )


def _tests(s: System, errors: Array, u: Array, horizon: int) -> Iterator[tuple[Array, Array]]:
    """For each slow lag, the score and the information of its gains, under the model's own noise.

    Faster lags, an offset and the lag's own transient are fitted with it.
    """
    (count, ny), nu = errors.shape, u.shape[1]
    poles, size = (
        np.exp(-1 / (horizon * np.array([*_SLOW, *_FITTED]))),
        fft.next_fast_len(2 * count, real=True),
    )
    lagged = [scalar_filter([0, 1 - pole], [1, -pole], u.T) for pole in poles]
    x = np.vstack([*lagged, np.r_[poles[: len(_SLOW)], 1][:, None] ** np.arange(count)])
    unit = np.linalg.cholesky(np.linalg.inv((errors.T @ errors / count + s.S) / 2)).T
    whitening = unit @ markov_parameters(s.A - s.K @ s.C, s.K, -s.C, np.eye(ny), count)
    spectra, gram, score = fft.rfft(x, size), np.zeros(2 * [ny * len(x)]), np.zeros(ny * len(x))
    for taps, white in zip(whitening.transpose(1, 2, 0), unit @ errors.T, strict=True):
        columns = fft.irfft(fft.rfft(taps, size)[:, None] * spectra, size)[..., :count].reshape(-1, count)
        gram, score = gram + columns @ columns.T, score + columns @ white
    gram.flat[:: len(gram) + 1] += 1e-9 * (gram.diagonal() + 1)
    which = np.tile(np.r_[np.repeat(np.arange(len(poles)), nu), -1 - np.arange(len(_SLOW)), len(poles)], ny)
    for k in range(len(_SLOW)):
        own, others = which == k, (which >= len(_SLOW)) | (which == -1 - k)
        taken = np.linalg.solve(gram[others][:, others], gram[others][:, own]).T
        yield score[own] - taken @ score[others], gram[own][:, own] - taken @ gram[others][:, own]
