"""CUTEst's problems from the `optiprofiler` package, evaluated fast enough to run them all.

A problem is Φ(x) = xᵀQx/2 + Σ group(a·x − b + Σ weight·element(x))/scale. The package evaluates one
term at a time. Here its own formulas run on all the terms of a type at once, and the result is
checked against the package's. A constraint is one group.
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
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

CACHE = Path(__file__).parents[1] / "build" / "cutest"


def _names(kind: str, most_variables: int) -> list[str]:
    listed = s2mpj_tools.s2mpj_collect_info()
    return [p["problem_name"] for p in listed if p["ptype"] == kind and p["dim"] <= most_variables]


def unconstrained(most_variables: int) -> list[str]:
    return _names("u", most_variables)


def bound_constrained(most_variables: int) -> list[str]:
    return _names("b", most_variables)


def constrained(most_variables: int, most_rows: int) -> list[str]:
    """Those that have an objective, sorted."""
    return sorted(
        p["problem_name"]
        for p in s2mpj_tools.s2mpj_collect_info()
        if p["ptype"] in "ln"
        and not int(p["isfeasibility"])
        and p["dim"] <= most_variables
        and p["mcon"] <= most_rows
    )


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
            except (ValueError, TypeError, IndexError, AttributeError, ImportError):
                # The formula branches, or calls another function.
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


def _limits(values: Any) -> Any:
    values = np.array(values, float).ravel()
    return np.where(np.abs(values) >= 1e20, np.copysign(np.inf, values), values)


class _Groups:
    """Some of a problem's groups, as a function with an output for each."""

    def __init__(self, native: Any, groups: Any) -> None:
        groups = [int(k) for k in groups]
        self.linear = np.zeros((len(groups), native.n))
        for row, k in zip(self.linear, groups, strict=True):
            if hasattr(native, "A") and k < native.A.shape[0]:
                row[: native.A.shape[1]] = native.A[[k]].toarray()[0]
        self.constants = np.array([np.ravel(_entry(native, "gconst", k, 0))[0] for k in groups])
        self.scales = np.array([float(_entry(native, "gscale", k, 1)) or 1.0 for k in groups])

        weights = sp.lil_matrix((len(groups), len(getattr(native, "elftype", []))))
        element_types, group_types = defaultdict(set), defaultdict(list)
        self.is_linear = np.ones(len(groups), bool)
        for i, k in enumerate(groups):
            kind, members = _entry(native, "grftype", k, "TRIVIAL"), _entry(native, "grelt", k, [])
            group_types[kind].append(i)
            self.is_linear[i] = kind == "TRIVIAL" and not len(members)
            for e, w in zip(members, _entry(native, "grelw", k, [1] * len(members)), strict=False):
                weights[i, e] += w
                element_types[native.elftype[e]].add(int(e))
        group_types.pop("TRIVIAL", None)
        self._groups = [
            (_Terms(native, kind, [groups[i] for i in rows], "grpar"), rows)
            for kind, rows in group_types.items()
        ]
        self._elements = []
        for kind, members in element_types.items():
            terms = _Terms(native, kind, sorted(members), "elpar")
            variables = np.array([list(native.elvar[e]) for e in terms.members], int).T
            self._elements.append((terms, variables, weights.tocsc()[:, terms.members].tocoo()))

    def __call__(self, x: Any, order: int, multipliers: Any = 1.0) -> Any:
        """The values, their Jacobian, or the Hessian of their sum with these multipliers."""
        inner, found = self.linear @ x - self.constants, []
        for terms, variables, weights in self._elements:
            found.append(terms(x[variables], order))
            inner = inner + weights @ found[-1][0]
        outer = np.array([inner, np.ones(len(inner)), np.zeros(len(inner))])[: order + 1]
        for terms, rows in self._groups:
            outer[:, rows] = terms(inner[rows], order)
        outer *= multipliers / self.scales
        if order == 0:
            return outer[0]
        jacobian, hessian = self.linear.copy(), np.zeros((len(x), len(x)))
        for (_, variables, weights), parts in zip(self._elements, found, strict=True):
            row, column = weights.row, weights.col
            np.add.at(jacobian, (row, variables[:, column]), weights.data * parts[1][:, column])
            if order == 2:
                pairs = variables[:, None], variables[None, :]
                np.add.at(hessian, pairs, parts[2] * (weights.T @ outer[1]))
        if order == 1:
            return outer[1][:, None] * jacobian
        return hessian + jacobian.T * outer[2] @ jacobian


class Problem:
    def __init__(self, name: str) -> None:
        self._native = native = _load(name)
        native.getglobs()
        self.bounds = Bounds(np.ravel(native.xlower), np.ravel(native.xupper))
        self.x0 = np.array(native.x0, float).ravel().clip(self.bounds.lb, self.bounds.ub)
        self._objective = _Groups(native, getattr(native, "objgrps", []))
        self._quadratic = native.H.toarray() if hasattr(native, "H") else np.zeros((native.n,) * 2)

    def fun(self, x: Any) -> float:
        return float(self._objective(x, 0).sum() + x @ self._quadratic @ x / 2)

    def jac(self, x: Any) -> Any:
        return self._objective(x, 1).sum(axis=0) + self._quadratic @ x

    def hess(self, x: Any) -> Any:
        return self._objective(x, 2) + self._quadratic

    def _generic_point(self) -> Any:
        """It hides no term by symmetry."""
        x = self.x0 + 1e-3 * np.sin(np.arange(len(self.x0)) + 1) * np.maximum(np.abs(self.x0), 1e-3)
        return x.clip(self.bounds.lb, self.bounds.ub)

    def check(self) -> None:
        """Compare with the package."""
        x = self._generic_point()
        # Its Hessian takes minutes where there are thousands of groups.
        few = len(self._objective.scales) < 1000
        theirs = self._native.fgHx(x) if few else self._native.fgx(x)
        ours: tuple[Callable[[Any], Any], ...] = self.fun, self.jac, self.hess
        for function, expected in zip(ours, theirs, strict=False):
            expected = np.squeeze(expected.toarray() if sp.issparse(expected) else expected)
            gap = np.abs(np.squeeze(function(x)) - expected).max()
            assert gap <= 1e-8 * np.abs(expected).max(), function.__name__


class ConstrainedProblem(Problem):
    """The linear rows come first, as `matrix`, and then the others, as `rows`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        native = self._native
        self.bounds = Bounds(_limits(native.xlower), _limits(native.xupper))
        groups = np.array(native.congrps, int)
        self._is_linear = is_linear = _Groups(native, groups).is_linear
        linear = _Groups(native, groups[is_linear])
        self._nonlinear = _Groups(native, groups[~is_linear])
        self.matrix = linear.linear / linear.scales[:, None]
        self.lower, self.upper = (
            np.r_[ends[is_linear] + linear.constants / linear.scales, ends[~is_linear]]
            for ends in (_limits(native.clower), _limits(native.cupper))
        )

    def rows(self, x: Any) -> Any:
        return self._nonlinear(x, 0)

    def rows_jac(self, x: Any) -> Any:
        return self._nonlinear(x, 1)

    def rows_hess(self, x: Any, v: Any) -> Any:
        return self._nonlinear(x, 2, v)

    def keywords(self, order: int) -> dict[str, Any]:
        """For `minimize`, with the derivatives up to this order."""
        k, constraints = len(self.matrix), []
        if k:
            constraints.append(LinearConstraint(self.matrix, self.lower[:k], self.upper[:k]))
        if k < len(self.lower):
            known = dict([("jac", self.rows_jac), ("hess", self.rows_hess)][:order])
            constraints.append(
                NonlinearConstraint(self.rows, self.lower[k:], self.upper[k:], **known)
            )
        known = dict([("jac", self.jac), ("hess", self.hess)][:order])
        return dict(fun=self.fun, x0=self.x0, bounds=self.bounds, constraints=constraints, **known)

    def check(self) -> None:
        if self._objective.scales.size or self._quadratic.any():
            super().check()
        x = self._generic_point()
        values, jacobian = self._native.cJx(x)
        pairs = [
            (self.rows(x), values.ravel()[~self._is_linear]),
            (self.rows_jac(x), jacobian.toarray()[~self._is_linear]),
            (self.matrix, jacobian.toarray()[self._is_linear]),
        ]
        for ours, theirs in pairs:
            assert np.abs(ours - theirs).max(initial=0) <= 1e-8 * np.abs(theirs).max(initial=1)
