"""Reads audio between its frames: x(p) = Σ_n x[n] sinc(p − n) w(p − n), for a Kaiser window w."""

from functools import cache

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt
from rtbss.dsp.jit.compiler import lean_kernel

_TAPS = 64  # flat up to 0.46 of the sample rate
_PHASES = 4096  # positions are rounded to these. More would need a larger table.


def interpolate(recording: Recording, positions: Array) -> Audio:
    """The recording at `positions`, which are frames with fractions. There is silence around it."""
    first, last = int(np.floor(positions.min())), int(np.ceil(positions.max()))
    audio = excerpt(recording, first + 1 - _TAPS // 2, last + 1 + _TAPS // 2)
    out = np.empty((len(positions), audio.shape[1]), np.float32)
    _weigh(np.ascontiguousarray(audio.T, np.float32), first, positions, _sincs(), out)
    return out


@cache
def _sincs() -> Array:
    distance = np.arange(1 - _TAPS // 2, 1 + _TAPS // 2) - np.arange(_PHASES)[:, None] / _PHASES
    kaiser = np.i0(8 * np.sqrt(1 - (2 * distance / _TAPS) ** 2)) / np.i0(8)
    return (np.sinc(distance) * kaiser).astype(np.float32)


@lean_kernel
def _weigh(audio: Array, first: int, positions: Array, sincs: Array, out: Audio) -> None:
    for channel in range(len(audio)):
        for n in range(len(positions)):
            place = np.uint64(round(positions[n] * _PHASES) - first * _PHASES)
            start, phase = place // np.uint64(_PHASES), place % np.uint64(_PHASES)
            total = np.float32(0)
            for tap in range(_TAPS):  # unsigned indices spare the test for negative ones
                total += audio[channel, start + np.uint64(tap)] * sincs[phase, tap]
            out[n, channel] = total
