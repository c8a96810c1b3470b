"""The crosstalk canceller of a stream: causal filters whose output n is microphone n's owner.

With H(f) the matrix of relative transfer functions, whose diagonal is 0, the microphones are
X = (I + H) S, and the filters are W = (I + H)⁻¹. They are delayed by the look-ahead and cut to
length. The power of what is cut off is added to the residual coupling, for the suppressor.
"""

from functools import cache

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Filters
from rtbss.dsp.powers import power_of
from rtbss.dsp.stft import hann, overlap_add
from rtbss.methods.personal.transfer import TRANSFER_BINS

_SIZE = 2 * TRANSFER_BINS  # of a frame, at the lowest rate that holds the paths' band
_HOP = _SIZE // 4
_EARLY = 3  # hops: half a frame, and the tap that meets the next frame
_LOADING = 0.03  # of a pivot. More bounds the filters' gain, and cancels like voices less.


def design_canceller(
    paths: Array, late: Array, *, size: int, look_ahead: int, taps: int
) -> tuple[Filters, Array]:
    """Invert `RelativeTransfer.taps` and `RelativeTransfer.late`, whose frames have `size`.

    Also gives, as (talkers, microphones, bins), the power of the paths that come too early or
    too late for such filters.
    """
    frames = scipy.fft.next_fast_len(1 - (-taps // size), real=True)
    bins, identity = np.arange(frames * TRANSFER_BINS), np.eye(len(paths), dtype=np.float32)
    mixing = scipy.fft.rfft(_in_time(paths), frames * _SIZE)[..., :-1]
    fade = np.minimum(10 * (1 - bins / len(bins)), 1)  # a sharp edge would ring before its time
    mixing *= (fade * _delay((late[:, None, None] - _EARLY) / 4 / frames, bins)).astype("F")
    change = _inverse(mixing.swapaxes(0, 1) + identity[..., None]) - identity[..., None]
    change *= _delay(look_ahead / size / frames, bins).astype("F")
    filters = scipy.fft.irfft(change, frames * size)[..., :taps]
    filters[..., look_ahead] += identity
    beyond = scipy.fft.irfft(change, frames * _SIZE)
    beyond[..., : taps * _SIZE // size] = 0
    missed = power_of(scipy.fft.rfft(beyond)[..., :-1]) * (1 - identity[..., None])
    by_bin = missed.reshape(*identity.shape, TRANSFER_BINS, frames).mean(axis=3)
    return filters, by_bin.swapaxes(0, 1)


def _delay(share: Array | float, bins: Array) -> Array:
    return np.exp(-2j * np.pi * share * bins)


@cache
def _overlap() -> Array:
    """How much of a lag a filter in the bins of a frame really passes."""
    window = hann(_SIZE)
    return np.correlate(window, window, "full")[_SIZE // 2 - 1 :][:_SIZE] / (window @ window)


def _in_time(paths: Array) -> Array:
    """(..., `TAPS`, `TRANSFER_BINS`) as impulse responses, which begin `_EARLY`."""
    pieces = np.roll(scipy.fft.irfft(paths, _SIZE), _SIZE // 2, axis=-1) * _overlap()
    return overlap_add(pieces, _HOP)


def _inverse(matrices: Array) -> Array:
    """Gauss-Jordan in each bin. Pivots are near 1, and are kept from 0 where voices look alike."""
    for k in range(len(matrices)):
        pivot, column = matrices[k, k], matrices[:, k].copy()
        scale = pivot.conj() * (1 + _LOADING) / (power_of(pivot) + _LOADING)
        matrices[:, k], column[k] = 0, 0
        matrices[k, k] = 1
        matrices[k] *= scale
        matrices -= column[:, None] * matrices[k]
    return matrices
