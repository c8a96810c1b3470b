"""What the short causal filters learn from: the model's voices, and the microphones, as signals.

The model's own filters change with every frame and look 128 ms ahead. Regressing on their output
keeps what a fixed filter can keep of that, and uses every microphone.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes
from rtbss.dsp.rumble import rumble_gains
from rtbss.dsp.stft import overlap_add
from rtbss.methods.auto.frame_buffer import FrameBuffer
from rtbss.methods.auto.grid import BAND, Grid

_LOUDNESS = 0.3  # a band counts by this power of its energy, so that quiet ones are fitted too
_SMOOTHING = 6  # bands, so that the weighting does not follow single harmonics
_RUMBLE_LEVELLING = 0.15  # an exponent. With less, rumble slows the solver. With more, it passes.
_SLIGHT = 0.15  # the share of all weight that is left out. More is quicker, and fits less.


class Examples(NamedTuple):
    """As `CausalRegression.solve` takes them."""

    wanted: Array  # (outputs, samples)
    heard: Array  # (channels, samples)
    split: Array  # (outputs, channels): the gains that share the references out equally


def examples(
    grid: Grid, buffer: FrameBuffer, voices: Lanes, weights: Array, *, references: int, doubt: float
) -> Examples:
    """`voices` and their frames in `buffer`, drawn by the share `doubt` towards an equal split."""
    channels, outputs = buffer.frames.shape[2], voices.shape[2]
    slots = _worth_fitting(buffer.times, weights)
    # Frames that were neighbours overlap again, and a gap between others is closed.
    starts = np.cumsum(np.diff(buffer.times[slots], prepend=-1).clip(0, 2)) - 2
    scales = np.sqrt(weights[slots] / weights.sum(), dtype=np.float32)
    level = (weights @ buffer.powers[: len(weights)]) / weights.sum() + 1e-20
    smooth = gaussian_filter1d(np.log(level + 1e-6 * level.mean()), _SMOOTHING)
    rumble = rumble_gains(level, grid.band_hz)
    whitening = np.exp(smooth * (_LOUDNESS - 1) / 2) * rumble**_RUMBLE_LEVELLING
    without_rumble = whitening * rumble
    heard = _spliced(grid, buffer.frames, slots, starts, scales, _by_bin(whitening))
    wanted = _spliced(grid, voices, slots, starts, scales, _by_bin(without_rumble))
    talkers = outputs // references
    by_talker = wanted.reshape(talkers, references, -1)
    by_talker *= np.float32(1 - doubt)
    by_talker += heard[:references] * np.float32(doubt / talkers)
    split = np.tile(np.eye(references, channels) / talkers, (talkers, 1))
    return Examples(wanted, heard, split)


def _worth_fitting(times: Array, weights: Array) -> Array:
    """Slots in the order of time, without the lightest."""
    lightest = np.argsort(weights)
    slots = lightest[np.cumsum(weights[lightest]) > _SLIGHT * weights.sum()]
    return slots[np.argsort(times[slots])]


def _by_bin(gains: Array) -> Array:
    middles = BAND * np.arange(len(gains)) + (BAND - 1) / 2
    return np.interp(np.arange(BAND * len(gains)), middles, gains).astype(np.float32)


def _spliced(
    grid: Grid, frames: Lanes, slots: Array, starts: Array, scales: Array, gains: Array
) -> Array:
    """(rows, samples): the frames in `slots`, added up at `starts`, which count half frames."""
    rows, half = frames.shape[2], grid.size // 2
    spectra = np.zeros((len(slots), half + 1), np.complex64)
    pieces = np.zeros((starts[-1] + 1, grid.size), np.float32)
    signals = np.empty((rows, (len(pieces) + 1) * half), np.float32)
    for row in range(rows):
        _gather(frames.parts, row, slots, scales, gains, spectra)
        pieces[starts] = scipy.fft.irfft(spectra)
        signals[row] = overlap_add(pieces, half)
    return signals


@lean_kernel
def _gather(parts: Array, row: int, slots: Array, scales: Array, gains: Array, out: Array) -> None:
    """As `Grid.restore`, for some slots of one row, times their `scales` and each bin's gain."""
    for tile in range(len(parts)):
        first = tile * LANES * BAND
        for t in range(len(slots)):
            spectrum, gain, frame = out[t, first:], gains[first:], parts[tile, :, row, slots[t]]
            for lane in range(LANES):
                for b in range(BAND):
                    f, scale = lane * BAND + b, scales[t] * gain[lane * BAND + b]
                    spectrum[f] = complex(frame[b, 0, lane] * scale, frame[b, 1, lane] * scale)
