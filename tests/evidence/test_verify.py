"""`verify` passes true traces and catches changed ones."""

import pytest

import largestep
from largestep import solve
from largestep.objectives import Logistic


@pytest.mark.parametrize("column", ["x", "v", "lam", "A", "fun", "grad_norm", "w"])
def test_verify_catches_a_changed_trace(small_logistic, column):
    result = solve(Logistic(*small_logistic[:2], l2=1e-3), method="I", lipschitz=5, trace=True)
    assert largestep.verify(result).ok
    result.trace[column][3] *= 1.5
    report = largestep.verify(result)
    assert not report and report.failures[0][0] == 3 and "Row 3" in str(report)


def test_verify_needs_a_trace():
    with pytest.raises(ValueError, match="trace=True"):
        largestep.verify(solve(lambda x: x @ x, [1.0]))
