"""How much the inputs of a log can reveal: their richness, and whether they moved apart."""

from __future__ import annotations

import numpy as np

from ...common.errors import ExcitationWarning, FewMovesWarning
from ...common.records import Array, Record, computed_once
from ...common.text import counted, listed
from ...numerics.lagged import lag_matrix
from ..plant_data import PlantData
from ..quality.faults import runs_of

HIGHEST_ORDER = 12
_FEW_MOVES = 3
_ALIKE = 0.995
_PROBE_SAMPLES = 4000


class Excitation(Record):
    """What the inputs and measured disturbances of a log can identify.

    Attributes
    ----------
    names
        The inputs, then the measured disturbances.
    orders
        Each signal's order of persistent excitation, counted up to 12: one sinusoid has 2. A model can have
        no more coefficients from that signal.
    moves
        How often each signal changed by much more than its own jitter: one step has 1.
    explained
        The share of each signal's variance that the others explain; near 1, their effects cannot be told apart.
    warnings
        What follows from these, in plain words.
    """

    names: tuple[str, ...]
    orders: tuple[int, ...]
    moves: tuple[int, ...]
    explained: Array
    warnings: tuple[ExcitationWarning, ...]


@computed_once
def check_excitation(data: PlantData) -> Excitation:
    """The excitation of every input and measured disturbance in `data`."""
    names, ny = data.signals.driver_names, data.noutputs
    std = data.statistics.std[ny:]
    z = (np.hstack([data.u, data.d]) - data.statistics.mean[ny:]) / np.where(std > 0, std, 1.0)
    segments = [z[rows] for rows in data.segments] or [z[:0]]
    for index, before in enumerate(data._inputs_before()):
        if before is not None:
            scaled = (before - data.statistics.mean[ny:][: len(before)]) / np.where(std > 0, std, 1.0)[
                : len(before)
            ]
            segments[index] = np.vstack([np.r_[scaled, segments[index][0, len(before) :]], segments[index]])
    orders = tuple(_order([s[:, j] for s in segments]) for j in range(len(names)))
    moves = tuple(_moves([s[:, j] for s in segments]) for j in range(len(names)))
    gram = sum(s.T @ s for s in segments) / max(data.statistics.complete_samples, 1)
    precision = np.linalg.inv(gram + 1e-12 * np.eye(len(names)))
    explained = np.where(std > 0, np.clip(1 - 1 / np.diag(precision), 0, 1), 0.0)
    found: list[ExcitationWarning] = []
    stepped = [count < len(data) // 8 for count in moves]
    steps = [_steps([s[:, j] for s in segments]) for j in range(data.ninputs)]
    # A step and its return, or a step of each input in turn, is a test; one drift cannot pass for them all.
    in_turn = sum(count <= _FEW_MOVES for count in steps) > 1
    for name, order, count, is_stepped in zip(data.input_names, orders, steps, stepped, strict=False):
        if is_stepped and count <= 1 and not in_turn:
            found.append(
                FewMovesWarning(
                    f"{name!r} made only {counted(count, 'move')}. That shows a gain, lags and a dead time at best, "
                    "and a drift at the same time would pass for its effect. Log a test with moves in both directions."
                )
            )
        elif not is_stepped and order <= 4 and len(data) > 4 * HIGHEST_ORDER:
            found.append(
                ExcitationWarning(
                    f"{name!r} is persistently exciting of order {order} only, as "
                    f"{counted((order + 1) // 2, 'sinusoid')} would be, so it can identify at most "
                    f"{counted(order, 'coefficient')} and nothing at other frequencies. Log a test with a random "
                    "binary or multisine signal."
                )
            )
    alike = [name for name, share in zip(names, explained, strict=True) if share > _ALIKE]
    if alike:
        found.append(
            ExcitationWarning(
                f"{listed(alike)} moved together with other inputs (over {_ALIKE:.1%} of the variance is shared), so "
                "their separate effects cannot be told apart. Log a test in which each moves on its own."
            )
        )
    return Excitation(names=names, orders=orders, moves=moves, explained=explained, warnings=tuple(found))


def _order(segments: list[Array]) -> int:
    """The rank of the signal's lagged covariance, from windows spread over the whole log."""
    gram = np.zeros((HIGHEST_ORDER, HIGHEST_ORDER))
    skip = 2 * (sum(map(len, segments)) // (2 * _PROBE_SAMPLES)) + 1
    for signal in segments:
        if len(signal) >= HIGHEST_ORDER:
            rows = lag_matrix(signal[:, None], HIGHEST_ORDER - 1)[::skip].copy()
            rows -= rows.mean(axis=0)
            gram += rows.T @ rows
    values = np.linalg.eigvalsh(gram)
    return int((values > 1e-7 * values[-1]).sum())


def _moves(segments: list[Array]) -> int:
    """The effective number of changes, (sum d²)² / sum d⁴, which is n for n equal steps."""
    squares = np.concatenate([np.diff(signal) for signal in segments]) ** 2
    return round(squares.sum() ** 2 / (squares @ squares)) if squares.any() else 0


def _steps(segments: list[Array]) -> int:
    """The number of separate moves of at least a fifth of the largest."""
    sizes = np.abs(np.concatenate([np.r_[0, np.diff(signal)] for signal in segments]))
    return len(runs_of(sizes > sizes.max() / 5))
