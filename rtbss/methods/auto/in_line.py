"""Two talkers whose delays are the same: one behind the other, or mirrored in a pair's axis.

Only their echoes differ. Plain independent vector analysis on two microphones can split them, and
what it finds takes the place of the hints that seats give.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads ndimage on first use, and not before a stream can start

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.alignment import traded
from rtbss.methods.auto.grid import BAND

_BROADBAND_STEPS, _LOCAL_STEPS = 2, 5
_CLEAR = 0.15  # set high: splitting a lone talker is worse than missing a second one
_WIDE = 4  # bands pooled into an envelope


@dataclass(frozen=True)
class Split:
    shares: Array  # (2, frames, bands)
    distinct: bool  # whether these are two talkers, and not two parts of one


def split_blindly(spectra: Array, onset: Array, importance: Array) -> Split:
    """Split (frames, 2, bins). `onset` marks the frames that are not mostly echo."""
    pair = np.ascontiguousarray(spectra.transpose(1, 2, 0))
    (re0, re1), (im0, im1) = pair.real, pair.imag
    products = np.stack(
        [re0**2 + im0**2, re1**2 + im1**2, re0 * re1 + im0 * im1, im0 * re1 - re0 * im1], axis=1
    )
    products /= products[:, :1].mean(axis=2, keepdims=True) + np.float32(1e-20)
    lead = 0.45 * _leader(products, onset)
    variance = products[:, 0].mean(axis=0) * np.stack([0.5 + lead, 0.5 - lead])[None]
    for step in range(_BROADBAND_STEPS + _LOCAL_STEPS):
        power = _voices(products, 1 / (variance + np.float32(1e-3)))
        even = power / power.mean(axis=2, keepdims=True)
        variance = even.mean(axis=0, keepdims=True)
        if step >= _BROADBAND_STEPS:
            bands = traded(even / even.sum(axis=1, keepdims=True))
            power[bands], even[bands] = power[bands, ::-1], even[bands, ::-1]
            nearby = np.abs(scipy.ndimage.uniform_filter1d(even, 17, axis=0))
            variance = np.sqrt(even.mean(axis=0) * nearby).repeat(BAND, axis=0)
    shares = power / power.sum(axis=1, keepdims=True)
    return Split(shares.transpose(1, 2, 0), _distinct(power, onset, importance))


def _leader(products: Array, onset: Array) -> Array:
    """Who leads each frame, from −1 to 1: the principal component of the phases in all bins."""
    power = products[:, :1] + products[:, 1:2] + np.float32(1e-12)
    trust = power / (power + np.float32(0.2)) * onset
    phases = products[:, 2:] / power
    phases -= (phases * trust).sum(axis=2, keepdims=True) / (trust.sum(2, keepdims=True) + 1e-9)
    phases = (phases * trust).reshape(-1, len(onset))
    likeness = phases.T @ phases
    np.fill_diagonal(likeness, 0)
    return np.tanh(np.linalg.eigh(likeness)[1][:, -1] * np.float32(np.sqrt(onset.sum())))


def _voices(products: Array, weights: Array) -> Array:
    """Band powers at microphone 0 of the two outputs that diagonalise both weighted covariances."""
    a, d, re, im = (products @ weights.swapaxes(1, 2)).astype(float).swapaxes(0, 1)
    a, d, b = a * (1 + 1e-5) + 1e-9, d * (1 + 1e-5) + 1e-9, re + 1j * im
    (a1, a2), (b1, b2), (d1, d2) = a.T, b.T, d.T
    half = (a1 * d2 + a2 * d1) / 2 - (b1 * b2.conj()).real
    det1, det2 = a1 * d1 - abs(b1) ** 2, a2 * d2 - abs(b2) ** 2
    root = np.sqrt(np.maximum(half**2 - det1 * det2, 0))
    ratio = np.stack([half - root, half + root]) / det2  # the generalised eigenvalues
    u, v = (ratio * b2 - b1).conj(), a1 - ratio * a2  # output = u x0 + v x1
    to_microphone = abs(v[::-1]) ** 2 / (abs(u[0] * v[1] - u[1] * v[0]) ** 2 + 1e-60)
    mixed = 2 * u * v.conj()
    rows = np.stack([abs(u) ** 2, v**2, mixed.real, -mixed.imag]) * to_microphone
    power = np.abs(rows.T.astype(np.float32) @ products)
    return power.reshape(-1, BAND, *power.shape[1:]).sum(axis=1) + np.float32(1e-12)


def _distinct(power: Array, onset: Array, importance: Array) -> bool:
    """Two talkers each lead some onsets clearly, and do not rise and fall together."""
    power = power.reshape(-1, _WIDE, *power.shape[1:]).sum(axis=1)
    importance = importance.reshape(-1, _WIDE).sum(axis=1)
    overall = np.einsum("b,bnt->nt", importance, power / power.sum(axis=1, keepdims=True))
    leading = np.sort(overall * onset, axis=1)[:, -3:].mean(axis=1).min()

    usual = power.mean(axis=2)
    level = np.log(power + 0.01 * usual[:, :, None])
    level -= level.mean(axis=2, keepdims=True)
    together = (level[:, 0] * level[:, 1]).mean(axis=1)
    together /= np.sqrt((level**2).mean(axis=2).prod(axis=1)) + 1e-9
    balance = importance * usual.min(axis=1) / usual.sum(axis=1)
    return bool(leading - balance @ together / balance.sum() > _CLEAR)
