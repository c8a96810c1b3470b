"""A whole recording, in two passes: the talkers are located, then cleaned piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt
from rtbss.dsp.stft import StreamingIstft, StreamingStft
from rtbss.methods.personal.crosstalk import CrosstalkModel
from rtbss.methods.personal.locating import locate
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.steps import Calibration
from rtbss.methods.results import Speech
from rtbss.parallel import ahead

_PIECE = 256  # frames: 8 s
_LEAST_PIECE, _MOST_SAMPLES = 64, 3_000_000  # high rates and many tracks get shorter pieces
_PAUSE = 30  # frames: a second. Longer would join remarks, and shorter cut sentences.
_ROUNDS = 2  # of estimating voices and paths in turn. Each costs as much as the first.


class CleanedPiece(NamedTuple):
    tracks: Audio
    speaking: Array  # (frames, microphones)


class Room:
    """Personal microphones that hear one another. Their owners are located at once."""

    def __init__(
        self,
        recording: Recording,
        rate: int,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._recording, self._rate = recording, rate
        self.ownership, self._calibrations = locate(recording, rate, progress)

    def pieces(self, tone: float) -> Iterator[CleanedPiece]:
        return remove_crosstalk(
            self._recording, self._rate, self.ownership, tone, self._calibrations
        )


def remove_crosstalk(
    recording: Recording,
    rate: int,
    ownership: Ownership,
    tone: float,
    calibrations: Sequence[tuple[int, Calibration]] = (),
    *,
    tied: int = 0,
) -> Iterator[CleanedPiece]:
    """Consecutive pieces of each microphone less the others' voices.

    While its owner is silent, a track keeps its steady noise at the gain `tone`. The first `tied`
    microphones share their gains, which keeps the differences by which an array tells direction.
    """
    microphones, length = len(ownership.gains_db), len(recording)
    model = CrosstalkModel(rate, microphones)
    size, hop, bins = model.bands.size, model.bands.hop, model.bands.bins
    frames = -(-(length + size) // hop)
    piece = np.clip(_MOST_SAMPLES // (hop * microphones), _LEAST_PIECE, _PIECE)
    bounds = np.linspace(0, frames, 1 + max(1, round(frames / piece))).round().astype(int)
    spans = list(pairwise(bounds.tolist()))
    stft, istft = StreamingStft(microphones, size, hop), StreamingIstft(size, hop)
    heard = (stft.push(excerpt(recording, first * hop, last * hop)) for first, last in spans)

    def modelled(span: tuple[int, int], spectra: Array) -> tuple[Array, Array, Array, Array]:
        """`spectra`, and a frame late: the voices in the model's bins, gains, and who speaks."""
        # The model hears the microphones as they were before any step.
        centres = np.arange(span[0] - 2, span[1] - 1) * hop
        steps = _responses(calibrations, centres, np.arange(bins) * rate / size)
        model.update(spectra if steps is None else spectra[..., :bins] / steps[1:], ownership)
        for _ in range(_ROUNDS):
            model.estimate_voices()
            model.fit_transfer()
        model.estimate_voices()
        rest, gains = model.voices(tone)
        if tied:
            gains[:, :tied] = gains[:, :tied].mean(axis=1, keepdims=True)
        voices = rest * gains if steps is None else rest * gains * steps[:-1]
        return spectra, voices, gains, _through_pauses(model.speaking())

    held = np.zeros((1, microphones, size // 2 + 1), np.complex64)
    undelivered = np.zeros((3 * hop // 2, microphones), bool)  # the audio lags by as much more
    results = ahead(map(modelled, spans, ahead(heard)))
    for (first, _), (spectra, voices, gains, spoken) in zip(spans, results, strict=True):
        spectra, held = np.concatenate([held, spectra[:-1]]), spectra[-1:].copy()
        spectra[..., :bins] = voices
        # What lies above the model's bins follows the highest of them.
        spectra[..., bins:] *= gains[..., -bins // 4 :].mean(axis=2, keepdims=True)
        start = first * hop - size
        inside = slice(max(-start, 0), max(length - start, 0))
        tracks = istft.push(spectra)
        speaking = np.concatenate([undelivered, spoken.repeat(hop, axis=0)])
        speaking, undelivered = np.split(speaking, [len(tracks)])
        yield CleanedPiece(tracks[inside], speaking[inside])


def _through_pauses(speaking: Array) -> Array:
    """(frames, microphones), with a turn going on through its short pauses."""
    frames = np.arange(len(speaking))[:, None]
    previous = np.maximum.accumulate(np.where(speaking, frames, -np.inf))
    following = np.minimum.accumulate(np.where(speaking, frames, np.inf)[::-1])[::-1]
    return following - previous <= _PAUSE


def _responses(
    calibrations: Sequence[tuple[int, Calibration]], frames: Array, hertz: Array
) -> Array | None:
    """(frames, microphones, bins), or None before the first step."""
    current = np.searchsorted([start for start, _ in calibrations], frames, side="right")
    if not current.any():
        return None
    neutral = Calibration.neutral(len(calibrations[0][1].gains_db))
    used, which = np.unique(current, return_inverse=True)
    responses = [(calibrations[n - 1][1] if n else neutral).response(hertz) for n in used]
    return np.stack(responses)[which]


def stretches_of(speaking: Array, start: int) -> list[Speech]:
    """(frames, sources), from frame `start`, as a method tells it."""
    if not len(speaking):
        return []
    changes = np.unique(np.flatnonzero(speaking[1:] != speaking[:-1]) // speaking.shape[1]) + 1
    edges = [0, *changes.tolist(), len(speaking)]
    return [
        Speech(start + first, start + last, tuple(speaking[first].tolist()))
        for first, last in pairwise(edges)
    ]
