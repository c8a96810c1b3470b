"""Steers the merger, so that what all the channels heard at one moment comes out together.

In seconds, with t the first device's count of frames over its rate, group g is read at

    t + shift_g − delay.

A shift follows its group's drift, and jumps when frames were lost or an offset is heard. The first
group's is 0. The delay is common to all, and is the least that lets every group's frames arrive:

    delay ≥ shift_g − lead_g + margin_g.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.routine import Routine
from rtbss.live.audio_thread.merger import ARRIVED, DEVICE_TIME, ChannelGroup, Merger
from rtbss.live.clocks.acoustic import SEGMENT_S, DriftFit, OffsetFinder, delay_between
from rtbss.live.clocks.estimate import DriftEstimate
from rtbss.live.clocks.timestamps import FAR_OFF, Arrivals, LeadFit

_WINDOW_S = 0.25  # of blocks, among which one is sure to be punctual
_ONE_CLOCK = DriftEstimate(0.0, 0.0)

_JITTER_S = 0.003, 0.01  # a callback may be late by a burst's length, within these limits
_SERVER_S = 0.02  # more margin for a sound server's processes, which may miss a whole cycle
_LEISURE_S = 0.05  # more margin, when nobody waits for the sound
_SLIP_WINDOWS = 6  # by when a step in the lead has come to light, if there was one
_MOST_EXTRA_S = 0.25  # of margin. More outlasts longer stalls, and delays everything as much.
_EXTRA_HALF_LIFE_S = 120  # shorter gives the delay back sooner, and drops out more often
_MOST_SHIFT_S = 1  # beyond the lead

_TOLERANCE_S = 0.001  # of every margin, by which the delay may lag what is needed
_SLACK_S = 0.003  # by which it may exceed that
_SLIDE = 1e-3  # the most by which all channels are sped up or slowed down to change the delay
_SLIDE_S = 1  # the time constant of that change


@dataclass(frozen=True)
class DeviceFacts:
    """A device, as far as its clock goes."""

    name: str  # as messages give it
    rate: int
    channels: int
    counts_frames_with_first: bool = False  # whether one server stamps both devices' blocks
    is_microphone: bool = True  # or else it is a call's sound, which has no place in the room
    is_served: bool = False  # whether its audio comes through a desktop's sound server


@dataclass
class _Clock:
    """What is known of one group. Times are in seconds."""

    name: str
    device: int
    column: int  # of the channel that is listened to
    rate: int
    shift: float = 0.0
    drift: float = 0.0
    offset: float = 0.0  # the part of the shift that made up for offsets that were heard
    leads: LeadFit = field(default_factory=LeadFit)
    delays: DriftFit = field(default_factory=DriftFit)
    offsets: OffsetFinder = field(default_factory=OffsetFinder)
    waits: deque[float] = field(default_factory=lambda: deque(maxlen=120))
    margin: float = 0.0
    extra: float = 0.0  # more margin, since it ran dry
    slip: float = 0.0  # frames of the merger's slip that its line makes up for
    slipping: int = 0  # windows since there was more


class Synchroniser:
    """Give `merger.takers` to the devices' callbacks, and call `update` every 50 ms or so.

    `columns` are the microphones among all the channels. With one device, each of its microphones
    is taken to have a clock of its own, but nothing is delayed or changed until one drifts.
    """

    def __init__(
        self,
        devices: Sequence[DeviceFacts],
        columns: Sequence[int],
        take: Routine,
        tell: Callable[[Literal["note", "warning"], str], None],
        *,
        urgent: bool,
    ) -> None:
        groups = _groups(devices, columns)
        rates = [device.rate for device in devices]
        self.merger = Merger(rates, [device.channels for device in devices], groups, take)
        self.delay_s = 0.0
        self.first_is_behind = False  # set while its blocks are known to come late, none lost
        self.overflows = self.underflows = 0  # of the devices after the first
        self._devices, self._tell, self._urgent, self._rate = devices, tell, urgent, rates[0]
        self._clocks = [_clock_of(group, devices, columns) for group in groups]
        self._seen = [0] * len(devices)  # rows of each log
        self._now = self._segment_end = self._arrived = 0.0
        self._lock = threading.Lock()
        self._wanted_delay_s = self._slide = 0.0
        self._said: set[tuple[int, str]] = set()
        self._is_merging = len(devices) == 1
        if self._is_merging:
            self._publish()

    def update(self) -> None:
        """From any thread."""
        with self._lock:
            now = self.merger.written(0) / self._rate
            if now >= self._now + _WINDOW_S:
                self._advance(now)

    def forget_sound(self, device: int) -> None:
        """It was away, and what was heard before no longer lines up with what will be."""
        for clock in self._clocks:
            if device in (0, clock.device):
                clock.delays.interrupt()
                clock.offsets = OffsetFinder()

    def facts(self) -> dict[str, Any]:
        """For run.json: how each device, or each microphone of a single one, is kept in step."""
        clocks = [
            {
                "name": clock.name.strip('"'),
                "drift_ppm": round(1e6 * clock.drift, 1),
                "offset_ms": round(1000 * clock.offset, 2),
            }
            for clock in self._clocks
        ]
        return {"delay_ms": round(1000 * self.delay_s, 1), "clocks": clocks}

    def _advance(self, now: float) -> None:
        elapsed, self._now = now - self._now, now
        self.delay_s += self._slide * elapsed
        for clock in self._clocks:
            clock.shift += clock.drift * elapsed
            clock.extra *= 0.5 ** (elapsed / _EXTRA_HALF_LIFE_S)
        if len(self._devices) > 1:
            is_first_window = not any(self._seen)  # in which streams start unevenly
            self._read_logs(ignoring=is_first_window or self.first_is_behind)
            if is_first_window:
                return
        if self._is_merging and now > max(self._segment_end + SEGMENT_S / 2, 2 * SEGMENT_S):
            self._segment_end = now
            self._listen()
        for clock in self._clocks[1:]:
            self._choose_drift(clock)
        self._choose_delay()
        self._is_merging = True
        self._publish()

    def _read_logs(self, *, ignoring: bool) -> None:
        log = self.merger.logs[0]
        stop = log.written
        arrived = log.read(max(stop - 1, 0), stop)[0][:, ARRIVED].max(initial=0)
        if self._is_merging and arrived < self._arrived + _WINDOW_S / 2:
            return  # blocks that were held up come in a rush, and say nothing of the clock
        self._arrived = arrived
        rows = [self._new_rows(device) for device in range(len(self._devices))]
        for clock, slip in zip(self._clocks[1:], self.merger.slips[1:], strict=True):
            if ignoring or not (len(rows[0]) and len(rows[clock.device])):
                continue
            device = self._devices[clock.device]
            column = DEVICE_TIME if device.counts_frames_with_first else ARRIVED
            first = Arrivals.of(rows[0], self._rate, column)
            own = Arrivals.of(rows[clock.device], clock.rate, column)
            self.overflows += own.overflows
            clock.waits.append(own.wait)
            clock.margin = self._margin(device, float(np.median(clock.waits)))
            step = clock.leads.add(self._now, first.lateness - own.lateness)
            if step:
                clock.shift += step
                clock.delays.interrupt()
            self._settle_slip(clock, slip, explained=step < 0)

    def _margin(self, device: DeviceFacts, burst_s: float) -> float:
        if device.counts_frames_with_first:
            return burst_s
        spare_s = _SERVER_S * device.is_served if self._urgent else _LEISURE_S
        return burst_s + float(np.clip(burst_s, *_JITTER_S)) + spare_s

    def _new_rows(self, device: int) -> Array:
        log = self.merger.logs[device]
        stop = log.written
        rows, lost = log.read(max(self._seen[device], stop - log.capacity), stop)
        self._seen[device] = stop
        return rows[lost:]

    def _settle_slip(self, clock: _Clock, slip: float, *, explained: bool) -> None:
        """A device that ran dry has either lost frames, or brings them later than was allowed."""
        if slip == clock.slip:
            return
        self.underflows += not clock.slipping
        clock.slipping += 1
        if explained or clock.slipping >= _SLIP_WINDOWS:
            late = (slip - clock.slip) / clock.rate
            if not explained and late < _MOST_EXTRA_S:
                clock.extra = min(clock.extra + late + _JITTER_S[0], _MOST_EXTRA_S)
            clock.slip, clock.slipping = slip, 0

    def _listen(self) -> None:
        """Measure each group's delay behind the first, in the newest segment that was merged."""
        start = self._now - self.delay_s - SEGMENT_S
        segments = [self._segment(clock, start + clock.shift) for clock in self._clocks]
        powers = np.array([audio @ audio / len(audio) for audio, _ in segments])
        first, first_began = segments[0]
        for n, clock in list(enumerate(self._clocks))[1:]:
            if clock.slipping or not (0 < powers[0] < np.inf and 0 < powers[n] < np.inf):
                continue
            audio, began = segments[n]
            if np.isnan(delay := delay_between(first, audio)):
                continue
            # What the shift has made up for so far is part of the drift.
            clock.delays.add(start, delay + began - first_began)
            if powers.argmax() in (0, n) and self._may_have_offset(clock):
                offset = clock.offsets.add(delay, 10 * math.log10(powers[0] / powers[n]))
                offset = round(offset * clock.rate) / clock.rate
                clock.shift, clock.offset = clock.shift + offset, clock.offset + offset

    def _segment(self, clock: _Clock, start: float) -> tuple[Array, float]:
        """The audio from about `start` on, and when exactly it begins."""
        first, frames = round(start * clock.rate), round(SEGMENT_S * clock.rate)
        if first < 0 or first + frames > self.merger.written(clock.device):
            return np.zeros(frames), start
        return self.merger.read(clock.column, first, frames).astype(float), first / clock.rate

    def _may_have_offset(self, clock: _Clock) -> bool:
        if not clock.device:
            return bool(clock.drift)
        return self._devices[0].is_microphone and self._devices[clock.device].is_microphone

    def _choose_drift(self, clock: _Clock) -> None:
        shared = not clock.device or self._devices[clock.device].counts_frames_with_first
        stamped = _ONE_CLOCK if shared else clock.leads.estimate
        clock.drift = clock.delays.drift(stamped)
        if abs(stamped.drift) - 4 * stamped.error > FAR_OFF:
            self._tell_once(
                clock,
                "far off",
                "warning",
                f"The clock of {clock.name} is far off: against {self._clocks[0].name}, it gives "
                f"{clock.rate * (1 + stamped.drift):.0f} frames a second and not {clock.rate}. "
                "rtbss follows it, but one of the two may be losing audio or be set to a wrong "
                "rate. Try a larger --block, or another USB port.",
            )
        if clock.drift and not clock.device:
            self._tell_once(
                clock,
                "drifts",
                "note",
                f"The sound of {clock.name} drifts against that of {self._clocks[0].name}, by "
                f"about {1e6 * clock.drift:+.0f} ppm. It is kept in step, at the cost of a delay "
                "that grows. Separate devices, each with an --input of its own, would avoid that.",
            )
        apart = clock.shift - clock.leads.lead_at(self._now)
        if abs(apart) > _MOST_SHIFT_S and apart * (clock.drift - stamped.drift) > 0:
            clock.drift = stamped.drift
            self._tell_once(
                clock,
                "apart",
                "warning",
                f"The sound of {clock.name} has drifted {_MOST_SHIFT_S} s from that of "
                f"{self._clocks[0].name}, and is followed no further. Start again, and give each "
                "microphone's own device with an --input of its own.",
            )

    def _choose_delay(self) -> None:
        """Slide towards a whole number of frames, at which the first device passes unchanged."""
        needed = self._needed_delay()
        if not needed <= self._wanted_delay_s <= needed + _SLACK_S:
            self._wanted_delay_s = math.ceil((needed + _SLACK_S / 3) * self._rate) / self._rate
        lacking = self._wanted_delay_s - self.delay_s
        too_far = self.delay_s < needed - _TOLERANCE_S or -lacking > _MOST_EXTRA_S
        if too_far or abs(lacking) * self._rate < 0.01:
            self.delay_s, lacking = self._wanted_delay_s, 0.0
        self._slide = float(np.clip(lacking / _SLIDE_S, -_SLIDE, _SLIDE))

    def _needed_delay(self) -> float:
        if not any(clock.device or clock.shift or clock.drift for clock in self._clocks):
            return 0.0
        return _TOLERANCE_S + max(
            clock.shift
            - clock.leads.lead_at(self._now)
            + clock.margin
            + clock.extra
            + int(look_ahead) / clock.rate
            for clock, look_ahead in zip(self._clocks, self.merger.look_aheads, strict=True)
        )

    def _publish(self) -> None:
        starts, steps = [], []
        for clock in self._clocks:
            faster = clock.drift - self._slide
            start = (clock.shift - self.delay_s - faster * self._now) * clock.rate + clock.slip
            starts.append(round(start, 4))  # so that a whole number is exactly whole
            steps.append((1 + faster) * clock.rate / self._rate)
        self.merger.publish(np.array(starts), np.array(steps))

    def _tell_once(
        self, clock: _Clock, topic: str, level: Literal["note", "warning"], message: str
    ) -> None:
        if (clock.column, topic) not in self._said:
            self._said.add((clock.column, topic))
            self._tell(level, message)


def _groups(devices: Sequence[DeviceFacts], columns: Sequence[int]) -> list[ChannelGroup]:
    if len(devices) == 1:
        return [ChannelGroup(0, range(column, column + 1)) for column in columns]
    ends = np.cumsum([device.channels for device in devices]).tolist()
    return [ChannelGroup(n, range(end - devices[n].channels, end)) for n, end in enumerate(ends)]


def _clock_of(
    group: ChannelGroup, devices: Sequence[DeviceFacts], columns: Sequence[int]
) -> _Clock:
    device = devices[group.device]
    column = next(column for column in columns if column in group.columns)
    name = device.name if len(devices) > 1 else f"channel {column + 1}"
    return _Clock(name, group.device, column, device.rate)
