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
    wanted: list[list[int]] = [[] for _ in range(nu + ny)]
    for source, tap, *_ in (part for row in filters for part in row):
        wanted[source].append(tap)
    lines = [_line(outputs, each, source) for source, each in enumerate(wanted)]
    delayed = sum(states for line in lines for _, states in line)
    own = sum(len(denominator) - 1 for row in filters for *_, denominator, _ in row)
    n = delayed + own + sum(output.integrates for output in outputs)
    if n > MAX_STATES:
        raise ModelError(
            f"The dead times need {n} states, above the limit of {MAX_STATES}. Resample the log more slowly."
        )
    update, taps, state = np.zeros((n, n + nu + ny)), {}, 0
    for source, line in enumerate(lines):
        reached, taps[source, 0] = 0, np.eye(1, n + nu + ny, n + source)[0]
        for tap, states in line:
            a, b, c = delay_system(tap - reached, states)
            own_states = slice(state, state + states)
            update[own_states] = b[:, None] * taps[source, reached]
            update[own_states, own_states], taps[source, tap] = a, np.zeros(n + nu + ny)
            taps[source, tap][own_states] = c
            reached, state = tap, state + states
    parts = [(index, *part) for index, row in enumerate(filters) for part in row]
    drives = np.array([taps[source, tap] for _, source, tap, *_ in parts])
    responses, rows, integrators = drives * [[numerator[0]] for *_, numerator, _, _ in parts], [], {}
    for part, (index, source, _, numerator, denominator, _) in enumerate(parts):
        # The observer form, as in lfilter: the first state is what the past adds to the response.
        for i in range(1, len(denominator)):
            (update[state - 1] if i > 1 else responses[part])[state] = 1.0
            rows.append((state, part, numerator[i], denominator[i]))
            state += 1
        if source >= nu and outputs[index].integrates:  # the noise is an output's last part
            integrators[index], state = state, state + 1
    if rows:
        at, of, above, below = map(np.array, zip(*rows, strict=True))
        update[at] += above[:, None] * drives[of] - below[:, None] * responses[of]
    owners = np.arange(ny)[:, None] == [index for index, *_ in parts]
    observe = owners @ responses
    for index, state in integrators.items():
        update[state] = (owners[index] & [integrated for *_, integrated in parts]) @ responses
        update[state, state] = observe[index, state] = 1.0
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


def _filters(output: OutputFit, innovation: int) -> list[tuple[int, int, list[float], list[float], bool]]:
    """(source, tap of its delay line, numerator, denominator, whether it feeds the integrator) for each part."""
    parts = []
    for c in output.channels:
        above, below = c.polynomials()
        parts.append((c.source, c.lag, above.tolist(), below.tolist(), c.form.integrates))
    parts.append((innovation, 0, polynomial(output.ma), polynomial(output.ar), output.integrates))
    found = []
    for source, lag, numerator, denominator, integrated in parts:
        while len(numerator) > 1 and not numerator[-1]:
            numerator = numerator[:-1]
        # A filter with room to spare in its numerator holds one sample of the delay itself.
        if lag and len(numerator) < len(denominator):
            lag, numerator = lag - 1, [0.0, *numerator]
        more = len(denominator) - len(numerator)
        found.append((source, lag, numerator + [0.0] * more, denominator + [0.0] * -more, integrated))
    return found
