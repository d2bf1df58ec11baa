"""Our side of each benchmark, through the public interface alone, so that any release can run it.

`USUAL` has the problems on which the solver is tuned and profiled. `HELD_OUT` has other data and
sizes, on which no constant was chosen: it is the set on which a heuristic must earn its place.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds
from sklearn.preprocessing import normalize

import cases
import composite
import cutest_problems
import largestep
import largestep.sklearn
import problems
import tables
import user_problems as user
from largestep import objectives, solve

DATA = Path(os.environ.get("LARGESTEP_DATA", Path(__file__).parents[2] / "shared" / "data"))

# A maker builds the data, and returns the task that is timed.
Task = Callable[[], Any]
Family = dict[str, Callable[[], Task]]


def _each(problems: Any, task: Callable[[Any], Task], make: Any = None) -> Family:
    """`problems` maps names to makers, or lists the names that `make` takes."""
    return {n: lambda n=n: task(make(n) if make else problems[n]()) for n in problems}


def _values(p: Any, **options: Any) -> Task:
    return lambda: solve(p.fun, p.x0, **options)


def _values_from_zero(p: Any) -> Task:
    """Like an energy or a quadratic at x = 0, whose first value says nothing of its noise."""
    first = p.fun(p.x0)
    return lambda: solve(lambda x: p.fun(x) - first, p.x0)


def _gradients(p: Any, fall: float | None = None, **options: Any) -> Task:
    given = {"fun": p.both, "jac": True} if hasattr(p, "both") else {"fun": p.fun, "jac": p.jac}
    tol = fall and fall * np.linalg.norm(p.jac(p.x0))
    return lambda: solve(x0=p.x0, tol=tol, **given, **options)


def _hessians(p: Any) -> Task:
    return _gradients(p, 1e-6 / np.linalg.norm(p.jac(p.x0)), hess=p.hess, hessp=p.hessp)


def _native(case: Any, **options: Any) -> Task:
    return lambda: solve(case.objective(), case.numpy.x0, **options)


def _estimator(kind: str, data: Any, **options: Any) -> Task:
    return lambda: getattr(largestep.sklearn, kind)(**options).fit(*data)


def _l1(data: Any, divisor: float, **options: Any) -> Task:
    X, y = data
    l1 = np.abs(X.T @ (y - y.mean() if options else y - 0.5)).max() / len(y) / divisor
    return lambda: solve(objectives.Logistic(X, y, **options), l1=l1, tol=None if options else 1e-6)


def _non_negative(*arguments: Any) -> Task:
    import separable_cases  # It imports the peers, which takes seconds.

    case = separable_cases.non_negative(*arguments)
    return lambda: solve(case.objective(), bounds=Bounds(0), tol=1e-6)


def _l1_data(name: str) -> Any:
    import separable_cases

    return separable_cases.l1_data(name, DATA)


def _obstacle(size: int) -> Task:
    p = composite.Obstacle(size)
    return _gradients(p, 1e-6 / np.linalg.norm(p.jac(p.x0)), hess=p.hess, **p.term.arguments)


def _regressor(name: str) -> Task:
    import test_gamma_and_tweedie as bench

    X = bench.DESIGNS[name]()
    data = X, bench._claims(X, 1.5)
    return _estimator("TweedieRegressor", data, power=1.5, alpha=bench.ALPHA, tol=bench.ACCURACY)


def _table(name: str) -> Task:
    kind = "PoissonRegressor" if "Poisson" in name else "LogisticRegression"
    return _estimator(kind, tables.load(name, DATA))


def _method_one(order: int) -> Task:
    X, y = problems.load_svm(DATA, "a9a")
    X, options = normalize(X), {"method": "I", "lipschitz": 0.1, "maxiter": 30}
    return lambda: solve(objectives.Logistic(X, y, 1e-4), order=order, **options)


_given, _at = functools.partial(functools.partial, _gradients), functools.partial
_NATIVE, _CASE = [*cases.PUBLIC, *cases.OWN], _at(cases.native_case, folder=DATA)
_CUTEST = cutest_problems.unconstrained(100)
_CROSS_VALIDATED = [*list(tables.OWN)[:5], "dense 62 x 2000", "dense 50000 x 200", "a9a"]
_L1 = ["a9a", "w8a", "madelon, standardised", "leukemia", "news20, unit rows"]
_L1 += ["power law 20000 x 20000", "rare positives 3000 x 2000"]
_L1 += ["dense 200 x 5000", "dense 20000 x 200"]
_DESIGNS = ["dense 1000 x 10", "RAND, standardised", "dense 50000 x 100", "factors 200000 x 200"]

USUAL: dict[str, Family] = {
    "fun alone": _each(user.SMALL, _values),
    "jac alone": _each(user.SMALL | user.LARGE, _given(fall=1e-7)),
    "jac alone, default tol": _each(user.SMALL | user.LARGE, _gradients),
    "jac alone, badly scaled": _each(user.BADLY_SCALED, _given(maxfun=5000)),
    "jac alone, CUTEst": _each(
        _CUTEST[::8], _given(fall=1e-7, maxfun=5000), cutest_problems.Problem
    ),
    "callables with Hessians": _each(cases.CALLABLES, _hessians),
    "native, 1e-8": _each(_NATIVE, _at(_native, tol=1e-8), _CASE),
    "native, 1e-4": _each(_NATIVE, _at(_native, tol=1e-4), _CASE),
    "native, default tol": _each(_NATIVE, _native, _CASE),
    "estimators": _each([*tables.OWN, *tables.PUBLIC], _table, str),
    "cross-validation": _each(
        _CROSS_VALIDATED, _at(_estimator, "LogisticRegressionCV"), _at(tables.load, folder=DATA)
    ),
    "regressors": _each([*_DESIGNS, "dense 2000 x 1000"], _regressor, str),
    "l1": {f"{n}, {k}": lambda n=n, k=k: _l1(_l1_data(n), k) for n in _L1 for k in (10, 100)},
    "bounds": {
        f"{loss}, {design}": _at(_non_negative, loss, design)
        for loss in ("least squares", "Poisson")
        for design in ("independent", "correlated", "positive")
    }
    | {"obstacle": _at(_obstacle, 317)},
    "adaptive": _each(cases.ACCELERATION, _at(_native, method="adaptive", tol=1e-8)),
    "method I": _each((2, 3, 4), _method_one, int),
}


def _words(rows: int, columns: int, seed: int) -> Any:
    """Sparse counts whose columns follow a power law, with labels from a few of them."""
    rng = np.random.default_rng(seed)
    chosen = (columns * rng.random((rows, 30)) ** 3).astype(int)
    entries = np.ones(chosen.size), (np.arange(rows).repeat(30), chosen.ravel())
    X = sp.csr_matrix(entries, (rows, columns))
    weights = rng.standard_normal(columns) * (rng.random(columns) < 0.2)
    return X, 1.0 * (X @ weights + rng.logistic(size=rows) > 0)


def _dense(rows: int, columns: int, seed: int, correlation: float) -> Any:
    X, y = problems.random_logistic(rows, columns, seed, correlation)
    return X, 1.0 * (y == y.max())


def _fit(kind: str, data: Any, *arguments: Any, **options: Any) -> Task:
    return lambda: solve(getattr(objectives, kind)(*data, *arguments), **options)


def _log_sum_exp(rows: int, columns: int, mu: float, seed: int) -> Task:
    f = problems.centred_log_sum_exp(rows, columns, mu, seed)
    return _fit("LogSumExp", (f.A, f.b), mu, x0=f.x0, tol=1e-8)


def _by_products(rows: int, columns: int, condition: float, **options: Any) -> Task:
    """Least squares with `hessp` alone, so that the active set method uses Krylov iteration."""
    rng = np.random.default_rng(columns)
    axes = np.linalg.qr(rng.standard_normal((columns, columns)))[0]
    A = rng.standard_normal((rows, columns)) * np.geomspace(1, 1 / condition, columns) @ axes
    A, b = A / np.sqrt(rows), rng.standard_normal(rows)
    given = {"jac": lambda x: (A @ x - b) @ A, "hessp": lambda x, h: (A @ h) @ A} | options
    return lambda: solve(lambda x: np.sum((A @ x - b) ** 2) / 2, np.zeros(columns), **given)


_FITS = {
    f"{make.__name__} {', '.join(map(str, (*sizes, seed)))}": _at(make, *sizes, seed)
    for seed in (11, 12)
    for make, *sizes in [
        *([f] for f in (user.normal, user.gamma, user.mixture, user.decay, user.two_decays)),
        *([f] for f in (user.saturation, user.growth, user.peak, user.ringing)),
        (user.weibull, 150, 7), (user.negative_binomial, 200, 5), (user.student, 250, 16),
        (user.logistic, 250, 9), (user.logistic, 500, 35), (user.probit, 300, 14),
        (user.poisson, 400, 22), (user.softmax, 250, 6, 5), (user.ratings, 55),
        (user.bowl, 8, 300), (user.denoising, 45, 0.8),
    ]
}  # fmt: skip
_LARGE = {
    "valley 500": _at(user.rosenbrock, 500, steepness=10),
    "valleys 6000": _at(user.rosenbrock, 6000, False, 60),
    "factorisation": _at(user.factorisation, 90, 4, 11),
    "logistic 300": _at(user.logistic, 1500, 300, 11),
    "logistic 250, raw": _at(user.logistic, 1500, 250, 12, 1),
    "poisson 150": _at(user.poisson, 900, 150, 11),
    "ratings 2500": _at(user.ratings, 2500, 11),
    "bowl 5000": _at(user.bowl, 5000, 200, 11),
    "denoising 9000": _at(user.denoising, 9000, 1.5, 11),
}
_TABLES = {
    "3000 x 20": _at(_dense, 3000, 20, 11, 0.7),
    "8000 x 120": _at(_dense, 8000, 120, 12, 0.95),
    "2500 x 600": _at(_dense, 2500, 600, 13, 0.3),
    "150 x 3000": _at(_dense, 150, 3000, 14, 0.6),
    "words 9000 x 400": _at(_words, 9000, 400, 15),
    "words 5000 x 8000": _at(_words, 5000, 8000, 16),
    "words 1500 x 30000": _at(_words, 1500, 30_000, 17),
}
_CLASSES = [(900, 12, 4, 0.5, 11), (3000, 90, 8, 0.8, 12), (2000, 300, 6, 0.3, 13)]
# Calls and time are limited, so that a run that fails costs little.
_FEW_CALLS = {"maxfun": 3000, "maxtime": 2, "threads": 1}

HELD_OUT: dict[str, Family] = {
    "fits, fun": _each(_FITS, _values),
    "fits, fun that starts at zero": _each(_FITS, _values_from_zero),
    "fits, jac": _each(_FITS, _gradients),
    "large, jac": _each(_LARGE, _gradients),
    "logistic": {
        f"{n}, {l2}": lambda n=n, l2=l2: _fit("Logistic", _TABLES[n](), l2, True)
        for n in _TABLES
        for l2 in (1e-3, 1e-6)
    },
    "classes": _each(
        _CLASSES, lambda data: _fit("Multinomial", data, 1e-4, True), lambda s: tables.classes(*s)
    ),
    "far from quadratic": {
        f"log-sum-exp {s}": _at(_log_sum_exp, *s)
        for s in [(400, 60, 0.02, 21), (250, 30, 0.004, 22), (1200, 250, 0.1, 23)]
    }
    | {
        f"{q}-norm {d}": _at(_fit, "PNorm", problems.random_regression(6 * d, d, 21), q)
        for q, d in [(3, 30), (6, 70), (10, 140)]
    }
    | {f"chain {d}": _at(_fit, "PNorm", problems.chain_data(d), 4, tol=1e-8) for d in (130, 330)},
    "l1": {
        f"{n}, {k}": lambda n=n, k=k: _l1(_TABLES[n](), k, intercept=True)
        for n in _TABLES
        for k in (7, 60)
    },
    "bounds": {
        f"{loss}, {design}": _at(_non_negative, loss, design, 3000, 170)
        for loss in ("least squares", "Poisson")
        for design in ("independent", "correlated", "positive")
    }
    | {"obstacle": _at(_obstacle, 70)},
    "bounds and l1, products": {
        f"{size}, {name}": _at(_by_products, *size, tol=1e-7, **{name: value})
        for size in [(600, 300, 100), (500, 250, 1000), (1500, 800, 30)]
        for name, value in [("bounds", Bounds(0)), ("l1", 0.01)]
    },
}
for _given_name, _task in {
    "fun": lambda p, **box: _values(p, **box, **_FEW_CALLS),
    "jac": lambda p, **box: _gradients(p, **box, **_FEW_CALLS),
    "hess": lambda p, **box: _gradients(p, hess=p.hess, **box, **_FEW_CALLS),
}.items():
    HELD_OUT[f"CUTEst, {_given_name}"] = _each(_CUTEST[1::4], _task, cutest_problems.Problem)
    HELD_OUT[f"CUTEst with bounds, {_given_name}"] = _each(
        cutest_problems.bound_constrained(100)[1::4],
        lambda p, task=_task: task(p, bounds=p.bounds),
        cutest_problems.Problem,
    )
