"""Decides when a learner is truly behind, and so should do less in each period."""

from collections import deque

_REMEMBERED, _TOO_MANY = 8, 3  # periods, and late ones among them: a hiccup makes one or two
_CALM_PERIODS = 32  # easy ones in a row, after which the full work is tried again
_EASY = 0.5  # of the deadline


class Hurry:
    def __init__(self) -> None:
        self.is_on = False
        self._late: deque[bool] = deque(maxlen=_REMEMBERED)
        self._calm, self._calm_needed = 0, _CALM_PERIODS

    def note(self, *, late: bool, share: float) -> None:
        """After a period, whose work took that `share` of its deadline."""
        if not self.is_on:
            # Periods that only queued behind a hiccup are late too, but quick.
            self._late.append(late and share > _EASY)
            self.is_on = sum(self._late) >= _TOO_MANY
            return
        self._calm = 0 if late or share > _EASY else self._calm + 1
        if self._calm >= self._calm_needed:
            # Each try at the full work may cost late filters, so the tries grow rarer.
            self.is_on, self._calm, self._calm_needed = False, 0, 2 * self._calm_needed
            self._late.clear()
