"""The post-filter for personal microphones: turns down the bleed that the filters leave.

In each bin, with E_m what output m's filter gave, c_nm the residual coupling, P_n the power of
voice n with its reverberation, and p_m the owner's presence (`dsp/presence.py`),

    R_m = Σ_n c_nm P_n,    V_m = |E_m|² − R_m,    Z_m = p_m E_m V_m / (V_m + R_m).

This is the gain of `methods/personal/crosstalk.py`, in frames short enough for the audio thread.
Its guides are the outputs' own microphones. Where no bleed is expected it gives the microphone
itself, so a voice that speaks alone is untouched. The learner's conditioning holds c and the noise.
"""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.framing import Framing, analyse_block, make_framing, synthesise_block
from rtbss.dsp.fast_path.post_filter import PostFilter
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, total
from rtbss.dsp.jit.matrices import fill, power
from rtbss.dsp.presence import beside_others, loud_enough, presence_in_block

_LATEST_S = 0.32  # that bleed may arrive, from a loudspeaker. Later needs a longer ring.
_VOICED_HZ = 8_000  # presence is judged below it, so that it is the same at every rate
# Time constants of the averages. Shorter ones follow an onset sooner, and make the gains flutter.
_QUICK, _SLOW, _TAIL, _OPENING, _CLOSING, _HOLD = range(6)
_MEMORIES_MS = [4, 20, 60, 4, 60, 250]
_DIRECT, _REVERBERANT = 0.55, 1.1  # how a voice's power of now, and of late, make its bleed
_FILTERING = 0.003  # of a voice's power. Weaker bleed does less harm than the filters would.
_LEAST_OWN = 0.1  # of a bin's power, that V keeps. Less suppresses more, and leaves musical noise.
_TINY = 1e-20  # keeps silence away from 0 / 0 and from subnormal numbers

# The conditioning is these numbers for each source, then each one's noise, then the coupling.
_SCALE, _LATE, _TONE, _FAINT, _NUMBERS = range(5)


@dataclass(frozen=True, kw_only=True)
class Suppressor(PostFilter):
    frame: int
    """Frames analysed at a time: a `fitting_size` of at least two blocks."""

    def guides(self, sources: int) -> int:
        return sources

    def conditioning_size(self, sources: int) -> int:
        return sources * (_NUMBERS + (1 + sources) * self.frame // 2)

    def make_conditioning(
        self,
        *,
        gains_db: Array,
        late_s: Array,
        tones: Array,
        faint: Array,
        noise: Array,
        coupling: Array,
    ) -> Array:
        """Each argument has a row for each source. Powers are mean squares.

        Args:
            gains_db: The microphone's gain.
            late_s: How late the voice's bleed arrives.
            tones: The gain of the noise while the owner is silent.
            faint: Weaker sound is not speech. 0 if the owner has not been heard.
            noise: In each bin, as the power of white noise that is as loud there.
            coupling: [n, m, bin]: the share of voice n's power that output m's filters leave.
        """
        late = np.clip(late_s / _LATEST_S, 0, 0.99)
        numbers = np.stack([10 ** (-gains_db / 20), late, tones, faint * self.frame / 2], axis=1)
        return np.concatenate([numbers, noise, coupling], axis=None, dtype=np.float32)

    def start(self, *, rate: int, block: int, sources: int, references: int) -> "Suppression":
        framing = make_framing(frame=self.frame, block=block, rows=2 * sources, outputs=sources)
        shape = sources, framing.spectra.shape[1]
        smoothing = 1 - np.exp(-1000 * block / rate / np.array(_MEMORIES_MS))
        return Suppression(
            framing=framing,
            voiced=min(-(-_VOICED_HZ * self.frame // rate // LANES), shape[1]),
            unit=np.float32(1 / (framing.analysis @ framing.analysis)),
            smoothing=smoothing.astype(np.float32),
            quick=Lanes.zeros(shape),
            slow=Lanes.zeros(shape),
            heard=Lanes.zeros(shape),
            tail=Lanes.zeros(shape),
            sent=Lanes.zeros((int(_LATEST_S * rate / block) + 1, *shape)),
            expected=Lanes.zeros(shape),
            presence=np.ones(sources, np.float32),
            peak=np.zeros(sources, np.float32),
            blocks=np.zeros(1, np.int64),
        )


class Suppression(NamedTuple):
    """Powers are (sources, tiles)."""

    framing: Framing
    voiced: int  # tiles by which a voice is judged
    unit: np.float32  # turns a bin's square into a power
    smoothing: Array  # how far each average moves in a block
    quick: Lanes  # what the filters gave
    slow: Lanes
    heard: Lanes  # the microphones
    tail: Lanes  # the voices, of late
    sent: Lanes  # (blocks, sources, tiles): a ring of the power with which each voice bleeds
    expected: Lanes  # the bleed that remains in each output
    presence: Array  # (sources,) whether each owner is heard, from 0 to 1
    peak: Array  # (sources,) each voice's greatest power of late
    blocks: Array  # so far


@inlined_kernel
def suppress_block(state: Suppression, signals: Array, conditioning: Array) -> None:
    sources = len(state.presence)
    for row in range(2 * sources):
        analyse_block(state.framing, row, signals[row])
    _follow_voices(state, _track_powers(state, conditioning))
    _expect_bleed(state, conditioning)
    speakers = 0.0
    for n in range(sources):
        _follow_presence(state, n, conditioning)
        speakers += _speech(state, n, conditioning) * (conditioning[n * _NUMBERS + _FAINT] > 0)
    for n in range(sources):
        speech = _speech(state, n, conditioning)
        others = min(speakers - speech * (conditioning[n * _NUMBERS + _FAINT] > 0), 1)
        _keep_voice(state, n, state.presence[n] * beside_others(speech, others), conditioning)
        synthesise_block(state.framing, n, signals[n])
    state.blocks[0] += 1


@inlined_kernel
def _track_powers(state: Suppression, conditioning: Array) -> int:
    """Gives the output that leads."""
    spectra, smoothing, (sources, tiles) = state.framing.spectra, state.smoothing, state.quick.shape
    leader, most = 0, 0.0
    for n in range(sources):
        loudness = 0.0
        for k in range(tiles):
            now = state.unit * power(spectra[n, k]) + _TINY
            state.quick[n, k] += smoothing[_QUICK] * (now - state.quick[n, k])
            state.slow[n, k] += smoothing[_SLOW] * (now - state.slow[n, k])
            now = state.unit * power(spectra[sources + n, k]) + _TINY
            state.heard[n, k] += smoothing[_QUICK] * (now - state.heard[n, k])
        for k in range(state.voiced):
            loudness += sqrt(sqrt(state.slow[n, k]))
        level = total(loudness) ** 2 * conditioning[n * _NUMBERS + _SCALE]
        if level > most:
            leader, most = n, level
    return leader


@inlined_kernel
def _follow_voices(state: Suppression, leader: int) -> None:
    """The leader's sound is all their own, or two outputs could each explain the other away."""
    sent = state.sent[state.blocks[0] % len(state.sent)]
    for n in range(len(sent)):
        # Half-open outputs mostly hold bleed, whose removal from its source would harm that voice.
        presence, doubted = (1.0, 0.0) if n == leader else (state.presence[n] ** 4, 1.0)
        everything = 0.0
        for k in range(sent.shape[1]):
            own = max(state.quick[n, k] - doubted * state.expected[n, k], 0)
            voice = presence * min(own, state.heard[n, k]) + _TINY
            state.tail[n, k] += state.smoothing[_TAIL] * (voice - state.tail[n, k])
            sent[n, k] = _DIRECT * voice + _REVERBERANT * state.tail[n, k]
            everything += voice
        state.peak[n] = max(total(everything), state.peak[n] * (1 - state.smoothing[_HOLD]))


@inlined_kernel
def _expect_bleed(state: Suppression, conditioning: Array) -> None:
    (sources, tiles), ring = state.expected.shape, len(state.sent)
    for m in range(sources):
        fill(state.expected[m], _TINY)
    at = sources * (_NUMBERS + tiles * LANES)
    for n in range(sources):
        late = int(conditioning[n * _NUMBERS + _LATE] * ring)
        sent = state.sent[(state.blocks[0] - late) % ring, n]
        for m in range(sources):
            for k in range(tiles):
                state.expected[m, k] += sent[k] * load(conditioning, at)
                at += LANES


@inlined_kernel
def _noise_at(state: Suppression, n: int) -> int:
    """Where output n's noise begins in the conditioning."""
    sources, tiles = state.quick.shape
    return sources * _NUMBERS + n * tiles * LANES


@inlined_kernel
def _speech(state: Suppression, n: int, conditioning: Array) -> float:
    return loud_enough(state.peak[n], float(conditioning[n * _NUMBERS + _FAINT]))


@inlined_kernel
def _follow_presence(state: Suppression, n: int, conditioning: Array) -> None:
    powers, noise = state.quick[n, : state.voiced], conditioning[_noise_at(state, n) :]
    change = presence_in_block(powers, state.slow[n], state.expected[n], noise) - state.presence[n]
    state.presence[n] += state.smoothing[_OPENING if change > 0 else _CLOSING] * change


@inlined_kernel
def _keep_voice(state: Suppression, n: int, presence: float, conditioning: Array) -> None:
    filtered, microphone = state.framing.spectra[n], state.framing.spectra[len(state.peak) + n]
    noise = conditioning[_noise_at(state, n) :]
    for k in range(len(filtered)):
        bleed, now = state.expected[n, k], state.quick[n, k]
        own = max(now - bleed, _LEAST_OWN * now)
        # No voice is louder than the microphone that holds it.
        gain = min(presence * own / (own + bleed), sqrt(state.heard[n, k] / now))
        room = sqrt(min(load(noise, k * LANES) / state.slow[n, k], 1))
        gain = max(gain, conditioning[n * _NUMBERS + _TONE] * room)
        untouched = _FILTERING * now / (_FILTERING * now + bleed)
        filtered[k] = gain * (filtered[k] + untouched * (microphone[k] - filtered[k]))
