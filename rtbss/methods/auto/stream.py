"""`auto` on a stream: when to learn, and the filters that follow from it."""

from collections.abc import Generator

import numpy as np

from rtbss.dsp.arrays import Audio, Filters
from rtbss.dsp.causal_regression import CausalRegression
from rtbss.methods.auto.budgeted_task import BudgetedTask
from rtbss.methods.auto.diarization.diarizer import Diarization
from rtbss.methods.auto.dry_stream import DryStream
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.regression import examples
from rtbss.methods.auto.room_model import RoomModel
from rtbss.methods.auto.talkers import Talkers
from rtbss.methods.contract import Plan, Setup
from rtbss.methods.shared.microphones import spread

FREE_GAIN = 0.01
"""A free output is the microphone 40 dB down, so a talker who goes unnoticed is still there."""

_MOST_CHANNELS = 8  # with more, a stream's memory is too short to gain by them
_SLOTS = 96  # frames in memory, 12 s. More fit a still room better, and cost as much more.
_IDLE = 0.05  # frames of sound that even a silent period counts for
_YOUNG = 8  # frames of sound after a newcomer, in which new filters cannot wait for iterations
_RESTARTS = (8, 24)  # the same, after which the model starts afresh: its first frames misled it
# More iterations fit the model better, and delay the filters: for a revision, and after a restart.
_ITERATIONS, _FRESH_ITERATIONS = 3, 6
_REST = 3  # frames' worth of memory for each further period that filters may stand
_AGEING = 1.5  # frames of memory that each frame since a newcomer counts for in that
_SETTLED = 40  # frames of memory with which they may stand twice as long
_JOINING = 1  # frames of sound for which they stand when a new sound joins an output
_FIT_STEPS = 4  # of conjugate gradients for each channel after the first, which each slow them
_MOST_FIT_STEPS = 21  # more would only delay the filters
_SKIMMED = 0.1  # of its length, that sound which was only skimmed counts for in the age
_HURRY = 4  # times less is done on a machine that is too slow

# A unit of work takes a desktop about a millisecond at 16 kHz.
_ALLOWED = 15  # in a period, with up to four microphones
_CHEAP = 10  # for the iterations of a revision that cannot wait
_MOST_MS = 60  # in a period, with more of them or at a higher rate
# The work for a frame and a pair of channels, for a frame of a signal (twice), and for a filter.
_ITERATING, _SPLICING, _CORRELATING, _SOLVING = 0.004, 0.02, 0.03, 0.15


class Stream:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._setup, self._plan, self._grid = setup, plan, Grid(setup.rate)
        self._channels = spread(setup, _MOST_CHANNELS)
        expected = setup.sources if setup.counted else None
        self.talkers = Talkers(self._grid, len(self._channels), setup.sources, expected)
        tracker, self._assignment = self.talkers.diarizer.tracker, self.talkers.assignment
        self._room = RoomModel(self._grid, len(self._channels), tracker, self._assignment, _SLOTS)
        self._fit = self._new_fit()
        self.residuals = np.ones(setup.sources, np.float32)
        """The share of each of the model's voices that the filters fail to imitate."""
        self._age = 0.0  # frames of sound since an output last changed hands
        self._rest = np.inf  # frames of sound for which the filters may yet stand
        self._modelled_at = 0.0  # the age at which the model last started afresh
        self._revision: BudgetedTask[Filters] | None = None
        work = _ALLOWED * max(len(self._channels) / 4, 1) ** 2
        self._allowance = min(work, _MOST_MS * 16_000 / setup.rate)
        self._dry = (
            DryStream(setup, plan, self._channels, self._unseparated()) if setup.dereverb else None
        )

    def update(self, audio: Audio, *, hurried: bool, skimming: bool) -> Diarization:
        audio = audio[:, self._channels]
        result = self.talkers.update(audio)
        self._follow_talkers()
        if self._dry:  # after diarization, whose tracks would shift whenever W does
            audio = self._dry.update(audio, hurried=hurried or skimming)
        self._room.update(audio, result)
        activity = min(float(result.posteriors.shares.sum()) / 2, 1) + _IDLE
        self._age += activity * (_SKIMMED if skimming else 1)
        self._rest -= activity / (_HURRY if hurried else 1)
        return result

    def work(self, *, hurried: bool) -> Filters | None:
        """Do a period's share of the work towards new filters, and give them when it is done.

        With `dereverb` they are longer than the plan's, and the mask's references follow them.
        """
        filters = self._advance(hurried)
        return self._dry.filters(filters) if self._dry else filters

    def _advance(self, hurried: bool) -> Filters | None:
        if self._revision is None and self._rest <= 0:
            self._revision = BudgetedTask(self._revise())
        if self._revision is None:
            return None
        filters = self._revision.advance(self._allowance / (_HURRY if hurried else 1))
        if filters is not None:
            self._revision = None
        return filters

    def _follow_talkers(self) -> None:
        former, assignment = self._assignment, self.talkers.assignment
        if assignment == former and not self.talkers.changed:
            return
        moved = {new for track, new in assignment.of.items() if former.of.get(track, new) != new}
        self._assignment = assignment
        self._room.reassign(assignment, changed := self.talkers.changed | moved)
        if changed:
            self._start_over(changed)
        elif assignment.of.keys() - former.of.keys():  # someone has moved, or shares an output
            self._rest, self._age = min(self._rest, _JOINING), min(self._age, _RESTARTS[-1])
            self.residuals[:] = 1

    def _start_over(self, outputs: set[int]) -> None:
        self._fit = self._new_fit()
        self.residuals[list(outputs)] = 1
        self._revision = None
        self._age = self._rest = self._modelled_at = 0

    def _revise(self) -> Generator[float, None, Filters]:
        """The steps to new filters."""
        room, references, channels = self._room, self._setup.references, len(self._channels)
        if not room.taken:
            self._rest = np.inf
            return self._unseparated()
        rows = (np.array(room.taken)[:, None] * references + np.arange(references)).ravel()
        iteration = _ITERATING * room.buffer.used * channels**2
        signals = room.buffer.used * (len(rows) + channels)
        for _ in range(self._iterations(iteration) - 1):
            yield iteration
            room.refine(room.now, 1, 0)
        yield iteration
        voices, weights = room.refine(room.now, 1, references)
        times = room.buffer.times[: len(weights)].copy()
        yield _SPLICING * signals
        weights[room.buffer.times[: len(weights)] != times] = 0  # replaced in the meantime
        known = float(weights.sum())
        self._rest = min(self._age * _AGEING, known * (1 + (known / _SETTLED) ** 2)) / _REST
        doubt = 1 / (3 + min(self._age, known))  # a model of few frames is not wholly imitated
        problem = examples(
            self._grid, room.buffer, voices, weights, references=references, doubt=doubt
        )
        yield _CORRELATING * signals
        solutions = self._fit.solve(*problem)
        for _ in range(min(_FIT_STEPS * (channels - 1), _MOST_FIT_STEPS)):
            yield _SOLVING * len(rows) * channels
            fitted, residuals = next(solutions)
        filters = self._unseparated()
        filters[rows] = 0
        filters[rows[:, None], self._channels] = fitted
        self.residuals[room.taken] = residuals[::references]
        return filters

    def _iterations(self, work: float) -> int:
        is_cheap = self._age < _YOUNG and _FRESH_ITERATIONS * work < _CHEAP
        if is_cheap or any(self._modelled_at < age <= self._age for age in _RESTARTS):
            self._modelled_at = self._age
            self._room.start_afresh()
            return _FRESH_ITERATIONS
        return int(np.clip(_CHEAP / work, 1, 4)) if self._age < _YOUNG else _ITERATIONS

    def _unseparated(self) -> Filters:
        setup, plan = self._setup, self._plan
        gains = np.full(setup.sources, FREE_GAIN * setup.counted)
        gains[0] = gains[0] if self._room.taken else 1
        filters = np.zeros((setup.outputs, setup.channels, plan.taps), np.float32)
        by_output = np.kron(gains[:, None], np.eye(setup.references))
        filters[:, : setup.references, plan.look_ahead] = by_output
        return filters

    def _new_fit(self) -> CausalRegression:
        return CausalRegression(look_ahead=self._plan.look_ahead, taps=self._plan.taps)
