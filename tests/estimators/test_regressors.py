"""Gamma and Tweedie regression, against scikit-learn, statsmodels and glum."""

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn import linear_model

from largestep.sklearn import GammaRegressor, PoissonRegressor, TweedieRegressor

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
RNG = np.random.default_rng(0)
X, WEIGHTS, OFFSET = RNG.standard_normal((400, 5)), RNG.random(400), RNG.standard_normal(400) / 3
POSITIVE = RNG.gamma(4, np.exp(X[:, 0] / 5 - X[:, 1] / 8 + 1))
CLAIMS = POSITIVE * (RNG.random(400) > 0.4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("power", "link"),
    [
        (0, "auto"),
        (0, "log"),
        (-1, "log"),
        (1, "auto"),
        (1, "identity"),
        (1.01, "log"),
        (1.5, "auto"),
        (1.99, "log"),
        (2, "auto"),
        (2, "identity"),
        (3, "auto"),
    ],
)
@pytest.mark.parametrize("alpha", [0, 0.1])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_tweedie_matches_scikit_learn(power, link, alpha, layout):
    y, options = CLAIMS if power < 2 else POSITIVE, {"power": power, "link": link, "alpha": alpha}
    ours = TweedieRegressor(**options).fit(layout(X), y, WEIGHTS)
    theirs = linear_model.TweedieRegressor(**options, tol=1e-12, max_iter=1000).fit(X, y, WEIGHTS)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=2e-5)
    assert ours.score(X, y, WEIGHTS) == pytest.approx(theirs.score(X, y, WEIGHTS), abs=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_gamma_matches_scikit_learn(intercept):
    options = {"alpha": 0.01, "fit_intercept": intercept}
    theirs = linear_model.GammaRegressor(**options, solver="newton-cholesky", tol=1e-13)
    ours = GammaRegressor(**options).fit(X, POSITIVE)
    assert_allclose(ours.coef_, theirs.fit(X, POSITIVE).coef_, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The .* link function")
@pytest.mark.parametrize("power", [0, 1, 1.5, 2, 3])
def test_offsets_match_statsmodels(power):
    link = sm.families.links.Log() if power else sm.families.links.Identity()
    family = sm.families.Tweedie(link, power)
    expected = sm.GLM(POSITIVE, sm.add_constant(X), family, OFFSET, var_weights=WEIGHTS).fit(
        tol=1e-14
    )
    ours = TweedieRegressor(power=power, alpha=0).fit(X, POSITIVE, WEIGHTS, offset=OFFSET)
    assert_allclose(ours.predict(X, offset=OFFSET), expected.mu, rtol=1e-6)
    assert ours.score(X, ours.predict(X, OFFSET), offset=OFFSET) == pytest.approx(1)


@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
def test_the_elastic_net_is_optimal(power):
    model = TweedieRegressor(power=power, alpha=11 ** (2 - power) / 20, l1_ratio=0.8).fit(
        X, POSITIVE
    )
    mean, w, alpha = model.predict(X), model.coef_, model.alpha
    slopes = X.T @ (mean ** (1 - power) * (mean - POSITIVE)) / len(X) + 0.2 * alpha * w
    assert 0 < np.count_nonzero(w) < len(w)
    assert_allclose(slopes[w != 0], -0.8 * alpha * np.sign(w[w != 0]), rtol=1e-5)
    assert np.all(np.abs(slopes[w == 0]) <= 0.8 * alpha)


@pytest.mark.parametrize("power", [1.5, 2])
@pytest.mark.parametrize("ratio", [0, 0.7])
def test_it_matches_glum(power, ratio):
    glum = pytest.importorskip("glum")
    options, y = {"alpha": 0.02, "l1_ratio": ratio}, CLAIMS if power < 2 else POSITIVE
    theirs = glum.GeneralizedLinearRegressor(
        family=glum.TweedieDistribution(power), link="log", gradient_tol=1e-11, **options
    ).fit(X, y, WEIGHTS, OFFSET)
    ours = TweedieRegressor(power=power, **options).fit(X, y, WEIGHTS, OFFSET)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)


def test_many_columns_with_a_loss_that_is_not_convex():
    wide = sp.random(400, 600, 0.02, "csr", random_state=0)
    ours = TweedieRegressor(power=3, alpha=0.01).fit(wide, POSITIVE)
    theirs = linear_model.TweedieRegressor(power=3, alpha=0.01, tol=1e-12).fit(wide, POSITIVE)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "y", "extra", "words"),
    [
        (GammaRegressor(), CLAIMS, {}, r"y\[\d+\] is 0.0.*positive"),
        (TweedieRegressor(power=1.5), -POSITIVE, {}, r"y\[0\] is -"),
        (TweedieRegressor(link="logit"), POSITIVE, {}, "link must be one of"),
        (PoissonRegressor(), POSITIVE, {"offset": OFFSET * np.nan}, "offset"),
        (PoissonRegressor(), POSITIVE, {"offset": OFFSET[1:]}, "offset"),
    ],
)
def test_bad_input_is_named(model, y, extra, words):
    with pytest.raises(ValueError, match=words):
        model.fit(X, y, **extra)
