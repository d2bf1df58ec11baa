from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

from largestep import Status, solve
from largestep.objectives import LeastSquares, Logistic
from problems import findings

CENTRE = np.array([1.0, -2.0, 0.5])


def fun(x, centre=CENTRE):
    return np.cosh(x - centre).sum() + (x - centre).sum() ** 2


def jac(x, centre=CENTRE):
    return np.sinh(x - centre) + 2 * (x - centre).sum()


def hess(x, centre=CENTRE):
    return np.diag(np.cosh(x - centre)) + 2


def hessp(x, h, centre=CENTRE):
    return hess(x, centre) @ h


def through_minimize(*args, **kwargs):
    return optimize.minimize(*args, method=solve, **kwargs)


both_ways = pytest.mark.parametrize("call", [solve, through_minimize])
FORMS = {
    "fun alone": {},
    "jac=False": {"jac": False},
    "2-point": {"jac": "2-point"},
    "3-point": {"jac": "3-point", "hess": "2-point"},
    "cs": {"jac": "cs"},
    "jac": {"jac": jac},
    "hess": {"jac": jac, "hess": hess},
    "hess without jac": {"hess": hess},
    "hess as lists": {"jac": lambda x: list(jac(x)), "hess": lambda x: hess(x).tolist()},
    "hess string": {"jac": jac, "hess": "cs"},
    "csr": {"jac": jac, "hess": lambda x: sp.csr_matrix(hess(x))},
    "coo array": {"jac": jac, "hess": lambda x: sp.coo_array(hess(x))},
    "dia": {"jac": jac, "hess": lambda x: sp.dia_matrix(hess(x))},
    "operator": {"jac": jac, "hess": lambda x: aslinearoperator(hess(x))},
    "BFGS": {"jac": jac, "hess": optimize.BFGS()},
    "SR1": {"hess": optimize.SR1()},
    "hessp": {"jac": jac, "hessp": hessp},
}


@both_ways
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_derivatives(call, form):
    result = call(fun, [3, 1, -2], **FORMS[form])
    assert isinstance(result, optimize.OptimizeResult)
    assert result.success and result.status == 0 and "not_convex" not in findings(result)
    assert_allclose(result.x, CENTRE, rtol=2e-8)
    assert result.fun == fun(result.x)
    assert_allclose(result.jac, jac(result.x), atol=1e-8)


@pytest.mark.parametrize("method", ["I", "II", "adaptive"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_in_the_papers_methods(method, form):
    result = solve(fun, [3, 1, -2], method=method, **FORMS[form])
    assert result.success
    assert_allclose(result.x, CENTRE, rtol=3e-8)


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_derivatives_may_be_unaligned(name):
    """On x86, only `.ci/sanitize` would see them read in place."""

    def unaligned(function):
        def wrapped(*args):
            array = np.asarray(function(*args), dtype=float)
            return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)

        return wrapped

    given, x0 = {"jac": jac, name: {"hess": hess, "hessp": hessp}[name]}, np.zeros_like(CENTRE)
    result = solve(fun, x0, **{key: unaligned(value) for key, value in given.items()})
    assert result.success and np.array_equal(result.x, solve(fun, x0, **given).x)


def test_update_strategy_is_used():
    updates = []

    class Spy(optimize.BFGS):
        def update(self, step, change):
            updates.append(step)
            super().update(step, change)

    assert solve(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, hess=Spy()).success
    assert updates


@both_ways
@pytest.mark.parametrize("args", [(2 * CENTRE,), 2 * CENTRE])
@pytest.mark.parametrize("second", [{"hess": hess}, {"hessp": hessp}])
def test_args_and_joint_gradient(call, args, second):
    result = call(lambda x, c: (fun(x, c), jac(x, c)), np.zeros(3), args, jac=True, **second)
    assert_allclose(result.x, 2 * CENTRE, rtol=1e-8)


def test_positional_order_is_minimizes():
    seen = []
    options = {"maxiter": 50}
    result = solve(
        fun, np.zeros(3), (), None, jac, hess, None, None, (), 1e-3, seen.append, options
    )
    assert result.success and len(seen) == result.nit and "1.00e-03" in result.message


@pytest.mark.parametrize("x0", [5, 5.0, [5], np.int8(5), np.array(5.0), np.float32([5])])
def test_scalar_start_and_scalar_derivatives(x0):
    result = solve(lambda x: (x - 2) ** 2, x0, jac=lambda x: 2 * (x[0] - 2), hess=lambda x: 2)
    assert result.x.shape == (1,) and result.x.dtype == float and isinstance(result.fun, float)
    assert_allclose(result.x, 2)


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_order_one_calls_no_second_derivative(name):
    refuse = lambda *arrays: pytest.fail(f"{name} was called")
    result = solve(fun, np.zeros(3), jac=jac, order=1, **{name: refuse})
    assert result.success and result.nhev == 0


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("given", [(), ("jac",), ("jac", "hess"), ("joint",)])
def test_counts_are_true_and_no_point_is_repeated(method, order, given):
    calls = {"fun": Counter(), "jac": Counter(), "hess": Counter()}

    def counted(name, function):
        return lambda x: (calls[name].update([x.tobytes()]), function(x))[1]

    if given == ("joint",):
        functions = {"fun": counted("fun", lambda x: (fun(x), jac(x))), "jac": True}
    else:
        functions = {name: counted(name, globals()[name]) for name in ("fun", *given)}
    result = solve(x0=np.zeros(3), method=method, order=order, **functions)
    assert result.success and result.nfev == calls["fun"].total()
    if "jac" in given:
        assert result.njev == calls["jac"].total()
    if "hess" in given:
        assert result.nhev == calls["hess"].total()
    assert calls["fun"].pop(result.x.tobytes()) <= 2  # The run ends with a call there.
    assert all(count == 1 for counter in calls.values() for count in counter.values())


@both_ways
def test_callback_signatures(call):
    points, states, pairs = [], [], []

    def spoil(xk):
        points.append(xk.copy())
        xk[:] = np.nan

    result = call(fun, np.zeros(3), jac=jac, callback=spoil)
    call(
        fun,
        np.zeros(3),
        jac=jac,
        callback=lambda intermediate_result: states.append(intermediate_result),
    )
    call(fun, np.zeros(3), jac=jac, callback=lambda xk, state: pairs.append(state.fun))
    assert result.success and len(points) == len(states) == len(pairs) == result.nit
    assert_allclose([state.x for state in states], points)
    assert [state.fun for state in states] == pairs == [fun(x) for x in points]


@both_ways
def test_stop_iteration(call):
    def stop(intermediate_result):
        raise StopIteration

    result = call(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, callback=stop)
    assert (result.status, result.success, result.nit) == (99, False, 1)
    assert result.fun == optimize.rosen(result.x) < 24


@both_ways
def test_options(call):
    options = {"gtol": 1e-3, "order": 3, "maxiter": 1e3, "trace": True, "return_all": True}
    result = call(fun, np.zeros(3), jac=jac, tol=1e-12, options=options)
    assert result.order == 3 and "1.00e-03" in result.message
    assert_allclose(result.allvecs, result.trace.x)
    with pytest.warns(optimize.OptimizeWarning, match="options: max_iter$"):
        assert call(fun, np.zeros(3), options={"max_iter": 5, "maxcor": 5}).success


def test_method_in_the_options_of_minimize():
    assert through_minimize(fun, np.zeros(3), options={"method": "II"}).method == "II"


def test_an_objective_goes_through_minimize(small_logistic):
    X, y, _, x_star = small_logistic
    objective = Logistic(X, y, l2=1e-3)
    assert_allclose(through_minimize(objective, np.zeros(6), jac=objective.gradient).x, x_star)


def test_basinhopping():
    def wavy(x):
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0]

    np.random.seed(0)
    result = optimize.basinhopping(wavy, [1.0], niter=40, minimizer_kwargs={"method": solve})
    assert_allclose(result.x, -0.195068, atol=1e-5)
    assert result.minimization_failures == 0


@both_ways
def test_bounds_and_constraints(call):
    for bounds in ([(None, None)] * 3, [(-np.inf, np.inf)] * 3, optimize.Bounds(), []):
        assert call(fun, np.zeros(3), bounds=bounds, constraints=[]).success
    for bounds in ([(0, None)] * 3, optimize.Bounds(0, 1)):
        expected = optimize.minimize(fun, np.zeros(3), bounds=bounds, tol=1e-14).x
        assert_allclose(call(fun, np.zeros(3), bounds=bounds).x, expected, atol=1e-6)
    for constraints in ({"type": "eq", "fun": sum}, [optimize.LinearConstraint(np.ones(3), 0, 1)]):
        expected = optimize.minimize(fun, np.zeros(3), constraints=constraints, tol=1e-14).x
        assert_allclose(call(fun, np.zeros(3), constraints=constraints).x, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("x0", x0) for x0 in (None, [], [[1.0, 2, 3]], [1j, 0, 0], [np.nan, 0, 0], "abc")],
        *[("tol", tol) for tol in (-1, np.nan, "small")],
        *[("jac", "4-point"), ("hess", 3), ("hess", optimize.BFGS), ("hessp", "2-point")],
        *[("method", "III"), ("order", 2.5), ("order", True), ("maxiter", -1), ("maxtime", -1)],
        *[("threads", 0), ("callback", 1), ("autodiff", "sympy"), ("options", 3), ("fun", 3)],
        ("v0", np.zeros(3)),
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        solve(**{"fun": fun, "x0": np.zeros(3), name: value})


def test_statuses_are_scipys_numbers():
    assert [Status.SUCCESS, Status.MAXITER, Status.PRECISION_LOSS, Status.NOT_FINITE] == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, "differences"), ({"jac": "cs"}, "differences"), ({"jac": np.sinh}, "supplied")],
)
def test_a_result_says_where_its_gradient_came_from(given, expected):
    result = solve(lambda x: np.cosh(x).sum(), [1.0, -2.0], **given)
    assert result.success and result.derivatives == expected and not result.flat_mask.any()
    native = solve(LeastSquares(np.eye(2), [1, 2]))
    assert native.derivatives == "native"
