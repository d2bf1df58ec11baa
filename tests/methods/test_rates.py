"""The rates of docs/theory.md on Nesterov's chain, where no method does better.

The chain of length 2k + 1 is the worst case for k steps, each of which reaches one more link.
"""

import numpy as np
import pytest

import largestep
import lyapunov
import problems
from largestep.objectives import PNorm

orders = pytest.mark.parametrize("p", [1, 2, 3, 4])


def on_the_chain(p, size, k, **options):
    """The run, with its gap and least gradient divided by their units, ℓD^(p+1) and ℓD^p."""
    A, b = problems.chain_data(size)
    chain, radius = PNorm(A, b, p + 1), np.sqrt(size)
    ell = chain.lipschitz(p)
    options = {"order": p, "lipschitz": ell, "maxiter": k, "tol": 0, "trace": True} | options
    result, f = largestep.solve(chain, **options), problems.p_norm(A, b, p + 1)
    tally = lyapunov.check_run(result, f.fun, f.jac, np.ones(size))
    least = min(np.linalg.norm(f.jac(y)) for y in result.trace.x_step)
    return result, tally, f.fun(result.x) / (ell * radius ** (p + 1)), least / (ell * radius**p)


def slope(ks, values):
    return np.polyfit(np.log(ks), np.log(values), 1)[0]


@orders
@pytest.mark.parametrize("method", ["I", "II"])
def test_the_papers_methods_have_both_rates(method, p):
    ks = [32, 64, 128]
    gaps, gradients = np.transpose([on_the_chain(p, 2 * k + 1, k, method=method)[2:] for k in ks])
    assert slope(ks, gaps) == pytest.approx(-(3 * p + 1) / 2, abs=0.25)
    assert slope(ks, gradients**2) <= -3 * p


@orders
@pytest.mark.parametrize(
    "options", [{}, {"metric": "euclidean", "restart": False}], ids=["default", "plain"]
)
def test_adaptive_is_at_least_as_fast_on_the_same_chains(p, options):
    for k in 16, 32, 64:
        ours = on_the_chain(
            p, 2 * k + 1, k, method="adaptive", lipschitz=None, tol=1e-12, **options
        )
        assert (
            ours[2]
            <= on_the_chain(p, 2 * k + 1, k, method="I")[2]
            < on_the_chain(p, 2 * k + 1, 0, method="I")[2]
        )


@pytest.mark.parametrize("p", [2, 3, 4])
@pytest.mark.parametrize("restart", [False, True])
def test_adaptive_has_the_rate_on_its_own_worst_chains(p, restart):
    """Its step makes many evaluations, and each reaches a link. So its chain is as much longer."""
    ks, options = [8, 16, 32], {"method": "adaptive", "metric": "euclidean", "restart": restart}
    runs = [on_the_chain(p, 40 * k + 1, k, lipschitz=None, **options) for k in ks]
    assert all(
        result.nit == k and result.x[-1] < 0.5 for (result, *_), k in zip(runs, ks, strict=True)
    )
    assert runs[-1][1].pairs > 0
    assert slope(ks, [gap for _, _, gap, _ in runs]) <= -(3 * p + 1) / 2 + 0.25


@orders
@pytest.mark.parametrize("c", [0, 1])
def test_the_flow_keeps_under_its_gradient_bound(p, c):
    f, theta = problems.p_norm(*problems.chain_data(12), p + 1), 0.5
    path = largestep.flow(
        f.fun, f.x0, 300, jac=f.jac, hess=f.hess, order=p, theta=theta, c=c, gtol=1e-7
    )
    energy, t = c**2 / 4 * f.fun(f.x0) + 12 / 2, path.t[1:]
    least = np.minimum.accumulate([np.linalg.norm(f.jac(x)) for x in path.x])[1:]
    bound = 1.5 * energy ** (p / 2) / theta * ((p + 1) / t) ** (3 * p / 2)
    assert np.all(least <= bound) and bound[-1] < least[0]  # In the end it says something.
