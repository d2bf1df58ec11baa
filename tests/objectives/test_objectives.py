"""Values, derivatives and bounds of the native objectives, against JAX and certified results."""

import itertools
import re

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import problems
from largestep import objectives, solve

KINDS = ["Logistic", "Multinomial", "Poisson", "LeastSquares", "LogSumExp"]
KINDS += [f"Tweedie {power}" for power in (1.3, 2)]
KINDS += [f"PNorm {q}" for q in (2, 3, 4, 4.5, 5, 8)]
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32": np.float32,
    "F float32": lambda X: np.asfortranarray(X, np.float32),
    "csr": sp.csr_matrix,
    "csr float32": lambda X: sp.csr_array(np.float32(X)),
}


def tweedie(xp, z, y, p):
    return (z if p == 2 else xp.exp((2 - p) * z) / (2 - p)) - y * xp.exp((1 - p) * z) / (1 - p)


def example(kind, layout="C", rows=301, columns=11, density=0.5, classes=4):
    """The objective, and Φ written for a NumPy-like module."""
    rng = np.random.default_rng(0)
    X = np.float32(rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density))
    X, b, weights = (
        X.astype(float),
        rng.standard_normal(rows),
        rng.random(rows) * (rng.random(rows) > 0.1),
    )
    labels, data = np.arange(rows) % classes, LAYOUTS[layout](X)
    name, _, q = kind.partition(" ")
    if name == "PNorm":
        q = float(q)
        return objectives.PNorm(data, b, q), lambda xp, x: (xp.abs(X @ x - b) ** q).sum() / q
    if name == "LogSumExp":
        return objectives.LogSumExp(
            data, b, 0.7
        ), lambda xp, x: 0.7 * xp.log(xp.exp((X @ x - b) / 0.7).sum())
    y, extra, loss = {
        "Logistic": (
            labels % 2,
            {},
            lambda xp, z: xp.log1p(xp.exp(z[:, 0])) - labels % 2 * z[:, 0],
        ),
        "Multinomial": (
            labels,
            {},
            lambda xp, z: xp.log(xp.exp(z).sum(axis=1)) - z[np.arange(rows), labels],
        ),
        "Poisson": (
            labels,
            {"offset": b},
            lambda xp, z: xp.exp(z[:, 0] + b) - labels * (z[:, 0] + b),
        ),
        "Tweedie": (
            labels + (q == "2"),
            {"offset": b},
            lambda xp, z: tweedie(xp, z[:, 0] + b, labels + (q == "2"), float(q)),
        ),
        "LeastSquares": (b, {}, lambda xp, z: (z[:, 0] - b) ** 2 / 2),
    }[name]

    def function(xp, x):
        W = x.reshape(-1, columns + 1)
        mean = weights @ loss(xp, X @ W[:, :-1].T + W[:, -1]) / weights.sum()
        return mean + 0.03 / 2 * (W[:, :-1] ** 2).sum()

    return getattr(objectives, name)(
        data, y, *map(float, q.split()), 0.03, True, weights, **extra
    ), function


def assert_agrees_with_jax(kind, layouts, **shape):
    jax = pytest.importorskip("jax")
    objective, function = example(kind, **shape)
    x, h = np.random.default_rng(1).standard_normal((2, objective.dim)) / np.sqrt(objective.dim)

    def along(lower):
        return lambda x: jax.jvp(lower, (x,), (h,))[1]

    def everything(x):
        value = lambda x: function(jax.numpy, x)
        second = along(jax.grad(value))
        higher = second(x), along(second)(x), along(along(second))(x)
        return value(x), jax.grad(value)(x), jax.hessian(value)(x), *higher

    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        expected = [np.asarray(part) for part in jax.jit(everything)(x)]
    for layout in layouts:
        f = example(kind, layout, **shape)[0]
        found = (
            f.value(x),
            f.gradient(x),
            f.hessian(x),
            f.hessp(x, h),
            f.deriv3(x, h),
            f.deriv4(x, h),
        )
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, atol=1e-12 * max(np.abs(theirs).max(), 1), rtol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_agree_with_jax(kind):
    assert_agrees_with_jax(kind, LAYOUTS)


@pytest.mark.parametrize("kind", ["Logistic", "Multinomial", "LogSumExp"])
@pytest.mark.parametrize(
    "shape",
    [
        {"rows": 4001, "columns": 37, "density": 0.08, "classes": 15},
        {"rows": 3001, "columns": 1, "classes": 2},
        {"rows": 3, "columns": 70, "classes": 3},
    ],
    ids=["threads", "one column", "wide"],
)
def test_derivatives_agree_at_other_shapes(kind, shape):
    assert_agrees_with_jax(kind, LAYOUTS, **shape)


def test_exp_and_log_are_accurate_to_rounding():
    poisson, logistic = objectives.Poisson([[1.0]], [0]), objectives.Logistic([[1.0], [-1]], [1, 0])
    grid = np.concatenate([np.linspace(-706, 709.7, 2001), np.linspace(-4, 4, 1001)])
    assert_allclose([poisson.value([z]) for z in grid], np.exp(grid), rtol=5e-16)
    grid = grid[grid < 700]
    assert_allclose([logistic.value([z]) for z in grid], np.logaddexp(0, -grid), rtol=1e-15)
    assert poisson.value([709.9]) == poisson.value([1e300]) == np.inf


def test_large_margins():
    X = np.array([[1.0], [-1.0]])
    for objective, x in (
        (objectives.Logistic(X, [1, 0]), [1]),
        (objectives.Multinomial(X, [1, 0]), [0, 1]),
    ):
        x = np.array(x, float)
        assert_allclose(objective.value(60 * x), np.exp(-60), rtol=1e-14)
        assert_allclose(objective.gradient(60 * x)[-1], -np.exp(-60), rtol=1e-14)
        assert_allclose(objective.hessian(60 * x)[-1, -1], np.exp(-60), rtol=1e-14)
        assert objective.value(1e8 * x) == 0 and objective.value(-1e8 * x) == 1e8
        assert not objective.deriv3(1e8 * x, x).any() and not objective.deriv4(-1e8 * x, x).any()
    assert objectives.LogSumExp(X, [0, 0], 1e-3).value([5000.0]) == 5000


@pytest.mark.parametrize(("kind", "p"), list(itertools.product(KINDS, [1, 2, 3, 4])))
@pytest.mark.parametrize(
    "shape", [{"rows": 4, "columns": 1, "density": 1}, {"rows": 30, "columns": 3}]
)
def test_lipschitz_bounds_hold(kind, p, shape):
    objective = example(kind, **shape)[0]
    bound = objective.lipschitz(p)
    q = 2 if kind == "LeastSquares" else float(kind.partition(" ")[2] or 0)
    bounded = not kind.startswith(("Poisson", "Tweedie")) and (
        q in (0, p + 1) or (q in (2, 4) and q <= p)
    )
    assert (bound is not None) == bounded
    if bound is None:
        return
    forms = [
        lambda x, h: objective.gradient(x),
        objective.hessp,
        objective.deriv3,
        objective.deriv4,
    ]
    rng, seen = np.random.default_rng(p), 0
    for _ in range(300):
        x, h = rng.standard_normal((2, objective.dim))
        h /= norm(h)
        seen = max(seen, norm(forms[p - 1](x + 0.01 * h, h) - forms[p - 1](x, h)) / 0.01)
    assert bound / 300 <= seen <= bound + 1e-9


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_logistic_bound_is_attained(p):
    objective = objectives.Logistic([[2.0], [-2.0]], [1, 0])
    forms = [
        lambda x, h: objective.gradient(x),
        objective.hessp,
        objective.deriv3,
        objective.deriv4,
    ]
    grid = np.linspace(-2, 2, 1001)
    slopes = np.abs(np.diff([forms[p - 1]([x], [1])[0] for x in grid])) / 0.004
    assert 0.999 * objective.lipschitz(p) <= slopes.max() <= objective.lipschitz(p)


def test_lipschitz_bound_with_many_columns():
    A = sp.random(
        50,
        1600,
        0.02,
        format="csr",
        random_state=0,
        data_rvs=np.random.default_rng(0).standard_normal,
    )
    truth = norm(A.toarray(), 2) ** 2
    assert truth <= objectives.PNorm(A, np.zeros(50), 2).lipschitz(1) <= 10 * truth


@pytest.mark.parametrize(("name", "degree"), [("Norris", 1), ("Longley", 1), ("Wampler1", 5)])
def test_nist_certified_digits(data_folder, name, degree):
    path = data_folder / "nist" / f"{name}.dat"
    certified = [float(b) for b in re.findall(r"^\s+B\d\s+(\S+)", path.read_text(), re.MULTILINE)]
    table = np.loadtxt(path, skiprows=60)
    X = np.hstack([table[:, 1:] ** k for k in range(1, degree + 1)])
    for intercept in (False, True):
        data = X if intercept else np.column_stack([X, np.ones(len(X))])
        result = solve(objectives.LeastSquares(data, table[:, 0], intercept=intercept))
        assert result.success
        assert_allclose(np.roll(result.x, 1), certified, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "shape",
    [
        {"rows": 3000, "columns": 40},
        {"rows": 900, "columns": 150, "density": 0.01},
        {"rows": 25, "columns": 200},
    ],
    ids=["tall", "sparse", "wide"],
)
@pytest.mark.parametrize("layout", ["C", "csr"])
def test_every_shape_is_solved(kind, shape, layout):
    objective = example(kind, layout, **shape)[0]
    if kind == "LogSumExp" and shape["rows"] < 3000:
        assert solve(objective, maxiter=50).fun < objective.value(np.zeros(objective.dim))
        return
    tol = 1e-9 * norm(objective.gradient(np.zeros(objective.dim)))
    result = solve(objective, tol=tol)
    assert result.success and norm(objective.gradient(result.x)) <= tol * 1.001


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_the_rows_space_changes_nothing(method, layout):
    """With a start outside the rows' span, and a repeated row."""
    X, y = problems.random_logistic(20, 150)
    X[1], x0 = X[0], np.linspace(-1, 1, 150) / 5
    problem, seen = problems.logistic(X, y, 1e-2), []
    options = {"method": method, "trace": True, "lipschitz": 30}
    result = solve(objectives.Logistic(layout(X), y, 1e-2), x0, callback=seen.append, **options)
    assert result.success and result.nhev > 0
    assert_allclose(result.x, problem.minimiser(), atol=1e-8)
    assert_allclose(result.trace.x, [x0, *seen], atol=1e-13)
    assert_allclose(result.trace.w[1], problem.jac(result.trace.x_step[1]), atol=1e-12)


def test_nearly_dependent_rows_are_solved_in_full():
    A, b = problems.random_regression(20, 100)
    A[1] = A[0] + 1e-8 * A[1]
    result = solve(objectives.LeastSquares(A, b, 1e-3), tol=1e-12)
    assert result.success and norm(A.T @ (A @ result.x - b) / 20 + 1e-3 * result.x) <= 1.1e-12


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
def test_many_rows_and_columns_take_krylov_steps(method):
    rng = np.random.default_rng(0)
    X = sp.csr_matrix(
        (rng.random(90_000), rng.integers(0, 8000, 90_000), np.arange(3001) * 30), (3000, 8000)
    )
    X, y = sp.diags(np.logspace(-2, 1, 3000)) @ X, rng.integers(0, 2, 3000)
    # A column with no penalty rules out a structured matrix. This one is empty, so Φ is the same.
    X, l2 = sp.hstack([X, sp.csr_matrix((3000, 1))], "csr"), np.append(np.full(8000, 1e-7), 0)
    result = solve(objectives.Logistic(X, y, l2), method=method, tol=1e-9)
    assert result.success and result.nhev == 0 and result.nhpev > 0
    assert norm(problems.logistic(X, y, 1e-7).jac(result.x)) <= 1e-9


@pytest.mark.parametrize("kind", ["Logistic", "Multinomial", "LogSumExp"])
@pytest.mark.parametrize("layout", ["C", "csr"])
def test_the_same_threads_give_the_same_bits(kind, layout):
    runs = {
        threads: [solve(example(kind, layout, 6000, 30)[0], threads=threads).x for _ in range(3)]
        for threads in (1, 2, 5)
    }
    for first, *others in runs.values():
        assert all(np.array_equal(first, other) for other in others)
        assert_allclose(first, runs[1][0], atol=1e-8)
