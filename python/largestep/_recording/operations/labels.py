"""The labels of pandas, on arrays that depend on x."""

from typing import Any

import numpy as np

from ..values import TracedArray


class Labelled(TracedArray):
    """Stands for a Series or a DataFrame. `frames.py` gives it their methods."""

    __slots__ = ("axes",)

    def __init__(self, values: TracedArray, axes: list[Any]) -> None:
        super().__init__(values._recording, values._slots)
        self.axes = axes


class LabelledMask(Labelled):
    __slots__ = ()
    dtype = np.dtype(bool)


def axes_of(value: Any) -> list[Any] | None:
    return value.axes if isinstance(value, Labelled) or hasattr(type(value), "iloc") else None


def labelled(values: Any, axes: list[Any]) -> Any:
    if not isinstance(values, TracedArray) or values.shape != tuple(map(len, axes)):
        return values
    return (LabelledMask if values.dtype == bool else Labelled)(values, axes)


def require_aligned(values: Any, one: Any, other: Any) -> None:
    if not one.equals(other):
        cause = "pandas would align two sets of labels that differ"
        values._recording.refuse(cause, "Give them the same labels, or use .to_numpy().")


def labelled_like(result: Any, inputs: tuple[Any, ...]) -> Any:
    """An elementwise result, with the labels of its operands."""
    found = [axes for axes in map(axes_of, inputs) if axes]
    if not found or not isinstance(result, TracedArray):
        return result
    widest = max(found, key=len)
    for axes in found:
        for one, other in zip(reversed(axes), reversed(widest), strict=False):
            require_aligned(result, one, other)
    return labelled(result, widest)
