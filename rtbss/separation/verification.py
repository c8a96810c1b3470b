"""Checks what cleaning did to each track, by its levels before and after.

Whose voice a moment holds is judged from the input alone, so that a mistake of the model cannot
hide itself: it is the voice of the track that is then nearest to its own full level.
"""

from collections.abc import Sequence

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.powers import decibels
from rtbss.methods.personal.whole import CleanedPiece
from rtbss.separation.survey.envelope import speech_band

_BLOCKS_A_SECOND = 4
_FULL = 8  # blocks: a track's full level is the least of its loudest two seconds
_SPEECH_DB = 15  # under that level
_LEAD_DB = 5  # over every rival. A listener's microphone, which holds only bleed, stays under it.
_FEWEST = 4  # blocks
_LOSS_DB = 2  # of all of a voice
_GAP_DB, _GAPS = 6, 0.1  # of a block, and the share of the blocks that may lose so much


class LevelLog:
    def __init__(self, rate: int, tracks: int) -> None:
        self._rate = rate
        self._blocks = [np.zeros((3, 0, tracks))]
        """Each is (3, blocks, tracks): the powers before and after, and the share spoken."""

    def add(self, heard: Audio, piece: CleanedPiece) -> None:
        blocks = _BLOCKS_A_SECOND * len(heard) // self._rate
        if blocks:
            powers = (np.square(speech_band(x, self._rate)).T for x in (heard, piece.tracks))
            self._blocks.append(np.stack([_means(x, blocks) for x in (*powers, piece.speaking)]))

    def falls_db(self) -> list[float]:
        """For each track, while its owner is silent and someone else is not."""
        before, after, speaking = self._all()
        bleeding = (speaking == 0) & (speaking.max(axis=1, keepdims=True, initial=0) > 0.5)
        falls = decibels((before * bleeding).sum(axis=0)) - decibels((after * bleeding).sum(axis=0))
        return falls.round(1).tolist()

    def harm_db(self, track: int, rivals: Sequence[int], *, is_copy: bool = False) -> float:
        """What the owner's voice lost, or 0 if it is whole. `rivals` bleed into the track.

        If it `is_copy` of them, their voices are as loud on it as its own, and only later.
        """
        before, after, _ = self._all()
        if len(before) < _FULL:
            return 0
        levels = decibels(before)
        relative = levels - np.sort(levels, axis=0)[-_FULL]
        others = relative[:, list(rivals)].max(axis=1, initial=-np.inf)
        # Bleed outlasts its source, by the room's reverberation or the delay of a call.
        others[1:] = np.maximum(others[1:], others[:-1])
        lead_db = _SPEECH_DB if is_copy else _LEAD_DB
        own = (relative[:, track] > -_SPEECH_DB) & (relative[:, track] > others + lead_db)
        if own.sum() < _FEWEST:
            return 0
        losses = levels[own, track] - decibels(after[own, track])
        gaps = losses[losses > _GAP_DB]
        if len(gaps) >= max(_FEWEST, _GAPS * len(losses)):
            return float(np.median(gaps))
        loss = decibels(before[own, track].sum()) - decibels(after[own, track].sum())
        return float(loss) if loss > _LOSS_DB else 0

    def _all(self) -> Array:
        return np.concatenate(self._blocks, axis=1)


def _means(values: Array, blocks: int) -> Array:
    """(n, tracks) as (blocks, tracks)."""
    columns = np.ascontiguousarray(values[: len(values) // blocks * blocks].T)
    return columns.reshape(len(columns), blocks, -1).mean(axis=2).T
