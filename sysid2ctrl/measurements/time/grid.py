"""Stamped samples put on one regular grid.

The track with most samples sets the grid. If its steps are regular but for jitter and a few gaps, each of its
rows is one sample, and no value changes. Otherwise inputs are held and outputs interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.errors import DataError, OptionError
from ...common.records import Array
from ...common.text import counted, duration, listed
from ..limits import MAX_ROWS, MAX_VALUES, MIN_ROWS
from ..quality.faults import runs_of
from ..readers.table import Findings
from .calendar import LogDates
from .order import Track

LONG_GAP = 10
"""A gap of more than so many steps ends an experiment."""

_SAME_INSTANT = 0.1
"""Stamps that differ by this share of a step are of one scan."""


@dataclass
class Grid:
    """The channels of a log, one to a row, with NaN for what is missing."""

    values: Array
    dt: float
    starts: list[int]
    firsts: Sequence[float] = ()
    """The time at each of `starts`."""
    dates: LogDates | None = None


@dataclass
class Gridder:
    """Puts runs of tracks on a grid. `held` says of each channel whether it keeps its value between samples.

    `dt` is the user's. With `assumed`, the times have no known unit, and `dt` gives them one.
    """

    names: Sequence[str]
    held: Sequence[bool]
    dt: float | None
    assumed: bool
    findings: Findings

    def grid(self, runs: list[list[Track]]) -> Grid:
        """Each run holds the same channels, in tracks with rising times."""
        runs = [sorted(_apart(self._from_rest(run)), key=lambda track: -len(track.times)) for run in runs]
        runs = [tracks for tracks in runs if len(tracks[0].times) > 1]
        if not runs:
            raise DataError(f"It has too few rows with different times; a log needs at least {MIN_ROWS}.")
        steps = np.concatenate([np.diff(tracks[0].times) for tracks in runs])
        if steps.min() < 1e-15:
            raise DataError(
                "Its times lie too close together to tell apart. Pass time=False and dt (--time none --dt)."
            )
        strides = _strides([tracks[0].times for tracks in runs])
        if strides is not None:
            single = steps[np.concatenate(strides) == 1]
            step = _rounded(float(single.mean()), 2 * float(single.std()) / np.sqrt(len(single)))
            if self.dt is None or self.assumed or abs(self.dt / step - 1) < 0.02:
                if (jitter := float(np.abs(single / step - 1).max())) > 0.01:
                    self.findings.notes.append(
                        f"The steps of time jitter by up to {jitter:.0%}, which was ignored."
                    )
                return self._regular(runs, strides, step)
            if len(runs[0]) == 1:
                raise OptionError(
                    f"dt is {self.dt:g} s, but its time steps by {step:g} s. Leave dt out; to thin the log, use "
                    "resample (--resample); to overrule the time column, pass time=False (--time none)."
                )
        return self._irregular(runs, steps)

    def _from_rest(self, tracks: list[Track]) -> list[Track]:
        """A step at the first stamp shows only against a sample before it, so the tracks are given one."""
        stamps = max((track.times for track in tracks), key=len)
        if len(stamps) < 2 or all(track.before is None for track in tracks):
            return tracks
        step = float(np.median(np.diff(stamps)))
        step = step if self.dt is None or self.assumed else self.dt
        longer = []
        for track in tracks:
            first = track.values[:, :1] if track.before is None else track.before[:, None]
            if len(track.times) and abs(track.times[0] - stamps[0]) < step / 2:
                times = np.r_[track.times[0] - step, track.times]
                track = Track(times, np.hstack([first, track.values]), track.channels)
            longer.append(track)
        return longer

    def _regular(self, runs: list[list[Track]], strides: list[Array], step: float) -> Grid:
        pieces: list[Array] = []
        gaps: list[float] = []
        firsts: list[float] = []
        holes = crowded = 0
        for (lead, *others), stride in zip(runs, strides, strict=True):
            cuts = np.flatnonzero(stride > LONG_GAP)
            gaps += list(lead.times[cuts + 1] - lead.times[cuts])
            firsts += list(lead.times[np.r_[0, cuts + 1]])
            stride[cuts] = 1
            crowded += int((stride == 0).sum())
            holes += int((stride[stride > 1] - 1).sum())
            if not others and not len(cuts) and (stride == 1).all():
                pieces.append(lead.values)
                continue
            rows = np.r_[0, np.cumsum(stride)]
            self._check_size(rows[-1] + 1, step)
            values = np.full((len(self.names), rows[-1] + 1), np.nan)
            values[np.ix_(lead.channels, rows)] = lead.values
            self._fill(values, others, np.interp(np.arange(rows[-1] + 1), rows, lead.times), step)
            pieces += np.split(values, rows[cuts + 1], axis=1)
        if holes:
            self.findings.warnings.append(
                f"The time skips {counted(holes, 'sample')}, which count{'s' * (holes == 1)} as missing."
            )
        if crowded:
            self.findings.warnings.append(
                f"{counted(crowded, 'row')} came between two samples, and replaced the earlier."
            )
        return self._joined(pieces, firsts, self.dt or step, gaps)

    def _irregular(self, runs: list[list[Track]], steps: Array) -> Grid:
        dt = self.dt or _fitting_step(steps)
        longest = max(_longest_wait(steps), 2 * dt)
        pieces: list[Array] = []
        firsts: list[float] = []
        for tracks in runs:
            stamps = tracks[0].times
            cuts = np.flatnonzero(np.diff(stamps) > longest)
            starts, ends = stamps[np.r_[0, cuts + 1]], stamps[np.r_[cuts, -1]]
            firsts += list(starts)
            sizes = np.floor((ends - starts) / dt + _SAME_INSTANT) + 1
            self._check_size(sizes.sum() + sum(piece.shape[1] for piece in pieces), dt)
            times = np.concatenate(
                [start + dt * np.arange(size) for start, size in zip(starts, sizes, strict=True)]
            )
            values = np.full((len(self.names), len(times)), np.nan)
            self._fill(values, tracks, times, dt, report=False)
            pieces += np.split(values, np.cumsum(sizes[:-1], dtype=int), axis=1)
        low, high = np.quantile(steps, [0.05, 0.95])
        self.findings.warnings.append(
            f"The rows are mostly {duration(low, 's')} to {duration(high, 's')} apart, and were put on a grid of "
            f"{duration(dt, 's')}, with inputs held and outputs interpolated. dt (--dt) sets another grid."
        )
        return self._joined(pieces, firsts, dt, list(steps[steps > longest]))

    def _check_size(self, size: float, dt: float) -> None:
        limit = min(MAX_ROWS, MAX_VALUES // len(self.names))
        if size > limit:
            raise DataError(
                f"On a grid of {duration(dt, 's')} it would have {size:,.0f} samples, above the limit of {limit:,}. "
                "Check its time stamps, or choose a longer step with dt (--dt)."
            )

    def _fill(self, values: Array, tracks: list[Track], times: Array, dt: float, report: bool = True) -> None:
        """Sample these tracks at `times`."""
        moved = []
        for track in tracks:
            for channel, source in zip(track.channels, track.values, strict=True):
                reported = ~np.isnan(source)
                if reported.any():
                    values[channel], is_aligned = _sampled(
                        track.times[reported], source[reported], times, dt, self.held[channel]
                    )
                    moved += [self.names[channel]] * (not is_aligned)
        if moved and report:
            self.findings.warnings.append(
                f"{listed(moved[:10])} did not report at every sample; inputs were held and outputs interpolated."
            )

    def _joined(self, pieces: list[Array], firsts: list[float], dt: float, gaps: list[float]) -> Grid:
        kept = [piece for piece in pieces if piece.shape[1] >= MIN_ROWS] or pieces
        if stray := sum(piece.shape[1] for piece in pieces) - sum(piece.shape[1] for piece in kept):
            self.findings.warnings.append(f"Skipped {counted(stray, 'row')} with a time far from all others.")
        if gaps and len(kept) > 1:
            self.findings.warnings.append(
                f"The log has {counted(len(gaps), 'long gap')} (up to {duration(max(gaps), 's')}), and was cut there "
                f"into {len(kept)} experiments."
            )
        starts = np.cumsum([0, *(piece.shape[1] for piece in kept[:-1])])
        firsts = [t for t, piece in zip(firsts, pieces, strict=True) if piece.shape[1] >= MIN_ROWS] or firsts
        return Grid(kept[0] if len(kept) == 1 else np.hstack(kept), dt, starts.tolist(), firsts)


def _apart(tracks: list[Track]) -> list[Track]:
    """The tracks, with one of its own for each channel that reports only now and then."""
    result = []
    for track in tracks:
        dense = []
        for index, source in enumerate(track.values):
            reported = ~np.isnan(source)
            count = int(reported.sum())
            if 1 < count <= 0.55 * len(source) and len(runs_of(reported)) > max(count / 10, 1):
                result.append(Track(track.times[reported], source[None, reported], [track.channels[index]]))
            else:
                dense.append(index)
        if len(dense) == len(track.channels):
            result.append(track)
        elif dense:
            result.append(Track(track.times, track.values[dense], [track.channels[i] for i in dense]))
    return result


def _strides(runs: list[Array]) -> list[Array] | None:
    """By how many samples each row follows the last; None where the steps are not regular."""
    steps = [np.diff(times) for times in runs]
    if max(step.max() for step in steps) < 1.25 * min(step.min() for step in steps):
        return [np.ones(len(step), np.int8) for step in steps]
    usual = float(np.quantile(np.concatenate(steps), 0.5, method="lower"))
    strides, steady, faults = [], 0, 0
    for times, step in zip(runs, steps, strict=True):
        ratio = step / usual
        stride = np.rint(np.minimum(ratio, 2 * LONG_GAP)).astype(np.int64)
        close = np.abs(ratio - 1) < 0.25
        if not close.all():
            for first, last in pairwise((-1, *np.flatnonzero(stride > LONG_GAP)[:1000], len(stride))):
                if _is_jittered(times[first + 1 : last + 1], usual):
                    stride[first + 1 : last], close[first + 1 : last] = 1, True
            # One late stamp makes a long step and a short one, and is still one sample.
            late = np.flatnonzero((stride[:-1] + stride[1:] == 2) & (stride[:-1] != 1))
            stride[late] = stride[late + 1] = 1
        strides.append(stride)
        steady += int(close.sum())
        faults += int(((stride != 1) & (stride <= LONG_GAP)).sum())
    count = sum(map(len, steps))
    allowed = max(0.02 * count, min(3, count / 3))
    return strides if faults <= allowed and steady >= max(0.9 * count - allowed, 1) else None


def _is_jittered(times: Array, usual: float) -> bool:
    """Whether every stamp lies within half a step of an even grid, however much the steps between them vary."""
    if len(times) < 30:
        return False
    step = (times[-1] - times[0]) / (len(times) - 1)
    wander = np.ptp(times - step * np.arange(len(times)))
    return bool(wander < 0.9 * step and np.diff(times).max() < 1.85 * step and 0.6 < step / usual < 1.7)


def _rounded(step: float, uncertainty: float) -> float:
    """The roundest number that the measured step could be."""
    tolerance = min(max(uncertainty, 1e-11 * step), 0.01 * step)
    return next(
        (r for digits in range(12) if abs((r := float(f"{step:.{digits}e}")) - step) <= tolerance), step
    )


def _fitting_step(steps: Array) -> float:
    """The scan of a logger that skips unchanged rows, if the steps show one; otherwise the usual step, rounded."""
    usual = float(np.median(steps))
    for share in (0.02, 0.25):
        shortest = float(np.quantile(steps, share, method="lower"))
        single = steps[np.abs(steps / shortest - 1) < 0.25]
        scan = _rounded(float(single.mean()), 2 * float(single.std()) / np.sqrt(len(single)))
        ratio = steps[steps <= LONG_GAP * scan] / scan
        if usual <= 4.5 * scan and np.mean(np.abs(ratio - np.rint(ratio)) < 0.15) > 0.9:
            return scan
    return float(f"{usual:.2g}")


def _longest_wait(steps: Array) -> float:
    """The longest silence that is not an outage, for a channel that reports after these steps."""
    return LONG_GAP * float(np.quantile(steps, 0.9, method="lower")) if len(steps) else np.inf


def _sampled(stamps: Array, values: Array, times: Array, dt: float, held: bool) -> tuple[Array, bool]:
    """A channel at other times, and whether it had a value at nearly all of them."""
    slack = _SAME_INSTANT * dt
    values = np.where(np.isinf(values), np.nan, values)
    last = np.searchsorted(stamps, times + slack, side="right") - 1
    started, last = last >= 0, np.maximum(last, 0)
    following = np.minimum(last + 1, len(stamps) - 1)
    age, span = times - stamps[last], stamps[following] - stamps[last]
    fresh = np.abs(age) <= slack
    longest = max(_longest_wait(np.diff(stamps)), 2 * dt)
    if held:
        # A channel that never repeats a value reports on change, and its silence means that it stood still.
        is_polled = np.mean(values[1:] == values[:-1]) > 0.5 if len(values) > 1 else False
        valid = started & (fresh | (not is_polled) | (np.maximum(span, age) <= longest))
        return np.where(valid, values[last], np.nan), bool(fresh.mean() > 0.98)
    share = np.divide(age, span, out=np.zeros(len(age)), where=span > 0)
    between = np.where(
        started & (span > 0) & (span <= longest),
        values[last] + share * (values[following] - values[last]),
        np.nan,
    )
    return np.where((np.abs(age) <= 1e-6 * dt) | (fresh & np.isnan(between)), values[last], between), bool(
        fresh.mean() > 0.98
    )
