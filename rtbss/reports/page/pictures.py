"""Spectrograms and charts whose size does not grow with a recording's length."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from matplotlib.ticker import MaxNLocator

from rtbss.dsp.arrays import Array
from rtbss.dsp.powers import decibels
from rtbss.dsp.stft import hann
from rtbss.events import clock
from rtbss.runs.reading import Channel

RANGE_DB = 60
_COLUMNS, _ROWS = 1500, 160
_FRAME_S = 0.032
_MOST_FRAMES = 4  # that stand for a column of a long recording
_TOP_HZ, _KNEE_HZ = 16_000, 700  # the mel scale is linear below its knee
_TIME_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)

Tick = tuple[float, str]
"""A share of the way along an axis, and its label."""


def spectrogram(channel: Channel, frames: int) -> Array:
    """(rows, columns) in dB, on the mel scale from the bottom up, of the first `frames` frames."""
    size = scipy.fft.next_fast_len(round(_FRAME_S * channel.rate), real=True)
    count = min(frames // (_COLUMNS * size) + 1, _MOST_FRAMES)
    centres = (np.arange(_COLUMNS) + 0.5) * frames / _COLUMNS
    starts = np.maximum(centres - count * size / 2, 0).astype(int)
    if count == 1:  # the frames overlap, so read them only once
        audio = channel.read(0, frames + size)[starts[:, None] + np.arange(size)]
    else:
        audio = np.stack([channel.read(start, count * size) for start in starts])
    spectra = scipy.fft.rfft(audio.reshape(_COLUMNS, count, size) * hann(size))
    power = (np.abs(spectra) ** 2).mean(axis=1)
    heights = height_of(np.fft.rfftfreq(size, 1 / channel.rate), channel.rate) * (_ROWS - 1)
    reach = np.maximum(np.gradient(heights), 1)
    bands = np.maximum(1 - np.abs(np.arange(_ROWS)[:, None] - heights) / reach, 0)
    return decibels(bands @ power.T)


def height_of(hertz: Array | float, rate: int) -> Array:
    """Where a frequency lies in a spectrogram, from 0 at the bottom to 1 at the top."""
    return np.log1p(hertz / _KNEE_HZ) / np.log1p(min(rate / 2, _TOP_HZ) / _KNEE_HZ)


def brightest(spectrograms: Iterable[Array]) -> float:
    """The top of a colour scale that they all share, so that quiet looks quiet."""
    return max(-120, *(float(np.percentile(levels, 99.8)) for levels in spectrograms))


def as_image(levels: Array, top: float) -> str:
    """A data URL."""
    from matplotlib.image import imsave  # slow to import, and a report has no spectrogram

    file, colours = io.BytesIO(), {"cmap": "magma", "vmin": top - RANGE_DB, "vmax": top}
    imsave(file, levels[::-1], format="jpeg", pil_kwargs={"quality": 82}, **colours)  # type: ignore[arg-type]
    return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()


def frequency_ticks(rate: int) -> list[Tick]:
    ticks = [(float(height_of(1000 * khz, rate)), f"{khz:g} kHz") for khz in (0.5, 2, 5, 10)]
    return [tick for tick in ticks if tick[0] < 0.9]


def time_ticks(seconds: float) -> list[Tick]:
    step = next((s for s in _TIME_STEPS if seconds / s <= 10), 3600 * (seconds // 36_000 + 1))
    times = np.arange(0, 0.96 * seconds, step)
    return [(time / seconds, clock(time) if step >= 1 else f"{time:.1f} s") for time in times]


@dataclass(frozen=True)
class Curve:
    name: str
    colour: str  # a class in theme.css
    path: str  # for SVG, in a box 1000 wide and 100 high


@dataclass(frozen=True)
class Chart:
    title: str
    explanation: str
    ticks: list[Tick]
    lines: list[Curve]


class Axes:
    """Draws values between `low` and `high` over a recording's time."""

    def __init__(self, seconds: float, low: float = 0, high: float = 1) -> None:
        margin = 0.12 * (high - low)
        self._seconds, self._bottom, self._span = seconds, low - margin, high - low + 2 * margin

    def ticks(self, unit: str, values: Sequence[float] = ()) -> list[Tick]:
        limits = self._bottom, self._bottom + self._span
        values = values or MaxNLocator(6, steps=[1, 2, 5]).tick_values(*limits)
        ticks = [((v - self._bottom) / self._span, f"{round(v, 6) + 0:g}{unit}") for v in values]
        return [tick for tick in ticks if 0.05 < tick[0] < 0.95]

    def dashes(self, spans: Iterable[tuple[float, float, float]]) -> str:
        """A level dash for each (start, end, value)."""
        return "".join(f"M{self._point(a, value)}H{self._x(b)}" for a, b, value in spans)

    def steps(self, step: float, values: Sequence[float]) -> str:
        """One line through values that each last `step` seconds."""
        spans = ((n * step, (n + 1) * step, value) for n, value in enumerate(values))
        return self.dashes(spans).replace("M", "L").replace("L", "M", 1)

    def marks(self, times: Iterable[float]) -> str:
        return "".join(f"M{self._x(time)} 0V100" for time in times)

    def _x(self, time: float) -> str:
        return f"{1000 * min(time / self._seconds, 1):.1f}"

    def _point(self, time: float, value: float) -> str:
        return f"{self._x(time)} {100 - 100 * (value - self._bottom) / self._span:.1f}"
