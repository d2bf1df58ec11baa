"""Sixty objectives in the styles of everyday scientific code, on seeded synthetic data.

PROBLEMS maps a name to a function that returns fresh keyword arguments for `minimize`.
"""

import functools
import itertools
import math
from collections import namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, linalg, optimize, sparse, special, stats
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

PROBLEMS = {}


def problem(make):
    PROBLEMS[make.__name__] = make
    return make


@problem
def commuter_mode_choice():
    """Transport economics: conditional logit on a 3-D array, take_along_axis; d = 5."""
    rng = np.random.default_rng(118)
    attributes = rng.normal(size=(400, 4, 2))
    taste = attributes @ [-1.0, -0.5] + [0, 0.4, -0.3, 0.8]
    chosen = np.argmax(taste + rng.gumbel(size=(400, 4)), axis=1)

    def loglike(theta):
        constants = np.insert(theta[2:], 0, 0)
        V = np.einsum("njk,k->nj", attributes, theta[:2]) + constants
        P = np.exp(V)
        P /= P.sum(axis=1, keepdims=True)
        return np.log(np.take_along_axis(P, chosen[:, None], axis=1)).mean()

    return {"fun": lambda theta: -loglike(theta), "x0": np.zeros(5)}


@problem
def instrumented_demand():
    """Econometrics: continuously updated GMM with np.cov and np.linalg.inv; d = 3."""
    rng = np.random.default_rng(119)
    n = 400
    Z = np.c_[np.ones(n), rng.normal(size=(n, 4))]
    shock = rng.normal(0, 0.3, n)
    price = Z[:, 2:] @ [0.4, 0.3, -0.3] + shock
    X = np.c_[Z[:, :2], price]
    sales = np.exp(X @ [0.5, 0.3, -0.8] + shock)

    def moments(b):
        return Z * (sales * np.exp(-X @ b) - 1)[:, None]

    def criterion(b):
        g = moments(b)
        gbar = g.mean(axis=0)
        return gbar @ np.linalg.inv(np.cov(g, rowvar=False)) @ gbar

    return {"fun": criterion, "x0": np.linalg.lstsq(X, np.log(sales), rcond=None)[0]}


@problem
def thermocouple_calibration():
    """Metrology: np.polyval under a log-cosh loss, scaled by a decorator; d = 4."""
    rng = np.random.default_rng(120)
    millivolts = np.linspace(-1, 2, 50)
    celsius = np.polyval([0.12, -0.6, 25.0, 0.4], millivolts) + 0.2 * rng.standard_t(3, 50)

    def per_point(loss):
        @functools.wraps(loss)
        def wrapper(coeffs, x, y, **kwargs):
            return loss(coeffs, x, y, **kwargs) / len(x)

        return wrapper

    @per_point
    def log_cosh(coeffs, x, y, scale=0.5):
        z = (np.polyval(coeffs, x) - y) / scale
        return np.sum(np.logaddexp(z, -z) - np.log(2))

    return {"fun": log_cosh, "x0": [0, 0, 24, 0], "args": (millivolts, celsius)}


@problem
def lowpass_taps():
    """Signal processing: magnitude of a complex frequency response, boolean bands; d = 8."""
    w = np.linspace(0, np.pi, 128)
    passband, stopband = w <= 0.25 * np.pi, w >= 0.45 * np.pi

    def cost(half):
        h = np.hstack((half, half[::-1]))
        H = np.exp(-1j * np.outer(w, np.arange(len(h)))).dot(h)
        ripple = np.mean((np.abs(H[passband]) - 1) ** 2)
        leakage = np.mean(H[stopband].real ** 2 + H[stopband].imag ** 2)
        return 100 * (ripple + 5 * leakage)

    return {"fun": cost, "x0": 0.35 * np.sinc(0.35 * (np.arange(8) - 7.5))}


@problem
def volcano_inflation():
    """Geodesy: Mogi point source, stacked displacements, a full weight matrix; d = 4."""
    rng = np.random.default_rng(114)
    stations = rng.uniform(-8, 8, (14, 2))

    def mogi(m, nu=0.25):
        offset = stations - m[:2]
        depth, volume = m[2], m[3]
        R = np.sqrt(np.sum(offset**2, axis=1) + depth**2)
        c = 1e3 * (1 - nu) * volume / np.pi / R**3
        return np.column_stack([c * offset[:, 0], c * offset[:, 1], c * depth]).ravel()

    C = np.kron(np.eye(14) + 0.2, np.diag([1.0, 1.0, 4.0]))
    observed = mogi(np.array([0.8, -1.1, 3.5, 2.4])) + np.linalg.cholesky(C) @ rng.normal(size=42)
    W = np.linalg.inv(C)

    def reduced_chi2(m):
        r = observed - mogi(m)
        return r.T @ W @ r / (r.size - m.size)

    return {"fun": reduced_chi2, "x0": np.array([0.0, 0.0, 4.0, 2.0])}


@problem
def rasch_exam():
    """Psychometrics: abilities and difficulties by np.split, missing answers, nansum; d = 52."""
    rng = np.random.default_rng(102)
    n_students, n_items = 40, 12
    gap = rng.normal(size=(n_students, 1)) - np.linspace(-1.5, 1.5, n_items)
    answers = (rng.logistic(size=gap.shape) < gap).astype(float)
    answers[rng.random(gap.shape) < 0.1] = np.nan

    def neg_log_posterior(params, answers):
        ability, difficulty = np.split(params, [answers.shape[0]])
        eta = ability[:, np.newaxis] - difficulty[np.newaxis, :]
        loglik = np.nansum(answers * eta - np.log1p(np.exp(eta)))
        logprior = -0.5 * np.sum(ability**2) - 0.5 * np.sum((difficulty / 2) ** 2)
        return -(loglik + logprior) / len(answers)

    return {"fun": neg_log_posterior, "x0": np.zeros(n_students + n_items), "args": (answers,)}


@problem
def denoise_tile():
    """Imaging: smoothed total variation with np.roll in a callable class, bounds; d = 144."""
    rng = np.random.default_rng(108)
    clean = np.full((12, 12), 0.15)
    clean[3:9, 4:10] = 0.85

    class Denoiser:
        eps = 0.01

        def __init__(self, noisy, weight):
            self.noisy = noisy
            self.weight = weight

        @staticmethod
        def gradient(u):
            return np.roll(u, -1, axis=0) - u, np.roll(u, -1, axis=1) - u

        def __call__(self, flat):
            u = np.reshape(flat, self.noisy.shape)
            gx, gy = self.gradient(u)
            tv = np.sqrt(gx * gx + gy * gy + self.eps).sum()
            return 0.5 * np.linalg.norm(u - self.noisy, "fro") ** 2 + self.weight * tv

    noisy = np.clip(clean + rng.normal(0, 0.12, clean.shape), 0, 1)
    return {"fun": Denoiser(noisy, 0.1), "x0": noisy.flatten(), "bounds": [(0, 1)] * noisy.size}


@problem
def ces_production():
    """Econometrics: nonlinear least squares as a lambda over a lambda, bounds; d = 4."""
    rng = np.random.default_rng(101)
    K, L = rng.lognormal(1.0, 0.9, (2, 150))
    ces = lambda A, delta, rho, nu: A * (delta * K**-rho + (1 - delta) * L**-rho) ** (-nu / rho)
    Y = ces(1.8, 0.35, 0.7, 0.95) * rng.lognormal(0, 0.05, 150)
    return {
        "fun": lambda b: np.square(np.log(Y) - np.log(ces(*b))).sum(),
        "x0": [1.0, 0.5, 0.4, 1.0],
        "bounds": [(0.1, None), (0.01, 0.99), (0.05, 3), (0.3, 2)],
    }


@problem
def open_gutter():
    """Textbook: the largest cross-section of a folded sheet, a negated lambda, bounds; d = 2."""
    width = 30

    def area(side, degrees):
        angle = np.deg2rad(degrees)
        return (width - 2 * side + side * np.cos(angle)) * side * np.sin(angle)

    return {"fun": lambda v: -area(*v), "x0": [8, 45], "bounds": ((0, 15), (0, 90))}


@problem
def star_profile():
    """Astronomy: Moffat fit to a masked image, names imported from numpy, bounds; d = 6."""
    from numpy import hypot, log, mgrid, power, sum

    yy, xx = mgrid[:21, :21]

    def moffat(p):
        peak, xc, yc, alpha, beta, sky = p
        r = hypot(xx - xc, yy - yc)
        return 100 * peak * power(1 + (r / alpha) ** 2, -beta) + sky

    rng = np.random.default_rng(105)
    image = rng.poisson(moffat([9.0, 10.4, 9.3, 3.2, 2.5, 6.0]))
    good = rng.random(image.shape) > 0.03

    def cash(p):
        m = moffat(p)[good]
        n = image[good]
        return 2 * sum(m - n - n * log(m / (n + 0.5)))

    bounds = [(0.1, None), (5, 15), (5, 15), (0.5, 10), (1.1, 8), (0.1, None)]
    return {"fun": cash, "x0": [8.0, 10.2, 9.8, 3.0, 2.0, 5.0], "bounds": bounds}


@problem
def football_goals():
    """Sports ratings: Poisson scores, team dictionaries, a low-score branch, bounds; d = 13."""
    from math import exp, factorial, log

    rng = np.random.default_rng(203)
    teams = ["Ashby", "Brook", "Crewe", "Dover", "Egham", "Frome"]
    quality = dict(zip(teams, rng.normal(0, 0.2, 6), strict=True))
    matches = [
        (
            h,
            a,
            int(rng.poisson(exp(0.4 + quality[h] - quality[a]))),
            int(rng.poisson(exp(0.1 + quality[a] - quality[h]))),
        )
        for h, a in list(itertools.permutations(teams, 2)) * 4
    ]

    def tau(x, y, lam, mu, rho):
        if x == 0 and y == 0:
            return 1 - lam * mu * rho
        if x == 0 and y == 1:
            return 1 + lam * rho
        if x == 1 and y == 0:
            return 1 + mu * rho
        if x == 1 and y == 1:
            return 1 - rho
        return 1.0

    def dixon_coles(params):
        attack = dict(zip(teams, [*params[:5], -sum(params[:5])], strict=True))
        defence = dict(zip(teams, params[5:11], strict=True))
        home, rho = params[-2:]
        ll = 0
        for h, a, x, y in matches:
            lam = exp(home + attack[h] + defence[a])
            mu = exp(attack[a] + defence[h])
            p = lam**x * exp(-lam) / factorial(x) * mu**y * exp(-mu) / factorial(y)
            ll += log(max(tau(x, y, lam, mu, rho) * p, 1e-300))
        return -ll

    return {
        "fun": dixon_coles,
        "x0": [0.0] * 11 + [0.2, 0.0],
        "bounds": [(-1, 1)] * 12 + [(-0.3, 0.3)],
    }


@problem
def insulated_pipeline():
    """Process engineering: a laminar branch and a dictionary of yearly costs, bounds; d = 2."""
    plant = {"flow": 0.02, "rho": 960.0, "mu": 3e-4, "dT": 80.0, "k": 0.045, "hours": 8000}

    def friction_factor(Re, roughness):
        if Re < 2300:
            return 64 / Re
        return 0.25 / math.log10(roughness / 3.7 + 5.74 / Re**0.9) ** 2

    def yearly_costs(D, t, *, flow, rho, mu, dT, k, hours):
        v = flow / (math.pi * D**2 / 4)
        f = friction_factor(rho * v * D / mu, 4.5e-5 / D)
        heat_loss = 2 * math.pi * k * dT / math.log((D + 2 * t) / D)
        return {
            "pipe": 180 * D**1.3,
            "lagging": 150 * math.pi * t * (D + t),
            "pumping": 0.12e-3 * hours * f / D * rho * v**2 / 2 * flow / 0.7,
            "heat": 0.04e-3 * hours * heat_loss,
        }

    def total(x):
        return sum(yearly_costs(x[0] / 10, x[1] / 10, **plant).values())

    return {"fun": total, "x0": [2.0, 0.5], "bounds": [(0.5, 6), (0.1, 3)]}


def norm_cdf(x):
    return 0.5 * (1.0 + math.erf(x / math.sqrt(2.0)))


def black_scholes_call(S, K, T, r, vol):
    if vol <= 0:
        return max(S - K * math.exp(-r * T), 0.0)
    d1 = (math.log(S / K) + (r + 0.5 * vol * vol) * T) / (vol * math.sqrt(T))
    d2 = d1 - vol * math.sqrt(T)
    return S * norm_cdf(d1) - K * math.exp(-r * T) * norm_cdf(d2)


@problem
def volatility_smile():
    """Finance: option prices through math.erf in a comprehension over quotes, bounds; d = 3."""
    rng = np.random.default_rng(201)
    Quote = namedtuple("Quote", "strike expiry mid")

    def price(p, strike, expiry):
        k = math.log(strike / 100)
        return black_scholes_call(100, strike, expiry, 0.03, p[0] + p[1] * k + p[2] * k**2)

    quotes = [
        Quote(K, T, price([0.21, -0.18, 0.5], K, T) + rng.normal(0, 0.03))
        for K in range(70, 135, 10)
        for T in (0.25, 0.5, 1.0)
    ]

    def pricing_error(p):
        errors = [price(p, q.strike, q.expiry) - q.mid for q in quotes]
        return np.sum(np.square(errors))

    return {"fun": pricing_error, "x0": [0.25, 0.0, 0.2], "bounds": [(0.05, 1), (-1, 1), (0, 3)]}


@problem
def stepped_cantilever():
    """Structural engineering: mass against deflection, a dataclass per segment, bounds; d = 6."""
    E, density, load = 210e9, 7850.0, 20e3

    @dataclass
    class Segment:
        diameter: float
        length: float = 0.5

        def __post_init__(self):
            self.diameter = float(self.diameter)
            if self.diameter <= 0:
                raise ValueError("diameter must be positive")

        @property
        def mass(self):
            return density * math.pi * self.diameter**2 / 4 * self.length

        @property
        def inertia(self):
            return math.pi * math.pow(self.diameter, 4) / 64

    def design_cost(diameters_dm):
        beam = [Segment(d / 10) for d in diameters_dm]
        arm = sum(s.length for s in beam)
        tip = 0.0
        for s in beam:
            tip += load * (arm**3 - (arm - s.length) ** 3) / (3 * E * s.inertia)
            arm -= s.length
        return math.fsum(s.mass for s in beam) / 100 + 150 * tip

    return {"fun": design_cost, "x0": np.full(6, 1.5), "bounds": [(1.1, 3.0)] * 6}


@problem
def bandit_learning():
    """Cognitive science: Q-learning likelihood, a branch on the prediction error, bounds; d = 3."""
    rng = np.random.default_rng(211)
    choices, rewards, q = [], [], np.full(2, 0.5)
    for trial in range(200):
        c = int(rng.random() < 1 / (1 + np.exp(-4 * (q[1] - q[0]))))
        r = int(rng.random() < (0.75 if c == trial // 25 % 2 else 0.25))
        q[c] += (0.45 if r else 0.2) * (r - q[c])
        choices.append(c)
        rewards.append(r)

    def negll(params, choices, rewards):
        gain, loss, beta = params
        Q = np.ones(2) * 0.5
        choice_prob = np.empty(len(choices))
        for t in range(len(choices)):
            p = np.exp(beta * Q) / np.sum(np.exp(beta * Q))
            choice_prob[t] = p[choices[t]]
            delta = rewards[t] - Q[choices[t]]
            if delta > 0:
                Q[choices[t]] += gain * delta
            else:
                Q[choices[t]] += loss * delta
        return -np.sum(np.log(choice_prob))

    bounds = [(0.01, 0.95), (0.01, 0.95), (0.1, 20)]
    return {"fun": negll, "x0": [0.3, 0.3, 3.0], "args": (choices, rewards), "bounds": bounds}


def eccentric_anomaly(M, e, tol=1e-12):
    E = np.array(M, dtype=float)
    for _ in range(50):
        step = (E - e * np.sin(E) - M) / (1 - e * np.cos(E))
        E -= step
        if np.max(np.abs(step)) < tol:
            break
    return E


@problem
def planet_radial_velocity():
    """Astronomy: Kepler's equation iterated to a tolerance, named parameters, bounds; d = 6."""
    rng = np.random.default_rng(213)
    names = ("period", "t0", "ecc", "omega", "K", "gamma")
    t = np.sort(rng.uniform(0, 60, 70))

    def velocity(t, period, t0, ecc, omega, K, gamma):
        E = eccentric_anomaly(np.mod(2 * np.pi * (t - t0) / period, 2 * np.pi), ecc)
        nu = 2 * np.arctan2(math.sqrt(1 + ecc) * np.sin(E / 2), math.sqrt(1 - ecc) * np.cos(E / 2))
        return gamma + K * (np.cos(nu + omega) + ecc * math.cos(omega))

    rv = velocity(t, 17.3, 5.0, 0.35, 1.0, 12.0, -2.0) + rng.normal(0, 1, t.size)

    def chisq(theta):
        pars = {name: theta[i] for i, name in enumerate(names)}
        return 0.5 * np.sum((rv - velocity(t, **pars)) ** 2)

    bounds = [(16, 19), (2, 8), (0, 0.8), (-1, 3), (0, 50), (-20, 20)]
    return {"fun": chisq, "x0": [17.2, 4.8, 0.3, 0.9, 11.0, -1.0], "bounds": bounds}


@problem
def levelling_network():
    """Surveying: heights in a dictionary, itertuples over a table, a robust branch; d = 7."""
    rng = np.random.default_rng(218)
    marks = ["BM", *"ABCDEFG"]
    true = dict(zip(marks, [10.0, *rng.uniform(8, 14, 7)], strict=True))
    runs = pd.DataFrame(
        [
            (a, b, true[b] - true[a] + rng.normal(0, 0.02), rng.uniform(0.5, 2))
            for a, b in itertools.combinations(marks, 2)
        ],
        columns=["start", "end", "rise", "km"],
    )
    runs.loc[9, "rise"] += 0.8

    def adjustment(x, cutoff=0.1):
        height = {"BM": 10.0}
        height.update(zip(marks[1:], x.tolist(), strict=True))
        total = 0.0
        for run in runs.itertuples():
            v = abs(height[run.end] - height[run.start] - run.rise)
            total += (v * v / 2 if v <= cutoff else cutoff * (v - cutoff / 2)) / run.km
        return total

    return {"fun": adjustment, "x0": np.round([true[m] for m in marks[1:]])}


@problem
def trend_kalman_filter():
    """Time series: Kalman likelihood with small matrices, np.diag of a list, item(); d = 3."""
    rng = np.random.default_rng(202)
    y = np.cumsum(np.cumsum(rng.normal(0, 0.3, 60)) + rng.normal(0, 1.8, 60)) + rng.normal(
        0, 1.0, 60
    )

    def kalman_nll(log_sd, y):
        F = np.array([[1.0, 1.0], [0.0, 1.0]])
        H = np.array([[1.0, 0.0]])
        Q = np.diag([np.exp(2 * log_sd[0]), np.exp(2 * log_sd[1])])
        R = np.exp(2 * log_sd[2])
        x, P = np.zeros((2, 1)), 10 * np.eye(2)
        nll = 0.0
        for obs in y:
            x = F @ x
            P = F @ P @ F.T + Q
            v = obs - H @ x
            S = H @ P @ H.T + R
            K = P @ H.T / S
            x = x + K @ v
            P = (np.eye(2) - K @ H) @ P
            nll += 0.5 * (np.log(2 * np.pi * S) + v**2 / S).item()
        return nll / len(y)

    return {"fun": kalman_nll, "x0": [0.0, -1.0, 0.0], "args": (y,)}


@problem
def recession_regimes():
    """Macroeconomics: Hamilton filter with np.array of parameters and a NaN guard; d = 5."""
    rng = np.random.default_rng(219)
    state, growth = 0, np.zeros(120)
    for t in range(120):
        if rng.random() > (0.9, 0.75)[state]:
            state = 1 - state
        growth[t] = rng.normal((1.0, -1.0)[state], 0.6)

    def logistic(z):
        return 1 / (1 + math.exp(-z))

    def hamilton(theta):
        mu = np.array([theta[0], theta[1]])
        sigma = math.exp(theta[2])
        p, q = logistic(theta[3]), logistic(theta[4])
        P = np.array([[p, 1 - p], [1 - q, q]])
        xi = np.array([1 - q, 1 - p]) / (2 - p - q)
        lik = np.zeros_like(growth)
        for t, y in enumerate(growth):
            joint = (
                xi.dot(P) * np.exp(-0.5 * ((y - mu) / sigma) ** 2) / (sigma * math.sqrt(math.tau))
            )
            lik[t] = joint.sum()
            xi = joint / lik[t]
        value = -np.log(lik).mean()
        return value if np.isfinite(value) else np.inf

    return {"fun": hamilton, "x0": [0.8, -0.7, -0.3, 2.0, 1.0]}


@problem
def aftershock_clustering():
    """Seismology: Hawkes likelihood by recursion, progress printed every 50 calls; d = 3."""
    rng = np.random.default_rng(221)
    end = 150.0
    events = list(rng.uniform(0, end, 80))
    for parent in events:
        events.extend(t for t in parent + rng.exponential(0.4, rng.poisson(0.5)) if t < end)
    times = np.sort(events)

    def hawkes(log_params, times, info):
        mu, branching, decay = (math.exp(v) for v in log_params)
        A = [0.0] * len(times)
        for i in range(1, len(times)):
            A[i] = math.exp(-decay * (times[i] - times[i - 1])) * (1 + A[i - 1])
        ll = np.log(mu + branching * decay * np.array(A)).sum()
        ll -= mu * end + branching * np.sum(1 - np.exp(-decay * (end - times)))
        info["calls"] += 1
        if info["calls"] % 50 == 0:
            print("%4d  mu=%.4f  loglik=%.4f" % (info["calls"], mu, ll))  # noqa: UP031
        return -ll / len(times)

    return {"fun": hawkes, "x0": np.log([0.7, 0.3, 1.5]), "args": (times, {"calls": 0})}


@problem
def two_qubit_ground_state():
    """Quantum computing: rotation gates, np.kron and np.vdot, a logging decorator; d = 3."""
    X, Z, one = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.eye(2)
    H = -np.kron(Z, Z) - 0.7 * (np.kron(X, one) + np.kron(one, X)) - 0.3 * np.kron(Z, one)
    cnot = np.eye(4)[[0, 1, 3, 2]]
    trace = []

    def recorded(f):
        def inner(x):
            value = f(x)
            trace.append({"angles": list(x), "energy": round(value, 8)})
            return value

        return inner

    def ry(angle):
        c, s = math.cos(angle / 2), math.sin(angle / 2)
        return np.array([[c, -s], [s, c]], dtype=complex)

    @recorded
    def energy(angles):
        psi = np.zeros(4, dtype=complex)
        psi[0] = 1
        for gate in (np.kron(ry(angles[0]), one), cnot, np.kron(ry(angles[1]), ry(angles[2]))):
            psi = gate @ psi
        return np.vdot(psi, H @ psi).real

    return {"fun": energy, "x0": [0.3, 0.5, 0.5]}


@problem
def batting_prior():
    """Sports analytics: empirical Bayes beta-binomial with special.betaln on columns; d = 2."""
    rng = np.random.default_rng(307)
    players = pd.DataFrame({"at_bats": rng.integers(20, 300, 150)})
    players["hits"] = rng.binomial(players["at_bats"], rng.beta(12, 34, 150))

    def marginal_nll(x, df):
        mean, size = special.expit(x[0]), np.exp(x[1])
        a, b = mean * size, (1 - mean) * size
        ll = special.betaln(df.hits + a, df.at_bats - df.hits + b) - special.betaln(a, b)
        return -(ll + np.log(special.comb(df.at_bats, df.hits))).mean()

    return {"fun": marginal_nll, "x0": [-0.8, 3.0], "args": (players,)}


@problem
def survey_satisfaction():
    """Social science: ordered probit with infinite end thresholds and stats.norm.cdf; d = 6."""
    rng = np.random.default_rng(301)
    X = rng.normal(size=(350, 3))
    y = np.digitize(X @ [0.7, -0.4, 0.2] + rng.normal(size=350), [-0.8, 0.1, 1.0])

    def nll(params, y, X):
        k = X.shape[1]
        inner = np.cumsum(np.r_[params[k], np.exp(params[k + 1 :])])
        cuts = np.concatenate(([-np.inf], inner, [np.inf]))
        xb = X @ params[:k]
        prob = stats.norm.cdf(cuts[y + 1] - xb) - stats.norm.cdf(cuts[y] - xb)
        return -np.log(prob).mean()

    return {"fun": nll, "x0": [0, 0, 0, -1, 0, 0], "args": (y, X)}


@problem
def sensor_layout():
    """Networks: distance stress with scipy.spatial pdist and cdist against anchors; d = 24."""
    rng = np.random.default_rng(304)
    anchors = np.array([[0, 0], [10, 0], [0, 10], [10, 10]])
    nodes = rng.uniform(1, 9, (12, 2))
    between = distance.pdist(nodes) * rng.normal(1, 0.02, 66)
    to_anchor = distance.cdist(nodes, anchors) * rng.normal(1, 0.02, (12, 4))

    def stress(flat):
        xy = flat.reshape((-1, 2))
        own = ((distance.pdist(xy) - between) ** 2).sum()
        fixed = ((distance.cdist(xy, anchors) - to_anchor) ** 2).sum()
        return (own + fixed) / 2

    return {"fun": stress, "x0": (nodes + rng.normal(0, 0.3, nodes.shape)).ravel()}


@problem
def shear_building_modes():
    """Structural engineering: storey stiffness from scipy.linalg.eigh modes, bounds; d = 4."""
    rng = np.random.default_rng(312)
    M = np.diag([2.0, 2.0, 1.8, 1.2])

    def modes(factors):
        k = 1500 * np.asarray(factors)
        K = np.diag(k + np.append(k[1:], 0)) - np.diag(k[1:], 1) - np.diag(k[1:], -1)
        w2, shapes = linalg.eigh(K, M)
        return np.sqrt(w2) / (2 * np.pi), shapes

    hertz, measured = modes([0.95, 0.7, 1.05, 0.9])
    hertz = hertz * rng.normal(1, 0.003, 4)
    measured = measured + rng.normal(0, 0.005, (4, 4))

    def mac(a, b):
        return (a @ b) ** 2 / ((a @ a) * (b @ b))

    def discrepancy(factors):
        f, shapes = modes(factors)
        shape_error = sum(1 - mac(shapes[:, i], measured[:, i]) for i in range(4))
        return 100 * np.sum((f / hertz - 1) ** 2) + 10 * shape_error

    return {"fun": discrepancy, "x0": np.ones(4), "bounds": [(0.3, 1.5)] * 4}


@problem
def raman_doublet():
    """Spectroscopy: Voigt lines through special.wofz added into a baseline, bounds; d = 8."""
    rng = np.random.default_rng(306)
    shift = np.linspace(-8, 8, 200)

    def voigt(x, centre, sigma, gamma):
        z = (x - centre + 1j * gamma) / (sigma * np.sqrt(2))
        return special.wofz(z).real / (sigma * np.sqrt(2 * np.pi))

    def spectrum(p):
        y = np.full_like(shift, p[0])
        for i in range(2, len(p), 3):
            area, centre, gamma = p[i : i + 3]
            y += area * voigt(shift, centre, p[1], gamma)
        return y

    counts = spectrum([0.2, 0.5, 5, -2, 0.4, 3, 1.8, 0.7]) + rng.normal(0, 0.02, 200)
    return {
        "fun": lambda p: np.sum((spectrum(p) - counts) ** 2),
        "x0": [0.1, 0.6, 4, -1.8, 0.5, 4, 2, 0.5],
        "bounds": [(0, 1), (0.1, 2), (0, 20), (-4, 0), (0.01, 3), (0, 20), (0, 4), (0.01, 3)],
    }


@problem
def disease_progression():
    """Epidemiology: a generator matrix, scipy.linalg.expm and xlogy, bounds; d = 4."""
    rng = np.random.default_rng(303)

    def transition_matrix(rates, years):
        Q = np.zeros((3, 3))
        Q[[0, 0, 1, 1], [1, 2, 0, 2]] = rates
        np.fill_diagonal(Q, -Q.sum(axis=1))
        return linalg.expm(Q * years)

    counts = {
        gap: np.array(
            [
                rng.multinomial(200, row)
                for row in transition_matrix([0.3, 0.06, 0.15, 0.35], gap)[:2]
            ]
        )
        for gap in (0.5, 1.0, 2.0)
    }

    def deviance(rates):
        return -2 * sum(
            special.xlogy(n, transition_matrix(rates, gap)[:2]).sum() for gap, n in counts.items()
        )

    return {"fun": deviance, "x0": np.full(4, 0.2), "bounds": [(1e-3, 3)] * 4}


@problem
def fermenter_growth():
    """Bioprocess engineering: Monod kinetics by odeint inside a closure, bounds; d = 3."""
    rng = np.random.default_rng(402)
    hours = np.linspace(0, 14, 22)

    def simulate(mu_max, Ks, Y):
        def rhs(c, t):
            growth = mu_max * c[1] / (Ks + c[1]) * c[0]
            return [growth, -growth / Y]

        return integrate.odeint(rhs, [0.2, 10.0], hours, rtol=1e-10, atol=1e-10)

    samples = simulate(0.5, 3.0, 0.45) + rng.normal(0, 0.06, (22, 2))

    def sse(k):
        return ((simulate(*k) - samples) ** 2).sum()

    return {"fun": sse, "x0": [0.45, 2.0, 0.5], "bounds": [(0.1, 1.5), (0.5, 10), (0.1, 1)]}


@problem
def school_outbreak():
    """Epidemiology: an SIR model integrated by solve_ivp, bounds; d = 2."""
    rng = np.random.default_rng(401)
    days, N = np.arange(15), 760

    def sir(t, y, beta, gamma):
        S, infected, _ = y
        new = beta * S * infected / N
        return [-new, new - gamma * infected, gamma * infected]

    def in_bed(params):
        sol = integrate.solve_ivp(
            sir, (0, 14), [N - 2, 2, 0], t_eval=days, args=tuple(params), rtol=1e-7, atol=1e-8
        )
        return sol.y[1]

    cases = rng.poisson(in_bed([1.6, 0.45]))

    def loss(params):
        return np.mean((np.sqrt(in_bed(params)) - np.sqrt(cases)) ** 2)

    return {"fun": loss, "x0": [1.4, 0.5], "bounds": [(0.5, 3), (0.1, 1)]}


@problem
def supernova_distances():
    """Cosmology: luminosity distances by quad in a comprehension; d = 2."""
    rng = np.random.default_rng(404)
    redshifts = np.sort(rng.uniform(0.02, 1.4, 35))

    def inverse_E(z, Om):
        return 1 / np.sqrt(Om * (1 + z) ** 3 + 1 - Om)

    def modulus(z, h, Om):
        comoving, _ = integrate.quad(inverse_E, 0, z, args=(Om,))
        return 5 * np.log10((1 + z) * 2997.92 / h * comoving) + 25

    mu = np.array([modulus(z, 0.7, 0.3) for z in redshifts]) + rng.normal(0, 0.12, 35)

    def scatter(p):
        model = np.array([modulus(z, p[0], p[1]) for z in redshifts])
        return np.mean((mu - model) ** 2)

    return {"fun": scatter, "x0": [0.68, 0.35]}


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
