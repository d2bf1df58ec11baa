"""The termination test at chosen points, on both sides of each line that it draws."""

import numpy as np
import pytest
from verdicts import EPSILON, bowl, examine, kind, noisy, reach

from largestep.objectives import LeastSquares, Poisson
from problems import wiggle


def slope_noise(seen):
    return np.abs(seen.here.gradient_noise(seen.test.newton.step)).mean(axis=1)


# The step against each variable's size


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("names", [("jac", "hess"), ("jac",), ("jac", "hessp")])
def test_eight_digits_pass_and_fewer_do_not(size, names):
    given = bowl([size, 1], np.diag([size**-2, 1]), names=names)
    passed = examine(given, [size * (1 + 0.9e-8), 1], x0=[2 * size, 2])
    assert passed.kind == "success" and passed.verdict.reason == "small_step"
    assert passed.verdict.error == pytest.approx(9e-9, abs=5e-11)
    assert kind(given, [size * (1 + 1.1e-8), 1], x0=[2 * size, 2]) == "go on"


@pytest.mark.parametrize(("start", "floor"), [(0, 1e-20), (50, 1e-20), (-1e-3, 1e-23)])
def test_a_minimiser_at_zero_is_measured_against_the_start(start, floor):
    assert kind(bowl(0), 0.9 * floor, x0=start) == "success"
    assert kind(bowl(0), 1.1 * floor, x0=start) == "go on"


def test_a_small_variable_borrows_a_size_only_from_those_coupled_to_it():
    coupled = bowl([0, 10], [[1, 0.5], [0.5, 1]])
    assert kind(coupled, [4.5e-11, 10]) == "success"
    assert kind(coupled, [5.5e-11, 10]) == "go on"
    assert kind(bowl([0, 10]), [1e-15, 10]) == "go on"


def test_a_far_point_costs_no_calls():
    assert examine(bowl([1, 1]), [2, 2], out_of_steps=False).calls == 0


def test_a_decrease_that_no_noise_promises_is_not_probed():
    seen = examine(bowl([1, 1]), [2, 2])
    assert seen.kind == "go on" and reach(seen) < 0.01


# Φ has settled


def test_a_visible_decrease_waits_while_it_pays():
    given, at = bowl(1e6), lambda decrease: 1e6 + np.sqrt(decrease)
    assert kind(given, at(1e-8)) == "go on"
    assert kind(given, at(2.2e-8), at(1e-8)) == "go on"
    assert kind(given, at(1.8e-8), at(1e-8)) == "success"
    noise = 8 * EPSILON
    assert kind(given, at(0.9 * noise)) == "success"
    assert kind(given, at(1.1 * noise)) == "go on"


COUPLED = [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("small", "constant", "expected"),
    [(90, 0, "go on"), (-110, 0, "success"), (90, 2, "go on"), (90, 4, "success")],
)
def test_a_borrowed_size_excuses_no_step_that_clearly_lowers_the_value(small, constant, expected):
    """The step is 1e-8 of 100, and lowers Φ by 5e-13. That is clear beside a Φ of up to 2.8."""
    given, x = bowl([1e6, small], COUPLED, constant), [1e6, small + 1e-6]
    assert kind(given, x, x, x0=[0, 0]) == expected


def test_a_borrowed_size_excuses_a_step_that_only_noise_rewards():
    exact, x = bowl([1e6, 1], COUPLED), np.array([1e6, 1 + 1e-6])
    noise = lambda y: 1e-10 * (0 if np.array_equal(y, x) else -abs(wiggle(y)[0]))
    given = exact | {"fun": lambda y: exact["fun"](y) + noise(y)}
    unprobed = {"x0": [0, 0], "convex": True, "has_minimiser": lambda: True}
    assert kind(given, x, x, out_of_steps=False, **unprobed) == "go on"
    assert kind(given, x, x, **unprobed) == "success"


def test_a_test_that_found_no_step_does_not_end_the_wait():
    given, far = bowl([1e6, 1e6]), np.array([1e6 + 1, 1e6 - 1])
    given["hess"] = lambda x: np.diag([1, np.inf if x[0] == far[0] else 1])
    assert kind(given, far, [1e6 + 1e-4, 1e6]) == "go on"


def test_a_decrease_near_the_rounding_of_x_does_not_wait():
    given = bowl(1024, constant=0)
    assert kind(given, 1024 * (1 + 0.8e-14)) == "success"
    assert kind(given, 1024 * (1 + 1.2e-14)) == "go on"


@pytest.mark.parametrize(("constant", "away", "most"), [(-2.0, 1e-3, 2e-4), (0.0, 2.0, 4e-8)])
def test_a_decrease_that_is_a_share_of_the_value_or_the_path_never_passes(constant, away, most):
    """The size of Φ, or its fall, is 2."""
    given, x0 = bowl(1e7, constant=constant), 1e7 + away
    for share, expected in ((0.9, "success"), (1.1, "go on")):
        x = x0 - away + np.sqrt(share * most)
        assert kind(given, x, x, x0=x0) == expected


def test_a_long_path_excuses_only_a_share_of_the_fall():
    """In this well Φ falls from 1 to −1, so 2e-4 may be left."""
    given = bowl(1e7, constant=-1)
    well = given | {"fun": lambda x: min(given["fun"](x), 1.0)}
    for share, expected in ((0.9, "success"), (1.1, "go on")):
        x = 1e7 + np.sqrt(share * 2e-4)
        assert kind(well, x, x, x0=1e7 + 1e3) == expected


def test_a_decrease_that_noise_hides_needs_no_long_path():
    given, x = noisy(bowl(1, constant=0), values=1e-7, slopes=1e-3), 1 + 1e-3
    assert kind(given, x, x, x0=2) == "success"


def test_a_steep_start_excuses_no_decrease():
    """Far up an exponential, Newton's step is 1: the ninth digit of this x."""
    given = {
        "fun": lambda x: np.cosh(x[0] - 1e9),
        "jac": lambda x: np.sinh(x - 1e9),
        "hess": lambda x: np.cosh(x - 1e9),
    }
    assert kind(given, 1e9 + 80.1, 1e9 + 80, x0=1e9 + 300) == "go on"


def test_a_restart_at_an_exact_fit_passes():
    x = np.nextafter(3, 4)
    assert kind(bowl(3, constant=0), x, x0=x) == "success"
    assert kind(bowl(0, constant=0), 0, x0=0) == "success"


def test_noise_as_large_as_the_fall_is_no_flat_success():
    for noise, expected in ((1e-6, "flat"), (1e-3, "go on")):
        given = noisy(bowl([1, 1], np.diag([1, 0]), names=()), noise)
        assert kind(given, [1, 1], x0=[2, 1]) == expected
    assert kind(noisy(bowl([1, 1], names=()), 1e-3), [1, 1], x0=[2, 1]) == "success"


def test_a_flat_point_below_zero_far_out_is_no_success():
    far, tilted = [1e12, 1e12], [[1, -1], [-1, 1]]
    assert kind(bowl(far, tilted, constant=-1), far, x0=[1, 1]) == "go on"
    assert kind(bowl(far, tilted, constant=1), far, x0=[1, 1]) == "flat"
    assert kind(bowl(far, constant=-1), far, x0=[1, 1]) == "success"


@pytest.mark.parametrize(("ulps", "expected"), [(4, "success"), (5, "go on")])
def test_a_decrease_that_still_halves_is_not_waited_for_within_the_rounding_of_x(ulps, expected):
    """Products give no diagonal, from which the gain of such a move would be known."""
    ones = np.ones(150)
    given = {"fun": lambda x: (x - 1) @ (x - 1) / 2, "jac": lambda x: x - 1}
    given["hessp"] = lambda x, h: h
    assert kind(given, ones + 1e-9, ones + ulps * EPSILON, out_of_steps=False) == expected


# Flat directions


@pytest.mark.parametrize("scales", [[1, 1, 1], [1e-9, 1, 1e7]])
def test_curvature_is_flat_only_near_its_own_error(scales):
    scales = np.array(scales, float)
    # The error is 1e-13 of the diagonal, and a curvature over ten times that is resolved.
    for weakest, expected in ((0, "flat"), (3e-13, "flat"), (1.2e-12, "success")):
        H = (
            np.array([[1, 0, 1 - weakest], [0, 1, 0], [1 - weakest, 0, 1]])
            / scales
            / scales[:, None]
        )
        found = examine(bowl(scales, H), scales, x0=2 * scales)
        assert found.kind == expected
        assert found.verdict.flat == ([0, 2] if expected == "flat" else [])


@pytest.mark.parametrize(("fall", "enough"), [(1e4, 4e-20), (0.01, 1e-22)])
def test_a_degenerate_valley_is_left_when_little_remains(fall, enough):
    """Φ = (x − y)² + ((x + y)/2 − 1)⁸, whose curvature along the valley is lost in rounding.

    Enough is (1e-10)² times the lesser of the fall and ΣHᵢᵢxᵢ² = 4.
    """
    u = lambda x: x.mean() - 1
    given = {
        "fun": lambda x: (x[0] - x[1]) ** 2 + u(x) ** 8,
        "jac": lambda x: 2 * (x - x[::-1]) + 4 * u(x) ** 7,
        "hess": lambda x: 2 * np.array([[1, -1], [-1, 1]]) + 14 * u(x) ** 6,
    }
    x0 = [1 + np.sqrt(fall), 1]
    if fall > 1:
        x0 = [1 + np.sqrt(fall) / 2, 1 - np.sqrt(fall) / 2]
    points = 1 + np.logspace(-2, -3, 40)
    verdicts = [examine(given, [t, t], x0=x0) for t in points]
    passed = [found.test.decrease for found in verdicts if found.kind == "singular"]
    assert enough / 3 < max(passed) <= 1.1 * enough


@pytest.mark.parametrize("d", [1, 5, 120])
def test_a_decrease_that_only_noisy_slopes_promise_is_not_waited_for(d):
    ones = np.ones(d)
    given = noisy(bowl(ones, 0.5 * np.eye(d), names=("jac", "hessp")), slopes=1e-5)
    seen = examine(given, ones, ones)
    assert seen.kind == "success" and seen.test.decrease > seen.here.margin
    assert kind(given, ones, ones, out_of_steps=False) == "go on"
    far = examine(given, ones + 0.03)
    assert far.kind == "go on" and reach(far) < 0.01


def test_noisy_slopes_excuse_no_visible_decrease_along_a_flat_direction():
    given = noisy(bowl(np.ones(3), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], constant=1e3), slopes=1e-9)
    seen = examine(given, np.ones(3), np.ones(3))
    assert seen.kind == "go on" and seen.test.decrease > seen.here.margin
    assert seen.calls == 0
    assert seen.test.decrease <= 6 * slope_noise(seen) @ np.abs(seen.test.newton.step)


@pytest.mark.parametrize(("away", "expected"), [(1.15e-8, "success"), (1.25e-8, "go on")])
def test_noise_excuses_a_step_only_if_it_may_be_half_of_it(away, expected):
    def with_noise(size):
        jac = lambda x: x - 1 + size * wiggle(x) * (x != 1 + away)
        return examine(bowl(1) | {"jac": jac}, 1 + away)

    seen = with_noise(1e-18 / slope_noise(with_noise(1e-9))[0])
    assert 6 * slope_noise(seen) == pytest.approx(0.6e-8, rel=1e-3)
    assert seen.kind == expected


def test_the_noise_of_the_slopes_is_measured_once():
    seen = examine(noisy(bowl([1, 1]), slopes=1e-5), [1, 1], [1, 1])
    assert seen.kind == "success" and seen.test.decrease > seen.here.margin
    before = seen.run.counts[0]
    seen.here.measure_noise(seen.test.newton.step)
    slope_noise(seen)
    once = seen.run.counts[0] - before
    slope_noise(seen)
    assert once <= seen.evaluations < seen.run.counts[0] - before


def gradients_taken(given, x, **options):
    """The gradients that the test takes beyond x, where Φ is too large to show the decrease."""
    points = []
    counted = given | {"jac": lambda y: points.append(y.copy()) or given["jac"](y)}
    seen = examine(counted, x, **{"out_of_steps": False} | options)
    assert seen.kind == "go on"
    return sum((y != x).any() and (y != seen.start.x).any() for y in points)


@pytest.mark.parametrize(("left", "removed"), [(0.9e-3, True), (1.1e-3, False)])
def test_noise_is_not_measured_if_the_step_removes_the_slope(left, removed):
    given = bowl([1, 1], constant=1e16) | {"hess": lambda x: np.eye(2) / (1 - left)}
    assert (gradients_taken(given, [1.01, 1]) == 1) == removed


def test_only_a_short_regular_step_of_a_method_with_steps_left_is_tried():
    given = bowl([1, 1], constant=1e16)
    assert gradients_taken(given, [1.05, 1]) == 1
    measurement = gradients_taken(given, [1.01, 1], out_of_steps=True)
    assert measurement > 4 and gradients_taken(given, [1.06, 1]) == measurement
    singular = bowl([1, 1], np.diag([1, 0]), constant=1e16)
    assert gradients_taken(singular, [1.01, 1]) >= measurement
    assert gradients_taken(given, [1.01, 1], checked=True) == 0


def test_noise_is_not_measured_where_there_is_no_step():
    seen = examine(bowl([1, 1]) | {"hess": lambda x: np.diag([1, np.inf])}, [1.01, 1.01])
    assert (seen.kind, seen.evaluations) == ("go on", 0)


def test_large_problems_name_the_variables_that_have_no_curvature():
    curvature = np.append(np.ones(119), 0)
    for names in ("jac",), ("jac", "hessp"):
        found = examine(bowl(np.ones(120), np.diag(curvature), names=names), np.ones(120))
        assert found.kind == "flat" and found.verdict.flat == [119]


def separable(curvature, slopes=0.0, noise=0.0):
    """A bowl at all ones, known by products, whose gradient is off by `slopes` and by noise."""
    return {
        "fun": lambda x: 1e12 + curvature @ (x - 1) ** 2 / 2,
        "jac": lambda x: curvature * (x - 1) + slopes + noise * wiggle(x),
        "hessp": lambda x, h: curvature * h,
    }


@pytest.mark.parametrize(("away", "expected"), [(2e-9, "flat"), (5e-8, "go on")])
def test_noise_that_makes_a_krylov_step_long_excuses_only_eight_digits_elsewhere(away, expected):
    weak = np.arange(120) == 119
    given = separable(np.where(weak, 1e-10, 1), noise=1e-11 * weak)
    assert kind(given, 1 + away * (np.arange(120) == 0)) == expected


def test_a_variable_with_neither_slope_nor_noise_does_not_hold_up_the_noisy_ones():
    used = np.arange(120) < 119
    found = examine(separable(1.0 * used, noise=1e-6 * used), np.ones(120))
    assert found.kind == "flat" and found.verdict.flat == [119]


def test_a_small_slope_that_is_no_noise_does_not_excuse_a_long_krylov_step():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((120, 120)))[0]
    H = axes * np.append(np.ones(119), 1e-8) @ axes.T
    given = bowl(np.ones(120), H, constant=1e12, names=("jac", "hessp"))
    assert kind(given, 1 + 0.01 * axes[:, -1]) == "go on"


@pytest.mark.parametrize("d", [5, 160, 40_960])
def test_the_band_of_noise_widens_with_the_number_of_slopes(d):
    ones, first, band = np.ones(d), np.arange(d) == 0, 6 * max(1, d / 10) ** 0.25
    given = separable(ones, noise=1e-6)
    seen = examine(given, ones)
    assert seen.kind == "success"
    noise, slope = slope_noise(seen)[0], given["jac"](ones)[0]
    for share, expected in ((0.99, "success"), (1.01, "go on")):
        tilt = (share * band * noise - slope) * first
        assert kind(separable(ones, tilt, 1e-6), ones) == expected


def test_large_problems_say_flat_where_the_step_is_long_but_noise():
    d = 120
    curvature = np.append(np.ones(d - 1), 1e-14)
    given = {
        "fun": lambda x: 1e6 + curvature @ (x - 1) ** 2 / 2,
        "jac": lambda x: curvature * (x - 1) + 1e-13 * wiggle(x) * (curvature < 1),
        "hessp": lambda x, h: curvature * h,
    }
    found = examine(given, np.ones(d))
    assert found.kind == "flat" and found.verdict.flat == [119]
    for noise, expected in ((2e-5, "success"), (1e-3, "singular")):
        given = noisy(bowl(np.ones(d), constant=1e12, names=("jac", "hessp")), slopes=noise)
        assert kind(given, np.ones(d)) == expected
    assert (
        kind(bowl(np.ones(d), constant=1e12, names=("jac", "hessp")), np.ones(d) + 1e-3) == "go on"
    )


# Noise


@pytest.mark.parametrize("size", [1e-4, 1e4])
def test_a_step_passes_within_the_noise_of_the_gradient(size):
    given = bowl([size, size], np.eye(2) / size**2, constant=1e6)
    given = noisy(given, slopes=1e-6 / size)
    near = examine(given, [size, size])
    assert near.kind == "success" and near.verdict.reason == "noise_level"
    assert kind(given, [size * (1 + 3e-5), size]) == "go on"


def test_noise_along_strong_curvature_hides_no_slope_along_weak():
    H = np.array([[1, 1 - 1e-6], [1 - 1e-6, 1]])
    exact = bowl([1, 1], H, constant=1e6)
    given = exact | {"jac": lambda x: exact["jac"](x) + 1e-6 * wiggle(x)[0]}
    assert kind(given, [1, 1]) == "success"
    assert kind(given, [1.01, 0.99]) == "go on"


@pytest.mark.parametrize("side", [1, -1])
def test_noise_along_a_flat_direction_hides_no_slope_across_it(side):
    given = noisy(bowl([1, 1], [[1, 1], [1, 1]], constant=1e6), slopes=1e-15)
    assert kind(given, [1 + side * 0.8e-8, 1]) == "flat"
    assert kind(given, [1 + side * 1.2e-8, 1]) == "go on"


def test_a_variable_that_has_its_digits_need_not_be_at_the_noise():
    exact = bowl([3, 3], 4 * np.eye(2), constant=1e6)
    given = exact | {"jac": lambda x: exact["jac"](x) + 1e-5 * wiggle(x) * [1, 0]}
    assert kind(given, [3, 3 * (1 + 0.9e-8)]) == "success"
    assert kind(given, [3, 3 * (1 + 1.1e-8)]) == "go on"


@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
def test_noise_of_the_values_is_measured_only_for_a_method_that_is_out_of_steps(size):
    given = noisy(bowl([size] * 2, np.eye(2) / size**2), values=1e-9, slopes=1e-5 / size)
    stuck, fresh = (
        examine(given, [size] * 2, x0=[2 * size] * 2, out_of_steps=s) for s in (True, False)
    )
    assert (stuck.kind, fresh.kind) == ("success", "go on")
    assert 2e-9 < stuck.here.noise < 2e-8 and fresh.here.noise == pytest.approx(8 * EPSILON)


def test_noise_is_found_at_zero_and_in_single_precision():
    given = noisy(bowl([0, 0], constant=1e6), slopes=1e-7)
    assert kind(given, [0, 0]) == "success"
    single = lambda x: x.astype(np.float32).astype(float)
    exact = bowl([0.7, 1.3], constant=1e6)
    assert kind(exact | {"jac": lambda x: exact["jac"](single(x))}, [0.7, 1.3]) == "success"


def test_single_precision_needs_no_more_digits_than_it_has():
    for share, expected in ((0.9, "success"), (1.1, "go on")):
        assert kind(bowl([1, 1], constant=1e6), [1 + share * 1e-7, 1], precision=1e-7) == expected


def test_the_error_of_differences_is_reported():
    fine = examine(bowl([1, 2], names=()), [1, 2])
    assert fine.kind == "success" and 0 < fine.verdict.error <= 1e-8
    coarse = examine(noisy(bowl([1, 2], names=()), 1e-7), [1, 2])
    assert coarse.kind == "success" and coarse.verdict.reason == "noise_level"


def test_a_differenced_slope_within_its_error_passes_at_an_exact_fit():
    given = {
        "fun": lambda x: (x[0] + x[0] ** 2) ** 2 + np.expm1(x[1]) ** 2 + (np.exp(x[2]) - 1) ** 2
    }
    assert kind(given, [0, 0, 0]) == "success"


@pytest.mark.parametrize(("away", "expected"), [(0.5, "success"), (2, "go on")])
@pytest.mark.parametrize("start", [5, 1e-3])
def test_values_alone_are_asked_for_no_more_than_the_rounding_of_the_start(start, away, expected):
    """The errors of their differences are set far too low, as they can be at an exact fit."""
    unit = 1e-15 * min(start, 1)
    given, x = bowl([0, 0], constant=0, names=()), np.full(2, away * unit)
    assert kind(given, x, x0=[start, start], value_noise=lambda value: unit**2) == expected
    exact = bowl([0, 0], constant=1e16 * unit**2)
    assert kind(exact, x, x0=[start, start]) == "go on"


# What values add to the model


@pytest.mark.parametrize("names", [(), ("jac",), ("jac", "hess")])
@pytest.mark.parametrize("turn", [0.0, 0.3, 1.2, 2.0])
def test_a_saddle_gives_a_lower_point(names, turn):
    c, s = np.cos(turn), np.sin(turn)
    H = np.array([[c, -s], [s, c]]) @ np.diag([1, -1e-3]) @ np.array([[c, s], [-s, c]])
    given = bowl([1, 2], H, names=names)
    found = examine(given, [1, 2], x0=[1, 2])
    assert found.kind == "lower" and given["fun"](found.lower) < 1


def test_an_indefinite_model_passes_only_with_no_slope():
    wrong = bowl([1, 1]) | {"hess": lambda x: np.array([[1.0, 2], [2, 1]])}
    assert kind(wrong, [1, 1]) == "singular"
    tiny = bowl([1, 0]) | {"hess": lambda x: np.array([[1.0, 3], [3, 1]])}
    assert kind(tiny, [1, 1e-40]) == "singular"
    assert kind(wrong, [1 + 1e-9, 1]) == "go on"


def test_a_hessian_that_is_too_large_is_found_out():
    given = bowl([1, 1]) | {"hess": lambda x: 1e9 * np.eye(2)}
    assert kind(given, [1.001, 1], [1.001, 1]) == "lower"


@pytest.mark.parametrize("along_step", [True, False])
def test_a_lower_point_is_found_along_a_long_step_or_before_it(along_step):
    given = bowl([1, 1], constant=1e12)
    fun = lambda x: given["fun"](x) - 1e3 * (x[0] != 1.01 and (x[0] == x[1]) == along_step)
    assert kind(given | {"fun": fun}, [1.01, 1.01], out_of_steps=False) == "lower"


def test_a_path_of_no_length_is_not_probed():
    curvature, ones = np.append(np.ones(119), 0), np.ones(120)
    given = separable(curvature) | {"hessp": lambda x, h: curvature * np.asarray_chkfinite(h)}
    assert kind(given, ones, x0=ones) == "flat"


def test_the_path_travelled_is_tried_on_a_plateau():
    def fun(x):
        t = x[0] + x[1]
        return 1.0 - (abs(x[0] - x[1]) < 1e-9 and 0.1 < t < 5)

    assert kind({"fun": fun, "jac": np.zeros_like}, [10, 10], x0=[10.5, 10.5]) != "success"
    wide = {"fun": lambda x: 1.0 - (abs(x[0] - x[1]) < 1e-9 and x[0] < 5), "jac": np.zeros_like}
    assert kind(wide, [10, 10], x0=[11, 11]) == "lower"


def test_the_weakest_differenced_curvature_is_tried():
    """A wrong gradient that looks right to differences, beside a slope along the valley."""
    H = np.array([[1, 1 - 1e-5], [1 - 1e-5, 1]])
    valley = bowl([1, 1], H, names=("jac",))
    given = valley | {"fun": lambda x: valley["fun"](x) + 1e-7 * (x[0] - x[1])}
    assert kind(given, [1, 1]) == "lower"


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_a_kink_is_a_minimiser_only_on_a_line(size):
    fun = lambda x: 1 + np.abs(x / size - 1).sum()
    given = {"fun": fun, "jac": np.zeros_like, "hess": lambda x: np.eye(len(x)) / size**2}
    assert kind(given, [size, size]) == "go on"
    assert kind(given, [size]) == "success"


@pytest.mark.parametrize("start", [5, 1e-3])
@pytest.mark.parametrize(("width", "expected"), [(0.1, "success"), (10, "go on")])
def test_a_kink_counts_only_if_it_is_wider_than_what_counts_as_zero(start, width, expected):
    """That is 1e-12 of the start, or of 1. Beyond the kink's width, the parabola is larger."""
    slope = width * 1e-12 * min(start, 1)
    given = bowl([0, 0], constant=0) | {"fun": lambda x: x @ x / 2 + slope * np.abs(x).sum()}
    assert kind(given, [0, 0], x0=[start, start], out_of_steps=False) == expected


def test_noise_is_neither_a_lower_point_nor_a_kink():
    given = noisy(bowl([1, 1]), values=1e-10)
    for shift in range(5):
        assert kind(given, [1 + 1e-14 * shift, 1]) == "success"


def test_noise_that_only_raises_the_values_is_no_wall():
    """Its size grows like a kink over the first probes."""
    exact = bowl([1, 1])
    size = lambda x: np.clip(1e-3 * np.abs(x - 1).sum(), 1e-9, 3e-8) * (x[0] != 1)
    given = exact | {"fun": lambda x: exact["fun"](x) + size(x) * (1 + 0.2 * wiggle(x)[0])}
    assert kind(given, [1, 1], out_of_steps=False) == "go on"
    assert kind(given, [1, 1]) == "success"


@pytest.mark.parametrize("wall", [1e3, np.inf])
def test_differences_that_a_wall_has_starved_are_no_evidence(wall):
    fun = lambda x: wall if x[0] + x[1] > 1 + 1e-14 else 100 + np.sum((x - [2, 1, 3]) ** 2)
    assert kind({"fun": fun}, [0.5, 0.5, 3], x0=[0, 0, 0]) not in ("success", "singular", "flat")


def test_a_smooth_minimiser_takes_four_values_and_a_native_one_none():
    assert examine(bowl([1, 2], [[1e6, 0], [0, 3]]), [1, 2]).calls == 4
    oracle = LeastSquares(np.eye(2), [1, 2])._oracle(2)
    found = examine(None, [1, 2], oracle=oracle)
    assert (found.kind, found.calls) == ("success", 0)


def test_a_tail_is_no_minimiser():
    given = {
        "fun": lambda x: 1 + np.exp(-x[0]),
        "jac": lambda x: -np.exp(-x),
        "hess": lambda x: np.exp(-x),
    }
    assert kind(given, 40, x0=0) == kind(given, 800, x0=0) == "no_minimiser"


@pytest.mark.parametrize(
    ("x", "curvature", "bulge", "expected"),
    [
        (1e9, 1, 0, "no_minimiser"),
        (1e12, 1e3, 0, "no_minimiser"),
        (1e9, 1e6, 0, "success"),
        (1e9, 1, 1e6, "success"),
    ],
)
def test_a_short_step_on_an_endless_convex_slope_is_no_minimiser(x, curvature, bulge, expected):
    """That is asked if the step promises a visible decrease, or the run is far out."""
    given = {
        "fun": lambda y: 0.1 - y[0] + bulge * (y[0] == x / 2),
        "jac": lambda y: -1.0,
        "hess": lambda y: curvature,
    }
    assert kind(given, x, x, x0=0, checked=True, out_of_steps=False) == expected


def test_data_without_a_minimiser_never_passes():
    oracle = Poisson(np.eye(2), [0, 0], l2=1, intercept=True)._oracle(2)
    assert kind(None, [0, 0, -800], x0=[0, 0, -800], oracle=oracle) == "no_minimiser"


# Curvature that the method has checked


@pytest.mark.parametrize("names", [(), ("jac",)])
def test_checked_curvature_costs_no_calls(names):
    seen = examine(bowl([1, 2], names=names), [1, 2], checked=True)
    assert (seen.kind, seen.calls, seen.oracle.calls_made()["nhev"]) == ("success", 0, 1)


def test_checked_curvature_serves_as_the_hessian_and_not_as_its_preconditioner():
    X = np.random.default_rng(0).standard_normal((30, 3))
    objective = LeastSquares(X, X.sum(axis=1), l2=1e-3)
    x = np.linalg.solve(objective.hessian(np.zeros(3)), -objective.gradient(np.zeros(3)))
    seen = examine({}, x + 1e-10, oracle=objective._oracle(2), checked=True)
    assert seen.kind == "success" and seen.run.counts[2] == 0
    assert np.abs(seen.test.newton.step + 1e-10).max() < 1e-14


def test_checked_curvature_rules_out_a_tail():
    given, x = bowl([1, 1], constant=1e6), [1 + 1e-6, 1]
    assert reach(examine(given, x)) > 1
    assert examine(given, x, checked=True).calls == 0


def test_checked_curvature_excuses_no_step_as_noise():
    given = noisy(bowl([1, 1], constant=1e6), slopes=1e-6)
    assert kind(given, [1, 1]) == "success"
    assert kind(given, [1, 1], checked=True) == "go on"


# With tol


def test_tol_bounds_the_gradient_and_nothing_else():
    assert kind(bowl(0), 0.5, tol=0.5) == "success"
    assert kind(bowl(0), np.nextafter(0.5, 1), tol=0.5) == "go on"
    assert kind(bowl(1), 1 + 1e-12, tol=1e-13) == "go on"


def test_tol_must_be_above_the_error_of_differences():
    given = bowl(1, names=())
    error = examine(given, 1, tol=1).oracle.gradient_error
    assert kind(given, 1, tol=error) == "success"
    assert kind(given, 1, tol=0.9 * error) == "tol_below_differences"


def test_tol_is_not_met_by_a_wrong_gradient():
    given = bowl(0) | {"jac": lambda x: x - 2}
    assert kind(given, 2, x0=5, tol=1e-6) == "wrong_derivative"


@pytest.mark.parametrize("x", [0.0, -1e18])
@pytest.mark.parametrize("side", [1, -1])
def test_tol_names_variables_that_are_flat_on_either_side(x, side):
    fun = lambda z: 1 + (z[0] - 3) ** 2 + max(side * (z[1] - x), 0) ** 2
    found = examine(
        {"fun": fun, "jac": lambda z: [2 * (z[0] - 3), 0]}, [3.1, x], x0=[3.1, x], tol=1
    )
    assert found.kind == "flat" and found.verdict.flat == [1]
    assert kind(bowl([x, 1], constant=1e8), [x, 1], tol=1) == "success"
    assert examine(bowl(1), 1.1, tol=1).calls == 0


@pytest.mark.parametrize(("unused", "expected"), [(1, "flat"), (9, "flat"), (10, "success")])
def test_a_variable_at_its_minimiser_hides_none_of_a_few_flat_ones(unused, expected):
    x = np.ones(1 + unused)
    found = examine(bowl(x, np.diag(np.arange(len(x)) == 0)), x, tol=1)
    assert found.kind == expected and 0 not in found.verdict.flat


def test_a_lone_variable_with_no_slope_is_moved_once_each_way():
    seen = examine(bowl([1, 1]), [1, 1.1], tol=1)
    assert (seen.kind, seen.calls) == ("success", 2)


@pytest.mark.parametrize("names", [(), ("jac",)])
def test_a_norm_is_noise_up_to_a_few_times_the_noise(names):
    given = noisy(bowl([1, 1], names=names), values=1e-10, slopes=1e-8)
    seen = examine(given, [1, 1], tol=0)
    here, noise = seen.here, seen.oracle.gradient_error or 1e-8
    assert here.gradient_is_noise(3 * noise) and not here.gradient_is_noise(15 * noise)


def test_a_differenced_norm_is_noise_up_to_six_times_the_typical_errors():
    seen = examine(noisy(bowl([1, 1], names=()), values=1e-10), [1, 1])
    typical = np.linalg.norm(slope_noise(seen))
    assert seen.here.gradient_is_noise(5.5 * typical)
    assert not seen.here.gradient_is_noise(6.5 * typical)


# Each variable apart from the others


def test_a_tail_in_one_variable_is_no_minimiser():
    given = {
        "fun": lambda x: 1 + np.exp(-x[0]) + (x[1] - 1) ** 2,
        "jac": lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 1)]),
        "hess": lambda x: np.diag([np.exp(-x[0]), 2]),
    }
    assert kind(given, [800, 1], x0=[0, 0]) == "no_minimiser"


def test_no_tail_is_sought_along_a_variable_that_has_neither_a_size_nor_a_path():
    def evaluations(slope):
        given = bowl([0, 0], np.diag([1, 0]))
        given["jac"] = lambda x: np.array([x[0] + slope, 0])
        seen = examine(given, [0, 0], x0=[0, 0], convex=True)
        assert seen.kind == "flat" and seen.test.newton.step[0] == pytest.approx(-slope, 1e-6, 0)
        return seen.evaluations

    assert evaluations(1e-30) == evaluations(0) == 0


def test_the_path_travelled_is_tried_where_some_variables_are_flat():
    def fun(x):
        return 1 + (x[2] - 1) ** 2 - (abs(x[0] - x[1] - 1) < 1e-9 and x[0] < 5)

    given = {"fun": fun, "jac": np.zeros_like, "hess": lambda x: np.diag([0.0, 0, 2])}
    assert kind(given, [10, 9, 1], x0=[11, 10, 1]) == "lower"


def test_a_point_above_the_start_is_judged_by_the_size_of_the_change():
    """Noise can leave the best point higher than the start."""
    given = bowl([1, 1], np.diag([1, 0]), constant=0)
    found = examine(given, [1 + 1e-3, 1], x0=[1, 1]).test
    assert found.negligible_gain == pytest.approx(1e-20 * 5e-7 + 1e-30, rel=0.01, abs=0)


def test_a_short_step_passes_whatever_slope_the_coupling_gives():
    given = bowl([100, 1], [[1, 0.9], [0.9, 1]], constant=0.01, names=())
    at = [100 * (1 + 0.5e-8), 1]
    assert kind(given, at, at) == "success"


def test_a_clearly_indefinite_model_has_no_short_step():
    wrong = bowl([1, 1]) | {"hess": lambda x: np.array([[1.0, 3], [3, 1]])}
    found = examine(wrong, [1 + 1e-9, 1])
    assert found.test.error < 1e-8 and found.kind == "go on"


def test_the_reported_error_is_that_of_the_worst_variable():
    scales = np.array([1e-3, 1e3])
    given = bowl(scales, np.diag([1, 1e-4] / scales**2), names=())
    found = examine(given, scales, x0=2 * scales)
    errors = found.oracle.gradient_errors * scales / [1, 1e-4]
    assert errors[1] > 100 * errors[0] and 3 < found.test.error / errors[1] < 6


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_krylov_step_is_long_beside_the_variables_size(size):
    d = 120
    exact = bowl(np.full(d, size), np.eye(d) / size**2, constant=1e12, names=("jac", "hessp"))
    for noise, expected in ((2e-5, "success"), (1e-3, "singular")):
        given = noisy(exact, slopes=noise / size)
        assert kind(given, np.full(d, size), x0=np.full(d, 2 * size)) == expected


def test_a_function_that_is_exactly_zero_is_flat_and_a_tiny_noise_is_not():
    assert kind({"fun": lambda x: 0.0}, [0, 0], x0=[0, 0]) == "flat"
    assert kind(noisy({"fun": lambda x: 0.0}, 1e-296), [1, 1], x0=[1, 1]) == "go on"


def test_a_tail_beside_an_indefinite_model_is_a_plateau_that_names_its_variables():
    given = {
        "fun": lambda x: 1 + np.exp(-x[0]) + (x[1:] - 1) @ (x[1:] - 1),
        "jac": lambda x: np.append(-np.exp(-x[0]), 2 * (x[1:] - 1)),
        "hess": lambda x: np.array([[np.exp(-x[0]), 0, 0], [0, 1, 3], [0, 3, 1]]),
    }
    verdict = examine(given, [800, 1, 1], x0=[0, 1, 1]).verdict
    assert (verdict.reason, verdict.flat) == ("plateau", [0])
