"""A prior on whose each band is, which keeps a source on one output across frequency.

One term is the cosine between the phases heard and those of a track's delays, and follows a move at
once. The other is the log likelihood under the track's cACG, which knows levels and reflections,
and serves at any spacing. Both are log odds, (sources, slots, bands), for the frames in some slots.
"""

from math import log, sqrt

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, store
from rtbss.dsp.jit.matrices import power
from rtbss.methods.auto.diarization.bins import TILES
from rtbss.methods.auto.diarization.track_models import CANDIDATE, TrackModels
from rtbss.methods.auto.grid import BAND, Grid
from rtbss.methods.auto.variances import sums_nearby

_NEIGHBOURS = 4  # bands either side. More steadies the prior, and blurs overlapping voices.
_LEAST = np.float32(0.01)  # of the best share, so that the prior never rules a source out
# The weights of each term, and of its sum over the neighbours. Larger ones make the prior firmer.
_DELAY, _DELAY_NEARBY, _COVARIANCE_NEARBY = 1.5, 0.55, 0.22
_MOST_ODDS = 3  # that one band's likelihood may give


def by_delay(
    grid: Grid, frames: Lanes, slots: Array, channels: Array, delays: Array, polarity: Array
) -> Array:
    """`delays` are (talkers, pairs, slots), from the first of `channels` to the others."""
    angles = np.ascontiguousarray(delays)[..., None] * (2 * np.pi * grid.band_hz).astype(np.float32)
    sign = polarity[:, None, None]
    agreement = _agreement(
        frames, slots, channels[1:], sign * np.cos(angles), sign * np.sin(angles)
    )
    overall = agreement[:, :, : grid.speech_bands].mean(axis=2, keepdims=True)
    return _DELAY * (agreement + overall) + _DELAY_NEARBY * sums_nearby(agreement, _NEIGHBOURS)


def by_covariance(
    frames: Lanes, slots: Array, channels: Array, models: TrackModels, tracks: list[list[int]]
) -> Array:
    """Each talker has the best of its `tracks`, which are numbered as in the tracker."""
    parameters, rows = models.parameters, CANDIDATE + np.concatenate(tracks)
    fits = np.zeros((len(rows), len(slots), len(frames) * LANES), np.float32)
    _fit(frames, slots, channels, parameters.inverses[rows], parameters.log_dets[rows], fits)
    fits = np.maximum.reduceat(fits, np.cumsum([0, *map(len, tracks[:-1])]))
    odds = (fits - fits.mean(axis=0)).clip(-_MOST_ODDS, _MOST_ODDS)
    return odds + _COVARIANCE_NEARBY * sums_nearby(odds, _NEIGHBOURS)


def as_shares(odds: Array) -> Array:
    shares = np.exp(odds - odds.max(axis=0)) + _LEAST
    return shares / shares.sum(axis=0)


@kernel
def _agreement(frames: Lanes, slots: Array, others: Array, cos: Array, sin: Array) -> Array:
    """The mean cosine between heard and expected phase, (talkers, pairs, slots, bands)."""
    talkers, pairs, count, bands = cos.shape
    agreement = np.zeros((talkers, count, bands), np.float32)
    for tile in range(len(frames)):
        band = tile * LANES
        for pair in range(pairs):
            for t in range(count):
                phase = 0j
                for b in range(BAND):
                    first = frames[tile, b, 0, slots[t]]
                    cross = frames[tile, b, others[pair], slots[t]] * np.conj(first)
                    phase += cross * (1 / (BAND * pairs) / sqrt(power(cross) + 1e-36))
                for n in range(talkers):
                    turn = complex(load(cos[n, pair, t], band), load(sin[n, pair, t], band))
                    store(agreement[n, t], band, load(agreement[n, t], band) + (turn * phase).real)
    return agreement


@lean_kernel
def _fit(
    frames: Lanes, slots: Array, channels: Array, inverses: Array, log_dets: Array, fits: Array
) -> None:
    """The mean log likelihood of a band's bins, for each channel after the first."""
    count = len(channels)
    pairs = count * (count - 1) // 2
    for tile in range(min(len(frames), TILES)):
        band = tile * LANES
        for row in range(len(fits)):
            inverse = inverses[row]
            for t in range(len(slots)):
                mahalanobis_terms = 1.0
                for b in range(BAND):
                    x, size, mahalanobis, p = frames[tile, b, :, slots[t]], 1e-30, 0.0, count
                    for i in range(count):
                        size += power(x[channels[i]])
                        mahalanobis += power(x[channels[i]]) * load(inverse[i], band)
                        for j in range(i):
                            product = x[channels[i]] * np.conj(x[channels[j]])
                            mahalanobis += product.real * load(inverse[p], band)
                            mahalanobis += product.imag * load(inverse[p + pairs], band)
                            p += 1
                    mahalanobis_terms *= min(max(mahalanobis / size / count, 0.02), 50)
                fit = -count / BAND * log(mahalanobis_terms) - load(log_dets[row], band)
                store(fits[row, t], band, fit / (count - 1))
