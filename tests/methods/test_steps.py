"""The steps of `auto` earn their length, and the run ends with a call at its answer."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from largestep import solve
from separable import solve_with

supplied = pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])


@supplied
@orders
@pytest.mark.parametrize("x0", [[1e-3], [-0.3], [1.5], [0.2, -0.1, 1.4]])
def test_the_nearest_basin_is_kept(count, order, x0):
    result = solve_with(count, np.cos, lambda x: -np.sin(x), lambda x: -np.cos(x), x0, order=order)
    assert_allclose(np.abs(result.x), np.pi, rtol=1e-8)


@orders
@pytest.mark.parametrize("x0", [[0.7, 0.1], [1.6, 0.8], [0.9, 1.0]])
def test_trial_points_stay_near_the_path(order, x0):
    t, seen = np.linspace(0, 6, 25), []
    curve = lambda p: np.exp(-p[1] * t) * np.sin(p[0] * t)

    def fun(p):
        seen.append(norm(p))
        return np.sum((curve(p) - curve([1.2, 0.4])) ** 2)

    assert_allclose(solve(fun, x0, order=order).x, [1.2, 0.4], rtol=1e-7)
    assert max(seen) < 8


@supplied
@pytest.mark.parametrize("start", [0.0, 30.0])
def test_the_first_trial_is_near_and_later_ones_grow(count, start):
    seen = []
    fun = lambda x: (seen.append(abs(x[0] - start)), (x - 1e8) ** 2)[1]
    result = solve_with(count, fun, lambda x: 2 * (x - 1e8), lambda x: 2 + 0 * x, [start])
    size = max(start, 1)
    assert next(step for step in seen if step > 0.3 * size) <= 1.01 * size
    assert result.x == pytest.approx(1e8) and result.nfev < (40 if count else 300)


@pytest.mark.parametrize("atoms", [4, 6])
def test_atoms_end_in_one_cluster(atoms):
    """With the Morse potential, whose pull fades, so that a lost atom never comes back."""
    pairs = (
        np.eye(atoms)[np.triu_indices(atoms, 1)[0]] - np.eye(atoms)[np.triu_indices(atoms, 1)[1]]
    )

    def both(x):
        gaps = pairs @ x.reshape(atoms, 3)
        r = norm(gaps, axis=1)
        e = np.exp(5 * (1 - r))
        return np.sum(e * (e - 2)), (pairs.T @ ((10 * e * (1 - e) / r)[:, None] * gaps)).ravel()

    for seed in range(8):
        result = solve(both, np.random.default_rng(seed).uniform(0, 1.5, 3 * atoms), jac=True)
        assert result.success and result.fun < -0.99 * (
            3 * atoms - 6
        )  # Every bond of a rigid body.


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
@pytest.mark.parametrize("names", [(), ("jac",), ("jac", "hess"), ("hess",)])
@pytest.mark.parametrize("options", [{}, {"tol": 1e-5}, {"maxiter": 2}, {"order": 3}])
def test_the_last_call_is_of_fun_at_the_answer(method, names, options):
    calls, functions = [], {"fun": rosen, "jac": rosen_der, "hess": rosen_hess}
    spy = lambda name: lambda x: (calls.append((name, x.copy())), functions[name](x))[1]
    given = {name: spy(name) for name in ("fun", *names)}
    result = solve(x0=[0.5, 0.1], method=method, **given, **options)
    assert np.array_equal(calls[-1][1], result.x)
    assert np.array_equal([x for name, x in calls if name == "fun"][-1], result.x)
    assert result.fun < rosen([0.5, 0.1])
