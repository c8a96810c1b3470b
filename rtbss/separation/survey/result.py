"""What a survey found, and how that is put to a user."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording
from rtbss.separation.roles import ROLES, Origin, Role

_PHRASES: dict[Role, tuple[str, str]] = {
    "array": ("is a microphone of an array", "are the microphones of an array"),
    "personal": ("is a personal microphone", "are personal microphones"),
    "call": ("is a call's track", "are tracks of a call"),
    "mix": ("is a mix or a copy of other channels", "are mixes or copies of other channels"),
    "other": ("shares no sound with another track", "share no sound with other tracks"),
    "unused": ("is unused", "are unused"),
}
_MOST_NAMED = 6


@dataclass(frozen=True, kw_only=True)
class SurveyedTrack:
    """One signal: a channel, or the two of a stereo pair that carry the same."""

    channels: tuple[int, ...]
    pan: tuple[float, ...] = (1.0,)
    """How strongly each of them carries it: a unit vector."""
    role: Role = "other"
    why: str = ""
    speech: bool = False
    """Whether it holds speech that is no copy of another track's."""
    room: int | None = None
    """The same for the microphones that hear one another."""
    is_alone: bool = False
    """Whether it is the only one there."""
    level_db: float = 0
    floor_db: float = 0
    """These two are of its loud stretches and of its noise, in the speech band."""
    copies: Mapping[int, float] = field(default_factory=dict)
    """The tracks whose sound it repeats, and how many seconds later."""
    is_duplicate: bool = False
    """Whether it differs from the one that it copies only by a gain and hiss."""
    echoes: Mapping[int, float] = field(default_factory=dict)
    """The microphones that hear it from a loudspeaker, and how many seconds later."""


@dataclass(frozen=True)
class Survey:
    tracks: tuple[SurveyedTrack, ...]
    origins: tuple[Origin, ...]
    """Of each channel."""

    @property
    def roles(self) -> list[Role]:
        """Of each channel."""
        found = {channel: track.role for track in self.tracks for channel in track.channels}
        return [found[channel] for channel in range(len(self.origins))]

    @property
    def talking(self) -> list[int]:
        """The tracks that talkers are to be found on: microphones, and others with own speech."""
        return [n for n, track in enumerate(self.tracks) if track.room is not None or track.speech]

    @property
    def is_personal(self) -> bool:
        """Whether each talker is best heard on a track of their own, and not in an array."""
        return len(self.talking) > 1 and not self.having("array")

    @property
    def command(self) -> str:
        """The one that suits the recording."""
        if self.having("array"):
            return "separate"
        has_bleed = self.having("personal") or any(t.speech and t.copies for t in self.tracks)
        return "debleed" if has_bleed else "transcribe"

    def having(self, *roles: Role) -> list[int]:
        """The tracks with those roles."""
        return [n for n, track in enumerate(self.tracks) if track.role in roles]

    def name(self, track: int) -> str:
        """As an editor would label it: "host", or "take 3" for a channel among several."""
        origins = [self.origins[channel] for channel in self.tracks[track].channels]
        path, numbers = origins[0].path, "+".join(str(origin.channel) for origin in origins)
        if path is None:
            return f"channel {numbers}"
        files = Counter(origin.path for origin in self.origins)
        if files[path] > len(origins) or origins[0].channel > 1:
            return f"{path.stem} {numbers}"
        namesakes = [other for other in files if other and other.stem == path.stem]
        return path.name if len(namesakes) > 1 else path.stem

    def describe(self) -> str:
        """A sentence for each role."""
        sentences = []
        for role in ROLES:
            if tracks := self.having(role):
                sentences.append(f"{self.in_words(tracks)} {_PHRASES[role][len(tracks) > 1]}.")
        return " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)

    def in_words(self, tracks: Sequence[int]) -> str:
        """Whole files by their names, and other channels by their numbers."""
        origins = [self.origins[c] for track in tracks for c in self.tracks[track].channels]
        have, all_ = (Counter(origin.path for origin in some) for some in (origins, self.origins))
        whole = [path for path in have if path and have[path] == all_[path] and len(all_) > 1]
        names = [f'"{path.name}"' for path in whole]
        if names[_MOST_NAMED:]:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more files"]
        if numbers := sorted(origin.number for origin in origins if origin.path not in whole):
            names.append(f"channel{'s' * (len(numbers) > 1)} {_ranges(numbers)}")
        return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

    def as_json(self) -> list[dict[str, Any]]:
        """`channels`, as in run.json."""
        rows = {
            channel: describe_channel(self.origins[channel], track.role, track.why)
            | {"track": n + 1, "speech": track.speech}
            for n, track in enumerate(self.tracks)
            for channel in track.channels
        }
        return [rows[channel] for channel in sorted(rows)]


def describe_channel(origin: Origin, role: Role, why: str) -> dict[str, Any]:
    file = origin.path.name if origin.path else None
    return {
        "file": file,
        "channel": origin.channel,
        "number": origin.number,
        "role": role,
        "why": why,
    }


def pans_of(tracks: Sequence[SurveyedTrack], channels: int) -> Array:
    """(tracks, channels): each track is its row times the channels."""
    pans = np.zeros((len(tracks), channels), np.float32)
    for row, track in zip(pans, tracks, strict=True):
        row[list(track.channels)] = track.pan
    return pans


class TrackAudio:
    """A `Recording` with a column for each of some tracks."""

    def __init__(self, recording: Recording, tracks: Sequence[SurveyedTrack]) -> None:
        self._recording = recording
        self._firsts = [track.channels[0] for track in tracks]
        self._pairs = [(n, track) for n, track in enumerate(tracks) if len(track.channels) > 1]

    def __len__(self) -> int:
        return len(self._recording)

    def __getitem__(self, span: slice, /) -> Audio:
        audio = self._recording[span]
        columns = audio.take(self._firsts, axis=1)
        for n, track in self._pairs:
            columns[:, n] = audio[:, track.channels] @ np.array(track.pan, np.float32)
        return columns


def _ranges(numbers: Sequence[int]) -> str:
    """As --mics takes them: 1-3,5."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
