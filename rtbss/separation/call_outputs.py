"""Gives a call's track an output of its own, beside the talkers that a stream finds in an array.

The call takes the next free output, as any newcomer would, and the method's later outputs move up
by one. Its filter is a plain delay, and its conditioning is 0, so the mask leaves it alone.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Filters
from rtbss.dsp.noise_floor import rising_minimum
from rtbss.dsp.powers import decibels
from rtbss.methods.results import Correction, Speech

_AUDIBLE_DB, _SOFT_DB = 10, 30  # speech lies so far over a track's noise, and under its peaks
_DRIFT_DB = 0.1  # by which either may move in a period
_RECALLED = 32  # periods, within which the method says who spoke


class CallOutputs:
    """For a method with one reference, and a mask whose conditioning has a row for each output."""

    def __init__(self, sources: int, channels: int, look_ahead: int) -> None:
        self._look_ahead = look_ahead
        self._outputs: dict[int, int] = {}  # by channel
        self._targets = np.arange(sources)  # the output of each of the method's
        self._taken = 0  # outputs
        self._floor_db, self._peak_db = np.full(channels, np.inf), np.full(channels, -np.inf)
        self._speaking: deque[tuple[int, Array]] = deque(maxlen=_RECALLED)

    def admit(self, channel: int) -> int | None:
        """The output that it has from now on, or None if there is none to spare."""
        last = len(self._targets) - 1
        if self._taken > last or len(self._outputs) == last:
            return None
        output = self._outputs[channel] = self._taken
        self._targets = np.minimum(self._targets + (self._targets >= output), last)
        self._taken += 1
        return output

    def hear(self, audio: Audio, end: int) -> None:
        """Take a period of all the channels, which ends at frame `end`."""
        if self._outputs:
            levels = decibels(np.diff(audio, axis=0).var(axis=0))
            self._floor_db = rising_minimum(self._floor_db, levels, _DRIFT_DB)
            self._peak_db = np.maximum(self._peak_db - _DRIFT_DB, levels)
            least = np.maximum(self._floor_db + _AUDIBLE_DB, self._peak_db - _SOFT_DB)
            self._speaking.append((end, levels > least))

    def filters(self, filters: Filters) -> Filters:
        """From the fast path's rows as the method wants them."""
        if not self._outputs:
            return filters
        sources, moved = len(self._targets), filters.copy()
        moved[:sources] = 0
        np.add.at(moved, self._targets, filters[:sources])
        moved[list(self._outputs.values()), list(self._outputs), self._look_ahead] = 1
        return moved

    def conditioning(self, values: Array) -> Array:
        if not self._outputs:
            return values
        rows = values.reshape(len(self._targets), -1)
        moved = np.zeros_like(rows)
        outputs, firsts = np.unique(self._targets, return_index=True)
        moved[outputs] = rows[firsts]
        moved[list(self._outputs.values())] = 0
        return moved

    def speech(self, stretches: Sequence[Speech], offset: int) -> list[Speech]:
        """The method's, whose frames count from `offset`, with the calls' added."""
        joined = []
        for stretch in stretches:
            speaking = np.zeros(len(self._targets), bool)
            speaking[self._targets[np.flatnonzero(stretch.speaking)]] = True
            if heard := [on for end, on in self._speaking if end == stretch.stop + offset]:
                speaking[list(self._outputs.values())] |= heard[0][list(self._outputs)]
            self._taken = max(self._taken, int(np.flatnonzero(speaking).max(initial=-1)) + 1)
            joined.append(stretch._replace(speaking=tuple(speaking.tolist())))
        return joined

    def corrections(self, corrections: Sequence[Correction]) -> list[Correction]:
        outputs: dict[int | None, int] = dict(enumerate(self._targets.tolist()))
        return [
            each._replace(reported=outputs.get(each.reported), actual=outputs.get(each.actual))
            for each in corrections
        ]
