"""The level of steady noise. Speech pauses somewhere in any few seconds, so the quietest is noise.

`MinimumStatistics` gives the power in each bin:

    N = bias × min over the last seconds of (P, smoothed over neighbouring bins)

See Martin, "Noise power spectral density estimation based on optimal smoothing and minimum
statistics", IEEE Transactions on Speech and Audio Processing, 2001. Unlike there, the smoothing and
the bias are fixed.

The other three have no bias, and serve as a level that a sound must exceed. `rising_minimum` needs
no history, `low_quantile` outlasts a dropout, and `QuietestStep` is a spectrum that was heard.
"""

from typing import Any

import numpy as np

from rtbss.dsp.arrays import Array

_SPANS = 5  # into which the window is cut, so that it slides without keeping every step
_BIAS = 2.6  # noise's mean over its minimum, for steps of about 128 ms
_DOUBTED_STEPS = 5  # the first sounds may be speech


def rising_minimum(floor_db: Any, level_db: Any, rise_db: float) -> Any:
    """The next floor, N ← min(N + rise, L), for numbers or arrays. Start it at infinity."""
    return np.minimum(floor_db + rise_db, level_db)


def low_quantile(levels: Array, one_in: int) -> Array:
    """Along the first axis, the level that one in so many lies below."""
    rank = len(levels) // one_in
    return np.partition(levels, rank, axis=0)[rank]


class QuietestStep:
    """Each signal's quietest among the last `steps`."""

    def __init__(self, signals: int, bins: int, steps: int) -> None:
        self._powers = np.zeros((signals, steps, bins), np.float32)
        self._totals = np.full((signals, steps), np.inf)
        self._steps = 0

    def update(self, power: Array) -> Array:
        """Take one step's (signals, bins), and give the same of the quietest."""
        slot = self._steps % self._totals.shape[1]
        self._powers[:, slot], self._totals[:, slot] = power, power.sum(axis=1)
        self._steps += 1
        return self._powers[range(len(power)), self._totals.argmin(axis=1)]


class MinimumStatistics:
    def __init__(self, shape: int | tuple[int, ...], steps: int = 40) -> None:
        """For powers of `shape`, bins last. A window of more `steps` follows a rise later."""
        self.power = np.zeros(shape, np.float32)
        self._minima = np.full((_SPANS, *self.power.shape), np.inf, np.float32)
        self._span, self._steps = max(steps // _SPANS, 1), 0

    def update(self, power: Array) -> None:
        """Take the mean power of one step."""
        smooth = np.float32(0.4) * power
        smooth[..., 1:] += np.float32(0.3) * power[..., :-1]
        smooth[..., :-1] += np.float32(0.3) * power[..., 1:]
        minimum = self._minima[self._steps // self._span % _SPANS]
        minimum[:] = np.minimum(minimum, smooth) if self._steps % self._span else smooth
        self._steps += 1
        trust = min(self._steps / _DOUBTED_STEPS, 1)
        self.power = self._minima.min(axis=0) * np.float32(_BIAS * trust)
