"""The functions of scipy.special."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..rules import apply
from ..table import Handler, records
from ..values import Traced, traced
from .elementwise import as_array, elementwise, rule

# Up to this order the core's series keep all their digits.
_HIGHEST_ORDER = 10


def _of_whole_order(name: str, order: Any, a: Any) -> Any:
    order = order._leave(f"is the order of {name}") if isinstance(order, Traced) else order
    if not np.all((np.mod(order, 1) == 0) & (order >= 0) & (order <= _HIGHEST_ORDER)):
        a._recording.refuse(f"{name} is recorded only for whole orders from 0 to {_HIGHEST_ORDER}")
    return apply(name, a, order)


def _gamma(a: Any) -> Any:
    is_negative = (a < 0) & (a % 2 > 1)
    return np.exp(special.gammaln(a)) * (1 - 2 * is_negative)


def _log_beta(a: Any, b: Any) -> Any:
    return special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)


def _box_cox(x: Any, power: Any) -> Any:
    return np.where(x == 0, -1 / power, np.log(x) * special.exprel(power * np.log(x)))


def _relative_exp(a: Any) -> Any:
    """(exp(a) − 1)/a. Near zero the quotient's derivatives cancel, so its series stands for it."""
    series = np.polyval([1 / math.factorial(k + 1) for k in range(22, -1, -1)], a)
    return np.where(abs(a) < 1, series, np.expm1(a) / a)


def _relative_entropy(a: Any, b: Any) -> Any:
    return np.where((a < 0) | (b < 0), np.inf, special.xlogy(a, a) - special.xlogy(a, b))


def _huber(delta: Any, r: Any) -> Any:
    return np.where(abs(r) <= delta, r**2 / 2, delta * (abs(r) - delta / 2))


for (
    _name
) in "expit xlogy erf erfc log_ndtr ndtri gammaln gammainc gammaincc expm1 log1p cbrt".split():
    elementwise("scipy.special", _name, rule(_name))

_FORMULAS: dict[str, Handler] = {
    "logit": lambda p: np.log(p / (1 - p)),
    "log_expit": lambda a: -np.logaddexp(0, -a),
    "softplus": lambda a: np.logaddexp(0, a),
    "exprel": _relative_exp,
    "boxcox": _box_cox,
    "xlog1py": lambda a, b: np.where(a == 0, 0, a * np.log1p(b)),
    "entr": lambda a: np.where(a < 0, -np.inf, -special.xlogy(a, a)),
    "rel_entr": _relative_entropy,
    "kl_div": lambda a, b: _relative_entropy(a, b) - a + b,
    "huber": _huber,
    "pseudo_huber": lambda delta, r: r**2 / (1 + np.sqrt(1 + (r / delta) ** 2)),
    "ndtr": lambda a: special.erfc(a * -math.sqrt(0.5)) / 2,
    "loggamma": lambda a: special.gammaln(apply("if_positive", a)),
    "gamma": _gamma,
    "betaln": _log_beta,
    "beta": lambda a, b: np.exp(_log_beta(a, b)),
    "digamma psi": lambda a: apply("polygamma", a, 0),
    "polygamma": lambda order, a: _of_whole_order("polygamma", order, a),
    "ive": lambda order, a: _of_whole_order("ive", order, a),
    "iv": lambda order, a: _of_whole_order("ive", order, a) * np.exp(abs(a)),
    "i0e": lambda a: apply("ive", a, 0),
    "i1e": lambda a: apply("ive", a, 1),
    "i0": lambda a: apply("ive", a, 0) * np.exp(abs(a)),
    "i1": lambda a: apply("ive", a, 1) * np.exp(abs(a)),
}
for _names, _formula in _FORMULAS.items():
    elementwise("scipy.special", _names, _formula)
records("numpy", "i0")(lambda a: special.i0(traced(a)))


def _largest(a: Any, axis: Any) -> Any:
    """The result does not depend on this shift, so it needs no slope."""
    largest = np.max(a, axis, keepdims=True)
    return apply("finite_constant", largest) if isinstance(largest, Traced) else largest


@records("scipy.special", "logsumexp")
def _log_sum_exp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = as_array(a)
    if b is not None:
        a, b = np.broadcast_arrays(a, as_array(b))
    shift = _largest(a, axis)
    terms = np.exp(a - shift)
    result = np.log((terms if b is None else b * terms).sum(axis, keepdims=True)) + shift
    return result if keepdims else np.squeeze(result, axis)


@records("scipy.special", "softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    terms = np.exp(traced(x) - _largest(traced(x), axis))
    return terms / terms.sum(axis, keepdims=True)


records("scipy.special", "log_softmax")(
    lambda x, axis=None: traced(x) - _log_sum_exp(x, axis, keepdims=True)
)
