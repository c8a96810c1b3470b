"""The spatial model: full-rank covariances that one matrix diagonalises in each bin.

In a bin, y_t = Q x_t has independent channels, complex Gaussian with the variances

    σ²_mt = s_t Σ_n g_nm λ_nt,

for source n's gain g in channel m, its share λ of the frame (`variances.py`), and a free scale s.
With frame weights w, the log likelihood is

    Σ_t w_t (log |det Q|² − Σ_m (|y_mt|² / σ²_mt + log σ²_mt)).

An iteration raises it in s, in g by a multiplicative update, and in Q by iterative projection:

    s_t = mean_m |y_mt|² / Σ_n g_nm λ_nt,
    g_nm ← g_nm Σ_t r_nmt |y_mt|² / σ²_mt / Σ_t r_nmt,    r_nmt = w_t λ_nt s_t / σ²_mt,
    q_m ← (Q V_m)⁻¹ e_m, scaled to q_mᴴ V_m q_m = 1,    V_m = Σ_t w_t x_t x_tᴴ / σ²_mt.

Source n is then the Wiener estimate Q⁻¹ diag(s_t g_nm λ_nt / σ²_mt) y_t. This holds for any numbers
of sources and microphones, and spare microphones take in the reverberation.

It follows FastMNMF (Sekiguchi, Bando, Nugraha, Yoshii and Kawahara, "Fast multichannel nonnegative
matrix factorization with directivity-aware jointly-diagonalizable spatial covariance matrices for
blind source separation", IEEE/ACM TASLP 2020) and Ono ("Stable and fast update rules for
independent vector analysis based on auxiliary function technique", WASPAA 2011). It departs from
FastMNMF in the scale s, in pooled shares where that has NMF, and in gains for each bin.

The kernels are written for one bin. Each of their numbers holds that bin of sixteen bands.
"""

from collections import defaultdict
from functools import lru_cache, partial
from math import sqrt
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, store
from rtbss.dsp.jit.matrices import copy, fill, invert_positive, multiply, power
from rtbss.methods.auto.grid import BAND
from rtbss.parallel import in_parts

_SAMPLES_A_CHANNEL = 6  # that a group of bins should hold. More is steadier, and coarser.
_SWEEPS = 3  # of iterative projection, which are cheap beside a pass over the frames
_LOADING = 1e-3  # of V's diagonal. More is safer in float32, and makes nulls shallower.
_LEAST_GAIN = 3e-3  # a multiplicative update could never leave zero
_TINY = 1e-12
_QUIETEST = 1e-4  # of a bin's mean power: quieter frames count for less
_SENSOR_NOISE = 1e-8  # of each microphone's power in a bin


class _Bins(NamedTuple):
    demixer: Lanes  # (tiles, BAND, channels, channels): Q
    mixer: Lanes  # its inverse
    gains: Lanes  # (tiles, BAND, talkers, channels)


class _Work(NamedTuple):
    """Room for one group of bins, laid end to end as if they were more frames of one bin."""

    y: Lanes  # (channels, samples)
    sensor_noise: Lanes  # (channels, channels): the lower half of its covariance in y
    shares: Lanes  # (talkers, samples)
    precision: Lanes  # (channels, samples): 1 / Σ_n gain × share
    mahalanobis: Lanes  # (channels, samples): |y|² over its variance
    inverse_scale: Lanes  # (samples,): 1 / scale
    weights: Array  # (samples,)
    products: Lanes  # (samples,)
    evidence: Lanes  # (2, talkers, samples)
    covariances: Lanes  # (channels, channels, channels)
    matrices: Lanes  # (3, channels, channels)


def _make_work(talkers: int, channels: int, samples: int) -> _Work:
    return _Work(
        y=Lanes.zeros((channels, samples), complex),
        sensor_noise=Lanes.zeros((channels, channels), complex),
        shares=Lanes.zeros((talkers, samples)),
        precision=Lanes.zeros((channels, samples)),
        mahalanobis=Lanes.zeros((channels, samples)),
        inverse_scale=Lanes.zeros((samples,)),
        weights=np.zeros(samples, np.float32),
        products=Lanes.zeros((samples,), complex),
        evidence=Lanes.zeros((2, talkers, samples)),
        covariances=Lanes.zeros((channels, channels, channels), complex),
        matrices=Lanes.zeros((3, channels, channels), complex),
    )


class SpatialModel:
    """Starts with a microphone for each talker, in turn, at its level in the first `used` frames.

    Frames and voices are arranged as on the `Grid`. Shares are (talkers, frames, bands).
    """

    def __init__(self, frames: Lanes, used: int, talkers: int) -> None:
        tiles, _, channels, _ = frames.shape
        self._bins = _Bins(
            demixer=Lanes.zeros((tiles, BAND, channels, channels), complex),
            mixer=Lanes.zeros((tiles, BAND, channels, channels), complex),
            gains=Lanes.zeros((tiles, BAND, talkers, channels)),
        )
        _start(self._bins, frames, used)
        self._adapted = False
        self._work_for = lru_cache(2)(lambda *shape: defaultdict(partial(_make_work, *shape)))

    def recast(self, former: list[int | None]) -> None:
        """Go on with other talkers: each was the `former` one, or is new and may be anywhere."""
        gains = self._bins.gains.unpack()
        anywhere = np.full_like(gains[:, :, 0], 1 / gains.shape[2])
        rows = [anywhere if n is None else gains[:, :, n] for n in [*former, -1]]
        self._bins = self._bins._replace(gains=Lanes.pack(np.stack(rows, axis=2)))

    def adapt(self, frames: Lanes, shares: Array, weights: Array) -> None:
        """One iteration on the first `len(weights)` frames."""
        talkers, channels = self._bins.gains.shape[2:]
        # With few frames, the bins of a band lend each other theirs.
        effective = weights.sum() ** 2 / (weights @ weights)
        group = 2 ** np.ceil(np.log2(_SAMPLES_A_CHANNEL * channels / effective))
        weights = np.tile(weights, int(min(max(group, 1), BAND)))
        work = self._work_for(talkers, channels, len(weights))

        def adapt_tiles(start: int, stop: int) -> None:
            work[start].weights[:] = weights / weights.sum()
            _adapt(work[start], self._bins, frames, shares, self._adapted, start, stop)

        in_parts(adapt_tiles, len(frames))
        self._adapted = True

    def estimate(self, frames: Lanes, shares: Array, references: int) -> tuple[Lanes, Array]:
        """Each talker at each reference by the Wiener filter, and the shares that this implies."""
        tiles, _, talkers, channels = self._bins.gains.shape
        count = shares.shape[1]
        voices = Lanes.zeros((tiles, BAND, (talkers - 1) * references, count), complex)
        measured, work = np.empty_like(shares[:-1]), self._work_for(talkers, channels, count)

        def estimate_tiles(start: int, stop: int) -> None:
            _estimate(work[start], self._bins, frames, shares, voices, measured, start, stop)

        in_parts(estimate_tiles, tiles)
        return voices, measured


@lean_kernel
def _start(bins: _Bins, frames: Lanes, used: int) -> None:
    tiles, _, talkers, channels = bins.gains.shape
    for tile in range(tiles):
        for c in range(channels):
            energy = 1e-20
            for b in range(BAND):
                for t in range(used):
                    energy += power(frames[tile, b, c, t])
            amplitude = sqrt(energy / BAND)
            for b in range(BAND):
                bins.demixer[tile, b, c, c], bins.mixer[tile, b, c, c] = 1 / amplitude, amplitude
                for n in range(talkers - 1):
                    own = n % channels == c or c % (talkers - 1) == n
                    bins.gains[tile, b, n, c] = 1 if own else 0.1
                bins.gains[tile, b, talkers - 1, c] = 1


@lean_kernel
def _adapt(
    work: _Work, bins: _Bins, frames: Lanes, shares: Array, adapted: bool, start: int, stop: int
) -> None:
    group = len(work.weights) // shares.shape[1]
    for tile in range(start, stop):
        _gather(work, shares, tile)
        for b in range(0, BAND, group):
            demixer, mixer, gains = bins.demixer[tile, b], bins.mixer[tile, b], bins.gains[tile, b]
            _demix(work, demixer, frames[tile, b : b + group])
            _assume_sensor_noise(work, demixer, mixer)
            _expect(work, gains)
            if adapted:
                _update_gains(work, gains)
                _expect(work, gains)
            _weigh_covariances(work)
            _project(work)
            _take_step(work, demixer, mixer, gains)
            for other in range(b + 1, b + group):
                copy(demixer, bins.demixer[tile, other])
                copy(mixer, bins.mixer[tile, other])
                copy(gains, bins.gains[tile, other])


@lean_kernel
def _estimate(
    work: _Work,
    bins: _Bins,
    frames: Lanes,
    shares: Array,
    voices: Lanes,
    measured: Array,
    start: int,
    stop: int,
) -> None:
    for tile in range(start, stop):
        _gather(work, shares, tile)
        for n in range(len(shares)):
            fill(work.evidence[0, n], _TINY)
            fill(work.evidence[1, n], _TINY)
        for b in range(BAND):
            demixer, mixer, gains = bins.demixer[tile, b], bins.mixer[tile, b], bins.gains[tile, b]
            _demix(work, demixer, frames[tile, b : b + 1])
            _assume_sensor_noise(work, demixer, mixer)
            _expect(work, gains)
            _filter(work, mixer, gains, voices[tile, b])
            _add_evidence(work, mixer, gains)
        _update_shares(work, measured, tile)


@inlined_kernel
def _gather(work: _Work, shares: Array, tile: int) -> None:
    talkers, count, _ = shares.shape
    for n in range(talkers):
        for start in range(0, len(work.weights), count):
            for t in range(count):
                work.shares[n, start + t] = load(shares[n, t], tile * LANES)


@inlined_kernel
def _demix(work: _Work, demixer: Lanes, group: Lanes) -> None:
    count = len(work.weights) // len(group)
    for member in range(len(group)):
        for m in range(len(demixer)):
            y = work.y[m, member * count :]
            for c in range(len(demixer)):
                q, x = demixer[m, c], group[member, c]
                for t in range(count):
                    y[t] = y[t] + q * x[t] if c else q * x[t]


@inlined_kernel
def _assume_sensor_noise(work: _Work, demixer: Lanes, mixer: Lanes) -> None:
    """If some sum of the microphones were silent, Q would grow beyond what float32 can invert."""
    channels = len(demixer)
    for m in range(channels):
        fill(work.sensor_noise[m], 0)
    for c in range(channels):
        level = 0.0
        for m in range(channels):
            level += _SENSOR_NOISE * power(mixer[c, m])
        for i in range(channels):
            for j in range(i + 1):
                work.sensor_noise[i, j] += level * demixer[i, c] * np.conj(demixer[j, c])


@inlined_kernel
def _expect(work: _Work, gains: Lanes) -> None:
    """Each channel's precision, and the scale that then explains each sample best."""
    talkers, channels = gains.shape
    for t in range(len(work.weights)):
        scale = _QUIETEST
        for m in range(channels):
            variance = 0.0
            for n in range(talkers):
                variance += gains[n, m] * work.shares[n, t]
            work.precision[m, t] = precision = 1 / variance
            mahalanobis = (power(work.y[m, t]) + work.sensor_noise[m, m].real) * precision
            work.mahalanobis[m, t] = mahalanobis
            scale += mahalanobis
        work.inverse_scale[t] = inverse_scale = channels / scale
        for m in range(channels):
            work.mahalanobis[m, t] *= inverse_scale


@inlined_kernel
def _update_gains(work: _Work, gains: Lanes) -> None:
    talkers, channels = gains.shape
    for m in range(channels):
        everyone = 0.0
        for n in range(talkers):
            heard = assumed = _TINY
            for t in range(len(work.weights)):
                responsibility = work.weights[t] * work.shares[n, t] * work.precision[m, t]
                heard += responsibility * work.mahalanobis[m, t]
                assumed += responsibility
            gains[n, m] *= heard / assumed
            everyone += gains[n, m]
        for n in range(talkers):
            gains[n, m] = max(gains[n, m], _LEAST_GAIN * everyone)


@inlined_kernel
def _weigh_covariances(work: _Work) -> None:
    """V_m, the mean of y yᴴ over channel m's variance. Unlike x, y suits float32."""
    y, (channels, samples) = work.y, work.precision.shape
    for i in range(channels):
        for j in range(i + 1):
            for t in range(samples):
                product = y[i, t] * np.conj(y[j, t]) + work.sensor_noise[i, j]
                work.products[t] = work.weights[t] * work.inverse_scale[t] * product
            for m in range(channels):
                mean = 0j
                for t in range(samples):
                    mean += work.products[t] * work.precision[m, t]
                work.covariances[m, i, j], work.covariances[m, j, i] = mean, np.conj(mean)
        for m in range(channels):
            work.covariances[m, i, i] = work.covariances[m, i, i].real * (1 + _LOADING) + _QUIETEST


@inlined_kernel
def _project(work: _Work) -> None:
    """Iterative projection of a step from y to the next y. Its inverse is kept beside it."""
    step, back = work.matrices[0], work.matrices[1]
    channels = len(step)
    for m in range(channels):
        fill(back[m], 0)
        back[m, m] = 1
        invert_positive(work.covariances[m])
    for _ in range(_SWEEPS):
        for m in range(channels):
            norm = 0.0
            for i in range(channels):
                value = 0j
                for j in range(channels):
                    value += work.covariances[m, i, j] * back[j, m]
                step[m, i] = np.conj(value)
                norm += (step[m, i] * back[i, m]).real
            scale = 1 / sqrt(norm)
            for i in range(channels):
                step[m, i] *= scale
                back[i, m] *= scale
            _mend_inverse(step[m], back, m)


@inlined_kernel
def _mend_inverse(row: Lanes, inverse: Lanes, m: int) -> None:
    """By Sherman and Morrison's formula, after row m of the matrix has become `row`."""
    for j in range(len(row)):
        if j != m:
            overlap = 0j
            for i in range(len(row)):
                overlap += row[i] * inverse[i, j]
            for i in range(len(row)):
                inverse[i, j] -= inverse[i, m] * overlap


@inlined_kernel
def _take_step(work: _Work, demixer: Lanes, mixer: Lanes, gains: Lanes) -> None:
    step, back, product = work.matrices[0], work.matrices[1], work.matrices[2]
    talkers, channels = gains.shape
    # Scales are free, so pin them: each channel's gains sum to 1, and the mean scale is 1.
    mean = 0.0
    for t in range(len(work.weights)):
        mean += work.weights[t] / work.inverse_scale[t]
    for m in range(channels):
        everyone = 0.0
        for n in range(talkers):
            everyone += gains[n, m]
        for n in range(talkers):
            gains[n, m] /= everyone
        size = sqrt(everyone * mean)
        for i in range(channels):
            step[m, i] *= 1 / size
            back[i, m] *= size
    multiply(step, demixer, product)
    copy(product, demixer)
    multiply(mixer, back, product)
    # A step of Newton's method, A (2 I − Q A), keeps rounding from parting the two over hours.
    multiply(demixer, product, step)
    for m in range(channels):
        for i in range(channels):
            step[m, i] = 2 * (m == i) - step[m, i]
    multiply(product, step, mixer)


@inlined_kernel
def _filter(work: _Work, mixer: Lanes, gains: Lanes, voices: Lanes) -> None:
    talkers, channels = gains.shape
    references = len(voices) // (talkers - 1)
    for o in range(len(voices)):
        n = o // references
        for m in range(channels):
            path = mixer[o % references, m] * gains[n, m]
            for t in range(len(work.weights)):
                voices[o, t] += work.shares[n, t] * work.precision[m, t] * (path * work.y[m, t])


@inlined_kernel
def _add_evidence(work: _Work, mixer: Lanes, gains: Lanes) -> None:
    """The multiplicative update of the shares, as its numerator and denominator."""
    talkers, channels = gains.shape
    heard, assumed = work.evidence[0], work.evidence[1]
    for n in range(talkers):
        # Leaning towards a talker's true level stops it from settling on faint channels alone.
        mine = everyone = 0.0
        for m in range(channels):
            mine += gains[n, m] * power(mixer[0, m])
            everyone += power(mixer[0, m])
        level = sqrt(mine / everyone)
        for m in range(channels):
            gain = gains[n, m]
            for t in range(len(work.weights)):
                responsibility = gain * work.shares[n, t] * work.precision[m, t]
                heard[n, t] += responsibility * work.mahalanobis[m, t] * level
                assumed[n, t] += responsibility


@inlined_kernel
def _update_shares(work: _Work, measured: Array, tile: int) -> None:
    heard, assumed = work.evidence[0], work.evidence[1]
    for t in range(len(work.weights)):
        everyone = 0.0
        for n in range(len(measured)):
            heard[n, t] *= work.shares[n, t] / assumed[n, t]
            everyone += heard[n, t]
        for n in range(len(measured)):
            store(measured[n, t], tile * LANES, heard[n, t] / everyone)
