"""The permutation problem, for two talkers whose delays are alike.

Bands agree when the same talker leads in the same frames. Wrong bands come in runs that agree
among themselves, so it is whole runs that are tested against the rest.
"""

from functools import cache

import numpy as np

from rtbss.dsp.arrays import Array

_POOLED = 4  # bands judged together
_NEAR = 6  # pooled bands over which speech rises and falls together
_FAR = 0.15  # the say of all distant bands, beside that of the near ones


def widened(values: Array) -> Array:
    """Sums over each few bands, which are the last axis."""
    return np.add.reduce([values[..., band::_POOLED] for band in range(_POOLED)])


def traded(shares: Array) -> Array:
    """The bands in which to exchange the two talkers of `shares`, (2, frames, bands)."""
    lead = widened(shares[0] - shares[1]).T
    lead -= lead.mean(axis=1, keepdims=True)
    lead /= np.linalg.norm(lead, axis=1, keepdims=True) + 1e-9
    return _flip_runs(lead @ lead.T * _say(len(lead))).repeat(_POOLED)


@cache
def _say(count: int) -> Array:
    apart = np.abs(np.subtract.outer(*2 * [np.arange(count)]))
    return np.exp(-apart / _NEAR) / (2 * _NEAR) + _FAR / count


def _flip_runs(agreement: Array) -> Array:
    """Flip the run of bands that disagrees most with the rest, for as long as one disagrees."""
    signs = np.ones(len(agreement))
    for _ in range(len(agreement) // 8):
        sums = np.pad((agreement * np.outer(signs, signs)).cumsum(0).cumsum(1), (1, 0))
        with_all = sums[-1] - sums[-1][:, None]
        with_itself = np.diag(sums) + np.diag(sums)[:, None] - 2 * sums
        with_rest = np.triu(with_all - with_itself)
        if with_rest.min() > -1e-4:
            break
        first, last = divmod(with_rest.argmin(), len(sums))
        signs[first:last] *= -1
    return signs < 0
