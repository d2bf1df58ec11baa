"""The functions that make, join and rearrange arrays. NumPy itself does them, on the slots."""

import functools
import importlib
import inspect
from typing import Any

import numpy as np

from .. import buffers
from ..recording import Recording
from ..table import records
from ..values import Traced, as_slots, is_boolean, recording_of, slots_of, traced, wrap
from .elementwise import as_array


def _slots(recording: Recording, value: Any) -> Any:
    return as_slots(slots_of(recording, value))


def _wrapped(recording: Recording, moved: Any, boolean: bool) -> Any:
    if isinstance(moved, list | tuple):
        return type(moved)(_wrapped(recording, part, boolean) for part in moved)
    return wrap(recording, as_slots(moved), boolean)


def _rearrange(module: str, name: str, arrays: slice, /, *inputs: Any, **options: Any) -> Any:
    """`arrays` picks the inputs that hold entries. What the function fills in is slot 0: zero."""
    function = getattr(importlib.import_module(module), name)
    if options:  # An array may have come by keyword.
        bound = inspect.signature(function).bind(*inputs, **options)
        inputs, options = bound.args, bound.kwargs
    recording, entries = recording_of(inputs), range(len(inputs))[arrays]
    assert recording is not None
    # Beside the entries there may be a mask or an index, which is a branch.
    moved = [
        _slots(recording, v) if i in entries else v._fixed() if isinstance(v, Traced) else v
        for i, v in enumerate(inputs)
    ]
    return _wrapped(recording, function(*moved, **options), is_boolean(inputs[arrays]))


def _join(name: str, arrays: Any, *inputs: Any, **options: Any) -> Any:
    recording = recording_of(arrays)
    assert recording is not None

    def slots(part: Any) -> Any:
        is_row_of_blocks = name == "block" and type(part) is list
        return list(map(slots, part)) if is_row_of_blocks else _slots(recording, part)

    joined = getattr(np, name)(list(map(slots, arrays)), *inputs, **options)
    return _wrapped(recording, joined, is_boolean(arrays))


_FIRST, _ALL = slice(1), slice(None)
for _module, _arrays, _names in (
    (
        "numpy",
        _FIRST,
        "array_split broadcast_to delete diag diagflat diagonal dsplit expand_dims flip "
        "fliplr flipud hsplit moveaxis ravel repeat reshape roll rot90 split squeeze swapaxes take "
        "take_along_axis tile transpose tril triu vsplit",
    ),
    ("numpy", slice(1, 2), "compress"),
    ("numpy", slice(2), "append"),
    ("numpy", slice(0, 3, 2), "insert"),
    ("numpy", _ALL, "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"),
    ("numpy.lib.stride_tricks", _FIRST, "sliding_window_view"),
    ("scipy.linalg", _ALL, "block_diag circulant hankel toeplitz"),
    ("scipy.spatial.distance", _FIRST, "squareform"),
):
    for _name in _names.split():
        records(_module, _name)(functools.partial(_rearrange, _module, _name, _arrays))
for _name in "block column_stack concatenate dstack hstack stack vstack".split():
    records("numpy", _name)(functools.partial(_join, _name))
for _name in "shape", "ndim", "size", "diag_indices_from", "triu_indices_from", "tril_indices_from":
    records("numpy", _name)(
        functools.partial(
            lambda name, a, *inputs, **options: getattr(np, name)(
                traced(a)._slots, *inputs, **options
            ),
            _name,
        )
    )
records("numpy", "isscalar")(lambda a: isinstance(a, Traced) and a.ndim == 0)
records("numpy", "iscomplexobj")(lambda a: traced(a).dtype == complex)
records("numpy", "isrealobj")(lambda a: traced(a).dtype != complex)


@records("numpy", "asarray asanyarray ascontiguousarray asfarray asarray_chkfinite float64")
def _as_array(a: Any, dtype: Any = None, order: Any = None, copy: Any = None) -> Any:
    return _array(a, dtype, copy=copy)


@records("numpy", "array copy")
def _array(
    a: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, order: Any = None
) -> Any:
    if dtype is not None and np.dtype(dtype) == object:  # It may hold more than numbers.
        return np.array(a, object, ndmin=ndmin)
    array = traced(a).copy() if copy else traced(a)
    if array.ndim < ndmin:
        array = array.reshape((1,) * (ndmin - array.ndim) + array.shape)
    return array if dtype is None else array.astype(dtype, copy=False)


@records("numpy", "full")
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(traced(fill_value), shape), dtype)


@records("numpy", "full_like")
def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    """On the tape even if it is constant, since it is mostly made to be written into."""
    a = as_array(a)
    filling = traced(fill_value, recording_of((a, fill_value)))
    return _full(
        np.shape(a) if shape is None else shape,
        filling,
        dtype or np.result_type(getattr(a, "dtype", a)),
    )


for _names, _filling in {"zeros_like empty_like": 0.0, "ones_like": 1.0}.items():
    records("numpy", _names)(
        functools.partial(
            lambda filling, a, *inputs, **options: _full_like(a, filling, *inputs, **options),
            _filling,
        )
    )


@records("numpy", "pad")
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0.0) -> Any:
    recording = recording_of((array, constant_values))
    assert recording is not None
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        recording.refuse(f"np.pad with the mode {mode!r} is not recorded")
    filling = {"constant_values": _slots(recording, constant_values)} if mode == "constant" else {}
    return wrap(recording, np.pad(_slots(recording, array), pad_width, mode, **filling))  # type: ignore[call-overload]


@records("numpy", "copyto")
def _copy_to(dst: Any, src: Any, where: Any = True) -> Any:
    recording = recording_of((dst, src, where))
    assert recording is not None
    target = buffers.writable(recording, dst)
    target[...] = src if where is True else np.where(where, src, target)
    return target


@records("numpy", "fill_diagonal")
def _fill_diagonal(a: Any, val: Any) -> None:
    recording = recording_of((a, val))
    assert recording is not None
    buffers.writable(recording, a)[np.diag_indices(min(a.shape), a.ndim)] = val


class _Concatenator:
    """Stands for `np.r_` or `np.c_`, which would make an array of objects."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if (recording := recording_of(parts)) is None:
            return self._original[key]
        parts = tuple(np.r_[part] if isinstance(part, slice) else part for part in parts)
        slots = tuple(part if isinstance(part, str) else _slots(recording, part) for part in parts)
        return _wrapped(recording, self._original[slots], False)


CONCATENATORS = {id(original): _Concatenator(original) for original in (np.r_, np.c_)}
