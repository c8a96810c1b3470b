"""Rooms to train in: measured ones, and simulated ones that are cheap enough for people to move in.

A simulated room has mirror images for early echoes, and random ones for the tail. It is rendered in
two bands, since walls, mouths and heads all treat high sounds differently.
"""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.signal import butter, sosfilt

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.direction import SOUND_SPEED
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.lanes import LANES, load, store
from training.corpus import RATE, Random, read

USUAL_RT60 = 0.39

_MIRRORS = np.array([cell for cell in product(range(-5, 6), repeat=3) if np.abs(cell).sum() <= 5])
_TAIL = 2_000  # images
_PHASES = 64  # fractions of a sample at which an echo can be placed
_OFFSETS = np.arange(LANES) - (LANES // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
_PULSES = (np.sinc(0.95 * _OFFSETS) * np.cos(np.pi * _OFFSETS / LANES) ** 2).astype(np.float32)
_LOW = butter(1, 1_200, fs=RATE, output="sos")
_RUMBLE = butter(2, 60, "high", fs=RATE, output="sos")
_EARLY = RATE // 20  # taps after the direct sound, which dereverberation keeps
_PIECE = 3 * RATE  # the most that is convolved at once


@dataclass(frozen=True)
class Microphones:
    offsets: Array  # (channels, 3), metres from the room's origin
    shadow: float  # how far their body shields each from high sounds on the far side, 0 to 1

    def moved(self, rng: Random) -> "Microphones":
        """Pushed and turned."""
        angle = rng.choice([-1, 1]) * np.radians(rng.uniform(10, 140))
        flat = (self.offsets[:, 0] + 1j * self.offsets[:, 1]) * np.exp(1j * angle)
        flat += rng.uniform(0.02, 0.3) * np.exp(2j * np.pi * rng.random())
        return replace(self, offsets=np.c_[flat.real, flat.imag, self.offsets[:, 2]])


def draw_microphones(rng: Random, talkers: int) -> Microphones:
    """Few would record a crowd with a pair."""
    chances = np.array([0.36, 0.2, 0.15, 0.24, 0.05]) / np.array([1, 1, 0.3, 0.2, 0.5]) ** (
        max(talkers - 2.5, 0) / 2
    )
    kind = rng.choice(["pair", "head", "line", "ring", "scattered"], p=chances / chances.sum())
    count = rng.choice([3, 4, 6, 8], p=[0.16, 0.58, 0.08, 0.18])
    if kind == "pair":
        width = np.clip(rng.lognormal(np.log(0.1), 0.75), 0.01, 1)
        return Microphones(np.outer([-0.5, 0.5], [width, 0, 0]), 0.8 * rng.random() ** 6)
    if kind == "head":
        return Microphones(np.outer([-1, 1], [rng.uniform(0.1, 0.13), 0, 0]), rng.uniform(0.6, 0.9))
    if kind == "line":
        steps = np.arange(count) - (count - 1) / 2
        return Microphones(np.outer(steps, [rng.uniform(0.02, 0.12), 0, 0]), 0)
    if kind == "ring":
        angles = 2 * np.pi * (np.arange(count) / count + rng.random())
        ring = np.c_[np.cos(angles), np.sin(angles), np.zeros(count)]
        return Microphones(0.025 * 5 ** rng.random() * ring, 0.5 * rng.random() ** 4)
    return Microphones(rng.uniform(-0.5, 0.5, (min(count, 4), 3)) * [1, 1, 0.1], 0)


class Course(NamedTuple):
    """Where a mouth is at some moments. Between them, their responses are cross-faded."""

    knots: Array  # (knots,) frames
    places: Array  # (knots, 3)
    facings: Array  # (knots,) radians away from the microphones


class Source:
    """Something that sounds in a room."""

    place: Array

    def response(self, microphones: Microphones, place: Array, facing: float) -> Array:
        """(taps, channels)"""
        raise NotImplementedError

    def render(self, microphones: Microphones, dry: Array, course: Course, image: Audio) -> None:
        """Add to `image` what the microphones hear of `dry`, then the first one's early sound."""
        knots, known = course.knots, {}
        for k, (place, facing) in enumerate(zip(course.places, course.facings, strict=True)):
            start, stop = knots[max(k - 1, 0)], knots[min(k + 1, len(knots) - 1)]
            if not dry[start:stop].any():
                continue
            if (key := (*place, facing)) not in known:
                known[key] = _with_early_sound(self.response(microphones, place, facing))
            rise = np.linspace(0, 1, knots[k] - start, endpoint=False, dtype="f4")
            fall = np.linspace(1, 0, stop - knots[k], endpoint=False, dtype="f4")
            convolve_into(image[start:], dry[start:stop] * np.r_[rise, fall], known[key])


def _with_early_sound(response: Array) -> Array:
    is_early = np.arange(len(response)) < np.abs(response[:, 0]).argmax() + _EARLY
    return np.c_[response, response[:, 0] * is_early]


def convolve_into(image: Audio, dry: Array, response: Array) -> None:
    """Add `dry` through `response` to `image`. Silence costs nothing."""
    size = scipy.fft.next_fast_len(min(len(dry), _PIECE) + len(response), real=True)
    spectrum = scipy.fft.rfft(response.T.astype(np.float32, order="C"), size)
    for start in range(0, min(len(dry), len(image)), _PIECE):
        if (piece := dry[start : start + _PIECE].astype(np.float32)).any():
            wet = scipy.fft.irfft(scipy.fft.rfft(piece, size) * spectrum, size)
            image[start : start + size] += wet.T[: len(image) - start]


class Room:
    """Places are metres from where the microphones first stand."""

    def __init__(self, rng: Random, usual_rt60: float = USUAL_RT60) -> None:
        self._rng = rng
        self.size = rng.uniform([4, 3.6, 2.4], [9, 7, 3.5])
        self.origin = np.append(self.size[:2] * rng.uniform(0.4, 0.6, 2), rng.uniform(0.75, 1.3))
        self.rt60 = float(np.clip(rng.lognormal(np.log(usual_rt60), 0.42), 0.08, 0.9))
        walls = 2 * (self.size * np.roll(self.size, 1)).sum()
        self.reflection = np.exp(-0.0805 * self.size.prod() / walls / self.rt60)  # Eyring
        self.dullness = rng.uniform(0.8, 1)  # what a wall keeps of high sounds, beside low ones
        self.jitter = rng.normal(0, rng.choice([0, 0.05, 0.15]), _MIRRORS.shape)
        self.jitter[~_MIRRORS.any(axis=1)] = 0
        self.taps = int(min(self.rt60, 0.55) * RATE) + 400

    def source(self, place: Array, directivity: float) -> Source:
        return _Simulated(self, self._rng, place, directivity)


class MeasuredRoom:
    """Each source gets the next of its responses, and cannot move."""

    def __init__(self, rng: Random, paths: list[Path]) -> None:
        self._paths = [paths[n] for n in rng.permutation(len(paths))]

    def source(self, place: Array, directivity: float) -> Source:
        self._paths.append(self._paths.pop(0))
        return _Measured(read(self._paths[-1]), place)


class _Measured(Source):
    def __init__(self, response: Array, place: Array) -> None:
        onset = max(int(np.abs(response).max(axis=1).argmax()) - 48, 0)
        self._response, self.place = sosfilt(_RUMBLE, response[onset:], axis=0), place

    def response(self, microphones: Microphones, place: Array, facing: float) -> Array:
        return self._response


class _Simulated(Source):
    def __init__(self, room: Room, rng: Random, place: Array, directivity: float) -> None:
        self._room, self.place, self._directivity = room, place, directivity
        first, last = 0.02, room.taps / RATE - 0.015
        seconds = rng.uniform(first, last, _TAIL)
        ways = rng.standard_normal((_TAIL, 3)) * [1, 1, 0.8]
        self._tail = ways * (SOUND_SPEED * seconds / np.linalg.norm(ways, axis=1))[:, None]
        self._flips = np.concatenate([1 - 2 * (_MIRRORS % 2), rng.choice([-1, 1], (_TAIL, 3))])
        # The mirror images thin out as the tail takes over.
        energy = 4 * np.pi * SOUND_SPEED / room.size.prod() * (last - first) / _TAIL
        rise = np.clip((seconds - first) / 0.04, 0, 1)
        decay = 10 ** (-3 * seconds / room.rt60)
        bounces = np.abs(_MIRRORS).sum(axis=1)
        tail_gains = np.sqrt(energy * rise) * decay * rng.choice([-1, 1], _TAIL)
        self._gains = np.append(room.reflection**bounces, tail_gains)
        self._brightness = room.dullness ** (0.5 * np.append(bounces, seconds * SOUND_SPEED / 2.8))

    def response(self, microphones: Microphones, place: Array, facing: float) -> Array:
        room, offsets, early = self._room, microphones.offsets, len(_MIRRORS)
        inside = np.clip(room.origin + place, 0.1, room.size - 0.1)
        mirrors = (_MIRRORS + _MIRRORS % 2) * room.size + self._flips[:early] * inside - room.origin
        tail = self._tail + self._flips[early:] * (place - self.place)
        images = np.concatenate([mirrors + room.jitter, tail])
        squares = np.vecdot(images, images)
        far = np.sqrt(squares - 2 * offsets @ images.T + np.vecdot(offsets, offsets)[:, None])
        low = np.tile(self._gains, (len(offsets), 1))
        low[:, :early] /= far[:, :early]

        ways = images / np.sqrt(squares)[:, None]
        angle = np.arctan2(-place[1], -place[0]) + facing
        ahead = -(ways * self._flips) @ [np.cos(angle), np.sin(angle), 0]
        outward = offsets - offsets.mean(axis=0)
        outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-9
        high = low * self._brightness * (1 - self._directivity * (1 - ahead) / 2)
        high *= 1 - microphones.shadow * (1 - outward @ ways.T) / 2

        bright, extra = np.zeros((2, len(offsets), room.taps), np.float32)
        delays = np.minimum(far / SOUND_SPEED * RATE + 8, room.taps - LANES - 1)
        _place_echoes(delays, high, bright)
        _place_echoes(delays, low - high, extra)
        return sosfilt(_RUMBLE, bright + sosfilt(_LOW, extra)).T.astype(np.float32)


@lean_kernel
def _place_echoes(delays: Array, gains: Array, responses: Array) -> None:
    """Add a windowed sinc for each of (channels, echoes) to `responses`, (channels, taps)."""
    for channel in range(len(responses)):
        response = responses[channel]
        for echo in range(delays.shape[1]):
            at, phase = divmod(int(delays[channel, echo] * _PHASES), _PHASES)
            store(response, at, load(response, at) + gains[channel, echo] * load(_PULSES[phase], 0))
