"""Joins a fast path to a learner, with the fixed lag that makes replay equal live."""

from typing import NamedTuple

from rtbss.dsp.arrays import Array, Audio, Filters
from rtbss.dsp.fast_path.conditioning import stage_conditioning
from rtbss.dsp.fast_path.convolver import stage
from rtbss.dsp.fast_path.kernel import make_fast_path
from rtbss.events import Listener
from rtbss.separation.faintness import Faintness
from rtbss.separation.learner import Learner
from rtbss.separation.microphones import Choice
from rtbss.separation.settings import Settings

_FADE_MS = 24  # between two filters, both of which run meanwhile. Much less would click.


class Update(NamedTuple):
    """What a period has taught the fast path. None keeps what it has."""

    filters: Filters | None
    conditioning: Array | None


class Pipeline:
    """All audio goes through `fast_path.run(pipeline.fast, ...)`, and each period through `learn`.

    The two may be on different threads. The output is the same either way, as long as `learn`
    returns within `plan.lag` frames.
    """

    def __init__(
        self, settings: Settings, listener: Listener, choice: Choice | None = None
    ) -> None:
        self.settings = settings
        self.learner = Learner(settings, listener, choice)
        self.plan = self.learner.plan
        self._faintness = Faintness(settings, listener)
        self.fast = make_fast_path(
            self.learner.first_filters(),
            rate=settings.rate,
            block=self.plan.block,
            fade=max(1, min(settings.rate * _FADE_MS // 1000, self.plan.period - self.plan.block)),
            sources=settings.sources,
            references=settings.references,
            mask=self.plan.mask,
        )

    @property
    def late_filters(self) -> int:
        """How often filters came after they were due."""
        return int(self.fast.convolver.late[0])

    def learn(self, audio: Audio, end: int) -> None:
        """Learn from the `plan.period` frames that end at input frame `end`."""
        self.stage(self.prepare(audio, end), end)

    def prepare(self, audio: Audio, end: int) -> Update:
        """The first half of `learn`, which leaves the fast path alone."""
        self._faintness.hear(audio, end / self.settings.rate)
        filters = self.learner.learn(audio, end / self.settings.rate)
        return Update(filters, self.learner.conditioning)

    def stage(self, update: Update, end: int) -> None:
        if update.filters is not None:
            stage(self.fast.convolver, update.filters, end + self.plan.lag)
        if update.conditioning is not None:
            stage_conditioning(self.fast.conditioning, update.conditioning, end + self.plan.lag)
