"""The bound on Φ(x) − Φ* that a result's certificate proves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array

# A value is a sum of terms, and is taken to be off by this many units of its precision.
_VALUE_ULPS = 4


def value_rounding(certificate: Mapping[str, Any], size: float) -> float:
    """The rounding error of a value of Φ of this size."""
    return float(_VALUE_ULPS * certificate.get("precision", EPSILON) * abs(size))


def gap_bound(certificate: Mapping[str, Any], value: float, radius: float) -> float:
    """For a point of this value, and a minimiser within `radius` of the start."""
    if not certificate["valid"]:
        return math.inf
    # Convexity: Φ(x) − Φ* ≤ ‖w‖·‖x − x*‖ + ε.
    slope = certificate["grad_norm"] + certificate["grad_error"]
    bound = slope * (certificate["distance"] + radius) + certificate["eps"]
    bound += certificate.get("slack", 0.0)  # The ε of the constraints' multipliers.
    if certificate["weight"] > 0:
        bound = np.fmin(bound, _from_lyapunov(certificate, value, radius))
    return _with_rounding(certificate, value, bound)


def own_gap_bound(certificate: Mapping[str, Any], value: float, x: Array, jac: Array) -> float:
    """The least bound that needs no radius: from the dual, strong convexity, a box, or l1."""
    if not certificate["valid"]:
        return math.inf
    slope, error = certificate["grad_norm"], certificate["grad_error"]
    slack, bounds = certificate["eps"] + certificate.get("slack", 0.0), [math.inf]
    if convexity := certificate.get("strong_convexity"):
        bounds.append(slope * slope / (2 * convexity) + slack)
    if "l1" in certificate:
        box = BoxL1(certificate["lower"], certificate["upper"], certificate["l1"])
        farthest = math.hypot(*np.maximum(x - box.lower, box.upper - x).tolist())
        bounds.append((slope + error) * farthest + slack)
        bounds.append(box.fall_of_model(x, jac) + (error and error * farthest) + certificate["eps"])
    least = _with_rounding(certificate, value, np.nanmin(bounds))
    return float(min(least, certificate.get("dual_gap", math.inf)))


def _with_rounding(certificate: Mapping[str, Any], value: float, bound: float) -> float:
    """The bound is also to hold for the rounded value that the result reports."""
    bound = np.maximum(bound, 0) + value_rounding(certificate, value)
    return math.inf if math.isnan(bound) else float(bound)


def _from_lyapunov(certificate: Mapping[str, Any], value: float, radius: float) -> float:
    """(A − A₀)(Φ(x_k) − Φ*) ≤ A₀(Φ(x₀) − Φ(x_k)) + ‖v₀ − x*‖²/2, and Φ(x) = Φ(x_k) + excess.

    `fall` and `excess` are differences of two values, and so is each comparison by which a lower
    point was put for x_k. `compared` is the weight with which the first and the last kind enter.
    `rises` is what the choices between values that tie have added. In a metric, `stretch` is at
    least ‖M‖₂.
    """
    fall, excess = certificate["fall"], certificate["excess"]
    size = abs(value) + abs(excess) + abs(fall)
    error = 2 * value_rounding(certificate, size) + certificate.get("noise", 0.0)
    error += 2 * certificate.get("row_rounding", 0.0)
    reach = radius + certificate["v_distance"]
    energy = fall + certificate.get("compared", 1.0) * error + certificate.get("rises", 0.0)
    energy += certificate.get("stretch", 1.0) * reach * reach / 2
    return float(energy / certificate["weight"] + excess + error)
