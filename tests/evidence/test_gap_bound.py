"""`Result.gap_bound` against the true gap."""

import numpy as np
import pytest
from numpy.linalg import norm

from largestep import Result, solve
from largestep._evidence.conditions import PlainPoint, Step
from largestep._methods.framework import Sequence
from largestep.objectives import Logistic


@pytest.mark.parametrize("method", ["I", "II", "adaptive", "auto"])
@pytest.mark.parametrize("iterations", [0, 1, 3, 10])
def test_gap_bound_holds_midway(small_logistic, method, iterations):
    X, y, problem, x_star = small_logistic
    result = solve(
        Logistic(X, y, l2=1e-3), np.ones(6), method=method, maxiter=iterations, trace=True
    )
    radius = norm(x_star - 1)
    assert result.fun - problem.fun(x_star) <= result.gap_bound(radius) + 1e-15
    if method == "I" and result.trace.certified[-1]:
        assert result.gap_bound(radius) <= radius**2 / (2 * result.trace.A[-1]) * (1 + 1e-12)
    assert result.gap_bound(radius) < np.inf and (result.nit == iterations or result.success)


def test_gap_bound_allows_for_a_differenced_gradient():
    result = solve(lambda x: 1e12 + 1e-4 * (x[0] - 100) ** 2, [0.0])
    assert result.gap_bound(100) >= 1e-4 * (result.x[0] - 100) ** 2
    assert result.gap_bound(100) < np.inf


@pytest.mark.parametrize("method", ["I", "II", "adaptive", "auto"])
@pytest.mark.parametrize(("constant", "kind"), [(1e14, float), (-1e17, float), (1e6, np.float32)])
@pytest.mark.parametrize("iterations", [1, 2, 5, 12])
def test_gap_bound_survives_the_rounding_of_values(method, constant, kind, iterations):
    scales = np.array([1, 0.03])
    gap = lambda x: scales @ (x - 0.3) ** 2 / 2
    fun = lambda x: float(kind(constant + gap(x)))
    x0 = np.array([40.0, 0.9] if kind is np.float32 else [0.5, 0.9])
    result = solve(
        fun, x0, jac=lambda x: scales * (x - 0.3), method=method, order=1, maxiter=iterations
    )
    bound = result.gap_bound(norm(x0 - 0.3))
    assert max(gap(result.x), result.fun - constant) <= bound < np.inf
    assert bound >= np.spacing(kind(abs(constant)))


def bound(value=0.0, radius=3, **changes):
    """From a certificate of release 0.1.0, in which convexity gives (2 + 5)(4 + 3) + 11 = 60."""
    known = {"valid": True, "grad_norm": 2, "grad_error": 5, "distance": 4, "eps": 11}
    known |= {"weight": 0.0, "fall": 7, "excess": -5, "v_distance": 3}
    return Result(fun=value, certificate=known | changes).gap_bound(radius)


def test_the_formula_on_numbers_worked_by_hand():
    near = lambda value: pytest.approx(value, rel=1e-12)
    assert bound() == 60 and bound(valid=False) == np.inf and bound(grad_norm=np.nan) == np.inf
    assert bound(weight=0.5) == bound(weight=0.5, grad_norm=np.nan) == near((7 + 18) / 0.5 - 5)
    assert bound(weight=0.25) == 60 and bound(weight=100) == 0
    assert bound(-1e16) == near(60 + 4e16 * np.finfo(float).eps)
    # Each value is off by 4·precision·(8 + 5 + 7) = 0.8, so a difference is by 1.6 + noise = 2.
    rough = {"weight": 2, "fall": -7, "precision": 0.01, "noise": 0.4}
    assert bound(-8, **rough) == near((-7 + 2 + 18) / 2 - 5 + 2 + 0.32)
    assert bound(-8, compared=3, **rough) == near((-7 + 6 + 18) / 2 - 5 + 2 + 0.32)
    assert bound(weight=2, stretch=3, rises=4) == near((7 + 4 + 3 * 18) / 2 - 5)


@pytest.mark.parametrize(("method", "A0", "lam", "a"), [("I", 0, 2, 2), ("II", 1, 2.25, 3)])
def test_the_certificate_is_that_of_the_last_certified_step(method, A0, lam, a):
    point = lambda value: PlainPoint(np.array([1.0]), np.array([5.0]), value)
    x0, start = np.array([1.0]), point(20)
    sequence = Sequence(method, start, np.array([4.0]))
    empty = {"weight": 0, "fall": 0, "compared": A0, "excess": -3, "v_distance": 3}
    assert sequence.certificate(x0, 17) == empty and sequence.previous is start

    sequence.advance(Step(point(13), lam, certified=True))
    expected = empty | {"weight": pytest.approx(a), "fall": 7 * A0, "excess": -2}
    assert sequence.certificate(x0, 11) == expected
    assert (sequence.A, *sequence.v, sequence.point.value) == pytest.approx((A0 + a, 4 - 5 * a, 13))

    sequence.advance(Step(point(12), 0.5))
    sequence.advance(Step(point(12)))
    assert sequence.certificate(x0, 11) == expected and A0 + a < sequence.A

    lower = sequence.point = point(10)
    sequence.advance(Step(point(9), certified=True))
    assert sequence.certificate(x0, 11)["compared"] == A0 + sequence.A
    assert sequence.previous is lower


def test_a_damped_step_to_a_lower_point_in_a_metric():
    class Halving:
        norm_bound = 2.0
        solve = staticmethod(lambda w: w / 2)

    point = lambda value: PlainPoint(np.array([1.0]), np.array([5.0]), value)
    sequence, x0 = Sequence("I", point(20), np.array([4.0])), np.array([1.0])
    sequence.metric = Halving
    sequence.advance(Step(point(13), 12, certified=True, guess=12, lowest=point(10)))
    expected = {"weight": 12, "fall": 0, "compared": 12, "excess": 1, "v_distance": 3, "stretch": 2}
    assert sequence.certificate(x0, 11) == expected and sequence.v == 4 - 12 * 2.5

    # The guess 2 has a′ = 6, of which λ = 1 takes half. The iterate ties with the last.
    for rises, lowest in [(15 * 0.25, 10.25), (15 * 0.25 + 18 * 0.5, 9.5)]:
        guess = 36 / (sequence.A + 6)
        step = Step(point(13 if lowest > 10 else 9), guess / 2, guess=guess, lowest=point(lowest))
        step.certified = True
        sequence.advance(step)
        assert sequence.certificate(x0, 11)["rises"] == pytest.approx(rises)
    assert (sequence.A, *sequence.v, sequence.steps) == pytest.approx((18, 4 - 18 * 2.5, 3))
    assert sequence.certificate(x0, 11)["compared"] == pytest.approx(12 + 15 + 18)


def test_the_old_certificate_stands_until_a_restart_has_its_own():
    point = lambda x, value: PlainPoint(np.array([x]), np.array([5.0]), value)
    sequence, x0 = Sequence("II", point(1.0, 20), np.array([4.0])), np.array([1.0])
    sequence.advance(Step(point(8.0, 13), 2.25, certified=True))
    old = sequence.certificate(x0, 11)
    sequence.restart()
    assert (sequence.A, *sequence.v, sequence.steps) == (1, 8, 0) and sequence.certificate(
        x0, 11
    ) == old
    sequence.advance(Step(point(7.0, 12), 2.25, certified=True))
    assert sequence.certificate(x0, 11) == old | {"fall": 1, "excess": -1, "v_distance": 7}
