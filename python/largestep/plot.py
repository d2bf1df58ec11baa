"""Pictures of runs and trajectories. They need the `plot` extra (Matplotlib)."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._base import validate
from ._base.backend import import_extra
from ._base.types import EPSILON, Array
from ._evidence import rates
from ._evidence.path_result import PathResult
from ._evidence.result import Result, Trace
from ._flows.trajectory import InertialTrajectory, Trajectory
from ._oracles.user_functions import as_scalar, quiet_numpy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_pyplot = import_extra("matplotlib.pyplot", "plot")

__all__ = ["convergence", "gradient_rate", "path", "trajectory", "window"]

_ABSCISSAE = {"iteration": "iteration", "hessians": "Hessians formed", "time": "time (s)"}
_GRID_POINTS = 80
_MOST_NAMED = 10  # Curves of a path, which is as many as there are colours.


def _trace(result: Any) -> Trace:
    if not isinstance(result, Result):
        raise TypeError(f"Expected a result of solve or accelerate, not {type(result).__name__}.")
    if result["trace"] is None:
        raise ValueError("The result has no trace to plot. Run again with trace=True.")
    trace: Trace = result["trace"]
    return trace


def _labels(runs: Sequence[Any], labels: Sequence[str] | None) -> Sequence[str]:
    if not runs:
        raise ValueError("There is nothing to plot. Pass at least one run.")
    if labels is not None and len(labels) != len(runs):
        raise ValueError(f"labels must have {len(runs)} entries, one for each run.")

    def describe(run: Any) -> str:
        if isinstance(run, Result):
            return f"{run['method']}, p = {run['order']}"
        return f"flow, p = {run.order:g}" if isinstance(run, Trajectory) else "inertial flow"

    return labels or [describe(run) for run in runs]


def _axes(ax: "Axes | None") -> Any:
    return ax or _pyplot.subplots(layout="constrained")[1]


def _finish(ax: Any, xlabel: str, ylabel: str, **legend: Any) -> "Figure":
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(fontsize="small", **legend)
    figure: Figure = ax.figure
    return figure


def _optimum(runs: Sequence[Any], f_star: Any, radius: Any) -> tuple[float, list[float], str]:
    """Φ*, each run's distance to a minimiser, and the legend's words for a bound from them."""
    # A result's point and value, or a trajectory's last.
    ends = [
        (run["x"], run["fun"], _trace(run).x[0])
        if isinstance(run, Result)
        else (run.x[-1], run.fun[-1], run.x[0])
        for run in runs
    ]
    best, least, _ = min(ends, key=lambda end: float(end[1]))
    label = "proven bound" + " (x* = best point)" * (f_star is None or radius is None)
    if f_star is not None:
        least = validate.number("f_star", f_star, -np.inf)
    if radius is not None:
        return least, [validate.number("radius", radius, closed=True)] * len(runs), label
    return (
        least,
        [float(np.linalg.norm((best if best.shape == x.shape else x) - x0)) for x, _, x0 in ends],
        label,
    )


def _has_bound(result: Result) -> bool:
    return bool(result["method"] != "auto" and result["certificate"]["valid"])


def _explain_bounds(axes: Any, label: str) -> None:
    axes.plot([], [], "--", color="grey", linewidth=1, label=label)


def convergence(
    *results: Result,
    by: str = "iteration",
    y: str = "gap",
    f_star: float | None = None,
    radius: float | None = None,
    labels: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Φ − Φ* (`y="gap"`) or ‖∇Φ‖ (`y="gradient"`), by "iteration", "hessians" or "time".

    Except for "auto", a dashed line is the bound that is proven for a minimiser within `radius`
    of the start. The lowest point of all the runs stands in for an unknown `f_star` or `radius`.
    """
    by = validate.choice("by", by, tuple(_ABSCISSAE))
    gap = validate.choice("y", y, ("gap", "gradient")) == "gap"
    names, traces = _labels(results, labels), [_trace(result) for result in results]
    least, radii, label = _optimum(results, f_star, radius)
    axes = _axes(ax)
    for result, trace, name, reach in zip(results, traces, names, radii, strict=True):
        along = {"iteration": np.arange(len(trace.fun)), "hessians": trace.nhev, "time": trace.time}
        # A gap below the rounding of Φ* is drawn at that level.
        height = np.maximum(trace.fun - least, EPSILON * abs(least)) if gap else trace.grad_norm
        marker = "." if len(height) < 60 else None
        shown = np.where(height > 0, height, np.nan)
        (line,) = axes.semilogy(along[by], shown, marker=marker, label=name)
        if gap and _has_bound(result):
            bound = rates.gap_bounds(result, least, reach)
            axes.semilogy(along[by], bound, "--", color=line.get_color(), linewidth=1)
    if gap and any(map(_has_bound, results)):
        _explain_bounds(axes, label)
    axes.grid(alpha=0.3)
    return _finish(axes, _ABSCISSAE[by], "Φ(x) − Φ*" if gap else "‖∇Φ(x)‖")


def _least_gradients(
    run: Result | Trajectory, f_star: float, radius: float
) -> tuple[Array, Array, Array | None]:
    """The times or iterations, the least gradient norm up to each, and its bound."""
    if isinstance(run, Result):
        trace = _trace(run)
        norms = np.fmin(trace.grad_norm, np.linalg.norm(trace.w, axis=1))
        bound = rates.gradient_bounds(run, f_star, radius) if _has_bound(run) else None
        return np.arange(len(norms), dtype=float), np.fmin.accumulate(norms), bound
    reach = radius + np.linalg.norm(run.v[0] - run.x[0])
    energy = run.a[0] * (run.fun[0] - f_star) + reach**2 / 2
    bound = rates.least_gradient_bound(run.order, run.theta, energy, run.t - run.t[0])
    return run.t, np.minimum.accumulate(run.grad_norm), bound


def gradient_rate(
    *runs: Result | Trajectory,
    f_star: float | None = None,
    radius: float | None = None,
    labels: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The least ‖∇Φ‖² so far, by a result's iterations or a flow's time, on logarithmic axes.

    A dashed line is its proven bound, which falls like k^(−3p) or t^(−3p). `f_star` and `radius`
    are as for `convergence`. A flow counts from its first reported time, and shows only the least
    gradient among those times.
    """
    names = _labels(runs, labels)
    for run in runs:
        if not isinstance(run, Result | Trajectory):
            raise TypeError(f"Expected a result or a closed-loop flow, not {type(run).__name__}.")
        if isinstance(run, Trajectory) and not len(run.t):
            raise ValueError("A flow ended before its first time. Put 0 in t_eval.")
    least, radii, label = _optimum(runs, f_star, radius)
    axes, bounded = _axes(ax), False
    for run, name, reach in zip(runs, names, radii, strict=True):
        along, norms, bound = _least_gradients(run, least, reach)
        shown = (along > 0) & (norms > 0)
        with np.errstate(over="ignore"):
            (line,) = axes.loglog(along[shown], norms[shown] ** 2, label=name)
            if bound is not None:
                axes.loglog(
                    along[shown], bound[shown] ** 2, "--", color=line.get_color(), linewidth=1
                )
                bounded = True
    if bounded:
        _explain_bounds(axes, label)
    axes.grid(alpha=0.3)
    kinds = {"iteration" if isinstance(run, Result) else "t" for run in runs}
    return _finish(axes, " or ".join(sorted(kinds)), "least ‖∇Φ‖²")


def window(result: Result) -> "Figure":
    """λ at each step of the framework, and λ‖x − ṽ‖^(p−1) inside the large-step window."""
    trace = _trace(result)
    steps = np.flatnonzero(trace.certified)
    if not len(steps):
        raise ValueError(
            "The run took no step of the framework. Use method='adaptive', 'I' or 'II'."
        )
    level = trace.lam[steps] * trace.step_norm[steps] ** (result["order"] - 1)
    top, bottom = _pyplot.subplots(2, sharex=True, layout="constrained")[1]
    top.semilogy(steps, trace.lam[steps], ".-")
    top.set(ylabel="λ", title=_labels([result], None)[0])
    top.grid(alpha=0.3)
    lower, upper = trace.theta[steps], trace.theta_upper[steps]
    if np.isfinite(upper).all():
        bottom.fill_between(steps, lower, upper, step="mid", color="C2", alpha=0.25, label="window")
    else:
        bottom.plot(steps[lower > 0], lower[lower > 0], "_-", color="C2", label="θ")
    bottom.semilogy(steps, level, ".", label="step")
    bottom.margins(y=0.25)  # Room for the legend.
    return _finish(bottom, "iteration", "λ‖x − ṽ‖$^{p-1}$", loc="upper left", ncols=2)


def path(
    result: PathResult, labels: Sequence[str] | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Each penalised variable against l1, which falls from left to right.

    `labels` has a name for each entry of x, or for each penalised one. The legend names the ten
    that are the first to leave zero, and any others are grey.
    """
    if not isinstance(result, PathResult):
        raise TypeError(f"Expected a result of largestep.path, not {type(result).__name__}.")
    penalised = np.flatnonzero(result.penalised)
    names = [f"x[{j}]" for j in penalised] if labels is None else list(labels)
    if len(names) == len(result.penalised):
        names = [names[j] for j in penalised]
    if len(names) != len(penalised):
        raise ValueError(f"labels must have {len(penalised)} entries, one for each coefficient.")
    order = np.argsort(-result.l1, kind="stable")
    l1, curves = result.l1[order], result.x[np.ix_(order, penalised)]
    used = np.flatnonzero(curves.any(axis=0))
    used = used[np.argsort((curves[:, used] != 0).argmax(axis=0), kind="stable")]
    axes = _axes(ax)
    axes.axhline(0, color="black", linewidth=0.6, label=None if used.size else "all zero")
    axes.plot(l1, curves[:, used[_MOST_NAMED:]], color="0.7", linewidth=0.6)
    for j in used[:_MOST_NAMED]:
        axes.plot(l1, curves[:, j], label=names[j], marker="." if len(l1) == 1 else None)
    axes.set_xscale("log" if l1[-1] > 0 else "linear")
    axes.xaxis.set_inverted(True)
    return _finish(axes, "l1", "coefficient", loc="upper left", ncols=2)


def _contours(ax: Any, fun: Callable[[Array], Any], points: Array) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.15 * np.maximum(high - low, 0.3 * (high - low).max() or 1.0)
    xs, ys = np.linspace(low - margin, high + margin, _GRID_POINTS).T
    with quiet_numpy():
        values = np.array([[as_scalar("fun", fun(np.array([a, b]))) for a in xs] for b in ys])
    finite = values[np.isfinite(values)]
    # Levels at equal steps of the enclosed area's root are evenly spaced for any growth of Φ.
    levels: Any = (
        np.unique(np.quantile(finite, np.linspace(0.04, 0.97, 14) ** 2)) if finite.size else []
    )
    if len(levels) > 1:
        style = {"colors": "0.75", "linewidths": 0.7, "linestyles": "solid", "zorder": 0}
        ax.contour(xs, ys, np.ma.masked_invalid(values), levels, **style)


def trajectory(
    *trajectories: InertialTrajectory | Result,
    fun: Callable[[Array], Any] | None = None,
    labels: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Trajectories in two dimensions as curves, and results' iterates as dots, over contours of Φ.

    Φ is `fun`, or else that of the first trajectory; with neither there are no contours.
    """
    names = _labels(trajectories, labels)
    paths = [
        run.x if isinstance(run, InertialTrajectory) else _trace(run).x for run in trajectories
    ]
    for path in paths:
        if path.shape[1] != 2:
            raise ValueError(f"trajectory draws two dimensions, but a run has {path.shape[1]}.")
    validate.function("fun", fun)
    axes = _axes(ax)
    for run, path, name in zip(trajectories, paths, names, strict=True):
        if isinstance(run, InertialTrajectory):
            fun = fun or run._value
            axes.plot(*path.T, label=name)
        else:
            axes.plot(*path.T, "o:", markersize=4, linewidth=0.8, label=name, zorder=3)
    if fun is not None:
        _contours(axes, fun, np.concatenate(paths))
    return _finish(axes, "$x_1$", "$x_2$")
