"""Replaces the recording values that a call has left in the user's objects with their numbers."""

import collections
import contextlib
import gc
from collections.abc import Callable, Iterable
from types import CellType, FrameType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from .errors import is_library
from .values import Traced

_WITHOUT_PARTS = frozenset((float, int, str, bool, bytes, type(None), np.float64, FrameType))


def plain(value: Any, buffers: Any = None) -> Any:
    """With numbers for recording values, also within tuples, which cannot be changed in place."""
    if isinstance(value, Traced):
        original = buffers and buffers.get(id(value._slots))
        return original[0] if original else value._plain()
    if isinstance(value, tuple):
        entries = [v if type(v) in _WITHOUT_PARTS else plain(v, buffers) for v in value]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            return tuple.__new__(type(value), entries)
    return value


def _entries(holder: Any) -> tuple[Iterable[tuple[Any, Any]], Callable[[Any, Any], None]] | None:
    """The places in an object that can be written, and how. None of the user's code is run."""
    kind = type(holder)
    if issubclass(kind, dict):
        return list(dict.items(holder)), lambda key, value: dict.__setitem__(holder, key, value)
    for base in list, collections.deque:
        if issubclass(kind, base):
            return enumerate(list(base.__iter__(holder))), base.__setitem__.__get__(holder)  # type: ignore[arg-type]
    if kind is np.ndarray and holder.dtype == object and holder.flags.writeable:
        return enumerate(holder.flat), holder.flat.__setitem__
    if kind is CellType and holder != CellType():
        return [("cell_contents", holder.cell_contents)], holder.__setattr__
    if issubclass(kind, type):
        return list(vars(holder).items()), lambda name, value: type.__setattr__(holder, name, value)
    if hasattr(kind, "__slots__") and not is_library(kind.__module__):
        members = [
            m
            for base in kind.__mro__
            for m in vars(base).values()
            if type(m) is MemberDescriptorType
        ]
        filled = []
        for member in members:
            with contextlib.suppress(AttributeError):  # It has not been set.
                filled.append((member, member.__get__(holder)))
        return filled, lambda member, value: member.__set__(holder, value)
    return None


def _parts(holder: Any) -> list[Any]:
    kind = type(holder)
    if issubclass(kind, ModuleType | type):
        name = vars(holder).get("__name__" if issubclass(kind, ModuleType) else "__module__", "sys")
        return [] if is_library(name) else gc.get_referents(holder)
    if kind is FunctionType:
        names = [] if is_library(holder.__module__) else [holder.__globals__]
        return [*(holder.__closure__ or ()), vars(holder), holder.__defaults__, *names]
    return _attributes(holder) + gc.get_referents(holder)


def _attributes(holder: Any) -> list[Any]:
    """Reading their dictionary makes it, where Python has kept them without one."""
    with contextlib.suppress(AttributeError):
        return [object.__getattribute__(holder, "__dict__")] if type(holder).__dictoffset__ else []
    return []


def clean_near(roots: Iterable[Any], any_left: Callable[[], bool], buffers: Any) -> None:
    """Breadth first, since a function keeps its history near itself.

    `buffers` has the arrays that some values stand for, as `buffers.release` gives them.
    """
    pending, seen = collections.deque(roots), {}
    while pending and any_left():
        holder = pending.popleft()
        if type(holder) in _WITHOUT_PARTS or id(holder) in seen or issubclass(type(holder), Traced):
            continue
        seen[id(holder)] = holder
        _replace_in(holder, buffers)
        if any_left():
            pending.extend(_parts(holder))


def _replace_in(holder: Any, buffers: Any) -> None:
    if found := _entries(holder):
        for key, value in found[0]:
            if (
                issubclass(type(value), Traced | tuple)
                and (new := plain(value, buffers)) is not value
            ):
                found[1](key, new)


def _holds_any(holder: Any) -> bool:
    kinds = ((part, type(part)) for part in gc.get_referents(holder))
    return any(issubclass(k, Traced) or (issubclass(k, tuple) and _holds_any(p)) for p, k in kinds)


def clean_everywhere(any_left: Callable[[], bool], buffers: Any) -> None:
    """For garbage in a cycle or, at worst, an object that the function does not refer to."""
    for generation in 1, 2:
        if any_left():
            gc.collect(generation)
    for holder in filter(_holds_any, gc.get_objects() if any_left() else ()):
        for place in holder, *_attributes(holder):
            _replace_in(place, buffers)
