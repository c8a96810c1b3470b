"""Audio goes in, and for each period comes out which tracks made it."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.methods.auto.diarization.bins import SHORT_FRAMES
from rtbss.methods.auto.diarization.observations import COLUMNS, Observation, rows_of
from rtbss.methods.auto.diarization.spatial_features import FeatureExtractor, SpatialFeatures
from rtbss.methods.auto.diarization.track_models import CANDIDATE
from rtbss.methods.auto.diarization.track_networks import Posteriors
from rtbss.methods.auto.diarization.tracker import SourceTracker, Track
from rtbss.methods.auto.grid import Grid
from rtbss.parallel import ahead

_MOST_CHANNELS = 4  # more would cost much, and tell little more
_BATCH = 16  # periods whose features are made at once, where they are all there
_UNWEIGHED = np.zeros((0, 0), np.float32)

UNOBSERVED = Observation([], np.zeros((0, COLUMNS)), frozenset(), [], _UNWEIGHED, {})


class Diarization(NamedTuple):
    """One period. Its tracks are the candidate, and then those that were known."""

    tracks: tuple[Track, ...]
    posteriors: Posteriors
    delays: Array  # (tracks, channels tracked − 1), in seconds
    polarity: Array  # of the same channels against the first
    speech: float  # the probability that the period holds any
    observation: Observation


def channels_tracked(channels: int) -> Array:
    return np.linspace(0, channels - 1, min(channels, _MOST_CHANNELS)).round().astype(int)


class Diarizer:
    def __init__(self, grid: Grid, channels: int, most: int) -> None:
        """It keeps up to `most` tracks at a time."""
        self._channels, self._period = channels_tracked(channels), 0
        self._extractor = FeatureExtractor(grid, len(self._channels))
        self.tracker = SourceTracker(len(self._channels), most)
        self.observed: SpatialFeatures | None = None
        """Of the latest period that was not silent."""
        self._extracted: deque[SpatialFeatures] = deque()
        self._polarity = self._extractor.polarity

    def updates(self, periods: Iterable[Audio]) -> Iterator[Diarization]:
        """`update` for each. Features do not depend on the tracks, so they are made ahead."""
        for batch, features in ahead(self._in_batches(iter(periods))):
            self._extracted = deque(features)
            yield from map(self.update, batch)

    def update(self, audio: Audio) -> Diarization:
        tracker, tracks = self.tracker, tuple(self.tracker.tracks)
        if is_audible := audio.any():
            self.observed = self.extract(audio)
            posteriors, self._polarity = tracker.update(self.observed), self.observed.polarity
        else:
            shape = len(Posteriors._fields), SHORT_FRAMES, len(tracks)
            posteriors = Posteriors(*np.zeros(shape, np.float32))
        delays = tracker.models.parameters.delays[CANDIDATE:].copy()
        sounding, rows, logits = np.zeros(0, int), np.zeros((0, COLUMNS)), None
        speech = 0.0
        if is_audible and self.observed:
            speech = float(self.observed.voices.speech.mean())
            vectors, gains = self.observed.voices.vectors, tracker.reflections()
            sounding, rows = rows_of(posteriors, vectors, delays, gains, self._period)
            logits = tracker.revise()
        observation = Observation(
            sounding=[tracks[n].number for n in sounding],
            rows=rows,
            talking=frozenset(track.number for track in tracker.tracks[1:] if track.is_speech),
            weighed=[] if logits is None else [track.number for track in tracks],
            same_source=_UNWEIGHED if logits is None else logits,
            merged={track.number: track.root.number for track in tracks if track.merged_into},
        )
        self._period += 1
        return Diarization(tracks, posteriors, delays, self._polarity, speech, observation)

    def extract(self, audio: Audio) -> SpatialFeatures:
        if self._extracted:
            return self._extracted.popleft()
        return self._extractor.extract(self._tracked(audio))

    def rewind(self) -> None:
        """Hear a recording again, knowing its tracks."""
        self._extractor.rewind()
        self.tracker.rewind()
        self._period = 0

    def _in_batches(
        self, periods: Iterator[Audio]
    ) -> Iterator[tuple[list[Audio], list[SpatialFeatures]]]:
        while batch := list(islice(periods, _BATCH)):
            audible = [self._tracked(audio) for audio in batch if audio.any()]
            yield batch, self._extractor.extract_many(np.concatenate(audible)) if audible else []

    def _tracked(self, audio: Audio) -> Audio:
        return audio if audio.shape[1] == len(self._channels) else audio[:, self._channels]
