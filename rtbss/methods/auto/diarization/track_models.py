"""The spatial model of each track: a complex angular central Gaussian (cACG) in every bin.

For the unit vector u of M microphones, p(u | B) ∝ 1 / (det B × (uᴴ B⁻¹ u)^M). See Ito, Araki and
Nakatani, "Complex angular central Gaussian mixture model for directional statistics in mask-based
microphone array signal processing", EUSIPCO 2016. B is estimated recursively,

    S ← exp(−m / τ) S + Σ_t γ_t u_t u_tᴴ,    B = (S + prior) / trace,

where γ is the track's responsibility for a bin and m the mass that it takes, so that a silent track
forgets nothing. Unlike the paper's fixed point, the sum is not divided by uᴴ B⁻¹ u, so the sums of
two tracks add up when they are merged.

B is kept twice. The fine one has a long τ, and holds a place's early reflections. The coarse one,
in steps of 250 Hz, is learned from a syllable and follows a move. Each is the prior of the next:
all sound, coarse, fine. A weighted GCC-PHAT gives the track's delays.
"""

from math import cos, exp, log, pi, sin
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, store, total
from rtbss.dsp.jit.matrices import dot, invert_positive
from rtbss.methods.auto.diarization import inputs
from rtbss.methods.auto.diarization.bins import (
    BIN_WEIGHTS,
    BINS,
    SHORT_FRAME_S,
    SHORT_FRAMES,
    TILES,
)
from rtbss.methods.auto.diarization.delays import find_peaks
from rtbss.methods.auto.diarization.pitch import DESCRIPTORS
from rtbss.methods.auto.diarization.spatial_features import SpatialFeatures

EVERYTHING, CANDIDATE, KNOWN = range(3)
"""Rows: all sound, the sound that nobody known has made, and then each track."""

FITS = inputs.width(inputs.FITS)
"""Numbers that say how well a short frame fits a track model."""

MASS, SURENESS, MOVED, DESCRIPTOR, FIT = 0, 1, 2, 3, 3 + DESCRIPTORS
"""Columns of the accumulators. The descriptors and the fits start at theirs."""

# How long the fine model, the coarse one, the delays and the accumulators remember, as masses.
# Shorter memories follow a move sooner, and are less exact.
_MEMORIES = np.array([40, 4, 2, 30], np.float32)
CANDIDATE_KEEPS = 0.8  # of itself in each period
_NEGLIGIBLE = 0.01  # of sound in a period
_LOADING = 2e-3  # of B's diagonal, which keeps it invertible in float32
_TINY = 1e-9


class Sums(NamedTuple):
    """Of the sound that each row has taken. They add up when two rows turn out to be one."""

    fine: Array  # (rows, channels², BINS)
    coarse: Array  # (rows, channels², TILES)
    phases: Array  # (rows, channels − 1, re/im, BINS)
    phase_masses: Array  # (rows,)
    accumulators: Array  # (rows, columns)


class TrackParameters(NamedTuple):
    """What follows from the sums. The fine bins come first, and then the coarse ones."""

    covariances: Array  # (rows, channels², BINS + TILES), with a trace of 1
    inverses: Array  # the same. A dot product with a short frame's products is uᴴ B⁻¹ u.
    log_dets: Array  # (rows, BINS + TILES): log determinants
    delays: Array  # (rows, channels − 1)
    steering: Array  # (rows, channels − 1, re/im, BINS): the phases that they would give
    heights: Array  # (rows,): how well they fit
    idle: Array  # (rows,): periods since it sounded


class TrackModels:
    def __init__(self, channels: int) -> None:
        products, pairs, both = channels**2, channels - 1, BINS + TILES
        sums = (products, BINS), (products, TILES), (pairs, 2, BINS), (), (FIT + FITS,)
        parameters = (products, both), (products, both), (both,), (pairs,), (pairs, 2, BINS), (), ()
        self.sums = Sums(*(np.zeros((KNOWN, *shape), np.float32) for shape in sums))
        self.parameters = TrackParameters(
            *(np.zeros((KNOWN, *shape), np.float32) for shape in parameters)
        )
        self._scratch = Lanes.zeros((channels, channels), complex)
        self._derive(np.arange(KNOWN))

    @property
    def masses(self) -> Array:
        return self.sums.accumulators[:, MASS]

    def learn(self, observed: SpatialFeatures, shares: Array, odds: Array, fits: Array) -> Array:
        """Add short frames by their `shares` and the `odds` of each bin. Gives the masses taken.

        `fits` is (short frames, rows, FITS). All these have the rows after EVERYTHING.
        """
        sums, rows = self.sums, len(self.masses)
        if shares.shape != (SHORT_FRAMES, rows - CANDIDATE) or fits.shape != (*shares.shape, FITS):
            raise ValueError(f"{shares.shape} and {fits.shape} do not agree with {rows} rows")
        weights = np.empty((rows, SHORT_FRAMES, BINS), np.float32)
        masses, taken = np.empty((rows, SHORT_FRAMES), np.float32), np.empty(rows, np.float32)
        shares, fits, descriptors = (
            np.ascontiguousarray(values, np.float32)
            for values in (shares, fits, observed.descriptors)
        )
        _divide(observed.weights, shares, odds, weights, masses)
        _take(sums, observed.products, observed.phases, weights, masses, taken)
        _accumulate(
            sums.accumulators, self.parameters.idle, masses, taken, shares, descriptors, fits
        )
        before = self.parameters.delays.copy()
        if len(changed := (taken > _NEGLIGIBLE).nonzero()[0]):
            self._derive(changed)
        _accumulate_moves(sums.accumulators, taken, before, self.parameters.delays)
        return taken[CANDIDATE:]

    def merge(self, kept: int, gone: int) -> None:
        """Add row `gone` to row `kept`. Where they differ, the one heard last tells the place."""
        sums, idle = self.sums, self.parameters.idle
        older = kept if idle[kept] > idle[gone] else gone
        fading = max(np.exp(-abs(idle[kept] - idle[gone]) / 4), 0.2)
        for array, tells_the_place in zip(sums, (False, True, True, True, False), strict=True):
            array[older] *= fading if tells_the_place else 1
            array[kept] += array[gone]
        idle[kept], self.parameters.delays[kept] = min(idle[kept], idle[gone]), np.nan
        self._derive(np.array([kept]))

    def keep(self, rows: list[int]) -> None:
        """Rearrange the rows after EVERYTHING, which count from 0 here."""
        order = [EVERYTHING, *(CANDIDATE + row for row in rows)]
        self.sums = Sums(*(array[order] for array in self.sums))
        self.parameters = TrackParameters(*(array[order] for array in self.parameters))

    def reset_candidate(self) -> None:
        for array in (*self.sums, *self.parameters):
            array[CANDIDATE] = 0
        self._derive(np.array([CANDIDATE]))

    def _derive(self, rows: Array) -> None:
        sums, parameters = self.sums, self.parameters
        if CANDIDATE in rows.tolist():
            parameters.delays[CANDIDATE] = np.nan
        placed = rows[rows != EVERYTHING]
        delays, heights, _ = find_peaks(sums.phases[placed], parameters.delays[placed])
        _place(parameters, sums.phase_masses, placed, delays, heights)
        _model(sums, parameters, rows, self._scratch)


@lean_kernel
def _divide(whole: Array, shares: Array, odds: Array, weights: Array, masses: Array) -> None:
    """A row takes a bin by its share of the short frame, and again by its posterior in that bin."""
    for t in range(SHORT_FRAMES):
        for f in range(0, BINS, LANES):
            claims, taken = _TINY, 0.0
            for k in range(len(odds)):
                claims += shares[t, k] * load(odds[k, t], f)
            for k in range(len(odds)):
                weight = load(whole[t], f) * shares[t, k] * shares[t, k] * load(odds[k, t], f)
                store(weights[CANDIDATE + k, t], f, weight / claims)
                taken += weight / claims
            store(weights[EVERYTHING, t], f, taken)
        for row in range(len(weights)):
            masses[row, t] = dot(weights[row, t], BIN_WEIGHTS)


@lean_kernel
def _take(
    sums: Sums, products: Array, phases: Array, weights: Array, masses: Array, taken: Array
) -> None:
    """Each row fades by the mass that it takes. Sets `taken`."""
    for row in range(len(taken)):
        mass = 0.0
        for t in range(SHORT_FRAMES):
            mass += masses[row, t]
        taken[row] = mass
        if taken[row] > _NEGLIGIBLE or row == CANDIDATE:
            kept = (
                _kept(row, mass, 0),
                _kept(row, mass, 1),
                _kept(row, mass, 2),
                _kept(row, mass, 3),
            )
            _add(sums, row, kept, products, phases, weights[row])
        if taken[row] > _NEGLIGIBLE:
            sums.phase_masses[row] += mass


@inlined_kernel
def _kept(row: int, mass: float, kind: int) -> float:
    memory = _MEMORIES[0] if row == EVERYTHING else _MEMORIES[kind]
    return exp(-mass / memory) * (CANDIDATE_KEEPS if row == CANDIDATE else 1)


@lean_kernel
def _accumulate(
    accumulators: Array,
    idle: Array,
    masses: Array,
    taken: Array,
    shares: Array,
    descriptors: Array,
    fits: Array,
) -> None:
    for row in range(len(taken)):
        idle[row] = (idle[row] + 1) * exp(-20 * taken[row])
        if taken[row] <= _NEGLIGIBLE:
            continue
        own = accumulators[row]
        own[MASS] += taken[row]
        for t in range(SHORT_FRAMES):
            for n in range(DESCRIPTORS):
                own[DESCRIPTOR + n] += masses[row, t] * descriptors[t, n]
            if row != EVERYTHING:
                own[SURENESS] += masses[row, t] * shares[t, row - CANDIDATE]
                for n in range(FITS):
                    own[FIT + n] += masses[row, t] * fits[t, row - CANDIDATE, n]


@lean_kernel
def _accumulate_moves(accumulators: Array, taken: Array, before: Array, delays: Array) -> None:
    for row in range(len(taken)):
        moved = 0.0
        for pair in range(delays.shape[1]):
            moved = max(moved, abs(delays[row, pair] - before[row, pair]))
        if accumulators[row, MASS] > 1:
            accumulators[row, MOVED] += taken[row] * min(moved / 4e-5, 2)


@lean_kernel
def _place(
    parameters: TrackParameters, masses: Array, rows: Array, delays: Array, heights: Array
) -> None:
    pairs = delays.shape[1]
    for n in range(len(rows)):
        height = 0.0
        for pair in range(pairs):
            parameters.delays[rows[n], pair] = delays[n, pair]
            height += heights[n, pair] / pairs
        parameters.heights[rows[n]] = height / (masses[rows[n]] + 0.02)


@inlined_kernel
def _add(
    sums: Sums, row: int, kept: tuple[float, ...], products: Array, phases: Array, weights: Array
) -> None:
    fine, coarse = sums.fine[row], sums.coarse[row]
    for p in range(len(fine)):
        for f in range(0, BINS, LANES):
            new = 1e-20  # so that what only fades never becomes subnormal, and slow
            for t in range(SHORT_FRAMES):
                new += load(weights[t], f) * load(products[t, p], f)
            store(fine[p], f, kept[0] * load(fine[p], f) + new)
            coarse[p, f // LANES] = kept[1] * coarse[p, f // LANES] + total(new)
    for p in range(2 * phases.shape[1]):
        summed = sums.phases[row, p // 2, p % 2]
        for f in range(0, BINS, LANES):
            new = kept[2] * load(summed, f) + 1e-20
            for t in range(SHORT_FRAMES):
                new += load(weights[t], f) * load(phases[t, p // 2, p % 2], f)
            store(summed, f, new)
    sums.phase_masses[row] *= kept[2]
    for column in range(sums.accumulators.shape[1]):
        sums.accumulators[row, column] *= kept[3]


@lean_kernel
def _model(sums: Sums, parameters: TrackParameters, rows: Array, scratch: Lanes) -> None:
    for row in rows:
        _shrink(sums, row, len(scratch), parameters.covariances[row])
        _invert(
            parameters.covariances[row], parameters.inverses[row], parameters.log_dets[row], scratch
        )
        for pair in range(len(scratch) - 1):
            size = min(10 * sums.phase_masses[row], 1)
            _steer(parameters.delays[row, pair], size, parameters.steering[row, pair])


@inlined_kernel
def _shrink(sums: Sums, row: int, channels: int, covariances: Array) -> None:
    """Where little was heard, the coarse one leans on all sound, and the fine one on the coarse."""
    fine, coarse, everything = sums.fine[row], sums.coarse[row], sums.coarse[EVERYTHING]
    for f in range(0, TILES, LANES):
        prior, trace = 0.01 * channels, 0.0
        for c in range(channels):
            prior, trace = prior + load(everything[c], f), trace + load(coarse[c], f)
        for p in range(len(fine)):
            leaning = 2 * (load(everything[p], f) + 0.01 * (p < channels)) / prior
            store(covariances[p], BINS + f, (load(coarse[p], f) + leaning) / (trace + 2))
    for f in range(0, BINS, LANES):
        below, above, weight = max(f - 1, 0), min(f + 1, BINS - LANES), 0.0
        for p in range(len(fine)):
            value = load(fine[p], f) + 0.5 * (load(fine[p], below) + load(fine[p], above))
            value += 1.5 * covariances[p, BINS + f // LANES]
            store(covariances[p], f, value)
            if p < channels:
                weight += value
        for p in range(len(fine)):
            store(covariances[p], f, load(covariances[p], f) / weight)


@inlined_kernel
def _invert(covariances: Array, inverses: Array, log_dets: Array, matrix: Lanes) -> None:
    channels = len(matrix)
    pairs = channels * (channels - 1) // 2
    for f in range(0, len(log_dets), LANES):
        p = channels
        for i in range(channels):
            matrix[i, i] = load(covariances[i], f) * (1 + _LOADING) + 1e-5
            for j in range(i):
                matrix[i, j] = complex(load(covariances[p], f), load(covariances[p + pairs], f))
                matrix[j, i] = np.conj(matrix[i, j])
                p += 1
        store(log_dets, f, log(invert_positive(matrix)))
        p = channels
        for i in range(channels):
            store(inverses[i], f, matrix[i, i].real)
            for j in range(i):
                store(inverses[p], f, 2 * matrix[i, j].real)
                store(inverses[p + pairs], f, 2 * matrix[i, j].imag)
                p += 1


@inlined_kernel
def _steer(delay: float, size: float, steering: Array) -> None:
    angle = -2 * pi * delay / SHORT_FRAME_S
    value, step = complex(size), complex(cos(angle), sin(angle))
    for f in range(BINS):
        steering[0, f], steering[1, f] = value.real, value.imag
        value *= step
