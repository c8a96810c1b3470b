"""Shares one channel among its talkers, by their voices. Each moment goes to one of them."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.audio.recording import FileInput
from rtbss.dsp.arrays import Array, Recording
from rtbss.errors import RtbssError
from rtbss.events import Event, Listener
from rtbss.methods.auto.diarization import single_channel
from rtbss.runs.journal import Journal
from rtbss.runs.progress import Progress, Stages
from rtbss.runs.results import Results
from rtbss.runs.run_file import Run, outcome, survey_facts
from rtbss.runs.speaking import Timeline
from rtbss.separation.request import Request
from rtbss.separation.samples import Finite
from rtbss.separation.survey import Survey

_LESS_SURE = (
    "There is only one channel, so the talkers are told apart by their voices alone. That is less "
    "sure than with several microphones, and people who speak at once are not parted."
)
_DOUBTFUL = "The number of talkers is doubtful. If you know it, rtbss transcribe takes --sources."
_LISTENING = 0.9  # of the work; the rest is writing
_UNSURE_S = 0.25  # how far a turn's true edge may lie from the one that was found
_LEAD_S = 1.5  # the most that a talker gets of the pause before their turn
_SMOOTHING_S = 0.08  # longer than a stop consonant's silence
_PIECE_S = 10
_SILENCE = 1e-12  # a power of -120 dBFS


def only_channel(found: Survey) -> int | None:
    """That which has all the talk, if one does: the recording is mono, or mono in effect."""
    tracks = found.talking or range(len(found.tracks))
    if len(tracks) > 1:
        return None
    track = found.tracks[tracks[0]]
    return track.channels[int(np.abs(track.pan).argmax())]


def timeline_by_voice(
    channel: Recording,
    rate: int,
    talkers: int | None,
    listener: Listener,
    progress: Callable[[float], None] = lambda share: None,
) -> Timeline:
    """As in run.json. `talkers` is their number, if that is known."""
    listener(Event(0.0, "note", _LESS_SURE))
    turns, is_doubtful = single_channel.who_spoke(channel, rate, talkers, progress)
    if is_doubtful:
        listener(Event(0.0, "warning", _DOUBTFUL))
    return [
        {
            "source": talker + 1,
            "start": round(start, 3),
            "end": round(end, 3),
            "level_db": _level_db(channel, range(round(start * rate), round(end * rate)), rate),
            "delays_ms": None,
            "angle": None,
        }
        for talker, start, end in turns
    ]


def split_by_voice(
    recording: FileInput,
    folder: Path,
    request: Request,
    *,
    found: Survey,
    force: bool,
    journal: Journal,
    progress: Progress | None,
) -> Run:
    """Write a folder of results whose sources add up to the recording's `only_channel`."""
    rate, began, column = recording.rate, time.perf_counter(), only_channel(found) or 0
    plain = replace(request, reference=0, spacing=None, positions=None)
    settings = replace(plain.settings(rate, 2), channels=recording.channels, reference=column)
    channel, stages = Finite(recording, [column]), Stages(progress, len(recording) / rate)
    results = Results(
        folder, settings, command="separate", recording=recording, force=force, listener=journal
    )
    talkers = settings.sources if settings.counted else None
    timeline = timeline_by_voice(channel, rate, talkers, journal, stages.next(_LISTENING))
    try:
        with closing(results):
            _write(results, channel, rate, timeline, stages.next())
        return results.describe(**outcome(journal, began, timeline), **survey_facts(found))
    except OSError as error:
        raise RtbssError(f'Cannot write to "{folder}": {error.strerror}.') from error


def _write(
    results: Results,
    channel: Recording,
    rate: int,
    timeline: Timeline,
    progress: Callable[[float], None],
) -> None:
    owners = np.array([turn["source"] - 1 for turn in timeline] or [0])
    changes, sources = _changes(channel, rate, timeline), np.arange(owners.max() + 1)
    results.open(len(sources))
    for start in range(0, len(channel), _PIECE_S * rate):
        audio = channel[start : start + _PIECE_S * rate]
        turns = np.searchsorted(changes, start + np.arange(len(audio)), side="right")
        results.write(audio, audio * (owners[turns, None] == sources))
        progress((start + len(audio)) / len(channel))


def _changes(channel: Recording, rate: int, timeline: Timeline) -> Array:
    """The frame at which each later turn takes over: a quiet one, so that no word is cut."""
    changes = [0]
    for earlier, later in pairwise(timeline):
        first_s = max(earlier["end"] - _UNSURE_S, later["start"] - _LEAD_S)
        first = max(round(first_s * rate), changes[-1])
        audio = channel[first : round((later["start"] + _UNSURE_S) * rate)][:, 0]
        power = uniform_filter1d(audio**2, round(_SMOOTHING_S * rate))
        changes.append(first + int(power.argmin()) if len(power) else first)
    return np.array(changes[1:], int)


def _level_db(channel: Recording, frames: range, rate: int) -> float:
    starts = frames[:: _PIECE_S * rate]
    pieces = (channel[start : min(start + _PIECE_S * rate, frames.stop)] for start in starts)
    energy = sum(float(np.square(piece, dtype=float).sum()) for piece in pieces)
    return round(10 * float(np.log10(energy / max(len(frames), 1) + _SILENCE)), 1)
