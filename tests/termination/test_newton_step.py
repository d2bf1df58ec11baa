"""The evidence that the core gives the termination test, against NumPy's linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from verdicts import EPSILON, bowl

from largestep._base.backend import core
from largestep._base.box_l1 import BoxL1
from largestep._oracles.callable_oracle import CallableOracle
from largestep._oracles.user_functions import Derivatives
from largestep.objectives import LeastSquares, Logistic, Poisson


def newton_step(oracle, x, earlier=None):
    """With the run's counts. A Hessian is left over from the `earlier` point."""
    run, least = core.Run(oracle.compiled(), 2, 1, None), np.full(len(x), 1e-12)
    if earlier is not None:
        core.NewtonStep(run, run.evaluate(earlier), 1e-8, least)
    return core.NewtonStep(run, run.evaluate(x), 1e-8, least), oracle.counts(run)


def of_callables(given, x):
    return newton_step(CallableOracle(Derivatives(**given), x, 2), x)[0]


def by_products(curvatures, away):
    """At 1 + away, with a diagonal Hessian that is known only by its products."""
    given = bowl(np.ones(len(away)), np.diag(curvatures), names=("jac", "hessp"))
    return of_callables(given, 1 + away)


def turned(curvatures):
    """A matrix with these eigenvalues, and its eigenvectors, each of which mixes all variables."""
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((len(curvatures),) * 2))[0]
    return axes * curvatures @ axes.T, axes


def fitted(objective):
    x = np.zeros(objective.dim)
    for _ in range(30):
        x -= np.linalg.solve(objective.hessian(x), objective.gradient(x))
    return x


RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((200, 6)), RNG.poisson(1, 200)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("error", [3e-9, 3e-8, 1e-6])
def test_a_penalty_lets_an_earlier_hessian_serve(intercept, error):
    objective = Poisson(X, Y, l2=1e-3, intercept=intercept)
    x = fitted(objective)
    found, counts = newton_step(objective._oracle(2), x * (1 + error), earlier=x + 0.4)
    assert counts["nhev"] == 1 and counts["nhpev"] <= 8 and not found.direct
    assert np.all(np.abs(found.step + error * x) <= 1e-8 * np.abs(x))


def test_an_earlier_hessian_may_overstate_a_curvature_some_hundred_times():
    objective = Poisson(X, Y, l2=1e-9, intercept=True)
    x = fitted(objective)
    found = newton_step(objective._oracle(2), x * (1 + 3e-8), earlier=x + 6 * np.eye(7)[6])[0]
    assert np.abs(found.step / x).max() > 1e-8


def test_strong_convexity_needs_no_product():
    objective = Logistic(X, Y > 0, l2=1)
    x = fitted(objective)
    near = x + 5e-9 * np.abs(x).min() * np.eye(6)[0]
    found, counts = newton_step(objective._oracle(2), near, earlier=x)
    assert counts["nhpev"] == 0 and not found.step.any()


def test_without_a_penalty_the_hessian_is_new():
    objective = Poisson(X, Y)
    x = fitted(objective)
    found, counts = newton_step(objective._oracle(2), x + 1e-7, earlier=x + 0.4)
    assert counts["nhev"] == 2 and found.direct
    assert_allclose(found.step, -1e-7, rtol=1e-5)


@pytest.mark.parametrize(("d", "direct"), [(100, True), (101, False)])
def test_products_are_formed_into_a_matrix_up_to_a_size(d, direct):
    found = by_products(np.linspace(1, 50, d), np.full(d, 1e-7))
    assert found.direct == direct
    assert_allclose(found.step, -1e-7, rtol=1e-3)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("weakest", [1e-4, 1e-8, 1e-11])
def test_krylov_iteration_finds_a_long_step_behind_a_small_residual(weakest, side):
    away = side * np.append(np.full(149, 1e-9), 1e-6)
    found = by_products(np.append(np.linspace(1, 3, 149), weakest), away)
    assert_allclose(found.step[-1], -away[-1], rtol=0.02)


def test_krylov_iteration_finds_weak_curvature_along_no_axis():
    H, axes = turned(np.append(np.linspace(1, 3, 149), 1e-6))
    away = axes @ np.append(np.full(149, 1e-9), 1e-6)
    found = of_callables(bowl(np.ones(150), H, names=("jac", "hessp")), 1 + away)
    assert_allclose(found.step, -away, atol=1e-8)


def test_krylov_iteration_stops_once_the_step_is_far_too_long():
    found = by_products(np.geomspace(1, 1e4, 150), np.ones(150))
    assert 1e-2 < np.linalg.norm(found.step) < 0.5 * np.sqrt(150)


def test_krylov_iteration_has_no_answer_along_negative_curvature():
    found = by_products(np.append(np.ones(149), -1), np.append(np.zeros(149), 1e-9))
    assert np.isinf(found.step).all()


def test_krylov_iteration_that_does_not_finish_has_no_answer():
    curvatures = np.geomspace(1, 1e-16, 150)
    given = bowl(np.ones(150), np.diag(curvatures), names=("hessp",))
    found = of_callables(given | {"jac": lambda x: np.full(150, 1e-30)}, np.ones(150))
    assert np.isinf(found.step).all()


@pytest.mark.parametrize("curvature", [np.nan, np.inf])
def test_a_product_that_is_not_finite_ends_krylov_iteration(curvature):
    given = bowl(np.zeros(150)) | {"hess": None, "hessp": lambda x, h: curvature * h}
    found, counts = newton_step(CallableOracle(Derivatives(**given), np.ones(150), 2), np.ones(150))
    assert np.isinf(found.step).all() and counts["nhpev"] <= 2


@pytest.mark.parametrize("scale", [1e-7, 1e-10, 1e-14])
def test_differenced_products_fit_a_tiny_variable_among_many(scale):
    scales = np.append(np.linspace(1, 3, 149), scale)
    given = {
        "fun": lambda x: np.cosh(x / scales).sum(),
        "jac": lambda x: np.sinh(x / scales) / scales,
    }
    with np.errstate(all="ignore"):  # As in a solve.
        product = of_callables(given, scales).times(np.eye(150)[-1])
    assert_allclose(product[-1], np.cosh(1) / scale**2, rtol=1e-3)


def test_a_step_that_overflows_in_one_variable_is_no_step_in_any():
    given = bowl([1, 1], np.diag([1e-200, 1])) | {"jac": lambda x: np.array([1e200, 1])}
    assert np.isinf(of_callables(given, np.ones(2)).step).all()


@pytest.mark.parametrize(
    ("weakest", "precision", "lost"),
    [(-1e-8, EPSILON, True), (-1e-4, EPSILON, False), (-1e-4, 1e-7, True)],
)
def test_krylov_iteration_takes_curvature_within_the_error_of_products_for_none(
    weakest, precision, lost
):
    H, axes = turned(np.append(np.ones(149), weakest))
    given = {
        "fun": lambda x: 1.0,
        "jac": lambda x: 1e-16 * axes[:, -1],
        "hessp": lambda x, h: H @ h,
    }
    oracle = CallableOracle(Derivatives(**given), np.ones(150), 2)
    oracle.precision = precision
    step = newton_step(oracle, np.ones(150))[0].step
    assert np.isfinite(step).all() == lost
    assert not lost or -step @ axes[:, -1] > 1e-4 * np.sqrt(150)


@pytest.mark.parametrize(("weakest", "indefinite"), [(-1e-10, False), (-1e-8, True)])
def test_a_matrix_is_indefinite_only_far_beyond_its_rounding(weakest, indefinite):
    H = np.array([[1, 1 - weakest], [1 - weakest, 1]])
    found = of_callables(bowl([1, 1], H), np.ones(2))
    assert found.indefinite == indefinite
    assert np.abs(found.unresolved(np.array([1.0, -1]))).min() > 0.5
    assert np.abs(found.unresolved(np.ones(2))).max() < 1e-12


def test_a_saddle_with_no_diagonal_is_indefinite():
    found = of_callables(bowl([1, 1], [[0, 1], [1, 0]]), np.ones(2))
    assert found.direct and found.indefinite and found.diagonal.min() > 1e-14


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
@pytest.mark.parametrize("d", [2, 150])
def test_a_hessian_that_is_not_finite_gives_no_step(form, d):
    H = form(np.diag(np.append(np.ones(d - 1), np.inf)))
    found = of_callables(bowl(np.ones(d)) | {"hess": lambda x: H}, np.full(d, 2.0))
    assert np.isinf(found.step).all() and not found.direct


@pytest.mark.parametrize(("error", "unresolved"), [(1e-8, False), (1e-6, True)])
def test_curvature_within_the_error_of_differences_is_unresolved(error, unresolved):
    given = bowl([1, 1], [[1, 1 - 1e-6], [1 - 1e-6, 1]])
    oracle = CallableOracle(Derivatives(**given), np.ones(2), 2)
    oracle.curvature_errors = np.full(2, error)
    found = newton_step(oracle, np.ones(2))[0]
    assert (np.abs(found.unresolved(np.array([1.0, -1]))).min() > 1e-4) == unresolved


@pytest.mark.parametrize("l2", [1e-9, 1])
def test_one_small_coefficient_that_lacks_its_digits_is_seen(l2):
    objective = Poisson(X * [1, 1, 1, 1, 1, 1e-3 if l2 == 1 else 1], Y, l2=l2)
    x = fitted(objective)
    error = 3e-8 * np.maximum(np.abs(x), 1e-3 * np.abs(x).max()) * np.eye(6)[5]
    found = newton_step(objective._oracle(2), x + error, earlier=x)[0]
    assert_allclose(found.step[5], -error[5], rtol=0.01)


def test_the_hessian_is_that_of_all_the_rows():
    rng = np.random.default_rng(2)
    objective = Poisson(rng.standard_normal((20_000, 150)), rng.poisson(1, 20_000))
    x = np.zeros(150)
    expected = -np.linalg.solve(objective.hessian(x), objective.gradient(x))
    assert_allclose(newton_step(objective._oracle(2), x)[0].step, expected, atol=1e-10)


@pytest.mark.parametrize("rest", [0, 1e-20])
def test_entries_of_the_gradient_that_are_zero_or_tiny_cost_no_more_products(rest):
    d = 400
    H = 4 * np.eye(d) - np.eye(d, k=1) - np.eye(d, k=-1)
    if rest:
        H += np.random.default_rng(3).standard_normal(d) ** 2 / d * np.ones((d, 1)) / 4
        H = (H + H.T) / 2
    b = 1e-9 * np.where(np.arange(d) == 0, 1, rest)
    given = {"fun": lambda x: 1.0, "jac": lambda x: b, "hessp": lambda x, h: H @ h}
    found, counts = newton_step(CallableOracle(Derivatives(**given), np.ones(d), 2), np.ones(d))
    assert counts["nhpev"] < 25
    assert_allclose(found.step, -np.linalg.solve(H, b), atol=1e-13)


def by_products_with_count(H, x, convex=False):
    oracle = CallableOracle(Derivatives(**bowl(np.ones(len(x)), H, names=("jac", "hessp"))), x, 2)
    oracle.convex = convex
    run = core.Run(oracle.compiled(), 2, 1, None)
    found = core.NewtonStep(run, run.evaluate(x), 1e-8, np.full(len(x), 1e-12))
    return found, lambda: oracle.counts(run)["nhpev"]


@pytest.mark.parametrize("share", [1, 1e-3])
def test_a_flat_mix_of_variables_is_found_however_little_of_it_is_asked_about(share):
    H, axes = turned(np.append(np.linspace(1, 5, 149), 0))
    found = by_products_with_count(H, np.ones(150))[0]
    v = axes @ np.append(np.ones(149), 12 * share)
    assert_allclose(found.unresolved(v), 12 * share * axes[:, -1], atol=1e-7)


@pytest.mark.parametrize("weakest", [1, 1e-3, 1e-8])
def test_weak_curvature_along_a_mix_of_variables_is_not_flat(weakest):
    H, axes = turned(np.append(np.linspace(1, 5, 149), weakest))
    found, products = by_products_with_count(H, np.ones(150))
    assert not found.unresolved(axes.sum(axis=1)).any()
    assert weakest < 1 or products() < 22  # A second solve would double it.


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_negative_curvature_that_no_slope_shows_is_unresolved(size):
    H, axes = turned(np.append(np.linspace(1, 5, 149), -1))
    v = size * axes.sum(axis=1)
    direction = by_products_with_count(H, np.ones(150))[0].unresolved(v)
    assert direction @ H @ direction < 0 and np.linalg.norm(direction) == pytest.approx(
        np.linalg.norm(v)
    )


@pytest.mark.parametrize(("away", "convex"), [(0, True), (1e-3, False)])
def test_no_flat_mix_is_sought_on_a_convex_function_or_beside_a_long_step(away, convex):
    H, axes = turned(np.append(np.linspace(1, 5, 149), 0))
    found, products = by_products_with_count(H, 1 + away * axes[:, :-1].sum(axis=1), convex)
    before = products()
    assert not found.unresolved(axes[:, -1].copy()).any() and products() == before


def test_a_variable_without_curvature_is_found_beside_the_error_of_a_solve():
    found = by_products_with_count(np.diag(np.append(np.linspace(1, 5, 149), 0)), np.ones(150))[0]
    left = found.unresolved(np.append(np.ones(149), 1e-9))
    assert left[-1] == 1e-9 and not left[:-1].any()


def test_a_variable_with_any_curvature_is_not_idle():
    H = np.diag(np.append(np.ones(149), 1e-200))
    found = by_products_with_count(H, np.ones(150), convex=True)[0]
    assert not found.unresolved(np.ones(150)).any()


@pytest.mark.parametrize(
    ("d", "weakest", "direct"),
    [(150, 1e-2, False), (150, 1e-8, True), (2000, 1e-7, True), (2001, 1e-7, False)],
)
def test_a_matrix_is_formed_after_a_solve_that_cost_more(d, weakest, direct):
    curvatures, x = np.geomspace(1, weakest, d), np.ones(d)
    given = {
        "fun": lambda y: curvatures @ (y - 1) ** 2 / 2,
        "jac": lambda y: curvatures * (y - 1),
        "hessp": lambda y, h: curvatures * h,
    }
    near = x + 1e-13 / curvatures
    oracle = CallableOracle(Derivatives(**given), x, 2)
    found = newton_step(oracle, near + 1e-13, earlier=near)[0]
    assert found.direct == direct
    assert_allclose(found.step, 1 - near - 1e-13, rtol=0.02)


@pytest.mark.parametrize(("weakest", "shift"), [(3e-13, 1e-12), (3e-12, 1e-11)])
def test_the_shift_grows_tenfold_until_the_matrix_is_positive_definite(weakest, shift):
    found = of_callables(bowl([1, 1], [[1, 1 + weakest], [1 + weakest, 1]]), np.ones(2))
    assert found.solve(np.array([1.0, -1]))[0] == pytest.approx(1 / (shift - weakest), rel=0.01)


@pytest.mark.parametrize(("diagonal", "direct"), [(3e-26, True), (3e-28, False)])
def test_a_diagonal_that_is_far_too_small_gives_no_factorisation(diagonal, direct):
    assert of_callables(bowl([1, 1], [[diagonal, 1], [1, diagonal]]), np.ones(2)).direct == direct


def test_the_diagonal_is_made_positive_in_the_variables_own_units():
    x = np.array([1.0, 100])
    assert of_callables(bowl(x, np.diag([-4, 1])), x).diagonal.tolist() == [4, 1]
    assert_allclose(of_callables(bowl(x, [[0, 1], [1, 0]]), x).diagonal, [1e-11, 1e-15])


def test_no_slope_gives_no_step_whatever_the_hessian():
    found = of_callables(bowl([1, 1]) | {"hess": lambda x: np.diag([1, np.inf])}, np.ones(2))
    assert not found.step.any()


def test_a_direction_with_no_curvature_makes_the_step_twice_too_long():
    given = bowl(np.ones(150), np.diag(np.arange(150) > 0), names=("hessp",))
    found = of_callables(given | {"jac": lambda x: 1e-16 * np.eye(150)[0]}, np.ones(150))
    assert found.step[0] == pytest.approx(-2e-4 * np.sqrt(150))


def test_the_step_is_as_long_where_such_a_direction_is_not_the_first():
    H, axes = turned(np.append(-1e-9, np.ones(149)))
    given = bowl(np.ones(150), H, names=("hessp",)) | {"jac": lambda x: 1e-16 * axes.sum(axis=1)}
    step = of_callables(given, np.ones(150)).step
    assert step @ axes[:, 0] == pytest.approx(-2e-4 * np.sqrt(150), rel=1e-3)


def test_krylov_iteration_costs_the_same_whatever_the_sign_of_the_gradient():
    """It takes a product for each distinct eigenvalue, and one that looks for idle variables."""
    for away in 1e-7, -1e-7:
        found, products = by_products_with_count(3 * np.eye(150), np.full(150, 1 + away))
        assert products() == 2
        assert_allclose(found.step, -away, rtol=1e-6)


@pytest.mark.parametrize(("error", "products"), [(0.9e-11, 0), (1.1e-11, 1), (1e-7, 1)])
def test_an_earlier_hessian_preconditions_and_bounds_the_step(error, products):
    objective = Poisson(X * np.geomspace(1, 100, 6), Y, l2=1e-9)
    x = fitted(objective)
    counts = newton_step(objective._oracle(2), x * (1 + error), earlier=x)[1]
    assert counts["nhpev"] == products


# The factorisation that a step has left


class Ridge:
    """A penalised quadratic whose minimiser is x, and a run that has factorised its Hessian there.

    With `slopes`, the first variables are pressed that hard against lower bounds at x.
    """

    def __init__(self, x, scales=1.0, slopes=()):
        self.x, pressed = np.array(x, float), np.arange(6) < len(slopes)
        A, l2 = X * scales, 1e-9 * np.ones(6) * np.square(scales)
        self.H = LeastSquares(A, np.zeros(200), l2=l2).hessian(self.x)
        wanted = self.H @ self.x - np.pad(slopes, (0, 6 - len(slopes)))
        targets = 200 * X @ np.linalg.solve(X.T @ X, wanted / scales)
        lower, upper = np.where(pressed, self.x, -np.inf), np.full(6, np.inf)
        box_l1 = BoxL1(lower, upper, np.zeros(6)) if pressed.any() else None
        self.oracle = LeastSquares(A, targets, l2=l2)._oracle(2, box_l1)
        self.run = core.Run(self.oracle.compiled(), 2, 1, None)
        self.newton_step(0)
        self.last = core.LastHessian(self.run)

    def newton_step(self, away):
        before = self.run.counts[2]
        point = self.run.evaluate(self.x + away)
        found = core.NewtonStep(self.run, point, 1e-8, np.full(6, 1e-12))
        self.products = self.run.counts[2] - before
        return found


@pytest.mark.parametrize(("share", "serves"), [(0.9, True), (1.1, False)])
def test_a_factorisation_is_not_repeated_for_a_shift_within_rounding(share, serves):
    fit = Ridge(np.ones(6), scales=10)
    shift = share * 1e-13 * fit.H.diagonal().min()
    assert fit.last.factor(shift)
    assert_allclose(fit.newton_step(1e-7).step, -1e-7, rtol=1e-4)
    assert fit.last.shift == (shift if serves else 0)


@pytest.mark.parametrize("stiffest", [1, 1e11])
def test_a_large_shift_of_the_last_step_hides_no_error(stiffest):
    scales = np.append(np.ones(5), stiffest)
    fit, away = Ridge(1 / scales, scales), 1e-7 * np.eye(6)[0]
    assert fit.last.factor(1e8)
    assert_allclose(fit.newton_step(away).step, -away, atol=1e-11)


@pytest.mark.parametrize(("share", "trusted"), [(0.9, True), (1.1, False)])
@pytest.mark.parametrize(("overstatement", "error"), [(2, 1e-8 / 20), (1e6, 1e-6 * 100 / 1e6)])
def test_a_stand_in_is_trusted_to_twenty_times_and_as_far_as_the_penalty_bounds_the_error(
    overstatement, error, share, trusted
):
    """The error is in a variable of size 1, beside one of size 100."""
    fit, away = Ridge([1, 1, 1, 1, 1, 100]), share * error * np.eye(6)[0]
    fit.last.set_overstatement(overstatement)
    step = fit.newton_step(away).step
    assert fit.products == (0 if trusted else 1)
    assert_allclose(step, 0 if trusted else -away, atol=1e-12)


# Krylov iteration on a face


def test_an_earlier_hessian_preconditions_the_face_of_all_that_are_not_strictly_active():
    """The second variable is pressed by less than the errors of the others could change."""
    fit, b = Ridge(np.ones(6), slopes=[1, 1e-10]), 1e-6 * np.arange(1, 7)
    found = fit.newton_step(0)
    assert found.active == [0] and not found.direct
    expected = np.append(0, np.linalg.solve(fit.H[1:, 1:], b[1:]))
    before = fit.run.counts[2]
    assert_allclose(found.solve(b), expected, rtol=1e-6)
    assert fit.run.counts[2] == before + 1


def test_a_variable_that_has_become_active_lends_no_size_through_an_earlier_hessian():
    """Where all count as coupled, a floor is a thousandth of the largest √(Hⱼⱼ/Hᵢᵢ)·|xⱼ|."""
    fit, away = Ridge([1e6, 1, 1, 1, 1, 1], slopes=[1e3]), np.append(0, np.ones(5))
    fit.newton_step(np.ones(6))
    point = fit.run.evaluate(fit.x + away)
    test = core.Termination(fit.run, point, None, 1e-8, True, False)
    floor = core.check_arrival(test, point, False, 0, False)[1]
    roots = np.sqrt(fit.H.diagonal())
    assert_allclose(floor, 1e-3 * 2 * roots[1:].max() / roots)


def test_krylov_iteration_leaves_out_the_entries_of_active_variables():
    H, x, first = turned(np.linspace(1, 3, 150))[0], np.ones(150), np.eye(150)[0]
    given = bowl(x, H, names=("hessp",)) | {"jac": lambda y: H @ (y - 1) + first}
    box_l1 = BoxL1(first, np.full(150, 9.0), np.zeros(150))
    found = newton_step(CallableOracle(Derivatives(**given), x, 2, box_l1=box_l1), x)[0]
    b = np.full(150, 1e-7)
    assert found.active == [0] and not found.direct
    assert_allclose(found.solve(b), np.append(0, np.linalg.solve(H[1:, 1:], b[1:])), atol=1e-11)
    assert not found.unresolved(np.ones(150)).any()
