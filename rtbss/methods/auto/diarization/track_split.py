"""Looks for two sources in one track, as people in line with a pair of microphones can be.

Only their reflections differ. With d_t the departure of frame t's u uᴴ from the track's mean, over
all bins, the first eigenvector of the Gram matrix ⟨d_s, d_t⟩ parts the frames into two clusters. A
talker who paces has such clusters too.
"""

from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization.bins import SHORT_FRAMES
from rtbss.methods.auto.diarization.spatial_features import SpatialFeatures

_LEAST = 24  # periods
_NEAR = 6  # short frames that are alike merely because they are near in time
_STRONG, _ALONE = 0.055, 2.2  # the first component: for each short frame, and over the second


class Sample(NamedTuple):
    period: int
    observed: SpatialFeatures
    shares: Array  # (SHORT_FRAMES,) of the sound in question


def halve(samples: list[Sample]) -> Array | None:
    """Shares, (samples, SHORT_FRAMES, 2), for two clusters. None unless they are clear."""
    if len(samples) < _LEAST:
        return None
    shares = np.concatenate([sample.shares for sample in samples])
    own = np.flatnonzero(shares > 0.5)
    weights = np.concatenate([sample.observed.weights for sample in samples])[own, None]
    departures = np.concatenate([sample.observed.products for sample in samples])[own]
    periods = np.array([sample.period for sample in samples])
    times = (SHORT_FRAMES * periods[:, None] + np.arange(SHORT_FRAMES)).ravel()[own]

    def centred(values: Array) -> Array:
        return values - (weights * values).sum(axis=0) / (weights.sum(axis=0) + 1e-3)

    departures = centred(departures)
    ways = centred(departures / (np.linalg.norm(departures, axis=1, keepdims=True) + 0.05))
    ways = (weights * ways).reshape(len(own), -1)
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-9
    likeness = (ways @ ways.T) * (np.abs(times[:, None] - times) >= _NEAR)
    strengths, components = np.linalg.eigh(likeness)
    if strengths[-1] < max(_STRONG * len(own), _ALONE * strengths[-2]):
        return None
    leanings = np.zeros_like(shares)
    leanings[own] = np.tanh(1.5 * components[:, -1] * np.sqrt(len(own)))
    return (shares[:, None] * np.outer(leanings, [1, -1]).clip(0)).reshape(-1, SHORT_FRAMES, 2)
