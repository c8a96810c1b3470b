"""Who is in a whole recording, and who has each track at each moment.

Each track is cut into more stays than it has voices. Place leads, so the longest of each starts as
a person. The person network gives every other stay to one of them or to a newcomer, and reviews
each stay and person with all the rest in view. Where people share a track, their voices say when it
is whose.

Cord-Landwehr, Gburrek, Deegen and Haeb-Umbach ("Spatio-spectral diarization of meetings by
combining TDOA-based segmentation and speaker embedding-based clustering", Interspeech 2025)
likewise cut by delay and cluster by embedding. Here place has a say in the clustering too.
"""

from collections.abc import Iterator
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization import voice_model
from rtbss.methods.auto.diarization.observations import SECONDS, SPEECH, VOICE, Observation
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.person_network import PersonNetwork
from rtbss.methods.auto.diarization.stays import Person, Stay, Stays
from rtbss.methods.auto.diarization.tracker import SPEECH_SHARE

_MOST_VOICES = 5  # first clusters on a track. A lone channel has all the talkers, and gets more.
_MOST_VOICES_ALONE = 14
_LEAST_SHARER_S = 1.5  # on another's track. Less is rather a word that the tracker misplaced.
_LIKELY = 0.5  # the probability from which the network is followed
_REVIEWS = 3  # at most. They end once nothing changes.


class Log:
    """All the observations of a recording, at about 15 MB an hour."""

    def __init__(self) -> None:
        self.periods = 0
        self.roots: dict[int, int] = {}
        """The track that each admitted or merged track ended up as."""
        self._rows, self._labels, self._columns = bytearray(), bytearray(), 0
        self._comparisons: dict[tuple[int, ...], Array] = {}

    def add(self, observation: Observation) -> None:
        self._columns = observation.rows.shape[1]
        self._rows += observation.rows.astype(np.float32).tobytes()
        self._labels += np.array([(self.periods, n) for n in observation.sounding], "i4").tobytes()
        self.periods += 1
        for track in observation.talking:
            self.roots.setdefault(track, track)
        if len(observation.weighed) > 2:  # the first is the candidate
            self._comparisons[tuple(observation.weighed[1:])] = observation.same_source[1:, 1:]
        for gone, kept in observation.merged.items():
            if gone in self.roots:
                self.roots |= {n: kept for n, root in self.roots.items() if root == gone}
            self.roots |= {gone: kept, kept: kept}

    def by_track(self) -> dict[int, tuple[Array, Array]]:
        """The periods in which each track sounded, and its rows."""
        if not self._rows:
            return {}
        rows = np.frombuffer(self._rows, np.float32).reshape(-1, self._columns)
        periods, numbers = np.frombuffer(self._labels, np.int32).reshape(-1, 2).T
        roots = np.array([self.roots.get(number, -1) for number in numbers.tolist()])
        found = {}
        for track in np.unique(roots[roots >= 0]).tolist():
            own, starts = np.unique(periods[roots == track], return_index=True)
            found[track] = own, np.add.reduceat(rows[roots == track], starts)
        return found

    def table(self) -> Stays:
        """Empty, but for what the tracker made of each two tracks."""
        table = Stays(self._columns)
        for tracks, logits in self._comparisons.items():
            table.compare_tracks(list(tracks), logits)
        return table


class Tenancy(NamedTuple):
    """Who has one track."""

    people: list[Person]
    periods: Array  # in which it sounds
    shares: Array  # (periods, people), summing to 1


class Clustering(NamedTuple):
    people: People  # in the order of their first words
    tenancies: dict[int, Tenancy]  # by track, for those that are someone's


def cluster(log: Log, known: Circumstances, network: PersonNetwork | None = None) -> Clustering:
    tracks = {
        track: (periods, rows)
        for track, (periods, rows) in log.by_track().items()
        if rows[:, SPEECH].sum() > SPEECH_SHARE * rows[:, SECONDS].sum()
    }
    people = People(log.table(), known, network)
    stays = _cut(tracks, people.table, _MOST_VOICES if known.channels > 1 else _MOST_VOICES_ALONE)
    stays.sort(key=lambda stay: -people.table.seconds([stay]))
    longest = {stay.track: stay for stay in reversed(stays)}
    for stay in stays:
        if stay is longest[stay.track] and people.is_proved([stay]):
            people.give([stay], None)
    for stay in [stay for stay in stays if not stay.person]:
        _place(people, stay)
    for _ in range(_REVIEWS):
        before = people.changes
        _review(people, stays)
        if people.changes == before:
            break
    if known.expected is None:
        _dissolve_unproved(people)
    tenancies = {
        track: _tenancy(people, owned, *tracks[track])
        for track in tracks
        if (owned := [stay for stay in stays if stay.track == track and stay.person])
    }
    _order(people, tenancies, tracks)
    return Clustering(people, tenancies)


def _cut(tracks: dict[int, tuple[Array, Array]], table: Stays, most: int) -> list[Stay]:
    """A stay for each voice of each track, which `table` hears in the order of time."""

    def labelled(track: int) -> Iterator[tuple[int, tuple[int, int], Array]]:
        periods, rows = tracks[track]
        labels = voice_model.cluster(periods, rows, most)
        for period, label, row in zip(periods, labels, rows, strict=True):
            yield int(period), (track, int(label)), row

    stays: dict[tuple[int, int], Stay] = {}
    for period, group in groupby(merge(*map(labelled, tracks), key=itemgetter(0)), itemgetter(0)):
        _, voices, rows = zip(*group, strict=True)
        stays |= {voice: table.open(voice[0], period) for voice in voices if voice not in stays}
        table.add([stays[voice] for voice in voices], np.array(rows, float), period)
    return list(stays.values())


def _place(people: People, stay: Stay) -> None:
    others, chances = people.ask([stay])
    if chances[-1] > _LIKELY and people.is_proved([stay]):
        people.give([stay], None)
    elif others:
        people.give([stay], others[int(chances[:-1].argmax())])


def _review(people: People, stays: list[Stay]) -> None:
    for stay in stays:
        people.review_stay(stay, _LIKELY)
    for person in sorted(people.all, key=lambda person: people.table.seconds(person.stays)):
        if person.stays:
            people.review_person(person, _LIKELY)


def _dissolve_unproved(people: People) -> None:
    """The reviews may have left someone with only stays that could never have made a person."""
    for person in sorted(people.all, key=lambda person: people.table.seconds(person.stays)):
        if len(people.all) > 1 and not people.is_proved(person.stays):
            others, chances = people.ask(person.stays)
            people.give(person.stays, others[int(chances[:-1].argmax())])


def _tenancy(people: People, stays: list[Stay], periods: Array, rows: Array) -> Tenancy:
    table = people.table
    seconds = {
        person: table.seconds(stay for stay in stays if stay.person is person)
        for person in people.all
    }
    tenants = [
        person
        for person, here in seconds.items()
        if here >= min(_LEAST_SHARER_S, max(seconds.values()), table.seconds(person.stays) / 2)
    ]
    if len(tenants) == 1:
        return Tenancy(tenants, periods, np.ones((len(periods), 1)))
    voices = [table.total(person.stays)[VOICE] for person in tenants]
    shares = voice_model.posteriors(periods, rows, np.array(voices))
    return Tenancy(tenants, periods - 1, shares)  # an embedding is a period late


def _order(
    people: People, tenancies: dict[int, Tenancy], tracks: dict[int, tuple[Array, Array]]
) -> None:
    """By when each first had a good share of a second. A stray period does not count."""
    first_words = dict.fromkeys(people.all, np.inf)
    for track, (tenants, periods, shares) in tenancies.items():
        for person, share in zip(tenants, shares.T, strict=True):
            spoken = np.bincount(periods + 1, share * tracks[track][1][:, SECONDS])
            lately = np.convolve(spoken, np.ones(8))
            clear = np.flatnonzero(lately >= min(0.35, lately.max()))
            first_words[person] = min(first_words[person], clear[0] + 1e6 * (lately.max() < 0.35))
    people.all.sort(key=lambda person: first_words[person])
