"""Spatial features of short STFT frames, in each of which one source tends to dominate.

With x the microphones' spectra in a bin and P = ‖x‖², the features are u uᴴ for u = x / ‖x‖, each
channel's phase against the first, and the weight

    w = ((P − 2.5 N)₊ / (P + 0.7 R + 2 N + 0.01 P̄))²,    R ← max(P, 0.6 R) afterwards,

where N is the noise floor, R the reverberation of earlier frames, and P̄ the long-term spectrum.
As in the precedence effect, onsets count most, since their direct sound comes before reflections.
"""

from copy import deepcopy
from math import log10, sqrt
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.lanes import LANES, load, store, total
from rtbss.dsp.jit.matrices import power
from rtbss.dsp.noise_floor import MinimumStatistics
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.auto.diarization.bins import (
    BIN_WEIGHTS,
    BINS,
    EDGES,
    FAINT,
    RANGES,
    SHORT_FRAMES,
    WIDTHS,
)
from rtbss.methods.auto.diarization.delays import find_peaks
from rtbss.methods.auto.diarization.pitch import PitchAndTimbre
from rtbss.methods.auto.diarization.voice_network import VoiceFrames, VoiceNetwork
from rtbss.methods.auto.grid import Grid

_OPENING = 16  # periods, by when there has been a pause to hear the noise in
_USUAL_PERIODS = 24  # 3 s, over which P̄ is averaged
_TURNED_DOWN = 0.03  # a sudden fall of the noise, which says that everything has become fainter
_AUDIBLE = (np.arange(BINS) >= 4).astype(np.float32)  # lower bins hold only rumble
_TINY = np.float32(1e-20)


class SpatialFeatures(NamedTuple):
    """One period. The first axis of each array runs over its short frames."""

    weights: Array  # (BINS,): how far each bin holds new sound, and not noise or reverberation
    products: Array  # (channels², BINS): u uᴴ as real numbers, where u has length 1
    phases: Array  # (channels − 1, re/im, BINS): each channel's against the first, of length 1
    delays: Array  # (channels − 1,)
    descriptors: Array  # (DESCRIPTORS,): pitch and spectral envelope
    voices: VoiceFrames
    features: Array  # as in `inputs.OF_A_FRAME`
    polarity: Array  # (channels − 1,): each one's against the first, as far as is known by its end


class FeatureExtractor:
    def __init__(self, grid: Grid, channels: int) -> None:
        self._stft = StreamingStft(channels, grid.size // 4, grid.size // 8)
        self._bins, self._periods = min(grid.bands, BINS), 0
        self._reverberation, self._usual = np.zeros((2, BINS), np.float32)
        self._upright = np.zeros(channels - 1)
        self._pitch, self._voices = PitchAndTimbre(), VoiceNetwork()
        self.polarity = np.ones(channels - 1, np.float32)
        self.noise_floor = self._opening_noise = MinimumStatistics(BINS)

    def rewind(self) -> None:
        """What follows is the start of the recording again, whose noise is now known."""
        self.noise_floor, self._periods = self._opening_noise, min(self._periods, _OPENING)

    def extract(self, audio: Audio) -> SpatialFeatures:
        """Of one period."""
        return self.extract_many(audio)[0]

    def extract_many(self, audio: Audio) -> list[SpatialFeatures]:
        """Of each of some whole periods, which costs less than one at a time."""
        spectra = self._stft.push(audio)
        frames, channels, _ = spectra.shape
        parts = np.zeros((frames, channels, 2, BINS), np.float32)
        powers = np.empty((frames, BINS), np.float32)
        _unpack(spectra.astype(np.complex64, copy=False), self._bins, parts, powers)
        periods = [slice(start, start + SHORT_FRAMES) for start in range(0, frames, SHORT_FRAMES)]

        weights = np.empty((frames, BINS), np.float32)
        levels = np.empty((frames, 3 * RANGES), np.float32)
        circumstances = np.empty((frames, 4), np.float32)
        described = []
        for period in periods:
            own = powers[period]
            noise = self._follow_levels(own)
            _weigh(own, noise, self._usual, self._reverberation, weights[period], levels[period])
            circumstances[period, 1:] = channels > 2, channels > 3, min(self._periods / _OPENING, 1)
            described.append(self._pitch.describe(own, noise))
        descriptors, harmonicity = (np.concatenate(part) for part in zip(*described, strict=True))

        products = np.empty((frames, channels**2, BINS), np.float32)
        phases = np.empty((frames, channels - 1, 2, BINS), np.float32)
        _multiply(parts, powers, self.polarity, products, phases)
        delays, circumstances[:, 0], polarities = self._locate(phases, weights)
        voices = self._voices.update(powers)
        features = [levels, circumstances, harmonicity, voices.speech[:, None]]
        inputs = np.concatenate(features, axis=1)
        return [
            SpatialFeatures(
                weights=weights[period],
                products=products[period],
                phases=phases[period],
                delays=delays[period],
                descriptors=descriptors[period],
                voices=VoiceFrames(*(array[period] for array in voices)),
                features=inputs[period],
                polarity=polarity,
            )
            for period, polarity in zip(periods, polarities, strict=True)
        ]

    def _follow_levels(self, powers: Array) -> Array:
        """Take one period's. Gives the power of the noise."""
        mean = powers.sum(axis=0) / np.float32(SHORT_FRAMES)
        before = self.noise_floor.power.sum()
        self.noise_floor.update(mean)
        if (after := self.noise_floor.power.sum()) < _TURNED_DOWN * before:
            self._usual *= after / before
        self._periods += 1
        if self._periods == _OPENING:
            self._opening_noise = deepcopy(self.noise_floor)
        self._usual += (mean - self._usual) / min(self._periods, _USUAL_PERIODS)
        return self.noise_floor.power

    def _locate(self, phases: Array, weights: Array) -> tuple[Array, Array, list[Array]]:
        """Each short frame's delays and how well they fit, and the polarity after each period."""
        evened = (weights / (weights @ BIN_WEIGHTS + FAINT)[:, None])[:, None, None]
        anywhere = np.full(phases.shape[:2], np.nan, np.float32)
        peaks, polarities = np.array(find_peaks(phases * evened, anywhere)), []
        for end in range(SHORT_FRAMES, len(phases) + 1, SHORT_FRAMES):
            # A microphone wired the wrong way round has troughs where the others have peaks.
            heights, depths = peaks[1:, end - SHORT_FRAMES : end] ** 2
            self._upright += self.polarity * (heights - depths).sum(axis=0)
            polarity = np.where(self._upright < -0.2, np.float32(-1), np.float32(1))
            if end < len(phases) and (polarity != self.polarity).any():
                phases[end:] *= (polarity * self.polarity)[:, None, None]
                peaks[:, end:] = find_peaks(phases[end:] * evened[end:], anywhere[end:])
            self.polarity = polarity
            polarities.append(polarity)
        return peaks[0], peaks[1].sum(axis=1) * (2 / len(self.polarity)), polarities


@lean_kernel
def _unpack(spectra: Array, bins: int, parts: Array, powers: Array) -> None:
    """The first `bins` as real and imaginary parts, and their power in all channels."""
    for t in range(len(parts)):
        for c in range(parts.shape[1]):
            for f in range(bins):
                parts[t, c, 0, f], parts[t, c, 1, f] = spectra[t, c, f].real, spectra[t, c, f].imag
        for f in range(0, BINS, LANES):
            summed = _TINY
            for c in range(parts.shape[1]):
                summed += power(complex(load(parts[t, c, 0], f), load(parts[t, c, 1], f)))
            store(powers[t], f, summed)


@lean_kernel
def _weigh(
    powers: Array, noise: Array, usual: Array, reverberation: Array, weights: Array, levels: Array
) -> None:
    """For each range, `levels` gets its weight, and its power over the noise and the usual."""
    for t in range(SHORT_FRAMES):
        for r in range(RANGES):
            weighty = loud = noisy = usually = 0.0
            for f in range(EDGES[r], EDGES[r + 1], LANES):
                now, lingering = load(powers[t], f), load(reverberation, f)
                old = 0.7 * lingering + 2 * load(noise, f) + 0.01 * load(usual, f)
                new = max(now - 2.5 * load(noise, f), 0) / (now + old)
                weight = new * new * load(_AUDIBLE, f)
                store(weights[t], f, weight)
                store(reverberation, f, max(now, 0.6 * lingering))
                weighty, loud = weighty + weight, loud + now
                noisy, usually = noisy + load(noise, f), usually + load(usual, f)
            levels[t, r] = 3 * sqrt(total(weighty) / WIDTHS[r])
            levels[t, RANGES + r] = min(max(log10(total(loud) / total(noisy)), -1), 4) / 2
            levels[t, 2 * RANGES + r] = min(max(log10(total(loud) / total(usually)), -4), 2) / 2


@lean_kernel
def _multiply(parts: Array, powers: Array, polarity: Array, products: Array, phases: Array) -> None:
    """Products are the diagonal, then the real parts below it, then the imaginary parts."""
    channels = parts.shape[1]
    pairs = channels * (channels - 1) // 2
    for t in range(len(parts)):
        p = channels
        for i in range(channels):
            for j in range(i + 1):
                a, b = parts[t, i], parts[t, j]
                for f in range(0, BINS, LANES):
                    product = complex(load(a[0], f), load(a[1], f)) * (1 / load(powers[t], f))
                    product *= complex(load(b[0], f), -load(b[1], f))
                    store(products[t, p if j < i else i], f, product.real)
                    if j < i:
                        store(products[t, p + pairs], f, product.imag)
                    if j == 0 < i:
                        product *= polarity[i - 1] / sqrt(power(product) + 1e-18)
                        store(phases[t, i - 1, 0], f, product.real)
                        store(phases[t, i - 1, 1], f, product.imag)
                p += j < i
