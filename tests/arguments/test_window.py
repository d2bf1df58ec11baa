"""The parameters of the paper's step."""

import numpy as np
import pytest

import largestep
from largestep import solve
from largestep.objectives import Logistic


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"sigma_hat": 0.5, "sigma_u": 0.6}, "sigma_hat \\+ sigma_u < 1"),
        ({"sigma_l": 0.6, "sigma_u": 0.5}, "sigma_l"),
        ({"sigma_hat": 0.2, "sigma_l": 0.4, "sigma_u": 0.5, "order": 3}, "sigma_l"),
        ({"sigma_hat": 0}, "sigma_hat"),
        ({"sigma_u": 1}, "sigma_u"),
        ({"v0": [1.0]}, "v0"),
        ({"v0": [np.nan, 0]}, r"v0\[0\]"),
        ({"lipschitz": -1e-3}, "lipschitz"),
        ({"subproblem": "rough"}, "subproblem"),
        ({"order": 5}, "order"),
    ],
)
def test_parameters_are_checked(options, named):
    with pytest.raises(ValueError, match=named):
        solve(lambda x: x @ x, [1.0, 2.0], method="I", **options)


@pytest.mark.parametrize("name", ["sigma_hat", "sigma_l", "sigma_u"])
@pytest.mark.parametrize("value", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("p", [1, 4])
def test_one_sigma_alone_gets_fitting_partners(small_logistic, name, value, p):
    objective = Logistic(*small_logistic[:2], l2=1e-3)
    result = solve(objective, method="I", order=p, maxiter=5, trace=True, **{name: value})
    assert result.nit >= 3 and largestep.verify(result)
