"""The methods of a Series or a DataFrame that depends on x."""

import functools
import sys
from typing import Any

import numpy as np

from ..table import HANDLERS, Handler, records
from ..values import ARRAY_METHODS, SLOT, TracedArray, recording_of, traced, wrap
from .labels import Labelled, axes_of, labelled, labelled_like

_ARITHMETIC = {
    "add": np.add, "sub": np.subtract, "subtract": np.subtract, "mul": np.multiply,
    "multiply": np.multiply, "div": np.divide, "divide": np.divide, "truediv": np.divide,
    "pow": np.power,
}  # fmt: skip
# These only move entries about, so pandas itself can do them on the slots.
_REARRANGING = (
    "head tail transpose copy reindex sort_index reset_index drop to_frame squeeze".split()
)


def is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iloc") and not isinstance(value, Labelled)


def _in_pandas(entries: Any, axes: list[Any]) -> Any:
    pandas = sys.modules["pandas"]
    return (pandas.Series if len(axes) == 1 else pandas.DataFrame)(entries, *axes)


def _rearranged(self: Labelled, move: Handler) -> Any:
    moved = move(_in_pandas(self._slots, self.axes))
    slots = np.array(moved, float)
    if np.isnan(slots).any():  # pandas has filled a gap.
        slots = np.nan_to_num(slots, nan=self._recording.constant(np.nan))
    return labelled(
        wrap(self._recording, slots.astype(SLOT), self.dtype == bool), axes_of(moved) or []
    )


def _plain_key(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_plain_key, key))
    return np.asarray(key) if isinstance(key, TracedArray) else key


class _Indexer:
    def __init__(self, owner: Labelled, kind: str) -> None:
        self._owner, self._kind = owner, kind

    def __getitem__(self, key: Any) -> Any:
        return _rearranged(self._owner, lambda slots: getattr(slots, self._kind)[_plain_key(key)])


def _axis(axis: Any) -> int:
    return int({"index": 0, "rows": 0, "columns": 1, None: 0}.get(axis, axis))


def _reduction(
    self: Labelled, name: str, axis: Any = 0, skipna: bool = True, **options: Any
) -> Any:
    values, axis = traced(self), _axis(axis)
    if name in ("std", "var"):
        options.setdefault("ddof", 1)
    result = HANDLERS[f"numpy.{name}"](values, axis, **options)
    # pandas passes over NaN. Whether there is any is a branch, since that takes more work.
    if skipna and np.isnan(result.sum()):
        if name in ("cumsum", "cumprod", "prod"):
            known = np.where(values == values, values, float(name != "cumsum"))
            result = HANDLERS[f"numpy.{name}"](known, axis) + (0 if name == "prod" else 0 * values)
        else:
            result = HANDLERS[f"numpy.nan{name}"](values, axis, **options)
    return labelled(result, self.axes if name.startswith("cum") else [self.axes[axis - 1]])


def _arithmetic(self: Labelled, name: str, other: Any, axis: Any = "columns") -> Any:
    if self.ndim == 2 and np.ndim(other) == 1 and _axis(axis) == 0:
        return _ARITHMETIC[name](self.T, other).T
    return _ARITHMETIC[name](self, other)


def _drop_missing(self: Labelled) -> Any:
    missing = np.isnan(traced(self))
    return self[~(missing.any(axis=1) if self.ndim == 2 else missing)]


def _rearranging(self: Labelled, name: str, *inputs: Any, **options: Any) -> Any:
    return _rearranged(self, lambda slots: getattr(slots, name)(*inputs, **options))


def _other_attribute(self: Labelled, name: str) -> Any:
    if not name.startswith("_") and name in self.axes[-1]:
        return self[name]
    if name.startswith("_") or name in ARRAY_METHODS:
        return TracedArray.__getattr__(self, name)
    # pandas does some of the rest, such as `apply`, on a column of objects.
    return getattr(_in_pandas(np.asarray(traced(self)), self.axes), name)


_METHODS: dict[str, Any] = {
    "__getattr__": _other_attribute,
    "_plain": lambda self: _in_pandas(traced(self)._plain(), self.axes),
    "__getitem__": lambda self, key: _rearranged(self, lambda slots: slots[_plain_key(key)]),
    "__iter__": lambda self: iter(traced(self) if self.ndim == 1 else self.axes[1]),
    "index": property(lambda self: self.axes[0]),
    "columns": property(lambda self: self.axes[1]),
    "values": property(traced),
    "to_numpy": lambda self, dtype=float, copy=True: traced(self).astype(dtype),
    "iloc": property(functools.partial(_Indexer, kind="iloc")),
    "loc": property(functools.partial(_Indexer, kind="loc")),
    "abs": lambda self: abs(self),
    "dot": lambda self, other: self @ other,
    "clip": lambda self, lower=None, upper=None: np.clip(self, lower, upper),
    "where": lambda self, keep, other=np.nan: labelled_like(np.where(keep, self, other), (self,)),
    "fillna": lambda self, value: self.where(self == self, value),
    "dropna": _drop_missing,
    "diff": lambda self, periods=1: self - self.shift(periods),
    "pct_change": lambda self, periods=1: self / self.shift(periods) - 1,
}
for _names, _method in (
    ("sum mean std var min max prod cumsum cumprod".split(), _reduction),
    (list(_ARITHMETIC), _arithmetic),
    ([*_REARRANGING, "shift"], _rearranging),
):
    _METHODS |= {name: functools.partialmethod(_method, name) for name in _names}
for _name, _method in _METHODS.items():
    setattr(Labelled, _name, _method)
METHOD_NAMES = sorted(name for name in _METHODS if not name.startswith("_"))


def method_of_pandas(method: Any) -> Handler:
    """Of a plain Series or DataFrame, or of one that holds recording values as objects."""
    owner, name = method.__self__, method.__name__
    name = "div" if name == "truediv" else name

    def call(*inputs: Any, **options: Any) -> Any:
        recording = recording_of((owner, *inputs)) if name in _METHODS else None
        if recording is None:
            return method(*inputs, **options)
        if name == "dot":
            return HANDLERS["numpy.matmul"](owner, *inputs)
        return getattr(labelled(traced(owner, recording), owner.axes), name)(*inputs, **options)

    return call


@records("pandas", "Series")
def _series(data: Any, index: Any = None, name: Any = None) -> Any:
    values = traced(data).copy()
    positions = sys.modules["pandas"].Series(np.empty(len(values)), index)
    return labelled(values, (axes_of(data) if index is None else None) or positions.axes)
