"""The adaptive method against its peers, what the safeguard costs, and what a higher order buys."""

import functools
from statistics import geometric_mean
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import minimize

import cases
import largestep
import peers
import problems
from largestep import objectives
from largestep._methods import auto
from test_peers import race
from timing import compare

ACCURACY = 1e-8
METHODS = {
    "`auto`": {},
    "`adaptive`": {"method": "adaptive"},
    'I, `"hessian"`, restarts': {"method": "I", "metric": "hessian", "restart": True},
    "I": {"method": "I"},
}


def with_mean(lines):
    means = [geometric_mean(column) for column in list(zip(*lines, strict=True))[1:]]
    return [*lines, ["**geometric mean**", *(f"**{mean:.1f}**" for mean in means)]]


def test_hessians(benchmark):
    names = list(METHODS)[:3]

    def count(name):
        f = cases.ACCELERATION[name]().numpy
        given = {"x0": f.x0, "hess": f.hess, "tol": ACCURACY} | peers.first_order(f)
        with peers.limit_threads(1):
            results = [minimize(method="trust-exact", **given)]
            results += [largestep.solve(**given, **METHODS[method]) for method in names]
        assert all(peers.gradient_norm(f, result.x) <= ACCURACY for result in results[1:])
        return [name, *(result.nhev for result in results)]

    lines = benchmark.pedantic(lambda: [count(name) for name in cases.ACCELERATION])
    header = "|".join(["Hessians", "trust-exact", *names])
    benchmark.extra_info.update(table="Hessians", header=header, lines=with_mean(lines))


@pytest.mark.parametrize("name", cases.ACCELERATION)
def test_adaptive(benchmark, name):
    case = cases.ACCELERATION[name]()
    tuned = peers.contenders(peers.native_solvers(case), case.numpy, ACCURACY)

    def ours():
        return largestep.solve(case.objective(), case.numpy.x0, method="adaptive", tol=ACCURACY).x

    race(benchmark, "adaptive", name, {"largestep": ours} | tuned, case.numpy, ACCURACY)


def _log_sum_exps(rows, columns, mu):
    for seed in range(10):
        f = problems.centred_log_sum_exp(rows, columns, mu, seed)
        yield objectives.LogSumExp(f.A, f.b, mu), f.x0


def _chains(q):
    return ((objectives.PNorm(*problems.chain_data(d), q), None) for d in range(200, 700, 50))


STALLING = {
    "log-sum-exp, 600 x 100, mu = 0.02": functools.partial(_log_sum_exps, 600, 100, 0.02),
    "log-sum-exp, 600 x 100, mu = 0.005": functools.partial(_log_sum_exps, 600, 100, 0.005),
    "log-sum-exp, 300 x 40, mu = 0.01": functools.partial(_log_sum_exps, 300, 40, 0.01),
    "chains of cubes": functools.partial(_chains, 3),
    "chains of fourth powers": functools.partial(_chains, 4),
}


def test_safeguard(benchmark):
    def count(name):
        def runs():
            return [largestep.solve(*run, tol=ACCURACY, trace=True) for run in STALLING[name]()]

        guarded = runs()
        with mock.patch.object(auto, "SAFEGUARD_PERIOD", 10**9):
            without = runs()
        assert all(result.success for result in guarded + without)
        ours, bare = (np.array([[r.nhev, r.nfev] for r in each]) for each in (guarded, without))
        shares = (*(ours.sum(axis=0) / bare.sum(axis=0)), (ours / bare)[:, 0].max())
        steps = sum(result.trace.certified.sum() for result in guarded)
        return [name, int(steps), *(f"{share:.2f}" for share in shares)]

    lines = benchmark.pedantic(lambda: [count(name) for name in STALLING])
    header = "ten problems each|safeguard steps|Hessians|evaluations|Hessians, worst problem"
    benchmark.extra_info.update(table="safeguard", header=header, lines=lines)


@functools.cache
def _large(name):
    """An objective with 600 unknowns that is far from quadratic, and the same in NumPy."""
    X = problems.random_logistic(6000, 600, correlation=0.9)[0]
    rng = np.random.default_rng(1)
    z = X @ rng.standard_normal(600)
    z /= z.std()
    if name == "Poisson":
        y = rng.poisson(np.exp(2 * z))
        return objectives.Poisson(X, y, 1e-6), problems.poisson(X, y, 1e-6)
    if name == "logistic":
        y = 10 * z + rng.logistic(size=len(z)) > 0
        return objectives.Logistic(X, y, 1e-5), problems.logistic(X, y, 1e-5)
    b = z + rng.standard_normal(len(z))
    return objectives.PNorm(X / 5, b / 5, 8), problems.p_norm(X / 5, b / 5, 8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["Poisson", "logistic", "8-norm"])
def test_orders(benchmark, name, method):
    objective, numpy = _large(name)
    run = functools.partial(largestep.solve, objective, tol=ACCURACY, **METHODS[method])
    rivals = {f"order {p}": functools.partial(run, order=p) for p in (2, 3, 4)}
    accurate = lambda result: peers.gradient_norm(numpy, result.x) <= ACCURACY
    results = compare(benchmark, "orders", f"{name}|{method}", rivals, accurate)
    benchmark.extra_info["hessians"] = [results[order].nhev for order in rivals]
