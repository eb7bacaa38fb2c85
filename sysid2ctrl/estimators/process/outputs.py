"""One output's model: its channels, its offset and its noise.

    D(q) (y - sum of the channels) = offset + C(q) e

Where a channel integrates, the bracket is differenced. The noise then passes through the same integrator, as
a load does; otherwise no estimator could correct that integrator's state and no controller could hold it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...common.records import Array, Record
from .channels import ChannelFit

_DRIFT_ROOT = 0.99


@dataclass(frozen=True)
class Limits:
    """The range of each input's delay, the slowest rate of decay that the log could show, and the noise's order.

    The structure was searched on means of `factor` samples.
    """

    shortest: tuple[int, ...]
    longest: int
    slowest: float
    noise_order: int = 3
    factor: int = 1


class OutputFit(Record):
    """`ar` and `ma` are the reflection coefficients of D and C, which are stable while these lie within ±1.

    As a vector, the parameters are the linear ones (weights, offset) and then the others (each channel's shape
    and fractional delay, `ar`, `ma`).

    A `least_variance` marks a noise model that was fitted in a band (see `band.py`). It is then no parameter, and
    the innovations count as having that variance at least, whatever smoothing has left of them.
    """

    channels: tuple[ChannelFit, ...] = ()
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    offset: float = 0.0
    least_variance: float = 0.0

    @property
    def noise_is_fixed(self) -> bool:
        return self.least_variance > 0

    @property
    def integrates(self) -> bool:
        return any(channel.form.integrates for channel in self.channels)

    @property
    def lag(self) -> int:
        """How many samples at the start of a stretch depend on inputs from before it."""
        return max((channel.lag for channel in self.channels), default=0)

    @property
    def linear_count(self) -> int:
        return 1 + sum(1 + channel.form.zero for channel in self.channels)

    def channel(self, source: int) -> ChannelFit | None:
        return next((channel for channel in self.channels if channel.source == source), None)

    def only(self, source: int) -> OutputFit:
        """With no channel but that from `source`."""
        return self._replace(channels=tuple(c for c in self.channels if c.source == source))

    def with_channel(self, source: int, channel: ChannelFit | None) -> OutputFit:
        """With one channel replaced or removed, and the noise kept alike if an integrator comes or goes."""
        kept = [c for c in self.channels if c.source != source] + ([] if channel is None else [channel])
        new = self._replace(channels=tuple(sorted(kept, key=lambda c: c.source)))
        if new.integrates == self.integrates:
            return new
        poles, zeros = roots_of(self.ar), roots_of(self.ma)
        same, other = (zeros, poles) if self.integrates else (poles, zeros)
        if slow := [root for root in same if root.imag == 0 and root.real > 0.9]:
            same.remove(max(slow, key=abs))
        else:
            other.append(_DRIFT_ROOT)
        return new._replace(ar=reflections_of(poles), ma=reflections_of(zeros))

    def sooner(self, samples: Array) -> OutputFit:
        """With each input's dead time shorter by so many `samples`."""
        shorter = (c._replace(delay=c.delay - float(samples[c.source])) for c in self.channels)
        return self._replace(channels=tuple(shorter))

    def with_free_delays(self) -> OutputFit:
        return self._replace(channels=tuple(c._replace(fractional=True) for c in self.channels))

    def vector(self) -> Array:
        linear = [weight for c in self.channels for weight in c.weights]
        return np.array([*linear, self.offset, *self.nonlinear()])

    def nonlinear(self) -> list[float]:
        shapes = [
            value for c in self.channels for value in (*c.shape, c.delay)[: len(c.shape) + c.fractional]
        ]
        return shapes if self.noise_is_fixed else [*shapes, *self.ar, *self.ma]

    def with_vector(self, vector: Array) -> OutputFit:
        values = vector.tolist()
        linear, others = iter(values), iter(values[self.linear_count :])
        channels = tuple(
            ChannelFit(
                source=c.source,
                name=c.name,
                weights=tuple(next(linear) for _ in range(1 + c.form.zero)),
                shape=tuple(next(others) for _ in c.shape),
                delay=next(others) if c.fractional else c.delay,
                fractional=c.fractional,
            )
            for c in self.channels
        )
        if self.noise_is_fixed:
            return self._replace(channels=channels, offset=next(linear))
        ar = tuple(next(others) for _ in self.ar)
        return OutputFit(channels=channels, offset=next(linear), ar=ar, ma=tuple(others))

    def bounds(self, limits: Limits) -> Array:
        """The lowest and the highest value of `vector`, as two rows."""
        ranges = [(-np.inf, np.inf)] * self.linear_count
        for channel in self.channels:
            ranges += channel.shape_bounds(limits.slowest)
            ranges += [(limits.shortest[channel.source], limits.longest)] * channel.fractional
        # A zero of the noise is a pole of the predictor, which should forget its start within the log.
        for count, multiple in ((len(self.ar), 2), (len(self.ma), 8 if self.integrates else 16)):
            edge = 1 - multiple * limits.slowest
            ranges += [] if self.noise_is_fixed else [(-edge, edge)] * count
        return np.array(ranges).T

    def delay_positions(self) -> list[int]:
        """Where the fractional delays stand in `vector`."""
        ends = self.linear_count + np.cumsum([len(c.shape) + c.fractional for c in self.channels])
        return [int(end) - 1 for end, c in zip(ends, self.channels, strict=True) if c.fractional]


def polynomial(reflections: Sequence[float]) -> list[float]:
    """The monic polynomial in the backward shift, by Levinson's step-up."""
    a = [1.0]
    for k in reflections:
        a = [x + k * y for x, y in zip([*a, 0.0], [0.0, *a[::-1]], strict=True)]
    return a


def polynomial_derivatives(reflections: Sequence[float]) -> list[Array]:
    """By each reflection coefficient; a difference is exact, because the polynomial is affine in each."""
    here = polynomial(reflections)
    return [
        np.subtract(polynomial([k + (i == moved) for i, k in enumerate(reflections)]), here)
        for moved in range(len(reflections))
    ]


def roots_of(reflections: Sequence[float]) -> list[complex]:
    if len(reflections) < 2:
        return [complex(-k) for k in reflections]
    companion = np.eye(len(reflections), k=-1)
    companion[0] = [-coefficient for coefficient in polynomial(reflections)[1:]]
    # This is np.roots, in a tenth of its time.
    real, imaginary, *_ = lapack.dgeev(companion, compute_vl=False, compute_vr=False)
    return list(map(complex, real, imaginary))


def reflections_of(roots: Iterable[complex]) -> tuple[float, ...]:
    """The inverse of `roots_of`, for roots inside the unit circle."""
    a: Array = np.ones(1)
    for root in roots:
        a = np.convolve(a, [1, -root])
    a, found = a.real, []
    while len(a) > 1:
        found.append(k := min(max(float(a[-1]), 1e-12 - 1), 1 - 1e-12))
        a = (a - k * a[::-1])[:-1] / (1 - k * k)
    return tuple(found[::-1])
