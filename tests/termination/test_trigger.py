"""When a descent asks for the termination test, and when its L-BFGS matrix may serve that test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import EPSILON, bowl, new_run, vector

from largestep._base.backend import core
from largestep._base.box_l1 import BoxL1
from largestep._base.oracle import ACCURACY
from largestep._oracles.callable_oracle import CallableOracle
from largestep._oracles.user_functions import Derivatives

NOISE = 1e-15
CURVATURES = np.array([1.0, 4, 100])
ONES = np.ones(3)
# Just below a threshold, and just above it.
around = pytest.mark.parametrize(("share", "below"), [(0.9, True), (1.1, False)])


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


class Descent:
    """At x, with a matrix that has this diagonal and no pairs."""

    def __init__(self, given, x, diagonal=1.0, tol=None, box_l1=None, least=1e-12):
        self.x = x = vector(x)
        self.oracle = CallableOracle(Derivatives(**given), x, 2, True, box_l1)
        self.run = new_run(self.oracle)
        self.point = self.run.evaluate(x)
        full = lambda entries: np.full(len(x), entries, float)
        self.trigger = core.Trigger(
            self.run, tol, ACCURACY, full(least), self.point, full(diagonal)
        )

    def step(self, entries):
        return np.pad(vector(entries), (0, len(self.x) - np.size(entries)))

    def is_small(self, step, noise=1.0):
        return self.trigger.is_small(self.point, self.step(step), noise)

    def checks(self, step=0, noise=NOISE):
        return self.trigger.check_if_due(self.point, self.step(step), noise)

    def findings(self, move=0):
        """Whether the test gets the matrix, and whether the descent needs no Hessian."""
        return self.trigger.findings(self.run.evaluate(self.x + self.step(move)))

    def check(self, noise=NOISE):
        passed, self.share, self.reach = self.trigger.check_lbfgs(self.point, noise, abs(self.x))
        self.products = self.run.counts[2]
        return passed


def separable(curvatures, with_jac=True, slope=0.0):
    """At all ones it has this slope in x[0], and none in the others."""
    first = np.arange(len(curvatures)) == 0
    given = {"fun": lambda x: 0.3 + curvatures @ (x - 1) ** 2 / 2 + slope * (x[0] - 1)}
    return given | ({"jac": lambda x: curvatures * (x - 1) + slope * first} if with_jac else {})


def on_a_slope(d=2, constant=0.3):
    """From values alone, at all ones. The accuracy is then 1e-6."""
    return Descent({"fun": lambda x: constant - (x[0] - 1)}, np.ones(d))


# A small step


@around
def test_a_step_is_small_at_a_hundredth_of_the_accuracy_and_a_tie(share, below):
    descent = Descent(separable(CURVATURES, slope=-2), ONES)
    assert descent.is_small([0, -share * 1e-10]) == below
    assert descent.is_small(share * 4 * NOISE, NOISE) == below


@around
def test_a_size_is_guessed_from_the_largest_variable_until_the_test_has_found_one(share, below):
    descent = Descent(bowl([0, -50], names=("jac",)), [0, -50])
    assert descent.is_small(share * 5e-12) == descent.is_small([0, share * 5e-9]) == below
    for floor, size in ((1e-6, 1e-6), (0, 1e-12)):
        descent.trigger.note_refusal(np.full(2, floor))
        descent.trigger.note_step(1.0)
        assert descent.is_small(share * 1e-10 * size) == below


@around
def test_a_step_below_the_rounding_of_the_sizes_is_small_whatever_it_promises(share, below):
    descent = Descent(separable(CURVATURES, slope=-2), ONES)
    assert descent.is_small(share * 1e-15, noise=0) == below


def test_no_step_is_small_with_a_tol_or_between_a_refusal_and_the_next_step():
    assert not Descent(separable(CURVATURES), ONES, tol=1).is_small(0)
    descent = Descent(separable(CURVATURES), ONES)
    descent.trigger.note_refusal(ONES)
    assert not descent.is_small(0)
    descent.trigger.note_step(1.0)
    assert descent.is_small(0)


@around
def test_from_values_a_step_is_small_if_its_gain_or_its_length_cannot_be_seen(share, below):
    descent = on_a_slope()
    assert descent.is_small([0, share * 1e-8]) == below
    assert descent.is_small(share * 3e-9) == below
    assert descent.is_small(share * 1e-9, noise=2e-9) == below
    assert on_a_slope(constant=-300.3).is_small(share * EPSILON * 300.3, noise=0) == below


@around
def test_from_values_digits_are_taken_only_while_they_come_fast(share, below):
    def is_small(d, step, last_decrease, noise=1.0):
        descent = on_a_slope(d)
        descent.trigger.note_step(last_decrease)
        return descent.is_small(step, noise)

    # The second variable has no slope, so a step in it promises only what its error does.
    error = on_a_slope(10).oracle.gradient_errors[1]
    assert is_small(10, [error / 2, 1], share * 50 * error) == below
    assert is_small(10, [share * error, -1], 0) == below
    assert is_small(10, [share * error / 2, 1], 0, noise=error / 2) == below
    assert not is_small(10, 4e-7, 0, noise=1e-3)
    assert is_small(11, share * 5e-7, 0, noise=1e-3) == below


@around
def test_from_values_many_variables_that_have_their_digits_take_no_step_on_noise(share, below):
    assert on_a_slope(11).is_small([0, share * 1e-6]) == below
    assert not on_a_slope(10).is_small([0, share * 1e-6])
    assert not on_a_slope(11).is_small(4e-7)


# When the matrix is checked, and for how long that holds


@around
def test_the_check_comes_within_thirty_times_the_accuracy(share, below):
    new = lambda: Descent(separable(CURVATURES, slope=-1e-3), ONES, CURVATURES)
    assert new().checks([0, share * 3e-7]) == below
    assert new().checks(share * 9e5 * NOISE) == below


def test_a_step_that_is_small_in_any_other_way_is_checked_too():
    descent = on_a_slope()
    descent.trigger.note_step(0.0)
    error = descent.oracle.gradient_errors[1]
    assert not descent.checks([0, 1], noise=1.0) and descent.checks([error / 2, 1], noise=1.0)


def test_there_is_no_check_with_a_tol_or_a_hessian():
    assert not Descent(separable(CURVATURES), ONES, tol=1).checks()
    assert not Descent(bowl(ONES), ONES).checks()


@around
@pytest.mark.parametrize("overstated", [1, 5])
def test_a_checked_step_is_small_at_half_the_accuracy_and_the_noise(share, below, overstated):
    descent = Descent(separable(CURVATURES, slope=-1e-3), ONES, overstated * CURVATURES)
    assert descent.checks()
    assert descent.is_small([0, share * 5e-9 / overstated]) == below
    assert descent.is_small(share * 500 * NOISE / overstated, NOISE) == below


@around
def test_the_check_finds_the_sizes_of_the_variables(share, below):
    """They replace those that the test found."""
    descent = Descent(bowl([1e-6, 1], names=("jac",)), [1e-6, 1])
    descent.trigger.note_refusal(np.ones(2))
    descent.trigger.note_step(1.0)
    assert descent.is_small(1e-11) and descent.checks()
    assert descent.is_small(share * 5e-12) == below


@around
def test_a_matrix_that_overstates_a_curvature_tenfold_is_no_match_for_a_hessian(share, below):
    descent = Descent(separable(CURVATURES), ONES, 10 * share * CURVATURES)
    assert descent.findings() == (False, False)
    assert descent.checks() and descent.findings() == (True, below)


@around
def test_a_check_holds_nearby_and_is_not_repeated_there(share, below):
    descent = Descent(separable(CURVATURES), ONES, CURVATURES)
    assert descent.checks() and not descent.checks()
    move = share * 10 * np.sqrt(1e4 * NOISE)
    assert descent.findings(move) == (below, below)
    descent.point = descent.run.evaluate(ONES + descent.step(move))
    assert descent.checks() != below


def test_a_check_lapses_when_the_evaluations_have_doubled():
    descent = Descent(separable(CURVATURES), ONES, CURVATURES)
    assert descent.checks()
    so_far = descent.run.counts[0]
    assert [descent.findings()[0] for _ in range(so_far + 1)] == [True] * so_far + [False]


def test_there_is_no_second_check_after_one_has_failed_or_been_refused():
    def checks_elsewhere(descent):
        descent.point = descent.run.evaluate(2 * ONES)
        return descent.checks()

    failed = Descent(separable(-CURVATURES), ONES)
    assert failed.checks() and failed.findings() == (False, False) and not checks_elsewhere(failed)
    refused = Descent(separable(CURVATURES), ONES, CURVATURES)
    refused.trigger.note_refusal(ONES)
    assert refused.checks()
    refused.trigger.note_refusal(ONES)
    assert refused.findings() == (False, False) and not checks_elsewhere(refused)


def test_a_check_needs_active_variables_to_be_strictly_so_and_holds_only_on_its_face():
    box_l1 = BoxL1(np.array([1.0, 0, 0]), np.full(3, 9.0), np.zeros(3))
    new = lambda slope: Descent(separable(CURVATURES, slope=slope), ONES, CURVATURES, box_l1=box_l1)
    assert not new(0.9e-8).checks()
    descent = new(1e-3)
    assert descent.checks() and descent.findings() == (True, True)
    assert descent.findings(1e-9) == (False, False)


# The check itself


@pytest.mark.parametrize(
    ("d", "with_jac", "noise", "rise"),
    [
        (3, True, 1e-14, 1e-5),
        (100, True, 1e-14, 1e-5),
        (150, True, 1.5e-14, 1e-5),
        (3, False, 2e-15, 1e-4),
        (3, True, 0, 1e-6),
    ],
)
def test_a_difference_rises_clear_of_the_noise(d, with_jac, noise, rise):
    curvatures = np.resize(CURVATURES, d)
    descent = Descent(separable(curvatures, with_jac), np.ones(d), curvatures)
    assert descent.check(noise) and descent.products == 1
    assert_allclose(descent.reach, 10 * rise / np.sqrt(curvatures))


def test_where_there_is_no_noise_the_stiffest_variable_moves_by_a_share_of_its_size():
    descent = Descent(bowl([30, 2], np.diag([1, 100]), names=("jac",)), [30, 2], [1, 100])
    assert descent.check(noise=0)
    assert_allclose(descent.reach, [3e-5, 3e-6])


@pytest.mark.parametrize(("weakest", "passes"), [(2e-7, True), (0.5e-7, False)])
def test_curvature_below_a_share_of_the_diagonal_fails_even_if_the_matrix_knows_it(weakest, passes):
    """Each round teaches the matrix a curvature that is a hundred times smaller."""
    state = {}
    given = {
        "fun": lambda x: state.get("curvature", 1) * (x[0] - 1) ** 2 / 2,
        "jac": lambda x: state.get("curvature", 1) * (x - 1),
    }
    descent = Descent(given, 1, 100)
    for k, share in enumerate([1e-2, 1e-4, 1e-6, weakest]):
        state["curvature"] = 100 * share
        passed = descent.check(noise=1e-12 * (k + 1))
    assert passed == passes


def test_the_first_difference_is_along_the_generic_vector_in_the_matrix_units():
    given, asked = separable(CURVATURES), []
    given["jac"] = lambda x, jac=given["jac"]: asked.append(x.copy()) or jac(x)
    assert Descent(given, ONES, CURVATURES).check(noise=1e-14)
    generic = core.generic_vector(3)
    assert_allclose(asked[-1] - 1, 1e-5 * generic / abs(generic).max() / np.sqrt(CURVATURES))


def test_a_difference_moves_no_variable_by_more_than_a_hundredth():
    x = [-300, 0.1]
    descent = Descent(bowl(x, names=("jac",)), x)
    assert descent.check(noise=1.0)
    assert_allclose(descent.reach, [30, 0.1])


@around
@pytest.mark.parametrize(
    ("d", "with_jac", "wary", "allowed"),
    [
        (3, True, False, 3e-4),
        (160, True, False, 1.2e-3),
        (1000, True, True, 2e-3),
        (3, False, False, 0.02),
        (3, False, True, 2e-3),
    ],
)
def test_what_does_not_come_back_costs_a_second_difference(
    d, with_jac, wary, allowed, share, below
):
    given = separable(np.ones(d), with_jac)
    given["fun"] = lambda x, fun=given["fun"]: fun(x) + 1e9 * (x[0] == 5)
    missing = (
        share * allowed / np.linalg.norm(core.generic_vector(d) / abs(core.generic_vector(d)).max())
    )
    descent = Descent(given, np.ones(d), 1 / (1 - missing))
    if wary:
        start = descent.run.evaluate(np.full(d, 9.0))
        core.Termination(descent.run, start, None, ACCURACY, False, True).is_not_convex(
            descent.point
        )
    assert descent.run.seen_nonconvex == wary
    assert descent.check() and descent.products == (1 if below else 2)


def test_the_matrix_learns_from_each_difference():
    curvatures = np.array([0.5, 1, 2, 4, 8])
    descent = Descent(separable(curvatures), np.ones(5))
    assert descent.check() and descent.products <= 6 and 0.5 <= descent.share < 1
    first = descent.products
    assert descent.check() and descent.products == first + 1


@pytest.mark.parametrize(("weakest", "passes"), [(1e-3, True), (1e-9, False), (0, 0), (-1e-3, 0)])
def test_a_direction_with_next_to_no_curvature_fails(weakest, passes):
    assert Descent(separable(np.array([1, weakest])), [1, 1]).check() == passes


@around
@pytest.mark.parametrize("d", [1, 50])
def test_a_matrix_that_is_ten_thousand_times_too_large_fails(d, share, below):
    assert Descent(separable(np.ones(d)), np.ones(d), share * 1e4).check() == below


@around
@pytest.mark.parametrize("side", [1, -1])
def test_the_values_must_agree_with_the_gradients(share, below, side):
    given = separable(CURVATURES, slope=1e-3)
    given["fun"] = separable(CURVATURES * (1 + side * share * 0.2), slope=1e-3)["fun"]
    assert Descent(given, ONES, CURVATURES).check() == below


@around
def test_they_may_differ_by_the_noise_and_from_values_by_a_thousandth(share, below):
    """The jump is beyond the steps of the gradient."""
    for with_jac, noise, allowed in ((True, 1e-3, 1.01e-3), (False, 1e-9, 1.01e-7)):
        given = separable(np.ones(1), with_jac)
        jump = lambda x, allowed=allowed: share * allowed * (abs(x[0] - 1) > 5e-3)
        given["fun"] = lambda x, fun=given["fun"], jump=jump: fun(x) + jump(x)
        assert Descent(given, 1).check(noise) == below


def test_a_difference_outside_the_domain_fails():
    given = separable(CURVATURES)
    given["fun"] = lambda x, fun=given["fun"]: fun(x) if abs(x - 1).max() < 1e-9 else np.nan
    assert not Descent(given, ONES, CURVATURES).check()


def test_the_check_of_many_variables_costs_about_as_much_as_the_run_has():
    descent = Descent(separable(np.geomspace(1e-3, 1, 200)), np.ones(200))
    assert not descent.check() and descent.products == 12


def test_the_check_is_on_the_face_and_leaves_out_l1():
    box_l1 = BoxL1(np.ones(3), np.full(3, 9.0), np.full(3, 0.5))
    fixed = Descent(separable(CURVATURES), ONES, CURVATURES, box_l1=box_l1)
    assert fixed.check() and fixed.products == 0
    x = [1, 2, 2]
    assert Descent(separable(CURVATURES * [-1, 1, 1]), x, CURVATURES, box_l1=box_l1).check(1e-12)
