"""The optimality conditions, recomputed from x and v on problems with known solutions."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from largestep import Status, solve
from planted import INF, Planted, check_conditions

ACCURACY = (1e-5, 1e-7, 1e-7)  # By the order of the derivatives that are given.


@pytest.mark.parametrize("l1", [False, True])
@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_planted_solutions(order, degenerate, l1):
    for seed in range(40):
        problem = Planted(seed, 2 + seed % 13, seed % 4, degenerate, l1)
        problem.check(solve(**problem.keywords(order, sparse=seed % 2)), ACCURACY[order])


@pytest.mark.parametrize("l1", [False, True])
@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize(("order", "dim"), [(2, 170), (1, 160), (1, 320)])
def test_large_planted_solutions(order, dim, degenerate, l1):
    for seed in range(2):
        problem = Planted(seed, dim, 3 * seed, degenerate, l1)
        problem.check(solve(**problem.keywords(order)), 1e-6)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_quadratics_of_any_curvature_on_quadrics(order):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        dim, count = 3 + seed % 6, 1 + seed % 3
        Q = rng.standard_normal((count + 1, dim, dim))
        Q, b, inside = (
            Q + Q.transpose(0, 2, 1),
            rng.standard_normal((count + 1, dim)),
            rng.uniform(-1, 1, dim),
        )
        values = lambda x, Q=Q, b=b: (Q @ x / 2 + b) @ x
        upper = values(inside)[1:]
        lower = np.where(np.arange(count) == 0, upper, -INF)
        own = [("jac", lambda x, Q=Q, b=b: Q[0] @ x + b[0]), ("hess", lambda x, Q=Q: Q[0])]
        rows = [
            ("jac", lambda x, Q=Q, b=b: Q[1:] @ x + b[1:]),
            ("hess", lambda x, v, Q=Q: np.tensordot(v, Q[1:], 1)),
        ]
        constraint = NonlinearConstraint(
            lambda x, f=values: f(x)[1:], lower, upper, **dict(rows[:order])
        )
        start = inside + 0.3 * rng.standard_normal(dim)
        result = solve(
            lambda x, f=values: f(x)[0],
            start,
            bounds=Bounds(-2, 2),
            constraints=constraint,
            **dict(own[:order]),
        )
        x = result.x
        states = [(values(x)[1:], Q[1:] @ x + b[1:], lower, upper), (x, np.eye(dim), -2, 2)]
        check_conditions(result, Q[0] @ x + b[0], states, 10 * ACCURACY[order])
        # The curvature on the tangent space is that of a minimum.
        active = np.vstack([(Q[1:] @ x + b[1:])[result.v[0] != 0], np.eye(dim)[np.abs(x) == 2]])
        tangents = np.linalg.svd(active)[2][len(active) :]
        curvature = tangents @ (Q[0] + np.tensordot(result.v[0], Q[1:], 1)) @ tangents.T
        assert np.linalg.eigvalsh(curvature).min(initial=0) > -1e-6


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_tol_bounds_the_three_errors(order, tol):
    for seed in range(10):
        problem = Planted(seed)
        result = solve(**problem.keywords(order), tol=tol)
        (y, z, s), x = result.v, result.x
        residual = problem.jac(x) + y @ problem.A + z @ problem.rows_jac(x) + s
        assert result.success and np.linalg.norm(residual) <= 1.01 * tol
        assert result.optimality == pytest.approx(np.linalg.norm(residual), abs=1e-7)
        assert result.maxcv <= tol and (problem.rows(x) - problem.radii).max() <= tol
        assert np.abs(z[z != 0] * (problem.rows(x) - problem.radii)[z != 0]).max(initial=0) <= tol


def test_a_tol_below_rounding_is_no_success_unless_scipy_would_stop_there():
    problem = Planted(3)
    result = solve(**problem.keywords(1), tol=1e-20)
    assert result.status == Status.PRECISION_LOSS and "tol" in result.message
    assert_allclose(result.x, problem.x_star, atol=1e-8)
    problem.check(solve(**problem.keywords(1), tol=1e-20, method="SLSQP"), 1e-7)


def by_clarabel(P, q, A, lower, upper):
    clarabel = pytest.importorskip("clarabel")
    equal = lower == upper
    above, below = ~equal & (upper < INF), ~equal & (lower > -INF)
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    rows, ends = (
        sp.vstack([A[equal], A[above], -A[below]], "csc"),
        np.r_[upper[equal], upper[above], -lower[below]],
    )
    return clarabel.DefaultSolver(sp.triu(P, format="csc"), q, rows, ends, cones, settings).solve()


@pytest.mark.parametrize("rank", [1.0, 0.5, 0.0])
@pytest.mark.parametrize(
    ("dim", "count", "density"),
    [(5, 9, 1), (40, 30, 1), (20, 400, 1), (200, 150, 1), (600, 400, 0.006)],
)
def test_quadratic_programs_agree_with_clarabel(dim, count, density, rank):
    for seed in range(8 if dim < 100 else 2):
        rng = np.random.default_rng(seed)
        draw = lambda rows, rng=rng: sp.random(
            rows, dim, density, "csr", random_state=rng, data_rvs=rng.standard_normal
        )
        factor, A, q = draw(int(rank * dim) + 1), draw(count), rng.standard_normal(dim)
        P = rank * (factor.T @ factor) + (rank == 1) * sp.identity(dim)
        middle, kinds = A @ rng.uniform(-1, 1, dim), rng.random(count)
        is_equal = kinds < 0.2 * min(1, dim / count)
        lower = np.where(is_equal, middle, np.where(kinds < 0.7, middle - rng.random(count), -INF))
        upper = np.where(is_equal, middle, middle + rng.random(count))
        result = solve(
            lambda x, P=P, q=q: x @ (P @ x) / 2 + q @ x,
            np.zeros(dim),
            jac=lambda x, P=P, q=q: P @ x + q,
            hess=lambda x, P=P: P,
            bounds=Bounds(-3, 3),
            constraints=LinearConstraint(A, lower, upper),
        )
        box = np.full(dim, 3.0)
        theirs = by_clarabel(
            P, q, sp.vstack([A, sp.identity(dim)], "csr"), np.r_[lower, -box], np.r_[upper, box]
        )
        x = result.x
        check_conditions(
            result, P @ x + q, [(A @ x, A, lower, upper), (x, sp.identity(dim), -3, 3)], 1e-8
        )
        # On some dense programs Clarabel stalls short of its tolerance, and says so.
        gap = 1e-8 if str(theirs.status) == "Solved" else 1e-7
        assert result.fun == pytest.approx(theirs.obj_val, rel=gap, abs=gap)
        if rank == 1:
            assert_allclose(x, theirs.x, atol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_long_chain_is_solved_by_its_sparsity(order):
    """x follows x' = u − x³ at the least cost. A dense matrix of this size would not fit."""
    steps, dt = 20_000 if order == 2 else 100, 0.05
    difference = sp.identity(steps) - sp.eye(steps, k=-1)
    rows = lambda z: np.diff(z[:steps], prepend=1) + dt * (z[:steps] ** 3 - z[steps:])
    jac = lambda z: sp.hstack(
        [difference + sp.diags(3 * dt * z[:steps] ** 2), -dt * sp.identity(steps)]
    )
    hess = lambda z, v: sp.diags(np.r_[6 * dt * z[:steps] * v, np.zeros(steps)])
    known = dict([("jac", jac), ("hess", hess)][:order])
    constraint = NonlinearConstraint(
        rows, 0, 0, **known, finite_diff_jac_sparsity=jac(np.ones(2 * steps))
    )
    limits = np.r_[np.full(steps, INF), np.full(steps, 0.3)]
    result = solve(
        lambda z: z @ z,
        np.zeros(2 * steps),
        jac=lambda z: 2 * z,
        constraints=constraint,
        hess=(lambda z: 2 * sp.identity(2 * steps)) if order == 2 else None,
        bounds=Bounds(-limits, limits),
    )
    z = result.x
    states = [(rows(z), jac(z), 0, 0), (z, sp.identity(2 * steps), -limits, limits)]
    check_conditions(result, 2 * z, states, ACCURACY[order])
    assert result.active_mask.any()
