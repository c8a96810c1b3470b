"""Where each source lies, as its delay to each microphone. That needs no array geometry."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array
from rtbss.dsp.gcc_phat import peak_delays
from rtbss.methods.shared.assignment import cheapest_orders

_LONGEST_S = 0.005  # sound crosses 1.7 m in this time


def phasors(mixing: Array) -> Array:
    """The phase of each microphone against the first, (bins, microphones, sources)."""
    return np.exp(1j * np.angle(mixing * mixing[:, :1].conj()))


def steering(delays: Array, hz: Array) -> Array:
    """The `phasors` that `delays` would give in a room without reflections."""
    return np.exp(-2j * np.pi * np.multiply.outer(hz, delays))


def source_delays(heard: Array, hz: Array) -> Array:
    """Seconds, (microphones, sources), from `phasors` whose bins are in any order.

    Bins that should have no say are zero.
    """
    sources = heard.shape[2]
    spread = np.abs(heard - heard.mean(axis=2, keepdims=True)).sum(axis=(0, 2))
    pair = heard[:, [spread.argmax()]]
    # On the pair that tells the sources apart best, find the strongest line, remove it, repeat.
    left, delays = pair[:, 0].copy(), np.zeros((1, sources))
    for k in range(sources):
        delays[0, k] = _strongest_delay(left.sum(axis=1), hz)
        fit = (left * steering(delays[:, k], hz).conj()).real
        left[np.arange(len(left)), np.where(left == 0, -np.inf, fit).argmax(axis=1)] = 0
    for known in (pair, heard, heard):
        order = cheapest_orders(-(known.conj().swapaxes(1, 2) @ steering(delays, hz)).real)
        delays = _strongest_delay(np.take_along_axis(heard, order[:, None], axis=2), hz)
    return delays


def _strongest_delay(heard: Array, hz: Array) -> Array:
    """The peak of the GCC-PHAT whose spectrum lies along the first axis."""
    size = 2 * scipy.fft.next_fast_len(len(hz), real=True)
    rate, rows = size * hz[1], heard.reshape(len(heard), -1).T.astype(np.complex64)
    return peak_delays(rows, size, _LONGEST_S * rate, guess=True).reshape(heard.shape[1:]) / rate
