"""The long frames that the spatial model is fitted to, and the weight of each.

    w = exp(−age / span) × (0.03 + 1 / (1 + (move / tolerance)²))

A frame ages only while the sources in it go on sounding, so a silent talker is never forgotten. It
loses its weight at once when one of them moves away, so a still room keeps a long memory.
"""

from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.lanes import Lanes
from rtbss.methods.auto.grid import BAND, Grid

_MOVE = 0.06  # a move by this share of the way to the nearest talker halves a frame's weight
_FINEST_MOVE_S = 16e-6  # of delay. With less, the scatter of a still talker would count as moves.
_STALE = 0.03  # what is left of it after any move, so that a walker has some memory
_SILENCE_AGES = 6  # times faster than speech, so that it fills few slots
_SPEAKING = 0.1  # a talker's share of a frame
_SPAN = 0.8  # of the slots: frames of speech in which a frame fades to 1/e


class Snapshot(NamedTuple):
    """A point in time, as far as the weights of frames depend on it."""

    clock: Array  # frames that each output has spoken, then all frames
    delays: Array  # (outputs, pairs)


class FrameBuffer:
    """A fixed number of slots, in no order. The last axis of each array runs over them."""

    def __init__(self, grid: Grid, channels: int, outputs: int, pairs: int, slots: int) -> None:
        self.frames = Lanes.zeros((grid.tiles, BAND, channels, slots), complex)
        self.shares = np.zeros((outputs + 1, slots), np.float32)
        """Of each output, and last of sound that has none."""
        self.delays = np.zeros((outputs, pairs, slots), np.float32)
        self.powers = np.zeros((slots, grid.bands), np.float32)
        self.times = np.zeros(slots, int)
        """Counted in frames stored."""
        self.used = 0
        self._span = _SPAN * slots
        self._clocks = np.zeros((outputs + 1, slots))
        self._clock = np.zeros(outputs + 1)

    def store(self, frame: Lanes, power: Array, shares: Array, delays: Array) -> int:
        """Put a frame in the slot that is worth least. Gives that slot."""
        full = self.used == self.shares.shape[1]
        slot = int(self._freshness(self._clock).argmin()) if full else self.used
        self.used += not full
        self.frames[..., slot : slot + 1], self.times[slot] = frame, self.times.max() + 1
        self.powers[slot] = power
        self._clock = self._clock + (shares > _SPEAKING)
        self._clock[-1] += _SILENCE_AGES
        self.shares[:, slot] = shares
        self.delays[..., slot] = delays
        self._clocks[:, slot] = self._clock
        return slot

    def snapshot(self, delays: Array) -> Snapshot:
        return Snapshot(self._clock, delays.copy())

    def weights(self, snapshot: Snapshot, taken: list[int]) -> Array:
        """What each used slot says about the outputs `taken` at `snapshot`."""
        used, delays = self.used, snapshot.delays[taken]
        apart = np.sqrt(((delays[:, None] - delays) ** 2).mean(axis=2))
        nearest = (apart + np.eye(len(taken))).min(axis=1)
        tolerance = np.maximum(_MOVE * nearest, _FINEST_MOVE_S)[:, None]
        moved = ((self.delays[taken, :, :used] - delays[:, :, None]) ** 2).mean(axis=1)
        heard = np.minimum(3 * self.shares[taken, :used], 1)  # a third of a frame counts in full
        stale = (moved / tolerance**2 * heard).sum(axis=0)
        assigned = 1.05 - np.minimum(self.shares[-1, :used], 1)  # nobody's sound hardly counts
        return self._freshness(snapshot.clock)[:used] * (_STALE + 1 / (1 + stale)) * assigned

    def _freshness(self, clock: Array) -> Array:
        speakers = self.shares**2
        speakers[-1] = 1e-3
        ages = np.abs(clock[:, None] - self._clocks)
        return (speakers * np.exp(-ages / self._span)).sum(axis=0) / speakers.sum(axis=0)
