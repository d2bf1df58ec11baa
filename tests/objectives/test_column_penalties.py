"""`l2` with one number for each column."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from largestep import objectives, solve

MODELS = {
    "Logistic": lambda X, y, l2: objectives.Logistic(X, y > 0, l2, True),
    "Multinomial": lambda X, y, l2: objectives.Multinomial(X, y % 3, l2, True),
    "Poisson": lambda X, y, l2: objectives.Poisson(X, y, l2, True),
    "Tweedie": lambda X, y, l2: objectives.Tweedie(X, y, 1.5, l2, True),
    "LeastSquares": lambda X, y, l2: objectives.LeastSquares(X, y, l2, True),
}


def data(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    return X, rng.poisson(np.exp(X[:, 0] / 2)), 10 ** rng.uniform(-3, 0, columns)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", [(200, 6), (40, 300)])
@pytest.mark.parametrize("l1", [0, 0.05])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_it_is_one_penalty_on_rescaled_columns(name, shape, l1, layout):
    X, y, l2 = data(*shape)
    ours, same = MODELS[name](layout(X), y, l2), MODELS[name](X / np.sqrt(l2), y, 1)
    roots = np.resize(np.append(np.sqrt(l2), 1), ours.dim)
    weights = l1 * np.resize(np.append(np.ones(len(l2)), 0), ours.dim)
    result, expected = solve(ours, l1=weights), solve(same, l1=weights / roots)
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-12)
    assert_allclose(
        ours.hessian(result.x), same.hessian(result.x * roots) * np.outer(roots, roots), atol=1e-12
    )


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_columns_may_go_free(scale):
    X, y, l2 = data(30, 100)
    l2[:5] = 0
    expected = np.linalg.solve(X.T @ X / 30 + np.diag(l2), X.T @ y / 30)
    X[:, 0], expected[0] = X[:, 0] * scale, expected[0] / scale
    assert_allclose(solve(objectives.LeastSquares(X, y, l2)).x, expected, rtol=1e-7)


def test_the_lipschitz_constant_has_the_largest():
    assert objectives.LeastSquares(np.eye(2), [1, 2], [3, 1]).lipschitz(1) == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("l2", "words"), [([1, 2], "l2 has length 2"), ([1, -1, 0], r"l2\[1\]"), ([0, np.nan, 0], "l2")]
)
def test_a_bad_one_is_named(l2, words):
    with pytest.raises(ValueError, match=words):
        objectives.Poisson(np.eye(3), [1, 2, 3], l2)


@pytest.mark.parametrize(
    ("power", "y", "words"),
    [(0.5, 1, "power"), (3, 1, "power"), (2, 0, r"y\[1\]"), (1.5, -1, r"y\[1\]")],
)
def test_tweedie_names_what_is_out_of_range(power, y, words):
    with pytest.raises(ValueError, match=words):
        objectives.Tweedie(np.eye(2), [1, y], power)
