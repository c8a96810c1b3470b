"""Draws scenes to train on: python -m training.scenes CORPUS FOLDER FIRST:LAST KIND

`kinds.py` lists the kinds. A scene's seed is its name. Every eighth has other voices, noises and
rooms, and is for validation.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from rtbss.dsp.arrays import Array, Audio
from rtbss.methods.auto.diarization.diarizer import channels_tracked
from training import meetings, sounds
from training.corpus import RATE, Corpus, Random
from training.kinds import KINDS, Kind
from training.meetings import Turn
from training.rooms import (
    Course,
    MeasuredRoom,
    Microphones,
    Room,
    Source,
    convolve_into,
    draw_microphones,
)

_SHORT_S, _LONG_S = 28, (50, 190)
_PERIOD = 2_048
_TALKERS_WHEN_LONG = (0, 0.1, 0.16, 0.2, 0.23, 0.1, 0.07, 0.06, 0.03, 0.025, 0.025)
_BACKGROUND_S = 9  # after which steady noise repeats
_ONE_PLACE = 0.3  # a step, as a share of the way to the microphones, that stays at its place


class Scene(NamedTuple):
    mixture: Audio
    truths: Array  # (sources, frames): each source alone at microphone 0
    places: Array  # (sources, periods): a number for each place that a track should have
    talkers: int  # the first sources. The others are noises that come and go.
    rate: int
    is_early: bool = False  # whether the talkers' truths have only their first 50 ms

    def shifted(self, rng: Random, chance: float) -> "Scene":
        """By `chance`, from some other moment on and round again."""
        periods = int(rng.integers(self.places.shape[1])) * (rng.random() < chance)
        frames = periods * _PERIOD * self.rate // RATE
        return self._replace(
            mixture=np.roll(self.mixture, frames, 0),
            truths=np.roll(self.truths, frames, 1),
            places=np.roll(self.places, periods, 1),
        )


def is_for_validation(seed: int) -> bool:
    return seed % 8 == 7


def stored(folder: Path, seeds: str) -> Iterator[tuple[int, Scene]]:
    for seed in range(*map(int, seeds.split(":"))):
        with np.load(folder / f"scene-{seed}.npz") as file:
            mixture, truths = (file[name] * file["step"] for name in ("mixture", "truths"))
            yield seed, Scene(mixture, truths, file["places"], *file["facts"].tolist())


class _Stay(NamedTuple):
    """Where a talker is for the turns that start at frame `since` or later."""

    since: int
    source: Source
    course: Course
    microphones: Microphones
    is_loudspeaker: bool = False


class _Stage:
    """A room, and the places of its talkers through time."""

    def __init__(self, rng: Random, corpus: Corpus, talkers: int, frames: int, kind: Kind) -> None:
        self._rng, self._frames, self._kind = rng, frames, kind
        fitting = [paths for paths in corpus.rooms if len(paths) > max(talkers, 1)]
        is_measured = bool(fitting) and rng.random() < 0.1
        self.microphones = draw_microphones(rng, talkers)
        self.room: Room | MeasuredRoom = Room(rng, kind.usual_rt60)
        if is_measured:
            self.room = MeasuredRoom(rng, fitting[rng.integers(len(fitting))])
            self.microphones = Microphones(np.zeros((2, 3)), 0)
        elif frames > _SHORT_S * RATE:  # long scenes serve only diarization
            offsets = self.microphones.offsets
            offsets = offsets[channels_tracked(len(offsets))]
            self.microphones = replace(self.microphones, offsets=offsets)
        draw_seats = meetings.spread_seats if kind.is_spread else meetings.draw_seats
        seats = draw_seats(rng, talkers + 8, talkers, len(self.microphones.offsets) == 2)
        self.spare_seats = list(seats[talkers:])
        standing = 0.4 if talkers == 1 else 0.07
        self.stays = [[self._settle(0, seat, rng.random() < standing)] for seat in seats[:talkers]]
        if talkers and not is_measured and not kind.is_spread:
            self._draw_events(1 if frames > _SHORT_S * RATE else 0.25)

    def _draw_events(self, likelihood: float) -> None:
        rng, talkers = self._rng, len(self.stays)
        if talkers > 1 and rng.random() < 0.35 * likelihood:
            self._share_a_loudspeaker(min(rng.choice([1, 2, 3], p=[0.25, 0.5, 0.25]), talkers))
        events = (self._change_seat, self._get_up, self._swap_seats, self._move_microphones)
        for at in np.sort(rng.uniform(0.2, 0.8, 3) * self._frames).astype(int):
            free = [n for n in rng.permutation(talkers) if not self.stays[n][-1].is_loudspeaker]
            if free and rng.random() < 0.3 * likelihood:
                events[rng.choice(4, p=[0.27, 0.2, 0.3, 0.23])](at, free)

    def _settle(self, since: int, seat: Array, stands: bool) -> _Stay:
        if stands:
            course = meetings.standing(self._rng, seat, self._frames, self._kind.standing)
        else:
            course = meetings.sitting(self._rng, seat, self._frames, self._kind.sitting)
        source = self.room.source(seat, self._rng.choice([0, 0.5, 0.85, 1]))
        microphones = self.stays[0][-1].microphones if since else self.microphones
        return _Stay(since, source, course, microphones)

    def _share_a_loudspeaker(self, count: int) -> None:
        source = self.stays[-1][0].source
        stay = _Stay(0, source, meetings.still(source.place, self._frames), self.microphones, True)
        self.stays[-count:] = [[stay] for _ in range(count)]

    def _change_seat(self, at: int, free: list[int]) -> None:
        self.stays[free[0]].append(self._settle(at, self.spare_seats.pop(), False))

    def _get_up(self, at: int, free: list[int]) -> None:
        self.stays[free[0]].append(self._settle(at, self.spare_seats.pop(), True))

    def _swap_seats(self, at: int, free: list[int]) -> None:
        movers = free[: self._rng.choice([2, 2, 2, 3])]
        seats = [self.stays[n][-1] for n in movers]
        for mover, seat in zip(movers, seats[1:] + seats[:1], strict=True):
            self.stays[mover].append(seat._replace(since=at))

    def _move_microphones(self, at: int, _: list[int]) -> None:
        moved, anew = self.stays[0][-1].microphones.moved(self._rng), dict[Source, Source]()
        for stays in self.stays:
            old = stays[-1].source
            source = anew.setdefault(old, self.room.source(old.place, self._rng.uniform(0.3, 1)))
            stays.append(stays[-1]._replace(since=at, source=source, microphones=moved))


class _Places:
    """Numbers the places that talkers speak from, as a tracker could know them.

    A place moves with someone who goes on speaking. A long step, or a walk in silence, ends at
    another one. Calling those one place would teach the tracker to merge neighbours.
    """

    def __init__(self) -> None:
        self.count = 0
        self._known: dict[Source, dict[int, Array]] = defaultdict(dict)

    def number(self, stay: _Stay, turns: list[Turn], numbers: Array) -> None:
        """Fill `numbers`, one for each period, from the first of `turns` on."""
        knots, mouths = stay.course.knots, stay.course.places
        known, current = self._known[stay.source], None
        for _, start, stop in turns:
            for period in range(start // _PERIOD, stop // _PERIOD):
                mouth = mouths[np.abs(knots - period * _PERIOD).argmin()]
                steps = {n: float(np.linalg.norm(mouth - at)) for n, at in known.items()}
                near = [n for n, step in steps.items() if step < _ONE_PLACE * np.linalg.norm(mouth)]
                if current is None or current not in near:
                    current = min(near, key=steps.__getitem__, default=self.count)
                    self.count += not near
                    numbers[period:] = current
                known[current] = mouth


def draw(rng: Random, corpus: Corpus, kind: Kind) -> Scene:
    is_long = rng.random() < kind.long_share
    frames = int((rng.uniform(*_LONG_S) if is_long else _SHORT_S) * RATE) // _PERIOD * _PERIOD
    chances = _TALKERS_WHEN_LONG if is_long else kind.talkers
    talkers = int(rng.choice(len(chances), p=chances))
    stage = _Stage(rng, corpus, talkers, frames, kind)
    turns = meetings.draw_turns(rng, talkers, frames / RATE, 0.03 if is_long else kind.at_once)
    mixture = _background(rng, stage, frames)
    if kind.snr_db:
        mixture *= _gain(-rng.uniform(*kind.snr_db)) / mixture.std()
    truths, places, numbering = [], [], _Places()
    spread_db = rng.choice([0, 6, 6, 10, 24], p=[0.2, 0.3, 0.2, 0.2, 0.1])
    for talker, voice in enumerate(_voices(rng, corpus, talkers)):
        image = np.zeros((frames, mixture.shape[1] + 1), np.float32)  # and the early sound
        place = np.zeros(frames // _PERIOD, int)
        stays, own = stage.stays[talker], [turn for turn in turns if turn.talker == talker]
        for n, stay in enumerate(stays):
            until = stays[n + 1].since if n + 1 < len(stays) else frames
            if spoken := [turn for turn in own if stay.since <= turn.start < until]:
                # Other words at each place, lest a voice be known by its words.
                words = voice if len(stays) == 1 else np.array_split(voice, 2)[n % 2]
                _speak(rng, stay, _read_on(rng, words, spoken, frames), image)
                numbering.number(stay, spoken, place)
        if own:
            place[: own[0].start // _PERIOD] = place[own[0].start // _PERIOD]
        image *= _gain(rng.uniform(-0.5, 0.5) * spread_db)
        mixture += image[:, :-1]
        truths.append(image[:, -1 if kind.is_early else 0].copy())
        places.append(place)
    for n in range(_count_noises(rng, kind, talkers)):
        image = _noise(rng, corpus, stage, frames, kind)
        mixture += image
        truths.append(image[:, 0].copy())
        places.append(np.full(frames // _PERIOD, numbering.count + n))
    scene = Scene(mixture, np.stack(truths), np.stack(places), talkers, RATE, kind.is_early)
    return _recorded(rng, scene)


def _voices(rng: Random, corpus: Corpus, talkers: int) -> list[Array]:
    """Now and then two are as alike as twins, or all are a synthesiser's."""
    if rng.random() < 0.07:
        return [sounds.babble(rng, 20 * RATE, rng.uniform(90, 240)) for _ in range(talkers)]
    longest_pause_s = rng.choice([0.2, 0.4, 1])
    long_enough = [path for path in corpus.voices if len(sounds.utterance(path, 0.2)) > 7 * RATE]
    paths = [long_enough[n % len(long_enough)] for n in rng.permutation(len(long_enough) + talkers)]
    paths, speeds = [*dict.fromkeys(paths)] * talkers, rng.uniform(0.88, 1.14, talkers)
    if talkers > 1 and rng.random() < 0.12:
        paths[1], speeds[1] = paths[0], speeds[0] + rng.normal(0, 0.02)
    return [
        sounds.coloured(rng, sounds.at_speed(sounds.utterance(path, longest_pause_s), speed), 1.5)
        for path, speed in zip(paths, speeds, strict=False)
    ]


def _read_on(rng: Random, voice: Array, turns: list[Turn], frames: int) -> Array:
    """`voice` through `turns`, each with a pace, a colour and a level of its own."""
    dry, position = np.zeros(frames, np.float32), rng.integers(len(voice))
    for _, start, stop in turns:
        length, speed = stop - start, round(1 + rng.normal(0, 0.015), 2)
        said = voice.take(position + np.arange(int(length * speed) + 2), mode="wrap")
        said = sounds.coloured(rng, sounds.at_speed(said, speed), 1)[:length]
        fade = np.interp(np.arange(length), [0, 320, length - 320, length], [0, 1, 1, 0])
        dry[start:stop] = said * fade * _gain(rng.normal(0, 1.5))
        position += length
    return dry


def _speak(rng: Random, stay: _Stay, dry: Array, image: Audio) -> None:
    """At about unit level, wherever the stay is."""
    if stay.is_loudspeaker:
        edges = (
            120 + 80 * np.abs(stay.source.place[0]),
            7_000 if stay.source.place[2] > 0.1 else 3_600,
        )
        dry = sosfilt(butter(2, edges, "band", fs=RATE, output="sos"), dry).astype(np.float32)
    response = stay.source.response(stay.microphones, stay.course.places[0], 0)
    gain = _gain(rng.normal(0, 1.5)) / np.linalg.norm(response, axis=0).max()
    stay.source.render(stay.microphones, dry * np.float32(gain), stay.course, image)


def _count_noises(rng: Random, kind: Kind, talkers: int) -> int:
    if kind.has_melody or kind.is_spread:
        return int(kind.has_melody)
    chance = {0: 1, 1: 0.55}.get(talkers, 0.25)
    return int(rng.choice([1, 1, 2, 3])) * (rng.random() < chance)


def _noise(rng: Random, corpus: Corpus, stage: _Stage, frames: int, kind: Kind) -> Audio:
    """From a free place, or from the table before a talker."""
    place = stage.spare_seats.pop()
    if stage.stays and rng.random() < 0.3:
        place = stage.stays[rng.integers(len(stage.stays))][0].source.place * [0.6, 0.6, 0.05]
    response = stage.room.source(place, 0).response(stage.microphones, place, 0)
    response = response / np.linalg.norm(response, axis=0).max() * _gain(rng.uniform(-18, 3))
    image = np.zeros((frames, response.shape[1]), np.float32)
    if kind.has_melody:
        convolve_into(image, sounds.melody(rng, frames), response)
    else:
        convolve_into(image, sounds.nonspeech(rng, corpus.noises, frames), response)
    return image


def _background(rng: Random, stage: _Stage, frames: int) -> Audio:
    """Noise from all around, perhaps an appliance or far clatter, and the microphones' own."""
    length = _BACKGROUND_S * RATE

    def heard(dry: Array, place: Array | None = None) -> Audio:
        """Without a place, by the reverberation of some corner."""
        where = rng.choice([-3.0, 3.0], 3) * [1, 1, rng.random() / 2] if place is None else place
        response = stage.room.source(where, 0).response(stage.microphones, where, 0)
        response = response[min(700, len(response) // 2) :] if place is None else response
        image = np.zeros((2 * length, response.shape[1]), np.float32)
        convolve_into(image, dry, response)
        image = image[:length] + image[length:]  # so that it can repeat without a click
        return image / image.std()

    tone = sounds.coloured(rng, sounds.steady(rng, length, np.exp(rng.uniform(4.6, 7.6))), 3)
    snr_db = rng.choice([rng.uniform(4, 15), rng.uniform(15, 35), 70], p=[0.17, 0.6, 0.23])
    noise = sum(heard(np.roll(tone, 30_001 * n)) for n in range(4)) / 2 * _gain(-snr_db)
    if rng.random() < 0.1:
        noise += heard(sounds.clatter(rng, length, 3)) * _gain(-rng.uniform(10, 25))
    noise += rng.standard_normal(np.shape(noise)) * _gain(-rng.uniform(35, 65))
    if rng.random() < 0.12:  # wind, footsteps and a converter's offset
        low = butter(4, rng.uniform(15, 60), fs=RATE, output="sos")
        rumble = sosfilt(low, np.tile(rng.standard_normal(np.shape(noise)), (2, 1)), axis=0)[
            length:
        ]
        noise += (rumble / rumble.std() + rng.normal(0, 2)) * _gain(rng.uniform(-15, 3))
    repeats = -(-frames // length), 1
    background = np.tile(np.asarray(noise, np.float32), repeats)[:frames]
    if rng.random() < 0.2:
        fan = heard(sounds.steady(rng, length, np.exp(rng.uniform(5, 8))), stage.spare_seats.pop())
        start = max(int(frames * rng.uniform(-4, 0.8)), 0)
        background[start:] += np.tile(fan * _gain(-rng.uniform(2, 20)), repeats)[start:frames]
    return background


def _recorded(rng: Random, scene: Scene) -> Scene:
    """Through microphones of unequal gain, perhaps wired the wrong way, or at a low rate."""
    channels = scene.mixture.shape[1]
    gains = _gain(rng.normal(0, rng.choice([0, 1, 5], p=[0.4, 0.5, 0.1]), channels))
    gains *= np.where(rng.random(channels) < 0.02, -1, 1) * _gain(rng.uniform(-45, -20))
    mixture, truths = scene.mixture * gains, scene.truths * gains[0]
    if rng.random() > 0.04:
        return scene._replace(mixture=mixture, truths=truths)
    mixture, truths = resample_poly(mixture, 1, 2), resample_poly(truths, 1, 2, axis=1)
    return scene._replace(mixture=mixture, truths=truths, rate=RATE // 2)


def _gain(decibels: Array | float) -> Array:
    return 10 ** (np.asarray(decibels, np.float32) / 20)


def main(corpus: Path, folder: Path, seeds: str, name: str) -> None:
    kind = KINDS[name]
    training, held_out = Corpus.of(corpus, kind.voices), Corpus.of(corpus, "validation")
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(*map(int, seeds.split(":"))):
        path = folder / f"scene-{seed}.npz"
        if path.exists():
            continue
        part = held_out if is_for_validation(seed) else training
        scene = draw(np.random.default_rng(seed), part, kind)
        step = np.float32(max(np.abs(scene.mixture).max(), np.abs(scene.truths).max()) / 32_767)
        mixture, truths = (np.rint(audio / step).astype(np.int16) for audio in scene[:2])
        draft = folder / f"draft-{seed}.npz"
        np.savez(
            draft, mixture=mixture, truths=truths, step=step, places=scene.places, facts=scene[3:]
        )
        draft.replace(path)
    record = json.dumps({"seeds": seeds, **training.describe()})
    (folder / f"{name}-{seeds.split(':')[0]}.json").write_text(record)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:])
