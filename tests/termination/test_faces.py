"""What the termination test measures where some variables are active, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import are_parallel, bowl, examine, kind, lines, noisy

from largestep._base.backend import core
from largestep._base.box_l1 import BoxL1

INF = np.inf
COUPLED = np.eye(4) + 0.1
# Active on a bound; active at zero; free with l1; and free.
BOX_L1 = BoxL1(np.array([2, -INF, -INF, -INF]), np.full(4, INF), np.array([0, 1, 0.5, 0]))
X_STAR = np.array([2, 0, -1, 3.0])
SLOPE = np.array([1, 0.25, 0.5, 0])
FREE = [False, False, True, True]


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def tilted(names=("jac", "hess")):
    return bowl(X_STAR - np.linalg.solve(COUPLED, SLOPE), COUPLED, names=names)


def box(lower, upper=INF, l1=0.0):
    return BoxL1(*(np.array(part, float) for part in np.broadcast_arrays(lower, upper, l1)))


@pytest.mark.parametrize("names", [(), ("jac",), ("jac", "hess")])
def test_the_minimiser_passes_and_a_wrong_face_does_not(names):
    assert kind(tilted(names), X_STAR, box_l1=BOX_L1) == "success"
    assert kind(tilted(names), X_STAR * [1, 1, 0, 1], box_l1=BOX_L1) in ("go on", "lower")


def test_values_are_those_of_the_whole_function_inside_the_box():
    given = tilted()
    here = examine(given, X_STAR, box_l1=BOX_L1).here
    assert here.value(np.array([-5, 2, 4, 1.0])) == given["fun"](np.array([2, 2, 4, 1.0])) + 4
    rays = here.smooth_rays(1.0)
    assert rays.rise(np.array([0, 0, 0, 2.0])) == pytest.approx(2.2) and rays.margin == 1


def test_gradients_are_those_of_the_face():
    here = examine(tilted(), X_STAR, box_l1=BOX_L1).here
    assert here.active == [0, 1]
    assert_allclose(here.face_gradient(X_STAR + 2), [0, 0, 2.4, 2.4])
    leaving = examine(tilted(), X_STAR * [1, 1, 0, 1], box_l1=BOX_L1).here
    assert leaving.active == [0, 1]
    inside = examine(bowl([1, 1]), [1, 1], box_l1=box([0, 1])).here
    assert inside.active == [1]


def test_only_what_no_bound_stops_is_unbounded():
    for box_l1, expected in ((BOX_L1, [0, -1, -1, -1]), (None, [-1] * 4)):
        here = examine(tilted(), X_STAR, box_l1=box_l1).here
        assert here.unbounded_part(-np.ones(4)).tolist() == expected


def test_active_variables_add_no_error():
    seen = examine(tilted(()), X_STAR, box_l1=BOX_L1)
    test, errors = seen.test, seen.oracle.gradient_errors
    assert_allclose(test.sure_curvatures, 1.1 * np.array(FREE), rtol=1e-3)
    assert (lines(seen)[0] != 0).tolist() == FREE
    assert (seen.here.gradient_noise(test.newton.step) != 0).all(axis=1).tolist() == FREE
    expected = 36 * errors[2:] @ errors[2:] / 1.1 + 1e-30 * 1.1 * 10
    assert test.negligible_gain == pytest.approx(expected, rel=1e-3, abs=0)


def test_the_path_travelled_is_probed_on_the_face():
    given = bowl([0, 1, 1], np.diag([1, 1, 0]))
    seen = examine(given, [1, 1, 1], x0=[3, 3, 3], box_l1=box([1, -INF, -INF]))
    assert seen.kind == "flat" and are_parallel(lines(seen)[1], np.array([0, 1, 1]))


def test_a_box_within_the_accuracy_is_as_good_as_a_bound():
    x, half = np.full(2, 100.0), np.array([4.5e-7, 5.5e-7])
    seen = examine(bowl(x), x, x0=x, box_l1=box(x - half, x + half))
    assert seen.test.sure_curvatures.tolist() == [0, 1] and lines(seen)[0][0] == 0


@pytest.mark.parametrize("side", [1, -1])
def test_the_error_of_a_slope_counts_as_far_as_it_could_free_the_variable(side):
    box_l1 = box([0, 0, -INF]) if side > 0 else box(-INF, [0, 0, INF])
    seen = examine(bowl(side * np.array([-5, -1, 2]), names=()), [0, 0, side], box_l1=box_l1)
    seen.oracle.gradient_errors = np.full(3, 4.0)
    here = core.Neighbourhood(seen.run, seen.point, seen.start)
    assert here.gradient_error() == pytest.approx(np.hypot(3, 4))


def test_a_tolerance_is_met_whatever_the_error_of_an_active_slope():
    given = noisy(bowl([-1, -1], names=()), 1e-9)
    assert kind(given, [0, 0], box_l1=box([0, 0]), tol=1e-14) == "success"
    assert kind(given, [-1, -1], tol=1e-4) == "success"
    assert kind(bowl([0, 0], names=()), [0, 0], tol=1e-30) == "tol_below_differences"


def test_the_kinks_of_l1_are_no_fault():
    seen = examine(bowl([1, 1]), [0, 0], box_l1=box([-INF, -INF], l1=1))
    assert seen.kind == "success" and lines(seen)[0].all()
    assert seen.here.rays(0).has_kink(np.full(2, 1e-9) * [1, -1])


def test_a_variable_on_a_bound_is_idle_if_it_has_no_l1_and_can_move():
    def idle(box_l1):
        return examine(bowl([1, 0], np.diag([1, 0])), [1.1, 0], box_l1=box_l1, tol=1).verdict.flat

    assert idle(box([0, 0])) == idle(box([0, -1], [2, 0])) == [1]
    assert idle(box([0, 0], [2, 0])) == idle(box([0, 0], l1=[0, 1e-300])) == []
    seen = examine(bowl([1, 0]), [1.1, 0], box_l1=box([0, 0], l1=[0, 1]), tol=1)
    assert (seen.kind, seen.calls) == ("success", 0)  # With no candidate, nothing is evaluated.
    # Beyond the bound the nearest point is x itself, which must not count as a move.
    assert kind(bowl([1, 0]), [1.1, 0], box_l1=box([0, 0]), tol=1) == "success"


def strictly_active(given, d, **options):
    """At all ones, where only x[0] is on a bound."""
    lower = np.where(np.arange(d) == 0, 1, -9)
    seen = examine(given, np.ones(d), box_l1=box(lower), out_of_steps=False, **options)
    return seen.test.newton.active == [0]


def pressed(slope, H, names, away=0.0):
    """At all ones, x[0] has this slope and Newton's step on the face is `away` in the others."""
    d = len(H)
    step, first = np.append(0, np.full(d - 1, away)), np.arange(d) == 0
    gradient = np.where(first, slope, -H @ step)
    given = bowl(np.ones(d), H, names=names)
    tilted = {"fun": lambda x: given["fun"](x) + gradient @ (x - 1)}
    return given | tilted | ({"jac": lambda x: H @ (x - 1) + gradient} if "jac" in names else {})


@pytest.mark.parametrize("curvature", [4, -4])
def test_a_variable_is_strictly_active_beyond_the_slopes_that_errors_of_x_cause(curvature):
    """They cause 4e-8 through its own curvature, and 1e-8 through the coupling."""
    H = np.array([[curvature, -1], [-1, 1]])
    assert strictly_active(pressed(5.5e-8, H, ("jac", "hess"), away=1e-8), 2)
    assert not strictly_active(pressed(4.5e-8, H, ("jac", "hess"), away=1e-8), 2)


@pytest.mark.parametrize("side", [1, -1])
def test_the_step_on_the_face_may_show_that_those_slopes_are_smaller(side):
    H = np.array([[4, -1], [-1, 1]])
    for away, error in ((side * 1e-11, 1e-9), (0, 100 * 2.22e-8 * 5e-8)):
        assert strictly_active(pressed(1.1 * error, H, ("jac", "hess"), away), 2)
        assert not strictly_active(pressed(0.9 * error, H, ("jac", "hess"), away), 2)


@pytest.mark.parametrize("curvature", [4, -4])
def test_one_product_gives_those_slopes_to_within_a_half(curvature):
    H = np.diag(np.append(curvature, np.ones(119)))
    assert strictly_active(pressed(4.1e-8, H, ("jac", "hessp")), 120)
    assert not strictly_active(pressed(1.9e-8, H, ("jac", "hessp")), 120)


def test_bounds_that_hold_no_variable_cost_no_product():
    x = np.ones(120)
    given = bowl(x, names=("jac", "hessp"))
    inside, free = examine(given, x, box_l1=box(-9 * x)), examine(given, x)
    assert inside.kind == free.kind == "success" and inside.run.counts[2] == free.run.counts[2]


@pytest.mark.parametrize(("slope", "strictly"), [(5.5, False), (6.5, True)])
def test_a_differenced_slope_must_also_exceed_its_own_error(slope, strictly):
    x = np.ones(2)
    seen = examine(pressed(slope, np.eye(2), ("hess",)), x, box_l1=box([1, -9]))
    seen.oracle.gradient_errors = x
    assert (core.NewtonStep(seen.run, seen.point, 1e-8, x).active == [0]) == strictly
