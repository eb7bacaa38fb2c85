"""The subspace fit beside SIPPY, the whole of `design` beside one VARMAX fit, and simulation beside python-control."""

import contextlib
import io
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import sysid2ctrl as sc
from scripts.benchmarks.armax import varmax
from scripts.benchmarks.regression import require, timed
from scripts.tables.fassois_lee import planted
from tests.plants import impulse_error, log_of, model_of, random_system


def subspace() -> tuple[str, float, float]:
    from sippy_unipi import system_identification

    system = random_system(0, 4)
    data = log_of(system, 2000)
    ours, model = timed(lambda: sc.fit_subspace(sc.PlantData(data.y, data.u), refine=False), 9)
    with contextlib.redirect_stdout(io.StringIO()):
        peer, other = timed(
            lambda: system_identification(data.y.T.copy(), data.u.T.copy(), "N4SID", IC="AIC"), 3
        )
    require(impulse_error(model, system) < 1.25 * impulse_error(other, system), "SIPPY's response is nearer")
    return (
        "fit_subspace with order selection, unrefined, 2 x 2, 2,000 samples; SIPPY's N4SID with AIC",
        ours,
        peer,
    )


def design() -> tuple[str, float, float]:
    y, u = planted(0.6).record(2000, seed=0)
    ours = peer = np.inf
    for _ in range(3):  # in turn, so that both meet the same load
        own, result = timed(lambda: sc.design(sc.PlantData(y, u)), 2)
        other, fitted = timed(lambda: varmax(y, u).fit(disp=False), 1)
        ours, peer = min(ours, own), min(peer, other)
    errors = (y - result.model.predict(sc.PlantData(y, u)))[20:], fitted.resid[18:]
    ours_spread, their_spread = (np.linalg.det(np.cov(e.T)) for e in errors)
    require(ours_spread < 1.02 * their_spread, "VARMAX, which was given the true orders, predicts better")
    return "all of design, 2 x 2, 2,000 samples; one VARMAX.fit", ours, peer


def simulation() -> tuple[str, float, float]:
    import control

    model = model_of(random_system(0, 10))
    plant, u = model.to_statespace(), np.random.default_rng(0).standard_normal((100_000, 2))
    ours, y = timed(lambda: model.simulate(u), 9)
    peer, response = timed(lambda: control.forced_response(plant, np.arange(len(u)), u.T), 3)
    require(np.allclose(y, response.outputs.T, atol=1e-9), "the responses differ")
    return "simulation of 100,000 samples, 10 states; control.forced_response", ours, peer


def run() -> list[tuple[str, float, float]]:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [subspace(), design(), simulation()]
