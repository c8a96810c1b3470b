"""The clock of a live pipe, whose writer sends its audio in bursts of whatever length."""

from collections import deque

_LEAST_S = 0.15  # arecord and sox write about an eighth of a second at once
_PAUSE_S = 0.05  # a shorter wait lies within a burst
_LONGEST_S = 2.5  # a longer one is a break
_MEMORY_S = 10  # of pauses. Less gives the delay back sooner, and runs dry more often.
_SPARE = 1.25  # times the usual pause
_STEADY_S = 0.3  # without a pause, and the writer has no bursts worth waiting for


class Bursts:
    def __init__(self) -> None:
        self._pauses: deque[tuple[float, float]] = deque()  # when each ended, and its length
        self._origins: deque[tuple[float, float]] = deque()  # by each arrival of late
        self._first = 0.0

    @property
    def length_s(self) -> float:
        """How far an output must stay behind the input. One odd pause is not a habit."""
        pauses = sorted(pause for _, pause in self._pauses)
        return max(_SPARE * pauses[-2] if len(pauses) > 1 else 0, _LEAST_S)

    @property
    def origin(self) -> float:
        """When frame 0 would have come, going by the most punctual arrival of late."""
        return min(origin for _, origin in self._origins)

    @property
    def is_known(self) -> bool:
        """After two pauses, or a while without any."""
        if not self._origins:
            return False
        steady = self._origins[-1][0] - max([self._first, *(end for end, _ in self._pauses)])
        return len(self._pauses) > 1 or steady > _STEADY_S

    def note(self, moment: float, seconds: float) -> None:
        """Audio has come at `moment`, which makes `seconds` in all."""
        pause = moment - self._origins[-1][0] if self._origins else 0
        self._first = self._first or moment
        if pause > self.length_s:
            self._origins.clear()  # the outputs ran dry, and the writer may never catch up
        if _PAUSE_S < pause < _LONGEST_S:
            # The first may have begun before anybody listened, and so be of any length.
            at_start = not self._pauses and moment - pause < self._first + _STEADY_S
            self._pauses.append((moment, _LONGEST_S if at_start else pause))
        self._origins.append((moment, moment - seconds))
        for past, memory_s in (self._pauses, _MEMORY_S), (self._origins, 4 * self.length_s):
            while past and past[0][0] < moment - memory_s:
                past.popleft()
