"""The search for the best tuning: a coarse grid finds the right valley, and SQP goes down it.

The bounds hold at thousands of points (plant, frequency), of which a few bind. Each round solves the problem on
the points that have come near to binding so far, within a trust region, and then checks them all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...common.records import Array
from .problem import FILTER_RATIOS, NEAR, Problem, Tuning
from .spectra import Spectra, peak_slopes, peaks, sensitivity, turns

# Exact penalties on log(value / bound). Each exceeds what the bound is worth in cost, so a bound that can be met
# is met. Where they conflict, robustness comes first.
_PENALTIES = np.array([100.0, 10.0])
_ROUGH_PENALTIES = np.array([6.0, 2.0])
_ROUNDS, _REACH, _TOLERANCE, _STEP = 30, 0.7, 1e-3, 1e-6
_SHORTEST_TIME = np.log(0.02)
# Shapes for the coarse grid: Ti and Td, times the crossover frequency.
_INTEGRAL_SHAPES = (0.03, 0.15, 0.5, 1.2, 2.5, 6.0, 20.0)
_DERIVATIVE_SHAPES = (0.05, 0.25, 0.7, 2.0)
_CROSSOVERS_PER_DECADE = 5


@dataclass(frozen=True)
class Trial:
    """A tuning, each loop's cost, and by how much, as logarithms, it exceeds the bounds; see `Problem`."""

    tuning: Tuning
    costs: Array
    others: Array
    excess: Array
    worst: Array
    binding: Array

    @property
    def violations(self) -> Array:
        """Of the bound on the peaks, and of the other bounds; 0 where they are met."""
        return np.asarray(np.maximum([self.worst[self.binding].max(), self.others.max()], 0.0))

    def merit(self, penalties: Array = _PENALTIES) -> float:
        """The mean cost plus the penalties; infinite where a binding case is unstable."""
        return float(self.costs.mean() + penalties @ np.maximum(self.violations - _TOLERANCE, 0.0))


def tried(problem: Problem, tuning: Tuning) -> Trial:
    """The tuning on every case."""
    excess, worst = problem.excess(tuning)
    return Trial(tuning, *problem.on_model(tuning), excess, worst, problem.binding(worst))


def refined(problem: Problem, start: Trial) -> Trial:
    """The local optimum that is reached from a stable `start`."""
    best, reach = start, _REACH
    points = _near_points(start.excess, start.binding)
    for _ in range(_ROUNDS):
        held = points & np.isin(np.arange(points.shape[1]), best.binding)[:, None]
        tuning, unfinished, promised = _step(problem, best, np.nonzero(held), reach)
        found = tried(problem, tuning)
        points |= _near_points(found.excess, best.binding) | _near_points(found.excess, found.binding)
        gain = best.merit() - found.merit()
        foreseen = found.violations[0] <= max(promised + 1e-6, _TOLERANCE)
        settled = not unfinished and set(found.binding) == set(best.binding)
        best = found if gain > 0 else best
        if foreseen and (abs(gain) < _TOLERANCE or (gain > 0 and settled)):
            break
        if gain < 0 and (foreseen or np.isinf(gain)) and (reach := reach / 2) < _REACH / 20:
            break
    return best


def _near_points(excess: Array, cases: Array) -> Array:
    """A mask like `excess`: at each frequency where a peak comes near the highest, the worst of these cases."""
    points = np.zeros(excess.shape, dtype=bool)
    highest = excess[:, cases].max(axis=1)
    kinds, frequencies = np.nonzero(highest > min(highest.max(), 0.0) + NEAR)
    points[kinds, cases[excess[:, cases].argmax(axis=1)[kinds, frequencies]], frequencies] = True
    return points


def _step(
    problem: Problem, here: Trial, points: tuple[Array, ...], reach: float
) -> tuple[Tuning, bool, float]:
    """The best tuning within `reach` on these points alone, whether it stopped short, and its violation there.

    The unknowns are the finite entries of the tuning, and a slack for each of the two kinds of bound.
    """
    kinds, cases, frequencies = points
    g, difference = problem.cases[cases, frequencies], problem.grid.difference[frequencies]
    centre, free = here.tuning.logs, np.isfinite(here.tuning.logs)
    count, scale = int(free.sum()), np.sqrt(_PENALTIES)
    slack = np.repeat(np.diag(1 / scale), [len(g), len(here.others)], axis=0)
    known: dict[bytes, tuple[Array, Array]] = {}

    def tunings(x: Array) -> Tuning:
        logs = np.tile(centre, (*x.shape[:-1], 1, 1))
        logs[..., free] = x
        return Tuning(here.tuning.signs, logs)

    def linearised(x: Array) -> tuple[Array, Array]:
        """The cost and then the constraints, and their derivatives by forward differences."""
        if (key := x[:count].tobytes()) not in known:
            many = tunings(x[:count] + _STEP * np.eye(count + 1, count, k=-1))
            costs, others = problem.near_first(many)
            c = many.response(difference)
            sizes, slopes = peak_slopes(g, c[0], kinds)
            excess = (
                np.log(sizes / problem.bounds[cases]) + np.einsum("kpj,pj->kp", c - c[0], slopes).real / sizes
            )
            values = np.column_stack([costs.mean(axis=-1), excess, others])
            known[key] = values[0], (values[1:] - values[0]).T / _STEP
        return known[key]

    edge = centre[free] + np.array([[-reach], [reach]])
    limits = np.array([[-np.inf, _SHORTEST_TIME, _SHORTEST_TIME, 0.0], np.full(4, np.inf)])
    limits[:, 3] = np.log(FILTER_RATIOS)
    low, high = np.clip(edge, *limits[:, np.nonzero(free)[1]])
    # From a start exactly on its constraints, SLSQP's first line search can fail and be taken for convergence.
    solved = optimize.minimize(
        lambda x: linearised(x)[0][0] + scale @ x[count:],
        np.r_[np.clip(centre[free], low, high), scale * (here.violations + 0.002)],
        jac=lambda x: np.r_[linearised(x)[1][0], scale],
        bounds=optimize.Bounds(np.r_[low, 0.0, 0.0], np.r_[high, np.inf, np.inf]),
        constraints={
            "type": "ineq",
            "fun": lambda x: slack @ x[count:] - linearised(x)[0][1:],
            "jac": lambda x: np.hstack([-linearised(x)[1][1:], slack]),
        },
        method="SLSQP",
        options={"maxiter": 30, "ftol": 3e-6},
    )
    x = solved.x
    unfinished = bool(not solved.success or (np.abs(x[:count] - edge) < 1e-3).any())
    return tunings(x[:count]), unfinished, max(float(linearised(x)[0][1 : 1 + len(g)].max()), 0.0)


def first_trial(problem: Problem, derivative: Array, filtered: bool) -> Trial:
    """A start for `refined`, with derivative action on these loops. Its merit is infinite if none is stable.

    Loops are tuned each alone, and also in turn with the earlier ones closed, and then detuned together.
    """
    loops = len(derivative)
    if loops == 1:
        ranked = _coarse_grid(problem, bool(derivative[0]), filtered)
        picks = np.unique(np.geomspace(1, len(ranked.logs), 10).astype(int)) - 1
        starts = [Tuning(ranked.signs[k], ranked.logs[k]) for k in picks]
    else:
        starts = [
            Tuning(
                start.signs, start.logs + np.array([-2, 1, 0, 0]) * stretch + np.array([-1, 0, 0, 0]) * cut
            )
            for start in (_loop_by_loop(problem, derivative, filtered, in_turn) for in_turn in (False, True))
            for cut, stretch in ((0, 0), (0.7, 0), (0, 0.7), (2, 0), (0, 2), (4, 0))
        ]
    # No start does better than it does on the model alone, so most need not be tried on the other cases.
    s, trials = problem.spectra, list[Trial]()
    alone = replace(problem, spectra=replace(s, inputs=s.inputs[:1], unstable=s.unstable[:1]), in_manual=())
    at_best = [tried(alone, start).merit(_ROUGH_PENALTIES) for start in starts]
    for k in np.argsort(at_best, kind="stable"):
        if not any(trial.merit(_ROUGH_PENALTIES) < at_best[k] for trial in trials):
            trials.append(tried(problem, starts[k]))
    return min(
        trials,
        key=lambda trial: (
            trial.merit(_ROUGH_PENALTIES),
            np.isinf(trial.worst[0]),
            np.isinf(trial.worst).sum(),
        ),
    )


def _loop_by_loop(problem: Problem, derivative: Array, filtered: bool, in_turn: bool) -> Tuning:
    spectra, g = problem.spectra, problem.spectra.inputs[0]
    c, signs, logs = np.zeros(g.shape[:2], complex), [], []
    for j, wanted in enumerate(derivative):
        seen = (sensitivity(g * c[:, None, :]) @ g)[None, :, j : j + 1, j : j + 1]
        alone = Spectra(spectra.grid, seen, seen, spectra.unstable[:1], spectra.noise[:, [j]])
        one = replace(problem, spectra=alone, movement=problem.movement[[j]], swing=problem.swing[[j]])
        ranked = _coarse_grid(replace(one, in_manual=()), bool(wanted), filtered)
        signs.append(ranked.signs[0, 0])
        logs.append(ranked.logs[0, 0])
        if in_turn:
            c[:, j] = ranked.response(spectra.grid.difference)[0, :, 0]
    return Tuning(np.array(signs), np.array(logs))


def _coarse_grid(problem: Problem, derivative: bool, filtered: bool) -> Tuning:
    """Tunings of one loop for a range of crossover frequencies and shapes, best first on the model.

    The gain puts the crossover where it is wanted, and its sign gives a positive phase margin there. Those
    tunings are kept that stabilise as many of the plant's poles as any does.
    """
    grid, g = problem.grid, problem.spectra.inputs[0, :, 0, 0]
    wanted = np.geomspace(grid.slowest, 2.0, round(_CROSSOVERS_PER_DECADE * np.log10(2 / grid.slowest)))
    shapes = np.meshgrid(
        np.searchsorted(grid.angles, wanted), _INTEGRAL_SHAPES, _DERIVATIVE_SHAPES if derivative else 0.0
    )
    at, ti, td = (shape.ravel() for shape in shapes)
    ti, td, s = ti / grid.angles[at], td / grid.angles[at], grid.difference[at]
    ratio = np.full(len(at), 0.2 if derivative and filtered else 0.0)
    unit = g[at] * (1 + 1 / (ti * s) + td * s / (1 + ratio * td * s))
    with np.errstate(divide="ignore"):
        logs = np.log(np.column_stack([1 / np.maximum(np.abs(unit) * ti, 1e-100), ti, td, ratio]))[:, None]
    many = Tuning(np.where(unit.imag < 0, 1.0, -1.0)[:, None], logs)
    loop_gain = (g[:, None] * many.response(grid.difference))[..., None]
    kept = (count := turns(loop_gain)) == count.max()
    many = Tuning(many.signs[kept], many.logs[kept])
    costs, others = problem.on_model(many)
    excess = np.log(peaks(loop_gain[kept]).max(axis=(0, 2)) / problem.bound)
    merits = costs[:, 0] + _ROUGH_PENALTIES @ np.maximum([excess, others.max(axis=-1)], 0.0)
    order = np.argsort(merits, kind="stable")
    return Tuning(many.signs[order], many.logs[order])
