"""The residual coupling: how much of each voice remains in the others once it is cancelled.

    c_nm = a weighted quantile of |E_m|² / ⟨|S_n|²⟩, in each band, over frames where n speaks alone

⟨·⟩ is `reverberated`, and the weights are the voice's amplitude. A head that turns changes the
transfer functions faster than they are learned, so the quantile is a high one.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.powers import smooth
from rtbss.methods.personal.bands import TINY
from rtbss.methods.personal.transfer import PAST

_MEMORY = 96  # frames in which a talker was alone. Fewer follow a posture sooner, less surely.
_QUANTILE = 0.8  # covers the postures that leak most. Higher would count overlapping speech.
_MOST, _NONE = 1e4, 1e-12  # the largest ratio, and the one below which a microphone has no bleed
_DECAY = 0.4  # of the bleed's power, from one frame to the next
_EARLY = 0.2  # of a voice's power, which bleeds into the frame before


class ResidualCoupling:
    def __init__(self, microphones: int, bands: int) -> None:
        self.shares = np.zeros((microphones, microphones, bands), np.float32)
        """[n, m]: the power in microphone m over that of voice n, as it is `reverberated`."""
        # For each talker, frames of those ratios, and then their weights.
        self._kept = [np.zeros((0, microphones + 1, bands), np.float32)] * microphones
        self._latest = list(self._kept)
        self._committed = self.shares.copy()

    def known(self, talker: int) -> bool:
        return len(self._latest[talker]) > 0

    def forget(self, talker: int) -> None:
        self._kept[talker] = self._latest[talker] = self._kept[talker][:0]
        self.shares[talker] = self._committed[talker] = 0

    def commit(self) -> None:
        """Keep what was last measured. Until then, each `measure` replaces the one before."""
        self._kept = [ratios[-_MEMORY:] for ratios in self._latest]
        self._committed = self.shares.copy()

    def measure(
        self, remains: Array, voices: Array, alone: Array, muted: Array, reaches: Array
    ) -> None:
        """From (frames, microphones, bands) of power, in the frames where a talker is `alone`.

        Where a microphone is `muted`, its coupling is taken to be what it was. If that is none,
        though [n, m] of `reaches` says that the voice gets there, those frames do not count.
        """
        for talker in np.flatnonzero(alone.any(axis=0)):
            frames = np.flatnonzero(alone[:, talker])
            voice, rest = voices[frames, talker, None], remains[frames]
            measured = rest / (voice + rest / _MOST)
            measured = np.where(muted[frames, :, None], self._committed[talker], measured)
            fresh = np.concatenate([measured, np.sqrt(voice)], axis=1)
            self._latest[talker] = kept = np.concatenate([self._kept[talker], fresh])
            ratios = kept[:, :-1]
            weights = kept[:, -1:] * ((ratios > _NONE) | ~reaches[talker, :, None])
            shares = _quantile(ratios, weights) + TINY
            # A dip in one band is the luck of a few harmonics.
            self.shares[talker] = np.maximum(shares, np.exp(smooth(smooth(np.log(shares), 1), 1)))
            self.shares[talker, talker] = 0


def reverberated(voices: Array, late: Array) -> Array:
    """The voices' power as the other microphones hear it: `late`, and dying away.

    `voices` has `PAST` frames more than the result, and one after.
    """
    frames = len(voices) - PAST - 1
    power = np.stack([voices[PAST - by - 7 :][: frames + 8, n] for n, by in enumerate(late)], 1)
    early = _EARLY * power[8:]
    for step in (1, 2, 4):  # sums eight frames of the decay
        power = power[step:] + _DECAY**step * power[:-step]
    return (1 - _DECAY) * power[:-1] + early + TINY


def _quantile(values: Array, weights: Array) -> Array:
    """Along the first axis."""
    order = values.argsort(axis=0)
    below = np.take_along_axis(weights, order, axis=0).cumsum(axis=0)
    chosen = np.take_along_axis(order, (below < _QUANTILE * below[-1]).sum(axis=0)[None], axis=0)
    return np.take_along_axis(values, chosen, axis=0)[0]
