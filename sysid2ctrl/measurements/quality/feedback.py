"""Whether the inputs of a log followed its outputs, and which way a link within one sample runs.

A correlation between y[t] and u[t] that the past does not explain is either the plant's direct feedthrough
or a controller's reaction. Second moments alone cannot say which, so `_direction` weighs three other signs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ...common.errors import FeedbackWarning
from ...common.records import Array, Record, computed_once
from ...common.text import listed
from ...numerics.lagged import NOISE_FLOOR, lag_matrix, triangular_factor, usable_rows
from ...numerics.linear import inverse_root
from ...numerics.recursion import inverse_filter
from ..plant_data import PlantData
from .held import update_periods
from .signatures import how_driven, is_interpolated

_LEVEL = 1e-3
_LONGEST_LAG = 15
_TESTED_LAGS = 4
_PROBE_ROWS = 8000
_SMALLEST_SHARE, _SMALLEST_SHARE_IF_BLURRED = 0.01, 0.2
_PREDICTABLE, _SMOOTHED, _SURE = 1e-3, 0.15, 4.0
_BLURRED_OVER = 6
_WEAK, _EXACT = 0.3, 0.9995


class Feedback(Record):
    """How each input and measured disturbance of a log is linked to the outputs.

    Attributes
    ----------
    names
        The inputs, then the measured disturbances.
    p_values
        For the hypothesis that earlier outputs do not help to predict the signal.
    detected
        Whether the signal followed the outputs, within the sample or later.
    direct
        Whether the signal acts on the outputs within the sample.
    warnings
        Where the direction is in doubt, or feedback left no independent movement.
    """

    names: tuple[str, ...]
    p_values: Array
    detected: tuple[bool, ...]
    direct: tuple[bool, ...]
    warnings: tuple[FeedbackWarning, ...] = ()
    _direction_uncertain: bool = False

    def _warnings_given_direction(self) -> tuple[FeedbackWarning, ...]:
        """The warnings that stand once the user has said which inputs act within the sample."""
        return self.warnings[:-1] if self._direction_uncertain else self.warnings

    def summary(self) -> str:
        """The findings in a sentence or two."""
        followed = [name for name, found in zip(self.names, self.detected, strict=True) if found]
        direct = [name for name, found in zip(self.names, self.direct, strict=True) if found]
        text = "No sign of feedback: the inputs did not follow the outputs."
        if followed:
            text = f"{listed(followed)} followed the outputs: the log was taken under feedback."
        return text + (f" The effect of {listed(direct)} begins within the sample." if direct else "")


@dataclass(frozen=True)
class _Link:
    """One input's link to the outputs. `direction` is above 0 for feedthrough, and None with no link."""

    p_value: float
    lagged: bool
    direction: float | None
    exact: bool


@dataclass(frozen=True)
class _Joint:
    """The autoregression of all channels.

    `roughness` is the part of each channel's changes that the past does not predict. The outputs are `blurred` if
    they were smoothed, compressed or held, which spreads each moment over its neighbours.
    """

    rows: Array
    coefficients: Array
    errors: Array
    ny: int
    roughness: Array
    blurred: bool

    @cached_property
    def unexplained_by_inputs(self) -> Array:
        """What the inputs' past leaves of the inputs, and then of the outputs' recent past."""
        lags, channels = np.divmod(np.arange(self.rows.shape[1]), self.errors.shape[1])
        past = self.rows[:, (lags > 0) & (channels >= self.ny)]
        tested = self.rows[
            :, np.where(lags > 0, (channels < self.ny) & (lags <= _TESTED_LAGS), channels >= self.ny)
        ]
        p, r = past.shape[1], _floored_factor(np.hstack([past, tested]))
        return np.asarray(tested - past @ linalg.solve_triangular(r[:p, :p], r[:p, p:]))


@computed_once
def check_feedback(data: PlantData) -> Feedback:
    """Test each input and measured disturbance for feedback and for direct feedthrough."""
    names, ny = data.signals.driver_names, data.noutputs
    fit = _joint(data, 1) if names else None
    if fit is None:
        nothing = (False,) * len(names)
        return Feedback(names=names, p_values=np.ones(len(names)), detected=nothing, direct=nothing)
    driven = [how_driven(data, j) for j in range(len(names))]
    links = [_link(fit, j, each) for j, each in enumerate(driven, ny)]
    if fit.blurred and (coarse := _joint(data, _BLURRED_OVER)) is not None:
        # Feedback that is hidden from one sample to the next may still show over several.
        for j, link in enumerate(links):
            found = _link(coarse, ny + j, driven[j])
            if found.lagged and (found.direction or 0) < 0 and link.direction is None:
                links[j] = found
    # One controller usually drives all inputs, so the inputs that are in doubt share one decision.
    doubtful = {
        j: link.direction for j, link in enumerate(links) if link.direction and abs(link.direction) < 1
    }
    shared = float(np.mean(list(doubtful.values()))) if doubtful else 0.0
    directions = [shared if j in doubtful else link.direction or 0.0 for j, link in enumerate(links)]
    warnings = []
    if exact := [n for n, link, d in zip(names, links, directions, strict=True) if link.exact and d < 0]:
        warnings.append(
            f"{listed(exact)} followed the outputs exactly, as under a controller with a fixed set point. Such a log "
            "shows the controller and not the plant. Log again with set-point changes or a test signal added."
        )
    if unsure := [names[j] for j in doubtful if names[j] not in exact]:
        taken, other = (
            ("the plant's direct feedthrough", False) if shared > 0 else ("a controller's reaction", True)
        )
        warnings.append(
            f"{listed(unsure)} and the outputs move together within the sample, and the log does not show clearly "
            f"which causes which. It was taken as {taken}; if that is wrong, set feedthrough={other}."
            + " Unless a set point moved or a test signal was added, the log shows the controller and not the plant."
            * other
        )
    return Feedback(
        _direction_uncertain=bool(unsure),
        names=names,
        p_values=np.array([link.p_value for link in links]),
        detected=tuple(bool(link.lagged or d < 0) for link, d in zip(links, directions, strict=True)),
        direct=tuple(bool(d > 0) for d in directions),
        warnings=tuple(map(FeedbackWarning, warnings)),
    )


def has_smooth_test_signal(data: PlantData) -> bool:
    """Whether a loop was driven by a sweep or a multisine, which its own past predicts.

    Its input then follows from the past exactly, as it does with no test signal at all. But no law as simple as a
    PID's gives it, and the outputs are far more predictable than any regulator would leave them.
    """
    fit = _joint(data, 1)
    if fit is None or (fit.errors[:, : fit.ny].var(axis=0) > 0.05 * fit.rows[:, : fit.ny].var(axis=0)).all():
        return False
    return not any(_is_low_order_law(fit, fit.ny + j) for j in range(data.ninputs))


def _joint(data: PlantData, stride: int) -> _Joint | None:
    """The autoregression of every `stride`-th sample, or None where the log is too short for one."""
    if (rows := _lagged_rows(data, stride)) is None:
        return None
    ny, k = data.noutputs, len(data.signals.names)
    coefficients, errors = _autoregression(rows, k)
    roughness = errors.std(axis=0) / np.maximum((rows[:, :k] - rows[:, k : 2 * k]).std(axis=0), 1e-300)
    blurred = roughness[:ny].max() < _SMOOTHED or (
        stride == 1 and (is_interpolated(data) or update_periods(data).min() > 1)
    )
    return _Joint(rows, coefficients, errors, ny, roughness, bool(blurred))


def _lagged_rows(data: PlantData, stride: int) -> Array | None:
    """Centred rows [z[t], z[t-1], ...] spread over the log, or None where it is too short to test."""
    statistics = data.statistics
    z = (np.hstack([data.y, data.u, data.d]) - statistics.mean) / np.where(
        statistics.std > 0, statistics.std, 1
    )
    segments, k = [z[rows][::stride] for rows in data.segments], z.shape[1]
    lags = max((m for m in range(1, _LONGEST_LAG + 1) if usable_rows(segments, m) >= 8 * m * k), default=0)
    if not lags:
        return None
    pieces = [s[i : i + 500 + lags] for s in segments for i in range(0, len(s) - lags, 500)]
    skip = -(-usable_rows(segments, lags) // _PROBE_ROWS)
    rows = np.vstack([lag_matrix(piece, lags) for piece in pieces[::skip]])
    return np.asarray(rows - rows.mean(axis=0))


def _floored_factor(matrix: Array) -> Array:
    return triangular_factor(
        np.vstack([matrix, NOISE_FLOOR * np.sqrt(len(matrix)) * np.eye(matrix.shape[1])])
    )


def _autoregression(rows: Array, k: int) -> tuple[Array, Array]:
    """Coefficients (lags, k, k) and errors of the joint autoregression, of the order that AIC picks."""
    r = _floored_factor(np.roll(rows, -k, axis=1))
    sizes = range(k, rows.shape[1], k)
    scores = [
        len(rows) * np.linalg.slogdet(r[p:, -k:].T @ r[p:, -k:] + 1e-10 * np.eye(k))[1] + 2 * p * k
        for p in sizes
    ]
    p = sizes[int(np.argmin(scores))]
    theta = linalg.solve_triangular(r[:p, :p], r[:p, -k:])
    return theta.reshape(-1, k, k).transpose(0, 2, 1), rows[:, :k] - rows[:, k : k + p] @ theta


def _score_test(regressors: Array, target: Array) -> tuple[float, float]:
    """The p-value of no correlation, robust to a target that moves only now and then, and the R²."""
    terms = regressors * target[:, None]
    root = inverse_root(terms.T @ terms, 1e-10)
    if not root.size:
        return 1.0, 0.0
    p_value = special.chdtrc(root.shape[1], np.sum((terms.sum(axis=0) @ root) ** 2))
    share = np.sum((terms.sum(axis=0) @ inverse_root(regressors.T @ regressors, 1e-10)) ** 2) / (
        target @ target
    )
    return float(p_value), float(share)


def _past_outputs_test(fit: _Joint, j: int) -> tuple[float, float, float]:
    """Granger's test of signal j: its p-value, the outputs' share, and the spread that the inputs' past leaves."""
    k, ny = fit.errors.shape[1], fit.ny
    left = fit.unexplained_by_inputs[:, np.r_[j - ny, k - ny : fit.unexplained_by_inputs.shape[1]]]
    if (spread := float(left[:, 0].std())) < _PREDICTABLE:
        return 1.0, 0.0, spread
    return *_score_test(left[:, 1:][:, left[:, 1:].std(axis=0) > 1e-6], left[:, 0]), spread


def _link(fit: _Joint, j: int, driven: str) -> _Link:
    """`driven` is what `how_driven` says of the signal."""
    errors, ny = fit.errors, fit.ny
    p_value, share, spread = _past_outputs_test(fit, j)
    if driven == "by a relay":
        return _Link(p_value, True, None, False)
    if spread < _PREDICTABLE:  # a signal that its own past predicts, such as a multisine
        return _Link(1.0, False, None, False)
    lagged = p_value < _LEVEL and share > (_SMALLEST_SHARE_IF_BLURRED if fit.blurred else _SMALLEST_SHARE)
    outputs = errors[:, :ny][:, errors[:, :ny].std(axis=0) > 1e-6]
    p_same, together = _score_test(outputs, errors[:, j])
    blurred = fit.blurred and together <= _EXACT
    if driven == "by hand":
        # Outputs that seem to foresee such an input were smoothed or interpolated, and so is what lies at lag 0.
        acts = not (blurred or lagged) and _acts_at_once(errors, ny, j)
        return _Link(p_value, False, _SURE if acts else None, False)
    if errors[:, j].std() < 1e-3 * spread:
        return _Link(p_value, True, -_SURE, _is_low_order_law(fit, j))
    lagged = lagged or driven == "in automatic"
    if not (blurred or lagged) and p_value > 0.01 and _steps_act_at_once(errors, ny, j):
        return _Link(p_value, False, _SURE, False)
    # Few moves cap the robust statistic, so a link that explains most of the signal counts as it stands.
    if blurred or (p_same > _LEVEL and together < 0.5):
        return _Link(p_value, lagged, None, False)
    # A controller that reacts within the sample also reacts to earlier ones, in proportion.
    reacts = driven == "in automatic" or (p_value < 0.01 and share > 0.05 * together)
    direction = _direction(fit, j, together, reacts)
    # Leaving out a weak link costs little. Taking it for feedthrough would delay the controller by a sample.
    undecided = together < _WEAK**2 and abs(direction) < 1.5
    exact = together > _EXACT and _is_low_order_law(fit, j)
    if together > _EXACT and reacts and not exact:
        direction = -_SURE
    return _Link(p_value, lagged, None if undecided else direction, exact)


def _acts_at_once(errors: Array, ny: int, j: int) -> bool:
    """Whether the moves of an input that follows nothing show in the outputs at once, beside the other inputs'.

    Such an input is independent of the noise, so Hotelling's test holds however few its moves are.
    """
    columns = [c for c in range(ny, errors.shape[1]) if c != j]
    factor = _floored_factor(errors[:, [*columns, j, *range(ny)]])
    effect, noise = factor[len(columns), -ny:], factor[-ny:, -ny:]
    ratio = float(np.sum(linalg.solve_triangular(noise, effect, trans="T") ** 2))
    return bool(special.chdtrc(ny, len(errors) * np.log1p(ratio)) < _LEVEL / 10)


def _steps_act_at_once(errors: Array, ny: int, j: int) -> bool:
    """The same for a measured input whose few steps stand far out of its jitter, which may be a controller's."""
    steps = np.abs(errors[:, j]) > 6 * np.median(np.abs(errors[:, j])) / 0.675
    if np.sum(errors[steps, j] ** 2) < 0.5 * np.sum(errors[:, j] ** 2):
        return False
    return _acts_at_once(np.where(steps[:, None] | (np.arange(errors.shape[1]) != j), errors, 0), ny, j)


def _is_low_order_law(fit: _Joint, j: int) -> bool:
    """Whether a law with a PID's two lags gives the input. With a sweep or a multisine added, it takes more."""
    k = fit.errors.shape[1]

    def left(lags: int) -> float:
        columns = [c for c in range(min(fit.rows.shape[1], (lags + 1) * k)) if c != j]
        return float(abs(_floored_factor(fit.rows[:, [*columns, j]])[-1, -1]))

    return left(2) < max(3 * left(_LONGEST_LAG), 1e-4 * np.sqrt(len(fit.rows)))


def _direction(fit: _Joint, j: int, together: float, reacts: bool) -> float:
    """Evidence for feedthrough (above 0) against feedback (below); 1 is enough to be sure.

    - Shape: the cause is independent of what is left of the effect. Where a test signal or a set point
      jumps, only the true direction gives two signals of low entropy.
    - Sign: a controller pushes against the plant's response, and feedthrough mostly goes with it.
    - Memory: see `reacts`. Without a test signal a controller's inverse passes for a plant, and hides its
      memory; it shows as a tight link whose step response does not grow.
    """
    coefficients, errors, ny = fit.coefficients, fit.errors, fit.ny
    cause = errors[:, j] / errors[:, j].std()
    weights = np.linalg.lstsq(errors[:, :ny], cause, rcond=1e-6)[0]
    effect, rho = errors[:, :ny] @ weights, np.sqrt(together)
    effect = effect / effect.std()
    gain = (
        _entropy(effect) + _entropy(cause - rho * effect) - _entropy(cause) - _entropy(effect - rho * cause)
    )
    shape = (
        0.0
        if together > _EXACT
        else float(np.clip(gain * np.sqrt(len(cause)) / (5 * max(rho, _WEAK)), -4, 4))
    )
    covariance = errors[:, :ny].T @ errors[:, :ny] / len(errors) + 1e-14 * np.eye(ny)
    early = _step_response(coefficients, ny, coefficients[:, :ny, j], np.zeros(ny))[3]
    sign = weights @ early / np.sqrt(together * early @ np.linalg.solve(covariance, early) + 1e-300)
    if reacts:
        # Without a test signal the "response" is the controller's own inverse, so its sign cannot clear it. What
        # can is an input far smoother than the outputs, since a reaction within the sample passes on their noise.
        is_smooth = together < 0.8 and fit.roughness[ny:].min() < fit.roughness[:ny].min() / 2
        return float(shape + (sign if is_smooth else min(sign, 0.0)) - 0.5)
    like_a_test = errors[:, j].std() > 0.8 or _entropy(cause) < -1.0
    if together > 0.8 and not like_a_test:
        direct = errors[:, :ny].T @ errors[:, j] / (errors[:, j] @ errors[:, j])
        given = coefficients[:, :ny] - direct[:, None] * coefficients[:, j : j + 1]
        step = _step_response(given, ny, given[:, :, j], direct) @ weights
        return shape + (0.9 if np.abs(step).max() > 1.2 * step[0] else -0.9)
    # Where the link is weak, a reaction to earlier samples could have gone unseen.
    return float(shape + sign / 2 + 2 * min(rho / _WEAK, 1.0) ** 2)


def _step_response(coefficients: Array, ny: int, later: Array, direct: Array) -> Array:
    """The first 30 samples of the outputs after a unit step, from the outputs' rows of an autoregression."""
    drive = np.zeros((31, ny))
    drive[0], drive[1 : len(later) + 1] = direct, later
    return inverse_filter(
        np.concatenate([np.eye(ny)[None], -coefficients[:, :ny, :ny]]), drive.cumsum(axis=0)
    )


def _entropy(values: Array) -> float:
    """Vasicek's spacing estimate at unit variance, less that of a normal sample of the same size."""
    count = len(values)
    index, reach = np.arange(count), max(int(np.sqrt(count) / 1.5), 1)
    high, low = np.minimum(index + reach, count - 1), np.maximum(index - reach, 0)
    ordered, normal = np.sort(values) / max(values.std(), 1e-300), special.ndtri((index + 0.5) / count)
    return float(np.mean(np.log((ordered[high] - ordered[low] + 1e-4) / (normal[high] - normal[low]))))
