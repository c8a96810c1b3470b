"""Finds channels that carry one signal: a stereo export of a microphone, a copy, or a sum."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from rtbss.dsp.arrays import Array, Recording
from rtbss.separation.survey.envelope import WINDOW, Envelope, speech_band

_WINDOWS = 12  # among the loudest, in which two channels are compared
_EXACT = 1e-4  # of the power. Two microphones differ by more, however close.
_ALIKE = 0.7  # correlation. Two people's microphones lie too far apart to reach it.
# From quiet steps to loud ones, the power that two channels share rises by more than the first, and
# that of their difference by less than the second.
_MID_RISE, _SIDE_RISE = 10, 1.5
_SUM, _NO_SUM = 3e-5, 0.05  # of the power: left by all of a sum's parts, and by any one of them


def principal_axis(envelope: Envelope, pair: Sequence[int]) -> Array:
    """The unit vector along which two channels hold most of their power."""
    axis = np.linalg.eigh(envelope.covariance[np.ix_(pair, pair)])[1][:, -1]
    return axis * np.sign(axis[np.abs(axis).argmax()])


def are_alike(envelope: Envelope, pair: Sequence[int]) -> bool:
    """Whether they could be the two sides of one stereo microphone."""
    (left, both), (_, right) = envelope.covariance[np.ix_(pair, pair)]
    return bool(both**2 > _ALIKE**2 * left * right)


def are_same(recording: Recording, rate: int, envelope: Envelope, pair: Sequence[int]) -> bool:
    """Whether two channels differ only by a gain and steady hiss.

    Two microphones differ by the room's reverberation, which comes and goes with the voice.
    """
    if not are_alike(envelope, pair):
        return False
    (left, both), (_, right) = envelope.covariance[np.ix_(pair, pair)]
    if 1 - both**2 / (left * right) < _EXACT:
        return True
    x, y = principal_axis(envelope, pair)
    powers = []
    for window in np.argsort(envelope.windows[:, pair[0]])[-4 * _WINDOWS :: 4]:
        band = speech_band(recording[envelope.frames_of(window)][:, pair], rate)
        rotated = [[x, y], [-y, x]] @ band[:, : band.shape[1] // WINDOW * WINDOW]
        powers.append(np.square(rotated).reshape(2, WINDOW, -1).mean(axis=2))
    mid, side = np.concatenate(powers, axis=1)
    order = np.argsort(mid)
    quiet, loud = order[: len(order) // 4], order[-len(order) // 4 :]
    follows = side[loud].mean() > _SIDE_RISE * side[quiet].mean()
    return bool(mid[loud].mean() > _MID_RISE * mid[quiet].mean() and not follows)


def likeliest_pairs(covariance: Array, tracks: Sequence[int]) -> list[tuple[int, int]]:
    """Each of `tracks` with the earlier one that it is most like, as not all pairs can be tried."""
    pairs = []
    for n, track in enumerate(tracks[1:], 1):
        earlier = list(tracks[:n])
        likeness = covariance[track, earlier] ** 2 / np.diag(covariance)[earlier]
        # Of several that are the same, the first is the original.
        pairs.append((earlier[int(np.argmax(likeness > 0.999 * likeness.max()))], track))
    return pairs


def parts_of_sum(covariance: Array, track: int, others: Sequence[int]) -> list[int]:
    """Those of `others` that add up to `track` at positive gains. Empty if they do not."""
    if len(others) < 2:
        return []
    chosen = [*others, track]
    scale = np.sqrt(np.diag(covariance)[chosen])
    correlation = covariance[np.ix_(chosen, chosen)] / scale / scale[:, None]
    if 1 - (correlation[-1, :-1] ** 2).max() < _NO_SUM:
        return []
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T  # whose columns correlate as the tracks do
    gains, left = nnls(root[:, :-1], root[:, -1])
    return [others[n] for n in np.flatnonzero(gains > 0.01).tolist()] if left**2 < _SUM else []
