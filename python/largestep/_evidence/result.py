"""What a run returns. All of it is plain data, so that pickles stay readable."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._base import validate
from .gap_bound import gap_bound


class Trace(dict[str, Any]):
    """Arrays with the start in row 0 and iterate k in row k, by attribute or by key."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"The trace has no {name!r}; it has {', '.join(self)}.") from None

    def __dir__(self) -> list[str]:
        return list(self)


class Result(OptimizeResult):  # type: ignore[misc]
    """The outcome of `solve` or `accelerate`; docs/reference.md lists the fields."""

    def gap_bound(self, radius: float) -> float:
        """Bound Φ(x) − Φ*, for a convex Φ with a minimiser within `radius` of the start.

        The bound is infinite if the run saw that Φ is not convex, or that it has no minimiser.
        """
        radius = validate.number("radius", radius, closed=True)
        return gap_bound(self["certificate"], self["fun"], radius)

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.items() if key != "certificate"}
        if shown.get("trace") is None:
            shown.pop("trace", None)
        else:
            shown["trace"] = f"<{len(self['trace']['fun'])} rows>"
        if "metrics" in shown:
            shown["metrics"] = f"<{len(shown['metrics'])} epochs>"
        return repr(OptimizeResult(shown))
