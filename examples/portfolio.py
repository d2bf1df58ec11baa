"""The least risky portfolio with a given return, and what each constraint costs."""

import numpy as np
from scipy.optimize import LinearConstraint

import largestep

names = ["bonds", "property", "home shares", "foreign shares", "gold"]
returns = np.array([0.03, 0.06, 0.08, 0.10, 0.02])
risks = np.array([0.05, 0.12, 0.16, 0.22, 0.18])
covariance = np.outer(risks, risks) * (0.3 + 0.7 * np.eye(5))


def least_risk(target: float) -> largestep.Result:
    constraints = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: returns @ w - target},
        LinearConstraint([0, 0, 1, 1, 0], ub=0.55),  # All the shares together.
    ]
    return largestep.solve(
        lambda w: np.sqrt(w @ covariance @ w),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints=constraints,
        autodiff="numpy",
    )


result = least_risk(0.078)
print(result.message)
for name, weight in zip(names, result.x, strict=True):
    print(f"{name:>15} {weight:6.1%}")

# Moving a limit up by t changes the least value by about −t times its multiplier.
_, on_return, on_shares, _ = result.v
print(f"The risk is {result.fun:.2%}.")
print(f"A tenth of a point more return would add {-0.001 * on_return[0]:.2%} to it.")
print(f"Allowing one point more of shares would take {0.01 * on_shares[0]:.3%} off it.")

print(least_risk(0.09).message)
