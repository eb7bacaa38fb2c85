"""A model as design and validation work on it: in channels of unit size, with a noise model that they can use."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..common.errors import DesignWarning, ModelError, OptionError
from ..common.records import Array
from ..models.dead_times import relative_error, short_draws, shortened
from ..models.model import Model
from ..models.stack import Systems
from ..models.system import System, in_units
from ..models.uncertainty import MixtureUncertainty
from ..numerics.balancing import balancing, truncated
from ..numerics.linear import (
    are_stable,
    frobenius,
    is_stable,
    markov_parameters,
    padded,
    spectral_radius,
    stationary_covariance,
    with_modes,
)
from ..numerics.riccati import ON_CIRCLE, solve_riccati, unreachable_modes
from .loop import Linear, Sensitivities

_ASSUMED_NOISE = 0.1
_LEAK = 1e-4
_MANY_STATES, _HARDLY = 60, 5e-3
_SLOWER, _LOG_SHARE = 3.0, 8.0
_RUNNER_UP_SHARE = 0.2
# A channel's gain, speed, delay and start each hide some of a load, which is slower than the plant and moves a
# few times within the log. Half or twice these values do about as well.
_HIDDEN_PER_CHANNEL, _LOAD_PACE, _LOAD_MOTIONS = 3.5, 0.35, 6.0


@dataclass(frozen=True)
class ScaledPlant:
    """`system` has outputs divided by `sy`, inputs by `su` and measured disturbances by `sd`.

    `registers` has the length of each dead time for which it holds an approximant; see `shortened`.
    """

    model: Model
    system: System
    sy: Array
    su: Array
    sd: Array
    warnings: tuple[DesignWarning, ...]
    registers: tuple[int, ...] = ()

    def shortened(self) -> ScaledPlant | None:
        """This plant, and its draws, with few states for each long dead time; None if it has none."""
        system, registers = shortened(self.system)
        return replace(self, system=system, registers=tuple(registers)) if registers else None

    def reduced(self) -> ScaledPlant | None:
        """A large, stable plant without the states that hardly show; None if that saves little. Draws keep theirs.

        A process model has a state for each channel, though the channels of one output have much the same lags.
        """
        s, (ny, drivers) = self.system, self.system.D.shape
        if len(s.A) <= _MANY_STATES or not is_stable(s.A):
            return None
        # A small noise matters as much to the estimator as a large response does to the feedback.
        noise = s.K @ s.S @ s.K.T / (np.linalg.norm(s.S, 2) or 1.0)
        reached = stationary_covariance(s.A, s.B @ s.B.T + noise)
        if reached is None or (seen := stationary_covariance(s.A.T, s.C.T @ s.C)) is None:
            return None
        left, right = balancing(reached, seen)
        hankel = np.einsum("ij,ij->i", left @ reached, left)
        count = int((hankel > _HARDLY * hankel[: min(ny, drivers)].min(initial=np.inf)).sum())
        if not 0 < 3 * count <= 2 * len(s.A):
            return None
        if (cut := truncated(s.A, np.hstack([s.B, s.K]), s.C, left[:count], right[:, :count])) is None:
            return None
        return replace(
            self, system=s._replace(A=cut[0], B=cut[1][:, :drivers], C=cut[2], K=cut[1][:, drivers:])
        )

    def approximation_gain(self, law: Linear) -> float:
        """The largest gain round the loop for the error of `shortened`. Below 1, stability carries over."""
        s, ny, nu = self.system, len(self.sy), len(self.su)
        angles = np.geomspace(0.1 / max(self.registers), np.pi, 400)
        g = Linear(s.A, s.B[:, :nu], s.C, s.D[:, :nu]).response(angles)
        effort = Sensitivities.of(g, law.response(angles)[:, :, :ny]).to_inputs
        return float(
            (relative_error(list(self.registers), angles) * frobenius(np.abs(g) @ np.abs(effort))).max()
        )

    def drawn(self, count: int, seed: int) -> list[System]:
        """The plants of `model.draw`, in the same channels."""
        with short_draws() if self.registers else nullcontext():
            return [self.scaled(system) for system in self.model._drawn(count, seed)]

    def draw(self, count: int, seed: tuple[int, ...]) -> list[System]:
        """Plausible plants to design for, in the same channels; none for a model that has no uncertainty.

        Runner-up models have their share, unless the model's uncertainty is a mixture that holds them already.
        """
        if (known := self.model._uncertainty) is None:
            return []
        others = [other._uncertainty for other in self.model.alternatives if other._uncertainty is not None]
        if others and not isinstance(known, MixtureUncertainty):
            weights = np.r_[1 - _RUNNER_UP_SHARE, np.full(len(others), _RUNNER_UP_SHARE / len(others))]
            known = MixtureUncertainty(members=(known, *others), weights=weights)
        rng = np.random.default_rng(seed)
        with short_draws() if self.registers else nullcontext():
            quick, slow = self._quick_and_slow(known.draw(count, rng))
            # Where none is quick, as with lags on a fixed grid, no further draw would be.
            kept = quick or slow
            if missing := count - len(kept):
                quick, slow = self._quick_and_slow(known.draw(2 * missing + 2, rng))
                kept += (quick + slow)[:missing]
        return [self.scaled(s) for s in kept]

    def _quick_and_slow(self, systems: list[System]) -> tuple[list[System], list[System]]:
        slowest = self._slowest_pole()
        quick = Systems(systems).each(lambda s: are_stable(s.A, slowest))
        return [systems[k] for k in np.flatnonzero(quick)], [systems[k] for k in np.flatnonzero(~quick)]

    def _slowest_pole(self) -> float:
        """A bound for the plausible plants of a stable model.

        Normal parameters give a few draws a pole all but on the unit circle. A mode that outlasts both the
        model's slowest, by far, and a good part of the log is one that the log would have shown.
        """
        radius, log = spectral_radius(self.system.A), self.model.log
        if radius >= 1 or log is None:
            return np.inf
        return float(max(radius ** (1 / _SLOWER), np.exp(-_LOG_SHARE / log.complete_samples)))

    def scaled(self, system: System) -> System:
        """Another plant with the model's signals, in the same channels."""
        system = shortened(system)[0] if self.registers else system
        found = in_units(system, 1 / self.sy, 1 / np.concatenate([self.su, self.sd]))
        return _with_leak(found, len(self.su)) if self.warnings else found

    @property
    def in_units(self) -> System:
        """`system` in the user's units."""
        return in_units(self.system, self.sy, np.r_[self.su, self.sd])

    @property
    def input_sizes(self) -> Array:
        """How far each input moved: its spread in the log, or a quarter of its range if that is more.

        A step next to one end of a log has hardly any variance.
        """
        if (log := self.model.log) is None:
            return self.su
        return np.asarray(np.maximum(self.su, (log.high - log.low)[len(self.sy) :][: len(self.su)] / 4))

    def affordable(self, most: int, least: int) -> int:
        """How many plausible plants to work with: each costs the cube of the number of states."""
        return int(np.clip(most * (40 / max(len(self.system.A), 1)) ** 2, least, most))


def scaled_plant(model: Model) -> ScaledPlant:
    """The model with each channel divided by its spread in the log."""
    if not isinstance(model, Model):
        raise OptionError(
            f"The model must be a Model, not a {type(model).__name__}. Get one from identify(data), or from "
            "as_model(system) for a system of your own."
        )
    nu = model.ninputs
    if nu == 0:
        raise ModelError(
            "The model has no manipulated input, so there is nothing to control it with. Name the inputs "
            "when you read the log."
        )
    if not all(np.isfinite(matrix).all() for matrix in model.system._fields().values()):
        raise ModelError("The model has entries that are not finite. Identify or import it again.")
    sy, sv = _channel_sizes(model)
    system = in_units(model.system, 1 / sy, 1 / sv)
    found = []
    if (leaky := _with_leak(system, nu)) is not system:
        system = leaky
        found.append(
            "The model has a drift or a steady oscillation that no input can stop, so its variance has no "
            f"bound. It is treated as dying away over {1 / _LEAK:,.0f} samples."
        )
    if not system.S.any():
        quiet_sensors = system._replace(K=0 * system.K, S=_ASSUMED_NOISE**2 * np.eye(len(sy)))
        system = with_extra_noise(quiet_sensors, nu, load=1.0) or quiet_sensors
        found.append(
            "The model has no noise, so white noise of like size on each sensor and each input is assumed. "
            "Costs and variances are for that noise; identify a model from a log to have the plant's own."
        )
    return ScaledPlant(model, system, sy, sv[:nu], sv[nu:], tuple(map(DesignWarning, found)))


def with_extra_noise(system: System, nu: int, *, sensor: float = 0.0, load: float = 0.0) -> System | None:
    """The innovations form with more white noise; None where no stable estimator exists.

    `sensor` and `load` size the noise on the sensors and on the inputs: each is the share by which it would
    raise the variance of the present predictor's errors.
    """
    size = np.trace(system.S) / len(system.S)
    s = system.S / size + 1e-10 * np.eye(len(system.S))
    b, k, c = system.B[:, :nu], system.K, system.C
    apart, weight = np.diag(np.diag(s)), np.linalg.inv(s) / len(s)
    seen = stationary_covariance((system.A - k @ c).T, c.T @ weight @ c)
    if seen is not None:
        sensor /= np.trace((weight + k.T @ seen @ k) @ apart)
        load /= np.trace(b.T @ seen @ b) or 1.0
    dual = solve_riccati(system.A.T, c.T, k @ s @ k.T + load * b @ b.T, s + sensor * apart, k @ s)
    return None if dual is None else system._replace(K=-dual.gain.T, S=size * dual.curvature)


def with_slow_load(system: System, nu: int, samples: float) -> System | None:
    """The innovations form with a slow load on each input, of the size that a log of `samples` rows could hide.

    A fit takes up about one error variance for each parameter, and most of that where the noise is strongest:
    in its slowest motions. A model therefore understates them, and its regulator acts too little on them.
    """
    (ny, n), slowest = system.C.shape, np.abs(1 - np.linalg.eigvals(system.A)).min(initial=1.0)
    pole = np.exp(-max(_LOAD_PACE * slowest, _LOAD_MOTIONS / samples))
    s = _loaded(system, np.eye(nu), pole)
    floor = 1e-10 * np.trace(s.S) / ny * np.eye(ny)
    seen = stationary_covariance((s.A - s.K @ s.C).T, s.C.T @ np.linalg.solve(s.S + floor, s.C))
    if seen is None or not np.trace(seen[n:, n:]) > 0:
        return None
    return with_load(
        system, np.eye(nu), pole, _HIDDEN_PER_CHANNEL * ny * nu / samples / np.trace(seen[n:, n:])
    )


def with_load(system: System, directions: Array, pole: float, variance: float) -> System | None:
    """The innovations form with `directions` @ load added to the inputs; load[t+1] = pole load[t] + white noise."""
    s, n, size = _loaded(system, directions, pole), len(system.A), np.trace(system.S) / len(system.S)
    sensor = s.S / size + 1e-10 * np.eye(len(s.S))
    noise = s.K @ sensor @ s.K.T
    noise[n:, n:] = variance / size * np.eye(directions.shape[1])
    dual = solve_riccati(s.A.T, s.C.T, noise, sensor, s.K @ sensor)
    return None if dual is None else s._replace(K=-dual.gain.T, S=size * dual.curvature)


def _loaded(s: System, directions: Array, pole: float) -> System:
    nu, count = directions.shape
    a = with_modes(s.A, np.full(count, pole))
    a[: len(s.A), len(s.A) :] = s.B[:, :nu] @ directions
    c = np.hstack([s.C, s.D[:, :nu] @ directions])
    return System(A=a, B=padded(s.B, count), C=c, D=s.D, K=padded(s.K, count), S=s.S)


def _with_leak(system: System, nu: int) -> System:
    """Noise modes on the unit circle that no input reaches, moved just inside it; else `system` itself."""
    stuck = unreachable_modes(system.A, system.B[:, :nu])
    if len(stuck) == 0 or np.abs(stuck).max() > 1 + ON_CIRCLE or not system.K.any():
        return system
    predictor = system.A - system.K @ system.C
    if not is_stable(predictor):
        return system
    return system._replace(A=(1 - _LEAK) * system.A)


def _channel_sizes(model: Model) -> tuple[Array, Array]:
    """The spread of outputs and drivers in the log; without one, sizes that give each path a like gain."""
    ny, system = model.noutputs, model.system
    if model.log is not None and (model.log.std > 0).all():
        return model.log.std[:ny], model.log.std[ny:]
    tame = system.A / max(spectral_radius(system.A), 1.0)
    steps = np.cumsum(markov_parameters(tame, system.B, system.C, system.D, 100 + len(tame)), axis=0)
    gain = np.abs(steps).max(axis=0)
    # Fitting log gain[i, j] = log sy[i] - log su[j] makes the scaled gains the same in any units.
    rows, columns = np.nonzero(gain)
    incidence = np.hstack([np.eye(ny)[rows], -np.eye(gain.shape[1])[columns]])
    logs = linalg.lstsq(incidence, np.log(gain[rows, columns]))[0] if len(rows) else np.zeros(sum(gain.shape))
    sy, sv = np.exp(logs[:ny]), np.exp(logs[ny:])
    scaled = gain * sv / sy[:, None]
    sy = sy * np.where(scaled.any(axis=1), scaled.max(axis=1), 1.0)
    scaled = gain * sv / sy[:, None]
    sv = sv / np.where(scaled.any(axis=0), scaled.max(axis=0), 1.0)
    level = np.sqrt(np.diag(system.S)) / sy
    common = level.max() / _ASSUMED_NOISE if level.any() else 1.0
    return common * sy, common * sv
