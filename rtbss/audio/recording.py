"""A recording on disk: one multichannel file, or one file per microphone."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from rtbss.audio import takes
from rtbss.audio.closing import Closing
from rtbss.audio.decoding import open_files
from rtbss.audio.picking import pick
from rtbss.audio.recorders import Clock, put_in_step
from rtbss.audio.resampling import at_one_rate
from rtbss.audio.sound import SideBySide, Sound
from rtbss.dsp.arrays import Audio
from rtbss.events import Event, Listener, announce
from rtbss.separation.request import Request

_SLIGHTLY_S = 1  # by which a file may be shorter without a warning


class FileInput(Closing):
    """The files' channels side by side, on the first file's clock and at the highest rate.

    It is a `Recording`. `mics` picks among those channels, and `tracks` among a file's audio
    tracks, counting from 1. With `join`, the files follow one another. Only the frames asked for
    are in memory.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        mics: Sequence[int] | None = None,
        listener: Listener = announce,
        *,
        tracks: Sequence[int] | None = None,
        join: bool = False,
        may_be_mono: bool = False,
    ) -> None:
        self.paths, self._listener = list(paths), listener
        self._next = 0
        with ExitStack() as stack:
            self.files = open_files(paths, stack, listener, tracks, limited=not (mics or join))
            self.rate = max(file.rate for file in self.files)
            sounds = at_one_rate(self.files, self.rate, listener)
            self.clocks: list[Clock] = []  # of several files side by side
            if join:
                sounds = takes.join(sounds, listener)
            name = f'"{paths[0]}"' if len(sounds) == 1 else f"This set of {len(paths)} files"
            available = sum(sound.channels for sound in sounds)
            self._columns = pick(mics, available, name, may_be_mono=may_be_mono)
            self.channels = len(self._columns)
            if len(sounds) > 1:
                sounds = self._put_in_step(sounds)
            self._sound = SideBySide(sounds)
            owners = [sound.path.name for sound in sounds for _ in range(sound.channels)]
            self.channel_names = [
                f"channel {column + 1}" + (f' ("{owners[column]}")' if sounds[1:] else "")
                for column in self._columns
            ]
            self.first_path = self._sound.path  # the file whose first frame is the recording's
            self._frames = self._sound.frames
            if not any(clock.moved for clock in self.clocks):
                self._mention_lengths(sounds)
            self._stack = stack.pop_all()

    @classmethod
    def as_asked(cls, paths: Sequence[Path], request: Request, listener: Listener) -> Self:
        return cls(paths, request.mics, listener, tracks=request.track, join=request.join)

    def __len__(self) -> int:
        return self._frames

    def __getitem__(self, span: slice, /) -> Audio:
        start, stop, _ = span.indices(self._frames)
        audio = self._sound.read(start, max(stop - start, 0))
        is_all = list(self._columns) == list(range(audio.shape[1]))
        return audio if is_all else audio.take(self._columns, axis=1)

    def read(self, frames: int) -> Audio | None:
        """Up to `frames` more, from the start on. None at the end."""
        audio = self[self._next : self._next + frames]
        self._next += len(audio)
        return audio if len(audio) else None

    def pieces(self, frames: int) -> Iterator[Audio]:
        """All of the recording, `frames` at a time."""
        return (self[start : start + frames] for start in range(0, self._frames, frames))

    def close(self) -> None:
        self._stack.close()

    def _put_in_step(self, sounds: Sequence[Sound]) -> list[Sound]:
        found: list[Event] = []
        sounds, self.clocks = put_in_step(sounds, found.append)
        moved = any(clock.moved for clock in self.clocks)
        if not moved and takes.look_consecutive(sounds):  # which is why they share no sound
            found = [Event(0.0, "warning", takes.CONSECUTIVE)]
        for event in found:
            self._listener(event)
        return sounds

    def _mention_lengths(self, sounds: Sequence[Sound]) -> None:
        for sound in sounds:
            missing = self._frames - sound.frames
            if missing > _SLIGHTLY_S * self.rate:
                self._warn(
                    f'"{sound.path}" is {missing / self.rate:.1f} s shorter than the longest file, '
                    "and was padded with silence. Are the files from one recording?"
                )
            elif missing:
                message = f'"{sound.path}" is {missing} frames short, and was padded with silence.'
                self._listener(Event(0.0, "note", message))

    def _warn(self, message: str) -> None:
        self._listener(Event(0.0, "warning", message))
