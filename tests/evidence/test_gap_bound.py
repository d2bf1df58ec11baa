"""`Result.gap_bound` against the true gap."""

import numpy as np
import pytest
from numpy.linalg import norm

from largestep import solve
from largestep.objectives import Logistic


@pytest.mark.parametrize("method", ["I", "II", "auto"])
@pytest.mark.parametrize("iterations", [0, 1, 3, 10])
def test_gap_bound_holds_midway(small_logistic, method, iterations):
    X, y, problem, x_star = small_logistic
    result = solve(
        Logistic(X, y, l2=1e-3), np.ones(6), method=method, maxiter=iterations, trace=True
    )
    radius = norm(x_star - 1)
    assert result.fun - problem.fun(x_star) <= result.gap_bound(radius) + 1e-15
    if method == "I" and result.trace.certified[-1]:
        assert result.gap_bound(radius) <= radius**2 / (2 * result.trace.A[-1]) * (1 + 1e-12)


def test_gap_bound_allows_for_a_differenced_gradient():
    result = solve(lambda x: 1e12 + 1e-4 * (x[0] - 100) ** 2, [0.0])
    assert result.gap_bound(100) >= 1e-4 * (result.x[0] - 100) ** 2
