"""The learned mask's network, which runs once for each output with the same weights.

A long short-term memory sees all bands, and gives each a few numbers of context. A small layer,
the same in every band, turns those and the band's own features into its gains.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import LANES, load, store
from rtbss.dsp.jit.layers import (
    Dense,
    dense,
    lstm_step,
    make_lstm,
    named_dense,
    read_weights,
    sigmoid,
)

KIND_NAMES = (
    "the output's power, over the microphone's",
    "the other outputs' power, over the microphone's",
    "the power that no output has, over the microphone's",
    "the output's correlation with the microphone",
    "the microphone's power, over its usual level",
    "the microphone's power, over its noise",
)
"""The inputs that each band has. `learned_mask.py` measures them."""

CONDITION_NAMES = (
    "is in use",
    "latest share",
    "mean share",
    "other outputs' share",
    "share of no output",
    "log mass",
    "is no voice",
    "outputs in use",
    "log channels",
    "log residual",
    "is dereverberated",
)
"""The inputs that condition the whole output. The method gives them."""

BANDS, KINDS, CONDITIONS = 32, len(KIND_NAMES), len(CONDITION_NAMES)
FEATURES = KINDS * BANDS + CONDITIONS
WIDTH, CONTEXT, LOCAL, GAINS = 128, 4, 12, 3


class Weights(NamedTuple):
    first: Dense
    memory: Dense
    context: Dense
    local: Array  # (LOCAL, KINDS + CONTEXT + 1): the bias comes last
    last: Array  # (GAINS, LOCAL)


class Network(NamedTuple):
    """Each array has a row for each output that is in use."""

    weights: Weights
    features: Array  # (FEATURES,): each kind for all bands, then the conditioning
    states: Array  # (3 × WIDTH,): the first layer's, the memory's, and its cells
    sums: Array  # (4 × WIDTH,)
    hidden: Array  # (LOCAL × LANES,), one for all outputs
    gains: Array  # (GAINS, BANDS)


def weights_file(name: str) -> Path:
    return Path(__file__).with_name(f"mask-{name}.npz")


@cache
def _weights(name: str) -> Weights:
    named = read_weights(weights_file(name))
    return Weights(
        first=named_dense(named, "first"),
        memory=make_lstm(named, "memory"),
        context=named_dense(named, "context"),
        local=np.c_[named["local.weight"], named["local.bias"]],
        last=named["last.weight"],
    )


def make_network(outputs: int, weights: str) -> Network:
    def rows(*shape: int) -> Array:
        return np.full((outputs, *shape), 0, np.float32)  # which maps the pages now

    hidden = np.zeros(LOCAL * LANES, np.float32)
    return Network(
        _weights(weights),
        rows(FEATURES),
        rows(3 * WIDTH),
        rows(4 * WIDTH),
        hidden,
        rows(GAINS, BANDS),
    )


@inlined_kernel
def infer(net: Network, rows: int) -> None:
    """From the features of the first `rows` to their gains."""
    weights, states, sums = net.weights, net.states, net.sums
    dense(weights.first, net.features, states, rows)
    for row in range(rows):
        for i in range(0, WIDTH, LANES):
            store(states[row], i, max(load(states[row], i), 0))
    dense(weights.memory, states, sums, rows)
    for row in range(rows):
        lstm_step(sums[row], states[row, 2 * WIDTH :], states[row, WIDTH:])
    dense(weights.context, states, sums, rows)
    for row in range(rows):
        for band in range(0, BANDS, LANES):
            _weigh_bands(net, net.features[row, band:], sums[row, band:], net.gains[row], band)


@inlined_kernel
def _weigh_bands(net: Network, features: Array, context: Array, gains: Array, band: int) -> None:
    local, last = net.weights.local, net.weights.last
    for unit in range(LOCAL):
        value = local[unit, KINDS + CONTEXT]
        for kind in range(KINDS):
            value += local[unit, kind] * load(features, kind * BANDS)
        for kind in range(CONTEXT):
            value += local[unit, KINDS + kind] * load(context, kind * BANDS)
        store(net.hidden, unit * LANES, max(value, 0))
    for gain in range(GAINS):
        value = load(context, gain * BANDS)
        for unit in range(LOCAL):
            value += last[gain, unit] * load(net.hidden, unit * LANES)
        store(gains[gain], band, 1.3 * sigmoid(value - 1) - 0.15)
