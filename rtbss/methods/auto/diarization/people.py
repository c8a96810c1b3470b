"""The people known so far, and how their stays are given to them and taken back."""

from itertools import combinations

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization.observations import SECONDS, SPEECH
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.person_network import PersonNetwork, probabilities
from rtbss.methods.auto.diarization.stays import OVERLAP, Person, Stay, Stays

# Seconds of speech that prove a talker, and the share of their sound that must be speech. More
# keeps out noises, and leaves a newcomer's first words longer on another's output.
_PROOFS = (0.05, 0.85), (0.25, 0.8), (0.5, 0.5)
_DOUBT = 0.3  # the probability of another count from which the user is told
_SCANT_S = 0.5  # of speech, in which an overlap may be chance
_NOTABLE_S = 3  # of speech. Less tells too little of a voice, and is not worth a doubt.


class People:
    def __init__(
        self, table: Stays, circumstances: Circumstances, network: PersonNetwork | None = None
    ) -> None:
        self.table, self.circumstances = table, circumstances
        self._network = network or PersonNetwork()
        self.all: list[Person] = []
        self.likely: dict[Stay, None] = {}
        """Stays that are probably their person's, and so speak for them, but are not yet given."""
        self.changes = 0
        """Counts up whenever any speech changes hands."""

    @property
    def is_someone_missing(self) -> bool:
        """Whether fewer are known than the user said there are."""
        return (self.circumstances.expected or 0) > len(self.all)

    def ask(self, query: list[Stay]) -> tuple[list[Person], Array]:
        """The people without the query, and the probability of each and last of a newcomer."""
        others, logits = self._logits(query)
        return others, probabilities(logits)

    def is_proved(self, stays: list[Stay]) -> bool:
        """Whether they are surely speech. Someone whom the user has announced needs less proof."""
        if self.is_a_scrap(stays, [stay for person in self.all for stay in person.stays]):
            return False
        if self.is_someone_missing:
            return True
        sums = self.table.total(stays)
        # The first talker loses nothing by waiting, and in hindsight nobody does.
        is_urgent = bool(self.all) and not self.circumstances.in_hindsight
        proofs = _PROOFS if is_urgent else _PROOFS[1:]
        return any(sums[SPEECH] > max(least, share * sums[SECONDS]) for least, share in proofs)

    def is_a_scrap(self, stays: list[Stay], others: list[Stay]) -> bool:
        """Whether `stays` are only a few words, at places where `others` have said more."""
        seconds, tracks = self.table.seconds(stays), {stay.track for stay in stays}
        there = [other for other in others if other.track in tracks and other not in stays]
        is_shared = {other.track for other in there} == tracks
        return seconds < _NOTABLE_S and is_shared and self.table.seconds(there) > seconds

    def give(self, stays: list[Stay], person: Person | None) -> None:
        """To `person`, or to a newcomer."""
        if person is None:
            self.all.append(person := Person())
        for stay in list(stays):
            if stay in person.stays:
                continue
            self.changes += stay.person is not person
            self.release(stay)
            stay.person = person
            person.stays.append(stay)

    def release(self, stay: Stay) -> None:
        """From its person, who is forgotten if it was their last."""
        if stay.person and stay in stay.person.stays:
            stay.person.stays.remove(stay)
            if not stay.person.stays:
                self.all.remove(stay.person)
        stay.person = None

    def review_person(self, person: Person, sureness: float) -> None:
        """Merge them with another, if the two are that surely one."""
        others, chances = self.ask(person.stays)
        if others and chances[:-1].max() > sureness:
            other = others[int(chances[:-1].argmax())]
            earlier, later = sorted((person, other), key=self.all.index)
            self.give(later.stays, earlier)

    def review_stay(self, stay: Stay, sureness: float) -> None:
        """Give it to someone else, or to a newcomer, if it is that surely theirs."""
        if stay.person and len(stay.person.stays) > 1:
            others, chances = self.ask([stay])
            best = [*others, None][int(chances.argmax())]
            if chances.max() > sureness and (best or self.is_proved([stay])):
                self.give([stay], best)

    def is_count_doubtful(self) -> bool:
        """Whether two people may well be one, or one of them two."""
        for person in self.all:
            if self.table.seconds(person.stays) < _NOTABLE_S:
                continue
            if self.ask(person.stays)[1][-1] < 1 - _DOUBT:
                return True
            notable = [stay for stay in person.stays if self.table.seconds([stay]) > _NOTABLE_S]
            if len(notable) > 1 and any(self.ask([stay])[1][-1] > _DOUBT for stay in notable):
                return True
        return False

    def likeness(self) -> dict[frozenset[Person], float]:
        """For each two people, the log odds that the one who has said less is the other."""
        logits = {p: dict(zip(*self._logits(self._said(p)), strict=True)) for p in self.all}
        by_speech = sorted(self.all, key=lambda person: self.table.seconds(person.stays))
        return {frozenset((a, b)): float(logits[a][b]) for a, b in combinations(by_speech, 2)}

    def overlap(self, first: Person, second: Person) -> float:
        """The share of the lesser one's speech in which both spoke, from 0 to 1."""
        both = self._said(first), self._said(second)
        rows = np.ix_(*([stay.row for stay in stays] for stays in both))
        at_once = self.table.pairs[OVERLAP][rows].sum()
        return min(at_once / (min(map(self.table.seconds, both)) + _SCANT_S), 1)

    def _said(self, person: Person) -> list[Stay]:
        return person.stays + [stay for stay in self.likely if stay.person is person]

    def _logits(self, query: list[Stay]) -> tuple[list[Person], Array]:
        rest = {p: [stay for stay in p.stays if stay not in query] for p in self.all}
        others = [person for person in self.all if rest[person]]
        if not others:
            return others, np.zeros(0)
        tracks = {stay.track for stay in query}
        for stay in self.likely:
            if stay.person in others and stay.track not in tracks:
                rest[stay.person].append(stay)
        groups = [rest[person] for person in others]
        return others, self._network.logits(self.table, query, groups, self.circumstances)
