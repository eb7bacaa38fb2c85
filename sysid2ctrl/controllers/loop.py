"""A plant and a controller joined, and the exact variances and sensitivities of that loop."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.records import Array
from ..models.stack import Stack
from ..models.system import System
from ..numerics.linear import inverse, output_covariances, product
from ..numerics.margins import frequency_grid
from ..numerics.responses import SchurForm, WithDeadTimes, factored


@dataclass(frozen=True)
class Linear:
    """x[t+1] = A x[t] + B w[t], with the output C x[t] + D w[t]."""

    A: Array
    B: Array
    C: Array
    D: Array

    @cached_property
    def schur(self) -> SchurForm | WithDeadTimes:
        """The form that gives its poles and frequency response."""
        return factored(self.A, self.B, self.C, self.D)

    def response(self, angles: Array) -> Array:
        """The frequency response, as a (frequencies, outputs, inputs) array."""
        return self.schur.response(angles)

    def steady_gain(self) -> Array:
        """The response to constant inputs."""
        return np.asarray(self.C @ np.linalg.solve(np.eye(self.A.shape[-1]) - self.A, self.B) + self.D)


@dataclass(frozen=True)
class Weights:
    """Q, R and M of the cost y'Qy + u'Ru + Δu'MΔu."""

    q: Array
    r: Array
    move: Array

    def scaled(self, sy: Array, su: Array) -> Weights:
        """The same cost, for outputs divided by `sy` and inputs by `su`."""
        return Weights(self.q * np.outer(sy, sy), self.r * np.outer(su, su), self.move * np.outer(su, su))


@dataclass(frozen=True)
class Covariances:
    """The stationary covariances of the outputs, the inputs and the inputs' moves; of one loop, or of a stack."""

    y: Array
    u: Array
    move: Array

    def cost(self, weights: Weights) -> float:
        """The mean cost of one sample."""
        return float(self.costs(weights))

    def costs(self, weights: Weights) -> Array:
        """That of each loop; infinite where it has no covariances."""
        pairs = (weights.q, self.y), (weights.r, self.u), (weights.move, self.move)
        total = sum(np.einsum("ij,...ij", weight, covariance) for weight, covariance in pairs)
        return np.where(np.isnan(total), np.inf, total)

    @property
    def std(self) -> Array:
        """The standard deviation of each output, then of each input."""
        variances = [np.diagonal(each, axis1=-2, axis2=-1) for each in (self.y, self.u)]
        return np.asarray(np.sqrt(np.maximum(np.concatenate(variances, axis=-1), 0.0)))


class Loop:
    """The closed loop of a plant and a law whose inputs are [y, set points, d]. Its outputs are [y, u].

    Each method gives the loop from one kind of outside signal. The state is the plant's, then the law's.
    A stack of plants gives stacks of matrices.
    """

    def __init__(self, plant: System | Stack, law: Linear) -> None:
        self.plant, self.law = plant, law
        *stack, ny, n = plant.C.shape
        self.ny, self.nu, self.n, self._stack = ny, (nu := len(law.C)), n, stack
        size = n + len(law.A)
        # [y, u] = mix ([C x, Cc z] + what is added to them); mix resolves any direct path round the loop.
        direct = self._zeros(ny + nu, ny + nu) + np.eye(ny + nu)
        direct[..., :ny, ny:], direct[..., ny:, :ny] = -plant.D[..., :nu], -law.D[:, :ny]
        self._mix = np.linalg.inv(direct)
        self.A, sees = self._zeros(size, size), self._zeros(ny + nu, size)
        self._drives = self._zeros(size, ny + nu)
        self.A[..., :n, :n], self.A[..., n:, n:] = plant.A, law.A
        sees[..., :ny, :n], sees[..., ny:, n:] = plant.C, law.C
        self._drives[..., :n, ny:], self._drives[..., n:, :ny] = plant.B[..., :nu], law.B[:, :ny]
        self.C = self._mix @ sees
        self.A += self._drives @ self.C

    def _zeros(self, rows: int, columns: int) -> Array:
        return np.zeros((*self._stack, rows, columns))

    def _driven(self, to_states: Array, to_signals: Array) -> Linear:
        d = self._mix @ to_signals
        return Linear(self.A, to_states + self._drives @ d, self.C, d)

    def from_noise(self) -> Linear:
        """From the innovations."""
        to_states = self._zeros(self.A.shape[-1], self.ny)
        to_states[..., : self.n, :] = self.plant.K
        return self._driven(to_states, np.eye(self.ny + self.nu, self.ny))

    def from_ports(self) -> Linear:
        """From the set points, then the measured disturbances."""
        ny, nu, n, ports = self.ny, self.nu, self.n, self.law.D.shape[1] - self.ny
        to_states, to_signals = self._zeros(self.A.shape[-1], ports), self._zeros(ny + nu, ports)
        to_states[..., :n, ny:], to_states[..., n:, :] = self.plant.B[..., nu:], self.law.B[:, ny:]
        to_signals[..., :ny, ny:], to_signals[..., ny:, :] = self.plant.D[..., nu:], self.law.D[:, ny:]
        return self._driven(to_states, to_signals)

    def from_loads(self) -> Linear:
        """From loads added to y and to u. Its diagonal blocks are the output and input sensitivities."""
        return self._driven(np.zeros(self._drives.shape), np.eye(self.ny + self.nu))

    def stationary(self) -> Covariances:
        """The exact covariances under the plant's noise; NaN where the loop is unstable."""
        noise, s, ny = self.from_noise(), self.plant.S, self.ny
        # Beside [y, u], the part of the next u that the state fixes.
        to_inputs, size = self.C[..., ny:, :], ny + self.nu
        seen = output_covariances(self.A, noise.B, np.concatenate([self.C, to_inputs @ self.A], axis=-2), s)
        both = seen[..., :size, :size] + noise.D @ s @ noise.D.mT
        lagged = seen[..., size:, ny:size] + to_inputs @ noise.B @ s @ noise.D[..., ny:, :].mT
        u = both[..., ny:, ny:]
        return Covariances(both[..., :ny, :ny], u, 2 * u - lagged - lagged.mT)

    def covariances(self) -> Covariances | None:
        """`stationary` for one loop; None where it is unstable."""
        found = self.stationary()
        return None if np.isnan(found.y).any() else found

    def cost(self, weights: Weights) -> float:
        """The exact mean cost of one sample; infinite where the loop is unstable."""
        return self.stationary().cost(weights)


class Sensitivities(NamedTuple):
    """The blocks of `Loop.from_loads` at each frequency: from loads on y to y and to u, and from loads on u to u."""

    at_outputs: Array
    to_inputs: Array
    at_inputs: Array

    @classmethod
    def of(cls, g: Array, k: Array) -> Sensitivities:
        """From the frequency responses of a plant, y = g u, and of a law, u = k y."""
        difference = np.eye(g.shape[-2]) - product(g, k)
        at_outputs = inverse(difference)
        to_inputs = product(k, at_outputs)
        return cls(at_outputs, to_inputs, np.eye(g.shape[-1]) + product(to_inputs, g))

    @property
    def size(self) -> Array:
        """As `sensitivity_size`."""
        return _size(self.at_outputs, self.at_inputs)


def sensitivity_size(s: Array, ny: int) -> Array:
    """The size of the sensitivity at each frequency, from the response `s` of `Loop.from_loads` in scaled channels.

    It is the largest singular value of the output sensitivity, or the sensitivity of the loop broken at any one
    input if that is larger. Its peak over frequency is what the package everywhere calls peak sensitivity.
    """
    return _size(s[:, :ny, :ny], s[:, ny:, ny:])


def _size(at_outputs: Array, at_inputs: Array) -> Array:
    own = np.abs(np.diagonal(at_inputs, axis1=1, axis2=2)).max(axis=1)
    return np.asarray(np.maximum(own, largest_singular_value(at_outputs)))


def largest_singular_value(s: Array) -> Array:
    """Of each square matrix in a stack. Searches spend much of their time here, so no SVD is taken."""
    if s.shape[1] == 1:
        return np.asarray(np.abs(s[:, 0, 0]))
    if s.shape[1] == 2:
        first, second = (np.abs(s) ** 2).sum(axis=2).T
        between = np.abs((s[:, 0] * s[:, 1].conj()).sum(axis=1))
        return np.asarray(np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, between)))
    return np.asarray(np.sqrt(np.linalg.eigvalsh(s @ s.conj().mT)[:, -1]))


def peak_sensitivity(loop: Loop) -> float:
    """The peak of `sensitivity_size` on a grid that is coarse enough for a search."""
    loads = loop.from_loads()
    return float(sensitivity_size(loads.response(frequency_grid(loads.schur.poles, 60)), loop.ny).max())
