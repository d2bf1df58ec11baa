"""What the termination test measures around a point, against closed forms, and where it looks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import EPSILON, are_parallel, bowl, examine, kind, lines, noisy

from largestep._base.backend import core
from largestep._base.box_l1 import BoxL1
from largestep.objectives import LeastSquares
from problems import wiggle

SCALES = np.array([1e-4, 1, 1e5])
VALLEY = np.array([[1, 0, 1 - 1e-3], [0, 1, 0], [1 - 1e-3, 0, 1]])


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def scaled(hessian, **options):
    return bowl(SCALES, hessian / SCALES / SCALES[:, None], **options)


# The estimate


@pytest.mark.parametrize("d", [1, 2])
def test_sure_curvature_leaves_out_twice_the_error_of_differences(d):
    given = noisy(bowl(np.ones(d), 0.01 * np.eye(d), names=()), 1e-8)
    seen = examine(given, np.ones(d))
    error = seen.test.newton.diagonal - seen.test.sure_curvatures
    assert_allclose(error, 2 * seen.oracle.curvature_errors, rtol=1e-6)
    assert_allclose(examine(scaled(np.eye(3)), SCALES).test.sure_curvatures, SCALES**-2.0)


def test_a_differenced_slope_makes_a_decrease_negligible():
    seen = examine(scaled(np.eye(3), names=()), SCALES, x0=2 * SCALES)
    errors = 6 * seen.oracle.gradient_errors * SCALES
    assert seen.test.negligible_gain == pytest.approx(errors @ errors, rel=1e-3, abs=0)


@pytest.mark.parametrize("curvature", [1e-3, 1e3])
def test_products_give_the_slopes_of_errors_to_within_a_half(curvature):
    weak = np.arange(120) == 119
    diagonal = curvature * np.where(weak, 1e-10, 1)
    given = bowl(np.ones(120), np.diag(diagonal), 1e12 * curvature, ("hessp",))
    given["jac"] = lambda x: diagonal * (x - 1) + 1e-11 * curvature * weak * wiggle(x)
    assert examine(given, 1 + 0.49e-8 * ~weak).verdict.reason == "noise_level"
    assert kind(given, 1 + 1.01e-8 * (np.arange(120) == 0)) == "go on"


def test_only_a_differenced_hessian_has_its_weakest_direction_probed():
    probed = lambda *a: lines(examine(*a, x0=2 * SCALES, out_of_steps=False))
    generic, weakest = probed(scaled(VALLEY, names=("jac",)), SCALES)
    assert 0.5 <= np.abs(generic / SCALES).min() / np.abs(generic / SCALES).max() < 1
    assert are_parallel(VALLEY @ (weakest / SCALES), generic / SCALES)
    assert len(probed(scaled(VALLEY), SCALES)) == 1
    assert are_parallel(
        probed(scaled(VALLEY, constant=1e12), 1.01 * SCALES)[1] / SCALES, np.ones(3)
    )


@pytest.mark.parametrize("names", [(), ("jac",)])
def test_without_a_factorisation_differences_add_nothing(names):
    d, diagonal = 120, np.linspace(1, 2, 120)
    given = {"fun": lambda x: 1 + diagonal @ (x - 1) ** 2 / 2, "jac": lambda x: diagonal * (x - 1)}
    seen = examine({name: given[name] for name in ("fun", *names)}, np.ones(d))
    assert not seen.test.newton.direct
    assert seen.test.negligible_gain == pytest.approx(8e-298, rel=1e-6, abs=0)
    # One product for each direction that is probed, and four to weigh a differenced slope's error.
    assert (seen.kind, seen.products) == ("success", 1 if names else 5)


def test_beside_a_flat_variable_it_and_the_path_are_probed_and_not_the_weakest_curvature():
    seen = examine(bowl(np.ones(3), np.diag([1, 1e-3, 0]), names=("jac",)), np.ones(3))
    unresolved, path = lines(seen)
    assert are_parallel(unresolved, np.eye(3)[2]) and are_parallel(path, np.ones(3))


@pytest.mark.parametrize(
    ("weakest", "flat", "singular"),
    [(3e-3, [0, 1, 2], []), (1e-3, [0, 2], [1]), (1e-6, [0, 2], [])],
)
def test_a_flat_direction_names_the_variables_that_it_moves_in_their_own_units(
    weakest, flat, singular
):
    """The middle variable's share of the direction is about 0.7 times the weakest curvature."""
    H = np.array([[1, 0, 1 - weakest], [0, 1, 0], [1 - weakest, 0, 1]])
    given, errors = scaled(H, names=("hess",)), 1e-12 / SCALES**2
    seen = examine(given, SCALES, x0=2 * SCALES, later=lambda x: 1.0, curvature_errors=errors)
    assert (seen.verdict.flat, seen.verdict.singular) == (flat, singular)


def sizes(given, x, **options):
    return examine(given, x, x0=np.ones(len(x)), out_of_steps=False, **options).test.newton.sizes


@pytest.mark.parametrize(
    ("d", "names", "share"), [(10, (), 1e-3), (11, (), 0.1), (11, ("jac",), 1e-3)]
)
def test_a_small_variable_borrows_more_where_digits_are_dear(d, names, share):
    x, H = -4.0 * np.eye(d)[1], np.eye(d) + 0.5 * (np.eye(d, k=1) + np.eye(d, k=-1))
    assert sizes(bowl(x, H, names=(*names, "hess")), x)[0] == pytest.approx(2 * share)


def test_a_variable_borrows_from_no_more_than_the_largest():
    x = np.array([0, -4.0])
    assert sizes(bowl(x, [[1, 30], [30, 1e3]]), x)[0] == pytest.approx(4e-3)


def test_without_a_matrix_a_variable_borrows_from_the_largest_that_is_not_active():
    x = np.append([0, -4, 1e3], np.ones(117))
    box_l1 = BoxL1(np.where(x == 1e3, x, -9), np.full(120, 2e3), np.zeros(120))
    given = bowl(x - (x == 1e3), names=("jac", "hessp"))
    seen = examine(given, x, x0=x, box_l1=box_l1)
    assert seen.test.newton.sizes[0] == pytest.approx(4e-3)


# Probes


def marked_flat(names, above, below, hessian=(1, 1, 1)):
    """The model is a bowl, but to either side the values show only these shares of its rise."""
    given = bowl(np.ones(3), np.diag(hessian), names=(*names, "hess"))
    shown = lambda x: 1 + (above if x[0] > 1 else below) * (given["fun"](x) - 1)
    errors = np.full(3, 1e-20)
    seen = examine(given, np.ones(3), out_of_steps=False, later=shown, curvature_errors=errors)
    return seen.kind if seen.lower is not None else seen.verdict.flat + seen.verdict.singular


def test_curvature_from_values_is_flat_unless_a_probe_shows_a_quarter_of_it():
    assert marked_flat((), 0.45, 0) == marked_flat((), 0, 0.45) == [0, 1, 2]
    assert marked_flat((), 0.3, 0.3) == marked_flat(("jac",), 0, 0) == []
    assert marked_flat((), 0, 0, [1e-14] * 3) == []


def test_curvature_is_not_questioned_beside_a_lower_point_a_flat_variable_or_no_probe():
    assert marked_flat((), 0, 0, [0, 1, 1]) == [0]
    assert marked_flat((), -1, -1) == "lower"
    seen = examine(
        bowl([0, 0], names=()), [1, 1], box_l1=BoxL1(np.ones(2), np.full(2, 9.0), np.zeros(2))
    )
    assert (seen.kind, seen.calls) == ("success", 0)


@pytest.mark.parametrize("constant", [1.0, 1e4])
def test_the_first_probe_rises_by_four_margins(constant):
    given = scaled(VALLEY, constant=constant)
    seen = examine(given, SCALES)
    rise = given["fun"](seen.points[0]) - constant
    assert rise == pytest.approx(4 * seen.here.margin, rel=0.01, abs=0)


def test_on_a_summit_the_first_probe_falls_by_four_margins():
    given = scaled(-VALLEY)
    seen = examine(given, SCALES)
    assert 1 - given["fun"](seen.lower) == pytest.approx(4 * seen.here.margin, rel=0.01, abs=0)


def test_at_an_exact_fit_a_probe_clears_the_rounding_of_x():
    points = examine(scaled(np.eye(3), constant=0), SCALES).points
    assert 1e-13 < np.abs(points[0] / SCALES - 1).max() < 1e-11


def test_a_probe_without_curvature_starts_at_the_edge_of_the_nearby_box():
    flat = {"fun": lambda x: 1.0, "jac": np.zeros_like, "hess": lambda x: np.zeros((3, 3))}
    x = np.array([-1e3, 0.5, 30])
    points = examine(flat, x).points
    moves = np.abs(np.array(points) - x) / np.maximum(np.abs(x), 1)
    assert moves[0].max() == moves.max(axis=1).min() == pytest.approx(0.05)


def test_a_lower_point_is_reported_and_no_kink_is_sought():
    given = {"fun": lambda x: 1 - np.abs(x - 1).sum() + 3 * max(x[0] - 1, 0)}
    given |= {"jac": np.zeros_like, "hess": lambda x: np.eye(2)}
    seen = examine(given, [1, 1], out_of_steps=False)
    assert given["fun"](seen.lower) < 1 and np.array_equal(seen.points[-1], seen.lower)


def test_one_direction_is_tried_for_a_kink():
    """Each direction takes two values, and the search for a kink two more."""
    seen = examine(scaled(VALLEY, names=("jac",)), SCALES, x0=2 * SCALES)
    assert len(lines(seen)) == 2 and len(np.unique(seen.points, axis=0)) == 6


def test_rays_have_the_points_margin():
    here = examine(bowl(1), 1).here
    assert here.rays(0).margin == pytest.approx(800 * EPSILON, abs=0)


def test_a_differenced_direction_is_moved_into_the_valley_of_a_tail():
    across = np.array([1, -1 - 1e-4])  # The valley's is (1, −1).
    given = {
        "fun": lambda x: 1e4 + (x[0] - x[1]) ** 2 + np.exp(-x.sum()),
        "jac": lambda x: 2 * (x - x[::-1]) - np.exp(-x.sum()),
        "hess": lambda x: 2 * np.outer(across, across),
    }
    at = lambda given, **errors: kind(given, [40, 40], x0=[0, 0], **errors)
    errors = np.full(2, 1e-2)
    assert at(given, curvature_errors=errors) == "no_minimiser"
    walled = given | {"jac": lambda x: given["jac"](x) + 0 * np.sqrt(50 - x)}
    assert {at(given), at(walled, curvature_errors=errors)} <= {"flat", "singular"}


# Noise


def first_span(given, x, with_step=True):
    """How far the search for the gradient's noise first reaches, in each variable."""
    seen = examine(given, x, out_of_steps=False, checked=True)  # So it measures nothing.
    seen.here.gradient_noise(seen.test.newton.step * with_step)
    first = next(point for point in seen.points if (point != x).any())
    return np.abs((first - x) / core.generic_vector(len(x)))


def test_noise_is_sought_around_x_and_around_the_step():
    x = np.array([1e3, 1e-15, 1e-3])
    spans = first_span(bowl([1e3, 0, 0]), x)
    assert_allclose(spans, [1.35e-3, 1e-8, 1.35e-6], rtol=0.01)
    assert_allclose(first_span(bowl([1e3, 0, 0]), x, with_step=False), 1.35e-6 * x, rtol=0.01)


def test_noise_is_sought_around_a_negative_x_too():
    assert_allclose(first_span(bowl(-1e3), np.array([-1e3])), 1.35e-3, rtol=0.01)


def test_a_measurement_says_whether_it_raised_the_noise():
    for noise in 0, 1e-9:
        here = examine(noisy(bowl(1), noise), 1, out_of_steps=False).here
        assert here.measure_noise(np.zeros(1)) == (noise > 0)


def test_noise_is_found_in_steps_up_to_a_thousand_spans_wide():
    for width, found in ((1e-3, True), (1.0, False)):
        seen = examine(bowl(1) | {"jac": lambda x, w=width: np.round(x / w * 50) * w / 50 - 1}, 1)
        assert seen.here.gradient_noise(np.zeros(1)).any() == found


def shows_gradient_noise(value, first, wall, slope=1.0, l1=0.0):
    """At x = 1, where Φ has this value with its l1 term, and rises by the wall just ahead."""

    def fun(x):
        return first - 2 * l1 if x[0] == 2 else value - l1 + slope * (x[0] - 1) + wall * (x[0] > 1)

    given = noisy({"fun": fun, "jac": lambda x: np.array([slope]), "hess": lambda x: 1.0}, 0, 1e-9)
    box_l1 = BoxL1(*np.array([[-np.inf], [np.inf], [l1]])) if l1 else None
    seen = examine(given, 1, x0=2, out_of_steps=False, checked=True, box_l1=box_l1)
    return seen.here.gradient_noise(np.zeros(1)).any()


@pytest.mark.parametrize(("value", "first"), [(2, 1), (-2, 1), (1, 2), (1, -2)])
@pytest.mark.parametrize("l1", [0, 50])
def test_a_rise_of_a_hundred_times_the_usual_values_ends_the_search_for_noise(value, first, l1):
    assert shows_gradient_noise(value, first, 195, l1=l1)
    assert not shows_gradient_noise(value, first, 205, l1=l1)


def test_a_rise_that_the_slope_explains_is_no_wall():
    assert shows_gradient_noise(0, 0, 0, slope=3.0)


def test_the_noise_of_values_is_measured_once_and_not_for_differences():
    for names, measures in ((("jac", "hess"), True), ((), False)):
        seen = examine(bowl([1, 1], names=names), [2, 2])
        before = seen.run.counts[0]
        assert not seen.test.run(np.inf).ends_run and seen.run.counts[0] == before
        seen.here.gradient_noise(seen.test.newton.step)
        assert (seen.evaluations > seen.run.counts[0] - before) == measures
        assert (seen.calls > 0) == measures


# Variables with no slope


def test_idle_variables_are_moved_only_within_the_nearby_box():
    x = np.array([3.0, 0.2, -400])
    seen = examine(bowl(x, np.diag([1, 0, 0])), [3.1, *x[1:]], tol=1)
    assert seen.verdict.flat == [1, 2]
    moves = np.abs(seen.points[-1] - seen.point.x) / [1, 1, 400]
    assert moves[0] == 0 and (moves[1:] >= 0.025).all() and (moves[1:] <= 0.05).all()


def test_no_variable_is_moved_where_all_have_a_slope_or_the_objective_is_native():
    seen = examine(bowl(1), 1.1, tol=1)
    assert (seen.kind, seen.calls) == ("success", 0)
    oracle = LeastSquares(np.diag([1.0, 0]), [1, 0])._oracle(2)
    assert kind(None, [1.1, 0], oracle=oracle, tol=1) == "success"
