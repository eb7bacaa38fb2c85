"""The stretches of routine data that show the plant: around each move, and away from shutdowns and limits.

Segments are found from the data alone, in time linear in their length. An ordinary test is left whole.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.records import Array
from ..plant_data import PlantData
from .faults import runs_of
from .outside_moves import law_fits

_SHORTEST_ROUTINE = 1200
_SHORTEST_SPELL = 30
_MOSTLY = 0.7
_FAR = 2.0
"""How many widths of its operating range an output lies outside it, in a shutdown."""

_LEAD_IN, _SETTLING, _LONG_SATURATION = 5, 15, 4
"""In response times, which run from a move until the output has gone 63% of the way."""

_SHORTEST_RESPONSE = 20


@dataclass
class LeftOut:
    """The rows that show nothing of the plant at work, by their cause."""

    shutdown: Array
    saturated: Array
    manual: Array
    quiet: Array

    @property
    def rows(self) -> Array:
        """True for any cause."""
        return np.asarray(self.shutdown | self.saturated | self.manual | self.quiet)


@dataclass
class _Loops:
    """How the inputs were driven. `moves` are rows; they are all there are only if `complete`."""

    automatic: Array
    moves: Array
    block: int = 1
    complete: bool = True


def left_out(data: PlantData) -> LeftOut:
    """The rows to leave out of a model of `data`."""
    size = len(data)
    found = LeftOut(*np.zeros((4, size), dtype=bool))
    if size < _SHORTEST_ROUTINE or not data.ninputs:
        return found
    shut = np.column_stack([_shut(u) for u in data.u.T])
    still = np.column_stack([_still(u) for u in data.u.T]) | shut
    if data.mode is not None and data.mode.any():
        still |= ~data.mode[:, None]
    loops = _loops(data, still)
    # An input that is only ever stepped stands still by nature, and its test may well begin and end at zero.
    inner = np.maximum.accumulate(~shut) & np.maximum.accumulate(~shut[::-1])[::-1]
    still = np.where(still.mean(axis=0) < _MOSTLY, still, shut & inner)
    running = ~still.any(axis=1) & ~np.isnan(np.hstack([data.y, data.u])).any(axis=1)
    if running.sum() < (1 - _MOSTLY) * size:
        return found
    beyond = _beyond(data.y, running)
    found.shutdown = _with_approach(_shutdowns(data, still, shut, beyond, loops), beyond)
    if not loops.automatic.any():
        return found

    def clear_of(rows: Array) -> Array:
        margin = max(4 * loops.block, _SHORTEST_SPELL)
        return np.asarray(loops.moves[~_around(np.flatnonzero(rows), margin, margin, size)[loops.moves]])

    at_limit = _at_limit(data, still & loops.automatic)
    beyond = np.maximum(beyond, _beyond(data.u, running))
    doubtful = found.shutdown | _with_approach(at_limit, beyond)
    # A move may itself drive the input to its limit for a while, and counts if there is no other.
    doubtful = doubtful if len(clear_of(doubtful)) else found.shutdown
    response = _response_time(data, clear_of(doubtful), doubtful, loops.block)
    long = _spells(at_limit & ~found.shutdown, _LONG_SATURATION * response)
    found.saturated = _with_approach(_flags(long[:, 0], long[:, 1], size), beyond) & ~found.shutdown
    useful = _around(clear_of(found.rows), _LEAD_IN * response, _SETTLING * response, size) & ~found.rows
    # A measured disturbance shows its effect at all times, and with no move there is nothing better than the rest.
    if loops.complete and not data.ndisturbances and 0 < useful.sum() < (~found.rows).sum() / 2:
        idle = ~useful & ~found.rows
        found.manual = idle & (still.any(axis=1) if data.mode is None else ~data.mode)
        found.quiet = idle & ~found.manual
    return found


def _spells(flags: Array, shortest: float) -> Array:
    runs = runs_of(flags)
    return np.asarray(runs[runs[:, 1] - runs[:, 0] >= shortest])


def _flags(starts: Array, stops: Array, size: int) -> Array:
    edges = [np.bincount(np.clip(rows, 0, size), minlength=size + 1) for rows in (starts, stops)]
    return np.asarray(np.cumsum(edges[0] - edges[1])[:-1] > 0)


def _around(rows: Array, before: int, after: int, size: int) -> Array:
    return _flags(rows - before, rows + after + 1, size)


def _still(u: Array) -> Array:
    """Where an input stands for far longer than it usually waits for a change."""
    changes = np.flatnonzero(np.abs(np.diff(u)) > 0)
    wait = np.quantile(np.diff(changes), 0.9) if len(changes) > _SHORTEST_SPELL else 0
    starts, stops = _spells(u[1:] == u[:-1], max(10 * wait, _SHORTEST_SPELL)).T
    return _flags(starts, stops + 1, len(u))


def _shut(u: Array) -> Array:
    """Where an input that works well away from zero, and moves there, lies at zero for a while."""
    low = np.abs(u) <= 0.03 * np.nanquantile(np.abs(u), 0.9)
    working = u[~low & ~np.isnan(u)]
    if not low.any() or np.count_nonzero(np.diff(working)) < 3:
        return np.zeros(len(u), dtype=bool)
    first, last = np.quantile(working, [0.1, 0.9])
    starts, stops = _spells(low, _SHORTEST_SPELL).T
    return _flags(starts, stops, len(u)) & bool(min(abs(first), abs(last)) > last - first)


def _loops(data: PlantData, still: Array) -> _Loops:
    """Which inputs mostly followed the outputs, and when they were moved from outside."""
    known = np.union1d(_setpoint_moves(data), _moves_by_hand(data.u, still))
    found = _Loops(np.zeros(data.ninputs, dtype=bool), known)
    y = np.hstack([data.y, data.d])
    y[list(data.experiment_starts[1:])] = np.nan
    for j in np.flatnonzero(still.mean(axis=0) < _MOSTLY):
        fits = [fit for fit in law_fits(y, np.where(still[:, j], np.nan, data.u[:, j])) if fit.followed > 0.5]
        found.automatic[j] = bool(fits)
        best = max(fits, key=lambda fit: fit.share, default=None)
        if best is not None and best.share > 0.5:
            found.moves, found.block = np.union1d(found.moves, best.moves), max(found.block, best.block)
        elif not any(fit.followed > 0.9 for fit in fits):
            # What the law leaves unexplained is spread over the log, as a lasting test signal would be.
            found.complete = False
    return found


def _setpoint_moves(data: PlantData) -> Array:
    """The rows at which a set point has travelled by another typical control error, while in automatic."""
    moved = np.zeros(len(data) - 1, dtype=bool)
    for y, r in () if data.setpoints is None else zip(data.y.T, data.setpoints.T, strict=True):
        r = r if data.mode is None else np.where(data.mode, r, np.nan)
        errors = np.abs(y - r)
        if (errors > 0).any():
            travel = np.cumsum(np.r_[0, np.nan_to_num(np.abs(np.diff(r)))])
            moved |= np.diff(travel // (3 * np.median(errors[errors > 0]))) > 0
    return np.flatnonzero(moved) + 1


def _moves_by_hand(inputs: Array, still: Array) -> Array:
    """The rows at which an input steps to a level at which it then stands."""
    moved = np.zeros(len(inputs) - 1, dtype=bool)
    for steps, stands in zip(np.nan_to_num(np.abs(np.diff(inputs, axis=0))).T, still.T, strict=True):
        free = steps[~stands[1:] & (steps > 0)]
        usual = np.quantile(free, 0.9) if stands.mean() < _MOSTLY and len(free) else 0
        moved |= stands[1:] & (steps > 4 * usual)
    return np.flatnonzero(moved) + 1


def _beyond(values: Array, running: Array) -> Array:
    """By how many widths of its operating range the furthest channel lies outside it, in each row."""
    low, high = np.quantile(values[running], [0.05, 0.95], axis=0)
    widths = np.where(high > low, high - low, np.inf)
    return np.asarray(np.nan_to_num(np.maximum(low - values, values - high) / widths).max(axis=1))


def _with_approach(rows: Array, beyond: Array) -> Array:
    """These rows, with the way to them from the operating range, and back."""
    starts, stops = runs_of(rows | (beyond > 0.5)).T
    total = np.r_[0, np.cumsum(rows)]
    hit = total[stops] > total[starts]
    return _flags(starts[hit], stops[hit], len(rows))


def _shutdowns(data: PlantData, still: Array, shut: Array, beyond: Array, loops: _Loops) -> Array:
    """Spells in which an input stands and an output goes far outside its operating range.

    A bump test in manual may go as far. It differs in that the input steps, and neither to zero nor just once and
    much further than in the log's other moves.
    """
    down = np.zeros(len(data), dtype=bool)
    for j, u in enumerate(data.u.T):
        reach = np.ptp(np.nanquantile(u[~still[:, j]], [0.001, 0.999]))
        free = np.abs(np.diff(u))[~still[1:, j]]
        jitter = 2 * np.median(free[free > 0]) if (free > 0).any() else 0
        has_others = (~still[loops.moves, j]).any()
        for start, stop in _spells(still[:, j], _SHORTEST_SPELL):
            if np.quantile(beyond[start:stop], 0.75) <= _FAR:
                continue
            path = u[max(start - _SHORTEST_SPELL, 0) : stop]
            steps = np.nan_to_num(np.abs(np.diff(path)))
            earlier, within = np.split(steps, [max(min(start, _SHORTEST_SPELL) - 1, 0)])
            usual = min(max(2 * earlier.max(initial=0), jitter), np.inf if loops.automatic[j] else reach / 10)
            is_test = (within > usual).sum() > (has_others and steps.max() > _FAR * reach)
            down[start:stop] |= shut[start:stop, j].mean() > 0.5 or (start > 0 and not is_test)
    return down


def _at_limit(data: PlantData, still: Array) -> Array:
    """Where an input stands at its least or greatest value, unless a step by hand put it there."""
    found = np.zeros(len(data), dtype=bool)
    for j, u in enumerate(data.u.T):
        by_hand = set(_moves_by_hand(u[:, None], still[:, [j]]))
        for limit in (np.nanmin(u), np.nanmax(u)):
            for start, stop in _spells(still[:, j] & (u == limit), _SHORTEST_SPELL):
                found[start:stop] |= data.mode is not None or limit in (0, 100) or start not in by_hand
    return found if data.mode is None else found & data.mode


def _response_time(data: PlantData, moves: Array, down: Array, block: int) -> int:
    """The samples in which the outputs go 63% of the way to their new level, after a typical move."""
    times = []
    apart = moves[np.diff(moves, prepend=-np.inf) > 8 * block]
    y = np.where(down[:, None], np.nan, data.y)
    edges = np.r_[0, apart, len(data)]
    # The median of a few dozen moves is as good as that of thousands.
    for earlier, move, later in list(zip(edges, edges[1:], edges[2:], strict=False))[
        :: len(edges) // 100 + 1
    ]:
        for before, after in zip(y[(earlier + move) // 2 : move].T, y[move:later].T, strict=True):
            before, after = before[~np.isnan(before)], after[~np.isnan(after)]
            if min(len(before), len(after)) < _SHORTEST_RESPONSE:
                continue
            level = np.median(before)
            shift = np.median(after[len(after) // 2 :]) - level
            if abs(shift) > 2 * np.median(np.abs(before - level)):
                times.append(np.argmax(np.cumsum(0.63 - (after - level) / shift)))
    return int(max(np.median(times) if times else 0, _SHORTEST_RESPONSE, 2 * block))
