"""Bounds at the edge of the domain, degenerate boxes and minimisers, and the limits of l1."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize, rosen, rosen_der, rosen_hess

import largestep
import problems
from composite import Term
from largestep import Status, solve
from largestep.objectives import LeastSquares, Logistic, Poisson
from problems import findings

given = pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])
methods = pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])


def solve_sum(count, parts, x0, term, **options):
    """Σ parts[0](xᵢ, i), with the first `count` of its derivatives. Each sees plain floats."""

    def each(part):
        return term.guard(lambda x: np.array([part(t, i) for i, t in enumerate(x.tolist())]))

    fun, jac, hess = map(each, parts)
    derivatives = [("jac", jac), ("hess", lambda x: np.diag(hess(x)))][:count]
    return solve(lambda x: fun(x).sum(), x0, **dict(derivatives), **term.arguments, **options)


def bowl(centres):
    return (
        lambda t, i: math.cosh(t - centres[i]),
        lambda t, i: math.sinh(t - centres[i]),
        lambda t, i: math.cosh(t - centres[i]),
    )


SLOPES = 1.0, 30.0, 0.2
EDGES = {
    "log": (
        (
            lambda t, i: SLOPES[i] * t - math.log(t),
            lambda t, i: SLOPES[i] - 1 / t,
            lambda t, i: 1 / t**2,
        ),
        1 / np.array(SLOPES),
    ),
    "sqrt": (
        (
            lambda t, i: SLOPES[i] * t - math.sqrt(t),
            lambda t, i: SLOPES[i] - 0.5 / math.sqrt(t),
            lambda t, i: 0.25 / t**1.5,
        ),
        0.25 / np.square(SLOPES),
    ),
    "entropy": (
        (
            lambda t, i: t * math.log(t) + i * t if t else 0.0,
            lambda t, i: math.log(t) + 1 + i,
            lambda t, i: 1 / t,
        ),
        np.exp(-1.0 - np.arange(3)),
    ),
    "NumPy's log": (
        (
            lambda t, i: SLOPES[i] * t - np.log(t),
            lambda t, i: SLOPES[i] - 1 / np.float64(t),
            lambda t, i: 1 / np.float64(t) ** 2,
        ),
        1 / np.array(SLOPES),
    ),
}


@given
@methods
@pytest.mark.parametrize("start", [10.0, 0.0, -3.0])
@pytest.mark.parametrize("name", EDGES)
def test_an_infinite_value_or_slope_on_the_edge(name, start, method, count):
    parts, minimiser = EDGES[name]
    result = solve_sum(count, parts, np.full(3, start), Term.of(3, lower=0), method=method)
    assert result.success, result.message
    assert_allclose(result.x, minimiser, rtol=1e-5)


@given
@pytest.mark.parametrize("edge", [0.0, 1.0])
@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_minimiser_on_an_edge_with_no_derivative(power, edge, count):
    first = (
        lambda t, i: math.pow(t - edge, power) + t,
        lambda t, i: power * math.pow(t - edge, power - 1) + 1,
        lambda t, i: power * (power - 1) * math.pow(t - edge, power - 2),
    )
    parts = [lambda t, i, k=k: (first, bowl([0, 2]))[i][k](t, i) for k in range(3)]
    result = solve_sum(count, parts, [edge + 2, 5], Term.of(2, lower=edge))
    assert result.success and not result.flat_mask.any(), result.message
    assert result.x[0] == edge and result.fun == pytest.approx(edge + 1, rel=1e-12)
    assert result.x[1] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("start", [0.0, 2.0])
@pytest.mark.parametrize("seed", range(10))
def test_noise_on_a_bound_is_no_infinite_slope(seed, start):
    def fun(x):
        noise = np.random.default_rng([seed, *x.view(np.uint64).tolist()]).standard_normal()
        return np.cosh(x - [1, -1]).sum() + 1e-10 * noise

    result = solve(fun, [start] * 2, bounds=[(0, 2)] * 2)
    assert result.success, result.message
    assert_allclose(result.x, [1, 0], atol=1e-4)


def test_a_slope_that_raises_together_with_its_value():
    def both(x):
        return math.sqrt(x[0]) + (x[1] - 2) ** 2, [0.5 / math.sqrt(x[0]), 2 * (x[1] - 2)]

    result = solve(both, [1, 1], jac=True, bounds=[(0, 3)] * 2)
    assert result.success and result.x[0] == 0 and result.x[1] == pytest.approx(2)
    assert result.fun < 1e-14


@pytest.mark.parametrize("error", [KeyError("mine"), ValueError("mine")])
def test_other_errors_on_the_edge_are_the_users(error):
    def fun(x):
        if x[0] == 0:
            raise error
        return x[0]

    with pytest.raises(type(error), match="mine"):
        solve(fun, [1.0], bounds=[(0, 2)])


def test_a_domain_error_inside_the_box_is_the_users():
    with pytest.raises(ValueError, match=r"math domain error|expected a"):
        solve(lambda x: math.log(x[0] - 1), [0.0], bounds=[(0, 2)])


@given
@methods
@pytest.mark.parametrize("start", [[9, -9, 9], [0, 0, 0], [1, 1, 1], [0, 0.5, 1]])
def test_a_start_outside_on_a_corner_or_at_the_answer(start, method, count):
    result = solve_sum(count, bowl([-1, 0.5, 3]), start, Term.of(3, 0, 1), method=method)
    assert result.success and result.x[0] == 0 and result.x[2] == 1
    assert result.x[1] == pytest.approx(0.5, abs=1e-6)
    assert_array_equal(result.active_mask, [-1, 0, 1])
    if start == [0, 0.5, 1]:
        assert result.nit == 0


@given
@methods
@pytest.mark.parametrize("width", [0, 1e-15, 1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("narrow", [[0], [0, 1, 2]], ids=["one", "all"])
def test_fixed_variables_and_narrow_boxes(narrow, width, method, count):
    term, centres = Term.of(3), [3, -2, 0.5]
    term.lower[narrow], term.upper[narrow] = 1, 1 + width
    result = solve_sum(count, bowl(centres), [1, 1, 1 + width / 2], term, method=method)
    assert result.success, result.message
    assert term.contains(result.x)
    assert_allclose(result.x, np.clip(centres, term.lower, term.upper), atol=1e-6, rtol=0)
    if count or width == 0 or width >= 1e-9:
        assert result.x[0] == 1 + width and not result.flat_mask.any()


@pytest.mark.parametrize("width", [1e-15, 1e-13, 1e-10, 1e-7])
def test_the_noise_of_values_in_a_narrow_box_is_no_kink(width):
    rng, term = np.random.default_rng(0), Term.of(3, 1, 1 + width)
    for _ in range(20):
        result = solve_sum(0, bowl(3 * rng.standard_normal(3)), 1 + width * rng.random(3), term)
        assert result.success, result.message


@given
def test_huge_bounds_change_nothing(count):
    derivatives = dict([("jac", rosen_der), ("hess", rosen_hess)][:count])
    plain = solve(rosen, [-1.2, 1, 0.5], **derivatives)
    boxed = solve(rosen, [-1.2, 1, 0.5], bounds=[(-1e20, 1e20)] * 3, **derivatives)
    assert boxed.success and not boxed.active_mask.any() and boxed.nfev <= 1.3 * plain.nfev
    assert_allclose(boxed.x, 1, rtol=1e-6)


@given
@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("edge", [0.0, 1.0])
def test_a_minimiser_on_a_bound_with_zero_slope(edge, power, count):
    parts = (
        lambda t, i: (t - edge) ** power,
        lambda t, i: power * (t - edge) ** (power - 1),
        lambda t, i: power * (power - 1) * (t - edge) ** (power - 2),
    )
    result = solve_sum(count, parts, [edge + 1, edge + 3], Term.of(2, lower=edge))
    assert result.success and np.abs(result.x - edge).max() <= (1e-7 if power == 2 else 1e-4)


@given
@methods
@pytest.mark.parametrize("reach", [2.0, 1e6, 1e20])
def test_a_linear_function_in_a_box(reach, method, count):
    parts = lambda t, i: (1 - 3 * i) * t, lambda t, i: 1.0 - 3 * i, lambda t, i: 0.0
    result = solve_sum(count, parts, [0.3, 0.1], Term.of(2, -reach, reach), method=method)
    assert result.success and not {"flat", "singular", "no_minimiser"} & set(findings(result)), (
        result.message
    )
    assert_array_equal(result.x, [-reach, reach])


@given
@pytest.mark.parametrize("start", [[0.3, -0.2], [0, 0], [1e-9, 0]])
def test_a_concave_function_ends_in_a_corner(start, count):
    parts = lambda t, i: 1 - t * t, lambda t, i: -2 * t, lambda t, i: -2.0
    result = solve_sum(count, parts, start, Term.of(2, [0, -1], [1, 0]))
    assert result.success
    assert_array_equal(result.x, [1, -1])


@given
@pytest.mark.parametrize(
    ("parts", "box", "start", "end"),
    [
        (
            (lambda t, i: -math.cos(t), lambda t, i: math.sin(t), lambda t, i: math.cos(t)),
            (-math.pi, -1),
            -math.pi,
            -1,
        ),
        (
            (lambda t, i: math.cos(t), lambda t, i: -math.sin(t), lambda t, i: -math.cos(t)),
            (5, 2 * math.pi),
            2 * math.pi,
            5,
        ),
        ((lambda t, i: -(t**3), lambda t, i: -3 * t * t, lambda t, i: -6 * t), (0, 1), 0, 1),
        (
            (lambda t, i: -math.cos(t), lambda t, i: math.sin(t), lambda t, i: math.cos(t)),
            (math.pi, 5),
            math.pi,
            5,
        ),
    ],
)
def test_a_maximum_on_a_bound_is_left(parts, box, start, end, count):
    """The slope there is zero, or rounding error of either sign."""
    result = solve_sum(count, parts, [start], Term.of(1, *box))
    assert result.success and result.x[0] == end


@given
def test_a_saddle_between_a_bound_and_a_free_variable_is_left(count):
    matrix = np.array([[1.0, 2], [2, 1]])
    derivatives = [("jac", lambda x: matrix @ x), ("hess", lambda x: matrix)][:count]
    result = solve(
        lambda x: x @ matrix @ x / 2, [0, 0], bounds=[(0, 1), (-5, 5)], **dict(derivatives)
    )
    assert result.success
    assert_allclose(result.x, [1, -2], rtol=1e-6)


@given
def test_no_minimiser_along_the_open_side(count):
    parts = lambda t, i: -t, lambda t, i: -1.0, lambda t, i: 0.0
    result = solve_sum(count, parts, [0, 0], Term.of(2, 0, [1, np.inf]))
    assert result.status == Status.NO_MINIMISER
    assert solve_sum(count, parts, [1, 1], Term.of(2, l1=0.5)).status == Status.NO_MINIMISER
    assert_array_equal(solve_sum(count, parts, [1, 1], Term.of(2, l1=1.5)).x, 0)


def test_bounds_and_l1_give_separable_data_a_minimiser():
    X, y = np.array([[-2.0], [-1], [1], [2]]), [0, 0, 1, 1]
    assert solve(Logistic(X, y)).status == Status.NO_MINIMISER
    boxed, sparse = solve(Logistic(X, y), bounds=[(-9, 9)]), solve(Logistic(X, y), l1=1e-3)
    assert boxed.success and boxed.x[0] == 9
    assert sparse.success and sparse.jac[0] == pytest.approx(-1e-3)
    no_counts = solve(Poisson(X, [0] * 4, l2=1, intercept=True), bounds=[(None, None), (-5, 5)])
    assert no_counts.success and no_counts.x[1] == -5


def test_a_wrong_jac_is_named():
    result = solve(rosen, [0.5, 0.5], jac=lambda x: -rosen_der(x), bounds=[(-2, 2)] * 2)
    assert result.status == Status.WRONG_DERIVATIVE


@given
def test_a_tolerance_that_cannot_be_met_ends_soon(count):
    term = Term.of(3, upper=1, l1=0.1)
    result = solve_sum(count, bowl([3, 0.7, 0]), [0, 0, 1], term, tol=0)
    assert result.nit < 50 and findings(result)[0] in (
        "tol_below_noise",
        "tol_below_differences",
        "small_gradient",
    )
    assert_allclose(result.x, [1, 0.7 - math.asinh(0.1), 0], rtol=1e-7)


@methods
@pytest.mark.parametrize("multiple", [1, 1.01, 100])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_l1_from_lambda_max_on_leaves_exact_zeros(start, multiple, method):
    X, y = problems.random_logistic(80, 12)
    objective = Logistic(X, y)
    most = np.abs(objective.gradient(np.zeros(12))).max()
    result = solve(objective, np.full(12, start), l1=multiple * most, method=method)
    assert result.success and not result.x.any()
    assert result.fun == pytest.approx(math.log(2))


@pytest.mark.parametrize("tol", [None, 1e-10])
@pytest.mark.parametrize("shape", [(60, 8), (15, 80), (15, 600)])
@pytest.mark.parametrize("kind", ["l1", "non-negative"])
def test_repeated_columns_and_more_columns_than_rows(kind, shape, tol):
    A, b = problems.random_regression(*shape)
    A = np.hstack([A, A[:, :5], -A[:, :2]])
    term = Term.of(A.shape[1], l1=0.02) if kind == "l1" else Term.of(A.shape[1], lower=0)
    result = solve(LeastSquares(A, b), tol=tol, **term.arguments)
    assert result.success, result.message
    assert term.optimality(result.x, A.T @ (A @ result.x - b) / len(b)) <= 1e-9


@pytest.mark.parametrize("tol", [None, 1e-5])
@pytest.mark.parametrize("bounded_intercept", [False, True])
def test_the_scale_of_the_columns_does_not_matter(bounded_intercept, tol):
    X, y = problems.random_logistic(300, 5, seed=2)
    scales, shift = np.array([1e8, 1, 1e-8, 1, 1, 1]), 0 if bounded_intercept else 1e4
    term = Term.of(6, -0.3, 0.4, [0.01, 0.01, 0.01, 0.3, 0, 0])
    term.lower[5], term.upper[5] = (0.5, 1) if bounded_intercept else (-np.inf, np.inf)
    clean = solve(Logistic(X, y, intercept=True), **term.arguments)
    scaled = Term(term.lower / scales, term.upper / scales, term.l1 * scales)
    objective = Logistic(X * scales[:5] + shift * (np.arange(5) == 1), y, intercept=True)
    result = solve(objective, tol=tol, trace=True, **scaled.arguments)
    assert result.success and largestep.verify(result), result.message
    assert scaled.contains(result.x) and result.x[3] == 0
    if tol is None:
        assert_array_equal(result.active_mask, clean.active_mask)
        assert_allclose((result.x * scales)[:5], clean.x[:5], rtol=1e-6)
    else:
        assert scaled.optimality(result.x, objective.gradient(result.x)) <= tol


def test_scipys_own_driver_passes_bounds_and_l1():
    box = Bounds(-1, 0.5)
    result = minimize(rosen, [0, 0], method=solve, bounds=box, options={"l1": 0.01})
    assert result.success and result.x[0] == 0.5
    assert result.x[1] == pytest.approx(0.25 - 0.01 / 200)
