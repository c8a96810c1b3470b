"""Makes filters that were fitted to one short block safe for the audio that follows it."""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.shared.responses import equal_shares

_MEMORY_S = 1.6  # longer is steadier, and follows a move later


class ResponseSmoother:
    """Works on responses, (sources, references, microphones, bins)."""

    def __init__(self, steadiness: float, seconds_a_call: float) -> None:
        self._steadiness, self._keep = steadiness, float(np.exp(-seconds_a_call / _MEMORY_S))
        self._mean: Array | None = None

    def __call__(self, response: Array, covariance: Array) -> Array:
        """The paper averages each frame over the blocks to come. A stream has only the past."""
        response = no_louder(response, covariance)
        if self._mean is None:
            self._mean = response
        self._mean = self._keep * self._mean + (1 - self._keep) * response
        return response + self._steadiness * (self._mean - response)


def no_louder(response: Array, covariance: Array) -> Array:
    """Moved towards equal shares wherever an output would be louder than any source can be.

    Filters learned while a talker pauses may amplify that talker many times when they resume.
    """
    shares = equal_shares(*response.shape[:3])
    change = (response - shares)[:, 0]
    power = np.einsum("kcf,cdf,kdf->kf", change, covariance, change.conj()).real.max(axis=0)
    # A source that made all of the microphone's sound would differ from its share by this much.
    most = (1 - 1 / len(response)) ** 2 * covariance[0, 0].real + np.float32(1e-30)
    return shares + np.sqrt(most / np.maximum(power, most)) * (response - shares)
