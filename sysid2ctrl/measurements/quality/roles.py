"""A first guess at which channels of a log are outputs and which are inputs."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from ...common.records import Array
from ...numerics.lagged import lag_matrix
from ..plant_data import PlantData
from .tags import LIKELY, input_scores, is_set_point

_MOST = 4
_IN_STEPS = 2 * LIKELY
_LAGS, _MOST_COMPARED = 10, 12
_PROBE_ROWS = 20_000


def guess_roles(data: PlantData) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Up to four outputs and four inputs, from a log in which every channel is an output.

    A tag such as FV-101 or TIC.OP settles a role. Otherwise inputs move in steps or are named as inputs; failing
    that, the input is the channel that leads the others. Counters, set points, copies, and channels that are
    constant or often missing are left out.
    """
    values = data.y[:_PROBE_ROWS]
    usable = [
        j
        for j, name in enumerate(data.output_names)
        if np.isnan(data.y[:, j]).mean() < 0.2 and _varies(values[:, j]) and not is_set_point(name)
    ]
    named = input_scores(data.output_names)
    scores = {j: named[j] + _IN_STEPS * _moves_in_steps(values[:, j]) for j in usable}
    inputs = [j for j in usable if scores[j] > 0]
    if len(inputs) in (0, len(usable)):
        best = [j for j in usable if scores[j] == max(scores.values())]
        inputs = [best[_leader(values[:, best])]] if len(usable) > 1 else []
    z = np.nan_to_num(values[:, usable] - np.nanmean(values[:, usable], axis=0))
    unit = dict(zip(usable, (z / np.linalg.norm(z, axis=0)).T, strict=True))
    moved = _without_copies(inputs, unit)
    rest = sorted(
        set(usable) - set(inputs), key=lambda j: -max((abs(unit[j] @ unit[i]) for i in moved), default=0)
    )
    outputs = sorted(_without_copies(rest, unit))
    return tuple(data.output_names[j] for j in outputs), tuple(data.output_names[j] for j in moved)


def guess_set_point(data: PlantData, outputs: tuple[str, ...]) -> str | None:
    """For a single output, the one channel that is named as a set point and mostly lies near that output."""
    if len(outputs) != 1:
        return None
    values, names = data.y[:_PROBE_ROWS], data.output_names
    y = values[:, names.index(outputs[0])]
    near = (np.abs(values - y[:, None]) < 2 * np.nanstd(y)).mean(axis=0) > 0.5
    found = [name for name, follows in zip(names, near, strict=True) if follows and is_set_point(name)]
    return found[0] if len(found) == 1 else None


def _leader(values: Array) -> int:
    """The channel whose past predicts the others most, and theirs it least (Granger's test, pair by pair)."""
    values = values[:, :_MOST_COMPARED]
    count, lags = values.shape[1], min(_LAGS, len(values) // 20)
    if count < 2 or not lags:
        return 0
    rows = lag_matrix((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0), lags)
    rows = rows[np.isfinite(rows).all(axis=1)]
    moments, gains = rows.T @ rows, np.zeros((count, count))

    def unexplained(target: int, *sources: int) -> float:
        past = [lag * count + source for lag in range(1, lags + 1) for source in sources]
        weights = np.linalg.lstsq(moments[np.ix_(past, past)], moments[past, target], rcond=1e-12)[0]
        return max(float(moments[target, target] - moments[target, past] @ weights), 1e-10 * (len(rows) + 1))

    for cause, effect in permutations(range(count), 2):
        gains[cause, effect] = np.log(unexplained(effect, effect) / unexplained(effect, effect, cause))
    return int(np.argmax(gains.sum(axis=1) - gains.sum(axis=0)))


def _varies(values: Array) -> bool:
    """Whether a channel changes, and not only upwards and evenly as a counter does."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and np.ptp(steps) > 0.5 * np.median(steps) and not (steps > 0).all())


def _moves_in_steps(values: Array) -> bool:
    """Whether a channel mostly rests, and nearly all its movement is in jumps that are not mere spikes."""
    values = values[~np.isnan(values)]
    steps = np.abs(np.diff(values)) / np.ptp(values)
    in_jumps = np.sum(steps[steps > 0.1] ** 2) > 0.9 * np.sum(steps**2)
    return bool(in_jumps and np.mean(steps < 0.01) > 0.4 and values.std() > 0.1 * np.ptp(values))


def _without_copies(candidates: list[int], unit: dict[int, Array]) -> list[int]:
    kept: list[int] = []
    for j in candidates:
        if len(kept) < _MOST and all(abs(unit[j] @ unit[i]) < 0.999 for i in kept):
            kept.append(j)
    return kept
