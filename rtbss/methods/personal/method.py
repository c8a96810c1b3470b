"""What `auto` is when each talker is wanted at their nearest microphone.

A stream cannot know at first whether its microphones are personal, and so has a `Mode`:

    PRESUMED ──► PERSONAL ◄──► ARRAY
        └────────────────────────▲
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import cast

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Filters, Recording
from rtbss.dsp.fast_path.either import Either
from rtbss.dsp.fast_path.fourier import fitting_size
from rtbss.dsp.fast_path.post_filter import PostFilter
from rtbss.dsp.fast_path.suppressor import Suppressor
from rtbss.methods.auto.method import AutoOptions
from rtbss.methods.contract import NO_URGENCY, Method, Setup, Urgency, ignore_progress
from rtbss.methods.personal.bands import HOP_S
from rtbss.methods.personal.delegate import Delegate
from rtbss.methods.personal.locating import StreamLocator
from rtbss.methods.personal.outputs import OutputMap
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.stream import StreamModel, longest_filter
from rtbss.methods.personal.whole import Room, stretches_of
from rtbss.methods.results import Correction, Learned, Separated, Speech

_FRAME_MS = 16  # of the suppressor. Longer parts harmonics better, and smears onsets.
_DOUBT_S = 30  # for which a stream that may yet prove to be an array's is learned as one too
_AN_ARRAY = (
    "The talkers do not each have a microphone of their own, so they are separated as the first "
    "microphone hears them."
)
_NO_ARRAY = "The talkers have proved to have microphones of their own, which are used from now on."


class Mode(Enum):
    PRESUMED = auto()
    """Nobody has been located yet. Each output is its microphone."""
    PERSONAL = auto()
    """The talkers are told apart by their microphones. It takes more to leave than to enter."""
    ARRAY = auto()
    """They are not, and the model for arrays gives the outputs."""


class Personal(Method):
    """Each microphone less the other people. An array's talkers are left to a `Delegate`."""

    tells_who_speaks = True
    _loads_its_kernels = True

    def __init__(self, setup: Setup, options: AutoOptions, names: Sequence[str]) -> None:
        super().__init__(setup, options)
        self._array = Delegate(setup, options)
        plan = self._array.plan
        self._suppressor = Suppressor(
            frame=fitting_size(max(setup.frames(_FRAME_MS), 4 * plan.block))
        )
        self._mask = Either(self._suppressor, cast(PostFilter, plan.mask))
        taps = max(plan.taps, plan.look_ahead + longest_filter(setup))
        self.plan = replace(plan, taps=taps, mask=self._mask)
        self._tone = 10 ** (-options.background_db / 20)
        self._outputs = OutputMap(setup, names)
        self._locator = StreamLocator(setup.rate, setup.channels)
        self._ownership = self._locator.ownership
        self._stream = StreamModel(setup, self.plan)
        self._mode = Mode.PRESUMED
        self._noted: set[str] = set()
        self._first_output = 0  # of the array's first talker
        self._heard = self._told = 0
        self._told_by_microphone = 0  # the frame before which the array's turns are not in use

    def filters_before_learning(self) -> Filters:
        return self._own_filters()

    def learn_with_urgency(self, audio: Audio, urgency: Urgency) -> Learned:
        return self.learn(audio, urgency)

    def learn(self, audio: Audio, urgency: Urgency = NO_URGENCY) -> Learned:
        self._heard += len(audio)
        was_array = self._mode is Mode.ARRAY
        is_full = len(self._ownership.owners) == self.setup.channels
        if self._locator.update(audio, settled=is_full and self._mode is Mode.PERSONAL):
            self._reassign(self._locator.ownership)
            self._stream.calibrate(self._locator.calibration)
        doubtful = not self._ownership.spaced and self._heard < _DOUBT_S * self.setup.rate
        is_array = self._mode is Mode.ARRAY
        renewed = (doubtful or is_array) and self._array.learn(audio, hurried=urgency.hurried)
        if not is_array:
            self._told_by_microphone = self._heard
            return self._follow(audio, hurried=urgency.hurried, was_array=was_array)
        return Learned(
            self._array_filters() if renewed or not was_array else None,
            speech=self._array_speech(),
            corrections=self._array_corrections(),
            warnings=self._outputs.take_warnings() + self._array.take_warnings(),
            conditioning=self._mask.for_second(
                self.setup.sources, self._array.conditioning, self._first_output
            ),
        )

    def separate(self, recording: Recording) -> Iterator[Separated]:
        return self.separate_with_progress(recording, ignore_progress)

    def separate_with_progress(
        self, recording: Recording, progress: Callable[[float], None]
    ) -> Iterator[Separated]:
        room = Room(recording, self.setup.rate, progress)
        if room.ownership.suits(self.setup.sources):
            return self._tracks(room)
        self.notes.append(_AN_ARRAY)
        return self._array.auto.separate_with_progress(recording, progress)

    def _tracks(self, room: Room) -> Iterator[Separated]:
        outputs, done = self._outputs, 0
        outputs.mention_spares()
        if not outputs.settled:
            spoken = np.sum([piece.speaking.sum(axis=0) for piece in room.pieces(1)], axis=0)
            outputs.choose(spoken / self.setup.frames(1000 * HOP_S))
        width = self.setup.sources if self.setup.counted else len(outputs.microphones)
        for tracks, speaking in room.pieces(self._tone):
            yield Separated(
                outputs.arrange(tracks)[:, :width],
                speech=stretches_of(outputs.arrange(speaking)[:, :width], done),
                warnings=outputs.take_warnings(),
            )
            done += len(tracks)

    def _reassign(self, ownership: Ownership) -> None:
        if ownership.contradicts(self._ownership):
            self._stream.forget()
        self._ownership = ownership
        if not ownership.suits(self.setup.sources, so_far=self._mode is Mode.PERSONAL):
            self._enter(Mode.ARRAY)
        else:
            self._enter(Mode.PERSONAL if ownership.owners else Mode.PRESUMED)
        if self._mode is Mode.PERSONAL and ownership.spaced:
            self._outputs.mention_spares()

    def _enter(self, mode: Mode) -> None:
        """Each of the two notes is given once, however often the mode changes."""
        left, self._mode = self._mode, mode
        if mode is Mode.ARRAY and _AN_ARRAY not in self._noted:
            # The first talker stays on the output where they have been so far.
            self._first_output = int(self._stream.spoken[self._outputs.microphones].argmax())
            self._note(_AN_ARRAY)
        elif left is Mode.ARRAY and mode is not Mode.ARRAY and _NO_ARRAY not in self._noted:
            self._note(_NO_ARRAY)

    def _note(self, message: str) -> None:
        self._noted.add(message)
        self.notes.append(message)

    def _follow(self, audio: Audio, *, hurried: bool, was_array: bool) -> Learned:
        stream, outputs = self._stream, self._outputs
        speaking, ago, renewed = stream.learn(audio, self._ownership, hurried)
        renewed |= outputs.follow(stream.spoken)
        microphones = np.resize(outputs.microphones, self.setup.sources)
        tones = self._tone * ((stream.spoken[microphones] > 0) | self.setup.counted)
        conditioning = stream.conditioning(
            self._suppressor, self._ownership, tones, outputs.microphones
        )
        return Learned(
            self._own_filters() if renewed or was_array else None,
            speech=self._new_speech(outputs.arrange(speaking), self._heard - ago),
            warnings=outputs.take_warnings(),
            conditioning=self._mask.for_first(self.setup.sources, conditioning),
        )

    def _array_speech(self) -> list[Speech]:
        order, swapped = np.arange(self.setup.sources), self._first_output
        order[[0, swapped]] = swapped, 0
        speech = []
        for _, stop, speaking in self._array.speech:
            end = stop + self._heard - self._array.heard
            speech += self._new_speech(np.array([speaking])[:, order], np.array([end]))
        return speech

    def _array_corrections(self) -> list[Correction]:
        swap: dict[int | None, int] = {0: self._first_output, self._first_output: 0}
        late, first = self._heard - self._array.heard, self._told_by_microphone
        return [
            Correction(max(start + late, first), stop + late, *(swap.get(n, n) for n in outputs))
            for start, stop, *outputs in self._array.corrections
            if stop + late > first
        ]

    def _new_speech(self, speaking: Array, ends: Array) -> list[Speech]:
        """The stretches that end after all that has been told."""
        speech = []
        for who, end in zip(speaking.tolist(), ends.tolist(), strict=True):
            if end > self._told:
                speech.append(Speech(self._told, end, tuple(who)))
                self._told = end
        return speech

    def _own_filters(self) -> Filters:
        microphones = self._outputs.microphones
        filters = self._empty_filters()
        own = self._stream.filters[microphones]
        filters[: len(own), :, : own.shape[2]] = own
        filters[self.setup.sources + np.arange(len(own)), microphones, self.plan.look_ahead] = 1
        return filters

    def _array_filters(self) -> Filters:
        filters, theirs = self._empty_filters(), self._array.filters
        filters[: len(theirs), :, : theirs.shape[2]] = theirs
        filters[len(theirs), 0, self.plan.look_ahead] = 1
        return filters

    def _empty_filters(self) -> Filters:
        setup = self.setup
        rows = setup.sources + self._mask.guides(setup.sources)
        return np.zeros((rows, setup.channels, self.plan.taps), np.float32)
