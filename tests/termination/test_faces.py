"""What the success test measures where bounds or l1 hold some variables, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import bowl, judge, kind, noisy

from largestep import Status
from largestep._base.box_l1 import BoxL1

INF = np.inf
COUPLED = np.eye(4) + 0.1
# Held on a bound; held at zero; free with l1; and free.
TERM = BoxL1(np.array([2, -INF, -INF, -INF]), np.full(4, INF), np.array([0, 1, 0.5, 0]))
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
    assert kind(tilted(names), X_STAR, term=TERM) == "success"
    assert kind(tilted(names), X_STAR * [1, 1, 0, 1], term=TERM) in ("go on", "lower")


def test_values_are_those_of_the_whole_function_inside_the_box():
    given = tilted()
    here = judge(given, X_STAR, term=TERM).here
    assert here.value(np.array([-5, 2, 4, 1.0])) == given["fun"](np.array([2, 2, 4, 1.0])) + 4
    rays = here._smooth_rays(1.0)
    assert rays.rise(np.array([0, 0, 0, 2.0])) == pytest.approx(2.2) and rays.margin == 1


def test_gradients_are_those_of_the_face():
    here = judge(tilted(), X_STAR, term=TERM).here
    assert here.free.tolist() == FREE
    assert_allclose(here.gradient(X_STAR + 2), [0, 0, 2.4, 2.4])
    leaving = judge(tilted(), X_STAR * [1, 1, 0, 1], term=TERM).here
    assert leaving.free.tolist() == FREE
    inside = judge(bowl([1, 1]), [1, 1], term=box([0, 1])).here
    assert inside.free.tolist() == [True, False]


def test_only_what_no_bound_stops_is_endless():
    way = -np.ones(4)
    assert judge(tilted(), X_STAR, term=TERM).here.endless(way).tolist() == [0, -1, -1, -1]
    assert judge(tilted(), X_STAR).here.endless(way) is way


def test_held_variables_add_no_doubt():
    seen = judge(tilted(()), X_STAR, term=TERM)
    found, errors = seen.found, seen.here.oracle.gradient_errors
    assert_allclose(found.stiffness, 1.1 * np.array(FREE), rtol=1e-3)
    assert (found.doubts(np.ones(4))[0] != 0).tolist() == FREE
    assert (seen.here.gradient_noise() != 0).all(axis=0).tolist() == FREE
    expected = 36 * errors[2:] @ errors[2:] / 1.1 + found.rounding
    assert found.negligible == pytest.approx(expected, rel=1e-3, abs=0)
    found.flat[3] = True
    assert found.doubts(np.full(4, 2.0))[-1].tolist() == [0, 0, 2, 2]


def test_a_box_within_the_accuracy_is_as_good_as_a_bound():
    x, half = np.full(2, 100.0), np.array([4.5e-7, 5.5e-7])
    found = judge(bowl(x), x, x0=x, term=box(x - half, x + half)).found
    assert found.free.tolist() == [False, True]


@pytest.mark.parametrize("side", [1, -1])
def test_the_error_of_a_slope_counts_as_far_as_it_could_free_the_variable(side):
    term = box([0, 0, -INF]) if side > 0 else box(-INF, [0, 0, INF])
    here = judge(bowl(side * np.array([-5, -1, 2])), [0, 0, side], term=term).here
    here.oracle = type("Known", (), {"box_l1": term, "gradient_errors": np.full(3, 4.0)})
    assert here.gradient_error() == pytest.approx(np.hypot(3, 4))


def test_a_tolerance_is_met_whatever_the_error_of_a_held_slope():
    given = noisy(bowl([-1, -1], names=()), 1e-9)
    assert kind(given, [0, 0], term=box([0, 0]), tol=1e-14) == "success"
    assert kind(given, [-1, -1], tol=1e-4) == "success"
    assert kind(bowl([0, 0], names=()), [0, 0], tol=1e-30) == Status.PRECISION_LOSS


def test_the_terms_own_kinks_are_no_fault():
    seen = judge(bowl([1, 1]), [0, 0], term=box([-INF, -INF], l1=2))
    seen.found.doubts = lambda travelled: [np.ones(2)]
    assert seen.here.probe(seen.found, np.ones(2)) == (None, False)


def test_a_variable_on_a_bound_is_idle_if_nothing_holds_it_and_it_can_move():
    def idle(term):
        here = judge(bowl([1, 0], np.diag([1, 0])), [1.1, 0], term=term, tol=1).here
        return here.idle_variables().tolist()

    assert idle(box([0, 0])) == idle(box([0, -1], [2, 0])) == [False, True]
    assert idle(box([0, 0], [2, 0])) == idle(box([0, 0], l1=[0, 1e-300])) == [False, False]
    here = judge(bowl([1, 0]), [1.1, 0], term=box([0, 0], l1=[0, 1]), tol=1).here
    here.value = None  # With no candidate, nothing is evaluated.
    assert not here.idle_variables().any()
    # Beyond the bound the nearest point is x itself, which must not count as a move.
    assert not judge(bowl([1, 0]), [1.1, 0], term=box([0, 0]), tol=1).here.idle_variables().any()
