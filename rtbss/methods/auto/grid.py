"""The time-frequency grid on which `auto` learns. It is the same, in ms and Hz, at every rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes

BAND = 4  # bins that share each source's loudness: the main lobe of a Hann window
SPEECH_HZ = 8_000  # the band that tells who is speaking
_TOP_HZ = 16_000  # nothing above is learned


@dataclass(frozen=True)
class Grid:
    rate: int
    most_tiles: int | None = None

    @cached_property
    def size(self) -> int:
        """Frames of about 256 ms hold most of a room's reverberation. They overlap by half."""
        return 32 * next_fast_len(round(0.008 * self.rate), real=True)

    @property
    def hop(self) -> int:
        """About 16 ms: the step of the shorter frames in which reverberation is predicted."""
        return self.size // 16

    @cached_property
    def tiles(self) -> int:
        """Kernels work on a tile at a time: sixteen bands, one in each lane."""
        tiles = min(self.size // 2, _TOP_HZ * self.size // self.rate) // (BAND * LANES)
        return tiles if self.most_tiles is None else min(tiles, self.most_tiles)

    @property
    def bands(self) -> int:
        return self.tiles * LANES

    @property
    def bins(self) -> int:
        return self.bands * BAND

    @cached_property
    def band_hz(self) -> Array:
        """The centre of each band."""
        return np.arange(self.bins).reshape(-1, BAND).mean(axis=1) * self.rate / self.size

    @cached_property
    def speech_bands(self) -> int:
        return int((self.band_hz < SPEECH_HZ).sum())

    def arrange(self, spectra: Array) -> Lanes:
        """From (frames, channels, `bins` or more) to (tiles, BAND, channels, frames)."""
        frames, channels, bins = spectra.shape
        if bins < self.bins:
            raise ValueError(f"{bins} bins do not fill a grid of {self.bins}")
        arranged = Lanes.zeros((self.tiles, BAND, channels, frames), complex)
        _arrange(np.ascontiguousarray(spectra, np.complex64).view(np.float32), arranged.parts)
        return arranged

    def restore(self, arranged: Lanes) -> Array:
        """The reverse: (frames, channels, `bins`)."""
        tiles, _, channels, frames = arranged.shape
        spectra = np.empty((frames, channels, tiles * LANES * BAND), np.complex64)
        _restore(arranged.parts, spectra.view(np.float32))
        return spectra


@lean_kernel
def _arrange(spectra: Array, parts: Array) -> None:
    tiles, _, channels, frames = parts.shape[:4]
    for tile in range(tiles):
        for c in range(channels):
            for t in range(frames):
                values = spectra[t, c, 2 * BAND * LANES * tile :]
                for n in range(2 * BAND):
                    lanes = parts[tile, n // 2, c, t, n % 2]
                    for lane in range(LANES):
                        lanes[lane] = values[2 * BAND * lane + n]


@lean_kernel
def _restore(parts: Array, spectra: Array) -> None:
    tiles, _, channels, frames = parts.shape[:4]
    for tile in range(tiles):
        for c in range(channels):
            for t in range(frames):
                values = spectra[t, c, 2 * BAND * LANES * tile :]
                for n in range(2 * BAND):
                    lanes = parts[tile, n // 2, c, t, n % 2]
                    for lane in range(LANES):
                        values[2 * BAND * lane + n] = lanes[lane]
