"""Who speaks in the long frames that the room is learned from, and how far that binds the model.

With a_n the share of a frame that the tracker gives source n, the activity prior is about

    min(a_n / (0.2 max_m a_m), 1)^0.37.
"""

from typing import TypeAlias

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.assignment import Assignment
from rtbss.methods.auto.diarization.diarizer import Diarization
from rtbss.methods.auto.diarization.tracker import Track

Label: TypeAlias = list[tuple[Track, float]]
"""Shares of a frame. They name tracks, so they hold when those get other outputs."""

# What each short frame of a frame's two periods says of it. Early ones reverberate into it, and so
# count for more.
_FRAME_WEIGHTS = np.array([[0.05, 0.1, 0.15, 0.2], [0.25, 0.17, 0.06, 0.02]], np.float32)
_LEAST_ACTIVE = 0.5  # the share that is allowed to one who speaks under a louder voice
_ENOUGH = 0.2  # of the leader's share, from which the prior is 1. More mutes more soft voices.
_FIRMNESS = np.float32(0.37)  # an exponent. More trusts the tracker, and its mistakes too.
_NEGLIGIBLE = 0.002  # a share that is not worth keeping in a label


class Labeller:
    """A frame is labelled when it ends, and again a period later with hindsight."""

    def __init__(self) -> None:
        self._first_half: Label = []

    def label(self, result: Diarization) -> tuple[Label, Label]:
        """The frame that ended with the period before, and the one that ends with this one."""
        posteriors = result.posteriors
        earlier = np.maximum(posteriors.earlier_shares, _LEAST_ACTIVE * posteriors.earlier_activity)
        first_half, second_half, latest = (
            [pair for pair in zip(result.tracks, shares, strict=True) if pair[1] > _NEGLIGIBLE]
            for shares in (
                *(_FRAME_WEIGHTS @ earlier).tolist(),
                (_FRAME_WEIGHTS[1] @ posteriors.shares).tolist(),
            )
        )
        before, self._first_half = self._first_half + second_half, first_half
        return before, first_half + latest


def by_output(label: Label, assignment: Assignment) -> list[float]:
    """The share of each output, and last of sound that has none."""
    shares = [0.0] * (assignment.outputs + 1)
    for track, share in label:
        shares[assignment.output(track)] += share
    return shares


def activity_prior(shares: Array, taken: list[int]) -> Array:
    """(taken, frames): the factor on each one's share, from `by_output` as (outputs + 1, frames).

    It acts again in each iteration, and so is gentle. Sound without an output may be anyone's.
    """
    allowed = shares[taken] + 0.5 * shares[-1]
    full = _ENOUGH * allowed.max(axis=0) + 0.05
    return np.minimum((allowed + 0.01) / full, 1) ** _FIRMNESS
