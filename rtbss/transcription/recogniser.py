"""Whisper, run by CTranslate2 with faster-whisper's features, tokens and alignment of words.

A. Radford, J. W. Kim, T. Xu, G. Brockman, C. McLeavey and I. Sutskever, "Robust speech recognition
via large-scale weak supervision", ICML 2023. As in its section 4.5, a beam search that repeats
itself or is unsure is tried again by sampling. Unlike there, no window is told the text of the one
before: each clip holds only speech and fits one window, so several are decoded at once.
"""

import math
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import ctranslate2
import numpy as np
from faster_whisper import WhisperModel
from faster_whisper.feature_extractor import FeatureExtractor
from faster_whisper.tokenizer import Tokenizer

from rtbss.dsp.arrays import Array
from rtbss.errors import InputError
from rtbss.events import Event, Listener
from rtbss.transcription import RATE
from rtbss.transcription.alignment_heads import mended_config
from rtbss.transcription.models import CONVERTED, find_model, fingerprint, languages_of
from rtbss.transcription.punctuation import with_marks_attached
from rtbss.transcription.transcript import Word
from rtbss.transcription.word_times import without_overrun, without_pause

WINDOW_S = 30  # on which Whisper was trained
_FRAMES_PER_S = 100  # of the log-mel spectrogram
_TIMESTAMP_S = 0.02
_BEAMS = 2  # the paper's five take 40% longer to decode, and are no better on a separated voice
_TEMPERATURES = (0.2, 0.4, 0.6)  # tried in turn on a passage that fails
_UNHEARD_S = 1.5  # of a clip beyond the decoder's last timestamp, which is given to it again
_MOST_TOKENS = 448  # of the prompt and the text together
_VOCABULARY_TOKENS = 150  # more would leave too few for the text
_TOKENS_PER_S = 20  # more than anyone says in any script; it ends a repetition early

# The paper's tests of a decoding.
_REPETITIVE = 2.4  # the ratio by which zlib shrinks the text
_UNSURE = -1.0  # the mean log probability of a token
_SILENT = 0.6  # the probability of the token for no speech


@dataclass
class Clip:
    """Speech of one talker: (frames,) at `RATE`, of at most `window_s`, to which it is padded."""

    audio: Array
    window_s: float = WINDOW_S
    encoded: Array | None = field(default=None, repr=False)  # (1, positions, width)

    @property
    def seconds(self) -> float:
        return len(self.audio) / RATE


class _Decoding(NamedTuple):
    tokens: list[int]
    log_probability: float  # the mean for a token
    is_repetitive: bool
    is_silence: bool
    end_s: float  # where the decoder says that its text ends; infinite if it does not say

    @property
    def is_good(self) -> bool:
        return self.is_silence or (not self.is_repetitive and self.log_probability >= _UNSURE)


class Recogniser:
    """`languages` are checked before a download.

    So many `workers` can call it at once, and each has `threads`. With 0, CTranslate2 chooses.
    """

    def __init__(
        self,
        model: str,
        listener: Listener,
        *,
        languages: Collection[str] = (),
        vocabulary: Sequence[str] = (),
        threads: int = 0,
        workers: int = 1,
    ) -> None:
        folder = find_model(model, listener, languages)
        self.model, self.languages, self.workers = model, languages_of(folder), workers
        self._whisper = _on_gpu(folder, listener) or _load(folder, "cpu", threads, workers)
        self.is_on_gpu = self._whisper.model.device == "cuda"
        self._features = FeatureExtractor(self._whisper.model.n_mels)
        self._context = self._context_of(vocabulary, listener)
        self.fingerprint = " ".join([fingerprint(folder / CONVERTED), *vocabulary])
        """Changes with whatever changes the words."""

    def language_probabilities(self, clip: Clip) -> dict[str, float]:
        if len(self.languages) == 1:
            return {self.languages[0]: 1.0}
        (found,) = self._whisper.model.detect_language(self._encoded([clip]))
        return {token[2:-2]: probability for token, probability in found}

    def words(
        self, clips: Sequence[Clip], language: str, *, retry: bool = True
    ) -> list[list[Word]]:
        """Those of each clip, timed from its start. The clips have windows of one length.

        Without `retry`, a doubtful decoding stands, which saves time.
        """
        tokenizer, found = self._tokenizer(language), []
        decodings = self._decode(clips, tokenizer, beam_size=_BEAMS)
        for clip, first in zip(clips, decodings, strict=True):
            decoding = self._retried(clip, tokenizer, first) if retry else first
            if _UNHEARD_S < decoding.end_s < clip.seconds - _UNHEARD_S and decoding.tokens:
                rest = Clip(clip.audio[round(decoding.end_s * RATE) :], clip.window_s)
                (later,) = self.words([rest], language, retry=retry)
                words = self._timed(clip, tokenizer, decoding, decoding.end_s)
                found.append(words + [_delayed(word, decoding.end_s) for word in later])
            else:
                found.append(self._timed(clip, tokenizer, decoding, clip.seconds))
        return found

    def _tokenizer(self, language: str) -> Tokenizer:
        whisper = self._whisper
        return Tokenizer(whisper.hf_tokenizer, len(self.languages) > 1, "transcribe", language)

    def _context_of(self, vocabulary: Sequence[str], listener: Listener) -> list[int]:
        """Whisper prefers the spellings in the text that seems to have gone before."""
        tokenizer = self._tokenizer("en")
        tokens: list[int] = []
        for number, term in enumerate(vocabulary, 1):
            more = tokenizer.encode(f" {term}{',' if number < len(vocabulary) else '.'}")
            if len(tokens) + len(more) > _VOCABULARY_TOKENS:
                message = f'The vocabulary is too long, so the terms from "{term}" on are left out.'
                listener(Event(0.0, "warning", message))
                break
            tokens += [token for token in more if token < tokenizer.eot]
        return [tokenizer.sot_prev, *tokens] if tokens else []

    def _encoded(self, clips: Sequence[Clip]) -> ctranslate2.StorageView:
        """Each clip goes through the encoder once, whatever is asked about it."""
        for clip in clips:
            if clip.encoded is None:
                frames = 2 * round(clip.window_s * _FRAMES_PER_S / 2)
                features = np.zeros((1, self._whisper.model.n_mels, frames), np.float32)
                spectrogram = self._features(clip.audio)[:, :frames]
                features[0, :, : spectrogram.shape[1]] = spectrogram
                view = ctranslate2.StorageView.from_array(features)
                encoded = self._whisper.model.encode(view, to_cpu=True)
                clip.encoded = np.array(encoded.to(ctranslate2.DataType.float32))
        return ctranslate2.StorageView.from_array(np.concatenate([c.encoded for c in clips]))

    def _decode(self, clips: Sequence[Clip], tokenizer: Tokenizer, **how: Any) -> list[_Decoding]:
        prompt = [*self._context, *tokenizer.sot_sequence]
        longest = round(_TOKENS_PER_S * (1 + max(clip.seconds for clip in clips)))
        results = self._whisper.model.generate(
            self._encoded(clips),
            [prompt] * len(clips),
            max_length=min(2 * (len(prompt) + longest), _MOST_TOKENS),  # half may be new text
            suppress_tokens=[-1, *tokenizer.non_speech_tokens],
            return_scores=True,
            return_no_speech_prob=True,
            **how,
        )
        return [_judged(result, tokenizer) for result in results]

    def _retried(self, clip: Clip, tokenizer: Tokenizer, first: _Decoding) -> _Decoding:
        tried = [first]
        for temperature in _TEMPERATURES:
            if tried[-1].is_good:
                break
            ctranslate2.set_random_seed(0)
            sampling = {"sampling_temperature": temperature, "sampling_topk": 0}
            tried += self._decode([clip], tokenizer, beam_size=1, num_hypotheses=_BEAMS, **sampling)
        return max(tried, key=lambda each: (not each.is_repetitive, each.log_probability))

    def _timed(
        self, clip: Clip, tokenizer: Tokenizer, decoding: _Decoding, end_s: float
    ) -> list[Word]:
        if decoding.is_silence or not decoding.tokens:
            return []
        frames = round(min(end_s, clip.window_s) * _FRAMES_PER_S)
        (found,) = self._whisper.find_alignment(
            tokenizer, [decoding.tokens], self._encoded([clip]), frames
        )
        words = with_marks_attached(
            Word(w["word"], float(w["start"]), float(w["end"]), round(float(w["probability"]), 3))
            for w in found
        )
        return [without_pause(word, clip.audio) for word in without_overrun(words)]


def _judged(result: Any, tokenizer: Tokenizer) -> _Decoding:
    tokens = [token for token in result.sequences_ids[0] if token < tokenizer.eot]
    log_probability = result.scores[0] * len(tokens) / (len(tokens) + 1)  # with the end's token
    text = tokenizer.decode(tokens).encode()
    is_repetitive = len(text) > _REPETITIVE * len(zlib.compress(text))
    is_silence = result.no_speech_prob > _SILENT and log_probability < _UNSURE
    steps = result.sequences_ids[0][-1] - tokenizer.timestamp_begin if tokens else -1
    end_s = steps * _TIMESTAMP_S if steps >= 0 else math.inf
    return _Decoding(tokens, log_probability, is_repetitive, is_silence, end_s)


def _delayed(word: Word, seconds: float) -> Word:
    return replace(word, start=round(word.start + seconds, 2), end=round(word.end + seconds, 2))


def _on_gpu(folder: Path, listener: Listener) -> WhisperModel | None:
    """CTranslate2 finds out that a library is missing only when it computes, so make it."""
    if not ctranslate2.get_cuda_device_count():
        return None
    try:
        whisper = _load(folder, "cuda", 0, 1)
        whisper.encode(np.zeros((whisper.model.n_mels, WINDOW_S * _FRAMES_PER_S), np.float32))
    except (InputError, RuntimeError) as error:
        message = f"The GPU cannot be used ({error.__cause__ or error}), so the CPU does the work."
        listener(Event(0.0, "note", message))
        return None
    listener(Event(0.0, "note", "The recogniser runs on the GPU."))
    return whisper


def _load(folder: Path, device: str, threads: int, workers: int) -> WhisperModel:
    try:
        files = None
        if config := mended_config(folder / CONVERTED):
            paths = [folder / CONVERTED, *folder.glob("vocabulary.*")]
            files = {path.name: path.read_bytes() for path in paths} | {"config.json": config}
        return WhisperModel(
            str(folder),
            device,
            compute_type="auto",
            cpu_threads=threads,
            num_workers=workers,
            files=files,
        )
    except MemoryError:
        raise
    except Exception as error:  # tokenizers raises no narrower kind
        raise InputError(
            f'Cannot load the model in "{folder}": {error}. It is damaged, or is not a Whisper '
            "model for CTranslate2. Download or convert it again."
        ) from error
