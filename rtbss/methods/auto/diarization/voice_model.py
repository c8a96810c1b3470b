"""Which of several voices has one track at each moment: a hidden Markov model of its embeddings.

A period's embedding v has the von Mises-Fisher log likelihood κ μ_jᵀ v under voice j, whose
direction is μ_j. Between two periods the voice is drawn anew with a probability that is far higher
across a pause. It is a plain form of VBx (Landini, Profant, Diez and Burget, "Bayesian HMM
clustering of x-vector sequences (VBx) in speaker diarization: theory, implementation and analysis
on standard tasks", Computer Speech & Language, 2022), with cosines in place of PLDA. The person
network decides how many voices there are.
"""

from math import log

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import kernel
from rtbss.methods.auto.diarization.observations import SECONDS, VOICE, VOICE_NORMS, VOICED

_CONCENTRATION = 22  # κ for a second. More finds shorter turns, and more false ones.
# Chances of a new draw. Higher ones find shorter turns, and more false ones.
_CHANGE_IN_SPEECH, _CHANGE_IN_A_PAUSE = 0.01, 0.4
_RARITIES = (1, 0.1, 0.003)  # factors on those: a loudspeaker changes hands often, a chair hardly
_PAUSE = 4  # periods
_CHUNK_S, _CLUSTER_S = 1.5, 5  # of speech: for a first embedding, and for each first cluster
_MOST_CHUNKS = 600  # that are compared with each other
_ITERATIONS = 3  # of the posteriors and the voices in turn


def posteriors(periods: Array, rows: Array, voices: Array) -> Array:
    """(rows, voices), for a track's rows in their `periods`, and embeddings (voices, EMBEDDING)."""
    unit = voices / (np.linalg.norm(voices, axis=1, keepdims=True) + 1e-9)
    seconds_per_norm = rows[:, VOICED].sum() / (rows[:, VOICE_NORMS].sum() + 1e-9)
    fits = rows[:, VOICE] @ unit.T * (_CONCENTRATION * seconds_per_norm)
    likelihoods = np.exp(fits - fits.max(axis=1, keepdims=True), dtype=float) + 1e-6
    spoken = np.flatnonzero(rows[:, VOICED] > 0.2 * rows[:, VOICED].mean())
    changes = np.full(len(rows), _CHANGE_IN_SPEECH)
    changes[spoken[1:][np.diff(periods[spoken]) >= _PAUSE]] = _CHANGE_IN_A_PAUSE
    results = [_forward_backward(likelihoods, changes * rarity) for rarity in _RARITIES]
    return max(results, key=lambda result: result[1])[0]


def cluster(periods: Array, rows: Array, most: int) -> Array:
    """A label for each row. There are more clusters than voices, if the speech allows it."""
    voiced = np.cumsum(rows[:, VOICED])
    count = min(int(voiced[-1] / _CLUSTER_S), most)
    if count < 2:
        return np.zeros(len(rows), int)
    starts = np.unique(np.searchsorted(voiced, np.arange(0, voiced[-1] - _CHUNK_S / 2, _CHUNK_S)))
    chunks = np.add.reduceat(rows[:, VOICE], starts)[:: 1 + len(starts) // _MOST_CHUNKS]
    chunks /= np.linalg.norm(chunks, axis=1, keepdims=True) + 1e-9
    labels = fcluster(linkage(chunks, "ward"), count, "maxclust")
    voices = (labels == np.unique(labels)[:, None]) @ chunks
    for _ in range(_ITERATIONS):
        weights = posteriors(periods, rows, voices)
        weights = weights[
            :, rows[:, SECONDS] @ weights > min(_CHUNK_S, rows[:, SECONDS].sum() / most / 2)
        ]
        voices = weights.T @ rows[:, VOICE]
    return weights.argmax(axis=1)


@kernel
def _forward_backward(likelihoods: Array, changes: Array) -> tuple[Array, float]:
    """The posteriors and the log likelihood. `changes` is each step's chance of a new draw."""
    steps, states = likelihoods.shape
    result, belief, evidence = np.empty((steps, states)), np.ones(states) / states, 0.0
    for t in range(steps):
        total = 0.0
        for j in range(states):
            belief[j] = ((1 - changes[t]) * belief[j] + changes[t] / states) * likelihoods[t, j]
            total += belief[j]
        for j in range(states):
            result[t, j] = belief[j] = belief[j] / total
        evidence += log(total)
    for j in range(states):
        belief[j] = 1
    for t in range(steps - 1, -1, -1):
        total = mean = 0.0
        for j in range(states):
            total += result[t, j] * belief[j]
            mean += belief[j] * likelihoods[t, j] / states
        for j in range(states):
            result[t, j] *= belief[j] / total
            belief[j] = (1 - changes[t]) * belief[j] * likelihoods[t, j] / mean + changes[t]
    return result, evidence
