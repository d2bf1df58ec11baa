"""Small problems on which solvers with constraints are known to go wrong."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from largestep import Status, solve

INF = np.inf
eq = lambda fun, **more: {"type": "eq", "fun": fun, **more}
ineq = lambda fun, **more: {"type": "ineq", "fun": fun, **more}
square = lambda x: x @ x


@pytest.fixture(params=[None, "numpy"])
def run(request):
    return lambda *arguments, **more: solve(*arguments, **more, autodiff=request.param)


def check(result, expected, accuracy=1e-7):
    assert result.success, result.message
    assert_allclose(result.x, expected, atol=accuracy)
    assert result.maxcv <= 1e-9


@pytest.mark.parametrize("start", [-3.0, 0.0, 0.5, 4.0])
def test_opposite_limits_are_infeasible(run, start):
    rows = [ineq(lambda x: x[0] - 1), ineq(lambda x: 5 - x[1]), ineq(lambda x: -x[0])]
    result = run(square, [start, 1], constraints=rows)
    assert result.status == Status.INFEASIBLE and not result.success
    assert "constraints[0]; constraints[2]." in result.message
    assert result.x[0] == pytest.approx(0.5) and result.maxcv == pytest.approx(0.5)


@pytest.mark.parametrize("start", [[0, 0], [3, -1], [-20, 5]])
def test_a_line_that_misses_a_disc(run, start):
    rows = [ineq(lambda x: 1 - x @ x), LinearConstraint([[1, 1], [1, -1]], [3, -50], [3, 50])]
    result = run(lambda x: x[0], start, constraints=rows)
    assert result.status == Status.INFEASIBLE
    assert "constraints[0]; row 0 of constraints[1]." in result.message
    assert result.x[0] == pytest.approx(result.x[1], abs=1e-4) and 0.7 < result.x[0] < 1.51


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("method", ["auto", "adaptive"])
@pytest.mark.parametrize("row", [[1, 1], [2, 0]])
def test_rows_that_contradict_the_bounds(row, method, kept):
    rows = LinearConstraint(row, 3, keep_feasible=kept)
    result = solve(square, [0.5, 0.5], method=method, bounds=Bounds(0, 1), constraints=rows)
    assert (
        result.status == Status.INFEASIBLE and "constraints; the bounds on x[0]" in result.message
    )
    assert result.x[0] == 1 and result.maxcv == pytest.approx(1)


def test_a_curve_that_never_reaches_zero(run):
    result = run(square, [1.0, 2.0], constraints=eq(lambda x: x @ x + 1))
    assert result.status == Status.INFEASIBLE and result.maxcv == pytest.approx(1)


def test_a_large_infeasible_program():
    dim = 300
    rows = [LinearConstraint(np.ones(dim), 1, 1), LinearConstraint(np.arange(dim) < 100, 2)]
    result = solve(square, np.zeros(dim), jac=lambda x: 2 * x, bounds=Bounds(0), constraints=rows)
    assert result.status == Status.INFEASIBLE and "constraints[0]; constraints[1]" in result.message


@pytest.mark.parametrize(
    "rows",
    [
        [eq(lambda x: x[0] + x[1] - 1), eq(lambda x: x[1] + x[2] - 1)] * 2,
        [eq(lambda x: [x[0] + x[1] - 1, x[1] + x[2] - 1, x[0] + 2 * x[1] + x[2] - 2])],
        [eq(lambda x: np.exp(x[0] + x[1]) - math.e)] * 2 + [eq(lambda x: (x[1] + x[2]) ** 3 - 1)],
        [LinearConstraint([[1, 1, 0], [0, 1, 1], [1, 2, 1], [1, 0, -1]], *[[1, 1, 2, 0]] * 2)],
        [eq(lambda x: [*(3 * x - [1, 2, 1]), x @ x - 2 / 3, 27 * np.prod(x) - 2])],
        [ineq(lambda x, s=s, k=k: s * (x[k] + x[k + 1] - 1)) for s in (1, -1) for k in (0, 1)],
    ],
)
def test_redundant_rows(run, rows):
    check(run(square, [2.0, 0.3, 1.0], constraints=rows), [1 / 3, 2 / 3, 1 / 3])


@pytest.mark.parametrize(
    "factors", [(1e10, 1, 1), (1e-10, 1, 1), (1, 1e10, 1), (1, 1e-10, 1e10), (1e-10, 1e10, 1e-10)]
)
def test_scaling_a_row_or_the_objective_changes_nothing(run, factors):
    def scaled(a, b, c):
        rows = [ineq(lambda x: b * (np.prod(x) - 25)), eq(lambda x: c * (x @ x - 40))]
        fun = lambda x: a * (x[0] * x[3] * x[:3].sum() + x[2])
        return run(fun, [1.0, 5, 5, 1], bounds=Bounds(1, 5), constraints=rows)

    plain, result = scaled(1, 1, 1), scaled(*factors)
    assert result.success and plain.fun == pytest.approx(17.0140173)
    assert_allclose(result.x, plain.x, rtol=1e-7)
    assert_allclose(result.multipliers * factors[:0:-1] / factors[0], plain.multipliers, rtol=1e-5)


def test_a_portfolio_of_tiny_variances(run):
    variances = 1e-8 * np.arange(1, 13)
    result = run(
        lambda w: variances @ w**2,
        np.full(12, 1 / 12),
        bounds=Bounds(0, 1),
        constraints=eq(lambda w: w.sum() - 1),
    )
    check(result, 1 / variances / np.sum(1 / variances), 1e-6)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("fun", [lambda x: x[0] + 2 * x[1], lambda x: x[0] ** 2 + 2 * x[1] ** 2])
def test_a_circle_from_its_centre(run, fun, exact):
    circle = eq(lambda x: x @ x - 1, jac=(lambda x: 2 * x) if exact else None)
    result = run(fun, [0.0, 0.0], constraints=circle)
    assert result.success and min(abs(result.fun + 5**0.5), abs(result.fun - 1)) < 1e-9


def test_a_norm_from_the_origin(run):
    check(run(lambda x: x[0], [0.0, 0.0], constraints=ineq(lambda x: 1 - np.sqrt(x @ x))), [-1, 0])


def test_a_start_on_a_maximum_is_left(run):
    check(run(lambda x: x[0], [1.0, 0.0], constraints=eq(lambda x: x @ x - 1)), [-1, 0])


def test_a_start_at_the_answer_stays(run):
    result = run(square, [0.5, 0.5], constraints=eq(lambda x: x.sum() - 1))
    check(result, [0.5, 0.5], 1e-12)
    assert result.v[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    "more",
    [
        {"constraints": eq(lambda x: x - 1)},
        {"constraints": ineq(lambda x: x.sum() - 2), "bounds": Bounds(0, 1)},
        {"constraints": ineq(lambda x: x.sum() - 2), "bounds": Bounds(1, 1)},
        {"constraints": ineq(lambda x: [x[0] - 1, x[1] - 1, 2 - x.sum()])},
    ],
)
def test_a_feasible_set_of_one_point(run, more):
    check(run(lambda x: np.sin(x[0]) * x[1], [0.0, 0.3], **more), [1, 1])


@pytest.mark.parametrize("start", [1.0, -2.0])
def test_a_minimiser_with_no_multipliers(run, start):
    result = run(lambda x: x[0], [start], constraints=ineq(lambda x: -(x[0] ** 2)))
    assert abs(result.x[0]) < 1e-6 and "No Lagrange multipliers" in result.message


def test_a_cusp(run):
    rows = ineq(lambda x: (1 - x[0]) ** 3 - x[1])
    result = run(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2, [0.0, 0.0], bounds=Bounds(0), constraints=rows
    )
    assert_allclose(result.x, [1, 0], atol=1e-4)
    assert "No Lagrange multipliers" in result.message


def test_a_linear_objective_ends_on_a_vertex(run):
    rows = ineq(lambda x: [4 - x[0] - 2 * x[1], 6 - 3 * x[0] - x[1]])
    result = run(lambda x: -x.sum(), [0.0, 0.0], bounds=Bounds(0), constraints=rows)
    check(result, [1.6, 1.2], 1e-10)
    assert_allclose(result.multipliers, [0.4, 0.2])


def test_an_objective_of_zero_gives_a_feasible_point(run):
    result = run(
        lambda x: 0,
        [3.0, 1.0, 2.0],
        constraints=[eq(lambda x: x @ x - 1), ineq(lambda x: -x[0] - 0.5)],
    )
    assert result.success and result.maxcv < 1e-12 and result.flat_mask.any()


@pytest.mark.parametrize(
    "rows",
    [
        eq(lambda x: x[0] - x[1]),
        LinearConstraint([1, -2], 0),
        ineq(lambda x: x[0] * x[1] - 1),
        ineq(lambda x: x[1] - x[0] ** 2),
    ],
)
def test_a_fall_without_end(run, rows):
    assert run(lambda x: -x[0], [2.0, 1.0], constraints=rows).status == Status.NO_MINIMISER


@pytest.mark.parametrize("least", [0, 1e-300])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("start", [[0.25] * 4, [1, 0, 0, 0], [3, 1, 0.1, 2]])
def test_entropy_on_a_simplex(run, start, exact, least):
    energies = np.array([0, 1, 5, 12.0])
    jac = (lambda x: np.log(x) + 1 + energies) if exact else None
    result = run(
        lambda x: x @ (np.log(x) + energies),
        start,
        jac=jac,
        bounds=Bounds(least, 1),
        constraints=eq(lambda x: x.sum() - 1),
    )
    check(result, np.exp(-energies) / np.exp(-energies).sum())


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt])
def test_a_constraint_that_is_undefined_outside_the_bounds(root):
    def rows(x):
        assert x.min() >= 0
        return root(x[0]) + root(x[1]) - 1

    check(
        solve(lambda x: x[0] + 3 * x[1], [-1, 4], bounds=Bounds(0), constraints=ineq(rows)),
        [9 / 16, 1 / 16],
    )


def test_a_constraint_that_raises_on_a_bound():
    rows = ineq(lambda x: math.log(x[0]) + math.log(x[1]))
    check(solve(lambda x: x[0] + 4 * x[1], [0, 9], bounds=Bounds(0), constraints=rows), [2, 0.5])


@pytest.mark.parametrize("as_matrix", [False, True])
def test_thousands_of_rows(run, as_matrix):
    angles = np.arange(4000) * np.pi / 2000
    A = np.c_[np.cos(angles), np.sin(angles)]
    rows = LinearConstraint(A, ub=1) if as_matrix else ineq(lambda x: 1 - A @ x)
    result = run(lambda x: square(x - [0, 3]), [5.0, 5.0], constraints=rows)
    check(result, [0, 1])
    assert np.count_nonzero(result.v[0]) <= 2


def test_rows_with_no_limits_and_no_rows(run):
    free = NonlinearConstraint(square, -INF, INF, keep_feasible=True)
    for rows in [], (), None, free, [free, LinearConstraint([1, 1])], ineq(lambda x: []):
        check(run(lambda x: square(x - 1), [0.0, 0.0], constraints=rows), [1, 1])
    result = run(
        square, [0.0, 0.0], constraints=[free, LinearConstraint([[1, 1], [1, 0]], [2, -INF])]
    )
    check(result, [1, 1])
    assert_allclose(np.concatenate(result.constr), [2, 2, 1], atol=1e-7)
    assert_allclose(np.concatenate(result.v), [0, -2, 0], atol=1e-7)


def test_a_feasible_set_that_is_far_away(run):
    result = run(square, [0.0, 0.0], constraints=eq(lambda x: x[0] + x[1] - 2e7))
    assert result.success
    assert_allclose(result.x, 1e7, rtol=1e-7)


@pytest.mark.parametrize("total", [1e8, 1e10, 1e15])
def test_a_linear_row_is_never_too_far(run, total):
    result = run(lambda x: np.sum(x**4), [1.0, 2.0], constraints=LinearConstraint([1, 1], total))
    assert result.success
    assert_allclose(result.x, total / 2, rtol=1e-6)


def test_a_circle_that_is_far_away(run):
    result = run(lambda x: x[0], [1.0, 2.0], constraints=eq(lambda x: x @ x - 1e12))
    assert result.success
    assert_allclose(result.x / 1e6, [-1, 0], atol=1e-6)


@pytest.mark.parametrize("top", [0, np.pi])
def test_no_step_crosses_millions_of_periods(run, top):
    rows = [eq(lambda x: np.cos(x[0]) - 0.5), eq(lambda x: np.sin(x[0]) - x[1])]
    result = run(lambda x: x[1] ** 2, [top, 1], constraints=rows)
    assert result.success and abs(result.x[0]) < 20 and result.fun == pytest.approx(0.75)


def test_curvature_that_the_bounds_block_does_not_slow_the_steps(run):
    result = run(
        lambda x: (x[0] - 1) ** 2 + 1e4 * x[1] * x[2],
        np.zeros(3),
        bounds=Bounds(0),
        constraints=LinearConstraint([1, 1, 1], ub=10),
        maxiter=20,
    )
    check(result, [1, 0, 0])


@pytest.mark.parametrize("seed", [0, 8, 10, 13, 17, 22])
def test_a_singular_point_of_a_curve_is_no_success(seed):
    """Fits a circle to points. Its equation also holds at the centre, with a gradient of zero."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, 20)
    points = (np.array([np.cos(angles), np.sin(angles)]) * (3 + rng.uniform(-3, 1, 20))).ravel()

    def rows(z):
        squares = np.sum((z[3:].reshape(2, -1) - z[:2, None]) ** 2, axis=0)
        return squares * squares - squares * (1 + z[2] ** 2) ** 2

    fun = lambda z: np.sum((z[3:] - points) ** 2)
    result = solve(fun, np.r_[1, 0, 1, points], constraints=eq(rows), autodiff="numpy")
    slopes = np.array([rows(result.x + 1e-30j * unit).imag for unit in np.eye(43)]) * 1e30
    residual = np.r_[0, 0, 0, 2 * (result.x[3:] - points)] + slopes @ result.v[0]
    assert result.success == (np.linalg.norm(residual) < 1e-5)


def test_a_row_whose_gradient_all_but_underflows(run):
    rows = ineq(lambda x: 1 - np.exp(x[0]))
    result = run(lambda x: (x[0] + 700) ** 2 + x[1] ** 2, [-735.0, 1], constraints=rows, maxtime=30)
    check(result, [-700, 0], 1e-5)


def test_sharp_curvature_that_a_row_blocks():
    result = solve(
        lambda x: np.sum((x - np.arange(7)) ** 2) - 1e7 * (x[0] + x[1]) ** 2,
        np.zeros(7),
        constraints=LinearConstraint([1, 1, 0, 0, 0, 0, 0], 0, 0),
        autodiff="numpy",
        maxiter=10,
    )
    check(result, [-0.5, 0.5, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("seed", [12, 16, 26])
def test_a_valley_in_variables_of_unlike_scales(seed):
    """With values alone, the test sees only a few directions, and tiny variables swamp those."""
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-3, 4, 13)
    start = scales * rng.uniform(0.1, 5, 13)
    rows = ineq(lambda x: 99 - np.sum(x / scales))
    given = {"bounds": Bounds(0), "constraints": rows, "maxiter": 300}
    result = solve(lambda x: rosen(x / scales), start, **given)
    assert result.fun < 1e-5 or result.status == Status.MAXITER


def down_an_exponential(centre, beyond):
    rows = eq(lambda x: np.exp(x[0] - x[1]) - 2)
    return solve(lambda x: (x[1] - centre) ** 2, [centre + beyond, centre], constraints=rows)


def test_a_multiplier_that_grows_and_is_then_not_needed():
    check(down_an_exponential(3e4, 40), [3e4 + np.log(2), 3e4], 1e-6)


def test_the_noise_of_a_huge_value_does_not_outlast_it():
    """So far from zero, differences of the row are too coarse to be sure of the minimiser."""
    result = down_an_exponential(1e6, 200)
    assert result.maxcv < 1e-6 and (result.fun < 1 or not result.success)


def test_the_noise_of_one_slope_hides_no_other():
    fun = lambda x: np.exp(x[0] - 1e6) - (x[0] - 1e6) + (x[1] - 1) ** 2
    result = solve(fun, [1e6 + 80, 0], constraints=ineq(lambda x: 5 - x[1]))
    assert result.success and result.fun == pytest.approx(1, abs=1e-4)


def test_variables_of_unlike_scales(run):
    scales = np.array([1e5, 1e-4, 1])
    result = run(
        lambda x: np.sum(x / scales),
        0.3 * scales,
        constraints=ineq(lambda x: 3 - square(x / scales)),
    )
    assert result.success
    assert_allclose(result.x / scales, -1, rtol=1e-6)


def test_a_constraint_in_single_precision():
    result = solve(lambda x: x.sum(), [0.3, 0.1], constraints=ineq(lambda x: np.float32(2 - x @ x)))
    assert result.success
    assert_allclose(result.x, -1, atol=1e-3)


@pytest.mark.parametrize(
    "wrong", [lambda x: [2 * x[0], x[1]], lambda x: -2 * x, lambda x: [2 * x[0], 0]]
)
def test_a_wrong_jacobian_is_named(wrong):
    rows = NonlinearConstraint(lambda x: [x[0], x @ x], -9, 2, jac=lambda x: [[1, 0], wrong(x)])
    result = solve(lambda x: x.sum(), [0.3, 0.2], constraints=[ineq(lambda x: x[1] + 5), rows])
    assert result.status == Status.WRONG_DERIVATIVE and "row 1 of constraints[1]" in result.message


def test_a_wrong_gradient_is_found():
    result = solve(
        square, [0.3, 0.2], jac=lambda x: x * [2, 1], constraints=eq(lambda x: x.sum() - 1)
    )
    assert result.status == Status.WRONG_DERIVATIVE and "jac disagrees" in result.message


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"fun": lambda x: [1, np.nan]}, "row 1 of constraints is"),
        ({"jac": lambda x: [np.nan, 0]}, "Jacobian of constraints"),
    ],
)
def test_a_constraint_that_is_not_finite_is_named(more, words):
    result = solve(square, [1.0, 2.0], constraints=ineq(square) | more)
    assert result.status == Status.NOT_FINITE and words in result.message
    assert_allclose(result.x, [1, 2])


@pytest.mark.parametrize(
    "fun", [lambda x: np.exp(-x[0]), lambda x: 1 + np.exp(-x[0]), lambda x: 1 / x[0]]
)
def test_a_function_that_only_levels_off(run, fun):
    result = run(fun, [1.0, 1.0], bounds=Bounds(0.1), constraints=eq(lambda x: x[0] - x[1]))
    assert result.status == Status.NO_MINIMISER


def test_a_volume_leaves_the_corner_where_all_its_derivatives_vanish(run):
    result = run(
        lambda x: -np.prod(x),
        np.zeros(3),
        bounds=Bounds(0),
        constraints=ineq(lambda x: 6 - x.sum()),
    )
    check(result, [2, 2, 2])


def test_a_contradiction_within_tol_is_borne():
    rows = [ineq(lambda x: x[0] - 1 - 1e-7), ineq(lambda x: 1 - x[0])]
    assert solve(square, [3.0, 1.0], constraints=rows).status == Status.INFEASIBLE
    result = solve(square, [3.0, 1.0], constraints=rows, tol=1e-6)
    assert result.success and result.maxcv <= 1e-6
    assert_allclose(result.x, [1, 0], atol=1e-6)


def test_a_run_that_loses_the_feasible_set_goes_back(run):
    """Beyond the feasible interval the row levels off, and says nothing of the way back."""
    rows = ineq(lambda x: np.exp(-(x[0] ** 2)) - 0.5)
    check(run(lambda x: -x[0], [0.0], bounds=[(-50, 50)], constraints=rows), [np.sqrt(np.log(2))])


def test_a_large_constant_hides_no_curvature():
    result = solve(lambda x: 1e9 + square(x - 2), [0, 0.3], constraints=ineq(lambda x: 1 - x @ x))
    check(result, [0.5**0.5] * 2, 1e-4)
    assert not result.flat_mask.any()


def test_a_line_of_minimisers_is_no_tail(run):
    """The spread of x is least wherever its entries are equal, and the steps to there are long."""
    dim = 40
    rows = ineq(lambda z: z[-1] - dim * z[:-1] + z[:-1].sum())
    result = run(lambda z: z[-1], np.r_[np.arange(dim) - 20.5, 0], constraints=rows)
    assert result.success and abs(result.fun) < 1e-7
