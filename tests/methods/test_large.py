"""Problems whose Hessian must never be dense."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import BFGS

from largestep import solve
from largestep.objectives import LeastSquares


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
@pytest.mark.parametrize(("method", "order"), [("auto", 2), ("auto", 4), ("I", 2), ("II", 3)])
@pytest.mark.parametrize("subproblem", ["inexact", "exact"])
def test_every_method_takes_large_problems(form, method, order, subproblem):
    result = Coupled(3000).solve(form, method=method, order=order, subproblem=subproblem)
    if method != "auto" or order > 2:
        assert (result.nhev > 0, result.nhpev > 0) == (form == "hess", form == "hessp")


@pytest.mark.parametrize(
    ("d", "degree"), [(3000, 1), (300, 10), (6000, 6)], ids=["reordered", "dense", "Krylov"]
)
def test_sparse_hessians_of_any_pattern(d, degree):
    rng, count = np.random.default_rng(0), d * degree // 2
    ends = rng.integers(0, d, 2 * count)
    edges = sp.csr_matrix((np.tile([1.0, -1.0], count), ends, np.arange(count + 1) * 2), (count, d))
    assert Coupled(d, edges).solve("hess", method="I").nhev > 0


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
