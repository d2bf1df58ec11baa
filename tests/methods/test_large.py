"""Problems whose Hessian must never be dense."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import BFGS, Bounds
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

import problems
from largestep import solve
from largestep.objectives import LeastSquares, Multinomial, Poisson


class Coupled:
    """Σ cosh(xᵢ − cᵢ) + 5·Σ(xᵢ − xⱼ)² over the edges of a graph; by default a path."""

    def __init__(self, d, edges=None):
        self.centre = np.sin(np.arange(d) / 7)
        if edges is None:
            edges = sp.diags([1.0, -1.0], [0, 1], shape=(d - 1, d))
        self.coupling = (10 * edges.T @ edges).tocsr()

    def fun(self, x):
        return np.cosh(x - self.centre).sum() + x @ (self.coupling @ x) / 2

    def jac(self, x):
        return np.sinh(x - self.centre) + self.coupling @ x

    def hess(self, x):
        return self.coupling + sp.diags(np.cosh(x - self.centre))

    def hessp(self, x, h):
        return np.cosh(x - self.centre) * h + self.coupling @ h

    def solve(self, form, **options):
        x0 = np.full(len(self.centre), 2.0)
        result = solve(
            self.fun, x0, jac=self.jac, tol=1e-6, **{form: getattr(self, form)}, **options
        )
        assert result.success and norm(self.jac(result.x)) <= 1e-6
        return result


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize(
    ("method", "order"),
    [("auto", 2), ("auto", 4), ("adaptive", 2), ("adaptive", 3), ("I", 2), ("II", 3)],
)
@pytest.mark.parametrize("subproblem", ["inexact", "exact"])
def test_every_method_takes_large_problems(form, method, order, subproblem):
    result = Coupled(3000).solve(form, method=method, order=order, subproblem=subproblem)
    if method != "auto" or order > 2:
        assert (result.nhev > 0, result.nhpev > 0) == (form == "hess", form == "hessp")


def random_edges(d, degree):
    rng, count = np.random.default_rng(0), d * degree // 2
    ends = rng.integers(0, d, 2 * count)
    return sp.csr_matrix((np.tile([1.0, -1.0], count), ends, np.arange(count + 1) * 2), (count, d))


@pytest.mark.parametrize(
    ("d", "degree"), [(3000, 1), (300, 10), (6000, 6)], ids=["reordered", "dense", "Krylov"]
)
def test_sparse_hessians_of_any_pattern(d, degree):
    assert Coupled(d, random_edges(d, degree)).solve("hess", method="I").nhev > 0


def cube(side):
    """A Laplacian whose factor has long columns, and so is kept in dense panels."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sp.csr_matrix(sp.kronsum(sp.kronsum(line, line), line))


@pytest.mark.parametrize("held", [0, 0.1, 0.6, 0.98])
def test_a_factorisation_by_panels_solves_a_stiff_quadratic(held):
    """Stiff links within the grid leave no way to the answer but an exact factor."""
    rng, grid = np.random.default_rng(0), cube(14)
    links = sp.triu(grid, 1, "csr")
    links.data = 10 ** rng.uniform(0, 6, links.nnz)
    matrix = sp.csr_matrix(grid + laplacian(links + links.T))
    x_star = 1 + rng.random(matrix.shape[0])
    on_bound = rng.random(len(x_star)) < held
    load = matrix @ x_star - on_bound
    bounds = Bounds(np.where(on_bound, x_star, -np.inf))
    fun = lambda x: (x @ (matrix @ x / 2 - load), matrix @ x - load)
    result = solve(fun, x_star + 1, jac=True, hess=lambda x: matrix, bounds=bounds, tol=1e-5)
    assert result.success and 0 < result.nhev <= 2
    np.testing.assert_allclose(result.x, x_star, rtol=1e-7)


def test_a_factorisation_by_panels_finds_negative_curvature():
    matrix = cube(14) - sp.eye(14**3) / 2
    fun = lambda x: (x @ (matrix @ x / 2 + x**3 / 4), matrix @ x + x**3)
    hess = lambda x: matrix + sp.diags(3 * x**2)
    result = solve(fun, np.full(14**3, 1e-3), jac=True, hess=hess)
    assert result.success and result.fun < 0
    assert eigsh(hess(result.x), 1, which="SA")[0] > 0


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_array_of_nearly_all_zeros_is_factorised_as_a_sparse_matrix(order):
    """The two kinds of factorisation round differently, so equal bits show which one ran."""
    problem = Coupled(400, random_edges(400, 1))
    run = lambda hess: solve(problem.fun, np.full(400, 2.0), (), "I", problem.jac, hess, maxiter=5)
    sparse, dense = run(problem.hess), run(lambda x: problem.hess(x).toarray(order))
    assert dense.nhev > 0 and np.array_equal(dense.x, sparse.x)


def test_such_an_array_is_still_factorised_if_its_factor_fills_in():
    """Krylov iteration would be far from Newton's step on this quadratic."""
    d = 2100
    edges = sp.diags(np.logspace(0, 3, 10 * d)) @ random_edges(d, 20)
    weights = np.logspace(-3, 0, d)
    H = (edges.T @ edges).toarray() + np.diag(weights)
    both = lambda x: (x @ (H @ x) / 2 - weights @ x, H @ x - weights)
    result = solve(both, np.zeros(d), jac=True, hess=lambda x: H, order=3, maxiter=1)
    assert np.abs(result.x - 1).max() < 1e-3


def test_a_nan_among_the_zeros_of_a_hessian_is_reported():
    H = np.diag(np.r_[np.nan, np.ones(199)])
    result = solve(lambda x: x @ x, np.ones(200), (), "I", lambda x: 2 * x, lambda x: H)
    assert not result.success and "hess" in result.message


@pytest.mark.memory
@pytest.mark.parametrize("form", ["hess", "hessp"])
def test_memory_is_linear(run_python, form):
    def peaks(d):
        code = f"""
            from memory import peak_megabytes
            from methods.test_large import Coupled
            before = peak_megabytes()
            Coupled({d}).solve({form!r})
            Coupled({d}).solve({form!r}, method="I")
            print(peak_megabytes(), peak_megabytes() - before)
        """
        return [float(word) for word in run_python(code).split()]

    (total, added), (_, added_at_a_tenth) = peaks(100_000), peaks(10_000)
    assert total < 500 and added < 13 * max(added_at_a_tenth, 5)


@pytest.mark.memory
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_dense_data_is_not_copied(run_python, dtype):
    code = f"""
        import numpy as np, largestep
        from memory import peak_megabytes
        X = np.random.default_rng(0).standard_normal((50_000, 200), {dtype!r})
        y = X[:, 0] + 3 * X[::-1, 1] > 0
        before = peak_megabytes()
        assert largestep.solve(largestep.objectives.Logistic(X, y, 1e-6)).success
        print((peak_megabytes() - before) / (X.nbytes / 1e6))
    """
    assert float(run_python(code)) < 0.25


def test_a_dense_hessian_that_cannot_fit_is_refused():
    d = 1_000_000
    functions = {"fun": lambda x: x @ x, "jac": lambda x: 2 * x, "x0": np.ones(d), "method": "I"}
    with pytest.raises(MemoryError, match="hessp"):
        solve(hess=lambda x: np.broadcast_to(2.0, (d, d)), **functions)
    with pytest.raises(ValueError, match="Leave hess out"):
        solve(hess=BFGS(), **functions)
    with pytest.raises(MemoryError, match="deriv3"):
        solve(tensors=lambda x: 1 / 0, order=3, **functions)
    with pytest.raises(MemoryError, match="hessp"):
        LeastSquares(sp.eye(d, format="csr"), np.ones(d)).hessian(np.ones(d))


def many_classes(rows, columns, classes):
    """The data, and the same Φ in NumPy, with an intercept that has no penalty."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    scores = X @ rng.normal(0, 1.5 / np.sqrt(columns), (columns, classes))
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    l2 = np.tile(np.append(np.full(columns, 1 / rows), 0), len(np.unique(y)))
    return X, y, problems.Multinomial(np.column_stack([X, np.ones(rows)]), y, l2)


def test_the_shift_that_many_classes_share_does_not_delay_the_default_test():
    X, y, plain = many_classes(600, 150, 40)
    result = solve(Multinomial(X, y, 1 / len(y), intercept=True), maxiter=30)
    assert result.success and not result.flat_mask.any()
    assert result.nhev == 0 and result.nhpev < 400 and norm(plain.jac(result.x)) < 1e-11


@pytest.mark.parametrize("names", [("jac",), ("jac", "hessp")])
def test_a_singular_hessian_that_is_known_by_products_ends_in_success(names):
    plain = many_classes(400, 149, 10)[2]
    result = solve(plain.fun, plain.x0, maxiter=30, **plain.callables(*names))
    assert result.success and result.nhpev < 600 and norm(plain.jac(result.x)) < 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_rounding_does_not_lead_a_krylov_step_along_a_flat_direction(seed):
    """No gradient changes the intercepts' sum. Whether rounding would is a matter of the start."""
    plain = many_classes(400, 149, 10)[2]
    x0 = 1e-9 * np.random.default_rng(seed).standard_normal(len(plain.x0))
    result = solve(plain.fun, x0, **plain.callables("jac", "hessp"))
    assert result.success and result.nhpev < 600 and abs(result.x[149::150].sum()) < 1e-3


def test_dummy_columns_that_sum_to_the_intercept_need_no_penalty():
    rng, rows, levels = np.random.default_rng(0), 60_000, 1000
    columns = (rng.integers(levels, size=(rows, 6)) + levels * np.arange(6)).ravel()
    X = sp.csr_matrix((np.ones(6 * rows), columns, 6 * np.arange(rows + 1)))
    y = rng.poisson(3, rows)
    result = solve(Poisson(X, y, intercept=True), maxiter=30)
    assert result.success and result.nhev == 0 and result.nhpev < 400
    assert norm(X.T @ (np.exp(X @ result.x[:-1] + result.x[-1]) - y)) < 1e-11 * rows


@pytest.mark.parametrize("form", ["hess", "hessp"])
def test_thousands_of_noisy_slopes_end_at_their_floor(form):
    exact, x0 = Coupled(5000), np.zeros(5000)
    jac = lambda x: exact.jac(x) + 1e-6 * problems.wiggle(x)
    result = solve(exact.fun, x0, jac=jac, maxiter=30, **{form: getattr(exact, form)})
    assert result.success and np.abs(exact.jac(result.x)).max() < 2e-5


@pytest.mark.parametrize("d", [100, 101, 2000])
def test_a_start_on_a_plateau_is_called_flat_at_any_size(d):
    def well(x):
        depth = np.exp(-x @ x)
        return -depth, 2 * depth * x

    result = solve(well, np.full(d, 30.0), jac=True)
    assert result.flat_mask.any()


def turned_wells(depths):
    """−Σ depthᵢ·exp(−uᵢ²/2), in axes u of which each mixes all the variables."""
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((len(depths),) * 2))[0]

    def loss(u, k):
        return depths * np.exp(-(u**2) / 2) * (-1, u, 1 - u**2)[k]

    return {
        "fun": lambda x: loss(axes @ (x - 1), 0).sum(),
        "jac": lambda x: loss(axes @ (x - 1), 1) @ axes,
        "hessp": lambda x, h: (loss(axes @ (x - 1), 2) * (axes @ h)) @ axes,
    }, axes


@pytest.mark.parametrize("products", [True, False])
@pytest.mark.parametrize("away", [1.5, 60])
def test_a_plateau_along_a_mix_of_many_variables_is_no_plain_success(products, away):
    given, axes = turned_wells(np.linspace(1, 5, 150))
    if not products:
        del given["hessp"]
    result = solve(x0=1 + np.append(np.full(149, 1.5), away) @ axes, **given)
    assert result.success and result.flat_mask.any() == (away == 60)
    assert np.abs(axes @ (result.x - 1))[: 149 if away == 60 else 150].max() < 1e-7


def test_a_saddle_that_no_gradient_leads_off_is_left():
    def double_wells(x):
        return ((x**2 - 1) ** 2).sum(), 4 * x * (x**2 - 1)

    result = solve(double_wells, np.linspace(0, 0.2, 500), jac=True)
    assert result.success and np.abs(np.abs(result.x) - 1).max() < 1e-7


def test_products_that_are_too_ill_conditioned_for_krylov_iteration_end_in_success():
    A, b = problems.random_regression(400, 110)
    turn = np.linalg.qr(A[:110])[0]
    A = A * np.logspace(0, -4, 110) @ turn
    plain, expected = problems.p_norm(A, b, 2), np.linalg.lstsq(A, b, rcond=None)[0]
    result = solve(plain.fun, np.zeros(110), maxiter=40, **plain.callables("jac", "hessp"))
    assert result.success and norm(result.x - expected) < 1e-6 * norm(expected)
