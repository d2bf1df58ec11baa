"""The optimality conditions, recomputed in NumPy, for every kind of source; and other solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import BFGS, lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LogisticRegression

import largestep
import problems
from composite import Obstacle, Planted, Term, random_term
from largestep import objectives, solve
from problems import findings

kinds = pytest.mark.parametrize("kind", ["bounds", "l1", "both"])
SOURCES = {
    "fun": ((), {}),
    "jac": (("jac",), {}),
    "updates": (("jac",), {"hess": BFGS()}),
    "hess": (("jac", "hess"), {}),
    "hessp": (("jac", "hessp"), {}),
    "order 1": (("jac",), {"order": 1}),
    "order 3 from values": ((), {"order": 3}),
    "order 4 from jac": (("jac",), {"order": 4}),
    "order 4 from deriv3": (("jac", "hess", "deriv3"), {"order": 4}),
    "tensors": (("jac", "hess", "tensors"), {"order": 4}),
}


def check_answer(result, problem, accuracy):
    term, x = problem.term, result.x
    assert result.success and not {"flat", "singular", "no_minimiser"} & set(findings(result)), (
        result.message
    )
    assert_allclose(x, problem.x_star, rtol=accuracy, atol=accuracy)
    assert result.fun == pytest.approx(problem.whole(x), rel=1e-13, abs=1e-15)
    movable = term.lower < term.upper  # Values alone say nothing of a fixed variable's slope.
    assert_allclose(result.jac[movable], problem.jac(x)[movable], atol=100 * accuracy)
    assert result.optimality == pytest.approx(term.optimality(x, result.jac), abs=1e-15)
    assert_array_equal(result.active_mask != 0, (x == term.lower) | (x == term.upper))
    assert_array_equal(x[result.active_mask > 0], term.upper[result.active_mask > 0])
    assert_array_equal(x[result.active_mask < 0], term.lower[result.active_mask < 0])


def check_face(result, problem):
    least, most = problem.term.subdifferential(problem.x_star)
    assert_array_equal(result.x[least < most], problem.x_star[least < most])


@kinds
@pytest.mark.parametrize("source", SOURCES)
def test_planted_minimisers(source, kind):
    names, options = SOURCES[source]
    for seed in range(12):
        problem = Planted(seed, (1, 3, 6, 12)[seed // 3], kind)
        given = problem.term.guarded(problem, *names) | problem.term.arguments
        result = solve(x0=problem.x0, trace=True, **given, **options)
        check_answer(result, problem, 1e-7 if names else 1e-5)
        check_face(result, problem)
        assert largestep.verify(result, problem.x_star, problem.whole(problem.x_star))


@kinds
@pytest.mark.parametrize("source", ["fun", "jac", "hess", "hessp"])
def test_multipliers_of_zero(source, kind):
    names = SOURCES[source][0]
    for seed in range(9):
        problem = Planted(seed, (2, 7, 20)[seed // 3], kind, degenerate=0.4)
        given = problem.term.guarded(problem, *names) | problem.term.arguments
        check_answer(solve(x0=problem.x0, **given), problem, 1e-7 if names else 1e-5)


@kinds
@pytest.mark.parametrize("form", ["jac", "dense", "sparse", "operator", "hessp"])
@pytest.mark.parametrize("tol", [None, 1e-9])
def test_many_variables_in_every_form(tol, form, kind):
    for seed in range(3):
        problem = Planted(seed, 150, kind)
        convert = {"dense": np.asarray, "sparse": sp.csr_matrix, "operator": aslinearoperator}
        given = problem.term.guarded(problem, "jac", *["hessp"] * (form == "hessp"))
        if form in convert:
            given["hess"] = problem.term.guard(lambda x, p=problem, f=convert[form]: f(p.hess(x)))
        result = solve(x0=problem.x0, tol=tol, **given, **problem.term.arguments)
        check_answer(result, problem, 1e-6)
        check_face(result, problem)
        assert problem.term.optimality(result.x, problem.jac(result.x)) <= (tol or 1e-6)


@pytest.mark.parametrize("source", ["cs", "jax", "torch"])
@pytest.mark.parametrize("order", [2, 4])
def test_derivatives_by_complex_steps_and_libraries(source, order):
    term, seen = Term.of(4, [0, 0, 0.5, -1], [1, 1e-3, 0.5, 1], [0, 0, 0, 5]), []
    library = (
        np if source == "cs" else pytest.importorskip({"jax": "jax.numpy"}.get(source, source))
    )

    def fun(x):
        if source == "jax":
            pytest.importorskip("jax").debug.callback(seen.append, x)
        else:
            seen.append(np.real(x.detach().numpy() if source == "torch" else x).copy())
        return (library.exp(x) - 2 * x).sum() + (x[0] - x[2]) ** 2 * 0

    given = {"jac": "cs"} if source == "cs" else {"autodiff": source}
    result = solve(fun, [0, 0, 0, 1], order=order, **given, **term.arguments)
    assert result.success and seen and all(term.contains(np.array(x, float)) for x in seen)
    assert_allclose(result.x, [np.log(2), 1e-3, 0.5, 0], rtol=1e-7)


def native_example(loss, rows, columns, layout, seed):
    """Our objective, with an intercept where it has one, and its gradient in NumPy."""
    rng = np.random.default_rng(seed)
    X, labels = problems.random_logistic(rows, columns, seed, 0.5)
    X *= rng.random(X.shape) < (0.2 if layout == "sparse" else 1)
    data = {"sparse": sp.csr_matrix, "columns": np.asfortranarray}.get(layout, np.asarray)(X)
    ones, y = np.column_stack([X, np.ones(rows)]), rng.poisson(1 + labels).astype(float)
    if loss == "Multinomial":
        classes = np.minimum(y, 2)
        return objectives.Multinomial(data, classes, 0, True), problems.Multinomial(
            ones, classes, 0
        ).jac
    if loss == "LogSumExp":
        data = sp.vstack([data, -data]) if layout == "sparse" else np.vstack([data, -data])
        b = rng.standard_normal(2 * rows)
        return objectives.LogSumExp(data, b), problems.LogSumExp(np.vstack([X, -X]), b, 1).jac
    if loss == "PNorm":
        return objectives.PNorm(data / rows, y / 5, 4), problems.p_norm(X / rows, y / 5, 4).jac
    if loss == "Logistic":
        return objectives.Logistic(data, labels, 0, True), problems.logistic(ones, labels).jac
    return objectives.Poisson(data, y, 0, True), problems.poisson(ones, y).jac


@kinds
@pytest.mark.parametrize("shape", [(200, 15), (60, 400)], ids=["tall", "wide"])
@pytest.mark.parametrize("layout", ["rows", "columns", "sparse"])
@pytest.mark.parametrize("loss", ["Logistic", "Poisson", "Multinomial", "PNorm", "LogSumExp"])
def test_objectives(loss, layout, shape, kind):
    objective, jac = native_example(loss, *shape, layout, 0)
    rng, size = np.random.default_rng(1), objective.dim
    pull = np.abs(jac(np.zeros(size))).max()
    term = Term.of(size, l1=(kind != "bounds") * pull * rng.uniform(0.05, 0.15, size))
    if kind != "l1":
        term.lower, term.upper = -0.1 * (rng.random(size) < 0.1), np.full(size, 0.1)
    for tol in 1e-9 * pull, None:
        result = solve(objective, tol=tol, trace=True, **term.arguments)
        assert result.success and largestep.verify(result), result.message
        assert term.optimality(result.x, jac(result.x)) <= (tol or 1e-7 * pull)
        assert_allclose(result.jac, jac(result.x), atol=1e-12 * pull)
        assert result.fun == pytest.approx(objective(result.x) + term.value(result.x), rel=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("start", [0.0, 0.1])
def test_working_sets_at_every_order(start, order):
    X, y = problems.random_logistic(100, 1500, 3, 0.3)
    objective, jac = objectives.Logistic(X, y, 1e-3), problems.logistic(X, y, 1e-3).jac
    result = solve(objective, np.full(1500, start), l1=0.03, order=order)
    assert result.success and 10 < np.count_nonzero(result.x) < 100
    assert Term.of(1500, l1=0.03).optimality(result.x, jac(result.x)) <= 1e-8


@kinds
@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
@pytest.mark.parametrize("columns", [8, 450])
def test_dask(columns, method, kind):
    array = pytest.importorskip("dask.array")
    X, y = problems.random_logistic(900, columns)
    term = random_term(columns, np.random.default_rng(0), kind)
    objective = objectives.Logistic(array.from_array(X, (300, -1)), array.from_array(y, 300), 0.05)
    result = solve(objective, tol=1e-6, method=method, **term.arguments)
    assert result.success
    assert term.optimality(result.x, problems.logistic(X, y, 0.05).jac(result.x)) <= 1e-6


def test_a_number_for_l1_leaves_the_intercepts_out():
    X, y = problems.random_logistic(90, 4)
    result = solve(objectives.Multinomial(X, y + (X[:, 0] > 1), intercept=True), l1=10)
    table = result.x.reshape(3, 5)
    assert not table[:, :4].any()
    assert_allclose(
        np.exp(table[:, 4]) / np.exp(table[:, 4]).sum(),
        np.bincount((y + (X[:, 0] > 1)).astype(int)) / 90,
    )


@pytest.mark.parametrize("seed", range(6))
def test_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A = problems.random_logistic(200, 60, seed, (0, 0.9, 0.999)[seed % 3])[0]
    b = A @ rng.standard_normal(60) + rng.standard_normal(200)
    ours, theirs = solve(objectives.LeastSquares(A, b), bounds=[(0, None)]).x, nnls(A, b)[0]
    assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    assert_array_equal(ours == 0, theirs == 0)
    ours = solve(objectives.LeastSquares(A, b), bounds=[(-0.5, 0.3)] * 60)
    theirs = lsq_linear(A, b, (-0.5, 0.3), "bvls", 1e-14)
    assert_allclose(ours.x, theirs.x, rtol=1e-7, atol=1e-9)
    assert_array_equal(ours.active_mask, theirs.active_mask)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("shape", [(200, 30), (40, 300)])
def test_agrees_with_lasso(shape, positive):
    A, b = problems.random_regression(*shape)
    theirs = Lasso(0.03, positive=positive, tol=1e-14, max_iter=10**6).fit(A, b)
    bounds = [(0 if positive else None, None)] * shape[1] + [(None, None)]
    ours = solve(objectives.LeastSquares(A, b, intercept=True), l1=0.03, bounds=bounds).x
    assert_allclose(ours, [*theirs.coef_, theirs.intercept_], atol=1e-8)
    assert_array_equal(ours[:-1] == 0, theirs.coef_ == 0)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("shape", [(300, 20), (60, 500)])
def test_agrees_with_liblinear(shape):
    X, y = problems.random_logistic(*shape, 1, 0.5)
    settings = {"solver": "liblinear", "tol": 1e-9, "max_iter": 1000, "random_state": 0}
    theirs = LogisticRegression(penalty="l1", l1_ratio=1, C=0.3, fit_intercept=False, **settings)
    theirs = theirs.fit(X, y).coef_[0]
    ours = solve(objectives.Logistic(X, y), l1=1 / (0.3 * len(y))).x
    assert_allclose(ours, theirs, atol=1e-6)
    assert_array_equal(ours == 0, theirs == 0)


@pytest.mark.parametrize(("side", "dimensions"), [(101, 2), (20_000, 1)])
@pytest.mark.parametrize("l1", [0, 1e-5])
def test_an_obstacle_takes_one_sparse_hessian(side, dimensions, l1):
    problem = Obstacle(side, dimensions)
    problem.term.l1[:] = l1 / side
    result = solve(
        x0=problem.x0,
        tol=1e-12,
        **problem.term.guarded(problem, "jac", "hess"),
        **problem.term.arguments,
    )
    assert result.success and result.nhev == 1 and result.nfev < 20
    assert problem.term.optimality(result.x, problem.jac(result.x)) <= 1e-12
    assert 0.05 < np.mean(result.active_mask == -1) < 0.5


@pytest.mark.memory
def test_an_obstacle_takes_memory_like_its_factor(run_python):
    """A dense Hessian would take 13 GB, and a band of its width 64 MB. The factor takes 20."""
    code = """
        import largestep
        from memory import peak_megabytes
        from composite import Obstacle
        problem = Obstacle(200)
        before = peak_megabytes()
        result = largestep.solve(
            problem.fun, problem.x0, **problem.callables(), **problem.term.arguments, tol=1e-10
        )
        print(result.success, peak_megabytes() - before)
    """
    success, grown = run_python(code).split()
    assert success == "True" and float(grown) < 60
