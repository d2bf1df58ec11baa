"""What a run returns. All of it is plain data, so that pickles stay readable."""

import copy
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.types import Array, Mask
from .gap_bound import gap_bound, own_gap_bound
from .multipliers import RowState, bound_multipliers, constraint_fields
from .views import PlainView


class Trace(dict[str, Any]):
    """Arrays with the start in row 0 and iterate k in row k, by attribute or by key."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"The trace has no {name!r}; it has {', '.join(self)}.") from None

    def __dir__(self) -> list[str]:
        return list(self)


class _Inverse(PlainView):
    """An array that also has the methods of the operator which SciPy's L-BFGS-B returns."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, v: Any) -> Array:
        return np.asarray(np.asarray(self) @ v)

    matmat = rmatvec = __call__ = matvec


def _old_flat_mask(result: "Result") -> Mask:
    """Releases up to 0.2.0 named the flat variables in the message alone, and at most five."""
    flat = np.zeros(len(result["x"]), bool)
    flat[[int(i) for i in re.findall(r"x\[(\d+)\]", result["message"])]] = True
    return flat


def _old_derivatives(result: "Result") -> str:
    """They recorded only whether the gradient came from differences."""
    return "differences" if result["certificate"].get("grad_error") else "supplied"


def _without_constraints(name: str, result: "Result") -> Any:
    known, x, bounds = result["certificate"], result["x"], None
    if "l1" in known and (box := BoxL1(known["lower"], known["upper"], known["l1"])).is_bounded:
        bounds = RowState(x.copy(), bound_multipliers(box, x, result["jac"]), box.lower, box.upper)
    return constraint_fields([], bounds)[name]


# The fields that a result from an earlier release, or one with no constraints, lacks; and how each
# is made from the others.
_ADDED_FIELDS: dict[str, Callable[["Result"], Any]] = {
    "flat_mask": _old_flat_mask,
    "derivatives": _old_derivatives,
    **{
        name: functools.partial(_without_constraints, name)
        for name in ("v", "constr", "multipliers", "constr_violation", "maxcv")
    },
}


class Result(OptimizeResult):  # type: ignore[misc]
    """The outcome of `solve` or `accelerate`; docs/reference.md lists the fields."""

    # The fields that are formed when first read, and how. A pickle leaves this out.
    _deferred: tuple[tuple[str, ...], Callable[[str], Any] | None] = (), None

    def _defer(self, names: list[str], form: Callable[[str], Any]) -> None:
        object.__setattr__(self, "_deferred", (tuple(names), form))

    # The same for the duality gap, with whether it is worked out before the result is stored.
    _deferred_gap: tuple[Callable[[], float], bool] | None = None

    def _defer_gap(self, find: Callable[[], float], before_storing: bool) -> None:
        object.__setattr__(self, "_deferred_gap", (find, before_storing))

    def _find_gap(self) -> None:
        certificate = self.get("certificate")
        if self._deferred_gap and certificate is not None and "dual_gap" not in certificate:
            certificate["dual_gap"] = self._deferred_gap[0]()

    def _is_added(self, name: object) -> bool:
        return name in _ADDED_FIELDS and super().__contains__("certificate")

    def __missing__(self, name: str) -> Any:
        if self._is_added(name):
            return self.setdefault(name, _ADDED_FIELDS[name](self))
        names, form = self._deferred
        if form is None or name not in names:
            raise KeyError(name)
        return self.setdefault(name, form(name))

    def __getattr__(self, name: str) -> Any:
        if name in self:
            value = self[name]
            return (
                value.view(_Inverse) if name == "hess_inv" and type(value) is np.ndarray else value
            )
        if name == "hess_inv":
            raise AttributeError(
                "This result has no hess_inv. One that is stored, or sent to another process, has "
                "it only if it was read before, or if solve was given hess_inv=True."
            )
        raise AttributeError(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._deferred[0] or self._is_added(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __dir__(self) -> list[str]:
        return list({*self, *self._deferred[0]})

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._deferred_gap and self._deferred_gap[1]:
            self._find_gap()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> None:
        return None

    def __copy__(self) -> "Result":
        other = Result(self)
        object.__setattr__(other, "_deferred", self._deferred)
        object.__setattr__(other, "_deferred_gap", self._deferred_gap)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        other = memo[id(self)] = copy.copy(self)
        other.update(copy.deepcopy(dict(self), memo))
        return other

    def gap_bound(self, radius: float | None = None) -> float:
        """Bound Φ(x) − Φ* for a convex Φ.

        With no `radius`, this is the least bound that the problem itself proves: by an objective's
        l2 or l1 penalty, or by a finite box. With one, it is the bound that holds if a minimiser
        lies within that distance of the start.

        The bound is infinite if there is none, or if the run saw that Φ is not convex or that it
        has no minimiser.
        """
        if radius is not None:
            radius = validate.number("radius", radius, closed=True)
            return gap_bound(self["certificate"], self["fun"], radius)
        self._find_gap()
        return own_gap_bound(self["certificate"], self["fun"], self["x"], self["jac"])

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.items() if key != "certificate"}
        if shown.get("trace") is None:
            shown.pop("trace", None)
        else:
            shown["trace"] = f"<{len(self['trace']['fun'])} rows>"
        if "metrics" in shown:
            shown["metrics"] = f"<{len(shown['metrics'])} epochs>"
        return repr(OptimizeResult(shown))
