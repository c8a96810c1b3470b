"""Loudness and true peak, by ITU-R BS.1770-4 (2015), "Algorithms to measure audio programme
loudness and true-peak audio level".

    L = −0.691 + 10 log₁₀ Σ_channels mean(K x)²        in LUFS

K is a shelf of +4 dB above 1.7 kHz and a high-pass at 38 Hz. The mean is over the blocks of 400 ms
that lie above −70 LUFS and within 10 LU of the mean of those. The standard gives K for 48 kHz. At
other rates it is made here from the same analogue filters. All channels have a weight of 1.
"""

import numpy as np
import scipy  # which loads signal, a slow import, only when it is used

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt

STEP_S = 0.005
"""For which `step_powers` and `step_peaks` give a value."""

_BLOCK, _HOP = 80, 20  # steps
# The standard's own numbers, and the analogue filters that give its K at 48 kHz.
_OFFSET_DB, _ABSOLUTE_LUFS, _RELATIVE_LU = -0.691, -70, -10
_SHELF_HZ, _SHELF_DB, _SHELF_Q, _SHELF_SHAPE = 1681.97445, 3.99984385, 0.70717524, 0.49966677
_CUT_HZ, _CUT_Q = 38.1354709, 0.50032704
_STEPS_AT_ONCE = 1_000
_OVERSAMPLING, _MARGIN = 4, 32  # for true peaks, and the frames that its filter reaches


def loudness(recording: Recording, rate: int) -> float:
    """Integrated, in LUFS. Minus infinity for silence."""
    return gated(step_powers(recording, rate))


def step_of(rate: int) -> int:
    return round(STEP_S * rate)


def step_powers(recording: Recording, rate: int) -> Array:
    """(steps,): K-weighted, and summed over the channels."""
    sections, step = _k_weighting(rate), step_of(rate)
    state = np.zeros((2, 2, recording[:0].shape[1]))
    powers = [np.zeros(0)]
    for start, stop in _spans(len(recording), step):
        weighted, state = scipy.signal.sosfilt(sections, excerpt(recording, start, stop), 0, state)
        powers.append(np.square(weighted).reshape((stop - start) // step, -1).sum(axis=1) / step)
    return np.concatenate(powers)


def step_peaks(recording: Recording, rate: int) -> Array:
    """(steps,): the true peak, which may lie between two samples."""
    step, peaks = step_of(rate), [np.zeros(0)]
    for start, stop in _spans(len(recording), step):
        audio: Audio = excerpt(recording, start - _MARGIN, stop + _MARGIN)
        fine = scipy.signal.resample_poly(audio, _OVERSAMPLING, 1)
        fine = fine[_OVERSAMPLING * _MARGIN : -_OVERSAMPLING * _MARGIN]
        peaks.append(np.abs(fine).reshape((stop - start) // step, -1).max(axis=1))
    return np.concatenate(peaks)


def gated(powers: Array) -> float:
    """The loudness of `step_powers`. Less than a block counts as one."""
    length = min(_BLOCK, max(len(powers), 1))
    sums = np.r_[0, np.cumsum(powers)]
    blocks = (sums[length:] - sums[:-length])[::_HOP] / length
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_LUFS - _OFFSET_DB) / 10)]
    if not len(blocks):
        return -np.inf
    blocks = blocks[blocks > blocks.mean() * 10 ** (_RELATIVE_LU / 10)]
    return float(_OFFSET_DB + 10 * np.log10(blocks.mean()))


def _spans(frames: int, step: int) -> list[tuple[int, int]]:
    end, length = -(-frames // step) * step, _STEPS_AT_ONCE * step
    return [(start, min(start + length, end)) for start in range(0, end, length)]


def _k_weighting(rate: int) -> Array:
    """Two second-order sections, by the bilinear transform."""

    def quadratic(hertz: float, q: float, high: float = 1, middle: float = 1) -> Array:
        k = np.tan(np.pi * hertz / rate)
        return np.array(
            [high + middle * k / q + k**2, 2 * (k**2 - high), high - middle * k / q + k**2]
        )

    gain = 10 ** (_SHELF_DB / 20)
    shelf, cut = quadratic(_SHELF_HZ, _SHELF_Q), quadratic(_CUT_HZ, _CUT_Q)
    raised = quadratic(_SHELF_HZ, _SHELF_Q, gain, gain**_SHELF_SHAPE)
    return np.array([np.r_[raised, shelf] / shelf[0], np.r_[1, -2, 1, cut / cut[0]]])
