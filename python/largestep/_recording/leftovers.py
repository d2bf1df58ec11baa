"""Replaces the recording values that a call has left in the user's objects with their numbers."""

import collections
import contextlib
import functools
import gc
import itertools
from collections.abc import Callable, Iterable
from types import CellType, CodeType, FrameType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from .errors import is_library
from .operations.distributions import Frozen
from .operations.frames import is_pandas
from .source import content
from .values import Traced, recording_of

_WITHOUT_PARTS = frozenset((float, int, str, bool, bytes, type(None), np.float64, FrameType))
# A history grows at its end. So a search reads only this many last entries of each container, and
# the next search that many times as many.
_FIRST_TAIL, _TAIL_GROWTH = 64, 16
_Places = tuple[Iterable[tuple[Any, Any]], Callable[[Any, Any], None]]


def plain(value: Any, buffers: Any = None) -> Any:
    """With numbers for recording values, also within what cannot be changed in place."""
    kind = type(value)
    if issubclass(kind, Traced):
        original = buffers and buffers.get(id(value._slots))
        return original[0] if original else value._plain()
    if issubclass(kind, tuple):
        entries = [v if type(v) in _WITHOUT_PARTS else plain(v, buffers) for v in value]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            return tuple.__new__(kind, entries)
    elif kind is Frozen:
        return value.law(*plain(value.inputs), **{k: plain(v) for k, v in value.options.items()})
    elif kind.__name__ == "Series" and is_pandas(value) and recording_of(value):
        return value.map(plain)  # Its type of entry changes from object to float.
    return value


def _places(holder: Any, tail: int | None) -> _Places | None:
    """Those in an object that can be written, last first, and how. No code of the user's is run."""
    kind = type(holder)
    if issubclass(kind, dict):
        items = list(itertools.islice(reversed(dict.items(holder)), tail))
        return items, functools.partial(dict.__setitem__, holder)
    base: Any
    for base in list, collections.deque:
        if issubclass(kind, base):
            numbered = zip(itertools.count(-1, -1), base.__reversed__(holder))
            return list(itertools.islice(numbered, tail)), functools.partial(
                base.__setitem__, holder
            )
    if kind is np.ndarray and holder.dtype == object and holder.flags.writeable:
        return enumerate(holder.flat), holder.flat.__setitem__
    if kind.__name__ == "DataFrame" and is_pandas(holder):
        return list(holder.select_dtypes(object).items()), holder.__setitem__
    if kind is CellType:
        return [("cell_contents", content(holder))], holder.__setattr__
    if kind is FunctionType:
        return [("__defaults__", holder.__defaults__)], holder.__setattr__
    if kind is functools.partial:
        state = holder.func, holder.keywords, vars(holder)
        return [(0, holder.args)], lambda _, args: holder.__setstate__((state[0], args, *state[1:]))
    if issubclass(kind, type):
        return list(vars(holder).items()), functools.partial(type.__setattr__, holder)
    return (
        _slots(holder) if hasattr(kind, "__slots__") and not is_library(kind.__module__) else None
    )


def _slots(holder: Any) -> _Places:
    filled = []
    for member in (m for base in type(holder).__mro__ for m in vars(base).values()):
        if type(member) is MemberDescriptorType:
            with contextlib.suppress(AttributeError):  # It has not been set.
                filled.append((member, member.__get__(holder)))
    return filled, lambda member, value: member.__set__(holder, value)


def _replace_in(holder: Any, buffers: Any, tail: int | None = None) -> list[Any]:
    """Returns the entries that it has read."""
    places, write = _places(holder, tail) or ((), None)
    entries = []
    for key, value in places:
        if type(value) not in _WITHOUT_PARTS:
            if write and (new := plain(value, buffers)) is not value:
                write(key, value := new)
            entries.append(value)
    return entries


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(c) for c in code.co_consts if type(c) is CodeType))


def _attributes(holder: Any) -> list[Any]:
    """Reading their dictionary makes it, where Python has kept them without one."""
    with contextlib.suppress(AttributeError):
        return [object.__getattribute__(holder, "__dict__")] if type(holder).__dictoffset__ else []
    return []


class _Search:
    """Breadth first from the function, since it keeps its history near itself."""

    def __init__(self, buffers: Any, tail: int) -> None:
        self._buffers, self._tail = buffers, tail
        self.was_cut = False

    def run(self, roots: Iterable[Any], any_left: Callable[[], bool]) -> None:
        pending, seen = collections.deque(roots), {}
        while pending and any_left():
            holder = pending.popleft()
            if type(holder) not in _WITHOUT_PARTS and id(holder) not in seen:
                seen[id(holder)] = holder
                pending.extend(v for v in self._clean(holder) if not issubclass(type(v), Traced))

    def _clean(self, holder: Any) -> list[Any]:
        """Returns what the holder leads to."""
        kind = type(holder)
        if issubclass(kind, ModuleType | type):
            name = "__name__" if issubclass(kind, ModuleType) else "__module__"
            if is_library(vars(holder).get(name, "sys")):
                return []
        entries = _replace_in(holder, self._buffers, self._tail) + _attributes(holder)
        if issubclass(kind, dict | list | collections.deque):
            self.was_cut |= len(holder) > self._tail
            return entries
        if kind is np.ndarray or is_pandas(holder):
            return entries
        if kind is not FunctionType:
            return entries + gc.get_referents(holder)
        return [
            *entries,
            *(holder.__closure__ or ()),
            holder.__kwdefaults__,
            *self._globals(holder),
        ]

    def _globals(self, function: FunctionType) -> list[Any]:
        names = function.__globals__
        if is_library(names.get("__name__")):
            return []
        used = _names_in(function.__code__) & names.keys()
        for name in used:
            if (new := plain(names[name], self._buffers)) is not names[name]:
                names[name] = new
        return [names[name] for name in used]


def clean_near(roots: list[Any], any_left: Callable[[], bool], buffers: Any) -> None:
    """`buffers` has the arrays that some values stand for, as `buffers.release` gives them."""
    tail = _FIRST_TAIL
    while any_left():
        (search := _Search(buffers, tail)).run(roots, any_left)
        if any_left():
            gc.collect(1)  # An inner function that calls itself is garbage in a cycle.
        if not search.was_cut:
            return
        tail *= _TAIL_GROWTH


def _holds_any(holder: Any) -> bool:
    kinds = ((part, type(part)) for part in gc.get_referents(holder))
    return any(issubclass(k, Traced) or (issubclass(k, tuple) and _holds_any(p)) for p, k in kinds)


def clean_everywhere(any_left: Callable[[], bool], buffers: Any) -> None:
    """For older garbage or, at worst, an object that the function does not refer to."""
    if any_left():
        gc.collect()
    for holder in filter(_holds_any, gc.get_objects() if any_left() else ()):
        for place in holder, *_attributes(holder):
            _replace_in(place, buffers)
