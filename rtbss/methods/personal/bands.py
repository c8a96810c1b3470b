"""The model's frames, and the bands in which it knows powers."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array

HOP_S = 0.032
TINY = np.float32(1e-20)

_MOST_BINS = 1024  # up to 8 kHz
_EDGES_HZ = np.geomspace(500, 8_400, 21)[1:-1] - 400  # of 20 bands, which widen upwards


class Bands:
    """Frames of 128 ms, a quarter of that apart, so that a bin is as wide at every rate."""

    def __init__(self, rate: int) -> None:
        self.hop = int(scipy.fft.next_fast_len(round(HOP_S * rate), real=True))
        self.size = 4 * self.hop
        self.bins = min(self.size // 2, _MOST_BINS)
        edges = (_EDGES_HZ * self.size / rate).astype(int)
        self._edges = np.r_[0, edges[edges < 0.95 * self.bins]]
        self.widths = np.diff(self._edges, append=self.bins)

    def __len__(self) -> int:
        return len(self._edges)

    def sum(self, power: Array) -> Array:
        return np.add.reduceat(power, self._edges, axis=-1) + TINY

    def spread(self, values: Array) -> Array:
        """Each band's value in each of its bins."""
        return values.repeat(self.widths, axis=-1)


def voice_power(bands: Array) -> Array:
    """The sum of all bands but the lowest, which holds the rumble."""
    return bands[..., 1:].sum(axis=-1)
