"""The powers of spectra, and their levels."""

import numpy as np

from rtbss.dsp.arrays import Array


def power_of(spectra: Array) -> Array:
    return np.square(spectra.real) + np.square(spectra.imag)


def decibels(power: Array) -> Array:
    """Silence is −200 dB."""
    return 10 * np.log10(power + 1e-20)


def smooth(values: Array, axis: int = 0) -> Array:
    """Each with its two neighbours, 1:2:1."""
    result = 0.5 * values
    target = result.swapaxes(0, axis)
    quarters = 0.5 * target
    target[1:] += quarters[:-1]
    target[:-1] += quarters[1:]
    target[0] += quarters[0]
    target[-1] += quarters[-1]
    return result
