"""Kinds of function that break solvers. test_data.py has the kinds of array."""

import traceback

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from scipy.special import expit

import problems
from largestep import Status, solve
from largestep.objectives import LeastSquares, Logistic, Multinomial, Poisson
from problems import findings
from separable import solve_with

methods = pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])
supplied = pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])


BARRIER = (lambda x: x - np.log(x), lambda x: 1 - 1 / x, lambda x: x**-2)
EXPONENTIAL = (lambda x: np.exp(x) - 2 * x, lambda x: np.exp(x) - 2, np.exp)
SQUARE = (lambda x: x**2, lambda x: 2 * x, lambda x: 2 + 0 * x)


def quartic(scale=1.0, constant=0.0):
    return (
        lambda x: scale * ((x - 3) ** 2 + (x - 3) ** 4) + constant,
        lambda x: scale * (2 * (x - 3) + 4 * (x - 3) ** 3),
        lambda x: scale * (2 + 12 * (x - 3) ** 2),
    )


@methods
@orders
@supplied
@pytest.mark.parametrize(
    ("functions", "start", "answer"),
    [(BARRIER, 10, 1), (EXPONENTIAL, -30, np.log(2)), (EXPONENTIAL, 200, np.log(2))],
    ids=["domain", "flat", "steep"],
)
def test_trial_points_that_are_not_finite(method, order, count, functions, start, answer):
    result = solve_with(count, *functions, [start], method=method, order=order)
    if method == "II" and start == 200:
        # Its Lyapunov function starts at Φ(x₀) = 7e86, which sends v out to 1e43.
        assert result.status == Status.PRECISION_LOSS
        return
    assert result.success and "not_convex" not in findings(result), result.message
    assert_allclose(result.x, answer, rtol=3e-8)


@methods
@supplied
def test_the_start_is_the_answer(method, count):
    result = solve_with(count, *SQUARE, [0.0], method=method)
    assert result.success and result.nit == 0 and result.x == 0


def test_a_restart_from_the_answer_takes_no_step(small_logistic):
    objective = Logistic(*small_logistic[:2], l2=1e-3)
    again = solve(objective, small_logistic[3])
    assert again.success and again.nit == 0


@methods
@orders
def test_a_tolerance_that_cannot_be_met(small_logistic, method, order):
    X, y, _, x_star = small_logistic
    result = solve(Logistic(X, y, l2=1e-3), method=method, order=order, tol=0)
    # Plain gradient steps may be lost in the rounding of x while the gradient is above its noise.
    plain = order == 1 and method != "auto"
    assert result.status == Status.PRECISION_LOSS
    assert "tol_below_noise" in findings(result) or (plain and result.optimality < 1e-15)
    assert result.nit < (5000 if plain else 100)
    assert_allclose(result.x, x_star, rtol=1e-11)


@methods
@orders
@pytest.mark.parametrize("count", [0, 1])
def test_only_some_derivatives(method, order, count):
    result = solve_with(count, *SQUARE, np.full(32, 4), method=method, order=order)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-10)


@methods
@pytest.mark.parametrize("name", ["fun", "jac", "hess", "hessp"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_not_finite_at_the_start(method, name, bad):
    broken = {
        "fun": lambda x: bad,
        "jac": lambda x: np.array([0, bad]),
        "hess": lambda x: np.full((2, 2), bad),
        "hessp": lambda x, h: np.full(2, bad),
    }
    functions = {"fun": rosen, "jac": rosen_der, name: broken[name]}
    result = solve(x0=[-1.2, 1], method=method, **functions)
    assert result.status == Status.NOT_FINITE and result.message.startswith(f"{name} is not finite")


@methods
@orders
@supplied
@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e-100, 1e100])
def test_the_scale_of_the_function(method, order, count, scale):
    result = solve_with(count, *quartic(scale), [0.0], method=method, order=order)
    assert result.success, result.message
    assert_allclose(result.x, 3, rtol=2e-8)


@methods
@orders
@pytest.mark.parametrize("constant", [1e6, 1e14, -1e20])
def test_a_constant_added_to_the_function(method, order, constant):
    result = solve_with(1, *quartic(1, constant), [0.0, 5.0], method=method, order=order)
    assert result.success
    assert_allclose(result.x, 3, rtol=2e-8)


@pytest.mark.parametrize("rows", [200, 20_000])
def test_the_scale_of_the_columns(rows):
    X, y = problems.random_logistic(rows, 40 if rows > 200 else 5)
    spoiled = X.copy()
    spoiled[:, 0] *= 1e4
    spoiled[:, 1] += 1e4
    probabilities = []
    for data in (X, spoiled):
        result = solve(Logistic(data, y, intercept=True))
        assert result.success
        probabilities.append(expit(data @ result.x[:-1] + result.x[-1]))
    assert_allclose(*probabilities, atol=1e-8)


@methods
def test_large_counts(method):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal((300, 3)), np.ones(300)])
    truth = np.array([0.1, -0.2, 0.05, np.log(1e5)])
    y = rng.poisson(np.exp(X @ truth))
    result = solve(Poisson(X[:, :3], y, intercept=True), method=method)
    assert result.success
    assert_allclose(result.x, problems.poisson(X, y).minimiser(truth), rtol=2e-8)


def separable(kind):
    X, y = problems.random_logistic(60, 4)
    if kind == "partly":  # One rare column is seen with one label only.
        return Logistic(np.column_stack([X, (y == 1) & (np.arange(60) < 12)]), y, intercept=True)
    if kind == "multinomial":
        return Multinomial(X, X[:, :3].argmax(axis=1))
    if kind == "wide":
        return Logistic(*problems.random_logistic(20, 300))
    return Logistic(X, X @ [1, -1, 2, 0.5] > 0)


@methods
@pytest.mark.parametrize("kind", ["binary", "partly", "multinomial", "wide"])
def test_separable_data(method, kind):
    result = solve(separable(kind), method=method)
    assert result.status == Status.NO_MINIMISER and "no finite minimiser" in result.message
    assert np.isfinite(result.x).all() and result.gap_bound(1) == np.inf


def test_separable_data_with_a_tolerance():
    result = solve(separable("binary"), tol=1e-8)
    assert result.success and "no_minimiser" in findings(result)


@methods
@orders
@supplied
@pytest.mark.parametrize(
    "functions",
    [
        (lambda x: x, lambda x: 1 + 0 * x, lambda x: 0 * x),
        (lambda x: -np.log(x), lambda x: -1 / x, lambda x: x**-2),
        (np.exp, np.exp, np.exp),
    ],
    ids=["linear", "logarithm", "exponential"],
)
def test_no_minimiser(method, order, count, functions):
    result = solve_with(count, *functions, [1.0], method=method, order=order, maxiter=3000)
    assert not result.success and "no_minimiser" in findings(result)


@supplied
def test_a_flat_bottom_is_a_minimiser(count):
    hinge = (
        lambda x: np.maximum(x, 0) ** 3,
        lambda x: 3 * np.maximum(x, 0) ** 2,
        lambda x: 6 * np.maximum(x, 0),
    )
    result = solve_with(count, *hinge, [1.0, 2.0], tol=None if count else 1e-8)
    assert result.success and "no_minimiser" not in findings(result) and result.fun < 1e-12


@methods
@pytest.mark.parametrize("shape", [(50, 8), (10, 30), (10, 200)])
def test_singular_hessian(method, shape):
    A, b = problems.random_regression(*shape)
    A[:, 1], A[:, 2] = A[:, 0], 0
    result = solve(LeastSquares(A, b), method=method)
    assert result.success, result.message
    assert_allclose(A @ result.x, A @ np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-7)


@methods
@orders
@pytest.mark.parametrize("signs", [[-1, -1], [1, -1]])
def test_wrong_derivative(method, order, signs):
    fun, jac, _ = quartic()
    result = solve_with(1, fun, lambda x: signs * jac(x), None, [0, 1], method=method, order=order)
    assert result.status == Status.WRONG_DERIVATIVE and "check_derivatives" in result.message


@orders
@supplied
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 0], [0] * 5])
def test_rosenbrock(order, count, x0):
    derivatives = dict([("jac", rosen_der), ("hess", rosen_hess)][:count])
    result = solve(rosen, x0, order=order, **derivatives)
    assert result.success and "not_convex" in findings(result)
    assert result.gap_bound(10) == np.inf
    assert_allclose(result.x, 1, rtol=1e-7)


@orders
@supplied
def test_rosenbrock_between_two_basins(order, count):
    """In five variables it has a second minimiser. From here, rounding decides between them."""
    derivatives = dict([("jac", rosen_der), ("hess", rosen_hess)][:count])
    result = solve(rosen, [-1.2, 1, -1.2, 1, 1.3], order=order, **derivatives)
    start = [np.sign(result.x[0]), 1, 1, 1, 1]
    peer = minimize(rosen, start, jac=rosen_der, hess=rosen_hess, method="trust-exact", tol=1e-10)
    assert result.success
    assert_allclose(result.x, peer.x, rtol=1e-7)


@pytest.mark.parametrize("method", ["I", "II", "adaptive"])
@orders
@pytest.mark.parametrize("count", [1, 2])
def test_the_papers_methods_stop_on_rosenbrock(method, order, count):
    derivatives = dict([("jac", rosen_der), ("hess", rosen_hess)][:count])
    result = solve(rosen, [-1.2, 1], method=method, order=order, **derivatives)
    assert result.status == Status.NOT_CONVEX and "not convex" in result.message


def test_a_kink_is_no_success_away_from_the_minimiser():
    fun = lambda x: 5 * abs(x[0] - x[1] ** 2 / 9) + abs(x[1] - 3) + x[1] ** 2 / 9
    result = solve(lambda x: abs(x[0] + x[1]) * 10 + abs(x[0] - x[1] - 4), [5.0, 7.0])
    assert not result.success or result.fun < 1e-4
    assert solve(fun, [5.0, 7.0], maxiter=200).fun < fun([5.0, 7.0])


@methods
@orders
def test_callables_that_change_x_and_reuse_buffers(method, order):
    fun, jac, hess = quartic()
    vector, matrix = np.empty(2), np.empty((2, 2))

    def careless(function, buffer):
        def wrapped(x):
            buffer[...] = function(x)
            x[:] = np.nan
            return buffer

        return wrapped

    x0 = np.array([0.0, 1.0])
    result = solve(
        careless(lambda x: fun(x).sum(), np.empty(())), x0, method=method, order=order,
        jac=careless(jac, vector), hess=careless(lambda x: np.diag(hess(x)), matrix),
    )  # fmt: skip
    assert_allclose(result.x, 3, rtol=2e-8)
    assert x0.tolist() == [0, 1] and result.x.flags.writeable and result.jac is not vector


@pytest.mark.parametrize("name", ["fun", "jac", "hess", "hessp", "deriv3", "deriv4", "tensors"])
@pytest.mark.parametrize("returned", [np.ones(5), None, "text", 1j * np.ones(2)])
def test_a_wrong_result_is_named(name, returned):
    functions = {"fun": rosen, "jac": rosen_der, name: lambda *arrays: returned}
    with pytest.raises((ValueError, TypeError), match=name):
        solve(x0=[-1.2, 1], order=4, **functions)


@methods
@pytest.mark.parametrize("name", ["fun", "jac", "hess", "hessp", "deriv3", "callback"])
def test_the_users_exception_comes_through(method, name):
    class Own(Exception):
        pass

    def raises_here(*arrays):
        raise Own("mine")

    with pytest.raises(Own, match="mine") as caught:
        solve(x0=[1.0, 2.0], method=method, order=3, **{"fun": lambda x: x @ x, name: raises_here})
    assert traceback.extract_tb(caught.tb)[-1].name == "raises_here"


@orders
@supplied
@pytest.mark.parametrize("costs", [[3.0], [0, 5, 12.0]])
def test_entropy_near_the_edge_of_its_domain(order, count, costs):
    entropy = (
        lambda x: x * np.log(x) + costs * x,
        lambda x: np.log(x) + 1 + costs,
        lambda x: 1 / x,
    )
    result = solve_with(count, *entropy, np.ones(len(costs)), order=order)
    assert result.success and result.nfev < 20_000
    assert_allclose(result.x, np.exp(-1 - np.array(costs)), rtol=1e-6)


@pytest.mark.parametrize(("method", "order"), [("auto", 2), ("auto", 4), ("II", 3)])
@pytest.mark.parametrize("length", [1e-9, 1e-6])
def test_differences_on_a_small_scale(method, order, length):
    result = solve(lambda x: np.cosh(x[0] / length - 1), [0.0], method=method, order=order)
    assert result.success
    assert_allclose(result.x, length, rtol=1e-6)


def test_differences_on_a_narrow_peak_far_from_zero():
    t = 1.7e9 + np.arange(-50, 50.0)
    peak = lambda p: np.exp(-(((t - p[0]) / p[1]) ** 2))
    result = solve(lambda p: np.sum((peak(p) - peak([1.7e9 + 3, 10])) ** 2), [1.7e9, 8])
    assert result.success
    assert_allclose(result.x - [1.7e9, 0], [3, 10], atol=1e-3)


@pytest.mark.parametrize("weakest", [1e-9, 1e-12])
@pytest.mark.parametrize("names", [("jac",), ("jac", "hessp")])
def test_krylov_steps_find_a_weak_direction(weakest, names):
    D = np.append(weakest, np.linspace(1, 10, 199))
    given = {"jac": lambda x: D * (x - 1), "hessp": lambda x, h: D * h}
    result = solve(lambda x: D @ (x - 1) ** 2 / 2, np.zeros(200), **{n: given[n] for n in names})
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-6)


@pytest.mark.parametrize("scale", [10, 1000])
@pytest.mark.parametrize("l2", [1e-2, 1e-8])
def test_a_penalty_gives_a_minimiser(scale, l2):
    X, counts = problems.random_regression(40, 500)[0], np.random.default_rng(0).poisson(1, 40)
    assert solve(Poisson(scale * X, counts, l2, intercept=True)).success
    assert solve(Poisson(X, 0 * counts, l2, intercept=True)).status == Status.NO_MINIMISER


def test_a_gradient_that_forgets_a_term():
    result = solve(lambda x: (x[0] - 1) ** 2 + x[0] ** 2, [3.0], jac=lambda x: 2 * (x - 1))
    assert result.status == Status.WRONG_DERIVATIVE


@methods
def test_a_degenerate_minimum(method):
    fun = lambda x: (x[0] - 2) ** 4 + (x[0] - 2 * x[1]) ** 2
    jac = lambda x: np.array([4 * (x[0] - 2) ** 3, 0]) + 2 * (x[0] - 2 * x[1]) * np.array([1, -2])
    result = solve(fun, [0, 3], jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, [2, 1], rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_minimum_of_zero_at_the_origin_is_not_chased_into_underflow(seed):
    """The Hessian is written with powers of r that underflow long before Φ = r² + r³ does."""
    length = np.linalg.norm
    hess = lambda x: (2 + 3 * length(x)) * np.eye(3) + 3 * np.outer(x, x) * (x @ x) / length(x) ** 3
    result = solve(
        lambda x: x @ x + length(x) ** 3,
        np.random.default_rng(seed).normal(size=3),
        jac=lambda x: (2 + 3 * length(x)) * x,
        hess=hess,
    )
    assert result.success and length(result.x) < 1e-19 and result.nfev < 20
