"""How loud speech and steady noise are in the long frames, band by band."""

from math import exp, log

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.noise_floor import MinimumStatistics
from rtbss.methods.auto.grid import BAND, Grid

_LEVEL_FRAMES = 12  # of speech. Fewer follow a turned knob sooner, and each loud word too.
_ABOVE_NOISE = 10  # speech is assumed to be, until some is heard
_SPOKEN = 0.2  # the share of speech from which a frame tells its level
_SPECTRUM_KEEPS = 0.99  # in a frame, so that the long-term spectrum is of about 13 s
_COMPRESSION = np.float32(0.2)  # of a band's power. More leaves all the say to the lowest bands.


class Levels:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._background = grid, MinimumStatistics(grid.bands)
        self._spoken = self._log_level = 0.0
        self._spectrum = np.zeros(grid.bands, np.float32)

    @property
    def noise(self) -> Array:
        """The power of steady noise."""
        return self._background.power

    def power(self, spectra: Array) -> Array:
        """(frames, bands), at the first and last microphones."""
        parts = spectra[:, :: spectra.shape[1] - 1, : self._grid.bins].view(np.float32)
        parts = parts.reshape(len(spectra), 2, -1, 2 * BAND)
        return np.einsum("tcbp,tcbp->tb", parts, parts) + np.float32(1e-20)

    def update(self, power: Array, speech: float) -> np.float32:
        """Take a frame, of which `speech` is a share. Gives the gain at which to keep it.

        Speech is kept at one level, so neither a bang nor a turned knob outweighs the rest.
        """
        self._background.update(power)
        level = float(np.sqrt(power).sum() / len(power)) ** 2
        if speech > _SPOKEN:
            self._spoken = min(self._spoken + speech, _LEVEL_FRAMES)
            self._log_level += (log(level) - self._log_level) * speech / self._spoken
        usual = exp(self._log_level) if self._spoken else _ABOVE_NOISE * level
        gain = np.float32(max(level, usual) ** -0.5)
        self._spectrum *= _SPECTRUM_KEEPS
        self._spectrum += np.maximum(power - self.noise, 0.01 * power) * gain * gain
        return gain

    def importance(self) -> Array:
        """Loud bands tell more of who is speaking than bands that hold little but noise."""
        importance = (self._spectrum + np.float32(1e-12)) ** _COMPRESSION
        importance[self._grid.speech_bands :] = 0
        return importance / importance.sum()


def noise_shares(noise: Array, power: Array) -> Array:
    return np.minimum(noise / power, 1)
