"""How nearly each pair of many signals are filtered copies of one another, by GCC-PHAT.

Only a few lags are wanted, and over those the phase of e^(jωτ) barely turns from one bin to the
next. So the cross-spectra are summed over groups of bins, and two matrix products replace an
inverse FFT for every pair. The price is a faint alias of lags at least seven times as long.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import kernel

_GROUPS_A_LAG = 4  # more cost time, and fewer bring the aliases nearer


class PhatSimilarity:
    """Σ over |τ| ≤ `lags` of |GCC-PHAT_ij(τ)|, for `count` signals of `size` frames."""

    def __init__(self, *, count: int, size: int, lags: int) -> None:
        bins = size // 2 + 1
        self._shape = (count, bins)
        width = max(1, bins // (_GROUPS_A_LAG * lags))
        groups = -(-bins // width)
        turns = np.arange(lags + 1)[:, None] / size
        droop = np.sinc(width * turns) / np.sinc(turns)  # what summing a group does to a lag
        waves = np.exp(2j * np.pi * turns * (np.arange(groups) * width + (width - 1) / 2))
        waves *= 2 / (size * droop)
        self._waves = np.concatenate([waves.real, waves.imag]).astype(np.float32)
        # Kept between calls: fresh pages would cost as much as the arithmetic.
        self._phases = np.zeros((2, count, groups, 2 * width), np.float32)
        self._cross = np.zeros((groups, count, count), np.float32)
        self._lagged = np.zeros((2 * (lags + 1), count * count), np.float32)

    def __call__(self, spectra: Array) -> Array:
        """The signals' real FFTs, (count, bins), to a symmetric (count, count)."""
        if spectra.shape != self._shape:
            raise ValueError(f"need spectra of shape {self._shape}, got {spectra.shape}")
        count, (turned, plain) = len(spectra), self._phases
        pairs = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
        _unit_phases(pairs, turned.reshape(count, -1), plain.reshape(count, -1))
        # Re + Im of the cross-spectra. Re is symmetric and Im antisymmetric, so neither is lost.
        np.matmul(turned.transpose(1, 0, 2), plain.transpose(1, 2, 0), out=self._cross)
        np.matmul(self._waves, self._cross.reshape(len(self._cross), -1), out=self._lagged)
        similarity = np.zeros((count, count))
        _sum_over_lags(self._lagged.reshape(2, -1, count, count), similarity)
        return similarity


@kernel
def _unit_phases(spectra: Array, turned: Array, plain: Array) -> None:
    """z = spectrum / |spectrum| into `plain`, and (1 − j) z into `turned`, as re, im, re, im…"""
    for i in range(len(spectra)):
        for f in range(1, spectra.shape[1] // 2 - 1):  # the end bins have no phase
            # Unsigned, or the check for negative indices stops vectorisation.
            at_re, at_im = np.uint64(2 * f), np.uint64(2 * f + 1)
            re, im = spectra[i, at_re], spectra[i, at_im]
            scale = np.float32(1) / np.sqrt(re * re + im * im + np.float32(1e-30))
            plain[i, at_re], plain[i, at_im] = re * scale, im * scale
            turned[i, at_re], turned[i, at_im] = (re + im) * scale, (im - re) * scale


@kernel
def _sum_over_lags(lagged: Array, out: Array) -> None:
    """With g(±τ) = even ∓ odd, |g(τ)| + |g(−τ)| is twice the larger of |even| and |odd|."""
    for lag in range(lagged.shape[1]):
        for i in range(len(out)):
            for j in range(i + 1):
                even = lagged[0, lag, i, j] + lagged[0, lag, j, i]
                odd = lagged[1, lag, i, j] - lagged[1, lag, j, i]
                out[i, j] += max(abs(even), abs(odd)) * (1 if lag else 0.5)
                out[j, i] = out[i, j]
