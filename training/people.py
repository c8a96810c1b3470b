"""Trains the person network on what linking and clustering ask it, as `tracks.py` does.

python -m training.people observe FOLDER FIRST:LAST        runs the tracker, once
python -m training.people gather FOLDER FIRST:LAST ROUND   in round 0 the truth stands in for it
python -m training.people train FOLDER STEPS               on all rounds; needs torch

What the tracker observed serves many times, each with other voices and events (`recasting.py`).
"""

import pickle
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.methods.auto.diarization import single_channel
from rtbss.methods.auto.diarization.bins import SHORT_FRAMES
from rtbss.methods.auto.diarization.clustering import Log, cluster
from rtbss.methods.auto.diarization.constraints import penalties
from rtbss.methods.auto.diarization.diarizer import Diarization, Diarizer, channels_tracked
from rtbss.methods.auto.diarization.groups import grouped
from rtbss.methods.auto.diarization.linking import Linker
from rtbss.methods.auto.diarization.observations import COLUMNS, SECONDS, Observation
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.diarization.person_features import Circumstances, describe, stacked
from rtbss.methods.auto.diarization.person_network import PersonNetwork, score
from rtbss.methods.auto.diarization.spatial_features import SpatialFeatures
from rtbss.methods.auto.diarization.stays import Stay, Stays
from rtbss.methods.auto.first_pass import ADMISSION_BIAS, find_tracks
from rtbss.methods.auto.whole import MOST_TRACKS
from training.corpus import Random
from training.recasting import TALKERS, Meeting, VoiceBank, recast
from training.scenes import Scene, is_for_validation, stored
from training.truth import Truth

Kind: TypeAlias = Literal["live", "hindsight", "mono"]

_RUNS: list[Kind] = ["live", "live", "mono", "hindsight", "hindsight", "hindsight", "hindsight"]
_PURE = 0.55  # of a query's speech that must be one talker's, for it to have an answer
_CUT_SHORT = 0.3  # of the recordings
_ROUTINE = 0.3  # of the questions that are answered surely and rightly, those that are kept


class _Observer(Diarizer):
    """Keeps the observations of two passes, which share their features.

    Each row gets further columns: its seconds that are truly each talker's, and last nobody's.
    """

    def __init__(self, scene: Scene, truth: Truth, channels: int) -> None:
        super().__init__(truth.grid, channels, MOST_TRACKS)
        self._truth, self._talkers = truth, scene.talkers
        self._masses: list[Array] = []
        self.features: list[SpatialFeatures] = []
        self.observations: list[Observation] = []

    def updates(self, periods: Iterable[Audio]) -> Iterator[Diarization]:
        return map(self.update, periods)

    def extract(self, audio: Audio) -> SpatialFeatures:
        if self._period == len(self.features):
            self.features.append(super().extract(audio))
            self._masses.append(self._truth.masses(self._period, self.features[-1].weights))
        return self.features[self._period]

    def update(self, audio: Audio) -> Diarization:
        period, result = self._period, super().update(audio)
        numbers = [track.number for track in result.tracks]
        shares = result.posteriors.shares[
            :, [numbers.index(n) for n in result.observation.sounding]
        ]
        self.observations.append(self.labelled(result.observation, shares, period))
        return result

    def labelled(self, observation: Observation, shares: Array, period: int) -> Observation:
        """`shares` is (short frames, sounding)."""
        claims, talkers = (shares**2).T @ self._masses[period] + 1e-9, self._talkers
        whose = np.zeros((len(claims), TALKERS + 1))
        whose[:, :talkers] = claims[:, :talkers]
        whose[:, -1] = claims[:, talkers:-1].sum(axis=1) + 0.1 * claims[:, -1]
        whose *= observation.rows[:, SECONDS, None] / whose.sum(axis=1, keepdims=True)
        return observation._replace(rows=np.hstack([observation.rows, whose], dtype=np.float32))


def observe(scene: Scene, rng: Random) -> dict[Kind, Meeting]:
    """A first pass hears a scene as a stream does, but for its bias, and so serves as one."""
    channels = channels_tracked(scene.mixture.shape[1])[: rng.choice([2, 4], p=[0.08, 0.92])]
    truth = Truth(scene)
    periods, observer = list(truth.periods(channels)), _Observer(scene, truth, len(channels))
    bias = rng.choice([0, ADMISSION_BIAS])
    find_tracks(observer, periods.__getitem__, len(periods), admission_bias=bias)
    alone = single_channel.observations(features.voices for features in observer.features)
    mono = [
        observer.labelled(observation, np.ones((SHORT_FRAMES, len(observation.sounding))), period)
        for period, (observation, _) in enumerate(alone)
    ]
    seats = _seats(scene)
    return {
        "live": Meeting(observer.observations[: len(periods)], len(channels), seats),
        "hindsight": Meeting(observer.observations[len(periods) :], len(channels), seats),
        "mono": Meeting(mono, 1, seats),
    }


def _seats(scene: Scene) -> Array:
    """As `Meeting.seats`."""
    places, seats = scene.places[: scene.talkers], np.arange(TALKERS)
    for talker, own in enumerate(places):
        seats[talker] = (places == own).all(axis=1).argmax()
    return np.eye(TALKERS)[seats]


class Teacher(PersonNetwork):
    """Keeps the questions that it is asked, with their true answers."""

    def __init__(self, rng: Random, *, by_truth: bool) -> None:
        self._rng, self._by_truth = rng, by_truth
        self.features: list[Array] = []
        self.answers: list[Array] = []
        self.weights: list[float] = []

    def logits(
        self, table: Stays, query: list[Stay], people: list[list[Stay]], known: Circumstances
    ) -> Array:
        groups = grouped(table, query, people)
        features = stacked(describe(table, groups, known), len(people))
        theirs, own = groups.sums[:-1, COLUMNS:], groups.sums[-1, COLUMNS:]
        is_same = np.argmax(theirs, axis=1) == own.argmax()
        if self._by_truth:
            logits = np.where(is_same, 5.0, -5) + self._rng.normal(0, 1.7, len(people))
        else:
            logits = score(features) - penalties(table, groups, known)
        is_routine = np.all(np.where(is_same, logits, -logits) > 4) and not self._by_truth
        chance = _ROUTINE if is_routine else 1
        # A stream asks about its few latest words far more often than about anything weightier.
        attention = 1 if known.in_hindsight else np.clip(own.sum() / 30, 0.15, 1)
        if own[:-1].max() > _PURE * own.sum() and self._rng.random() < chance * attention:
            self.features.append(features)
            self.answers.append(is_same)
            self.weights.append(1 / chance)
        return logits


def run(meeting: Meeting, kind: Kind, expected: int | None, network: PersonNetwork) -> People:
    known = Circumstances(meeting.channels, expected, in_hindsight=kind != "live")
    if kind == "live":
        linker = Linker(People(Stays(COLUMNS + TALKERS + 1), known, network))
        for observation in meeting.observations:
            linker.update(observation)
        return linker.people
    log = Log()
    for observation in meeting.observations:
        log.add(observation)
    return cluster(log, known, network).people


def observed(folder: Path, seeds: str) -> dict[int, dict[Kind, Meeting]]:
    paths = {n: folder / f"observed-{n}.pickle" for n in range(*map(int, seeds.split(":")))}
    return {seed: pickle.loads(path.read_bytes()) for seed, path in paths.items() if path.exists()}


def gather(folder: Path, seeds: str, round_: str) -> None:
    meetings = observed(folder, seeds)
    for name, wanted in ("training", False), ("validation", True):
        rng = np.random.default_rng([int(round_), wanted])
        part = [kinds for seed, kinds in meetings.items() if is_for_validation(seed) == wanted]
        bank = VoiceBank([kinds["hindsight"] for kinds in part])
        teacher = Teacher(rng, by_truth=round_ == "0")
        for kinds in part:
            # Where the tracker has mixed people up there is little to learn, and much noise.
            is_clear = kinds["hindsight"].is_tracked_well()
            is_fixed = kinds["hindsight"].keeps_places()
            # Someone alone raises few questions, and all that there are about walking.
            runs = _RUNS * (3 if kinds["hindsight"].talkers() == 1 else 1)
            for kind in runs if is_clear else [runs[rng.integers(len(runs))]]:
                meeting = recast(kinds[kind], bank, rng, keeps_places=is_fixed and kind != "mono")
                if kind == "hindsight" and rng.random() < _CUT_SHORT:
                    meeting = _opening(meeting, rng)
                count = max(
                    meeting.talkers() + rng.choice([0, 1, 2, -1], p=[0.8, 0.1, 0.03, 0.07]), 2
                )
                run(meeting, kind, int(count) if rng.random() < 0.4 else None, teacher)
        np.savez(
            folder / f"people-{name}-{round_}.npz",
            features=np.concatenate(teacher.features).astype("f2"),
            answers=np.concatenate(teacher.answers),
            counts=[len(answer) for answer in teacher.answers],
            weights=teacher.weights,
        )


def _opening(meeting: Meeting, rng: Random) -> Meeting:
    """Its first 12 to 50 s, in which many may have spoken only once."""
    return meeting._replace(observations=meeting.observations[: rng.integers(100, 400)])


def observe_all(folder: Path, seeds: str) -> None:
    for seed, scene in stored(folder, seeds):
        meetings = observe(scene, np.random.default_rng(seed))
        (folder / f"observed-{seed}.pickle").write_bytes(pickle.dumps(meetings))


if __name__ == "__main__":
    if sys.argv[1] == "observe":
        observe_all(Path(sys.argv[2]), sys.argv[3])
    elif sys.argv[1] == "gather":
        gather(Path(sys.argv[2]), *sys.argv[3:])
    else:
        from training.person_network import train

        train(Path(sys.argv[2]), int(sys.argv[3]))
