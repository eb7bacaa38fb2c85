"""From the outputs' structures to a model: the last refinement on the whole log, and the uncertainty."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...common.errors import Sysid2ctrlWarning
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import counted
from ...models.model import Model
from ...models.uncertainty import compact_factor
from ..assembly import assemble, equilibrium
from ..priors import covariance_inflation
from ..scaled_log import ScaledLog
from .batches import Batch, stacked
from .cautions import cautions
from .corrections import corrected
from .details import describe
from .fitting import Problem, minimise
from .joint import covariance_factor, moments, refine
from .outputs import Limits, OutputFit, polynomial
from .realisation import realise
from .rest import move_counts, with_offset_at_rest
from .structural import alternatives_of
from .uncertainty import AlternativeFit, ProcessUncertainty

HELD_SAMPLES = 50_000


def finished(
    log: ScaledLog,
    held: list[Batch],
    limits: Limits,
    starts: Sequence[OutputFit],
    runners_up: Sequence[Sequence[tuple[float, OutputFit]]],
    warned: Sequence[Sysid2ctrlWarning] = (),
) -> Model:
    """Refine on the whole log, and build the model with its uncertainty."""
    problems = [Problem(held, output, log.ny, limits) for output in range(log.ny)]
    models = [
        minimise(p, m, p.first_row(m), tolerance=0.01).model for p, m in zip(problems, starts, strict=True)
    ]
    alternatives: list[AlternativeFit] = []
    for problem, found in zip(problems, runners_up, strict=True):
        alternatives += alternatives_of(problem, models, found)
    together = moments(held, log.ny, dict(enumerate(models)), slopes=False)
    groups = [list(range(log.ny))] if together.correlated else [[output] for output in range(log.ny)]
    whole = held if held[0].at_rest or log.samples <= 1.5 * HELD_SAMPLES else stacked(log.segments)
    factors = []
    for group in groups:
        if len(group) > 1 or whole is not held:
            report_progress("Refining the process model on the whole log")
            for output, model in refine(whole, log.ny, {i: models[i] for i in group}, limits).items():
                models[output] = model
        free = {i: models[i].with_free_delays() for i in group}
        information, _ = moments(whole, log.ny, free).normal_equations()
        factors.append(covariance_factor(information, list(free.values()), limits))
    if len(groups) < log.ny or whole is not held:
        together = moments(whole, log.ny, dict(enumerate(models)), slopes=False)
    factor = linalg.block_diag(*factors)
    models, factor = corrected(models, factor, limits, np.concatenate([batch.lengths for batch in whole]))
    if held[0].at_rest:
        factor = factor * covariance_inflation(move_counts(log).min(), 1) ** 0.5
        models = [with_offset_at_rest(model, log, output) for output, model in enumerate(models)]
    uncertainty = ProcessUncertainty(
        parameters=np.concatenate([model.with_free_delays().vector() for model in models]),
        factor=compact_factor(factor),
        noise_covariance=together.covariance,
        samples=int(together.freedom.min()),
        output_scale=log.output_scale,
        input_scale=log.input_scale,
        outputs=tuple(models),
        alternatives=tuple(alternatives),
        shortest_delays=limits.shortest,
        longest_delay=limits.longest,
        slowest_rate=limits.slowest,
        dt=log.data.dt,
    )
    count = sum(len(model.channels) for model in models)
    return assemble(
        log,
        realise(models, log.nu, together.covariance),
        method="process",
        description=f"process model, {count} of {counted(log.ny * log.nu, 'channel')}{', from rest' * held[0].at_rest}",
        uncertainty=uncertainty,
        operating_point=_operating_point(models, log.nu),
        details=describe(uncertainty, log.data.signals),
        warnings=[*warned, *cautions(log, models)],
    )


def _operating_point(models: Sequence[OutputFit], nu: int) -> Array:
    """Where every output rests: for one that integrates, the inputs that make its slope zero."""
    gains = np.zeros((len(models), nu))
    for row, model in zip(gains, models, strict=True):
        for channel in model.channels:
            if channel.form.integrates == model.integrates:
                row[channel.source] = channel.weights[0] / channel.sampled()[0].sum()
    intercepts = np.array([model.offset / sum(polynomial(model.ar)) for model in models])
    return equilibrium(np.diag([float(not model.integrates) for model in models]), gains, intercepts)
