"""The test that most reduces the uncertainty that matters to one controller.

A model error ΔG changes the loop's sensitivity by -S ΔG K S. The plausible plants span the errors, as
ΔG = Σ a_k ΔG_k with cov(a) = I / M, and a test with the input spectrum Φ adds the information

    J_kl = N / π ∫ Re tr(ΔG_k* (H Σ H*)^-1 ΔG_l Φ) dω,

where H is the noise model. A test is a run of stretches, each of binary noise along one direction of the inputs and
at one pace. Their shares minimise the mean square of that change over log ω that is left afterwards: an L-optimal
design, found by the multiplicative algorithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from ..common.errors import ExcitationWarning, quiet
from ..common.records import Array
from ..common.text import duration as written
from ..common.text import listed
from ..controllers.interface import ControllerBase, matched
from ..controllers.loop import Loop
from ..controllers.lq.design import design_lq
from ..measurements.excitation.plan import ExcitationPlan, Frame
from ..measurements.excitation.waveforms import binary_noise
from ..measurements.signals import positions
from ..models.model import Model
from ..numerics.linear import frequency_response, whitener
from ..numerics.margins import frequency_grid

_DRAWS, _ROUNDS, _MOST_CORNERS = 120, 60, 5
# Mean times between switches, in settling times. The first is that of the uncorrelated test.
_HOLDS = (0.2, 0.025, 0.05, 0.1, 0.4, 0.8)
# The plausible plants hold no surprise, so the uncorrelated test keeps a share.
_UNCORRELATED, _SMALLEST_SHARE, _FEWEST_SWITCHES = 0.15, 0.1, 8
# A loop stays stable while ΔG K S has no eigenvalue as large as 1. A test is long enough once this is the largest
# for 19 plausible plants in 20.
_SAFE, _LONGEST = 0.3, 16


@dataclass(frozen=True)
class _Stretch:
    """Binary noise that switches every `hold` seconds on average: along a direction, or else on each input apart."""

    direction: tuple[float, ...] | None
    hold: float


class _Errors:
    """The plausible plants' errors in scaled channels, as (draws, frequencies, outputs, inputs)."""

    def __init__(self, frame: Frame, model: Model, controller: ControllerBase) -> None:
        plant, law, _ = matched(controller, model)
        s, ny, nu, loop = plant.system, model.noutputs, model.ninputs, Loop(plant.system, law)
        self.dt, self.angles = model.dt, frequency_grid(np.linalg.eigvals(loop.A), 60)[1:]
        systems = [s, *(plant.scaled(d.system) for d in model.draw(plant.affordable(_DRAWS, 60)))]
        own, *drawn = (frequency_response(d.A, d.B[:, :nu], d.C, d.D[:, :nu], self.angles) for d in systems)
        self.errors = np.array(drawn) - own
        loads = loop.from_loads().response(self.angles)
        sensitivity, self.effort = loads[:, :ny, :ny], loads[:, ny:, :ny]
        # A design that gave up integral action shuns the very direction that the test has to show.
        self.for_integrators = (
            bool(controller.warnings) and nu >= ny and np.abs(np.linalg.eigvals(sensitivity[0])).max() > 0.2
        )
        if self.for_integrators:
            sensitivity, self.effort = self._slow_integrators(own, model.dt / frame.settling)
        change = sensitivity @ self.errors @ self.effort
        rows = _rows(change * np.sqrt(np.gradient(np.log(self.angles)))[:, None, None])
        size = np.linalg.norm(rows, axis=1) + 1e-300
        # First-order changes overstate the few wildest plants, which would otherwise decide the test alone.
        rows *= np.minimum(np.quantile(size, 0.9) / size, 1.0)[:, None]
        self.loss = rows @ rows.T
        columns = positions(frame.names, model.input_names, "input")
        reach = np.diff(frame.bounds)[:, 0] / 2 / plant.su[columns]
        whitened = frequency_response(s.A - s.K @ s.C, s.K, -s.C, np.eye(ny), self.angles)
        self.seen = whitener(s.S) @ whitened @ self.errors[..., columns] * reach
        used = self.effort[:, columns] / reach[:, None]
        weight = np.linalg.norm(change, axis=(0, 2)).sum(axis=1) ** 2 * np.gradient(np.log(self.angles))
        spread = np.einsum(
            "f,fiy,fjy->ij", weight / (np.linalg.norm(used, axis=(1, 2)) ** 2 + 1e-300), used, used.conj()
        )
        self.directions = np.linalg.eigh(spread.real)[1].T

    def _slow_integrators(self, plant: Array, crossover: float) -> tuple[Array, Array]:
        """S and K S of integral action on all outputs, taking no gain of the plant as smaller than its own error."""
        k = np.searchsorted(self.angles, crossover / 10)
        left, gains, right = np.linalg.svd(plant[k], full_matrices=False)
        floor = np.median(np.linalg.norm(self.errors[:, k] @ right.conj().T, axis=1), axis=0)
        follows = (crossover / (crossover + 1j * self.angles))[:, None, None]
        inverse = (right.conj().T / (np.maximum(gains, floor) + 1e-300)) @ left.conj().T
        return (1 - follows) * np.eye(len(left)), follows * inverse

    def information(self, stretch: _Stretch) -> Array:
        """J / M for each second of this stretch."""
        pole = np.exp(-2 * self.dt / stretch.hold)
        power = (
            (1 - pole**2)
            / np.abs(1 - pole * np.exp(1j * self.angles)) ** 2
            * np.gradient(self.angles)
            / np.pi
        )
        seen = self.seen if stretch.direction is None else self.seen @ np.array(stretch.direction)[:, None]
        rows = _rows(seen * np.sqrt(power)[:, None, None])
        return np.asarray(rows @ rows.T / (len(rows) * self.dt))

    def loop_error(self, information: Array) -> float:
        """The largest eigenvalue of ΔG K S that 19 plausible plants in 20 stay below, after this information."""
        values, vectors = np.linalg.eigh(information)
        shrink = (vectors / np.sqrt(1 + np.maximum(values, 0.0))) @ vectors.T
        left = np.tensordot(shrink, self.errors, axes=1) @ self.effort
        return float(np.quantile(np.abs(np.linalg.eigvals(left)).max(axis=(1, 2)), 0.95))


def _rows(values: Array) -> Array:
    flat = values.reshape(len(values), -1)
    return np.hstack([flat.real, flat.imag])


def targeted_plan(
    frame: Frame,
    model: Model,
    controller: ControllerBase | None,
    duration: float | None,
    rng: np.random.Generator,
) -> ExcitationPlan:
    """The plan for this controller, or for the model's default regulator."""
    if controller is None:
        with quiet():
            controller = design_lq(model)
    errors = _Errors(frame, model, controller)
    usual = frame.samples(None) * frame.dt
    stretches = _candidates(frame, errors.directions)
    informations = np.array([errors.information(stretch) for stretch in stretches])

    def shares_for(time: float) -> Array:
        allowed = np.array([stretch.hold * _FEWEST_SWITCHES <= time for stretch in stretches])
        return _shares(time * informations, errors.loss, allowed)

    needed = _needed(errors, np.tensordot(shares_for(usual), informations, axes=1), frame, usual)
    samples = frame.samples(
        duration if duration is not None else needed if np.isfinite(needed) else 4 * usual
    )
    time = samples * frame.dt
    shares = shares_for(time)
    ends = np.round(samples * np.cumsum([0.0, *shares])).astype(int)
    used = [(stretch, a, b) for stretch, a, b in zip(stretches, ends, ends[1:], strict=False) if b > a]
    plan = frame.plan("targeted", np.vstack([_signal(s, b - a, frame, rng) for s, a, b in used]))
    now, plain, aimed = (
        errors.loop_error(time * each)
        for each in (0 * informations[0], informations[0], np.tensordot(shares, informations, 1))
    )
    notes = [_described(stretch, a, b, frame) for stretch, a, b in used]
    notes.append(
        f"The model's error could now use up {now:.0%} of the loop's stability margin. With this test added to the "
        f"first log, expect {aimed:.0%}; with uncorrelated inputs, {plain:.0%}."
    )
    notes += ["That is for a loop with integral action, which the design had to do without."] * bool(
        errors.for_integrators
    )
    found = []
    if np.isinf(needed):
        found.append(
            f"No test within these limits brings that below {_SAFE:.0%} in "
            f"{written(_LONGEST * usual, frame.time_unit)}. "
            "Widen the limits, say what you know of the plant (known=), or accept a slower loop."
        )
    elif now > _SAFE:
        notes.append(
            f"The test must run for {written(needed, frame.time_unit)} to keep that below {_SAFE:.0%}."
        )
    else:
        notes.append(f"The first log already keeps that below {_SAFE:.0%}.")
    return plan._replace(
        needed_duration=needed, notes=tuple(notes), warnings=(*plan.warnings, *map(ExcitationWarning, found))
    )


def _candidates(frame: Frame, principal: Array) -> list[_Stretch]:
    """The uncorrelated test first. Directions are the corners of the limits, and those that the controller uses."""
    count = len(frame.names)
    corners = (
        list(product([1.0], *[[1.0, -1.0]] * (count - 1))) if count <= _MOST_CORNERS else np.sign(principal)
    )
    scaled = np.round(
        principal / np.take_along_axis(principal, np.abs(principal).argmax(axis=1)[:, None], 1), 2
    )
    directions = dict.fromkeys(tuple(map(float, each)) for each in (*corners, *scaled)) if count > 1 else {}
    holds = dict.fromkeys(max(hold * frame.settling, 2 * frame.dt) for hold in _HOLDS)
    return [_Stretch(direction, hold) for direction in (None, *directions) for hold in holds]


def _shares(informations: Array, loss: Array, allowed: Array) -> Array:
    """The shares with the least tr(loss (I + Σ share J)^-1), without those too small to run."""
    first = np.eye(len(allowed))[0]
    shares = np.maximum(allowed, first) / np.maximum(allowed, first).sum()
    for turn in range(_ROUNDS):
        total = np.tensordot(_UNCORRELATED * first + (1 - _UNCORRELATED) * shares, informations, axes=1)
        left = linalg.inv(np.eye(len(loss)) + total)
        gains = np.tensordot(informations, left @ loss @ left, axes=2) + 1e-300
        shares = shares * np.maximum(gains / gains.max(), 0.0) ** 2
        if turn > _ROUNDS // 2:
            shares[shares < min(_SMALLEST_SHARE * (2 * turn / _ROUNDS - 1) * shares.sum(), shares.max())] = (
                0.0
            )
        shares /= shares.sum()
    return np.asarray(_UNCORRELATED * first + (1 - _UNCORRELATED) * shares)


def _needed(errors: _Errors, information: Array, frame: Frame, usual: float) -> float:
    time = max(frame.shortest, usual / 4)
    while errors.loop_error(time * information) > _SAFE:
        if (time := 1.3 * time) > _LONGEST * usual:
            return np.inf
    return float(np.ceil(time / frame.dt) * frame.dt)


def _signal(stretch: _Stretch, samples: int, frame: Frame, rng: np.random.Generator) -> Array:
    pace = 5 * stretch.hold / frame.dt
    if stretch.direction is None:
        return binary_noise(samples, len(frame.names), pace, rng)
    return np.asarray(binary_noise(samples, 1, pace, rng) * stretch.direction)


def _described(stretch: _Stretch, first: int, last: int, frame: Frame) -> str:
    start, end, hold = (
        written(time, frame.time_unit) for time in (first * frame.dt, last * frame.dt, stretch.hold)
    )
    how = "each input moves on its own" if len(frame.names) > 1 else "the input moves"
    if stretch.direction is not None:
        parts = [
            f"{listed([name])} {'up' if part > 0 else 'down'}"
            + f" by {abs(part):.0%} of its range" * (abs(part) < 1)
            for name, part in zip(frame.names, stretch.direction, strict=True)
            if part
        ]
        how = f"the inputs move as one ({', '.join(parts)}, and back)"
    return f"From {start} to {end} {how}, switching about every {hold}."
