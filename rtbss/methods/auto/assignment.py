"""Which person, or other sound, has which output."""

from collections.abc import Iterable, Sequence
from itertools import combinations, product
from math import log1p
from typing import NamedTuple, TypeAlias

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.diarization.stays import Person
from rtbss.methods.auto.diarization.tracker import Track

_LASTING = 1.2  # the mass after which a sound that is no voice is worth separating
_LOYALTY = 4  # log odds for two who share an output already, so that they do not flicker
_AT_ONCE = 12  # the same against two who always speak at once. More parts them sooner.
_NOTABLE_S = 1.2  # of speech, for someone without an output of their own to be warned of

Holder: TypeAlias = Person | int
"""A person, or the number of a track that is no voice."""


class Assignment(NamedTuple):
    """Where each track's sound goes."""

    outputs: int
    of: dict[int, int]  # by the track's number
    taken: list[int]

    def output(self, track: Track) -> int:
        """One past the last stands for none."""
        return self.of.get(track.root.number, self.outputs)

    def routes(self, tracks: Sequence[Track]) -> Array:
        """(tracks, outputs + 1), with a 1 at each one's output."""
        routes = np.zeros((len(tracks), self.outputs + 1), np.float32)
        routes[range(len(tracks)), [self.output(track) for track in tracks]] = 1
        return routes


def lasting_noises(tracks: Iterable[Track]) -> list[int]:
    """Those that are no voice and yet worth separating, the largest first."""
    noises = [track for track in tracks if not track.is_speech and track.recent > _LASTING]
    return [track.number for track in sorted(noises, key=lambda track: -track.mass)]


class OutputAssigner:
    """People get outputs in the order in which they speak, and keep them.

    If there are too few, those who are likeliest to be one person share one. Other sounds take
    what people leave, from the last.
    """

    def __init__(self, outputs: int) -> None:
        self.outputs = outputs
        self.held: dict[Holder, int] = {}
        self.provisional: dict[Holder, int] = {}
        """Where the words of people who have no output yet have gone so far."""

    def update(self, people: People, noises: Sequence[int] = ()) -> set[int]:
        """Gives the outputs that have changed hands."""
        before, free = self.held, list(range(self.outputs))
        held: dict[Holder, int] = {}
        groups, newcomers = self._groups(people), []
        for group in sorted(groups, key=lambda group: -_seconds(people, group)):
            if own := [before[person] for person in group if before.get(person) in free]:
                free.remove(own[0])
                held |= dict.fromkeys(group, own[0])
            else:
                newcomers.append(group)
        for group in sorted(newcomers, key=lambda group: min(map(people.all.index, group))):
            held |= dict.fromkeys(group, free.pop(0))
        for noise in noises[: len(free)]:
            held[noise] = free.pop(free.index(before[noise]) if before.get(noise) in free else -1)
        self.held = held
        kept = {output for holder, output in held.items() if before.get(holder) == output}
        return {*before.values(), *held.values()} - kept

    def is_crowded(self, people: People, outputs: int) -> bool:
        """Whether more have spoken than have one of the first `outputs` to themselves."""
        notable = [person for person in people.all if _seconds(people, [person]) > _NOTABLE_S]
        own = {self.held[person] for person in notable if self.held[person] < outputs}
        return len(own) < len(notable)

    def _groups(self, people: People) -> list[list[Person]]:
        """Those who share each output, with whoever has said most first."""
        groups, held = [[person] for person in people.all], {**self.provisional, **self.held}
        likeness = people.likeness() if len(groups) > self.outputs else {}

        def ease(pair: tuple[list[Person], list[Person]]) -> float:
            """The less two have said, above all at once, the less is lost by joining them."""
            odds = max(
                likeness[frozenset((a, b))] + _LOYALTY * (held.get(a, -1) == held.get(b))
                for a, b in product(*pair)
            )
            if not people.circumstances.in_hindsight:  # a stream cannot wait for proof
                odds -= _AT_ONCE * max(people.overlap(a, b) for a, b in product(*pair))
            return odds - log1p(min(_seconds(people, group) for group in pair))

        while len(groups) > self.outputs:
            first, second = max(combinations(groups, 2), key=ease)
            groups.remove(second)
            first[:] = sorted(first + second, key=lambda person: -_seconds(people, [person]))
        return groups


def _seconds(people: People, group: list[Person]) -> float:
    return people.table.seconds(stay for person in group for stay in person.stays)
