"""Makes segments of each talker's words, and keeps once what two sources both gave."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from rtbss.transcription.punctuation import best_cut, ends_sentence
from rtbss.transcription.transcript import Segment, Word, text_of

PAUSE_S = 1.0  # a longer one ends a segment
_LONGEST_S, _SHORTEST_S = 10.0, 0.1  # of a segment
_TOGETHER_S = 0.3  # how far Whisper's times for one word may differ
_COPIED = 0.6  # the share of a segment's letters that makes it a copy
_CHORUS = 0.25  # two who are within this ratio of power may both say a word or two
_FEW_WORDS = 2

Power = Callable[[int, float, float], float]
"""That of a source, from a start to an end."""


def segments_of(words: Mapping[int, Sequence[Word]], power: Power) -> list[Segment]:
    """From each source's words, in order of time."""
    kept = {source: list(own_segments(source, own)) for source, own in words.items()}
    for source, segments in kept.items():
        others = {
            other: [word for segment in kept[other] for word in segment.words]
            for other in kept.keys() - {source}
        }
        kept[source] = [segment for segment in segments if not is_copy(segment, others, power)]
    return sorted(segment for segments in kept.values() for segment in segments)


def own_segments(source: int, words: Sequence[Word]) -> Iterator[Segment]:
    """Of one source, whatever the others have."""
    for sentence in _sentences(words):
        for part in _short_enough(sentence):
            text = text_of(part)
            start, end = part[0].start, max(part[-1].end, round(part[0].start + _SHORTEST_S, 3))
            if _letters(part):
                yield Segment(start, end, source, text, part)


def _sentences(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    ends = [
        n
        for n, (word, following) in enumerate(pairwise(words), 1)
        if ends_sentence(words, n - 1) or following.start - word.end > PAUSE_S
    ]
    return (words[start:end] for start, end in pairwise([0, *ends, len(words)]) if end > start)


def _short_enough(words: Sequence[Word]) -> list[Sequence[Word]]:
    if len(words) < 2 or words[-1].end - words[0].start <= _LONGEST_S:
        return [words]
    cut = best_cut(words)
    return _short_enough(words[:cut]) + _short_enough(words[cut:])


def is_copy(segment: Segment, others: Mapping[int, Sequence[Word]], power: Power) -> bool:
    """Whether another source has these words at these moments, and has them louder."""
    for other, words in others.items():
        first = bisect_left(words, segment.start - _TOGETHER_S, key=lambda word: word.end)
        last = bisect_left(words, segment.end + _TOGETHER_S, key=lambda word: word.start)
        if _share_copied(segment.words, words[first:last]) >= _COPIED:
            mine, theirs = (power(n, segment.start, segment.end) for n in (segment.source, other))
            if mine <= theirs * (1 if len(segment.words) > _FEW_WORDS else _CHORUS):
                return True
    return False


def _share_copied(words: Sequence[Word], others: Sequence[Word]) -> float:
    mine, theirs = ([_letters([word]) for word in each] for each in (words, others))
    copied = [
        words[first + n]
        for first, second, size in SequenceMatcher(None, mine, theirs).get_matching_blocks()
        for n in range(size)
        if abs(words[first + n].end - others[second + n].end) <= _TOGETHER_S
    ]
    return len(_letters(copied)) / len(_letters(words))


def _letters(words: Sequence[Word]) -> str:
    return "".join(filter(str.isalnum, "".join(word.word for word in words))).casefold()
