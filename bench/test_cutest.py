"""What is counted on all of CUTEst's small problems: those that are solved, and false successes."""

import contextlib
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cutest
import cutest_problems
import largestep

NAMES = cutest_problems.unconstrained(100)
# The limit on calls, in multiples of d + 1: what one plain gradient costs.
BUDGETS = (25, 100)
# Solved: within this share of the least value known, or of the fall to it if that is below 1.
GAP = 1e-6


class OutOfCalls(Exception):
    pass


def values_seen(solver, problem, most, **given):
    values = []

    def fun(x):
        if len(values) == most:
            raise OutOfCalls
        values.append(problem.fun(x))
        return values[-1]

    with contextlib.suppress(OutOfCalls):
        solver(fun, problem.x0, **given)
    return np.nan_to_num(values, nan=np.inf, posinf=np.inf, neginf=np.inf)


def solved_within_budgets(name):
    """A row for us and one for BFGS. A run with exact gradients helps to find the least value."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    problem = cutest_problems.Problem(name)
    limits = (len(problem.x0) + 1) * np.array(BUDGETS)
    runs = [values_seen(solver, problem, limits[-1]) for solver in (largestep.solve, minimize)]
    exact = values_seen(minimize, problem, BUDGETS[-1], jac=problem.jac, tol=0)
    least = min(values.min() for values in (*runs, exact))
    goal = least + GAP * max(abs(least), min(exact[0] - least, 1))
    return [[values[:limit].min() <= goal for limit in limits] for values in runs]


def test_fun_alone(benchmark):
    with ProcessPoolExecutor() as pool:
        solved = benchmark.pedantic(lambda: list(pool.map(solved_within_budgets, NAMES)))
    ours, theirs = np.sum(solved, axis=0).tolist()
    benchmark.extra_info.update(
        table="fun CUTEst",
        header=f"solved of {len(NAMES)}, within|largestep|BFGS",
        lines=[[f"{b}(d + 1) calls", *row] for b, *row in zip(BUDGETS, ours, theirs, strict=True)],
    )


def test_false_successes(benchmark):
    counts = benchmark.pedantic(cutest.count_verdicts, (NAMES, cutest.SECONDS))
    benchmark.extra_info.update(
        table="false successes",
        header=f"{len(NAMES)} problems, given|{'|'.join(cutest.VERDICTS)}",
        lines=[[given, *(counts[given, v] for v in cutest.VERDICTS)] for given in cutest.GIVEN],
    )
