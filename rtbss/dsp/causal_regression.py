"""Least-squares filters with a short look-ahead, from some signals to others.

For inputs x, a target y and a look-ahead of d samples, the taps h minimise
Σ_t (y[t − d] − Σ_c Σ_k h_c[k] x_c[t − k])² + ridge ‖h − prior‖². That is the multichannel Wiener
filter, with the block Toeplitz normal equations

    (R_xx + ridge) h = r_yx + ridge × prior,

which conjugate gradients solve, with the inverse of x's spectrum as the preconditioner.

The correlations are exact. Those of windowed frames fade with their lag, and a filter that may
hardly look ahead needs the late ones: learned from frames of 256 ms, it loses 1 to 7 dB.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Filters
from rtbss.dsp.jit.compiler import inlined_kernel, kernel
from rtbss.dsp.jit.lanes import LANES, load, store
from rtbss.dsp.short_filters import Solver, inverse, tiled

_RIDGE = 1e-5  # of each bin's power. More steadies the filters, and cancels less deeply.
_FLOOR = 0.01  # of the spectrum that is inverted, since the edges of an empty band slow the solver


class Solution(NamedTuple):
    filters: Filters
    residuals: Array  # (outputs,): the share of each wanted signal's power that they leave out


class CausalRegression:
    """Each problem starts from the filters of the last."""

    def __init__(self, *, look_ahead: int, taps: int) -> None:
        self._look_ahead, self._taps = look_ahead, taps
        self._block = scipy.fft.next_fast_len(taps, real=True)
        self._solver = Solver(2 * self._block, look_ahead, taps)

    def solve(self, wanted: Array, heard: Array, prior: Array) -> Iterator[Solution]:
        """Ever better filters from `heard`, (channels, frames), to `wanted`, (outputs, frames).

        Where nothing was heard, they are the plain gains `prior`, (outputs, channels).
        """
        if heard.shape[1] != wanted.shape[1] or prior.shape != (len(wanted), len(heard)):
            raise ValueError(f"{wanted.shape}, {heard.shape} and {prior.shape} do not agree")
        cross, own = np.split(self._correlations(wanted, heard), [len(wanted)])

        # Tapered lags give a spectrum that is positive in every bin, and so can be inverted.
        taper = np.linspace(1, 0, self._block, dtype=np.float32)
        exact, tapered = _both_ways(own), _both_ways(own * taper)
        powers = np.abs(np.einsum("ccf->cf", tapered))
        ridge = _RIDGE * powers + 0.1 * _RIDGE * powers.mean(axis=1, keepdims=True) + 1e-20
        np.einsum("ccf->cf", exact)[:] += ridge
        np.einsum("ccf->cf", tapered)[:] += ridge + _FLOOR * powers.mean(axis=1, keepdims=True)
        pull = prior[:, :, None] * self._solver.to_taps(ridge * self._solver.delay)
        cross = (cross[..., : self._taps] + pull).astype(np.float32)

        if self._solver.filters is None:  # the solver hardly moves a band that is empty
            faint = 0.1 * _FLOOR * powers.mean(axis=1, keepdims=True) + 1e-20
            empty = self._solver.to_taps(faint / (faint + powers) * self._solver.delay)
            self._solver.filters = (prior[:, :, None] * empty).astype(np.float32)
        better = self._solver.approach(cross, tiled(exact), inverse(tiled(tapered), 10 * _RIDGE))
        energies = np.vecdot(wanted, wanted) + 1e-20
        return (Solution(filters, 1 - explained / energies) for filters, explained in better)

    def _correlations(self, wanted: Array, heard: Array) -> Array:
        """(outputs + channels, channels, lags from 0), with `wanted` late by the look-ahead."""
        block, frames, signals = self._block, heard.shape[1], [*wanted, *heard]
        blocks = -(-(frames + self._look_ahead) // block)
        spectra = np.empty((len(signals), blocks, block + 1), np.complex64)
        line, padded = np.empty(blocks * block, "f4"), np.zeros((blocks, 2 * block), "f4")
        for row, signal in enumerate(signals):
            delay = self._look_ahead * (row < len(wanted))
            line[:delay], line[delay : delay + frames], line[delay + frames :] = 0, signal, 0
            padded[:, :block] = line.reshape(blocks, block)
            spectra[row] = scipy.fft.rfft(padded)
        return scipy.fft.irfft(_correlate(spectra, len(heard)))[..., :block]


def _both_ways(correlations: Array) -> Array:
    """The spectrum of (channels, channels, lags from 0), with the negative lags that they imply."""
    half = scipy.fft.rfft(correlations, 2 * correlations.shape[2]) - correlations[..., :1] / 2
    return half + half.conj().swapaxes(0, 1)


@kernel
def _correlate(spectra: Array, channels: int) -> Array:
    """Each row with each of the last `channels`, from (rows, blocks, bins) of zero-padded blocks.

    A block is joined to the next, so the first half of the lags is whole.
    """
    rows, blocks, bins = spectra.shape
    sums = np.empty((rows, channels, bins), np.complex64)
    parts = np.zeros((rows + 1, blocks + 1, 2, LANES), np.float32)
    shift = np.empty(LANES, np.float32)
    for lane in range(LANES):
        shift[lane] = 1 - 2 * (lane % 2)
    for first in range(0, bins, LANES):
        width = min(LANES, bins - first)
        for r in range(rows):
            for k in range(blocks):
                values, re, im = spectra[r, k, first:], parts[r, k, 0], parts[r, k, 1]
                for lane in range(width):
                    re[lane], im[lane] = values[lane].real, values[lane].imag
        for r in range(rows):
            for c in range(channels):
                summed, later, earlier = 0j, parts[r], parts[rows - channels + c]
                for k in range(blocks):
                    joined = _value(later[k]) + load(shift, 0) * _value(later[k + 1])
                    summed += joined * np.conj(_value(earlier[k]))
                re, im = parts[rows, 0, 0], parts[rows, 0, 1]
                store(re, 0, summed.real)
                store(im, 0, summed.imag)
                for lane in range(width):
                    sums[r, c, first + lane] = complex(re[lane], im[lane])
    return sums


@inlined_kernel
def _value(parts: Array) -> complex:
    return complex(load(parts[0], 0), load(parts[1], 0))
