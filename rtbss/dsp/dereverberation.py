"""Microphones without the room's late reverberation, by `wpe.py`: of a recording, or of a stream.

A `hop` is about 16 ms.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio, Filters
from rtbss.dsp.jit.lanes import LANES
from rtbss.dsp.stft import StreamingIstft, StreamingStft
from rtbss.dsp.wpe import DELAY, OVERLAP, Wpe, warm_up_wpe

_TOP_HZ, _STREAM_TOP_HZ = 16_000, 8_000  # above, there is little speech and it dies away quickly
_AHEAD = 4  # pieces
_STREAM_BLOCK = 32  # hops
_HURRY = 4  # times fewer solutions on a machine that is too slow


def dry_pieces(pieces: Iterable[Audio], *, rate: int, hop: int) -> Iterator[Audio]:
    """The same pieces, dry. They are of one length: a whole number of hops, about 2 s.

    Each is dried once `_AHEAD` have been learned, so its predictor is fitted to both its sides.
    """
    pieces = iter(pieces)
    first, size = next(pieces), OVERLAP * hop
    if len(first) % hop or len(first) < size:
        raise ValueError(f"{len(first)} frames are not {OVERLAP} or more hops of {hop}")
    wpe = _make_wpe(rate, hop, first.shape[1], _TOP_HZ)
    stft, istft = StreamingStft(first.shape[1], size, hop), StreamingIstft(size, hop)
    heard = chain([first], pieces, [np.zeros_like(first)])
    blocks = ((audio, wpe.block(stft.push(audio))) for audio in heard)
    waiting = deque(islice(blocks, _AHEAD))
    # The first blocks have no predictor yet to weight them by, and so are learned twice.
    for _, block in waiting:
        wpe.learn(block)
        wpe.solve()
    wpe.forget()
    for _, block in waiting:
        wpe.learn(block)
    unfinished = None  # synthesis lags, so a piece's end comes with the next
    while waiting:
        wpe.solve()
        audio, block = waiting.popleft()
        end, start = np.split(istft.push(wpe.late(block, size // 2 + 1)), [size - hop])
        if unfinished is not None:
            yield _without(unfinished[0], np.concatenate([unfinished[1], end]), hop)
        unfinished = audio, start
        for audio, block in islice(blocks, 1):
            wpe.learn(block)
            waiting.append((audio, block))


def _without(audio: Audio, late: Audio, hop: int) -> Audio:
    """Digital silence stays so. A tail that faded into it would be taken for the noise's floor."""
    is_audible = audio.reshape(-1, hop * audio.shape[1]).any(axis=1)
    return audio - late * is_audible.repeat(hop)[:, None]


class StreamDereverberator:
    """Causal filters W, learned from the past alone, that dry the microphones with no delay."""

    def __init__(self, *, rate: int, hop: int, channels: int, following: int) -> None:
        """Filters of up to `following` taps may follow W, and as many frames come at a time."""
        self._hop, self._wpe = hop, _make_wpe(rate, hop, channels, _STREAM_TOP_HZ)
        self._stft = StreamingStft(channels, OVERLAP * hop, hop)
        self._taps = joined_taps(hop=hop, channels=channels, following=following)
        self._size = scipy.fft.next_fast_len(_length(hop, channels) + following, real=True)
        self._recent = np.zeros((channels, self._size), np.float32)
        self._response = scipy.fft.rfft(np.eye(channels, dtype="f4")[:, :, None], self._size)
        self._spectra: list[Array] = []
        self._unsolved = 0  # blocks
        warm_up_wpe()

    def learn(self, audio: Audio, *, hurried: bool = False) -> bool:
        """True if W is new. To spread the work, no call both learns a block and solves."""
        self._spectra.append(self._stft.push(audio))
        if sum(map(len, self._spectra)) >= _STREAM_BLOCK:
            self._wpe.learn(self._wpe.block(np.concatenate(self._spectra)))
            self._spectra, self._unsolved = [], self._unsolved + 1
            return False
        if self._unsolved < (_HURRY if hurried else 1):
            return False
        self._wpe.solve()
        filters = -self._wpe.late_filters(self._hop)
        filters[:, :, 0] += np.eye(len(filters))
        self._response, self._unsolved = scipy.fft.rfft(filters, self._size), 0
        return True

    def dry(self, audio: Audio) -> Audio:
        """The next frames through W as it now is."""
        self._recent = np.hstack([self._recent[:, len(audio) :], audio.T])
        if not audio.any():  # as in `_without`
            return audio
        spectrum = (self._response * scipy.fft.rfft(self._recent)).sum(axis=1)
        return np.ascontiguousarray(scipy.fft.irfft(spectrum, self._size)[:, -len(audio) :].T)

    def followed_by(self, filters: Filters) -> Filters:
        """W and then `filters` as one, of `joined_taps`."""
        spectra = scipy.fft.rfft(filters, self._size)
        joined = sum(spectra[:, c, None] * row for c, row in enumerate(self._response))
        return scipy.fft.irfft(joined, self._size)[..., : self._taps]


def joined_taps(*, hop: int, channels: int, following: int) -> int:
    """Of W and the filters that follow it. The product of their tails is faint, and is cut off."""
    return max(_length(hop, channels) + following // 3, following)


def _lags(channels: int) -> int:
    """More microphones predict as much from a shorter past: 18 hops for two, and 8 for eight."""
    return 2 * round(12.5 / channels**0.5)


def _length(hop: int, channels: int) -> int:
    """Of W."""
    return (DELAY + _lags(channels) - 1 + OVERLAP) * hop


def _make_wpe(rate: int, hop: int, channels: int, top_hz: int) -> Wpe:
    size = OVERLAP * hop
    bins = min(size // 2, top_hz * size // rate) // LANES * LANES
    return Wpe(channels=channels, bins=bins, taps=_lags(channels))
