import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from sysid2ctrl.numerics import recursion
from sysid2ctrl.numerics.delay import input_register
from sysid2ctrl.numerics.linear import (
    are_stable,
    frequency_response,
    impulse_responses,
    is_stable,
    markov_parameters,
    stationary_covariance,
)
from tests.plants import impulse, random_system


@given(st.integers(0, 99), st.integers(0, 70), st.integers(1, 5))
def test_propagate_equals_the_loop(seed, count, n):
    rng, a = np.random.default_rng(seed), random_system(seed, n, radius=1.01).A
    drive, x = rng.standard_normal((count, n)), [rng.standard_normal(n)]
    for w in drive:
        x.append(a @ x[-1] + w)
    np.testing.assert_allclose(recursion.propagate(a, drive, x[0]), x, atol=1e-9)


def test_propagate_stays_accurate_for_clustered_poles():
    polynomial = np.poly([0.99] * 5)
    drive = np.zeros((3000, 5))
    drive[:, 0] = np.random.default_rng(0).standard_normal(3000)
    expected = signal.lfilter([1], polynomial, drive[:, 0])
    found = recursion.propagate(linalg.companion(polynomial), drive)[1:, 0]
    assert abs(found - expected).max() < 1e-4 * abs(expected).max()


@pytest.mark.parametrize("entries", [1, 200, 1 << 20])
def test_inverse_filter_solves_its_equation_across_blocks(monkeypatch, entries):
    monkeypatch.setattr(recursion, "_BLOCK_ENTRIES", entries)
    rng = np.random.default_rng(1)
    c = np.concatenate([np.eye(2)[None], 0.2 * rng.standard_normal((3, 2, 2))])
    x = rng.standard_normal((103, 2, 4))
    w = recursion.inverse_filter(c, x)
    padded = np.concatenate([np.zeros((3, 2, 4)), w])
    np.testing.assert_allclose(sum(c[k] @ padded[3 - k : 106 - k] for k in range(4)), x, atol=1e-12)


@given(st.integers(0, 99))
def test_responses_and_covariance_match_their_definitions(seed):
    s = random_system(seed, 4, 2, 3, direct=True)
    np.testing.assert_allclose(markov_parameters(s.A, s.B, s.C, s.D, 21), impulse(s, 21), atol=1e-10)
    angles = np.array([0, 0.3, np.pi])
    direct = [s.C @ np.linalg.solve(np.exp(1j * w) * np.eye(4) - s.A, s.B) + s.D for w in angles]
    np.testing.assert_allclose(frequency_response(s.A, s.B, s.C, s.D, angles), direct, atol=1e-9)
    q = s.B @ s.B.T
    np.testing.assert_allclose(
        stationary_covariance(s.A, q), linalg.solve_discrete_lyapunov(s.A, q), atol=1e-8
    )
    assert stationary_covariance(s.A / 0.849, q) is None


@given(st.integers(1, 4), st.integers(0, 3), st.sampled_from([(1,), (2,), (40,), (3, 40), (2, 3, 5)]))
def test_the_scalar_filter_is_lfilter(terms, poles, shape):
    rng = np.random.default_rng(terms + poles)
    numerator, denominator = rng.standard_normal(terms), np.atleast_1d(np.poly(rng.uniform(-1, 1, poles)))
    x = np.asfortranarray(rng.standard_normal(shape))
    found = recursion.scalar_filter(numerator, denominator, x)
    np.testing.assert_allclose(found, signal.lfilter(numerator, denominator, x), atol=1e-10)


@given(st.integers(0, 99), st.integers(0, 40), st.sampled_from([0.5, 0.9999, 1.0001, 3.0]))
def test_stability_by_squaring_is_that_of_the_eigenvalues(seed, n, radius):
    a = np.random.default_rng(seed).standard_normal((3, n, n))
    a *= radius / np.abs(np.linalg.eigvals(a)).max(axis=1, initial=1e-9)[:, None, None]
    assert (are_stable(a) == (radius < 1 or n == 0)).all() and is_stable(a[0]) == (radius < 1 or n == 0)
    assert are_stable(a, 1.01 * radius).all()


@pytest.mark.parametrize("count", [1, 2, 3, 6, 17, 18, 100])
def test_impulse_responses_of_a_stack_are_each_one_s_markov_parameters(count):
    systems = [random_system(seed, 5, ny=3, nu=2) for seed in range(3)]
    found = impulse_responses(*(np.array([getattr(s, name) for s in systems]) for name in "ABCD"), count)
    np.testing.assert_allclose(found, [impulse(s, count) for s in systems], atol=1e-12)


@given(
    st.integers(0, 99),
    st.integers(0, 900),
    st.integers(0, 40),
    st.integers(0, 3),
    st.sampled_from([0.7, 1.0]),
)
def test_the_lifted_response_equals_the_loop(seed, count, n, inputs, radius):
    rng = np.random.default_rng(seed)
    a = radius * np.linalg.qr(rng.standard_normal((n, n)))[0]
    b, c, drive, x = (rng.standard_normal(shape) for shape in ((n, inputs), (2, n), (count, inputs), n))
    output, last = recursion.respond(a, b, c, drive, x)
    for t in range(count):
        assert output[t] == pytest.approx(c @ x, abs=1e-8)
        x = a @ x + b @ drive[t]
    assert last == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize(("poles", "error"), [([0.93, 0.9, 0.87], 1e-10), ([0.99] * 5, 1e-5)])
def test_the_lifted_response_stays_accurate_where_powers_grow(poles, error):
    u, a = np.random.default_rng(0).standard_normal((6000, 1)), linalg.companion(np.poly(poles))
    expected = signal.lfilter([0, 1], np.poly(poles), u, axis=0)
    found, _ = recursion.respond(a, np.eye(len(a), 1), np.eye(1, len(a)), u)
    assert abs(found - expected).max() < error * abs(expected).max()


@given(st.integers(0, 99), st.sampled_from([0, 1, 30, 45, 400]))
def test_inputs_pass_round_their_shift_registers_as_through_them(seed, count):
    rng, n = np.random.default_rng(seed), 3 + 45 + 50
    a, b, c = np.eye(n, k=-1), np.zeros((n, 2)), np.zeros((2, n))
    a[:4], a[:3, :3] = 0.0, random_system(seed, 3).A
    a[:3, [47, -1]], b[:4], c[:, [0, 1, 47, -1]] = (rng.standard_normal(s) for s in ((3, 2), (4, 2), (2, 4)))
    order = rng.permutation(n)
    a, b, c = a[np.ix_(order, order)], b[order], c[:, order]
    assert input_register(a, b, c) is not None
    drive, x, rows = rng.standard_normal((count, 2)), rng.standard_normal(n), c
    found, last = recursion.respond(a, b, c, drive, x)
    terms = recursion.power_sequence(c, a, count)
    for t in range(count):
        np.testing.assert_allclose(np.c_[found[t], terms[t]], np.c_[c @ x, rows], atol=1e-9)
        x, rows = a @ x + b @ drive[t], rows @ a
    assert last == pytest.approx(x, abs=1e-9) and len(terms) == count
