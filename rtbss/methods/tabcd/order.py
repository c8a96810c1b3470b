"""Keeps each source on its output while clusters drift, and across a change of algorithm."""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.shared.assignment import cheapest_order

_MEMORY_S = 4  # longer outlasts a bad stretch, and follows a change of seats later


class OrderKeeper:
    """Orders responses, (sources, references, microphones, bins), like the mean of earlier ones."""

    def __init__(self, seconds_a_call: float) -> None:
        self._keep = float(np.exp(-seconds_a_call / _MEMORY_S))
        self._earlier: Array | None = None

    def __call__(self, response: Array, covariance: Array) -> Array:
        """`covariance` is the microphones', (microphones, microphones, bins)."""
        if self._earlier is None:
            self._earlier = response[:, 0].copy()
        # The order whose outputs would differ least from the earlier ones has most in common.
        loudness = np.sqrt(np.einsum("ccf->f", covariance).real) + np.float32(1e-20)
        heard = np.einsum("icf,cdf->idf", response[:, 0], covariance / loudness)
        common = np.einsum("idf,jdf->ij", heard, self._earlier.conj()).real
        response = response[cheapest_order(-common)]
        self._earlier += (1 - self._keep) * (response[:, 0] - self._earlier)
        return response
