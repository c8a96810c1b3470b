"""Step I: independent components, by jointly diagonalising the covariances of short blocks.

Components are Gaussian, with a variance for each of K blocks. For the blocks' covariances R_k, let
Q_k = W R_k Wᵀ, with the diagonal q_ik. The mixing a that is left between components i and j solves

    [ Σ_k q_jk / q_ik    K               ] [ a_ij ]   [ Σ_k Q_ijk / q_ik ]
    [ K                  Σ_k q_ik / q_jk ] [ a_ji ] = [ Σ_k Q_ijk / q_jk ]

and then W ← (I + β a)⁻¹ W. That is WEDGE, eq. 6 to 10 of Málek et al. (see the package). It departs
from them in damping that system and in bounding the step.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbss.dsp.arrays import Array

FULL_BGSEP = (False,) * 20 + (True,) * 15
"""Whether each iteration from a cold start is weighted."""

# Shifted copies of one voice have nearly proportional variances, which makes eq. 8 singular.
_DAMPING = 1.001
_LONGEST_STEP = 0.5  # for each row of β a. A longer one is no small correction, as WEDGE assumes.
_LOADING = 1e-7  # of the mean power


def shifted_copies(audio: Array, taps: int) -> Array:
    """X of eq. 3: row (c, q) is microphone c, q frames late. It is `taps` − 1 frames shorter."""
    count = len(audio) - taps + 1
    rows = sliding_window_view(audio.T.astype(np.float64, order="C"), count, axis=1)[:, ::-1]
    return rows.reshape(-1, count)


def conditioned(covariances: Array) -> Array:
    """Scaled to unit power, and loaded so that silent blocks and empty bands stay invertible."""
    power = np.einsum("kii->i", covariances).mean() / len(covariances)
    scaled = covariances * (1 / (power + 1e-100))
    np.einsum("kii->ki", scaled)[:] += _LOADING
    return scaled


def whitener(covariances: Array) -> Array:
    power, axes = np.linalg.eigh(covariances.mean(axis=0))
    return (axes / np.sqrt(power)).T


def wedge_step(demixer: Array, covariances: Array, step: float, *, weighted: bool = True) -> Array:
    """One iteration of WEDGE, eq. 6 to 10, after which each component has unit power."""
    mixing = step * _residual_mixing(demixer, covariances, weighted)
    length = np.linalg.norm(mixing, axis=1, keepdims=True)
    mixing /= np.maximum(1, length / _LONGEST_STEP)
    demixer = np.linalg.solve(np.eye(len(demixer)) + mixing, demixer)
    power = np.einsum("ij,ij->i", demixer @ covariances.mean(axis=0), demixer)
    return demixer / np.sqrt(power)[:, None]


def _residual_mixing(demixer: Array, covariances: Array, weighted: bool) -> Array:
    """Solve eq. 8 for every pair. Its second equation is its first with i and j exchanged.

    Each sum weighs Q_k = W R_k Wᵀ along one side only, so the blocks are summed before the other
    product, and no Q_k is formed.
    """
    halfway = (covariances.reshape(-1, len(demixer)) @ demixer.T).reshape(covariances.shape)
    power = np.einsum("kci,ci->ki", halfway, demixer.T.copy())
    weight = 1 / power if weighted else np.ones_like(power)
    scaled = weight * power
    diagonal, coupling = _DAMPING * weight.T @ (scaled * power), scaled.T @ scaled
    summed = demixer @ np.einsum("kci,ki->ci", halfway, weight if weighted else power)
    right = summed.T if weighted else summed
    mixing = (diagonal.T * right - coupling * right.T) / (diagonal * diagonal.T - coupling**2)
    np.fill_diagonal(mixing, 0)
    return mixing
