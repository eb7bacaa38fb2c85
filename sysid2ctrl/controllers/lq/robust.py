"""Backing a design off as far as the model's uncertainty requires, and no further.

Each candidate is an LQ law for the model with heavier input weights, more noise than was identified, or slower
integrators. It is scored by its exact cost, with the weights asked for, on each plausible plant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...common.records import Array
from ...numerics.linear import spectral_radius
from ..loop import Loop, peak_sensitivity
from ..plant import ScaledPlant, with_slow_load
from ..plausible import PlantSet
from .controller import BackOff
from .detuning import GRIDS, Setting, backed_off, in_words, riskiest
from .synthesis import LqgProblem, least_cost, plain_optimum, synthesise
from .targets import SINGULAR, steady_states, targets

# A plant's loss rises with the cost, at first in proportion, towards _WORST for an unstable loop. A higher bound
# would give up much on every plant for a few draws from the far tail, which are the least trustworthy. Beyond
# a share of _RARE, instability is no tail, and its penalty grows as the square.
_WORST = 1.5
_RARE, _RISK_PENALTY = 0.04, 30.0
# The plausible plants share the model's structure. Against errors outside it, each unit of peak sensitivity
# above _THIN counts as this share of the cost.
_THIN, _PEAK_PENALTY = 3.0, 0.008
_WORTHWHILE, _NEGLIGIBLE, _MOST_EXTRA_COST = 0.002, 0.0005, 0.5
_MOST_ROUNDS = 6


@dataclass(frozen=True)
class _Candidate:
    problem: LqgProblem
    peak: float
    nominal: float
    costs: Array

    @property
    def failures(self) -> float:
        """The share of plausible plants on which the loop is unstable."""
        return float(np.isinf(self.costs).mean())

    @property
    def in_trouble(self) -> bool:
        """Whether one step of backing off may show no gain, though several would."""
        return self.failures > _RARE or self.peak > 2 * _THIN


def _loss_of(ratio: Array | float) -> Array:
    """The loss of a cost that is `ratio` times the best."""
    return np.asarray(_WORST * (1 - ratio ** (-1 / _WORST)))


class _Plants:
    """The plausible plants, and the cost on each against which all candidates are held."""

    def __init__(self, plant: ScaledPlant, problem: LqgProblem, draws: PlantSet) -> None:
        self.system, self.weights = plant.system, problem.weights
        self.draws = draws
        self.first = self.tried(problem)
        best = np.array([least_cost(draw, self.weights) for draw in draws.systems])
        best *= self.first.nominal / least_cost(self.system, self.weights)
        self.reference = np.where(best > 0, best, self.first.nominal)

    def tried(self, problem: LqgProblem) -> _Candidate:
        law = synthesise(problem)
        if law is None or np.isinf(nominal := (loop := Loop(self.system, law)).cost(self.weights)):
            return _Candidate(problem, np.inf, np.inf, np.full(len(self.draws.systems), np.inf))
        return _Candidate(problem, peak_sensitivity(loop), nominal, self.draws.costs(law, self.weights))

    def loss(self, found: _Candidate) -> float:
        """Halfway between the mean and the median loss against each plant's best cost, plus the penalties for risk.

        A gain that the model alone offers does not count.
        """
        if np.isinf(found.nominal):
            return np.inf
        ratios = found.costs / self.reference * max(self.first.nominal / found.nominal, 1.0)
        losses = _loss_of(ratios)
        return float(
            (losses.mean() + np.median(losses)) / 2
            + _RISK_PENALTY * max(found.failures - _RARE, 0.0) ** 2
            + _PEAK_PENALTY * max(found.peak - _THIN, 0.0)
        )


class _Search:
    """A local search along the axes of the detuning grid, from the candidate `start`."""

    def __init__(self, plants: _Plants, start: _Candidate) -> None:
        self._plants, self._start, problem = plants, start, start.problem
        self._risky = np.zeros(len(problem.weights.r))
        if (law := synthesise(problem)) is not None:
            ranked = np.argsort(-start.costs / plants.reference, kind="stable")
            worst = ranked[: max(len(ranked) // 10, 3)]
            self._risky = riskiest([Loop(plants.draws.systems[k], law) for k in worst], problem.weights)
        # Heavier input weights are tried only if the loop is unstable, or twice as costly as it need be, on many
        # plausible plants. Otherwise their small gain on those plants tends to be a loss on the true one.
        self._at_risk = start.failures > _RARE or (start.costs > 2 * plants.reference).mean() > 2 * _RARE
        self._none: Setting = (0.0,) * len(GRIDS)
        self._tried: dict[Setting, _Candidate | None] = {self._none: start}

    def _at(self, setting: Setting) -> _Candidate | None:
        if setting not in self._tried:
            changed = backed_off(self._start.problem, setting, self._risky)
            self._tried[setting] = None if changed is None else self._plants.tried(changed)
        return self._tried[setting]

    def _along(
        self, setting: Setting, k: int, step: float, far: bool
    ) -> Iterator[tuple[_Candidate, Setting]]:
        """A step down and a step up axis `k`. With `far`, on up while the loop is in trouble and still affordable."""
        level, least = setting[k] - step, np.inf
        while level <= len(GRIDS[k]) - 1:
            other = (*setting[:k], level, *setting[k + 1 :])
            if level >= 0 and (found := self._at(other)) is not None:
                least = min(least, self._plants.loss(found))
                yield found, other
                hopeless = _loss_of(found.nominal / self._plants.first.nominal) > least
                if level > setting[k] and (not far or not found.in_trouble or hopeless):
                    return
            level += step

    def best(self) -> tuple[_Candidate, Setting]:
        """The best setting found by whole steps, and then by smaller ones on the axes in use.

        Slower integrators always lower the cost under noise, so they count only where they save loops.
        """
        here, setting, loss = self._start, self._none, self._plants.loss
        for step in (1.0, 0.5, 0.25):
            for _ in range(_MOST_ROUNDS):
                heavier = here.in_trouble or self._at_risk
                slower = bool(here.problem.tracked and here.failures)
                useful = heavier, True, True, heavier and len(self._risky) > 1, heavier, slower
                axes = np.flatnonzero(useful if step == 1 else np.multiply(setting, self._at_risk))
                near = [
                    (found, other)
                    for k in axes
                    for found, other in self._along(setting, int(k), step, here.in_trouble and step == 1)
                    if other[-1] == setting[-1] or found.failures < here.failures
                ]
                found, other = min(near, key=lambda pair: loss(pair[0]), default=(here, setting))
                if not loss(found) < loss(here) - _WORTHWHILE:
                    break
                here, setting = found, other
        return here, setting


def _on_runner_ups(plant: ScaledPlant, problem: LqgProblem) -> Iterator[tuple[str, LqgProblem]]:
    """The same problem for each runner-up model that can stand in for the model."""
    nu = len(plant.su)
    for other in plant.model.alternatives:
        s = plant.scaled(other.system)
        alike = s.D[:, :nu].any() == plant.system.D[:, :nu].any() and spectral_radius(s.A - s.K @ s.C) < 1
        if alike and (optimum := plain_optimum(s, problem.weights)) is not None:
            steady = steady_states(s, optimum.gain)
            if not problem.tracked or steady.weakest_gain(problem.tracked) >= SINGULAR:
                aim = targets(steady, problem.weights, problem.tracked, cautious=not problem.tracked)
                yield other.description, replace(problem, system=s, targets=aim)


def _with_hidden_load(
    plant: ScaledPlant, plants: _Plants, start: _Candidate
) -> tuple[tuple[str, ...], _Candidate]:
    """`start` made ready for the slow load that the log could hide, unless that is negligible or unsafe.

    The plausible plants are centred on the model and share its bias, so they cannot show the gain of this.
    """
    problem, log, nu = start.problem, plant.model.log, len(plant.su)
    known = plant.model._uncertainty
    if log is None or known is None or not (share := known.understates_slow_noise):
        return (), start
    if (system := with_slow_load(problem.system, nu, log.complete_samples / share)) is None:
        return (), start
    aim = replace(problem.targets, x=np.pad(problem.targets.x, ((0, nu), (0, 0))))
    found = plants.tried(replace(problem, system=system, targets=aim))
    rise = found.nominal / start.nominal - 1
    if abs(rise) < _NEGLIGIBLE or not rise < _MOST_EXTRA_COST or found.failures > start.failures + _RARE:
        return (), start
    return ("the estimator allows for a slow load on the inputs, as large as the log could hide",), found


def back_off(plant: ScaledPlant, problem: LqgProblem, draws: PlantSet) -> tuple[LqgProblem, BackOff]:
    """The problem with the least loss over the plausible plants that is found, and what was changed.

    Where the model's own design fails on many of them, a runner-up model may be the safer ground to build on.
    A problem that was tuned for loads has its margins on those plants already, and stays unless it fails on many.
    """
    if problem.loads is not None and (law := synthesise(problem)) is not None:
        stable = float(draws.stable(law).mean())
        if 1 - stable <= _RARE:
            return problem, BackOff(
                changes=(), extra_cost=0.0, stability_before=stable, stability_after=stable
            )
    plants = _Plants(plant, problem, draws)
    first = plants.first
    if not 0 < first.nominal < np.inf:
        return problem, BackOff(
            changes=(),
            extra_cost=0.0,
            stability_before=1 - first.failures,
            stability_after=1 - first.failures,
        )
    changes, chosen = _with_hidden_load(plant, plants, first)
    starts = [(changes, chosen)]
    if chosen.failures > _RARE:
        others = [(name, plants.tried(other)) for name, other in _on_runner_ups(plant, problem)]
        for name, other in sorted(others, key=lambda pair: plants.loss(pair[1]))[:1]:
            if plants.loss(other) < plants.loss(chosen):
                load, other = _with_hidden_load(plant, plants, other)
                starts.append(((f"it is designed on a runner-up model ({name})", *load), other))
    for ground, start in starts:
        found, setting = _Search(plants, start).best()
        if plants.loss(found) < plants.loss(chosen) - _WORTHWHILE:
            chosen, changes = (
                found,
                ground + in_words(setting, problem.rate / found.problem.rate if problem.tracked else 1.0),
            )
    return chosen.problem, BackOff(
        changes=changes,
        extra_cost=float(chosen.nominal / first.nominal - 1) if changes else 0.0,
        stability_before=1 - first.failures,
        stability_after=1 - chosen.failures,
    )
