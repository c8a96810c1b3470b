"""Seeded scenes in simulated, reverberant rooms, and how much a separation gains on them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyroomacoustics as pra
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter, oaconvolve

import rtbss

RATE = 16_000
ROOM = np.array([5.5, 4.5, 2.8])
CENTRE = np.array([2.6, 1.9, 1.2])


def talker(seed, seconds, rate=RATE):
    """Babble with the statistics of speech: syllables with a pitch, formants and pauses."""
    rng = np.random.default_rng(seed)
    pitch, pieces, total = rng.uniform(95, 230), [], 0
    while total < seconds * rate:
        length = int(rng.uniform(0.08, 0.3) * rate)
        if rng.random() < 0.8:
            glide = pitch * rng.uniform(0.8, 1.25) * np.linspace(1, rng.uniform(0.8, 1.2), length)
            pulses = np.diff(np.floor(np.cumsum(glide) / rate), prepend=0)
            sound = pulses - pulses.mean() + 0.02 * rng.standard_normal(length)
            formants, loudness = rng.uniform([300, 900, 2300], [800, 2200, 3400]), 1.0
        else:
            sound = rng.standard_normal(length)
            formants, loudness = rng.uniform([0.15, 0.3], [0.3, 0.45]) * rate, 0.3
        voiced = 0
        for number, formant in enumerate(formants):
            pole = np.exp(-np.pi * (100 + 0.1 * formant) / rate + 2j * np.pi * formant / rate)
            voiced = voiced + lfilter([1], np.poly([pole, pole.conj()]).real, sound) / (1 + number)
        syllable = voiced / voiced.std() * np.hanning(length) ** 0.7
        pause = np.zeros(int(rng.choice([0, 0.03, 0.1, 0.4], p=[0.4, 0.3, 0.2, 0.1]) * rate))
        pieces += [syllable * loudness * rng.lognormal(0, 0.4), pause]
        total += length + len(pause)
    dry = np.concatenate(pieces)[: int(seconds * rate)]
    return dry / dry.std()


@cache
def response(degrees, *, mics=2, spacing=0.1, rt60=0.25, distance=1.2, rate=RATE):
    """(taps, mics) from a seat to a line of microphones along x. 90 degrees is broadside."""
    absorption, order = pra.inverse_sabine(rt60, ROOM)
    room = pra.ShoeBox(ROOM, fs=rate, materials=pra.Material(absorption), max_order=min(order, 30))
    angle = np.radians(degrees)
    room.add_source(CENTRE + distance * np.array([np.cos(angle), np.sin(angle), 0.1]))
    offsets = (np.arange(mics) - (mics - 1) / 2) * spacing
    room.add_microphone_array((CENTRE + offsets[:, None] * [1, 0, 0]).T)
    room.compute_rir()
    taps = min(len(paths[0]) for paths in room.rir)
    impulse = np.stack([paths[0][:taps] for paths in room.rir], axis=1)
    return impulse / np.linalg.norm(impulse[:, 0])


def heard(dry, degrees, **room):
    """(frames, mics): a sound from a seat, at about -30 dBFS."""
    return 0.03 * oaconvolve(dry[:, None], response(degrees, **room), axes=0)[: len(dry)]


def during(dry, *spans, rate=RATE):
    """`dry`, silent outside the spans (seconds)."""
    t = np.arange(len(dry)) / rate
    return dry * sum(np.clip(np.minimum(t - a, b - t) / 0.02, 0, 1) for a, b in spans)


@dataclass(frozen=True)
class Scene:
    mixture: np.ndarray  # (frames, mics)
    images: np.ndarray  # (sources, frames, mics)
    rate: int = RATE

    def gain(self, outputs, start=0.0, stop=None, mic=0):
        """Mean SI-SDR gained over a microphone between two times, with one output order."""
        span = slice(int(start * self.rate), stop and int(stop * self.rate))
        truths = self.images[:, span, mic]
        table = np.array([[si_sdr(out, truth) for out in outputs[span].T] for truth in truths])
        before = [si_sdr(self.mixture[span, mic], truth) for truth in truths]
        return np.mean(table[linear_sum_assignment(table, maximize=True)] - before)


def mix(*images, rate=RATE):
    """The images' sum, with microphone noise 50 dB below."""
    mixture = sum(images)
    mixture = mixture + 1e-4 * np.random.default_rng(0).standard_normal(mixture.shape)
    return Scene(mixture.astype(np.float32), np.stack(images), rate)


def seated(*seats, seconds=10, seed=0, rate=RATE, **room):
    """A talker at each seat (degrees), all speaking at once."""
    dry = [talker(100 * seed + n, seconds, rate) for n in range(len(seats))]
    return mix(
        *(heard(d, s, rate=rate, **room) for d, s in zip(dry, seats, strict=True)), rate=rate
    )


def si_sdr(estimate, truth):
    estimate, truth = estimate.astype(float), truth.astype(float)
    target = truth * (estimate @ truth) / (truth @ truth)
    return 10 * np.log10((target @ target + 1e-30) / (np.sum((estimate - target) ** 2) + 1e-20))


def stream(mixture, rate=RATE, **settings):
    """What a `Separator` gives, aligned with the mixture."""
    separator = rtbss.Separator(rate=rate, channels=mixture.shape[1], **settings)
    return separator.process(np.pad(mixture, ((0, separator.latency), (0, 0))))[separator.latency :]


def whole(mixture, rate=RATE, **settings):
    return rtbss.separate(mixture, rate=rate, **settings)


BOTH_WAYS = pytest.mark.parametrize("separate", [stream, whole], ids=["stream", "whole"])


def seconds(start, stop=None):
    return slice(int(start * RATE), stop and int(stop * RATE))


def decibels(audio):
    """Of each channel."""
    return 10 * np.log10(np.mean(np.square(audio, dtype=float), axis=0) + 1e-20)
