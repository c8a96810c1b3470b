"""The audio that a profile is measured on: a recording, or test voices, repeated without end."""

from collections.abc import Iterator

import numpy as np
import rtbss_recordings as demo
import scipy.fft
import soundfile

from rtbss.dsp.arrays import Audio, Recording
from rtbss.separation.settings import Settings

_LOOP_S = 8
_DECAY_S = 0.3  # by 60 dB
_LEVEL, _NOISE = 0.03, 1e-4


def voices(settings: Settings) -> Audio:
    """A seamless loop of the demo's voices, one for each source, through random rooms."""
    rng, rate, frames = np.random.default_rng(0), settings.rate, _LOOP_S * settings.rate
    spectra = []
    for n in range(settings.sources):
        voice, voice_rate = soundfile.read(demo.VOICES[n % len(demo.VOICES)], dtype="float32")
        excerpt = np.roll(voice, -(n + 1) * voice_rate)[: _LOOP_S * voice_rate]
        spectra.append(scipy.fft.rfft(excerpt / excerpt.std(), norm="forward")[: frames // 2 + 1])
    envelope = 1e-3 ** np.linspace(0, 1, round(_DECAY_S * rate))
    audio = _NOISE * rng.standard_normal((frames, settings.channels), np.float32)
    for channel in audio.T:
        for spectrum in spectra:
            path = rng.standard_normal(len(envelope)) * envelope / np.linalg.norm(envelope)
            path[rng.integers(rate // 2000)] = 2  # the direct sound
            response = scipy.fft.rfft(path.astype(np.float32), frames)[: len(spectrum)]
            heard = scipy.fft.irfft(spectrum * response, frames, norm="forward")
            channel += heard * _LEVEL / np.sqrt(5 * settings.sources)
    return audio


def blocks(recording: Recording, frames: int, start: int = 0) -> Iterator[Audio]:
    """Blocks of `frames` for ever, going round the recording from frame `start`."""
    stride = frames * -(-8192 // frames)  # a file is too slow to read a block at a time
    while True:
        pieces, missing = [], stride
        while missing:
            start %= len(recording)
            pieces.append(recording[start : start + missing])
            start, missing = start + len(pieces[-1]), missing - len(pieces[-1])
        yield from np.concatenate(pieces).reshape(stride // frames, frames, -1)
