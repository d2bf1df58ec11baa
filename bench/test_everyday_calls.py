"""The calls that people make: `fun` alone, `jac` alone, and the default `tol`."""

import contextlib
import functools
import timeit
from statistics import geometric_mean

import numpy as np
import pytest
from scipy.optimize import minimize

import cases
import cutest_problems
import largestep
import peers
import set_aside
from timing import compare, require_data
from user_problems import LARGE, SMALL, TUNING, UserProblem, digits

# The gradient norm to reach, as a share of the first.
FALL = 1e-7
# Every eighth of CUTEst's small problems. No constant was tuned on them.
CUTEST = cutest_problems.unconstrained(100)[::8]


def count_calls(problem):
    """Of `fun`: ours in all, ours until a point has the digits of BFGS's answer, and BFGS's."""
    points = []
    ours = largestep.solve(lambda x: points.append(x) or problem.fun(x), problem.x0)
    with peers.limit_threads(1):
        theirs = minimize(problem.fun, problem.x0)
        best = problem.minimiser(ours.x)
    assert ours.success
    found = [digits(ours.x, best), digits(theirs.x, best)]
    level = next((k for k, x in enumerate(points, 1) if digits(x, best) >= found[1]), np.inf)
    return {"calls": [ours.nfev, level, theirs.nfev], "digits": found}


@pytest.mark.headline
@pytest.mark.parametrize("name", SMALL)
def test_fun_alone(benchmark, name):
    problem = SMALL[name]()
    counts = benchmark.pedantic(count_calls, (problem,))
    benchmark.extra_info.update(table="fun alone", row=name, unknowns=len(problem.x0), **counts)


@pytest.mark.headline
def test_fun_alone_on_other_problems(benchmark):
    def line(label, makers):
        small = {name: p for name, make in makers.items() if len((p := make()).x0) <= 150}
        calls = {name: count_calls(problem)["calls"] for name, problem in small.items()}
        shares = {name: level / theirs for name, (_, level, theirs) in calls.items()}
        worst = max(shares, key=shares.get)
        mean = geometric_mean(shares.values())
        return [label, len(shares), f"**{mean:.2f}**", f"{shares[worst]:.2f} ({worst})"]

    groups = {"set aside": set_aside.GRADIENTS, "for tuning": TUNING}
    lines = benchmark.pedantic(lambda: [line(*group) for group in groups.items()])
    header = "problems|how many|share of BFGS's calls, geometric mean|largest"
    benchmark.extra_info.update(table="fun others", header=header, lines=lines)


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


def gradients_to_reach(problem, run, most=20_000):
    """The calls that `run(fun)` makes until the gradient has fallen enough, or infinity."""
    accuracy, norms = FALL * peers.gradient_norm(problem, problem.x0), []

    class Enough(BaseException):
        pass

    def counted(x):
        value, gradient = problem.both(x)
        norms.append(np.linalg.norm(gradient))
        if norms[-1] <= accuracy or len(norms) == most:
            raise Enough
        return value, gradient

    with peers.limit_threads(1), contextlib.suppress(Enough):
        run(counted)
    return len(norms) if norms[-1] <= accuracy else np.inf


def our_gradients(problem):
    return gradients_to_reach(problem, lambda f: largestep.solve(f, problem.x0, jac=True, tol=0))


def their_gradients(problem):
    options = {"gtol": 0, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    run = functools.partial(minimize, x0=problem.x0, jac=True, method="L-BFGS-B", options=options)
    return gradients_to_reach(problem, run)


@pytest.mark.headline
@pytest.mark.parametrize("name", set_aside.GRADIENTS)
def test_jac_alone(benchmark, name):
    problem = set_aside.GRADIENTS[name]()
    race_with_gradients(benchmark, "jac alone", name, problem)
    with peers.limit_threads(1):
        call = min(timeit.repeat(lambda: problem.both(problem.x0), number=1, repeat=30))
    benchmark.extra_info["floor"] = call * min(our_gradients(problem), their_gradients(problem))


@pytest.mark.headline
def test_badly_scaled(benchmark):
    def line(name, problem):
        with peers.limit_threads(1):
            whole = largestep.solve(problem.both, problem.x0, jac=True, maxfun=20_000)
        theirs, by_default = (
            their_gradients(problem),
            f"{whole.nfev}{', failed' * (not whole.success)}",
        )
        shown = theirs if theirs < np.inf else "not reached"
        return [name, len(problem.x0), our_gradients(problem), shown, by_default]

    makers = set_aside.BADLY_SCALED
    lines = benchmark.pedantic(lambda: [line(name, make()) for name, make in makers.items()])
    header = "problem|unknowns|our gradients|L-BFGS-B's|ours with the default `tol`"
    benchmark.extra_info.update(table="badly scaled", header=header, lines=lines)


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
