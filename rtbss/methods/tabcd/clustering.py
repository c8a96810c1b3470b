"""Step II: relational fuzzy c-means (RFCM) groups the components by source.

Memberships, Λ, are (sources, components), and each column sums to one. For the components'
dissimilarity B = 1 / D and the fuzziness f, one iteration is

    μ_k = Λ_k^f / Σ_j Λ_kj^f,    V_kj = (B μ_k)_j − μ_kᵀ B μ_k / 2,
    Λ_kj = 1 / Σ_i (V_kj / V_ij)^(1 / (f − 1)).

That is eq. 13 and 14 of Málek et al. (see the package). It departs from them in taking B less its
smallest entry, and in keeping V positive.
"""

import numpy as np

from rtbss.dsp.arrays import Array

_FULL_ITERATIONS = 50  # from a cold start


def dissimilarity(similarity: Array) -> Array:
    """B = 1 / D, to a scale that nothing here depends on."""
    distances = 1 / (similarity / (similarity.max() + 1e-30) + 1e-6)
    np.fill_diagonal(distances, 0)
    return distances


def contrasted(distances: Array) -> Array:
    """Less the smallest: on nearly equal distances, RFCM ends with equal memberships for good."""
    smallest = distances[~np.eye(len(distances), dtype=bool)].min()
    return np.maximum(distances - smallest, 0)


def rfcm_step(membership: Array, distances: Array, fuzziness: float) -> Array:
    """Eq. 13 and 14."""
    prototypes = membership**fuzziness + 1e-30
    prototypes /= prototypes.sum(axis=1, keepdims=True)
    pull = prototypes @ distances
    apart = pull - (pull * prototypes).sum(axis=1, keepdims=True) / 2
    apart = np.maximum(apart, 1e-6)  # B is not Euclidean, so this can be negative
    closeness = (apart.min(axis=0) / apart) ** (1 / (fuzziness - 1))
    return closeness / closeness.sum(axis=0)


def full_rfcm(distances: Array, sources: int, fuzziness: float) -> Array:
    """From medoids that are chosen one by one, each to leave the components nearest to them."""
    nearest, medoids = np.full(len(distances), np.inf), []
    for _ in range(sources):
        medoids.append(np.minimum(distances, nearest).sum(axis=1).argmin())
        nearest = np.minimum(nearest, distances[medoids[-1]])
    membership = (distances[medoids] == nearest).astype(float)
    for _ in range(_FULL_ITERATIONS):
        membership = rfcm_step(membership, distances, fuzziness)
    return membership


def silhouette(membership: Array, distances: Array) -> float:
    """γ of eq. 18, from −1 to 1: how far apart the clusters are, once made hard."""
    cluster = membership.argmax(axis=0)
    together = cluster[:, None] == cluster
    if together.all():
        return 0.0
    inside = (distances * together).sum(axis=1) / np.maximum(together.sum(axis=1) - 1, 1)
    outside = np.where(together, np.inf, distances).min(axis=1)
    return float(np.mean((outside - inside) / np.maximum(outside, inside)))
