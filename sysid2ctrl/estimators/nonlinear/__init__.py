"""The test of a log for gains and dynamics that vary, and the local models that then join the plausible plants."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...common.errors import ModelError, OptionError
from ...common.progress import report_progress
from ...common.records import Array
from ...measurements.excitation.richness import check_excitation
from ...measurements.plant_data import PlantData, require_data
from ...measurements.quality.screening import screened
from ...measurements.signals import positions
from ...models.analysis.comparison import deviations
from ...models.analysis.compression import deadband
from ...models.linearity import IDENTITY, Dependence, Linearity
from ...models.model import Model
from ...models.system import in_units
from ...numerics.linear import spectral_radius
from ...numerics.threads import single_threaded
from .fitting import Estimate, linear_estimate
from .local import Equilibria, free_run_error, held, local_channels, noise_model, steady_gains
from .plants import LocalUncertainty, local_system, spanning
from .record import OutputRecord, output_records
from .search import search, without_remainder

_SAMPLES, _FLATTEST, _SURVEYED = 24, 0.02, 20_000
# A free run is of no use once the model's fastest mode grows by more than this over the log.
_GROWTH = 3.0
_QUANTITIES = {"lag": "time constant", "ratio": "time constant", "delay": "dead time", "zero": "zero"}


@single_threaded
def add_local_models(
    model: Model, data: PlantData, *, along: str | None = None, limits: Array | None = None
) -> Model:
    """The model with `linearity` set, and with plausible plants that span what the log shows.

    Each output is tested for a gain, time constant or dead time that varies with an input, an output, a measured
    disturbance, the direction of a move or time, and each input for backlash. Where one does, `draw` gives plants
    from all over the logged range, so bands, robust designs and validation allow for it. The matrices stay as they
    are. `design` takes this step itself.

    Parameters
    ----------
    model, data
        A model that was identified, and the log to test, usually its own.
    along
        A channel along which local models are wanted in any case, as for a schedule on it.
    limits
        A row (low, high) for each input, as in a controller's `limits`. No local model is taken beyond them.
    """
    if not isinstance(model, Model):
        raise OptionError(
            f"The model must be a Model, not a {type(model).__name__}. Get one from identify(data)."
        )
    if model.log is None:
        raise ModelError(
            "This model was not identified from a log. Test the model that identify(data) gives."
        )
    wanted = [] if along is None else list(positions(along, model.signals.names, "channel"))
    bounds = np.tile([-np.inf, np.inf], (model.ninputs, 1)) if limits is None else limits
    if not isinstance(bounds, np.ndarray) or bounds.shape != (model.ninputs, 2):
        raise OptionError(f"limits must be an array with a row (low, high) for each input, not {limits!r}.")
    data = screened(require_data(data))[0]
    if isinstance(fitted := model._diagnostics, PlantData) and is_own_log(model, data):
        data = fitted
    y, v = deviations(model, data)
    blank = np.full(model.noutputs, np.nan)
    found = Linearity(
        signals=model.signals,
        tested=False,
        backlash=np.zeros(model.ninputs),
        fit=blank,
        linear_fit=blank,
        positions=np.zeros((0, len(model.signals.names) + 2)),
        swept=np.zeros(0, dtype=int),
    )
    if not v.size or not (model.log.std > 0).all() or spectral_radius(model.A) > _GROWTH ** (1 / len(y)):
        return model._replace(linearity=found)
    channels = (np.hstack([y + model.y0, v + model.u0]) - model.log.mean) / model.log.std
    records = output_records(model, channels, data.experiment_starts)
    # After one move, a response that is not linear cannot be told from a linear one of another shape.
    if len(records) < model.noutputs or sum(check_excitation(data).moves) < 2:
        return model._replace(linearity=found)
    linear, fits, suspected = _searched(records, channels, model.output_names)
    found = found._replace(tested=True)
    if not suspected.any():
        return model._replace(linearity=found)
    if not any(fit.structure.terms for fit in fits):
        return model._replace(linearity=found._replace(fit=np.where(suspected, _fits(linear), np.nan)))
    final = [without_remainder(fit) for fit in fits]
    gained = (100 - _fits(linear)) ** 2 - (100 - _fits(final)) ** 2
    if _owed_to_compression(data, gained)[[bool(fit.structure.terms) for fit in fits]].all():
        return model._replace(linearity=found)
    found = _described(
        found._replace(fit=np.where(suspected, _fits(final), np.nan), linear_fit=_fits(linear)), model, final
    )
    found = _with_local_models(found, model, final, wanted, bounds, len(y))
    return model._replace(linearity=found, _uncertainty=spanning(found.local_models))


def _searched(
    records: list[OutputRecord], channels: Array, names: Sequence[str]
) -> tuple[list[Estimate], list[Estimate], Array]:
    """For each output the linear estimate, the one with the terms it needs, and whether any seemed needed."""
    some, ny = channels[:: len(channels) // _SURVEYED + 1], len(records)
    levels = np.array([*map(_levels, some.T), 1 if _sweeps(channels[:, ny:]) else 3, 2])
    linear, found = [], []
    for record, name in zip(records, names, strict=True):
        report_progress(f"testing the linearity of {name!r}")
        linear.append(linear_estimate(record))
        found.append(search(linear[-1], levels))
    return linear, [fit for fit, _ in found], np.array([suspected for _, suspected in found])


def _owed_to_compression(data: PlantData, gained: Array) -> Array:
    """For each output, whether the fall in its squared error, in percent, is within what a deadband distorts."""
    bands = 100 * np.array([deadband(y) for y in data.y[:_SURVEYED].T]) / data.statistics.std[: data.noutputs]
    return np.asarray((bands > 0) & (np.abs(gained) < (0.75 * bands) ** 2))


def is_own_log(model: Model, data: PlantData) -> bool:
    """Whether the model was fitted to this log, though the fit may have mended or set aside some readings."""
    return data.statistics == model.log or bool(model._log_digest and model._log_digest == data.digest)


def _levels(column: Array) -> int:
    """2 for a signal that is nearly always at one end of its range or the other, and otherwise 3."""
    low, high = np.nanquantile(column, [0.003, 0.997])
    return 3 if np.mean(np.abs(column - (low + high) / 2) < 0.4 * (high - low)) > 0.03 else 2


def _sweeps(drivers: Array) -> bool:
    """Whether a driver keeps moving, and ever faster or slower. Time then stands for frequency, and is not tested."""
    stride = len(drivers) // _SURVEYED + 1
    pairs = np.stack([drivers[:-1:stride], drivers[1::stride]], axis=1)
    thirds = np.array_split(pairs[np.isfinite(pairs).all(axis=(1, 2))], 3)
    pace = np.array(
        [np.median(np.ptp(part, axis=1), axis=0) / (part[:, 0].std(axis=0) + 1e-12) for part in thirds]
    )
    return bool((np.maximum(pace[0], pace[2]) > 2.5 * np.minimum(pace[0], pace[2]))[pace.all(axis=0)].any())


def _fits(fits: list[Estimate]) -> Array:
    return np.array([100 * (1 - free_run_error(fit).std() / fit.structure.record.y.std()) for fit in fits])


def _dependences(fit: Estimate, name: str, nu: int) -> Iterator[Dependence]:
    s, ratios = fit.structure, dict[tuple[str, int, bool], float]()
    for term in (term for term in s.terms if term.kind != "backlash"):
        knots = s.profiles(fit.theta, term.kind, term.driver)[term.variable]
        factors = 1 + np.tanh(knots) if term.kind == "asymmetry" else np.exp(knots)
        if term.kind == "zero":
            factors = np.array([1, 1 + np.abs(knots).max()])
        if term.kind == "steady":
            p = np.linspace(s.record.low, s.record.high, 17) * (np.arange(len(s.record.low)) == term.variable)
            factors = np.diff(held(s, fit.theta, steady_gains(s, fit.theta), p))
            factors *= np.sign(factors.sum())
        if curved := term.kind in ("input", "reversal", "output"):
            factors = np.diff(s.curve(fit.theta, term.variable)[1])  # type: ignore[index]
        static = curved and term.driver < nu
        key = _QUANTITIES.get(term.kind, "gain"), term.variable, static
        ratios[key] = max(
            ratios.get(key, 1.0), factors.max() / factors.min() if factors.min() > 0 else np.inf
        )
    for (quantity, variable, static), ratio in ratios.items():
        yield Dependence(output=name, quantity=quantity, variable=variable, ratio=float(ratio), static=static)


def _invertible(grid: Array, values: Array) -> Array:
    """The curve as rows, made to rise everywhere. Where it was flat or fell, the local models still show that."""
    rises = np.diff(values) * np.sign(values[-1] - values[0] or 1.0)
    values = np.r_[0, np.cumsum(np.maximum(rises, _FLATTEST * rises.max()))]
    return np.column_stack([grid, values - np.interp(0.0, grid, values)])


def _described(found: Linearity, model: Model, fits: list[Estimate]) -> Linearity:
    """With the dependences, the characteristics and the backlash."""
    assert model.log is not None
    mean, std, ny = model.log.mean, model.log.std, model.noutputs
    curves, backlash = [], []
    for v in range(ny + model.ninputs):
        # An input's characteristic is taken from the output that it moves most.
        ranked = (
            [fits[v]]
            if v < ny
            else sorted(fits, key=lambda fit: -fit.structure.response(fit.theta, v - ny).std())
        )
        tables = (table for fit in ranked if (table := fit.structure.curve(fit.theta, v)) is not None)
        curves.append(next((mean[v] + std[v] * _invertible(*table) for table in tables), IDENTITY))
        widths = (abs(fit.structure.value(fit.theta, "backlash", v - ny)) for fit in ranked)
        backlash.append(std[v] * next(filter(None, widths), 0.0))
    dependences = [
        each
        for fit, name in zip(fits, model.output_names, strict=True)
        for each in _dependences(fit, name, model.ninputs)
    ]
    return found._replace(
        dependences=tuple(sorted(dependences, key=lambda each: -each.ratio)),
        output_curves=tuple(curves[:ny]),
        input_curves=tuple(curves[ny:]),
        backlash=np.array(backlash[ny:]),
        approximate=any(
            fit.structure.remainders.any()
            and any(term.kind in (*_QUANTITIES, "steady") for term in fit.structure.terms)
            for fit in fits
        ),
    )


def _as_known(table: Array, model: Model, output: str) -> Array:
    """One output's `local_channels`, with the known dead times and missing links. Other gains are the log's."""
    for fact in (fact for fact in model.known if fact.output == output):
        channels = table[..., model.signals.driver_names.index(fact.input), :]
        if fact.gain == (0, 0):
            channels[..., 0] = 0.0
        if fact.dead_time is not None:
            low, high = np.divide(fact.dead_time, model.dt) + 1
            channels[..., 4] = np.clip(channels[..., 4], low if low > 1 else 0.0, high)
    return table


def _with_local_models(
    found: Linearity, model: Model, fits: list[Estimate], wanted: list[int], limits: Array, rows: int
) -> Linearity:
    assert model.log is not None
    mean, std, ny = model.log.mean, model.log.std, model.noutputs
    # A schedule follows the channel with the largest change that no inverse characteristic undoes.
    ranked = sorted(found.dependences, key=lambda each: (each.variable >= found.time_column, each.static))
    variables = list(dict.fromkeys([*wanted, *(each.variable for each in ranked)]))
    points, swept = Equilibria(
        fits, (limits - mean[ny:, None][: len(limits)]) / std[ny:, None][: len(limits)]
    ).spanning(variables)
    rng, tables = np.random.default_rng(0), []
    for fit, name in zip(fits, model.output_names, strict=True):
        report_progress(f"taking the local models of {name!r}")
        thetas = [fit.theta, *fit.samples(_SAMPLES, rng)]
        table = np.array([local_channels(fit.structure, theta, points) for theta in thetas])
        tables.append(_as_known(table, model, name))
    noise = np.array([noise_model(fit) for fit in fits])
    borrowed = np.array([fit.structure.remainders.any() for fit in fits])
    others = (model, *(model.draw(_SAMPLES // 3) if model.has_uncertainty else ())) if borrowed.any() else ()
    linear = tuple(in_units(other.system, 1 / std[:ny], 1 / std[ny:]) for other in others)
    places = points * np.r_[std, rows * model.dt / 2, 1] + np.r_[mean, rows * model.dt / 2, 0]
    models = [
        Model(
            _system=in_units(
                local_system(table[0], noise, borrowed, next(iter(linear), None)), std[:ny], std[ny:]
            ),
            dt=model.dt,
            y0=place[:ny],
            u0=place[ny:-2],
            signals=model.signals,
            method="local",
            description="a local model",
            log=model.log,
            _uncertainty=LocalUncertainty(
                samples=table[1:],
                noise=noise,
                borrowed=borrowed,
                linear=linear,
                output_scale=std[:ny],
                input_scale=std[ny:],
            ),
        )
        for place, table in zip(places, np.transpose(tables, (2, 1, 0, 3, 4)), strict=True)
    ]
    return found._replace(local_models=tuple(models), positions=places, swept=swept)
