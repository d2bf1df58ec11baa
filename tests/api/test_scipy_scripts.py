"""What scripts that were written for `minimize` pass, and what they read."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

import problems
from largestep import Status, solve, verify
from largestep.objectives import Logistic
from problems import findings

X0 = np.array([-1.2, 1, 0.8, 1.9])
SMOOTH = (
    "CG BFGS Newton-CG L-BFGS-B TNC SLSQP trust-constr dogleg trust-ncg trust-exact trust-krylov"
)
FREE = "Nelder-Mead Powell COBYLA COBYQA"


def counted(function):
    def call(x):
        call.points.append(x.copy())
        return function(x)

    call.points = []
    return call


@pytest.mark.parametrize("name", SMOOTH.split())
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_scipys_names_run_auto(name, case):
    result = solve(rosen, X0, method=case(name), jac=rosen_der)
    assert result.success and result.method == "auto"
    assert_array_equal(result.x, solve(rosen, X0, jac=rosen_der).x)


@pytest.mark.parametrize("name", FREE.split())
def test_the_derivative_free_ones_warn_at_the_users_line(name):
    with pytest.warns(OptimizeWarning, match="smooth") as caught:
        assert solve(rosen, X0, method=name).success
    assert [warning.filename for warning in caught] == [__file__]


def test_a_method_may_come_in_the_options():
    fun = lambda x: np.cosh(x - 1).sum()
    assert solve(fun, X0, options={"method": "II"}).method == "II"
    assert minimize(fun, X0, method=solve, options={"method": "adaptive"}).method == "adaptive"
    with pytest.raises(ValueError, match="method must be one of"):
        solve(fun, X0, options={"method": "simplex"})


def test_every_option_that_scipy_documents_is_known():
    """The filter of this suite turns the warning for an unknown one into an error."""
    names = set()
    for name, function in vars(optimize._minimize).items():
        if name.startswith("_minimize_") and "scalar" not in name:
            parameters = inspect.signature(function).parameters.values()
            names |= {p.name for p in parameters if p.default is not p.empty}
    names -= {*inspect.signature(minimize).parameters}
    assert {"maxcor", "xatol", "eta"} <= names
    assert solve(rosen, X0, options=dict.fromkeys(names)).success


@pytest.mark.parametrize("value", [-1, np.float32(-0.5)])
def test_the_defaults_of_tnc_may_be_spelled_out(value):
    result = solve(rosen, X0, method="TNC", options=dict.fromkeys(("gtol", "ftol", "xtol"), value))
    assert_array_equal(result.x, solve(rosen, X0).x)
    assert result.success


@pytest.mark.parametrize(("limit", "iterations"), [(0.2, 1), (2.5, 3), (np.float32(2), 2)])
def test_a_fractional_maxiter_counts_as_in_scipy(limit, iterations):
    given = {"jac": rosen_der, "hess": rosen_hess, "options": {"maxiter": limit}}
    assert minimize(rosen, X0, method="trust-exact", **given).nit == iterations
    result = solve(lambda x: (x**4).sum(), X0, method="I", maxiter=limit)
    assert result.status == Status.MAXITER and result.nit == iterations


@pytest.mark.parametrize("name", ["maxfun", "maxfev"])
@pytest.mark.parametrize("limit", [15, 24.5, 40])
@pytest.mark.parametrize("given", [{}, {"jac": rosen_der}, {"bounds": [(-2, 2)] * 4}])
def test_maxfun_is_never_passed(name, limit, given):
    fun = counted(rosen)
    result = solve(fun, X0, options={name: limit, "trace": True}, **given)
    assert result.status == Status.MAXITER and "maxfun" in result.message and verify(result)
    assert result.nfev == len(fun.points) == np.ceil(limit) and result.fun == rosen(result.x)


@pytest.mark.parametrize("given", [{}, {"jac": rosen_der}])
def test_nor_by_the_calls_after_a_success(given):
    needed = solve(rosen, X0, **given).nfev
    results = {
        limit: solve(rosen, X0, maxfun=limit, **given) for limit in range(needed - 9, needed + 1)
    }
    assert all(result.nfev <= limit for limit, result in results.items())
    assert results[needed - 1].success


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
def test_maxfun_ends_a_native_run(method):
    objective = Logistic(*problems.breast_cancer(), 1e-6)
    result = solve(objective, method=method, maxfun=5)
    assert result.status == Status.MAXITER and "maxfun" in result.message and result.nit <= 5


@pytest.mark.parametrize("name", ["xtol", "xrtol", "ftol"])
def test_a_loose_xtol_or_ftol_ends_sooner_and_is_met(name):
    f = problems.logistic(*problems.random_logistic(300, 40, correlation=0.8), 1e-3)
    loose, usual = (solve(f.fun, f.x0, jac=f.jac, options=o) for o in ({name: 1e-3}, {}))
    assert loose.success and loose.njev < usual.njev
    assert_allclose(loose.x, usual.x, atol=1e-3 * np.abs(usual.x).max())


def test_a_tight_xtol_brings_more_digits():
    f = problems.logistic(*problems.random_logistic(300, 40, correlation=0.8), 1e-3)
    result, x_star = solve(f.fun, f.x0, jac=f.jac, xtol=1e-12), f.minimiser()
    assert result.success
    assert_allclose(result.x, x_star, atol=1e-12 * np.abs(x_star).max())


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("given", [{"ftol": 1e-15}, {"xtol": 1e-9}, {"method": "L-BFGS-B"}])
def test_an_unreachable_tol_yields_only_to_a_second_rule(small_logistic, native, given):
    X, y, f, x_star = small_logistic
    fun = Logistic(X, y, 1e-3) if native else counted(f.fun)
    result = solve(fun, f.x0, tol=1e-25, trace=True, **given)
    assert result.success and "tol_yielded" in findings(result) and verify(result)
    assert native or result.nfev == len(fun.points)
    assert_allclose(result.x, x_star, rtol=1e-6)
    assert solve(fun, f.x0, tol=1e-25, method="BFGS").status == Status.PRECISION_LOSS


def test_a_pole_is_no_rounding_floor():
    fun, jac = lambda x: np.log(x @ x), lambda x: 2 * x / (x @ x)
    for name in "BFGS", "L-BFGS-B":
        result = solve(lambda x: fun(x - 1), [2.0, 3], (), name, lambda x: jac(x - 1), tol=1e-8)
        assert not result.success and result.fun < -20


@pytest.mark.parametrize("eps", [0.01, [0.01, 0.02]])
def test_eps_sees_through_a_staircase(eps):
    fun = lambda x: ((np.round(x, 3) - [1, -2]) ** 2).sum()
    assert_allclose(solve(fun, [3.0, 3.0], eps=eps).x, [1, -2], atol=2e-3)


def test_eps_is_the_shortest_step_and_a_usual_one_changes_nothing():
    result = solve(lambda x: np.cosh(x[0]), [2.0], eps=0.01, maxiter=0)
    assert_allclose(result.jac, (np.cosh(2.01) - np.cosh(1.99)) / 0.02, rtol=1e-9)
    assert solve(rosen, X0, eps=1e-8).nfev == solve(rosen, X0).nfev
    with pytest.raises(ValueError, match="eps must have length 4"):
        solve(rosen, X0, eps=[1e-3, 1e-3])


@pytest.mark.parametrize("order", [2, 3])
def test_nfev_is_true_through_minimize_with_a_joint_function(order):
    fun = counted(lambda x: (rosen(x), rosen_der(x)))
    result = minimize(fun, X0, jac=True, method=solve, options={"order": order})
    assert result.success and result.nfev == len(fun.points)


def test_a_callback_reads_the_fields_of_trust_constr():
    states = []
    result = solve(
        rosen, X0, method="trust-constr", jac=rosen_der, callback=lambda x, s: states.append(s)
    )
    for k, state in enumerate(states, 1):
        assert state.nit == state.niter == k and state.constr_violation == 0 < state.execution_time
        assert_allclose(state.grad, rosen_der(state.x))
        assert state.optimality == pytest.approx(np.linalg.norm(state.grad))
    assert 0 < states[0].nfev <= states[-1].nfev <= result.nfev and result.niter == result.nit
    assert_array_equal(result.grad, result.jac)


def test_a_trust_region_result_has_its_hessian():
    result = solve(rosen, X0, method="trust-exact", jac=rosen_der, hess=rosen_hess)
    assert_array_equal(result.hess, rosen_hess(result.x))
    assert "hess" not in solve(rosen, X0, jac=rosen_der, hess=rosen_hess)
    assert result.success


@pytest.mark.parametrize("driver", ["dual_annealing", "shgo", "basinhopping"])
def test_global_optimisers_take_us_as_their_bounded_local_solver(driver):
    """The least of its wells lies beyond a bound, so the answer is on that bound."""
    fun = counted(
        lambda x: ((x - [2.1, -1]) ** 2 - 0.5 * np.cos(2 * np.pi * (x - [2.1, -1]))).sum()
    )
    bounds, seen = [(-3, 2), (-3, 3)], []
    local = {"method": solve, "bounds": bounds, "callback": seen.append}
    if driver == "shgo":
        result = optimize.shgo(fun, bounds, iters=3, minimizer_kwargs=local)
    elif driver == "dual_annealing":
        result = optimize.dual_annealing(fun, bounds, maxiter=50, minimizer_kwargs=local, seed=0)
    else:
        result = optimize.basinhopping(fun, [0, 0], 60, stepsize=1, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, [2, -1], atol=1e-6)
    assert seen and np.max(fun.points, axis=0)[0] == 2
