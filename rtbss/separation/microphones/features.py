"""Measures what each channel does in the last moments, and what the channels share."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.gcc_phat import phase_transform
from rtbss.dsp.stft import hann

HOP_S = 0.256  # less finds a fault sooner, and costs more
WINDOW_S = 3 * HOP_S

_FRAMES = 4  # in a hop
_BINS = slice(6, 246)  # 90 to 3,840 Hz
_BASS = slice(12)  # of those: up to 280 Hz, where the microphones of an array hear alike
_BANDS = np.repeat(np.eye(6, dtype=np.float32), [18, 24, 30, 42, 54, 72], axis=0)
_TILT = np.arange(_BINS.start, _BINS.stop, dtype=np.float32)  # so that rumble decides nothing
_TIED = 0.225  # of coherence. Chance gives 1/6, give or take 0.014.
_EXACT = 1e-5  # of a channel's power, which the parts of a sum leave unexplained
_NOTHING = np.float32(1e-20)


class Windower:
    """Cuts a stream into overlapping windows, however it arrives."""

    def __init__(self, rate: int, channels: int) -> None:
        size = scipy.fft.next_fast_len(round(rate * HOP_S / _FRAMES), real=True)
        self.hop = _FRAMES * size
        self._taper = hann(size) / np.float32(np.sqrt(0.375 * size * len(_TILT)))
        self._audio = np.zeros((channels, self.hop), np.float32)
        self._filled = 0
        self._hops: list[tuple[Array, Array, Array]] = []

    def windows(self, audio: Audio) -> Iterator["Window"]:
        """Those that `audio` completes."""
        while len(audio):
            piece, audio = audio[: self.hop - self._filled], audio[self.hop - self._filled :]
            self._audio[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled = (self._filled + len(piece)) % self.hop
            if self._filled == 0:
                frames = self._audio.reshape(len(self._audio), _FRAMES, -1)
                spectra = scipy.fft.rfft(frames * self._taper)[:, :, _BINS]
                self._hops = [*self._hops[-2:], (self._audio, spectra, _band_powers(spectra))]
                self._audio = np.empty_like(self._audio)
                if len(self._hops) == 3:
                    yield Window(*zip(*self._hops, strict=True))


class Window:
    """Arrays have a row for each channel. Levels are in dB. Measures are made on demand."""

    def __init__(
        self, audio: Sequence[Array], spectra: Sequence[Array], powers: Sequence[Array]
    ) -> None:
        self._hops_of_audio, self._hops_of_spectra = audio, spectra
        self._powers = np.concatenate(powers, axis=1)
        self._bands = 10 * np.log10(self._powers)
        self.swing = _swing(self._bands.sum(axis=2)) / _BANDS.shape[1]
        """How far the level moves."""

    @cached_property
    def levels(self) -> Array:
        """(channels, 3): of the quietest frame, of a middling one and of the loudest."""
        return 10 * np.log10(np.sort(self._powers.sum(axis=2))[:, [0, 6, -1]])

    @cached_property
    def colour_swing(self) -> Array:
        """How far the spectrum's shape moves. A voice's does, and a crackle's does not."""
        shapes = self._bands - self._bands.mean(axis=2, keepdims=True)
        return _swing(shapes.swapaxes(1, 2)).mean(axis=1)

    @cached_property
    def shared(self) -> Array:
        """(channels, channels): whether the phases are tied, in the louder half of the frames."""
        loud = np.argsort(self._bands[self.swing.argmax()].sum(axis=1))[6:]
        phases = self._phases[:, loud].transpose(2, 0, 1)
        coherence = (np.abs(phases @ phases.conj().swapaxes(1, 2)) ** 2).mean(axis=0) / 36
        np.fill_diagonal(coherence, 0)
        return coherence > _TIED

    @cached_property
    def closeness(self) -> Array:
        """(channels, channels): from -1 to 1, how alike the bass is."""
        closeness = _products(self._phases[:, :, _BASS]) / self._phases[0, :, _BASS].size
        np.fill_diagonal(closeness, 0)
        return closeness

    @cached_property
    def correlation(self) -> Array:
        """(channels, channels)"""
        scale = np.sqrt(np.diag(self._covariance)) + _NOTHING
        return self._covariance / scale / scale[:, None]

    def audio(self, channel: int) -> Array:
        return np.concatenate([hop[channel] for hop in self._hops_of_audio])

    def difference_swing(self, channel: int, other: int) -> float:
        """The `swing` of what is left of `channel` once `other` is taken from it."""
        gain = np.float32(self._covariance[channel, other] / self._covariance[other, other])
        bands = 10 * np.log10(_band_powers(self._spectra[channel] - gain * self._spectra[other]))
        return float(_swing(bands.mean(axis=1)))

    def is_sum(self, channel: int, others: Sequence[int]) -> bool:
        """Whether a channel is, to 50 dB, a sum of others at positive gains."""
        parts = list(others) if self._dependent else []
        while parts:
            cross = self.correlation[parts, channel]
            gains = np.linalg.lstsq(self.correlation[np.ix_(parts, parts)], cross, _EXACT / 100)[0]
            if 1 - gains @ cross > _EXACT:
                return False
            if gains.min() > -0.01:
                return True
            del parts[gains.argmin()]
        return False

    def gain_swing(self, channel: int, other: int) -> float:
        """How far the level of one channel's bass moves against another's."""
        return float(_swing(self._bands[channel, :, 0] - self._bands[other, :, 0]))

    def lag(self, channel: int, other: int) -> tuple[float, float]:
        """Seconds by which a channel follows another, and how alike they then are, up to 1."""
        audio = np.stack([self.audio(channel), self.audio(other)])
        late, early = scipy.fft.rfft(audio * hann(audio.shape[1]) ** 0.25)[:, :1536]  # to 2 kHz
        cross = phase_transform(late * early.conj())
        likeness = np.abs(scipy.fft.irfft(cross, 8192)) * 4096 / len(cross)
        peak = int(likeness.argmax())
        return WINDOW_S * ((peak / 8192 + 0.5) % 1 - 0.5), float(likeness[peak])

    @cached_property
    def _dependent(self) -> bool:
        return bool(np.linalg.eigvalsh(self.correlation)[0] < _EXACT)

    @cached_property
    def _spectra(self) -> Array:
        return np.concatenate(self._hops_of_spectra, axis=1)

    @cached_property
    def _phases(self) -> Array:
        return phase_transform(self._spectra)

    @cached_property
    def _covariance(self) -> Array:
        return _products((self._spectra * _TILT).astype(complex))


def _band_powers(spectra: Array) -> Array:
    return np.abs(spectra) ** 2 @ _BANDS + _NOTHING


def _swing(levels: Array) -> Array:
    """The range along the last axis, but for one outlier at either end."""
    ordered = np.sort(levels)
    return ordered[..., -2] - ordered[..., 1]


def _products(spectra: Array) -> Array:
    rows = np.ascontiguousarray(spectra).view(spectra.real.dtype).reshape(len(spectra), -1)
    return rows @ rows.T
