"""Constraints with each kind of objective and each source of derivatives, and `hess_inv`."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

import largestep
from largestep import RecordingWarning, solve
from largestep.objectives import Logistic
from planted import INF, Planted, check_conditions

TARGET = np.array([2.0, 1.0, -2.0])
fun = lambda x: ((x - x.new_tensor(TARGET) if hasattr(x, "new_tensor") else x - TARGET) ** 2).sum()


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


@pytest.mark.parametrize("l1", [False, True])
def test_recorded_functions(l1):
    for seed in range(15):
        problem = Planted(seed, 3 + 3 * seed, 1 + seed % 5, seed % 2 == 1, l1)
        given = problem.keywords(0, watched=False)
        rows = given["constraints"][1].fun = Counted(problem.rows)
        result = solve(**given, autodiff="numpy")
        problem.check(result, 1e-7)
        assert result.derivatives == "numpy" and rows.calls < 10


def test_a_recorded_constraint_keeps_its_sparsity():
    size = 20_000
    rows = {
        "type": "eq",
        "fun": lambda x: np.append(x[2:] - x[1:-1] - 1e-4 * np.cos(x[1:-1]), x.mean()),
    }
    result = solve(
        lambda x: np.sum((x - 1) ** 2), np.zeros(size), constraints=rows, autodiff="numpy"
    )
    assert result.success and np.abs(rows["fun"](result.x)).max() < 1e-12


def test_a_recorded_constraint_may_branch():
    rows = {"type": "ineq", "fun": lambda x: 1 - x @ x if x[0] > 0 else 1 - x[1:] @ x[1:]}
    result = solve(fun, [-1.0, 0, 0], constraints=rows, autodiff="numpy")
    assert_allclose(result.x, TARGET / 3, atol=1e-9)


def test_each_function_falls_back_on_its_own():
    hidden = lambda x: 1 - np.frombuffer(np.asarray(x, float).tobytes()) @ x
    plain = Counted(lambda x: x[0] ** 3 + 5)
    rows = [{"type": "ineq", "fun": plain}, {"type": "ineq", "fun": hidden}]
    with pytest.warns(RecordingWarning, match=r"constraints\[1\] cannot be recorded") as seen:
        result = solve(fun, np.full(3, 0.1), constraints=rows, autodiff="numpy")
    assert len(seen) == 1 and seen[0].filename == __file__
    assert result.derivatives == "numpy" and plain.calls < 10
    assert_allclose(result.x, TARGET / 3, atol=1e-8)


def test_an_objective_that_was_recorded_before():
    objective = largestep.record(fun, np.zeros(3))
    result = solve(objective, constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    assert_allclose(result.x, TARGET / 3, atol=1e-8)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_constraints_in_a_library_for_derivatives(library):
    xp = pytest.importorskip("jax.numpy" if library == "jax" else library)
    rows = [
        NonlinearConstraint(lambda x: [xp.sum(x**2), xp.exp(x[:2])], -INF, [1, 9, 9]),
        {"type": "ineq", "fun": lambda x: 9 - np.asarray(x.tolist()).sum()},
    ]
    with pytest.warns(OptimizeWarning, match=r"no Jacobian of constraints\[1\]") as seen:
        result = solve(fun, np.full(3, 0.1), constraints=rows, autodiff=library)
    assert len(seen) == 1 and seen[0].filename == __file__ and result.derivatives == library
    assert_allclose(result.x, TARGET / 3, atol=1e-8)
    assert_allclose(result.v[0], [2, 0, 0], atol=1e-7)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("l1", [0, 0.02])
@pytest.mark.parametrize("autodiff", [None, "numpy"])
def test_a_native_objective(small_logistic, autodiff, l1, sparse):
    X, y = small_logistic[:2]
    objective = Logistic(sp.csr_matrix(X) if sparse else X, y, l2=1e-3)
    order = np.diff(np.eye(6), axis=0)
    rows = [LinearConstraint(order, 0), {"type": "ineq", "fun": lambda w: 0.05 - w @ w}]
    result = solve(objective, constraints=rows, l1=l1, autodiff=autodiff)
    w = result.x
    states = [(order @ w, order, 0, INF), (0.05 - w @ w, -2 * w[None], 0, INF)]
    check_conditions(result, objective.gradient(w), states, 1e-7, l1)
    assert result.v[0].any() and result.derivatives == "native"


@pytest.mark.parametrize("form", ["hessp", "order 1", "order 3", "pair", "cs"])
def test_the_other_forms_of_the_objectives_derivatives(form):
    problem = Planted(5)
    more = {
        "hessp": {"hessp": lambda x, h: problem.hess(x) @ h},
        "order 1": {"hess": lambda x: 1 / 0, "order": 1},
        "order 3": {"order": 3},
        "pair": {"fun": lambda x: (problem.fun(x), problem.jac(x)), "jac": True},
        "cs": {"fun": lambda x: problem.slope @ x + np.sum((x - problem.x_star) ** 2), "jac": "cs"},
    }[form]
    problem.check(solve(**problem.keywords(1) | more), 1e-7)


def test_differences_skip_what_does_not_change():
    """A linear function, and the variables that a function lacks, cost one call a Jacobian."""
    dim, rng = 30, np.random.default_rng(0)
    B = rng.standard_normal((dim, dim))
    linear, narrow = Counted(lambda x: x.sum() - 1), Counted(lambda x: 0.01 - x[0] ** 2 - x[1] ** 4)
    rows = [{"type": "eq", "fun": linear}, {"type": "ineq", "fun": narrow}]
    result = solve(lambda x: np.sum(np.cosh(B @ x - 1)), np.zeros(dim), constraints=rows)
    assert result.success and max(linear.calls, narrow.calls) < result.nfev / 3


def test_a_product_is_not_taken_for_linear_while_one_factor_is_zero():
    rows = {"type": "ineq", "fun": lambda x: x[0] * x[1] + x[2] + x[3]}
    result = solve(
        lambda x: (x[0] - 3) ** 2 + x[1] ** 2 + (x[2] + 1) ** 2 + (x[3] + 1) ** 2,
        np.zeros(4),
        constraints=rows,
    )
    x = result.x
    gradient = 2 * (x - [3, 0, -1, -1])
    check_conditions(
        result, gradient, [(rows["fun"](x), np.array([[x[1], x[0], 1, 1]]), 0, INF)], 1e-7
    )


def test_a_pattern_groups_the_differences():
    dim = 60
    rows = Counted(lambda x: x[:-1] ** 2 + x[1:] ** 2)
    pattern = sp.eye(dim - 1, dim) + sp.eye(dim - 1, dim, k=1)
    constraint = NonlinearConstraint(rows, -INF, 2, finite_diff_jac_sparsity=pattern)
    result = solve(
        lambda x: -x.sum(), np.zeros(dim), jac=lambda x: -np.ones(dim), constraints=constraint
    )
    assert_allclose(result.x, 1, atol=1e-6)
    assert rows.calls < 12 * (result.nit + 10)


@pytest.mark.parametrize("source", [0, 1, 2, "numpy"])
def test_hess_inv_is_the_inverse_on_the_tangent_space(source):
    for seed in range(6):
        problem = Planted(seed, 9, seed % 3)
        given = (
            problem.keywords(0, watched=False) | {"autodiff": source}
            if source == "numpy"
            else problem.keywords(source)
        )
        result = solve(**given, hess_inv=seed % 2)
        x, (y, *z, _) = result.x, result.v
        z = z[0] if z else np.empty(0)
        active = np.vstack(
            [problem.A[y != 0], problem.rows_jac(x)[z != 0], np.eye(9)[result.active_mask != 0]]
        )
        Z = scipy.linalg.null_space(active)
        expected = Z @ np.linalg.inv(Z.T @ (problem.hess(x) + problem.rows_hess(x, z)) @ Z) @ Z.T
        assert_allclose(result.hess_inv, expected, atol=1e-5)
        problem.check(result, 1e-5)


def test_hess_inv_gives_the_covariance_of_estimated_shares():
    counts = np.array([50.0, 30, 15, 5])
    rows = {"type": "eq", "fun": lambda p: p.sum() - 1}
    result = solve(
        lambda p: -counts @ np.log(p), np.full(4, 0.25), bounds=Bounds(0, 1), constraints=rows
    )
    shares = counts / 100
    assert_allclose(result.hess_inv, (np.diag(shares) - np.outer(shares, shares)) / 100, rtol=1e-5)
