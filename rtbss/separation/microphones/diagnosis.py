"""What one window says of each channel, given how the channel has behaved so far.

A channel that is steady while others hear a voice may be broken, or may be someone who listens, on
a call or a headset. So the weaker the evidence, the longer it must last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.noise_floor import rising_minimum
from rtbss.separation.microphones.choice import Fault
from rtbss.separation.microphones.features import HOP_S, Window

# A channel's level swings by less than the first if it is steady, and by more than the second if it
# hears a voice. Between the two, a window proves nothing.
STEADY_DB = 2.5
LIVELY_DB = 5.0
CLOSE = 0.45  # the closeness of an array's neighbours. Less takes in spaced microphones too.

_COLOURFUL_DB = 4.5  # of colour swing. More takes a dull voice for a crackle.
_FLOOR_RISE_DB = 5 * HOP_S  # in a window
# Levels: the loudest that is a room's own noise, one below any working microphone's, and zeros.
_ROOM_TONE_DB, _FAINT_DB, _ZEROS_DB = -45, -95, -150
# Patience, from the plainest finding to the weakest. More leaves a fault in use for longer, and
# less takes someone who listens for a fault.
_CLEAR_S, _LIKELY_S, _DOUBTFUL_S, _TURN_S, MONOLOGUE_S = 0.5, 1.25, 3.0, 12.0, 30.0
_EVEN_DB = 0.6  # of range, which timecode stays under, and no sound in a room does
_DEAD_DB = 45  # under the others' peak, from which a steady channel is silent and not noise
# Of a channel's power, that another leaves unexplained: in a digital copy, in one that is taken for
# a copy without looking at the difference, and in one whose difference is worth a look.
_EXACT, _NEARLY_EXACT, _ALIKE = 1e-6, 3e-4, 0.3
_PANNED_DB = 2  # by which the gain between two copies may change
_LATE_S, _LATE_LIKENESS = 0.003, 0.55  # no microphone a metre away is so like the array
_BEAM_CLOSENESS = 0.85  # that an array's own output has to its nearest microphone


class Finding(NamedTuple):
    fault: Fault | None  # None if the channel works
    patience_s: float  # for which it must hold to be believed


@dataclass
class ChannelHistory:
    """What is known of one channel."""

    floor_db: float = np.inf
    lowest_peak_db: float = np.inf
    """Of the windows in which it shared sound. Unlike the floor, this does not follow a death."""
    working: int = 0
    """Windows in which it heard a voice."""
    in_room: int = 0
    """Those of them in which another channel heard it too."""
    in_array: int = 0
    """Those in which a close microphone did."""
    distinct: int = 0
    """Those in which it was no copy."""
    gated: bool = False
    """Whether it has come to life after utter silence, as a call's track does."""
    faint: bool = False
    gains_db: dict[int, float] = field(default_factory=dict)
    """Over each channel that it has seemed to copy."""
    panned: bool = False
    """Whether such a gain has changed, as it does from voice to voice in a stereo mix."""

    @property
    def proven(self) -> bool:
        return self.working > 2

    @property
    def of_room(self) -> bool:
        return self.in_room > max(2, self.working / 2)

    @property
    def of_array(self) -> bool:
        return self.in_array > max(2, self.working / 2)


class Diagnosis:
    """`order` is the channels, the reference first. `good` are those of them in use."""

    def __init__(
        self, window: Window, histories: Sequence[ChannelHistory], good: Sequence[int]
    ) -> None:
        self._window, self._histories, self._good = window, histories, good
        self._lively = (window.swing > LIVELY_DB) & (window.colour_swing > _COLOURFUL_DB)
        self._close = window.closeness > CLOSE
        # Two channels of one hum share it, so a voice that several hear is the better witness.
        witnesses = self._lively & (window.shared & self._lively).any(axis=1)
        shared = window.shared[:, witnesses] if witnesses.any() else window.shared
        self._shares: Array = shared.sum(axis=1) > 0
        # Timecode leaks into its neighbours, but nothing in a room is so even.
        self._shares &= (np.ptp(window.levels, axis=1) > _EVEN_DB) | ~self._lively.any()

    def finding(self, channel: int, before: Sequence[int]) -> Finding | None:
        """None if the window does not tell. A copy's original is among `before`."""
        others = [c for c in self._good if c != channel]
        if not others:
            return None
        array = [c for c in others if self._close[c, others].any()]
        if array and not self._close[channel, others].any():
            if late := self._late_mix(channel, array[0]):
                return late
        elif array and self._lively[channel] and self._rides_gain(channel, array):
            return Finding(Fault("mix"), _CLEAR_S)
        if not self._shares[channel]:
            return self._alone(channel, others, array)
        if before and (copy := self._copy(channel, before)):
            return copy
        if len(others) > 1 and self._is_sum(channel, others):
            return Finding(Fault("mix"), _CLEAR_S)
        return Finding(None, _CLEAR_S) if self._lively[self._good].any() else None

    def remember(self, channel: int, works: bool) -> None:
        history, (low, middle, peak) = self._histories[channel], self._window.levels[channel]
        if self._lively[channel] and history.faint:
            history.gated = True
        history.faint = middle < _FAINT_DB or (history.faint and not self._lively[channel])
        rise = _FLOOR_RISE_DB if self._window.swing[channel] > STEADY_DB else 0
        history.floor_db = rising_minimum(history.floor_db, low, rise)
        if self._shares[channel]:
            history.lowest_peak_db = min(history.lowest_peak_db, peak)
        if works:
            history.working += 1
            history.in_room += bool(self._shares[channel])
            history.in_array += bool(self._close[channel].any())

    def _alone(self, channel: int, others: list[int], array: list[int]) -> Finding | None:
        """For a channel that shares nothing."""
        window, history = self._window, self._histories[channel]
        in_company = bool(array) and (history.of_array or not history.proven)
        if window.swing[channel] <= STEADY_DB:
            return self._steady(channel, others, array if in_company else [])
        crackles = history.of_array or window.colour_swing[channel] < _COLOURFUL_DB
        if in_company and crackles and self._lively[array].any():
            return Finding(Fault("noise"), _LIKELY_S)
        if self._lively[channel]:
            return Finding(None, _DOUBTFUL_S if history.of_array else 0)
        return None

    def _steady(self, channel: int, others: list[int], array: list[int]) -> Finding | None:
        """For a steady channel that shares nothing. `array` is the one that it should belong to."""
        levels, history = self._window.levels, self._histories[channel]
        speakers = [c for c in others if self._lively[c]]
        level, peak = levels[channel, 1], levels[speakers or others, 2].max()
        floor = min(min(self._histories[c].floor_db, levels[c, 0]) for c in speakers or others)
        fault = Fault("silent" if levels[channel, 2] < max(peak - _DEAD_DB, _ZEROS_DB) else "noise")
        if array and (speakers or np.abs(level - levels[array, 1]).min() > 20):
            return Finding(fault, _CLEAR_S)
        if speakers and (history.of_array or level > max(peak - 25, floor + 6)):
            patience_s = _patience_beside_a_voice(history, level)
            return None if patience_s is None else Finding(fault, patience_s)
        if level < min(floor - 30, _FAINT_DB) and not history.gated:
            # Beside a microphone, a call's own track is zeros until its party first speaks.
            call = level < _ZEROS_DB and not history.proven and (speakers or floor < _ROOM_TONE_DB)
            return Finding(Fault("silent"), _TURN_S if call else _LIKELY_S)
        return Finding(fault, MONOLOGUE_S) if speakers and not history.working else None

    def _copy(self, channel: int, before: Sequence[int]) -> Finding | None:
        """Two microphones differ by reverberation, which comes and goes with the voice."""
        window, history, lively = self._window, self._histories[channel], self._lively[channel]
        likeness = window.correlation[channel, before] ** 2
        original, unlike = before[int(likeness.argmax())], 1 - likeness.max()
        copied = unlike < _EXACT
        if lively and not copied and unlike < _ALIKE:
            swing = window.difference_swing(channel, original)
            copied = unlike < _NEARLY_EXACT or swing < min(STEADY_DB, window.swing[channel] / 4)
            if not copied and swing < LIVELY_DB:
                return Finding(None, np.inf)
        if copied and lively:
            gain_db = window.levels[channel, 2] - window.levels[original, 2]
            first_db = history.gains_db.setdefault(original, gain_db)
            history.panned |= abs(gain_db - first_db) > _PANNED_DB
        if history.panned or not copied:
            history.distinct += bool(lively)
            return None
        at_once = unlike < _EXACT and not history.distinct
        patience_s = 0 if at_once else max(_LIKELY_S, history.distinct * HOP_S)
        return Finding(Fault("copy", original), patience_s)

    def _is_sum(self, channel: int, others: list[int]) -> bool:
        """Whether it is a recorder's own mix of the others."""
        window = self._window
        likeness = window.correlation[channel, others] ** 2
        return 0.05 < likeness.max() < 0.999 and window.is_sum(channel, others)

    def _late_mix(self, channel: int, microphone: int) -> Finding | None:
        """An array's own output is too like its microphones for its delay.

        It is loud, and often the reference. So at the start, one window of mere noise will do.
        """
        proven = self._histories[channel].proven
        if proven and not self._lively[channel]:
            return None
        lag_s, likeness = self._window.lag(channel, microphone)
        late = lag_s > _LATE_S and likeness > _LATE_LIKENESS
        return Finding(Fault("mix"), _CLEAR_S * proven) if late else None

    def _rides_gain(self, channel: int, array: list[int]) -> bool:
        """Whether it is an array's own output, whose level moves against the microphones'."""
        window = self._window
        nearest = max(array, key=lambda c: window.closeness[channel, c])
        if len(array) < 3 or window.closeness[channel, nearest] < _BEAM_CLOSENESS:
            return False
        swing = window.gain_swing(channel, nearest)
        return swing > LIVELY_DB and all(
            3 * window.gain_swing(*pair) < swing for pair in combinations(array[:4], 2)
        )


def _patience_beside_a_voice(history: ChannelHistory, level_db: float) -> float | None:
    """For a channel that is steady though it should hear the voice. None if it may be sound."""
    risen, sunk = level_db > history.floor_db + 10, level_db < history.lowest_peak_db - 25
    if history.of_array:
        return _CLEAR_S if risen or sunk else _DOUBTFUL_S
    if not history.proven:
        return _CLEAR_S
    if risen:
        return _LIKELY_S if history.of_room else _DOUBTFUL_S
    return None
