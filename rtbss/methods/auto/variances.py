"""The source model: each source's variance, as its share λ of a band in a frame.

Shares are (sources, frames, bands). A band's overall power is left free in each bin, so one loud
harmonic cannot outweigh the rest of the evidence. With κ the shares that were last measured,

    λ ∝ (κ in nearby bands)^½ × κ^¼ × (κ over all bands)^¼ × (spatial prior)^⅛ × activity prior.

The pooling keeps a source on one output across frequency, which solves the permutation problem.
The exponents' sum, just over 1, undoes the blur that pooling adds.
"""

from functools import cache
from math import sqrt

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, kernel
from rtbss.dsp.jit.lanes import LANES, load, store

_NEIGHBOURS = 8  # bands either side, 125 Hz. More ties the bands closer, and blurs harmonics.
_FLOOR = 1e-4  # of a share, so that a multiplicative update can bring it back


def expected(
    shares: Array, priors: Array, importance: Array, activity_prior: Array, noise: Array
) -> Array:
    """The shares to assume, with the background's last.

    `activity_prior` is (sources, frames), and `noise` the background's share of each band.
    `importance` weighs the bands, and sums to 1.
    """
    used = shares[: len(activity_prior), : activity_prior.shape[1]]
    overall = np.einsum("ntb,b->nt", used, importance)
    return _pool(
        shares,
        priors,
        overall,
        np.ascontiguousarray(activity_prior),
        noise,
        _widths(len(importance)),
    )


def sharpen(assumed: Array, measured: Array) -> None:
    """For the last estimate, undo the pooling's blur: λ ∝ κ √λ, in place and with the same sum."""
    sharpened = (measured + np.float32(_FLOOR)) * np.sqrt(assumed[:-1])
    assumed[:-1] = sharpened * (assumed[:-1].sum(axis=0) / sharpened.sum(axis=0))


@cache
def _widths(bands: int) -> Array:
    return sums_nearby(np.ones((1, 1, bands), np.float32), _NEIGHBOURS)[0, 0]


@kernel
def sums_nearby(values: Array, reach: int) -> Array:
    """Over each band and `reach` either side."""
    sums, padded = np.empty_like(values), np.zeros(values.shape[2] + 2 * reach, np.float32)
    for n in range(values.shape[0]):
        for t in range(values.shape[1]):
            _sum_nearby(values[n, t], padded, sums[n, t])
    return sums


@inlined_kernel
def _sum_nearby(row: Array, padded: Array, sums: Array) -> None:
    spare = len(padded) - len(row)
    for band in range(0, len(row), LANES):
        store(padded, band + spare // 2, load(row, band))
    for band in range(0, len(row), LANES):
        near = 0.0
        for offset in range(spare + 1):
            near += load(padded, band + offset)
        store(sums, band, near)


@kernel
def _pool(
    shares: Array, priors: Array, overall: Array, activity_prior: Array, noise: Array, widths: Array
) -> Array:
    (talkers, frames), bands = overall.shape, len(widths)
    pooled = np.empty((talkers + 1, frames, bands), np.float32)
    padded = np.zeros(bands + 2 * _NEIGHBOURS, np.float32)
    for n in range(talkers):
        for t in range(frames):
            row = pooled[n, t]
            _sum_nearby(shares[n, t], padded, row)
            for band in range(0, bands, LANES):
                near = load(row, band) / load(widths, band) + _FLOOR
                own, far = load(shares[n, t], band) + _FLOOR, overall[n, t] + _FLOOR
                store(row, band, sqrt(near * sqrt(own * far * sqrt(load(priors[n, t], band)))))
    for t in range(frames):
        for band in range(0, bands, LANES):
            everyone, background = 0.0, load(noise[t], band)
            for n in range(talkers):
                everyone += load(pooled[n, t], band)
            for n in range(talkers):
                share = load(pooled[n, t], band) / everyone * (1.02 - background)
                store(pooled[n, t], band, share * activity_prior[n, t])
            store(pooled[talkers, t], band, background + _FLOOR)
    return pooled
