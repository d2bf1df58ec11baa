"""An expression for each entry of the table of operations, and JAX's where that must differ.

They use the numbers s and t, the vectors v and w of 8 entries, the 4 × 4 matrices A and B, and P,
which is positive definite. All their entries are between 0.1 and 0.9, but for P's diagonal. D is a
matrix of plain data, d a vector of it, S a sparse matrix, and k has whole numbers.
"""

UNARY = (
    "square sqrt cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh "
    "arctanh absolute fabs negative positive conjugate conj real reciprocal exp2 log2 log10"
    " radians "
    "deg2rad degrees rad2deg sinc i0 nan_to_num"
).split()
BINARY = (
    "add subtract multiply divide power float_power hypot logaddexp arctan2 maximum minimum fmax "
    "fmin remainder copysign"
).split()
SPECIAL = (
    "expit erf erfc log_ndtr ndtri gammaln logit entr ndtr gamma digamma i0e i1e i0 i1".split()
)
SPECIAL_BINARY = "xlogy xlog1py rel_entr kl_div".split()
COMPARISONS = "less less_equal greater greater_equal equal not_equal".split()
LOGIC = "logical_and logical_or logical_xor bitwise_and bitwise_or bitwise_xor".split()
MATH = (
    "exp expm1 exp2 log log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh fabs radians degrees "
    "asin acos atan asinh atanh"
).split()
REDUCTIONS = (
    "sum prod max amax min amin nanmax nanmin ptp mean var std nansum nanmean nanvar nanstd"
    " average "
    "cumsum cumprod median"
).split()
# The lower incomplete gamma function by its series, since JAX has one derivative in the shape.
GAMMA_SERIES = (
    "np.exp(({a} + n) * np.log({x}) - {x} - special.gammaln({a} + n + 1)).sum(0)"
).replace("+ n", "+ np.arange(90.0)[:, None]")
BETA = "special.gammaln(v) + special.gammaln(w) - special.gammaln(v + w)"

# With an array, a single number, and every mixture of those with constants.
ELEMENTWISE = [
    *(f"np.append(np.{name}(v), np.{name}(s))" for name in UNARY),
    *(f"np.append(special.{name}(v), special.{name}(s))" for name in SPECIAL),
    *(
        f"np.hstack([{f}(v, w), {f}(v, t), {f}(s, w), {f}(d, w), {f}(v, 0.7), {f}(s, t),"
        f" {f}(0.7, t)])"
        for f in [
            *(f"np.{name}" for name in BINARY),
            *(f"special.{name}" for name in SPECIAL_BINARY),
        ]
    ),
    *(f"np.{name}(v, w) * v + np.{name}(s, 0.5) * w" for name in COMPARISONS),
    *(f"np.where(np.{name}(v > 0.5, w < 0.4), v, w**2)" for name in LOGIC),
    *((f"math.{name}(s * t)", f"np.{name}(s * t)") for name in MATH),
    "np.arccosh(1 + v)",
    "np.sinc(v - w) + np.sinc(0 * v)",
    "np.hstack([v**n for n in (0, 1, 2, 3, 4, 7, 16, 17, -1, -2, 0.5, -0.5)]) / 99",
    "(v - 1) ** 3 + (v - 1) ** k + (s - 1) ** 2 + 2**w - abs(v - w)",
    "A[:, :1] * B[0] + A[0, 0] / B - A[None] * v[:2, None, None]",
    "np.sign(v - w) * v + np.heaviside(v - w, 0.5) * w",
    "np.where(np.logical_not(v > w) | np.invert(v > 0.3), v * w, s) + np.where(d > 0.5, v, 2.0)",
    "np.where(np.isnan(v) | np.isinf(v) | ~np.isfinite(w) | np.isclose(v, w), 0, v)",
    (
        "np.piecewise(d, [d < s], [lambda u: t * u, np.sin]) * np.fromiter((a for a in v), float)",
        "np.where(d < s, t * d, np.sin(d)) * v",
    ),
    ("np.choose(k, v) * np.vander(w, 3)[:, 0]", "v[k] * w**2"),
    "np.select([v > 0.7, v > 0.3], [w, v * w], s)",
    "np.clip(v, 0.3, 0.7) * np.clip(v, w, None) + v.clip(max=t)",
    "v * (np.floor(9 * v) > 3) + w * (np.ceil(9 * v) > 3) + s * (np.trunc(9 * w) > np.rint(9 * v))",
    "v * (np.round(v, 1) > np.around(w, 1)) * (np.floor_divide(v, 0.2) > 1)",
    ("v * (np.fix(9 * v) > 3)", "v * (9 * v >= 4)"),
    "special.log_ndtr(-9 * v) + special.log_ndtr(9 * w)",
    "special.gammaln(40 * v) / 40 + special.digamma(30 * w)",
    (
        "special.gamma(-s - 1) + special.gamma(-t)",
        "np.pi / np.sin(np.pi * (2 + s)) / special.gamma(2 + s) + np.pi / np.sin(np.pi * (1"
        " + t)) / special.gamma(1 + t)",
    ),
    "special.polygamma(1, 1 + v) + special.polygamma(3, 2 + w)",
    ("special.psi(v) + special.loggamma(w)", "special.digamma(v) + special.gammaln(w)"),
    (
        "special.expm1(v) * special.log1p(w) * special.cbrt(s)",
        "np.expm1(v) * np.log1p(w) * np.cbrt(s)",
    ),
    (
        "special.log_expit(v) * special.softplus(w)",
        "np.log(special.expit(v)) * np.log1p(np.exp(w))",
    ),
    ("special.exprel(2 * v + 0.5)", "np.expm1(2 * v + 0.5) / (2 * v + 0.5)"),
    ("special.boxcox(9 + v, w + 0.2)", "((9 + v) ** (w + 0.2) - 1) / (w + 0.2)"),
    (
        "special.huber(0.3, v - w)",
        "np.where(abs(v - w) < 0.3, (v - w) ** 2 / 2, 0.3 * abs(v - w) - 0.045)",
    ),
    ("special.pseudo_huber(s, v)", "s**2 * (np.sqrt(1 + (v / s) ** 2) - 1)"),
    ("special.betaln(v, w)", BETA),
    ("special.beta(v, w) / 9", f"np.exp({BETA}) / 9"),
    (
        "special.ive(1, 9 * v) + special.iv(0, w) + special.i0e(90 * v)",
        "special.i1e(9 * v) + special.i0(w) + special.i0e(90 * v)",
    ),
    ("special.gammainc(5 * v, 9 * w)", GAMMA_SERIES.format(a="5 * v", x="9 * w")),
    ("special.gammaincc(v, 3 * w)", "1 - " + GAMMA_SERIES.format(a="v", x="3 * w")),
    (
        "math.acosh(1 + s) * math.atan2(s, t) * math.pow(s, t)",
        "np.arccosh(1 + s) * np.arctan2(s, t) * s**t",
    ),
    (
        "math.erf(s) * math.erfc(t) + math.gamma(s) * math.lgamma(t)",
        "special.erf(s) * special.erfc(t) + special.gamma(s) * special.gammaln(t)",
    ),
    (
        "math.hypot(s, t, 1) * math.dist(v, w) * math.log(s, 2 + t)",
        "np.sqrt(s * s + t * t + 1) * np.linalg.norm(v - w) * np.log(s) / np.log(2 + t)",
    ),
    ("math.fsum(a * a for a in v) + math.prod(w) * math.copysign(s, -t)", "v @ v - np.prod(w) * s"),
    ("s * (math.floor(9 * s) < math.ceil(9 * s)) * (math.trunc(t) == int(s))", "s"),
    (
        "s * t * (math.isfinite(s) and not (math.isnan(s) or math.isinf(t) or math.isclose(s, t)))",
        "s * t",
    ),
    (
        "float(s) * max(s, t, 0.2) * min(v) * max(a * a for a in w) * isinstance(s, float)",
        "s * np.maximum(np.maximum(s, t), 0.2) * v.min() * w.max() ** 2",
    ),
]

REDUCING = [
    *(f"np.append(np.{name}(A, axis=0), np.{name}(v))" for name in REDUCTIONS),
    "A.sum(axis=1, keepdims=True) * B.mean(0) + A.reshape(2, 2, 4).max(axis=(0, 2)).sum()",
    "np.var(v, ddof=1) + np.average(A, axis=1, weights=B[0]) + np.trace(A @ B)",
    "v * np.count_nonzero(w > 0.5) * np.any(v > 0.5) + w * np.all(A > 0.05)",
    "v * np.allclose(v, v) + w * np.array_equal(v, w)",
    "np.sort(v) * d + w[np.argsort(v)] + w[np.argmax(v)] * w[np.argmin(v)]",
    "np.sort(A, axis=0) * np.quantile(v, 0.3) + np.percentile(B, 60, axis=1)",
    "v[v > w].sum() * w[np.nonzero(v > 0.5)].sum() + np.compress(d > 0.5, v).sum()",
    "np.bincount(k, weights=v * w)",
    "np.add.reduce(A) + np.multiply.reduce(B, axis=1) + np.add.accumulate(v)[:4]",
    "np.subtract.outer(v, w) ** 2",
    "special.logsumexp(A, axis=0) + special.logsumexp(9 * v, b=w) + special.logsumexp(B)",
    "special.softmax(3 * A, axis=1) + special.log_softmax(B, axis=0)",
    (
        "stats.entropy(v) + stats.entropy(v, w)",
        "special.entr(v / v.sum()).sum() + special.rel_entr(v / v.sum(), w / w.sum()).sum()",
    ),
    ("optimize.rosen(v) / 99", "(100 * (v[1:] - v[:-1] ** 2) ** 2 + (1 - v[:-1]) ** 2).sum() / 99"),
]

REARRANGING = [
    "np.concatenate([v, d, w[::-2]]) * np.tile(v[:4], 5) + np.repeat(w[:2], 10)",
    "np.stack([v, w], 1).T * np.vstack([d, v]) + np.column_stack([w, v]).T + np.dstack([v,"
    " w])[0].T",
    "np.block([[A, B], [B.T, np.eye(4)]]) * np.diag(v) + np.diagflat(w) * np.diagonal(A).sum()",
    "np.tril(A) @ np.triu(B, 1) + np.rot90(A) * np.flip(B) + np.fliplr(A) * np.flipud(B)",
    "np.roll(v, 3) * np.delete(np.insert(w, 2, s), 5) + np.take(v, k) * np.ravel(A)[::2]",
    "np.take_along_axis(A, k.reshape(4, 2), 1) * np.transpose(np.reshape(v, (2, 4)))",
    "np.moveaxis(np.atleast_3d(A), 2, 0) * np.swapaxes(np.expand_dims(B, 0), 1, 2)",
    "np.squeeze(np.atleast_2d(v)) * np.atleast_1d(s) * np.broadcast_to(t, (8,))",
    "np.split(v, 2)[1] * np.array_split(w, 2)[0] + np.hsplit(A, 4)[1].T * np.vsplit(B, 4)[2]",
    "np.dsplit(A.reshape(2, 2, 4), 2)[1] * np.broadcast_arrays(v[:2], B[:2, :2])[0]",
    "np.meshgrid(v, w)[0] * np.meshgrid(v, d)[1]",
    "np.pad(v, 2) * np.pad(w, (1, 3), mode='edge') + np.pad(v, 2, constant_values=s)",
    "np.r_[s, v, 1.0] * np.c_[w, v].ravel()[:10]",
    "np.array([[s, 1], [t * s, v[0]]]) * np.asarray([s, t], dtype=float) + np.copy(A[:2, :2])",
    "np.full(8, s) * np.full_like(v, t) + np.zeros_like(v) + np.ones_like(w) * v",
    "v * np.shape(A)[0] * np.ndim(A) / np.size(A)",
    "A[np.diag_indices_from(A)].sum() * B[np.triu_indices_from(B)] * A[np.tril_indices_from(A)]",
    (
        "np.asanyarray(v) * np.ascontiguousarray(w) * np.asarray_chkfinite(v) * np.float64(s)",
        "v * w * v * s",
    ),
    ("v * np.isscalar(s) * np.isrealobj(v) + np.iscomplexobj(v) * np.empty_like(v).size", "v"),
    ("np.lib.stride_tricks.sliding_window_view(v, 7) ** 2", "np.stack([v[:-1], v[1:]]) ** 2"),
    "linalg.block_diag(A, B) * linalg.toeplitz(v)",
    (
        "linalg.circulant(v[:2]) * linalg.hankel(w[:2])",
        "np.array([[v[0] * w[0], v[1] * w[1]], [v[1] * w[1], 0]])",
    ),
]

PRODUCTS = [
    "np.matmul(A, B) @ v[:4] + A.dot(B[0]) + np.dot(v, w) + np.dot(v[:4], B) * np.dot(s, t)",
    "A[:2, :2] @ B[:2, :3]",
    "np.hstack([D @ v, v @ D.T, (D @ np.stack([v, w], 1)).ravel(), (A @ D[:4]).ravel()]) / 4",
    ("D.dot(v)", "D @ v"),
    "np.outer(np.tile(v, 9), w[:3]) @ A[:3, :2]",
    "A.reshape(4, 2, 2) @ B.reshape(4, 2, 2) + A.reshape(4, 2, 2) @ B[:2, :2]",
    ("S @ v + S.dot(w) ** 2 + v @ S.T + S * v", "S @ v + (S @ w) ** 2 + S @ v + S @ v"),
    "np.outer(v, w) * np.inner(v, w) * np.vdot(A, B) / 9",
    "np.tensordot(A.reshape(2, 2, 4), B.reshape(2, 4, 2), ([0, 2], [2, 1]))",
    "np.einsum('ij,jk,ik->i', A, B, A) + np.einsum('ii->i', B) + np.einsum('i,i', v, w)",
    "np.einsum('...j,j', A, v[:4]) + np.einsum('ij,ik->jk', A, B) + np.einsum('ij->ji', A)",
    "np.vecdot(A, B)",
    "np.kron(A[:2], B[:, :3])",
    "np.cross(A[:, :3], B[0, :3])",
    "np.linalg.matrix_power(A, 3) / 9 + np.linalg.matrix_power(P, -2) + np.linalg.multi_dot([A,"
    " B, A]) / 9",
]

LINEAR_ALGEBRA = [
    "np.linalg.norm(v) * np.linalg.norm(A, axis=1) + np.linalg.norm(w) ** 2 + np.linalg.norm(B,"
    " 'fro')",
    "np.linalg.norm(v, 1) * np.linalg.norm(w, 3) / 9 + np.linalg.norm(v, np.inf)"
    " + np.linalg.norm(A, 1)",
    ("linalg.norm(v - w)", "np.linalg.norm(v - w)"),
    "np.linalg.solve(P + A, v[:4]) + np.linalg.solve(P - A, B) + np.linalg.solve(D[:4, :4]"
    " + np.eye(4), B)",
    "np.linalg.inv(P + A) + linalg.inv(P - B)",
    "np.linalg.solve(np.stack([P, P + A]), np.stack([A, B]))",
    "np.linalg.pinv(P[:3] + A[:3]) + np.linalg.lstsq(P + B, A[:, :3], rcond=None)[0]",
    (
        "linalg.pinv(P[:, :3]) @ np.linalg.lstsq(D[:, :4], v, rcond=None)[0]",
        "np.linalg.pinv(P[:, :3]) @ np.linalg.pinv(D[:, :4]) @ v",
    ),
    "np.linalg.cholesky(P) + linalg.cholesky(P + B @ B.T)",
    "np.linalg.cholesky(np.kron(P, np.eye(10)) + np.outer(np.tile(v, 5), np.tile(v, 5)))",
    "np.linalg.det(A + P) / 99 + np.linalg.det(A[:3, :3]) + linalg.det(B[:2, :2])",
    "np.linalg.slogdet(A - P)[1] * np.linalg.slogdet(P[::-1] + B)[0]",
    "linalg.solve(P, B, assume_a='pos') + linalg.solve(P + A, B)",
    "linalg.solve_triangular(P + A, B) + linalg.solve_triangular(P + B, A, trans='T', lower=True)",
    "linalg.solve_triangular(A, v[:4], unit_diagonal=True)",
    "linalg.cho_solve(linalg.cho_factor(P), B) + linalg.cho_solve(linalg.cho_factor(P,"
    " lower=True), A)",
    (
        "linalg.expm(A - B)",
        "sum(np.linalg.matrix_power(A - B, n) / math.factorial(n) for n in range(1, 20))"
        " + np.eye(4)",
    ),
]

NUMERICS = [
    "np.diff(v * w, prepend=s) + np.diff(A, 2, axis=0).ravel() + np.diff(w, append=1.0)",
    "np.gradient(v, 0.5) * np.gradient(w, s) + np.gradient(A, axis=0)[:2].ravel()",
    "np.trapezoid(v, np.cumsum(w)) + integrate.trapezoid(A, dx=s, axis=0)",
    ("integrate.cumulative_trapezoid(v, dx=s, initial=0)", "s * (np.cumsum(v) - (v + v[0]) / 2)"),
    "np.correlate(v, w[:4], 'same') + np.correlate(v[:4], w, 'same')",
    (
        "metrics.mean_squared_error(d, v) * metrics.mean_absolute_error(A, B)",
        "((d - v) ** 2).mean() * abs(A - B).mean()",
    ),
    "np.linspace(s, t, 8) * np.polyval(v, w)",
    ("np.polynomial.polynomial.polyval(w, v)", "np.polyval(v[::-1], w)"),
    "np.interp(3 * v, np.cumsum(d), w) + np.interp(3 * d, np.cumsum(v), w) + np.interp(d,"
    " np.sort(d), v * w)",
    "np.hstack([np.convolve(v, w[:3], mode) for mode in ('full', 'same', 'valid')]"
    " + [np.convolve(w[:4], d, 'same')])",
    (
        "signal.lfilter([1, t], [2, s], v[:3])",
        "np.linalg.solve(2 * np.eye(3) + s * np.eye(3, k=-1), v[:3] + t * np.append(0, v[:2]))",
    ),
    "np.cov(A) + np.cov(B, rowvar=False) + np.cov(v, w)[0, 1] + np.corrcoef(v, w)[0, 1]",
    ("distance.cdist(A, B) * spatial.distance_matrix(A, B)", "((A[:, None] - B) ** 2).sum(-1)"),
    (
        "distance.squareform(distance.pdist(A, 'sqeuclidean')) * distance.euclidean(v, w)",
        "((A[:, None] - A) ** 2).sum(-1) * np.linalg.norm(v - w)",
    ),
    (
        "(pd.Series(v) * pd.Series(d)).cumsum().std() + (w @ pd.DataFrame(D.T)).diff().mean()",
        "np.cumsum(v * d).std(ddof=1) + np.diff(D @ w).mean()",
    ),
]

Z = "(v + 1j * w)"
COMPLEX = [
    *(
        f"np.{name}({Z}).real + np.imag(np.{name}(s - t * 1j))"
        for name in "exp log sqrt sin cos tan sinh cosh tanh square conj".split()
    ),
    f"abs({Z} / (s + 2j) + 1 / {Z} - {Z} / w + {Z} ** 3 + {Z} ** s + (1j * d) ** v + 2 ** {Z}) / 9",
    f"np.angle({Z}.sum() * {Z}.cumsum()) * np.var({Z}) + np.linalg.norm({Z}) + np.vdot({Z},"
    f" d).imag",
    f"np.real(np.where(v > w, {Z}, 1j) * (np.exp(1j * D) @ v) + D @ {Z} * np.append({Z}[1:],"
    f" s)) / 9",
    "abs(np.linalg.solve(P + 1j * A, B) @ np.array([s, 1j, t * 1j, 2]))",
    (
        "cmath.phase(cmath.exp(complex(s, t)) * cmath.sqrt(-s))",
        "np.angle(np.exp(s + 1j * t) * 1j * np.sqrt(s))",
    ),
]

DISTRIBUTIONS = [
    *(
        f"stats.{name}.logpdf(d, s - 1, 2 + t)"
        for name in "norm logistic cauchy laplace expon uniform".split()
    ),
    *(f"stats.{name}.logpdf(v, 2 + s, -w, 2 + t)" for name in "t gamma chi2".split()),
    *(f"stats.norm.{method}(v, w, s)" for method in "pdf cdf sf logcdf logsf ppf".split()),
    "stats.beta.pdf(d, 1 + s, 1 + w) + stats.pareto.logpdf(2 + v, w)",
    "stats.poisson.logpmf(k, 3 * v) + stats.bernoulli.pmf(k % 2, w) + stats.geom.logpmf(k + 1, v)",
    "stats.multivariate_normal.logpdf(B, v[:4], P)",
]

EXPRESSIONS = [
    case if isinstance(case, tuple) else (case, case)
    for group in (
        ELEMENTWISE,
        REDUCING,
        REARRANGING,
        PRODUCTS,
        LINEAR_ALGEBRA,
        NUMERICS,
        COMPLEX,
        DISTRIBUTIONS,
    )
    for case in group
]
