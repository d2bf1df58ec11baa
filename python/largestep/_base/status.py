"""Why a run ended."""

import enum


class Status(enum.IntEnum):
    """Why a run ended. 0 to 3 and 99 are SciPy's numbers."""

    SUCCESS = 0
    MAXITER = 1
    PRECISION_LOSS = 2
    NOT_FINITE = 3
    MAXTIME = 4
    NO_MINIMISER = 5
    WRONG_DERIVATIVE = 6
    LIPSCHITZ_TOO_SMALL = 7
    NOT_CONVEX = 8
    STEP_REFUSED = 9
    INFEASIBLE = 10
    CALLBACK = 99
