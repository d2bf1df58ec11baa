import enum
from typing import Any

from numpy.typing import NDArray

from .types import Array, Mask

compiler: str
visible_penalty: float
tie: float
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
    def __init__(self, oracle: object, dim: int, /) -> None: ...

def generic_vector(size: int, seed: int = 0) -> Array: ...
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
    size: float
    has_zero_slope: bool

def is_positive_definite(matrix: Array, added: Array, threads: int) -> bool: ...
def all_finite(v: Array, /) -> bool: ...
def distance(a: Array, b: Array, /) -> float: ...
def least_sizes(x0: Array, /) -> Array: ...

class Counts:
    evaluations: int
    matrices: int
    products: int
    models: int

class ModelStep:
    h: Array
    taylor_value: float
    taylor_gradient: Array

class Run:
    counts: Counts
    seen_nonconvex: bool
    def __init__(self, objective: Oracle, order: int, threads: int, seconds: float, /) -> None: ...
    def set_time_limit(self, seconds: float, /) -> None: ...
    def forget(self) -> None: ...
    def evaluate(self, x: Array, /) -> Point: ...
    def evaluate_smooth(self, x: Array, /) -> Point: ...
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

class DescentReport:
    moved: bool
    near: bool
    failed: bool
    bad_hessian: bool
    path_length: float
    recent_length: float

class NewtonStep:
    step: Array
    sizes: Array
    diagonal: Array
    active: Mask
    direct: bool
    indefinite: bool
    def __init__(self, run: Run, point: Point, accuracy: float, least: Array, /) -> None: ...
    def solve(self, b: Array, /) -> Array: ...
    def unresolved(self, v: Array, /) -> Array: ...
    def times(self, v: Array, /) -> Array: ...

class Descent:
    point: Point
    noise: float
    def __init__(self, run: Run, start: Point, gradient_norm: float, by_step: bool, /) -> None: ...
    def move_to(self, point: Point, /) -> None: ...
    def step_to(self, point: Point, /) -> None: ...
    def resume(self, evidence: NewtonStep, /) -> None: ...
    def evidence(self, accuracy: float, /) -> NewtonStep | None: ...
    def iterate(self, accuracy: float, /) -> DescentReport: ...
