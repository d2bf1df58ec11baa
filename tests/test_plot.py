import numpy as np
import pytest
from numpy.testing import assert_allclose

import largestep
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
