"""A quasi-LPV model of one output, between static characteristics:

    h(y) = sum over drivers j of  G_j(q; p) g_j(p) f_j(u_j)  +  L_j(q; p) z_j(u_j)  +  noise

Each G_j is a `channel`, plus a multiple of what that leaves of the linear model's response, so the linear model
is the special case with no terms. A term lets one of f, g, h, the lags or the dead time vary with one variable
p. Its logarithm is piecewise linear in p, in a hierarchical basis that a further term refines.

L_j has the poles and dead time of G_j, and either no steady gain or no zero. So it lets the start of a response
and its end vary apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.records import Array
from ...models.linearity import through
from .channel import STEP, Passage, rises, with_backlash
from .record import OutputRecord, convolved

PER_CHANNEL = 6
"""Each channel's gain, log lag, log ratio, zero, delay, and its multiple of the linear model's remainder."""

PARALLEL = ("zero", "steady")
"""The kinds of term that add a path of their own."""

_KNOTS, _TABLE = 9, 33
# The middles of a table's segments, counted in knots.
_MIDDLES = (np.arange(_TABLE - 1) + 0.5) * (_KNOTS - 1) / (_TABLE - 1)


def _basis() -> Array:
    x = np.linspace(-1, 1, _KNOTS)
    hats = [np.maximum(1 - np.abs((x + 1) * n - 2 * k - 1), 0) for n in (1, 2, 4) for k in range(n)]
    return np.array([x, *(hat - hat.mean() for hat in hats)])


_BASIS = _basis()
_LEVELS = (slice(0, 2), slice(2, 4), slice(4, 8))
_PRIOR = np.array([2.0, 2.0, 0.7, 0.7, 0.3, 0.3, 0.3, 0.3])
_SHARED = ("lag", "ratio", "delay")


def _at_middles(knots: Array) -> Array:
    return np.interp(_MIDDLES, np.arange(_KNOTS), knots)


@dataclass(frozen=True)
class Term:
    """One way to depart from linearity.

    `kind` is "input" (f), "output" (h), "gain" (g), "lag", "ratio" (the second lag), "delay", "backlash",
    "zero" or "steady" (the slope of z), "asymmetry" (a gain that differs between moves up and down) or "reversal"
    (added to the slope of f and not to its logarithm, so that it can change its sign). `variable` is a column of the
    record, and `driver` the one channel concerned, or -1 for all. `level` 0 has 3 knots, and each further level
    halves their spacing. A `single` term has one parameter.
    """

    kind: str
    variable: int
    driver: int = -1
    level: int = 0
    single: bool = False

    @property
    def prior(self) -> Array:
        """The standard deviation of each parameter, about 0."""
        if self.kind in PARALLEL:
            return np.ones(3)
        return _PRIOR[:1] if self.single else _PRIOR[_LEVELS[self.level]]

    @property
    def basis(self) -> Array:
        """What each parameter adds at the knots."""
        if self.kind in PARALLEL:
            return np.vstack([np.ones(_KNOTS), _BASIS[:2]])
        return _BASIS[:1] if self.single else _BASIS[_LEVELS[self.level]]

    def knots(self, values: Array) -> Array:
        """Its part of the logarithm of the factor, at the knots."""
        return np.asarray(values @ self.basis)


def coefficients(
    values: Array, record: OutputRecord, j: int, logs: Sequence[Any] = (0.0, 0.0, 0.0)
) -> tuple[float, Array, Array, float, Array]:
    """A channel's gain, lag, ratio, zero and delay. `logs` are of the factors on its lag, ratio and delay."""
    (gain, lag, ratio, zero, delay), rows, least = values[:5], len(record.y), record.least_delay(j)
    # A lag far beyond the log's length is an integrator, of which only gain / lag is known.
    lag = min(lag, np.log(30 * rows))
    return (
        gain * (1 + 5 * np.exp(lag) / rows),
        np.exp(np.minimum(np.maximum(lag + logs[0], -3), 16)),
        np.exp(np.minimum(np.maximum(ratio - logs[0] + logs[1], -20), 8)),
        zero,
        least + np.abs(delay - least) * np.exp(logs[2]),
    )


def channel_changes(values: Array, record: OutputRecord, j: int, path: Passage, drives: Array) -> Array:
    """The derivatives of a channel's response by its five parameters. `drives` are its `coefficient_drives`."""
    rows = len(record.y)
    growth = 5 * min(np.exp(min(values[1], 30)) / rows, 30)
    gain = values[0] * (1 + growth)
    lag, ratio, delay = gain * _dynamic_changes(values, record, j, path, drives)
    lag += values[0] * growth * path.response * (values[1] < np.log(30 * rows))
    return np.array([(1 + growth) * path.response, lag, ratio, gain * path.zero_change(), delay])


def _dynamic_changes(values: Array, record: OutputRecord, j: int, path: Passage, drives: Array) -> Array:
    """The derivatives of a passage's response by the channel's log lag, log ratio and delay."""
    least, free = record.least_delay(j), values[1] < np.log(30 * len(record.y))
    stretch = (path.delay - least) / (values[4] - least) if values[4] != least else 1.0
    return path.responses(np.array([drives[0] * free, drives[1], drives[2] * stretch]))


class Structure:
    """The model with these terms. Its parameters are the channels', then each term's."""

    def __init__(self, record: OutputRecord, terms: tuple[Term, ...], remainders: Array) -> None:
        self.record, self.terms, self.remainders = record, terms, remainders
        self.count = m = record.drivers.shape[1]
        edges = PER_CHANNEL * m + np.cumsum([0, *(len(term.prior) for term in terms)])
        self.size, self.places = int(edges[-1]), dict(zip(terms, map(slice, edges, edges[1:]), strict=True))
        self._latest: tuple[bytes, list[Passage], list[Array]] = b"", [], []

    def profiles(self, theta: Array, kind: str, driver: int = -1) -> dict[int, Array]:
        """For each variable with terms of this kind, the logarithm of their factor at the knots."""
        found: dict[int, Array] = {}
        for term, at in self.places.items():
            if (term.kind, term.driver) == (kind, driver):
                found[term.variable] = found.get(term.variable, 0.0) + term.knots(theta[at])
        return {variable: np.clip(knots, -8, 8) for variable, knots in found.items()}

    def _grid(self, variable: int, count: int) -> Array:
        low, high = self.record.low[variable], self.record.high[variable]
        return np.asarray(low + (high - low) / (count - 1) * np.arange(count))

    def logarithm(self, theta: Array, kind: str, p: Array, driver: int = -1) -> Array | float:
        """The logarithm of the factor, for rows `p` of the variables. It holds its end values beyond their range."""
        profiles = self.profiles(theta, kind, driver)
        return sum((np.interp(p[..., v], self._grid(v, _KNOTS), knots) for v, knots in profiles.items()), 0.0)

    def _slopes(self, theta: Array, variable: int) -> tuple[Array, Array | float] | None:
        """The exponential and the added part of each segment's slope in `curve`."""
        driver = variable - self.record.ny
        kinds = (("input", driver), ("reversal", driver)) if driver >= 0 else (("output", -1),)
        parts = [self.profiles(theta, *kind).get(variable) for kind in kinds]
        if all(part is None for part in parts):
            return None
        at = [0 * _MIDDLES if part is None else _at_middles(part) for part in parts]
        return (np.exp(at[0]), at[1]) if driver >= 0 else (np.exp(-at[0]), 0.0)

    def _table(self, variable: int, slopes: Array) -> tuple[Array, Array]:
        grid = self._grid(variable, _TABLE)
        values = np.concatenate([[0], np.cumsum(slopes)]) * (grid[1] - grid[0])
        return grid, values - np.interp(0.0, grid, values)

    def curve(self, theta: Array, variable: int) -> tuple[Array, Array] | None:
        """The table of h for the output's column, or of f for a driver's; None where that is the identity."""
        parts = self._slopes(theta, variable)
        return None if parts is None else self._table(variable, parts[0] + parts[1])

    def through(self, theta: Array, variable: int, x: Array) -> Array:
        """h(x) or f(x)."""
        table = self.curve(theta, variable)
        return x if table is None else through(np.column_stack(table), x)

    def value(self, theta: Array, kind: str, driver: int) -> float:
        """The one parameter of a backlash or an asymmetry; 0 where there is none."""
        return sum(
            float(theta[at][0]) for t, at in self.places.items() if (t.kind, t.driver) == (kind, driver)
        )

    def drive(self, theta: Array, j: int, u: Array, p: Array) -> Array:
        """g_j(p) f_j(u)."""
        return np.asarray(
            self.through(theta, self.record.ny + j, u) * np.exp(self.logarithm(theta, "gain", p, j))
        )

    def channel(self, theta: Array, j: int, p: Array) -> tuple[float, Array, Array, float, Array]:
        """The gain, lag, ratio, zero and delay of one channel, for rows `p` of the variables."""
        logs = [self.logarithm(theta, kind, p) for kind in _SHARED]
        return coefficients(theta[PER_CHANNEL * j :], self.record, j, logs)

    def _input(self, theta: Array, j: int, wider: float = 0.0) -> tuple[Array, Array, Array]:
        """A driver after its backlash, then after f, and then with its asymmetry."""
        u = self.record.drivers[:, j]
        if width := abs(self.value(theta, "backlash", j)) + wider:
            u = with_backlash(u, width)
        v = self.through(theta, self.record.ny + j, u)
        asymmetry = self.value(theta, "asymmetry", j)
        return u, v, v + np.tanh(asymmetry) * np.cumsum(np.abs(rises(v))) if asymmetry else v

    def _run(self, theta: Array) -> tuple[list[Passage], list[Array]]:
        """Each driver's passage and response. The latest are kept, since a Jacobian follows at the same point."""
        if self._latest[0] != theta.tobytes():
            p, paths, responses = self.record.before, [], []
            logs = [self.logarithm(theta, kind, p) for kind in _SHARED]
            for j in range(self.count):
                v, factor = self._input(theta, j)[2], np.exp(self.logarithm(theta, "gain", p, j))
                gain, *dynamics = coefficients(theta[PER_CHANNEL * j :], self.record, j, logs)
                paths.append(Passage(v, *dynamics, factor))  # type: ignore[call-arg,arg-type]
                remainder = theta[PER_CHANNEL * j + 5] * self._remainder(j, factor * v)
                responses.append(gain * paths[-1].response + remainder)
                for term in (term for term in self.terms if term.kind in PARALLEL and term.driver == j):
                    responses[-1] += self._parallel(theta, term, paths[-1]).response
            self._latest = theta.tobytes(), paths, responses
        return self._latest[1:]

    def numerator(self, term: Term) -> tuple[float, float]:
        """The coefficients of s and of 1 in L_j, with which a slope of 1 in z_j moves the output as far as G_j does."""
        r = self.record
        size = float(np.abs(r.steps[: int(4 * r.horizon), term.driver]).max())
        return (r.horizon * size, 0.0) if term.kind == "zero" else (0.0, size)

    def added(self, theta: Array, term: Term, u: Array) -> Array:
        """z_j(u); 0 for a term that the structure lacks."""
        knots = term.knots(theta[self.places[term]]) if term in self.places else np.zeros(_KNOTS)
        return through(np.column_stack(self._table(term.variable, _at_middles(knots))), u)

    def _parallel(self, theta: Array, term: Term, path: Passage) -> Passage:
        """The passage of z_j(u_j) through L_j."""
        z, (zero, steady) = self.added(theta, term, self.record.drivers[:, term.driver]), self.numerator(term)
        return Passage(z, path.lag, path.ratio, zero, path.delay, steady=steady)

    def _remainder(self, j: int, v: Array) -> Array:
        impulse = self.remainders[:, j]
        return convolved(impulse, v - v[..., :1]) if impulse.any() else np.zeros(v.shape)

    def response(self, theta: Array, j: int) -> Array:
        """One driver's part of h(y)."""
        return self._run(theta)[1][j]

    def misfit(self, theta: Array) -> Array:
        """h(y) less the drivers' parts."""
        return self.through(theta, self.record.output, self.record.y) - sum(self._run(theta)[1])

    def shapes(self, term: Term) -> Array:
        """What each of a term's parameters adds to the logarithm of its factor, in each row."""
        key = term.variable, term.level, term.single
        if key not in (kept := self.record.shapes):
            p, grid = self.record.before[:, term.variable], self._grid(term.variable, _KNOTS)
            kept[key] = np.array([np.interp(p, grid, knots) for knots in term.basis])
        return kept[key]

    def _curve_changes(self, theta: Array, term: Term, x: Array) -> Array:
        """The derivatives of h(x) or f(x) by a term's parameters."""
        parts = None if term.kind in ("reversal", *PARALLEL) else self._slopes(theta, term.variable)
        size = (-1.0 if term.kind == "output" else 1.0) * (1.0 if parts is None else parts[0])
        tables = [self._table(term.variable, size * _at_middles(knots)) for knots in term.basis]
        grid, values = tables[0][0], np.array([values for _, values in tables])
        k = grid[1:-1].searchsorted(x, side="right")
        return np.asarray(values.take(k, 1) + (x - grid[k]) * (np.diff(values) / np.diff(grid)).take(k, 1))

    def _input_changes(self, theta: Array, term: Term) -> Array:
        """The derivatives of a channel's input by a term's parameters."""
        (u, v, whole), j = self._input(theta, term.driver), term.driver
        asymmetry = np.tanh(self.value(theta, "asymmetry", j))
        if term.kind == "backlash":
            step = -STEP if self.value(theta, "backlash", j) < 0 else STEP
            return np.asarray((self._input(theta, j, STEP)[2] - whole)[None] / step)
        if term.kind == "asymmetry":
            return np.asarray((1 - asymmetry**2) * np.cumsum(np.abs(rises(v)))[None])
        found = self._curve_changes(theta, term, u)
        return found + asymmetry * np.cumsum(np.sign(rises(v)) * rises(found), axis=1) if asymmetry else found

    def changes(self, theta: Array, terms: Sequence[Term], channels: bool) -> Array:
        """The derivatives of `misfit`, a row for each of the channels' parameters if wanted, then each of the terms'.

        A term that the structure lacks is taken at 0.
        """
        edges = PER_CHANNEL * self.count * channels + np.cumsum([0, *(len(term.prior) for term in terms)])
        found = np.zeros((edges[-1], len(self.record.y)))
        places = dict(zip(terms, map(np.arange, edges, edges[1:]), strict=True))
        for term in (term for term in terms if term.kind == "output"):
            found[places[term]] = self._curve_changes(theta, term, self.record.y)
        for j, path in enumerate(self._run(theta)[0]):
            values, drives = theta[PER_CHANNEL * j :], path.coefficient_drives()
            if channels:
                found[PER_CHANNEL * j :][:5] = -channel_changes(values, self.record, j, path, drives)
                found[PER_CHANNEL * j + 5] = -self._remainder(j, path.factor * path.v)
            shared = [term for term in terms if term.kind in _SHARED]
            own = [term for term in terms if term.driver == j and term.kind not in PARALLEL]
            if shared or own:
                rows = np.concatenate([places[term] for term in shared + own])
                found[rows] -= self._term_changes(theta, j, shared, own, drives)
            for added in (
                t for t in dict.fromkeys([*terms, *self.terms]) if t.kind in PARALLEL and t.driver == j
            ):
                side = self._parallel(theta, added, path)
                if added in places:
                    shapes = self._curve_changes(theta, added, self.record.drivers[:, j])
                    found[places[added]] = -side.responses(
                        side.drive(np.array([*map(side.after_delay, shapes)]))
                    )
                if added not in self.places:
                    continue
                drives = side.coefficient_drives()
                if channels:
                    found[PER_CHANNEL * j + np.array([1, 2, 4])] -= _dynamic_changes(
                        values, self.record, j, side, drives
                    )
                for term in shared:
                    found[places[term]] -= side.responses(self._shared_drives(term, j, side, drives))
        return found

    def _shared_drives(self, term: Term, j: int, path: Passage, drives: Array) -> Array:
        """The drives of the parameters of a term on the lags or the dead time."""
        delay = drives[2] * (path.delay - self.record.least_delay(j))
        by_kind = {"lag": drives[0] - drives[1], "ratio": drives[1], "delay": delay}
        return np.asarray(self.shapes(term) * by_kind[term.kind])

    def _term_changes(
        self, theta: Array, j: int, shared: list[Term], own: list[Term], drives: Array
    ) -> Array:
        """The derivatives of one driver's response, by the terms that all drivers share and then by its own."""
        path, values = self._run(theta)[0][j], theta[PER_CHANNEL * j :]
        parts, inputs = [self._shared_drives(term, j, path, drives) for term in shared], []
        for term in own:
            if term.kind == "gain":
                change, delayed = self.shapes(term) * path.v, self.shapes(term) * path.delayed
            else:
                change = self._input_changes(theta, term)
                delayed = np.array([path.after_delay(each) for each in change])
            parts.append(path.drive(delayed))
            inputs.append(change)
        found = coefficients(values, self.record, j)[0] * path.responses(np.vstack(parts))
        if inputs:
            through_remainder = self._remainder(j, path.factor * np.vstack(inputs))
            found[-len(through_remainder) :] += values[5] * through_remainder
        return np.asarray(found)

    def output_slope(self, theta: Array, p: Array) -> Array:
        """1 / h'(y), which turns an error in h(y) into one in y."""
        return np.asarray(np.exp(self.logarithm(theta, "output", p)))
