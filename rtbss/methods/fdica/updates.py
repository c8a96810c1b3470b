"""Three ways to improve the demixers of all bins, (bins, sources, sources), by one iteration.

With the score φ(u) = u / (|u| β(t)), and w_k for row k of W:

    natural gradient:  W ← W + η (I − E{φ(u) uᴴ}) W
    fixed point:       w_k ← c_k w_k − E{φ(u_k) zᴴ},  and then W ← W (Wᴴ W)^(−1/2)
    projection:        w_kᴴ ← (W V_k)⁻¹ e_k,  where V_k = E{z zᴴ / σ²_k}

The first two are eq. 14 and eq. 30 to 31 of Mitianoudis and Davies (see the package), whose eq. 32
misprints φ. The paper's curvature c_k is E{φ′(u_k)}. Here it is that towards the other outputs. The
complex form follows E. Bingham and A. Hyvärinen, "A fast fixed-point algorithm for independent
component analysis of complex-valued signals", International Journal of Neural Systems 10(1), 1–8,
2000.

The third is not in the paper. It follows N. Ono, "Stable and fast update rules for independent
vector analysis based on auxiliary function technique", WASPAA 2011, with a variance σ² that is the
geometric mean of a broadband one and a local one.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.arrays import Array
from rtbss.methods.fdica.batch import Batch
from rtbss.methods.fdica.options import Options
from rtbss.methods.fdica.spectra import adjoint, covariances, magnitudes, unit_rows

_LOCAL_HZ = 250  # over which the local variance is taken. Wider is steadier, and less local.
_ROUNDING = 0.1  # of the Laplacian's peak, as a share of its scale


def fixed_point(demixer: Array, batch: Batch, options: Options) -> Array:
    """Eq. 30 and 31, in the complex form of Bingham and Hyvärinen (2000)."""
    weighted = _laplace_covariances(demixer, batch, options)
    score = np.einsum("fkc,fkcd->fkd", demixer, weighted)  # E{φ(u) xᴴ}
    alpha = np.einsum("fkc,fkc->fk", score, demixer.conj()).real
    # The paper's E{φ′(u)} is swamped by pauses. This is the curvature towards the other outputs,
    # kept far enough above α that the step, 1 / (curvature − α), cannot overshoot.
    others = np.einsum("fkcc->fk", weighted).real - alpha
    curvature = np.maximum(others / max(demixer.shape[1] - 1, 1), 2 * alpha)
    return orthonormal(curvature[:, :, None] * demixer - score)


def natural_gradient(demixer: Array, batch: Batch, options: Options) -> Array:
    """Eq. 14, with a row's step shortened wherever it would overshoot."""
    weighted = _laplace_covariances(demixer, batch, options)
    score = np.einsum("fkc,fkcd->fkd", demixer, weighted)
    gradient = np.eye(demixer.shape[1]) - score @ adjoint(demixer)
    longest = np.linalg.norm(demixer, axis=2).max(axis=1, keepdims=True)
    curvature = np.einsum("fkcc->fk", weighted).real * longest**2
    step = options.step / np.maximum(1, options.step * curvature)
    return demixer + step[:, :, None] * gradient @ demixer


def projection(demixer: Array, batch: Batch, options: Options) -> Array:
    """Iterative projection (Ono 2011), for variances that are half broadband and half local."""
    demixer, identity = unit_rows(demixer), np.eye(demixer.shape[1])
    power = magnitudes(demixer, batch.white)
    power *= power
    variance = uniform_filter1d(power, batch.bins(_LOCAL_HZ) | 1)
    variance += 1e-3
    if options.coupled:
        variance *= batch.envelopes(power)[:, :, None]
        np.sqrt(variance, out=variance)
    weighted = covariances(
        batch.white, np.divide(batch.weights[:, None, None], variance, out=power)
    )
    weighted += 1e-5 * (1 + np.einsum("fkcc->fk", weighted).real)[:, :, None, None] * identity
    for k, unit in enumerate(identity):
        demixer[:, k] = np.linalg.solve(demixer @ weighted[:, k], unit).conj()
    return unit_rows(demixer)


UPDATES = {
    "fixed-point": fixed_point,
    "projection": projection,
    "natural-gradient": natural_gradient,
}


def orthonormal(matrices: Array) -> Array:
    """W (Wᴴ W)^(−1/2), eq. 31."""
    if matrices.shape[1] != 2:
        left, _, right = np.linalg.svd(matrices)
        return left @ right
    # The closed form for 2 × 2, which is ten times quicker.
    determinant = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    cofactors = matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    turn = np.exp(1j * np.angle(determinant))[:, None, None]
    nearest = unit_rows(matrices + turn * cofactors.conj())
    return np.where(nearest.any(axis=(1, 2), keepdims=True), nearest, np.eye(2))


def _laplace_covariances(demixer: Array, batch: Batch, options: Options) -> Array:
    """E{x xᴴ φ(u_k) / u_k} for each source k. φ(u) = u / (|u| β(t)), rounded off at u = 0."""
    size = magnitudes(demixer, batch.white)
    scale = batch.envelopes(size)[:, :, None] if options.coupled else np.float32(1)
    size += np.float32(_ROUNDING) * scale
    weights = np.divide(batch.weights[:, None, None] / scale, size, out=size)
    return covariances(batch.white, weights)
