"""An earlier model brought up to date by a new log.

With the earlier predictor's F and C held, x[t+1] = F x[t] + G [y[t], u[t]] predicts linearly in G and D, and changing
them moves the plant's poles, zeros and gains. Their prior is normal about the earlier values. It is the earlier model's
own uncertainty, plus a drift in each channel's gain, speed and dead time. Each drift has Student's
distribution, so that a large change in one is followed, and the others keep what the first log said of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...common.errors import DataError, ModelError, ModelWarning, OptionError, Sysid2ctrlError
from ...common.records import Array
from ...common.text import counted, listed
from ...measurements.plant_data import LogStatistics, PlantData
from ...models.model import Model
from ...models.system import System, from_predictor, predictor_form
from ...models.uncertainty import GaussianUncertainty, compact_factor
from ...numerics.linear import frequency_response, inverse_root, spectral_radius, square_root, whitener
from ...numerics.margins import frequency_grid
from ...numerics.recursion import power_sequence, respond
from ..excerpt import excerpt
from ..scaled_log import FEWEST_SAMPLES
from ..subspace.predictor import Predictor, error_covariance, evaluate
from .conditioning import scaled
from .traits import traits_of

# The usual drift, as a share of a gain or a time, and the degrees of freedom of its distribution.
_DRIFT, _FREEDOM = 0.07, 2.0
_DRAWS, _SHAPES, _ROUNDS, _NOISE_LAGS, _MOST_ROWS = 80, 3, 20, 3, 10_000
# In -2 log likelihood, for each parameter of the new log's own model and once more in all.
_PENALTY, _MARGIN = 4.0, 20.0


class UpdatedUncertainty(GaussianUncertainty):
    """Normal G and D, flattened in turn, of a scaled predictor with these F and C."""

    F: Array
    C: Array
    effective_parameters: float

    @property
    def parameter_count(self) -> float:
        return self.effective_parameters

    def realise(self, parameters: Array, covariance: Array) -> System:
        return from_predictor(self.F, *_unpacked(parameters, self.C), covariance)

    def _check(self) -> None:
        n, ny, nu = len(self.F), len(self.output_scale), len(self.input_scale)
        self._require(F=(n, n), C=(ny, n), parameters=(n * (ny + nu) + ny * nu,))


def _unpacked(parameters: Array, c: Array) -> tuple[Array, Array, Array]:
    """(G, C, D)."""
    ny, n = c.shape
    nu = (len(parameters) - n * ny) // (n + ny)
    return parameters[: n * (ny + nu)].reshape(n, ny + nu), c, parameters[n * (ny + nu) :].reshape(ny, nu)


def as_prior(prior: object, data: PlantData) -> Model | None:
    """The model, of a design if need be, which must be one of this log's channels."""
    if (model := getattr(prior, "model", prior)) is None:
        return None
    if not isinstance(model, Model):
        raise OptionError(
            f"prior must be a Model or a Design, not a {type(model).__name__}. sc.load reads a saved one."
        )
    if (model.signals.names, model.noutputs) != (data.signals.names, data.noutputs) or not len(model.u0):
        raise ModelError(
            f"The earlier model has {listed(model.signals.names)}, and the log has {listed(data.signals.names)}. They "
            "need the same outputs and inputs, in the same order."
        )
    for name, ours, theirs in zip(model.signals.names, model.signals.units, data.signals.units, strict=True):
        if ours and theirs and ours != theirs:
            raise ModelError(f"{name!r} is in {ours!r} in the earlier model, and in {theirs!r} in the log.")
    if abs(model.dt / data.dt - 1) > 0.01:
        raise ModelError(
            f"The earlier model's sample time is {model.dt:g} and the log's {data.dt:g}. Resample the log."
        )
    if spectral_radius(predictor_form(model.system)[0]) >= 1:
        raise ModelError("The earlier model has no stable predictor, so it cannot be compared with a log.")
    return model


def updated(prior: Model, data: PlantData, fit: Callable[[PlantData], Model] | None) -> Model:
    """The posterior of `prior` given the log; or `fit(data)`, where that explains the log far better."""
    statistics, ny = data.statistics, prior.noutputs
    if max((rows.stop - rows.start for rows in data.segments), default=0) < FEWEST_SAMPLES:
        raise DataError(f"The log has no {FEWEST_SAMPLES} complete rows on end, too few to update a model.")
    scale = (prior.log or statistics).std
    scale = np.where(scale > 0, scale, 1.0)
    z = (np.hstack([data.y, data.u, data.d]) - statistics.mean) / scale
    segments = excerpt(
        [z[rows] for rows in data.segments if rows.stop - rows.start >= FEWEST_SAMPLES], ny, _MOST_ROWS, 100
    )
    system = scaled(prior.system, scale)
    f, g = predictor_form(system)
    directions = _directions(
        system, [scaled(d.system, scale) for d in prior.draw(_DRAWS)] if prior.has_uncertainty else []
    )
    found = _Regression(system, directions, segments).posterior(system.D.size)
    if fit is not None and (own := _if_far_better(fit, data, found, segments, scale)) is not None:
        return own
    parameters = np.r_[g.ravel(), system.D.ravel()] + directions @ found.mean
    predictor = Predictor(f, *_unpacked(parameters, system.C), found.offset)
    rows, earlier = sum(map(len, segments)), prior.log.complete_samples if prior.log else 0
    # The noise of a few minutes says little of the noise to come, so the earlier log has its part in that.
    covariance = (rows * evaluate(predictor, segments, found.covariance).covariance + earlier * system.S) / (
        rows + earlier
    )
    point = statistics.mean + scale * predictor.operating_point()
    return Model(
        _system=scaled(predictor.system(covariance), 1 / scale),
        dt=data.dt,
        y0=point[:ny],
        u0=point[ny:],
        signals=data.signals,
        method="update",
        description=f"earlier model, updated by {counted(statistics.complete_samples, 'sample')}",
        log=_joined(prior.log, statistics),
        notes=(
            *data.notes,
            f"The earlier model was: {prior.description}. The shape of its noise is kept.",
            *_changes(prior, found),
        ),
        _uncertainty=UpdatedUncertainty(
            parameters=parameters,
            factor=compact_factor(directions @ found.root),
            noise_covariance=covariance,
            samples=rows + earlier,
            output_scale=scale[:ny],
            input_scale=scale[ny:],
            F=f,
            C=system.C,
            effective_parameters=found.spent,
        ),
        _diagnostics=data,
    )


def _changes(model: Model, found: _Posterior) -> list[str]:
    """A sentence for each channel whose gain, speed or dead time has clearly drifted."""
    count, drivers = _SHAPES * model.D.size, model.signals.driver_names
    clear = np.abs(found.mean[:count]) > 2.5 * np.linalg.norm(found.root[:count], axis=1)
    return [
        f"The effect of {drivers[j]!r} on {model.output_names[i]!r} has changed."
        for i, j in np.argwhere(clear.reshape(*model.D.shape, -1).any(axis=2))
    ]


def _drift_shapes(system: System, plant: Array, angles: Array) -> Array:
    """The change in the response `plant` for a relative change of its gain, of its speed and of its dead time."""
    slower = frequency_response(system.A, system.B, system.C, system.D, angles * (1 + 1e-6))
    late = (np.maximum(traits_of(system, 2000).start(1), 0) + 1) * (1 - np.exp(-1j * angles))[:, None, None]
    return np.array([plant, (slower - plant) / 1e-6, plant * late / (1 + late / 3)])


def _directions(system: System, drawn: list[System]) -> Array:
    """Columns of changes in [G, D]: each channel's drifts of unit size, then a factor of the draws' covariance.

    A change ΔG of the plant changes the prediction by H⁻¹ ΔG u. That is matched over log ω, with as little change to
    the noise model H as will do.
    """
    (ny, nu), (f, _) = system.D.shape, predictor_form(system)
    angles = frequency_grid(np.r_[np.linalg.eigvals(system.A), np.linalg.eigvals(f)], 60)[1:]
    angles = angles[angles > np.abs(1 - np.linalg.eigvals(f)).min(initial=1.0) / 100]
    plant, *others = (frequency_response(s.A, s.B, s.C, s.D, angles) for s in (system, *drawn))
    reach = frequency_response(f.T, system.C.T, np.eye(len(f)), np.zeros((len(f), ny)), angles).transpose(
        0, 2, 1
    )
    inverse, shapes = np.eye(ny) - reach @ system.K, _drift_shapes(system, plant, angles)
    drifts = (np.eye(ny * nu).reshape(-1, 1, 1, ny, nu) * shapes).reshape(-1, *plant.shape)
    weight = np.sqrt(np.gradient(np.log(angles)))[:, None, None] * whitener(system.S)
    targets = (
        weight
        @ inverse
        @ np.concatenate([drifts, (np.reshape(others, (-1, *plant.shape)) - plant) / _DRAWS**0.5])
    )
    noise = 0.3 * np.linalg.solve(inverse, np.broadcast_to(square_root(system.S), inverse.shape))
    signals = np.block([[plant, noise], [np.broadcast_to(np.eye(nu, nu + ny), (len(angles), nu, nu + ny))]])
    through = np.einsum("fin,fcs->fisnc", weight @ reach, signals).reshape(len(angles) * ny * (nu + ny), -1)
    direct = np.einsum("fik,fjs,kj->fiskj", weight, signals[:, ny:], system.D != 0).reshape(len(through), -1)
    basis = np.hstack([through, direct])
    wanted = np.pad(targets, ((0, 0), (0, 0), (0, 0), (0, ny))).reshape(len(targets), -1).T
    root = inverse_root((basis.conj().T @ basis).real, 1e-11)
    return np.asarray(root @ (root.T @ (basis.conj().T @ wanted).real))


@dataclass(frozen=True)
class _Posterior:
    """The directions' weights with a factor of their covariance, and the errors' -2 log likelihood."""

    mean: Array
    root: Array
    offset: Array
    covariance: Array
    spent: float
    loss: float


class _Regression:
    """The earlier model's errors on the directions, on an offset, and on each stretch's initial state."""

    def __init__(self, system: System, directions: Array, segments: list[Array]) -> None:
        self._ny = ny = len(system.C)
        f, g = predictor_form(system)
        changes = [_unpacked(column, system.C) for column in directions.T]
        self._stretches = []
        for z in segments:
            predicted = [
                respond(f, dg, c, z)[0] + z[:, ny:] @ dd.T
                for dg, c, dd in (*changes, (g, system.C, system.D))
            ]
            constant = np.broadcast_to(np.eye(ny), (len(z), ny, ny))
            columns = np.dstack([constant, *predicted[:-1], z[:, :ny] - predicted[-1]])
            free = power_sequence(system.C, f, len(z))
            self._stretches.append((columns, free))

    def _whitened(self, lags: Array, white: Array) -> list[Array]:
        """Each stretch's columns after the noise's filter, without what its initial state explains."""
        found = []
        for both in self._stretches:
            columns, free = (
                (white @ sum(c[:, None] * x[_NOISE_LAGS - k : len(x) - k] for k, c in enumerate(lags)))
                for x in both
            )
            flat, free = columns.reshape(-1, columns.shape[2]), free.reshape(len(free) * self._ny, -1)
            span = free @ inverse_root(free.T @ free)
            found.append((flat - span @ (span.T @ flat)).reshape(columns.shape))
        return found

    def posterior(self, channels: int) -> _Posterior:
        """Expectation and maximisation over the size of each drift, and over the size and colour of the new noise.

        The drifts start large, since a change that a small one does not allow for would pass for noise.
        """
        ny, count = self._ny, self._stretches[0][0].shape[2] - self._ny - 1
        plain = np.eye(_NOISE_LAGS + 1, 1) * np.ones(ny)
        raw, lags, drift = self._whitened(plain, np.eye(ny)), plain, np.ones(_SHAPES * channels)
        weights = np.r_[np.zeros(ny + count), 1.0]
        rows, spent, columns = sum(map(len, raw)), 0.0, np.concatenate(raw)
        for turn in range(_ROUNDS):
            if turn in (2, 8):
                lags = _autoregression([each @ weights for each in raw])
                columns = np.concatenate(self._whitened(lags, np.eye(ny)))
            covariance = error_covariance([columns @ weights]) * rows / max(rows - spent / ny - 1, rows / 4)
            sizes = np.sqrt(np.r_[np.full(ny, 1e4), drift, np.ones(count - _SHAPES * channels)])
            flat = (whitener(covariance) @ columns).reshape(rows * ny, -1)
            stacked = np.vstack([flat * np.r_[sizes, 1.0], np.eye(len(sizes), len(sizes) + 1)])
            r = np.asarray(np.linalg.qr(stacked, mode="r"))
            unit = linalg.solve_triangular(r[:-1, :-1], np.eye(len(sizes)))
            root, spent = sizes[:, None] * unit, len(sizes) - float((unit**2).sum())
            weights = np.r_[-root @ r[:-1, -1], 1.0]
            squares = (weights[:-1] ** 2 + (root**2).sum(axis=1))[ny : ny + _SHAPES * channels]
            drift = (_FREEDOM * _DRIFT**2 + squares) / (_FREEDOM + 1)
        loss = float(np.linalg.slogdet(error_covariance([columns @ weights]))[1])
        return _Posterior(-weights[ny:-1], root[ny:], -weights[:ny], covariance, spent, loss)


def _autoregression(errors: list[Array]) -> Array:
    """For each output, the polynomial that whitens its errors, as (lags, outputs); 1 where they are white already."""
    windows = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(e, _NOISE_LAGS + 1, axis=0) for e in errors]
    )
    found = np.eye(_NOISE_LAGS + 1, 1) * np.ones(windows.shape[1])
    for i, own in enumerate(windows[:, :, ::-1].transpose(1, 0, 2)):
        polynomial = np.r_[1.0, -np.linalg.lstsq(own[:, 1:], own[:, 0])[0]]
        if np.var(own @ polynomial) < np.var(own[:, 0]) * np.exp(-_PENALTY * _NOISE_LAGS / len(own)):
            found[:, i] = polynomial
    return found


def _if_far_better(
    fit: Callable[[PlantData], Model], data: PlantData, found: _Posterior, segments: list[Array], scale: Array
) -> Model | None:
    """The log's own model with a warning, if the plant has changed by more than an update can follow."""
    try:
        own = fit(data)
    except Sysid2ctrlError:
        return None  # a retest may move one input alone, or be too short for a model of its own
    system = scaled(own.system, scale)
    at = (np.r_[own.y0, own.u0] - data.statistics.mean) / scale
    predictor = Predictor(*predictor_form(system), system.C, system.D, np.zeros(own.noutputs))
    errors = evaluate(predictor, [z - at for z in segments], system.S)
    spent = own._uncertainty.parameter_count if own._uncertainty else 0.0
    if errors.samples * found.loss - errors.loss < _PENALTY * max(spent - found.spent, spent / 2) + _MARGIN:
        return None
    warning = ModelWarning(
        "The plant or its noise differs from the earlier model by more than an update can follow. The earlier model "
        "was set aside, and this one rests on the new log alone."
    )
    return own._replace(warnings=(*own.warnings, warning))


def _joined(earlier: LogStatistics | None, new: LogStatistics) -> LogStatistics:
    """The size of both logs together, with the new one's means and the larger of their spreads."""
    if earlier is None:
        return new
    counts = {
        name: getattr(earlier, name) + getattr(new, name)
        for name in ("samples", "complete_samples", "experiments")
    }
    return new._replace(
        **counts,
        std=np.maximum(earlier.std, new.std),
        low=np.minimum(earlier.low, new.low),
        high=np.maximum(earlier.high, new.high),
    )
