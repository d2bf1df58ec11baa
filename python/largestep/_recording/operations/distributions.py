"""The distributions of scipy.stats, with parameters or data that depend on x."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy.special import (
    betaln,
    expit,
    gammainc,
    gammaincc,
    gammaln,
    i0e,
    log_ndtr,
    ndtr,
    ndtri,
    xlog1py,
    xlogy,
)

from ..rules import apply
from ..table import Handler, records
from ..values import Traced, recording_of, traced
from .elementwise import as_array
from .linalg import cholesky, solve

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclasses.dataclass(frozen=True)
class _Family:
    """Functions of the standardised value z and the shapes, inside the support.

    `shapes` are SciPy's names. They must be positive, but for those in `any_sign`. A function that
    is not given follows from its logarithm, or the other way round.
    """

    logpdf: Handler
    shapes: str = ""
    support: tuple[float, float] = (-np.inf, np.inf)
    any_sign: str = ""
    cdf: Handler | None = None
    sf: Handler | None = None
    logcdf: Handler | None = None
    logsf: Handler | None = None
    ppf: Handler | None = None
    discrete: bool = False


def _symmetric(
    logpdf: Handler, cdf: Handler, logcdf: Handler | None = None, **more: Any
) -> _Family:
    logsf = logcdf and (lambda z: logcdf(-z))
    return _Family(logpdf, cdf=cdf, sf=lambda z: cdf(-z), logcdf=logcdf, logsf=logsf, **more)


def _by_hazard(logpdf: Handler, logsf: Handler, shapes: str = "", low: float = 0) -> _Family:
    return _Family(logpdf, shapes, (low, np.inf), cdf=lambda *v: -np.expm1(logsf(*v)), logsf=logsf)


def _normal(z: Any) -> Any:
    return -0.5 * z**2 - _LOG_ROOT_TWO_PI


def _student(z: Any, df: Any) -> Any:
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
    return constant - (df + 1) / 2 * np.log1p(z**2 / df)


def _gamma(z: Any, a: Any) -> Any:
    return xlogy(a - 1, z) - z - gammaln(a)


def _reduced_extreme(z: Any, c: Any) -> Any:
    """log(1 − c·z)/c, which is −z at c = 0. Near that, the quotient's derivatives cancel."""
    u = c * z
    series = np.polyval([1 / k for k in range(18, 0, -1)], u)
    return -z * np.where(abs(u) < 0.05, series, -np.log1p(-u) / u)


def _extreme(z: Any, c: Any) -> Any:
    reduced = _reduced_extreme(z, c)
    return np.where(c * z < 1, (1 - c) * reduced - np.exp(reduced), -np.inf)


def _log_choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


_POSITIVE, _ABOVE_ZERO = (0, np.inf), (math.ulp(0), np.inf)
FAMILIES = {
    "norm": _symmetric(_normal, ndtr, log_ndtr, ppf=ndtri),
    "logistic": _symmetric(
        lambda z: -z - 2 * np.logaddexp(0, -z),
        expit,
        lambda z: -np.logaddexp(0, -z),
        ppf=lambda q: np.log(q / (1 - q)),
    ),
    "cauchy": _symmetric(
        lambda z: -np.log1p(z**2) - math.log(np.pi), lambda z: np.arctan2(1, -z) / np.pi
    ),
    "laplace": _symmetric(
        lambda z: -abs(z) - math.log(2),
        lambda z: np.where(z > 0, 1 - np.exp(-z) / 2, np.exp(z) / 2),
    ),
    "t": _Family(_student, "df"),
    "skewnorm": _Family(lambda z, a: math.log(2) + _normal(z) + log_ndtr(a * z), "a", any_sign="a"),
    "gumbel_r": _Family(
        lambda z: -z - np.exp(-z), logcdf=lambda z: -np.exp(-z), sf=lambda z: -np.expm1(-np.exp(-z))
    ),
    "gumbel_l": _by_hazard(lambda z: z - np.exp(z), lambda z: -np.exp(z), low=-np.inf),
    "genextreme": _Family(_extreme, "c", any_sign="c"),
    "genpareto": _Family(
        lambda z, c: np.where(c * z > -1, (1 + c) * _reduced_extreme(z, -c), -np.inf),
        "c",
        _POSITIVE,
        "c",
    ),
    "vonmises": _Family(
        lambda z, kappa: kappa * (np.cos(z) - 1) - np.log(2 * np.pi * i0e(kappa)),
        "kappa",
    ),
    "expon": _by_hazard(lambda z: -z, lambda z: -z),
    "weibull_min": _by_hazard(
        lambda z, c: np.log(c) + xlogy(c - 1, z) - z**c, lambda z, c: -(z**c), "c"
    ),
    "rayleigh": _by_hazard(lambda z: np.log(z) - z**2 / 2, lambda z: -(z**2) / 2),
    "pareto": _by_hazard(
        lambda z, b: np.log(b) - (b + 1) * np.log(z), lambda z, b: -b * np.log(z), "b", 1
    ),
    "fisk": _by_hazard(
        lambda z, c: np.log(c) + xlogy(c - 1, z) - 2 * np.log1p(z**c),
        lambda z, c: -np.log1p(z**c),
        "c",
    ),
    "halfnorm": _Family(lambda z: _normal(z) + math.log(2), support=_POSITIVE),
    "lognorm": _Family(
        lambda z, s: _normal(np.log(z) / s) - np.log(s * z),
        "s",
        _ABOVE_ZERO,
        logcdf=lambda z, s: log_ndtr(np.log(z) / s),
        logsf=lambda z, s: log_ndtr(-np.log(z) / s),
    ),
    "gamma": _Family(
        _gamma, "a", _POSITIVE, cdf=lambda z, a: gammainc(a, z), sf=lambda z, a: gammaincc(a, z)
    ),
    "chi2": _Family(
        lambda z, df: _gamma(z / 2, df / 2) - math.log(2),
        "df",
        _POSITIVE,
        cdf=lambda z, df: gammainc(df / 2, z / 2),
        sf=lambda z, df: gammaincc(df / 2, z / 2),
    ),
    "invgamma": _Family(lambda z, a: _gamma(1 / z, a) - 2 * np.log(z), "a", _ABOVE_ZERO),
    "invgauss": _Family(
        lambda z, mu: _normal((z / mu - 1) / np.sqrt(z)) - 1.5 * np.log(z), "mu", _ABOVE_ZERO
    ),
    "beta": _Family(
        lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b), "a b", (0, 1)
    ),
    "uniform": _Family(lambda z: 0 * z, support=(0, 1), cdf=lambda z: z, sf=lambda z: 1 - z),
    "poisson": _Family(
        lambda k, mu: xlogy(k, mu) - mu - gammaln(k + 1) + _nan_unless(mu >= 0),
        "mu",
        _POSITIVE,
        "mu",
        cdf=lambda k, mu: gammaincc(np.floor(k) + 1, mu),
        sf=lambda k, mu: gammainc(np.floor(k) + 1, mu),
        discrete=True,
    ),
    "binom": _Family(
        lambda k, n, p: _log_choose(n, k) + _bernoulli(k, n - k, p),
        "n p",
        _POSITIVE,
        "n p",
        discrete=True,
    ),
    "bernoulli": _Family(lambda k, p: _bernoulli(k, 1 - k, p), "p", (0, 1), "p", discrete=True),
    "geom": _Family(lambda k, p: _bernoulli(1, k - 1, p), "p", (1, np.inf), discrete=True),
    "nbinom": _Family(
        lambda k, n, p: _log_choose(n + k - 1, k) + _bernoulli(n, k, p),
        "n p",
        _POSITIVE,
        discrete=True,
    ),
    "betabinom": _Family(
        lambda k, n, a, b: _log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        "n a b",
        _POSITIVE,
        "n",
        discrete=True,
    ),
}


def _nan_unless(valid: Any) -> Any:
    return np.where(valid, 0.0, np.nan)


def _bernoulli(successes: Any, failures: Any, p: Any) -> Any:
    return xlogy(successes, p) + xlog1py(failures, -p) + _nan_unless((p >= 0) & (p <= 1))


def _positive(value: Any) -> Any:
    return apply("if_positive", value) if isinstance(value, Traced) else value


def _formula(family: _Family, method: str) -> Handler | None:
    direct: Handler | None = getattr(family, method, None)
    is_logarithm = method.startswith("log")
    other = getattr(family, method[3:] if is_logarithm else f"log{method}", None)
    if direct or not other:
        return direct
    return lambda *inputs: (np.log if is_logarithm else np.exp)(other(*inputs))


def methods_of(family: _Family) -> list[str]:
    """Those that are recorded."""
    names = [name for name in (*_OUTSIDE, "ppf") if _formula(family, name)]
    return [name.replace("pdf", "pmf") for name in names] if family.discrete else names


# Below the support and above it.
_OUTSIDE = {
    "pdf": (0, 0), "logpdf": (-np.inf, -np.inf), "cdf": (0, 1), "logcdf": (-np.inf, 0),
    "sf": (1, 0), "logsf": (0, -np.inf),
}  # fmt: skip


def _evaluate(name: str, asked: str, /, *inputs: Any, **options: Any) -> Any:
    family, method = FAMILIES.get(name), asked.replace("pmf", "pdf")
    formula = family and (method in _OUTSIDE or method == "ppf") and _formula(family, method)
    if not (family and formula):
        recording = recording_of((*inputs, *options.values()))
        assert recording is not None
        recording.refuse(
            f"scipy.stats.{name}.{asked} is not among the operations that are recorded"
        )
    first = "q" if method == "ppf" else "k" if family.discrete else "x"
    names = first, *family.shapes.split(), "loc", "scale"
    given = {"loc": 0, "scale": 1} | dict(zip(names, inputs, strict=False)) | options
    x, *shapes, loc, scale = (as_array(given[key]) for key in names)
    shapes = [
        shape if key in family.any_sign.split() else _positive(shape)
        for key, shape in zip(names[1:], shapes, strict=False)
    ]
    scale = _positive(scale)
    if method == "ppf":
        return loc + scale * formula(x, *shapes)
    z = (x - loc) / scale
    result = formula(z, *shapes)
    if method.endswith("pdf"):
        result = result / scale if method == "pdf" else result - np.log(scale)
    for beyond, limit, value in zip(
        (np.less, np.greater), family.support, _OUTSIDE[method], strict=True
    ):
        if math.isfinite(limit):
            result = np.where(beyond(z, limit), value, result)
    return result


def _multivariate_normal(
    method: str, /, x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False
) -> Any:
    recording = recording_of((x, mean, cov))
    assert recording is not None
    if method not in ("pdf", "logpdf"):
        recording.refuse(f"scipy.stats.multivariate_normal.{method} is not recorded")
    x, cov = as_array(x), traced(cov, recording)
    size = len(cov) if cov.ndim else 1 if mean is None else np.size(as_array(mean))
    factor = cholesky(cov if cov.ndim == 2 else cov * np.eye(size))
    centred = np.reshape(x if mean is None else x - as_array(mean), (-1, size))
    squares = (solve(factor, centred.T, "lower") ** 2).sum(axis=0)
    logarithm = -squares / 2 - (np.log(np.diag(factor)).sum() + size * _LOG_ROOT_TWO_PI)
    logarithm = np.squeeze(logarithm.reshape(np.shape(x)[:-1] if size > 1 else np.shape(x)))
    return np.exp(logarithm) if method == "pdf" else logarithm


@dataclasses.dataclass
class Frozen:
    """One of SciPy's distributions, with parameters."""

    law: Any
    inputs: tuple[Any, ...]
    options: dict[str, Any]

    def __getattr__(self, method: str) -> Handler:
        function = method_of_distribution(self.law, method)

        def call(*point: Any, **named: Any) -> Any:
            return function(*point, *named.values(), *self.inputs, **self.options)

        return call


def is_distribution(value: Any) -> bool:
    return str(type(value).__module__).startswith("scipy.stats._") and hasattr(value, "rvs")


def method_of_distribution(law: Any, method: str) -> Handler:
    """Of one of SciPy's objects, which may be frozen with plain parameters."""
    name, frozen = type(law).__name__.removesuffix("_gen"), None
    if name == "multivariate_normal_frozen":
        frozen = Frozen(law._dist, (law.mean, law.cov), {})
    elif hasattr(law, "dist"):
        frozen = Frozen(law.dist, law.args, law.kwds)
    if frozen:
        return frozen.__getattr__(method)
    if method == "freeze":
        return lambda *inputs, **options: Frozen(law, inputs, options)
    if name == "multivariate_normal":
        return functools.partial(_multivariate_normal, method)
    return functools.partial(_evaluate, name, method)


@records("scipy.stats", "entropy")
def _entropy(pk: Any, qk: Any = None, base: float | None = None, axis: int = 0) -> Any:
    p, q = (
        None if v is None else as_array(v) / as_array(v).sum(axis, keepdims=True) for v in (pk, qk)
    )
    terms = -xlogy(p, p) if q is None else xlogy(p, p) - xlogy(p, q)
    return terms.sum(axis) / (math.log(base) if base else 1)
