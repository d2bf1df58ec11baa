"""The paper's model, subproblem and Algorithm I in NumPy, sharing nothing with the package."""

from math import factorial

import numpy as np
import scipy.linalg


def window(p, subproblem, sigma_hat, sigma_l, sigma_u):
    """The bounds on ℓ·λ·r^(p−1), and σ."""
    if subproblem == "exact":
        return factorial(p - 1) / 2, factorial(p) / (p + 1), 0.5
    return sigma_l * factorial(p) / 2, sigma_u * factorial(p) / 2, sigma_hat + sigma_u


def extrapolate(x, v, A, lam):
    """a and ṽ."""
    a = (lam + np.sqrt(lam**2 + 4 * lam * A)) / 2
    return a, (A * x + a * v) / (A + a)


class Model:
    def __init__(self, problem, centre, p):
        self.problem, self.centre, self.p = problem, centre, p
        self.g = problem.jac(centre)
        self.H = problem.hess(centre) if p > 1 else np.zeros((len(centre),) * 2)

    def taylor(self, h):
        """T(h) − Φ(centre), and its gradient."""
        terms = [self.g, self.H @ h]
        if self.p > 2:
            terms.append(self.problem.deriv3(self.centre, h) / 2)
        if self.p > 3:
            terms.append(self.problem.deriv4(self.centre, h) / 6)
        return sum(term @ h / k for k, term in enumerate(terms, 1)), sum(terms)

    def regularised(self, h, shift, weight):
        """T(h) + shift·r²/2 + weight·r^(p+1)/(p+1), and its gradient."""
        r, p = np.linalg.norm(h), self.p
        value, gradient = self.taylor(h)
        value += shift * r**2 / 2 + weight * r ** (p + 1) / (p + 1)
        return value, gradient + (shift + weight * r ** (p - 1)) * h

    def minimise(self, shift, weight, tolerance):
        """Damped Newton steps, without the higher terms' curvature, to ‖∇m‖ ≤ tolerance·r."""
        p, identity = self.p, np.eye(len(self.g))
        h, value, gradient = 0 * self.g, 0.0, self.g
        for _ in range(2000):
            r = np.linalg.norm(h)
            if np.linalg.norm(gradient) <= tolerance * r:
                break
            matrix = self.H + (shift + weight * r ** (p - 1)) * identity
            if r > 0:
                matrix += weight * (p - 1) * r ** (p - 3) * np.outer(h, h)
            step, t = -scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), gradient), 1.0
            while True:
                trial, slope = self.regularised(h + t * step, shift, weight)
                if trial <= value + 0.1 * t * gradient @ step + 1e-14 * abs(value):
                    break
                t /= 2
            h, value, gradient = h + t * step, trial, slope
        return h


def algorithm_one(problem, p, ell, done, sigma_hat=0.05, sigma_l=0.25, sigma_u=0.9):
    """The inexact algorithm with warm-started bisection on log λ; returns x, iterations, models."""
    lower, upper, _ = window(p, "inexact", sigma_hat, sigma_l, sigma_u)
    x = v = problem.x0
    A, lam, iterations, models = 0.0, 1.0, 0, 0
    while not done(x):
        low, high, model = 0.0, np.inf, None
        while True:
            a, centre = extrapolate(x, v, A, lam)
            if model is None or A > 0:
                model, models = Model(problem, centre, p), models + 1
            h = model.minimise(1 / lam, ell / factorial(p), sigma_hat / lam)
            level = ell * lam * np.linalg.norm(h) ** (p - 1)
            if lower <= level <= upper:
                break
            low, high = (lam, high) if level < lower else (low, lam)
            lam = 2 * lam if high == np.inf else lam / 2 if low == 0 else np.sqrt(low * high)
        x, A, iterations = centre + h, A + a, iterations + 1
        v = v - a * problem.jac(x)
    return x, iterations, models
