"""Gives each track its role, from the surest evidence to the weakest.

1. Silence and timecode are unused.
2. A track that repeats others with no room between is a mix, or if later a call's.
3. Tracks that share sound are in one room, but for one that the room only hears from a loudspeaker.
4. A room's microphones are personal if each talker is nearest to one, and otherwise an array.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, groupby
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from rtbss.dsp.arrays import Recording
from rtbss.methods.personal.delays import ECHO_MS
from rtbss.methods.personal.locating import locate
from rtbss.separation.microphones import processed_channels
from rtbss.separation.roles import Origin, Role, plain_origins
from rtbss.separation.samples import Finite
from rtbss.separation.survey import stereo
from rtbss.separation.survey.envelope import STEP_S, Envelope
from rtbss.separation.survey.links import FEWEST, Links
from rtbss.separation.survey.result import Survey, SurveyedTrack, TrackAudio, pans_of
from rtbss.separation.survey.speech import has_speech

_SHORTEST_S = 4  # for which finding no shared sound means something
_WINDOWS = 240  # by which a room's talkers are located
_SIMULTANEOUS_MS = 1  # within which a copy is a mixer's, and has not crossed a room or a network
_READING = 0.8  # of the work
_COPY = "It is a copy of another channel."
_ROOMS = {
    "array": "It hears everyone about as the others do.",
    "personal": "It shares a room with others, and each talker is nearest to one of them.",
}


def survey(
    recording: Recording,
    rate: int,
    origins: Sequence[Origin] = (),
    *,
    told: Mapping[int, Role] | None = None,
    expect_personal: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Survey:
    """What each of one or more channels is.

    Args:
        recording: All the channels, on one clock.
        rate: In Hz.
        origins: Of each channel.
        told: The roles that the user gave, by channel from 0.
        expect_personal: Microphones that could be an array's or people's own are taken for the
            latter, as clip-on microphones side by side are.
        progress: Is told the share of the work that is done.
    """
    recording, told = Finite(recording), told or {}
    origins = tuple(origins or plain_origins(range(1, recording[:0].shape[1] + 1)))
    envelope = Envelope.of(recording, rate, lambda share: progress(_READING * share))
    same, alike = _stereo_pairs(recording, rate, envelope, origins, told)
    while True:
        tracks = _join(envelope, same + alike)
        sorter = _Sorter(recording, rate, envelope, tracks, origins, told, expect_personal)
        tracks = sorter.sort()
        # A stereo microphone is one person's among others, and by itself it is an array.
        kept = [t.channels for t in tracks if t.channels in alike and _is_one_voice(t)]
        if kept == alike:
            return Survey(tuple(tracks), origins)
        alike = kept


def _is_one_voice(track: SurveyedTrack) -> bool:
    return track.role != "array" and not (track.role == "other" and track.speech)


def _stereo_pairs(
    recording: Recording,
    rate: int,
    envelope: Envelope,
    origins: Sequence[Origin],
    told: Mapping[int, Role],
) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    """Left and right channels that are the same, and those of stereo files that are only alike."""
    same: list[tuple[int, ...]] = []
    alike: list[tuple[int, ...]] = []
    for _, group in groupby(range(len(origins)), lambda c: (origins[c].path, origins[c].stream)):
        channels = tuple(group)
        is_among_others = len(channels) == 2 < len(origins)
        for pair in zip(channels[::2], channels[1::2], strict=False):
            if told.get(pair[0]) != told.get(pair[1]) or told.get(pair[0]) == "array":
                continue
            if stereo.are_same(recording, rate, envelope, pair):
                same.append(pair)
            elif is_among_others and stereo.are_alike(envelope, pair):
                alike.append(pair)
    return same, alike


def _join(envelope: Envelope, pairs: Sequence[tuple[int, ...]]) -> list[SurveyedTrack]:
    single = set(range(len(envelope.covariance))).difference(*pairs)
    tracks = [SurveyedTrack(channels=(channel,)) for channel in single]
    for pair in pairs:
        tracks.append(
            SurveyedTrack(channels=pair, pan=tuple(stereo.principal_axis(envelope, pair)))
        )
    return sorted(tracks, key=lambda track: track.channels)


class _Sorter:
    """Tracks are known by their index. `_open` holds those that have no role yet."""

    def __init__(
        self,
        recording: Recording,
        rate: int,
        envelope: Envelope,
        tracks: list[SurveyedTrack],
        origins: Sequence[Origin],
        told: Mapping[int, Role],
        expect_personal: bool,
    ) -> None:
        self._recording, self._rate, self._tracks = recording, rate, tracks
        self._audio, self._expect_personal = TrackAudio(recording, tracks), expect_personal
        self._told = {n: told[t.channels[0]] for n, t in enumerate(tracks) if t.channels[0] in told}
        self._origins = [origins[track.channels[0]] for track in tracks]
        pans = pans_of(tracks, len(envelope.covariance))
        levels = envelope.levels[:, np.abs(pans).argmax(axis=1)]
        self._envelope = Envelope(levels, pans @ envelope.covariance @ pans.T, envelope.step)
        self._open = list(range(len(tracks)))

    def sort(self) -> list[SurveyedTrack]:
        self._find_unused()
        if len(self._envelope.levels) * STEP_S < _SHORTEST_S:
            self._presume_one_room()
        elif self._open:
            self._links = Links.of(self._audio, self._rate, self._envelope)
            for n in self._told.keys() & self._open:
                if self._told[n] == "other":
                    self._settle(n, "other", "", speech=self._speaks(n))
            self._find_exact_copies()
            self._find_coded_copies()
            self._find_holders()
            for number, room in enumerate(self._rooms()):
                self._sort_room(room, number)
            self._name_remote_parties()
        for n, role in self._told.items():
            self._tracks[n] = replace(self._tracks[n], role=role, why="You said so.")
        return self._tracks

    def _settle(self, n: int, role: Role, why: str, **facts: Any) -> None:
        facts |= {"level_db": self._envelope.loud_levels[n], "floor_db": self._envelope.floors[n]}
        self._tracks[n] = replace(self._tracks[n], role=role, why=why, **facts)
        self._open.remove(n)

    def _speaks(self, n: int, originals: Sequence[int] = ()) -> bool:
        windows = self._links.own_windows(n, list(originals))
        enough = len(windows) >= FEWEST and self._envelope.lively[n]
        return bool(enough) and has_speech(self._audio, self._rate, self._envelope, n, windows)

    def _find_unused(self) -> None:
        envelope = self._envelope
        for n in list(self._open):
            if self._told.get(n) in ("mix", "unused"):
                self._settle(n, self._told[n], "")
            elif envelope.silent[n] and len(envelope.levels):
                self._settle(n, "unused", "It is silent.")
            elif envelope.even[n] and envelope.lively.any() and n not in self._told:
                self._settle(n, "unused", "It carries timecode or a steady tone.")

    def _presume_one_room(self) -> None:
        role = self._kind_of([n for n in self._open if self._told.get(n, "array") in _ROOMS])
        is_alone = len(self._open) == 1
        for n in list(self._open):
            is_microphone = self._told.get(n, role) in _ROOMS
            room = 0 if is_microphone else None
            why = "The recording is too short to tell."
            self._settle(n, role, why, speech=is_microphone, room=room, is_alone=is_alone)

    def _find_exact_copies(self) -> None:
        """Of two that are the same, the one with less noise is the original, or else the first."""
        envelope = self._envelope
        clearness = np.round((envelope.windows.max(axis=0) - envelope.floors) / 3)
        for pair in stereo.likeliest_pairs(envelope.covariance, self._open):
            original, copy = sorted(pair, key=lambda n: (n not in self._told, -clearness[n]))
            undecided = {*pair} <= {*self._open} and copy not in self._told
            if undecided and stereo.are_same(self._audio, self._rate, envelope, pair):
                self._settle(copy, "mix", _COPY, copies={original: 0}, is_duplicate=True)
        for n in [n for n in self._open if n not in self._told]:
            others = [m for m in self._open if m != n]
            if parts := stereo.parts_of_sum(envelope.covariance, n, others):
                why = "It is a sum of other channels."
                self._settle(n, "mix", why, copies=dict.fromkeys(parts, 0.0))

    def _find_coded_copies(self) -> None:
        """The channels of one file have been through the same codec, and are no such copies."""
        origins = self._origins
        for pair in combinations(list(self._open), 2):
            original, copy = sorted(
                pair, key=lambda n: (n not in self._told, origins[n].seems_lossy)
            )
            undecided = {*pair} <= {*self._open} and copy not in self._told
            are_apart = len({(origins[n].path, origins[n].stream) for n in pair}) > 1
            if undecided and are_apart and self._links.are_twins(*pair):
                self._settle(copy, "mix", _COPY, copies={original: 0})

    def _find_holders(self) -> None:
        """Tracks that hold copies, with or without a voice of their own."""
        links = self._links
        held = {
            n: [m for m in self._open if m != n and self._is_copied(m, n)]
            for n in self._open
            if self._told.get(n, "call") == "call"
        }
        for n in sorted(held, key=lambda n: -len(held[n])):
            lags = {m: links.lag_ms(m, n) for m in held[n] if m in self._open}
            if len(lags) == 1 and n not in self._told and not links.is_dry(min(lags), n):
                continue  # it may be a microphone beside a loudspeaker
            if lags:
                first = lags[min(lags)]
                lags |= {m: first for m in self._open if m != n and links.is_alongside(m, n, first)}
                speech = self._speaks(n, list(lags))
                copies = {m: lag / 1000 for m, lag in lags.items()}
                latest = max(map(abs, lags.values()))
                if not speech and n not in self._told and _SIMULTANEOUS_MS < latest <= ECHO_MS:
                    continue  # as late as sound crosses a table: a microphone whose owner is silent
                if speech or latest > _SIMULTANEOUS_MS:
                    why = "It repeats voices that other tracks have first."
                    self._settle(n, "call", why, copies=copies, speech=speech)
                else:
                    self._settle(n, "mix", "It is a mix of other channels.", copies=copies)
        for n in [n for n in self._open if self._told.get(n) == "call"]:
            self._settle(n, "call", "", speech=self._speaks(n))

    def _is_copied(self, original: int, holder: int) -> bool:
        links = self._links
        if self._told.get(holder) == "call" and links.share(original, holder):
            return not links.is_played_to(holder, original)
        return self._told.get(original) != "call" and links.holds_copy(holder, original)

    def _rooms(self) -> list[list[int]]:
        """The open tracks that share sound, directly or through others, or were told to."""
        tracks, told = list(self._open), self._told
        linked = np.zeros((len(tracks), len(tracks)), bool)
        for (i, one), (j, other) in combinations(enumerate(tracks), 2):
            both_told = one in told and other in told
            linked[i, j] = told[one] == told[other] if both_told else self._links.share(one, other)
        count, labels = connected_components(linked, directed=False)
        return [[tracks[i] for i in np.flatnonzero(labels == label)] for label in range(count)]

    def _sort_room(self, room: list[int], number: int) -> None:
        is_told = any(n in self._told for n in room)
        if len(room) > 2:
            self._find_processed(room)
        self._find_loudspeakers([n for n in room if n in self._open])
        microphones = [n for n in room if n in self._open]
        calls = [n for n, track in enumerate(self._tracks) if track.role == "call"]
        for call in calls:
            self._find_echoes(call, microphones)
        speech = any(map(self._speaks, microphones))
        beside_call = any(
            {*self._tracks[n].copies, *self._tracks[n].echoes} & {*room} for n in calls
        )
        if len(microphones) == 1 and not (is_told or beside_call):
            self._settle_alone(microphones[0], speech)
        elif not (speech or is_told or beside_call) and self._has_other_talk(room):
            for n in microphones:
                self._settle_alone(n, speech=False)
        else:
            role = self._kind_of(microphones)
            is_alone = len(microphones) == 1
            why = "It is one person's own recording." if is_alone else _ROOMS[role]
            for n in microphones:
                self._settle(n, role, why, speech=speech, room=number, is_alone=is_alone)

    def _settle_alone(self, n: int, speech: bool) -> None:
        if speech:
            self._settle(n, "other", "It holds speech that no other track has.", speech=True)
        elif self._envelope.lively[n]:
            self._settle(n, "other", "It holds music or other sound, and no speech.")
        else:
            self._settle(n, "unused", "It holds only steady noise.")

    def _name_remote_parties(self) -> None:
        """Beside a room of several microphones, a voice that is not in it comes from a call."""
        if any(track.room is not None and not track.is_alone for track in self._tracks):
            why = "Its voices have no room in common with the microphones."
            for n, track in enumerate(self._tracks):
                if track.role == "other" and track.speech:
                    self._tracks[n] = replace(track, role="call", why=why)

    def _has_other_talk(self, room: list[int]) -> bool:
        others = (n for n in self._open if n not in room)
        return any(track.speech for track in self._tracks) or any(map(self._speaks, others))

    def _find_processed(self, room: list[int]) -> None:
        audio = TrackAudio(self._recording, [self._tracks[n] for n in room])
        first = self._envelope.frames_of(self._links.seen[room[-1]].windows[0]).start
        for index in processed_channels(audio, self._rate, first):
            if room[index] not in self._told:
                self._settle(room[index], "mix", "It is the array's own processed output.")

    def _find_loudspeakers(self, room: list[int]) -> None:
        """A call's track among `room`. Unless it is late, a tight headset looks the same."""
        links = self._links
        for n in room:
            listeners = [m for m in room if m != n and m in self._open and links.share(n, m)]
            if n in self._told or not listeners:
                continue
            if all(links.is_played_to(n, m) for m in listeners):
                late = all(links.lag_ms(n, m) > ECHO_MS for m in listeners)
                if late or self._kind_of(listeners) == "array":
                    why = "The microphones hear it from a loudspeaker."
                    self._settle(n, "call", why, speech=self._speaks(n))

    def _find_echoes(self, call: int, microphones: list[int]) -> None:
        track, echoes = self._tracks[call], {}
        for n in microphones:
            lags = self._links.shared_lags(call, n)
            lags = lags[lags > ECHO_MS] if track.copies else lags[np.isfinite(lags)]
            if len(lags) >= FEWEST and (track.speech or not track.copies):
                echoes[n] = float(np.median(lags)) / 1000
        self._tracks[call] = replace(track, echoes={**track.echoes, **echoes})

    def _kind_of(self, microphones: list[int]) -> Role:
        if told := [self._told[n] for n in microphones if n in self._told]:
            return told[0]
        if len(microphones) < 2:
            return "personal"
        audio = TrackAudio(self._recording, [self._tracks[n] for n in microphones])
        ownership = locate(audio, self._rate, most_windows=_WINDOWS).ownership
        is_personal = ownership.suits(0) if self._expect_personal else ownership.is_plain
        return "personal" if is_personal else "array"
