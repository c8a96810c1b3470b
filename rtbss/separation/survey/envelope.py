"""Each channel's level through a whole recording, so that even one short remark is found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbss.dsp.arrays import Array, Audio, Recording
from rtbss.dsp.powers import decibels
from rtbss.parallel import in_order

STEP_S = 0.032
WINDOW, STRIDE = 32, 8  # steps: windows of a second, a quarter of that apart
ZEROS_DB = -190.0
"""Below it lies digital silence."""

_STEPS_AT_ONCE = 64
_LOW_RATE = 8_000
_LIVELY_DB = 6  # of range. Steady noise has 2 to 4, and heavily compressed music about 8.
_EVEN_DB = 0.6  # of range, which timecode and tones stay under, and no sound in a room does


@dataclass(frozen=True)
class Envelope:
    """Of the `speech_band`."""

    levels: Array  # (steps, channels) dB
    covariance: Array  # (channels, channels)
    step: int  # frames

    @classmethod
    def of(cls, recording: Recording, rate: int, progress: Callable[[float], None]) -> "Envelope":
        channels, factor = recording[:0].shape[1], max(rate // _LOW_RATE, 1)
        step = round(STEP_S * rate / factor) * factor
        levels = np.zeros((len(recording) // step, channels), np.float16)
        covariance = np.zeros((channels, channels))

        def measure(first: int) -> tuple[int, Array]:
            last = min(first + _STEPS_AT_ONCE, len(levels))
            band = speech_band(recording[first * step : last * step], rate)
            powers = np.square(band).reshape(channels, last - first, -1).mean(axis=2)
            levels[first:last] = decibels(powers.T)
            return last, band @ band.T

        for last, products in in_order(measure, range(0, len(levels), _STEPS_AT_ONCE)):
            covariance += products
            progress(last / len(levels))
        return cls(levels, covariance, step)

    @cached_property
    def silent(self) -> Array:
        """(channels,)"""
        return self.levels.max(axis=0, initial=ZEROS_DB) <= ZEROS_DB

    @cached_property
    def floors(self) -> Array:
        """(channels,) dB. Stretches that are muted do not count."""
        return self._percentiles(5)

    @cached_property
    def lively(self) -> Array:
        """(channels,): whether a quarter of a second, in all, stands out from the floor."""
        return (self.levels > self.floors + _LIVELY_DB).sum(axis=0) >= STRIDE

    @cached_property
    def even(self) -> Array:
        """(channels,)"""
        return ~self.lively & (self._percentiles(95) - self.floors < _EVEN_DB)

    @cached_property
    def windows(self) -> Array:
        """(windows, channels) dB. Window w begins at step w × `STRIDE`."""
        strides = len(self.levels) // STRIDE
        columns = []
        for levels in self.levels[: strides * STRIDE].T:
            power = (10 ** (levels.astype(float) / 10)).reshape(strides, STRIDE).mean(axis=1)
            power = np.pad(power, (0, max(WINDOW // STRIDE - strides, 0)))
            columns.append(decibels(sliding_window_view(power, WINDOW // STRIDE).mean(axis=1)))
        return np.transpose(columns)

    @cached_property
    def loud_levels(self) -> Array:
        """(channels,) dB: a high percentile of the windows that stand out, if any do."""
        found = []
        for levels, floor in zip(self.windows.T, self.floors, strict=True):
            active = levels[levels > floor + _LIVELY_DB]
            found.append(np.percentile(active, 90) if len(active) else levels.max())
        return np.array(found)

    def frames_of(self, window: int) -> slice:
        start = window * STRIDE * self.step
        return slice(start, start + WINDOW * self.step)

    def _percentiles(self, percent: float) -> Array:
        heard = (levels[levels > ZEROS_DB].astype(float) for levels in self.levels.T)
        return np.array([np.percentile(x, percent) if len(x) else ZEROS_DB for x in heard])


def speech_band(audio: Audio, rate: int) -> Array:
    """(channels, n): averaged down to about 8 kHz, then differenced against rumble and hum."""
    factor = max(rate // _LOW_RATE, 1)
    whole = audio[: len(audio) // factor * factor]
    low = sum((whole[n::factor] for n in range(1, factor)), whole[::factor]) / factor
    low = np.ascontiguousarray(low.T, float)
    return np.diff(low, prepend=low[:, :1])
