"""`auto` as a method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Filters, Recording
from rtbss.dsp.fast_path.learned_mask import LearnedMask
from rtbss.dsp.fast_path.mask import Mask
from rtbss.errors import InputError
from rtbss.methods.auto import turns, warm_ups
from rtbss.methods.auto.conditioning import conditioning_features
from rtbss.methods.auto.count_warnings import CountWarnings
from rtbss.methods.auto.diarization.diarizer import Diarization
from rtbss.methods.auto.dry_stream import lengthened
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.post_filter import Piece, post_filter
from rtbss.methods.auto.stream import Stream
from rtbss.methods.auto.whole import MOST_CHANNELS, Whole
from rtbss.methods.contract import NO_URGENCY, Method, Setup, Urgency, ignore_progress
from rtbss.methods.options import option
from rtbss.methods.plans import make_plan
from rtbss.methods.results import Learned, Separated, Speech
from rtbss.parallel import ahead

_DRY_MIX = 0.25  # of the mask, since still rooms leave the filters better than the training's did


@dataclass(frozen=True)
class AutoOptions:
    background_db: float = option(
        20.0, "How far steady noise is turned down. With 0 it is kept.", unit="dB", between=(0, 120)
    )


class Auto(Method):
    """The best that rtbss has: knows talkers by place and voice, and models the whole room."""

    Options = AutoOptions
    all_references = True
    tells_who_speaks = True
    _loads_its_kernels = True

    def __init__(self, setup: Setup, options: AutoOptions) -> None:
        super().__init__(setup, options)
        if setup.references > MOST_CHANNELS:
            raise InputError(
                f'reference="all" serves up to {MOST_CHANNELS} microphones. Choose fewer of them.'
            )
        # With one output, a second talker is separated only to be left out.
        self._modelled = replace(setup, sources=max(setup.sources, 2))
        self._background = 10 ** (-options.background_db / 20)
        size = Grid(setup.rate).size
        plan = make_plan(setup, size=size, period=size // 2, masked=True)
        assert isinstance(plan.mask, Mask)
        unwanted = self._modelled.sources - setup.sources
        mask = LearnedMask(
            frame=plan.mask.frame, background=self._background, dry_mix=_DRY_MIX, unwanted=unwanted
        )
        plan = replace(plan, mask=mask, taps=max(3 * size // 4, plan.taps))
        self.plan = lengthened(plan, Grid(setup.rate)) if setup.dereverb else plan
        self._stream = Stream(self._modelled, plan)
        self._count_warnings = CountWarnings(setup)
        self._periods = 0
        warm_ups.warm_up_tracks()
        warm_ups.warm_up_room()
        warm_ups.warm_up_fit()

    def filters_before_learning(self) -> Filters:
        """The first source is the reference itself."""
        setup, plan = self.setup, self.plan
        assert plan.mask
        rows = setup.outputs + setup.references * plan.mask.guides(setup.sources)
        filters = np.zeros((rows, setup.channels, plan.taps), np.float32)
        filters[range(setup.references), range(setup.references), plan.look_ahead] = 1
        return filters

    def learn_with_urgency(self, audio: Audio, urgency: Urgency) -> Learned:
        return self.learn(audio, urgency)

    def learn(self, audio: Audio, urgency: Urgency = NO_URGENCY) -> Learned:
        stream, talkers = self._stream, self._stream.talkers
        result = stream.update(audio, hurried=urgency.hurried, skimming=urgency.skimming)
        filters = None if urgency.skimming else stream.work(hurried=urgency.hurried)
        routes, taken = talkers.assignment.routes(result.tracks), talkers.assignment.taken
        shares, period = result.posteriors.shares, self._periods
        self._periods += 1
        return Learned(
            filters,
            speech=[self._speech(period - 1, result, routes)] if period else [],
            corrections=talkers.corrections,
            warnings=self._count_warnings.of_a_stream(talkers, period),
            conditioning=conditioning_features(
                result, shares, routes, taken, self.setup, stream.residuals
            ),
        )

    def separate(self, recording: Recording) -> Iterator[Separated]:
        return self.separate_with_progress(recording, ignore_progress)

    def separate_with_progress(
        self, recording: Recording, progress: Callable[[float], None]
    ) -> Iterator[Separated]:
        whole = Whole(recording, self._modelled, progress)
        warnings = self._count_warnings.of_a_recording(whole.people, whole.assigner)
        speech: list[Speech] = []

        def pieces() -> Iterator[Piece]:
            for piece, spoken in ahead(self._estimates(whole)):
                speech.extend(spoken)
                yield piece

        def masked(warnings: list[str]) -> Iterator[Separated]:
            for audio in post_filter(pieces(), len(recording), self.setup, self._background):
                audio = audio[:, : self.setup.outputs]
                yield Separated(audio, speech=tuple(speech), warnings=warnings)
                speech.clear()
                warnings = []

        yield from ahead(masked(warnings))

    def estimate(self, recording: Recording) -> Iterator[Piece]:
        """`separate` without its mask."""
        whole = Whole(recording, self._modelled, ignore_progress)
        return (piece for piece, _ in self._estimates(whole))

    def _estimates(self, whole: Whole) -> Iterator[tuple[Piece, list[Speech]]]:
        """Each piece, and who speaks in it."""
        period, taken = 0, whole.routing.taken
        for voices, microphones, hindsight in whole.estimates():
            by_period, speech = [], []
            for result, routes in hindsight:
                speech.append(self._speech(period, result, routes))
                period += 1
                shares = result.posteriors.earlier_shares
                values = conditioning_features(result, shares, routes, taken, self.setup)
                # With nobody found there is nothing to clean, and the sound is left as it was.
                by_period.append(values * bool(taken))
            yield Piece(voices, microphones, by_period), speech

    def _speech(self, period: int, following: Diarization, routes: Array) -> Speech:
        """Who spoke in `period`, by what was heard in the one after it."""
        speaking = turns.speaking(turns.active_tracks(following), routes)[: self.setup.sources]
        start = period * self.plan.period
        return Speech(start, start + self.plan.period, speaking)
