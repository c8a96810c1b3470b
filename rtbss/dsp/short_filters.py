"""Solves least-squares problems among short filters, by conjugate gradients through FFTs.

The normal equations are T(H R) = b. H is the spectrum of the filters, (outputs, channels, taps), R
is a matrix in each bin, and T goes back to time and keeps the first taps. The preconditioner is the
same product with a rough inverse of R, which would be exact for filters of any length.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Filters
from rtbss.dsp.jit.compiler import kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, store
from rtbss.dsp.jit.matrices import copy, invert_positive


class Solver:
    """Each problem starts from the solution of the last."""

    def __init__(self, size: int, look_ahead: int, taps: int) -> None:
        if not 0 <= look_ahead < taps <= size:
            raise ValueError(f"need 0 <= look_ahead < taps <= size, got {look_ahead, taps, size}")
        self._size, self._taps = size, taps
        turns = np.arange(size // 2 + 1) * look_ahead / size
        self.delay = np.exp(-2j * np.pi * turns).astype(np.complex64)
        self.filters: Array | None = None

    def approach(
        self, wanted: Array, weight: Lanes, rough_inverse: Lanes
    ) -> Iterator[tuple[Filters, Array]]:
        """Ever better solutions of H `weight` = `wanted`, and the power that each row explains."""

        def through(filters: Array, matrix: Lanes) -> Array:
            return self.to_taps(_times(scipy.fft.rfft(filters, self._size), matrix))

        def dot(a: Array, b: Array) -> Array:
            return np.einsum("oct,oct->o", a, b)[:, None, None] + np.float32(1e-30)

        filters = np.zeros_like(wanted) if self.filters is None else self.filters
        residual = wanted - through(filters, weight)
        direction = np.zeros_like(residual)
        previous: Array = np.ones(1, np.float32)
        while True:
            guess = through(residual, rough_inverse)
            progress = dot(residual, guess)
            direction = guess + progress / previous * direction
            change = through(direction, weight)
            step = progress / dot(direction, change)
            filters, residual = filters + step * direction, residual - step * change
            previous, self.filters = progress, filters
            yield filters, dot(filters, wanted + residual).ravel()

    def project(self, response: Array, weight: Lanes) -> Array:
        """What is `wanted` of filters that should have `response`, but for their look-ahead."""
        return self.to_taps(_times(response, weight) * self.delay)

    def to_taps(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self._size)[..., : self._taps]


def tiled(matrices: Array) -> Lanes:
    """(channels, channels, bins) as (tiles, channels, channels). The last bin fills spare lanes."""
    spare = matrices[:, :, -1:].repeat(-matrices.shape[2] % LANES, axis=2)
    padded = np.concatenate([matrices, spare], axis=2, dtype=np.complex64)
    return Lanes.pack(padded.reshape(*padded.shape[:2], -1, LANES).transpose(2, 0, 1, 3))


def inverse(matrices: Lanes, loading: float) -> Lanes:
    inverses = Lanes.zeros(matrices.shape, complex)
    _invert(matrices, loading, inverses)
    return inverses


@kernel
def _times(rows: Array, matrix: Lanes) -> Array:
    """(outputs, channels, bins) @ `matrix`, in each bin."""
    outputs, channels, bins = rows.shape
    product = np.empty_like(rows)
    parts = np.zeros((2, 2, channels, len(matrix) * LANES), np.float32)
    re, im, new_re, new_im = parts[0, 0], parts[0, 1], parts[1, 0], parts[1, 1]
    for o in range(outputs):
        for c in range(channels):
            for f in range(bins):
                re[c, f], im[c, f] = rows[o, c, f].real, rows[o, c, f].imag
        for tile in range(len(matrix)):
            first = tile * LANES
            for d in range(channels):
                value = 0j
                for c in range(channels):
                    value += complex(load(re[c], first), load(im[c], first)) * matrix[tile, c, d]
                store(new_re[d], first, value.real)
                store(new_im[d], first, value.imag)
        for d in range(channels):
            for f in range(bins):
                product[o, d, f] = complex(new_re[d, f], new_im[d, f])
    return product


@lean_kernel
def _invert(matrices: Lanes, loading: float, inverses: Lanes) -> None:
    """The inverse in each bin, once its diagonal has grown by the share `loading`."""
    for tile in range(len(matrices)):
        copy(matrices[tile], inverses[tile])
        for c in range(matrices.shape[1]):
            inverses[tile, c, c] *= 1 + loading
        invert_positive(inverses[tile])
