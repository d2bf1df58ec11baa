"""Sums of functions of one variable each."""

import numpy as np

from largestep import solve


def solve_with(count, fun, jac, hess, x0, **options):
    """With the first `count` derivatives of a sum of functions of one variable each."""
    derivatives = [("jac", jac), ("hess", lambda x: np.diag(hess(x)))][:count]
    return solve(lambda x: np.sum(fun(x)), x0, **dict(derivatives), **options)
