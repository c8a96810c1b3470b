"""The track networks' inputs: how frames fit each track's model, and how models fit each other.

A frame's fit in a bin is its log likelihood under the cACG B, over that under B₀ of all sound:

    ℓ = (M log(uᴴ B₀⁻¹ u) + log det B₀ − M log(uᴴ B⁻¹ u) − log det B) / (M − 1).

Two models differ by log(tr(B_b⁻¹ B_a) / M) + (log det B_b − log det B_a) / M, which is 0 only if
they are alike but for scale. Both are averaged over ranges of bins, by the bins' weights.
"""

from math import exp, log, sqrt

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, load, store, total
from rtbss.dsp.jit.matrices import dot
from rtbss.methods.auto.diarization.bins import (
    BIN_WEIGHTS,
    BINS,
    EDGES,
    FAINT,
    RANGES,
    SHORT_FRAMES,
    WIDTHS,
)
from rtbss.methods.auto.diarization.inputs import (
    OF_A_FRAME_AND_A_TRACK,
    OF_A_TRACK,
    OF_TWO_TRACKS,
    PITCHES,
    offset,
    width,
)
from rtbss.methods.auto.diarization.spatial_features import SpatialFeatures
from rtbss.methods.auto.diarization.track_models import (
    CANDIDATE,
    DESCRIPTOR,
    EVERYTHING,
    FIT,
    FITS,
    MASS,
    MOVED,
    SURENESS,
    TrackModels,
    TrackParameters,
)

_BY_BIN = 5  # kinds of evidence that each bin gives
_STATISTICS = width(OF_A_TRACK)
_NEARNESS = offset(OF_A_FRAME_AND_A_TRACK, "nearness of the delays, finely and coarsely")
_LIKENESS_OF_PITCH = offset(OF_A_FRAME_AND_A_TRACK, "likeness of pitch")
_POOLED_PAIRS = offset(OF_TWO_TRACKS, "agreement with the other's delays")
_BLUR = np.exp(-0.15 * np.subtract.outer(*2 * [np.arange(PITCHES)]) ** 2).astype(np.float32)
_TINY = np.float32(1e-9)


def match(models: TrackModels, observed: SpatialFeatures) -> tuple[Array, Array]:
    """For each row after EVERYTHING: (short frames, rows, features), and the odds of each bin."""
    rows, parameters = len(models.masses) - CANDIDATE, models.parameters
    by_bin = np.empty((rows, _BY_BIN, BINS), np.float32)
    odds = np.empty((rows, SHORT_FRAMES, BINS), np.float32)
    features = np.empty((SHORT_FRAMES, rows, width(OF_A_FRAME_AND_A_TRACK)), np.float32)
    _match(parameters, observed.weights, observed.products, observed.phases, by_bin, odds, features)
    _match_delays(parameters.delays, observed.delays, features)
    features[:, :, _LIKENESS_OF_PITCH] = observed.descriptors[:, :PITCHES] @ _pitches(models).T
    features[:, :, -_STATISTICS:] = _statistics(models)
    return features, odds


def compare(models: TrackModels, overlaps: Array) -> Array:
    """(rows, rows, `OF_TWO_TRACKS`), after EVERYTHING: how the first fits the second's model.

    `overlaps` is (activity and shares, rows, rows).
    """
    sums, parameters, rows = models.sums, models.parameters, len(models.masses) - CANDIDATE
    pooled = np.empty((rows, rows, _POOLED_PAIRS), np.float32)
    _compare(parameters, sums.fine, pooled)
    steering, delays = parameters.steering[CANDIDATE:], parameters.delays[CANDIDATE:]
    phases = (sums.phases[CANDIDATE:] * BIN_WEIGHTS).reshape(rows, -1)
    heights = phases @ steering.reshape(rows, -1).T / delays.shape[1]
    apart = np.abs(delays[:, None] - delays) / 1e-4 + 0.05
    accumulators, pitches = sums.accumulators[CANDIDATE:], _pitches(models)
    timbres = accumulators[:, DESCRIPTOR + PITCHES : FIT] / (accumulators[:, MASS, None] + _TINY)
    differences = [
        2 * heights / (sums.phase_masses[CANDIDATE:, None] + 0.02),
        np.log(apart.mean(axis=2)) / 2,
        np.log(apart.min(axis=2)) / 2,
        3 * np.sqrt(np.abs(1 - pitches @ pitches.T)),
        np.sqrt(np.square(timbres[:, None] - timbres).sum(axis=2)),
    ]
    together = [overlaps[0], np.full((rows, rows), min(rows, 6) / 4), 2 * np.sqrt(overlaps[1])]
    statistics = _statistics(models)[:, None].repeat(rows, axis=1)
    parts = [pooled, np.stack(differences, axis=2), statistics, np.stack(together, axis=2)]
    return np.concatenate(parts, axis=2, dtype=np.float32)


def _pitches(models: TrackModels) -> Array:
    blurred = models.sums.accumulators[CANDIDATE:, DESCRIPTOR : DESCRIPTOR + PITCHES] @ _BLUR
    return blurred / (np.sqrt(np.vecdot(blurred, blurred)) + _TINY)[:, None]


def _statistics(models: TrackModels) -> Array:
    statistics = np.empty((len(models.masses) - CANDIDATE, _STATISTICS), np.float32)
    _fill_statistics(models.sums.accumulators, models.parameters, statistics)
    return statistics


@lean_kernel
def _fill_statistics(accumulators: Array, parameters: TrackParameters, statistics: Array) -> None:
    """In the order of `OF_A_TRACK`."""
    for row in range(CANDIDATE, len(accumulators)):
        mass, longest_delay = accumulators[row, MASS] + 0.02, 0.0
        for delay in parameters.delays[row]:
            longest_delay = max(longest_delay, abs(delay))
        is_candidate = 1.0 * (row == CANDIDATE)
        mean_share = min(accumulators[row, SURENESS] / mass, 1)
        movement = sqrt(accumulators[row, MOVED] / mass)
        log_idle = log(1 + min(parameters.idle[row], 60))
        values = (
            is_candidate,
            log(mass) / 2,
            2.0 * mean_share,
            2.0 * parameters.heights[row],
            3.0 * movement,
            sqrt(longest_delay / 5e-4),
            log_idle / 2.0,
        )
        for n in range(len(values)):
            statistics[row - CANDIDATE, n] = values[n]
        for n in range(FITS):
            statistics[row - CANDIDATE, len(values) + n] = accumulators[row, FIT + n] / (mass + 0.1)


@lean_kernel
def _match_delays(known: Array, heard: Array, features: Array) -> None:
    pairs = heard.shape[1]
    for t in range(SHORT_FRAMES):
        for k in range(features.shape[1]):
            close = near = 0.0
            for pair in range(pairs):
                apart = (heard[t, pair] - known[CANDIDATE + k, pair]) ** 2
                close, near = close + 1 / (1 + apart / 4e-5**2), near + 1 / (1 + apart / 2e-4**2)
            features[t, k, _NEARNESS] = close / pairs
            features[t, k, _NEARNESS + 1] = near / pairs


@lean_kernel
def _match(
    parameters: TrackParameters,
    weights: Array,
    products: Array,
    phases: Array,
    by_bin: Array,
    odds: Array,
    features: Array,
) -> None:
    for t in range(SHORT_FRAMES):
        for f in range(0, BINS, LANES):
            _match_bins(parameters, products[t], phases[t], f, by_bin)
            everyone = 1.0
            for k in range(len(odds)):
                store(odds[k, t], f, load(by_bin[k, -1], f))
                everyone += load(by_bin[k, -1], f) * (1 if k else 0.3)
            for k in range(len(odds)):
                store(by_bin[k, -1], f, load(by_bin[k, -1], f) / everyone)
        for r in range(RANGES):
            start, stop, weight = EDGES[r], EDGES[r + 1], 0.0
            for f in range(start, stop, LANES):
                weight += load(weights[t], f)
            scale = 2 / (total(weight) + FAINT * WIDTHS[r])
            for k in range(len(odds)):
                for kind in range(_BY_BIN):
                    mean = dot(weights[t, start:stop], by_bin[k, kind, start:stop]) * scale
                    features[t, k, kind * RANGES + r] = mean


@inlined_kernel
def _match_bins(
    parameters: TrackParameters, products: Array, phases: Array, f: int, by_bin: Array
) -> None:
    """The four `inputs.FITS` of sixteen bins, and the odds that these give each track."""
    pairs, tile = len(phases), BINS + f // LANES
    channels, usual = pairs + 1, 0.0
    for row in range(len(parameters.log_dets)):
        fine = coarse = agreement = 0.0
        for p in range(len(products)):
            fine += load(products[p], f) * load(parameters.inverses[row, p], f)
            coarse += load(products[p], f) * parameters.inverses[row, p, tile]
        mahalanobis = log(min(max(fine / channels, 0.02), 50))
        coarse = (
            channels * log(min(max(coarse / channels, 0.02), 50)) + parameters.log_dets[row, tile]
        )
        if row == EVERYTHING:
            usual = coarse
            continue
        fine = min(
            max((usual - channels * mahalanobis - load(parameters.log_dets[row], f)) / pairs, -4), 4
        )
        coarse = min(max((usual - coarse) / pairs, -4), 4)
        for p in range(2 * pairs):
            steering = parameters.steering[row, p // 2, p % 2]
            agreement += load(phases[p // 2, p % 2], f) * load(steering, f) / pairs
        evidence = by_bin[row - CANDIDATE]
        store(evidence[0], f, mahalanobis)
        store(evidence[1], f, fine)
        store(evidence[2], f, coarse)
        store(evidence[3], f, agreement)
        store(evidence[4], f, exp(0.5 * (fine + coarse) + agreement))


@lean_kernel
def _compare(parameters: TrackParameters, sums: Array, features: Array) -> None:
    """By range: the fine and coarse divergences, the reflections' likeness, and what was heard.

    The reflections of a place are what is left of its fine covariance beside the coarse one.
    """
    channels = parameters.delays.shape[1] + 1
    for a in range(CANDIDATE, len(sums)):
        for b in range(CANDIDATE, len(sums)):
            mine, theirs, inverse = (
                parameters.covariances[a],
                parameters.covariances[b],
                parameters.inverses[b],
            )
            for r in range(RANGES):
                weight = fines = coarses = alike = my_size = their_size = 0.0
                for f in range(EDGES[r], EDGES[r + 1], LANES):
                    tile, shared = (
                        BINS + f // LANES,
                        _coverage(sums[a], channels, f) * _coverage(sums[b], channels, f),
                    )
                    fine = coarse = 1e-6
                    for p in range(len(mine)):
                        fine += load(mine[p], f) * load(inverse[p], f) / channels
                        coarse += mine[p, tile] * inverse[p, tile] / channels
                        x, y = (
                            load(mine[p], f) - mine[p, tile],
                            load(theirs[p], f) - theirs[p, tile],
                        )
                        alike += shared * x * y
                        my_size, their_size = my_size + shared * x * x, their_size + shared * y * y
                    wider = load(parameters.log_dets[b], f) - load(parameters.log_dets[a], f)
                    fines += shared * (log(max(fine, 1e-3)) + wider / channels)
                    narrower = parameters.log_dets[a, tile] - parameters.log_dets[b, tile]
                    coarses += shared * (log(max(coarse, 1e-3)) - narrower / channels)
                    weight += shared
                out, heard = features[a - CANDIDATE, b - CANDIDATE, r:], total(weight)
                scale = 1 / (heard + FAINT * WIDTHS[r])
                out[0] = 2 * sqrt(abs(total(fines)) * scale)
                out[RANGES] = 2 * sqrt(abs(total(coarses)) * scale)
                out[2 * RANGES] = (
                    2 * total(alike) / sqrt(total(my_size) * total(their_size) + 1e-12 / scale**2)
                )
                out[3 * RANGES] = heard / (heard + 10 * FAINT * WIDTHS[r])


@inlined_kernel
def _coverage(sums: Array, channels: int, f: int) -> float:
    """How well a track has been heard in these bins, from 0 to 1."""
    weight = 0.0
    for c in range(channels):
        weight += load(sums[c], f)
    return weight / (weight + 0.5)
