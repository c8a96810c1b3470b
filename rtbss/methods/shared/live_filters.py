"""Turns responses, which may look far ahead, into filters within the latency allowed."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio, Filters
from rtbss.dsp.causal_fit import CausalFit
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.contract import Plan, Setup

_MEMORY_S = 8  # of the covariance. With less, the fit forgets a talker who pauses.


class LiveFilters:
    """Fits filters to responses of the chosen `microphones`, and gives the others no weight."""

    def __init__(self, setup: Setup, plan: Plan, microphones: Array, size: int) -> None:
        self._plan, self._channels, self._microphones = plan, setup.channels, microphones
        self._fit = CausalFit(size=size, look_ahead=plan.look_ahead, taps=plan.taps)
        self._stft = StreamingStft(len(microphones), size, size // 2)
        self._keep = np.float32(np.exp(-plan.period / (_MEMORY_S * setup.rate)))
        self.covariance = np.zeros((len(microphones),) * 2 + (size // 2 + 1,), np.complex64)

    def hear(self, audio: Audio) -> None:
        """Take a period of the chosen microphones: the fit is best where they are loudest."""
        self.covariance *= self._keep
        for frame in self._stft.push(audio):
            self.covariance += frame[:, None] * frame.conj()

    def fit(self, response: Array) -> Filters:
        """For a `response` of (sources, references, microphones, bins)."""
        return self._placed(self._fit(response.reshape(-1, *response.shape[2:]), self.covariance))

    def delay(self, response: Array) -> Filters:
        """The same, exactly and cheaply, for a response known to need no more look-ahead."""
        filters = scipy.fft.irfft(response.reshape(-1, *response.shape[2:]))
        return self._placed(filters[..., np.arange(self._plan.taps) - self._plan.look_ahead])

    def _placed(self, filters: Filters) -> Filters:
        placed = np.zeros((len(filters), self._channels, self._plan.taps), np.float32)
        placed[:, self._microphones] = filters
        return placed
