"""The argument `metric`, checked but for being positive definite, which its factorisation shows."""

from typing import Any

import numpy as np
import scipy.sparse

from .._base import validate
from .._base.sparse import canonical_csr

# A computed matrix, such as an inverse, may be off by this much of √(MᵢᵢMⱼⱼ) across its diagonal.
_ASYMMETRY = 1e-6


def parse_metric(metric: Any, dim: int) -> Any:
    """None for the Euclidean norm, "hessian", or our own vector, symmetric array or CSR matrix."""
    if isinstance(metric, str):
        name = validate.choice("metric", metric, ("euclidean", "hessian"))
        return name if name == "hessian" else None
    sparse = scipy.sparse.issparse(metric)
    given = metric if sparse else validate.real_array("metric", metric)
    if given.shape == (dim,) and not sparse:
        good = (given > 0) & (given < np.inf)
        validate.require_all("metric", given, good, "Every entry must be positive and finite.")
        return given.copy()
    if given.shape != (dim, dim):
        raise ValueError(
            f"metric must be 'euclidean', 'hessian', a vector of length {dim} or a {dim} x {dim} "
            f"matrix, but has shape {given.shape}."
        )
    return _symmetric(canonical_csr("metric", given).astype(float) if sparse else given)


def _symmetric(matrix: Any) -> Any:
    sparse = scipy.sparse.issparse(matrix)
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise ValueError("metric has an entry that is not finite. Pass a positive definite matrix.")
    if not (matrix.diagonal() > 0).all():
        raise not_positive_definite()
    scale = scipy.sparse.diags(1 / np.sqrt(matrix.diagonal()))
    if abs(scale @ (matrix - matrix.T) @ scale).max() > _ASYMMETRY:
        raise ValueError("metric is not symmetric. Pass (M + M.T)/2, or L @ L.T for a factor L.")
    mean = matrix / 2 + matrix.T / 2
    return canonical_csr("metric", mean) if sparse else mean


def not_positive_definite() -> ValueError:
    return ValueError(
        "metric is not positive definite, or is a sparse matrix whose Cholesky factor is too "
        "large. Add to its diagonal, or pass only the diagonal."
    )
