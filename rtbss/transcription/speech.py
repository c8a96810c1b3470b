"""Finds where each source holds its own talker's speech: not leakage, reverberation or noise.

Let P[n, t, f] be the STFT power of source n above its steady noise, and let
L[n, t, f] = max(P[n, t, f], L[n, t - 1, f] / 2) stand for that with its reverberation. Then

    total[n, t] = Σ_f P[n, t, f]
    own[n, t]   = Σ_f P[n, t, f] over the bins where P[n, t, f] ≥ L[m, t, f] for every other m

where Silero's voice detector hears speech, and both are zero elsewhere. A turn is a stretch in
which `own` is much of `total`, and not far below the talker's usual level.

It goes by the audio and not by run.json's timeline, which is made for drawing: that is coarse,
knows no speech from other sound, and is missing from a run that was killed.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
from faster_whisper.vad import VadOptions, get_speech_timestamps
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d

from rtbss.dsp.arrays import Array
from rtbss.dsp.stft import hann
from rtbss.parallel import in_order
from rtbss.runs.reading import Channel
from rtbss.transcription import RATE
from rtbss.transcription.passages import levelled

HOP, _SIZE = 512, 1024
BLOCK, LEAD_IN = 1024, 32  # hops read at once, and before them for the detector to settle
PADDING = 6  # hops before and after a turn, for soft beginnings and endings

_BAND = slice(120 * _SIZE // RATE, 5000 * _SIZE // RATE)
# Its threshold is lenient, since the shares below reject leakage.
_VOICE = VadOptions(threshold=0.35, min_silence_duration_ms=200, speech_pad_ms=60)
_REVERBERATION = 0.5  # the share of a sound's power that may linger a hop later
_ABOVE_NOISE = 10  # times a bin's lowest fifth of powers
_SMOOTHING = 5  # hops

# A turn has to reach the first of each pair somewhere, and lasts while it holds the second.
# Stricter values lose brief and soft remarks, and laxer ones let leakage be transcribed.
_OWN_SHARE = 0.5, 0.25
_BELOW_USUAL_DB = 18, 30  # the talker's own level
_BELOW_LOUDEST_DB = 45  # the loudest talker's; a source that stays below it holds only residue
_SHORTEST = 3  # hops that reach the first


def own_speech(
    talkers: Sequence[Channel], part: range, progress: Callable[[float], None]
) -> list[list[range]]:
    """Each talker's turns within `part`, all in frames at `RATE`. `progress` is told a share."""
    hops = -(-len(part) // HOP)
    powers = np.zeros((2, len(talkers), hops), np.float32)

    def measure(first: int) -> Array:
        start, stop = max(first - LEAD_IN, 0), min(first + BLOCK, hops)
        audio = np.stack([t.read(part.start + start * HOP, (stop - start) * HOP) for t in talkers])
        power = band_power(audio)
        return speech_powers(audio, power, steady_noise(power))[..., first - start :]

    firsts = range(0, hops, BLOCK)
    for first, measured in zip(firsts, in_order(measure, firsts), strict=True):
        powers[..., first : first + BLOCK] = measured
        progress(min((first + BLOCK) / hops, 1))
    usual = usual_levels(syllables(powers))
    return [
        [part[turn.start * HOP : turn.stop * HOP] for turn in turns_of(powers, usual, talker)]
        for talker in range(len(talkers))
    ]


def band_power(audio: Array) -> Array:
    """From (talkers, frames), the STFT's power in the band of speech: (talkers, hops, bins)."""
    padded = np.pad(audio, ((0, 0), ((_SIZE - HOP) // 2,) * 2))
    windows = sliding_window_view(padded, _SIZE, axis=1)[:, ::HOP]
    return np.abs(scipy.fft.rfft(windows * hann(_SIZE))[..., _BAND]) ** 2


def steady_noise(power: Array) -> Array:
    """(talkers, 1, bins), from some seconds of `band_power`."""
    return np.percentile(power, 20, axis=1, keepdims=True)


def speech_powers(audio: Array, power: Array, noise: Array) -> Array:
    """`own` and `total`, as (2, talkers, hops)."""
    power = np.maximum(power - _ABOVE_NOISE * noise, 0)
    lingering = power.copy()
    for hop in range(1, power.shape[1]):
        np.maximum(power[:, hop], _REVERBERATION * lingering[:, hop - 1], out=lingering[:, hop])
    rivals = [np.delete(lingering, n, axis=0).max(axis=0, initial=0) for n in range(len(audio))]
    own, total = (power * (power >= rivals)).sum(axis=2), power.sum(axis=2)
    powers = uniform_filter1d(np.stack([own, total]).astype(float), _SMOOTHING)
    for talker, (own, total) in enumerate(powers.swapaxes(0, 1)):
        # The detector costs more than all the rest, so it is spared where no turn can be.
        may_speak = (own > _OWN_SHARE[1] * total).any()
        powers[:, talker] *= _voiced(audio[talker]) if may_speak else 0
    return powers


def syllables(powers: Array) -> list[Array]:
    """Each talker's `own` power in the hops where that is most of their `total`."""
    return [own[own > _OWN_SHARE[0] * total] for own, total in powers.swapaxes(0, 1)]


def usual_levels(syllables: Sequence[Array]) -> Array:
    """(talkers,): the power of each one's louder syllables, or zero."""
    return np.array([np.percentile(each, 90) if len(each) else 0 for each in syllables])


def turns_of(powers: Array, usual: Array, talker: int) -> list[slice]:
    """In hops."""
    own, total = powers[:, talker]
    sure, likely = (
        (own > share * total) & (own > usual[talker] * _ratio(-below))
        for share, below in zip(_OWN_SHARE, _BELOW_USUAL_DB, strict=True)
    )
    sure &= own > usual.max() * _ratio(-_BELOW_LOUDEST_DB)
    if not sure.any():
        return []
    turns = find_objects(label(maximum_filter1d(likely, 2 * PADDING + 1))[0])
    return [turn for (turn,) in turns if sure[turn].sum() >= _SHORTEST]


def _voiced(audio: Array) -> Array:
    """(hops,): where Silero's detector hears speech, anyone's."""
    voiced = np.zeros(len(audio) // HOP, bool)
    for span in get_speech_timestamps(levelled(audio), _VOICE) if audio.any() else []:
        voiced[span["start"] // HOP : -(-span["end"] // HOP)] = True
    return voiced


def _ratio(decibels: float) -> float:
    return 10 ** (decibels / 10)
