"""A regulator for a model of many states that hardly show holds only those that do."""

import numpy as np
import pytest

import sysid2ctrl as sc
from sysid2ctrl.controllers.plant import ScaledPlant, scaled_plant
from sysid2ctrl.models.system import System
from sysid2ctrl.numerics.linear import frequency_response
from tests.plants import model_of


@pytest.fixture(scope="module")
def model():
    """A sum of twenty lags in each of four channels."""
    rng, outputs, inputs = np.random.default_rng(0), np.arange(80) % 2, np.arange(80) // 40
    poles, gains = rng.uniform(0.5, 0.95, 80), np.where(outputs == inputs, 0.1, 0.03)
    b, c = np.eye(2)[inputs] * (gains * (1 - poles))[:, None], np.eye(2)[:, outputs]
    system = System(A=np.diag(poles), B=b, C=c, D=np.zeros((2, 2)), K=0.01 * c.T, S=0.01 * np.eye(2))
    return model_of(system)


def test_the_truncation_keeps_the_steady_gain_and_the_responses(model):
    plant, angles = scaled_plant(model), np.r_[0, np.geomspace(1e-3, np.pi, 50)]
    whole, short = (
        frequency_response(s.A, np.hstack([s.B, s.K]), s.C, np.zeros((2, 4)), angles)
        for s in (plant.system, plant.reduced().system)
    )
    assert short[0] == pytest.approx(whole[0], rel=1e-9, abs=1e-9)
    assert np.abs(short - whole).max() < 0.02 * np.abs(whole).max()


def test_its_regulator_is_small_and_does_as_well_on_the_whole_model(model, monkeypatch):
    small = sc.design_lq(model)
    assert small.nstates < 20 and "balanced truncation" in small.notes[-1]
    assert sc.design_lq(model, r=1).nstates > 80
    monkeypatch.setattr(ScaledPlant, "reduced", lambda _: None)
    found, exact = sc.validate(small, model), sc.validate(sc.design_lq(model), model)
    assert found.margins.peak_sensitivity < 1.62
    for step, other in zip(found.steps, exact.steps, strict=True):
        assert np.abs(step.offset).max() < 1e-6 * abs(step.size)
        assert step.interaction == pytest.approx(other.interaction, rel=0.1, abs=0.02)


def test_a_truncation_on_which_the_loop_differs_is_not_used(model, monkeypatch):
    monkeypatch.setattr("sysid2ctrl.controllers.plant._HARDLY", 0.1)
    assert scaled_plant(model).reduced() is not None
    assert sc.design_lq(model).nstates > 80
