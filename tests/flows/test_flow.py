"""The continuous-time systems against the paper's sections 2 and 3."""

import functools
import pickle

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid, solve_ivp

import problems
from largestep import flow, inertial_flow
from largestep.objectives import Logistic

DATA = problems.random_logistic(40, 3, correlation=0.5)
F = problems.logistic(*DATA, 1e-2)
X_STAR, X0, THETA = F.minimiser(), np.array([6.0, -5.0, 4.0]), 0.5
TIMES = np.linspace(0, 3, 1201)
cases = pytest.mark.parametrize(("p", "c"), [(p, c) for p in (1, 2, 3, 4) for c in (0, 1)])


@functools.cache
def path(p, c):
    v0 = X0 + c * np.array([0.5, 1, -1])
    trajectory = flow(F.fun, X0, 3, jac=F.jac, order=p, theta=THETA, c=c, v0=v0, t_eval=TIMES)
    assert trajectory.success and np.array_equal(trajectory.t, TIMES)
    return trajectory, np.array([F.jac(x) for x in trajectory.x])


def rate(values):
    return np.gradient(values, TIMES, axis=0, edge_order=2)


@cases
def test_algebraic_equation_and_a(p, c):
    trajectory, gradients = path(p, c)
    assert_allclose(trajectory.lam**p * norm(gradients, axis=1) ** (p - 1), THETA, rtol=1e-12)
    s = c + cumulative_trapezoid(np.sqrt(trajectory.lam), TIMES, initial=0)
    assert_allclose(trajectory.a, s**2 / 4, rtol=1e-5)


@cases
def test_lyapunov_function_falls_at_the_lemmas_rate(p, c):
    trajectory, gradients = path(p, c)
    gaps = np.array([F.fun(x) for x in trajectory.x]) - F.fun(X_STAR)
    energy = trajectory.a * gaps + norm(trajectory.v - X_STAR, axis=1) ** 2 / 2
    assert_allclose(trajectory.lyapunov(X_STAR), energy)
    least = trajectory.a * THETA ** (1 / p) * norm(gradients, axis=1) ** ((p + 1) / p)
    assert np.all(np.diff(energy) <= -np.diff(cumulative_trapezoid(least, TIMES, initial=0)))


@cases
def test_a_is_above_its_lower_bound(p, c):
    trajectory, power = path(p, c)[0], 3 * p + 1
    base = THETA ** (2 / power) / ((p + 1) * trajectory.lyapunov(X_STAR)[0] ** ((p - 1) / power))
    assert np.all(trajectory.a >= (c / 2 + (base * TIMES) ** (power / 4)) ** 2 * (1 - 1e-9))


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_gamma_form_agrees(p):
    def gamma_form(t, y):
        x, v, gamma = y[:3], y[3:6], y[6]
        g = F.jac(x)
        lam = (THETA / norm(g) ** (p - 1)) ** (1 / p)
        alpha = np.sqrt(lam * gamma)
        return [*(-alpha * (x - v) - lam * g), *(-alpha / gamma * g), -alpha * gamma]

    trajectory = path(p, 1)[0]
    start = [*X0, *trajectory.v[0], 4]
    y = solve_ivp(gamma_form, (0, 3), start, "DOP853", TIMES, rtol=1e-11, atol=1e-13).y.T
    assert_allclose(np.column_stack([trajectory.x, trajectory.v, trajectory.gamma]), y, atol=1e-6)


@cases
def test_second_order_equation(p, c):
    trajectory, gradients = path(p, c)
    a, xdot = trajectory.a[:, None], trajectory.xdot
    assert_allclose(rate(trajectory.x), xdot, atol=1e-3)
    adot = np.sqrt(trajectory.lam[:, None] * a)
    a, adot, addot, xddot = (values[100:-2] for values in (a, adot, rate(adot), rate(xdot)))
    damping = np.array([F.hess(x) @ u for x, u in zip(trajectory.x, xdot, strict=True)])[100:-2]
    terms = [
        xddot,
        (2 * adot / a - addot / adot) * xdot[100:-2],
        adot**2 / a * damping,
        adot * (adot + addot) / a * gradients[100:-2],
    ]
    assert np.all(norm(sum(terms), axis=1) <= 1e-3 * sum(norm(term, axis=1) for term in terms))


@pytest.mark.parametrize("second", [(), ("hess",), ("hessp",)])
def test_order_one_is_the_high_resolution_equation(second):
    start = 1e-6
    velocity = -THETA * F.jac(X0) / 3
    other = inertial_flow(
        F.fun, X0 + start * velocity, (start, 3), xdot0=velocity, t_eval=TIMES[1:],
        alpha=lambda t: 3 / t, beta=THETA, b=lambda t: THETA + THETA / t,
        **F.callables("jac", *second),
    )  # fmt: skip
    assert other.success
    assert_allclose(other.x, path(1, 0)[0].x[1:], atol=1e-7)


def test_inertial_flow_has_the_damped_oscillators_closed_form():
    result = inertial_flow(
        lambda x: x @ x, [1.0], (0, 5), jac=lambda x: 2 * x, alpha=1, beta=0.5, b=2.5
    )
    t = result.t
    assert_allclose(result.x[:, 0], np.exp(-t) * (np.cos(2 * t) + np.sin(2 * t) / 2), atol=1e-8)


def test_xdot0_sets_the_velocity():
    times = [0, 1e-5]
    trajectory = flow(F.fun, X0, 1, jac=F.jac, order=3, c=0.7, xdot0=[1, 2, 3], t_eval=times)
    assert_allclose(np.diff(trajectory.x, axis=0)[0] / 1e-5, [1, 2, 3], rtol=1e-3)


def test_native_objectives_and_differences():
    expected = path(2, 0)[0].x[-1]
    assert_allclose(flow(Logistic(*DATA, l2=1e-2), X0, 3, c=0).x[-1], expected, atol=1e-7)
    assert_allclose(flow(F.fun, X0, 3, c=0).x[-1], expected, atol=1e-4)


@pytest.mark.parametrize("p", [2, 3, 4])
@pytest.mark.parametrize("scales", [[1.0, 10.0], [1.0, 1.0], [2.0]])
@pytest.mark.parametrize("centre", [0, 3])
def test_stops_when_the_gradient_vanishes(p, scales, centre):
    fun, jac = (lambda x: scales @ (x - centre) ** 2 / 2), (lambda x: scales * (x - centre))
    trajectory = flow(fun, np.ones(len(scales)), 100, jac=jac, order=p)
    assert trajectory.success and "gradient vanished" in trajectory.message
    assert trajectory.t[-1] < 100 and np.isfinite(trajectory.a).all()
    assert_allclose(trajectory.x[-1], centre, atol=1e-7)


def test_start_at_the_minimiser():
    trajectory = flow(lambda x: x @ x, [0.0], 1, jac=lambda x: 2 * x)
    assert trajectory.t.tolist() == [0] and "vanishes" in trajectory.message


def test_a_failure_returns_the_part_that_was_integrated():
    trajectory = flow(F.fun, X0, 50, jac=F.jac, maxfev=100)
    assert not trajectory.success and "maxfev" in trajectory.message and 0 < trajectory.t[-1] < 50


def test_a_trajectory_pickles_without_its_function():
    trajectory = flow(lambda x: x @ x, [1.0], 1, jac=lambda x: 2 * x)
    stored = pickle.loads(pickle.dumps(trajectory))
    assert_allclose(stored.lyapunov([0], f_star=0), trajectory.lyapunov([0]))
    with pytest.raises(ValueError, match="f_star"):
        stored.lyapunov([0])


@pytest.mark.parametrize(
    "options",
    [
        {"theta": 1.5},
        {"order": 0},
        {"c": -1},
        {"t_end": 0},
        {"t_eval": [0, 2]},
        {"t_eval": [0.5, 0.2]},
        {"v0": X0, "xdot0": X0},
        {"v0": X0 + 1, "c": 0},
        {"xdot0": X0, "c": 0},
        {"jac": lambda x: np.nan * x},
    ],
)
def test_wrong_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        flow(**{"fun": F.fun, "x0": X0, "t_end": 1, "jac": F.jac} | options)


def test_a_singular_coefficient_is_named():
    with pytest.raises(ValueError, match="alpha is not finite at t = 0"):
        inertial_flow(F.fun, X0, (0, 1), jac=F.jac, alpha=lambda t: 3 / t, beta=0, b=1)
