"""The person network: the probability that some speech is each known person's, or nobody known's.

With x_j the inputs for person j (`person_features.py`), each is scored beside the best of all:

    h_j = relu(W x_j),    s_j = uᵀ relu(V [h_j, max_i h_i]),    p_j = exp s_j / (1 + Σ_i exp s_i).

What is left of 1 is the probability of a newcomer. It weighs place against voice, turn-taking and
the course of the meeting. `training/people.py` makes its weights.
"""

from functools import cache
from pathlib import Path

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.layers import read_weights
from rtbss.methods.auto.diarization.constraints import penalties
from rtbss.methods.auto.diarization.groups import grouped
from rtbss.methods.auto.diarization.person_features import Circumstances, describe, stacked
from rtbss.methods.auto.diarization.stays import Stay, Stays

WEIGHTS = Path(__file__).with_name("people.npz")


class PersonNetwork:
    def logits(
        self, table: Stays, query: list[Stay], people: list[list[Stay]], known: Circumstances
    ) -> Array:
        """(people,): the log odds of each against a newcomer."""
        groups = grouped(table, query, people)
        features = stacked(describe(table, groups, known), len(people))
        return score(features) - penalties(table, groups, known)


def score(features: Array) -> Array:
    """From (people, inputs). It is the mean of a few networks, which steadies it."""
    weights = _weights()
    own = np.maximum(features @ weights["first"] + weights["first_bias"], 0)
    best = own.max(axis=1, keepdims=True)
    hidden = own @ weights["own"] + best @ weights["best"] + weights["second_bias"]
    return (np.maximum(hidden, 0) @ weights["last"] + weights["last_bias"]).mean(axis=0)[:, 0]


def probabilities(logits: Array) -> Array:
    """Of each person, and last of a newcomer."""
    odds = np.exp(np.append(logits, 0) - logits.max(initial=0))
    return odds / odds.sum()


@cache
def _weights() -> dict[str, Array]:
    return read_weights(WEIGHTS)
