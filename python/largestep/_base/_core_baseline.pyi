import enum
from typing import Any, Literal

from numpy.typing import NDArray

from .types import Array

compiler: str
visible_penalty: float
nearby: float
clear_of_rounding: float
farthest_probe: float
guess_factor: float
eigen_version: tuple[int, int, int]

def supports_avx2() -> bool: ...
def gram_lanes() -> int: ...

class LimitReached(Exception): ...

class BoxL1:
    def __init__(self, lower: Array, upper: Array, weight: Array, /) -> None: ...

def extrapolation(box: BoxL1, x: Array, degree: int, /) -> tuple[list[Array], list[float]]: ...
def off_edge(box: BoxL1, x: Array, share: float, least: float, /) -> Array: ...

class Oracle:
    def set_box_l1(self, box_l1: BoxL1, /) -> None: ...

class PythonOracle(Oracle):
    def __init__(self, oracle: object, dim: int, calls: UserCalls | None, /) -> None: ...

def generic_vector(size: int, seed: int = 0) -> Array: ...
def typical_sizes(x: Array, x0: Array, /) -> Array: ...
def noise_samples(function: object, x: Array, steps: Array, most_growth: float, /) -> Array: ...

class UserCalls:
    nfev: int
    njev: int
    def __init__(
        self,
        fun: object,
        jac: object,
        args: tuple[Any, ...],
        dim: int,
        read_value: object,
        read_gradient: object,
        read_pair: object,
        /,
    ) -> None: ...
    def keep_inside(self, box: BoxL1, is_domain_error: object, degree: int, /) -> None: ...
    def value(self, x: Array, /) -> float: ...
    def gradient(self, x: Array, /) -> Array: ...
    def values_along(self, x: Array, steps: Array, /) -> Array: ...
    def values_in_pairs(self, x: Array, steps: Array, /) -> Array: ...
    def note_call(self, x: Array, /) -> None: ...
    def end_at(self, x: Array, /) -> None: ...
    def set_limits(self, seconds: float, most_nfev: float, /) -> None: ...

class Design:
    def rescaled(self, centres: Array, scales: Array, /) -> Design: ...
    def times(self, v: Array, squared: bool, threads: int, /) -> Array: ...
    def transpose_times(self, r: Array, squared: bool, threads: int, /) -> Array: ...
    def gram(self, weights: Array, threads: int, /) -> Array: ...

def dense_design(x: NDArray[Any], intercept: bool) -> Design: ...
def sparse_design(
    values: NDArray[Any],
    indices: NDArray[Any],
    starts: NDArray[Any],
    columns: int,
    intercept: bool,
    threads: int,
) -> Design | None: ...

class RowData:
    def __init__(
        self,
        design: Design,
        column_squares: Array,
        targets: Array,
        weights: Array,
        offsets: Array,
        l2: Array,
    ) -> None: ...

class LinearModel(Oracle):
    def evaluate(self, x: Array, threads: int, /) -> tuple[float, Array]: ...
    def hessian(self, x: Array, threads: int, /) -> Array: ...
    def derivative(self, order: int, x: Array, h: Array, threads: int, /) -> Array: ...

def logistic(data: RowData, /) -> LinearModel: ...
def poisson(data: RowData, /) -> LinearModel: ...
def tweedie(data: RowData, power: float, /) -> LinearModel: ...
def power(data: RowData, q: float, /) -> LinearModel: ...
def log_sum_exp(data: RowData, mu: float, /) -> LinearModel: ...
def multinomial(data: RowData, classes: int, /) -> LinearModel: ...

class Point:
    x: Array
    gradient: Array
    smooth_gradient: Array
    value: float
    penalty: float
    gradient_norm: float
    finite: bool

def is_positive_definite(matrix: Array, added: Array, threads: int) -> bool: ...
def all_finite(v: Array, /) -> bool: ...
def distance(a: Array, b: Array, /) -> float: ...

class ModelStep:
    h: Array
    taylor_value: float
    taylor_gradient: Array

class Run:
    counts: tuple[int, int, int, int]
    seen_nonconvex: bool
    watches_convexity: bool
    has_minimiser: bool | None
    def __init__(
        self, objective: Oracle, order: int, threads: int, has_minimiser: bool | None, /
    ) -> None: ...
    def set_time_limit(self, seconds: float, /) -> None: ...
    def forget(self) -> None: ...
    def evaluate(self, x: Array, /) -> Point: ...
    def taylor(self, centre: Point, h: Array, /) -> tuple[float, Array]: ...
    def solve_subproblem(
        self, centre: Point, shift: float, weight: float, tolerance: float, /
    ) -> ModelStep: ...

class Outcome(enum.Enum):
    accepted = 0
    small_gradient = 1
    inequality_failed = 2
    not_finite = 3
    no_progress = 4

class LargeStep:
    outcome: Outcome
    point: Point
    lam: float
    lipschitz: float
    length: float
    seen: float
    remainder: float
    centre_gradient: float
    subgradient: Array

class AdaptiveStep(LargeStep):
    guess: float
    lowest: Point

class Metric:
    norm_bound: float
    def solve(self, w: Array, /) -> Array: ...
    def dual_norm(self, w: Array, /) -> float: ...
    def stored(self) -> Any: ...

def given_metric(run: Run, form: Any, /) -> Metric | None: ...

class _Search:
    def step(self, x: Point, v: Array, A: float, tolerance: float, /) -> LargeStep: ...
    def hessian_metric(self, start: Point, /) -> Metric | None: ...
    def restart(self, metric: Metric | None, /) -> None: ...

class LargeStepSearch(_Search):
    def __init__(
        self,
        run: Run,
        lower: float,
        upper: float,
        sigma: float,
        sigma_hat: float,
        lipschitz: float | None,
        /,
    ) -> None: ...

class AdaptiveSearch(_Search):
    def __init__(
        self,
        run: Run,
        lower: float,
        upper: float,
        sigma: float,
        sigma_hat: float,
        lipschitz: float | None,
        borrows: bool,
        /,
    ) -> None: ...
    def lowest(self) -> Point: ...

class Verdict:
    reason: Literal[
        "none",
        "small_gradient",
        "small_step",
        "noise_level",
        "tol_below_noise",
        "tol_below_differences",
        "no_progress",
        "plateau",
        "pole",
        "no_minimiser",
        "wrong_derivative",
    ]
    error: float
    flat: list[int]
    singular: list[int]
    suggestion: Point | None
    ends_run: bool

class Termination:
    best: Point
    def __init__(
        self,
        run: Run,
        start: Point,
        tol: float | None,
        accuracy: float,
        all_coupled: bool,
        descends: bool,
        /,
    ) -> None: ...
    def check(self, point: Point, out_of_steps: bool, failed: bool, /) -> Verdict: ...
    def remember(self, point: Point, /) -> None: ...
    def tail(self) -> Verdict: ...
    def is_not_convex(self, point: Point, /) -> bool: ...
    def falls_for_ever(self, point: Point, /) -> bool: ...
    def gradient_is_wrong(self, point: Point, /) -> bool: ...
    def gradient_is_noise(self, point: Point, gradient_norm: float, /) -> bool: ...

class SafeguardStep(AdaptiveStep):
    starts_sequence: bool

class AutoSolver:
    point: Point
    verdict: Verdict
    safeguard_step: SafeguardStep | None
    def __init__(self, test: Termination, search: AdaptiveSearch, period: int, /) -> None: ...
    def run(
        self, may_iterate: bool, /
    ) -> Literal["iterated", "finished", "limit", "bad_hessian"]: ...
    def jump_to(self, point: Point, /) -> bool: ...
    def has_arrived(self) -> bool: ...
