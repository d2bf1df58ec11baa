"""The core's Taylor model and subproblem against the NumPy reference."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import problems
import reference
from largestep._arguments.problem import parse_problem
from largestep._base.backend import core
from largestep._oracles.callable_oracle import CallableOracle
from largestep.objectives import Logistic


def run_on(fun, x, p, **derivatives):
    oracle = CallableOracle(parse_problem(fun, x, **derivatives).derivatives, x, p)
    return core.Run(oracle.compiled(), p, 1, None)


@pytest.fixture(params=["native", "directional", "matrices", "tensors", "products", "differences"])
def make_run(request, small_logistic):
    X, y, problem, _ = small_logistic
    objective = Logistic(X, y, l2=1e-3)
    forms = {
        "directional": problem.callables("hess", "deriv3", "deriv4"),
        "tensors": problem.callables("hess", "tensors"),
        "products": problem.callables("hessp", "deriv3", "deriv4"),
        "differences": {},
        "matrices": {
            "hess": problem.hess,
            "deriv3": lambda x, h: problem.tensors(x)[0] @ h,
            "deriv4": lambda x, h: problem.tensors(x)[1] @ h @ h,
        },
    }

    def make(x, p):
        if request.param == "native":
            return core.Run(objective._oracle(p).compiled(), p, 1, None)
        return run_on(problem.fun, x, p, jac=problem.jac, **forms[request.param])

    make.accuracy = 1e-4 if request.param == "differences" else 1e-9
    return make


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_model_agrees(small_logistic, make_run, p):
    x, h = np.random.default_rng(p).standard_normal((2, 6))
    run = make_run(x, p)
    value, gradient = run.taylor(run.evaluate(x), h)
    expected = reference.Model(small_logistic[2], x, p).taylor(h)
    assert_allclose(value, expected[0], atol=make_run.accuracy)
    assert_allclose(gradient, expected[1], atol=make_run.accuracy)


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_subproblem_agrees(small_logistic, make_run, p, shift):
    x = np.random.default_rng(p).standard_normal(6)
    run = make_run(x, p)
    step = run.solve_subproblem(run.evaluate(x), shift, 2.0, 1e-12)
    expected = reference.Model(small_logistic[2], x, p).minimise(shift + 1e-13, 2.0, 1e-12)
    assert_allclose(step.h, expected, atol=make_run.accuracy)


def test_order_four_uses_the_fourth_derivative(small_logistic):
    problem, x = small_logistic[2], np.full(6, 0.3)
    steps = []
    for deriv4 in (problem.deriv4, lambda x, h: 0 * h):
        run = run_on(problem.fun, x, 4, deriv4=deriv4, **problem.callables("jac", "hess", "deriv3"))
        steps.append(run.solve_subproblem(run.evaluate(x), 0, 0.5, 1e-12).h)
    assert norm(steps[0] - steps[1]) > 1e-3


@pytest.mark.parametrize("kind", ["definite", "singular", "zero", "indefinite", "hard case"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("seed", range(5))
def test_second_order_step_is_the_global_minimiser(kind, form, seed):
    """h is one exactly when (H + μI)h = −g and H + μI is semidefinite, for μ = shift + weight·r."""
    rng = np.random.default_rng(seed)
    d = (2, 5, 12, 60, 130)[seed]
    basis = np.linalg.qr(rng.standard_normal((d, d)))[0]
    spectrum, g = np.logspace(-3, 1, d), rng.standard_normal(d)
    spectrum[0] = {"definite": 1e-3, "singular": 0, "zero": 0}.get(kind, -3)
    if kind == "hard case":
        g = 0.1 * (g - basis[:, 0] * (basis[:, 0] @ g))
    H = (basis * spectrum) @ basis.T * (kind != "zero")
    shift, weight, x = (0, 0.1)[seed % 2], 10.0 ** rng.uniform(-1, 0), np.zeros(d)
    run = run_on(lambda x: 0.0, x, 2, jac=lambda x: g, hess=lambda x: form(H))
    h = run.solve_subproblem(run.evaluate(x), shift, weight, 1e-12).h
    shifted = H + (shift + weight * norm(h)) * np.eye(d)
    assert norm(shifted @ h + g) <= 1e-8 * (norm(g) + norm(h))
    assert np.linalg.eigvalsh(shifted)[0] >= -1e-7


@pytest.mark.parametrize("p", [3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_a_model_that_is_not_convex_still_gives_a_stationary_point(p, seed):
    X, y = problems.random_logistic(10, 4, seed)
    problem, x = problems.logistic(3 * X, y), np.random.default_rng(seed).standard_normal(4)
    run = run_on(problem.fun, x, p, **problem.callables("jac", "hess", "deriv3", "deriv4"))
    h = run.solve_subproblem(run.evaluate(x), 0, 0.05, 1e-10).h
    value, gradient = reference.Model(problem, x, p).regularised(h, 0, 0.05)
    assert value < 0 and norm(gradient) <= 1e-7 * (1 + abs(value))
