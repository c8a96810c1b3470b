"""Joins a talker's turns into passages, since Whisper takes as long over a word as over 30 s."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.arrays import Array
from rtbss.runs.reading import Channel
from rtbss.transcription import RATE
from rtbss.transcription.transcript import Word

_LONGEST = 28 * RATE  # within Whisper's window of 30 s
_GAP = RATE // 4  # of silence after each turn
_BREATH = RATE // 5  # over which a pause is looked for: longer than a stop consonant's silence
_RMS = 0.05


@dataclass(frozen=True, eq=False)
class Passage:
    source: int  # from 1
    talker: Channel
    turns: Sequence[range]  # frames

    def __len__(self) -> int:
        return sum(len(turn) + _GAP for turn in self.turns)

    def audio(self) -> Array:
        turns = [self.talker.read(turn.start, len(turn)) for turn in self.turns]
        return levelled(np.concatenate([np.pad(turn, (0, _GAP)) for turn in turns]))

    def placed(self, word: Word) -> Word:
        """A word of `audio`, with its times in the recording. It stays within one turn."""
        lengths = np.array([len(turn) for turn in self.turns]) / RATE
        starts = np.cumsum(lengths + _GAP / RATE) - lengths - _GAP / RATE
        shared = np.minimum(starts + lengths, word.end) - np.maximum(starts, word.start)
        n = int(shared.argmax())
        times = np.clip([word.start, word.end] - starts[n], 0, lengths[n])
        start, end = (times + self.turns[n].start / RATE).round(3).tolist()
        return replace(word, start=start, end=end)


def passages_of(source: int, talker: Channel, turns: Sequence[range]) -> list[Passage]:
    passages: list[Passage] = []
    for turn in (piece for whole in turns for piece in _pieces(talker, whole)):
        if passages and len(passages[-1]) + len(turn) <= _LONGEST:
            passages[-1] = replace(passages[-1], turns=[*passages[-1].turns, turn])
        else:
            passages.append(Passage(source, talker, [turn]))
    return passages


def levelled(audio: Array) -> Array:
    """At a level that models of speech are used to."""
    rms = np.sqrt(np.mean(np.square(audio, dtype=float)))
    return (audio * (_RMS / rms) if rms > 1e-12 else audio).astype(np.float32)


def power_of(talkers: Sequence[Channel], source: int, start: float, end: float) -> float:
    """The mean square of a source, which counts from 1, between two times in seconds."""
    audio = talkers[source - 1].read(round(start * RATE), round((end - start) * RATE))
    return float(np.mean(audio**2))


def quietest(talker: Channel, frames: range, smoothing: int = _BREATH) -> int:
    """The frame at which to cut."""
    power = uniform_filter1d(talker.read(frames.start, len(frames)) ** 2, smoothing)
    return frames[int(power.argmin())]


def _pieces(talker: Channel, turn: range) -> Iterator[range]:
    """A turn that is too long is cut where it is quietest."""
    while len(turn) > _LONGEST:
        cut = quietest(talker, turn[_LONGEST // 2 : _LONGEST - RATE])
        yield range(turn.start, cut)
        turn = range(cut, turn.stop)
    yield turn
