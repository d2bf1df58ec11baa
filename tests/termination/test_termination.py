"""When the termination test looks, what it suggests and when it gives up, point by point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import EPSILON, bowl, kind, new_run, noisy, vector

from largestep._base.backend import core
from largestep._base.box_l1 import BoxL1
from largestep._base.oracle import ACCURACY
from largestep._oracles.callable_oracle import CallableOracle
from largestep._oracles.user_functions import Derivatives
from largestep.objectives import LeastSquares


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


class Path:
    """A run whose iterates the test chooses."""

    def __init__(self, given, x0, tol=None, descends=True, order=2, has_minimiser=None):
        self.oracle = CallableOracle(Derivatives(**given), vector(x0), order)
        self.run = core.Run(self.oracle.compiled(), order, 1, has_minimiser)
        self.test = core.Termination(self.run, self.at(x0), tol, ACCURACY, False, descends)

    def at(self, x):
        return self.run.evaluate(vector(x))

    def check(self, x, out_of_steps=False, failed=False):
        return self.test.check(self.at(x), out_of_steps, failed)

    def arrive(self, x, failed=False, noise=0.0, checked=False):
        """Out of steps. The verdict, the floors of the sizes, and the Hessian's diagonal."""
        return core.check_arrival(self.test, self.at(x), failed, noise, checked)

    def is_tested(self, x, out_of_steps=False):
        """Whether the check asks for a Hessian."""
        self.run.forget()
        before = self.oracle.calls_made()["nhev"]
        self.check(x, out_of_steps)
        return self.oracle.calls_made()["nhev"] > before

    def suggestion(self, x, out_of_steps=True):
        point = self.check(x, out_of_steps).suggestion
        return point and point.x


def on_a_line(fun, jac, hess=lambda t: 1.0):
    return {"fun": lambda x: fun(x[0]), "jac": lambda x: jac(x[0]), "hess": lambda x: hess(x[0])}


# When a test is due


@pytest.mark.parametrize(("descends", "share"), [(False, 1e-4), (True, 1e-13)])
def test_the_first_test_comes_when_the_gradient_has_fallen_far(descends, share):
    path = Path(bowl(0), 5, descends=descends)
    assert not path.is_tested(5.5 * share) and path.is_tested(4.5 * share)


@pytest.mark.parametrize(("error", "share"), [(0.01, 1e-4), (1e-6, 5e-3)])
def test_the_next_comes_when_it_has_fallen_by_what_should_be_enough(error, share):
    path = Path(bowl(1), 1e3, descends=False)
    assert path.is_tested(1 + error)
    assert not path.is_tested(1 + 1.1 * share * error) and path.is_tested(1 + 0.9 * share * error)


def test_a_method_that_is_out_of_steps_is_tested_at_once_unless_there_is_a_tol():
    assert Path(bowl(1), 3).is_tested(2, out_of_steps=True)
    verdict = Path(bowl(1), 3, tol=1e-20).check(1 + 1e-12, out_of_steps=True)
    assert not verdict.ends_run and verdict.suggestion is None


# Giving up


@pytest.mark.parametrize(
    ("order", "descends", "patience"), [(2, True, 2), (2, False, 10), (1, True, 5), (1, False, 100)]
)
def test_patience_doubles_seven_times(order, descends, patience):
    path = Path(bowl(0), 2, tol=1e-9, descends=descends, order=order)
    point = path.at(1)
    for _ in range(patience * 2**7):
        assert not path.test.check(point, False, False).ends_run
    assert path.test.check(point, False, False).reason == "no_progress"


@pytest.mark.parametrize(
    ("constant", "shares", "progress"),
    [(1e20, [0.68], True), (1e20, [0.72], False), (1, [0.99], True), (1, [1.01], False)],
)
def test_progress_is_a_visible_fall_or_a_clearly_smaller_gradient(constant, shares, progress):
    path = Path(bowl(0, constant=constant), 2, descends=True)
    assert [path.is_tested(x) for x in (1, 1, *shares)] == [False, False, not progress]


def test_progress_is_measured_against_the_least_value_and_the_least_gradient():
    values, slopes = {1: 5.1, 2: 9.1, 3: 1.1, 4: 7.1}, {1: 4, 2: 1, 3: 9, 4: 3}
    given = on_a_line(lambda t: values.get(t, 20.1), lambda t: slopes.get(t, 10))
    for iterates in (1, 2, 4, 4), (2, 3, 4, 4):
        path = Path(given, 5)
        assert [path.is_tested(x) for x in iterates] == [False, False, False, True]


def test_a_failed_step_ends_the_run_unless_there_is_a_suggestion():
    assert Path(bowl(1), 3, descends=False).check(2, failed=True).reason == "no_progress"
    verdict = Path(bowl(1), 3).check(2, failed=True)
    assert not verdict.ends_run and verdict.suggestion.x == pytest.approx(1)


def test_a_tol_below_the_noise_is_named():
    given = noisy(bowl([1, 1]), slopes=1e-6)
    assert Path(given, [2, 2], tol=1e-12).check([1, 1], failed=True).reason == "tol_below_noise"
    assert Path(given, [2, 2], tol=1e-12).check([1, 1.1], failed=True).reason == "no_progress"


def test_a_stuck_run_is_tested_at_its_best_point_unless_it_is_out_of_steps():
    for out_of_steps, reason in ((False, "small_step"), (True, "no_progress")):
        path = Path(bowl(1), 3, descends=False)
        path.test.remember(path.at(1))
        assert path.check(2, out_of_steps, failed=True).reason == reason


def test_a_stalled_run_is_sent_back_to_its_best_point():
    path = Path(bowl(0), 3, tol=1e-9)
    assert [path.suggestion(x, False) for x in (1, 2, 2)] == [None, None, 1]


def test_a_stuck_run_has_its_noise_measured():
    given = noisy(bowl([1, 1]), values=1e-9, slopes=1e-5)
    assert Path(given, [2, 2], descends=False).check([1, 1], failed=True).reason == "noise_level"


def test_new_differences_give_one_more_try_at_each_of_ten_points():
    def reasons(points):
        path = Path(bowl(0, names=()), 30, tol=1e-9)
        path.oracle.refine = lambda x, curvature: True
        return [path.check(x, failed=True).reason for x in points]

    assert reasons([5, 5]) == ["none", "no_progress"]
    assert reasons(range(20, 9, -1)) == ["none"] * 10 + ["no_progress"]


@pytest.mark.parametrize(
    ("tol", "failed", "curvature"), [(None, False, True), (9, False, False), (1e-9, True, True)]
)
def test_differences_are_fitted_to_the_point_that_is_tested(tol, failed, curvature):
    path, asked = Path(bowl(0), 3, tol=tol, descends=False), []
    path.oracle.refine = lambda x, curvature: asked.append((x[0], curvature)) or True
    verdict = path.check(2, out_of_steps=True, failed=failed)
    assert asked == [(2, curvature)] and (verdict.ends_run or verdict.suggestion.x == 2)


@pytest.mark.parametrize(("slope", "kept"), [(2.5, 2.5), (np.nan, 2)])
def test_a_better_gradient_replaces_that_of_the_best_point_if_it_is_finite(slope, kept):
    path = Path(bowl(0, names=()), 3, tol=9)
    point = path.at(2)
    path.oracle.refine = lambda x, curvature: True
    path.oracle.evaluate = lambda x, ceiling: (point.value, np.array([slope]))
    path.test = core.Termination(path.run, point, 1e-9, ACCURACY, False, False)
    path.test.check(point, False, True)
    assert path.test.best.gradient == pytest.approx(kept)


# What a method brings and gets back


def test_checked_curvature_is_used_unless_the_run_is_stuck_or_the_differences_are_stale():
    def ending(failed=False, stale=False):
        path = Path(bowl([1, 2], -np.eye(2), names=()), [1, 2], descends=False)
        path.oracle.steps_are_stale = lambda: stale
        path.oracle.hessian = lambda x, rough: np.eye(2)
        return path.arrive([1, 2], failed, checked=True)[0].reason

    assert ending() == "small_step" and ending(stale=True) == "none"
    assert ending(failed=True) == "no_progress"


def test_noise_is_not_measured_beside_checked_curvature():
    path = Path(bowl(1), 3, descends=False)
    before = path.run.counts[0]
    assert not path.arrive(2, checked=True)[0].ends_run and path.run.counts[0] == before + 1


def test_the_methods_own_noise_widens_a_tie():
    path = Path(on_a_line(lambda t: 1 + t / 10, lambda t: 1 / t), 1, tol=1e-9)
    path.arrive(2, noise=0.11)
    assert path.test.best.x == 2


def test_a_refusal_gives_the_floors_of_the_sizes_and_the_diagonal():
    _, floor, diagonal = Path(bowl([0, 0], np.diag([3, 5])), [9, 9]).arrive([2, 4])
    assert_allclose([floor, diagonal], [[2e-3, 4e-3], [3, 5]])


class SparseFit:
    """Two equal columns of 400 are in use at the minimiser x."""

    def __init__(self, l2=0.0):
        X = np.random.default_rng(0).standard_normal((30, 400))
        X[:, 7] = X[:, 300]
        objective, self.x = LeastSquares(X, 3 * X[:, 7], l2=l2), np.zeros(400)
        self.x[[7, 300]] = 1
        weight, far = np.where(self.x, -objective.gradient(self.x), 1e3), np.full(400, np.inf)
        self.oracle = objective._oracle(2, BoxL1(-far, far, weight))  # It owns the run's data.
        self.run = new_run(self.oracle)
        self.test = core.Termination(self.run, self.at(0), None, ACCURACY, False, False)

    def at(self, multiple):
        return self.run.evaluate(multiple * self.x)

    def diagonal(self):
        return core.check_arrival(self.test, self.at(2), False, 0, False)[2]


def test_a_sparse_point_is_tested_on_a_working_set_and_reported_in_all_the_variables():
    fit = SparseFit()
    diagonal = fit.diagonal()
    assert len(diagonal) == 400 and 2 <= np.count_nonzero(diagonal != 1) <= 52
    verdict = fit.test.check(fit.at(1), True, False)
    assert (verdict.reason, verdict.flat, verdict.singular) == ("small_step", [7, 300], [])


def test_a_point_that_more_variables_would_leave_than_a_working_set_holds_is_tested_in_all():
    fit = SparseFit()
    point = fit.at(1e6)
    assert np.count_nonzero(point.gradient) > 300
    assert (core.check_arrival(fit.test, point, False, 0, False)[2] != 1).all()


def test_with_a_penalty_the_last_hessian_of_all_the_variables_serves_instead():
    for l2, has_hessian, whole in ((1e-3, True, True), (1e-3, False, False), (0, True, False)):
        fit = SparseFit(l2)
        if has_hessian:
            core.NewtonStep(fit.run, fit.at(1), ACCURACY, np.ones(400))
        diagonal = fit.diagonal()
        assert (diagonal != 1).all() == whole


# The answer


def test_the_best_point_is_the_lowest_or_among_ties_the_least_steep():
    for ties, best in ((0.5, 2), (2, 1)):
        value = lambda t, ties=ties: {1: 1.0, 2: 1 + ties * 8 * EPSILON}.get(t, 3.1)
        path = Path(on_a_line(value, lambda t: 1 / t), 3)
        for x in 1, 2:
            path.test.remember(path.at(x))
        assert path.test.best.x == best


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_the_point_that_passes_is_the_answer(tol):
    well = bowl(1)
    path = Path(well | {"fun": lambda x: -5.1 if x[0] == 9 else well["fun"](x)}, 9, tol=tol)
    assert path.check(1, out_of_steps=True).ends_run and path.test.best.x == 1


def test_a_tail_is_sought_along_the_last_step_that_clearly_fell():
    given = {
        "fun": lambda x: 1 + np.exp(-x[0]) + (x[1] - 5) ** 2,
        "jac": lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 5)]),
    }
    for margins, reason in ((0.8, "no_minimiser"), (1.2, "none")):
        path, off = Path(given, [0, 9]), 5 + np.sqrt(margins * 800 * EPSILON)
        assert not path.test.tail().ends_run
        for x in [1, off], [40, off], [40, 5]:
            path.test.remember(path.at(x))
        assert path.test.tail().reason == reason


@pytest.mark.parametrize(("x0", "x"), [(0, 800), (-800, 0), (-1600, -800), (700, 800)])
@pytest.mark.parametrize("side", [1, -1])
def test_a_tail_is_traced_back_over_the_size_of_x_or_of_the_path(x0, x, side):
    given = on_a_line(lambda t: 1.1 + np.exp(min(x0 - side * t, 600)), lambda t: 0.0)
    for known, ends in ((None, True), (False, True), (True, False)):
        path = Path(given, side * x0, has_minimiser=known)
        path.test.remember(path.at(side * x))
        assert path.test.tail().ends_run == ends


@pytest.mark.parametrize("side", [1, -1])
def test_a_tail_is_found_after_a_short_path_far_out_on_it(side):
    given = on_a_line(lambda t: 1.1 + np.exp(400 - side * t) + (t == side * 799), lambda t: 0.0)
    path = Path(given, side * 799)
    path.test.remember(path.at(side * 800))
    assert path.test.tail().ends_run


@pytest.mark.parametrize(("x0", "bulge"), [(0, 31), (0, 95), (200, 31)])
def test_a_bulge_on_the_path_or_behind_a_tail_makes_it_a_plateau(x0, bulge):
    """Only a chord of 32 pieces from 0 to 1000 meets it, and none meets one at half that."""
    for place, reason in ((bulge, "plateau"), (bulge / 2, "no_minimiser")):
        fun = lambda t, at=place: 1.1 + np.exp((x0 - t) / 20) + 1e300 * (abs(t - at) < 2)
        path = Path(on_a_line(fun, lambda t: -np.exp((x0 - t) / 20) / 20), x0)
        path.test.remember(path.at(1000))
        assert path.test.tail().reason == reason


# Suggestions


def test_newtons_step_is_suggested_to_a_descent_while_it_halves_the_error():
    path = Path(bowl(100), 200)
    assert_allclose(path.suggestion(101), 100)
    assert path.suggestion(100.6) is None
    assert_allclose(path.suggestion(100.4), 100)
    assert Path(bowl(100), 200, descends=False).suggestion(101) is None


@pytest.mark.parametrize(("ties", "suggested"), [(0.5, True), (2, False)])
def test_a_suggestion_is_no_higher_than_noise_explains(ties, suggested):
    given = bowl(100) | {"fun": lambda x: 1.1 * (1 + ties * 8 * EPSILON * (x[0] < 100.5))}
    assert (Path(given, 101).suggestion(101) is not None) == suggested


def test_a_point_with_no_gradient_is_not_suggested():
    given = bowl(100) | {"jac": lambda x: x - 100 + 0 * np.sqrt(x - 100.5)}
    assert Path(given, 200).suggestion(101) is None


def test_a_lower_point_is_suggested_once_and_shows_that_the_function_is_not_convex():
    given = bowl([1, 2], np.diag([1, -1]))
    path = Path(given, [1, 2])
    assert given["fun"](path.suggestion([1, 2])) < 1 and path.run.seen_nonconvex
    assert path.suggestion([1, 2]) is None


def test_a_lower_point_is_compared_with_the_slope_over_the_step_to_it():
    given = bowl([1, 2], np.diag([1, -1]))
    path = Path(given | {"jac": lambda x: given["jac"](x) + 1e-10}, [1, 2])
    assert path.suggestion([1, 2]) is not None and path.run.seen_nonconvex


def test_a_lower_point_that_the_slope_explains_says_nothing_of_convexity():
    path = Path(bowl([1, 1]) | {"hess": lambda x: 1e12 * np.eye(2)}, [0.999, 1.002])
    assert path.suggestion([0.999, 1.002]) is not None and not path.run.seen_nonconvex


@pytest.mark.parametrize(("x0", "size"), [(-50, 50), (0, 1)])
@pytest.mark.parametrize("side", [1, -1])
def test_a_vanishing_variable_is_tried_at_zero_once(x0, size, side):
    quartic = on_a_line(lambda t: t**4, lambda t: 4 * t**3, lambda t: 12 * t**2)
    near, far = 0.9e-3 * side * size, 1.1e-3 * side * size
    assert_allclose(Path(quartic, x0).suggestion(far), 2 / 3 * far)
    path = Path(quartic, x0)
    assert path.suggestion(near) == 0
    assert_allclose(path.suggestion(near), 2 / 3 * near)


def test_a_small_variable_is_not_put_to_zero_if_it_has_converged_or_that_is_higher():
    centre = np.array([1e-4, 0])
    given = bowl(centre, constant=1e12)
    assert Path(given, [1, 1]).suggestion([1e-4, 1e-4]).tolist() == [1e-4, 0]
    assert_allclose(Path(bowl(1e-4), 1).suggestion(1.1e-4), 1e-4)


# Divergence


def test_a_run_far_out_on_an_endless_slope_has_no_minimiser():
    slope = on_a_line(lambda t: t, lambda t: 1.0)
    for x0, size in ((0, 1), (-1e3, 1e3)):
        assert not Path(slope, x0).check(-0.9e20 * size).ends_run
        assert Path(slope, x0).check(-1.1e20 * size).reason == "no_minimiser"
    assert not Path(slope, 0, has_minimiser=True).check(-1e30).ends_run


def test_a_gradient_that_fades_on_an_endless_slope_shows_the_same():
    given = on_a_line(lambda t: -np.log(t), lambda t: -1 / t**2)
    assert not Path(given, 2, tol=0).check(1.9e10).ends_run
    assert Path(given, 2, tol=0).check(2.1e10).reason == "no_minimiser"


def test_a_ray_that_rises_is_tried_again_only_much_farther_out():
    def evaluations(path, x):
        point, before = path.at(x), path.run.counts[0]
        assert not path.test.check(point, False, False).ends_run
        return path.run.counts[0] - before

    wall = on_a_line(lambda t: -t if t in (0, 2e20, 1e40, 3e40) else 1.0, lambda t: -1.0)
    path = Path(wall, 0, tol=0)
    assert [evaluations(path, x) for x in (2e20, 1e40, 3e40)] == [1, 0, 1]
    path = Path(bowl(0), 1, tol=0)
    assert [evaluations(path, x) for x in (0.5e-20, 1e-40, 1e-41)] == [1, 0, 1]


def test_a_value_near_overflow_has_no_minimiser_unless_the_start_had_one_too():
    given = on_a_line(lambda t: -1e280 * t, lambda t: -1.0)
    ends = lambda x0, x, known=None: Path(given, x0, 0, has_minimiser=known).check(x).ends_run
    assert Path(given, 0.9, tol=0).check(1.1).reason == "no_minimiser" and ends(0, 2, False)
    assert not (ends(0, 0.9) or ends(1.1, 2) or ends(0, 2, True))


@pytest.mark.parametrize(("x0", "far"), [(0.5, 1e10), (100, 1e12)])
def test_a_flat_point_has_run_away_beyond_a_multiple_of_the_start(x0, far):
    def at(x, known=None):
        given = bowl([x, x], [[1, -1], [-1, 1]], constant=-1)
        return kind(given, [x, x], x0=[x0, x0], has_minimiser=lambda: known)

    assert at(0.9 * far) == at(1.1 * far, known=True) == "flat" and at(1.1 * far) == "go on"


def test_a_pole_is_named_once_x_has_its_digits():
    def digits_at_the_end(fun):
        path = Path(on_a_line(fun, lambda t: 1 / (t - 5)), 6, tol=0)
        distances = 1.1e3 ** -np.arange(1.0, 5)
        return [path.check(5 + distance).reason for distance in distances]

    assert digits_at_the_end(lambda t: np.log(t - 5))[:3] == ["none", "none", "pole"]
    assert "pole" in digits_at_the_end(lambda t: -1e-9 * (t - 5) ** -0.45)
    for power in 0.55, -0.55:  # Successive falls differ by a factor of 47.
        assert "pole" not in digits_at_the_end(lambda t, p=power: 1e-9 * (t - 5) ** p / p)


@pytest.mark.parametrize(("distance", "reason"), [(4e-8, "pole"), (6e-8, "none")])
def test_a_pole_is_measured_from_the_start_at_each_thousandfold_slope(distance, reason):
    start = 1.1e6 * distance
    path = Path(on_a_line(lambda t: np.log(t - 5), lambda t: 1 / (t - 5)), 5 + start, tol=0)
    for share in 0.5, 1 / 1.05e3, 1 / 2e3:
        assert not path.check(5 + share * start).ends_run
    assert path.check(5 + distance).reason == reason


# The findings after a run


def test_a_slope_that_steepens_by_small_factors_shows_no_pole():
    fun = lambda t: 1e-9 * np.log(t - 5) if t != 6 else 1.1
    path = Path(on_a_line(fun, lambda t: 1 / (t - 5)), 6, tol=0)
    assert not any(path.check(5 + 1e-9 / 2**k).ends_run for k in range(6))


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_differences_go_from_a_hundredth_of_x_down_to_its_rounding(size):
    moves = []
    given = on_a_line(lambda t: moves.append(t / size - 1) or 0.1, lambda t: 1.0)
    path = Path(given, size)
    point, before = path.at(size), path.run.counts[0]
    moves.clear()
    assert not path.test.gradient_is_wrong(point) and path.run.counts[0] == before + 1 + 2 * 24
    if size <= 1:
        assert moves[:3] == pytest.approx([np.sqrt(100 * EPSILON), 0.01, -0.01], rel=1e-3)


def test_no_difference_is_taken_along_a_gradient_of_zero():
    path = Path(bowl(1), 1)
    point, before = path.at(1), path.run.counts[0]
    assert not path.test.gradient_is_wrong(point) and path.run.counts[0] == before


@pytest.mark.parametrize(
    ("slopes", "wrong"),
    [([2, 2, 2], True), ([1.5, 2, 2], False), ([2, 2, 1.5], False), ([2, 2, 2.5], False)],
)
def test_three_differences_in_a_row_must_agree(slopes, wrong):
    """The first three have these slopes, and the others none."""
    slope_at = dict(enumerate(slopes))
    index = lambda move: round(np.log(0.01 / abs(move)) / np.log(4)) if move else -1
    path = Path(on_a_line(lambda t: 0.1 + slope_at.get(index(t - 1), 0) * (t - 1), lambda t: 1), 1)
    assert path.test.gradient_is_wrong(path.at(1)) == wrong


@pytest.mark.parametrize("side", [1, -1])
def test_a_gradient_that_varies_on_either_side_is_not_contradicted(side):
    path = Path(on_a_line(lambda t: 0.1 + 2 * t, lambda t: 1 + (side * (t - 1) > 0)), 1)
    assert not path.test.gradient_is_wrong(path.at(1))


def test_no_chord_is_tried_once_convexity_is_known_or_refuted():
    given = on_a_line(lambda t: 1.1 - t * t, lambda t: -2 * t)
    for convex in False, True:
        path = Path(given, 1)
        path.oracle.convex = convex
        run = new_run(path.oracle)
        test = core.Termination(run, run.evaluate(vector(1)), None, ACCURACY, False, True)
        point = run.evaluate(vector(3))
        assert test.is_not_convex(point) != convex and run.counts[0] == 2


@pytest.mark.parametrize("side", [1, -1])
def test_the_mean_slope_of_a_curved_function_does_not_contradict_its_gradient(side):
    """Over the first three steps the differences agree, but not with the slope at x."""
    fun = lambda t: 0.1 + t + side * 1e-7 * np.tanh((t - 1) / 1e-7) / 9
    jac = lambda t: 1 + side * (1 - np.tanh((t - 1) / 1e-7) ** 2) / 9
    path = Path(on_a_line(fun, jac), 1)
    assert not path.test.gradient_is_wrong(path.at(1))


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_one_value_confirms_the_slope_along_the_path(size):
    """The run has seen that the function is not convex, and ends above its start."""
    given = on_a_line(lambda t: 3 - np.cos(t / size), lambda t: np.sin(t / size) / size)
    path = Path(given, 0.1 * size, tol=1 / size)
    path.at(2 * size)
    point, before = path.at(3 * size), path.run.counts[0]
    assert (
        path.run.seen_nonconvex and path.test.check(point, False, False).reason == "small_gradient"
    )
    assert path.run.counts[0] == before + 1


def test_a_function_falls_for_ever_if_that_is_known_or_seen():
    for known, fun, falls in (
        (None, lambda t: -t, True),
        (None, lambda t: (t - 9) ** 2, False),
        (True, lambda t: -t, False),
        (False, lambda t: t * t, True),
    ):
        path = Path(on_a_line(fun, lambda t: -1.0), 0, has_minimiser=known)
        assert path.test.falls_for_ever(path.at(1)) == falls


@pytest.mark.parametrize("x0", [1e-3, -1e3])
def test_a_chord_shows_that_a_function_is_not_convex_unless_it_is_very_short(x0):
    for share, seen in ((1.1e-3, True), (0.9e-3, False)):
        x = x0 * (1 + share)
        path = Path(on_a_line(lambda t, x=x: 1.1 + (t not in (x0, x)), lambda t: 0.0), x0)
        assert path.test.is_not_convex(path.at(x)) == path.run.seen_nonconvex == seen


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("factor", "wrong"), [(1, 0), (1.015, 0), (1.03, 1), (0.97, 1), (-1, 1)])
def test_a_gradient_is_wrong_if_it_is_off_by_two_per_cent(size, factor, wrong):
    slopes = np.array([3, -4]) / size
    given = {"fun": lambda x: 0.1 + slopes @ x, "jac": lambda x: factor * slopes}
    path = Path(given, [size, size])
    assert path.test.gradient_is_wrong(path.at([size, size])) == wrong


def test_a_kink_noise_or_a_gradient_that_is_not_the_users_is_not_called_wrong():
    kink = on_a_line(lambda t: 0.1 + abs(t - 1), lambda t: 1.0 if t >= 1 else -1.0)
    for given in kink, noisy(bowl(0), values=0.1):
        path = Path(given, 1)
        assert not path.test.gradient_is_wrong(path.at(1))
    path = Path(bowl(0, names=()), 1)
    point, calls = path.at(1), path.oracle.calls_made()["nfev"]
    assert not path.test.gradient_is_wrong(point) and path.oracle.calls_made()["nfev"] == calls


@pytest.mark.parametrize(("slope", "reason"), [(0.9, "small_gradient"), (1.1, "wrong_derivative")])
def test_a_slope_along_the_path_contradicts_jac_if_it_is_a_share_of_the_mean(slope, reason):
    """The run falls by 30 over a length of 10."""
    given = on_a_line(lambda t: 5.1 - (3e-3 * slope * (t - 14) if t > 5 else -30), lambda t: 0.0)
    assert Path(given, 4, tol=1).check(14).reason == reason


@pytest.mark.parametrize(("slope", "reason"), [(0.9, "small_gradient"), (1.1, "wrong_derivative")])
def test_the_same_share_holds_where_an_error_of_the_value_spoils_the_first_difference(
    slope, reason
):
    fun = lambda t: 5.1 - (3e-3 * slope * (t - 14) if t > 5 else -30) + 1e-6 * (t == 14)
    assert Path(on_a_line(fun, lambda t: 0.0), 4, tol=1).check(14).reason == reason
