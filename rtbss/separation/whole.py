"""The library's front door for whole recordings."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rtbss.dsp.arrays import Audio, Recording, excerpt
from rtbss.dsp.fast_path import kernel as fast_path
from rtbss.dsp.fast_path.convolver import stage
from rtbss.events import Event, Listener, announce
from rtbss.methods.contract import Method
from rtbss.methods.personal.whole import CleanedPiece, stretches_of
from rtbss.parallel import using_cores
from rtbss.separation import mixed, samples
from rtbss.separation.failures import checked_pieces
from rtbss.separation.microphones import Usable, find_usable
from rtbss.separation.microphones.choice import Fault
from rtbss.separation.one_thread import OneThread
from rtbss.separation.pipeline import Pipeline
from rtbss.separation.request import MOST_SOURCES, Reference, Sources
from rtbss.separation.settings import Settings, check
from rtbss.separation.speech import SpeechLog
from rtbss.separation.survey import Survey, survey

_FORESIGHT_S = 4  # more gives the first words better filters, and a move too early ones


@dataclass
class Watcher:
    """Is told how a separation goes, beside its events."""

    restarted: Callable[[int], None] = lambda times: None
    """How often a streaming method has failed so far."""
    surveyed: Callable[[float], None] = lambda share: None
    """What share is done of the work before the first piece."""
    speech: SpeechLog | None = None
    """Set before the first piece, if the method says who speaks."""
    found: Survey | None = None
    """What each channel is, if the caller has found that out already."""


def separate(
    mixture: ArrayLike,
    *,
    rate: int,
    sources: Sources = 2,
    max_sources: int | None = None,
    method: str | type[Method] = "auto",
    reference: Reference = 0,
    dereverb: bool = False,
    jobs: int | None = None,
    **options: object,
) -> Audio:
    """Separate (frames, channels) into (frames, sources) float32, aligned with the input.

    It looks at the whole recording, and so does better than `Separator`. The arguments mean the
    same as there, but with `sources="auto"` there is a column for each talker found, up to
    `max_sources` or else 16. It uses every core, or `jobs` of them, with the same result.
    """
    array = samples.checked(mixture)
    settings = check(
        rate=rate,
        channels=array.shape[1],
        sources=sources,
        max_sources=max_sources,
        method=method,
        reference=reference,
        dereverb=dereverb,
        options=options,
    )
    for doubt in settings.doubts():
        announce(Event(0.0, "warning", doubt))
    out, done = np.empty((0, settings.outputs if settings.counted else 1), np.float32), 0
    with using_cores(jobs):
        for piece in separate_recording(array, settings, announce):
            if not done:
                out = np.empty((len(array), piece.shape[1]), np.float32)
            out[done : done + len(piece)] = piece
            done += len(piece)
    return out


def separate_recording(
    recording: Recording, settings: Settings, listener: Listener, watcher: Watcher | None = None
) -> Iterator[Audio]:
    """The outputs in consecutive pieces, aligned with `recording` and as long as it."""
    if not settings.counted:  # unlike a stream, it need not keep outputs in reserve
        settings = replace(settings, sources=settings.max_sources or MOST_SOURCES)
    pieces = _by_role(samples.Finite(recording), settings, listener, watcher or Watcher())
    one_thread = OneThread()
    while True:
        with one_thread:
            piece = next(pieces, None)
        if piece is None:
            return
        yield piece


def _by_role(
    recording: Recording, settings: Settings, listener: Listener, watcher: Watcher
) -> Iterator[Audio]:
    found = watcher.found or survey(
        recording,
        settings.rate,
        settings.origins,
        told=settings.told,
        expect_personal=settings.reference == "nearest",
    )
    _advise(found, settings, listener)
    if mixed.is_mixed(found, settings):
        yield from _mixed(recording, found, settings, listener, watcher)
    else:
        yield from _of_one_room(recording, _left_out(found, settings), settings, listener, watcher)


def _advise(found: Survey, settings: Settings, listener: Listener) -> None:
    def warn(message: str) -> None:
        listener(Event(0.0, "warning", message))

    shared = [n for n in found.having("personal") if not found.tracks[n].is_alone]
    if shared and isinstance(settings.reference, int) and settings.method == "auto":
        warn(
            f"Each talker has a microphone of their own among {found.in_words(shared)}, and comes "
            "out faint if they are far from the reference. Add --reference nearest."
        )
    idle = [n for n in found.having("other", "call") if not found.tracks[n].speech]
    if idle and found.talking:
        warn(
            f"There is no talker of its own on {found.in_words(idle)}, which is kept out of the "
            "separation."
        )


def _left_out(found: Survey, settings: Settings) -> dict[int, Fault]:
    """The channels that the method must not get. The monitor finds the broken ones by itself."""
    known: dict[int, Fault] = {}
    is_nearest, told = settings.reference == "nearest", settings.told
    for track in found.tracks:
        is_idle = track.role in ("other", "call") and not track.speech and bool(found.talking)
        if is_idle or (track.role in ("mix", "unused") and track.channels[0] in told):
            known |= dict.fromkeys(track.channels, Fault("apart"))
        elif track.role == "mix" and not track.is_duplicate:
            known |= dict.fromkeys(track.channels, Fault("mix"))
        elif is_nearest and len(found.tracks) > 1:
            known |= dict.fromkeys(track.channels[1:], Fault("apart"))
    return known if len(known) < settings.channels else {}


def _mixed(
    recording: Recording, found: Survey, settings: Settings, listener: Listener, watcher: Watcher
) -> Iterator[Audio]:
    own = mixed.OwnTracks(recording, found, settings, listener, watcher.surveyed)
    pieces, done = own.pieces(), 0
    if settings.dereverb and settings.reference != "nearest":
        message = "--dereverb has no effect on the voices that have a track of their own."
        listener(Event(0.0, "note", message))
    watcher.speech = SpeechLog()
    with ExitStack() as stack:
        if shared := mixed.shared_tracks(found, settings):
            room = mixed.without_echo(recording, settings.rate, found, shared, stack)
            used = {found.tracks[n].channels[0] for n in shared}
            apart = {c: Fault("apart") for c in range(settings.channels) if c not in used}
            sources, reference = settings.sources - len(own.columns), settings.reference_mic
            of_room = replace(settings, sources=sources, reference=reference)
            inner = replace(watcher, speech=None)
            voices = _of_one_room(room, apart, of_room, listener, inner)
            pieces = mixed.side_by_side(_with_speech(voices, inner, settings.rate), pieces)
        for tracks, speaking in pieces:
            spare = ((0, 0), (0, (settings.sources - tracks.shape[1]) * settings.counted))
            watcher.speech.add(stretches_of(np.pad(speaking, spare), done))
            done += len(tracks)
            yield np.pad(tracks, spare)


def _with_speech(voices: Iterator[Audio], watcher: Watcher, rate: int) -> Iterator[CleanedPiece]:
    done = 0
    for audio in voices:
        yield CleanedPiece(audio, mixed.speaking_in(watcher.speech, done, audio.shape, rate // 32))
        done += len(audio)


def _of_one_room(
    recording: Recording,
    known: dict[int, Fault],
    settings: Settings,
    listener: Listener,
    watcher: Watcher,
) -> Iterator[Audio]:
    whole = find_usable(recording, settings, listener, known)
    return whole.mend(_pieces(whole, settings, listener, watcher))


def _pieces(
    whole: Usable, settings: Settings, listener: Listener, watcher: Watcher
) -> Iterator[Audio]:
    choice, rate = whole.choice, settings.rate
    chosen = samples.Finite(whole, choice.used)
    if len(choice.used) == 1:
        gains = np.eye(settings.sources if settings.counted else 1, dtype=np.float32)[0]
        gains = gains.repeat(settings.references)
        yield from (chosen[start : start + rate] * gains for start in range(0, len(chosen), rate))
        return

    method = settings.start_method(len(choice.used), streaming=False)
    watcher.speech = SpeechLog() if method.tells_who_speaks else None
    pieces = checked_pieces(method, settings.method, chosen, watcher.surveyed)
    if pieces is None:
        yield from _with_foresight(whole, Pipeline(settings, listener, choice), watcher)
        return
    first = np.arange(settings.sources)[:, None] * method.setup.references
    columns, done = (first + choice.stand_ins(settings.references)).ravel(), 0
    for piece in pieces:
        start, done = done, done + len(piece.audio)
        while method.notes:
            listener(Event(done / rate, "note", method.notes.pop(0)))
        for warning in piece.warnings:
            listener(Event(start / rate, "warning", warning))
        if watcher.speech:
            watcher.speech.add(piece.speech)
            watcher.speech.pass_over(done)
        wanted = columns[columns < piece.audio.shape[1]]
        is_all = np.array_equal(wanted, range(piece.audio.shape[1]))
        yield piece.audio if is_all else piece.audio[:, wanted]


def _with_foresight(recording: Recording, pipeline: Pipeline, watcher: Watcher) -> Iterator[Audio]:
    """Stream the recording, with the learner some seconds ahead of the filters."""
    settings, watcher.speech = pipeline.settings, pipeline.learner.speech
    period, latency = pipeline.plan.period, pipeline.plan.latency
    learned = 0
    for start in range(0, len(recording) + latency, period):
        newest = None
        while learned < min(start + _FORESIGHT_S * settings.rate, len(recording)):
            learned += period
            audio = excerpt(recording, learned - period, learned)
            filters = pipeline.learner.learn(audio, learned / settings.rate)
            newest = newest if filters is None else filters
        watcher.restarted(pipeline.learner.restarts)
        if newest is not None:
            stage(pipeline.fast.convolver, newest, start)
        out = np.empty((period, settings.outputs), np.float32)
        fast_path.run(pipeline.fast, excerpt(recording, start, start + period), out)
        yield out[max(latency - start, 0) : len(recording) + latency - start]
    pipeline.learner.check()
