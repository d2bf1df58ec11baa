"""What the success test measures around a point, against closed forms, and where it looks."""

import math
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import EPSILON, bowl, judge, kind, noisy

from largestep._diagnostics.local import Local
from largestep._diagnostics.rays import Rays
from largestep.objectives import LeastSquares

SCALES = np.array([1e-4, 1, 1e5])
VALLEY = np.array([[1, 0, 1 - 1e-3], [0, 1, 0], [1 - 1e-3, 0, 1]])


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def watched(given):
    points = []
    return given | {"fun": lambda x: (points.append(x), given["fun"](x))[1]}, points


def scaled(hessian, **options):
    return bowl(SCALES, hessian / SCALES / SCALES[:, None], **options)


# The estimate


@pytest.mark.parametrize("d", [1, 2])
def test_stiffness_leaves_out_twice_the_error_of_differences(d):
    given = noisy(bowl(np.ones(d), 0.01 * np.eye(d), names=()), 1e-8)
    seen = judge(given, np.ones(d))
    doubt = seen.found.newton.diagonal - seen.found.stiffness
    assert_allclose(doubt, 2 * seen.here.oracle.curvature_errors, rtol=1e-6)
    assert_allclose(judge(scaled(np.eye(3)), SCALES).found.stiffness, SCALES**-2.0)


def test_a_differenced_slope_makes_a_decrease_negligible():
    seen = judge(scaled(np.eye(3), names=()), SCALES, x0=2 * SCALES)
    errors = 6 * seen.here.oracle.gradient_errors * SCALES
    assert seen.found.negligible == pytest.approx(errors @ errors, rel=1e-3, abs=0)


def test_three_products_give_the_slopes_of_errors_to_within_a_half():
    curvature, errors = np.geomspace(1e-6, 1e6, 120), np.linspace(1e-8, 3e-8, 120)
    seen = judge(bowl(np.ones(120), np.diag(curvature), names=("jac", "hessp")), np.ones(120))
    products = lambda: seen.here.oracle.counts(seen.here._run)["nhpev"]
    before, shares = products(), seen.found.slopes_of(errors) / (curvature * errors)
    assert 0.5 <= shares.min() < shares.max() <= 1 and products() == before + 3


def test_only_a_differenced_hessian_has_its_weakest_direction_probed():
    doubts = lambda *a, **k: judge(*a, x0=2 * SCALES, **k).found.doubts(SCALES)
    generic, weakest = doubts(scaled(VALLEY, names=("jac",)), SCALES)
    assert 0.5 <= np.abs(generic / SCALES).min() < np.abs(generic / SCALES).max() <= 1
    assert_allclose(VALLEY @ (weakest / SCALES), generic / SCALES, rtol=1e-3)
    assert len(doubts(scaled(VALLEY), SCALES)) == 1
    assert_allclose(doubts(scaled(VALLEY), 1.01 * SCALES)[1], -0.01 * SCALES)


@pytest.mark.parametrize("names", [(), ("jac",)])
def test_without_a_factorisation_differences_add_nothing(names):
    d, diagonal = 120, np.linspace(1, 2, 120)
    given = {"fun": lambda x: 1 + diagonal @ (x - 1) ** 2 / 2, "jac": lambda x: diagonal * (x - 1)}
    found = judge({name: given[name] for name in ("fun", *names)}, np.ones(d)).found
    assert not found.newton.direct and found.negligible == found.rounding
    assert len(found.doubts(np.ones(d))) == 1


def test_only_the_weakest_of_differenced_curvatures_that_are_not_flat_is_doubted():
    doubted = lambda *a, **k: judge(bowl([1, 1], *a, **k), [1, 1]).found.weakest_is_doubted
    assert doubted(names=("jac",))
    assert not doubted() and not doubted(np.diag([1, 0]), names=("jac",))


def test_a_flat_way_names_the_variables_that_it_moves_in_their_own_units():
    found = judge(scaled(np.eye(3)), SCALES).found
    found.mark_flat(SCALES * [-50, 1e-2, 1e-3])
    assert found.flat.tolist() == [True, True, False]


# Probes


def marked_flat(names, above, below, curvature=1.0, flat=False):
    """The model is a bowl, but along x[2] the values show only these shares of its rise."""
    seen = judge(bowl(np.ones(3), names=names), np.ones(3), spent=False)
    shown = lambda z: curvature * np.array([1, 1, above if z[2] > 0 else below])
    seen.here.value = lambda x: 1 + shown(x - 1) @ (x - 1) ** 2 / 2
    seen.found.doubts = lambda travelled: list(np.eye(3))
    seen.found.flat[0] = flat
    seen.found.curvature = lambda way: curvature * way @ way
    seen.here.probe(seen.found, np.ones(3))
    return np.flatnonzero(seen.found.flat).tolist()


def test_curvature_from_values_is_flat_unless_a_probe_shows_a_quarter_of_it():
    assert marked_flat((), 0.45, 0) == marked_flat((), 0, 0.45) == [2]
    assert marked_flat((), 0.3, 0.3) == marked_flat(("jac",), 0, 0) == []
    assert marked_flat((), 0, 0, curvature=1e-14) == []


def test_curvature_is_not_questioned_beside_a_lower_point_a_flat_variable_or_no_probe():
    assert marked_flat((), 0, 0, flat=True) == [0]
    assert marked_flat((), -1, -1) == []
    seen = judge(bowl([1, 1], names=()), [1, 1])
    seen.found.doubts = lambda travelled: []
    assert seen.here.probe(seen.found, np.ones(2)) == (None, False)


@pytest.mark.parametrize("constant", [1.0, 1e4])
def test_the_first_probe_rises_by_four_margins(constant):
    given, points = watched(scaled(VALLEY, constant=constant))
    margin = judge(given, SCALES).here.margin
    assert given["fun"](points[-4]) - constant == pytest.approx(4 * margin, rel=0.01, abs=0)


def test_on_a_summit_the_first_probe_falls_by_four_margins():
    given = scaled(-VALLEY)
    seen = judge(given, SCALES)
    assert 1 - given["fun"](seen.lower) == pytest.approx(4 * seen.here.margin, rel=0.01, abs=0)


def test_at_an_exact_fit_a_probe_clears_the_rounding_of_x():
    given, points = watched(scaled(np.eye(3), constant=0))
    judge(given, SCALES)
    assert 1e-13 < np.abs(points[-4] / SCALES - 1).max() < 1e-11


def test_a_probe_without_curvature_starts_at_the_edge_of_the_nearby_box():
    flat = {"fun": lambda x: 1.0, "jac": np.zeros_like, "hess": lambda x: np.zeros((3, 3))}
    given, points = watched(flat)
    x = np.array([-1e3, 0.5, 30])
    seen = judge(given, x)
    points.clear()
    seen.here.probe(seen.found, np.array([1.0, -1, 1]))
    moves = np.abs(np.array(points) - x) / np.maximum(np.abs(x), 1)
    assert moves[0].max() == moves.max(axis=1).min() == pytest.approx(0.05)


def test_a_lower_point_is_reported_without_a_kink():
    given = {"fun": lambda x: 1 - np.abs(x - 1).sum() + 3 * max(x[0] - 1, 0)}
    given |= {"jac": np.zeros_like, "hess": lambda x: np.eye(2)}
    seen = judge(given, [1, 1], spent=False)
    with mock.patch.object(Rays, "has_kink", return_value=True):
        lower, kink = seen.here.probe(seen.found, np.ones(2))
    assert given["fun"](lower) < 1 and not kink


def test_one_direction_is_tried_for_a_kink():
    seen = judge(bowl([1, 1], names=("jac",)), [1, 1])
    with mock.patch.object(Rays, "has_kink", return_value=False) as has_kink:
        seen.here.probe(seen.found, np.ones(2))
        assert has_kink.call_count == 1
        seen.found.doubts = lambda travelled: [np.zeros(2), np.full(2, np.inf)]
        assert seen.here.probe(seen.found, np.ones(2)) == (None, False)
        assert has_kink.call_count == 1


def test_rays_have_the_points_margin():
    here = judge(bowl(1), 1).here
    assert here.rays().margin == pytest.approx(800 * EPSILON, abs=0)


def test_a_way_is_mended_into_the_valley():
    valley = bowl([1, 1], np.diag([4, 0]))
    seen = judge(valley, [1, 1])
    assert_allclose(seen.here.into_valley(seen.found.newton, np.array([0.1, 5])), [0, 5], atol=1e-9)
    walled = valley | {"fun": lambda x: valley["fun"](x) + math.sqrt(3 - x[1]) * 0}
    seen = judge(walled, [1, 1], x0=[2, 1])
    assert_allclose(seen.here.into_valley(seen.found.newton, np.array([0.1, 5])), [0.1, 5])


# Noise


def first_span(given, x, found=True):
    """How far the search for the gradient's noise first reaches, in each variable."""
    seen = judge(given, x)
    with mock.patch("largestep._diagnostics.local.noise_samples") as samples:
        seen.here.gradient_noise(seen.found if found else None)
    return samples.call_args.args[2]


def test_noise_is_sought_around_x_and_around_the_step():
    x = np.array([1e3, 1e-15, 1e-3])
    spans = first_span(bowl([1e3, 0, 0]), x)
    assert_allclose(spans, [1.35e-3, 1e-8, 1.35e-6], rtol=0.01)
    assert_allclose(first_span(bowl([1e3, 0, 0]), x, found=False), 1.35e-6 * x, rtol=0.01)


def test_noise_is_found_in_steps_up_to_a_thousand_spans_wide():
    for width, found in ((1e-3, True), (1.0, False)):
        seen = judge(bowl(1) | {"jac": lambda x, w=width: np.round(x / w * 50) * w / 50 - 1}, 1)
        assert seen.here.gradient_noise().any() == found


def test_the_noise_of_values_is_measured_once_and_not_for_differences():
    for names, measures in ((("jac", "hess"), True), ((), False)):
        seen = judge(bowl([1, 1], names=names), [2, 2], spent=False)
        here = Local(seen.here._run, seen.here.oracle, seen.here.point, True)
        counts = []
        for _ in range(2):
            with mock.patch("largestep._diagnostics.local.noise_samples") as samples:
                samples.return_value = np.zeros((4, 1))
                assert not here.is_invisible(seen.found)
            counts.append(samples.call_count)
        assert counts == [measures, 0]


# Variables with no slope


def test_idle_variables_are_moved_only_within_the_nearby_box():
    x = np.array([3.0, 0.2, -400])
    given, points = watched(bowl(x, np.diag([1, 0, 0])))
    here = judge(given, [3.1, *x[1:]], tol=1).here
    assert here.idle_variables().tolist() == [False, True, True]
    moves = np.abs(points[-1] - here.point.x) / [1, 1, 400]
    assert moves[0] == 0 and (moves[1:] >= 0.025).all() and (moves[1:] <= 0.05).all()


def test_no_variable_is_moved_where_all_have_a_slope_or_the_objective_is_native():
    here = judge(bowl(1), 1.1, tol=1).here
    here.value = None
    assert not here.idle_variables().any()
    oracle = LeastSquares(np.diag([1.0, 0]), [1, 0])._oracle(2)
    assert kind(None, [1.1, 0], oracle=oracle, tol=1) == "success"


def test_a_slope_that_the_step_removes_is_not_measured_for_noise():
    def removes(given, x):
        seen = judge(given, x)
        return seen.here.step_removes_slope(seen.found)

    def stiffer(share):
        return bowl([1, 1]) | {"hess": lambda x: (1 + share) * np.eye(2)}

    assert removes(stiffer(0.9e-3), [1.01, 1]) and not removes(stiffer(1.1e-3), [1.01, 1])
    assert not removes(bowl([1, 1]), [1.1, 1]) and not removes(bowl([1, 1], names=()), [1.01, 1])
    assert not removes(bowl([1, 1], np.diag([1, 0])), [1.01, 1])
    with mock.patch.object(Local, "gradient_noise") as measure:
        assert kind(bowl([1, 1], constant=1e6), [1 + 1e-6, 1]) == "go on" and not measure.called
