"""The parts of a step, the Gram kernel, threads and scaling, on the dense logistic problem."""

import functools

import numpy as np
import pytest
from scipy.linalg.blas import dsyrk

import cases
import largestep
import peers
from largestep._arguments.window import make_window
from largestep._base.backend import core
from timing import compare


@pytest.fixture(scope="module")
def dense():
    return cases.large_dense()


@pytest.mark.parametrize("order", [2, 3, 4])
def test_parts_of_a_step(benchmark, dense, order):
    objective = dense.objective()
    run = core.Run(objective._oracle(order).compiled(), order, 2, None)
    x, h = np.random.default_rng(0).standard_normal((2, objective.dim)) / 100
    centre, window = run.evaluate(x), make_window(order, "inexact", None, None, None)
    limits = window.lower, window.upper, window.sigma, window.sigma_hat
    ell = objective.lipschitz(order)

    def model():
        run.forget()
        return run.taylor(centre, h)

    def search():
        run.forget()
        step = core.LargeStepSearch(run, *limits, ell).step(centre, x + h, 1.0, 0.0)
        assert step.outcome == core.Outcome.accepted

    shifts = iter(1 + 1e-3 * np.arange(1000))  # A new shift each time, to factorise each time.
    rivals = {
        "λ search": search,
        "model": model,
        "subproblem": lambda: run.solve_subproblem(centre, next(shifts), 1.0, 0.03),
    }
    compare(benchmark, "parts", f"order {order}", rivals)


@pytest.mark.parametrize("threads", [1, 2])
def test_gram_kernel(benchmark, dense, threads):
    design, weights = core.dense_design(dense.X, False), np.ones(len(dense.X))

    def syrk():
        with peers.limit_threads(threads):
            return dsyrk(1.0, dense.X.T)

    rivals = {"largestep": lambda: design.gram(weights, threads), "OpenBLAS": syrk}
    results = compare(benchmark, "gram", f"{threads} thread{'s' * (threads - 1)}", rivals)
    np.testing.assert_allclose(np.triu(results["largestep"]), results["OpenBLAS"], atol=1e-8)


def fit(case, threads=None):
    assert largestep.solve(case.objective(), tol=1e-8, threads=threads).success


def test_two_threads(benchmark, dense, monkeypatch):
    def with_threads(count):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        fit(dense)

    rivals = {"2 threads": lambda: with_threads(2), "1 thread": lambda: with_threads(1)}
    compare(benchmark, "ratios", "one thread against two", rivals)


@pytest.mark.parametrize("rows", [5_000, 50_000])
def test_ten_times_the_rows(benchmark, rows):
    rivals = {f"{n} rows": functools.partial(fit, cases.large_dense(n)) for n in (rows, 10 * rows)}
    compare(benchmark, "ratios", f"{10 * rows} rows against {rows}", rivals)
