import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sysid2ctrl.numerics.delay import delay_system, shift_registers, squared
from sysid2ctrl.numerics.responses import frequency_response


def response(samples, states, angles):
    a, b, c = delay_system(samples, states)
    return np.array([c @ np.linalg.solve(np.exp(1j * w) * np.eye(len(a)) - a, b) for w in angles])


@given(st.integers(1, 30))
def test_with_a_state_for_each_sample_it_is_exact(samples):
    angles = np.linspace(0, np.pi, 7)
    np.testing.assert_allclose(response(samples, samples, angles), np.exp(-1j * samples * angles), atol=1e-12)


@given(st.integers(8, 40), st.floats(8, 500))
def test_with_fewer_it_is_right_in_its_band_and_stable(states, ratio):
    samples = int(states * ratio)
    angles = np.linspace(0, states / samples, 9)
    error = abs(response(samples, states, angles) - np.exp(-1j * samples * angles))
    assert error[0] < 1e-9
    assert error.max() < 0.06
    np.testing.assert_allclose(abs(response(samples, states, np.linspace(0, np.pi, 9))), 1)
    assert abs(np.linalg.eigvals(delay_system(samples, states)[0])).max() < 1


@pytest.mark.parametrize("stacked", [False, True])
def test_shift_registers_inside_a_loop_give_the_response_and_square_of_dense_algebra(stacked):
    rng, n = np.random.default_rng(0), 230
    a, b, c = np.eye(n, k=-1), np.zeros((n, 2)), np.zeros((3, n))
    ends = np.array([0, 1, 2, 100, 229])
    a[np.ix_(ends, ends)] += 0.2 * rng.standard_normal((5, 5))
    b[ends], c[:, ends], d = rng.standard_normal((5, 2)), rng.standard_normal((3, 5)), np.ones((3, 2))
    assert [len(states) for states in shift_registers(a, b, c)] == [97, 128]
    angles, given = (
        np.array([0, 0.01, 1.3, np.pi]),
        [each[None] if stacked else each for each in (a, b, c, d)],
    )
    expected = np.array([c @ np.linalg.solve(z * np.eye(n) - a, b) + d for z in np.exp(1j * angles)])
    assert frequency_response(*given, angles) == pytest.approx(expected[None] if stacked else expected)
    assert squared(given[0]) == pytest.approx(given[0] @ given[0])
