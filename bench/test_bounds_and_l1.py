"""Bounds and l1, against the specialists at equal optimality."""

import functools

import numpy as np
import pytest
from scipy.optimize import Bounds

import composite
import cutest_bounds
import cutest_problems
import floors
import largestep
import peers
import separable_cases
import set_aside
from footprint import peak_over_data
from timing import compare


def race(benchmark, table, row, case, accuracy, ours):
    tuned = peers.fastest(case.peers, case.error, accuracy, most_seconds=30)
    rivals = peers.in_the_running(tuned)
    results = compare(
        benchmark, table, row, {"largestep": ours} | rivals, lambda x: case.error(x) <= accuracy
    )
    x = results["largestep"]
    free = np.count_nonzero(np.equal(*case.term.subdifferential(x)))
    benchmark.extra_info["unknowns"] = f"{free} of {len(x)}"


@pytest.mark.headline
@pytest.mark.parametrize("name", set_aside.L1)
def test_l1_logistic(benchmark, load, name):
    make, (divisor, ridge) = set_aside.L1[name]
    X, y = make(load)
    case = separable_cases.l1_logistic(X, y, 1 / divisor, ridge)

    def ours():
        return largestep.solve(case.objective(), l1=case.term.l1[0], tol=1e-6).x

    row = f"{name.removesuffix(', second penalty')}, λ_max/{divisor}{', elastic net' * (ridge > 0)}"
    race(benchmark, "l1", row, case, 1e-6, ours)
    floor = floors.L1_PASSES * floors.pass_seconds(X)
    benchmark.extra_info.update(floor=floor, memory=peak_over_data(ours, X))


@pytest.mark.parametrize("design", ["independent", "correlated", "positive"])
@pytest.mark.parametrize("loss", ["least squares", "Poisson"])
def test_non_negative(benchmark, loss, design):
    case = separable_cases.non_negative(loss, design)

    def ours():
        return largestep.solve(case.objective(), bounds=Bounds(0), tol=1e-6).x

    race(benchmark, "non-negative", f"{loss}, {design}", case, 1e-6, ours)


def test_obstacle(benchmark):
    problem, accuracy = composite.Obstacle(317), 1e-6
    solvers = separable_cases.bounded_solvers(problem, problem.term)
    # At this size more pairs only slow L-BFGS-B down, and each try takes many seconds.
    few = {name: solver for name, solver in solvers.items() if "5 pairs" in name}
    case = separable_cases.Case(problem, problem.term, lambda: None, few)
    arguments = peers.first_order(problem) | problem.term.arguments

    def ours():
        return largestep.solve(x0=problem.x0, hess=problem.hess, tol=accuracy, **arguments).x

    race(benchmark, "obstacle", "membrane, 317 x 317", case, accuracy, ours)


@pytest.mark.parametrize(("layout", "columns"), [("dense", 2000), ("sparse", 10_000)])
def test_ten_times_the_columns(benchmark, layout, columns):
    def fit(X, y, l1):
        result = largestep.solve(largestep.objectives.Logistic(X, y), l1=l1, tol=1e-6)
        assert result.success

    tables = {
        d: separable_cases.wide_logistic(d, layout == "sparse") for d in (10 * columns, columns)
    }
    X, y = tables[columns]
    l1 = np.abs(X.T @ (y - 0.5)).max() / len(y) / 3
    rivals = {str(d): functools.partial(fit, *table, l1) for d, table in tables.items()}
    compare(benchmark, "columns", f"{layout}, {len(y)} x {columns}", rivals)


@pytest.fixture(scope="module")
def verdicts():
    return cutest_bounds.judge_all(cutest_problems.bound_constrained(100))


@pytest.mark.parametrize("name", ["solved", "calls"])
def test_cutest(benchmark, verdicts, name):
    header, lines = benchmark.pedantic(getattr(cutest_bounds, f"{name}_table"), (verdicts,))
    benchmark.extra_info.update(table=f"bounds {name}", header=header, lines=lines)
