"""Whether a personal microphone's owner is heard, from 0 to 1, beyond the bleed and the noise.

With P the power that is left after cancelling, R the bleed expected in it, and N the noise,

    in frames:    p = σ((mean of log⁺(P / (R + 2 N)) − θ) / w),
    in a block:   p = a ramp of the mean of (1 − √((R + 2 N) / P))₊.

Both means are over frequency, with weights P^¼. The first is for frames of 128 ms, and also hears
the frame to come. The second is for the audio thread. Its powers are of a few milliseconds and
scatter widely, so no bin may count for more than 1.
"""

from math import sqrt
from typing import TypeVar

import numpy as np
from scipy.special import expit

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, total
from rtbss.dsp.powers import smooth

Level = TypeVar("Level", float, Array)

# Higher thresholds let less bleed through, and cut more soft words under a loud voice.
_THRESHOLD, _WIDTH = 1.2, 0.3  # θ and w
_ABSENT, _PRESENT = 0.18, 0.42  # where the ramp begins and ends
_TINY = 1e-20


def presence_in_frames(powers: Array, bleed: Array, noise: Array) -> Array:
    """(frames, microphones), from (frames, microphones, bands) and the noise of each band."""
    weights = powers**0.25
    excess = np.maximum(np.log(powers) - np.log(bleed + 2 * noise), 0)
    mean = smooth((weights * excess).sum(axis=2) / weights.sum(axis=2))
    return expit((mean - _THRESHOLD) / _WIDTH)


@inlined_kernel
def presence_in_block(powers: Lanes, slow: Lanes, bleed: Lanes, noise: Array) -> float:
    """For one microphone, from (tiles,) and the noise of each bin.

    Bins whose `slow` power is hardly more than noise have no say.
    """
    beyond = everything = 0.0
    for k in range(len(powers)):
        now, steady = powers[k], 2 * load(noise, k * LANES)
        weight = sqrt(sqrt(now)) * slow[k] / (slow[k] + 2 * steady)
        beyond += weight * max(1 - sqrt(bleed[k] + steady) / sqrt(now), 0)
        everything += weight
    ramp = (total(beyond) / (total(everything) + _TINY) - _ABSENT) / (_PRESENT - _ABSENT)
    return min(max(ramp, 1e-6), 1)


# The two below serve kernels with numbers, and numpy with arrays.


@inlined_kernel
def loud_enough(peak: Level, faint: Level) -> Level:
    """Whether a sound is speech, by its recent `peak` power. It is ½ where that is `faint`."""
    return 1 / (1 + (faint / peak) ** 2)


@inlined_kernel
def beside_others(speech: Level, others: Level) -> Level:
    """The factor on p: while `others` speak, only what is `loud_enough` opens an output."""
    return 1 - others * (1 - speech)
