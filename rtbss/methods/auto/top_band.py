"""A whole recording's sound above 8 kHz, which holds little of a voice and so must cost little.

The octave below has said whose each frame is. With those shares given, a spatial model of the top
band needs no search for its sources, so a short memory and few iterations serve it.
Bins above all that is learned are divided by the same shares.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.lanes import Lanes
from rtbss.dsp.noise_floor import MinimumStatistics
from rtbss.methods.auto import variances
from rtbss.methods.auto.frame_buffer import FrameBuffer
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.levels import Levels, noise_shares
from rtbss.methods.auto.spatial import SpatialModel

_SLOTS = 64  # frames in memory
_KEPT = 12  # of a piece's frames, the clearest
_ITERATIONS, _FIRST_ITERATIONS = 2, 8  # for each piece
_SPLIT_ITERATIONS = 2  # in which a piece's shares are fitted to the model
_FLOOR = np.float32(1e-4)  # of a share


class TopBand:
    def __init__(self, low: Grid, channels: int, sources: int) -> None:
        """For all that lies above the grid `low`."""
        self._first, self._grid = low.bins, Grid(low.rate, Grid(low.rate).tiles - low.tiles)
        self._levels, self._background = Levels(self._grid), MinimumStatistics(self._grid.bands)
        self._buffer = FrameBuffer(self._grid, channels, sources, 1, _SLOTS)
        self._shares = np.zeros((sources + 1, _SLOTS, self._grid.bands), np.float32)
        self._unmoved = np.zeros((sources, 1), np.float32)
        self._model: SpatialModel | None = None

    def extend(self, voices: Array, spectra: Array, references: int) -> Array:
        """From the low bins of `voices`, (frames, sources × references, bins), to all of them.

        `spectra` are the microphones' next frames, four to a frame's length.
        """
        first, last = self._first, self._first + self._grid.bins
        below = voices[:, ::references, first // 2 :].view(np.float32)
        power = np.vecdot(below, below) + np.float32(1e-30)
        shares = power / power.sum(axis=1, keepdims=True)
        whole = np.empty((*voices.shape[:2], spectra.shape[2]), np.complex64)
        whole[:, :, :first] = voices
        if last > first:
            whole[:, :, first:last] = self._split(spectra[:, :, first:last], shares, references)
        by_source = whole.view(np.float32).reshape(*shares.shape, references, -1)
        rest = spectra[:, None, :references, last:].view(np.float32)
        np.multiply(shares[:, :, None, None], rest, out=by_source[..., 2 * last :])
        return whole

    def _split(self, spectra: Array, shares: Array, references: int) -> Array:
        """`shares` is (frames, sources)."""
        power = self._levels.power(spectra)
        for frame in power[::2]:
            self._background.update(frame)
        scale = np.float32(np.sqrt(power.mean(dtype=float)))
        frames = self._grid.arrange(spectra * (1 / scale))
        noise = noise_shares(self._background.power, power)
        prior = (shares.T + _FLOOR)[..., None].repeat(self._grid.bands, axis=2)
        assumed = np.concatenate([prior * (1.02 - noise), [noise + _FLOOR]])
        model = self._learn(frames, power, assumed)

        evenly = np.full(self._grid.bands, 1 / self._grid.bands, np.float32)
        for _ in range(_SPLIT_ITERATIONS):
            _, measured = model.estimate(frames, assumed, 0)
            assumed = variances.expected(measured, prior, evenly, np.ones_like(shares.T), noise)
        variances.sharpen(assumed, measured)
        return self._grid.restore(model.estimate(frames, assumed, references)[0]) * scale

    def _learn(self, frames: Lanes, power: Array, assumed: Array) -> SpatialModel:
        """Keep the frames that stand out most from the noise, and adapt the model."""
        buffer, spoken = self._buffer, assumed.mean(axis=2)
        for t in np.sort(np.argsort(spoken[-1], kind="stable")[:_KEPT]):
            shares = np.append(spoken[:-1, t], 0)
            slot = buffer.store(frames[..., t : t + 1], power[t], shares, self._unmoved)
            self._shares[:, slot] = assumed[:, t]
        iterations = _ITERATIONS if self._model else _FIRST_ITERATIONS
        self._model = self._model or SpatialModel(buffer.frames, buffer.used, len(assumed))
        weights = buffer.weights(buffer.snapshot(self._unmoved), list(range(len(self._unmoved))))
        known = np.ascontiguousarray(self._shares[:, : buffer.used])
        for _ in range(iterations):
            self._model.adapt(buffer.frames, known, weights)
        return self._model
