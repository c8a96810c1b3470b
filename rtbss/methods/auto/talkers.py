"""The talkers of a stream: who has which track and output, as it goes on."""

import numpy as np

from rtbss.dsp.arrays import Audio
from rtbss.methods.auto import turns
from rtbss.methods.auto.assignment import Assignment, OutputAssigner, lasting_noises
from rtbss.methods.auto.diarization.diarizer import Diarization, Diarizer, channels_tracked
from rtbss.methods.auto.diarization.linking import Linker
from rtbss.methods.auto.diarization.observations import COLUMNS
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.stays import Stays
from rtbss.methods.auto.grid import Grid
from rtbss.methods.results import Correction

_SPARE_TRACKS = 6  # beyond the outputs, for postures, former seats and noises
_REGROUP_EVERY = 4  # periods. Who should share an output gets plainer as they speak.


class Talkers:
    def __init__(self, grid: Grid, channels: int, outputs: int, expected: int | None) -> None:
        """Unless some number of talkers is `expected`, only talkers get outputs."""
        self.diarizer = Diarizer(grid, channels, outputs + _SPARE_TRACKS)
        known = Circumstances(len(channels_tracked(channels)), expected, in_hindsight=False)
        self.people = People(Stays(COLUMNS), known)
        self.assigner = OutputAssigner(outputs)
        self.assignment = Assignment(outputs, {}, [])
        self.changed: set[int] = set()
        """The outputs that changed hands in the last period."""
        self.corrections: list[Correction] = []
        """Of the last period, to earlier ones."""
        self._linker, self._ledger = Linker(self.people), turns.Ledger()
        self._frames, self._period = grid.size // 2, 0
        self._assigned: tuple[int, set[int]] = 0, set()

    def update(self, audio: Audio) -> Diarization:
        result = self.diarizer.update(audio)
        self._linker.update(result.observation)
        self.changed, self.corrections = set(), []
        is_counted = self.people.circumstances.expected is not None
        noises = lasting_noises(self.diarizer.tracker.tracks[1:]) if is_counted else []
        is_sharing = len(self.people.all) > self.assigner.outputs
        is_due = is_sharing and self._period % _REGROUP_EVERY == 0
        if is_due or self._assigned != (self.people.changes, set(noises)):
            self._assigned = self.people.changes, set(noises)
            self._assign(noises)
        self._record(result)
        self._period += 1
        return result

    def _assign(self, noises: list[int]) -> None:
        former = self.assignment.of
        self.assigner.provisional = {
            person: former[track]
            for track, person in self._linker.owners.items()
            if track in former
        }
        self.changed, held = self.assigner.update(self.people, noises), self.assigner.held
        stays = [stay for person in self.people.all for stay in person.stays]
        stays.sort(key=lambda stay: self.people.table.last[stay.row])
        live = {track.number for track in self.diarizer.tracker.tracks}
        owners = {s.track: s.person for s in stays if s.track not in live} | self._linker.owners
        of = {track: held[person] for track, person in owners.items() if person and person in held}
        of |= {noise: held[noise] for noise in noises if noise in held}
        self.assignment = Assignment(self.assigner.outputs, of, sorted(set(held.values())))
        self.corrections = self._ledger.corrections(held, self._frames)

    def _record(self, result: Diarization) -> None:
        """Every track that has a part in what is reported of its output."""
        activity, routes = turns.active_tracks(result), self.assignment.routes(result.tracks)
        is_reported = routes[:, :-1] @ turns.speaking(activity, routes) > 0
        is_active = activity.mean(axis=0) > np.where(is_reported, 0.15, 0.5)
        numbers = [result.tracks[n].root.number for n in is_active.nonzero()[0]]
        stays = {number: self._linker.latest(number) for number in numbers}
        of = self.assignment.of
        outputs = {stay: of.get(number) for number, stay in stays.items() if stay}
        self._ledger.record(self._period - 1, outputs)
