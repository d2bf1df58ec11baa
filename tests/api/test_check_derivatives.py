"""`check_derivatives` passes right derivatives and names a wrong one."""

import numpy as np
import pytest
from numpy.linalg import norm

from largestep import check_derivatives
from largestep.objectives import Logistic

ALL = ("jac", "hess", "hessp", "deriv3", "deriv4", "tensors")


@pytest.mark.parametrize("names", [ALL, ("hess",), ("jac", "deriv4"), ("deriv3",)])
@pytest.mark.parametrize("start", [0.0, 0.7])
def test_right_derivatives_pass(small_logistic, names, start):
    problem = small_logistic[2]
    report = check_derivatives(problem.fun, np.full(6, start), **problem.callables(*names))
    assert report and report.ok and "agree" in str(report)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("factor", [-1, 1.01, np.nan])
def test_the_wrong_derivative_is_named(small_logistic, name, factor):
    problem = small_logistic[2]
    given = problem.callables(*ALL)
    given[name] = lambda *arrays: factor * getattr(problem, name)(*arrays)
    if name == "tensors":
        given[name] = lambda x: (problem.tensors(x)[0], factor * problem.tensors(x)[1])
    report = check_derivatives(problem.fun, np.full(6, 0.7), **given)
    assert not report and len(report.wrong) == 1 and str(report).startswith(name)


def test_check_at_a_minimiser_and_of_an_objective(small_logistic):
    X, y, problem, x_star = small_logistic
    assert norm(problem.jac(x_star)) < 1e-14
    assert check_derivatives(problem.fun, x_star, jac=problem.jac)
    assert check_derivatives(Logistic(X, y), x_star).errors.keys() >= {"jac", "deriv4"}
