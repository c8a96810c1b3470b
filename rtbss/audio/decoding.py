"""Opens any audio file whole, so that each frame can be read exactly, in any order.

Most files are read where they lie. Lossy and damaged streams cannot be sought exactly, so they
are decoded once into a temporary WAV file, as are the formats that libsndfile does not know.
libsndfile stops where a header tells it to, so each way ends by checking that the file is used up.
"""

import errno
import itertools
import re
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Literal, NoReturn

import numpy as np
import soundfile

from rtbss.audio import ffmpeg, headers, ogg
from rtbss.audio.plain_wav import open_plain_wav
from rtbss.audio.sound import InTurn, SideBySide, Sound, Splice, Stored, native_name
from rtbss.audio.wav import WavWriter
from rtbss.dsp.arrays import Array, Audio
from rtbss.errors import InputError
from rtbss.events import Event, Listener
from rtbss.separation import samples
from rtbss.separation.settings import MOST_CHANNELS

_CONTAINERS = {".3gp", ".aac", ".ac3", ".avi", ".m4a", ".m4b", ".m4v", ".mka", ".mkv", ".mov"}
_CONTAINERS |= {".mp4", ".mpeg", ".mpg", ".mts", ".ts", ".webm", ".wma", ".wmv", ".wv"}
_CONTAINERS |= {".flv", ".m2ts", ".mxf", ".ogv"}
SUFFIXES = {".aif", ".aifc", ".aiff", ".au", ".bwf", ".caf", ".flac", ".mp3", ".oga", ".ogg"}
SUFFIXES |= {".opus", ".rf64", ".w64", ".wav", *_CONTAINERS}
"""The usual endings of files that can be opened. Opening itself goes by content."""

_LOWEST_RATE, _HIGHEST_RATE = 8_000, 192_000
_UNKNOWN_LENGTH = 2**63 - 1
_SCRAP = 2048  # bytes that a decoder may leave: less than two frames of MP3
_NOTICED_S = 0.1  # of sound filled in or dropped, from which the user is told
_MPEG_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]")


class AudioFile(Sound):
    """An open file, and what was learned of it in opening it."""

    def __init__(self, sound: Sound, tracks: Sequence[ffmpeg.AudioStream], flaw: str) -> None:
        self._sound, self.path, self.rate = sound, sound.path, sound.rate
        self.channels, self.frames = sound.channels, sound.frames
        self.tracks = tuple(tracks)
        """Those that make up its channels, if ffmpeg chose among them."""
        self.flaw = flaw
        """Why its bytes are no pattern for another file's, if they are none."""

    @property
    def track_channels(self) -> tuple[int, ...]:
        """How many of its channels each audio track gives."""
        return tuple(track.channels for track in self.tracks) or (self.channels,)

    @property
    def track_frames(self) -> tuple[int, ...]:
        """Where each audio track ends."""
        parts = self._sound.sounds if isinstance(self._sound, SideBySide) else [self._sound]
        return tuple(part.frames for part in parts)

    def read(self, start: int, frames: int) -> Audio:
        return self._sound.read(start, frames)


def open_audio(
    path: Path,
    stack: ExitStack,
    listener: Listener,
    tracks: Sequence[int] | None = None,
    *,
    every_track: bool = False,
) -> AudioFile:
    """`path`, open until `stack` closes, with at least one frame and a rate within the limits.

    `tracks` picks among the audio tracks of a file that has several, counting from 1. Without it,
    `every_track` takes them all, side by side.
    """
    _check_readable(path)
    try:
        return _Opening(path, stack, listener, tracks, every_track).open()
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise InputError(f'No room to decode "{path}". Set TMPDIR to a larger disk.') from error
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error


def open_files(
    paths: Sequence[Path],
    stack: ExitStack,
    listener: Listener,
    tracks: Sequence[int] | None = None,
    *,
    every_track: bool = False,
    limited: bool = True,
) -> list[AudioFile]:
    """`limited` files are all in use at once, so too many are refused before any is decoded."""
    if limited and len(paths) > MOST_CHANNELS:
        raise InputError(
            f"These are {len(paths)} files, and rtbss takes up to {MOST_CHANNELS} microphones. "
            "Name the files of one recording. For many recordings, use: rtbss batch"
        )
    for path in paths:
        _check_readable(path)
    return [open_audio(path, stack, listener, tracks, every_track=every_track) for path in paths]


class _File(soundfile.SoundFile):
    def __bool__(self) -> bool:
        return True


class _ForwardFile(_File):
    def seekable(self) -> bool:
        """Or soundfile would seek after each read, which makes an MP3 decoder click."""
        return False


class _Opening:
    """Tries the ways to read one file, and then says what was amiss with it."""

    def __init__(
        self,
        path: Path,
        stack: ExitStack,
        listener: Listener,
        tracks: Sequence[int] | None,
        every_track: bool,
    ) -> None:
        self._path, self._stack, self._listener, self._tracks = path, stack, listener, tracks
        self._every_track = every_track
        self._chosen: list[ffmpeg.AudioStream] = []
        self._is_joined = False
        self._size = path.stat().st_size
        self._numbers = itertools.count()
        self._has_tracks = self._is_known = self._is_damaged = self._is_stale = False
        self._unread = 0  # bytes that may hold more audio

    def open(self) -> AudioFile:
        if found := headers.find_samples(self._path):
            sound = self._parts(found)
        else:
            links = ogg.find_links(self._path)
            sound = self._chain(links) if links else self._stream()
        if not (sound and sound.frames):
            self._is_damaged, self._is_joined, self._unread = False, False, 0
            sound = self._wide_integers() or self._by_ffmpeg() or self._refuse()
        elif self._unread and ffmpeg.is_installed():
            copy = self._new_copy()
            if ffmpeg.decode(self._path, {1: copy}, in_step=False):
                further = self._stored(copy)
                if further.frames > sound.frames or not found:  # or else only tags were left
                    sound, self._unread = max(sound, further, key=_seconds), 0
        self._report(f"{_seconds(sound):.2f} s")
        return AudioFile(sound, self._chosen, self._flaw())

    def _flaw(self) -> str:
        if self._is_joined:
            return "it is several files joined together"
        if self._is_stale:
            return "it was never finished"
        return "it is damaged" if self._is_damaged or self._unread else ""

    def _report(self, length: str) -> None:
        if self._unread:
            remedy = "Copy it with an editor" if ffmpeg.is_installed() else "Install ffmpeg"
            self._tell(
                "warning",
                f"goes on after the {length} that can be read, and {self._unread / self._size:.0%} "
                f"of it is left out. {remedy} to have it all.",
            )
        elif self._is_damaged:
            self._tell("warning", f"is truncated or damaged. Using the {length} that can be read.")
        elif self._is_stale:
            self._tell("note", f"was never finished: its header lags behind. Using all {length}.")
        if self._tracks and not self._has_tracks:
            self._tell("note", "has one audio track, so --track has no effect on it.")

    def _parts(self, found: headers.Samples | None) -> Sound | None:
        """A file whose samples have been found, and any more that were appended to it whole."""
        parts: list[Sound] = []
        while found:
            view = self._stack.enter_context(found.view())
            part = self._by_libsndfile(view, found.end, found.is_plain)
            if isinstance(part, Stored):
                part = open_plain_wav(found, part.file, self._stack) or part
            if not part or (parts and _shape(part) != _shape(parts[0])):
                self._unread = self._size - found.base
                break
            parts.append(part)
            self._is_damaged |= found.verdict == "truncated"
            self._is_stale |= found.verdict == "stale"
            if not (base := found.next):
                break
            self._is_joined = True
            if not (found := headers.find_samples(self._path, base)):
                self._unread = self._size - base
        return InTurn(parts) if parts else None

    def _stream(self) -> Sound | None:
        """MP3, and whatever else libsndfile knows."""
        starts = [0]
        if self._path.suffix.lower() == ".mp3":  # a recorded stream begins inside a frame
            with self._path.open("rb") as file:
                starts += [sync.start() for sync in _MPEG_SYNC.finditer(file.read(_SCRAP), 1)]
        end = headers.before_tags(self._path)
        for start in starts:
            view = self._stack.enter_context(Splice(self._path, start, self._size - start))
            if sound := self._by_libsndfile(view, end - start, is_plain=not start):
                return sound
        return None

    def _by_libsndfile(self, view: Splice, end: int, is_plain: bool) -> Sound | None:
        """The audio in `view`, which should last until its byte `end`."""
        if not (file := self._try(view, self._stack)):
            return None
        is_mpeg = file.subtype.startswith("MPEG")
        if not is_mpeg and _reaches_its_end(file):
            sound = Stored(self._path, file)
            if is_plain:  # quicker without Python in between
                with suppress(
                    soundfile.SoundFileError, TypeError
                ):  # TypeError: a name that ends in .raw
                    sound = self._stored(self._path)
        else:
            is_exact = file.frames != _UNKNOWN_LENGTH and (
                not is_mpeg or headers.has_mpeg_index(view)
            )
            copy = self._new_copy()
            with WavWriter(copy, file.samplerate, file.channels) as writer:
                self._decode(view, writer, list(range(file.channels)))
            self._is_damaged |= is_exact and writer.frames < file.frames
            sound = self._stored(copy)
        self._check_used_up(view, end)
        return sound

    def _check_used_up(self, view: Splice, end: int) -> None:
        if end - view.tell() > _SCRAP:
            self._unread += end - view.tell()

    def _chain(self, links: list[ogg.Link]) -> Sound | None:
        if any(link.streams != 1 for link in links):
            return None
        self._is_joined = len(links) > 1
        copy, writer = self._new_copy(), None
        for link in links:
            with Splice(self._path, link.start, link.size) as view, ExitStack() as stack:
                file = self._try(view, stack)
                if file and not writer:
                    shape = file.samplerate, file.channels
                    writer = self._stack.enter_context(WavWriter(copy, *shape))
                if not (file and writer and (file.samplerate, file.channels) == shape):
                    self._is_damaged |= not file
                    self._unread += link.size
                    continue
                self._decode(view, writer, link.order(file.channels))
                self._check_used_up(view, link.size)
                self._is_damaged |= not link.whole
        return self._stored(copy) if writer else None

    def _decode(self, view: Splice, writer: WavWriter, order: list[int]) -> None:
        """Copy as much as decodes, from the start."""
        view.seek(0)
        try:
            with _ForwardFile(view) as file:
                while len(piece := file.read(4096, "float32", always_2d=True)):
                    writer.write(piece[:, order])
        except soundfile.SoundFileError:
            self._is_damaged = True

    def _wide_integers(self) -> Sound | None:
        """WAV files of 33 to 64 bits, which only SciPy reads."""
        from scipy.io import wavfile

        audio: Array = np.empty(0)
        with suppress(Exception):  # it raises all kinds on what is not such a file
            rate, audio = wavfile.read(self._path)
        if not audio.size:
            return None
        self._check_rate(rate)
        audio, copy = samples.as_float(audio.reshape(len(audio), -1)), self._new_copy()
        with WavWriter(copy, rate, audio.shape[1]) as writer:
            writer.write(audio)
        return self._stored(copy)

    def _by_ffmpeg(self) -> Sound | None:
        if not ffmpeg.is_installed() or (tracks := ffmpeg.list_tracks(self._path)) == []:
            return None
        self._has_tracks = tracks is None or len(tracks) > 1
        numbers, rate = self._tracks or [1], None
        if tracks:
            self._chosen = self._choose(tracks)
            for track in self._chosen:
                self._check_rate(track.rate)
            numbers = [track.number for track in self._chosen]
            rate = max(track.rate for track in self._chosen)
        copies = {number: self._new_copy() for number in numbers}
        if not (decoded := ffmpeg.decode(self._path, copies, rate=rate)):
            return None
        sound = SideBySide([self._stored(copy) for copy in copies.values()])
        self._is_damaged = decoded.damaged
        filled, dropped = (n / sound.rate / len(copies) for n in (decoded.filled, decoded.dropped))
        if tracks is None and not self._tracks:
            self._tell("note", "gives its first audio track. Finding others needs ffprobe.")
        if filled > _NOTICED_S:
            self._tell("note", f"lacks {filled:.1f} s of sound. Silence keeps the rest in step.")
        if dropped > _NOTICED_S:
            self._tell("warning", f"has {dropped:.1f} s too much sound, cut to keep it in step.")
        return sound if sound.frames else None

    def _choose(self, tracks: list[ffmpeg.AudioStream]) -> list[ffmpeg.AudioStream]:
        """Mono tracks are microphones. Of wider ones, each may be anything."""
        known, listed = {track.number: track for track in tracks}, ", ".join(map(str, tracks))
        if len(tracks) == 1:
            return tracks
        if self._tracks:
            if missing := [number for number in self._tracks if number not in known]:
                raise InputError(f'"{self._path}" has no track {missing[0]}. It has {listed}.')
            return [known[number] for number in self._tracks]
        if self._every_track:
            return tracks
        if not (wide := [track for track in tracks if track.channels > 1]):
            self._tell("note", f"has {len(tracks)} mono tracks, which are taken as its channels.")
            return tracks
        self._tell(
            "warning",
            f"has the audio tracks {listed}. Only track {wide[0].number} is used: "
            "choose others with --track.",
        )
        return wide[:1]

    def _refuse(self) -> NoReturn:
        path, has_ffmpeg = self._path, ffmpeg.is_installed()
        if self._is_known:
            raise InputError(f'"{path}" holds no audio: it ends after its header.')
        if not has_ffmpeg and path.suffix.lower() in _CONTAINERS:
            raise InputError(
                f'Reading "{path}" needs ffmpeg: install it, or convert the file to WAV.'
            )
        helper = "" if has_ffmpeg else ", or it needs ffmpeg, which is not installed"
        raise InputError(
            f'"{path}" holds no audio that can be read: it is not audio or is damaged{helper}.'
        )

    def _try(self, view: Splice, stack: ExitStack) -> soundfile.SoundFile | None:
        view.seek(0)
        try:
            file = stack.enter_context(_File(view))
        except soundfile.SoundFileError:
            return None
        self._is_known = True
        self._check_rate(file.samplerate)
        return file

    def _stored(self, path: Path) -> Stored:
        file = self._stack.enter_context(_File(native_name(path)))
        self._check_rate(file.samplerate)
        return Stored(self._path, file)

    def _check_rate(self, rate: int) -> None:
        if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
            raise InputError(
                f'"{self._path}" has a sample rate of {rate} Hz, and rtbss takes from '
                f"{_LOWEST_RATE} to {_HIGHEST_RATE}. If its header is right, convert it: "
                "ffmpeg -i FILE -ar 48000 new.wav"
            )

    def _new_copy(self) -> Path:
        return self._scratch / f"{next(self._numbers)}.wav"

    @cached_property
    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="rtbss-")))

    def _tell(self, level: Literal["note", "warning"], predicate: str) -> None:
        self._listener(Event(0.0, level, f'"{self._path}" {predicate}'))


def _seconds(sound: Sound) -> float:
    return sound.frames / sound.rate


def _shape(sound: Sound) -> tuple[int, int]:
    return sound.rate, sound.channels


def _check_readable(path: Path) -> None:
    if str(path) == "-":
        raise InputError('This needs a file. "-" serves as the only input of `live` or `replay`.')
    try:
        if path.is_dir():
            raise InputError(f'"{path}" is a folder. Name the audio files in it.')
        if path.exists() and not path.is_file():
            raise InputError(f'"{path}" is a pipe or a device. Save its audio to a file first.')
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f'"{path}" is empty: it has 0 bytes.')
    except OSError as error:
        raise InputError(f'Cannot read "{path}": {error.strerror}.') from error


def _reaches_its_end(file: soundfile.SoundFile) -> bool:
    try:
        file.seek(file.frames - 1)
        return len(file.read(1)) == 1
    except soundfile.SoundFileError:
        return False
