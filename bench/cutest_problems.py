"""CUTEst's problems from the `optiprofiler` package, evaluated fast enough to run them all.

A problem is Φ(x) = xᵀQx/2 + Σ group(a·x − b + Σ weight·element(x))/scale. The package evaluates one
term at a time. Here its own formulas run on all the terms of a type at once, and the result is
checked against the package's.
"""

import builtins
import pickle
import types
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from optiprofiler.problem_libs.s2mpj import s2mpj_tools
from scipy.optimize import Bounds

CACHE = Path(__file__).parents[1] / "build" / "cutest"


def _names(kind: str, most_variables: int) -> list[str]:
    listed = s2mpj_tools.s2mpj_collect_info()
    return [p["problem_name"] for p in listed if p["ptype"] == kind and p["dim"] <= most_variables]


def unconstrained(most_variables: int) -> list[str]:
    return _names("u", most_variables)


def bound_constrained(most_variables: int) -> list[str]:
    return _names("b", most_variables)


class _ObjectNumPy:
    """NumPy, but each entry of a new array can hold a vector with one number for each term."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def zeros(self, shape: Any) -> Any:
        return np.full(shape, 0.0, dtype=object)


def _on_vectors(formula: Any) -> Any:
    def first(value: Any) -> Any:
        return value.flat[0] if getattr(value, "dtype", None) == np.dtype(object) else value

    numpy = _ObjectNumPy()
    scope = {"__builtins__": vars(builtins) | {"__import__": lambda *_: numpy}, "np": numpy}
    return types.FunctionType(formula.__code__, scope | {"to_scalar": first})


def _dense(entries: Any, shape: tuple[int, ...], count: int) -> Any:
    """An array of numbers and vectors as one array, with the terms along its last axis."""
    flat = entries.flat if getattr(entries, "dtype", None) == np.dtype(object) else [entries]
    out = np.empty((int(np.prod(shape)), count))
    for row, entry in zip(out, flat, strict=True):
        row[:] = entry
    return out.reshape(*shape, count)


class _Terms:
    """The elements, or the groups, of one type."""

    def __init__(self, native: Any, name: str, members: list[int], parameters: str) -> None:
        self.members, self._native = np.array(members), native
        self._formula, self._together = getattr(native, name), _on_vectors(getattr(native, name))
        self._shared = types.SimpleNamespace(**vars(native))
        own = getattr(native, parameters, [])
        if len(own) > members[-1] and own[members[0]] is not None:
            setattr(self._shared, parameters, [np.array([own[k] for k in members], float).T])

    def __call__(self, inputs: Any, order: int) -> list[Any]:
        """Derivatives 0 to `order`. `inputs` has a column an element, or an entry a group."""
        count, shape = len(self.members), inputs.shape[:-1]
        if self._together:
            packed = np.fromiter(inputs, object)[:, None] if shape else inputs
            try:
                parts = self._together(self._shared, order + 1, packed, 0)
                parts = parts if order else [parts]
                return [_dense(part, shape * k, count) for k, part in enumerate(parts)]
            except (ValueError, TypeError, IndexError):  # The formula branches.
                self._together = None
        found = [
            self._formula(self._native, order + 1, inputs[:, [k]] if shape else inputs[k], member)
            for k, member in enumerate(self.members)
        ]
        parts = zip(*found, strict=True) if order else [found]
        return [
            np.stack([np.reshape(term, shape * k) for term in part], axis=-1).astype(float)
            for k, part in enumerate(parts)
        ]


def _entry(native: Any, table: str, index: int, default: Any) -> Any:
    values = getattr(native, table, [])
    return default if index >= len(values) or values[index] is None else values[index]


def _load(name: str) -> Any:
    """The package's own object. The largest take minutes to build, so each is kept on disk."""
    kind, path = getattr(s2mpj_tools._import_native_problem(name), name), CACHE / f"{name}.pickle"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(vars(kind())))
    native = kind.__new__(kind)
    vars(native).update(pickle.loads(path.read_bytes()))
    return native


class Problem:
    def __init__(self, name: str) -> None:
        self._native = native = _load(name)
        native.getglobs()
        self.bounds = Bounds(np.ravel(native.xlower), np.ravel(native.xupper))
        self.x0 = np.array(native.x0, float).ravel().clip(self.bounds.lb, self.bounds.ub)
        n, groups = len(self.x0), range(int(max(getattr(native, "objgrps", []), default=-1)) + 1)
        self._linear, self._quadratic = np.zeros((len(groups), n)), np.zeros((n, n))
        if hasattr(native, "A"):
            self._linear[: native.A.shape[0], : native.A.shape[1]] = native.A.toarray()
        if hasattr(native, "H"):
            self._quadratic = native.H.toarray()
        self._constants = np.array([np.ravel(_entry(native, "gconst", k, 0))[0] for k in groups])
        self._scales = np.array([float(_entry(native, "gscale", k, 1)) or 1.0 for k in groups])

        weights = sp.lil_matrix((len(groups), len(getattr(native, "elftype", []))))
        element_types, group_types = defaultdict(set), defaultdict(list)
        for k in groups:
            group_types[_entry(native, "grftype", k, "TRIVIAL")].append(k)
            members = _entry(native, "grelt", k, [])
            for e, w in zip(members, _entry(native, "grelw", k, [1] * len(members)), strict=True):
                weights[k, e] += w
                element_types[native.elftype[e]].add(int(e))
        group_types.pop("TRIVIAL", None)
        self._groups = [_Terms(native, *item, "grpar") for item in group_types.items()]
        self._elements = []
        for kind, members in element_types.items():
            terms = _Terms(native, kind, sorted(members), "elpar")
            variables = np.array([list(native.elvar[e]) for e in terms.members], int).T
            self._elements.append((terms, variables, weights.tocsc()[:, terms.members].tocoo()))

    def _expand(self, x: Any, order: int) -> Any:
        """The derivative of this order."""
        inner, found = self._linear @ x - self._constants, []
        for terms, variables, weights in self._elements:
            found.append(terms(x[variables], order))
            inner = inner + weights @ found[-1][0]
        outer = np.array([inner, np.ones(len(inner)), np.zeros(len(inner))])[: order + 1]
        for terms in self._groups:
            outer[:, terms.members] = terms(inner[terms.members], order)
        outer /= self._scales
        if order == 0:
            return outer[0].sum() + x @ self._quadratic @ x / 2
        jacobian, hessian = self._linear.copy(), self._quadratic.copy()
        for (_, variables, weights), parts in zip(self._elements, found, strict=True):
            row, column = weights.row, weights.col
            np.add.at(jacobian, (row, variables[:, column]), weights.data * parts[1][:, column])
            if order == 2:
                pairs = variables[:, None], variables[None, :]
                np.add.at(hessian, pairs, parts[2] * (weights.T @ outer[1]))
        if order == 1:
            return outer[1] @ jacobian + self._quadratic @ x
        return hessian + jacobian.T * outer[2] @ jacobian

    def fun(self, x: Any) -> float:
        return float(self._expand(x, 0))

    def jac(self, x: Any) -> Any:
        return self._expand(x, 1)

    def hess(self, x: Any) -> Any:
        return self._expand(x, 2)

    def check(self) -> None:
        """Compare with the package, at a point that hides no term by symmetry."""
        x = self.x0 + 1e-3 * np.sin(np.arange(len(self.x0)) + 1) * np.maximum(np.abs(self.x0), 1e-3)
        x = x.clip(self.bounds.lb, self.bounds.ub)
        # Its Hessian takes minutes where there are thousands of groups.
        theirs = self._native.fgHx(x) if len(self._scales) < 1000 else self._native.fgx(x)
        ours: tuple[Callable[[Any], Any], ...] = self.fun, self.jac, self.hess
        for function, expected in zip(ours, theirs, strict=False):
            expected = np.squeeze(expected.toarray() if sp.issparse(expected) else expected)
            gap = np.abs(np.squeeze(function(x)) - expected).max()
            assert gap <= 1e-8 * np.abs(expected).max(), function.__name__
