"""The table of what is recorded: for each function of a library, ours that stands for it."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar

Handler = Callable[..., Any]
_Function = TypeVar("_Function", bound=Handler)

# By full name, such as "numpy.linalg.solve". The manual's list is made from this.
HANDLERS: dict[str, Handler] = {}
# The names whose module has not been imported, and so cannot be in use.
_waiting: dict[str, list[str]] = {}
# By the identity of the library's object, which is kept so that the identity stays its own.
_found: dict[int, tuple[object, Handler]] = {}


def records(module: str, names: str) -> Callable[[_Function], _Function]:
    """Enters a handler for these names of the module, which are separated by spaces."""

    def enter(handler: _Function) -> _Function:
        for name in names.split():
            HANDLERS[f"{module}.{name}"] = handler
            _waiting.setdefault(module, []).append(name)
        return handler

    return enter


def look_in_new_modules() -> None:
    """Importing scipy.stats or pandas here would take longer than most solves."""
    for module in [name for name in list(_waiting) if name in sys.modules]:
        for name in _waiting.get(module, ()):
            try:
                original = functools.reduce(getattr, name.split("."), sys.modules[module])
            except AttributeError:  # This release of the library does not have it.
                continue
            _found[id(original)] = original, HANDLERS[f"{module}.{name}"]
        _waiting.pop(module, None)


def handler_of(function: object) -> Handler | None:
    found = _found.get(id(function))
    return found and found[1]


def run(handler: Handler, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A handler's result, with the keywords that many of NumPy's functions share."""
    if not options:
        return handler(*inputs)
    out = options.pop("out", None)
    dtype = None if options.get("dtype") in (object, "object") else options.pop("dtype", None)
    chosen = options.pop("where", True) if out is not None else True
    result = handler(*inputs, **options)
    if dtype is not None:
        result = result.astype(dtype, copy=False)
    if out is None:
        return result
    return HANDLERS["numpy.copyto"](out[0] if type(out) is tuple else out, result, where=chosen)
