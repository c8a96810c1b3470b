"""Keeps an output below full scale, with no delay."""

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.jit.compiler import inlined_kernel

CEILING = 0.9  # of full scale
_RELEASE_S = 0.25  # quicker would distort the bass, and slower mute the words after a bang


@inlined_kernel
def limit(out: Audio, state: Array, rate: int) -> bool:
    """Turn down at once whatever passes the ceiling, and up again slowly. True if any did."""
    gain, release, limited = state[0], 1 + 1 / (_RELEASE_S * rate), False
    for t in range(len(out)):
        gain = min(gain * release, 1.0)
        for c in range(out.shape[1]):
            if abs(out[t, c]) * gain > CEILING:
                gain, limited = max(CEILING / abs(out[t, c]), 1e-3), True  # to be back within 2 s
        for c in range(out.shape[1]):
            out[t, c] = min(max(out[t, c] * gain, -CEILING), CEILING)
    state[0] = gain
    return limited
