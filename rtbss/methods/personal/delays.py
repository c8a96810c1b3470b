"""Delays between whole tracks, by GCC-PHAT in windows of a second, from 200 to 3,900 Hz."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.gcc_phat import correlate, phase_transform

WINDOW_S = 1.024  # it must be much longer than the latest echo, and should hold one talker
BAND_HZ = (200, 3_900)
CLEAR = 0.085
"""Of a perfect match. Unrelated sounds seldom exceed it."""
ECHO_MS = 25
"""Later than any sound across a table, so it has come through a loudspeaker or a network."""

_LATEST_MS = 340  # a loudspeaker's echo may be 300 ms late
_TAPER = 0.05  # of a window, at either end


class DelayMeter:
    def __init__(self, rate: int) -> None:
        self.size = int(scipy.fft.next_fast_len(round(WINDOW_S * rate), real=True))
        self._low, self._high = (hertz * self.size // rate for hertz in BAND_HZ)
        edge = np.minimum(np.arange(self.size), np.arange(self.size)[::-1]) / (_TAPER * self.size)
        self._taper = (np.sin(np.minimum(edge, 1) * np.pi / 2) ** 2).astype(np.float32)
        self._lags = 4 * scipy.fft.next_fast_len(self._high, real=True)
        self._step_ms = 1000 * self.size / rate / self._lags

    def spectra(self, window: Audio) -> Array:
        """(tracks, bins up to the top of the band), of up to `size` frames."""
        signals = np.ascontiguousarray(window[: self.size].T)
        tapered = signals * self._taper[self.size - signals.shape[1] :]
        return scipy.fft.rfft(tapered, self.size)[:, : self._high]

    def peaks(self, spectra: Array, anchor: int) -> tuple[Array, Array]:
        """For each track: its likeness to `anchor`, from 0 to 1, and its lag behind it in ms."""
        phases = phase_transform(spectra)
        phases[:, : self._low] = 0
        reach = int(_LATEST_MS / self._step_ms)
        match = np.abs(correlate(phases * phases[anchor].conj(), self._lags, reach))  # any polarity
        likeness = match.max(axis=1) * self._lags / 2 / (self._high - self._low)
        return likeness, (match.argmax(axis=1) - reach) * self._step_ms
