"""Logistic regression with the penalty chosen by cross-validation."""

import dataclasses
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing

from .._base import validate
from .._base.types import Array
from ._classification import Labels
from ._fitting import Fitter
from ._linear import parse_ratio, read_weights
from ._logistic import LogisticModel, LogisticRegression, parse_c, penalty_factors
from ._path import Paths
from ._scoring import WHOLE_PATH_SCORES, predictors, scorer_for

# A fold's coefficients only give a score, whose differences between folds are far larger.
_FOLD_ACCURACY = 1e-5
# scikit-learn's defaults: the folds, and the decades that a number of Cs spans on each side of 1.
_FOLDS, _DECADES = 5, 4


def _is_placeholder(value: Any) -> bool:
    return isinstance(value, str) and value == "warn"


@dataclass(frozen=True, eq=False)
class _Search:
    """What one problem's cross-validation found. Each array starts with folds × ratios × Cs."""

    paths: Array
    scores: Array
    iterations: NDArray[np.int32]


class LogisticRegressionCV(LogisticModel):
    """`LogisticRegression` with the best of `Cs` and `l1_ratios`, by one warm-started path a fold.

    The keywords and the fitted attributes are those of scikit-learn's. The default score is the
    accuracy.
    """

    # Arrays, or in the legacy form a dictionary of them.
    coefs_paths_: Any
    scores_: Any

    # Only the scorer takes those weights.
    __metadata_request__score: ClassVar[dict[str, str]] = {"sample_weight": UNUSED}

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        l1_ratios: ArrayLike | None = None,
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: str = "l2",
        scoring: Any = None,
        solver: str = "lbfgs",
        tol: float | None = None,
        max_iter: int = 1000,
        class_weight: dict[Any, float] | str | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        multi_class: str = "deprecated",
        random_state: Any = None,
        use_legacy_attributes: bool | str = True,
        threads: int | None = None,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.dual = dual
        self.penalty = penalty
        self.scoring = scoring
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refit = refit
        self.intercept_scaling = intercept_scaling
        self.multi_class = multi_class
        self.random_state = random_state
        self.use_legacy_attributes = use_legacy_attributes
        self.threads = threads

    def _grid(self) -> tuple[Array, Array | None]:
        """The Cs, and the ratios if any were given."""
        self._check_penalty("l1_ratios")
        if self.penalty is None:
            raise ValueError("penalty=None leaves nothing to choose. Use LogisticRegression.")
        if isinstance(self.Cs, numbers.Integral):
            Cs = np.logspace(-_DECADES, _DECADES, validate.integer("Cs", self.Cs, 1))
        else:
            Cs = np.array([parse_c("Cs", C) for C in _entries("Cs", self.Cs)])
        if self.l1_ratios is None or _is_placeholder(self.l1_ratios):
            return Cs, None
        ratios = _entries("l1_ratios", self.l1_ratios)
        return Cs, np.array([parse_ratio("l1_ratios", ratio) for ratio in ratios])

    def _scoring(self) -> Any:
        return "accuracy" if self.scoring is None or _is_placeholder(self.scoring) else self.scoring

    def _route(self, method: str, sample_weight: Any, params: dict[str, Any]) -> tuple[Any, Any]:
        """The keywords for the splitter, and for the scorer."""
        given = params if sample_weight is None else params | {"sample_weight": sample_weight}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, method, **given)
            return routed.splitter.get("split", {}), routed.scorer.score
        if params:
            raise ValueError(
                f"Passing {', '.join(params)} to {method} is only supported if "
                "enable_metadata_routing=True. Set that with sklearn.set_config."
            )
        return {}, given

    def get_metadata_routing(self) -> MetadataRouter:
        to_scorer = MethodMapping().add(caller="fit", callee="score")
        return (
            MetadataRouter(owner=type(self).__name__)
            .add_self_request(self)
            .add(splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
            .add(
                scorer=get_scorer(self._scoring()),
                method_mapping=to_scorer.add(caller="score", callee="score"),
            )
        )

    def fit(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, **params: Any
    ) -> "LogisticRegressionCV":
        (self.Cs_, given), fitter = self._grid(), self._fitter()
        ratios = np.zeros(1) if given is None else given
        ratios = np.ones(len(ratios)) if self.penalty == "l1" else ratios
        refit = validate.flag("refit", self.refit)
        for_splitter, for_scorer = self._route("fit", sample_weight, params)
        X, y = self._read_training(X, y)
        labels, weights = self._read_labels(y, sample_weight)
        if (scorers := for_scorer.get("sample_weight")) is not None:
            for_scorer = {**for_scorer, "sample_weight": read_weights(scorers, y)}
        # Stratified folds need a class with a row for each.
        cv = np.clip(np.bincount(labels).max(), 2, _FOLDS) if self.cv is None else self.cv
        folds = list(check_cv(cv, y, classifier=True).split(X, y, **for_splitter))
        if not folds:
            raise ValueError("cv gave no folds. A generator serves only one fit; pass a list.")
        searches, choices = [], []
        with self._threads():
            for task in self._tasks(labels):
                whole = self._problem(X, *task, weights)  # First, to name a bad row by its place.
                search = self._search(X, *task, weights, folds, ratios, fitter, for_scorer)
                C, ratio, table = self._choose(search, ratios, refit)
                if refit:
                    table = whole.fit(fitter, *penalty_factors(C, ratio), table)[0]
                searches.append(search)
                choices.append((C, ratio, table))
        best_cs, best_ratios, tables = zip(*choices, strict=True)
        self.coef_, self.intercept_ = self._split(np.vstack(tables), float)
        self.l1_ratios_ = np.array([None]) if given is None else given
        if self.use_legacy_attributes or len(searches) > 1:
            unnamed = given is None and refit
            self._keep_by_class(searches, best_cs, [None] if unnamed else best_ratios, given)
        else:
            self.C_, self.l1_ratio_ = best_cs[0], best_ratios[0]
            self.coefs_paths_, self.scores_ = search.paths, search.scores
            self.n_iter_ = search.iterations
        return self

    def _search(
        self,
        X: Any,
        labels: Labels,
        count: int,
        weights: Array,
        folds: list[Any],
        ratios: Array,
        fitter: Fitter,
        for_scorer: dict[str, Any],
    ) -> _Search:
        fitter = dataclasses.replace(fitter, coarse_accuracy=_FOLD_ACCURACY)
        by_ratio = [Paths(fitter, self.Cs_, ratio) for ratio in ratios.tolist()]
        paths, scores, iterations = [], [], []
        for train, test in folds:
            problem = self._problem(X[train], labels[train], count, weights[train])
            keywords = {
                name: _safe_indexing(value, test) if _has_rows(value, len(labels)) else value
                for name, value in for_scorer.items()
            }
            score = self._path_scorer(X[test], labels[test], count, problem.factor, keywords)
            fits = [each.fit(problem) for each in by_ratio]
            paths.append([path for path, _ in fits])
            scores.append([score(path) for path, _ in fits])
            iterations.append([counts for _, counts in fits])
        return _Search(np.array(paths), np.array(scores), np.array(iterations, np.int32))

    def _path_scorer(
        self, X: Any, labels: Labels, count: int, factor: int, keywords: dict[str, Any]
    ) -> Callable[[Array], Array]:
        """From a path, to the score of each of its fits on these rows."""
        scoring, weights = self._scoring(), read_weights(keywords.get("sample_weight"), labels)
        if not weights.any():
            raise ValueError(
                "A fold has no test row with a sample_weight above zero, and so no score. Leave "
                "out the rows that have no weight, or pass another cv."
            )
        if isinstance(scoring, str) and scoring in WHOLE_PATH_SCORES:
            of_predictors = WHOLE_PATH_SCORES[scoring]
            return lambda path: of_predictors(predictors(X, path) * factor, labels, weights)
        model = LogisticRegression(multi_class=self.multi_class)
        model.classes_ = self.classes_ if count == len(self.classes_) else np.arange(count)
        scorer = scorer_for(scoring, model.classes_)
        model.n_features_in_ = X.shape[1]

        def score(C: float, table: Array) -> Any:
            model.C, (model.coef_, model.intercept_) = C, self._split(table, float)
            return scorer(model, X, model.classes_[labels], **keywords)

        return lambda path: np.array(list(map(score, self.Cs_, path)))

    def _choose(self, search: _Search, ratios: Array, refit: bool) -> tuple[float, float, Array]:
        """C, the ratio and the folds' mean coefficients. Of equal scores, the first C wins."""
        by_c = search.scores.swapaxes(1, 2).reshape(len(search.scores), -1)
        best = np.full(len(by_c), by_c.sum(axis=0).argmax()) if refit else by_c.argmax(axis=1)
        cs, mixes = np.divmod(best, len(ratios))
        table = search.paths[np.arange(len(best)), mixes, cs].mean(axis=0)
        counted = slice(1 if refit else None)  # A mean of equal numbers could round them.
        return float(self.Cs_[cs[counted]].mean()), float(ratios[mixes[counted]].mean()), table

    def _keep_by_class(
        self, searches: list[_Search], Cs: Any, ratios: Any, given: Array | None
    ) -> None:
        """scikit-learn's legacy attributes: folds × Cs, and then the ratios if they were given."""
        classes = self.classes_ if len(self.classes_) > 2 else self.classes_[1:]

        def arranged(array: NDArray[Any]) -> NDArray[Any]:
            return array[:, 0] if given is None else array.swapaxes(1, 2)

        paths = np.concatenate([search.paths for search in searches], axis=3)
        scores = [search.scores for search in searches] * (len(classes) // len(searches))
        self.coefs_paths_ = {c: arranged(paths[:, :, :, k]) for k, c in enumerate(classes)}
        self.scores_ = {c: arranged(s).copy() for c, s in zip(classes, scores, strict=True)}
        self.n_iter_ = np.array([arranged(search.iterations) for search in searches])
        self.C_, self.l1_ratio_ = np.resize(Cs, len(classes)), np.resize(ratios, len(classes))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None, **params: Any) -> float:
        """By `scoring`."""
        keywords = self._route("score", sample_weight, params)[1]
        return float(get_scorer(self._scoring())(self, X, y, **keywords))


def _entries(name: str, values: Any) -> list[Any]:
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{name} must be a list of one or more numbers, not {values!r}.")
    return list(values)


def _has_rows(value: Any, count: int) -> bool:
    return bool(np.shape(value)[:1] == (count,))
