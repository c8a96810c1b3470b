"""Follows the channels through a stream, and believes a finding once it has lasted."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Audio, Recording
from rtbss.separation.microphones.choice import Fault, reference_first
from rtbss.separation.microphones.diagnosis import (
    LIVELY_DB,
    MONOLOGUE_S,
    STEADY_DB,
    ChannelHistory,
    Diagnosis,
    Finding,
)
from rtbss.separation.microphones.features import HOP_S, Window, Windower
from rtbss.separation.settings import Settings

_YOUNG = 12  # the first windows, and the first with a voice, are all looked at
_ROUTINE = 8  # later one in so many is, unless something is amiss
_MOST_RECOVERIES = 3  # of a channel, each of which triples the patience with it
_SAMPLE_S = 20  # that `processed_channels` listens to


class Change(NamedTuple):
    channel: int
    fault: Fault | None  # None if it works again
    since: int  # the frame from which that may have been so


@dataclass
class _Pending:
    """Findings that go against the present state of a channel."""

    fault: Fault | None
    since: int
    seconds: float = 0


class FaultMonitor:
    def __init__(
        self,
        rate: int,
        channels: int,
        order: Sequence[int],
        *,
        trusted: Collection[int] = (),
        personal: bool = False,
        wary: bool = False,
    ) -> None:
        """It follows the channels in `order`, and of two copies keeps the one that comes first.

        Those that are `trusted` are never at fault. If the microphones are `personal`, their owners
        may listen for ever. If `wary`, a channel that comes and goes is believed ever less.
        """
        self.faults: dict[int, Fault] = {}
        self.histories = [ChannelHistory() for _ in range(channels)]
        self.elsewhere: Collection[int] = ()
        """Channels whose sound the others need not hear, and so proves nothing against them."""
        self._order, self._trusted, self._personal = list(order), trusted, personal
        self._followed = np.isin(range(channels), order).astype(np.float32)
        self._windower = Windower(rate, channels)
        self._unconfirmed: dict[int, _Pending] = {}
        self._recoveries = [0] * channels
        self._most_recoveries = _MOST_RECOVERIES * wary
        self._dead_db = [0.0] * channels
        self._windows = self._lively_windows = self._diagnosed = 0
        self._moved = [0] * channels  # the last window in which it was not steady
        self._pending = False

    @classmethod
    def of(cls, settings: Settings, known: Collection[int], *, wary: bool) -> "FaultMonitor":
        """For the microphones of `settings`, but for those that are `known` to be left out."""
        order = [channel for channel in reference_first(settings) if channel not in known]
        return cls(
            settings.rate,
            settings.channels,
            order,
            trusted=settings.told,
            personal=settings.reference == "nearest",
            wary=wary,
        )

    def update(self, audio: Audio, show: Callable[[Window], None] | None = None) -> list[Change]:
        """Take any number of frames, and give what has changed in `faults`.

        `show` gets each window too.
        """
        changes: list[Change] = []
        if len(self._order) < len(self._followed):
            audio = audio * self._followed
        for window in self._windower.windows(audio):
            self._windows += 1
            if show:
                show(window)
            if self._needs_diagnosis(window):
                self._diagnosed, self._pending = self._windows, False
                changes += self._diagnose(window)
        return changes

    def clear(self, channels: Iterable[int]) -> None:
        """Drop what is held against channels that were zeros until now."""
        for channel in channels:
            self.faults.pop(channel, None)
            self._unconfirmed.pop(channel, None)

    def unconfirmed(self) -> list[Change]:
        """What would be ruled, if the present findings lasted."""
        return [Change(c, pending.fault, pending.since) for c, pending in self._unconfirmed.items()]

    def _needs_diagnosis(self, window: Window) -> bool:
        """A look costs several times what a window does, and most windows hold no news."""
        swings = window.swing.tolist()
        lively = max(swings) > LIVELY_DB
        self._lively_windows += lively
        self._moved = [
            self._windows if swing > STEADY_DB else last
            for swing, last in zip(swings, self._moved, strict=True)
        ]
        young = self._windows <= _YOUNG or (lively and self._lively_windows <= _YOUNG)
        if young or self._pending or self._windows - self._diagnosed >= _ROUTINE:
            return True
        return lively and any(map(self._is_unexpected, self._order))

    def _is_unexpected(self, channel: int) -> bool:
        """Whether, beside a voice, a channel in use is steady or one that is left out is not."""
        steady = self._moved[channel] < self._windows
        if fault := self.faults.get(channel):
            return not steady and fault.kind in ("silent", "noise")
        history = self.histories[channel]
        return steady and (history.of_room or not history.proven)

    def _diagnose(self, window: Window) -> Iterator[Change]:
        good = self._witnesses()
        diagnosis = Diagnosis(window, self.histories, good)
        before: list[int] = []
        for channel in self._order:
            finding = diagnosis.finding(channel, before) or self._has_revived(channel, window)
            diagnosis.remember(channel, works=finding is not None and finding.fault is None)
            if finding and (change := self._confirm(channel, finding)):
                self._dead_db[channel] = window.levels[channel, 1]
                good[:] = self._witnesses()
                yield change
            if channel in good and not (finding and finding.fault):
                before.append(channel)

    def _witnesses(self) -> list[int]:
        return [c for c in self._order if c not in self.faults and c not in self.elsewhere]

    def _has_revived(self, channel: int, window: Window) -> Finding | None:
        """Whether a silent channel has become as loud as the rest, whatever it holds."""
        levels = window.levels[:, 1]
        silent = self.faults.get(channel) == Fault("silent")
        loud = levels[channel] > max(self._dead_db[channel] + 20, levels.max() - 10)
        return Finding(None, 4 * HOP_S) if silent and loud else None

    def _confirm(self, channel: int, finding: Finding) -> Change | None:
        if channel in self._trusted or (finding.fault is None) == (channel not in self.faults):
            self._unconfirmed.pop(channel, None)
            return None
        if self._personal and finding.fault and finding.patience_s >= MONOLOGUE_S:
            return None  # its owner may listen for as long as they like
        since = min(self._moved[channel], self._windows - 1) if finding.fault else self._windows - 1
        pending = self._unconfirmed.setdefault(channel, _Pending(None, since * self._windower.hop))
        pending.fault, pending.seconds = finding.fault, pending.seconds + HOP_S
        patience_s = finding.patience_s
        if self.faults.get(channel) == Fault("mix"):  # it often passes for a microphone
            patience_s = max(patience_s, MONOLOGUE_S)
        else:
            self._pending = True
        patience_s *= 3 ** min(self._recoveries[channel], self._most_recoveries)
        if pending.seconds < patience_s:
            return None
        del self._unconfirmed[channel]
        if finding.fault:
            self.faults[channel] = finding.fault
        else:
            del self.faults[channel]
            self._recoveries[channel] += 1
        return Change(channel, finding.fault, pending.since)


def processed_channels(recording: Recording, rate: int, start: int) -> list[int]:
    """Those that are an array's own mix, by some seconds of `recording` from frame `start`."""
    channels = recording[:0].shape[1]
    monitor = FaultMonitor(rate, channels, range(channels))
    for first in range(start, min(start + _SAMPLE_S * rate, len(recording)), rate):
        monitor.update(recording[first : first + rate])
    return [channel for channel, fault in monitor.faults.items() if fault.kind == "mix"]
