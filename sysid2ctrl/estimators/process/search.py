"""The choice of one output's structure: add channels greedily, then revisit each until none improves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...numerics.linear import inverse_root
from ...numerics.recursion import scalar_filter
from .channels import ChannelFit
from .fitting import FRACTION_COST, VARIANCE_FLOOR, Fit, Problem, minimise
from .moves import channel_moves, noise_moves
from .outputs import OutputFit, polynomial, reflections_of, roots_of
from .scan import scan, unexplained

_NOISE = -1
_MOST_VISITS = 8
_WORTH_A_STEP = 0.3
# After the rest of the model has gained this much, a part that was settled is looked at again.
_WORTH_A_VISIT = 12.0
_PLAUSIBLE = 6.0
_FAR = 30
_EVENT = 10
_COARSE = 3
_MANY = 3


class Search:
    """Holds the best fit so far, and the other structures that came close to it."""

    def __init__(self, problem: Problem, order: int | None, start: OutputFit | None = None) -> None:
        self.problem, self.order = problem, order
        self.sources = range(len(problem.limits.shortest))
        start = start or OutputFit(ar=(-0.8,), ma=(0.0,))
        self.best = minimise(problem, start, problem.first_row(start))
        self._progress = 0.0
        self._alternatives: dict[object, tuple[float, OutputFit]] = {}
        self._rescored: Fit | None = None

    def run(self) -> None:
        """Search all structures."""
        first = self.order or 1
        # With one input and many moves nothing else can pass for a second lag, and without it the noise model would.
        plain = not self.order and len(self.sources) == 1 and not self.problem.batches[0].at_rest
        for source in sorted(self.sources, key=lambda source: -scan(self.best, source, first)[0][0]):
            self.add_channel(source, (1, 2) if plain else (first,))
        settled_at: dict[int, float] = {}
        for _ in range(_MOST_VISITS):
            for part in (_NOISE, *self.sources):
                if self._progress - settled_at.get(part, -math.inf) >= _WORTH_A_VISIT:
                    before, structure = self._progress, _structure(self.best.model)
                    self._visit(part)
                    if self._progress - before < _WORTH_A_VISIT and structure == _structure(self.best.model):
                        settled_at[part] = self._progress
                    else:
                        settled_at.pop(part, None)

    def extend(self, close: Iterable[OutputFit]) -> None:
        """Look for what a part of the log could not show: which of the `close` structures is right, weak channels,
        and fractions of a delay."""
        for model in close:
            self._consider(model)
        for source in self.sources:
            if self.best.model.channel(source) is None:
                self.add_channel(source, (self.order or 1,))
        self._try_channels(self._promising_fractions())

    def revisit_forms(self) -> None:
        """Try each channel in its neighbouring forms, which the means of a band may not have told apart."""
        for channel in self.best.model.channels:
            moves = channel_moves(channel, self.best.samples)
            self._try_channels(c for c in moves if c.form.integrates == channel.form.integrates)

    def _promising_fractions(self) -> Iterator[ChannelFit]:
        """The whole delays that a score test finds off, so that the rest need no fit of their own."""
        model = self.best.model
        free = Fit(self.problem, model.with_free_delays(), self.best.skip)
        root = inverse_root(free.moments[:-1, :-1] / free.variance)
        step = root @ (root.T @ free.moments[:-1, -1]) / free.variance
        for channel, k in zip(model.channels, free.model.delay_positions(), strict=True):
            off = step[k] ** 2 > FRACTION_COST / 2 * (root[k] @ root[k])
            if off and not channel.fractional and not channel.form.jumps:
                yield channel._replace(fractional=True, delay=channel.delay + math.copysign(0.02, step[k]))

    def distant_effects(self, reach: int) -> Iterator[ChannelFit]:
        """Channels with a delay beyond the limit, up to `reach`, that would plainly improve on the best fit."""
        limits = self.problem.limits
        wider = replace(self.problem, limits=replace(limits, longest=reach))
        fit = Fit(wider, self.best.model, self.best.skip)
        for source in self.sources:
            gain, channel = scan(fit, source, 1, _COARSE)[0]
            if channel.delay > limits.longest and gain > 2 * wider.channel_cost(channel):
                yield channel

    def alternatives(self) -> list[tuple[float, OutputFit]]:
        """Other structures that the log leaves plausible, each with its criterion above the best one's."""
        own = _structure(self.best.model)
        found = [(self._progress - gain, m) for key, (gain, m) in self._alternatives.items() if key != own]
        return sorted((pair for pair in found if pair[0] < _PLAUSIBLE), key=lambda pair: pair[0])

    def add_channel(self, source: int, orders: Iterable[int]) -> None:
        """Try the scan's most promising channels from an input that has none."""
        found = [pair for lags in orders for pair in scan(self.best, source, lags)]
        found.sort(key=lambda pair: self.problem.channel_cost(pair[1]) - pair[0])
        promising = [c for gain, c in found[:2] if gain > 0.5 * self.problem.channel_cost(c)]
        if promising and len(self.best.model.channels) >= _MANY and (alone := self._alone(source)):
            alone._try_channels(promising)
            self._adopt(alone, source)
        else:
            self._try_channels(promising)

    def _visit(self, part: int) -> None:
        orders = (self.order,) if self.order else (1, 2)
        if part == _NOISE:
            for model in list(
                noise_moves(self.best.model, self.best.samples, self.problem.limits.noise_order)
            ):
                self._consider(self.best.model._replace(ar=model.ar, ma=model.ma))
        elif (channel := self.best.model.channel(part)) is None:
            self.add_channel(part, orders)
        elif len(self.best.model.channels) > _MANY and (alone := self._alone(part)):
            alone._visit(part)
            self._adopt(alone, part)
        else:
            scanned = [c for lags in orders for _, c in scan(self.best, part, lags)]
            elsewhere = [c for c in scanned if c.name != channel.name or abs(c.delay - channel.delay) >= 1]
            self._try_channels(channel_moves(channel, self.best.samples))
            self._try_channels(c._replace(fractional=not c.form.jumps) for c in elsewhere)
            self._consider(self.best.model.with_channel(part, None))

    def _alone(self, source: int) -> Search | None:
        """The search of one channel, on what the others leave of the output. Each trial then costs far less."""
        fit, output = self.best, self.problem.output
        if fit.model.integrates or fit.batches[0].at_rest:
            return None
        batches = []
        for batch, errors in zip(fit.batches, unexplained(fit, source), strict=True):
            signals = batch.signals[:, :, fit.skip :].copy()
            signals[output] = scalar_filter(polynomial(fit.model.ma), polynomial(fit.model.ar), errors)
            batches.append(replace(batch, signals=signals, lengths=np.maximum(batch.lengths - fit.skip, 0)))
        if batches[0].lengths[0] < 2 * self.problem.limits.longest:
            return None
        return type(self)(replace(self.problem, batches=batches), self.order, fit.model.only(source))

    def _adopt(self, alone: Search, source: int) -> None:
        """Try what the search of one channel found best and next best, with all the others free."""
        for model in (alone.best.model, *(model for _, model in alone.alternatives()[:1])):
            new, old = model.channel(source), self.best.model.channel(source)
            if _structure(model)[0] != _structure(self.best.model.only(source))[0] or (
                new and old and new.fractional != old.fractional
            ):
                self._consider(self.best.model.with_channel(source, new))

    def _try_channels(self, channels: Iterable[ChannelFit]) -> None:
        limits = self.problem.limits
        for channel in channels:
            source = channel.source
            delay = min(max(channel.delay, limits.shortest[source]), limits.longest - channel.form.jumps)
            unwanted = self.order is not None and (channel.form.order != self.order or channel.form.jumps)
            if unwanted or delay < limits.shortest[source]:
                continue
            start = self.best.model.with_channel(source, channel._replace(delay=float(delay)))
            starts = [start]
            if start.integrates and not (old := self.best.model).integrates:
                # The same noise as before, were no load to reach the integrator.
                zeros = reflections_of([*roots_of(old.ma), 1 - 8 * limits.slowest])
                starts.append(start._replace(ar=old.ar, ma=zeros))
            for start in starts:
                self._consider_and_round(start, channel)

    def _consider_and_round(self, start: OutputFit, channel: ChannelFit) -> None:
        model, excess = self._consider(start, FRACTION_COST * channel.fractional)
        fitted = model.channel(channel.source)
        if fitted is not None and fitted.fractional and excess < FRACTION_COST - _WORTH_A_STEP:
            whole = fitted._replace(delay=float(round(fitted.delay)), fractional=False)
            self._consider(model.with_channel(channel.source, whole))

    def _consider(self, model: OutputFit, allowance: float = 0.0) -> tuple[OutputFit, float]:
        """Fit `model` and keep it if it is better. Returns it, and its criterion above the former best's.

        Both are judged on the same samples: those for which the log holds the inputs that either needs.
        """
        reference = self._best_from(max(self.best.skip, self.problem.first_row(model)))
        trial = minimise(self.problem, model, reference.skip, to_beat=reference.score + allowance)
        own = self.problem.first_row(trial.model)
        if own > reference.skip and trial.criterion < reference.score + allowance + _PLAUSIBLE:
            reference = self._best_from(own)
            trial = minimise(self.problem, trial.model, reference.skip, to_beat=reference.score + allowance)
        if not trial.criterion < reference.score + allowance + _PLAUSIBLE < math.inf:
            return model, math.inf
        excess = trial.score - reference.score
        if (
            reference.model.channels
            and trial.model.lag > self.best.model.lag + _FAR * self.problem.limits.factor
        ):
            # Among so many delays, one will line a move of the input up with an outlier.
            excess += max(_gain_in_one_event(reference, trial), 0.0)
        key, gain = _structure(trial.model), self._progress - excess
        if excess < _PLAUSIBLE and gain > self._alternatives.get(key, (-math.inf,))[0]:
            self._alternatives[key] = gain, trial.model
        if excess < -_WORTH_A_STEP:
            self._progress, self._rescored = self._progress - max(excess, -1e9), None
            own = self.problem.first_row(trial.model)
            self.best = trial if trial.skip == own else Fit(self.problem, trial.model, own)
        return trial.model, excess

    def _best_from(self, skip: int) -> Fit:
        if skip == self.best.skip:
            return self.best
        if self._rescored is None or self._rescored.skip != skip:
            self._rescored = Fit(self.problem, self.best.model, skip)
        return self._rescored


def _gain_in_one_event(reference: Fit, trial: Fit) -> float:
    """How much of the trial's fall in misfit is lost without the few samples in a row that favour it most."""
    before, after = (np.concatenate([e.ravel() for e in fit.errors]) ** 2 for fit in (reference, trial))
    first = int(np.convolve(before - after, np.ones(_EVENT), "valid").argmax())
    before[first : first + _EVENT] = after[first : first + _EVENT] = 0.0
    left = math.log((before.mean() + VARIANCE_FLOOR) / (after.mean() + VARIANCE_FLOOR))
    return reference.misfit - trial.misfit - trial.samples * left


def _structure(model: OutputFit) -> tuple[object, int, int]:
    channels = tuple((c.source, c.name, round(c.delay)) for c in model.channels)
    return channels, len(model.ar), len(model.ma)
