"""Checksums that tie a result's fields to its trace.

No inequality can do all of that: x may be a trial point that is in no row, and its gradient may
have been measured again. They show an accident or an edit, and are no defence against a forger.
"""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .result import Result

_POINT = ("x", "fun", "jac", "eps", "optimality", "active_mask", "flat_mask")
_FIELDS = (*_POINT, "nit", "success", "status", "method", "order", "sigma")


def _checksum(value: Any) -> int:
    """The same on every machine, and for every type that holds the same numbers."""
    if scipy.sparse.issparse(value):
        value = np.concatenate(scipy.sparse.find(value))
    if (names := np.ravel(value)).dtype.kind == "U":
        return zlib.crc32(" ".join(names).encode())
    numbers = np.asarray(value, dtype=float)
    return zlib.crc32(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())


def _parts(result: Result) -> Iterator[tuple[str, Any]]:
    yield from ((name, result[name]) for name in _FIELDS if name in result)
    if result["certificate"].get("constrained"):
        yield from ((name, np.concatenate(result[name])) for name in ("v", "constr"))
    yield from ((f"metrics[{e}]", metric) for e, metric in enumerate(result.get("metrics", ())))
    for group in ("trace", "certificate"):
        for name, value in result[group].items():
            if name != "checksums":
                yield f"{group}.{name}", value


def with_checksums(result: Result) -> Result:
    if result["trace"] is not None:
        sums = {name: _checksum(value) for name, value in _parts(result)}
        result["certificate"]["checksums"] = sums
    return result


def altered(result: Result) -> list[str]:
    """The parts that are no longer what the run returned. Parts that were added do not count."""
    parts = dict(_parts(result))
    return [
        name
        for name, checksum in result["certificate"]["checksums"].items()
        if name not in parts or _checksum(parts[name]) != checksum
    ]
