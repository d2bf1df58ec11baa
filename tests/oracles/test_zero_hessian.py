"""Orders 3 and 4 with differenced top derivatives, from a point where the Hessian is 0."""

import numpy as np
import pytest

from largestep import solve


def chain(power, dim=6):
    """Nesterov's hard function, with its derivatives in order."""
    A, b, p = np.eye(dim) - np.eye(dim, k=-1), np.eye(dim)[-1], power
    return {
        "fun": lambda x: ((A @ x) ** p).sum() / p - x[-1],
        "jac": lambda x: A.T @ (A @ x) ** (p - 1) - b,
        "hess": lambda x: A.T * ((p - 1) * (A @ x) ** (p - 2)) @ A,
        "deriv3": lambda x, h: (p - 1) * (p - 2) * A.T @ ((A @ x) ** (p - 3) * (A @ h) ** 2),
        "deriv4": lambda x, h: (
            (p - 1) * (p - 2) * (p - 3) * A.T @ ((A @ x) ** (p - 4) * (A @ h) ** 3)
        ),
    }


@pytest.mark.parametrize("method", ["I", "II"])
@pytest.mark.parametrize(
    ("order", "power", "lipschitz"), [(3, 4, None), (3, 4, 96), (3, 6, None), (4, 6, None)]
)
def test_differences_do_as_well_as_exact_derivatives(method, order, power, lipschitz):
    given = list(chain(power).items())
    options = {"method": method, "order": order, "lipschitz": lipschitz, "tol": 1e-5}
    exact = solve(x0=np.zeros(6), **dict(given), **options)
    for count in range(1, order + 1):
        result = solve(x0=np.zeros(6), **dict(given[:count]), **options, maxiter=300)
        assert result.success and result.nit <= 1.5 * exact.nit + 2, count
