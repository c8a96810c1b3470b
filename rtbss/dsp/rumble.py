"""Takes rumble, the sound below any voice, out of spectra.

A gain in each bin of a long frame has no phase, so a recording's lowest bins are simply removed.
Causal filters that learn such a cut bend the phase of speech, so they are taught only as much of it
as there is rumble. With P the power of a band, and P̄ its mean over the voice's lower harmonics,

    g = 1 / (1 + 10 P / P̄).

The audio thread's frames are too short to resolve rumble, so `fast_path/learned_mask.py` has a
high-pass that works sample by sample.
"""

import numpy as np

from rtbss.dsp.arrays import Array

_REMOVED_HZ = 35  # higher would take the fundamental from a creaky voice or a bass
_TURNED_DOWN_HZ = 65  # it may be higher, since a clean recording loses nothing there
_VOICE = 20  # times that frequency, up to which P̄ is taken


def remove_rumble(spectra: Array, *, size: int, rate: int) -> None:
    """In place, from (..., bins) of frames of `size`."""
    spectra[..., : _REMOVED_HZ * size // rate] = 0


def rumble_gains(powers: Array, hertz: Array) -> Array:
    """g, for the `powers` of bands that lie evenly at `hertz`. All three are (bands,)."""
    low = int(np.searchsorted(hertz, _TURNED_DOWN_HZ))
    gains = np.ones_like(powers)
    gains[:low] /= 1 + 10 * powers[:low] / powers[low : _VOICE * low].mean()
    return gains
