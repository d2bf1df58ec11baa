"""The state of one call that is being recorded."""

import contextvars
import sys
import traceback
from typing import Any, NoReturn

from .._base.backend import core
from .._base.types import Array
from .errors import Obstacle, users_place

RULES = {name: index for index, name in enumerate(core.rule_names)}
ZERO_SLOT, FIRST_VARIABLE = 0, 1
REWRITE = "Write that step with the functions that the manual lists, or pass jac."


class Recording(core.TapeBuilder):
    """Each recording value refers to this, so its count of references tells if any are left."""

    def __init__(self, x: Array, threads: int, place: str) -> None:
        super().__init__(x, threads)
        self._place = place  # Of the function, for what happens in none of the user's frames.
        # The first one stays, since the user's function may catch anything and go on.
        self.obstacle: Obstacle | None = None
        self.roundings: list[tuple[Any, str]] = []  # The slots of rounded numbers, and the place.
        self.buffers: list[int] = []  # The keys of its arrays in `values.TWINS`.
        # Whether the user's code may catch an error such as math.log's, which is then a branch.
        self.may_catch = False

    def place(self) -> str:
        """The user's line that is running."""
        return users_place(traceback.walk_stack(sys._getframe())) or self._place

    def distrust(self) -> None:
        """For a call that a number may have left unseen. A tape with a branch is checked more."""
        self.guard(self.scalar(RULES["equal"], FIRST_VARIABLE, FIRST_VARIABLE), True)

    def give_up(self, cause: str, remedy: str = REWRITE) -> None:
        """The next operation will end the call."""
        self.obstacle = self.obstacle or Obstacle(self.place(), cause, remedy)
        self.abandon()

    def refuse(self, cause: str, remedy: str = REWRITE) -> NoReturn:
        self.give_up(cause, remedy)
        raise core.Refusal


# The recording of this thread, for what the function does before it has touched x.
CURRENT: contextvars.ContextVar[Recording] = contextvars.ContextVar("recording")
