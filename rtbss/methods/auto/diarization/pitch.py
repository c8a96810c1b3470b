"""Pitch salience, spectral envelope and stationarity of short frames, which hold at any place.

The salience of a pitch f₀ is (Σ_f P(f)^¼ cos(2π f / f₀))₊², over the lowest 1.75 kHz.
"""

from math import log10, sqrt

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.matrices import dot
from rtbss.methods.auto.diarization.bins import BINS, SHORT_FRAME_S, SHORT_FRAMES
from rtbss.methods.auto.diarization.inputs import PITCHES, STATIONARITY_LAGS, TIMBRES

DESCRIPTORS = PITCHES + TIMBRES
_TIMBRE_EDGES = np.geomspace(5, BINS, TIMBRES + 1).astype(int)
_VOICED = 112  # bins in which harmonics stand apart
_HZ = np.geomspace(75, 330, PITCHES)
_COMBS = np.cos(2 * np.pi * np.outer(1 / _HZ, np.arange(_VOICED) / SHORT_FRAME_S))
_COMBS *= np.hanning(2 * _VOICED)[_VOICED:]
_COMBS = (_COMBS - _COMBS.mean(axis=1, keepdims=True)).astype(np.float32)


class PitchAndTimbre:
    def __init__(self) -> None:
        self._roots = np.zeros(_VOICED, np.float32)
        self._shapes = np.zeros((2 * SHORT_FRAMES, _VOICED), np.float32)

    def describe(self, power: Array, noise: Array) -> tuple[Array, Array]:
        """From (SHORT_FRAMES, bins): DESCRIPTORS, and the activity network's inputs."""
        self._shapes[:SHORT_FRAMES] = self._shapes[SHORT_FRAMES:]
        described = np.empty((SHORT_FRAMES, DESCRIPTORS + len(STATIONARITY_LAGS) + 1), np.float32)
        _describe(power, noise, self._roots, self._shapes, described)
        return described[:, :DESCRIPTORS], described[:, PITCHES:]


@lean_kernel
def _describe(power: Array, noise: Array, roots: Array, shapes: Array, described: Array) -> None:
    for t in range(SHORT_FRAMES):
        row, shape, whole, size, strongest = described[t], shapes[SHORT_FRAMES + t], 0.0, 1e-30, 0.0
        for f in range(_VOICED):
            roots[f] = sqrt(sqrt(power[t, f] + noise[f]))
            whole += roots[f]
            shape[f] = roots[f] - roots[max(f - 2, 0)]
            size += shape[f] ** 2
        for f in range(_VOICED):
            shape[f] /= sqrt(size)
        for n in range(len(STATIONARITY_LAGS)):
            row[DESCRIPTORS + n] = dot(shape, shapes[SHORT_FRAMES + t - STATIONARITY_LAGS[n]])
        for n in range(PITCHES):
            row[n] = max(5 * dot(roots, _COMBS[n]) / whole, 0) ** 2
            strongest = max(strongest, row[n])
        row[-1], whole = sqrt(strongest), 0.0
        for n in range(TIMBRES):
            band = 0.0
            for f in range(_TIMBRE_EDGES[n], _TIMBRE_EDGES[n + 1]):
                band += power[t, f]
            row[PITCHES + n], whole = band, whole + band
        for n in range(PITCHES, DESCRIPTORS):
            row[n] = log10(row[n] / whole + 1e-5) / 2 + 1
