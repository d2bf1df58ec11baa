"""Hessians from the structure of a tape, long arrays, many outputs, and the limit on size."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import chain
from largestep import RecordingError, RecordingWarning, record, solve
from largestep._base.backend import core
from largestep._recording.trace import trace

rng = np.random.default_rng(0)
X, Z, Y = rng.standard_normal((300, 20)), rng.standard_normal((300, 12)), rng.standard_normal(300)
GROUP = rng.integers(2, 60, 300)
BAND = scipy.sparse.diags([1.0, -2, 1], [0, 1, 2], (148, 150), format="csr")
SCATTERED = scipy.sparse.random(400, 40, 0.3, format="csc", random_state=0)
PAIRS = rng.integers(0, 150, (2, 200))


def loop(x):
    return sum((x[i] * x[i + 2] - x[0]) ** 2 + np.exp(x[i]) for i in range(len(x) - 2))


STRUCTURES = {
    "band": (150, lambda x: np.sum(np.diff(x) ** 4) + np.sum(np.exp(BAND @ x))),
    "arrow": (60, lambda x: np.sum(np.exp(x[0] + x[1] * x[GROUP]))),
    "graph": (150, lambda x: np.sum(x[PAIRS[0]] / (3 + x[PAIRS[1]]))),
    "loop": (130, loop),
    "blocks": (120, lambda x: np.sum(np.cos(x.reshape(40, 3).sum(axis=1)) * x[:40])),
    "points": (200, lambda x: np.sum(np.sin(x.reshape(100, 2) @ X[:2, :2]).prod(axis=1))),
    "guarded": (150, lambda x: np.sum(x**4) if np.linalg.norm(x) < 99 else 0.0),
    "dense": (40, lambda x: np.exp(x.sum() / 9) + x @ x),
    "gram": (20, lambda x: np.sum(np.sin(X @ x - Y)) + np.sum(x**4)),
    "gram and scale": (
        22,
        lambda x: np.sum((X @ x[:20] + x[20] - Y) ** 2) * np.exp(x[21]) + x[0] * x[21],
    ),
    "gram and cross": (20, lambda x: np.sum(np.exp(X @ x * x[3] / 9))),
    "gram and groups": (80, lambda x: np.sum(np.cos(X @ x[60:] + x[GROUP]))),
    "many blocks": (20, lambda x: sum(np.cos(block @ x).sum() for block in X.reshape(3, 100, 20))),
    "table": (30, lambda x: np.sum(np.interp(Y * x[0], np.linspace(-1, 1, 29), x[1:]) ** 2)),
    "repeated weights": (10, lambda x: np.sum(np.cosh(X @ np.tile(x, 2) / 4))),
    "classes": (60, lambda x: logsumexp(X @ x.reshape(20, 3), axis=1).sum()),
    "two matrices": (32, lambda x: np.sum(np.cos(X @ x[:20]) + np.cos(Z @ x[20:]))),
    "coupled matrices": (32, lambda x: np.sum((X @ x[:20]) * np.cos(Z @ x[20:]))),
    "coupled rows": (20, lambda x: np.sum(np.diff(X @ x) ** 4) / 99),
    "inner function": (20, lambda x: np.sum(np.cos(X @ np.sin(x)))),
    "sparse gram": (40, lambda x: np.sum(np.cosh(SCATTERED @ x))),
    "quadratic form": (20, lambda x: (x @ (X[:20] @ x)) * x[0] + x @ X[20:40] @ x),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_structured_hessian_has_every_entry(name):
    """Products, which are tested against JAX, use none of the structure."""
    dim, fun = STRUCTURES[name]
    f, x = record(fun, np.zeros(dim)), np.random.default_rng(1).uniform(-0.5, 0.5, dim)
    expected = np.array([f.hessp(x, unit) for unit in np.eye(dim)])
    assert_allclose(f.hessian(x), expected, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("beads", [15_000, 80_000])
def test_a_long_chain_has_a_sparse_hessian(beads):
    """The longer is too large for the ordering by least degree."""
    result = solve(chain.energy, chain.start(beads), autodiff="numpy", maxtime=200)
    assert result.success and result.nhpev == 0 < result.nhev and result.nfev < 100
    # In a hanging chain, the vertical force grows by the weight of each bead.
    links = np.diff(result.x.reshape(2, -1), prepend=0)
    forces = 400 * links * (1 - 0.5 / np.hypot(*links))
    assert_allclose(np.diff(forces), np.broadcast_to([[0], [2]], (2, beads - 1)), atol=1e-3)


def test_a_dense_hessian_of_many_variables_is_left_to_products():
    goal = np.linspace(0, 1, 5000)
    fun = lambda x: np.sum(np.cosh(x - goal)) + (np.sum(x) - goal.sum()) ** 2
    result = solve(fun, np.zeros(5000), autodiff="numpy")
    assert result.success and result.nhev == 0
    assert_allclose(result.x, goal, atol=1e-7)


def test_threads_change_no_bit_of_an_elementwise_tape():
    data = np.linspace(0, 1, 200_000)
    fun = lambda x: np.sum(np.exp(x[0] * data) * np.sin(x[1] + data)) + np.sum(np.diff(x) ** 4)
    x, h = np.random.default_rng(0).uniform(0, 1, (2, 100_000))
    found = []
    for threads in 1, 2, 3:
        tape = core.TapeOracle(core.Branches(trace(fun, (), x / 2, threads)), None)
        found.append(
            [tape.gradient(x, threads), *(tape.derivative(k, x, h, threads) for k in (2, 4))]
        )
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])
    assert found[0][0][5] == pytest.approx(4 * (x[5] - x[4]) ** 3 - 4 * (x[6] - x[5]) ** 3)


def test_a_large_matrix_is_read_in_place():
    data = np.ones((30_000, 4))
    f = record(lambda x: np.sum(data @ x), np.zeros(4))
    data *= 2
    assert f.value(np.ones(4)) == data.sum()


def test_large_matrices_that_depend_on_x():
    """They are multiplied in tiles. The gradient of log det K is tr(K⁻¹ ∂K)."""
    gaps = np.subtract.outer(*[np.linspace(0, 9, 401)] * 2) ** 2
    kernel = lambda x: np.exp(-x[0] * gaps) + x[1] * np.eye(401)
    f = record(lambda x: 2 * np.log(np.diag(np.linalg.cholesky(kernel(x)))).sum(), [1.0, 1.0])
    inverse, slope = np.linalg.inv(kernel([2, 0.5])), -gaps * np.exp(-2 * gaps)
    assert_allclose(f.gradient([2, 0.5]), [np.sum(inverse * slope), np.trace(inverse)], rtol=1e-10)
    assert_allclose(
        f.hessian([2, 0.5])[1], [-np.sum(inverse @ inverse * slope), -np.sum(inverse**2)]
    )


def test_a_tape_may_have_many_outputs():
    tape = trace(lambda x: [x[0] * x[1], np.sin(x[0]), 3.0, x[1]], (), np.zeros(2), 1)
    x, h, weights = np.array([0.3, 0.7]), np.array([2.0, -1.0]), np.array([1.0, 2.0, 3.0, 4.0])
    jacobian = np.array([[0.7, 0.3], [np.cos(0.3), 0], [0, 0], [0, 1]])
    assert_allclose(tape.outputs(x, 1), [0.21, np.sin(0.3), 3, 0.7])
    assert_allclose(tape.output_slopes(x, h, 1), jacobian @ h)
    tape.set_weights(weights)
    weighted = core.TapeOracle(core.Branches(tape), None)
    assert_allclose(weighted.gradient(x, 1), weights @ jacobian)
    assert_allclose(weighted.hessian(x, 1), [[-2 * np.sin(0.3), 1], [1, 0]])


def test_what_does_not_depend_on_x_is_not_on_the_tape():
    tape = trace(lambda x: x[0] * np.linalg.eigvalsh(X.T @ np.exp(X)).sum(), (), np.ones(1), 1)
    assert tape.size == 4  # Zero, x, the constant and the product.


@pytest.mark.parametrize(
    "term",
    [
        lambda x, ones: (x[0] * ones)[0, 0],
        lambda x, ones: (x[:1, None] + ones)[0, 0],
        lambda x, ones: np.cumsum(x[0] * ones[:400].ravel())[0],
    ],
)
def test_a_tape_above_the_limit_is_refused(term):
    ones = np.broadcast_to(np.int8(1), (6400, 6400))
    assert ones.size > core.largest_tape
    fun = lambda x: (x[0] - 3) ** 2 + 0 * term(x, ones[:1, :1] if type(x) is np.ndarray else ones)
    with pytest.raises(RecordingError, match="over 40,000,000 numbers"):
        record(fun, [0.0])
    with pytest.warns(RecordingWarning, match="Use smaller arrays"):
        assert_allclose(solve(fun, [0.0], autodiff="numpy").x, 3)
