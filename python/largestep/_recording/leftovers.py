"""Replaces the recording values that a call has left in the user's objects with their numbers."""

import collections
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
        filled = [(m, m.__get__(holder)) for m in members if hasattr(holder, m.__name__)]
        return filled, lambda member, value: member.__set__(holder, value)
    return None


def _parts(holder: Any) -> list[Any]:
    kind = type(holder)
    if issubclass(kind, ModuleType | type):
        name = holder.__name__ if issubclass(kind, ModuleType) else holder.__module__
        return [] if is_library(name) else gc.get_referents(holder)
    if kind is FunctionType:
        names = [] if is_library(holder.__module__) else [holder.__globals__]
        return [*(holder.__closure__ or ()), vars(holder), holder.__defaults__, *names]
    # Reading the attributes' dictionary makes it, where Python has kept them without one.
    attributes = [object.__getattribute__(holder, "__dict__")] if kind.__dictoffset__ else []
    return attributes + gc.get_referents(holder)


def _search(roots: Iterable[Any], any_left: Callable[[], bool], buffers: Any) -> None:
    """Breadth first, since a function keeps its history near itself."""
    pending, seen = collections.deque(roots), {}
    while pending and any_left():
        holder = pending.popleft()
        if type(holder) in _WITHOUT_PARTS or id(holder) in seen or issubclass(type(holder), Traced):
            continue
        seen[id(holder)] = holder
        _replace_in(holder, buffers)
        if not any_left():
            return
        if not (issubclass(type(holder), type) and is_library(holder.__module__)):
            pending.extend(_parts(holder))


def _replace_in(holder: Any, buffers: Any) -> None:
    if found := _entries(holder):
        for key, value in found[0]:
            if (
                issubclass(type(value), Traced | tuple)
                and (new := plain(value, buffers)) is not value
            ):
                found[1](key, new)


def clean(roots: list[Any], any_left: Callable[[], bool], buffers: Any) -> None:
    """`buffers` has the arrays that some values stand for, as `buffers.release` gives them."""
    _search(roots, any_left, buffers)
    # The rest are garbage in a cycle or, at worst, in an object that the function does not refer to.
    for generation in 1, 2:
        if any_left():
            gc.collect(generation)
    if any_left():
        _search(gc.get_objects(), any_left, buffers)
