"""The relative transfer functions, by which each voice goes from its microphone to the others.

A room rings for longer than a frame, so each is a short filter over frames in each bin. With s(t)
the last `TAPS` frames of a voice, and y_m(t) microphone m less the other voices' crosstalk,

    h_m = argmin Σ_t λ^age w(t) |y_m(t) − hᵀ s(t)|² + hᴴ D h
        = (Σ λ^age w s* sᵀ + D)⁻¹ Σ λ^age w s* y_m

w is the inverse of the unexplained power, so overlapping speech counts little. D is diagonal: the
inverse of the power that each tap is likely to have. All of a talker's microphones share the
matrix, and only those who speak cost anything.

This is the band-to-band filter of Avargel and Cohen, "System identification in the short-time
Fourier transform domain with crossband filtering", IEEE Transactions on Audio, Speech, and Language
Processing, 2007. Their crossband terms are left out, and the weights and the prior are added.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes
from rtbss.dsp.jit.matrices import copy, invert_positive, multiply

TRANSFER_BINS = 512  # up to 4 kHz. Above it, heads move too much.
TAPS = 12
"""Tap 0 meets the next frame, tap 1 the present one, and the rest earlier ones."""
MOST_LATE = 9  # frames by which all of a talker's paths may begin late
PAST = TAPS - 2 + MOST_LATE

_MEMORY = 400  # frames of a talker's speech, 13 s. Fewer follow a head sooner, less exactly.
_LIKELY = 0.3 * 0.7 ** np.abs(np.arange(TAPS) - 1)  # the share of the bleed that each tap may hold
_LOADING = 1e-4  # keeps the normal equations solvable in float32


class RelativeTransfer:
    """Spectra are (frames, microphones, bins). Voices have `PAST` frames more, and one after."""

    def __init__(self, microphones: int) -> None:
        shape = (microphones, TRANSFER_BINS // LANES, TAPS)
        self._squares = Lanes.zeros((*shape, TAPS), complex)
        self._crosses = Lanes.zeros((*shape, microphones), complex)
        self._taps = Lanes.zeros((*shape, microphones), complex)
        self._work = Lanes.zeros((TAPS, TAPS), complex)
        self.late = np.zeros(microphones, np.int64)
        """Frames before each talker's paths begin, as a loudspeaker's do."""

    @property
    def taps(self) -> Array:
        """(talkers, microphones, `TAPS`, `TRANSFER_BINS`)"""
        taps = self._taps.unpack().transpose(0, 3, 2, 1, 4)
        return taps.reshape(*taps.shape[:3], TRANSFER_BINS)

    def forget(self, talker: int) -> None:
        for values in (self._squares, self._crosses, self._taps):
            values.parts[talker] = 0

    def discount(self, weight: float) -> None:
        """Keep the paths, but let new frames outweigh the old ones."""
        for sums in (self._squares, self._crosses):
            sums.parts[...] *= weight

    def predict(self, voices: Array, heard: Array) -> Array:
        """The bleed of `voices`, of which only the (frames, talkers) that are `heard` count."""
        frames, microphones = len(voices) - PAST - 1, voices.shape[1]
        bleed = Lanes.zeros((frames, microphones, TRANSFER_BINS // LANES), complex)
        _predict(self._taps, self.late, _packed(voices), heard, bleed)
        return bleed.unpack().reshape(frames, microphones, TRANSFER_BINS)

    def fit(
        self, talker: int, frames: Array, voice: Array, rest: Array, weights: Array, leak: float
    ) -> None:
        """Learn from the `frames` of one talker's `voice`.

        `rest` is what the present paths leave unexplained in them, and `weights` the inverse of
        its expected power. `leak` is about the share of the voice's power that they miss.
        """
        taps = self._taps.parts[talker].ravel()
        gain = leak + taps @ taps / TRANSFER_BINS / (rest.shape[1] - 1)
        _fit(
            talker,
            frames + PAST + 1 - self.late[talker],
            _packed(voice),
            _packed(rest),
            _packed(weights),
            float(np.exp(-len(frames) / _MEMORY)),
            (1 / (gain * _LIKELY)).astype(np.float32),
            self._squares[talker],
            self._crosses[talker],
            self._taps[talker],
            self._work,
        )


def _packed(spectra: Array) -> Lanes:
    return Lanes.pack(spectra.reshape(*spectra.shape[:-1], TRANSFER_BINS // LANES, LANES))


@lean_kernel
def _predict(taps: Lanes, late: Array, voices: Lanes, heard: Array, bleed: Lanes) -> None:
    frames, microphones, tiles = bleed.shape
    for n in range(microphones):
        for t in range(frames):
            for tap in range(TAPS):
                then = t + PAST + 1 - late[n] - tap
                if heard[then, n]:
                    for k in range(tiles):
                        for m in range(microphones):
                            bleed[t, m, k] += taps[n, k, tap, m] * voices[then, n, k]


@lean_kernel
def _fit(
    talker: int,
    newest: Array,
    voice: Lanes,
    rest: Lanes,
    weights: Lanes,
    kept: float,
    ridge: Array,
    squares: Lanes,
    crosses: Lanes,
    taps: Lanes,
    work: Lanes,
) -> None:
    for k in range(len(taps)):
        _decay(squares[k], crosses[k], kept)
        for t in range(len(newest)):
            for i in range(TAPS):
                work[0, i] = voice[newest[t] - i, k]
                work[1, i] = np.conj(work[0, i]) * weights[t, k]
            _accumulate(talker, work, rest[t, :, k], taps[k], squares[k], crosses[k])
        _solve(squares[k], crosses[k], ridge, work, taps[k])


@inlined_kernel
def _decay(square: Lanes, cross: Lanes, kept: float) -> None:
    for i in range(TAPS):
        for j in range(i + 1):
            square[i, j] *= kept
        for m in range(cross.shape[1]):
            cross[i, m] *= kept


@inlined_kernel
def _accumulate(
    talker: int, work: Lanes, rest: Lanes, taps: Lanes, square: Lanes, cross: Lanes
) -> None:
    """Add one frame. `work[0]` holds its regressors, and `work[1]` their weighted conjugates."""
    for i in range(TAPS):
        for j in range(i + 1):
            square[i, j] += work[1, i] * work[0, j]
    for m in range(len(rest)):
        if m != talker:
            wanted = rest[m]
            for i in range(TAPS):
                wanted += taps[i, m] * work[0, i]
            for i in range(TAPS):
                cross[i, m] += work[1, i] * wanted


@inlined_kernel
def _solve(square: Lanes, cross: Lanes, ridge: Array, work: Lanes, taps: Lanes) -> None:
    for i in range(TAPS):
        for j in range(i):
            square[j, i] = np.conj(square[i, j])
    copy(square, work)
    for i in range(TAPS):
        work[i, i] = work[i, i].real * (1 + _LOADING) + ridge[i]
    invert_positive(work)
    multiply(work, cross, taps)
