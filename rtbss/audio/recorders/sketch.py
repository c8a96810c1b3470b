"""A track reduced to what timing needs, once, so that it can be searched again and again."""

from typing import IO

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt
from rtbss.dsp.gcc_phat import phase_transform
from rtbss.dsp.powers import decibels
from rtbss.dsp.stft import StreamingOverlapAdd, StreamingStft, hann
from rtbss.parallel import in_order
from rtbss.separation import samples

HOP = 128
"""Frames of a sketch in about 32 ms, so that its rate is about 4 kHz."""

_BAND = slice(5, 118)  # 80 to 1,850 Hz
_HOPS_AT_ONCE = 256
_SCALE = 40  # three deviations fill a byte, and clicks are cut off there


class Sketch:
    """The low band with its phases alone, so that neither level nor timbre matters.

    It is a `Recording` of about unit power, kept in `store` at a byte a frame.
    """

    def __init__(self, track: Recording, rate: int, store: IO[bytes]) -> None:
        hop = scipy.fft.next_fast_len(round(0.032 * rate), real=True)
        self.rate = rate * HOP / hop
        self._store, self._frames = store, -(-len(track) // hop) * HOP
        total, powers = StreamingOverlapAdd(HOP), []
        channel, end = _liveliest(track, rate), (self._frames // HOP + 1) * hop

        def analyse(start: int) -> tuple[Array, Array]:
            audio = excerpt(track, start - hop, min(start + _HOPS_AT_ONCE * hop, end))
            audio = samples.finite(audio[:, channel : channel + 1])
            spectra = StreamingStft(1, 2 * hop, hop).push(audio)[1:, 0, _BAND]
            return np.sum(np.abs(spectra) ** 2, axis=1), _whitened(spectra)

        for power, pieces in in_order(analyse, range(0, end, _HOPS_AT_ONCE * hop)):
            powers.append(power)
            sketch = _SCALE * total.push(pieces)
            store.write(np.rint(np.clip(sketch, -127, 127)).astype(np.int8).tobytes())
        self._powers = np.concatenate(powers)

    def __len__(self) -> int:
        return self._frames

    def __getitem__(self, span: slice, /) -> Audio:
        start, stop, _ = span.indices(self._frames)
        self._store.seek(HOP + start)  # the first hop lies before the track
        stored = np.frombuffer(self._store.read(max(stop - start, 0)), np.int8)
        return (stored[:, None] / _SCALE).astype(np.float32)

    def level_db(self, start: int, stop: int) -> float:
        """Of the track itself, between two frames of the sketch."""
        powers = self._powers[max(start, 0) // HOP : max(stop, 0) // HOP]
        return float(decibels(powers.sum()))


def _liveliest(track: Recording, rate: int) -> int:
    """The channel that stands for a file: the one whose level varies most, as a voice's does."""
    starts = np.linspace(0, len(track), 40, endpoint=False).astype(int)
    levels = [samples.finite(excerpt(track, s, s + rate // 10)).std(axis=0) for s in starts]
    return int(np.std(levels, axis=0).argmax())


def _whitened(spectra: Array) -> Array:
    phases = np.zeros((len(spectra), HOP + 1), np.complex64)
    phases[:, _BAND] = phase_transform(spectra)
    return scipy.fft.irfft(phases) * hann(2 * HOP) * np.float32(np.sqrt(2 * HOP))
