"""A loop's sensitivity and cost, alone and on many plants at once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sysid2ctrl as sc
from sysid2ctrl.controllers.loop import Linear, Loop, Sensitivities, Weights, sensitivity_size
from sysid2ctrl.controllers.lq.loads import _Judge
from sysid2ctrl.controllers.lq.synthesis import least_cost
from sysid2ctrl.controllers.plant import scaled_plant
from sysid2ctrl.controllers.plausible import PlantSet
from tests.loops import optimal_cost, oracle_cost
from tests.plants import log_of, model_of, random_system


@settings(max_examples=30, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 3))
def test_it_is_the_largest_singular_value_at_the_outputs_or_the_worst_input_loop(seed, ny, nu):
    s = np.random.default_rng(seed).normal(size=(20, ny + nu, ny + nu, 2)) @ [1, 1j]
    expected = [max(np.linalg.svd(each[:ny, :ny])[1][0], *abs(np.diag(each)[ny:])) for each in s]
    assert sensitivity_size(s, ny) == pytest.approx(expected, rel=1e-12)


def law_of(controller):
    return Linear(controller.A, controller.B, controller.C, controller.D)


@pytest.mark.parametrize(("ny", "nu"), [(1, 1), (2, 2), (2, 3), (3, 1)])
def test_sensitivities_from_two_responses_are_those_of_the_joined_loop(ny, nu):
    s, angles = random_system(1, 4, ny=ny, nu=nu), np.linspace(0.1, 3, 7)
    law = law_of(sc.design_lq(model_of(s), q=1, r=1, integral=False))
    found = Sensitivities.of(Linear(s.A, s.B, s.C, s.D).response(angles), law.response(angles)[:, :, :ny])
    whole = Loop(s, law).from_loads().response(angles)
    for block, expected in zip(
        found, (whole[:, :ny, :ny], whole[:, ny:, :ny], whole[:, ny:, ny:]), strict=True
    ):
        assert block == pytest.approx(expected, abs=1e-10)
    assert found.size == pytest.approx(sensitivity_size(whole, ny))


def test_plants_of_many_sizes_keep_their_order_and_their_own_results():
    controller = sc.design_lq(model_of(random_system(0, 4)), q=1, r=30, integral=False)
    systems = [random_system(k, 2 + 7 * k % 23, radius=0.6 + 0.02 * k) for k in range(25)]
    plants, law, weights = (
        PlantSet(systems),
        law_of(controller),
        Weights(np.eye(2), 30 * np.eye(2), np.zeros((2, 2))),
    )
    expected = np.array([oracle_cost(s, controller) for s in systems])
    assert 3 < np.isinf(expected).sum() < 22
    assert plants.costs(law, weights) == pytest.approx(expected, rel=1e-8)
    assert (plants.stable(law) == np.isfinite(expected)).all()
    at = [s.C @ np.linalg.solve(np.exp(0.3j) * np.eye(len(s.A)) - s.A, s.B) + s.D for s in systems]
    assert plants.responses(np.array([0.3]))[:, 0] == pytest.approx(np.array(at))


@pytest.mark.parametrize("move", [0, 2])
def test_the_least_cost_is_that_of_the_optimal_loop(move):
    s, q, r = random_system(3, 5), np.diag([1.0, 3.0]), np.diag([0.5, 0.1])
    weights = Weights(q, r, move * np.eye(2))
    law = law_of(sc.design_lq(model_of(s), q=q, r=r, move_weight=move, integral=False))
    assert least_cost(s, weights) == pytest.approx(
        Loop(s, law).cost(weights) if move else optimal_cost(s, q, r)
    )


@pytest.mark.parametrize("samples", [60, 600])
def test_the_bound_that_spares_frequencies_hides_no_peak(samples):
    plant = scaled_plant(model := sc.fit_fpec(log_of(random_system(2, 3), samples), max_order=3))
    judge = _Judge(plant, Weights(np.eye(2), np.eye(2), np.zeros((2, 2))), plant.draw(20, (0,)), 5.0)
    k = law_of(sc.design_lq(model, q=1, r=0.1, integral=False)).response(judge.angles)[:, :, :2]
    k, nominal = (k := k * plant.sy / plant.su[:, None]), Sensitivities.of(judge._plants[0], k)
    peaks = [Sensitivities.of(g, k).size.max() for g in judge._plants]
    expected = np.quantile(peaks, 0.9, method="higher")
    assert expected > peaks[0]
    assert judge._on_plausible_plants(k, nominal, nominal.size, (expected + peaks[0]) / 2) == pytest.approx(
        expected
    )
