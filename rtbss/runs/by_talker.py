"""Gives each talker of a recording a source of their own, in whatever way its channels allow."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtbss.audio.recording import FileInput
from rtbss.dsp.arrays import Audio
from rtbss.errors import InputError
from rtbss.events import Event, Listener, clock
from rtbss.runs.journal import Journal
from rtbss.runs.on_disk import separate_input
from rtbss.runs.one_channel import only_channel, split_by_voice
from rtbss.runs.progress import Progress
from rtbss.runs.run_file import Run, save_run
from rtbss.runs.surveying import survey_input
from rtbss.separation.request import Request

_WHOLE = (0, float("inf"))


def split_by_talker(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    *,
    chooses_reference: bool = True,
    part_s: tuple[float, float] = _WHOLE,
    force: bool = False,
    listener: Listener,
    progress: Progress | None = None,
) -> Run:
    """Write a folder of results, as `separate_files` does. Returns run.json's content.

    The files of a part begin at its start, which run.json has as `start_s`. All its other times are
    those of the whole recording.
    """
    journal = Journal(listener)
    with _Part(paths, request, part_s, journal) as recording:
        found = survey_input(recording, request)
        if chooses_reference and found.is_personal and request.method == "auto":
            # On headsets, the first one hears every other talker faintly.
            request = replace(request, reference="nearest")
            message = "The talkers have tracks of their own, so each is taken from the nearest."
            journal(Event(0.0, "note", message))
        if request.dereverb and only_channel(found) is not None:
            message = "--dereverb has no effect on one channel. It needs two microphones or more."
            journal(Event(0.0, "warning", message))
            request = replace(request, dereverb=False)
        split = separate_input if only_channel(found) is None else split_by_voice
        run = split(
            recording, folder, request, found=found, force=force, journal=journal, progress=progress
        )
    return save_run(folder, _delayed(run, recording.start_s)) if recording.start_s else run


def check_start(start_s: float, seconds: float) -> None:
    if start_s >= seconds:
        raise InputError(
            f"The start, {clock(start_s)}, is beyond the recording, which lasts {clock(seconds)}."
        )


class _Part(FileInput):
    """Separate recorders are put in step as wholes, and then cut."""

    def __init__(
        self, paths: Sequence[Path], request: Request, part_s: tuple[float, float], journal: Journal
    ) -> None:
        super().__init__(
            paths, request.mics, journal, tracks=request.track, join=request.join, may_be_mono=True
        )
        seconds = super().__len__() / self.rate
        start, stop = (round(min(time, seconds) * self.rate) for time in part_s)
        self._part, self.start_s = range(start, stop), start / self.rate
        try:
            check_start(part_s[0], seconds)
        except InputError:
            self.close()
            raise

    def __len__(self) -> int:
        return len(self._part)

    def __getitem__(self, span: slice, /) -> Audio:
        frames = self._part[span]
        return super().__getitem__(slice(frames.start, frames.stop))


def _delayed(run: Run, start_s: float) -> Run:
    def later(entry: Run, *keys: str) -> Run:
        return entry | {key: round(entry[key] + start_s, 3) for key in keys}

    return run | {
        "start_s": start_s,
        "timeline": [later(turn, "start", "end") for turn in run["timeline"]],
        "events": [later(e, "seconds") if e["seconds"] else e for e in run["events"]],
    }
