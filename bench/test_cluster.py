"""Logistic regression on a Dask array of 2,000,000 × 50, against dask-glm."""

import functools
import time

import dask.array as da
import distributed
import numpy as np
from dask_glm import algorithms

import largestep
import peers
import problems
from timing import compare

ROWS, COLUMNS, BLOCKS, ACCURACY = 2_000_000, 50, 4, 1e-8
# dask-glm's `newton` takes no penalty, so the problem has none.
SOLVERS = {
    "newton": {"max_iter": 50},
    "lbfgs": {"regularizer": None, "max_iter": 500},
}


def loosest(solver, problem, limit):
    """The solver at its loosest tolerance that is accurate, or None once it passes the limit."""
    for tol in 10.0 ** np.arange(0, -9, -1):
        started = time.perf_counter()
        if np.linalg.norm(problem.jac(solver(tol=tol))) <= ACCURACY:
            return functools.partial(solver, tol=tol)
        if time.perf_counter() - started > limit:
            break
    return None


def test_against_dask_glm(benchmark):
    X, y = problems.random_logistic(ROWS, COLUMNS, correlation=0.5)
    problem = problems.logistic(X, y)
    options = {"n_workers": 2, "threads_per_worker": 1}
    options |= {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        def spread(array):
            blocks = client.scatter(np.split(array, BLOCKS))
            shape = (ROWS // BLOCKS, *array.shape[1:])
            return da.concatenate([da.from_delayed(b, shape, float) for b in blocks]).persist()

        data = spread(X), spread(y)
        distributed.wait(data)
        rivals = {
            "largestep": lambda: largestep.solve(largestep.objectives.Logistic(*data), tol=ACCURACY)
        }
        with peers.limit_threads(1):
            for name, settings in SOLVERS.items():
                solver = functools.partial(getattr(algorithms, name), *data, **settings)
                if tuned := loosest(solver, problem, limit=15):
                    rivals[f"dask-glm {name}"] = tuned
            result = compare(benchmark, "dask", "2,000,000 x 50", rivals)["largestep"]
    assert np.linalg.norm(problem.jac(result.x)) <= ACCURACY
    benchmark.extra_info["rounds"] = result.nrounds
