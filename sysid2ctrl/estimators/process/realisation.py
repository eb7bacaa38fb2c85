"""The state-space form of a process model, with one delay line for each input and one integrator at most for
each output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...common.errors import ModelError
from ...common.options import MAX_STATES
from ...common.records import Array
from ...models.dead_times import STATES, draws_are_short
from ...models.system import System
from ...numerics.delay import LONG, delay_system
from .outputs import OutputFit, polynomial

EXACT_DELAY = 48
"""The most states that one dead time of a model that was fitted in a band may take."""


def realise(outputs: Sequence[OutputFit], nu: int, covariance: Array) -> System:
    """The innovations form. Every signal below is a row of coefficients over [states, inputs, innovations]."""
    ny = len(outputs)
    filters = [_filters(output, nu + index) for index, output in enumerate(outputs)]
    lines = [
        _line(outputs, [tap for row in filters for j, tap, *_ in row if j == source], source)
        for source in range(nu + ny)
    ]
    delayed = sum(states for line in lines for _, states in line)
    own = sum(len(denominator) - 1 for row in filters for *_, denominator, _ in row)
    n = delayed + own + sum(output.integrates for output in outputs)
    if n > MAX_STATES:
        raise ModelError(
            f"The dead times need {n} states, above the limit of {MAX_STATES}. Resample the log more slowly."
        )
    update, observe = np.zeros((n, n + nu + ny)), np.zeros((ny, n + nu + ny))
    taps, state = {}, 0
    for source, line in enumerate(lines):
        reached, taps[source, 0] = 0, np.eye(1, n + nu + ny, n + source)[0]
        for tap, states in line:
            a, b, c = delay_system(tap - reached, states)
            own_states = slice(state, state + states)
            update[own_states] = b[:, None] * taps[source, reached]
            update[own_states, own_states], taps[source, tap] = a, np.zeros(n + nu + ny)
            taps[source, tap][own_states] = c
            reached, state = tap, state + states
    for index, row in enumerate(filters):
        summed = np.zeros(n + nu + ny)
        for source, tap, numerator, denominator, integrated in row:
            # The observer form, as in lfilter: the first state is what the past adds to the response.
            order, drive = len(denominator) - 1, taps[source, tap]
            response = numerator[0] * drive
            response[state : state + min(order, 1)] = 1.0
            block = update[state : state + order]
            block += numerator[1:, None] * drive - denominator[1:, None] * response
            for i in range(order - 1):
                block[i, state + i + 1] += 1.0
            observe[index] += response
            summed += integrated * response
            state += order
        if outputs[index].integrates:
            update[state] = summed
            update[state, state] = observe[index, state] = 1.0
            state += 1
    a, b, k = update[:, :n], update[:, n : n + nu], update[:, n + nu :]
    return System(A=a, B=b, C=observe[:, :n], D=observe[:, n : n + nu], K=k, S=covariance)


def _line(outputs: Sequence[OutputFit], taps: Sequence[int], source: int) -> list[tuple[int, int]]:
    """Each tap of one signal's delay line, with the states that lead to it from the tap before.

    In a model that was fitted in a band, a long delay need be right only at the frequencies that its lags pass.
    """
    ends = sorted({0, *taps})
    states = [later - earlier for earlier, later in pairwise(ends)]
    if outputs[0].noise_is_fixed:
        channels = [c for output in outputs for c in output.channels if c.source == source]
        speed = max(
            (abs(c.rates[0]) if c.shape else 0.0 if c.form.integrates else 1.0 for c in channels), default=0
        )
        needed = [min(8 + math.ceil(4 * speed * each), EXACT_DELAY - 8) for each in states]
        states = [
            n if n <= min(2 * least, EXACT_DELAY) else least for n, least in zip(states, needed, strict=True)
        ]
    if draws_are_short():
        states = [n if n <= LONG else STATES for n in states]
    return list(zip(ends[1:], states, strict=True))


def _filters(output: OutputFit, innovation: int) -> list[tuple[int, int, Array, Array, bool]]:
    """(source, tap of its delay line, numerator, denominator, whether it feeds the integrator) for each part."""
    parts = [(c.source, c.lag, *c.polynomials(), c.form.integrates) for c in output.channels]
    parts.append(
        (innovation, 0, np.array(polynomial(output.ma)), np.array(polynomial(output.ar)), output.integrates)
    )
    found = []
    for source, lag, numerator, denominator, integrated in parts:
        while len(numerator) > 1 and not numerator[-1]:
            numerator = numerator[:-1]
        # A filter with room to spare in its numerator holds one sample of the delay itself.
        if lag and len(numerator) < len(denominator):
            lag, numerator = lag - 1, np.concatenate([[0.0], numerator])
        padded = np.zeros((2, max(len(numerator), len(denominator))))
        padded[0, : len(numerator)], padded[1, : len(denominator)] = numerator, denominator
        found.append((source, lag, padded[0], padded[1], integrated))
    return found
