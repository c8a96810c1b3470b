"""Open files, put on the first one's clock."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtbss.audio.recorders.alignment import Clock, find_clocks
from rtbss.audio.recorders.time_map import Retimed, Stretch, TimeMap
from rtbss.audio.sound import Sound
from rtbss.dsp.arrays import Audio, excerpt
from rtbss.events import Event, Listener

_SLIGHT_S = 0.5  # that may be cut off without a warning


def put_in_step(sounds: Sequence[Sound], listener: Listener) -> tuple[list[Sound], list[Clock]]:
    """The sounds as the first one's recorder would have made them, and what that took."""
    names, rate = [sound.path.name for sound in sounds], sounds[0].rate
    clocks = find_clocks([SoundRecording(sound) for sound in sounds], names, rate, listener)
    for sound, clock in zip(sounds, clocks, strict=True):
        heard = [stretch for stretch in clock.time_map.stretches if stretch.stop > 0]
        kept = sum(stretch.own_stop - stretch.own(max(stretch.start, 0)) for stretch in heard)
        if (lost := (sound.frames - kept) / rate) > _SLIGHT_S:
            message = (
                f'{lost:.1f} s of "{clock.name}" are left out, since "{names[0]}" lacks that time. '
                f'To keep them, name "{clock.name}" first.'
            )
            listener(Event(0.0, "warning", message))
    return as_recorded(sounds, [clock.as_json() for clock in clocks]), clocks


def as_recorded(sounds: Sequence[Sound], clocks: Sequence[Mapping[str, Any]]) -> list[Sound]:
    """The same, by the clocks that run.json keeps."""
    return [
        _Moved(sound, TimeMap(tuple(Stretch(*stretch) for stretch in clock["time_map"])))
        if clock["moved"]
        else sound
        for sound, clock in zip(sounds, clocks, strict=True)
    ]


class SoundRecording:
    """A `Sound` as a `Recording`."""

    def __init__(self, sound: Sound) -> None:
        self._sound = sound

    def __len__(self) -> int:
        return self._sound.frames

    def __getitem__(self, span: slice, /) -> Audio:
        start, stop, _ = span.indices(len(self))
        return self._sound.read(start, max(stop - start, 0))


class _Moved(Sound):
    def __init__(self, sound: Sound, time_map: TimeMap) -> None:
        self._retimed = Retimed(SoundRecording(sound), time_map)
        self.path, self.rate, self.channels = sound.path, sound.rate, sound.channels
        self.frames = len(self._retimed)

    def read(self, start: int, frames: int) -> Audio:
        return excerpt(self._retimed, start, start + frames)
