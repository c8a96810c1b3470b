"""The post-filter of `auto`. `training/mask.py` makes its network's weights.

With Y_n what output n's filter gave, X the microphone, and ⟨·⟩ a mean over a few milliseconds,

    Z_n = g₁ Y_n + (g₂ s_n + g₃) X,    s_n = ⟨|Y_n|²⟩ / (Σ_m ⟨|Y_m|²⟩ + ⟨|X − Σ_m Y_m|²⟩),

where the network sets the three gains in each band. What no output takes, X − Σ Z, is the
background. Some of it goes to the output that was last the loudest.
"""

from dataclasses import dataclass
from math import log, sqrt
from typing import Literal, NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.framing import (
    Framing,
    analyse_block,
    delay_block,
    make_framing,
    synthesise_block,
)
from rtbss.dsp.fast_path.network import (
    BANDS,
    CONDITION_NAMES,
    CONDITIONS,
    GAINS,
    KINDS,
    Network,
    infer,
    make_network,
)
from rtbss.dsp.fast_path.post_filter import PostFilter
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import LANES, load, store, total
from rtbss.dsp.jit.matrices import power

_EDGES_HZ = 62.5 * np.r_[0:14, np.geomspace(14, 128, BANDS - 13).round()]
_STEP_MS = 8  # between runs of the network
# Time constants. The first three shape the network's inputs, so a change needs new weights.
_QUICK_MS, _STEADY_MS, _LEVEL_MS, _LEAD_MS = 4, 60, 2_000, 150
_RUMBLE_HZ, _RUMBLE_RISE = 20, 7  # the high-pass, and how many times that it rises with rumble
_NOISE_RISE = 1.011  # in a step, 6 dB a second
_TINY = 1e-18  # keeps silence away from 0 / 0 and from subnormal numbers

# The last rows of `powers`, after each output's power and its product with the microphone.
_REST, _HEARD = -2, -1
_IS_NO_VOICE = KINDS * BANDS + CONDITION_NAMES.index("is no voice")


@dataclass(frozen=True, kw_only=True)
class LearnedMask(PostFilter):
    """It leaves alone an output whose first condition is 0."""

    frame: int
    background: float
    """The gain of what no output takes."""
    weights: Literal["stream", "whole"] = "stream"
    dry_mix: float = 0
    """How far a band that the network mostly passes is left as it came."""
    spares_noises: bool = False
    """Whether an output that is no voice is left as it came. The network knows only speech."""
    unwanted: int = 0
    """Further sources, which are separated only to be left out."""

    def guides(self, sources: int) -> int:
        return self.unwanted

    def conditioning_size(self, sources: int) -> int:
        return (sources + self.unwanted) * CONDITIONS

    def start(self, *, rate: int, block: int, sources: int, references: int) -> "LearnedMasker":
        sources += self.unwanted
        outputs = sources * references
        framing = make_framing(
            frame=self.frame, block=block, rows=outputs + references, outputs=outputs
        )
        bins, stride = len(framing.frame) // 2, max(round(_STEP_MS * rate / 1000 / block), 1)
        hz = (np.arange(bins) + 0.5) * rate / 2 / bins
        memories = np.array([_QUICK_MS, _STEADY_MS / stride, _LEVEL_MS / stride, _LEAD_MS / stride])
        return LearnedMasker(
            framing=framing,
            network=make_network(sources, self.weights),
            references=references,
            stride=stride,
            background=np.float32(self.background),
            dry_mix=np.float32(self.dry_mix),
            spares_noises=self.spares_noises,
            smoothing=(1 - np.exp(-1000 * block / rate / memories)).astype(np.float32),
            rumble_smoothing=np.float32(2 * np.pi * _RUMBLE_HZ / rate),
            rumble_memory=np.float32(1 / rate),
            rumble_powers=np.zeros(2, np.float32),
            rumble=np.zeros(references, np.float32),
            edges=np.searchsorted(hz, _EDGES_HZ).astype(np.uint32),
            band_of=(np.searchsorted(_EDGES_HZ[:-1], hz, "right") - 1).astype(np.uint32),
            blocks=np.zeros(1, np.int64),
            used=np.zeros(sources + 1, np.int64),
            powers=np.zeros((2 * sources + 2, bins), np.float32),
            bands=np.zeros((2 * sources + 2, BANDS), np.float32),
            steady=np.zeros((2, BANDS), np.float32),
            level=np.zeros(2, np.float32),
            gains=np.zeros((sources, GAINS, bins), np.float32),
            lead=np.zeros((2, sources), np.float32),
        )


class LearnedMasker(NamedTuple):
    framing: Framing
    network: Network
    references: int
    stride: int  # blocks in a step
    background: np.float32
    dry_mix: np.float32
    spares_noises: bool
    smoothing: Array  # how far the quick, steady, level and lead averages move
    rumble_smoothing: np.float32
    rumble_memory: np.float32
    rumble_powers: Array  # of the rumble and of the microphone, over a second
    rumble: Array  # (references,)
    edges: Array  # (BANDS + 1,) in bins
    band_of: Array  # (bins,)
    blocks: Array  # so far
    used: Array  # the sources in use, and last their number
    powers: Array  # (rows, bins), of the last few milliseconds
    bands: Array  # (rows, BANDS): the same, summed
    steady: Array  # (2, BANDS): the microphone's power of late, and the least of that
    level: Array  # a mean of its loudness, as numerator and denominator
    gains: Array  # (sources, GAINS, bins)
    lead: Array  # (2, sources): each one's loudness of late, and its share of the background


@inlined_kernel
def learned_block(state: LearnedMasker, signals: Array, conditioning: Array) -> None:
    if observe(state, signals, conditioning):
        infer(state.network, state.used[-1])
        _spread_gains(state)
    _apply_gains(state)
    for n in state.used[: state.used[-1]]:
        for row in range(n * state.references, (n + 1) * state.references):
            synthesise_block(state.framing, row, signals[row])


@inlined_kernel
def observe(state: LearnedMasker, signals: Array, conditioning: Array) -> bool:
    """Analyse a block. True if a step begins, for which the network's features are then ready."""
    stepping, sources = state.blocks[0] % state.stride == 0, len(state.gains)
    state.blocks[0] += 1
    if stepping:
        state.used[-1] = 0
        for n in range(sources):
            if conditioning[n * CONDITIONS]:
                state.used[state.used[-1]] = n
                state.used[-1] += 1
    _cut_rumble(state, signals)
    place = 0
    for n in range(sources + 1):
        heeded = n == sources or (place < state.used[-1] and state.used[place] == n)
        place += heeded
        for row in range(n * state.references, (n + 1) * state.references):
            if heeded:
                analyse_block(state.framing, row, signals[row])
            else:
                delay_block(state.framing, row, signals[row])
    _track_powers(state)
    if stepping:
        _describe(state, conditioning)
    return stepping


@inlined_kernel
def _cut_rumble(state: LearnedMasker, signals: Array) -> None:
    """A high-pass, since these frames are too short for the gains of `dsp/rumble.py`.

    An offset would buzz in them. Only what no filter passed has its phase bent.
    """
    rumbling, everything = state.rumble_powers[0], state.rumble_powers[1]
    smoothing = state.rumble_smoothing * (
        1 + _RUMBLE_RISE * min(rumbling / (everything + _TINY), 1)
    )
    for reference in range(state.references):
        heard, rumble = signals[len(state.framing.overlap) + reference], state.rumble[reference]
        for i in range(len(heard)):
            rest = heard[i]
            for place in range(state.used[-1]):
                rest -= signals[state.used[place] * state.references + reference, i]
            rumble += smoothing * (rest - rumble)
            if reference == 0:
                rumbling += state.rumble_memory * (rumble * rumble + _TINY - rumbling)
                everything += state.rumble_memory * (heard[i] * heard[i] + _TINY - everything)
            heard[i] -= (1 - state.background**3) * rumble
        state.rumble[reference] = rumble * (abs(rumble) > _TINY)
    state.rumble_powers[0], state.rumble_powers[1] = rumbling, everything


@inlined_kernel
def _track_powers(state: LearnedMasker) -> None:
    spectra, powers, smoothing = state.framing.spectra, state.powers, state.smoothing[0]
    for tile in range(spectra.shape[1]):
        rest = heard = spectra[len(state.framing.overlap), tile]
        for place in range(state.used[-1]):
            own = spectra[state.used[place] * state.references, tile]
            rest -= own
            _follow(powers[2 * place], tile * LANES, power(own), smoothing)
            _follow(powers[2 * place + 1], tile * LANES, (own * np.conj(heard)).real, smoothing)
        _follow(powers[_REST], tile * LANES, power(rest), smoothing)
        _follow(powers[_HEARD], tile * LANES, power(heard), smoothing)


@inlined_kernel
def _follow(means: Array, at: int, value: float, smoothing: float) -> None:
    store(means, at, load(means, at) + smoothing * (value + _TINY - load(means, at)))


@inlined_kernel
def _describe(state: LearnedMasker, conditioning: Array) -> None:
    bands, count = state.bands, state.used[-1]
    for row in range(_REST, 2 * count):
        for band in range(BANDS):
            summed = np.float32(_TINY)
            for k in range(state.edges[band], state.edges[band + 1]):
                summed += state.powers[row, k]
            bands[row, band] = summed
    level = _track_level(state)
    for band in range(0, BANDS, LANES):
        heard, everyone = load(bands[_HEARD], band), 0.0
        _follow(state.steady[0], band, heard, state.smoothing[1])
        noise = lately = load(state.steady[0], band)
        if state.blocks[0] > 8 * state.stride:  # by when that mean has risen from 0
            # `noise_floor.rising_minimum`, on powers and not on decibels, for sixteen bands.
            noise = min(lately, max(_NOISE_RISE * load(state.steady[1], band), 1e-5 * lately))
        store(state.steady[1], band, noise)
        for place in range(count):
            everyone += load(bands[2 * place], band)
        for place in range(count):
            features, own = state.network.features[place, band:], load(bands[2 * place], band)
            store(features, 0, _squashed(own / heard) + 0.5)
            store(features, BANDS, _squashed(abs(everyone - own) / heard) + 0.5)
            store(features, 2 * BANDS, _squashed(load(bands[_REST], band) / heard) + 0.5)
            store(
                features,
                3 * BANDS,
                min(max(2 * load(bands[2 * place + 1], band) / heard - 1, -2), 2),
            )
            store(features, 4 * BANDS, _squashed(heard / level))
            store(features, 5 * BANDS, _squashed(0.01 * heard / noise))
    for place in range(count):
        first = state.used[place] * CONDITIONS
        for n in range(CONDITIONS):
            state.network.features[place, KINDS * BANDS + n] = conditioning[first + n]


@inlined_kernel
def _squashed(ratio: float) -> float:
    return 0.25 * log(min(max(ratio, 1e-4), 1e4))


@inlined_kernel
def _track_level(state: LearnedMasker) -> float:
    """The power of a usual band."""
    loudness = 0.0
    for band in range(0, BANDS, LANES):
        loudness += sqrt(sqrt(load(state.bands[_HEARD], band)))
    state.level[0] += state.smoothing[2] * (total(loudness) / BANDS - state.level[0])
    state.level[1] += state.smoothing[2] * (1 - state.level[1])
    return (state.level[0] / state.level[1]) ** 4


@inlined_kernel
def _spread_gains(state: LearnedMasker) -> None:
    """From bands to bins. The background goes with the voice that was last the loudest by far."""
    everyone = 0.0
    for place in range(state.used[-1]):
        gains, loudness = state.network.gains[place], _TINY
        _mix_dry(gains, state.dry_mix)
        if state.spares_noises and state.network.features[place, _IS_NO_VOICE]:
            for band in range(BANDS):
                gains[0, band], gains[1, band], gains[2, band] = 1, 0, 0
        for gain in range(GAINS):
            for k in range(len(state.band_of)):
                state.gains[place, gain, k] = gains[gain, state.band_of[k]]
        for band in range(BANDS):
            loudness += (
                state.bands[2 * place, band]
                * (gains[0, band] + gains[1, band] + gains[2, band]) ** 2
            )
        state.lead[0, place] += state.smoothing[3] * (loudness - state.lead[0, place])
        everyone += np.float64(state.lead[0, place]) ** 2
    claims = 0.0
    for place in range(state.used[-1]):
        claim = np.float64(state.lead[0, place]) ** 2 / everyone + 1e-9
        state.lead[1, place] += state.smoothing[1] * (claim - state.lead[1, place])
        claims += state.lead[1, place]
    for place in range(state.used[-1]):
        state.lead[1, place] /= claims


@inlined_kernel
def _mix_dry(gains: Array, dry_mix: np.float32) -> None:
    for band in range(0, BANDS, LANES):
        passed = load(gains[0], band) + load(gains[1], band) + load(gains[2], band)
        pull = dry_mix * min(max(passed, 0), 1)
        for gain in range(GAINS):
            value = load(gains[gain], band)
            store(gains[gain], band, value + pull * ((0 if gain else 1) - value))


@inlined_kernel
def share_of(state: LearnedMasker, place: int, tile: int) -> float:
    everyone = load(state.powers[_REST], tile * LANES)
    for other in range(state.used[-1]):
        everyone += load(state.powers[2 * other], tile * LANES)
    return load(state.powers[2 * place], tile * LANES) / everyone


@inlined_kernel
def _apply_gains(state: LearnedMasker) -> None:
    spectra, references, count = state.framing.spectra, state.references, state.used[-1]
    for reference in range(references):
        for tile in range(spectra.shape[1]):
            rest = heard = spectra[len(state.framing.overlap) + reference, tile]
            for place in range(count):
                row, gains, at = (
                    state.used[place] * references + reference,
                    state.gains[place],
                    tile * LANES,
                )
                claim = load(gains[1], at) * share_of(state, place, tile) + load(gains[2], at)
                spectra[row, tile] = load(gains[0], at) * spectra[row, tile] + claim * heard
                rest -= spectra[row, tile]
            for place in range(count):
                row = state.used[place] * references + reference
                spectra[row, tile] += state.background * state.lead[1, place] * rest
