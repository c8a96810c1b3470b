"""Runs several methods on one recording, and sets them side by side on a page."""

import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rtbss.audio.recording import FileInput
from rtbss.errors import InputError, RtbssError
from rtbss.events import Event, Listener
from rtbss.methods import registry
from rtbss.reports import page
from rtbss.reports.comparison_table import comparison_table
from rtbss.reports.contenders import Contender, contenders
from rtbss.reports.facts import title_of
from rtbss.reports.listening_test import write_listening_test
from rtbss.reports.page.side_by_side import (
    ComparedAudio,
    Group,
    listening_copy,
    playable_output,
    write_page,
)
from rtbss.runs.on_disk import replay_files, separate_files
from rtbss.runs.progress import Progress
from rtbss.runs.reading import Channel, Reader, side_by_side
from rtbss.runs.run_file import RUN, Run
from rtbss.scoring import metrics
from rtbss.scoring.files import Table, score
from rtbss.separation.request import Request
from rtbss.separation.stream import InlineStream
from rtbss.separation.whole import separate_recording

_SCORED_S = 120  # scoring holds its audio in memory
_WARM_UP_S = 2  # which each method separates first, so that compiling is not timed


@dataclass(frozen=True)
class Comparison:
    page: Path
    figures: dict[str, Any]  # what --json prints
    table: Table
    failed: bool


@dataclass(frozen=True)
class _Entry:
    folder: str
    outputs: list[Channel]
    latency_ms: float | None
    cpu: float  # seconds for each second of audio


def compare(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    methods: Sequence[str],
    *,
    truth: Sequence[Path],
    start: float,
    end: float | None,
    replay: bool,
    blind: bool,
    force: bool,
    listener: Listener,
    progress: Progress,
) -> Comparison:
    """Separate into a folder for each of the `contenders`, and write the page.

    One that refuses the recording, or fails, is left out with a warning and gets no score.
    """
    entrants = contenders(request, methods)
    if not force:
        _refuse_to_replace([folder / page.PAGE, *(folder / each.folder / RUN for each in entrants)])
    with Reader(lambda _: None) as reader:
        microphones, reference = _microphones(paths, request, reader, listener)
        contest = _Contest(reader, microphones, reader.sources(truth, reference), start, end)
        # First, so that unusable truth is refused before the long work.
        unseparated = contest.score(microphones[:1] * max(request.streams, 2))
        for done, contender in enumerate(entrants):
            separate = partial(
                _run,
                paths,
                replay=replay,
                force=force,
                listener=lambda e, n=contender.name: listener(
                    replace(e, message=f"{n}: {e.message}")
                ),
                progress=lambda at, total, n=done: progress(n + at / total, len(entrants)),
            )
            contest.enter(contender, folder / contender.folder, separate)
        if not contest.entries:
            raise (RtbssError if contest.failed else InputError)("\n".join(contest.notices))
        for notice in contest.notices:
            listener(Event(0.0, "warning", notice))

        figures = contest.figures(unseparated)
        table, title = comparison_table(figures, contest.seconds), title_of(paths)
        if blind:
            outputs = {name: entry.outputs for name, entry in contest.entries.items()}
            written = write_listening_test(folder, title, outputs, microphones[0])
        else:
            written = _write_page(folder, title, contest, table, replay)
    return Comparison(written, figures, table, contest.failed)


class _Contest:
    """The methods' outputs so far, and what they are scored against, from `start` to `end` s."""

    def __init__(
        self,
        reader: Reader,
        microphones: list[Channel],
        truths: list[Channel],
        start: float,
        end: float | None,
    ) -> None:
        self._reader, self.microphones, self._truths = reader, microphones, truths
        self.seconds = min(map(len, [*microphones, *truths])) / microphones[0].rate
        self._start, self._end = start, start + _SCORED_S if end is None else end
        self.entries: dict[str, _Entry] = {}
        self.left_out: dict[str, str] = {}  # with the cause
        self.failed = False

    @property
    def notices(self) -> list[str]:
        return [f"{name} was left out: {cause}" for name, cause in self.left_out.items()]

    def score(self, outputs: list[Channel]) -> dict[str, Any]:
        return score(outputs, self._truths, self.microphones, self._start, self._end)

    def enter(
        self,
        contender: Contender,
        folder: Path,
        separate: Callable[[Path, Request], tuple[Run, float]],
    ) -> None:
        try:
            run, cpu_s = separate(folder, contender.request)
            outputs = self._reader.outputs(folder, run)
            if len(outputs) < len(self._truths):
                raise InputError(f"It found {len(outputs)} of the {len(self._truths)} talkers.")
        except Exception as error:  # a plugin may raise anything
            self.left_out[contender.name] = _cause(error)
            self.failed |= not _is_refusal(error, contender.request)
            return
        models = self._truths or next((e.outputs for e in self.entries.values()), outputs)
        outputs = _in_order(outputs, models, self._start, min(self._end, self.seconds))
        latency = run["latency_frames"]
        latency_ms = None if latency is None else 1000 * latency / run["settings"]["rate"]
        cpu = cpu_s / run["seconds"]
        self.entries[contender.name] = _Entry(folder.name, outputs, latency_ms, cpu)

    def figures(self, unseparated: dict[str, Any]) -> dict[str, Any]:
        return {
            "start": self._start,
            "end": min(self._end, self.seconds),
            "microphone": unseparated,
            "methods": {name: self._figures_of(entry) for name, entry in self.entries.items()},
            "left_out": self.left_out,
        }

    def _figures_of(self, entry: _Entry) -> dict[str, Any]:
        scores = self.score(entry.outputs) if self._truths or len(entry.outputs) > 1 else {}
        files = [f"{entry.folder}/{output.path.name}" for output in entry.outputs]
        return {"outputs": files, "latency_ms": entry.latency_ms, "cpu": entry.cpu} | scores


def _refuse_to_replace(paths: Sequence[Path]) -> None:
    for old in paths:
        if old.exists():
            raise InputError(
                f'"{old}" is already there. Choose another folder, or add --force to replace it.'
            )


def _microphones(
    paths: Sequence[Path], request: Request, reader: Reader, listener: Listener
) -> tuple[list[Channel], int]:
    """Those in use with the reference first, and the place that the reference had among them."""
    with FileInput.as_asked(paths, request, listener) as recording:
        settings = replace(request, options={}).settings(recording.rate, recording.channels)
    clocks = [clock.as_json() for clock in recording.clocks]
    inputs = reader.channels(*paths, tracks=request.track, join=request.join, clocks=clocks)
    microphones = [inputs[mic - 1] for mic in request.mics] if request.mics else inputs
    microphones.insert(0, microphones.pop(settings.reference_mic))
    return microphones, settings.reference_mic


def _run(
    paths: Sequence[Path], folder: Path, request: Request, *, replay: bool, **job: Any
) -> tuple[Run, float]:
    """run.json's content, and the CPU seconds taken once a short trial has compiled the method."""
    with FileInput.as_asked(paths, request, lambda _: None) as recording:
        settings = request.settings(recording.rate, recording.channels)
        opening = recording[: _WARM_UP_S * recording.rate]
    try:
        if replay:
            InlineStream(settings, lambda _: None).process(opening)
        else:
            list(separate_recording(opening, settings, lambda _: None))
    except InputError:
        raise
    except RtbssError:
        pass  # only the whole recording can show that it fails
    began = time.process_time()
    run = (replay_files if replay else separate_files)(paths, folder, request, **job)
    return run, time.process_time() - began


def _cause(error: Exception) -> str:
    return (
        str(error) if isinstance(error, RtbssError) else "".join(traceback.format_exception(error))
    )


def _is_refusal(error: Exception, request: Request) -> bool:
    """A plugin that cannot be loaded gives an `InputError` too, but has not chosen to."""
    try:
        registry.load(request.method)
    except InputError:
        return False
    return isinstance(error, InputError)


def _in_order(
    outputs: list[Channel], models: list[Channel], start: float, end: float
) -> list[Channel]:
    """The outputs, so arranged that a talker has the same place under every method."""
    first, last = (round(seconds * outputs[0].rate) for seconds in (start, end))
    signals = (side_by_side(channels, first, last - first) for channels in (outputs, models))
    order = list(metrics.best_order(*signals))
    return [outputs[n] for n in order] + [out for n, out in enumerate(outputs) if n not in order]


def _write_page(folder: Path, title: str, contest: _Contest, table: Table, replay: bool) -> Path:
    def track(own: str, number: int, output: Channel) -> ComparedAudio:
        audio = playable_output(output, folder / page.COPIES / f"{own}-{number}.flac")
        detail = f"{own}/{output.path.name}"
        return ComparedAudio(f"Talker {number}", page.colour_of(number), output, audio, detail)

    microphone = contest.microphones[0]
    copy = listening_copy(microphone, folder / page.COPIES / "microphone.flac")
    groups = [
        Group(
            "", [ComparedAudio("Microphone", "microphone", microphone, copy, "Before separation")]
        )
    ]
    for name, entry in contest.entries.items():
        tracks = [track(entry.folder, n, output) for n, output in enumerate(entry.outputs, 1)]
        groups.append(Group(name, tracks))
    how = "through the live engine" if replay else "as by rtbss separate"
    microphones = f"{len(contest.microphones)} microphones at {microphone.rate / 1000:g} kHz"
    return write_page(
        folder,
        "compare.html",
        groups,
        title=title,
        subtitle=f"{microphones}, separated {how}.",
        notices=contest.notices,
        figures=table,
    )
