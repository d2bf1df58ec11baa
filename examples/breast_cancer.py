"""Fit logistic regression to the raw columns of scikit-learn's breast-cancer data."""

import numpy as np
from sklearn.datasets import load_breast_cancer

import largestep

X, y = load_breast_cancer(return_X_y=True)
result = largestep.solve(largestep.objectives.Logistic(X, y, l2=1e-4, intercept=True), disp=True)
if not result.success:
    raise SystemExit(result.message)
print(f"training accuracy: {np.mean((X @ result.x[:-1] + result.x[-1] > 0) == y):.3f}")
