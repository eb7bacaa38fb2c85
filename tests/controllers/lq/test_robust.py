"""Back-off and order reduction, judged on the true plant."""

import numpy as np
import pytest

import sysid2ctrl as sc
from sysid2ctrl.controllers.loop import Linear
from sysid2ctrl.controllers.lq.synthesis import response_time
from sysid2ctrl.controllers.plant import with_slow_load
from sysid2ctrl.exchange.json_format import dumps, loads
from tests.loops import held, lags, operate, oracle_cost
from tests.plants import impulse, log_of, model_of

COUPLED = lags([[1, 0.5], [0.3, 1]], delay=1)


@pytest.fixture(scope="module")
def model():
    return sc.fit_fpec(log_of(COUPLED, 3000, hold=5))


def test_a_good_model_is_hardly_backed_off(model):
    plain, robust = (sc.design_lq(model, 1, 0.1, robust=flag) for flag in (False, True))
    assert oracle_cost(COUPLED, robust) == pytest.approx(oracle_cost(COUPLED, plain), rel=0.01)
    assert plain.back_off is None and robust.back_off.stability_after == 1


def test_poor_models_give_fewer_unstable_loops_at_a_stated_cost_and_the_rest_do_not_pass():
    system = lags(1, delay=3, noise=1.0)
    costs = []
    for seed in range(6):
        model = sc.fit_fpec(log_of(system, 100, seed=seed, hold=8))
        if model.B.any():
            plain, robust = (
                sc.design_lq(model, 1, 1e-3, integral=False, robust=flag) for flag in (False, True)
            )
            costs.append([oracle_cost(system, plain), oracle_cost(system, robust)])
            paid = oracle_cost(model.system, robust) / oracle_cost(model.system, plain) - 1
            assert robust.back_off.extra_cost == pytest.approx(paid, abs=1e-6)
            assert bool(robust.back_off.changes) == (robust.D != plain.D).any()
            assert robust.r[0, 0] == 1e-3
            if np.isinf(costs[-1][1]):
                assert sc.validate(robust, model, draws=40).verdict != "pass"
    plain, robust = np.transpose(costs)
    assert np.isinf(robust).sum() < np.isinf(plain).sum()
    assert np.median(robust) < np.median(plain)


def test_without_uncertainty_robust_says_that_it_did_nothing():
    plain, robust = (sc.design_lq(model_of(COUPLED), 1, 1, robust=flag) for flag in (False, True))
    assert np.array_equal(plain.A, robust.A) and "no uncertainty" in robust.summary()


def test_reduction_keeps_cost_integral_action_limits_and_the_bumpless_start(model):
    full = sc.design_lq(model, 1, 0.1, limits=(-2, 2))
    short = sc.reduce_controller(full, model)
    assert short.nstates <= full.nstates / 2 and not short.warnings
    assert oracle_cost(model.system, short) <= 1.02 * oracle_cost(model.system, full)
    y, u = operate(COUPLED, short.start([0.3, 0.1]), held((200, [9, 0]), (500, [1, 0.5])), load=0.4)
    assert u[0] == pytest.approx([0.3, 0.1]) and u.max() == pytest.approx(2)
    assert y[280] == pytest.approx([1, 0.5], abs=0.1) and y[-1] == pytest.approx([1, 0.5], abs=1e-5)
    assert loads(dumps(short)) == short


def test_too_low_an_order_is_warned_of_or_refused(model):
    full = sc.design_lq(model, 1, 0.1)
    with pytest.warns(sc.DesignWarning, match="With 2 states"):
        assert sc.reduce_controller(full, model, 2).nstates == 2
    with pytest.raises(sc.DesignError, match="No controller with 1 state"):
        sc.reduce_controller(full, model, 1)
    assert sc.reduce_controller(full, model, full.nstates) is full


def test_a_weak_direction_of_unknown_sign_is_spared():
    system = lags([[1, 1], [1, 1.03]], noise=0.3)
    model = sc.fit_fpec(log_of(system, 400, seed=1, hold=8))
    plain, robust = (sc.design_lq(model, 1, 1e-4, integral=False, robust=flag) for flag in (False, True))
    plants = [draw.system for draw in model.draw(60, seed=9)]
    lost = [sum(np.isinf(oracle_cost(plant, each)) for plant in plants) for each in (plain, robust)]
    assert lost[0] >= 10 and lost[1] <= 6
    assert oracle_cost(system, robust) < oracle_cost(system, plain)
    assert "times as" in robust.back_off.summary() and robust.back_off.stability_after >= 0.9


def test_a_hidden_slow_load_adds_the_stated_share_to_the_errors():
    loaded = with_slow_load(COUPLED, 2, samples=5000)
    np.testing.assert_allclose(impulse(loaded), impulse(COUPLED), atol=1e-12)
    # To first order, the rise of N log det is the number of error variances that the load adds: 3.5 a channel.
    rise = 5000 * (np.linalg.slogdet(loaded.S)[1] - np.linalg.slogdet(COUPLED.S)[1])
    assert rise == pytest.approx(3.5 * 4, rel=0.1)


def test_limits_that_exclude_the_operating_point_fail(model):
    found = sc.validate(sc.design_lq(model, 1, 1, limits=(5, 9)), model, draws=20)
    assert found.verdict == "fail" and "exclude the operating point" in " ".join(found.reasons)


def test_a_model_with_no_state_fails_without_a_crash():
    result = sc.design(log_of(COUPLED, 300), method="fpec", max_order=0)
    assert result.validation.verdict == "fail"


def test_the_back_off_of_an_ill_conditioned_plant_stays_affordable():
    system, paid = lags([[1, 1], [1, 1.3]], delay=1, noise=0.4), []
    for seed in range(5):
        found = sc.design_lq(
            sc.fit_overdamped(log_of(system, 250, seed, hold=8)), 1, 0.02, integral=False, robust=True
        )
        assert found.back_off.stability_after >= 0.9
        paid += [found.back_off.extra_cost] if found.back_off.stability_before < 0.9 else []
    assert paid
    assert max(paid) < 0.2


def test_a_loop_with_a_pole_at_one_has_a_long_response_time_and_no_error():
    def ports(pole):
        return Linear(np.array([[pole]]), np.array([[0.2]]), np.eye(1), np.zeros((1, 1)))

    assert response_time(ports(0.8), 1) == pytest.approx(5, rel=1e-3)
    assert response_time(ports(1.0), 1) > 1000
