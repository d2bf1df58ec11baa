import numpy as np
import pytest
from numpy.testing import assert_allclose

import largestep
import lyapunov
import problems

pyplot = pytest.importorskip("matplotlib.pyplot")
F = problems.logistic(*problems.random_logistic(40, 2), 1e-2)
X_STAR, X0 = F.minimiser(), np.array([4.0, -3.0])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def run(method, **options):
    return largestep.solve(F.fun, X0, method=method, trace=True, **F.callables(), **options)


@pytest.mark.parametrize(
    ("by", "column"), [("iteration", None), ("hessians", "nhev"), ("time", "time")]
)
@pytest.mark.parametrize("method", ["I", "II"])
def test_convergence_draws_gaps_under_their_bound(by, column, method):
    results, radius = (run(method, tol=1e-5), run("auto")), np.linalg.norm(X0 - X_STAR)
    figure = largestep.plot.convergence(*results, by=by, f_star=F.fun(X_STAR), radius=radius)
    figure.canvas.draw()
    gap, bound, _, _ = figure.axes[0].lines
    trace = results[0].trace
    assert_allclose(gap.get_xdata(), trace[column] if column else np.arange(len(trace.x)))
    assert_allclose(gap.get_ydata(), trace.fun - F.fun(X_STAR), atol=1e-15)
    energy = trace.A[0] * gap.get_ydata()[0] + radius**2 / 2
    assert_allclose(bound.get_ydata()[1:], energy / trace.A[1:])


@pytest.mark.parametrize("method", ["I", "II", "adaptive"])
@pytest.mark.parametrize("metric", ["hessian", np.array([1e-3, 1e-4]), np.array([1e3, 1e4])])
def test_the_bounds_hold_through_restarts_and_metrics(method, metric):
    result = run(method, metric=metric, restart=True, tol=1e-6)
    optimum = {"f_star": F.fun(X_STAR), "radius": np.linalg.norm(X0 - X_STAR)}
    assert result.trace.epoch[-1] > 1
    gap, bound, _ = largestep.plot.convergence(result, **optimum).axes[0].lines
    steps = result.trace.certified
    assert np.all(gap.get_ydata()[steps] <= bound.get_ydata()[steps])
    least, bound, _ = largestep.plot.gradient_rate(result, **optimum).axes[0].lines
    assert not np.any(least.get_ydata() > bound.get_ydata())


@pytest.mark.parametrize("p", [1, 3])
def test_gradient_rate_draws_the_bounds_of_the_manual(p):
    result, path = (
        run("I", order=p, lipschitz=3, tol=1e-3),
        largestep.flow(F.fun, X0, 5, jac=F.jac, order=p),
    )
    radius, f_star = np.linalg.norm(X0 - X_STAR), F.fun(X_STAR)
    figure = largestep.plot.gradient_rate(result, path, f_star=f_star, radius=radius)
    figure.canvas.draw()
    steps, their_bound, flow, its_bound, _ = (line.get_xydata().T for line in figure.axes[0].lines)
    assert_allclose(steps[1], np.minimum.accumulate(result.trace.grad_norm)[1:] ** 2)
    assert_allclose(flow[1], np.minimum.accumulate(path.grad_norm)[1:] ** 2)
    sigma, theta = result.sigma, result.trace.theta[1]
    expected = lyapunov.least_gradient(p, sigma, theta, radius / np.sqrt(1 - sigma**2), steps[0])
    assert_allclose(their_bound[1], expected**2)
    energy = (F.fun(X0) - f_star) / 4 + radius**2 / 2
    assert_allclose(its_bound[1], lyapunov.least_gradient(p, 0, 0.5, np.sqrt(energy), flow[0]) ** 2)


def test_the_adaptive_bound_counts_pairs_of_steps():
    f, radius = problems.centred_log_sum_exp(200, 30, 0.01), np.sqrt(30)
    options = {"metric": "euclidean", "restart": False, "maxiter": 14, "trace": True}
    result = largestep.solve(f.fun, f.x0, method="adaptive", **f.callables(), **options)
    pairs, trace = lyapunov.check_run(result, f.fun, f.jac, np.zeros(30)).pairs, result.trace
    theta, R = trace.theta[trace.theta > 0].min() / 4**1.5, radius / np.sqrt(1 - result.sigma**2)
    bound = largestep.plot.gradient_rate(result, radius=radius).axes[0].lines[1].get_ydata()
    assert_allclose(bound[-1], lyapunov.least_gradient(2, result.sigma, theta, R, pairs) ** 2)
    assert (
        len(largestep.plot.window(result).axes[1].lines[0].get_ydata()) == (trace.theta > 0).sum()
    )


def test_window_shows_steps_inside_it():
    result = run("I", order=3, lipschitz=2, subproblem="exact", tol=1e-6)
    top, bottom = largestep.plot.window(result).axes
    assert_allclose(top.lines[0].get_ydata(), result.trace.lam[result.trace.certified])
    levels = bottom.lines[0].get_ydata()
    assert np.all((levels >= 0.5) & (levels <= 0.75)) and len(bottom.collections) == 1


def test_trajectory_has_contours_a_curve_and_iterates():
    path, result = largestep.flow(F.fun, X0, 3, jac=F.jac), run("II")
    axes = largestep.plot.trajectory(path, result).axes[0]
    assert_allclose(axes.lines[0].get_xydata(), path.x)
    assert_allclose(axes.lines[1].get_xydata(), result.trace.x)
    assert axes.collections


def test_what_cannot_be_drawn_is_explained():
    with pytest.raises(ValueError, match="trace=True"):
        largestep.plot.convergence(largestep.solve(F.fun, X0))
    with pytest.raises(ValueError, match="two dimensions"):
        largestep.plot.trajectory(largestep.solve(lambda x: x @ x, [1.0], trace=True))
    with pytest.raises(ValueError, match="by"):
        largestep.plot.convergence(run("I"), by="epoch")
    with pytest.raises(TypeError, match="closed-loop flow"):
        largestep.plot.gradient_rate(X0)
    with pytest.raises(ValueError, match="t_eval"):
        largestep.plot.gradient_rate(
            largestep.flow(F.fun, X0, 900, jac=F.jac, t_eval=[900], gtol=0.1)
        )


def test_a_path_has_a_curve_for_each_coefficient_in_use():
    X, y = problems.random_logistic(200, 14, 1)
    X[:, 5] = 0
    result = largestep.path(largestep.objectives.Logistic(X, y, intercept=True), n=30)
    (axes,) = largestep.plot.path(result, labels=list("abcdefghijklmn")).axes
    named = {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}
    first = np.argmax(np.abs(X.T @ (y - y.mean())))
    assert len(axes.lines) == 1 + 13 and len(named) == 10 and "f" not in named
    assert next(iter(named)) == "abcdefghijklmn"[first]
    assert_allclose(next(iter(named.values())).get_xydata().T, [result.l1, result.x[:, first]])
    assert axes.get_xscale() == "log" and axes.xaxis_inverted()
    with pytest.raises(ValueError, match="labels must have 14"):
        largestep.plot.path(result, labels=["a"])
    with pytest.raises(TypeError, match=r"largestep\.path"):
        largestep.plot.path(run("auto"))


def test_a_path_of_zeros_can_be_drawn():
    result = largestep.path(largestep.objectives.LeastSquares(np.eye(3), np.zeros(3)), n=2)
    assert largestep.plot.path(result).axes[0].get_legend().get_texts()[0].get_text() == "all zero"
