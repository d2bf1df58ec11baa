"""Without a Hessian, `auto` spends few calls, and its cheap evidence hides nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize

import problems
from largestep import solve

alone = pytest.mark.parametrize("with_jac", [False, True], ids=["fun", "jac"])


def likelihood(d, seed=0):
    return problems.logistic(*problems.random_logistic(30 * d, d, seed, 0.5), 1e-3)


def run(with_jac, fun, jac, x0):
    return solve(fun, x0, jac=jac if with_jac else None)


@pytest.mark.parametrize("d", [2, 5, 12, 40])
def test_fun_alone_gets_more_digits_than_bfgs_from_like_calls(d):
    problem = likelihood(d)
    ours, peer, best = (
        solve(problem.fun, problem.x0),
        minimize(problem.fun, problem.x0),
        problem.minimiser(),
    )
    error = lambda result: np.abs(result.x - best).max() / np.abs(best).max()
    assert ours.success and ours.nfev <= 2 * peer.nfev
    assert error(ours) <= min(1e-6, error(peer))


@pytest.mark.parametrize("bounds", [None, Bounds(-0.1, 0.3)], ids=["free", "bounded"])
@pytest.mark.parametrize("d", [5, 12, 30])
def test_a_value_of_zero_at_the_start_costs_no_more_calls(d, bounds):
    problem = likelihood(d)
    first = problem.fun(problem.x0)
    plain = solve(problem.fun, problem.x0, bounds=bounds)
    shifted = solve(lambda x: problem.fun(x) - first, problem.x0, bounds=bounds)
    assert plain.success and shifted.success and shifted.nfev <= 1.3 * plain.nfev
    assert_allclose(shifted.x, plain.x, atol=1e-6)


@pytest.mark.parametrize("d", [3, 30, 300])
def test_jac_alone_needs_no_hessian(d):
    problem = likelihood(d)
    result = solve(problem.both, problem.x0, jac=True)
    assert result.success and result.nhev == 0 and result.nfev < 70
    assert_allclose(result.x, problem.minimiser(), rtol=1e-7, atol=1e-10)


def test_the_check_of_many_variables_is_not_lost_in_truncation():
    """The noise of Φ grows with the number of terms, and must not lengthen every difference."""
    signal = np.random.default_rng(0).standard_normal(60_000)

    def both(x):
        r, jumps = x - signal, np.diff(x, prepend=0)
        root = np.sqrt(1e-3 + jumps * jumps)
        return r @ r / 2 + 0.1 * root.sum(), r - np.diff(0.1 * jumps / root, append=0)

    result = solve(both, signal, jac=True)
    explicit = solve(both, signal, jac=True, tol=1.001 * np.linalg.norm(result.jac))
    assert result.success and result.nfev <= 1.5 * explicit.nfev
    assert np.abs(result.jac).max() < 1e-8  # No curvature is below 1.


def test_a_check_gives_up_on_a_flat_direction_that_is_all_that_is_left():
    d = 400
    weights = np.linspace(1, 10, d)
    centred = lambda x: x - x.mean() - np.cos(np.arange(d) * 2 * np.pi / d)

    def both(x):
        slopes = weights * np.sinh(centred(x))
        return weights @ np.cosh(centred(x)), slopes - slopes.mean()

    result = solve(both, np.zeros(d), jac=True, trace=True)
    assert result.success and np.abs(centred(result.x)).max() < 1e-8
    # The products after the last row are those with which the test finds that direction.
    assert result.trace.nhpev[-1] < 32 and result.flat_mask.all()


def test_steps_learn_the_scales_of_many_variables():
    weights = np.logspace(0, 4, 3000)
    both = lambda x: (weights @ np.cosh(x - 1), weights * np.sinh(x - 1))
    result = solve(both, np.zeros(3000), jac=True)
    assert result.success and result.nfev < 60
    assert_allclose(result.x, 1, rtol=1e-8)


@alone
@pytest.mark.parametrize("d", [3, 8, 25])
def test_a_saddle_that_symmetry_hides_from_the_steps_is_noticed(with_jac, d):
    """Along x₀ − x₁ it is a double well, and the start is on its ridge."""
    gap = np.eye(d)[0] - np.eye(d)[1]
    across = np.eye(d) - np.outer(gap, gap) / 2
    fun = lambda x: np.cosh(across @ (x - 1)).sum() + ((gap @ x) ** 2 - 1) ** 2
    jac = lambda x: np.sinh(across @ (x - 1)) @ across + 4 * ((gap @ x) ** 2 - 1) * (gap @ x) * gap
    result = run(with_jac, fun, jac, np.zeros(d))
    left = abs(gap @ result.x) == pytest.approx(1, rel=1e-6)
    # Among many variables, the measured Hessian's way down is too mixed to be followed.
    assert result.success and (left or (d > 20 and result.flat_mask.any()))


def test_a_start_on_an_oblique_ridge_does_not_end_in_a_plain_success():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        d = rng.integers(2, 16)
        axes, centre = np.linalg.qr(rng.standard_normal((d, d)))[0], rng.standard_normal(d)
        weights, start = 10 ** rng.uniform(0, 2, d), rng.standard_normal(d)
        weights[0], start[0] = -0.1, 0

        def both(x, axes=axes, centre=centre, weights=weights):
            z = (x - centre) @ axes
            gradient = axes @ (weights * z) + 4 * z[0] ** 3 * axes[:, 0]
            return 1 + weights @ z**2 / 2 + z[0] ** 4, gradient

        result = solve(both, centre + axes @ start, jac=True)
        assert result.fun < 1 - 1e-4 or result.flat_mask.any(), seed


@alone
@pytest.mark.parametrize("twin", range(1, 8))
def test_a_repeated_column_is_called_flat(with_jac, twin):
    X, y = problems.random_logistic(200, 8)
    X[:, twin] = X[:, 0]
    problem = problems.logistic(X, y)
    result = run(with_jac, problem.fun, problem.jac, problem.x0)
    assert result.success and list(result.flat_mask.nonzero()[0]) == [0, twin]


@pytest.mark.parametrize("far", [1e6, 1e10, 1e12])
def test_a_far_start_does_not_pass_for_noise(far):
    A, centre = np.array([[1.0, 0.4], [0.2, 0.7]]), np.array([3.0, -2.0])
    result = solve(lambda x: np.sum((A @ (x - centre)) ** 2), [far, -2.3 * far])
    assert result.success
    assert_allclose(result.x, centre, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_checked_curvature_is_not_followed_by_a_hessian(seed):
    A, b = problems.random_regression(270, 50, seed)
    result = solve(lambda x: np.mean((A @ (x - 1) - b) ** 2), np.zeros(50), trace=True)
    checked = result.trace.nhpev > 0
    assert result.success and checked.any() and np.ptp(result.trace.nhev[checked]) == 0
    assert_allclose(result.x, 1 + np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-6)


@pytest.mark.parametrize("columns", [14, 15, 16, 18])
def test_a_hessian_from_values_is_formed_once_on_either_side_of_sixty_variables(columns):
    """Only the penalty curves the shift that all classes share, so L-BFGS alone will not do."""
    rng = np.random.default_rng(columns)
    X = rng.standard_normal((400, columns))
    scores = X @ rng.standard_normal((columns, 4)) / 4 + rng.gumbel(size=(400, 4))
    problem, d = problems.Multinomial(X, scores.argmax(axis=1), 1e-3), 4 * columns
    result = solve(problem.fun, problem.x0)
    assert result.success and result.nhev <= 1 and result.nfev < d * d / 2 + 60 * d


def test_steps_that_were_fitted_on_a_flat_side_do_not_give_the_verdict():
    """They are long for the bottom, where their truncation would move the answer by up to 2e-7."""
    fun = lambda x: (np.exp(x - 1.5) - x).sum()
    for x0 in np.random.default_rng(0).uniform(-300, 500, (40, 3)):
        result = solve(fun, x0)
        assert result.success
        assert_allclose(result.x, 1.5, rtol=2e-8)


def test_a_far_start_on_exponentials_seldom_overshoots_beyond_recovery():
    """From x = −1e16 on the linear side, the rounding of Φ hides every other variable."""
    fun = lambda x: (np.exp(x - 1.5) - x).sum()
    overshoots = 0
    for x0 in np.random.default_rng(1).uniform(200, 500, (60, 3)):
        result = solve(fun, x0, return_all=True)
        assert result.success
        overshoots += np.abs(result.allvecs).max() > 1e14
    assert overshoots <= 3


def test_an_exact_fit_stops_below_the_bias_of_plain_differences():
    centre = np.random.default_rng(4).standard_normal(20)
    result = solve(lambda x: (x - centre) @ (x - centre), np.zeros(20))
    assert result.success and result.nfev < 8 * 20
    assert_allclose(result.x, centre, atol=5e-9, rtol=0)


@pytest.mark.parametrize("threads", [1, 3])
def test_long_vectors_are_shared_among_threads(threads):
    weights = np.linspace(1, 5, 70_001)
    both = lambda x: (weights @ np.cosh(x - 1), weights * np.sinh(x - 1))
    first, again = (solve(both, np.zeros(len(weights)), jac=True, threads=threads) for _ in "ab")
    assert first.success and np.array_equal(first.x, again.x)
    assert_allclose(first.x, 1, rtol=1e-8)


def pairs_of_valleys(x):
    a, b = x[::2], x[1::2]
    slopes = np.column_stack([2 * (a - 1) - 400 * a * (b - a * a), 200 * (b - a * a)])
    return np.sum(100 * (b - a * a) ** 2 + (a - 1) ** 2), slopes.ravel()


def test_a_value_that_falls_to_zero_keeps_its_checked_matrix():
    """Its noise falls too, so the steps go on. That must not bring on Krylov iteration."""
    units = 10 ** np.random.default_rng(1).uniform(-0.5, 0.5, 2000)

    def scaled(x):
        value, gradient = pairs_of_valleys(units * x)
        return value, units * gradient

    result = solve(scaled, np.resize([-1.2, 1], 2000) / units, jac=True)
    assert result.success and result.nfev < 2500
    assert_allclose(units * result.x, 1, rtol=1e-8)


def test_the_test_of_many_badly_scaled_variables_is_preconditioned():
    """The L-BFGS matrix fails its check here, so the test needs Krylov iteration."""
    rng = np.random.default_rng(2)
    signal = np.repeat(rng.standard_normal(400), 25) + 0.3 * rng.standard_normal(10_000)
    units = 10 ** rng.uniform(-3, 3, len(signal))

    def smoothing(x):
        jumps = np.diff(units * x)
        roots, misfit = np.sqrt(0.01 + jumps**2), units * x - signal
        gradient = misfit - np.diff(jumps / roots, prepend=0, append=0)
        return misfit @ misfit / 2 + roots.sum(), units * gradient

    result = solve(smoothing, signal / units, jac=True, maxfun=1500)
    # In the variables units·x, the Hessian is at least the identity.
    assert result.success and np.abs(result.jac / units).max() < 1e-7
