"""`metric` and `restart`, against the plain method in changed variables and against NumPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import lyapunov
import problems
from composite import Planted
from largestep import Status, solve, verify
from largestep.objectives import LeastSquares, Logistic, PNorm
from problems import findings

methods = pytest.mark.parametrize("method", ["I", "II", "adaptive"])
orders = pytest.mark.parametrize("p", [1, 2, 3, 4])


def some_metric(form, size):
    rng = np.random.default_rng(3)
    scales = 10 ** rng.uniform(-1, 1, size)
    if form == "vector":
        return scales**2
    if form == "sparse":
        band = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], (size, size))
        return (sp.diags(scales) @ band @ sp.diags(scales)).tocoo()
    factor = scales[:, None] * rng.standard_normal((size, size + 2))
    return factor @ factor.T / size


@pytest.mark.parametrize("method", ["I", "II"])
@orders
@pytest.mark.parametrize("form", ["vector", "dense", "sparse"])
@pytest.mark.parametrize(
    "options",
    [{}, {"subproblem": "exact"}, {"lipschitz": 3e3}, {"restart": True}],
    ids=["defaults", "exact", "given ell", "restart"],
)
def test_a_fixed_metric_is_a_change_of_variables(small_logistic, method, p, form, options):
    X, y, _, _ = small_logistic
    metric, x0 = some_metric(form, 6), np.full(6, 1.5)
    L = np.linalg.cholesky(lyapunov.dense(metric))
    options = {"method": method, "order": p, "maxiter": 9, "tol": 0, "trace": True} | options
    ours = solve(Logistic(X, y), x0, metric=metric, **options).trace
    plain = solve(Logistic(np.linalg.solve(L, X.T).T, y), x0 @ L, **options).trace
    rows = np.flatnonzero(plain.grad_norm > 1e-7)
    assert len(rows) > 3
    for name in ("x", "v"):
        assert_allclose(ours[name][rows] @ L, plain[name][rows], rtol=1e-8, atol=1e-9)
    for name in ("lam", "A", "step_norm", "lipschitz", "epoch"):
        assert_allclose(ours[name][rows], plain[name][rows], rtol=1e-6)


@pytest.mark.parametrize("form", ["vector", "dense"])
def test_so_it_is_with_products_alone(form):
    size, options = 150, {"method": "I", "maxiter": 6, "tol": 0, "trace": True}
    X, y = problems.random_logistic(400, size, correlation=0.5)
    metric = some_metric(form, size) + (np.eye(size) if form == "dense" else 0)
    L = np.linalg.cholesky(lyapunov.dense(metric))
    f, changed = problems.logistic(X, y), problems.logistic(np.linalg.solve(L, X.T).T, y)
    ours = solve(f.fun, f.x0, metric=metric, **f.callables("jac", "hessp"), **options)
    plain = solve(changed.fun, f.x0, **changed.callables("jac", "hessp"), **options)
    assert ours.nhev == plain.nhev == 0
    assert_allclose(ours.trace.x @ L, plain.trace.x, atol=1e-6)
    assert ours.nit == 6


@pytest.mark.parametrize("method", ["I", "II"])
def test_left_out_they_change_nothing(small_logistic, method):
    objective, options = Logistic(*small_logistic[:2]), {"method": method, "trace": True}
    plain = solve(objective, **options)
    named = solve(objective, metric="Euclidean", restart=False, **options)
    assert_array_equal(plain.trace.x, named.trace.x)
    assert not plain.trace.epoch.any() and "metrics" not in plain
    assert plain.success


@pytest.mark.parametrize("native", [True, False])
def test_method_one_solves_raw_breast_cancer(native):
    X, y = problems.breast_cancer()
    f, options = problems.logistic(X, y, 1e-6), {"metric": "hessian", "restart": True, "tol": 1e-8}
    given = {"fun": Logistic(X, y, 1e-6)} if native else {"fun": f.fun} | f.callables()
    result = solve(x0=f.x0, method="I", trace=True, **given, **options)
    assert result.success and norm(f.jac(result.x)) <= 1e-8 and result.nhev <= 100
    x_star = f.minimiser(result.x)
    assert verify(result, x_star, f.fun(x_star)) and result.trace.epoch[-1] >= 4
    lyapunov.check_run(result, f.fun, f.jac, x_star)


@methods
@orders
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("form", ["euclidean", "hessian", "vector", "dense", "sparse"])
@pytest.mark.parametrize("kind", [None, "bounds", "l1", "both"])
def test_every_step_obeys_the_framework(method, p, restart, form, kind):
    problem = Planted(p + restart, 7, kind or "l1")
    metric = form if form in ("euclidean", "hessian") else some_metric(form, 7)
    curvature = "hessp" if p == 3 else "hess"
    given = problem.term.guarded(problem, "jac", curvature, "deriv3", "deriv4")
    options = {"method": method, "order": p, "tol": 1e-6, "maxiter": 30, "trace": True}
    if kind:
        options |= problem.term.arguments
    fun, x_star = (problem.whole, problem.x_star) if kind else (problem.fun, problem.minimiser())
    result = solve(x0=problem.x0, metric=metric, restart=restart, **given, **options)
    assert result.status in (Status.SUCCESS, Status.MAXITER)[: 1 + (method != "adaptive")]
    assert result.trace.certified[1:-1].all() and (restart or not result.trace.epoch.any())
    lyapunov.check_run(result, fun, problem.jac, x_star, problem.term if kind else None)
    assert verify(result, x_star, fun(x_star)).failures == ()
    assert fun(result.x) - fun(x_star) <= result.gap_bound(norm(result.trace.x[0] - x_star))


@pytest.mark.parametrize("form", ["vector", "dense"])
def test_a_true_constant_suffices_where_the_centre_leaves_the_box(form):
    """The model must be at the projection in the metric, or its error outgrows ℓr."""
    rng, metric = np.random.default_rng(0), some_metric(form, 5)
    M = lyapunov.dense(metric)
    for _ in range(10):
        centre = 3 * rng.standard_normal(5)
        fun, jac = lambda x, c: (x - c) @ M @ (x - c) / 2, lambda x, c: M @ (x - c)
        options = {"method": "I", "order": 1, "lipschitz": 1, "v0": -3 * centre, "tol": 1e-7}
        result = solve(
            fun, np.zeros(5), (centre,), jac=jac, bounds=[(-1, 1)] * 5, metric=metric, **options
        )
        assert result.success and "lipschitz_too_small" not in findings(result)


@methods
@pytest.mark.parametrize("metric", ["euclidean", "hessian"])
def test_a_restart_comes_at_the_best_point_once_the_gradient_has_fallen(
    small_logistic, method, metric
):
    options = {"method": method, "metric": metric, "restart": True, "tol": 1e-7, "trace": True}
    trace = solve(Logistic(*small_logistic[:2], l2=1e-3), np.full(6, 3.0), **options).trace
    level = trace.grad_norm[0]
    for k in range(1, len(trace.x) - 1):
        due = trace.grad_norm[k] <= level / 10 and trace.fun[k] == trace.fun[: k + 1].min()
        assert trace.epoch[k + 1] == trace.epoch[k] + due
        level = trace.grad_norm[k] if due else level
    assert trace.epoch[-1] >= 2


@methods
def test_the_hessian_is_the_metric_where_it_is_a_norm(small_logistic, method):
    f, x0 = small_logistic[2], np.full(6, 0.3)
    options = {"method": method, "metric": "hessian", "restart": False, "trace": True}
    (metric,) = solve(f.fun, x0, **f.callables(), **options).metrics
    assert_allclose(metric, f.hess(x0), rtol=2e-8)


@methods
def test_a_sparse_hessian_gives_a_sparse_metric(method):
    A, b = problems.chain_data(3000)
    options = {"method": method, "metric": "hessian", "restart": True, "tol": 1e-9, "trace": True}
    result = solve(PNorm(A, b, 2), **options)
    assert result.success and verify(result, np.ones(3000), 0)
    assert all(sp.issparse(metric) and metric.nnz < 9000 for metric in result.metrics)
    assert_allclose(result.metrics[0].data, (A.T @ A).tocsr().sorted_indices().data, rtol=2e-3)
    assert verify(pickle.loads(pickle.dumps(result))) and "epochs>" in repr(result)


@methods
def test_a_singular_hessian_serves(method):
    X, y = problems.random_regression(30, 4)
    X = np.column_stack([X, X[:, 0], np.zeros(30)])
    result = solve(LeastSquares(X, y), method=method, metric="hessian", restart=True, trace=True)
    assert result.success and verify(result)
    assert_allclose(X @ result.x, X @ np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-7)


@methods
def test_the_gap_bound_takes_a_euclidean_radius(method):
    """In a metric of 1e6·I the same steps have 1e6 times the A, but no better a bound."""
    f, x0 = problems.huber(*problems.random_regression(40, 3)), np.full(3, 30.0)
    x_star = f.minimiser()
    for maxiter in 1, 2, 3, 5:
        for scale in 1e-6, 1e6:
            options = {
                "method": method,
                "metric": np.full(3, scale),
                "order": 1,
                "maxiter": maxiter,
            }
            result = solve(f.fun, x0, jac=f.jac, **options)
            assert result.fun - f.fun(x_star) <= result.gap_bound(norm(x0 - x_star)) < np.inf


@pytest.mark.parametrize(
    ("metric", "error", "words"),
    [
        ("newton", ValueError, "metric must be one of"),
        (2.0, ValueError, "vector of length 2"),
        ([1.0, 2, 3], ValueError, "vector of length 2"),
        ([1.0, 0], ValueError, r"metric\[1\] is 0"),
        ([np.inf, 1], ValueError, r"metric\[0\] is inf"),
        ([1j, 1], ValueError, r"metric\[0\] is complex"),
        (object(), TypeError, "metric"),
        ([[1.0, np.nan], [np.nan, 1]], ValueError, "metric has an entry that is not finite"),
        ([[1.0, 0.5], [0, 1]], ValueError, "metric is not symmetric"),
        ([[-1.0, 0], [0, 1]], ValueError, "metric is not positive definite"),
        ([[1.0, 2], [2, 1]], ValueError, "metric is not positive definite"),
        ([[1.0, 1], [1, 1]], ValueError, "metric is not positive definite"),
        (sp.csr_matrix([[1.0, 2], [2, 1]]), ValueError, "metric is not positive definite"),
        (sp.csr_matrix([[1.0, 0.5], [0, 1]]), ValueError, "metric is not symmetric"),
    ],
)
def test_a_bad_metric_is_named(metric, error, words):
    with pytest.raises(error, match=words):
        solve(lambda x: x @ x, [1.0, 2], method="adaptive", metric=metric)


def test_other_bad_arguments_are_named():
    with pytest.raises(TypeError, match="restart must be True or False"):
        solve(lambda x: x @ x, [1.0], method="I", restart="yes")
    for name, value in ("metric", "hessian"), ("restart", True):
        with pytest.raises(ValueError, match=f"{name} belongs to"):
            solve(lambda x: x @ x, [1.0], **{name: value})


@pytest.mark.parametrize("metric", [[4, 1], np.array([[4, 1], [1, 2]], np.float32).T])
def test_the_users_metric_is_read_as_it_comes_and_left_alone(metric):
    given = np.array(metric)
    given.flags.writeable = False
    result = solve(lambda x: x @ x, [1.0, 2], options={"metric": given, "trace": True}, method="I")
    assert result.success and not np.shares_memory(result.metrics[0], given)
    assert_array_equal(result.metrics[0], metric)


@methods
def test_a_hessian_that_is_not_finite_is_named(method):
    given = {"jac": lambda x: 2 * x, "hess": lambda x: np.full((2, 2), np.nan)}
    result = solve(lambda x: x @ x, [1.0, 2], method=method, metric="hessian", **given)
    assert result.status == Status.NOT_FINITE and "hess" in result.message


def test_a_euclidean_constant_in_another_norm_is_explained():
    fun, options = lambda x: np.logaddexp(x, -x).sum(), {"method": "I", "lipschitz": 0.77}
    assert solve(fun, [3.0, -2], jac=np.tanh, **options).success
    result = solve(fun, [3.0, -2], jac=np.tanh, metric="hessian", **options)
    assert result.status == Status.LIPSCHITZ_TOO_SMALL and "metric='euclidean'" in result.message
