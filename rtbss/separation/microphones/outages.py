"""Chooses the channels of a whole recording, and sets aside the stretches where one fails."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording
from rtbss.events import Event, Listener, clock
from rtbss.parallel import in_order
from rtbss.separation.microphones.choice import Choice, Fault
from rtbss.separation.microphones.diagnosis import ChannelHistory
from rtbss.separation.microphones.features import WINDOW_S
from rtbss.separation.microphones.monitor import FaultMonitor
from rtbss.separation.settings import Settings

_BRIEF = 0.02  # of a recording: less is not worth doing without the microphone throughout
_THROUGHOUT = 0.9  # of a recording, from which a fault is told without its times
_FADE_S = 0.02  # at the edges of an outage, which would otherwise click


class Outage(NamedTuple):
    """Frames in which a channel is at fault."""

    channel: int
    fault: Fault
    start: int
    stop: int


@dataclass(frozen=True)
class Usable:
    """It is the `Recording` to separate: all channels, less what `outages` would spoil.

    With "nearest", the failed channel alone is silenced. Otherwise all are, since filters that
    were learned for every microphone are wrong without one, and `mend` fills the hole.
    """

    choice: Choice
    outages: Sequence[Outage]
    recording: Recording
    settings: Settings

    def __len__(self) -> int:
        return len(self.recording)

    def __getitem__(self, span: slice, /) -> Audio:
        audio = self.recording[span]
        failed = self._failed(span.indices(len(self))[0], len(audio))
        if failed is None:
            return audio
        if self.settings.reference != "nearest":
            failed = failed.max(axis=1, keepdims=True)
        return audio * (1 - failed)

    def mend(self, pieces: Iterator[Audio]) -> Iterator[Audio]:
        """The outputs, with a working microphone passed to the first source during the outages."""
        start, used = 0, list(self.choice.used)
        for piece in pieces:
            failed = self._failed(start, len(piece))
            if failed is not None and self.settings.reference != "nearest":
                audio, failed = self.recording[start : start + len(piece)][:, used], failed[:, used]
                working = audio[np.arange(len(audio)), failed.argmin(axis=1)]
                piece = piece.copy()
                piece[:, : self.settings.references] += (working * failed.max(axis=1))[:, None]
            start += len(piece)
            yield piece

    def _failed(self, start: int, frames: int) -> Array | None:
        """(frames, channels): 1 during an outage, with fades. None if there is no outage."""
        outages = [
            outage
            for outage in self.outages
            if outage.stop > start and outage.start < start + frames
        ]
        if not outages:
            return None
        failed = np.zeros((frames, self.settings.channels), np.float32)
        at = np.arange(start, start + frames)
        for channel, _, first, last in outages:
            first, last = first or -len(self), last if last < len(self) else 2 * last
            depth = np.minimum(at - first, last - at) / (_FADE_S * self.settings.rate)
            failed[:, channel] = np.maximum(failed[:, channel], np.clip(depth, 0, 1))
        return failed


def find_usable(
    recording: Recording,
    settings: Settings,
    listener: Listener,
    known: Mapping[int, Fault] | None = None,
) -> Usable:
    """Listens to all of `recording`, and tells `listener` what is wrong with it.

    The channels that are `known` to be no microphones are left out whatever they hold.
    """
    known = known or {}
    outages, frames = _outages(recording, settings, known), len(recording)
    shares = np.zeros(settings.channels)
    for outage in outages:
        shares[outage.channel] += (outage.stop - outage.start) / frames
    longest = {outage.channel: outage for outage in sorted(outages, key=lambda x: x.stop - x.start)}
    faults = {c: outage.fault for c, outage in longest.items() if shares[c] > _THROUGHOUT}
    faults |= known
    # For a while, a copy or a mix does no harm.
    outages = [
        x for x in outages if x.channel not in faults and x.fault.kind in ("silent", "noise")
    ]
    for outage in sorted(outages, key=lambda outage: -shares[outage.channel]):
        spare = settings.channels - len(faults) > 2 and settings.reference != "nearest"
        if spare and shares[outage.channel] > _BRIEF:
            faults.setdefault(outage.channel, outage.fault)

    choice = Choice.without(faults, settings)
    if settings.reference == "nearest":
        outages = [outage for outage in outages if outage.fault.kind == "noise"]
    for channel in sorted({outage.channel for outage in outages}):
        own = [outage for outage in outages if outage.channel == channel]
        listener(Event(own[0].start / settings.rate, "warning", _account(own, choice, settings)))
    whole = {c for c in faults if faults[c].kind != "apart"} - {x.channel for x in outages}
    if complaint := choice.complaint(whole, settings):
        listener(Event(0, "warning", complaint))
    return Usable(choice, [x for x in outages if x.channel in choice.used], recording, settings)


def _outages(recording: Recording, settings: Settings, known: Collection[int]) -> list[Outage]:
    monitor, frames = FaultMonitor.of(settings, known, wary=False), len(recording)
    window, piece = round(WINDOW_S * settings.rate), settings.rate
    outages: list[Outage] = []
    begun: dict[int, Outage] = {}
    heard = np.zeros(settings.channels, bool)
    for audio in in_order(lambda start: recording[start : start + piece], range(0, frames, piece)):
        if not heard.all():
            heard |= audio.any(axis=0)
        if frames < piece:  # too short to judge otherwise
            audio = np.resize(audio, (piece, settings.channels))
        for channel, fault, since in monitor.update(audio):
            history = monitor.histories[channel]
            if fault:
                first = max(since - window, 0) if _has_worked(history, fault) else 0
                begun[channel] = Outage(channel, fault, first, frames)
            else:
                outage = begun.pop(channel)._replace(stop=min(since + window, frames))
                # Outside an array, one who was quiet at first and then spoke was only listening.
                if history.of_array or (outage.start and outage.fault.kind == "noise"):
                    outages.append(outage)
    for channel, fault, _ in monitor.unconfirmed():
        if fault and not monitor.histories[channel].working:
            begun[channel] = Outage(channel, fault, 0, frames)
    unheard = set(np.flatnonzero(~heard).tolist() if heard.any() else []).difference(known)
    begun |= {channel: Outage(channel, Fault("silent"), 0, frames) for channel in unheard}
    return outages + list(begun.values())


def _has_worked(history: ChannelHistory, fault: Fault) -> bool:
    """A mix often passes for a microphone, so it takes a good ten seconds to clear one."""
    if fault.kind == "mix":
        return history.working > 40
    return history.distinct > 2 if fault.kind == "copy" else history.proven


def _account(outages: Sequence[Outage], choice: Choice, settings: Settings) -> str:
    """Of one channel's outages."""
    channel, fault, _, _ = outages[0]
    spans = [
        f"from {clock(x.start / settings.rate)} to {clock(x.stop / settings.rate)}" for x in outages
    ]
    when = ", ".join(spans[:3]) + (f" and {len(spans) - 3} more times" if spans[3:] else "")
    if channel not in choice.used:
        outcome = "It is left out of the whole recording."
        if channel == settings.reference_mic:
            outcome += f" The reference is now {settings.name_channel(choice.used[0])}."
    elif settings.reference == "nearest":
        outcome = "It is silenced there."
    else:
        outcome = "There, a working microphone passes to the first source unseparated."
    return f"{fault.describe(channel, settings)}, {when}. {outcome}"
