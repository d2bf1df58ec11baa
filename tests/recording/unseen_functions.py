"""Thirty more objectives from the same mixture as everyday_functions.py, kept as a held-out set.

PROBLEMS maps a name to a function that returns fresh keyword arguments for `minimize`.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, optimize, sparse, special, stats
from scipy.spatial.transform import Rotation

PROBLEMS = {}


def problem(make):
    PROBLEMS[make.__name__] = make
    return make


@problem
def cox_survival():
    """Epidemiology: partial likelihood by argsort and a reversed cumulative sum; d = 4."""
    rng = np.random.default_rng(112)
    Z = rng.normal(size=(250, 4))
    onset = rng.exponential(np.exp(-Z @ [0.6, -0.4, 0.0, 0.25]))
    dropout = rng.exponential(2.0, 250)

    def partial_nll(beta, Z, time, event):
        order = np.argsort(time)
        score = np.matmul(Z, beta)[order]
        at_risk = np.flip(np.cumsum(np.flip(np.exp(score))))
        return -np.mean((score - np.log(at_risk))[event[order] == 1])

    args = (Z, np.minimum(onset, dropout), (onset < dropout).astype(int))
    return {"fun": partial_nll, "x0": np.zeros(4), "args": args}


@problem
def trapped_ions():
    """Physics: Coulomb chain in a harmonic trap, triu_indices on pair distances; d = 9."""
    n = 9
    i, j = np.triu_indices(n, k=1)

    def potential(z):
        separation = np.abs(z.reshape(-1, 1) - z)
        return 0.5 * np.inner(z, z) + np.reciprocal(separation[i, j]).sum()

    return {"fun": potential, "x0": np.linspace(-2.8, 2.8, n)}


@problem
def squared_hinge_classifier():
    """Machine learning: a class with a private loss that prints every 200 calls; d = 9."""
    rng = np.random.default_rng(115)
    X = rng.normal(size=(200, 8))
    y = np.sign(X @ rng.normal(size=8) + 0.4 + rng.normal(size=200))

    class LinearSVM:
        def __init__(self, C=1.0):
            self.C = C
            self.n_evals = 0

        def decision_function(self, X):
            return X.dot(self.coef_) + self.intercept_

        def _loss(self, theta, X, y):
            self.coef_, self.intercept_ = theta[:-1], theta[-1]
            slack = np.maximum(0, 1 - y * self.decision_function(X))
            loss = 0.5 * self.coef_.dot(self.coef_) + self.C * (slack**2).sum()
            self.n_evals += 1
            if self.n_evals % 200 == 0:
                print(f"eval {self.n_evals:5d}  loss {loss:.5f}")
            return loss

    return {"fun": LinearSVM(C=0.1)._loss, "x0": np.zeros(9), "args": (X, y)}


@problem
def vapour_pressure_margules():
    """Chemistry: activity coefficients returned as a tuple, a dictionary of data, norm; d = 2."""
    rng = np.random.default_rng(106)

    def activity(x1, A12, A21):
        x2 = 1.0 - x1
        ln_g1 = x2**2 * (A12 + 2 * (A21 - A12) * x1)
        ln_g2 = x1**2 * (A21 + 2 * (A12 - A21) * x2)
        return np.e**ln_g1, np.e**ln_g2

    def bubble_pressure(A, data):
        g1, g2 = activity(data["x1"], A[0], A[1])
        return data["x1"] * g1 * data["Psat"][0] + (1 - data["x1"]) * g2 * data["Psat"][1]

    def error(A, data):
        return np.linalg.norm(bubble_pressure(A, data) / data["P"] - 1)

    data = {"x1": np.linspace(0.05, 0.95, 15), "Psat": (46.9, 19.9)}
    data["P"] = bubble_pressure([1.6, 0.85], data) + rng.normal(0, 0.4, 15)
    return {"fun": error, "x0": (1.0, 1.0), "args": (data,)}


@problem
def tennis_ladder():
    """Sports ratings: Bradley-Terry on a table of wins, np.append and an outer sum; d = 21."""
    rng = np.random.default_rng(103)
    skill = rng.lognormal(0, 0.6, 22)
    upper = np.triu(rng.binomial(4, skill[:, None] / np.add.outer(skill, skill)), 1)
    wins = upper + np.tril(4 - upper.T, -1)

    def nll(log_strength):
        s = np.exp(np.append(log_strength, 0.0))  # the last player is the reference
        P = s[:, None] / np.add.outer(s, s)
        return -np.sum(wins * np.log(P)) / len(wins)

    return {"fun": nll, "x0": np.zeros(21)}


@problem
def planar_arm_reach():
    """Robotics: inverse kinematics with cumulative angles and a rest pose, bounds; d = 5."""
    from numpy import cos, cumsum, dot, pi, sin

    links = np.array([1.0, 0.8, 0.6, 0.4, 0.2])
    rest = np.array([0.5, 0.3, 0.3, 0.2, 0.0])

    def forward(q):
        heading = cumsum(q)
        return dot(links, cos(heading)), dot(links, sin(heading)), heading[-1]

    def cost(q, goal):
        x, y, phi = forward(q)
        c = (x - goal[0]) ** 2 + (y - goal[1]) ** 2
        c += 0.5 * (1 - cos(phi - goal[2]))
        c += 0.02 * dot(q - rest, q - rest)
        return c

    return {
        "fun": cost,
        "x0": rest.copy(),
        "args": ((1.3, 2.0, pi / 2),),
        "bounds": [(-pi / 2, pi / 2)] * 5,
    }


def nelson_siegel(maturity, level, slope, curvature, tau):
    u = maturity / tau
    loading = -np.expm1(-u) / u
    return level + slope * loading + curvature * (loading - np.exp(-u))


def curve_error(params, *, curve, maturities, yields, weights=None):
    return np.average((curve(maturities, *params) - yields) ** 2, weights=weights) * 1e4


@problem
def yield_curve():
    """Finance: functools.partial with keywords, weighted np.average, bounds; d = 4."""
    rng = np.random.default_rng(104)
    maturities = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
    yields = nelson_siegel(maturities, 4.2, -2.0, 3.5, 1.8) + rng.normal(0, 0.02, 11)
    fun = functools.partial(
        curve_error,
        curve=nelson_siegel,
        maturities=maturities,
        yields=yields,
        weights=1 / np.sqrt(1 + maturities),
    )
    return {
        "fun": fun,
        "x0": [4.0, -1.5, 2.0, 1.5],
        "bounds": [(0, 15), (-15, 15), (-30, 30), (0.3, 8)],
    }


@problem
def ore_variogram():
    """Geostatistics: a frozen dataclass with a property, a piecewise model, bounds; d = 3."""
    rng = np.random.default_rng(117)

    @dataclass(frozen=True)
    class Spherical:
        nugget: float
        partial_sill: float
        reach: float

        @property
        def sill(self):
            return self.nugget + self.partial_sill

        def gamma(self, h):
            s = h / self.reach
            return np.where(
                h < self.reach, self.nugget + self.partial_sill * (1.5 * s - 0.5 * s**3), self.sill
            )

    lags = np.arange(0.5, 12.5, 0.5)
    pairs = rng.integers(60, 400, lags.size)
    empirical = Spherical(0.3, 1.4, 6.8).gamma(lags) * rng.normal(1, 0.03, lags.size)

    def cressie(x):
        return np.sum(pairs * (empirical / Spherical(*x).gamma(lags) - 1) ** 2)

    return {"fun": cressie, "x0": [0.2, 1.2, 5.7], "bounds": [(0, 2), (0.1, 5), (1, 12)]}


@problem
def battery_impedance():
    """Electrochemistry: a complex equivalent circuit in log10 parameters, bounds; d = 5."""
    rng = np.random.default_rng(113)
    omega = 2 * np.pi * np.logspace(-2, 4, 45)

    def parallel(a, b):
        return 1 / (1 / a + 1 / b)

    def circuit(p):
        Rs, Rct, Q, sigma = 10 ** p[:4]
        warburg = sigma * (1 - 1j) / np.sqrt(omega)
        return Rs + parallel(Rct + warburg, 1 / (Q * (1j * omega) ** p[4]))

    Z = circuit(np.array([0.7, 1.6, -3.2, 0.9, 0.85]))
    Z = Z * (1 + 0.01 * (rng.normal(size=45) + 1j * rng.normal(size=45)))

    def misfit(p):
        r = (circuit(p) - Z) / abs(Z)
        return np.real(np.sum(r * np.conj(r)))

    bounds = [(-1, 3), (0, 4), (-6, -1), (-1, 3), (0.5, 1)]
    return {"fun": misfit, "x0": np.array([0.5, 1.4, -3.0, 1.0, 0.8]), "bounds": bounds}


@problem
def rebalance_book():
    """Finance: mean-variance with a factor model and impact costs, einsum, bounds; d = 30."""
    rng = np.random.default_rng(111)
    n = 30
    B = rng.normal(0, 0.6, (n, 3))
    F = np.diag([1.0, 0.5, 0.3])
    specific = rng.uniform(0.5, 1.5, n)
    alpha = rng.normal(0.3, 0.4, n)
    held = np.full(n, 1 / n)

    def negative_utility(w, risk_aversion=4.0, impact=2.0):
        exposure = B.T.dot(w)
        variance = np.einsum("i,ij,j->", exposure, F, exposure) + (specific * w**2).sum()
        trading = impact * np.sum(np.abs(w - held) ** 2.5)
        return risk_aversion / 2 * variance - alpha.dot(w) + trading

    return {
        "fun": negative_utility,
        "x0": held + 0.01,
        "bounds": optimize.Bounds(np.zeros(n), 0.15),
    }


@problem
def advertising_response():
    """Marketing: new DataFrame columns, shift, fillna and a groupby mean, bounds; d = 4."""
    rng = np.random.default_rng(208)
    df = pd.DataFrame(
        {"region": np.repeat(["north", "south", "west"], 40), "spend": rng.gamma(2, 1, 120)}
    )

    def predict(frame, base, lift, carry, half):
        frame = frame.copy()
        frame["previous"] = frame.groupby("region")["spend"].shift(1).fillna(0)
        frame["adstock"] = frame["spend"] + carry * frame["previous"]
        frame["forecast"] = base + lift * frame["adstock"] / (half + frame["adstock"])
        return frame

    df["revenue"] = predict(df, 1.0, 4.0, 0.4, 2.0)["forecast"] + rng.normal(0, 0.08, 120)

    def loss(x):
        out = predict(df, *x)
        out["sq_err"] = (out["revenue"] - out["forecast"]) ** 2
        return 100 * out.groupby("region")["sq_err"].mean().sum()

    return {"fun": loss, "x0": [1.0, 3.5, 0.3, 1.8], "bounds": [(0, 5), (0, 10), (0, 1), (0.1, 10)]}


@problem
def quarterly_sales_smoothing():
    """Forecasting: Holt-Winters on a Series with Python lists, root mean square, bounds; d = 3."""
    rng = np.random.default_rng(207)
    n = 100
    level = 50 + np.cumsum(0.3 + np.cumsum(rng.normal(0, 0.2, n)) + rng.normal(0, 0.5, n))
    season = np.array([4, -2, -5, 3]) + np.cumsum(rng.normal(0, 0.7, (n // 4, 4)), axis=0)
    sales = pd.Series(level + season.ravel() + rng.normal(0, 0.8, n))

    def rmse(params, series, m):
        alpha, beta, gamma = params
        y = series.tolist()
        a = [sum(y[:m]) / m]
        b = [(sum(y[m : 2 * m]) - sum(y[:m])) / m**2]
        s = [v - a[0] for v in y[:m]]
        fitted = []
        for i, obs in enumerate(y):
            fitted.append(a[i] + b[i] + s[i])
            a.append(alpha * (obs - s[i]) + (1 - alpha) * (a[i] + b[i]))
            b.append(beta * (a[i + 1] - a[i]) + (1 - beta) * b[i])
            s.append(gamma * (obs - a[i] - b[i]) + (1 - gamma) * s[i])
        return math.sqrt(sum((u - v) ** 2 for u, v in zip(y, fitted, strict=True)) / len(y))

    return {"fun": rmse, "x0": [0.4, 0.2, 0.2], "args": (sales, 4), "bounds": [(0, 1)] * 3}


@problem
def reformer_equilibrium():
    """Chemistry: Gibbs energy in reaction extents, a Series indexed by species, bounds; d = 2."""
    table = pd.DataFrame(
        {
            "feed": [1.0, 4.0, 0.5, 0.1, 0.2],
            "g_RT": [2.35, -23.17, -23.03, -47.61, 0.0],
            "reforming": [-1, -1, 1, 0, 3],
            "shift": [0, -1, -1, 1, 1],
        },
        index=["CH4", "H2O", "CO", "CO2", "H2"],
    )

    def gibbs(extent, pressure):
        n = table["feed"] + table[["reforming", "shift"]].dot(extent)
        if (n <= 0).any():
            return 1e6
        y = n / n.sum()
        return float((n * (table.g_RT + np.log(y * pressure))).sum()) + 125

    return {"fun": gibbs, "x0": [0.6, 0.3], "args": (10.0,), "bounds": [(0.2, 0.99), (0.0, 0.69)]}


@problem
def membrane_over_obstacle():
    """Mechanics: a scipy.sparse stiffness matrix, np.asarray and float, active bounds; d = 100."""
    n = 10
    T = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    stiffness = sparse.kronsum(T, T).tocsr()
    gx, gy = np.meshgrid(*[np.linspace(-1, 1, n + 2)[1:-1]] * 2)
    obstacle = (0.5 - 2 * ((gx - 0.1) ** 2 + gy**2)).ravel()
    weight = np.full(n * n, -0.03)

    def energy(u, A, f):
        u = np.asarray(u).ravel()
        return float(0.5 * u @ (A @ u) - f @ u)

    bounds = [(low, None) for low in obstacle]
    return {
        "fun": energy,
        "x0": np.maximum(obstacle, 0) + 0.1,
        "args": (stiffness, weight),
        "bounds": bounds,
    }


@problem
def risk_budgeting():
    """Finance: weights as a Series against a DataFrame covariance, log barrier, bounds; d = 6."""
    rng = np.random.default_rng(216)
    assets = ["equity", "credit", "bonds", "gold", "oil", "property"]
    draws = rng.normal(size=(300, 6)) + 0.7 * rng.normal(size=(300, 1))
    returns = pd.DataFrame(draws * [1.2, 0.6, 0.35, 0.9, 1.7, 1.0], columns=assets)
    budget = pd.Series([0.3, 0.15, 0.2, 0.1, 0.05, 0.2], index=assets)

    def objective(weights, cov):
        w = pd.Series(weights, index=cov.index)
        volatility = np.sqrt(w.dot(cov).dot(w))
        return volatility - (budget * np.log(w)).sum()

    return {
        "fun": objective,
        "x0": np.ones(6) / 6,
        "args": (returns.cov(),),
        "bounds": [(0.001, None)] * 6,
    }


@problem
def lane_change_mpc():
    """Control: bicycle model rolled forward on a copied state, math calls, bounds; d = 20."""

    class Controller:
        horizon, dt, wheelbase = 10, 0.2, 2.7

        def step(self, state, accel, steer):
            nxt = state.copy()
            nxt[0] += state[3] * math.cos(state[2]) * self.dt
            nxt[1] += state[3] * math.sin(state[2]) * self.dt
            nxt[2] += state[3] / self.wheelbase * math.tan(steer) * self.dt
            nxt[3] += accel * self.dt
            return nxt

        def cost(self, u, state, lane, speed):
            u = u.reshape(self.horizon, 2)
            J = 0.0
            for k, (accel, steer) in enumerate(u):
                state = self.step(state, accel, steer)
                J += (state[1] - lane) ** 2 + 4 * state[2] ** 2 + 0.5 * (state[3] - speed) ** 2
                J += 0.5 * accel**2 + 10 * steer**2
                if k > 0:
                    J += 20 * (steer - u[k - 1, 1]) ** 2
            return J

    args = (np.array([0.0, 0.0, 0.0, 6.0]), 2.0, 7.0)
    return {
        "fun": Controller().cost,
        "x0": np.zeros(20),
        "args": args,
        "bounds": [(-2, 2), (-0.25, 0.25)] * 10,
    }


@problem
def antireflection_coating():
    """Optics: complex transfer matrices multiplied in nested loops; d = 2."""
    indices, n_glass = (1.38, 1.70), 1.52

    def reflectance(thickness, wavelength):
        M = np.identity(2, dtype=complex)
        for n, d in zip(indices, thickness, strict=True):
            phase = 2 * math.pi * n * d / wavelength
            M = M @ np.array(
                [
                    [math.cos(phase), 1j * math.sin(phase) / n],
                    [1j * n * math.sin(phase), math.cos(phase)],
                ]
            )
        B, C = M @ [1, n_glass]
        return abs((B - C) / (B + C)) ** 2

    def merit(x):
        return 100 * np.mean([reflectance(100 * x, wl) for wl in range(480, 621, 10)])

    return {"fun": merit, "x0": np.array([0.9, 0.9])}


@problem
def air_freight_hub():
    """Logistics: haversine distances with map and names imported from math; d = 2."""
    from math import asin, cos, radians, sin, sqrt

    cities = {
        "Lisbon": (38.72, -9.14, 0.10),
        "Dublin": (53.35, -6.26, 0.15),
        "Oslo": (59.91, 10.75, 0.15),
        "Warsaw": (52.23, 21.01, 0.20),
        "Athens": (37.98, 23.73, 0.15),
        "Madrid": (40.42, -3.70, 0.25),
    }

    def haversine(lat1, lon1, lat2, lon2):
        lat1, lon1, lat2, lon2 = map(radians, (lat1, lon1, lat2, lon2))
        a = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
        return 2 * 6371 * asin(min(1, sqrt(a)))

    def mean_distance(hub):
        return sum(share * haversine(*hub, lat, lon) for lat, lon, share in cities.values()) / 100

    return {"fun": mean_distance, "x0": (50, 10)}


@problem
def camera_lens_model():
    """Computer vision: intrinsics assigned into np.eye, radial distortion in place; d = 5."""
    rng = np.random.default_rng(215)
    points = rng.uniform([-1.5, -1, 2], [1.5, 1, 4], (60, 3))

    def project(params, points):
        params = np.asarray(params, dtype=np.float64)
        K = np.eye(3)
        K[0, 0], K[1, 1] = params[0], params[1]
        K[:2, 2] = params[2:4]
        rays = points / points[:, [2]]
        r2 = np.sum(rays[:, :2] ** 2, axis=1, keepdims=True)
        rays[:, :2] *= 1 + params[4] * r2
        return (K @ rays.T).T[:, :2]

    pixels = project([1.25, 1.22, 0.51, 0.37, -0.2], points) + rng.normal(0, 0.002, (60, 2))

    def reprojection(params):
        residual = project(params, points) - pixels
        assert residual.shape == pixels.shape
        return float(np.sum(residual**2))

    return {"fun": reprojection, "x0": [1, 1, 0.5, 0.375, 0]}


@problem
def least_time_ray():
    """Textbook: Fermat's principle through layers, math.dist over pairs of points; d = 4."""
    depths = [0, 1, 2.5, 3, 4.5, 6]
    speeds = [1.5, 2.0, 3.2, 2.4, 4.0]

    def travel_time(crossings):
        xs = [0] + list(crossings) + [7]  # noqa: RUF005
        path = list(zip(xs, depths, strict=True))
        return sum(math.dist(path[i], path[i + 1]) / v for i, v in enumerate(speeds))

    return {"fun": travel_time, "x0": [1, 2, 3, 5]}


@problem
def robot_joint_offsets():
    """Robotics: Denavit-Hartenberg matrices chained by functools.reduce; d = 6."""
    rng = np.random.default_rng(205)

    def dh(theta, d, a, alpha):
        ct, st, ca, sa = np.cos(theta), np.sin(theta), np.cos(alpha), np.sin(alpha)
        return np.array(
            [
                [ct, -st * ca, st * sa, a * ct],
                [st, ct * ca, -ct * sa, a * st],
                [0, sa, ca, d],
                [0, 0, 0, 1],
            ]
        )

    def tool_position(q, p):
        table = [
            (q[0] + p[0], p[3], 0, np.pi / 2),
            (q[1] + p[1], 0, p[4], 0),
            (q[2] + p[2], 0, p[5], 0),
        ]
        return functools.reduce(np.dot, [dh(*row) for row in table])[:3, 3]

    poses = rng.uniform(-1.5, 1.5, (15, 3))
    truth = [0.02, -0.015, 0.03, 0.405, 0.497, 0.352]
    tracked = [tool_position(q, truth) + rng.normal(0, 5e-4, 3) for q in poses]

    def calibration_error(p):
        err = 0.0
        for k in range(len(poses)):
            err += np.linalg.norm(tool_position(poses[k], p) - tracked[k]) ** 2
        return err

    return {"fun": calibration_error, "x0": [0, 0, 0, 0.4, 0.5, 0.35]}


@problem
def scan_alignment():
    """Robotics: rigid registration with scipy.spatial's Rotation; d = 6."""
    rng = np.random.default_rng(305)
    source = rng.normal(size=(80, 3)) * [2, 1, 0.5]
    target = Rotation.from_rotvec([0.2, -0.3, 0.4]).apply(source) + np.array([0.5, -0.2, 1.0])
    target += rng.normal(0, 0.02, target.shape)

    def alignment_error(pose, source, target):
        R = Rotation.from_euler("xyz", pose[:3]).as_matrix()
        moved = source @ R.T + pose[3:]
        return np.mean(np.sum((moved - target) ** 2, axis=-1))

    return {"fun": alignment_error, "x0": np.zeros(6), "args": (source, target)}


@problem
def stellar_diameter():
    """Astronomy: interferometric visibility with special.j1, a log prior plus likelihood; d = 2."""
    rng = np.random.default_rng(310)
    baseline = np.linspace(15, 130, 40)
    mas = np.pi / 180 / 3600e3

    def visibility2(diameter, v0, wavelength=1.65e-6):
        x = np.pi * baseline * diameter * mas / wavelength
        return (v0 * 2 * special.j1(x) / x) ** 2

    v2 = visibility2(2.4, 0.97) + rng.normal(0, 0.02, 40)

    def log_prior(theta):
        if 0 < theta[0] < 10 and 0 < theta[1] < 3:
            return stats.norm.logpdf(theta[1], 1, 0.05)
        return -np.inf

    def log_probability(theta, y, yerr):
        lp = log_prior(theta)
        if np.isinf(lp):
            return -np.inf
        return lp - 0.5 * np.sum((y - visibility2(*theta)) ** 2 / yerr**2)

    return {"fun": lambda *a: -log_probability(*a) / len(v2), "x0": [2.2, 0.9], "args": (v2, 0.02)}


@problem
def output_feedback_gain():
    """Control: quadratic cost from a Lyapunov equation behind a stability check; d = 2."""
    A = np.array([[0, 1, 0], [-2, -0.6, 1], [0, 0, -3.0]])
    B = np.array([[0], [0], [3.0]])
    C = np.array([[1.0, 0, 0], [0, 1, 0]])
    Q, R = np.diag([4, 1, 0.1]), np.array([[0.5]])

    def lq_cost(k):
        K = np.atleast_2d(k) @ C
        closed = A - B @ K
        if np.linalg.eigvals(closed).real.max() >= 0:
            return 1e8
        P = linalg.solve_continuous_lyapunov(closed.T, -(Q + K.T @ R @ K))
        return np.trace(P)

    return {"fun": lq_cost, "x0": [0.1, 0.8]}


@problem
def annual_flood_peaks():
    """Hydrology: a frozen stats.genextreme with a trend in its location, bounds; d = 4."""
    rng = np.random.default_rng(308)
    decades = np.linspace(-4, 4, 80)
    peaks = 6 + 0.15 * decades + 1.2 * (rng.exponential(size=80) ** -0.15 - 1) / 0.15

    def gev_nll(theta):
        mu0, trend, scale, xi = theta
        logp = stats.genextreme(-xi, loc=mu0 + trend * decades, scale=scale).logpdf(peaks)
        if not np.all(np.isfinite(logp)):
            return 1e10
        return -np.mean(logp)

    bounds = [(4, 8), (-0.5, 0.5), (0.8, 3), (0.0, 0.35)]
    return {"fun": gev_nll, "x0": [5.9, 0.1, 1.3, 0.1], "bounds": bounds}


@problem
def heavy_tailed_beta():
    """Finance: regression with stats.t.logpdf errors in one lambda, bounds; d = 4."""
    rng = np.random.default_rng(302)
    market = rng.normal(0, 1.1, 500)
    stock = 0.05 + 1.3 * market + 0.8 * rng.standard_t(4, 500)
    return {
        "fun": lambda p: (
            -stats.t.logpdf(stock, df=p[3], loc=p[0] + p[1] * market, scale=p[2]).sum()
        ),
        "x0": [0, 1, 1, 5],
        "bounds": [(None, None), (None, None), (0.01, None), (2.01, 60)],
    }


@problem
def one_factor_battery():
    """Psychometrics: factor analysis through stats.multivariate_normal.logpdf, bounds; d = 10."""
    rng = np.random.default_rng(311)
    scores = rng.normal(size=(300, 1)) * [0.8, 0.7, 0.6, 0.75, 0.5] + rng.normal(0, 0.65, (300, 5))

    class FactorModel:
        def __init__(self, data):
            self.data = data - data.mean(axis=0)
            self.p = data.shape[1]

        def implied_cov(self, params):
            loadings, uniqueness = params[: self.p], params[self.p :]
            return np.outer(loadings, loadings) + np.diag(uniqueness)

        def nll(self, params):
            cov = self.implied_cov(params)
            return -stats.multivariate_normal.logpdf(
                self.data, mean=np.zeros(self.p), cov=cov
            ).mean()

    return {
        "fun": FactorModel(scores).nll,
        "x0": np.full(10, 0.5),
        "bounds": [(0, 2)] * 5 + [(0.05, 2)] * 5,
    }


@problem
def tax_and_labour():
    """Public economics: welfare with each household's hours found by brentq, bounds; d = 2."""
    wages = np.array([0.5, 0.8, 1.0, 1.5, 2.6])

    def hours(net_wage, transfer):
        return optimize.brentq(
            lambda h: net_wage / (net_wage * h + transfer) - h**2, 1e-6, 5, xtol=1e-14
        )

    def negative_welfare(policy):
        tax, transfer = policy
        h = np.array([hours((1 - tax) * w, transfer) for w in wages])
        utility = np.log((1 - tax) * wages * h + transfer) - h**3 / 3
        deficit = tax * np.mean(wages * h) - transfer
        return -(utility.mean() + deficit - 2 * deficit**2)

    return {"fun": negative_welfare, "x0": [0.3, 0.3], "bounds": [(0, 0.8), (0.01, 1.5)]}


@problem
def chromatogram_warp():
    """Analytical chemistry: shift, stretch and gain read off a CubicSpline; d = 3."""
    rng = np.random.default_rng(405)
    minutes = np.linspace(0, 12, 150)
    peaks = [(1.0, 3.0, 0.6), (0.6, 5.5, 0.7), (0.8, 8.5, 0.8)]
    standard = sum(a * np.exp(-0.5 * ((minutes - c) / w) ** 2) for a, c, w in peaks)
    reference = interpolate.CubicSpline(minutes, standard)
    window = minutes[12:-12]
    run = 1.3 * reference(1.02 * window - 0.25) + rng.normal(0, 0.01, window.size)

    def mismatch(p):
        offset, stretch, gain = p
        return np.var(run - gain * reference(stretch * window + offset)) * 100

    return {"fun": mismatch, "x0": [0.0, 1.0, 1.0]}


@problem
def kernel_ridge_tuning():
    """Machine learning: validation error of a scikit-learn model in log hyperparameters; d = 2."""
    from sklearn.kernel_ridge import KernelRidge
    from sklearn.metrics import mean_squared_error

    rng = np.random.default_rng(406)
    X = rng.uniform(-3, 3, (140, 2))
    y = np.sin(1.5 * X[:, 0]) * np.cos(X[:, 1]) + rng.normal(0, 0.25, 140)

    def validation_error(log_hyper):
        alpha, gamma = np.exp(log_hyper)
        model = KernelRidge(kernel="rbf", alpha=alpha, gamma=gamma).fit(X[:80], y[:80])
        return 100 * mean_squared_error(y[80:], model.predict(X[80:]))

    return {"fun": validation_error, "x0": [-3.5, -1.6]}
