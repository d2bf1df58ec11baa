"""The norms of stored metrics, against their definitions."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from largestep._evidence.norms import EUCLIDEAN, norms_of

M, H = np.array([[4.0, -3, 0], [-3, 9, 1], [0, 1, 0.25]]), np.array([1.0, -2, 5])


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, np.diag])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_lengths_and_solves(form, scale):
    matrix = np.diag(np.diag(M)) if form is np.diag else M
    (norm,) = norms_of([form(M)])
    assert_allclose(norm(scale * H), scale * np.sqrt(H @ matrix @ H))
    assert_allclose(matrix @ norm.solve(scale * H), scale * H)
    assert norm(0 * H) == 0 and norm(H) <= norm.size(H) < 2 * norm(H)


def test_the_euclidean_norm_is_exact():
    assert EUCLIDEAN(np.array([3.0, 4])) == EUCLIDEAN.size(np.array([3.0, 4])) == 5
    assert EUCLIDEAN.rounding == 0 and np.array_equal(EUCLIDEAN.solve(H), H)


@pytest.mark.parametrize("gap", [1e-2, 1e-10])
def test_the_rounding_follows_the_condition_number_after_scaling(gap):
    units = np.array([1e-8, 1e5])
    (norm,) = norms_of([np.array([[1, 1 - gap], [1 - gap, 1]]) * np.outer(units, units)])
    assert norm.rounding == pytest.approx(
        4 * np.finfo(float).eps * (2 - gap) / gap, rel=1e-3, abs=0
    )
    assert norm.size(1 / units) == pytest.approx(norm(1 / units))


def test_epochs_share_what_they_can():
    first, second, third = norms_of([M, M, M.copy()])
    assert first is second is not third and norms_of([]) == [] and norms_of([M, -M]) is None


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
def test_what_is_not_finite_comes_through(form):
    (norm,) = norms_of([form(M)])
    assert np.isnan([norm(H * np.nan), *norm.solve(H * np.nan)]).all()
    assert not norms_of([form([[1, np.inf], [np.inf, 1]])])


def test_the_size_covers_every_choice_of_signs():
    chain = np.array([[1, -0.7, 0], [-0.7, 1, -0.7], [0, -0.7, 1]])
    (norm,) = norms_of([chain])
    assert norm(np.array([0.5, -0.7, 0.5])) <= norm.size(np.array([0.5, 0.7, 0.5]))


def test_a_sparse_matrix_is_judged_by_its_own_pivots():
    """Scaled, the first has a pivot below its column's next entry; the second has a pivot of 0."""
    assert norms_of([sp.csr_matrix([[1, 0.7, 0.99], [0.7, 1, 0.75], [0.99, 0.75, 1]])])
    indefinite = np.array([[1, 1, 0.5], [1, 1, 0.9], [0.5, 0.9, 1]])
    for turn in range(3):
        assert not norms_of([sp.csr_matrix(np.roll(indefinite, turn, (0, 1)))])
