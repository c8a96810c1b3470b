"""A time-frequency mask that shares the sound out among the outputs, by a fixed rule.

In each bin, let q_n and s_n be output n's share of the power of the last 3 and 40 ms, and b_n its
share of all bins. The soft mask blends the filter's Y_n with that output's claim on their sum:

    Z_n = (1 − t_n) Y_n + t_n c_n Σ_m Y_m,    c_n ∝ √q_n s_n b_n.

The trust t is high where the filters leak much and the claim is plain.
"""

from dataclasses import dataclass
from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.framing import Framing, analyse_block, make_framing, synthesise_block
from rtbss.dsp.fast_path.post_filter import PostFilter
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import Lanes, total
from rtbss.dsp.jit.matrices import fill, power

# Time constants of the averages. Shorter ones follow an onset sooner, and make the gains flutter.
_QUICK_MS, _SLOW_MS, _BROADBAND_MS, _LEAKAGE_MS = 3, 40, 10, 1500
# More of either leans on the claim, which takes out more leakage and distorts more.
_LEAKAGE, _MOST_TRUST = 0.8, 0.85
_TINY = 1e-20  # keeps silence away from 0 / 0 and from subnormal numbers


@dataclass(frozen=True, kw_only=True)
class Mask(PostFilter):
    """Asks the fast path for a mask after the filters.

    "soft" moves what has leaked between the outputs back to where it belongs. "winner" gives each
    bin of the reference microphone, whole, to the output that is loudest in it.
    """

    rule: Literal["soft", "winner"]
    frame: int
    """Frames analysed at a time: at least two blocks."""

    def start(self, *, rate: int, block: int, sources: int, references: int) -> "Masker":
        return make_masker(self, rate=rate, block=block, sources=sources, references=references)


class Masker(NamedTuple):
    """The state of one mask. Rows are each source at each reference, then the references."""

    winner: bool
    references: int
    smoothing: Array  # how far the quick, slow, broadband and leakage averages move in a block
    framing: Framing
    quick: Lanes  # (sources + 1, tiles) smoothed power: each source's, then their sum
    slow: Lanes
    heard: Lanes  # (tiles,) slow power of the reference
    broadband: Array  # (sources,) each one's share of all bins
    contrast: Array  # (sources, 2) a running weighted mean, as numerator and denominator
    share: Lanes  # (sources + 1, tiles) each source's claim on the reference, then their sum
    own: Lanes  # (sources, tiles) gain on the output itself


def make_masker(mask: Mask, *, rate: int, block: int, sources: int, references: int) -> Masker:
    outputs = sources * references
    framing = make_framing(
        frame=mask.frame, block=block, rows=outputs + references, outputs=outputs
    )
    tiles = framing.spectra.shape[1]
    memories = np.array([_QUICK_MS, _SLOW_MS, _BROADBAND_MS, _LEAKAGE_MS]) * rate / 1000
    return Masker(
        winner=mask.rule == "winner",
        references=references,
        smoothing=(1 - np.exp(-block / memories)).astype(np.float32),
        framing=framing,
        quick=Lanes.zeros((sources + 1, tiles)),
        slow=Lanes.zeros((sources + 1, tiles)),
        heard=Lanes.zeros((tiles,)),
        broadband=np.zeros(sources, np.float32),
        contrast=np.zeros((sources, 2), np.float32),
        share=Lanes.zeros((sources + 1, tiles)),
        own=Lanes.zeros((sources, tiles)),
    )


@inlined_kernel
def mask_block(state: Masker, signals: Array, conditioning: Array) -> None:
    """Mask `signals`, (rows, block), in place and one block late."""
    spectra, outputs = state.framing.spectra, len(state.framing.overlap)
    for row in range(len(spectra)):
        analyse_block(state.framing, row, signals[row])

    if state.winner:
        _choose_winners(state)
    else:
        _track_powers(state)
        _claim_shares(state)
        _weigh_leakage(state)
        _sum_outputs(state)

    for row in range(outputs):
        n, mine = row // state.references, spectra[row]
        heard = spectra[outputs + row % state.references]
        for k in range(len(mine)):
            mine[k] = state.own[n, k] * mine[k] + state.share[n, k] * heard[k]
        synthesise_block(state.framing, row, signals[row])


@inlined_kernel
def _choose_winners(state: Masker) -> None:
    sources, tiles = state.own.shape
    for k in range(tiles):
        most = 0.0
        for n in range(sources):
            mine = power(state.framing.spectra[n * state.references, k]) + _TINY
            state.share[n, k] = wins = mine > most
            for earlier in range(n):
                state.share[earlier, k] *= 1 - wins
            most = max(most, mine)


@inlined_kernel
def _track_powers(state: Masker) -> None:
    quick, slow = state.quick, state.slow
    quick_smoothing, slow_smoothing = state.smoothing[0], state.smoothing[1]
    sources, tiles = state.own.shape
    for k in range(tiles):
        all_quick = all_slow = 0.0
        for n in range(sources):
            now = power(state.framing.spectra[n * state.references, k]) + _TINY
            quick[n, k] += quick_smoothing * (now - quick[n, k])
            slow[n, k] += slow_smoothing * (now - slow[n, k])
            all_quick += quick[n, k]
            all_slow += slow[n, k]
        quick[sources, k], slow[sources, k] = all_quick, all_slow
        now = power(state.framing.spectra[sources * state.references, k]) + _TINY
        state.heard[k] += slow_smoothing * (now - state.heard[k])


@inlined_kernel
def _claim_shares(state: Masker) -> None:
    """A source claims a bin if it is loud there now, was so lately, and is so in other bins."""
    quick, slow, share = state.quick, state.slow, state.share
    sources, tiles = state.own.shape
    fill(share[sources], _TINY)
    for n in range(sources):
        mine = everyone = 0.0
        for k in range(tiles):
            amplitude = sqrt(quick[sources, k])
            mine += quick[n, k] / amplitude
            everyone += amplitude
        change = total(mine) / total(everyone) - state.broadband[n]
        state.broadband[n] += state.smoothing[2] * change
        for k in range(tiles):
            now, lately = quick[n, k] / quick[sources, k], slow[n, k] / slow[sources, k]
            share[n, k] = sqrt(now) * lately * state.broadband[n]
            share[sources, k] += share[n, k]


@inlined_kernel
def _weigh_leakage(state: Masker) -> None:
    """Trust the filters or the claim, each by the inverse of its expected error.

    The filters' error is leakage, which is small if the outputs often differ widely in level. The
    claim's error is greatest where two sources are about equally loud.
    """
    quick, slow, share, contrast = state.quick, state.slow, state.share, state.contrast
    sources, tiles = state.own.shape
    for n in range(sources):
        weighted = weights = 0.0
        for k in range(tiles):
            amplitude, lately = sqrt(slow[sources, k]), slow[n, k] / slow[sources, k]
            weighted += amplitude / (lately * (1 - lately) + 1e-4)
            weights += amplitude
        contrast[n, 0] += state.smoothing[3] * (total(weighted) - contrast[n, 0])
        contrast[n, 1] += state.smoothing[3] * (total(weights) - contrast[n, 1])
        leakage = _LEAKAGE * sqrt(contrast[n, 1] / contrast[n, 0])
        for k in range(tiles):
            claim, leaked = share[n, k] / share[sources, k], leakage * slow[sources, k]
            doubt = quick[sources, k] * abs(claim * (1 - claim))
            trust = _MOST_TRUST * leaked / (leaked + doubt)
            # No source is louder than the microphone that hears them all.
            ceiling = min(sqrt(state.heard[k] / slow[n, k]), 1)
            state.own[n, k], share[n, k] = (1 - trust) * ceiling, trust * claim


@inlined_kernel
def _sum_outputs(state: Masker) -> None:
    """Share out what the filters let through, so that what they removed stays removed."""
    spectra, outputs = state.framing.spectra, len(state.framing.overlap)
    for reference in range(state.references):
        for k in range(spectra.shape[1]):
            everyone = 0j
            for row in range(reference, outputs, state.references):
                everyone += spectra[row, k]
            spectra[outputs + reference, k] = everyone
