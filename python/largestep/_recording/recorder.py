"""Makes the tapes of one function, and trusts none that its own values have not confirmed."""

import functools
import math
from typing import Any

import numpy as np

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.scales import generic_direction, typical_sizes
from .._base.types import EPSILON, Array
from .._oracles.edges import is_domain_error
from .._oracles.user_functions import Derivatives, as_pair, as_scalar
from .errors import Obstacle, RecordingError, place_of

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


def _same_tape(x: Array, last: core.Tape, *_: Any) -> core.Tape:
    return last


def _alone(tape: core.Tape) -> core.TapeOracle:
    """An oracle that replays this tape everywhere."""
    return core.TapeOracle(core.Branches(tape), _same_tape)


class _Replay:
    """The tape of x at the point y, whether or not the function would take its branch there."""

    def __init__(self, oracle: core.TapeOracle, x: Array, y: Array, threads: int) -> None:
        self._oracle, self._x, self.y, self._threads = oracle, x, y, threads
        self.value, guards_hold = oracle.replay(x, y, threads)
        self.applies = guards_hold and math.isfinite(self.value)

    def rounding(self) -> float:
        return self._oracle.rounding(self._x, self.y, self._threads)

    def agrees_with(self, value: float) -> bool:
        """Each estimate of the rounding is dearer than the last, and needed less often."""
        least = abs(self.value - value) / _ROUNDINGS
        return math.isfinite(least) and (
            least <= EPSILON * abs(value) or least <= self.rounding() or least <= self._noise()
        )

    def _noise(self) -> float:
        """A tiny move shows the cancellation within a product of matrices."""
        moved = self.y * (1 + 4 * EPSILON * generic_direction(len(self.y)))
        change = abs(self._oracle.replay(self._x, moved, self._threads)[0] - self.value)
        return change if math.isfinite(change) else 0.0


class Recorder:
    """`failure` keeps its first error, since the solver takes a ValueError at a probe for NaN."""

    name = "fun"

    def __init__(self, given: Derivatives, x0: Array, box: BoxL1 | None, threads: int) -> None:
        self.given, self.x0, self.box, self.threads = given, x0, box, threads
        self.failure: RecordingError | None = None
        self.calls = 0
        self._recordings = self._close_recordings = 0

    def _fail(self, obstacle: Obstacle) -> RecordingError:
        self.failure = self.failure or obstacle.error(self.name)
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
        return self._number(returned)

    def _number(self, returned: Any) -> float:
        return as_scalar("fun", as_pair(returned)[0] if self.given.jac is True else returned)

    def _prepare(self, tape: core.Tape) -> None:
        """Makes a new tape give that number."""

    def _beside(self, x: Array, share: float) -> Array:
        step = share * typical_sizes(x, self.x0) * generic_direction(len(x))
        return self.box.nearby(x, step) if self.box else x + step

    def _probe(self, x: Array, share: float) -> tuple[Array, float]:
        """A point near x that no method has asked for, and so may be outside the domain."""
        near = self._beside(x, share)
        try:
            return near, self.value(near)
        except Exception:
            return near, math.nan

    def record(self, x: Array, last: core.Tape | None = None) -> core.Tape | None:
        """None if the function is not finite at x.

        It is the `last` tape if that gives the function at x and on both sides of it. Its guards
        then fail to no effect, as does that of `if value < best: best = value`.
        """
        from .trace import trace  # Loaded on first use, to keep the package's import short.

        value = self.value(x)
        if not math.isfinite(value):
            return None
        # Coming between the two calls at x, this also clears what the function keeps of its last.
        near, near_value = self._probe(x, _FAR)
        if last is not None:
            gives = functools.partial(self._gives, _alone(last))
            if gives(x, value) and gives(near, near_value) and gives(*self._probe(x, -_FAR)):
                return last
        self.calls += 1
        tape = trace(self.given.fun, self.given.args, x, self.threads, self.given.jac is True)
        if isinstance(tape, Obstacle):
            raise self._fail(tape)
        self._prepare(tape)
        oracle = _alone(tape)
        self._require_agreement(self._replay(oracle, x, x), value)
        beside = self._replay(oracle, x, near)
        if beside.applies and math.isfinite(near_value):
            self._require_agreement(beside, near_value)
            # At x alone, as on a bound, a slope may truly be infinite.
            if not any(core.all_finite(oracle.gradient(y, self.threads)) for y in (x, near)):
                cause = "the gradient of its tape is not finite where its value is"
                raise self._fail(self._in_general(cause, "Remove NaN and infinity from its data."))
        # A loop may stop sooner from a warm start.
        if tape.has_branches and self._recordings == 0:
            self._require_same_again(self._replay(oracle, x, x), value)
        self._recordings += 1
        return tape

    def record_start(self) -> core.Tape | None:
        tape = self.record(self.x0)
        return self.record(self.box.start_inside(self.x0)) if tape is None and self.box else tape

    def record_in_run(
        self, x: Array, last: core.Tape, points: int, move: float
    ) -> core.Tape | None:
        """For a point at which no tape holds. `move` is its relative distance from the last."""
        too_many = self._recordings >= max(_MOST_RECORDINGS, points / 2)
        if self.failure or too_many or self._close_recordings >= _MOST_CLOSE_RECORDINGS:
            remedy = "Replace `if` and sorting by np.where, np.minimum and np.maximum."
            raise self._fail(self._in_general("it takes a new branch at nearly every call", remedy))
        tape = self.record(x, last)
        self._close_recordings += tape not in (last, None) and move < _CLOSE
        return tape

    def still_holds(self, oracle: core.TapeOracle, x: Array) -> bool:
        """Whether earlier tapes still give the function, whose data may have changed."""
        return self._gives(oracle, *self._probe(x, _FAR))

    def _gives(self, oracle: core.TapeOracle, x: Array, value: float) -> bool:
        return math.isfinite(value) and self._replay(oracle, x, x).agrees_with(value)

    def require_smooth(self, oracle: core.TapeOracle, x: Array) -> None:
        """For a run that is stuck at x. Differences round a kink off, and so often get further."""
        jumps = []
        for share in _NEAR, _NEAR / 10:
            ahead, behind = (
                oracle.gradient(self._beside(x, s), self.threads) for s in (share, -share)
            )
            jumps.append(np.abs((ahead - behind) * typical_sizes(x, self.x0)).max())
        # Between nearer points a smooth gradient changes less, and one across a kink as much.
        if not jumps[1] <= jumps[0] / 2:
            cause = "it has a kink or a jump where the run came to a stop"
            raise self._fail(self._in_general(cause, "Use bounds or l1 in place of such a term."))

    def confirm(self, oracle: core.TapeOracle, x: Array) -> None:
        """At the end of a run. The function's last call is then at x."""
        if self.failure:
            raise self.failure
        answer = self._replay(oracle, x, x)
        if not math.isfinite(answer.value):
            return
        for side in (1, -1) if oracle.has_branches else ():
            near, value = self._probe(x, side * _NEAR)
            beside = self._replay(oracle, x, near)
            if beside.applies and math.isfinite(value):
                self._require_agreement(beside, value)
                break
            if value < min(answer.value, beside.value) - _ROUNDINGS * answer.rounding():
                cause = "it is lower just beside the answer, on a branch that the tape cannot see"
                raise self._fail(self._in_general(cause, "Do not branch on an exact value of x."))
        self._require_agreement(answer, self.value(x))

    def _replay(self, oracle: core.TapeOracle, x: Array, y: Array) -> _Replay:
        return _Replay(oracle, x, y, self.threads)

    def _require_agreement(self, replay: _Replay, value: float) -> None:
        if not replay.agrees_with(value):
            self._require_same_again(replay, value)
            cause = f"its tape gives {replay.value:.15g} where the function gives {value:.15g}"
            remedy = (
                "Look for state that changes between calls, for x passing through text or single "
                "precision, and for writes into an array by a library's function. Or pass jac."
            )
            raise self._fail(self._in_general(cause, remedy))

    def _require_same_again(self, replay: _Replay, value: float) -> None:
        """A sum on several threads may differ by its rounding from call to call."""
        again = self.value(replay.y)
        if again != value and not abs(again - value) <= replay.rounding():
            cause = f"two calls at one point differ, with {value:.17g} and {again:.17g}"
            remedy = "Set a seed inside it, and let no call read what an earlier one has changed."
            raise self._fail(self._in_general(cause, remedy))

    def _in_general(self, cause: str, remedy: str) -> Obstacle:
        return Obstacle(place_of(self.given.fun), cause, remedy)
