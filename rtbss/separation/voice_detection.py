"""Tells speech from music and noise, in about a second of one channel.

The voice network knows noises but little music, and gives a piano as much as speech in noise. Where
it is unsure the pitch decides, since a note holds it and a vowel does not. With ℓ the log magnitude
of a bin, the harmonics are the fine structure ℓ_k − (ℓ_(k−2) + ℓ_(k+2)) / 2, and in speech that is
hardly correlated with itself 128 ms later.
"""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Audio
from rtbss.dsp.stft import stft
from rtbss.methods.auto.diarization.single_channel import speech_probabilities

_UNSURE, _SURE = 0.4, 0.85  # of the network's mean probability
_HOP_S, _BINS = 0.032, slice(10, 160)  # frames of two hops, from 150 to 2,500 Hz
_APART = 4  # hops
_STEADY = 0.25  # correlation. More passes legato music, and less misses talk over music.


def is_speech(audio: Audio, rate: int) -> bool:
    """For (frames, 1)."""
    probability = speech_probabilities(audio, rate).mean()
    return bool(
        probability > _SURE or (probability > _UNSURE and _steadiness(audio, rate) < _STEADY)
    )


def _steadiness(audio: Audio, rate: int) -> float:
    """The mean correlation of the spectrum's fine structure with itself, `_APART` hops later."""
    hop = scipy.fft.next_fast_len(round(_HOP_S * rate), real=True)
    spectra = stft(audio.astype(np.float32), 2 * hop, hop)[2:-2, 0, _BINS]
    if len(spectra) <= _APART:
        return 1
    levels = np.log(np.abs(spectra) + 1e-10)
    fine = levels[:, 2:-2] - (levels[:, :-4] + levels[:, 4:]) / 2
    fine /= np.linalg.norm(fine, axis=1, keepdims=True) + 1e-9
    return float(np.vecdot(fine[_APART:], fine[:-_APART]).mean())
