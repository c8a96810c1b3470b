"""Whose microphone is whose, at unknown gains, and whether the microphones are personal at all.

Clusters are matched to microphones so that the sum of their levels there is greatest, which no
gains can change once every microphone has one. With L[n, m] the level in microphone m of n's owner,
the gains are those by which any two owners lead each other equally:

    g_m = mean over n of ((L[n, m] − L[n, n]) − (L[m, n] − L[m, m])) / 2
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtbss.dsp.arrays import Array
from rtbss.methods.personal.clusters import Cluster, TdoaClustering
from rtbss.methods.personal.delays import ECHO_MS

_SURE = 3  # windows in which a cluster must be heard
_EVIDENCE = 0.2  # more than two voices reach that match by chance, in all the windows that see it
_RARE = 0.03  # of the busiest cluster's windows. Less may be a reflection, or a breath.
_LIKE_FLOORS_DB, _UNLIKE_FLOORS_DB = 3, 26  # between these, noise tells of a microphone's gain
_NOISELESS_DB = 10  # in favour of a track without noise, which seldom holds any but its own voice
_ECHO_DB = 20  # against a microphone's claim to a voice that it hears from a loudspeaker
_MARGIN_DB = 1.5  # by which a voice must be louder in its own microphone
_FAR_DB = 6  # below its owner, a voice is not speaking into a microphone
_CLOSE_DB = 10  # a lead that only a microphone of one's own gives
_PLAIN_DB = 9  # more than the shadow of a head gives the nearer ear
_SMALL_ARRAY_MS, _WIDE_ARRAY_MS = 0.4, 1.5  # across 14 cm, and across half a metre
_SMALL_ARRAY_DB, _WIDE_ARRAY_DB = 6, 1  # leads that such arrays do not give


@dataclass(frozen=True)
class Ownership:
    owners: dict[int, Cluster]
    """By microphone."""
    unowned: list[Cluster]
    """Places that own no microphone: other people, or an owner who has moved."""
    gains_db: Array
    """dB to take off each microphone, so that each owner is loudest in their own."""
    lead: float
    """The least by which one is."""
    sinks: int = 0
    """So many of the first microphones only receive bleed, and give none."""

    @classmethod
    def one_way(cls, levels_db: Array, sinks: int) -> "Ownership":
        """For tracks with those speech levels, of which the first hold copies of the rest."""
        gains_db = levels_db + _CLOSE_DB * (np.arange(len(levels_db)) < sinks)
        return cls({}, [], gains_db - gains_db.mean(), 0, sinks)

    @property
    def delays_s(self) -> Array:
        """How long each owner's voice takes to reach the next microphone."""
        delays = np.zeros(len(self.gains_db))
        for microphone, cluster in self.owners.items():
            others = np.delete(cluster.delays, microphone) - cluster.delays[microphone]
            delays[microphone] = np.nan_to_num(np.fmin.reduce(others)) / 1000
        return delays

    @cached_property
    def reaches(self) -> Array:
        """[n, m]: whether microphone m is known to hear the owner of n."""
        reaches = np.zeros((len(self.gains_db),) * 2, bool)
        for microphone, cluster in self.owners.items():
            reaches[microphone] = np.isfinite(cluster.delays)
        return reaches

    @cached_property
    def bystanders(self) -> list[Cluster]:
        """The unowned who are too faint and too far from any owner to be one who has moved."""
        if len(self.owners) < len(self.gains_db):  # one of them may yet be seated
            return []
        return [
            guest
            for guest in self.unowned
            if all(
                guest.levels[n] < owner.levels[n] - _FAR_DB and _apart(guest, owner)
                for n, owner in self.owners.items()
            )
        ]

    @property
    def owners_lead(self) -> float:
        """The dB by which a voice must lead in one microphone to be no bystander's."""
        ranked = (np.sort(cluster.levels - self.gains_db) for cluster in self.bystanders)
        theirs = max((levels[-1] - levels[-2] for levels in ranked), default=0)
        return max((theirs + self.lead) / 2, theirs + _FAR_DB)

    @property
    def spaced(self) -> bool:
        """Whether the microphones have proved to be too far apart for an array."""
        return any(cluster.spread > _WIDE_ARRAY_MS for cluster in self.owners.values())

    @property
    def is_plain(self) -> bool:
        """Whether the microphones are personal beyond doubt, so that no array's model would do."""
        is_full = 2 * len(self.owners) > len(self.gains_db)
        return self.lead > _PLAIN_DB or (self.spaced and is_full and self.lead > _MARGIN_DB)

    def contradicts(self, earlier: "Ownership") -> bool:
        """Whether an owner has been given another microphone, or has proved to have an echo."""
        before = {cluster: microphone for microphone, cluster in earlier.owners.items()}
        return any(
            before[cluster] != n if cluster in before else cluster.spread > ECHO_MS
            for n, cluster in self.owners.items()
        )

    def suits(self, sources: int, so_far: bool = False) -> bool:
        """Whether the talkers are told apart by their microphones, as far as is known.

        A stream that has proved to be so `so_far` is given the benefit of a doubt.
        """
        if not self.owners:
            return True
        if self._crowded(sources):
            return False
        lead = self.lead * (2 if so_far else 1)
        if self._widest_ms < _SMALL_ARRAY_MS:
            return lead > _SMALL_ARRAY_DB
        # One voice cannot tell its lead from the microphones' gains.
        return self.spaced or len(self.owners) + len(self.unowned) == 1 or lead > _WIDE_ARRAY_DB

    @property
    def _widest_ms(self) -> float:
        """The longest delay between microphones, or the most by which two owners differ in one."""
        delays = [cluster.delays for cluster in self.owners.values()]
        rows = [*delays, *(one - other for one, other in combinations(delays, 2))]
        return float(np.fmax.reduce([np.fmax.reduce(row) - np.fmin.reduce(row) for row in rows]))

    def _crowded(self, sources: int) -> bool:
        """Whether two people take turns at one microphone, while an output is to be had."""
        if sources <= len(self.owners):
            return False
        for guest in self.unowned:
            second, first = np.argsort(levels := guest.levels - self.gains_db)[-2:]
            host = self.owners.get(first)
            if host is None or levels[first] - levels[second] > _CLOSE_DB:
                continue
            if not self.spaced:
                return True
            near = guest.levels[first] > host.levels[first] - _FAR_DB
            if near and _apart(guest, host) and guest.visits > 2:
                return True
        return False


def assign_owners(clustering: TdoaClustering) -> Ownership:
    """Give the microphones to the clusters, beginning with those that are heard most."""
    guess = _gains_by_noise(clustering.floor)
    seated: list[Cluster] = []
    unowned, microphones = [], np.zeros(0, int)
    for cluster in clustering.found:
        if not _is_real(cluster, clustering) or any(
            cluster.agreement(other)[0] > 0.5 for other in seated
        ):
            continue
        found = _assign([*seated, cluster], guess) if len(seated) < len(guess) else None
        if found is None:
            unowned.append(cluster)
        else:
            seated, microphones = [*seated, cluster], found
    owners = dict(zip(microphones.tolist(), seated, strict=True))
    for n, microphone in product(range(len(unowned)), owners):
        if _is_nearer(unowned[n], owners[microphone], microphone):
            unowned[n], owners[microphone] = owners[microphone], unowned[n]
    gains_db, lead = _balance(owners, guess)
    if len(owners) == 1 and seated[0].spread < _WIDE_ARRAY_MS:
        # One owner's lead rests on the guess, which a dropout in an array would upset.
        [(microphone, owner)] = owners.items()
        lead = min(lead, owner.levels[microphone] - np.delete(owner.levels, microphone).max())
    return Ownership(owners, unowned, gains_db, lead)


def _apart(one: Cluster, other: Cluster) -> bool:
    """Whether by more than a talker leans."""
    return one.agreement(other, within=_WIDE_ARRAY_MS)[0] < 0.5


def _is_nearer(guest: Cluster, owner: Cluster, microphone: int) -> bool:
    """Someone without a microphone may speak more than the one whose seat they were given."""
    louder = guest.levels - owner.levels
    by_place = louder[microphone] - np.delete(louder, microphone).max()
    return louder[microphone] > 0 and by_place > _FAR_DB and _apart(guest, owner)


def _is_real(cluster: Cluster, clustering: TdoaClustering) -> bool:
    """An echo is believed on one good match, as it passes in full until then, but must recur."""
    if cluster.spread > ECHO_MS:
        return cluster.evidence > _EVIDENCE and cluster.windows >= _RARE * clustering.loud_windows
    return cluster.windows >= max(_SURE, _RARE * clustering.found[0].windows)


def _gains_by_noise(floor: Array) -> Array:
    """The room's noise is alike everywhere, but a gate or a call's own track has none of it."""
    usable = floor.max() - floor < _UNLIKE_FLOORS_DB
    gaps = floor - np.median(floor[usable])
    gains = np.sign(gaps) * np.maximum(np.abs(gaps) - _LIKE_FLOORS_DB / 2, 0)
    return np.where(usable, gains, -_NOISELESS_DB)


def _echoes(cluster: Cluster) -> Array:
    """`_ECHO_DB` for each microphone that hears it from a loudspeaker, and must not lead then."""
    return _ECHO_DB * (cluster.lateness > ECHO_MS)


def _assign(clusters: list[Cluster], gains: Array) -> Array | None:
    """A microphone for each cluster, or None if that takes gains too far from those guessed."""
    levels = np.array([cluster.levels for cluster in clusters])
    late = np.nan_to_num([cluster.lateness for cluster in clusters], nan=2)
    nearness = levels - [_echoes(cluster) for cluster in clusters] - gains - np.minimum(late, 2) / 2
    microphones = linear_sum_assignment(nearness, maximize=True)[1]
    for n, (own, best) in enumerate(zip(microphones, nearness.argmax(axis=1), strict=True)):
        for rival in np.flatnonzero(microphones == best):
            swing = levels[rival, best] - levels[rival, own] - levels[n, best] + levels[n, own]
            if own != best and nearness[n, best] - nearness[n, own] > swing:
                return None
    return microphones


def _balance(owners: dict[int, Cluster], guess: Array) -> tuple[Array, float]:
    """Trims by which any two owners lead each other equally, and the least lead."""
    if not owners:
        return guess, 0.0
    gains_db, owned = guess.copy(), list(owners)
    below = np.array([cluster.levels + _echoes(cluster) for cluster in owners.values()])
    below -= below[range(len(owned)), owned][:, None]
    gains_db[owned] = (below[:, owned] - below[:, owned].T).mean(axis=0) / 2 + guess[owned].mean()
    heard = below + gains_db[owned, None]
    heard[range(len(owned)), owned] = -np.inf
    rivals = heard.max(axis=0)
    lead = float((gains_db - rivals).min())
    free = np.delete(np.arange(len(gains_db)), owned)
    gains_db[free] = np.maximum(gains_db, rivals + _MARGIN_DB)[free]
    return gains_db, lead
