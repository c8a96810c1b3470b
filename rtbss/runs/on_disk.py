"""Separates recordings on disk into a folder of results, in constant memory."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from rtbss.audio.decoding import open_files
from rtbss.audio.recorders.sounds import SoundRecording
from rtbss.audio.recording import FileInput
from rtbss.audio.sound import SideBySide
from rtbss.dsp.arrays import Audio
from rtbss.errors import InputError, RtbssError
from rtbss.events import Event, Listener, announce
from rtbss.parallel import using_cores
from rtbss.runs import mixing
from rtbss.runs.counters import FULL_SCALE, Counters
from rtbss.runs.journal import History, Journal
from rtbss.runs.progress import Progress as Progress
from rtbss.runs.progress import Stages
from rtbss.runs.results import Results
from rtbss.runs.run_file import Run, outcome, save_run, survey_facts
from rtbss.runs.surveying import input_origins, survey_input
from rtbss.separation.mixed import is_mixed
from rtbss.separation.replay import Replay
from rtbss.separation.request import Request
from rtbss.separation.roles import told_roles
from rtbss.separation.samples import Finite
from rtbss.separation.status import Tracker
from rtbss.separation.survey import Survey
from rtbss.separation.whole import Watcher, separate_recording

_BLOCK_S = 0.25  # twice that is written, and checked for clipping, at a time
_SURVEY, _FIRST_PASS = 0.1, 0.25  # of the work: on the channels, and in a method that has one
_STEP = 2**-15  # of 16 bits, by which the two ends of the scale differ


def replay_files(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    *,
    force: bool = False,
    listener: Listener = announce,
    progress: Progress | None = None,
) -> Run:
    """Write what the live engine would have made of a recording. Returns run.json's content."""
    journal = Journal(listener)
    with (
        FileInput.as_asked(paths, request, journal) as recording,
        closing(_Job("replay", recording, folder, request, force, journal)) as job,
        using_cores(),
    ):
        replay = Replay(recording, job.settings, journal)
        job.latency, job.watcher.speech = replay.latency, replay.speech

        def pieces() -> Iterator[Audio]:
            for piece in replay.pieces():
                job.counters.learner_restarts = replay.restarts
                yield piece

        return job.run(pieces(), progress)


def separate_files(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    *,
    mix: bool = False,
    force: bool = False,
    listener: Listener = announce,
    progress: Progress | None = None,
) -> Run:
    """Write the separation of a recording that is all there. Returns run.json's content."""
    journal = Journal(listener)
    with FileInput.as_asked(paths, request, journal) as recording:
        return separate_input(
            recording, folder, request, mix=mix, force=force, journal=journal, progress=progress
        )


def separate_input(
    recording: FileInput,
    folder: Path,
    request: Request,
    *,
    found: Survey | None = None,
    mix: bool = False,
    force: bool,
    journal: Journal,
    progress: Progress | None,
) -> Run:
    """`separate_files`, of files that are open. Unless `found` is given, it surveys them."""
    stale = mixing.claim_names(folder, [mixing.MIX] if mix else [], recording.paths, force)
    job = _Job("separate", recording, folder, request, force, journal)
    with closing(job), using_cores():
        job.watcher.found = found
        run = job.run(separate_recording(recording, job.settings, journal, job.watcher), progress)
        for path in stale:
            path.unlink(missing_ok=True)
        return job.add_mix(run) if mix else run


class _Job:
    def __init__(
        self,
        command: str,
        recording: FileInput,
        folder: Path,
        request: Request,
        force: bool,
        journal: Journal,
    ) -> None:
        self._recording, self._journal = recording, journal
        origins = input_origins(recording, request)
        told = told_roles(request.role or (), origins)
        numbered = [f"{origins[channel].number}={role}" for channel, role in told.items()]
        self._request = request = replace(request, role=numbered or None)
        self.settings = request.settings(
            recording.rate, recording.channels, recording.channel_names
        )
        self._results = Results(
            folder,
            self.settings,
            command=command,
            recording=recording,
            force=force,
            listener=journal,
        )
        for doubt in self.settings.doubts():
            self._journal(Event(0.0, "warning", doubt))
        self.counters = Counters()
        self.watcher = Watcher(restarted=partial(setattr, self.counters, "learner_restarts"))
        self.latency: int | None = None
        self._is_stream, self._is_open = command == "replay", False
        self._tracker, self._history = Tracker(self.settings), History()
        self._began = time.perf_counter()

    def run(self, pieces: Iterator[Audio], progress: Progress | None) -> Run:
        """Write `pieces`, which are aligned with the recording."""
        rate = self.settings.rate
        stages = Stages(progress, len(self._recording) / rate)
        try:
            try:
                self._survey(stages)
                self._write_all(pieces, stages)
            except (KeyboardInterrupt, RtbssError) as error:
                # A refusal, or second thoughts, before anything is written leave old results alone.
                if self._is_open or not isinstance(error, InputError | KeyboardInterrupt):
                    self._finish(str(error) or "It was interrupted.")
                raise
            return self._finish()
        except OSError as error:
            failure = (
                f'Cannot write to "{self._results.folder}": {error.strerror}. '
                f"The first {self._results.frames / rate:.1f} s are kept."
            )
            with suppress(OSError):
                self._results.close()
                self._describe(complete=False, failure=failure)
            raise RtbssError(failure) from error

    def add_mix(self, run: Run) -> Run:
        """After `run`, from the sources that it wrote."""
        folder = self._results.folder
        try:
            with ExitStack() as stack:
                files = open_files([folder / name for name in run["outputs"]], stack, self._journal)
                voices = SoundRecording(SideBySide(files))
                mix = mixing.write_mix(
                    folder / mixing.MIX,
                    Finite(voices, range(0, voices[:0].shape[1], self.settings.references)),
                    self._recording,
                    rate=self.settings.rate,
                    found=cast(Survey, self.watcher.found),
                    timeline=run["timeline"],
                    form=mixing.form_for(self._results.form),
                )
            return save_run(folder, run | {"mix": mix})
        except OSError as error:
            (folder / mixing.MIX).unlink(missing_ok=True)
            raise RtbssError(f'Cannot write the mix to "{folder}": {error.strerror}.') from error

    def close(self) -> None:
        self._results.close()

    def _survey(self, stages: Stages) -> None:
        if not (found := self.watcher.found):
            found = survey_input(self._recording, self._request, stages.next(_SURVEY))
            self.watcher.found = found
        if (
            self._is_stream
            and self.settings.reference != "nearest"
            and is_mixed(found, self.settings)
            and (found.is_personal or len({track.room for track in found.tracks} - {None}) > 1)
        ):
            remedy = "Add --reference nearest" if found.is_personal else "Use rtbss separate"
            message = (
                "The talk comes from more than one place, and a stream takes all channels for one "
                f"array's, so voices may be lost. {remedy} to keep them all."
            )
            self._journal(Event(0.0, "warning", message))

    def _write_all(self, pieces: Iterator[Audio], stages: Stages) -> None:
        rate, done, began = self.settings.rate, 0, time.perf_counter()
        total = len(self._recording) / rate
        self.watcher.surveyed, progress = stages.next(_FIRST_PASS), stages.next()
        for outputs in pieces:
            if self._is_open:  # the first piece bears the cost of starting
                load = (time.perf_counter() - began) / max(len(outputs) / rate, _BLOCK_S / 8)
                self._history.add(min(done / rate, total - 1 / rate), load, 0)
            else:
                self._open(outputs.shape[1] // self.settings.references)
            self._write(done, outputs)
            done += len(outputs)
            progress(done / len(self._recording))
            began = time.perf_counter()

    def _open(self, sources: int) -> None:
        """A stream has outputs to spare. A whole recording has one for each talker found."""
        self._is_open = True
        self._tracker = Tracker(replace(self.settings, sources=sources), self.watcher.speech)
        self._results.open(None if self._is_stream else sources)
        self._describe(complete=False)

    def _finish(self, failure: str | None = None) -> Run:
        if not self._is_open:
            self._open(self.settings.sources)
        self._results.close()
        self._tracker.finish()
        return self._describe(complete=not failure, failure=failure)

    def _write(self, start: int, outputs: Audio) -> None:
        block = round(_BLOCK_S * self.settings.rate)
        for first in range(0, len(outputs), 2 * block):
            piece = outputs[first : first + 2 * block]
            microphones = self._recording[start + first : start + first + len(piece)]
            self._results.write(microphones, piece)
            self._tracker.observe(microphones, piece)
            self.counters.blocks += 1
            self._count_clipping(start + first, microphones)

    def _count_clipping(self, start: int, microphones: Audio) -> None:
        """Clipping flattens peaks at full scale. Floats can pass it, and are then whole."""
        sizes = np.abs(microphones)
        if sizes.max() < FULL_SCALE:
            return
        flat = (sizes >= FULL_SCALE) & (sizes.max(axis=0) <= 1)
        flat &= (sizes >= sizes.max(axis=0) - _STEP).sum(axis=0) > 1
        if flat.any() and not self.counters.clipped_blocks:
            frame, microphone = np.argwhere(flat)[0].tolist()
            message = (
                f"The input clips on {self.settings.name_channel(microphone)}, which spoils "
                "separation. Record with less gain."
            )
            self._journal(Event((start + frame) / self.settings.rate, "warning", message))
        self.counters.clipped_blocks += bool(flat.any())

    def _describe(self, *, complete: bool, failure: str | None = None) -> Run:
        facts = outcome(
            self._journal,
            self._began,
            self._tracker.timeline(),
            complete=complete,
            failure=failure,
            latency=self.latency,
            counters=self.counters,
            history=self._history,
        )
        facts["false_talkers"] = self._tracker.false_talkers()
        return self._results.describe(**facts, **survey_facts(self.watcher.found))
