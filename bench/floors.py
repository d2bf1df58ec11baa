"""The least time that a fit could take: the passes that it needs, at the speed of memory."""

import timeit
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, cg

import peers

# A working set method reads the data once to choose its columns, and once to check the others.
L1_PASSES = 2
# Up to this size, Newton's equations are solved with the whole Hessian.
_LARGEST_DENSE = 1000
_MOST_NEWTON_STEPS = 200


def data_bytes(X: Any) -> int:
    return sum(part.nbytes for part in ((X.data, X.indices, X.indptr) if sp.issparse(X) else (X,)))


def pass_seconds(X: Any) -> float:
    """The time in which BLAS reads so many bytes, from whichever cache holds them."""
    numbers, times = np.ones(data_bytes(X) // 8), []
    for threads in 1, 2:
        with peers.limit_threads(threads):
            times += timeit.repeat(lambda: numbers @ numbers, number=1, repeat=10)
    return min(times)


def newton_passes(problem: Any, accuracy: float) -> int:
    """The points that Newton's method visits, if its Hessians and exact line searches were free."""
    x, size = problem.x0, len(problem.x0)
    for passes in range(1, _MOST_NEWTON_STEPS):
        gradient = problem.jac(x)
        if np.linalg.norm(gradient) <= accuracy:
            return passes
        if size <= _LARGEST_DENSE and hasattr(problem, "hess"):
            step = np.linalg.lstsq(problem.hess(x), -gradient, 1e-14)[0]
        else:
            hessian = LinearOperator((size, size), lambda h, x=x: problem.hessp(x, h))
            step = cg(hessian, -gradient, rtol=1e-4, atol=accuracy / 10, maxiter=1000)[0]

        def value(log_length: float, x: Any = x, step: Any = step) -> float:
            return float(np.nan_to_num(problem.both(x + np.exp(log_length) * step)[0], nan=np.inf))

        # Near the end the values tie, and the whole step is right.
        best = min(np.arange(-30.0, 4), key=value) if value(0) > value(-1) + 1e-14 else 0
        found = minimize_scalar(value, bounds=(best - 1, best + 2), options={"xatol": 0.02})
        x = x + np.exp(found.x if found.fun < value(best) - 1e-14 else best) * step
    raise RuntimeError("Newton's method has not converged.")


def newton_floor(case: Any, accuracy: float) -> float:
    with peers.limit_threads(2):
        passes = newton_passes(case.numpy, accuracy)
    return passes * pass_seconds(case.X)
