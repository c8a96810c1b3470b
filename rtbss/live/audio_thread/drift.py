"""Keeps an output on a clock of its own a steady distance behind the input.

A critically damped loop steers the playing speed by a few parts in ten thousand. With e the
smoothed error of the distance, and ω the loop's agility,

    speed = 1 + 2 ω e + ω² ∫ e dt.

The distance starts as short as the two block sizes allow, grows if the output runs dry, and shrinks
again while there is audio to spare.
"""

from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel

_JITTER_S = 0.003  # by which callbacks may come late
_FURTHEST_S = 0.25  # beyond what bursts need
_ASTRAY_S = 0.03  # an error that is quicker to jump than to steer away
_SMOOTHING_S = 0.5  # of the error. Less lets the callbacks' jitter into the pitch.
_AGILITY = 0.25  # radians a second. More settles sooner, and bends the pitch more.
_MOST_DRIFT = 1e-3  # 1,000 ppm
_REVIEW_S = 20  # less gives the delay back sooner, and runs dry more often


class Drift(NamedTuple):
    """Each is one number. Times are in seconds."""

    distance: Array  # wanted, from the input's clock to the next frame to play
    error: Array  # the actual distance less that, smoothed
    drift: Array  # how much faster the input's clock runs
    spare: Array  # the least audio left over after a block, since the last review
    reviewed: Array  # time since then
    bursts: Array  # how much the input and the output move at once, beyond a block each


def make_drift() -> Drift:
    return Drift(*np.zeros((6, 1)))


@inlined_kernel
def steer(state: Drift, distance: float, spare: float, elapsed: float, blocks: float) -> float:
    """The speed for the next `elapsed` seconds, near 1, or 0 if it is better to start afresh.

    `blocks` is the length of an input block and an output block together.
    """
    state.spare[0] = min(state.spare[0], spare)
    state.reviewed[0] += elapsed
    if state.reviewed[0] > _REVIEW_S:
        state.distance[0] -= min(max(state.spare[0] / 2 - _JITTER_S, 0.0), _ASTRAY_S / 4)
        state.spare[0], state.reviewed[0] = spare, 0.0
    wanted = wanted_distance(state, blocks)

    error = state.error[0]
    error += (distance - wanted - error) * min(elapsed / _SMOOTHING_S, 1.0)
    if spare < 0:
        state.distance[0] = 1.5 * wanted
    if spare < 0 or error > _ASTRAY_S:
        state.error[0] = 0.0
        return 0.0
    state.error[0] = error
    drift = state.drift[0] + _AGILITY**2 * error * elapsed
    state.drift[0] = min(max(drift, -_MOST_DRIFT), _MOST_DRIFT)
    return 1 + state.drift[0] + min(max(2 * _AGILITY * error, -_MOST_DRIFT), _MOST_DRIFT)


@inlined_kernel
def wanted_distance(state: Drift, blocks: float) -> float:
    least = blocks + _JITTER_S + state.bursts[0]
    state.distance[0] = max(min(state.distance[0], state.bursts[0] + _FURTHEST_S), least)
    return state.distance[0]
