"""`verify` trusts neither the solver's certificate nor its point, even with matching checksums."""

import copy
import functools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

from largestep import Status, solve, verify
from largestep._evidence.checksums import with_checksums

HESSIAN = np.array([[4.0, 1], [1, 2]])
LARGEST = 3 + np.sqrt(2)  # Its eigenvalue, which is below every row sum's bound of 5.
METRICS = {
    "euclidean": ("euclidean", 1),
    "diagonal": (np.array([4.0, 2]), 4),
    "dense": (HESSIAN, LARGEST),
    "sparse": (sp.csr_matrix(HESSIAN), LARGEST),
}


@functools.cache
def honest(metric="euclidean", method="II", **options):
    fun, jac = lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1)
    options |= {"metric": METRICS[metric][0], "maxiter": 2, "trace": True}
    return solve(fun, [4.0, -2], (), method, jac, **options)


def failures(result, fields=(), **certificate):
    """As if the solver itself had written these."""
    result = copy.deepcopy(result)
    result.update(fields)
    result.certificate.update(certificate)
    return {name for _, name, _ in verify(with_checksums(result)).failures}


@pytest.mark.parametrize("name", ["weight", "fall", "excess", "v_distance"])
def test_a_wrong_certificate_is_seen(name):
    assert failures(honest()) == set()
    assert failures(honest(), **{name: honest().certificate[name] + 1}) == {"certificate"}


@pytest.mark.parametrize("l1", [None, 0.1])
@pytest.mark.parametrize("name", ["x", "fun", "jac", "optimality"])
def test_a_wrong_point_is_seen(name, l1):
    result = honest(l1=l1)
    assert failures(result) == set()
    assert "result" in failures(result, {name: result[name] + 0.01})


def test_the_value_is_that_of_the_last_row_at_the_point():
    """The iterate of "adaptive" need not be the point of its step."""
    result = copy.deepcopy(honest(method="adaptive"))
    result.trace.x_step[-1] += 1
    assert "result" in failures(result, {"fun": result.fun + 0.01})
    result.trace.x[1] = result.x
    assert "result" not in failures(result)


def test_the_point_may_be_that_of_a_step_and_no_iterate():
    result = copy.deepcopy(honest())
    result.trace.x[-1] += 1
    assert "result" not in failures(result)
    assert "result" in failures(result, {"fun": result.fun + 0.01})


@pytest.mark.parametrize("metric", METRICS)
def test_stretch_must_bound_the_metric(metric):
    result, largest = honest(metric), METRICS[metric][1]
    assert failures(result) == failures(result, stretch=largest) == set()
    for stretch in (largest * (1 - 1e-5), -1, np.nan):
        assert failures(result, stretch=stretch) == {"certificate"}


def test_a_missing_stretch_stands_for_one():
    result = copy.deepcopy(honest("diagonal"))
    del result.certificate["stretch"]
    assert failures(result) == {"certificate"}
    result = copy.deepcopy(honest())
    result.certificate.pop("stretch", None)
    result["metrics"] = [np.full(2, 1.01)]
    assert "certificate" in failures(result)


@pytest.mark.parametrize("method", ["adaptive", "I"])
def test_a_run_with_a_wrong_gradient_is_no_evidence(method):
    """The gradient has lost the factor 2 of the penalty, and so is that of another function."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 10))
    X *= np.sign(X @ rng.standard_normal(10) + rng.standard_normal(200))[:, None]
    fun = lambda w: np.logaddexp(0, -X @ w).mean() + 1e-3 * w @ w
    jac = lambda w: -X.T @ expit(-X @ w) / 200 + 1e-3 * w
    result = solve(fun, np.zeros(10), (), method, jac, trace=True)
    report = verify(result)
    assert result.status == Status.WRONG_DERIVATIVE and not report
    assert "derivative" in {name for _, name, _ in report.failures}
