"""Constraints: everyday calls against SLSQP, large problems against SciPy and IPOPT, and CUTEst."""

import contextlib
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from threadpoolctl import threadpool_limits

import constrained_problems as problems
import cutest_constraints
import ipopt_peer
import largestep
from memory import peak_megabytes
from timing import compare
from user_problems import digits

# A point of a large problem is accurate if its value and its violation are within this.
ACCURACY = 1e-6
# A peer is stopped after this multiple of our time, or after so many seconds if that is later.
PATIENCE, LEAST_SECONDS = 30, 10.0
STEPS = 33_334  # Of the control problem, which then has 100,002 variables.
IPOPT_SETTINGS = ({"mu_strategy": "monotone"}, {"mu_strategy": "adaptive"})


def polished(given, x):
    """The solution near x, by Newton's method on its active set, with complex-step gradients."""
    lower, upper = np.array(given.get("bounds", [(None, None)] * len(x)), float).T
    free = ~((x <= lower + 1e-9) | (x >= upper - 1e-9))
    rows = (
        given["constraints"] if isinstance(given["constraints"], list) else [given["constraints"]]
    )
    every = lambda z: np.concatenate([np.ravel(row["fun"](z)) for row in rows])
    active = np.abs(every(x)) < 1e-7
    count, x = free.sum(), np.where(free, x, np.where(x <= lower + 1e-9, lower, upper))

    def at(u):
        z = x.astype(u.dtype)
        z[free] = u
        return np.r_[given["fun"](z), every(z)[active]]

    def conditions(w):
        slopes = np.array([at(w[:count] + 1e-30j * e).imag for e in np.eye(count)]) * 1e30
        return np.r_[slopes @ np.r_[1, w[count:]], at(w[:count])[1:]]

    w = np.r_[x[free], np.zeros(active.sum())]
    for k in range(6):
        matrix = np.array([conditions(w + h) - conditions(w - h) for h in 1e-7 * np.eye(len(w))]).T
        part = slice(0 if k else count, None)  # The multipliers alone come first.
        w[part] -= np.linalg.lstsq(matrix[:, part] / 2e-7, conditions(w), rcond=1e-12)[0]
    assert np.abs(conditions(w)).max() < 1e-10
    x[free] = w[:count]
    return x


@pytest.mark.parametrize("name", problems.EVERYDAY)
def test_everyday(benchmark, name):
    given = problems.everyday(name)
    rivals = {
        "plain": lambda: largestep.solve(**given),
        "recorded": lambda: largestep.solve(**given, autodiff="numpy"),
        "SLSQP": lambda: minimize(**given, method="SLSQP"),
    }
    with threadpool_limits(1), np.errstate(all="ignore"):
        found = compare(benchmark, "constraints everyday", name, rivals)
        # Each is measured against the local solution that it was heading for.
        tight = minimize(
            **given | {"x0": found["SLSQP"].x}, method="SLSQP", tol=1e-15, options={"maxiter": 2000}
        )
        ends = found["plain"].x, found["recorded"].x, tight.x
        correct = [
            digits(one.x, polished(given, end))
            for one, end in zip(found.values(), ends, strict=True)
        ]
    assert found["plain"].success and found["recorded"].success
    benchmark.extra_info.update(unknowns=len(given["x0"]), digits=correct)


def violation(given, x):
    bounds, worst = given.get("bounds"), 0.0
    for rows in given["constraints"]:
        values = rows.A @ x if isinstance(rows, LinearConstraint) else rows.fun(x)
        worst = max(worst, np.max(rows.lb - values), np.max(values - rows.ub))
    return max(worst, np.max(bounds.lb - x), np.max(x - bounds.ub)) if bounds else worst


class Ended(Exception):
    pass


def seconds_to_reach(given, least, limit, prepare):
    """Until the peer first calls `fun` at an accurate point, as if it had the best tolerance."""
    reached = np.inf

    def fun(x):
        nonlocal reached
        value, now = given["fun"](x), time.perf_counter() - started
        if abs(value - least) <= ACCURACY * abs(least) and violation(given, x) <= ACCURACY:
            reached = now
        if min(reached, limit) <= now:
            raise Ended
        return value

    run = prepare(given | {"fun": fun})
    started = time.perf_counter()
    with contextlib.suppress(Ended), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run()
    return reached


def slsqp(given):
    return lambda: minimize(
        **given | {"hess": None}, method="SLSQP", tol=1e-14, options={"maxiter": 10**4}
    )


def trust_constr(given):
    options = {"gtol": 1e-14, "xtol": 1e-14, "barrier_tol": 1e-14, "maxiter": 10**4}
    return lambda: minimize(**given, method="trust-constr", options=options)


def ipopt(settings):
    def prepare(given):
        solve = ipopt_peer.prepare(**given)
        linear = all(isinstance(rows, LinearConstraint) for rows in given["constraints"])
        known = {"jac_c_constant": "yes", "jac_d_constant": "yes"} if linear else {}
        return lambda: solve(tol=1e-12, **known, **settings)

    return prepare


def race(benchmark, table, row, given, rivals):
    """Each peer has several settings, and the best one counts."""
    pytest.importorskip("cyipopt")
    ours = compare(benchmark, table, row, {"largestep": lambda: largestep.solve(**given)})[
        "largestep"
    ]
    assert ours.success and violation(given, ours.x) <= 1e-10
    seconds = benchmark.extra_info["seconds"]
    limit = max(PATIENCE * seconds["largestep"], LEAST_SECONDS)
    for name, settings in rivals.items():
        best = np.inf
        for prepare in settings:
            best = min(best, seconds_to_reach(given, ours.fun, min(best, limit), prepare))
        seconds[name] = best if best < np.inf else -limit  # Negative if it was stopped.
    own = lambda given: lambda: largestep.solve(**given)
    benchmark.extra_info["to the same accuracy"] = min(
        seconds_to_reach(given, ours.fun, limit, own) for _ in range(3)
    )
    benchmark.extra_info["unknowns"] = len(ours.x)


@pytest.mark.parametrize(
    ("name", "size"), [(name, n) for name, (_, _, sizes) in problems.DENSE.items() for n in sizes]
)
def test_dense(benchmark, name, size):
    given = problems.DENSE[name][0](np.random.default_rng(1), size)
    rivals = {"SciPy": [trust_constr, slsqp], "IPOPT": [*map(ipopt, IPOPT_SETTINGS)]}
    race(benchmark, "constraints dense", name, given, rivals)


def megabytes_of_control(steps):
    given, before = problems.control(steps), peak_megabytes()
    largestep.solve(**given)
    return peak_megabytes() - before


@pytest.mark.parametrize("steps", [STEPS // 10, STEPS])
def test_control(benchmark, steps):
    race(
        benchmark,
        "constraints control",
        "control",
        problems.control(steps),
        {"IPOPT": [*map(ipopt, IPOPT_SETTINGS)]},
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        benchmark.extra_info["megabytes"] = pool.submit(megabytes_of_control, steps).result()


@pytest.fixture(scope="module")
def verdicts():
    pytest.importorskip("cyipopt")
    return cutest_constraints.judge_all(cutest_constraints.names())


@pytest.mark.parametrize("kind", ["solved", "calls"])
def test_cutest(benchmark, verdicts, kind):
    header, lines = benchmark.pedantic(getattr(cutest_constraints, f"{kind}_table"), (verdicts,))
    benchmark.extra_info.update(table=f"constraints {kind}", header=header, lines=lines)
