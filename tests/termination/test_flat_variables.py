"""A variable with unresolved curvature is called flat only if the values show it."""

import numpy as np
import pytest
from verdicts import examine, kind

from largestep._base.box_l1 import BoxL1

both_sides = pytest.mark.parametrize("side", [1, -1])


def findings(*arguments, **options):
    verdict = examine(*arguments, **options).verdict
    assert verdict.reason in ("small_step", "noise_level")
    return verdict.flat, verdict.singular


def quartic(left=1.0, right=1.0):
    """In x[1], at 1, with these weights to either side."""
    weight = lambda x: right if x[1] > 1 else left
    return {
        "fun": lambda x: 1.1 + (x[0] - 1) ** 2 + weight(x) * (x[1] - 1) ** 4,
        "jac": lambda x: np.array([2 * (x[0] - 1), 4 * weight(x) * (x[1] - 1) ** 3]),
        "hess": lambda x: np.diag([2, 12 * weight(x) * (x[1] - 1) ** 2]),
    }


def bound_at_one(side):
    """x[1] may move only to this side."""
    lower, upper = sorted([1, 9 * side])
    return BoxL1(np.array([-9.0, lower]), np.array([9.0, upper]), np.zeros(2))


def ring(height=1.0, size=1.0):
    """Its minimisers are the circle of this size."""
    gap = lambda x: x @ x / size**2 - 1
    return {
        "fun": lambda x: height * (1 + gap(x) ** 2),
        "jac": lambda x: height * 4 * gap(x) * x / size**2,
        "hess": lambda x: height * 8 * np.outer(x, x) / size**4,
    }


def test_a_quartic_is_singular_and_not_flat():
    assert findings(quartic(), [1, 1]) == ([], [1])


@both_sides
def test_one_level_side_is_enough_and_needs_no_descent(side):
    given, asked = quartic(*[0, 1][::side]), []
    given["jac"] = lambda x, jac=given["jac"]: asked.append(x[1]) or jac(x)
    assert findings(given, [1, 1], x0=[2, 1]) == ([1], []) and set(asked) == {1}


@both_sides
def test_a_bound_is_no_level_side(side):
    at_bound = lambda given: findings(given, [1, 1], x0=[2, 1], box_l1=bound_at_one(side))
    assert at_bound(quartic()) == ([], [1])
    assert at_bound(quartic(0, 0)) == ([1], [])


@pytest.mark.parametrize(("height", "size"), [(1, 1), (1e12, 1e-6), (1e-12, 1e6)])
@pytest.mark.parametrize("x", [[0.6, 0.8], [-0.8, -0.6], [0.8, -0.6]])
def test_a_curved_valley_is_flat_and_takes_few_steps(height, size, x):
    x = size * np.array(x)
    seen = examine(ring(height, size), x, x0=x)
    assert seen.verdict.flat == [0, 1]
    assert sum(np.abs(point - x).max() > 0.2 * size for point in seen.points) <= 10


@both_sides
def test_a_curved_valley_is_followed_on_its_lower_side(side):
    x = np.array([0.6, 0.8])
    given = ring()
    given["fun"] = lambda y, fun=given["fun"]: np.inf if side * (y[0] - 0.6) > 0.1 else fun(y)
    assert findings(given, x, x0=x) == ([0, 1], [])


def test_a_descent_that_finds_no_step_does_not_search_again():
    given = quartic()
    uphill = given | {"jac": lambda x: -given["jac"](x)}
    seen = examine(uphill, [1, 1], x0=[2, 1])
    assert seen.verdict.singular == [1] and seen.evaluations < 2 * len(seen.points)


def test_a_variable_with_no_effect_is_flat_beside_one_that_the_descent_brings_back():
    given = {
        "fun": lambda x: 1.1 + (x[0] - 1) ** 4,
        "jac": lambda x: np.array([4 * (x[0] - 1) ** 3, 0]),
        "hess": lambda x: np.zeros((2, 2)),
    }
    assert findings(given, [1, 1]) == ([1], [0])


def test_negative_curvature_that_the_values_do_not_show_is_flat():
    given = {
        "fun": lambda x: 1.1,
        "jac": lambda x: np.full(2, 1e-200),
        "hess": lambda x: -np.eye(2),
    }
    assert kind(given, [1, 1]) == "flat"


def test_a_variable_with_no_effect_does_not_make_a_quartic_valley_flat():
    along, across = np.array([1, 1, 0]), np.array([1, -1, 0])
    given = {
        "fun": lambda x: 1.1 + (across @ x) ** 2 + (along @ x - 2) ** 4,
        "jac": lambda x: 2 * (across @ x) * across + 4 * (along @ x - 2) ** 3 * along,
        "hess": lambda x: 2.0 * np.outer(across, across),
    }
    assert findings(given, [1, 1, 1]) == ([2], [0, 1])


@pytest.mark.parametrize("height", [1e-3, 1e3])
@pytest.mark.parametrize(("share", "flat"), [(8e-4, [0, 1]), (1.25e-3, [0, 1, 2])])
def test_a_share_of_the_direction_that_may_be_its_error_is_not_flat(height, share, flat):
    A = np.array([[1, 1, 0], [-share, 0, 1]])
    valley = {
        "fun": lambda x: height * (1.1 + np.sum((A @ (x - 30)) ** 2)),
        "jac": lambda x: height * 2 * A.T @ (A @ (x - 30)),
        "hess": lambda x: height * 2 * A.T @ A,
    }
    assert findings(valley, [30, 30, 30])[0] == flat


def test_unresolved_curvature_of_a_function_that_is_known_to_be_convex_is_flat_at_no_cost():
    seen = examine(quartic(), [1, 1], convex=True, has_minimiser=lambda: True)
    assert (seen.verdict.flat, seen.calls) == ([1], 0)


@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_a_narrow_domain_is_no_evidence_of_a_flat_variable(outside):
    given = quartic()
    given["fun"] = lambda x, fun=given["fun"]: fun(x) if abs(x[1] - 1) < 0.3 else outside
    assert findings(given, [1, 1], x0=[2, 1]) == ([], [1])


def bent_chain(d, bends):
    """Springs join neighbours, and those in `bends` lengthen as the chain moves from all ones.

    Its minimisers form a parabola. Returns the verdict there, and the gradients taken far away.
    """
    D, bends, far = np.diff(np.eye(d), axis=0), np.isin(np.arange(d - 1), bends), []
    gaps = lambda x: D @ x - bends * (x.mean() - 1) ** 2

    def jac(x):
        far.append(np.abs(x - 1).max() > 1e-2)
        return D.T @ gaps(x) - 2 * (x.mean() - 1) / d * (bends @ gaps(x))

    given = {"fun": lambda x: 1 + gaps(x) @ gaps(x) / 2, "jac": jac, "hess": lambda x: D.T @ D}
    return examine(given, np.ones(d), x0=np.ones(d)).verdict, sum(far)


def test_a_valley_whose_floor_is_a_dozen_steps_away_is_flat():
    """Each step passes the stretch of the first spring on to one more."""
    assert bent_chain(14, bends=[0])[0].flat == list(range(14))


def test_the_descent_into_a_valley_is_given_up_after_twenty_steps():
    verdict, gradients = bent_chain(60, bends=range(10))
    assert (verdict.flat, verdict.singular) == ([], list(range(60))) and 20 < gradients < 30
