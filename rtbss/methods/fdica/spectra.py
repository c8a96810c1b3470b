"""The passes over all frames and bins, which are nearly all of FD-ICA's work.

Spectra here are planar, (frames, channels, re/im, bins) float32, so that loops over bins
vectorise. The small matrices are complex, (bins, rows, columns), as `numpy.linalg` likes them.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import kernel

_TILE = 512  # bins whose sums stay in the cache while all frames pass


def planar(values: Array) -> Array:
    """Complex (..., bins) as float32 (..., re/im, bins)."""
    out = np.empty((*values.shape[:-1], 2, values.shape[-1]), np.float32)
    out[..., 0, :], out[..., 1, :] = values.real, values.imag
    return out


def transform(matrices: Array, spectra: Array) -> Array:
    """Each bin of `spectra` through its matrix."""
    frames, _, _, bins = spectra.shape
    out = np.empty((frames, matrices.shape[1], 2, bins), np.float32)
    _transform(_fitting(matrices, spectra), spectra, out)
    return out


def magnitudes(matrices: Array, spectra: Array) -> Array:
    """The magnitudes of `transform`, (frames, rows, bins)."""
    frames, _, _, bins = spectra.shape
    out = np.empty((frames, matrices.shape[1], bins), np.float32)
    _magnitudes(_fitting(matrices, spectra), spectra, out)
    return out


def covariances(spectra: Array, weights: Array) -> Array:
    """Σ_t weight × x xᴴ, (bins, sets, channels, channels), for (frames, sets, bins) `weights`."""
    frames, channels, _, bins = spectra.shape
    if weights.shape[::2] != (frames, bins):
        raise ValueError(f"weights {weights.shape} do not fit spectra {spectra.shape}")
    out = np.empty((bins, weights.shape[1], channels, channels), complex)
    _covariances(spectra, np.ascontiguousarray(weights, np.float32), out)
    return out


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def unit_rows(matrices: Array) -> Array:
    lengths = np.linalg.norm(matrices, axis=2, keepdims=True)
    return matrices / np.where(lengths > 0, lengths, 1)


def _fitting(matrices: Array, spectra: Array) -> Array:
    if matrices.shape[::2] != (spectra.shape[3], spectra.shape[1]):
        raise ValueError(f"matrices {matrices.shape} do not fit spectra {spectra.shape}")
    return planar(np.moveaxis(matrices, 0, 2))


@kernel
def _apply(row: Array, frame: Array, out: Array) -> None:
    channels, _, bins = frame.shape
    for f in range(bins):
        out[0, f] = out[1, f] = 0
    for c in range(channels):
        for f in range(bins):
            w_re, w_im, x_re, x_im = row[c, 0, f], row[c, 1, f], frame[c, 0, f], frame[c, 1, f]
            out[0, f] += w_re * x_re - w_im * x_im
            out[1, f] += w_re * x_im + w_im * x_re


@kernel
def _transform(w: Array, x: Array, out: Array) -> None:
    for t in range(len(x)):
        for k in range(len(w)):
            _apply(w[k], x[t], out[t, k])


@kernel
def _magnitudes(w: Array, x: Array, out: Array) -> None:
    y = np.empty((2, x.shape[3]), np.float32)
    for t in range(len(x)):
        for k in range(len(w)):
            _apply(w[k], x[t], y)
            for f in range(x.shape[3]):
                out[t, k, f] = np.sqrt(y[0, f] * y[0, f] + y[1, f] * y[1, f])


@kernel
def _covariances(x: Array, weights: Array, out: Array) -> None:
    frames, channels, _, bins = x.shape
    sets = weights.shape[1]
    for start in range(0, bins, _TILE):
        first, width = np.uint64(start), min(_TILE, bins - start)
        sums = np.zeros((sets, channels, channels, 2, width), np.float32)
        for t in range(frames):
            for k in range(sets):
                for i in range(channels):
                    for j in range(i + 1):
                        for n in range(width):
                            f = first + np.uint64(n)  # unsigned, so that it vectorises
                            a = weights[t, k, f] * x[t, i, 0, f]
                            b = weights[t, k, f] * x[t, i, 1, f]
                            c, d = x[t, j, 0, f], x[t, j, 1, f]
                            sums[k, i, j, 0, n] += a * c + b * d
                            sums[k, i, j, 1, n] += b * c - a * d
        _store_hermitian(sums, out[start : start + width])


@kernel
def _store_hermitian(sums: Array, out: Array) -> None:
    """From lower triangles, (sets, channels, channels, re/im, bins), to whole complex matrices."""
    for n in range(len(out)):
        for k in range(len(sums)):
            for i in range(sums.shape[1]):
                for j in range(i + 1):
                    value = complex(sums[k, i, j, 0, n], sums[k, i, j, 1, n] if j < i else 0)
                    out[n, k, i, j], out[n, k, j, i] = value, value.conjugate()
