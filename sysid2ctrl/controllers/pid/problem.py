"""The tuning problem: least integrated error after a load step, within bounds on robustness and on noise.

    minimise  mean over outputs of  log Σ|y[t]|,  after a step on each input in turn
    subject to  |S|, |T| ≤ the bound, on the model and on 9 in 10 of the plausible plants,
                the inputs' movement under the model's noise ≤ its bound.

The logarithm counts a share of a fast loop's error as much as that share of a slow loop's, in any units.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.records import Array
from ...numerics.linear import product
from .spectra import Grid, Spectra, peaks_and_turns, sensitivity

SHARE = 0.9
"""The share of the plausible plants on which the bound must hold. The furthest draws are the least trustworthy."""

FILTER_RATIOS = (0.05, 1.0)
"""The range of filter time over derivative time."""

NEAR = -0.25
"""A value whose log(value / bound) is below this is far from binding."""

# With one loop in manual the rest need only stay safely stable, which is a peak this many times the bound.
_IN_MANUAL = 2.0
# The optimum is flat. Counting the error that ringing adds this much more picks its better damped side: on the test
# batch that costs up to 1.2% in error, and lowers the worst overshoot after a set-point step from 23% to 13%.
_RINGING = 0.15


@dataclass(frozen=True)
class Tuning:
    """PID loops in scaled channels and samples. Each row of `logs` is log [|K| / Ti, Ti, Td, Tf / Td].

    `logs` may have further axes in front, for many tunings at once. Td or Tf is 0 where its entry is -inf.
    """

    signs: Array
    logs: Array

    @property
    def values(self) -> tuple[Array, Array, Array, Array]:
        """K, Ti, Td and Tf."""
        ki, ti, td, ratio = np.moveaxis(np.exp(self.logs), -1, 0)
        return self.signs * ki * ti, ti, td, ratio * td

    def response(self, difference: Array) -> Array:
        """The feedback by backward differences, at these values of 1 - 1/z: (..., frequencies, loops)."""
        k, ti, td, tf = (value[..., None, :] for value in self.values)
        summed = 1 / difference[:, None]
        return np.asarray(k + k / ti * summed + (k * td / (summed + tf) if td.any() else 0.0))


@dataclass(frozen=True)
class Problem:
    """The loops on the diagonal of `spectra`, and their bounds.

    Attributes
    ----------
    movement
        For each loop, the bound on `noise_movement`; infinite for none.
    swing
        For an averaging loop, the largest deviation of its output after a unit load step; else infinite. Such a
        loop minimises the sum of its input's squared moves in place of the error.
    in_manual
        The loops that may be put in manual, one at a time.
    series
        Whether each PID must have real zeros, as the series form has.
    """

    spectra: Spectra
    bound: float
    movement: Array
    swing: Array
    in_manual: tuple[int, ...] = ()
    series: bool = False

    @property
    def grid(self) -> Grid:
        """The frequencies."""
        return self.spectra.grid

    @cached_property
    def cases(self) -> Array:
        """The plants, and after them the model with each of the loops `in_manual` cut out."""
        g = self.spectra.inputs
        return np.concatenate([g, *(without_loop(g[:1], j) for j in self.in_manual)])

    @cached_property
    def bounds(self) -> Array:
        """The bound on the peaks in each case."""
        return np.repeat(
            [self.bound, self.bound * _IN_MANUAL], [len(self.spectra.inputs), len(self.in_manual)]
        )

    def excess(self, tuning: Tuning) -> tuple[Array, Array]:
        """log(peak / bound) as (S or T, cases, frequencies), and each case's largest: infinite where unstable."""
        sizes, turns = peaks_and_turns(
            self.cases, tuning.response(self.grid.difference), self.bound * np.exp(NEAR)
        )
        found = np.log(np.maximum(sizes, 1e-300) / self.bounds[:, None])
        poles = np.r_[self.spectra.unstable, np.full(len(self.in_manual), self.spectra.unstable[0])]
        return found, np.where(turns == poles, found.max(axis=(0, 2)), np.inf)

    def binding(self, worst: Array) -> Array:
        """The cases on which the bound must hold: all but the worst few of the plausible plants."""
        plants = len(self.spectra.inputs)
        order = 1 + np.argsort(worst[1:plants], kind="stable")
        return np.asarray(np.r_[0, order[: int(np.ceil(SHARE * (plants - 1)))], plants : len(worst)], int)

    def on_model(self, tuning: Tuning) -> tuple[Array, Array]:
        """Each loop's cost, and log(value / bound) for the bounds other than the peaks, along the last axis."""
        g, c = self.spectra.inputs[0], tuning.response(self.grid.difference)
        s = sensitivity(g * c[..., None, :])
        load = np.moveaxis(product(s, g), -3, -1)
        movement = noise_movement(c[..., None] * s, self.spectra)
        return self._judged(
            tuning, c, _errors(self.grid.areas(load)), movement, np.einsum("...iif->...if", load)
        )

    def near_first(self, many: Tuning) -> tuple[Array, Array]:
        """`on_model` for tunings next to the first of them, to first order. That needs the loop of the first alone.

        A change dc in loop j changes the response P = S g to loads by -P[:, j] dc P[j], and S by -P[:, j] dc S[j].
        """
        grid, g, c = self.grid, self.spectra.inputs[0], many.response(self.grid.difference)
        s, change = sensitivity(g * c[0, :, None]), c - c[0]
        load, noise = product(s, g), product(s, self.spectra.noise)

        def first_order(slopes: Array) -> Array:
            """From the slope of each loop's figure in each c: (frequencies, loops, loops)."""
            return np.asarray(np.tensordot(change, slopes, axes=([1, 2], [0, 2])).real)

        areas = grid.areas(np.moveaxis(load, 0, -1))
        signs = (1 + _RINGING) * np.sign(areas) - _RINGING * np.sign(areas.sum(axis=-1, keepdims=True))
        errors = _errors(areas) - first_order(
            load * product(np.moveaxis(grid.of_areas(signs), -1, 0), load.mT)
        )
        moves, weights = c[0, :, :, None] * noise, grid.weights * np.abs(grid.difference) ** 2 / 2
        slopes = (np.eye(len(g.T)) - c[0, :, :, None] * load) * product(moves.conj(), noise.mT)
        power = weights @ (np.abs(moves) ** 2).sum(axis=-1) + 2 * first_order(weights[:, None, None] * slopes)
        own = np.diagonal(load, axis1=1, axis2=2).T
        if np.isfinite(self.swing).any():
            own = own - np.einsum("fij,kfj->kif", load * load.mT, change)
        return self._judged(many, c, errors, np.sqrt(power), own)

    def _judged(
        self, tuning: Tuning, c: Array, cost: Array, movement: Array, own: Array
    ) -> tuple[Array, Array]:
        """`own` is the response of each loop's output to a load on its input."""
        grid, ratios = self.grid, [movement / self.movement]
        if np.isfinite(self.swing).any():
            moves = np.abs(own * c.swapaxes(-1, -2)) ** 2 @ grid.weights
            cost = np.where(np.isfinite(self.swing), moves, cost)
            ratios.append(np.abs(grid.levels(own)).max(axis=-1) / self.swing)
        if self.series:
            _, ti, td, tf = tuning.values
            ratios.append(1.01 * 4 * ti * (td + tf) / (ti + tf) ** 2)
        return np.log(cost), np.log(np.maximum(np.concatenate(ratios, axis=-1), 1e-3))


def _errors(areas: Array) -> Array:
    """Each output's integrated error, summed over the loads, with the surcharge for ringing."""
    error = np.abs(areas).sum(axis=-1)
    return np.asarray((error + _RINGING * (error - np.abs(areas.sum(axis=-1)))).sum(axis=-1))


def noise_movement(to_inputs: Array, spectra: Spectra) -> Array:
    """std(u[t] - u[t-1]) / √2 of each input, given the loop's response from noise on the outputs to the inputs.

    For white noise that is the input's own standard deviation. Following a slow disturbance hardly counts.
    """
    power = (np.abs(product(to_inputs, spectra.noise)) ** 2).sum(axis=-1).swapaxes(-1, -2)
    return np.asarray(np.sqrt(power @ (spectra.grid.weights * np.abs(spectra.grid.difference) ** 2 / 2)))


def without_loop(g: Array, j: int) -> Array:
    """The responses with output and input `j` cut off."""
    closed = np.arange(g.shape[-1]) != j
    return np.asarray(g * np.outer(closed, closed))
