"""Gives each track of a survey less the other voices, by the model that suits its role."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt
from rtbss.dsp.powers import decibels
from rtbss.methods.personal.delays import ECHO_MS
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.whole import CleanedPiece, Room, remove_crosstalk
from rtbss.separation.survey import Survey, SurveyedTrack
from rtbss.separation.survey.envelope import STEP_S, speech_band
from rtbss.separation.survey.result import TrackAudio

_PIECE_STEPS = 64
_AUDIBLE_DB, _SOFT_DB = 10, 25  # speech lies so far over a track's floor, and under its level


class _Group(NamedTuple):
    """Tracks that are modelled together. The first columns of the pieces are the `targets`."""

    targets: list[int]
    pieces: Callable[[], Iterator[CleanedPiece]]


class Cleaner:
    """Locates the talkers of each room at once. `pieces` then does the work."""

    def __init__(
        self,
        recording: Recording,
        rate: int,
        found: Survey,
        tracks: Sequence[int],
        tone: float,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """For `tracks`. While a talker is silent, their steady noise is kept at the gain `tone`."""
        self._rate, self._tracks = rate, list(tracks)
        self._described = [found.tracks[n] for n in tracks]
        self._audio = TrackAudio(recording, self._described)
        self._groups: list[_Group] = []
        rooms = _rooms(found, tracks)
        for number, (microphones, calls) in enumerate(rooms):
            audio = TrackAudio(recording, [found.tracks[n] for n in microphones + calls])
            room = Room(audio, rate, partial(_report, progress, number, len(rooms)))
            self._groups.append(_Group(microphones, partial(room.pieces, tone)))
        for n in tracks:
            if found.tracks[n].speech and (copies := found.tracks[n].copies):
                pieces = partial(without_copies, recording, rate, found, [n], copies, tone)
                self._groups.append(_Group([n], pieces))

    @property
    def groups(self) -> list[list[int]]:
        """The columns that change, by the model that changes them."""
        return [[self._tracks.index(n) for n in group.targets] for group in self._groups]

    def pieces(self) -> Iterator[tuple[Audio, CleanedPiece]]:
        """Consecutive stretches of the tracks, as they were and as they are once cleaned."""
        queues = [PieceQueue(group.pieces()) for group in self._groups]
        modelled = [column for group in self.groups for column in group]
        length = _PIECE_STEPS * round(STEP_S * self._rate)
        for start in range(0, len(self._audio), length):
            heard = self._audio[start : start + length]
            cleaned = heard.copy()
            speaking = _by_level(heard, self._rate, self._described, modelled)
            for columns, queue in zip(self.groups, queues, strict=True):
                piece = queue.take(len(heard))
                cleaned[:, columns] = piece.tracks[:, : len(columns)]
                speaking[:, columns] = piece.speaking[:, : len(columns)]
            yield heard, CleanedPiece(cleaned, speaking)


def without_copies(
    recording: Recording,
    rate: int,
    found: Survey,
    targets: Sequence[int],
    originals: Mapping[int, float],
    tone: float,
    *,
    as_array: bool = False,
) -> Iterator[CleanedPiece]:
    """`targets` less the sound of `originals`, which they have so many seconds later.

    It goes one way only, so a copy can never cancel its original.
    """
    tracks = [found.tracks[n] for n in [*targets, *originals]]
    delays = [0] * len(targets) + [round(seconds * rate) for seconds in originals.values()]
    audio = _Delayed(recording, tracks, delays)
    ownership = Ownership.one_way(np.array([track.level_db for track in tracks]), len(targets))
    return remove_crosstalk(audio, rate, ownership, tone, tied=len(targets) * as_array)


class PieceQueue:
    """Hands out consecutive pieces in other lengths than they come in."""

    def __init__(self, pieces: Iterator[CleanedPiece]) -> None:
        self._pieces = pieces
        self._held: CleanedPiece | None = None

    def take(self, frames: int) -> CleanedPiece:
        held = next(self._pieces) if self._held is None else self._held
        while len(held.tracks) < frames:
            held = CleanedPiece(*map(np.concatenate, zip(held, next(self._pieces), strict=True)))
        self._held = CleanedPiece(held.tracks[frames:], held.speaking[frames:])
        return CleanedPiece(held.tracks[:frames], held.speaking[:frames])


class _Delayed:
    """A `Recording` of some tracks, each so many frames late."""

    def __init__(
        self, recording: Recording, tracks: list[SurveyedTrack], delays: list[int]
    ) -> None:
        self._audio, self._delays = TrackAudio(recording, tracks), delays

    def __len__(self) -> int:
        return len(self._audio)

    def __getitem__(self, span: slice, /) -> Audio:
        start, stop, _ = span.indices(len(self))
        most, frames = max(self._delays), max(stop - start, 0)
        audio = excerpt(self._audio, start - most, start + frames - min(self._delays))
        return np.stack([audio[most - by :][:frames, n] for n, by in enumerate(self._delays)], 1)


def _rooms(found: Survey, tracks: Sequence[int]) -> list[tuple[list[int], list[int]]]:
    """The personal microphones of each room that has bleed, and the calls that are played there."""
    rooms: dict[int | None, list[int]] = {}
    for n in found.having("personal"):
        rooms.setdefault(found.tracks[n].room, []).append(n)
    # A copy that is not late could be taken for the original.
    calls = [
        n
        for n in found.having("call")
        if all(1000 * lag > ECHO_MS for lag in found.tracks[n].copies.values())
    ]
    played = [
        (room, [n for n in calls if found.tracks[n].echoes.keys() & room])
        for room in rooms.values()
        if set(room) <= set(tracks)
    ]
    return [(room, heard) for room, heard in played if len(room + heard) > 1]


def _by_level(
    audio: Audio, rate: int, tracks: Sequence[SurveyedTrack], modelled: Sequence[int]
) -> Array:
    """(frames, tracks): who speaks, on the tracks that are not `modelled`."""
    speaking = np.zeros(audio.shape, bool)
    step = round(STEP_S * rate)
    steps = -(-len(audio) // step)
    for n, track in enumerate(tracks):
        if track.speech and n not in modelled:
            band = speech_band(excerpt(audio[:, [n]], 0, steps * step), rate)[0]
            power = np.square(band[: len(band) // steps * steps]).reshape(steps, -1).mean(axis=1)
            least = max(track.floor_db + _AUDIBLE_DB, track.level_db - _SOFT_DB)
            speaking[:, n] = (decibels(power) > least).repeat(step)[: len(audio)]
    return speaking


def _report(progress: Callable[[float], None], number: int, count: int, share: float) -> None:
    progress((number + share) / count)
