"""A sparse classifier, and a decay curve whose parameters must stay in their ranges."""

import math

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

import largestep

data = load_breast_cancer()
model = largestep.objectives.Logistic(scale(data.data), data.target, intercept=True)
result = largestep.solve(model, l1=0.05)
print(result.message)
for name, weight in zip(data.feature_names, result.x, strict=False):
    if weight:
        print(f"{name:>22} {weight:7.3f}")

times = np.linspace(0, 5, 60)
readings = 2 * np.exp(-times) - 0.1 + 0.05 * np.random.default_rng(0).standard_normal(60)


def negative_log_likelihood(x: np.ndarray) -> float:
    height, rate, floor, noise = x
    misses = height * np.exp(-rate * times) + floor - readings
    return len(times) * math.log(noise) + misses @ misses / (2 * noise**2)


# The data would prefer a negative floor. `math.log` fails on the last bound, which does no harm.
result = largestep.solve(negative_log_likelihood, [1, 2, 1, 1], bounds=[(0, None)] * 4)
print(result.message)
print(result.x.round(3), "on a bound:", result.active_mask)
