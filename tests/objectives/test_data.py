"""Arrays as people hold them, and bad data."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from largestep import solve
from largestep.objectives import LeastSquares, Logistic, LogSumExp, Multinomial, PNorm, Poisson

RNG = np.random.default_rng(0)
X = RNG.integers(-3, 4, (80, 5)).astype(float)
Y = RNG.integers(0, 2, 80)


def frame(X):
    return pytest.importorskip("pandas").DataFrame(X)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


def messy(kind, index_type):
    """Every entry twice, at half its size, in falling order."""

    def make(X):
        if kind == "coo":
            rows, columns = (np.tile(index[::-1], 2).astype(index_type) for index in X.nonzero())
            return sp.coo_array((X[rows, columns] / 2, (rows, columns)), X.shape)
        lines = X if kind == "csr" else X.T
        matrix = getattr(sp, f"{kind}_array")(X.shape)
        matrix.data = np.tile(lines[:, ::-1] / 2, 2).ravel()
        matrix.indices = np.tile(np.arange(lines.shape[1], dtype=index_type)[::-1], 2 * len(lines))
        matrix.indptr = np.arange(len(lines) + 1, dtype=index_type) * index_type(2 * lines.shape[1])
        return matrix

    return make


MATRICES = {
    "lists": lambda X: X.tolist(),
    "ints": lambda X: X.astype(np.int8),
    "float16": np.float16,
    "float32": np.float32,
    "objects": lambda X: X.astype(object),
    "big-endian": lambda X: X.astype(">f8"),
    "unaligned": unaligned,
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "every other row": lambda X: np.repeat(X, 2, axis=0)[::2],
    "every other column": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "DataFrame": frame,
    "mixed DataFrame": lambda X: frame(X).astype({0: "int32", 1: "Int64", 2: "float32"}),
    "lil": sp.lil_matrix,
    "bsr": sp.bsr_matrix,
    "sparse ints": lambda X: sp.csr_matrix(X.astype(np.int8)),
    **{
        f"{kind} {t.__name__}": messy(kind, t)
        for kind in ("csr", "csc", "coo")
        for t in (np.int32, np.int64)
    },
}


@pytest.fixture(scope="module")
def clean():
    return solve(Logistic(X, Y, 0.01, True)).x


@pytest.mark.parametrize("form", MATRICES)
def test_matrices(clean, form):
    data = MATRICES[form](X)
    parts = [
        getattr(data, name)
        for name in ("data", "indices")
        if sp.issparse(data) and hasattr(data, name)
    ]
    before = [np.array(part) for part in parts or [data]]
    assert_allclose(solve(Logistic(data, Y, 0.01, True)).x, clean, rtol=1e-8)
    assert all(map(np.array_equal, before, parts or [data]))
    assert clean.all()


@pytest.mark.parametrize("row", [0, 511, 512, 4999, 5000, 9999])
@pytest.mark.parametrize("flaw", ["first pair swapped", "last pair swapped", "not one", "outside"])
def test_one_odd_row_is_seen_at_the_edges_of_the_pieces_that_threads_check(row, flaw):
    rows, length, columns = 10_000, 6, 60
    rng = np.random.default_rng(1)
    indices = np.sort(rng.random((rows, columns)).argsort()[:, :length]).astype(np.int32)
    matrix = sp.csr_matrix((np.ones(rows * length), indices.ravel(), np.arange(rows + 1) * length))
    first, last, y = row * length, (row + 1) * length - 1, np.ones(rows)
    if flaw == "outside":
        matrix.indices[last] = columns
        with pytest.raises(ValueError, match=rf"X.indices\[{last}\]"):
            LeastSquares(matrix, y)
        return
    if flaw == "not one":
        matrix.data[last] = 2
    else:
        k = first if flaw == "first pair swapped" else last - 1
        matrix.indices[[k, k + 1]] = matrix.indices[[k + 1, k]]
    dense = matrix.toarray()
    assert_allclose(LeastSquares(matrix, y).hessian(np.zeros(columns)), dense.T @ dense / rows)


@pytest.mark.parametrize(
    "labels",
    [
        Y.tolist(),
        Y == 1,
        2.0 * Y - 1,
        Y + 7,
        Y[:, None],
        np.where(Y, "yes", "no"),
        np.where(Y, "b", "a").astype(object),
    ],
)
def test_labels(clean, labels):
    assert_allclose(solve(Logistic(X, labels, 0.01, True)).x, clean, rtol=1e-8)
    assert clean.all()


def test_weights_are_repeated_rows_and_stay_unchanged():
    counts = RNG.integers(0, 4, 80).astype(float)
    kept, rows = counts.copy(), np.repeat(np.arange(80), counts.astype(int))
    for kind in (Logistic, Multinomial, Poisson, LeastSquares):
        weighted, repeated = kind(X, Y, 0.1, sample_weight=counts), kind(X[rows], Y[rows], 0.1)
        assert_allclose(solve(weighted).x, solve(repeated).x, atol=1e-9)
    assert np.array_equal(counts, kept)
    assert solve(weighted).success


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, np.float32, sp.csr_matrix, "memmap"])
def test_usable_layouts_are_read_in_place(form, tmp_path):
    if form == "memmap":
        data = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", float, X.shape)
        data[:] = X
        objective = LeastSquares(np.load(tmp_path / "X.npy", mmap_mode="r"), np.zeros(80))
    else:
        data = form(X)
        objective = LeastSquares(data, np.zeros(80))
    before = objective.value(np.ones(5))
    (data.data if sp.issparse(data) else data)[...] *= 2
    assert objective.value(np.ones(5)) == 4 * before > 0


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
def test_objectives_outlive_their_arguments_and_pickle(form):
    objective = Multinomial(form(X), np.where(Y, "b", "a"), 0.1)
    x = np.arange(10.0)
    for twin in (pickle.loads(pickle.dumps(objective)), copy.deepcopy(objective)):
        assert twin.value(x) == objective.value(x) and twin.classes.tolist() == ["a", "b"]


def changed(array, index, value):
    array = np.array(
        array,
        dtype=type(value) if isinstance(value, complex) else float if value is not None else object,
    )
    array[index] = value
    return array


def broken_sparse(kind, part, value):
    matrix = sp.coo_matrix(X).asformat(kind)
    getattr(matrix, part)[3] = value
    return matrix


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Logistic(changed(changed(X, (7, 2), np.nan), (9, 0), np.nan), Y),
            r"X\[7, 2\] is nan",
        ),
        (lambda: Logistic(np.asfortranarray(changed(X, (7, 2), -np.inf)), Y), r"X\[7, 2\] is -inf"),
        (lambda: Logistic(sp.csc_matrix(changed(X, (7, 2), np.inf)), Y), r"X\[7, 2\] is inf"),
        (lambda: Logistic(changed(X, (7, 2), 1e200), Y), r"X\[7, 2\].*rescale"),
        (lambda: Logistic(changed(X, (7, 2), 1j), Y), r"X\[7, 2\] is complex"),
        (lambda: Logistic(sp.csr_matrix(X * 1j), Y), "X.*complex"),
        (lambda: Logistic(changed(X, (7, 2), None), Y), r"X\[7, 2\] is None"),
        (lambda: Logistic(np.ma.masked_equal(X, X[0, 0]), Y), r"X\[0, 0\] is masked"),
        (lambda: Logistic([[1, 2], [3]], [0, 1]), "X must be a rectangular"),
        (lambda: Logistic(X[:, 0], Y), "X must have two dimensions"),
        (lambda: Logistic(X[:0], Y[:0]), "X has no rows"),
        (lambda: Logistic(X[:, :0], Y), "X has no columns"),
        (lambda: Logistic(X, Y[:-1]), "y has length 79, but X has 80 rows"),
        (lambda: Logistic(X, None), "y is None"),
        (lambda: Logistic(X, changed(Y, 4, np.nan)), r"y\[4\] is nan"),
        (lambda: Logistic(X, changed(Y, 4, None)), r"y\[4\] is None"),
        (lambda: Logistic(X, 0 * Y), "y has only one class"),
        (lambda: Logistic(X, changed(Y, 4, 2)), "3 classes.*Multinomial"),
        (lambda: Multinomial(X, 0 * Y), "y has only one class"),
        (lambda: Poisson(X, changed(Y, 4, -1)), r"y\[4\] is -1.0"),
        (lambda: Poisson(X, Y, offset=changed(Y, 4, np.inf)), r"offset\[4\] is inf"),
        (lambda: Poisson(X, Y, sample_weight=changed(Y, 4, -1)), r"sample_weight\[4\] is -1.0"),
        (lambda: Poisson(X, Y, sample_weight=0 * Y), "sample_weight sums to 0"),
        (lambda: Poisson(X, Y, sample_weight=Y[1:]), "sample_weight has length 79"),
        (lambda: LeastSquares(X, Y * 1j), r"y\[\d+\] is complex"),
        (lambda: LeastSquares(X, Y, l2=-1), "l2"),
        (lambda: LeastSquares(X, Y, intercept="yes"), "intercept"),
        (lambda: PNorm(X, Y, 1.5), "q must be"),
        (lambda: PNorm(X, Y[1:], 2), "b has length 79, but A has"),
        (lambda: LogSumExp(X, Y, 0), "mu"),
        (lambda: Logistic(broken_sparse("csr", "indices", 5), Y), r"X.indices\[3\] is 5"),
        (lambda: Logistic(broken_sparse("csc", "indices", -1), Y), r"X.indices\[3\] is -1"),
        (lambda: Logistic(broken_sparse("csr", "indptr", 10**6), Y), r"X.indptr\[3\]"),
        (lambda: Logistic(broken_sparse("coo", "row", 80), Y), r"X.row\[3\] is 80"),
        (lambda: Logistic(X, Y).value(np.ones(4)), "x must have length 5"),
        (lambda: Logistic(X, Y).hessp(np.ones(5), np.ones(6)), "h must have length 5"),
        (lambda: Logistic(X, Y).lipschitz(5), "order"),
        (lambda: solve(Logistic(X, Y), np.ones(6)), "x0 must have length 5"),
        (lambda: solve(Logistic(X, Y), jac=np.sin), "Leave jac out"),
        (lambda: solve(Logistic(X, Y), args=(1,)), "Leave args out"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
