"""Makes the tapes of one function, and trusts none that its own values have not confirmed."""

import math
from typing import Any

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.scales import generic_direction, typical_sizes
from .._base.types import EPSILON, Array
from .._oracles.edges import is_domain_error
from .._oracles.user_functions import Derivatives, as_pair, as_scalar
from .errors import Obstacle, RecordingError, place_of
from .recording import REWRITE

# A tape's value may differ from the function's by this many estimates of its rounding. The two sum
# in different orders, and their special functions agree to about 14 digits.
_ROUNDINGS = 1e3
# A value that the tape has frozen shows at a point this far from the one of recording,
_FAR = 1e-3
# and a branch that holds only at the answer shows this far from that.
_NEAR = 1e-6
# Recording costs several calls, so a run gives up if it needs this many for over half its points,
_MOST_RECORDINGS = 40
# or this many for points so close to the last one that it has all but converged.
_MOST_CLOSE_RECORDINGS, _CLOSE = 5, 1e-5


def _never(*_: Any) -> None:
    return None


class Recorder:
    """Its first error stays in `failure`, since the solver takes a ValueError at a probe for NaN."""

    def __init__(self, given: Derivatives, box: BoxL1 | None, threads: int) -> None:
        self.given, self.box, self.threads = given, box, threads
        self.failure: RecordingError | None = None
        self.calls = 0
        self._recordings = self._close_recordings = 0

    def _fail(self, obstacle: Obstacle) -> RecordingError:
        self.failure = self.failure or obstacle.error()
        return self.failure

    def value(self, x: Array) -> float:
        """The function's own. On a bound it may leave its domain, as it may without a tape."""
        self.calls += 1
        try:
            returned = self.given.fun(x.copy(), *self.given.args)
        except (ArithmeticError, ValueError) as error:
            if self.box and is_domain_error(error) and (self.box.off_edge(x, _NEAR) != x).any():
                return math.nan
            raise
        return as_scalar("fun", as_pair(returned)[0] if self.given.jac is True else returned)

    def _probe(self, x: Array, share: float) -> tuple[Array, float]:
        """A point near x that no method has asked for, and so may be outside the domain."""
        step = share * typical_sizes(x, x) * generic_direction(len(x))
        near = self.box.nearby(x, step) if self.box else x + step
        try:
            return near, self.value(near)
        except (ArithmeticError, ValueError, AssertionError):
            return near, math.nan

    def record(self, x: Array) -> core.Tape | None:
        """None if the function is not finite at x."""
        from .trace import trace  # A tenth of the package's time to load.

        value = self.value(x)
        if not math.isfinite(value):
            return None
        # Coming between the two calls at x, this also clears what the function keeps of its last.
        near, near_value = self._probe(x, _FAR)
        self.calls += 1
        tape = trace(self.given.fun, self.given.args, x, self.threads, self.given.jac is True)
        if isinstance(tape, Obstacle):
            raise self._fail(tape)
        oracle = core.TapeOracle(core.Branches(tape), _never)
        self._require_agreement(oracle, x, x, value)
        checked = math.isfinite(near_value) and self._require_agreement(oracle, x, near, near_value)
        if checked and not core.all_finite(oracle.gradient(near, self.threads)):
            cause = "the gradient of its tape is not finite where its value is"
            raise self._fail(
                self._in_general(cause, "Remove NaN and infinite values from its data.")
            )
        if tape.has_guards and self._recordings == 0:  # A loop may stop sooner from a warm start.
            self._require_same_again(x, value, oracle.replay(x, x, self.threads)[1])
        self._recordings += 1
        return tape

    def record_in_run(self, x: Array, points: int, move: float) -> core.Tape | None:
        """For a point at which no tape holds. `move` is its relative distance from the last."""
        self._close_recordings += move < _CLOSE
        too_many = self._recordings >= max(_MOST_RECORDINGS, points / 2)
        if self.failure or too_many or self._close_recordings >= _MOST_CLOSE_RECORDINGS:
            remedy = "Replace `if` and sorting by np.where, np.minimum and np.maximum."
            raise self._fail(self._in_general("it takes a new branch at nearly every call", remedy))
        return self.record(x)

    def still_holds(self, oracle: core.TapeOracle, x: Array) -> bool:
        """Whether tapes from an earlier time still give the function, whose data may have changed."""
        near, value = self._probe(x, _FAR)
        return math.isfinite(value) and self._agrees(oracle, near, near, value)

    def confirm(self, oracle: core.TapeOracle, x: Array) -> None:
        """At the end of a run. The function's last call is then at x."""
        if self.failure:
            raise self.failure
        at_x = oracle.value(x, self.threads)
        if not math.isfinite(at_x):
            return
        for side in (1, -1) if oracle.has_guards else ():
            near, value = self._probe(x, side * _NEAR)
            replayed, rounding, guards_hold = oracle.replay(x, near, self.threads)
            if guards_hold and math.isfinite(value):
                self._require_agreement(oracle, x, near, value)
                break
            if value < min(at_x, replayed) - _ROUNDINGS * rounding:
                cause = "it is lower just beside the answer, on a branch that the tape cannot see"
                raise self._fail(self._in_general(cause, "Do not branch on an exact value of x."))
        self._require_agreement(oracle, x, x, self.value(x))

    def _agrees(self, oracle: core.TapeOracle, x: Array, y: Array, value: float) -> bool:
        replayed, rounding, _ = oracle.replay(x, y, self.threads)
        if abs(replayed - value) <= _ROUNDINGS * max(rounding, EPSILON * abs(value)):
            return True
        # The estimate misses cancellation within a product of matrices, which a tiny move shows.
        moved = y * (1 + 4 * EPSILON * generic_direction(len(y)))
        noise = abs(oracle.replay(x, moved, self.threads)[0] - replayed)
        return abs(replayed - value) <= _ROUNDINGS * noise < math.inf

    def _require_agreement(self, oracle: core.TapeOracle, x: Array, y: Array, value: float) -> bool:
        """At y, of the tape of x. False if that tape does not apply there."""
        replayed, rounding, guards_hold = oracle.replay(x, y, self.threads)
        if y is not x and not (guards_hold and math.isfinite(replayed)):
            return False
        if not self._agrees(oracle, x, y, value):
            self._require_same_again(y, value, rounding)
            cause = f"its tape gives {replayed:.15g} where the function gives {value:.15g}"
            remedy = "It may change between calls, or pass x through text or single precision. "
            raise self._fail(self._in_general(cause, remedy + REWRITE))
        return True

    def _require_same_again(self, x: Array, value: float, rounding: float) -> None:
        again = self.value(x)
        if not abs(again - value) <= rounding:
            cause = f"two calls at one point differ, with {value:.17g} and {again:.17g}"
            remedy = "Set a seed inside it, and let no call read what an earlier one has changed."
            raise self._fail(self._in_general(cause, remedy))

    def _in_general(self, cause: str, remedy: str) -> Obstacle:
        return Obstacle(place_of(self.given.fun), cause, remedy)
