"""What values alone show on a line through a point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from verdicts import examine

from largestep._base.backend import core

Rays = core.Rays


def line(fun, margin=1e-12, x=0.0):
    calls = []
    counted = lambda z: (calls.append(z[0]), fun(z[0]))[1]
    return Rays(counted, np.array([x]), fun(x), margin), calls


NO_CURVATURE, UNIT = np.zeros(1), np.ones(1)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("x", "cliff"), [(0, 1e-6), (0, 3e14), (-1e6, 3e20)])
def test_a_lower_point_is_found_across_a_plateau(side, x, cliff):
    rays, calls = line(lambda t: 1.0 - (side * (t - x) > cliff), x=x)
    found = rays.lower_point(1e-7 * UNIT, NO_CURVATURE)
    assert cliff < side * (found[0] - x) <= 30 * cliff and len(calls) < 42


def test_the_search_ends_at_a_rise_a_wall_or_its_limit():
    walls = (lambda t: t * t, lambda t: np.nan if t else 0.0, lambda t: -np.inf if t else 0.0)
    for fun in walls:
        rays, calls = line(fun)
        assert rays.lower_point(UNIT, NO_CURVATURE) is None and calls == [1, -1]
    rays, calls = line(lambda t: 1.0)
    assert rays.lower_point(UNIT, NO_CURVATURE) is None and 3e14 < max(calls) <= 1e16
    assert rays.lower_point(0 * UNIT, NO_CURVATURE) is None


def test_the_search_ends_where_its_reach_overflows():
    rays, calls = line(lambda t: 1.0, x=1e300)
    assert rays.lower_point(UNIT, NO_CURVATURE) is None and np.isfinite(calls).all()


def test_the_search_ends_where_the_function_raises_an_arithmetic_error():
    given = {"fun": lambda x: 0.3 / int(x[0] == 0), "jac": np.zeros_like, "hess": lambda x: 1.0}
    seen = examine(given, 0, x0=0)
    seen.points.clear()
    assert seen.here.rays(0).lower_point(UNIT, NO_CURVATURE) is None and seen.points == [1, -1]


def test_a_shallow_dip_is_approached_with_care():
    rays = line(lambda t: -1e-3 * t if 0 < t < 5 else float(t != 0), margin=2e-3)[0]
    assert_allclose(rays.lower_point(UNIT, NO_CURVATURE), 4)


@pytest.mark.parametrize(("value", "rounding"), [(0.0, 9e-7), (-9e10, 9.09e-5)])
def test_what_cancelling_terms_leave_is_not_lower(value, rounding):
    """The terms are 9e6 at the first step."""
    for share, lower in ((0.6, False), (1.4, True)):
        rays = line(lambda t, s=share: value - s * rounding * (t != 0), margin=1e-20)[0]
        assert (rays.lower_point(3 * UNIT, 1e6 * UNIT) is not None) == lower


@pytest.mark.parametrize(("power", "kink"), [(1, True), (1.25, True), (1.35, False), (4, False)])
@pytest.mark.parametrize("first", [1e-20, 1e-3])
def test_a_kink_rises_too_slowly(power, kink, first):
    rays = line(lambda t: 5 * t + max(t, 0) ** power if power < 4 else t**4, margin=1e-9)[0]
    assert rays.has_kink(first * UNIT) == kink
    assert not line(lambda t: 0.0)[0].has_kink(first * UNIT)


def test_a_line_that_moves_only_some_variables_is_followed():
    rays = Rays(lambda x: -x[0], np.zeros(2), 0.0, 1e-12)
    assert_allclose(rays.lower_point(np.array([1.0, 0]), np.zeros(2)), [1, 0])


def test_the_search_goes_through_a_rise_that_rounding_explains():
    rays = line(lambda t: 1e-7 if 0 < t < 2 else -float(t > 0), margin=1e-12)[0]
    assert_allclose(rays.lower_point(UNIT, 1e7 * UNIT), 4)


def test_the_search_stops_where_rounding_is_vast_beside_the_margin():
    rays, calls = line(lambda t: 0.0, margin=1e-12)
    assert rays.lower_point(UNIT, UNIT) is None and 1e7 < max(calls) < 1e9


def test_a_kink_is_sought_no_further_than_the_size_of_x():
    for corner, kink in ((0.05, True), (0.3, False)):
        rays = line(lambda t, c=corner: max(t - c, 0) and t)[0]
        assert rays.has_kink(0.1 * UNIT) == kink


def test_the_size_of_each_variable_limits_that_search():
    rays = Rays(lambda x: abs(x[0]), np.zeros(2), 0.0, 1e-12)
    assert rays.has_kink(np.array([-0.1, 1e-3])) and not rays.has_kink(np.array([-2, 1e-3]))


def test_a_kink_is_known_after_two_slow_rises():
    rays, calls = line(lambda t: abs(t) + 1e6 * t**4)
    assert rays.has_kink(1e-6 * UNIT) and len(calls) == 6
    assert not line(lambda t: abs(t) + 1e15 * t**4)[0].has_kink(1e-6 * UNIT)


@pytest.mark.parametrize("power", [0, 0.45])
def test_a_step_of_rounding_is_no_kink_but_a_wall_is(power):
    assert not line(lambda t: max(1e-6 * abs(t) ** power * (t != 0), t * t))[0].has_kink(
        1e-9 * UNIT
    )
    assert line(lambda t: float(t > 0))[0].has_kink(1e-9 * UNIT)
    assert line(lambda t: max(1e-5 * abs(t) ** 0.55, t * t))[0].has_kink(1e-9 * UNIT)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("wall", [1.0, np.inf])
def test_a_wall_counts_only_within_the_step(side, wall):
    for distance, slope in (0, -1), (0, 1), (2e-8, -1):
        rays = line(lambda t: wall if side * t > distance else slope * side * t)[0]  # noqa: B023
        assert rays.is_against_wall(1e-8 * UNIT) == (distance == 0)


def test_a_minimiser_with_no_slope_may_lie_on_the_edge_of_the_domain():
    assert not line(lambda t: t * t if t >= 0 else np.nan)[0].is_against_wall(1e-8 * UNIT)
    assert line(lambda t: np.nan if t else 0.0)[0].is_against_wall(1e-8 * UNIT)


def test_a_steep_parabola_is_no_wall_and_a_level_line_takes_two_values():
    assert not line(lambda t: 1e9 * t * t)[0].is_against_wall(1e-8 * UNIT)
    rays, calls = line(lambda t: 0.0, margin=0.0)
    assert not rays.is_against_wall(1e-8 * UNIT) and len(calls) == 2


def test_a_slope_beside_a_steep_wall_is_no_tail():
    assert line(lambda t: 1e-13 * np.exp(-60 * t))[0].levels_off(UNIT, None)
    assert not line(lambda t: 1e-13 * np.exp(-60 * t) - 1e-9 * t)[0].levels_off(UNIT, None)


def tail(ahead=lambda t: 0.0, behind=lambda t: 1e-13 * np.expm1(-60 * t)):
    return line(lambda t: ahead(t) if t > 0 else behind(t))[0]


def test_a_flat_bottom_a_wall_and_a_level_line_are_no_tails():
    for behind in (lambda t: t**8, lambda t: float(t < -0.5), lambda t: 0.0):
        assert not tail(behind=behind).levels_off(UNIT, None)


def test_the_rise_behind_a_tail_is_sought_over_five_doublings():
    """It must reach 1e8 margins, which it does at 0.345."""
    assert tail().levels_off(0.35 / 32 * UNIT, None)
    assert not tail().levels_off(0.34 / 32 * UNIT, None)


@pytest.mark.parametrize(("height", "allowed"), [(1e-13, 1.0686e-6), (1e-26, 1e-12)])
@pytest.mark.parametrize("side", [1, -100])
def test_a_tail_may_rise_a_little_ahead_and_fall_a_hundred_times_that(height, allowed, side):
    for share, expected in ((0.9, True), (1.1, False)):
        rays = tail(lambda t, s=share: s * side * allowed, lambda t: height * np.expm1(-60 * t))
        assert rays.levels_off(UNIT, None) == expected


def test_only_a_clear_and_even_fall_ahead_is_a_slope():
    assert tail(lambda t: -0.9e-10 * t).levels_off(UNIT, None)
    assert not tail(lambda t: -1.1e-10 * t).levels_off(UNIT, None)
    assert tail(lambda t: -1e-9 * t**0.9).levels_off(UNIT, None)
    assert tail(lambda t: -1e-9 * (t > 0.7)).levels_off(UNIT, None)


@pytest.mark.parametrize(("ahead", "second_try"), [(0.009, True), (0.011, False), (-0.001, False)])
def test_a_better_direction_is_tried_after_a_small_rise_ahead(ahead, second_try):
    fun = lambda x: np.exp(-60 * (x[0] + 1)) + ahead * max(x[1], 0)
    rays = Rays(fun, np.zeros(2), 0.0, 1e-12)
    assert rays.levels_off(np.ones(2), np.array([1.0, 0])) == second_try
    assert not rays.levels_off(np.ones(2), None)


@pytest.mark.parametrize(("value", "allowed"), [(0.0, 1e-3), (50.0, 0.101), (-50.0, 0.101)])
@pytest.mark.parametrize("place", [1, 3])
def test_a_chord_is_exceeded_beyond_the_margin_and_half_the_digits(value, allowed, place):
    for share, expected in ((0.9, False), (1.1, True)):
        rays = line(lambda t, s=share: value + s * allowed * (t == place), margin=1e-3)[0]
        assert rays.exceeds_chord(4 * UNIT, 4, 1e-6) == expected
    for sign in 1, -1:
        assert not line(lambda t, s=sign: value + s * t)[0].exceeds_chord(4 * UNIT, 4, 1e-16)


def test_an_endless_fall_goes_on_at_every_reach_or_fades_to_zero():
    falls = lambda fun, x=1.0: line(fun, x=x)[0].falls_for_ever(UNIT)
    assert falls(lambda t: -np.log(t)) and falls(lambda t: 1 / t) and falls(lambda t: np.exp(-t))
    assert falls(lambda t: -np.inf if t > 2 else 1.0) and not falls(lambda t: 3 - t - (t == 1) * 3)
    assert not falls(lambda t: -t if t < 1e30 else 0.0) and not falls(lambda t: max(2 - t, 0) ** 2)
    assert not falls(lambda t: -t if t < 1e30 else np.nan) and not falls(
        lambda t: -1 - 1e-15 * np.log(t)
    )
    rays, calls = line(lambda t: -t)
    assert not rays.falls_for_ever(0 * UNIT) and not calls
    assert rays.falls_for_ever(UNIT) and calls == [2, 1e3, 1e6, 1e18, 1e40]


def test_an_endless_fall_does_not_level_off_at_any_reach():
    assert not line(lambda t: -min(t, 2.0))[0].falls_for_ever(UNIT)


def test_a_fade_to_zero_is_traced_back_to_the_start_of_the_run():
    rays, calls = line(lambda t: np.exp(-400 * t), x=1.0)
    assert rays.falls_for_ever(UNIT) and calls[:2] == [3, 0]
