"""The remedy when the spatial model gives one of two talkers all of both."""

import numpy as np

from rtbss.dsp.arrays import Array

_STARVED = 0.45  # of a talker's due
_SHARPNESS = 4  # an exponent. More gives each frame more wholly to one of the two.


def starved_pairs(labelled: Array, measured: Array) -> list[list[int]]:
    """Who is starved, and by whom. Both kinds of share are (talkers, frames)."""
    due = np.vecdot(labelled, labelled / (labelled.sum(axis=0) + 1e-6))
    got = labelled @ measured.T
    starved = np.flatnonzero(np.diag(got) < _STARVED * due).tolist()
    np.fill_diagonal(got, 0)
    return [[n, int(got[n].argmax())] for n in starved]


def share_again(voices: Array, labelled: Array, pair: list[int]) -> None:
    """Change `voices`, (frames, talkers, references, bins), by shares (talkers, frames)."""
    claims = (labelled[pair].T + np.float32(0.01)) ** _SHARPNESS
    claims /= claims.sum(axis=1, keepdims=True)
    voices[:, pair] = claims[..., None, None] * voices[:, pair].sum(axis=1, keepdims=True)
