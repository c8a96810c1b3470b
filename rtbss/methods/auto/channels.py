"""Which microphones `auto` listens to, and what it gives where it has nothing to separate."""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.contract import Setup

MOST_MODELLED = 16
MOST_STREAMED = 8  # with more, a stream's memory is too short to gain by them


def spread(setup: Setup, most: int) -> Array:
    """`most` channels from all over the array, or more if the sources or references need them."""
    count = min(setup.channels, max(most, setup.sources, setup.references))
    return np.linspace(0, setup.channels - 1, count).round().astype(int)


def unseparated(setup: Setup) -> Array:
    """(outputs, references): a lone talker has the first output, and free outputs are 40 dB down.

    They are not mute, so that a talker who goes unnoticed is no worse off than at the microphone.
    """
    gains = np.append(1, np.full(setup.sources - 1, 0.01))
    return np.kron(gains[:, None], np.eye(setup.references)).astype(np.float32)
