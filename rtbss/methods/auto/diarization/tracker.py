"""The source tracker: it admits new tracks, merges two that are one, and drops the faintest.

A track is a place that sounds, and follows its source as that moves. Sound that fits no track goes
to the *candidate*, the hypothesis of a new source, which soon fades unless it is admitted.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization import inputs
from rtbss.methods.auto.diarization.bins import RANGES, SHORT_FRAMES
from rtbss.methods.auto.diarization.spatial_features import SpatialFeatures
from rtbss.methods.auto.diarization.track_features import compare, match
from rtbss.methods.auto.diarization.track_models import (
    CANDIDATE,
    CANDIDATE_KEEPS,
    FIT,
    FITS,
    TrackModels,
)
from rtbss.methods.auto.diarization.track_networks import WIDTH, Posteriors, TrackNetworks

NEW_SOURCE_PRIOR = 3
"""Times its share that the candidate takes. More finds a newcomer sooner, and more false ones."""

SPEECH_SHARE = 0.45
"""Of a track's sound, from which it is a talker's. More keeps out noises, and talkers in a din."""

# Masses on which the candidate is judged. Less is sooner, and less sure.
_LEAST_SPEECH = 0.15  # a syllable's onset
_LEAST_NOISE = 0.5  # for a sound that is no speech
_FADED = 0.02  # below which what comes next is a new candidate

# Log odds of one source. The gap between them keeps a track from coming and going.
_DISTINCT = -1.2  # below which the candidate is admitted
_DISTINCT_LATE = -2.5  # the same for a slight one, when none has been admitted for `_LATE`
_SAME = 0.7  # above which two tracks are merged

_LATE = 80  # periods, 10 s
_REVISE_EVERY = 8  # periods, when there is no candidate to judge
_OVERLAPS_KEEP = np.float32(0.98)  # for each unit of mass that either of two tracks takes
_RECENT = 200  # the mass of all sound over which a track's own fades, about a minute's
_FINE = FIT + inputs.offset(inputs.FITS, "fine log likelihood")
_COARSE = FIT + inputs.offset(inputs.FITS, "coarse log likelihood")


@dataclass(eq=False)
class Track:
    """A talker, or anything else that comes and goes in one place."""

    number: int  # no two have the same
    mass: float = 0.0  # of all that it has made
    recent: float = 0.0  # the same, fading with others' sound
    speech: float = 0.0  # of that, what was a voice
    merged_into: "Track | None" = field(default=None, repr=False)

    @property
    def is_speech(self) -> bool:
        return self.speech > SPEECH_SHARE * self.recent

    @property
    def root(self) -> "Track":
        """What it is known as now."""
        track = self
        while track.merged_into:
            track = track.merged_into
        return track


class SourceTracker:
    def __init__(self, channels: int, most: int, networks: TrackNetworks | None = None) -> None:
        self._most, self._networks = most, networks or TrackNetworks()
        self._numbers = self._periods = self._admitted_at = 0
        self._states = np.zeros((1, 3 * WIDTH), np.float32)
        self._products = np.zeros((2, 1, 1), np.float32)  # of two tracks' activity, and shares
        self._is_candidate_active = False
        self.models = TrackModels(channels)
        self.tracks = [Track(0)]
        """The candidate, and then the tracks."""
        self.admission_bias = 0.0
        """Log odds in favour of admitting a candidate."""

    def update(self, observed: SpatialFeatures) -> Posteriors:
        """Which of `tracks` made these short frames."""
        matches, odds = match(self.models, observed)
        posteriors = self._networks.who_speaks(observed.features, matches, self._states)
        shares = posteriors.shares / np.maximum(posteriors.shares.sum(axis=1, keepdims=True), 1)
        shares[:, 0] = np.minimum(NEW_SOURCE_PRIOR * shares[:, 0], 1)
        taken = self.models.learn(observed, np.ascontiguousarray(shares), odds, matches[..., :FITS])
        self._count(taken, (posteriors.speech * shares).sum(axis=0) / (shares.sum(axis=0) + 1e-9))
        self._is_candidate_active = taken[0] > _LEAST_SPEECH / 4

        self._products *= _OVERLAPS_KEEP ** (taken[:, None] + taken)
        self._products[:, 0] *= CANDIDATE_KEEPS
        self._products[:, 1:, 0] *= CANDIDATE_KEEPS
        both = np.stack([posteriors.earlier_activity, posteriors.earlier_shares])
        self._products += both.swapaxes(1, 2) @ both
        self._periods += 1
        return posteriors

    def revise(self) -> Array | None:
        """Admit, merge or drop a track, if the evidence asks for it.

        Gives the log odds that two of the `tracks` before that have one source, if it weighed them.
        """
        candidate = self.tracks[0]
        is_judged = self._is_candidate_active and self.models.masses[CANDIDATE] > _LEAST_SPEECH
        if candidate.mass < _FADED:
            self.tracks[0] = replace(candidate, number=self._next_number())
        if not is_judged and (len(self.tracks) < 3 or self._periods % _REVISE_EVERY):
            return None
        logits = self.same_source_logits()
        is_notable = candidate.is_speech or candidate.mass > _LEAST_NOISE
        if is_judged and is_notable and logits[0].max() < self._admission_limit():
            self._admit()
            return logits
        first = 0 if is_judged else 1
        rivals = logits[first:, first:]
        if rivals.max() > _SAME:
            older, newer = sorted(first + n for n in divmod(int(rivals.argmax()), len(rivals)))
            if older == 0:
                self._merge(kept=newer, gone=0)
            else:
                self._merge(kept=older, gone=newer)
        return logits

    def reflections(self) -> Array:
        """(tracks, 2): by how much each one's fine model has fitted better than its coarse one.

        The two are below and above 1,750 Hz. The least turn of a head blurs the reflections of high
        sounds, so only what never moves, as a loudspeaker, gains much there.
        """
        accumulators = self.models.sums.accumulators[CANDIDATE:]
        gains = accumulators[:, _FINE:][:, :RANGES] - accumulators[:, _COARSE:][:, :RANGES]
        halves = gains.reshape(-1, 2, RANGES // 2).sum(axis=2) / (RANGES // 2)
        return halves / (self.models.masses[CANDIDATE:, None] + 0.1)

    def same_source_logits(self) -> Array:
        """(tracks, tracks)"""
        alone = np.einsum("wkk->wk", self._products)[:, None] + [[[SHORT_FRAMES]], [[1]]]
        overlaps = np.minimum(self._products / alone, 1.5)
        logits = self._networks.same_source(compare(self.models, overlaps))
        np.fill_diagonal(logits, -np.inf)
        return logits

    def split(self, track: Track, observed: list[SpatialFeatures], shares: Array) -> None:
        """Replace `track` by two that are learned from `shares`, (periods, SHORT_FRAMES, 2)."""
        self.forget(self.tracks.index(track))
        self.reset_candidate()
        self._keep([*range(len(self.tracks)), 0, 0])
        for period, both in zip(observed, shares, strict=True):
            matches, odds = match(self.models, period)
            claims = np.pad(both, ((0, 0), (len(self.tracks) - 2, 0)))
            self.models.learn(period, claims, odds, matches[..., :FITS])
        self.tracks[-2:] = (
            Track(self._next_number(), track.mass / 2, track.recent / 2, track.speech / 2)
            for _ in range(2)
        )

    def forget(self, index: int) -> None:
        self._keep([n for n in range(len(self.tracks)) if n != index])

    def rewind(self) -> None:
        """Keep the tracks, but not who was speaking just now."""
        self.reset_candidate()
        self._states[:] = 0

    def reset_candidate(self) -> None:
        self.tracks[0] = Track(self._next_number())
        self.models.reset_candidate()
        self._states[0] = self._products[:, 0] = self._products[:, :, 0] = 0

    def _count(self, taken: Array, speech: Array) -> None:
        passing = float(np.exp(-taken.sum() / _RECENT))
        for track, mass, share in zip(self.tracks, taken.tolist(), speech.tolist(), strict=True):
            fading = CANDIDATE_KEEPS if track is self.tracks[0] else 1
            track.mass = fading * track.mass + mass
            track.recent = fading * passing * track.recent + mass
            track.speech = fading * passing * track.speech + mass * share

    def _admission_limit(self) -> float:
        """Chance offers slight candidates all along, while newcomers get rarer with time."""
        is_late = self._periods - self._admitted_at > _LATE
        is_doubted = is_late and self.tracks[0].mass < _LEAST_NOISE
        return (_DISTINCT_LATE if is_doubted else _DISTINCT) + self.admission_bias

    def _admit(self) -> None:
        self._admitted_at = self._periods
        if len(self.tracks) > self._most:
            worth = [track.speech + 0.1 * track.recent for track in self.tracks[1:]]
            self.forget(1 + int(np.argmin(worth)))
        self._keep([*range(len(self.tracks)), 0])
        self._states[-1] = 0
        self.reset_candidate()

    def _merge(self, kept: int, gone: int) -> None:
        self.models.merge(CANDIDATE + kept, CANDIDATE + gone)
        root, track = self.tracks[kept], self.tracks[gone]
        root.mass += track.mass
        root.recent += track.recent
        root.speech += track.speech
        track.merged_into = root
        self._products[:, kept] += self._products[:, gone]
        self._products[:, :, kept] += self._products[:, :, gone]
        if gone:
            self.forget(gone)
        else:
            self.reset_candidate()

    def _keep(self, order: list[int]) -> None:
        self.tracks = [self.tracks[n] for n in order]
        self.models.keep(order)
        self._states = self._states[order]
        self._products = self._products[:, order][:, :, order]

    def _next_number(self) -> int:
        self._numbers += 1
        return self._numbers
