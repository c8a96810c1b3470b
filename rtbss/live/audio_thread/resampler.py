"""Changes the rate of audio by any ratio, which may vary from block to block."""

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.jit.compiler import inlined_kernel

_TAPS = 32  # at the lower of the two rates
_PHASES = 128  # between which the weights are interpolated. More would need a larger table.


def passing_table() -> Array:
    """For a ratio of exactly 1: no delay, and no change to any bit."""
    return np.ones((_PHASES + 1, 1))


def sinc_table(ratio: float) -> Array:
    """Row p weighs the last frames for a moment p / phases of a frame after the middle one."""
    half = int(np.ceil(_TAPS / 2 / ratio))
    offsets = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    table = np.sinc(0.9 * ratio * offsets) * np.i0(8 * np.sqrt(1 - (offsets / half) ** 2))
    return table / table.sum(axis=1, keepdims=True)


@inlined_kernel
def resample(mixed: Array, table: Array, phase: float, step: float, used: int, out: Audio) -> None:
    """Fill `out` from the `used` new frames of `mixed`, whose last ones then become the old."""
    taps = table.shape[1]
    for c in range(len(mixed)):
        for t in range(len(out)):
            out[t, c] = weigh(mixed[c], table, taps, phase + (t + 1) * step)
        for k in range(taps):
            mixed[c, k] = mixed[c, used + k]


@inlined_kernel
def weigh(signal: Array, table: Array, taps: int, start: float) -> np.float32:
    """`signal` at frame `start + taps / 2 - 1`, from the `taps` frames from `int(start)` on."""
    place = start * _PHASES
    first, row = np.uint64(int(place) // _PHASES), np.uint64(int(place) % _PHASES)
    low = high = np.float32(0)
    for k in range(taps):
        low += table[row, k] * signal[first + np.uint64(k)]
        high += table[row + np.uint64(1), k] * signal[first + np.uint64(k)]
    return low + np.float32(place - int(place)) * (high - low)
