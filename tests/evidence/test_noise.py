"""What iterates reveal: noise in the values, or that Φ is not convex."""

import numpy as np
import pytest

from largestep import solve
from largestep._evidence.conditions import PlainPoint, Step
from largestep._evidence.noise import NoiseSeen


def point(x, w, value):
    return PlainPoint(np.array([x], float), np.array([w], float), value)


def test_a_rise_in_a_descent_is_noise_beyond_its_rounding():
    seen = NoiseSeen()
    for value, expected in [(-1e7, 0), (-2e7, 0), (-2e7 + 1, 0), (-2e7 + 8, 5), (-3e7, 5)]:
        seen.add(point(0, 0, value), None, None)
        assert seen.largest == pytest.approx(expected, abs=1e-5) and seen.convex


@pytest.mark.parametrize(
    ("first", "slope", "options", "noise", "convex"),
    [
        (0, 1, {}, 3, True),  # The gradients are those of a convex function.
        (0, 3.4, {}, 3, True),  # They contradict convexity, but by less than the values do.
        (0, 3.6, {}, 0, False),
        (-2e12, 3.6, {}, 0, False),
        (-4e12, 3.6, {}, 3, True),  # The values are what is left of far larger ones.
        (0, 9, {"eps": 1}, 2, True),  # ε-subgradients need not be monotone.
        (0, 9, {"eps": 5}, 0, True),
        (0, 9, {"certified": False}, 0, True),
    ],
)
def test_a_tangent_above_the_function(first, slope, options, noise, convex):
    """The tangent at 3 has the height 3 at 1, where the value is 0."""
    seen, start, reached = NoiseSeen(), point(0, 0, first), point(3, 2, 7)
    seen.add(start, Step(start), start)
    seen.add(reached, Step(reached, **{"certified": True} | options), point(1, slope, 0))
    assert seen.largest == pytest.approx(noise, abs=1e-5) and seen.convex == convex


def test_an_iterate_that_is_kept_in_place_of_a_step_must_not_rise_either():
    seen, start = NoiseSeen(), point(0, 0, 1)
    seen.add(start, Step(start), start)
    seen.add(point(0, 0, 3), Step(point(1, 9, 5), certified=True), start)
    assert seen.largest == pytest.approx(2)


@pytest.mark.parametrize(("value", "noise"), [(0.5, 2.5), (5, 2)])
def test_the_lowest_point_must_not_be_above_the_steps_own_or_the_last(value, noise):
    seen, start, lowest = NoiseSeen(), point(0, 0, 1), point(0, 0, 3)
    seen.add(start, Step(start), start)
    seen.add(lowest, Step(point(1, 9, value), certified=True, lowest=lowest), start)
    assert seen.largest == pytest.approx(noise)
    higher = point(1, 9, 7)
    seen.add(higher, Step(higher, certified=True, lowest=higher), lowest)
    assert seen.largest == pytest.approx(4)


def test_only_a_lowest_point_is_compared_with_the_steps_own():
    seen, start = NoiseSeen(), point(0, 0, 4)
    seen.add(start, Step(start), start)
    seen.add(point(0, 0, 3), Step(point(1, 9, 1)), start)
    assert seen.largest == 0


def test_a_step_across_a_concave_stretch_voids_the_bound():
    def stop(x):
        raise StopIteration

    result = solve(lambda x: np.cos(x[0]), [0.1], method="I", order=1, lipschitz=1, callback=stop)
    assert result.nit == 1 and result.gap_bound(4) == np.inf
