"""Redraws the figures of theory.md. It needs the `plot` and `sklearn` extras."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import normalize, scale

import largestep
from largestep.objectives import Logistic, PNorm


def make_chain(p: int, d: int) -> PNorm:
    links = scipy.sparse.diags([1.0, -1.0], [0, -1], shape=(d, d), format="csr")
    return PNorm(links, np.eye(1, d)[0], p + 1)


def on_the_chain(p: int, k: int) -> tuple[float, float]:
    """The scaled gap and squared gradient after k steps on the chain of length 2k + 1."""
    d = 2 * k + 1
    chain = make_chain(p, d)
    ell, radius = chain.lipschitz(p), np.sqrt(d)
    options = {"method": "I", "order": p, "lipschitz": ell, "maxiter": k, "tol": 0, "trace": True}
    trace = largestep.solve(chain, **options).trace
    return trace.fun[-1] / (ell * radius ** (p + 1)), (
        trace.grad_norm.min() / (ell * radius**p)
    ) ** 2


def rates() -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    ks = 2.0 ** np.arange(1, 9)
    for p in (1, 2, 3, 4):
        gaps, gradients = np.transpose([on_the_chain(p, int(k)) for k in ks])
        for axes, values, rate in ((left, gaps, (3 * p + 1) / 2), (right, gradients, 3 * p)):
            (line,) = axes.loglog(ks, values, "o", markersize=4, label=f"p = {p}")
            guide = values[-1] * (ks / ks[-1]) ** -rate
            axes.loglog(
                ks, guide, "--", linewidth=1, color=line.get_color(), label=f"$k^{{-{rate:g}}}$"
            )
    left.set(xlabel="k", ylabel="scaled Φ($x_k$) − Φ*")
    right.set(xlabel="k", ylabel="scaled least ‖∇Φ($x_i$)‖², i ≤ k")
    for axes in (left, right):
        axes.legend(ncols=2, fontsize="small")
    return figure


def gradient_rate() -> Figure:
    chain, optimum = make_chain(2, 41), {"f_star": 0, "radius": np.sqrt(41)}
    options = {"method": "I", "lipschitz": chain.lipschitz(2), "tol": 1e-9, "trace": True}
    runs = (
        largestep.solve(chain, **options),
        largestep.flow(chain, np.zeros(41), 300, c=0, t_eval=[0, *np.geomspace(1, 300, 200)]),
    )
    return largestep.plot.gradient_rate(*runs, **optimum)


def breast_cancer() -> Logistic:
    X, y = load_breast_cancer(return_X_y=True)
    return Logistic(normalize(scale(X)), y, l2=1e-4)


def paper_run(method: str, p: int) -> largestep.Result:
    objective = breast_cancer()
    options = {"method": method, "order": p, "lipschitz": objective.lipschitz(p)}
    return largestep.solve(objective, tol=1e-8, trace=True, **options)


def window() -> Figure:
    return largestep.plot.window(paper_run("I", 3))


def methods() -> Figure:
    best = largestep.solve(breast_cancer(), trace=True)
    adaptive = largestep.solve(breast_cancer(), method="adaptive", tol=1e-8, trace=True)
    runs = [paper_run("I", 2), paper_run("II", 3), paper_run("I", 4), adaptive, best]
    radius = float(np.linalg.norm(best.x))
    return largestep.plot.convergence(*runs, by="hessians", f_star=best.fun, radius=radius)


def trajectory() -> Figure:
    X, y = load_breast_cancer(return_X_y=True)
    objective, x0 = Logistic(scale(X[:, [0, 7]]), y, l2=0.01), [4.0, -6.0]
    flows = [largestep.flow(objective, x0, 60, order=p, c=0) for p in (1, 3)]
    options = {"method": "I", "order": 3, "lipschitz": objective.lipschitz(3), "trace": True}
    return largestep.plot.trajectory(*flows, largestep.solve(objective, x0, tol=1e-5, **options))


if __name__ == "__main__":
    for draw in (rates, gradient_rate, window, methods, trajectory):
        draw().savefig(Path(__file__).parent / "figures" / f"{draw.__name__}.png", dpi=100)
