"""Cheap functions of 2 to 10 variables with `jac`, where the solver's own work is most of the time.

Both sides are at their defaults, so our answer has several more digits than the peer's.
"""

import functools

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import largestep
import peers
import user_problems as user
from timing import compare


def _quadratic(d, condition):
    rng = np.random.default_rng(d)
    axes, centre = np.linalg.qr(rng.standard_normal((d, d)))[0], rng.standard_normal(d)
    H = axes * np.geomspace(1, condition, d) @ axes.T
    return lambda x: (x - centre) @ H @ (x - centre) / 2, lambda x: H @ (x - centre), np.zeros(d)


def _joint(make, *arguments):
    problem = make(*arguments)
    return problem.both, True, problem.x0


# Each gives `fun`, `jac` and `x0`.
PROBLEMS = {
    "sphere": lambda: (lambda x: (x - 1) @ (x - 1), lambda x: 2 * (x - 1), np.full(3, 4.0)),
    "quadratic of 2": lambda: _quadratic(2, 10),
    "quadratic of 5": lambda: _quadratic(5, 100),
    "quadratic of 10": lambda: _quadratic(10, 30),
    "cosh": lambda: (lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1), np.arange(4.0) / 2),
    "Rosenbrock": lambda: (rosen, rosen_der, np.array([-1.2, 1])),
    "Rosenbrock, chain of 5": lambda: (rosen, rosen_der, np.array([1.3, 0.7, 0.8, 1.9, 1.2])),
    "normal": lambda: _joint(user.normal, 0),
    "gamma": lambda: _joint(user.gamma, 0),
    "Michaelis-Menten": lambda: _joint(user.saturation, 0),
    "exponential decay": lambda: _joint(user.decay, 0),
    "Gaussian peak": lambda: _joint(user.peak, 0),
    "logistic of 6": lambda: _joint(user.logistic, 100, 6, 0),
    "Poisson of 9": lambda: _joint(user.poisson, 100, 9, 0),
}
# One call is too short to time alone.
CALLS = 20


@pytest.mark.parametrize("name", PROBLEMS)
def test_set_up(benchmark, name):
    fun, jac, x0 = PROBLEMS[name]()

    def repeated(solver, **options):
        return [solver(fun, x0, jac=jac, **options) for _ in range(CALLS)][-1]

    rivals = {"largestep": functools.partial(repeated, largestep.solve)}
    rivals |= {m: functools.partial(repeated, minimize, method=m) for m in ("BFGS", "L-BFGS-B")}
    with peers.limit_threads(1):
        results = compare(benchmark, "set-up", name, rivals)
    ours = results.pop("largestep")
    assert ours.success and all(
        ours.fun <= peer.fun + 1e-12 * (1 + abs(peer.fun)) for peer in results.values()
    )
    seconds = benchmark.extra_info["seconds"]
    benchmark.extra_info.update(
        unknowns=len(x0), seconds={n: t / CALLS for n, t in seconds.items()}
    )
