"""A stream over a recording that is all there, with the learner on a core of its own."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Audio, Recording, excerpt
from rtbss.dsp.fast_path import kernel as fast_path
from rtbss.events import Event, Listener
from rtbss.parallel import ahead
from rtbss.separation.pipeline import Pipeline, Update
from rtbss.separation.settings import Settings
from rtbss.separation.speech import SpeechLog

_BATCH_S = 2  # that the learner hands over at a time


class _Period(NamedTuple):
    """Its audio, and all that the learner made of it."""

    audio: Audio
    update: Update | None
    events: list[Event]
    speech: SpeechLog | None
    restarts: int


class Replay:
    """The learner runs ahead, but what it finds takes effect just when it would in a stream."""

    def __init__(self, recording: Recording, settings: Settings, listener: Listener) -> None:
        self._recording, self._listener = recording, listener
        self._events: list[Event] = []
        self._pipeline = Pipeline(settings, self._events.append)
        self.latency = self._pipeline.plan.latency
        self.speech = self._pipeline.learner.speech
        self.restarts = 0

    def pieces(self) -> Iterator[Audio]:
        """The outputs, aligned with the recording."""
        pipeline, done = self._pipeline, 0
        run = fast_path.bind(pipeline.fast)
        for period in chain.from_iterable(ahead(self._learned())):
            out = np.empty((len(period.audio), pipeline.settings.outputs), np.float32)
            run(period.audio, out)
            start, done = done, done + len(out)
            if period.update:
                pipeline.stage(period.update, done)
            for event in period.events:
                self._listener(event)
            if self.speech and period.speech:
                self.speech.extend(period.speech)
            self.restarts = period.restarts
            yield out[max(self.latency - start, 0) :]
        pipeline.learner.check()

    def _learned(self) -> Iterator[list[_Period]]:
        period, end = self._pipeline.plan.period, len(self._recording) + self.latency
        length = period * max(_BATCH_S * self._pipeline.settings.rate // period, 1)
        starts = range(0, end, length)
        batches = (excerpt(self._recording, start, min(start + length, end)) for start in starts)
        for start, batch in zip(starts, ahead(batches), strict=True):
            audio = np.ascontiguousarray(batch, np.float32)
            firsts = range(0, len(audio), period)
            yield [self._learn(audio[first : first + period], start + first) for first in firsts]

    def _learn(self, audio: Audio, start: int) -> _Period:
        pipeline, learner = self._pipeline, self._pipeline.learner
        learner.speech = SpeechLog() if self.speech else None
        is_whole = len(audio) == pipeline.plan.period
        update = pipeline.prepare(audio, start + len(audio)) if is_whole else None
        events = self._events.copy()
        self._events.clear()
        return _Period(audio, update, events, learner.speech, learner.restarts)
