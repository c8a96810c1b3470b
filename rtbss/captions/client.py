"""The engine's side of captions. It imports no recogniser, and does little but copy audio."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from rtbss.captions import messages
from rtbss.captions.messages import CaptionUpdate, Done, End, SpooledSource
from rtbss.captions.spool import Spool
from rtbss.errors import RtbssError
from rtbss.events import Event, Listener
from rtbss.live.engine import Engine
from rtbss.live.scheduling import give_way
from rtbss.live.sessions.from_file import FileSession
from rtbss.live.sessions.session import Session
from rtbss.live.threads.follower import Follower
from rtbss.transcription.options import TranscriptionOptions, check_installed
from rtbss.transcription.transcript import Segment, Transcript

_COPY_S = 0.05
_BEHIND_S, _CAUGHT_UP_S = 8, 2  # for the warning, and for the note that ends it
_AHEAD_S = 120  # of the recogniser, where a file waits for it
_LEAVING_S = 10  # for its process to save and exit


class Captions:
    """Starts a recogniser's process, which lasts until the `with` block is left.

    with Captions(options, listener) as captions:
        captions.follow(session, live=True)
        with session:
            ...  # read `sentences` and `drafts` from any thread
        captions.end()
        captions.wait()
    """

    def __init__(self, options: TranscriptionOptions, listener: Listener) -> None:
        check_installed()
        self.sentences: list[Segment] = []
        """In the order in which they were finished. It only grows."""
        self.drafts: Mapping[int, str] = {}
        """What each source is in the middle of saying. It is replaced whole."""
        self.failure: RtbssError | None = None
        self._listener, self._named = listener, Transcript(names=options.names or ())
        self._engine: Engine | None = None
        self._spool: Spool | None = None
        self._heard_s, self._is_behind = 0.0, False
        self._ending, self._over = threading.Event(), threading.Event()
        self._process = _start_process()
        assert self._process.stdout
        self._received = messages.received(self._process.stdout)
        self._send(options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_LEAVING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        assert self._process.stdout
        self._process.stdout.close()
        if self._spool:
            shutil.rmtree(self._spool.path, ignore_errors=True)

    @property
    def behind_s(self) -> float:
        """How long the oldest finished sentence has waited to be recognised."""
        return max(self._spool.frames / self._spool.rate - self._heard_s, 0) if self._spool else 0

    def name_of(self, source: int) -> str:
        return self._named.name_of(source)

    def follow(self, session: Session, *, live: bool) -> None:
        """Wait for the model, or raise. Call it before the session starts.

        An input that is not `live`, and that nobody hears, waits for the recogniser.
        """
        next(self._answers())  # which is `Ready`
        engine = self._engine = session.engine
        rate, sources = engine.settings.rate, engine.settings.sources
        spool = self._spool = Spool(Path(tempfile.mkdtemp(prefix="rtbss-")), rate, sources)
        folder = engine.recorder.results.folder.absolute() if engine.recorder else None
        is_played = session.output is not None or session.routing.virtual_mic
        has_sound_device = is_played or not isinstance(session, FileSession)
        self._send(SpooledSource(spool.path, rate, sources, folder, has_sound_device))
        can_wait = not (live or session.routing.is_heard)
        engine.awaited.append(follower := engine.follower())
        for work in (lambda: self._copy(engine, follower, spool, can_wait), self._receive):
            threading.Thread(target=work, name="rtbss captions", daemon=True).start()

    def end(self) -> None:
        """Say that the session is over."""
        self._ending.set()

    def wait(self, seconds: float = math.inf) -> bool:
        """True once the last sentence is there and the files are whole, or on a `failure`."""
        return self._over.wait(None if seconds == math.inf else seconds)

    def _send(self, message: object) -> None:
        assert self._process.stdin
        messages.send(self._process.stdin, message)

    def _answers(self) -> Iterator[Any]:
        """What the recogniser sends, but for events. Raises if it fails."""
        for message in self._received:
            if isinstance(message, RtbssError):
                raise message
            if isinstance(message, Event):
                (self._engine.journal if self._engine else self._listener)(message)
            else:
                yield message
        raise RtbssError(f"The recogniser's process died, with status {self._process.wait()}.")

    def _receive(self) -> None:
        try:
            for message in self._answers():
                if isinstance(message, Done):
                    self._over.set()
                    return
                self._take(message)
        except RtbssError as error:
            self._fail(str(error))

    def _take(self, update: CaptionUpdate) -> None:
        self.sentences += [replace(s, name=self.name_of(s.source)) for s in update.sentences]
        self.drafts, self._heard_s = update.drafts, update.heard_s

    def _copy(self, engine: Engine, follower: Follower, spool: Spool, can_wait: bool) -> None:
        """Until the session or the captions are over."""
        give_way()
        try:
            while not self._over.is_set():
                is_last = self._ending.wait(_COPY_S)
                if can_wait and self.behind_s > _AHEAD_S and not is_last:
                    continue
                missed = follower.missed
                for _, outputs in follower.read():
                    spool.append(outputs[:, :: engine.settings.references])
                if follower.missed > missed:
                    seconds = (follower.missed - missed) / spool.rate
                    engine.warn(f"The disk stalled, so the captions lack {seconds:.1f} s.")
                if is_last:
                    self._send(End())
                    return
                if not can_wait:
                    self._mention_lag(engine)
        except OSError as error:
            self._fail(f'Cannot keep audio for the recogniser in "{spool.path}": {error.strerror}.')
        finally:
            engine.awaited.remove(follower)

    def _mention_lag(self, engine: Engine) -> None:
        if not self._is_behind and self.behind_s > _BEHIND_S:
            self._is_behind = True
            engine.warn(
                "The captions have fallen behind. They drop their drafts to catch up, and no "
                "speech is lost. A smaller model would keep up better."
            )
        elif self._is_behind and self.behind_s < _CAUGHT_UP_S:
            self._is_behind = False
            engine.note("The captions have caught up.")

    def _fail(self, cause: str) -> None:
        if self._engine and not self._over.is_set():
            self.failure, self.drafts = RtbssError(cause), {}
            self._engine.warn(f"{cause} The captions have stopped, and the audio goes on.")
        self._over.set()


def _start_process() -> "subprocess.Popen[bytes]":
    """In a group of its own, so that Ctrl-C leaves it to finish the transcript."""
    apart: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    # numpy's own threads would only take time from the recogniser's.
    shared = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-Pm", "rtbss.captions.process"],
        env=os.environ | shared,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        **apart,
    )
