"""A hanging chain of beads on springs, whose Hessian is sparse."""

import numpy as np


def energy(q):
    n = len(q) // 2
    xs, ys = np.concatenate(([0.0], q[:n], [n + 1.0])), np.concatenate(([0.0], q[n:], [0.0]))
    return 200 * np.sum((np.sqrt(np.diff(xs) ** 2 + np.diff(ys) ** 2) - 0.5) ** 2) + 2 * np.sum(ys)


def start(beads):
    return np.r_[np.arange(1.0, beads + 1), np.zeros(beads)]
