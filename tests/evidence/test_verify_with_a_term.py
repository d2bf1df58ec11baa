"""`verify` on results with bounds and l1."""

import copy
import pickle

import numpy as np
import pytest

from composite import Planted
from largestep import solve, verify


@pytest.fixture(scope="module")
def honest():
    problem = Planted(3, 9, "both")
    given = {"jac": problem.jac, "hess": problem.hess, "trace": True} | problem.term.arguments
    result = pickle.loads(pickle.dumps(solve(problem.fun, problem.x0, (), "I", tol=1e-6, **given)))
    assert verify(result).steps > 3 and verify(result)
    return result


def failures(result, change):
    result = copy.deepcopy(result)
    change(result)
    return {name for _, name, _ in verify(result).failures}


def test_verify_sees_a_point_outside_the_box(honest):
    i = np.flatnonzero(honest.trace.x[2] == honest.certificate["upper"])[0]

    def change(result):
        result.trace.x[2, i] = result.trace.x_step[2, i] = np.nextafter(result.trace.x[2, i], 9)

    assert "bounds" in failures(honest, change)


@pytest.mark.parametrize("error", [1e-9, -1e-9])
def test_verify_sees_a_w_that_is_no_subgradient(honest, error):
    known, x = honest.certificate, honest.trace.x[2]
    i = np.flatnonzero((known["lower"] < x) & (x < known["upper"]) & (x != 0))[0]

    def change(result):
        result.trace.w[2, i] += error

    assert "separable" in failures(honest, change)


@pytest.mark.parametrize("name", ["lower", "upper", "l1"])
def test_verify_needs_the_whole_term(honest, name):
    assert failures(honest, lambda result: result.certificate.pop(name)) == {"shape"}
    assert "altered" in failures(honest, lambda result: result.certificate[name].fill(0.25))


def test_verify_needs_the_smooth_gradients_and_the_term_together(honest):
    def drop_term(result):
        for name in "lower", "upper", "l1":
            del result.certificate[name]

    assert failures(honest, lambda result: result.trace.pop("jac")) == {"shape"}
    assert failures(honest, drop_term) == {"shape"}
    drop_both = lambda result: (result.trace.pop("jac"), result.certificate.pop("lower"))
    assert failures(honest, drop_both) == {"shape"}


def test_a_slope_of_exactly_zero_is_a_subgradient():
    assert verify(solve(lambda x: (x @ x, 2 * x), [0.0], jac=True, bounds=[(-1, 1)], trace=True))


@pytest.mark.parametrize(
    ("name", "checks"), [("optimality", {"altered", "result"}), ("active_mask", {"altered"})]
)
def test_verify_sees_an_altered_field(honest, name, checks):
    assert failures(honest, lambda result: result.update({name: result[name] + 1})) == checks


@pytest.mark.parametrize("slope", [0.5, -0.5, 3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_subgradient_may_be_off_by_the_rounding_of_its_two_parts(slope, side):
    fun = lambda x: (slope * x[0], [slope])
    start = solve(fun, [1.0], (), "I", True, l1=1, maxiter=0, trace=True)

    def off_by(share):
        def change(result):
            result.trace.w[0] += side * share * 1e-12 * (abs(slope) + 1)

        return "separable" in failures(start, change)

    assert off_by(1.1) and not off_by(0.9)
