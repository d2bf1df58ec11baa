"""`hess_inv` with constraints: the inverse of the Lagrangian's Hessian on the tangent space.

With a basis Z of that space it is Z(ZᵀHZ)⁻¹Zᵀ, the covariance of an estimate under the constraints.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .._base.scales import typical_sizes
from .._base.types import Array, Mask
from .._oracles.callable_oracle import CallableOracle
from .._oracles.constraint_functions import ActiveRows
from .._oracles.inverse_hessian import inverse_hessian
from .._oracles.user_functions import Derivatives

# A row depends on the others if no more than this is left of it. Differences leave about a tenth.
_DEPENDENT = 1e-8
# A variable has a part in a direction from this share of its largest entry.
_INVOLVED = 1e-8


def _dense(form: Any) -> Array:
    return np.asarray(form.toarray() if scipy.sparse.issparse(form) else form)


def lagrangian(objective: CallableOracle, active: ActiveRows) -> Derivatives:
    """With the derivatives that all its parts have."""
    curved, user = active.curved, objective.user
    found = Derivatives(lambda x: user.value(x) + sum(v @ f.values(x) for f, v in curved))
    if not objective.values_only and all(f.jac for f, _ in curved):
        found.jac = lambda x: (
            objective.gradient(x) + sum(v @ f.dense_jacobian(x) for f, v in curved)
        )
        if not objective.hessian_is_differenced and all(f.hess for f, _ in curved):
            found.hess = lambda x: (
                objective.dense_hessian(x)
                + sum(_dense(f.weighted_hessian(x, v)) for f, v in curved)
            )
    return found


def _tangents(jacobian: Any, x: Array, free: Mask) -> tuple[Array, Any]:
    """A basis that has the identity's rows for some of the variables, and which those are."""
    sizes, variables = typical_sizes(x, x)[free], np.flatnonzero(free)
    rows = _dense(jacobian)[:, free] * sizes
    rows = rows[np.any(rows != 0, axis=1)]
    if not rows.size:
        return np.eye(len(x))[:, free], variables
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    triangle, order = scipy.linalg.qr(rows, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT))
    tied, left = order[:rank], order[rank:]
    basis = np.zeros((len(x), len(left)))
    basis[variables[left], np.arange(len(left))] = 1
    following = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    basis[variables[tied]] = -following * sizes[tied, None] / sizes[left]
    return basis, variables[left]


def inverse_on_tangents(
    whole: CallableOracle, x: Array, free: Mask, jacobian: Any, order: int
) -> tuple[Array, Mask]:
    """As `inverse_hessian`. `whole` is the Lagrangian's oracle, which keeps inside the bounds."""
    basis, left = _tangents(jacobian, x, free)
    if not len(left):
        return np.zeros((len(x), len(x))), np.zeros(len(x), bool)

    def lift(u: Array) -> Array:
        return np.asarray(x + basis @ (u - x[left]))

    reduced = Derivatives(lambda u: whole.user.value(lift(u)))
    if not whole.values_only:
        reduced.jac = lambda u: whole.gradient(lift(u)) @ basis
    if not whole.hessian_is_differenced:
        reduced.hess = lambda u: basis.T @ whole.dense_hessian(lift(u)) @ basis
    oracle = CallableOracle(reduced, x[left], order)
    inverse, lost = inverse_hessian(oracle, x[left], np.ones(len(left), bool))
    full = basis @ np.nan_to_num(inverse) @ basis.T
    undefined = (np.abs(basis[:, lost]) > _INVOLVED * np.abs(basis[:, lost]).max(axis=0)).any(
        axis=1
    )
    full[np.ix_(undefined, free)] = full[np.ix_(free, undefined)] = np.nan
    return full, undefined
