"""One fit of an estimator: its run, its warning, and its choice among equal minimisers."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._arguments.problem import Problem, native_problem
from .._arguments.settings import Options, Settings, parse_settings
from .._base import validate
from .._base.types import Array
from .._methods.minimise import minimise
from .._oracles.user_functions import quiet_numpy
from ..objectives import Objective

# Beyond so many coefficients a Hessian is seldom formed, and each digit costs a tenth of the fit.
_MANY_COEFFICIENTS, _ACCURACY_OF_MANY = 5000, 1e-6


@dataclass(frozen=True)
class Fitter:
    tol: Any
    max_iter: Any
    verbose: Any
    coarse_accuracy: float = 0  # If few digits will do: the error beside the large coefficients.

    @functools.cached_property
    def _settings(self) -> Settings:
        maxiter = validate.integer("max_iter", self.max_iter, 0)
        given = Options(tol=self.tol, maxiter=maxiter, disp=self.verbose)
        settings = parse_settings(None, given, np.empty(0), has_data=True)
        return dataclasses.replace(settings, tol_may_yield=True)

    def _run(self, problem: Problem) -> tuple[Array, int]:
        settings = self._settings
        many = len(problem.x0) > _MANY_COEFFICIENTS
        if accuracy := max(self.coarse_accuracy, _ACCURACY_OF_MANY if many else 0):
            settings = dataclasses.replace(settings, accuracy=accuracy, all_coupled=True)
        with quiet_numpy():
            result = minimise(problem, settings)
        if not result.success:
            message = result.message.replace("maxiter", "max_iter")
            warnings.warn(f"The fit did not converge. {message}", ConvergenceWarning, stacklevel=2)
        return result.x, result.nit

    def fit(
        self,
        objective: Objective,
        l1: float,
        l2: float,
        cold: Array,
        warm: Array | None,
        other_loss: Callable[[Array], Problem] | None = None,
    ) -> tuple[Array, int]:
        """The coefficients and the iterations. `other_loss` gives, from a start, what to minimise
        on the objective's data in its place.

        With no penalty, it is the minimiser nearest to the `cold` start, as L-BFGS would find it.
        """
        # An empty column's coefficient is 0, which is slow to reach to a relative accuracy.
        start = (cold if warm is None else warm * objective._has_entries).flatten()
        x, iterations = self._run(
            other_loss(start)
            if other_loss
            else native_problem(objective._with_l2(l2), start, l1 or None)
        )
        if not (l1 or l2):
            with quiet_numpy():
                x = objective._nearest_equivalent(x, cold.ravel())
        return x.reshape(cold.shape), iterations
