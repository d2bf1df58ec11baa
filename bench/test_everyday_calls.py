"""The calls that people make: `fun` alone, `jac` alone, and the default `tol`."""

import functools

import numpy as np
import pytest
from scipy.optimize import minimize

import cases
import cutest_problems
import largestep
import peers
from timing import compare, require_data
from user_problems import LARGE, SMALL, UserProblem, digits

# The gradient norm to reach, as a share of the first.
FALL = 1e-7
# Every eighth of CUTEst's small problems. No constant was tuned on them.
CUTEST = cutest_problems.unconstrained(100)[::8]


@pytest.mark.parametrize("name", SMALL)
def test_fun_alone(benchmark, name):
    problem = SMALL[name]()
    ours = benchmark.pedantic(largestep.solve, (problem.fun, problem.x0))
    with peers.limit_threads(1):
        theirs = minimize(problem.fun, problem.x0)
        best = problem.minimiser(ours.x)
    assert ours.success
    benchmark.extra_info.update(
        table="fun alone",
        row=name,
        unknowns=len(best),
        convex=problem.convex,
        calls=[ours.nfev, theirs.nfev],
        digits=[digits(ours.x, best), digits(theirs.x, best)],
    )


def race_with_gradients(benchmark, table, name, problem):
    error = functools.partial(peers.gradient_norm, problem)
    accuracy = FALL * error(problem.x0)
    given = peers.first_order(problem)
    ours = lambda tol: largestep.solve(x0=problem.x0, tol=accuracy, **given).x
    solvers = {"largestep": ours}, peers.gradient_solvers(problem)
    ours, theirs = (peers.contenders(each, problem, accuracy) for each in solvers)
    if ours:
        compare(benchmark, table, name, ours | theirs, lambda x: error(x) <= accuracy)
    else:
        seconds = {peer: tuned.seconds for peer, tuned in theirs.items()}
        benchmark.pedantic(
            lambda: benchmark.extra_info.update(table=table, row=name, seconds=seconds)
        )
    benchmark.extra_info["unknowns"] = len(problem.x0)


@pytest.mark.parametrize("name", SMALL | LARGE)
def test_jac_alone(benchmark, name):
    race_with_gradients(benchmark, "jac alone", name, (SMALL | LARGE)[name]())


@pytest.mark.parametrize("name", CUTEST)
def test_jac_alone_on_cutest(benchmark, name):
    race_with_gradients(benchmark, "jac CUTEst", name, cutest_problems.Problem(name))


def race_with_explicit_tol(benchmark, group, name, solve):
    reached = max(np.linalg.norm(solve(None).jac), np.finfo(float).tiny)
    rivals = {"default": lambda: solve(None), "explicit": lambda: solve(1.001 * reached)}
    assert compare(benchmark, "default tol", name, rivals)["default"].success
    benchmark.extra_info["group"] = group


@pytest.mark.parametrize("name", SMALL | LARGE)
def test_default_tol(benchmark, name):
    problem: UserProblem = (SMALL | LARGE)[name]()
    solve = lambda tol: largestep.solve(problem.both, problem.x0, jac=True, tol=tol)
    with peers.limit_threads(1):
        race_with_explicit_tol(benchmark, "`jac` alone", name, solve)


@pytest.mark.parametrize("name", [*cases.PUBLIC, *cases.OWN])
def test_default_tol_on_native(benchmark, folder, name):
    if name in cases.PUBLIC:
        require_data(folder, name)
    case = cases.native_case(name, folder)
    solve = lambda tol: largestep.solve(case.objective(), case.numpy.x0, tol=tol)
    race_with_explicit_tol(benchmark, "a native objective", name, solve)
