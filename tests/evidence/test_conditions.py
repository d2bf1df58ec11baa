"""The framework's conditions, on numbers worked by hand, at both sides of each limit."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from largestep._base.box_l1 import BoxL1
from largestep._evidence.conditions import (
    PlainPoint,
    Step,
    extrapolate,
    increment,
    start_noise,
    tangent_excess,
    violations,
    weight,
)
from largestep._evidence.norms import Norm


def point(x, w, value):
    return PlainPoint(np.array([x], float), np.array([w], float), value)


def failed(x=1, r=3, w=1.5, lam=2, value=0, eps=0, theta=0.1, upper=1e9, p=3, noise=0, before=1e99):
    """By default the exact proximal step of length 3, whose level λr² is 18, with σ = 1/2."""
    step = Step(point(x, w, value), lam, eps, theta, upper)
    return set(violations(step, np.array([x + r], float), p, 0.5, point(x + 2, 0, before), noise))


def test_increment_and_extrapolation():
    assert increment(2.0, 12.0) == 6 and increment(3.0, 0.0) == 3
    x, v = np.array([3.0]), np.array([9.0])
    assert_allclose(extrapolate(x, v, 12, 2), 5)
    assert_allclose(extrapolate(x, v, 0.12, 0.02), 5)
    first = extrapolate(1e30 * x, v, 0, 2)
    assert first == v and first is not v


def test_a_step_that_falls_short_of_its_guess_is_damped():
    assert [weight(lam, 2.0, 12.0) for lam in (0.5, 2.0, 9.0)] == [1.5, 6, 6]
    assert weight(2.0, math.nan, 12.0) == 6


def test_the_inequalities_are_those_of_the_metric():
    """With M = 4 the step from 4 to 1 has r = 6, and λM⁻¹w + h is w/2 − 3."""

    def fails(w, theta=1.0, rounding=0.0):
        metric, step = Norm(4.0), Step(point(1, w, 0), 2, 0, theta)
        metric.rounding = rounding
        return set(violations(step, np.array([4.0]), 2, 0.5, point(3, 0, 1e99), 0, 0, metric))

    assert fails(3.01) == fails(8.99) == fails(6, 11.9) == fails(2.41, rounding=0.1) == set()
    assert fails(2.99) == fails(9.01) == fails(2.39, rounding=0.1) == {"error"}
    assert fails(6, 12.1) == {"large_step"}


def test_a_point_with_a_term_has_the_whole_value_and_the_shortest_subgradient():
    term = BoxL1(np.array([0, -9.0]), np.full(2, 9.0), np.array([0, 2.0]))
    found = PlainPoint(np.array([0, -3.0]), np.array([5, 0.5]), 1, term)
    assert (found.value, found.gradient_norm) == (7, 1.5)
    assert found.gradient.tolist() == [0, -1.5] and found.smooth_gradient.tolist() == [5, 0.5]
    assert Step(found).w is found.gradient and Step(found, subgradient=found.x).w is found.x


def test_defaults_and_norms():
    step = Step(None)
    assert not step.certified and step.eps == 0
    assert np.isnan([step.lam, step.theta, step.theta_upper, step.lipschitz, step.length]).all()
    for size in (1e-200, 1e200):
        assert_allclose(PlainPoint(None, size * np.array([3, 4]), 0).gradient_norm, 5 * size)
    assert np.isnan(point(0, np.nan, 0).gradient_norm)


@pytest.mark.parametrize(
    ("name", "passes", "fails"),
    [
        ("error", {"w": 2.25 + 1e-10}, {"w": 2.25 + 1e-8}),
        ("error", {"w": 0.75 - 1e-10}, {"w": 0.75 - 1e-8}),
        ("error", {"eps": 0.5625}, {"eps": 0.5626}),
        ("error", {"w": 1.95, "eps": 0.36}, {"w": 1.95, "eps": 0.361}),
        ("error", {"eps": 0.9, "value": -1e14}, {"eps": 0.93, "value": -1e14}),
        ("error", {"x": 1e12, "w": 2.2508}, {"x": 1e12, "w": 2.25095}),
        ("error", {"r": 0, "w": 0, "x": 0, "p": 1}, {"r": 0, "w": 1e-300, "x": 0, "p": 1}),
        ("error", {}, {"eps": math.nan}),
        ("large_step", {"theta": 18 + 1e-8}, {"theta": 18 + 1e-7}),
        ("large_step", {"theta": 2 + 1e-13, "p": 1}, {"theta": 2 + 1e-11, "p": 1}),
        ("large_step", {}, {"theta": math.nan}),
        ("window", {"upper": 18 - 1e-8}, {"upper": 18 - 1e-7}),
        ("window", {"upper": 2 - 1e-13, "p": 1}, {"upper": 2 - 1e-11, "p": 1}),
        ("window", {"upper": 0, "x": 0, "r": 0, "w": 0, "theta": 0}, {"upper": 0}),
        ("subgradient", {"before": 3 - 3e-7}, {"before": 3 - 1e-6}),
        ("subgradient", {"before": 2.6, "eps": 0.5}, {"before": 2.4, "eps": 0.5}),
        ("subgradient", {"before": 2.6, "noise": 0.5}, {"before": 2.4, "noise": 0.5}),
        ("subgradient", {"w": 0, "r": 0, "p": 1, "before": 0}, {"before": 0}),
    ],
)
def test_each_condition_has_its_limit(name, passes, fails):
    assert failed(**passes) == set() and failed(**fails) == {name}


def test_messages_give_the_level():
    step = Step(point(0, 1.5, 0), 2, 0, 20, 10)
    found = violations(step, np.array([3.0]), 3, 0.5, point(0, 0, 1), 0)
    assert "= 18 is below" in found["large_step"] and "= 18 is above" in found["window"]


def test_the_tangent_is_allowed_the_rounding_of_its_three_terms():
    excess = tangent_excess(Step(point(1, -2, -3)), point(3, 0, -7))
    assert_allclose(excess, -14e-7)


@pytest.mark.parametrize(("start", "size"), [(-50, 50), (math.inf, 7), (math.nan, 7), (1e300, 7e6)])
def test_a_start_sets_the_noise_only_if_it_is_a_real_value(start, size):
    assert_allclose(start_noise(np.array([3.0]), start, point(1, -2, -3)), 1e-12 * size)
