"""The success test: each kind of false success, and of false failure, against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from largestep import Status, solve
from problems import findings
from separable import solve_with

methods = pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
supplied = pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])


def plain(result):
    return result.success and not {"flat", "singular"} & set(findings(result))


def shifted(functions, centre, scale=1.0, weight=1.0, constant=0.0):
    fun, jac, hess = functions
    return (
        lambda x: weight * fun((x - centre) / scale) + constant,
        lambda x: weight * jac((x - centre) / scale) / scale,
        lambda x: weight * hess((x - centre) / scale) / scale**2,
    )


SQUARE = (lambda z: z**2, lambda z: 2 * z, lambda z: 2 + 0 * z)
COSH = (np.cosh, np.sinh, np.cosh)
EXPONENTIAL = (lambda z: np.exp(z) - z, np.expm1, np.exp)
HUBER = (lambda z: np.hypot(1, z), lambda z: z / np.hypot(1, z), lambda z: np.hypot(1, z) ** -3)


def dense(count, fun, jac, hess, x0, **options):
    return solve(fun, x0, **dict([("jac", jac), ("hess", hess)][:count]), **options)


@supplied
@pytest.mark.parametrize("functions", [COSH, EXPONENTIAL])
@pytest.mark.parametrize("x0", [[600.0], [300.0, -250.0], [500.0, 3.0, 90.0]])
def test_a_steep_start(count, functions, x0):
    result = solve_with(count, *shifted(functions, 1.5), x0)
    assert plain(result)
    assert_allclose(result.x, 1.5, rtol=1e-8)


@supplied
@pytest.mark.parametrize("centre", [1e9, -1e13, 1e18, 1e25])
def test_a_far_minimiser_beside_a_near_one(count, centre):
    centres = np.array([centre, 3.0])
    result = solve_with(count, *shifted(SQUARE, centres), [1.0, 1.0])
    assert plain(result)
    assert_allclose(result.x, centres, rtol=1e-8)


@supplied
@pytest.mark.parametrize("functions", [HUBER, COSH])
@pytest.mark.parametrize("scale", [1e-18, 1e-12, 1e12])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_variable_on_its_own_scale(count, functions, scale, start):
    scales = np.array([1.0, scale])
    result = solve_with(count, *shifted(functions, 4 * scales, scales), start * scales)
    assert plain(result)
    assert_allclose(result.x, 4 * scales, rtol=1e-8 if scale >= 1e-12 else 1e-6)


@methods
@supplied
@pytest.mark.parametrize("offset", [1e6, 1e10])
def test_eight_digits_of_an_offset_are_not_enough(method, count, offset):
    result = solve_with(count, *shifted(COSH, offset), [offset + 9], method=method)
    assert plain(result) and abs(result.x[0] - offset) < 1e-6 + 2e-14 * offset


@methods
@supplied
def test_the_message_gives_the_true_error(method, count):
    result = solve_with(count, *shifted(COSH, np.pi), [0.0, 5.0], method=method)
    said = float(result.message.split("error of x is ")[1].rstrip("."))
    error = np.abs(result.x / np.pi - 1).max()
    assert error <= 1.1 * said + 1e-15 and said <= 1e-8


@methods
@supplied
@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_variable_with_no_effect_is_named(method, count, tol):
    used = np.array([1.0, 0.0, 1.0])
    functions = shifted(COSH, 2.0, weight=used)
    result = solve_with(count, *functions, [0.0, 7.0, 1.0], method=method, tol=tol)
    assert result.success and list(result.flat_mask.nonzero()[0]) == [1]
    assert_allclose(result.x, [2, 7, 2], rtol=1e-6)


@supplied
def test_variables_that_are_flat_together_are_named(count):
    A = np.array([[1.0, 0, 0, 0], [0, 1, 2e3, 0], [0, 0, 0, 1], [1, 1, 2e3, 1]])
    b = np.array([1.0, 2, 3, 5])
    functions = (
        lambda x: np.cosh(A @ x - b).sum(),
        lambda x: np.sinh(A @ x - b) @ A,
        lambda x: A.T * np.cosh(A @ x - b) @ A,
    )
    result = dense(count, *functions, np.zeros(4))
    assert result.success and list(result.flat_mask.nonzero()[0]) == [1, 2]
    assert_allclose(A @ result.x, b + np.array([-1, -1, -1, 1]) / 4, rtol=1e-7)


def test_many_flat_variables_are_counted():
    result = solve(lambda x: (x[0] - 1) ** 2, np.full(9, 3.0))
    assert "flat in x[1], x[2], x[3], x[4], x[5] and 3 more" in result.message


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("value", [0.0, 1e30])
def test_a_constant_function_is_flat(tol, value):
    result = solve(lambda x: value, [1.0, 0.0], jac=np.zeros_like, tol=tol)
    assert result.success and result.flat_mask[:2].all()


@pytest.mark.parametrize("penalty", [1e6, 1e100])
@pytest.mark.parametrize("x0", [[-3.0, 1.0], [-1e3, 0.0], [0.0, 0.0]])
def test_a_start_on_a_penalty_plateau_finds_the_way_down(penalty, x0):
    fun = lambda x: penalty if x[0] <= 0 else x[0] / 2 - np.log(x[0]) + (x[1] - 1) ** 2
    result = solve(fun, x0)
    assert plain(result)
    assert_allclose(result.x, [2, 1], rtol=1e-7)


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("rate", [30.0, 300.0, 3000.0])
def test_a_plateau_of_underflow_is_no_plain_success(count, rate):
    t = np.array([1.0, 2, 4, 8])
    residual = lambda p: p[0] * np.exp(-p[1] * t) + p[2] - (5 * np.exp(-0.4 * t) + 1)
    rows = lambda p: np.array([np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t), 1 + 0 * t])
    fun, jac = (lambda p: residual(p) @ residual(p)), (lambda p: 2 * rows(p) @ residual(p))
    result = dense(count, fun, jac, None, [1.0, rate, 0.0], maxiter=300)
    assert result.status != Status.NO_MINIMISER
    assert not plain(result) or np.allclose(result.x, [5, 0.4, 1])
    assert result.fun < fun([1.0, rate, 0.0]) / 2


SADDLES = {
    "quadratic": (lambda y: (y**2 - 1) ** 2, lambda y: 4 * y**3 - 4 * y, lambda y: 12 * y**2 - 4),
    "quartic": (
        lambda y: 2 * y**6 - 3 * y**4 + 1,
        lambda y: 12 * y**5 - 12 * y**3,
        lambda y: 60 * y**4 - 36 * y**2,
    ),
    "inflection": (
        lambda y: 3 * y**4 - 4 * y**3 + 1,
        lambda y: 12 * y**3 - 12 * y**2,
        lambda y: 36 * y**2 - 24 * y,
    ),
}


@supplied
@pytest.mark.parametrize("kind", SADDLES)
@pytest.mark.parametrize("first", [0.0, 2.0])
def test_a_saddle_is_no_minimiser(count, kind, first):
    fun, slope, bend = SADDLES[kind]
    functions = (
        lambda x: 50 * x[0] ** 2 + fun(x[1]),
        lambda x: np.array([100 * x[0], slope(x[1])]),
        lambda x: np.diag([100, bend(x[1])]),
    )
    result = dense(count, *functions, [first, 0.0])
    assert plain(result)
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-8)
    if count:  # Differences would nudge it off the saddle.
        for method in "I", "adaptive":
            assert dense(count, *functions, [first, 0.0], method=method).status == Status.NOT_CONVEX


@supplied
def test_a_saddle_with_a_zero_diagonal(count):
    functions = (
        lambda x: x[0] * x[1] + (x**4).sum() / 4,
        lambda x: x[::-1] + x**3,
        lambda x: np.diag(3 * x**2) + np.eye(2)[::-1],
    )
    result = dense(count, *functions, [0.0, 0.0])
    assert plain(result) and result.fun == pytest.approx(-0.5)


@supplied
@pytest.mark.parametrize("seed", range(6))
def test_a_kink_is_no_minimiser(count, seed):
    rng = np.random.default_rng(seed)
    A, centre = rng.standard_normal((3, 3)) * [[30], [1], [1]], rng.standard_normal(3)
    functions = (
        lambda x: np.abs(A @ (x - centre)).sum() + 1e-3 * (x - centre) @ (x - centre),
        lambda x: np.sign(A @ (x - centre)) @ A + 2e-3 * (x - centre),
        lambda x: 2e-3 * np.eye(3),
    )
    result = dense(count, *functions, 5 * rng.standard_normal(3), maxiter=100)
    assert not result.success or result.fun < 1e-7
    assert result.nit > 0


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e10])
def test_a_wrong_hessian_gives_no_false_success(factor):
    fun, jac, hess = shifted(COSH, 2.0)
    result = solve_with(2, fun, jac, lambda x: factor * hess(x), [0.0, 3.0], maxiter=200)
    assert result.success
    assert_allclose(result.x, 2, rtol=1e-6)


@supplied
@pytest.mark.parametrize("centre", [0.0, 1.0])
@pytest.mark.parametrize("powers", [[2, 2, 4, 4], [4, 4, 4, 4], [2, 6, 2, 4]])
def test_a_singular_minimiser_takes_a_normal_number_of_calls(count, centre, powers):
    A, p = np.random.default_rng(1).standard_normal((4, 4)), np.array(powers)
    functions = (
        lambda x: ((A @ (x - centre)) ** p).sum(),
        lambda x: p * (A @ (x - centre)) ** (p - 1) @ A,
        lambda x: A.T * (p * (p - 1) * (A @ (x - centre)) ** (p - 2)) @ A,
    )
    result = dense(count, *functions, [3.0, -1, 0, 2])
    assert result.success and result.fun < 1e-16
    assert result.nfev < (400 if count else 2500)


@methods
@supplied
@pytest.mark.parametrize("constant", [0.0, -1.0, 1e6])
def test_a_minimiser_at_zero_with_any_constant(method, count, constant):
    result = solve_with(count, *shifted(COSH, 0.0, constant=constant), [1.0, -2.0], method=method)
    assert plain(result)
    assert_allclose(result.x, 0, atol=1e-6)


@supplied
@pytest.mark.parametrize("constant", [0.0, -2.0])
def test_a_restart_from_the_answer_succeeds(count, constant):
    functions = shifted(COSH, np.array([0.3, -7.1]), constant=constant / 2)
    first = solve_with(count, *functions, [1.0, 1.0])
    again = solve_with(count, *functions, first.x)
    assert plain(again) and again.nit <= 1


@pytest.mark.parametrize("names", [("jac",), ("jac", "hessp")])
@pytest.mark.parametrize("scale", [1e-10, 1e10])
@pytest.mark.parametrize("d", [150, 2500])
def test_one_odd_variable_among_many(names, scale, d):
    scales = np.append(np.linspace(1, 3, d - 1), scale)
    fun, jac, hess = shifted(COSH, 2 * scales, scales)
    given = {"jac": jac, "hessp": lambda x, h: hess(x) * h}
    result = solve(lambda x: fun(x).sum(), scales, **{name: given[name] for name in names})
    assert plain(result)
    assert_allclose(result.x, 2 * scales, rtol=1e-7)


@pytest.mark.parametrize("names", [("jac",), ("jac", "hessp")])
def test_a_large_problem_with_a_null_space(names):
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((900, 40)) @ rng.standard_normal((40, 300)) / 40, rng.random(900)
    curvature = lambda x: expit(A @ x) * expit(-A @ x)
    given = {
        "jac": lambda x: (expit(A @ x) - y) @ A,
        "hessp": lambda x, h: (curvature(x) * (A @ h)) @ A,
    }
    fun = lambda x: (np.logaddexp(0, A @ x) - y * (A @ x)).sum()
    result = solve(fun, np.zeros(300), **{name: given[name] for name in names})
    assert result.success and np.abs(given["jac"](result.x)).max() < 1e-7


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
def test_noisy_values_cost_only_the_digits_that_they_must(noise):
    rng = np.random.default_rng(0)
    result = solve(lambda x: np.cosh(x - 2).sum() + noise * rng.standard_normal(), np.zeros(3))
    assert plain(result)
    assert_allclose(result.x, 2, atol=30 * noise ** (2 / 3))


@pytest.mark.parametrize("noise", [1e-7, 1e-5])
def test_a_noisy_gradient_ends_at_its_floor(noise):
    rng = np.random.default_rng(0)
    jac = lambda x: np.sinh(x - 2) + noise * rng.standard_normal(3)
    result = solve(lambda x: 1e3 + np.cosh(x - 2).sum(), np.zeros(3), jac=jac)
    assert plain(result) and "noise_level" in findings(result)
    assert_allclose(result.x, 2, atol=20 * noise)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(8))
def test_a_minimiser_at_zero_where_large_terms_cancel(kind, seed):
    """The sum moves in steps of its rounding, while the penalty is smooth on any scale."""
    A = np.random.default_rng(seed).standard_normal((20, 4)).astype(kind)
    A = np.vstack([A, -A])
    fun = lambda x: np.logaddexp(0, A @ x.astype(kind)).sum() + x.astype(kind) @ x.astype(kind)
    jac = lambda x: expit(A @ x.astype(kind)) @ A + 2 * x.astype(kind)
    result = solve(fun, np.full(4, seed % 2), jac=jac)
    assert result.success and np.abs(result.x).max() < 100 * np.finfo(kind).eps


@supplied
@pytest.mark.parametrize("d", [3, 7, 10, 12])
def test_an_exact_fit_whose_values_move_in_steps_of_rounding(count, d):
    """Where among those steps a run ends is chance, so there are many starts."""
    weights = np.arange(1, d + 1)
    residuals = lambda x: (1 + weights * x + x.sum() / 20) - 1
    J = np.diag(weights) + 1 / 20
    derivatives = [("jac", lambda x: 2 * residuals(x) @ J), ("hess", lambda x: 2 * J @ J)]
    for start in -0.1, 0.07, 0.1, 0.2, 0.3, 0.5, 1, 2:
        result = solve(
            lambda x: residuals(x) @ residuals(x), np.full(d, start), **dict(derivatives[:count])
        )
        assert result.success and np.abs(result.x).max() < 1e-10 and result.nfev < 200 * d


@pytest.mark.parametrize("wall", [1e3, 1e10, 1e100, np.inf])
@pytest.mark.parametrize("seed", range(8))
def test_differences_do_not_succeed_against_a_wall_or_on_top_of_it(wall, seed):
    """The wall cuts off the bowl's centre, so the lowest point is the foot of the perpendicular."""
    rng = np.random.default_rng(seed)
    centre, normal, start = rng.standard_normal((3, 2 + seed % 2))
    normal /= np.linalg.norm(normal)
    start -= normal * (normal @ (start - centre) + 2)
    offset = [0, 100, -5][seed % 3]

    def fun(x):
        return wall if normal @ (x - centre) > -0.5 else offset + np.sum((x - centre) ** 2)

    result = solve(fun, start)
    assert result.fun < fun(start)
    assert not result.success or result.fun < offset + 0.25 + 1e-5


@pytest.mark.parametrize("wall", [1e6, 1e10])
@pytest.mark.parametrize("l1", [None, 0.5])
def test_the_level_top_of_a_wall_is_no_noise_in_the_gradient(wall, l1):
    """A run that stops against the wall is not at the lowest point along it."""
    inside = lambda x: x[1] >= 0
    result = solve(
        lambda x: np.sum((x - [1, -1]) ** 2) if inside(x) else wall,
        [5.0, 1.0],
        jac=lambda x: 2 * (x - [1, -1]) * inside(x),
        hess=lambda x: 2 * np.eye(2) * inside(x),
        l1=l1,
    )
    assert not result.success or abs(result.x[0] - (0.75 if l1 else 1)) < 1e-6
