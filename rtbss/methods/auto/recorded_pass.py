"""Keeps a pass of the diarizer in a temporary file, so that it can be gone through again.

Observations are left out, since they hold embeddings of voices. What is kept says when each track
sounds and from where, at about 200 MB an hour.
"""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.errors import RtbssError
from rtbss.methods.auto.diarization.diarizer import UNOBSERVED, Diarization
from rtbss.methods.auto.diarization.track_models import CANDIDATE
from rtbss.methods.auto.diarization.track_networks import Posteriors
from rtbss.methods.auto.diarization.tracker import SourceTracker, Track

STRIDE = 16
"""Periods after which the tracks' spatial models are kept."""

_IN_MEMORY = 2**22  # bytes, so that a short recording needs no file


class _Period(NamedTuple):
    tracks: list[dict[str, Any]]  # their fields, with a number for the track merged into
    posteriors: Array
    delays: Array
    polarity: Array
    speech: float


class _Stretch(NamedTuple):
    periods: list[_Period]
    numbers: list[int]  # of the tracks after them
    models: dict[int, Array]  # of those that have changed: the inverses, and last the log_dets


class RecordedPass:
    def __init__(self, tracker: SourceTracker) -> None:
        self.tracker = tracker
        """During `replay`, its tracks and their likelihoods are those of the last `STRIDE`."""
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._stretches = 0
        self._periods: list[_Period] = []
        self._models: dict[int, Array] = {}

    def add(self, result: Diarization) -> None:
        """Take each result as soon as the tracker has given it."""
        tracks = [
            vars(track) | {"merged_into": track.merged_into and track.merged_into.number}
            for track in result.tracks
        ]
        posteriors = np.array(result.posteriors)
        self._periods.append(
            _Period(tracks, posteriors, result.delays, result.polarity, result.speech)
        )
        if len(self._periods) == STRIDE:
            self.flush()

    def flush(self) -> None:
        """Call it after the last period."""
        parameters, numbers = self.tracker.models.parameters, _numbers(self.tracker)
        rows = np.concatenate([parameters.inverses, parameters.log_dets[:, None]], axis=1)
        before, self._models = self._models, dict(zip(numbers, rows[CANDIDATE:], strict=True))
        changed = {
            number: model
            for number, model in self._models.items()
            if number not in before or not np.array_equal(model, before[number])
        }
        try:
            pickle.dump(_Stretch(self._periods, numbers, changed), self._file)
            self._file.flush()
        except OSError as error:
            raise RtbssError(
                f"Cannot write a temporary file: {error.strerror}. Set TMPDIR to a larger disk."
            ) from error
        self._periods, self._stretches = [], self._stretches + 1

    def replay(self) -> Iterator[Diarization]:
        """The same results, whose tracks go on changing as they did."""
        self._file.seek(0)
        tracks: dict[int, Track] = {}
        for _ in range(self._stretches):
            stretch: _Stretch = pickle.load(self._file)
            for period in stretch.periods:
                tracks = _updated(tracks, period.tracks)
                heard, posteriors = tuple(tracks.values()), Posteriors(*period.posteriors)
                if period is stretch.periods[-1]:
                    self._restore(stretch, tracks)
                yield Diarization(
                    heard, posteriors, period.delays, period.polarity, period.speech, UNOBSERVED
                )
        self._file.close()

    def _restore(self, stretch: _Stretch, tracks: dict[int, Track]) -> None:
        known, models = self._models | stretch.models, self.tracker.models
        self._models = {number: known[number] for number in stretch.numbers}
        rows = np.pad(list(self._models.values()), ((CANDIDATE, 0), (0, 0), (0, 0)))
        models.parameters = models.parameters._replace(inverses=rows[:, :-1], log_dets=rows[:, -1])
        self.tracker.tracks = [tracks.get(number) or Track(number) for number in stretch.numbers]


def _numbers(tracker: SourceTracker) -> list[int]:
    return [track.number for track in tracker.tracks]


def _updated(former: dict[int, Track], kept: list[dict[str, Any]]) -> dict[int, Track]:
    """A track that goes on stays the same object."""
    numbers = (fields["number"] for fields in kept)
    tracks = {number: former.get(number) or Track(number) for number in numbers}
    for track, fields in zip(tracks.values(), kept, strict=True):
        vars(track).update(fields, merged_into=tracks.get(fields["merged_into"]))
    return tracks
